"""python -m experiments.zdt_dtlz [PROBLEM ...]

The hypervolumes of jaxde's GDE3 and of pymoo's pruning GDE3, on the problems of Zitzler, Deb and
Thiele (2000) and of Deb, Thiele, Laumanns and Zitzler (2002). Each library has its own code for
the problems, and moocore scores both.

With equal settings, pymoo keeps its F and CR. It forces a gene from the mutant only where the
tosses gave none, while the textbook always forces one. So jaxde runs with the CR that crosses as
many genes, and for comparison with CR = 0.5 too.
"""

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any, NamedTuple

import jax.numpy as jnp
import moocore
import numpy as np
from scipy import stats

import jaxde

POPULATION, EVALS, REFERENCE = 100, 25_000, 1.1
F, CR = (0.0, 1.0), 0.5


def _linear(x):
    return 1 + 9 * jnp.mean(x[1:])


def zdt1(x):
    g = _linear(x)
    return x[0], g * (1 - jnp.sqrt(x[0] / g))


def zdt2(x):
    g = _linear(x)
    return x[0], g * (1 - (x[0] / g) ** 2)


def zdt3(x):
    g = _linear(x)
    return x[0], g * (1 - jnp.sqrt(x[0] / g) - x[0] / g * jnp.sin(10 * jnp.pi * x[0]))


def zdt4(x):
    g = 1 + jnp.sum(10 + x[1:] ** 2 - 10 * jnp.cos(4 * jnp.pi * x[1:]))
    return x[0], g * (1 - jnp.sqrt(x[0] / g))


def zdt6(x):
    first = 1 - jnp.exp(-4 * x[0]) * jnp.sin(6 * jnp.pi * x[0]) ** 6
    g = 1 + 9 * jnp.mean(x[1:]) ** 0.25
    return first, g * (1 - (first / g) ** 2)


def dtlz1(x):
    rest = x[2:] - 0.5
    g = 100 * jnp.sum(1 + rest**2 - jnp.cos(20 * jnp.pi * rest))
    return (1 + g) / 2 * jnp.array([x[0] * x[1], x[0] * (1 - x[1]), 1 - x[0]])


def dtlz2(x):
    cos, sin = jnp.cos(x[:2] * jnp.pi / 2), jnp.sin(x[:2] * jnp.pi / 2)
    return (1 + jnp.sum((x[2:] - 0.5) ** 2)) * jnp.array([cos[0] * cos[1], cos[0] * sin[1], sin[0]])


class Benchmark(NamedTuple):
    fun: Callable[..., Any]
    bounds: list[tuple[float, float]]
    objectives: int
    true_hypervolume: float

    def problem(self) -> jaxde.Problem:
        reference = [REFERENCE] * self.objectives
        return jaxde.Problem(
            self.fun, self.bounds, reference=reference, optimum=self.true_hypervolume
        )


BENCHMARKS = {
    "zdt1": Benchmark(zdt1, [(0, 1)] * 30, 2, 0.876667),
    "zdt2": Benchmark(zdt2, [(0, 1)] * 30, 2, 0.543333),
    "zdt3": Benchmark(zdt3, [(0, 1)] * 30, 2, 1.33176),
    "zdt4": Benchmark(zdt4, [(0, 1)] + [(-5, 5)] * 9, 2, 0.876667),
    "zdt6": Benchmark(zdt6, [(0, 1)] * 10, 2, 0.50788),
    "dtlz1": Benchmark(dtlz1, [(0, 1)] * 7, 3, 1.310167),
    "dtlz2": Benchmark(dtlz2, [(0, 1)] * 12, 3, 0.807401),
}


def pymoo_problem(name: str) -> Any:
    from pymoo.problems import get_problem

    _, bounds, objectives, _ = BENCHMARKS[name]
    return get_problem(name, n_var=len(bounds), **({"n_obj": objectives} if objectives > 2 else {}))


def pymoo_front(name: str, equal: bool, seed: int) -> np.ndarray:
    """`equal` makes its other settings those of jaxde: clipping, a uniform start and no jitter."""
    from pymoo.algorithms.moo.gde3 import GDE3MNN, GDE3PCD
    from pymoo.operators.sampling.rnd import FloatRandomSampling
    from pymoo.optimize import minimize

    settings = {"de_repair": "to-bounds", "sampling": FloatRandomSampling(), "gamma": None}
    variant = GDE3PCD if BENCHMARKS[name].objectives == 2 else GDE3MNN
    algorithm = variant(POPULATION, CR=CR, F=F, **(settings if equal else {}))
    return minimize(pymoo_problem(name), algorithm, ("n_eval", EVALS), seed=seed).F


def hypervolume(front: np.ndarray) -> float:
    return moocore.hypervolume(front, ref=[REFERENCE] * front.shape[1])


def like_pymoo(variables: int) -> jaxde.Algorithm:
    """GDE3 with as many genes from the mutant, on average, as pymoo takes."""
    genes = variables * CR + (1 - CR) ** variables
    return jaxde.gde3(population=POPULATION, f=F, cr=(genes - 1) / (variables - 1))


def compared(name: str, seeds: int, defaults: bool, pool: Executor) -> list[str]:
    """The medians, each of jaxde's with the p of Mann and Whitney's test that it is the lower."""
    benchmark = BENCHMARKS[name]
    equal = {
        "as many genes": like_pymoo(len(benchmark.bounds)),
        "the same CR": jaxde.gde3(population=POPULATION, f=F, cr=CR),
    }
    settings = {"seeds": seeds, "max_evals": EVALS, "progress": False}
    with warnings.catch_warnings():
        # On ZDT4, some runs of either library end beyond the reference.
        warnings.filterwarnings("ignore", ".*no point of the front dominates")
        runs = jaxde.run_study(benchmark.problem(), "gde3" if defaults else equal, **settings)
    theirs = list(
        map(hypervolume, pool.map(partial(pymoo_front, name, not defaults), range(seeds)))
    )
    cells = [name.upper(), f"{benchmark.true_hypervolume:.5f}", f"{np.median(theirs):.5f}"]
    for ours in runs.fun.values[0]:
        lower = stats.mannwhitneyu(ours, theirs, alternative="less").pvalue
        cells += [f"{np.median(ours):.5f}", f"{lower:.2g}"]
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.zdt_dtlz")
    parser.add_argument("problems", nargs="*", help=f"of {', '.join(BENCHMARKS)} (all)")
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--processes", type=int, help="for pymoo (one for each core)")
    parser.add_argument("--defaults", action="store_true", help="each with its own settings")
    options = parser.parse_args()
    if unknown := set(options.problems) - set(BENCHMARKS):
        parser.error(f"unknown problem {min(unknown)!r}; choose from {', '.join(BENCHMARKS)}")
    ours = ["jaxde", "p"] + ["jaxde with CR = 0.5", "p"] * (not options.defaults)
    print("| Problem | True front | pymoo |", " | ".join(ours), "|")
    print("|---|" + "--:|" * (2 + len(ours)))
    with ProcessPoolExecutor(options.processes, get_context("spawn")) as pool:
        for name in options.problems or BENCHMARKS:
            cells = compared(name, options.seeds, options.defaults, pool)
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
