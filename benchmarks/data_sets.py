"""One function fitted to many data sets: a study, with and without a store, against vmap(evolve).

python -m benchmarks.data_sets [--sets 10000] [--points 50] [--algorithms jso de] [--evals 2000]

Every way has the same algorithm, budget, seed and precision, and begins from NumPy arrays.
A store's times include compiling its probes of the function, which it does at each opening.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from itertools import count
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxde
from benchmarks.machine import description

BOUNDS = [(0, 5), (0, 3), (-1, 1)]


def misfit(x, t, y):
    return jnp.sum((x[0] * jnp.exp(-x[1] * t) + x[2] - y) ** 2)


def make_data(sets: int, points: int) -> tuple[np.ndarray, np.ndarray]:
    random, t = np.random.default_rng(0), np.linspace(0, 4, points)
    height, rate, level = random.uniform([1, 0.5, -0.5], [4, 2, 0.5], (sets, 3)).T[..., None]
    return t, height * np.exp(-rate * t) + level + random.normal(0, 0.05, (sets, points))


def time_call(work: Callable[[], np.ndarray]) -> tuple[float, float, float]:
    """The seconds on the clock and on all cores, and the mean of the final values."""
    wall, cpu = time.perf_counter(), time.process_time()
    values = work()
    return time.perf_counter() - wall, time.process_time() - cpu, values.mean()


def measure(t: np.ndarray, data: np.ndarray, algorithm: str, evals: int, repeats: int) -> None:
    def fit(y):
        return jaxde.evolve(jaxde.Problem(misfit, BOUNDS, (t, y)), algorithm, max_evals=evals)

    def study(rows, store=None):
        problems = [jaxde.Problem(misfit, BOUNDS, (t, y)) for y in rows]
        keys = {"seeds": 1, "max_evals": evals, "store": store, "progress": False}
        return jaxde.run_study(problems, algorithm, **keys).fun.values

    start = time.perf_counter()
    mapped = jax.jit(jax.vmap(fit)).lower(data).compile()
    compiling, first = time.perf_counter() - start, time_call(lambda: study(data[:1]))[0]
    print(f"\n{algorithm} compiles in {compiling:.1f} s for vmap, and {first:.1f} s for a study")

    with tempfile.TemporaryDirectory() as folder:
        stores = (Path(folder, str(at)) for at in count())
        ways = {
            "vmap(evolve)": lambda: np.asarray(jax.block_until_ready(mapped(data)).fun),
            "run_study": lambda: study(data),
            "with a new store": lambda: study(data, next(stores)),
            "reopening the store": lambda: study(data, Path(folder, "0")),
        }
        # The ways take turns, so that a busy moment does not fall on one alone.
        rounds = [[time_call(work) for work in ways.values()] for _ in range(repeats)]
    best = np.min(rounds, axis=0)
    print(f"{'':20} {'seconds':>8} {'ratio':>6} {'CPU s':>8} {'ratio':>6} {'mean value':>14}")
    for name, (wall, cpu, value) in zip(ways, best, strict=True):
        ratios = wall / best[0, 0], cpu / best[0, 1]
        print(f"{name:20} {wall:8.2f} {ratios[0]:6.2f} {cpu:8.2f} {ratios[1]:6.2f} {value:14.10f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=10_000)
    parser.add_argument("--points", type=int, default=50)
    # The default of `minimize`, and the cheapest, beside which the host's work counts the most.
    parser.add_argument("--algorithms", nargs="+", default=["jso", "de"])
    parser.add_argument("--evals", type=int, default=2000)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print(description())
    print(f"{given.sets:,} data sets of {given.points} points, {given.evals:,} evaluations each")
    for algorithm in given.algorithms:
        measure(*make_data(given.sets, given.points), algorithm, given.evals, given.repeats)


if __name__ == "__main__":
    main()
