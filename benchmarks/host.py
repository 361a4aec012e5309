"""Costly functions: what workers gain, beside SciPy's, and what a checkpoint costs.

python -m benchmarks.host

Each time is the least of three turns. It includes starting the workers, but not compiling.
"""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import jaxde
from benchmarks.machine import description
from jaxde.machine.resources import count_cores

_TURNS = 3
_BOX = [(-5, 5)] * 4
_POPULATION = 40
_EVALS = 400


def simulate(x: np.ndarray, steps: int) -> float:
    """A store that fills and drains, in Python's own arithmetic."""
    level, (inflow, *rates) = 0.0, x.tolist()
    for step in range(steps):
        level += inflow - abs(rates[step % 3]) * level / 10
    return abs(level - 1)


def _seconds(call) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def _least(*timers) -> np.ndarray:
    """They take turns, so that a change in the machine's load meets them all."""
    return np.min([[timer() for timer in timers] for _ in range(_TURNS)], axis=0)


def _our_timer(fun, args, max_evals: int = _EVALS, kept: bool = False):
    def run(max_evals: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            keys = {"algorithm": jaxde.de(population=_POPULATION), "max_evals": max_evals}
            path = Path(folder, "run.npz") if kept else None
            return _seconds(lambda: jaxde.minimize(fun, _BOX, args, checkpoint=path, **keys))

    run(_POPULATION)
    return partial(run, max_evals)


def scipys(steps: int, workers: int) -> float:
    from scipy.optimize import differential_evolution

    keys = {"popsize": _POPULATION // len(_BOX), "maxiter": _EVALS // _POPULATION - 1}
    keys |= {"tol": 0, "atol": -1, "polish": False, "updating": "deferred", "workers": workers}
    return _seconds(lambda: differential_evolution(simulate, _BOX, (steps,), **keys))


def _scipys_timer(steps: int, workers: int):
    # SciPy may fork, which a process that runs JAX must not.
    script = f"from benchmarks.host import scipys; print(scipys({steps}, {workers}))"
    return lambda: float(subprocess.check_output([sys.executable, "-c", script]))


def main() -> None:
    print(description())
    counts = 1, count_cores()
    print(f"| An evaluation | Gain of {counts[1]} workers | SciPy's gain | Our time over SciPy's |")
    print("|--:|--:|--:|--:|")
    for steps in (20_000, 200_000):
        ours = (_our_timer(jaxde.host(simulate, workers=count), (steps,)) for count in counts)
        one, many, theirs, their_many = _least(*ours, *(_scipys_timer(steps, n) for n in counts))
        gains = f"{one / many:.2f}× | {theirs / their_many:.2f}× | {many / their_many:.2f}×"
        print(f"| {1e3 * one / _EVALS:.0f} ms | {gains} |")
    print("\n| Function | Seconds | With a checkpoint |\n|---|--:|--:|")
    for name, work in {
        "Costly, on the host": (jaxde.host(simulate), (50_000,)),
        "Cheap, on the host": (jaxde.host(simulate), (3,), 200_000),
        "Rosenbrock, in JAX": (jaxde.functions.rosenbrock, (), 30_000_000),
    }.items():
        plain, kept = _least(_our_timer(*work), _our_timer(*work, kept=True))
        print(f"| {name} | {plain:.2f} | {kept / plain:.2f}× |")


if __name__ == "__main__":
    main()
