"""Follows one run from the host, for `callback`, `tol`, `max_seconds` and progress."""

import inspect
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from jaxde._checks import number
from jaxde.algorithms.settings import MAX_EVALS
from jaxde.problem.problem import Problem
from jaxde.search.result import Result, Status
from jaxde.solver.collecting import collect_result, round_members
from jaxde.solver.execution import Execution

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


def follow_run(execution: Execution, problem: Problem, watch: Watch) -> Result:
    """Take the run to its end, or as far as `watch` lets it."""
    callback, tol, max_seconds, listener = watch
    start, ending = time.perf_counter(), None
    until = 1 if callback or tol is not None else MAX_EVALS
    while not execution.finished:
        execution.advance(until)
        if watch == UNWATCHED:
            continue
        so_far = collect_result(execution, problem, Status.RUNNING)
        if listener:
            listener(so_far)
        if execution.finished:
            break
        run, seconds = execution.carried.run, time.perf_counter() - start
        is_searching = ending is None and so_far.nfev == np.asarray(run.state.nfev).item()
        if so_far.nfev >= until:
            size = np.asarray(run.state.size).item()
            step = np.clip(so_far.nfev // _GROWTH, 1, _MOST_GENERATIONS * size)
            until = min(so_far.nfev + int(step), MAX_EVALS)
            if callback and _asks_to_stop(callback, so_far):
                return _conclude(execution, problem, Status.STOPPED)
            if (
                is_searching
                and tol is not None
                and _measure_spread(problem, run.state.x, size) <= tol
            ):
                ending = Status.CONVERGED
        if max_seconds is not None and seconds >= max_seconds:
            return _conclude(execution, problem, Status.TIME_UP)
        is_late = max_seconds and run.polish and seconds >= _SEARCH_SHARE_OF_TIME * max_seconds
        if is_late and is_searching:
            ending = ending or Status.TIME_UP
        if ending or is_late:
            execution.end_search()
    return _conclude(execution, problem, ending)


def _asks_to_stop(callback: Callable[[Result], Any], so_far: Result) -> bool:
    try:
        return bool(callback(so_far))
    except StopIteration:  # SciPy's way.
        return True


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
