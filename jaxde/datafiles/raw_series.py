"""A series as it was written, before it is fitted to the case's steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxde.datafiles.cells.date_formats import EPOCH
from jaxde.datafiles.cells.unit_names import MEAN_SECONDS, Quantity, Unit

# In place of a time that could not be read.
NO_TIME = np.iinfo(np.int64).min
SECOND = timedelta(seconds=1)

_NINES = [-(10**digits - 1) for digits in range(2, 10)]
MISSING_CODES = (
    *_NINES,
    *(float(f"{code}.{decimals}") for code in _NINES for decimals in ("9", "99", "999")),
    *(-9998, -9997, -8888, -7777, -32768, -32767, -901, -902),
)
# Far above any real quantity, and below fill values such as netCDF's 9.97e36.
LARGEST = 1e20


def is_missing(values: np.ndarray, codes: Sequence[float] | None = None) -> np.ndarray:
    unreal = ~(np.abs(values) < LARGEST)
    return unreal | np.isin(values, MISSING_CODES if codes is None else codes)


def moment(seconds: int, offset: int | None) -> datetime:
    """Seconds from 1970 as a time. With an offset from UTC they count from 1970 in UTC."""
    clock = EPOCH + timedelta(seconds=int(seconds) + int(offset or 0))
    if offset is None:
        return clock
    return clock.replace(tzinfo=timezone(timedelta(seconds=int(offset))) if offset else UTC)


def time_text(seconds: int, offset: int | None) -> str:
    return moment(seconds, offset).isoformat(" ", "seconds" if seconds % 60 else "minutes")


def step_name(number: int, calendar: str) -> str:
    """Name a month or dekad, counted from January 1970."""
    months, part = divmod(number, MEAN_SECONDS["month"] // MEAN_SECONDS[calendar])
    month = str(np.datetime64(months, "M"))
    return month if calendar == "month" else f"{month}-{part}1"


class Statement(NamedTuple):
    """A unit as a file spells it, where it does, and the words around it."""

    name: str
    unit: Unit
    place: str
    words: str = ""
    # Whether the place is a column, whose rows may each have their own unit.
    in_rows: bool = False


class Seasons(NamedTuple):
    """Each row's day of the year from 1, give or take `slack` days, and the cell that gives it."""

    days: np.ndarray
    slack: int
    cite: Callable[[int], str]
    # Whether the months may as well be those since the start.
    may_count: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class RawSeries:
    """A series as it was written, from oldest to newest. A value that is missing is NaN."""

    origin: str
    values: np.ndarray
    # Where a row is, and why it has no value or no time.
    place: Callable[[int], str]
    value_fault: Callable[[int], str]
    time_fault: Callable[[int], str] = str
    # Rows whose value is in the file but cannot be read. No interpolation may stand in for it.
    find_unread: Callable[[np.ndarray], np.ndarray] = lambda rows: rows[:0]
    # What the file says of the unit of some rows, if they are to be of some quantity.
    find_units: Callable[[Quantity, np.ndarray], list[Statement]] = lambda *_: []
    # Seconds from 1970: in UTC if there are `offsets`, and otherwise by the file's own clock.
    stamps: np.ndarray | None = None
    offsets: np.ndarray | None = None
    # "month" or "dekad" if the rows are those. Their stamps then count steps of mean length from
    # 1970, so that they are evenly spaced.
    calendar: str | None = None
    # Whether the rows only name their months, and so go in order onto fixed steps such as 30d.
    may_go_by_row: bool = False
    # Why such rows could not be dated, which matters only where they cannot go in order.
    dating_fault: str | None = None
    # Of rows that have no dates but count hours, say.
    spacing: int | None = None
    seasons: Seasons | None = None
    # The zone that a heading gives to times with no offsets, and its seconds ahead of UTC.
    heading_zone: tuple[str, int] | None = None
    remarks: tuple[str, ...] = ()

    def in_heading_zone(self) -> "RawSeries":
        is_settled = self.offsets is not None or self.calendar
        if self.heading_zone is None or self.stamps is None or is_settled:
            return self
        name, offset = self.heading_zone
        return replace(
            self,
            stamps=np.where(self.stamps == NO_TIME, NO_TIME, self.stamps - offset),
            offsets=np.full(len(self.stamps), offset),
            remarks=(*self.remarks, f"times in {name} (from the heading)"),
        )

    def offset_near(self, seconds: int, *, by_clock: bool = False) -> int | None:
        if self.stamps is None or self.offsets is None:
            return None
        timed = self.stamps != NO_TIME
        offsets = self.offsets[timed]
        stamps = self.stamps[timed] + (offsets if by_clock else 0)
        return int(offsets[np.abs(stamps - seconds).argmin()])

    def time_text(self, seconds: int) -> str:
        if self.calendar:
            return step_name(int(seconds) // MEAN_SECONDS[self.calendar], self.calendar)
        return time_text(seconds, self.offset_near(seconds))


def as_time_series(values: Any) -> pd.Series | None:
    """A pandas or xarray series with a DatetimeIndex, or None if it is not indexed by time."""
    series = values.to_series() if hasattr(values, "coords") and values.ndim == 1 else values
    if not isinstance(series, pd.Series):
        return None
    if isinstance(series.index, pd.PeriodIndex):
        return series.to_timestamp()
    if series.index.inferred_type not in ("datetime64", "datetime", "date"):
        return None
    return series.set_axis(pd.DatetimeIndex(series.index))


def read_inline(given: np.ndarray | pd.Series, codes: Sequence[float] | None) -> RawSeries:
    values, rows, stamps, offsets = np.asarray(given), np.arange(len(given)), None, None
    if isinstance(given, pd.Series):
        times = given.index.as_unit("s")
        rows = np.argsort(times.asi8, kind="stable")
        values, stamps = values[rows], times.asi8[rows]
        if times.tz is not None:
            offsets = times.tz_localize(None).asi8[rows] - stamps
    return RawSeries(
        origin="inline" if stamps is None else "the series",
        values=np.where(is_missing(values, codes), np.nan, values),
        place=lambda row: f"value {rows[row] + 1}",
        value_fault=lambda row: f"{values[row]:g} marks a missing value",
        stamps=stamps,
        offsets=offsets,
    )
