"""The case's steps, from [period] and from its series."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, time
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxde.datafiles.cells.date_formats import EPOCH
from jaxde.datafiles.cells.unit_names import (
    MEAN_SECONDS,
    CalendarDuration,
    calendar_of,
    duration_text,
)
from jaxde.datafiles.errors import check_limit, quote, within
from jaxde.datafiles.raw_series import SECOND, RawSeries, moment
from jaxde.datafiles.times.calendar_rows import place_on_calendar
from jaxde.datafiles.times.calendar_steps import DAY, step_numbers, step_starts
from jaxde.datafiles.times.resampling import Timeline, check_step, check_zones
from jaxde.datafiles.times.window import cut
from jaxde.reservoir.case import Case, CaseError, Units, schema
from jaxde.reservoir.case.source_keys import PeriodKeys, SeriesKeys

_LONGEST_STEP = 366 * 86_400
_CALENDAR = range((datetime(1, 1, 3) - EPOCH) // SECOND, (datetime(9999, 12, 30) - EPOCH) // SECOND)


class Written(NamedTuple):
    """A series that is not just one number."""

    place: str
    keys: SeriesKeys
    record: RawSeries
    is_inflow: bool


def timeline_of(case: Case) -> Timeline:
    step, count = case.step // SECOND, len(case.times)
    if not isinstance(case.times, pd.DatetimeIndex):
        return Timeline(step, count)
    start, offset = _read_bound(case.times[0].to_pydatetime(), time.min, ())
    return Timeline(step, count, start, offset, case.calendar)


def to_steps(duration: Fraction, timeline: Timeline) -> int:
    """Count the steps in a duration, such as a lag, which must be a whole number of them."""
    step, calendar = timeline.step, timeline.calendar
    steps, rest = divmod(duration, step)
    fewer, more = (duration_text(count * step, calendar) for count in (steps, steps + 1))
    if duration and isinstance(duration, CalendarDuration) and not calendar:
        raise CaseError(
            f"months and dekads vary in length, so {duration_text(duration)} is not a whole "
            f'number of steps of {duration_text(step)}. Use "{fewer}" or "{more}", or set '
            'step = "month" or "dekad" under [period]'
        )
    if rest:
        whole = f"{calendar}s" if calendar else f"steps of {duration_text(step)}"
        raise CaseError(
            f'{duration_text(duration)} is not a whole number of {whole}. Use "{fewer}" or '
            f'"{more}", or a shorter step'
        )
    check_limit(steps, schema.MAX_STEPS, "steps", "Shorten it")
    return steps


def settle(
    period: PeriodKeys,
    series: Sequence[Written],
    units: Units | None = None,
    count: int | None = None,
) -> Timeline:
    """Settle the steps. The inflows set what `period` leaves open; others need only cover it.

    With no end, a `count` of steps stands in place of the series'.
    """
    step, calendar = _check_step(period), calendar_of(period.step)
    series = _place_on_calendar(period, series, step, calendar)
    if _has_zones(period, series):
        series = [one._replace(record=one.record.in_heading_zone()) for one in series]
    dated = [one for one in series if one.record.stamps is not None]
    undated = [one for one in series if one.record.stamps is None]
    leading = [one for one in dated if one.is_inflow] or dated
    with within("period"):
        first, offset = _read_bound(period.start, time.min, leading)
        last, end_offset = _read_bound(period.end, time(23, 59, 59), leading, offset)
        if first is not None and last is not None:
            if offset is None and end_offset is not None:
                raise CaseError("end has an offset from UTC and start has none. Give both one")
            if last < first:
                raise CaseError(f"end, {period.end}, is before start, {period.start}. Swap them")
    spans = [_find_span(one, first, last, (offset, end_offset), step) for one in leading]
    if not step:
        step, calendar = _step_of(spans, undated)
    if units and units.flow_per not in (None, calendar):
        raise CaseError(
            f'units.flow: {quote(units.flow)} needs step = "{units.flow_per}" under [period], and '
            f"the step is {duration_text(step, calendar)}. Change the step, or use a unit such as "
            f'"m3/s" here and give the series unit = "{units.flow}"'
        )
    steps = Timeline(step, 0, first, offset, calendar)
    if spans and (first is None or not isinstance(period.start, datetime)):
        steps = _start_on_calendar(steps, spans) if calendar else _start_with_rows(steps, spans)
    if calendar:
        _check_calendar_start(steps)
        for (place, keys, record, _), _, _, own in spans:
            with within(place):
                check_step(record, own or step, record.calendar, keys.average, steps)
    if last is not None:
        if steps.start is None:
            raise CaseError("period: end needs a start, since no series has dates. Add start")
        # The last reading of an instantaneous inflow closes a step, and opens none.
        closes = any(one.is_inflow and one.keys.instantaneous for one in series)
        count = _count_until(last + bool(closes and calendar), steps) + (not closes)
    elif count is None:
        count = _count(steps, spans, undated)
    if count < 1:
        raise CaseError(f"period: it is shorter than one step of {steps.step_text}. Widen it")
    with within("period"):
        check_limit(count, schema.MAX_STEPS, "steps", "Shorten the period or lengthen the step")
        first = steps.start
        if first is not None and not (first in _CALENDAR and first + count * step in _CALENDAR):
            raise CaseError("it must lie between the years 1 and 9999. Check start and step")
    return replace(steps, count=count)


def _place_on_calendar(
    period: PeriodKeys, series: Sequence[Written], step: int | None, calendar: str | None
) -> list[Written]:
    first, last = (_read_bound(bound, time.min, ())[0] for bound in (period.start, period.end))
    dated = [one.record for one in series if one.record.stamps is not None]
    has_dates = first is not None or not all(record.may_go_by_row for record in dated)
    placed = []
    for one in series:
        with within(one.place):
            how = step, calendar, (first, last) if has_dates else None, one.keys.instantaneous
            placed.append(one._replace(record=place_on_calendar(one.record, *how)))
    return placed


def _has_zones(period: PeriodKeys, series: Sequence[Written]) -> bool:
    """Whether the times may be on several clocks. On one, a heading's zone changes nothing."""
    named = {one.record.heading_zone[1] for one in series if one.record.heading_zone}
    return (
        len(named) > 1
        or any(one.record.offsets is not None for one in series)
        or any(getattr(bound, "tzinfo", None) for bound in (period.start, period.end))
    )


