"""Which forecast serves which steps."""

import math
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxde._checks import abridge, whole_number
from jaxde._text import counted
from jaxde.datafiles.errors import quote
from jaxde.reservoir.case import Case, CaseError, Issue


class Stint(NamedTuple):
    """The issue of that `number` decides the steps from `first` until before `stop`."""

    number: int
    first: int
    stop: int


class Timetable:
    """The issues of a case's forecasts, which are the same at every node."""

    def __init__(self, case: Case) -> None:
        forecast = next((node.forecast for node in case.nodes if node.forecast), None)
        if forecast is None:
            with_one = [n for n, c in case.scenarios.items() if any(x.forecast for x in c.nodes)]
            way = f"Name a scenario that has: {abridge(with_one)}" if with_one else _ADD_ONE
            raise CaseError(f"case {case.name!r} has no forecast. {way}")
        if not case.decided:
            raise CaseError(f"case {case.name!r} has no reservoir, so there is nothing to decide")
        self._case, self.members, self.issues = case, forecast.members, forecast.issues
        self._every = forecast.every

    def time_of(self, step: int) -> Any:
        times = self._case.list_times(max(step, 0) + 1)
        return times[step] if step >= 0 else times[0] + step * _step_of(self._case)

    def list_stints(self, stop: int) -> list[Stint]:
        """List the stints that decide all the steps before `stop`."""
        self._check_issued(self.time_of(0), "the period starts", "Start the period no sooner")
        latest = {issue.step: number for number, issue in enumerate(self.issues)}
        firsts = [step for step in latest if step < stop]
        stints = [Stint(latest[first], first, end) for first, end in pairwise([*firsts, stop])]
        for stint in stints:
            self._check_reach(stint.number, stint.stop)
        return stints

    def stint_at(self, at: Any) -> Stint:
        """The stint of a decision taken `at` that time, or by default at the case's present."""
        case = self._case
        if at is None:
            at = self.issues[-1].time if case.is_start_open else case.times[0]
        at, edges = _read_time(at, case), case.list_times(len(case.times) + 1)
        self._check_issued(at, "advice is asked for", "Ask for a later time")
        first = int(edges.searchsorted(at))
        if (at < edges[0] and not case.is_start_open) or first == len(edges):
            raise CaseError(
                f"advice is asked for {when(at)}, and the case knows the water only from "
                f"{when(edges[0])} to {when(edges[-1])}. Ask for a time between them, or start the "
                "period then, with the lakes as they then are"
            )
        number = max(number for number, issue in enumerate(self.issues) if issue.time <= at)
        self._check_reach(number, first + 1)
        # A lone forecast tells nothing of when the next is due, and most come daily.
        every = self._every or max(timedelta(days=1) // case.step, 1)
        due = first + every - (first - self._own_step(number)) % every
        if later := self.issues[number + 1 :]:
            due = max(later[0].step, first + 1)
        return Stint(number, first, min(due, _end_of(self.issues[number])))

    def _own_step(self, number: int) -> int:
        """The step from which an issue would serve, were that before the period's start."""
        issue, case = self.issues[number], self._case
        if issue.step:
            return issue.step
        if not isinstance(case.times, pd.DatetimeIndex):
            return issue.time
        before = (issue.time - case.times[0]) / case.step
        return round(before) if case.calendar else math.ceil(before)

    def has_future(self, number: int) -> bool:
        """Whether more is to follow an issue. It is not, if all so far end with the period."""
        ends = map(_end_of, self.issues[: number + 1])
        return self._case.is_end_open or any(end != len(self._case.times) for end in ends)

    def warn_of_gaps(self, stints: list[Stint]) -> Iterator[str]:
        """Warn of the times at which an issue was due and none came."""
        if not (every := self._every):
            return
        due = {
            step
            for stint in stints
            for step in range(self._own_step(stint.number) + every, stint.stop, every)
        }
        if missing := sorted(due - {issue.step for issue in self.issues if issue.step}):
            more = f", nor at {counted(len(missing) - 1, 'later time')}" * (len(missing) > 1)
            yield (
                f"the forecasts mostly come every {counted(every, 'step')}, and there is "
                f"none for {when(self.time_of(missing[0]))}{more}. The one before it serves instead"
            )

    def _check_issued(self, at: Any, what: str, way: str) -> None:
        if (first := self.issues[0].time) > at:
            raise CaseError(
                f"{what} at {when(at)}, and the first forecast of case {self._case.name!r} was "
                f"issued at {when(first)}. None can be used before it is issued. {way}, or add an "
                "earlier forecast"
            )

    def _check_reach(self, number: int, stop: int) -> None:
        issue, later = self.issues[number], self.issues[number + 1 :]
        if (end := _end_of(issue)) < stop:
            following = f"the next is of {when(later[0].time)}" if later else "it is the last"
            way = "stop there" if later else "give an earlier end under [period]"
            raise CaseError(
                f"an issue is missing from case {self._case.name!r}: the forecast of "
                f"{when(issue.time)} ends at {when(self.time_of(end))}, and {following}. Add one "
                f"that covers the time after it, or {way}"
            )


_ADD_ONE = 'Give a node one, as in forecast = { file = "forecasts.csv", unit = "cfs" }'


def _step_of(case: Case) -> Any:
    return case.step if isinstance(case.times, pd.DatetimeIndex) else 1


def _end_of(issue: Issue) -> int:
    return issue.step + issue.flows.shape[1]


def when(time: Any) -> str:
    return time.isoformat(timespec="minutes") if isinstance(time, pd.Timestamp) else f"step {time}"


def _read_time(at: Any, case: Case) -> Any:
    """Read a time by the case's clock, unless it has an offset of its own."""
    if not isinstance(case.times, pd.DatetimeIndex):
        step = int(at) if isinstance(at, str) and at.strip().isdecimal() else at
        return whole_number("at, in a case without dates,", step, 0)
    # pandas would guess whether 01/02 is in January.
    is_iso = isinstance(at, str) and at.strip()[:4].isdecimal() and len(at.strip()) > 6
    try:
        time = pd.Timestamp(at) if is_iso or isinstance(at, date | np.datetime64) else None
    except ValueError:
        time = None
    if not isinstance(time, pd.Timestamp):
        raise ValueError(f"at must be a time such as {when(case.times[0])}, not {quote(at)}")
    if time.tz is None:
        return time.tz_localize(case.times.tz)
    if case.times.tz is None:
        raise ValueError(f"at has a time zone and the case's times have none. Leave it out of {at}")
    return time.tz_convert(case.times.tz)
