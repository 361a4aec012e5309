"""The case's steps, from [period] and from its series."""

from collections.abc import Sequence
from datetime import date, datetime, time
from fractions import Fraction
from typing import NamedTuple

import pandas as pd

from jaxde.datafiles.cells.date_formats import EPOCH
from jaxde.datafiles.cells.unit_names import CalendarDuration, duration_text
from jaxde.datafiles.errors import check_limit, within
from jaxde.datafiles.raw_series import SECOND, RawSeries
from jaxde.datafiles.times.resampling import Timeline, check_zones
from jaxde.datafiles.times.window import cut
from jaxde.reservoir.case import Case, CaseError, schema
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


def settle(period: PeriodKeys, series: Sequence[Written]) -> Timeline:
    """Settle the steps. The inflows set what `period` leaves open; others need only cover it."""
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
    step, spans = _check_step(period), []
    for one in leading:
        with within(one.place):
            rows = cut(one.record, first, last, one.keys.fill_gaps)
        own = rows.step or step
        stop = int(rows.stamps[-1]) + (0 if one.keys.instantaneous else own or 0)
        spans.append(_Span(one, int(rows.stamps[0]), stop, own))
    step = step or _step_of(spans, undated)
    if spans and (first is None or not isinstance(period.start, datetime)):
        # Daily rows stamped 08:00 belong to the date that the period names.
        start = _find_common_edge(spans, "start", step) if first is None else spans[0].start
        if first is None or start - first < (spans[0].step or step):
            first, offset = start, spans[0].series.record.offset_near(start)
    if last is not None:
        if first is None:
            raise CaseError("period: end needs a start, since no series has dates. Add start")
        # The last reading of an instantaneous inflow closes a step, and opens none.
        closes = any(one.is_inflow and one.keys.instantaneous for one in series)
        count = (last - first) // step + (not closes)
    else:
        count = _count(first, step, spans, undated)
    if count < 1:
        raise CaseError(f"period: it is shorter than one step of {duration_text(step)}. Widen it")
    with within("period"):
        check_limit(count, schema.MAX_STEPS, "steps", "Shorten the period or lengthen the step")
        if first is not None and not (first in _CALENDAR and first + count * step in _CALENDAR):
            raise CaseError("it must lie between the years 1 and 9999. Check start and step")
    return Timeline(step, count, first, offset)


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
    stop: int
    step: int | None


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
    if period.step.denominator != 1 or not 1 <= period.step <= _LONGEST_STEP:
        raise CaseError(
            f"period: step must be whole seconds from 1s to 366d, not {duration_text(period.step)}"
        )
    return int(period.step)


def _step_of(spans: Sequence[_Span], undated: Sequence[Written]) -> int:
    steps = [span.step for span in spans if span.step]
    steps = steps or [one.record.spacing for one in undated if one.record.spacing]
    if not steps:
        raise CaseError('period: no series shows the step. Add step = "1h", say, under [period]')
    return max(steps)


def _find_common_edge(spans: Sequence[_Span], side: str, step: int) -> int:
    """Find where all the spans start, or stop. Their overlap could drop a flood unseen."""
    for span in spans:
        check_zones(span.series.record, spans[0].series.record.offset_near(span.start))
    latest = max(span.start for span in spans)
    edges = [
        span.start if side == "start" else span.stop - (span.stop - latest) % step for span in spans
    ]
    if len(set(edges)) == 1:
        return edges[0]
    shift = 0 if side == "start" else step
    early, late = (spans[edges.index(pick(edges))].series for pick in (min, max))
    sooner = early.record.time_text(min(edges) - shift)
    later = late.record.time_text(max(edges) - shift)
    raise CaseError(
        f"{early.place} ({early.record.origin}) {side}s at {sooner}, but {late.place} "
        f"({late.record.origin}) at {later}. Choose the steps with {side} under [period]"
    )


def _count(first: int | None, step: int, spans: Sequence[_Span], undated: Sequence[Written]) -> int:
    inflows = [one for one in undated if one.is_inflow]
    if spans and first is not None and (spans[0].series.is_inflow or not undated):
        return (_find_common_edge(spans, "end", step) - first) // step
    if not undated:
        raise CaseError(
            "period: every series is one number, so nothing shows how many steps there are. "
            "Give an inflow as a list or a file, or start and end under [period]"
        )
    _, keys, record, _ = (inflows or undated)[0]
    spacing = record.spacing if keys.average and record.spacing else step
    return (len(record.values) - keys.instantaneous) * spacing // step
