"""An issue as each member's mean over each of a case's steps.

Its rows need not meet the steps, since forecasts come when they come: each step gets the volume
that falls within it. Times here are by the clock of `Timeline.edges`.
"""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxde._text import counted
from jaxde.datafiles import limits
from jaxde.datafiles.cells.unit_names import MEAN_SECONDS, CalendarDuration, duration_text
from jaxde.datafiles.errors import DataError, check_limit, quote
from jaxde.datafiles.forecasts.raw_issue import IssueTime, RawIssue
from jaxde.datafiles.raw_series import RawSeries, time_text
from jaxde.datafiles.times.calendar_rows import place_on_calendar
from jaxde.datafiles.times.calendar_steps import DAY, average_over, step_numbers, step_starts
from jaxde.datafiles.times.resampling import Timeline, check_step
from jaxde.datafiles.times.window import cut, fill_grid, usual_step

_HOUR = 3600


class EndlessSteps:
    """A case's steps, which go on before its start and after its end."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self.origin = int(replace(timeline, count=0).edges()[0])
        # What turns a stamp into a time by the steps' clock.
        self.shift = self.origin - (timeline.start or 0)

    def edges(self, steps: ArrayLike) -> np.ndarray:
        if calendar := self.timeline.calendar:
            return step_starts(step_numbers(self.origin, calendar) + np.asarray(steps), calendar)
        return self.origin + self.timeline.step * np.asarray(steps)

    def step_at(self, time: int) -> int:
        if calendar := self.timeline.calendar:
            return int(step_numbers(time, calendar) - step_numbers(self.origin, calendar))
        return int(time - self.origin) // self.timeline.step

    def first_step_of(self, issued: IssueTime) -> int:
        """The first step that starts no sooner than an issue."""
        if not issued.is_dated:
            return issued.seconds
        return self.step_at(issued.seconds + self.shift - 1) + 1

    def part(self, first: int, count: int) -> Timeline:
        start = None if self.timeline.start is None else int(self.edges(first)) - self.shift
        return replace(self.timeline, start=start, count=count)


class Fitted(NamedTuple):
    """An issue's flows from `step` on, the step of its rows, and what was done to them."""

    step: int
    flows: np.ndarray
    own: int | CalendarDuration
    filled: int
    done: tuple[str, ...]


def date_rows(
    issue: RawIssue, calendar: str | None, step: int | None
) -> tuple[RawSeries, int | None]:
    """Stamp an issue's rows with their starts, and find their step. A lone row has the case's."""
    record = issue.record_of(0)
    assert record.stamps is not None
    stamps, closing = record.stamps, replace(record, stamps=record.stamps - issue.is_stamped_at_end)
    placed = place_on_calendar(closing, None, calendar, (None, None), issue.instantaneous)
    if placed.calendar:
        return placed, MEAN_SECONDS[placed.calendar]
    own = usual_step(stamps[stamps >= issue.time.seconds]) or usual_step(stamps)
    if record.spacing and not (np.diff(stamps) % record.spacing).any():
        own = record.spacing
    own = own or step
    return replace(record, stamps=stamps - (own or 0) * issue.is_stamped_at_end), own


