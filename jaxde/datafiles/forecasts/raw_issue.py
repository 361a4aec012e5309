"""One forecast as it was written, whatever its layout."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from jaxde.datafiles.cells.date_formats import EPOCH
from jaxde.datafiles.errors import DataError
from jaxde.datafiles.raw_series import NO_TIME, SECOND, RawSeries, Statement, time_text
from jaxde.datafiles.times.row_times import apply_zone


class Settings(NamedTuple):
    """What the case says of how to read a forecast."""

    column: str | int | None = None
    where: dict[str, str] | None = None
    time_column: Sequence[str | int] | None = None
    day_first: bool | None = None
    timezone: str | None = None
    decimal: str | None = None
    missing: Sequence[float] | None = None
    instantaneous: bool | None = None
    issued: date | None = None


class IssueTime(NamedTuple):
    """Seconds and an offset as in a RawSeries, or if it is not dated the number of a step."""

    seconds: int
    offset: int | None = None
    is_dated: bool = True

    def by_clock_of(self, other: "IssueTime") -> "IssueTime":
        """This time, in the zone of another if it has none of its own."""
        if self.offset is None and other.offset is not None:
            return IssueTime(self.seconds - other.offset, other.offset)
        if self.offset is not None and other.offset is None:
            raise DataError(
                f"the issue of {self} has a zone, but the times of its values have none. Give "
                'theirs, as in timezone = "UTC"'
            )
        return self

    def __str__(self) -> str:
        return time_text(self.seconds, self.offset) if self.is_dated else f"step {self.seconds}"


@dataclass(frozen=True, kw_only=True, eq=False)
class RawIssue:
    """`values` has a row for each member, and `record_of` gives that row its times and places."""

    origin: str
    time: IssueTime
    # None if the layout tells them apart only by place.
    members: tuple[str, ...] | None
    values: np.ndarray
    record_of: Callable[[int], RawSeries]
    stated: Sequence[Statement] = ()
    # Whether the stamps count the case's steps from the issue's first.
    is_by_steps: bool = False
    instantaneous: bool = False
    # Whether a mean is stamped with the end of its step.
    is_stamped_at_end: bool = False
    remarks: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return self.members or tuple(str(place + 1) for place in range(len(self.values)))


def read_moment(given: date, timezone: str | None) -> IssueTime:
    """Read a date or time, which is in `timezone` unless it has an offset."""
    when = given if isinstance(given, datetime) else datetime.combine(given, time.min)
    if not 1 < when.year < 9999:
        raise DataError(f"the issue of {when} must lie between the years 1 and 9999")
    clock = (datetime.combine(when.date(), when.time()) - EPOCH) // SECOND
    offset = when.utcoffset()
    return place_in_zone(clock, NO_TIME if offset is None else offset // SECOND, timezone)


def place_in_zone(clock: int, offset: int, timezone: str | None) -> IssueTime:
    stamps, offsets = apply_zone(np.array([clock]), np.array([offset]), timezone)
    return IssueTime(int(stamps[0]), None if offsets is None else int(offsets[0]))


def find_named_time(name: str) -> datetime | None:
    """Find the time that a file's name starts with, as in 1996122812_NBBC1.csv."""
    if found := re.match(r"([12]\d{9})(\d\d)?(?:00)?(?!\d)", PurePath(name).name):
        digits = found[1] + (found[2] or "00")
        with suppress(ValueError):
            return datetime.fromisoformat(f"{digits[:8]}T{digits[8:]}")
    return None


def check_steps(leads: np.ndarray, place: Callable[[int], str]) -> None:
    """Check that numbers which count a case's steps leave none out."""
    for row in np.flatnonzero(np.diff(leads) != 1)[:1] + 1:
        raise DataError(
            f"{place(row)} is {leads[row] - leads[row - 1]:g} after the one before, but plain "
            "numbers count the case's steps. Give each step once, or give times"
        )
