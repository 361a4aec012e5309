"""A record as one value for each step of a timeline."""

from dataclasses import dataclass
from datetime import timedelta
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxde._text import counted
from jaxde.datafiles import limits
from jaxde.datafiles.cells.unit_names import duration_text
from jaxde.datafiles.errors import DataError
from jaxde.datafiles.raw_series import NO_TIME, RawSeries, Seasons, moment, time_text
from jaxde.datafiles.times.calendar_steps import list_starts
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

    def index(self) -> pd.Index:
        if self.start is None:
            return pd.RangeIndex(self.count)
        first, step = moment(self.start, self.offset), timedelta(seconds=self.step)
        if self.calendar:
            return list_starts(pd.Timestamp(first), self.count, self.calendar)
        return pd.date_range(first, periods=self.count, freq=step, unit="us")

    def when(self, step: int) -> str:
        if self.start is None:
            return f"step {step}"
        return time_text(self.start + int(step) * self.step, self.offset)


class Resampled(NamedTuple):
    values: np.ndarray
    # The record's rows that were used, their own step, and what was done to them.
    rows: np.ndarray
    step: int
    done: str


def resample(
    record: RawSeries,
    timeline: Timeline,
    fill_gaps: Fraction = Fraction(0),
    average: bool = False,
    instantaneous: bool = False,
    is_storage: bool = False,
) -> Resampled:
    step, start = timeline.step, timeline.start or 0
    stop = start + timeline.count * step
    if timeline.offset is not None:
        record = record.in_heading_zone()
    if record.stamps is None:
        own = _check_step(record, record.spacing or step, average, step)
        needed, count = timeline.count * (step // own) + instantaneous, len(record.values)
        if not needed <= count < needed + step // own:
            what = "the list" if record.origin == "inline" else record.origin
            raise DataError(
                f"{what} has {count:,} values and no "
                f"dates, but the case's {timeline.count:,} steps need {needed:,}. Give that many"
            )
        stamps, rows = start + own * np.arange(count), np.arange(needed)
        if record.seasons and timeline.start is not None:
            _check_seasons(record.seasons, stamps[rows], timeline.offset)
    else:
        if timeline.start is None:
            raise DataError(f"{record.origin} has dates and the case has none. Add [period] start")
        check_zones(record, timeline.offset)
        rows, _, found = cut(record, start, stop - (not instantaneous), fill_gaps)
        stamps, own = record.stamps, _check_step(record, found or step, average, step)
        if (stamps[rows[0]] - start) % own:
            raise DataError(
                f"{record.place(rows[0])}: {record.time_text(stamps[rows[0]])} lies between the "
                f"case's steps, which start at {timeline.when(0)}. Change start under [period]"
            )
    grid = range(start, stop + instantaneous, own)
    if len(grid) > limits.ROWS:
        raise DataError(f"{extent(record)}, which is far less than the period. Change [period]")
    values, filled = fill_grid(record, stamps, rows, grid, fill_gaps)
    done = [counted(len(rows), "row")]
    if filled:
        done.append(f"{counted(filled, 'missing value')} filled by interpolation")
    if instantaneous:
        done.append("instantaneous")
    if instantaneous and is_storage:
        values = values[step // own :: step // own]
    else:
        if instantaneous:
            values = (values[:-1] + values[1:]) / 2
        if own != step:
            values = values.reshape(timeline.count, -1).mean(axis=1)
            done.append(f"averaged from {duration_text(own)}")
            spare = int(((stamps != NO_TIME) & (stamps > grid[-1])).sum())
            if 0 < spare < step // own:
                done.append(f"{spare} more at the end left out as less than a step")
    return Resampled(values, rows, own, ", ".join([*done, *record.remarks]))


def _check_seasons(seasons: Seasons, stamps: np.ndarray, offset: int | None) -> None:
    """Refuse undated rows that, taken in order, would put January's value in October."""
    times = pd.DatetimeIndex((stamps + (offset or 0)).astype("datetime64[s]"))
    apart = (np.floor(seasons.days[: len(stamps)]) - times.day_of_year.to_numpy()) % 365
    # Years of 365 days, or of twelve equal months, drift against the calendar.
    drift = (stamps - stamps[0]) / (365 * 86_400) * (0.25 if seasons.slack == 1 else 6)
    for row in np.flatnonzero(np.minimum(apart, 365 - apart) > seasons.slack + np.ceil(drift))[:1]:
        raise DataError(
            f"{seasons.cite(row)} is another time of year than "
            f"{time_text(stamps[row], offset)}, where the row would fall, since rows with no dates "
            "are taken in order. Give the rows full dates, or write the values as a yearly curve"
        )


def _check_step(record: RawSeries, own: int, average: bool, step: int) -> int:
    if own == step or (average and step % own == 0):
        return own
    if step % own == 0:
        fix = "Add average = true to take the mean over each step"
    else:
        fix = f'Set step = "{duration_text(own)}" or a multiple of it under [period]'
    raise DataError(
        f"{record.origin} has a step of {duration_text(own)}, "
        f"but the case has {duration_text(step)}. {fix}"
    )


def check_zones(record: RawSeries, offset: int | None) -> None:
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
