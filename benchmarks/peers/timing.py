"""Times each contender in fresh processes, so that none inherits another's settings."""

import multiprocessing
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from benchmarks.peers.contenders import CONTENDERS, ONE_CORE
from benchmarks.peers.work import Work

_TURNS = 5
_runner = None


class Timing(NamedTuple):
    runs: int
    # The first call, less a warm one: mostly compilation.
    start_up: float
    rate: float
    median: float


def _prepare(name: str, work: Work) -> None:
    global _runner
    _runner = CONTENDERS[name](work)


def _run(seeds: range) -> np.ndarray:
    return np.asarray(_runner(seeds))


def _timer(name: str, work: Work, runs: int, stack: ExitStack) -> Callable[[], tuple]:
    """A function that does the runs, and gives the seconds and the median result."""
    count = min(runs, os.cpu_count()) if name in ONE_CORE else 1
    context = multiprocessing.get_context("spawn")
    pools = [stack.enter_context(ProcessPoolExecutor(1, context)) for _ in range(count)]
    for ready in [pool.submit(_prepare, name, work) for pool in pools]:
        ready.result()

    def time_once() -> tuple[float, float]:
        start = time.perf_counter()
        parts = [pool.submit(_run, range(at, runs, count)) for at, pool in enumerate(pools)]
        finals = np.concatenate([part.result() for part in parts])
        return time.perf_counter() - start, np.median(finals)

    return time_once


def timed(work: Work, contenders: dict[str, int]) -> Iterator[Timing]:
    """Each one's best warm turn. They alternate, so that a slow spell falls on them all."""
    with ExitStack() as stack:
        timers = [_timer(name, work, runs, stack) for name, runs in contenders.items()]
        turns = np.array([[timer() for timer in timers] for _ in range(1 + _TURNS)])
    for runs, seconds, medians in zip(contenders.values(), *turns.T, strict=True):
        warm = seconds[1:].min()
        yield Timing(runs, max(0, seconds[0] - warm), runs * work.evals / warm, medians[0])
