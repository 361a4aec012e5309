"""The wait for a first answer: Rosenbrock in 10 variables, with 100,000 evaluations.

python -m benchmarks.first_call

Each turn is a fresh process with no compilation cache. The clock starts after the imports.
"""

import json
import os
import subprocess
import sys
import time

import numpy as np

from benchmarks.machine import description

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


def _in_a_new_process(name: str) -> list[float]:
    script = f"from benchmarks.first_call import {name}; print({name}())"
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    return json.loads(subprocess.check_output([sys.executable, "-c", script], env=environment))


def main() -> None:
    print(description())
    turns = [_in_a_new_process("ours") + _in_a_new_process("scipys") for _ in range(_TURNS)]
    first, second, scipy = np.median(turns, axis=0)
    print("| Call | Seconds | Lead over SciPy | Share of the first call |\n|---|--:|--:|--:|")
    print(f"| SciPy | {scipy:.2f} | | |")
    print(f"| jaxde, the first | {first:.2f} | {scipy / first:.2f}× | |")
    print(f"| jaxde, then with 150,000 | {second:.3f} | | {second / first:.1%} |")


if __name__ == "__main__":
    main()
