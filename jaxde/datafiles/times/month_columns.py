"""Rows that name a month or dekad and no day: in one cell, or in columns of year and month."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxde.datafiles.cells.kinds import DATE_WORD, Kind, is_summary, words
from jaxde.datafiles.cells.months import ENGLISH, FULL_YEAR, match_label, month_numbers
from jaxde.datafiles.cells.unit_names import MEAN_SECONDS
from jaxde.datafiles.errors import DataError
from jaxde.datafiles.raw_series import NO_TIME
from jaxde.datafiles.tables.columns import columns_named_like
from jaxde.datafiles.tables.table import Table
from jaxde.datafiles.times.row_times import Times
from jaxde.datafiles.times.time_columns import DAY_OF_YEAR, PARTS, Clock, count_unit

_WATER_YEAR = r"(?:water|hydro\w*) ?(?:year|yr)|wy|wyear|a[ñn]o hidrol\w+|ann[ée]e hydrol\w+"
YEAR, MONTH, DAY = (f"^(?:{names})$" for names in (f"{PARTS[0]}|{_WATER_YEAR}", *PARTS[1:3]))
_DEKAD = r"^(?:d[eé][ck]ad[aes]?|dek|(?:ten|10) ?da(?:y|ily))(?: (?:no|nr|number|of \w+))?$"
_OF_MONTHS = rf"\b(?:{DATE_WORD}|time|period|month|monat|mois|m[eê]s|yyyymm|yearmonth)\b"
# A year, or a water year such as 1990-91 or WY1991.
_YEAR_CELL = re.compile(rf"(?:wy ?)?{FULL_YEAR}(?:\.0| ?[-/–] ?(?P<next>\d\d|\d{{4}}))?")
_WHOLE_YEAR = re.compile(r"(?i)(?:annual|year(?:ly)?|jahr|ann[ée]e|anual|a[ñn]o)\b")
# Times stand before the values, of which there may be thousands of columns.
_MOST_COLUMNS = 50
_COUNTS = {text: count for count in range(1, 37) for text in (str(count), f"{count:02}")}
_MONTHS = {text: count for text, count in _COUNTS.items() if count <= 12}
_DEKADS = _COUNTS | {"i": 1, "ii": 2, "iii": 3, "d1": 1, "d2": 2, "d3": 3}


class MonthColumns(NamedTuple):
    """The columns that name the rows. With no `year`, the month's cell holds that too."""

    year: int | None
    month: int | None
    dekad: int | None

    @property
    def clock(self) -> Clock:
        return Clock("months", tuple(at for at in self if at is not None))


def read_month_cells(cells: Sequence[str]) -> np.ndarray:
    """Read months from their numbers or names. Any other cell is 0."""
    plain = [cell.lower().removesuffix(".0").rstrip(".月") for cell in cells]
    known = month_numbers(set(plain)) | _MONTHS
    return np.array([known.get(cell, 0) for cell in plain], int)


def read_year_cells(cells: Sequence[str]) -> tuple[np.ndarray, bool]:
    """Read years, with 0 for any other cell, and tell whether they are spans such as 1990-91."""
    found = [_YEAR_CELL.fullmatch(cell.lower()) for cell in cells]
    years = [
        int(one["year"]) if one and str(int(one["year"]) + 1).endswith(one["next"] or "") else 0
        for one in found
    ]
    return np.array(years, int), any(one and one["next"] for one in found)


def read_labels(cells: Sequence[str]) -> np.ndarray:
    """Read the years, months and dekads of labels such as 1986-01, with 0 for what they lack."""
    parts = []
    for cell in cells:
        found = match_label(cell)
        parts.append(found.group("year", "month", "dekad") if found else ("0", "", ""))
    century = {1: 0, 4: 0}
    years = [int(y) + century.get(len(y), 2000 if int(y) < 50 else 1900) for y, _, _ in parts]
    months = read_month_cells([month for _, month, _ in parts])
    return np.array([years, months, [int(dekad or 0) for *_, dekad in parts]], int)


