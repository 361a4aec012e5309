"""Each contender takes the work, and gives a function from seeds to the runs' final values."""

import ctypes
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.peers.work import BOX, CR, SCENARIO, F, Work, bounds_of, numpy_objective


def _jaxde_settings(work: Work):
    import jaxde

    if work.problem == "flood":
        problem = jaxde.reservoir.problems("indira-sagar")[SCENARIO]
    else:
        fun = getattr(jaxde.functions, work.problem)
        problem = jaxde.Problem(fun, bounds_of(work), optimum=0.0)
    if work.strategy == "jso":
        return problem, jaxde.jso()
    return problem, jaxde.de(work.strategy, population=work.population, f=F, cr=CR)


def jaxde_study(work: Work):
    import jaxde

    problem, algorithm = _jaxde_settings(work)
    keys = {"max_evals": work.evals, "progress": False}
    return lambda seeds: jaxde.run_study(problem, algorithm, seeds=seeds, **keys).fun.values.ravel()


def jaxde_minimize(work: Work):
    import jaxde

    problem, algorithm = _jaxde_settings(work)
    keys = {"bounds": bounds_of(work), "algorithm": algorithm, "max_evals": work.evals}
    return lambda seeds: [jaxde.minimize(problem.fun, seed=seed, **keys).fun for seed in seeds]


def scipy_run(objective, bounds, strategy, seed, population, evals, f=F, cr=CR, **more) -> float:
    from scipy.optimize import differential_evolution

    random = np.random.default_rng(seed)
    return differential_evolution(
        lambda columns: objective(columns.T),
        bounds,
        strategy=strategy,
        init=random.uniform(*np.transpose(bounds), (population, len(bounds))),
        maxiter=evals // population - 1,
        mutation=f,
        recombination=cr,
        updating="deferred",
        vectorized=True,
        polish=False,
        tol=0,
        rng=random,
        **more,
    ).fun


def scipy(work: Work):
    given = (numpy_objective(work.problem), bounds_of(work), work.strategy.replace("/", ""))
    return lambda seeds: [scipy_run(*given, seed, work.population, work.evals) for seed in seeds]


def pygmo(work: Work):
    import pygmo as pg

    assert (work.problem, work.strategy) == ("ackley", "rand/1/exp")
    problem = pg.problem(pg.ackley(work.variables))

    def run(seed):
        generations = work.evals // work.population - 1
        de = pg.de(generations, F, CR, variant=2, ftol=0, xtol=0, seed=seed)
        return (
            pg.algorithm(de)
            .evolve(pg.population(problem, work.population, seed=seed))
            .champion_f[0]
        )

    return lambda seeds: [run(seed) for seed in seeds]


def minionpy(work: Work):
    from minionpy import jSO

    objective, bounds = numpy_objective(work.problem), bounds_of(work)

    def run(seed):
        keys = {"maxevals": work.evals, "seed": seed + 1, "options": {"x_tol": -1.0}}
        return jSO(lambda x: objective(np.array(x)).tolist(), bounds, **keys).optimize().fun

    return lambda seeds: [run(seed) for seed in seeds]


def c_loop(work: Work):
    assert (work.problem, work.strategy) == ("sphere", "rand/1/exp")
    sizes = [f"-DD={work.variables}", f"-DNP={work.population}"]
    with tempfile.TemporaryDirectory() as folder:
        built, source = f"{folder}/limit.so", Path(__file__).with_name("limit.c")
        flags = ["-O3", "-march=native", "-ffast-math", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, *sizes, source, "-o", built, "-lm"], check=True)
        run = ctypes.CDLL(built).run
    run.restype = ctypes.c_double
    run.argtypes = [ctypes.c_uint64, ctypes.c_int, *[ctypes.c_double] * 3]
    return lambda seeds: [run(seed, work.evals, F, CR, BOX["sphere"][1]) for seed in seeds]


def _batched(one_run, sharded: bool):
    """`one_run(work)` gives a function of a key, which goes under `jit(vmap)`."""

    def contender(work: Work):
        import jax

        jax.config.update("jax_enable_x64", True)
        if sharded:
            jax.config.update("jax_num_cpu_devices", os.cpu_count())
        many = jax.vmap(lambda seed: run(jax.random.key(seed)))
        run = one_run(work)
        if sharded:
            mesh = jax.sharding.Mesh(np.array(jax.devices()), ["runs"])
            split = jax.sharding.PartitionSpec("runs")
            many = jax.shard_map(many, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
        compiled = jax.jit(many)
        return lambda seeds: np.asarray(compiled(np.asarray(seeds)))

    return contender


def evosax_run(work: Work):
    import jax
    from evosax.algorithms import DifferentialEvolution

    from jaxde import functions

    fun, (low, high) = jax.vmap(getattr(functions, work.problem)), BOX[work.problem]
    es = DifferentialEvolution(work.population, np.zeros(work.variables))
    params = es.default_params.replace(elitism=False, crossover_rate=CR, differential_weight=F)

    def generation(state, key):
        trials, state = es.ask(key, state, params)
        trials = trials.clip(low, high)
        return es.tell(key, trials, fun(trials), state, params)[0], None

    def run(key):
        first, rest = jax.random.split(key)
        x = jax.random.uniform(first, (work.population, work.variables), minval=low, maxval=high)
        keys = jax.random.split(rest, work.evals // work.population - 1)
        return jax.lax.scan(generation, es.init(first, x, fun(x), params), keys)[0].fitness.min()

    return run


def mutax_run(work: Work):
    from mutax import differential_evolution

    from jaxde import functions

    assert work.population % work.variables == 0
    return lambda key: (
        differential_evolution(
            getattr(functions, work.problem),
            np.array(bounds_of(work)),
            key=key,
            strategy="rand1bin",
            maxiter=work.evals // work.population - 1,
            popsize=work.population // work.variables,
            mutation=F,
            recombination=CR,
            updating="deferred",
            polish=False,
            tol=0,
        ).fun
    )


# Those that use one core by themselves are given a process for each core.
ONE_CORE = {"SciPy": scipy, "pygmo": pygmo, "minionpy": minionpy, "C": c_loop}
CONTENDERS = ONE_CORE | {
    "jaxde": jaxde_study,
    "jaxde minimize": jaxde_minimize,
    "SciPy, one call": scipy,
    "evosax": _batched(evosax_run, sharded=False),
    "mutax": _batched(mutax_run, sharded=False),
    "evosax, sharded": _batched(evosax_run, sharded=True),
    "mutax, sharded": _batched(mutax_run, sharded=True),
}
