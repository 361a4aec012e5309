"""Series from the columns of a table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxde._text import counted
from jaxde.datafiles.cells.kinds import Kind, is_summary, kind_of
from jaxde.datafiles.cells.numerals import find_decimal_mark, has_number, is_number, parse_numbers
from jaxde.datafiles.errors import DataError, quote
from jaxde.datafiles.raw_series import LARGEST, MISSING_CODES, RawSeries, is_missing
from jaxde.datafiles.tables.columns import (
    columns_named_like,
    find_column,
    list_titles,
    value_columns,
)
from jaxde.datafiles.tables.table import Table
from jaxde.datafiles.times.month_columns import DAY, find_month_columns, read_month_times
from jaxde.datafiles.times.row_times import Times, read_times, time_fault
from jaxde.datafiles.times.time_columns import (
    Clock,
    find_clock,
    heading_zone,
    is_hhmm,
    ordinals,
)
from jaxde.datafiles.times.undated import check_one_series, read_seasons
from jaxde.datafiles.times.year_rows import (
    find_month_headings,
    find_year_column,
    read_year_times,
    stack_months,
)
from jaxde.datafiles.units.stated_units import find_stated_units

_STATED_CODE = re.compile(
    r"(?i)(?:inval|missing|fehlwert|no.?data|fill.?value)[^\d|]{0,40}?(-\d+(?:\.\d+)?)"
)
_HOURS_OR_DAYS = [(0, 24), (1, 25), (1, 32)]


def read_series(
    table: Table,
    column: str | int | None = None,
    time_column: Sequence[str | int] | None = None,
    day_first: bool | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    missing: Sequence[float] | None = None,
    water_year: str | None = None,
) -> RawSeries:
    headings = find_month_headings(table, by_number=column is None)
    year = find_year_column(table, headings, by_content=column is None) if headings else None
    if year is not None and Kind.DATE not in table.layout.kinds:
        return _read_year_rows(table, year, headings, column, water_year, decimal, missing)
    settings = (time_column, day_first, timezone, water_year)
    if settings not in table.cache:
        table.cache[settings] = _read_clock(table, *settings)
    clock, times, may_go_by_row, fault = table.cache[settings]
    record = read_values(table, column, clock, times, decimal, missing)
    if times.stamps is not None and not may_go_by_row:
        return replace(record, heading_zone=heading_zone(table, clock))
    seasons = None if time_column == () else read_seasons(table, times.rows)
    return replace(record, seasons=seasons, may_go_by_row=may_go_by_row, dating_fault=fault)


def _read_clock(
    table: Table,
    time_column: Sequence[str | int] | None,
    day_first: bool | None,
    timezone: str | None,
    water_year: str | None,
) -> tuple[Clock, Times, bool, str | None]:
    """Read the rows' times, with the `may_go_by_row` and `dating_fault` of a RawSeries."""
    clock = find_clock(table, time_column)
    if months := find_month_columns(table, clock, is_given=time_column is not None):
        has_order = clock.form in ("none", "count")
        try:
            times = read_month_times(table, months, water_year)
        except DataError as fault:
            if not has_order:
                raise
            return months.clock, read_times(table, clock, None, None), True, str(fault)
        return months.clock, times, has_order, None
    labels = table.cells(0) if clock.form == "none" and table.kind(0) is Kind.TEXT else []
    for row in (row for row, label in enumerate(labels) if is_summary([label])):
        raise DataError(
            f"{table.cite(row, 0)} could be a step or a summary of the others, with no times "
            "to go by. Remove the row, or give it another label"
        )
    if clock.form == "none" and time_column is None:
        check_one_series(table)
    return clock, read_times(table, clock, day_first, timezone), False, None


def read_values(
    table: Table,
    column: str | int | None,
    clock: Clock,
    times: Times,
    decimal: str | None,
    missing: Sequence[float] | None,
) -> RawSeries:
    """Read the column that is named, or else the only one of values, in the rows of `times`."""
    at = _find_only_column(table, clock) if column is None else find_column(table, column)
    if at in clock.columns:
        raise DataError(
            f"{table.name}: column {table.title(at)} holds the times. Choose from: "
            f"{list_titles(table, series_columns(table, clock))}. If it does hold the values, "
            "name the times with time_column"
        )
    if missing is None:
        texts = [*(" ".join(cells) for _, cells in table.notes), *table.layout.names]
        stated = map(_STATED_CODE.findall, texts)
        missing = [*MISSING_CODES, *(float(code) for codes in stated for code in codes)]
    return _read_column(table, at, decimal, missing, clock, times)


