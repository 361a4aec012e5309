"""The rows of a record that lie in a window: checked for even steps, and with gaps filled."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxde.datafiles.cells.unit_names import MEAN_SECONDS, calendar_of, duration_text
from jaxde.datafiles.errors import DataError
from jaxde.datafiles.raw_series import NO_TIME, RawSeries

_HOUR = 3600
_LONGEST = {"month": 31 * 86_400, "dekad": 11 * 86_400}


class Cut(NamedTuple):
    rows: np.ndarray
    stamps: np.ndarray
    # None if one row is all there is to go by.
    step: int | None


def usual_step(stamps: np.ndarray) -> int | None:
    """The commonest rise from one stamp to the next, and of equally common ones the least."""
    rises = np.diff(stamps)
    steps, counts = np.unique(rises[rises > 0], return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else None


def cut(record: RawSeries, first: int | None, last: int | None, max_gap: Fraction) -> Cut:
    """Cut out the rows from `first` to `last` inclusive. None leaves that side open."""
    stamps = record.stamps
    assert stamps is not None
    timed = stamps != NO_TIME
    inside = timed & (stamps >= (NO_TIME if first is None else first))
    if last is not None:
        inside &= stamps <= last
    rows = np.flatnonzero(inside)
    if not len(rows):
        raise DataError(f"{extent(record)}, and has no row in the period. Change [period]")
    step = MEAN_SECONDS[record.calendar] if record.calendar else usual_step(stamps[rows])
    if step is None:
        # The rows on either side show the step.
        step = usual_step(stamps[timed][max(0, timed[: rows[0]].sum() - 1) :][:3])
    # A row with no time matters if it lies where the window's rows do, or where one is lacking.
    reach = step or 1
    top = 0 if first is None else rows[0] - (stamps[rows[0]] - reach >= first)
    bottom = len(stamps) if last is None else rows[-1] + 1 + (stamps[rows[-1]] + reach <= last)
    top = max(top, 0)
    untimed = top + np.flatnonzero(~timed[top:bottom])
    rises = np.diff(stamps[rows])
    even = (rises > 0) & (rises % reach == 0) & (rises - reach <= _longest_gap(record, max_gap))
    uneven = np.flatnonzero(~even)
    if len(untimed) and not (len(uneven) and rows[uneven[0] + 1] < untimed[0]):
        raise DataError(record.time_fault(int(untimed[0])))
    if reach >= 28 * 86_400 and not record.calendar and record.spacing is None:
        offsets = 0 if record.offsets is None else record.offsets[rows]
        days = pd.DatetimeIndex((stamps[rows] + offsets).astype("datetime64[s]"))
        is_monthly = days.day.nunique() == 1 or days.is_month_end.all()
        if is_monthly and (len(uneven) or days.days_in_month[-1] * 86_400 != reach < 32 * 86_400):
            raise DataError(
                f"{record.origin} has a row for each year, or for only some of the months, and "
                "such steps are not supported. Give a row for each month, dekad or day"
            )
    if len(uneven):
        before, after = rows[uneven[0] : uneven[0] + 2]
        raise DataError(_explain_uneven(record, before, after, reach, max_gap))
    return Cut(rows, stamps[rows], step)


def _longest_gap(record: RawSeries, max_gap: Fraction) -> int:
    """The seconds that may be filled. In daily rows, a month covers one of any length."""
    if record.calendar or not (calendar := calendar_of(max_gap)):
        return int(max_gap)
    return int(max_gap / MEAN_SECONDS[calendar] * _LONGEST[calendar])


def extent(record: RawSeries) -> str:
    assert record.stamps is not None
    stamps = record.stamps[record.stamps != NO_TIME]
    first, last = record.time_text(stamps.min()), record.time_text(stamps.max())
    return f"{record.origin} runs from {first} to {last}"


def _explain_uneven(record: RawSeries, before: int, row: int, step: int, max_gap: Fraction) -> str:
    assert record.stamps is not None
    earlier, time = int(record.stamps[before]), int(record.stamps[row])
    rise = time - earlier
    start = f"{record.place(row)}: {record.time_text(time)}"
    follows = f"{start} follows {record.time_text(earlier)}"
    if rise == 0 and record.calendar:
        fault = f"{start} is repeated"
        fix = (
            'If the file holds several stations, pick one with where = { Station = "name" }. '
            "Remove a row only if it is a copy"
        )
    elif rise == 0:
        fault = f"{start} is repeated"
        fix = (
            'If the file holds several stations, pick one with where = { Station = "name" }. If '
            "another column gives the time of day, name both with time_column. Remove a row only "
            "if it is a copy"
        )
    elif rise % step:
        fault = f"{follows}, but the step is {duration_text(step)}"
        fix = "Rows must be evenly spaced"
    else:
        fault = (
            f"{follows}, so rows are missing from steps of {duration_text(step, record.calendar)}"
        )
        fix = f"Add them, {_fill_advice(record, rise - step, max_gap)}"
    if record.offsets is None and (rise - step == _HOUR or (not rise and step <= _HOUR)):
        # First, since an hour that never was must not be filled, nor a real one removed.
        zone = 'If the clocks changed, give the zone, as in timezone = "America/New_York"'
        fix = f"{zone}. Otherwise, {fix[0].lower()}{fix[1:]}"
    return f"{fault}. {fix}"


def _fill_advice(record: RawSeries, gap: int, max_gap: Fraction) -> str:
    verb = "raise the limit to" if max_gap else "interpolate with"
    length = duration_text(gap, record.calendar)
    return f'leave them out of [period], or {verb} fill_gaps = "{length}"'


def fill_grid(
    record: RawSeries, rows: np.ndarray, grid: range, max_gap: Fraction
) -> tuple[np.ndarray, int]:
    """Give each time of `grid` a value, and count those that were interpolated."""
    stamps, values = record.stamps, np.full(len(grid), np.nan)
    assert stamps is not None
    places = (stamps[rows] - grid.start) // grid.step
    values[places] = record.values[rows]
    gaps = np.flatnonzero(np.isnan(values))
    if not len(gaps):
        return values, 0
    # A gap at the window's edge is bridged from the rows beyond it.
    good = np.flatnonzero((stamps != NO_TIME) & ~np.isnan(record.values))
    good = good[np.argsort(stamps[good], kind="stable")]
    times = grid.start + gaps * grid.step
    after = np.searchsorted(stamps[good], times)
    bounded = (after > 0) & (after < len(good))
    lengths = np.zeros(len(gaps), dtype=np.int64)
    lengths[bounded] = stamps[good[after[bounded]]] - stamps[good[after[bounded] - 1]] - grid.step
    _check_unread(record, stamps, times, stamps[good], after)
    refused = np.flatnonzero(~bounded | (np.maximum(lengths, 1) > _longest_gap(record, max_gap)))
    if len(refused):
        gap = refused[0]
        row = rows[places == gaps[gap]]
        if len(row):
            fault = f"{record.place(row[0])}: {record.value_fault(row[0])}. Give the values"
        else:
            fault = f"{extent(record)}, and has no row for {record.time_text(times[gap])}. Add rows"
        if bounded[gap]:
            advice = _fill_advice(record, max(int(lengths[gap]), grid.step), max_gap)
        else:
            advice = "or leave them out of [period]. A gap at either end cannot be filled"
        raise DataError(f"{fault}, {advice}")
    values[gaps] = np.interp(times, stamps[good], record.values[good])
    return values, len(gaps)


def _check_unread(
    record: RawSeries, stamps: np.ndarray, gaps: np.ndarray, known: np.ndarray, after: np.ndarray
) -> None:
    """Refuse a gap, from one `known` time to the next, that hides a value that is in the file."""
    blank = np.flatnonzero(np.isnan(record.values) & (stamps != NO_TIME))
    between = np.searchsorted(known, stamps[blank])
    is_bridged = np.isin(between, after) & (between > 0) & (between < len(known))
    for row in record.find_unread(blank[is_bridged | np.isin(stamps[blank], gaps)])[:1]:
        raise DataError(
            f"{record.place(row)}: {record.value_fault(row)}. Correct the row, since a value that "
            "may be in the file is never treated as a gap"
        )
