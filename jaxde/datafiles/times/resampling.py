"""A record as one value for each step of a timeline."""

from dataclasses import dataclass, replace
from datetime import timedelta
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxde._text import counted
from jaxde.datafiles import limits
from jaxde.datafiles.cells.unit_names import MEAN_SECONDS, CalendarDuration, duration_text
from jaxde.datafiles.errors import DataError
from jaxde.datafiles.raw_series import NO_TIME, RawSeries, Seasons, moment, step_name, time_text
from jaxde.datafiles.times.calendar_rows import place_on_calendar
from jaxde.datafiles.times.calendar_steps import (
    DAY,
    average_over,
    list_starts,
    step_numbers,
    step_starts,
    take_last,
)
from jaxde.datafiles.times.window import cut, extent, fill_grid


@dataclass(frozen=True)
class Timeline:
    """A case's steps, in seconds as in a RawSeries. `start` is None if it has no dates."""

    step: int
    count: int
    start: int | None = None
    offset: int | None = None
    # "month" or "dekad" if the steps follow the calendar. `step` is then their mean length.
    calendar: str | None = None

    @property
    def step_text(self) -> str:
        return duration_text(self.step, self.calendar)

    @property
    def clock(self) -> int:
        """The start by the local clock."""
        return (self.start or 0) + (self.offset or 0)

    def index(self) -> pd.Index:
        if self.start is None:
            return pd.RangeIndex(self.count)
        first, step = moment(self.start, self.offset), timedelta(seconds=self.step)
        if self.calendar:
            return list_starts(pd.Timestamp(first), self.count, self.calendar)
        return pd.date_range(first, periods=self.count, freq=step, unit="us")

    def edges(self) -> np.ndarray:
        """Where the steps meet by the local clock. A day from 08:00 belongs wholly to its date."""
        steps = np.arange(self.count + 1)
        if self.calendar:
            return step_starts(step_numbers(self.clock, self.calendar) + steps, self.calendar)
        return self.clock - (0 if self.step % DAY else self.clock % DAY) + self.step * steps

    def place(self, record: RawSeries, instantaneous: bool = False) -> RawSeries:
        """Give a record its calendar, if it has a row a month or dekad during these steps."""
        window = None if self.start is None else (self.clock, self.clock + self.count * self.step)
        return place_on_calendar(record, self.step, self.calendar, window, instantaneous)

    def when(self, step: int) -> str:
        if self.start is None:
            return f"step {step}"
        if self.calendar:
            return step_name(int(step_numbers(self.clock, self.calendar) + step), self.calendar)
        return time_text(self.start + int(step) * self.step, self.offset)


class Resampled(NamedTuple):
    values: np.ndarray
    # The record's rows that were used, their own step, and what was done to them.
    rows: np.ndarray
    step: int | CalendarDuration
    done: str


def resample(
    record: RawSeries,
    timeline: Timeline,
    fill_gaps: Fraction = Fraction(0),
    average: bool = False,
    instantaneous: bool = False,
    is_storage: bool = False,
    per: str | None = None,
) -> Resampled:
    """Resample a record, keeping its volume. `per` is for values that are per month or dekad."""
    if timeline.offset is not None:
        record = record.in_heading_zone()
    record = timeline.place(record, instantaneous)
    if record.stamps is None:
        record = _date_by_row(record, timeline, average, instantaneous)
    elif timeline.start is None:
        raise DataError(f"{record.origin} has dates and the case has none. Add [period] start")
    else:
        check_zones(record, timeline.offset)
    lay_grid = _lay_calendar_grid if record.calendar else _lay_even_grid
    grid, rows = lay_grid(record, timeline, fill_gaps, average, instantaneous)
    if len(grid) > limits.ROWS:
        raise DataError(f"{extent(record)}, which is far less than the period. Change [period]")
    values, filled = fill_grid(record, rows, grid, fill_gaps)
    done = [counted(len(rows), "row")]
    if filled:
        done.append(f"{counted(filled, 'missing value')} filled by interpolation")
    if instantaneous:
        done.append("instantaneous")
    own = CalendarDuration(grid.step) if record.calendar else grid.step
    if (grid.step, record.calendar) == (timeline.step, timeline.calendar):
        if instantaneous:
            values = values[1:] if is_storage else (values[:-1] + values[1:]) / 2
        return Resampled(values, rows, own, ", ".join([*done, *record.remarks]))
    if instantaneous and not is_storage:
        values = (values[:-1] + values[1:]) / 2
    if instantaneous and is_storage:
        edges, wanted = _list_edges(record, timeline, grid, len(values))
        values = np.interp(wanted[1:], edges, values)
    elif is_storage and grid.step > timeline.step:
        values = take_last(values, *_list_edges(record, timeline, grid, len(values) + 1))
    elif record.calendar or timeline.calendar or per:
        values = average_over(values, *_list_edges(record, timeline, grid, len(values) + 1), per)
    else:
        values = values.reshape(timeline.count, -1).mean(axis=1)
    if grid.step > timeline.step:
        done.append(f"spread from {duration_text(own)}")
    elif not (instantaneous and is_storage):
        done += [f"averaged from {duration_text(own)}", *_tell_spare(record, timeline, grid)]
    return Resampled(values, rows, own, ", ".join([*done, *record.remarks]))


