"""Values that repeat each year, from a table of its months or of some of its days."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from jaxde.datafiles.cells.date_formats import month_name
from jaxde.datafiles.cells.kinds import Kind
from jaxde.datafiles.cells.months import ENGLISH
from jaxde.datafiles.errors import DataError
from jaxde.datafiles.raw_series import NO_TIME, RawSeries, moment
from jaxde.datafiles.series import read_month_columns, read_values
from jaxde.datafiles.tables.columns import columns_named_like, find_column
from jaxde.datafiles.tables.table import Table
from jaxde.datafiles.times.month_columns import DAY, MONTH, list_rows, read_labels, read_month_cells
from jaxde.datafiles.times.row_times import Times, read_times
from jaxde.datafiles.times.time_columns import DAY_OF_YEAR, Clock
from jaxde.datafiles.times.year_rows import find_month_headings, stack_months

_PAIR = re.compile(r"-{0,2}(\d\d?)[-/.](\d\d?)\.?")
_Day = tuple[int, int]


def read_monthly(
    table: Table,
    column: str | int | None,
    time_column: Sequence[str | int] | None,
    day_first: bool | None,
    decimal: str | None,
    missing: Sequence[float] | None,
) -> RawSeries:
    """Read a value for each month, and put January's first."""
    if column is None and (headings := find_month_headings(table, by_number=True)):
        if (count := len(filled := table.filled_rows(headings))) != 1:
            raise DataError(
                f"{table.name} has {count} rows of twelve months. Pick one with where, or remove "
                "monthly if the rows are the years of a record"
            )
        times = Times(12 * filled[0] + np.argsort(list(headings.values())))
        stacked = stack_months(table, headings)
        how = Clock("none"), times, decimal, missing
        return _check_values(read_month_columns(table, stacked, headings, *how))
    if time_column is None:
        columns = columns_named_like(table, MONTH) + [
            at for at in table.everything if _names_months(table, at)
        ]
    else:
        columns = [find_column(table, one) for one in time_column[-1:]]
    rows = list_rows(table, columns[:1] or [0])
    if len(rows) != 12:
        raise DataError(
            f"{table.name} has {len(rows):,} rows, and monthly = true needs one for each of the "
            "twelve months. Pick them with where, or remove monthly if the file is a record"
        )
    remarks: tuple[str, ...] = ("taken as January to December",)
    if columns:
        months, remarks = _read_months(table, columns[0], day_first)[rows], ()
        for row in rows[months == 0][:1]:
            raise DataError(f"{table.cite(row, columns[0])} is no month. Give its name or number")
        for month in (month for month, count in Counter(months).items() if count > 1):
            raise DataError(
                f"{table.cite(rows[months == month][1], columns[0])} is {ENGLISH[month - 1]} "
                "again. Give each month once"
            )
        rows = rows[np.argsort(months)]
    clock, times = Clock("count", tuple(columns[:1])), Times(rows)
    record = _check_values(read_values(table, column, clock, times, decimal, missing))
    return replace(record, remarks=record.remarks + remarks)


def _names_months(table: Table, column: int) -> bool:
    cells = table.sample(column)
    if table.kind(column) is Kind.NUMBER:
        is_first = column == 0 and len(table.columns) > 1
        return is_first and sorted(read_month_cells(cells)) == [*range(1, 13)]
    if table.kind(column) is Kind.TEXT:
        return len(set(_read_months(table, column, None))) > 6
    return table.kind(column) is Kind.DATE


def _read_months(table: Table, column: int, day_first: bool | None) -> np.ndarray:
    cells = table.cells(column)
    if table.kind(column) is Kind.DATE:
        months = [month for month, _ in _read_dates(table, column, day_first)]
        if day_first is None and len(set(months)) == 1:
            # As 01/02/2001 is in February, where the rows are known to be months.
            return max((_read_months(table, column, way) for way in (True, False)), key=np.ptp)
        return np.array(months)
    named = read_month_cells([month_name(cell) or cell for cell in cells])
    return np.where(named, named, read_labels(cells)[1])


def _read_dates(table: Table, column: int, day_first: bool | None) -> list[_Day]:
    times, days = read_times(table, Clock("dates", (column,)), day_first, None), {}
    assert times.stamps is not None
    for at, (row, stamp) in enumerate(zip(times.rows, times.stamps, strict=True)):
        if stamp != NO_TIME:
            when = moment(stamp, None if times.offsets is None else times.offsets[at])
            days[row] = when.month, when.day
    return [days.get(row, (0, 0)) for row in range(len(table.lines))]


