"""The time of each row of a table, and the rows' order from oldest to newest."""

import re
from array import array
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import islice
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from jaxde.datafiles.cells.date_formats import (
    STAMP,
    month_name,
    months_in,
    parse_clock,
    parse_date,
    parse_zone,
)
from jaxde.datafiles.cells.kinds import Kind, kind_of
from jaxde.datafiles.cells.numerals import parse_numbers
from jaxde.datafiles.errors import DataError, quote
from jaxde.datafiles.raw_series import NO_TIME
from jaxde.datafiles.tables.table import Table
from jaxde.datafiles.times.calendar_rows import find_calendar
from jaxde.datafiles.times.time_columns import Clock, count_unit, ordinals

_SERIAL_ZERO = datetime(1899, 12, 30)


class Times(NamedTuple):
    """A table's `rows`, oldest first, and their times in that order, as in a RawSeries."""

    rows: np.ndarray
    stamps: np.ndarray | None = None
    offsets: np.ndarray | None = None
    spacing: int | None = None
    calendar: str | None = None
    remarks: tuple[str, ...] = ()


def read_times(table: Table, clock: Clock, day_first: bool | None, timezone: str | None) -> Times:
    if clock.form == "none":
        return Times(np.arange(len(table.lines)))
    if clock.form == "count":
        return _read_counts(table, clock.columns[0])
    stamps, offsets, has_undated = parse_stamps(table, clock, day_first, timezone)
    rows = table.filled_rows(table.everything) if has_undated else np.arange(len(stamps))
    rises = np.diff(stamps[stamps != NO_TIME])
    # Which of a repeated hour is the earlier shows only in the order of the rows.
    rows = rows[::-1] if (rises < 0).sum() > (rises > 0).sum() else rows
    stamps, known = apply_zone(stamps[rows], offsets[rows], timezone)
    # A row with no time stays behind the one that it follows in the file.
    timed = np.maximum.accumulate(np.where(stamps != NO_TIME, np.arange(len(rows)), 0))
    order = np.argsort(stamps[timed], kind="stable")
    return Times(rows[order], stamps[order], None if known is None else known[order])


