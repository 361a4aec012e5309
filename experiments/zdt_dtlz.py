"""python -m experiments.zdt_dtlz [PROBLEM ...]

The hypervolumes of jaxde's GDE3 and of pymoo's pruning GDE3, on the problems of Zitzler, Deb and
Thiele (2000) and of Deb, Thiele, Laumanns and Zitzler (2002). Each library has its own code for
the problems, and moocore scores both.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any, NamedTuple

import jax.numpy as jnp
import moocore
import numpy as np
from scipy import stats

import jaxde

POPULATION, EVALS, REFERENCE = 100, 25_000, 1.1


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
    algorithm = variant(POPULATION, CR=0.5, F=(0.0, 1.0), **(settings if equal else {}))
    return minimize(pymoo_problem(name), algorithm, ("n_eval", EVALS), seed=seed).F


def hypervolume(front: np.ndarray) -> float:
    return moocore.hypervolume(front, ref=[REFERENCE] * front.shape[1])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.zdt_dtlz")
    parser.add_argument("problems", nargs="*", help=f"of {', '.join(BENCHMARKS)} (all)")
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--processes", type=int, help="for pymoo (one for each core)")
    parser.add_argument(
        "--defaults", action="store_true", help="leave pymoo its own repair, sampling and jitter"
    )
    options = parser.parse_args()
    if unknown := set(options.problems) - set(BENCHMARKS):
        parser.error(f"unknown problem {min(unknown)!r}; choose from {', '.join(BENCHMARKS)}")
    print("| Problem | True front | jaxde | pymoo | p, jaxde lower | p, jaxde higher |")
    print("|---|--:|--:|--:|--:|--:|")
    algorithm = jaxde.gde3(population=POPULATION, f=(0, 1), cr=0.5, boundary="clip")
    with ProcessPoolExecutor(options.processes, get_context("spawn")) as pool:
        for name in options.problems or BENCHMARKS:
            settings = {"seeds": options.seeds, "max_evals": EVALS, "progress": False}
            runs = jaxde.run_study(BENCHMARKS[name].problem(), algorithm, **settings)
            ours = runs.fun.values.ravel()
            fronts = pool.map(
                partial(pymoo_front, name, not options.defaults), runs.seed.values.tolist()
            )
            theirs = list(map(hypervolume, fronts))
            medians = BENCHMARKS[name].true_hypervolume, np.median(ours), np.median(theirs)
            tests = (stats.mannwhitneyu(ours, theirs, alternative=to) for to in ("less", "greater"))
            cells = [f"{one:.5f}" for one in medians] + [f"{one.pvalue:.2g}" for one in tests]
            print("|", " | ".join([name.upper(), *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
