"""What rows with no dates still show of their order, before they are taken one after another."""

import re
from collections import Counter
from datetime import date

import numpy as np

from jaxde.datafiles.cells.kinds import Kind, words
from jaxde.datafiles.cells.months import month_numbers
from jaxde.datafiles.cells.numerals import parse_numbers
from jaxde.datafiles.errors import DataError, quote
from jaxde.datafiles.raw_series import Seasons
from jaxde.datafiles.tables.columns import PLACE_WORD, columns_named_like
from jaxde.datafiles.tables.table import Table
from jaxde.datafiles.times.time_columns import DAY_OF_YEAR, PARTS

_DAY_AND_MONTH = re.compile(r"(\d\d?)?[-/. ]*([^\W\d_]{3,})\.?[-/ ]*(?:(\d\d?)|\d{4})?")
_PAIR = re.compile(r"(\d\d?)[-/.](\d\d?)\.?")
_YEAR, _MONTH, _DAY = (f"^(?:{names})$" for names in PARTS[:3])


def check_one_series(table: Table) -> None:
    """Refuse undated rows of several series, which no repeated time would give away."""
    for at in columns_named_like(table, PLACE_WORD):
        counts = Counter(filter(None, table.cells(at)))
        is_label = table.kind(at) is Kind.TEXT or all(map(str.isdecimal, counts))
        # Whole numbers under "reservoir" may as well be its inflows, which repeat unevenly.
        is_even = table.kind(at) is Kind.TEXT or len(set(counts.values())) == 1
        if is_label and is_even and len(counts) > 1 and min(counts.values()) > 1:
            first, second, *_ = counts
            raise DataError(
                f"{table.name}: column {table.title(at)} holds both {quote(first)} and "
                f"{quote(second)}, so the rows are those of several series. Pick one with where, "
                f'as in where = {{ {quote(table.heading(at))} = "{first}" }}'
            )
    for at in columns_named_like(table, _MONTH):
        months = _read_numbers(table, at)
        for row in np.flatnonzero((months > 1000) & (months <= 12).any())[:1]:
            raise DataError(
                f"{table.cite(row, at)} is a year's summary among months. Remove such rows"
            )


def read_seasons(table: Table, rows: np.ndarray) -> Seasons | None:
    """Read where in the year each row lies, if a column gives days or months."""
    months, days = (columns_named_like(table, name)[:1] for name in (_MONTH, _DAY))
    counted = columns_named_like(table, DAY_OF_YEAR)
    # In SWAT's daily output, MON counts the days of the year.
    mon = [at for at in months if words(table.heading(at)) == "mon"]
    counted += [at for at in mon if (_read_numbers(table, at) > 12).any()]
    may_count = False
    if counted:
        at, found, slack = counted[0], _read_numbers(table, counted[0]), 1
    elif months and table.kind(months[0]) is Kind.NUMBER:
        at, numbers = months[0], _read_numbers(table, months[0])
        # Months that only count up from 1 may be those since the start.
        is_count = (numbers == np.arange(1, len(numbers) + 1)).all() or numbers[0] == 0
        may_count = bool(not days and is_count and not columns_named_like(table, _YEAR))
        if may_count and not 1 <= numbers[0] <= numbers[-1] <= 12:
            return None
        within = _read_numbers(table, days[0]) if days else np.full(len(numbers), 15)
        found, slack = np.array(list(map(_day_of_year, numbers, within))), 1 if days else 31
    elif table.kind(0) is Kind.TEXT and all(map(_PAIR.fullmatch, table.sample(0))):
        at, found, slack = 0, _read_day_pairs(table.cells(0)), 1
    else:
        at = months[0] if months else 0
        found, slack = _read_named_days(table, at, days)
    if 2 * np.isnan(found[rows]).sum() >= len(rows):
        return None
    return Seasons(found[rows], slack, lambda row: table.cite(rows[row], at), may_count)


def _read_numbers(table: Table, column: int) -> np.ndarray:
    numbers = parse_numbers(table.columns[column], ".")
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _day_of_year(month: float, day: float) -> float:
    return date(2001, int(month), 1).timetuple().tm_yday - 1 + day if 1 <= month <= 12 else np.nan


def _read_day_pairs(cells: list[str]) -> np.ndarray:
    """Read days of the year from labels such as 10-01, in the order that makes them daily."""
    found = map(_PAIR.fullmatch, cells)
    pairs = [(int(pair[1]), int(pair[2])) if pair else (0, 0) for pair in found]
    for way in (1, -1):
        days = np.array([_day_of_year(*pair[::way]) for pair in pairs])
        if 2 * (np.diff(days) == 1).sum() > len(days):
            return days
    return np.full(len(cells), np.nan)


def _read_named_days(table: Table, column: int, days: list[int]) -> tuple[np.ndarray, int]:
    """Read days of the year from labels such as 1-Oct or October, and how far each may be off."""
    cells = table.cells(column) if table.kind(column) is Kind.TEXT else []
    labels = {cell: m for cell in set(cells) if (m := _DAY_AND_MONTH.fullmatch(cell.lower()))}
    numbers = month_numbers({label[2] for label in labels.values()})
    beside = _read_numbers(table, days[0]) if days else np.full(len(table.lines), np.nan)
    months, within = np.full(len(table.lines), np.nan), beside.copy()
    for row, cell in enumerate(cells):
        if label := labels.get(cell):
            months[row] = numbers.get(label[2], np.nan)
            within[row] = float(label[1] or label[3] or beside[row])
    # Numbers that seldom change are years. One name throughout may be any word, as in Set 1.
    is_daily = 2 * (np.abs(np.diff(within)) == 1).sum() >= len(within)
    if not is_daily:
        within[:] = 15
    if len(numbers) < 2 and column not in columns_named_like(table, f"{_MONTH}|{_DAY}"):
        within[:] = np.nan
    return np.array(list(map(_day_of_year, months, within))), 1 if is_daily else 31