def parse_stamps(
    table: Table, clock: Clock, day_first: bool | None, timezone: str | None
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Parse each row's time by its own clock, and its offset, and tell whether any has no date."""
    (dates, date_codes), (tails, tail_codes) = _split_stamps(_stamp_texts(table, clock))
    clocks = [parse_clock(tail.strip()) for tail in tails]
    seconds = _spread([found and found[0] for found in clocks], tail_codes)
    zones = [found[1] if found else "" for found in clocks]
    if timezone:
        # It overrules abbreviations, which are not unique.
        zones = ["" if zone.isalpha() and zone not in ("z", "utc") else zone for zone in zones]
    offsets = _spread([parse_zone(zone) for zone in zones], tail_codes)
    readings, months = [], months_in(dates)
    for way in (True, False) if day_first is None else (day_first,):
        found = [parse_date(date, way, months) if date else None for date in dates]
        days = _spread(found, date_codes)
        readings.append(np.where((days == NO_TIME) | (seconds == NO_TIME), NO_TIME, days + seconds))
    stamps = _choose_reading(readings, offsets, table, clock.columns[0])
    if (stamps == NO_TIME).all():
        raise DataError(time_fault(table, clock, 0))
    _check_years(dates, table, clock.columns[0])
    return stamps, offsets, "" in dates


def time_fault(table: Table, clock: Clock, row: int) -> str:
    columns = (*clock.columns, *clock.suffixes)
    text = " ".join(table.cells(column)[row] for column in columns).strip()
    place = table.place(row, clock.columns[0])
    if not text:
        return f"{place}: the row has no time. Give it one, or remove it if it is no step"
    if clock.form == "months":
        return (
            f"{place}: {quote(text)} is not a time in the form of the other rows. Write it as "
            "they are, or remove the row if it is no step"
        )
    if re.fullmatch(r"\d{4}[-/]\d\d?|(?:\d\d?|[^\W\d]{3,12}\.?)(?:[-/ ]| de )\d{4}", text):
        return f"{place}: {quote(text)} names no day. Write the dates as 2020-08-29"
    named = re.match(r"\d\d?\W*[^\W\d]{3,}\W*\d{2,4}", text)
    if named and not months_in([named[0]]):
        return (
            f"{place}: in {quote(text)}, jaxde cannot tell which month "
            f"{quote(month_name(named[0]))} is. Write dates in numbers, as in 2020-08-29 06:00"
        )
    if not any(map(STAMP.fullmatch, islice(_stamp_texts(table, clock), 500))):
        return (
            f"{place}: {quote(text)} is not a date in a form that jaxde reads. Write the dates as "
            "2020-08-29 06:00"
        )
    return (
        f"{place}: {quote(text)} is not a time that exists, in the form and zone of the other "
        "rows. Write it as they are, or as 2020-08-29 06:00"
    )


def _split_stamps(texts: Iterable[str]) -> tuple[tuple[dict[str, int], array], ...]:
    """Split stamps into the distinct dates and what follows them, with codes for every row.

    A long record repeats few dates and fewer times of day, so each is parsed only once.
    """
    dates: dict[str, int] = {}
    tails: dict[str, int] = {}
    date_codes, tail_codes = array("i"), array("i")
    front, split, length, date_code = "", 0, -1, 0
    for text in texts:
        on_same_day = len(text) == length and text.startswith(front)
        if not on_same_day or (tail_code := tails.get(text[split:])) is None:
            match = STAMP.fullmatch(text)
            date, tail = match.groups() if match else ("", "")
            date_code = dates.setdefault(date, len(dates))
            tail_code = tails.setdefault(tail, len(tails))
            length, split = len(text), len(text) - len(tail)
            front = text[:split]
        date_codes.append(date_code)
        tail_codes.append(tail_code)
    return (dates, date_codes), (tails, tail_codes)


def _spread(values: list[int | None], codes: array) -> np.ndarray:
    known = np.array([NO_TIME if value is None else value for value in values], dtype=np.int64)
    return known[np.asarray(codes)]


def _choose_reading(
    readings: list[np.ndarray], offsets: np.ndarray, table: Table, column: int
) -> np.ndarray:
    """Choose day first or month first: whichever has more real dates, or alone has even steps."""
    first, second = readings[0], readings[-1]
    differing = np.flatnonzero(first != second)
    if not len(differing):
        return first
    unreal = [int((stamps == NO_TIME).sum()) for stamps in readings]
    shifts = np.where(offsets == NO_TIME, 0, offsets)
    rises = (np.diff(np.sort((one - shifts)[one != NO_TIME])) for one in readings)
    even = [len(np.unique(one)) == 1 for one in rises]
    if unreal[0] != unreal[1]:
        return readings[unreal[1] < unreal[0]]
    if even[0] != even[1]:
        return readings[even[1]]
    monthly = [find_calendar(one[one != NO_TIME]) is not None for one in readings]
    if monthly[0] != monthly[1]:
        return readings[monthly[1]]
    raise DataError(
        f"{table.cite(differing[0], column)} could have its day or its month first, and the "
        "column does not show which. Add day_first = true or day_first = false"
    )


def _check_years(dates: Collection[str], table: Table, column: int) -> None:
    """Refuse two-digit years in front, which would put 20-08-29 and 20-08-30 an even year apart."""
    short = [date for date in dates if re.fullmatch(r"\d\d[-/.]\d\d?[-/.]\d\d", date)]
    if len(short) > 1 and len({date[:-2] for date in short}) == 1:
        raise DataError(
            f"{table.place(0, column)}: {quote(short[0])} and {quote(short[1])} seem to have the "
            "year first, in two digits. Write years in full, as in 2020-08-29"
        )


def apply_zone(
    stamps: np.ndarray, offsets: np.ndarray, timezone: str | None
) -> tuple[np.ndarray, np.ndarray | None]:
    timed = stamps != NO_TIME
    bare = timed & (offsets == NO_TIME)
    if timezone is not None:
        offsets[bare] = _offsets_in(timezone, stamps[bare])
    elif 2 * bare.sum() > timed.sum():
        return np.where(bare, stamps, NO_TIME), None
    timed &= offsets != NO_TIME
    if not timed.any():
        raise DataError(f"timezone: the clocks of {timezone} skip the file's times. Check the zone")
    if not (np.diff(stamps[timed]) % 86_400).any() and np.ptp(stamps[timed]):
        # Daily rows keep to standard time, so that a day of 23 or 25 hours is still one step.
        summer = offsets == offsets[timed].min() + 3600
        offsets[summer] -= 3600
    offsets[~timed] = 0
    return np.where(timed, stamps - offsets, NO_TIME), offsets


def _offsets_in(timezone: str, stamps: np.ndarray) -> np.ndarray | int:
    fixed = parse_zone(timezone)
    if fixed is not None:
        return fixed
    try:
        zone = ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        raise DataError(
            f'timezone: {quote(timezone)} is not known. Give one such as "Asia/Kolkata" or "+05:30"'
        ) from None
    clocks = pd.DatetimeIndex(stamps.astype("datetime64[s]"))
    one, other = (
        clocks.tz_localize(zone, np.full(len(clocks), summer), "NaT").asi8
        for summer in (True, False)
    )
    # When the clocks go back, a time's second use is the later, if the rows around are in order.
    utc = np.where(clocks.duplicated(), np.maximum(one, other), np.minimum(one, other))
    astray = np.pad(np.diff(np.argsort(np.argsort(utc, kind="stable"))) != 1, 1)
    utc = np.where(astray[1:] | astray[:-1], np.minimum(one, other), utc)
    return np.where(utc == NO_TIME, NO_TIME, stamps - utc)


def _read_counts(table: Table, column: int) -> Times:
    """Read a count of hours or rows, which must rise evenly. Blank rows are left out."""
    if table.kind(column) is Kind.CLOCK:
        counts = np.array([_clock_seconds(cell) for cell in table.cells(column)])
        unit: int | None = 1
    else:
        counts = parse_numbers(table.columns[column].replace(",", "."), ".")
        unit = count_unit(table, column)
    rows = table.filled_rows(table.everything)
    for row in rows[~(np.abs(counts[rows]) < 1e15)][:1]:
        raise DataError(
            f"{table.cite(row, column)} is not a time or a "
            "step's number. Correct it, or remove the row if it is no step"
        )
    if unit is None and len(rows) and counts[rows].min() > 1e5 and column not in ordinals(table):
        raise DataError(
            f"{table.cite(rows[0], column)} is a time in a "
            "form that is not known. Write it as 2020-08-29 06:00"
        )
    rises = np.diff(counts[rows])
    if (rises < 0).sum() > (rises > 0).sum():
        rows, rises = rows[::-1], -rises[::-1]
    if table.kind(column) is Kind.CLOCK:
        rises %= 86_400
    if not len(rises):
        return Times(rows)
    usual = float(np.median(rises[rises > 0])) if (rises > 0).any() else 1.0
    # Ten minutes, in hours to two decimals, rise by 0.16 or 0.17.
    for at in np.flatnonzero(np.abs(rises - usual) > 0.15 * usual)[:1]:
        before, after = (quote(table.cells(column)[row]) for row in rows[at : at + 2])
        raise DataError(
            f"{table.place(rows[at + 1], column)}: {after} follows {before}, but rows must be "
            "evenly spaced, each time once. Correct them, give them full dates, or pick one "
            'series with where = { Run = "name" }'
        )
    if unit is None:
        return Times(rows)
    spacing = float(rises.mean()) * unit
    # Hours and days are written with too few decimals to give the second.
    grain = 60 if unit > 60 and spacing > 45 else 1
    return Times(rows, spacing=grain * round(spacing / grain) or None)


def _clock_seconds(cell: str) -> float:
    """The seconds in a time of day, or in hours and minutes elapsed."""
    hours, colon, rest = cell.partition(":")
    days = int(hours) // 24 if colon and hours.isdecimal() and len(hours) < 9 else 0
    clock = parse_clock(f"{int(hours) % 24}:{rest}" if days else cell) if cell else None
    return 86_400 * days + clock[0] if clock else np.nan


def _stamp_texts(table: Table, clock: Clock) -> Iterable[str]:
    """Each row's date, time and zone as one text."""
    if clock.form == "parts":
        return map(_join_parts, *map(table.cells, clock.columns))
    texts: Iterable[str] = table.cells(clock.columns[0])
    if clock.form == "serial":
        texts = map(_convert_serial, texts)
    if len(clock.columns) == 2:
        texts = _append_times(texts, table, clock.columns[1])
    for column in clock.suffixes:
        texts = map("{} {}".format, texts, table.cells(column))
    return texts


def _join_parts(*cells: str) -> str:
    if len(cells) > 2:
        return f"{'-'.join(cells[:3])} {':'.join(cell.zfill(2) for cell in cells[3:])}"
    with suppress(ValueError):
        day = datetime.strptime(" ".join(cells), "%Y %j")
        return str(day) if str(day.year) == cells[0] else ""
    return ""


def _convert_serial(cell: str) -> str:
    try:
        # Four decimals of a day are right only to nine seconds.
        return str(_SERIAL_ZERO + timedelta(minutes=round(float(cell.replace(",", ".")) * 1440)))
    except (ValueError, OverflowError):
        return cell


def _append_times(dates: Iterable[str], table: Table, column: int) -> Iterator[str]:
    cells = set(table.cells(column))
    # 100 is one o'clock where a spreadsheet has taken the zeros off 0100.
    has_minutes = any(cell.isdigit() and len(cell) > 2 for cell in cells)
    clocks = {cell: _as_clock(cell, has_minutes) for cell in cells}
    last = ""
    for date, cell in zip(dates, table.cells(column), strict=True):
        # Reports often give the date only on each day's first row.
        if date:
            stamp = STAMP.fullmatch(date)
            last = stamp[1] if stamp and parse_clock(stamp[2]) == (0, "") else date
        yield f"{last} {clocks[cell]}" if cell else f"{date} (no time)"


def _as_clock(cell: str, has_minutes: bool) -> str:
    if cell.isdigit():
        return cell.zfill(4) if has_minutes else cell
    if kind_of(cell) is Kind.NUMBER and not re.fullmatch(r"\d\d?\.\d\d", cell):
        fraction = parse_numbers(cell.replace(",", "."), ".")[0]
        if 0 <= fraction <= 1:
            return "{}:{:02}".format(*divmod(round(fraction * 1440), 60))
    return cell
