"""Follows one run from the host, for `callback`, `tol`, `max_seconds` and progress."""

import inspect
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from jaxde._checks import number
from jaxde.algorithms.settings import MAX_EVALS
from jaxde.machine.processes import pack_afresh
from jaxde.problem.problem import Problem
from jaxde.search.result import Result, Status
from jaxde.solver.collecting import collect_result, round_members
from jaxde.solver.execution import Execution
from jaxde.solver.keeping.checkpoint import Checkpoint, Hearing

# `callback` and `tol` are heard at set counts, so that they end a run alike on any machine: each
# time that it has grown by an eighth, and at least once in so many generations.
_GROWTH = 8
_MOST_GENERATIONS = 1000
_SEARCH_SHARE_OF_TIME = 0.9


class Watch(NamedTuple):
    """What may end a run early, and a `listener` that hears the result after every stretch."""

    callback: Callable[[Result], Any] | None = None
    tol: float | None = None
    max_seconds: float | None = None
    listener: Callable[[Result], None] | None = None


UNWATCHED = Watch()


def check_watch(callback: Any, tol: Any, max_seconds: Any) -> Watch:
    if callback is not None and not _takes_one_argument(callback):
        raise TypeError(
            f"callback must be a function of one argument, the Result so far, not {callback!r}"
        )
    limits = {"tol": tol, "max_seconds": max_seconds}
    tol, max_seconds = (v if v is None else number(name, v, 0) for name, v in limits.items())
    return Watch(callback, tol, max_seconds)


def _takes_one_argument(function: Any) -> bool:
    try:
        # Some built-in functions have no signature.
        with suppress(ValueError):
            inspect.signature(function).bind(None)
    except TypeError:
        return False
    return True


def follow_run(
    execution: Execution, problem: Problem, watch: Watch, checkpoint: Checkpoint | None = None
) -> Result:
    """Take the run to its end, or as far as `watch` lets it."""
    callback, tol, max_seconds, listener = watch
    start, hearing = time.perf_counter(), checkpoint.attach(execution) if checkpoint else None
    until, ending = hearing or (MAX_EVALS, None)
    if not callback and tol is None:
        until = MAX_EVALS
    elif until == MAX_EVALS:
        until = 1
    if ending:
        execution.end_search()
    # A run that goes on begins where it paused, where its callback may not have been heard.
    is_paused = hearing is not None
    while not execution.finished:
        if not is_paused:
            execution.advance(until)
        has_advanced, is_paused = not is_paused, False
        if checkpoint:
            checkpoint.keep(Hearing(until, ending))
        if watch == UNWATCHED:
            continue
        so_far = collect_result(execution, problem, Status.RUNNING)
        if listener:
            listener(so_far)
        if execution.finished:
            break
        run, seconds = execution.carried.run, time.perf_counter() - start
        is_searching = ending is None and not (run.finish and np.any(run.finish.spent))
        if so_far.nfev >= until:
            size = np.asarray(run.state.size).item()
            step = np.clip(so_far.nfev // _GROWTH, 1, _MOST_GENERATIONS * size)
            until = min(so_far.nfev + int(step), MAX_EVALS)
            if callback and _asks_to_stop(callback, so_far):
                return _cut_short(execution, problem, checkpoint, Status.STOPPED)
            if (
                is_searching
                and tol is not None
                and _measure_spread(problem, run.state.x, size) <= tol
            ):
                ending = Status.CONVERGED
            if checkpoint:
                checkpoint.keep(Hearing(until, ending))
        # However little time it has, each call gets further.
        limit = max_seconds if max_seconds is not None and has_advanced else np.inf
        if seconds >= limit:
            return _cut_short(execution, problem, checkpoint, Status.TIME_UP)
        is_late = run.finish and seconds >= _SEARCH_SHARE_OF_TIME * limit
        if is_late and is_searching and not ending:
            # An unbroken run would search on, so this polish is for this call alone.
            if checkpoint:
                checkpoint.detach()
            ending, checkpoint = Status.TIME_UP, None
        if ending or is_late:
            execution.end_search()
    result = _conclude(execution, problem, ending)
    if checkpoint:
        checkpoint.finish(result.status)
    return result


def _cut_short(
    execution: Execution, problem: Problem, checkpoint: Checkpoint | None, ending: Status
) -> Result:
    """End the run here. A noisy one's answer is judged first, for this call alone."""
    if problem.noisy:
        if checkpoint:
            checkpoint.detach()
        execution.end_search()
        while not execution.finished:
            execution.advance()
    return _conclude(execution, problem, ending)


def _asks_to_stop(callback: Callable[[Result], Any], so_far: Result) -> bool:
    try:
        return bool(callback(so_far))
    except StopIteration:  # SciPy's way.
        return True
    finally:
        pack_afresh()


def _measure_spread(problem: Problem, x: Any, size: int) -> float:
    """The most that the members differ in any variable, as a share of that variable's range."""
    lower, upper = problem.bounds.T
    members = round_members(problem, np.asarray(x, float), size)
    return np.max(np.ptp(members, axis=0) / np.where(upper > lower, upper - lower, 1))


def _conclude(execution: Execution, problem: Problem, ending: Status | None) -> Result:
    """The last result. What is wrong with its point, or right, says more than the `ending`."""
    result = collect_result(execution, problem, None)
    cut_short = ending in (Status.TIME_UP, Status.STOPPED)
    silent = [Status.BUDGET_SPENT]
    if cut_short:
        silent += [Status.TARGET_MISSED, Status.POLISH_NO_GRADIENT, Status.POLISH_NO_BUDGET]
    return result._replace(status=ending) if ending and result.status in silent else result
