"""The wait for a first answer: Rosenbrock in 10 variables, with 100,000 evaluations.

python -m benchmarks.first_call

Each turn is a fresh process with an empty cache of programs, and a second with what that one kept.
The clock starts after the imports.
"""

import json
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks.machine import description, with_cache_in

_TURNS = 5
_BOX = [(-5, 5)] * 10
_EVALS = 100_000
_SCIPY_POPULATION = 15 * len(_BOX)


def _seconds(call) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def ours() -> list[float]:
    from jaxde import minimize
    from jaxde.functions import rosenbrock

    return [
        _seconds(lambda: minimize(rosenbrock, _BOX)),
        _seconds(lambda: minimize(rosenbrock, _BOX, max_evals=_EVALS * 3 // 2)),
    ]


def scipys() -> list[float]:
    from scipy.optimize import differential_evolution

    # SciPy's own `rosen` is slower.
    def rosen(x):
        return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    whole_budget = {"maxiter": _EVALS // _SCIPY_POPULATION - 1, "tol": 0, "atol": -1}
    return [
        _seconds(lambda: differential_evolution(rosen, _BOX, polish=False, rng=0, **whole_budget))
    ]


def _in_a_new_process(name: str, cache: str) -> list[float]:
    script = f"from benchmarks.first_call import {name}; print({name}())"
    command = [sys.executable, "-c", script]
    return json.loads(subprocess.check_output(command, env=os.environ | with_cache_in(cache)))


def _take_turn() -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        each = (_in_a_new_process(name, cache) for name in ("ours", "ours", "scipys"))
        return [seconds for process in each for seconds in process]


def main() -> None:
    print(description())
    first, second, kept, _, scipy = np.median([_take_turn() for _ in range(_TURNS)], axis=0)
    print("| Call | Seconds | Lead over SciPy | Share of the first call |\n|---|--:|--:|--:|")
    print(f"| SciPy | {scipy:.2f} | | |")
    print(f"| jaxde, the first | {first:.2f} | {scipy / first:.2f}× | |")
    print(f"| jaxde, then with 150,000 | {second:.3f} | | {second / first:.1%} |")
    print(f"| jaxde, the first of a second process | {kept:.2f} | {scipy / kept:.2f}× | |")


if __name__ == "__main__":
    main()