def _check_values(record: RawSeries) -> RawSeries:
    for row in np.flatnonzero(np.isnan(record.values))[:1]:
        raise DataError(f"{record.place(row)}: {record.value_fault(row)}. Give the value")
    return replace(record, remarks=tuple(one for one in record.remarks if one != "sorted by time"))


def read_yearly(
    table: Table,
    column: str | int | None,
    time_column: Sequence[str | int] | None,
    day_first: bool | None,
    decimal: str | None,
    missing: Sequence[float] | None,
) -> tuple[RawSeries, list[_Day]]:
    """Read the values of some days of the year, and the month and day of each."""
    columns = [find_column(table, one) for one in time_column or ()] or _find_day_columns(table)
    rows, every = list_rows(table, columns), _read_days(table, columns, day_first)
    days = [every[row] for row in rows]
    seen: set[_Day] = set()
    for row, day in zip(rows, days, strict=True):
        if not _exists(day):
            raise DataError(
                f"{table.cite(row, columns[-1])} is no day of the year. Write one such as 10-01 "
                "or 1 Oct, or use monthly = true in place of yearly for a value a month"
            )
        if day in seen:
            raise DataError(
                f"{table.cite(row, columns[-1])} is {day[1]} {ENGLISH[day[0] - 1]} again. Give "
                "each day once, or remove yearly if the file is a record"
            )
        seen.add(day)
    clock = Clock("count", tuple(columns))
    return _check_values(read_values(table, column, clock, Times(rows), decimal, missing)), days


def _find_day_columns(table: Table) -> list[int]:
    months, days = (columns_named_like(table, name)[:1] for name in (MONTH, DAY))
    labelled = [
        at
        for at in table.everything
        if table.kind(at) in (Kind.DATE, Kind.TEXT) and re.match(r".*\d", table.columns[at])
    ]
    found = (months and days and months + days) or columns_named_like(table, DAY_OF_YEAR)[:1]
    if not (found := found or labelled[:1]):
        raise DataError(
            f"{table.name}: no column is known to give the days of the year. Name it with "
            "time_column if it counts them from 1 January, or use monthly = true in place of "
            "yearly for a value a month"
        )
    return found


def _read_days(table: Table, columns: Sequence[int], day_first: bool | None) -> list[_Day]:
    at, cells = columns[-1], table.cells(columns[-1])
    if table.kind(at) is Kind.DATE:
        return _read_dates(table, at, day_first)
    numbers = [int(found[0]) if (found := re.search(r"\d{1,9}", cell)) else 0 for cell in cells]
    if len(columns) > 1:
        return list(zip(read_month_cells(table.cells(columns[-2])).tolist(), numbers, strict=True))
    if any(pairs := [_PAIR.fullmatch(cell) for cell in cells]):
        return _read_pairs(table, at, pairs, day_first)
    if table.kind(at) is Kind.NUMBER:
        eve = date(2000 if 366 in numbers else 2001, 1, 1) - timedelta(days=1)
        dates = [eve + timedelta(days=number) if 1 <= number <= 366 else None for number in numbers]
        return [(one.month, one.day) if one else (0, 0) for one in dates]
    months = read_month_cells([month_name(cell) for cell in cells])
    return list(zip(months.tolist(), numbers, strict=True))


def _read_pairs(
    table: Table, column: int, pairs: Sequence[re.Match[str] | None], day_first: bool | None
) -> list[_Day]:
    month_first = [(int(pair[1]), int(pair[2])) if pair else (0, 0) for pair in pairs]
    readings = month_first, [(month, day) for day, month in month_first]
    if day_first is None:
        real = [sum(map(_exists, reading)) for reading in readings]
        if real[0] == real[1] and readings[0] != readings[1]:
            row = next(row for row, (one, other) in enumerate(month_first) if one != other)
            raise DataError(
                f"{table.cite(row, column)} could have its day or its month first, and the column "
                "does not show which. Add day_first = true or day_first = false"
            )
        day_first = real[1] > real[0]
    return readings[day_first]


def _exists(day: _Day) -> bool:
    with suppress(ValueError):
        return bool(date(2000, *day))
    return False
