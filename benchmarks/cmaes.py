"""python -m benchmarks.cmaes [--variables N] [--evals N] [--turns N]

CMA-ES on one core: one run of jaxde's against one of pycma's, on a rotated ellipsoid and a rotated
Rastrigin function. Both keep to the box, and restart with twice the population until the budget is
spent. pycma is given a whole generation's values at once, from NumPy. The command fails if jaxde,
warm, is not 20 times as quick for each evaluation.
"""

import argparse
import os
import sys
import time
from collections.abc import Callable
from functools import partial

os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}

import cma
import jax.numpy as jnp
import numpy as np

import jaxde
from benchmarks.machine import description

LEAST_LEAD = 20


def ellipsoid(xp, x, rotation):
    return ((x - 1) @ rotation) ** 2 @ 10 ** xp.linspace(0, 6, len(rotation))


def rastrigin(xp, x, rotation):
    z = (x - 1) @ rotation
    return xp.sum(z**2 + 10 - 10 * xp.cos(2 * np.pi * z), axis=-1)


def jaxde_run(function: Callable, rotation: np.ndarray, evals: int, seed: int) -> tuple[float, int]:
    box, keys = [(-5, 5)] * len(rotation), {"max_evals": evals, "seed": seed, "device": "cpu"}
    found = jaxde.minimize(function, box, args=(rotation,), algorithm="cmaes", **keys)
    return found.fun, found.nfev


def pycma_run(function: Callable, rotation: np.ndarray, evals: int, seed: int) -> tuple[float, int]:
    generator, values = np.random.default_rng(seed), []

    def of_generation(points: list) -> list:
        values.extend(found := function(np.array(points), rotation).tolist())
        return found

    options = {"bounds": [-5, 5], "maxfevals": evals, "seed": seed, "verbose": -9, "verb_log": 0}
    start = partial(generator.uniform, -5, 5, len(rotation))
    cma.fmin2(None, start, 2, options, restarts=9, parallel_objective=of_generation)
    return min(values), len(values)


def timed(run: Callable[[int], tuple[float, int]], seed: int) -> tuple[float, float, int]:
    start = time.perf_counter()
    found = run(seed)
    return time.perf_counter() - start, *found


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cmaes")
    parser.add_argument("--variables", type=int, default=10)
    parser.add_argument("--evals", type=int, default=30_000)
    parser.add_argument("--turns", type=int, default=3)
    given, leads = parser.parse_args(), []
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=[given.variables] * 2))[0]
    print(description())
    print("| Function | Contender | First call, s | µs an evaluation | Median value | Lead |")
    print("|---|---|--:|--:|--:|--:|")
    for function in (ellipsoid, rastrigin):
        runs = {
            "jaxde": partial(jaxde_run, partial(function, jnp), rotation, given.evals),
            "pycma": partial(pycma_run, partial(function, np), rotation, given.evals),
        }
        # They alternate, so that a slow spell falls on both.
        seeds = range(1, given.turns + 2)
        seconds, values, evals = np.array([[timed(r, s) for r in runs.values()] for s in seeds]).T
        each = np.min((seconds / evals)[:, 1:], axis=1)
        leads.append(each[1] / each[0])
        for at, name in enumerate(runs):
            cells = f"{seconds[at, 0]:.1f}", f"{each[at] * 1e6:.3g}", f"{np.median(values[at]):.2g}"
            lead = "" if at else f"{leads[-1]:.0f}×"
            print(f"| {function.__name__}", name, *cells, lead, sep=" | ", end=" |\n", flush=True)
    sys.exit(f"jaxde's lead is under {LEAST_LEAD}×" if min(leads) < LEAST_LEAD else None)


if __name__ == "__main__":
    main()
