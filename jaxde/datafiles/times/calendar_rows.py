"""Whether a record with dates has a row for each month or dekad, on whichever day it is dated."""

from dataclasses import replace

import numpy as np

from jaxde.datafiles.cells.unit_names import MEAN_SECONDS
from jaxde.datafiles.errors import DataError
from jaxde.datafiles.raw_series import NO_TIME, RawSeries
from jaxde.datafiles.times.calendar_steps import DAY, step_numbers, step_starts

_SHORTEST_DEKAD, _LONGEST_MONTH = 8 * DAY, 31 * DAY
# A few rows that are misdated must not hide the step, or the wrong ones would be blamed.
_MOST = 0.75


def place_on_calendar(
    record: RawSeries,
    step: int | None,
    calendar: str | None,
    window: tuple[int | None, int | None] | None,
    instantaneous: bool = False,
) -> RawSeries:
    """Give the record its `calendar`, if it has one in the `window` of a case with such steps.

    A case with no dates has no window.
    """
    if record.may_go_by_row:
        # Fixed steps such as 30d stand in for months, and 10d for dekads.
        length = 0.9 * MEAN_SECONDS[record.calendar or "month"]
        if step and not calendar and (step >= length or window is None):
            return replace(record, stamps=None, calendar=None)
        if record.dating_fault:
            raise DataError(record.dating_fault)
    if record.stamps is None:
        return record
    if record.calendar:
        if instantaneous:
            raise _not_instants(record)
        return record
    timed = record.stamps != NO_TIME
    clocks = record.stamps[timed]
    # Long records of hours need no closer look.
    if len(clocks) > 1 and np.diff(clocks).max() < _SHORTEST_DEKAD:
        return record
    clocks += 0 if record.offsets is None else record.offsets[timed]
    near, (first, last) = clocks, window or (None, None)
    if first is not None:
        near = near[near >= first - _LONGEST_MONTH]
    if last is not None:
        near = near[near <= last + _LONGEST_MONTH]
    own = calendar if len(clocks) == 1 else find_calendar(near)
    if own and not calendar and not (find_calendar(near, False) or find_calendar(clocks, False)):
        own = None
    if own is None:
        return record
    if instantaneous:
        # What was read on a month's last day closes it, and so opens the next.
        days = clocks // DAY * DAY
        on_edge = [step_starts(step_numbers(one, own), own) == one for one in (days, days + DAY)]
        if np.mean(on_edge[0] | on_edge[1]) < _MOST:
            raise _not_instants(record)
        clocks = clocks + DAY
    stamps = record.stamps.copy()
    stamps[timed] = step_numbers(clocks, own) * MEAN_SECONDS[own]
    return replace(record, stamps=stamps, calendar=own)


def find_calendar(clocks: np.ndarray, is_expected: bool = True) -> str | None:
    """Find whether times come a month or a dekad apart. Even ones do only if that is expected."""
    times = np.sort(clocks, kind="stable")
    times = times[np.diff(times, prepend=times[:1] - 1) > 0]
    rises = np.diff(times)
    if not len(rises) or np.median(rises) < _SHORTEST_DEKAD:
        return None
    for calendar in ("dekad", "month"):
        numbers = step_numbers(times, calendar)
        starts, stops = step_starts(numbers, calendar), step_starts(numbers + 1, calendar)
        before, after = (times - starts) // DAY, (stops - 1 - times) // DAY
        places = (before == np.median(before), after == 0, np.abs(before - after) <= 3)
        if np.mean(np.diff(numbers) == 1) < 0.5 or max(map(np.mean, places)) < _MOST:
            continue
        # Rows 10 or 30 days apart may meet the calendar for a while.
        is_even = not (rises % rises.min()).any()
        if calendar == "month" and (places[0].all() or places[1].all()):
            is_even &= rises.min() == stops[-1] - starts[-1]
        return None if is_even and not is_expected else calendar
    return None


def _not_instants(record: RawSeries) -> DataError:
    return DataError(
        f"the rows of {record.origin} are not dated at the first or last day of a month or dekad, "
        "so they are no readings at the steps' ends. Date them so, or remove instantaneous"
    )