def read_month_columns(
    table: Table,
    stacked: Table,
    headings: Mapping[int, int],
    clock: Clock,
    times: Times,
    decimal: str | None,
    missing: Sequence[float] | None,
) -> RawSeries:
    """Read the values of a `stacked` table, and place each where it is in the file."""
    columns, rows = list(headings), times.rows
    return replace(
        read_values(stacked, columns[0] + 1, clock, times, decimal, missing),
        origin=f"{table.name}, columns {table.title(columns[0])} to {table.title(columns[-1])}",
        place=lambda row: table.place(rows[row] // 12, columns[rows[row] % 12]),
    )


def _read_year_rows(
    table: Table,
    year: int,
    headings: dict[int, int],
    column: str | int | None,
    water_year: str | None,
    decimal: str | None,
    missing: Sequence[float] | None,
) -> RawSeries:
    if columns_named_like(table, DAY):
        raise DataError(
            f"{table.name} has a row for each day and a column for each month, which jaxde does "
            "not read. Save it with a row for each date"
        )
    if column is not None:
        raise DataError(
            f"{table.name} has a row for each year and a column for each month, which are one "
            "series of calendar months. Remove column"
        )
    stacked, clock = stack_months(table, headings, year), Clock("months", (year,))
    times = read_year_times(stacked, year, headings, water_year)
    record = read_month_columns(table, stacked, headings, clock, times, decimal, missing)
    # A record seldom starts or ends with its year, so the months beyond it are no gaps.
    assert times.stamps is not None
    is_used = ~np.isnan(record.values)
    is_used[record.find_unread(np.flatnonzero(~is_used))] = True
    used = np.flatnonzero(is_used)
    if not len(used) or (spare := len(is_used) - 1 - used[-1] + used[0]) == 0:
        return record
    span, remark = slice(used[0], used[-1] + 1), f"{counted(spare, 'month')} with no value"
    remarks = (*times.remarks, f"{remark} at the ends left out")
    times = times._replace(rows=times.rows[span], stamps=times.stamps[span], remarks=remarks)
    return read_month_columns(table, stacked, headings, clock, times, decimal, missing)


def _runs_along_rows(table: Table, columns: Sequence[int]) -> bool:
    """Whether the headings could be the hours of a day, or the days of a month."""
    counts = [re.fullmatch(r"\D*(\d\d?)(?::?00)?\D*", table.heading(at)) for at in columns]
    numbers = [int(count[1]) for count in counts if count]
    return numbers in [[*range(*ends)] for ends in _HOURS_OR_DAYS]


def series_columns(table: Table, clock: Clock) -> list[int]:
    return value_columns(table, [*clock.columns, *ordinals(table)])


def _find_only_column(table: Table, clock: Clock) -> int:
    columns = series_columns(table, clock)
    if len(columns) == 1:
        return columns[0]
    filled = [at for at in columns if has_number(table.columns[at])]
    titles = list_titles(table, filled)
    if not filled:
        raise DataError(
            f"{table.name}: no column holds values, among {list_titles(table, table.everything)}. "
            "Check the file"
        )
    example = '"name"' if table.heading(filled[0]) else filled[-1] + 1
    advice = f"Choose one with column = {example}"
    if any(table.heading(at).isdecimal() for at in filled):
        advice += " in quotes, since a bare number counts the columns"
    if _runs_along_rows(table, filled):
        advice = (
            "If they are one series that runs along the rows, jaxde does not read that: save it "
            f"with a row for each time. Otherwise, c{advice[1:]}"
        )
    elif find_month_headings(table):
        advice = (
            "If they are one series, give each row its year in a column named Year, or add "
            f"monthly = true for one row that repeats each year. Otherwise, c{advice[1:]}"
        )
    if len(filled) == 1:
        empty = list_titles(table, [at for at in columns if at not in filled])
        raise DataError(
            f"{table.name}: only {titles} holds values, but {empty}, with none, "
            f"could be meant. {advice}"
        )
    if table.separator == "," and len(table.columns) == 2 and not table.layout.names:
        advice += ', or if they are one number give its mark: decimal = "," or decimal = "."'
    elif len(clock.columns) == 1 and is_hhmm(table, filled[0]):
        both = [clock.columns[0] + 1, filled[0] + 1]
        advice += f", and if {table.title(filled[0])} is the time of day add time_column = {both}"
    elif clock.form == "none" and len(table.columns) > 2:
        advice += ", and name any that hold the date, as in time_column = [1, 2, 3]"
    raise DataError(f"{table.name}: several columns hold values: {titles}. {advice}")


def read_curve_columns(
    table: Table, given: Mapping[str, Any], patterns: Mapping[str, str], decimal: str | None
) -> dict[str, RawSeries]:
    """Read the columns of a curve. One that is not named is found by its heading."""
    columns: dict[str, int] = {}
    for key, name in given.items():
        found = (
            columns_named_like(table, patterns[key]) if name is None else [find_column(table, name)]
        )
        if len(found) != 1 or found[0] in columns.values():
            raise DataError(
                f'{table.name}: say which column holds the {key}, with {key} = "name" or its '
                f"number. Choose from: {list_titles(table, table.everything)}"
            )
        columns[key] = found[0]
    timing = Clock("none"), Times(table.filled_rows(columns.values()))
    return {key: _read_column(table, at, decimal, None, *timing) for key, at in columns.items()}


def _read_column(
    table: Table,
    column: int,
    decimal: str | None,
    codes: Sequence[float] | None,
    clock: Clock,
    times: Times,
) -> RawSeries:
    mark, remarks = (decimal, ()) if decimal else _settle_mark(table, column)
    numbers, rows = parse_numbers(table.columns[column], mark), times.rows

    def value_fault(row: int) -> str:
        cell = table.cells(column)[rows[row]]
        if table.slid[rows[row]]:
            comma = ", as when 1,234 is not in quotes" * (table.separator == ",")
            fewer = "fewer or " * (table.separator == " ")
            return f"the row has {fewer}more cells than the table has columns{comma}"
        if not cell:
            return "the cell is empty"
        if not np.isnan(number := numbers[rows[row]]):
            real = " (if it is a real one, list only the file's own codes in missing)"
            return f"{number:.10g} marks a missing value" + real * bool(abs(number) < LARGEST)
        if is_number(cell):
            return f"{quote(cell)} is not a number with the column's decimal mark, {mark!r}"
        return f"{quote(cell)} is not a number" + ", so the value is missing" * _is_blank(cell)

    def find_unread(some: np.ndarray) -> np.ndarray:
        cells = table.cells(column)
        is_garbled = [np.isnan(numbers[at]) and not _is_blank(cells[at]) for at in rows[some]]
        slid = table.slid[rows[some]]
        if table.separator == " " and slid.any():
            # A row that ends after its time has no value that could have slid.
            others = [at for at in table.everything if at > max(clock.columns, default=-1)]
            slid &= np.isin(rows[some], table.filled_rows(others or table.everything))
        return some[slid | np.array(is_garbled, bool)]

    return RawSeries(
        origin=f"{table.name}, column {table.title(column)}",
        values=np.where(is_missing(numbers, codes) | table.slid, np.nan, numbers)[rows],
        place=lambda row: table.place(rows[row], column),
        value_fault=value_fault,
        find_unread=find_unread,
        time_fault=lambda row: time_fault(table, clock, rows[row]),
        find_units=lambda quantity, used: find_stated_units(
            table, column, series_columns(table, clock), quantity, rows[used]
        ),
        stamps=times.stamps,
        offsets=times.offsets,
        spacing=times.spacing,
        calendar=times.calendar,
        remarks=remarks + times.remarks + ("sorted by time",) * bool((np.diff(rows) < 0).any()),
    )


def _is_blank(cell: str) -> bool:
    """Whether a cell holds no value, unlike 900* or <0.5. Err:502 is a spreadsheet's error."""
    return kind_of(cell) is Kind.GAP or not re.search(r"\d", cell) or cell.startswith("Err:")


def _settle_mark(table: Table, column: int) -> tuple[str, tuple[str, ...]]:
    """Settle a column's decimal mark, with a remark if it took more than the column to tell."""
    for row, cell in enumerate(table.cells(column) if table.separator == "" else ()):
        if " " in cell and is_number(cell):
            raise DataError(
                f'{table.cite(row, column)} could be one number or two. Add decimal = "." if it '
                'is one, or separator = " " if it is two'
            )
    others = [at for at in table.everything if at != column]
    beside = [cell for at in others if table.kind(at) is Kind.NUMBER for cell in table.sample(at)]
    dotted = any(re.match(r"\d\d?\.\d\d?\.\d", table.columns[at][:8]) for at in others)
    # Those who write dates with dots write decimals with commas, as do those who use semicolons.
    separator = ";" if dotted and table.separator != "," else table.separator or ""
    mark, doubt = find_decimal_mark(table.columns[column], "\n".join(beside), separator)
    if mark is None:
        row = next((row for row, cell in enumerate(table.cells(column)) if cell == doubt), 0)
        raise DataError(
            f"{table.cite(row, column)} could have decimals or thousands, and the file does not "
            'show which. Give its decimal mark: decimal = "." or decimal = ","'
        )
    return mark, (f"{doubt} read as {parse_numbers(doubt, mark)[0]:g}",) * bool(doubt)
