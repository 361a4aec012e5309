"""The steps of a case in which the forecasts set what [period] leaves open."""

from collections.abc import Sequence
from datetime import datetime
from fractions import Fraction

from jaxde.datafiles.cells.unit_names import CalendarDuration, calendar_of
from jaxde.datafiles.errors import within
from jaxde.datafiles.forecasts.raw_issue import RawIssue, read_moment
from jaxde.datafiles.forecasts.step_means import date_rows
from jaxde.datafiles.raw_series import moment
from jaxde.datafiles.times.calendar_steps import DAY, step_numbers, step_starts
from jaxde.datafiles.times.resampling import Timeline
from jaxde.reservoir.case import schema
from jaxde.reservoir.case.forecast_sources import Forecasts, with_forecasts
from jaxde.reservoir.case.period import Written, settle
from jaxde.reservoir.case.source_keys import PeriodKeys


def is_led_by_forecasts(
    period: PeriodKeys, nodes: Sequence[schema.NodeKeys], written: Sequence[Written]
) -> bool:
    """Whether the forecasts set the steps. They change none that a case has without them."""
    forecast = with_forecasts(nodes)
    if not forecast or any(one.is_inflow for one in written):
        return False
    is_unsettled = not written and None in (period.start, period.end, period.step)
    return is_unsettled or any(node.inflow is None for node in forecast)


def settle_by_forecasts(
    period: PeriodKeys, nodes: Sequence[schema.NodeKeys], forecasts: Forecasts
) -> Timeline:
    firsts = []
    for node in with_forecasts(nodes):
        issues = forecasts.list_issues(node)
        with within(f"{node.place}: forecast"):
            firsts.append((issues, *_find_rows(issues[0], calendar_of(period.step))))
    step = period.step or max((own for *_, own in firsts if own), default=period.step)
    issues, stamp, own = min(firsts, key=lambda one: (one[0][0].time.seconds, -(one[2] or 0)))
    start = period.start
    if issues[0].time.is_dated:
        start = _find_start(period, issues, stamp, own or step, calendar_of(step))
    given = period.model_copy(update={"start": start, "step": step})
    timeline = settle(given, [], forecasts.sources.units, count=1)
    if period.end is not None:
        return timeline
    built = forecasts.build(nodes, timeline, is_endless=True)
    last = next(iter(built.values()))[0].issues[-1]
    return settle(given, [], count=last.step + last.flows.shape[1])


def _find_rows(issue: RawIssue, calendar: str | None) -> tuple[int, Fraction | None]:
    """Find a time at which a row of an issue starts, and the rows' step if they show it."""
    if issue.is_by_steps:
        return issue.time.seconds, None
    record, own = date_rows(issue, calendar, None)
    assert record.stamps is not None
    if record.calendar:
        return issue.time.seconds, CalendarDuration(own or 0)
    return int(record.stamps[-1]), Fraction(own) if own else None


def _find_start(
    period: PeriodKeys,
    issues: Sequence[RawIssue],
    stamp: int,
    own: Fraction | None,
    calendar: str | None,
) -> datetime:
    """Find the start, by the issues' clock. Unless its time is given, it is that of a row."""
    start = issues[0].time
    if period.start is not None:
        with within("period"):
            start = read_moment(period.start, None)
        near = min(issues, key=lambda issue: abs(issue.time.seconds - start.seconds)).time
        start = start.by_clock_of(near) if start.offset is None else start
    seconds, offset, _ = start
    if own and not calendar_of(own) and not isinstance(period.start, datetime):
        seconds += (stamp - seconds) % (int(own) if period.start is None else min(int(own), DAY))
    if calendar and period.start is None:
        number = step_numbers(seconds + (offset or 0), calendar)
        this, following = step_starts([number, number + 1], calendar) - (offset or 0)
        seconds = seconds if seconds - this < DAY else int(following)
    return moment(seconds, offset)