class _Span(NamedTuple):
    series: Written
    start: int
    # For a row a month or dekad, this is by the local clock.
    stop: int
    step: int | None


def _find_span(
    series: Written,
    first: int | None,
    last: int | None,
    offsets: tuple[int | None, int | None],
    step: int | None,
) -> _Span:
    """Find the times that a series covers between the period's bounds, which have `offsets`."""
    record, keys, calendar = series.record, series.keys, series.record.calendar
    if calendar is None:
        with within(series.place):
            rows = cut(record, first, last, keys.fill_gaps)
        own = rows.step or step
        stop = int(rows.stamps[-1]) + (0 if keys.instantaneous else own or 0)
        return _Span(series, int(rows.stamps[0]), stop, own)
    own = MEAN_SECONDS[calendar]
    low, high = (
        None if bound is None else int(step_numbers(bound + (offset or 0), calendar)) * own
        for bound, offset in zip((first, last), offsets, strict=True)
    )
    with within(series.place):
        ends = cut(record, low, high, keys.fill_gaps).stamps[[0, -1]]
    clocks = step_starts(ends // own + [0, not keys.instantaneous], calendar)
    start = int(clocks[0]) - (record.offset_near(ends[0]) or 0)
    return _Span(series, start if first is None else first, int(clocks[1]), own)


def _start_with_rows(steps: Timeline, spans: Sequence[_Span]) -> Timeline:
    """Start fixed steps where the rows do. Daily ones stamped 08:00 belong to the date named."""
    first, span = steps.start, min(spans, key=lambda span: bool(span.series.record.calendar))
    if first is None:
        start = _find_common_edge(spans, [one.start for one in spans], "start", steps)
    elif span.series.record.calendar or span.start - first >= (span.step or steps.step):
        return steps
    else:
        start = span.start
    return replace(steps, start=start, offset=span.series.record.offset_near(start))


def _start_on_calendar(steps: Timeline, spans: Sequence[_Span]) -> Timeline:
    """Start with the first whole month or dekad, at the time of day at which the rows' days do."""
    assert steps.calendar is not None
    span = min(spans, key=lambda span: bool(span.series.record.calendar))
    offset = span.series.record.offset_near(span.start)
    hour = 0 if span.series.record.calendar else span.start + (offset or 0)
    hour %= math.gcd(span.step or DAY, DAY)
    if steps.start is not None:
        return replace(steps, start=steps.start + hour)
    clocks = [one.start + (one.series.record.offset_near(one.start) or 0) for one in spans]
    numbers = step_numbers(np.array(clocks) - hour - 1, steps.calendar) + 1
    edges = [int(edge) + hour - (offset or 0) for edge in step_starts(numbers, steps.calendar)]
    steps = replace(steps, offset=offset)
    return replace(steps, start=_find_common_edge(spans, edges, "start", steps))


def _check_calendar_start(steps: Timeline) -> None:
    assert steps.calendar is not None
    if steps.start is None:
        raise CaseError(
            f'period: step = "{steps.calendar}" needs dates, since {steps.calendar}s vary in '
            "length. Add start, as in start = 2001-01-01"
        )
    edge = int(steps.edges()[0])
    if steps.clock - edge >= DAY:
        days = "the 1st" if steps.calendar == "month" else "the 1st, 11th or 21st"
        given, meant = (moment(clock, None).date() for clock in (steps.clock, edge))
        raise CaseError(
            f"period: start, {given}, lies within a {steps.calendar}, which starts on {days}. "
            f"Write start = {meant}"
        )


def _read_bound(
    given: date | None, clock: time, leading: Sequence[Written], fallback: int | None = None
) -> tuple[int | None, int | None]:
    """Read a start or end as seconds and an offset. With none it goes by the files' clock."""
    if given is None:
        return None, None
    when = given if isinstance(given, datetime) else datetime.combine(given, clock)
    seconds = (datetime.combine(when.date(), when.time()) - EPOCH) // SECOND
    own = when.utcoffset()
    if own is not None:
        for one in leading:
            with within(one.place):
                check_zones(one.record, own // SECOND)
        return seconds - own // SECOND, own // SECOND
    offsets = {one.record.offset_near(seconds, by_clock=True) for one in leading} - {None}
    if len(offsets) > 1:
        raise CaseError(
            f"the files are in different time zones, so {given} could be either's. "
            "Give it an offset, as in 2020-08-29T00:00:00+05:30"
        )
    offset = offsets.pop() if offsets else fallback
    return seconds - (offset or 0), offset


def _check_step(period: PeriodKeys) -> int | None:
    if period.step is None:
        return None
    if calendar_of(period.step) and period.step not in MEAN_SECONDS.values():
        raise CaseError(
            'period: a step that follows the calendar is "month" or "dekad", and not '
            f"{duration_text(period.step)}"
        )
    if period.step.denominator != 1 or not 1 <= period.step <= _LONGEST_STEP:
        raise CaseError(
            f"period: step must be whole seconds from 1s to 366d, not {duration_text(period.step)}"
        )
    return int(period.step)


def _step_of(spans: Sequence[_Span], undated: Sequence[Written]) -> tuple[int, str | None]:
    steps = [(span.step, span.series.record.calendar) for span in spans if span.step]
    steps = steps or [(one.record.spacing, None) for one in undated if one.record.spacing]
    if not steps:
        raise CaseError('period: no series shows the step. Add step = "1h", say, under [period]')
    return max(steps, key=lambda step: step[0])


def _find_common_edge(
    spans: Sequence[_Span], edges: Sequence[int], side: str, steps: Timeline
) -> int:
    """Find where all the spans start, or end. Their overlap could drop a flood unseen."""
    zoned = [span.series.record for span in spans if not span.series.record.calendar]
    for span in spans if zoned else ():
        check_zones(span.series.record, zoned[0].offset_near(span.start))
    if len(set(edges)) == 1:
        return edges[0]

    def tell(edge: int) -> tuple[str, str]:
        series = spans[edges.index(edge)].series
        offset = steps.offset if steps.calendar else series.record.offset_near(edge)
        when = replace(steps, start=edge, offset=offset).when(-(side == "end"))
        return f"{series.place} ({series.record.origin})", when

    (early, sooner), (late, later) = tell(min(edges)), tell(max(edges))
    raise CaseError(
        f"{early} {side}s at {sooner}, but {late} at {later}. "
        f"Choose the steps with {side} under [period]"
    )


def _count_until(time: int, steps: Timeline) -> int:
    """Count the whole steps from the start to a time."""
    assert steps.start is not None
    if not steps.calendar:
        return (time - steps.start) // steps.step
    edge = int(steps.edges()[0])
    first, last = step_numbers([edge, edge + time - steps.start], steps.calendar)
    return int(last - first)


def _count(steps: Timeline, spans: Sequence[_Span], undated: Sequence[Written]) -> int:
    inflows = [one for one in undated if one.is_inflow]
    if spans and steps.start is not None and (spans[0].series.is_inflow or not undated):
        edges = [_find_last_edge(span, spans, steps) for span in spans]
        return _count_until(_find_common_edge(spans, edges, "end", steps), steps)
    if not undated:
        raise CaseError(
            "period: every series is one number or repeats each year, so nothing shows how many "
            "steps there are. Give an inflow as a list or a file, or start and end under [period]"
        )
    _, keys, record, _ = (inflows or undated)[0]
    count = len(record.values) - keys.instantaneous
    if not (keys.average and record.spacing):
        return count
    start = steps.start or 0
    return _count_until(start + count * record.spacing, replace(steps, start=start))


def _find_last_edge(span: _Span, spans: Sequence[_Span], steps: Timeline) -> int:
    """Find the end of the last whole step that a span covers."""
    assert steps.start is not None
    stop = span.stop
    if span.series.record.calendar:
        # Its months are the case's, by whatever clock and from whatever hour of the day.
        stop += steps.start - int(steps.edges()[0])
    if not steps.calendar:
        return stop - (stop - max(one.start for one in spans)) % steps.step
    edges = replace(steps, count=max(_count_until(stop, steps), 0)).edges()
    return steps.start + int(edges[-1] - edges[0])