def list_rows(table: Table, labels: Sequence[int]) -> np.ndarray:
    """List the rows that hold more than dashes, and whose `labels` show no total or whole year."""
    texts = map("".join, zip(*map(table.cells, table.everything), strict=True))
    rows = np.flatnonzero([any(map(str.isalnum, text)) for text in texts])
    for cells in map(table.cells, labels):
        totals = {cell for cell in set(cells) if is_summary([cell]) or _WHOLE_YEAR.match(cell)}
        rows = rows[np.array([cells[row] not in totals for row in rows], bool)]
    return rows


def _is_most(truths: np.ndarray) -> bool:
    return bool(2 * np.count_nonzero(truths) > len(truths))


def find_month_columns(table: Table, clock: Clock, is_given: bool) -> MonthColumns | None:
    """Find the columns that name months, where `clock` is no more than a guess at other times."""
    has_days = columns_named_like(table, f"{DAY}|{DAY_OF_YEAR}")
    first = clock.columns[0] if clock.columns else 0
    if is_given:
        columns = list(clock.columns)
    elif clock.form == "serial" or (clock.form == "dates" and table.kind(first) is not Kind.TEXT):
        columns = [first]
    elif has_days or (clock.form == "count" and count_unit(table, first)):
        return None
    else:
        columns = list(table.everything[:_MOST_COLUMNS])
    years, months, dekads = (
        [at for at in columns_named_like(table, name) if at in columns]
        for name in (YEAR, MONTH, _DEKAD)
    )
    dekad = dekads[0] if dekads else None
    if years and (months or dekads):
        found = MonthColumns(years[0], months[0] if months else None, dekad)
        numbers = read_month_cells(table.sample(months[0])) if months else np.ones(1)
        # Years that count from 1, as made-up records have, date nothing.
        are_real = _is_most(read_year_cells(table.sample(years[0]))[0])
        if are_real and _is_most(numbers) and (dekads or _is_monthly(numbers)):
            return found if len(found.clock.columns) == len(columns) or not is_given else None
    if clock.form == "parts" and len(clock.columns) > 2:
        return None
    named = columns_named_like(table, _OF_MONTHS)
    for at in (
        at for at in columns if table.kind(at) is not Kind.NUMBER or at in named or is_given
    ):
        _, numbers, parts = read_labels(table.sample(at))
        # Rows within a month that have no day are taken in order, unless they stand for dates.
        is_dated = dekads or parts.any() or (clock.form == "dates" and len(set(numbers)) > 1)
        if _is_most(numbers) and (_is_monthly(numbers) or (is_dated and _has_years(table, at))):
            return MonthColumns(None, at, dekad)
    pairs = [*pairwise(columns), *pairwise(reversed(columns))]
    return next(
        (MonthColumns(*two, None) for two in pairs if _is_year_and_month(table, *two)), None
    )


def _is_monthly(months: np.ndarray) -> bool:
    return len(months) == 1 or _is_most(np.diff(months))


def _has_years(table: Table, column: int) -> bool:
    """Whether labels have their years in full. The 15 of Jan-15 may be a day."""
    return all(re.search(r"\d{4}", cell) for cell in table.sample(column)[:3])


def _is_year_and_month(table: Table, year: int, month: int) -> bool:
    """Whether columns with no known names hold years, and months that go round."""
    if re.search(f"{DAY}|{DAY_OF_YEAR}", words(table.heading(month))):
        return False
    years, months = read_year_cells(table.sample(year))[0], read_month_cells(table.sample(month))
    in_turn = _is_most(np.diff(months) % 12 == 1) or _is_most(np.diff(months) % 12 == 11)
    is_count = table.kind(month) is Kind.NUMBER and len(months) < 12 and len(set(years)) == 1
    is_filled = _is_most(years) and _is_most(months)
    return is_filled and in_turn and _is_most(np.diff(years) == 0) and not is_count


