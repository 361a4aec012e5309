"""The whole of CEC 2022 in 10 variables by jSO, against minionpy's C++ on as many cores.

python -m benchmarks.cec [--stop] [--seeds N]

Each side has a fresh process, and its clock starts after the imports. No run ends at the optimum,
since minionpy's C++ driver cannot do that. With --stop the runs of both sides do, and minionpy's
optimiser then reaches its functions and the stopping rule through Python, once in each generation.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from benchmarks.machine import description

_YEAR, _VARIABLES, _FUNCTIONS, _EVALS = 2022, 10, range(1, 13), 200_000
_SOLVED = 1e-8
_TARGET = 3


def _timed(call) -> dict:
    """`call` gives the errors, with a row for each function."""
    start = time.perf_counter()
    errors = call()
    return {"seconds": time.perf_counter() - start, "medians": np.median(errors, axis=1).tolist()}


def ours(seeds: int, stop: bool) -> list[dict]:
    from jaxde import run_study
    from jaxde.functions import cec

    def study() -> np.ndarray:
        suite = cec(_YEAR, _VARIABLES)
        for problem in () if stop else suite.values():
            problem.target = None
        keys = {"executor": os.cpu_count(), "device": "cpu", "progress": False}
        return run_study(suite, "jso", seeds=seeds, **keys).fun.values[:, 0]

    return [_timed(study), _timed(study)]


def _run_until_solved(job: tuple[int, int]) -> float:
    import minionpy

    function = minionpy.CEC2022Functions(job[0], _VARIABLES)
    return minionpy.Minimizer(
        function.cpp_func,
        function.bounds,
        algo="jSO",
        maxevals=_EVALS,
        callback=lambda result: result.fun - function.f_opt < _SOLVED,
        seed=job[1],
    ).optimize().fun  # fmt: skip


def theirs(seeds: int, stop: bool) -> list[dict]:
    import minionpy

    optima = [[minionpy.CEC2022Functions(number, _VARIABLES).f_opt] for number in _FUNCTIONS]

    def in_cpp() -> np.ndarray:
        keys = {"max_evals": _EVALS, "nthreads": os.cpu_count(), "dump_results": False}
        found = minionpy.benchmark("cec", seeds, _VARIABLES, "jSO", year=_YEAR, **keys)
        return np.transpose(found.results) - optima

    def through_python() -> np.ndarray:
        with ProcessPoolExecutor(os.cpu_count()) as pool:
            values = list(pool.map(_run_until_solved, product(_FUNCTIONS, range(seeds))))
        return np.reshape(values, (-1, seeds)) - optima

    return [_timed(through_python if stop else in_cpp)]


def _in_a_new_process(name: str, *given: object) -> list[dict]:
    script = f"import json, benchmarks.cec as cec; print('\\n' + json.dumps(cec.{name}{given}))"
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    # minionpy prints its progress.
    return json.loads(next(line for line in printed.splitlines() if line.startswith("[{")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--stop", action="store_true", help="end each run at an error of 1e-8")
    parser.add_argument("--seeds", type=int, default=30, help="(%(default)s)")
    given = parser.parse_args()
    print(description())
    cold, warm, peer = (
        one
        for side in ("ours", "theirs")
        for one in _in_a_new_process(side, given.seeds, given.stop)
    )
    print("| Who | Seconds | Lead |\n|---|--:|--:|")
    for name, one in {"minionpy": peer, "jaxde, with compiling": cold, "jaxde, warm": warm}.items():
        print(f"| {name} | {one['seconds']:.1f} | {peer['seconds'] / one['seconds']:.2f}× |")
    met = peer["seconds"] >= _TARGET * cold["seconds"]
    print(f"\nThe target of {_TARGET}× with compiling is {'met' if met else 'missed'}.")
    for name, one in {"minionpy": peer, "jaxde": cold}.items():
        print(f"Median errors of {name}:", *(f"{error:.3g}" for error in one["medians"]))


if __name__ == "__main__":
    main()