def _date_by_row(
    record: RawSeries, timeline: Timeline, average: bool, instantaneous: bool
) -> RawSeries:
    """Give rows with no dates those of the case's steps, one after another."""
    step, count = timeline.step, len(record.values)
    own, calendar = record.spacing or step, None if record.spacing else timeline.calendar
    check_step(record, own, calendar, average, timeline)
    length = timeline.count * step if calendar else _length(timeline)
    needed = -(-length // own) + instantaneous
    if not needed <= count < needed + step // own:
        what = "the list" if record.origin == "inline" else record.origin
        key = "as { monthly = [...] }" if record.origin == "inline" else "with monthly = true"
        raise DataError(
            f"{what} has {count:,} values and no "
            f"dates, but the case's {timeline.count:,} steps need {needed:,}. Give that many"
            + f", or repeat these twelve each year {key}"
            * (count == 12)
        )
    start = int(step_numbers(timeline.clock, calendar)) * own if calendar else timeline.start or 0
    stamps = start + own * np.arange(count)
    if record.seasons and timeline.start is not None:
        clocks = timeline.edges() if calendar else stamps + (timeline.offset or 0)
        _check_seasons(record.seasons, clocks[:needed], timeline.offset, calendar)
    return replace(record, stamps=stamps, calendar=calendar, spacing=own)


def _length(timeline: Timeline) -> int:
    return int(np.ptp(timeline.edges())) if timeline.calendar else timeline.count * timeline.step


def _lay_even_grid(
    record: RawSeries, timeline: Timeline, fill_gaps: Fraction, average: bool, instantaneous: bool
) -> tuple[range, np.ndarray]:
    """Lay out the times at which rows are needed, and find the rows that there are."""
    start = timeline.start or 0
    stop = start + _length(timeline)
    rows, stamps, found = cut(record, start, stop - (not instantaneous), fill_gaps)
    own = found or record.spacing or timeline.step
    check_step(record, own, None, average, timeline)
    if timeline.calendar and DAY % own:
        # Weeks straddle the months, and count in each for their days there.
        start, stop = start - (start - int(stamps[0])) % own, stop + (int(stamps[0]) - stop) % own
        rows = cut(record, start, stop - (not instantaneous), fill_gaps).rows
    elif (stamps[0] - start) % own:
        raise DataError(
            f"{record.place(rows[0])}: {record.time_text(stamps[0])} lies between the case's "
            f"steps, which start at {time_text(start, timeline.offset)}. Change start under "
            "[period]"
        )
    return range(start, stop + instantaneous, own), rows


def _lay_calendar_grid(
    record: RawSeries, timeline: Timeline, fill_gaps: Fraction, average: bool, instantaneous: bool
) -> tuple[range, np.ndarray]:
    assert record.calendar is not None
    own, edges = MEAN_SECONDS[record.calendar], timeline.edges()
    check_step(record, own, record.calendar, average, timeline)
    first, last = map(int, step_numbers([edges[0], edges[-1] - 1], record.calendar))
    grid = range(first * own, (last + 1 + instantaneous) * own, own)
    return grid, cut(record, grid[0], grid[-1], fill_gaps).rows


def _list_edges(
    record: RawSeries, timeline: Timeline, grid: range, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """List the first edges of the grid's rows, and those of the case's steps on the same clock."""
    wanted, rows = timeline.edges(), np.arange(count)
    if record.calendar:
        return step_starts(grid.start // grid.step + rows, record.calendar), wanted
    return wanted[0] + grid.start - (timeline.start or 0) + grid.step * rows, wanted


def _tell_spare(record: RawSeries, timeline: Timeline, grid: range) -> list[str]:
    assert record.stamps is not None
    stamps = record.stamps[record.stamps != NO_TIME]
    spare = {"end": int((stamps > grid[-1]).sum())}
    if timeline.calendar:
        spare = {"start": int((stamps < grid[0]).sum())} | spare
    return [
        f"{count} more at the {side} left out as less than a step"
        for side, count in spare.items()
        if 0 < count < timeline.step / grid.step
    ]


def _check_seasons(
    seasons: Seasons, clocks: np.ndarray, offset: int | None, calendar: str | None
) -> None:
    """Refuse undated rows that, taken in order, would put January's value in October."""
    if seasons.may_count and not calendar:
        return
    times = pd.DatetimeIndex(clocks.astype("datetime64[s]"))
    apart = (np.floor(seasons.days[: len(clocks)]) - times.day_of_year.to_numpy()) % 365
    if calendar:
        # The day must lie in its step, and a month is named by its middle.
        late = 31 if calendar == "month" else 16 if seasons.slack > 1 else 11
        is_astray = (apart >= late - 1) & (apart < 365 - (8 if late == 16 else 1))
    else:
        # Years of 365 days, or of twelve equal months, drift against the calendar.
        drift = (clocks - clocks[0]) / (365 * DAY) * (0.25 if seasons.slack == 1 else 6)
        is_astray = np.minimum(apart, 365 - apart) > seasons.slack + np.ceil(drift)
    for row in np.flatnonzero(is_astray)[:1]:
        fix = "write the values as a yearly curve"
        if seasons.slack > 1:
            fix = "add monthly = true if they repeat each year"
        raise DataError(
            f"{seasons.cite(row)} is another time of year than "
            f"{time_text(clocks[row] - (offset or 0), offset)}, where the row would fall, since "
            f"rows with no dates are taken in order. Give the rows full dates, or {fix}"
            + ", or time_column = [] if that column only counts them"
            * seasons.may_count
        )


def check_step(
    record: RawSeries, own: int, calendar: str | None, average: bool, timeline: Timeline
) -> None:
    step = timeline.step
    is_same, is_spread = (own, calendar) == (step, timeline.calendar), calendar and own > step
    if timeline.calendar and not calendar:
        # Rows of 10 or 30 days stand in for dekads or months, and their dates drift.
        can_average = own < 0.9 * step
    else:
        can_average = bool(calendar) or step % own == 0
    if is_same or is_spread or (average and can_average):
        return
    if can_average:
        fix = "Add average = true to take the mean over each step"
    else:
        fix = f'Set step = "{duration_text(own)}" or a multiple of it under [period]'
    if timeline.calendar and own == DAY and len(record.values) <= 12:
        fix = "If a date such as 01/02/2021 is a month, add day_first = true or day_first = false"
    raise DataError(
        f"{record.origin} has a step of {duration_text(own, calendar)}, "
        f"but the case has {timeline.step_text}. {fix}"
    )


def check_zones(record: RawSeries, offset: int | None) -> None:
    if record.calendar:
        # January is January by any clock.
        return
    if record.offsets is None and offset is not None:
        raise DataError(
            f"the times in {record.origin} have no zone, but the case's have. "
            'Give theirs, as in timezone = "Asia/Kolkata" or timezone = "+05:30"'
        )
    if record.offsets is not None and offset is None:
        raise DataError(
            f"the times in {record.origin} have a zone, but the case's have none. Give the other "
            'files theirs, as in timezone = "+05:30", or give the period\'s start an offset'
        )