def fit_issue(
    issue: RawIssue, steps: EndlessSteps, fill_gaps: Fraction, average: bool, per: str | None
) -> Fitted | None:
    """Fit an issue to the steps from 0 on. One that is over by then gives None."""
    timeline, first = steps.timeline, steps.first_step_of(issue.time)
    record, own = _stamp_rows(issue, steps, first)
    assert record.stamps is not None

    def clock_of(stamps: np.ndarray) -> np.ndarray:
        if issue.is_by_steps:
            return steps.edges(stamps // own)
        if record.calendar:
            return step_starts(stamps // own, record.calendar)
        return stamps + steps.shift

    issued = steps.edges(first) if issue.is_by_steps else issue.time.seconds + steps.shift
    is_ahead = (
        clock_of(record.stamps + own * (not issue.instantaneous)) > issued - issue.instantaneous
    )
    # Rows with no value at either end only pad it.
    used = np.flatnonzero(is_ahead & ~np.isnan(issue.values).all(axis=0))
    for row in record.find_unread(np.setdiff1d(np.flatnonzero(is_ahead), used))[:1]:
        raise DataError(f"{record.place(row)}: {record.value_fault(row)}. Correct the row")
    if not len(used):
        raise DataError(f"{issue.origin} has no value from that time on. Check when it was issued")
    grid = range(record.stamps[used[0]], record.stamps[used[-1]] + 1, own)
    begin = max(first, 0)
    stamps = np.array(
        [grid[0] - own * issue.instantaneous, grid[-1] + own * (not issue.instantaneous)]
    )
    earliest, stop = clock_of(stamps)
    end = steps.step_at(stop)
    if end <= begin and first < 0:
        return None
    values, filled = _fill_rows(issue, record, is_ahead, grid, fill_gaps)
    if own < timeline.step and not average:
        check_step(record, own, record.calendar, average, timeline)
    if earliest > steps.edges(begin):
        raise DataError(_explain_late(issue, used[0], timeline.when(begin)))
    if end <= begin:
        raise DataError(
            f"{issue.origin} ends before the first step that it could serve does, which is "
            f"{timeline.when(begin)}. Give a longer forecast, or a shorter step under [period]"
        )
    check_limit((end - begin) * len(values), limits.CELLS, "values", "Lengthen the case's step")
    wanted = steps.edges(np.arange(begin, end + 1))
    edges = clock_of(grid.start + own * np.arange(len(grid) + (not issue.instantaneous)))
    done = ["values before the issue left out"] * (not is_ahead.all())
    if issue.instantaneous:
        done += ["instantaneous", *["first value held since the issue"] * int(edges[0] > wanted[0])]
        cuts = np.union1d(edges, wanted)
        values, edges = np.stack([np.interp(cuts, edges, member) for member in values]), cuts
        values = (values[:, :-1] + values[:, 1:]) / 2
    step = CalendarDuration(own) if record.calendar else own
    if own != timeline.step:
        done.append(f"{'averaged' if own < timeline.step else 'spread'} from {duration_text(step)}")
    elif wanted[0] not in edges:
        done.append("rows shared between the steps that they straddle")
    return Fitted(begin, average_over(values, edges, wanted, per), step, filled, tuple(done))


def _stamp_rows(issue: RawIssue, steps: EndlessSteps, first: int) -> tuple[RawSeries, int]:
    timeline = steps.timeline
    if issue.is_by_steps:
        record = issue.record_of(0)
        assert record.stamps is not None
        stamps = (first + record.stamps) * timeline.step
        return replace(record, stamps=stamps, calendar=timeline.calendar), timeline.step
    record, own = date_rows(issue, timeline.calendar, timeline.step)
    assert record.stamps is not None
    if own and not own % DAY and not record.calendar and record.offsets is not None:
        # A day is the same day in summer time, though a case keeps to one offset.
        ahead = int(record.offsets[-1]) - (timeline.offset or 0)
        if abs(ahead) == _HOUR and not (record.stamps[-1] + ahead - (timeline.start or 0)) % DAY:
            record = replace(record, stamps=record.stamps + ahead)
    return record, own or timeline.step


def _fill_rows(
    issue: RawIssue, timed: RawSeries, is_ahead: np.ndarray, grid: range, fill_gaps: Fraction
) -> tuple[np.ndarray, int]:
    """Give each member a value at each time of the grid, and count those interpolated."""
    assert timed.stamps is not None
    last = int(timed.stamps[timed.stamps < grid.stop][-1])
    rows = cut(timed, grid.start, last, fill_gaps).rows
    values = issue.values[:, rows]
    if len(rows) == len(grid) and not np.isnan(values).any():
        return values, 0
    check_limit(len(grid) * len(values), limits.CELLS, "values", "Check the times")
    members = []
    for place, name in enumerate(issue.names):
        if np.isnan(values[place]).all():
            raise DataError(
                f"member {quote(name)} has no values in {issue.origin}. Every issue needs the same "
                "members, so give its values or remove it from all"
            )
        # No gap is bridged from what was known before the issue.
        known = np.where(is_ahead, issue.values[place], np.nan)
        record = replace(
            issue.record_of(place), values=known, stamps=timed.stamps, calendar=timed.calendar
        )
        members.append(fill_grid(record, rows, grid, fill_gaps))
    return np.stack([row for row, _ in members]), sum(count for _, count in members)


def _explain_late(issue: RawIssue, row: int, step: str) -> str:
    record = issue.record_of(0)
    assert record.stamps is not None
    stamp = int(record.stamps[row])
    when = time_text(stamp, issue.time.offset)
    when = f"{counted(stamp, 'step')} later" if issue.is_by_steps else f"at {when}"
    hint = (
        ". A value is the mean over the step that starts at its time: if these are readings at "
        "their times, add instantaneous = true"
    )
    return (
        f"{record.place(row)}: the first step that the issue serves is {step}, but its values "
        f"start {when}. Give those before, or correct the time of the issue"
        + hint
        * (not issue.instantaneous and not issue.is_stamped_at_end)
    )