def read_month_times(table: Table, columns: MonthColumns, water_year: str | None) -> Times:
    rows = list_rows(table, columns.clock.columns)
    cells = [[] if at is None else table.cells(at) for at in columns]
    if columns.year is None:
        years, months, dekads = read_labels(cells[1])[:, rows]
    else:
        months = read_month_cells(cells[1])[rows] if cells[1] else np.zeros(len(rows), int)
        dekads = np.zeros(len(rows), int)
    if cells[2]:
        dekads = np.array([_DEKADS.get(cell.lower(), 0) for cell in cells[2]])[rows]
        if columns.month is None or len(set(dekads)) > 6:
            # They are counted through the year.
            within = (dekads + 2) // 3
            months = within if columns.month is None else np.where(within == months, months, 0)
            dekads = np.where(dekads, (dekads - 1) % 3 + 1, 0)
    remarks: tuple[str, ...] = ()
    if columns.year is not None:
        years, remarks = read_calendar_years(table, columns.year, rows, months, water_year)
    is_read, numbers = (years > 0) & (months > 0), (years - 1970) * 12 + months - 1
    calendar = "dekad" if cells[2] or dekads.any() else "month"
    if calendar == "dekad":
        is_read, numbers = is_read & (dekads >= 1) & (dekads <= 3), numbers * 3 + dekads - 1
    return sort_months(rows, numbers, is_read, calendar)._replace(remarks=remarks)


def sort_months(rows: np.ndarray, numbers: np.ndarray, is_read: np.ndarray, calendar: str) -> Times:
    # A row with no time stays behind the one that it follows in the file.
    timed = np.maximum.accumulate(np.where(is_read, np.arange(len(rows)), 0))
    stamps = np.where(is_read, numbers * MEAN_SECONDS[calendar], NO_TIME)
    order = np.argsort(stamps[timed], kind="stable")
    return Times(rows[order], stamps[order], calendar=calendar)


def read_calendar_years(
    table: Table, column: int, rows: np.ndarray, months: np.ndarray, water_year: str | None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Read the year of each of the `months`, with a remark if the column is of water years."""
    years, are_spans = read_year_cells(table.cells(column))
    years, turns = years[rows], np.diff(months) % 12
    if not (years * months).any():
        raise DataError(
            f"{table.name}: no row has a month and, in column {table.title(column)}, a year. "
            "Write years in full, as in 1986"
        )
    is_next = ((turns == 1) | (turns == 11)) & (months[1:] * months[:-1] > 0)
    later, is_same = np.where(turns == 1, months[1:], months[:-1]), np.diff(years) == 0
    label = words(" ".join([table.heading(column), *table.sample(column)[:1]]))
    is_named = re.search(_WATER_YEAR, label)
    holds_new_year = (is_next & is_same & (later == 1)).any()
    if not (are_spans or is_named or holds_new_year):
        return years, ()
    firsts = later[is_next & ~is_same & (years[1:] * years[:-1] > 0)]
    first = int(np.bincount(firsts).argmax() if len(firsts) else months[months > 0][0])
    place, year = f"{table.name}: column {table.title(column)}", int(years[years > 0][0])
    if first == 1 or not (len(firsts) or holds_new_year):
        raise DataError(
            f"{place} holds water years, but the order of the months does not show where such a "
            "year starts. Put them in that year's order, or give calendar years"
        )
    if water_year is None and not are_spans:
        raise DataError(
            f"{place} holds water years from {ENGLISH[first - 1]}, and {year} could be the "
            f'one that starts in {year} or the one that ends in it. Add water_year = "starts" or '
            'water_year = "ends"'
        )
    ends = water_year == "ends" and not are_spans
    said = f"water years from {ENGLISH[first - 1]}"
    said += "" if are_spans else f" named for the year in which each {water_year}"
    return np.where(years > 0, years + (months < first) - ends, 0), (said,)
