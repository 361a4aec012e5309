"""`jaxde study indira-sagar` as a whole process, against SciPy doing as many runs on every core.

python -m benchmarks.main_job
"""

import json
import multiprocessing
import os
import sys
import tempfile
import time
from itertools import product

import numpy as np

from benchmarks.machine import description, whole_process, with_cache_in
from benchmarks.peers.contenders import scipy_run
from benchmarks.peers.work import Work, bounds_of, numpy_objective

_SCENARIOS = [f"TS-{number}" for number in range(1, 6)]
_STRATEGIES = ["rand1exp", "rand2exp", "best1exp", "best2exp", "currenttobest1exp"]
# SciPy has no EDEA or MEDEA, so DEA's strategies stand in for all three families.
_SEEDS = 3 * 30
_TURNS = 3
# jaxde runs without the thread limit that is set for the SciPy processes.
_ENVIRONMENT = dict(os.environ)


def _scipy_cell(scenario: str, strategy: str, seeds: range) -> list[float]:
    given = (numpy_objective("flood", scenario), bounds_of(Work("flood")), strategy)
    # DEA's range of F, and the middle of its range of CR.
    return [scipy_run(*given, seed, 25, 10_000, (0.15, 0.8), 0.68) for seed in seeds]


def _jaxde(cache: str) -> tuple[float, float, str]:
    environment = _ENVIRONMENT | with_cache_in(cache)
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "jaxde", "study", "indira-sagar", "--json", "--out", out]
        return whole_process(command, env=environment)


def main() -> None:
    print(description())
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    ours, theirs, finals = {"cold": [], "warm": []}, 0.0, []
    # In alternating turns, so that a change in the machine's speed falls on both.
    with multiprocessing.get_context("spawn").Pool() as pool:
        for turn in range(_TURNS):
            start = time.perf_counter()
            cells = product(_SCENARIOS, _STRATEGIES, [range(turn, _SEEDS, _TURNS)])
            finals += pool.starmap(_scipy_cell, cells, chunksize=1)
            theirs += time.perf_counter() - start
            with tempfile.TemporaryDirectory() as cache:
                for timings in ours.values():
                    timings.append(_jaxde(cache))
    print(f"SciPy: {theirs:.1f} s, mean result {np.mean(finals):.3g}")
    for cache, timings in ours.items():
        seconds, memory, printed = sorted(timings)[_TURNS // 2]
        rows = json.loads(printed)["summary"]
        mean = np.mean([row["mean"] for row in rows if row["algorithm"].startswith("dea")])
        print(
            f"jaxde, cache {cache}: {seconds:.1f} s, {theirs / seconds:.1f}×, {memory:.2f} GB, "
            f"mean result of DEA {mean:.3g}"
        )


if __name__ == "__main__":
    main()
