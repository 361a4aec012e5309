"""Where a file's data start and what its columns are called, from its first rows.

When a row could be either a heading or a damaged first row of data, it is taken as data: it is
then refused by name, where a heading would be dropped unseen.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from jaxde.datafiles.cells.kinds import (
    NUMERIC,
    TEMPORAL,
    TIME_WORD,
    VALUES,
    Kind,
    is_comment,
    is_summary,
    kind_of,
    words,
)
from jaxde.datafiles.cells.months import names_month
from jaxde.datafiles.cells.numerals import is_number
from jaxde.datafiles.cells.unit_names import parse_unit
from jaxde.datafiles.errors import DataError

_HEADING_ROWS = 8
# Brackets, RDB's field widths, a date's format, or no word at all.
_NOT_A_NAME = re.compile(
    r"[(\[].*[)\]]|\d+[sdn]|[ymdhs]{2,4}(?:[-/.: t][ymdhs]{2,4})+|units?:?|utc|\W*|[^\W\d]+\d?/\w+",
    re.IGNORECASE,
)
_END_OF_HEADING = re.compile(r"(?i)\W*(?:eoh|end[ _]?(?:of[ _])?head(?:er|ing)s?)\W*")


# A comment, a title or a footer: where it stands, and its cells.
Note = tuple[str, list[str]]


class Layout(NamedTuple):
    # The place of the first row of data among the rows given.
    start: int
    # The column that shows a row to be data: the time if there is one.
    key: int
    kinds: list[Kind]
    names: list[str]
    # The places of the row of names and of those below it.
    headings: range
    # The other heading rows, such as one of units, from the top down.
    above: list[list[str]]
    below: list[list[str]]
    # How many cells a row of data usually has.
    usual: int


class _Row(NamedTuple):
    at: int
    cells: list[str]
    kinds: list[Kind]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def kind(self, column: int) -> Kind:
        return self.kinds[column] if column < len(self.kinds) else Kind.EMPTY

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def is_detail(self) -> bool:
        """Whether the row is a label and its value, such as `Station:,2104`."""
        return self.cell(0).endswith(":") and not self.cell(1).endswith(":")


def find_layout(sample: Sequence[list[str]]) -> Layout:
    rows = [
        _Row(at, cells, [kind_of(cell) for cell in cells])
        for at, cells in enumerate(sample)
        if any(cells) and not is_comment(cells[0])
    ]
    runs = [list(run) for valued, run in groupby(rows, _has_values) if valued]
    if not runs:
        if sum(any(map(is_number, row.cells[0].split())) for row in rows) > max(1, len(rows) / 2):
            raise DataError(
                'no cell holds a number alone. If spaces set its columns apart, add separator = " "'
            )
        raise DataError("it has no rows of numbers. Give a table of them")
    # A preamble may hold numbers and dates too, but fewer than the data do.
    body = max(reversed(runs), key=lambda run: sum(row.filled for row in run))
    kinds = [_column_kind(body, column) for column in range(max(len(row.cells) for row in body))]
    key = next((kinds.index(kind) for kind in (*TEMPORAL, Kind.NUMBER) if kind in kinds), 0)
    first = _find_data_start(rows, body, kinds, key)
    usual = Counter(len(row.cells) for row in body if row.at >= rows[first].at).most_common(1)[0][0]
    single = max(row.filled for row in body) == 1
    headings = _find_headings(rows[:first], single, usual)
    # In a single column, a blank line is an empty cell.
    start = headings[-1].at + 1 if headings and single else rows[first].at
    headings = headings or _uncomment_heading(sample[:start], usual)
    if not headings:
        return Layout(start, key, kinds, [], range(0), [], [], usual)
    titles = [row.cells for row in headings]
    is_dated = kinds[0] in TEMPORAL
    at = max((at for at, cells in enumerate(titles) if not _is_units(cells, is_dated)), default=0)
    places, above = range(headings[at].at, headings[-1].at + 1), [] if single else titles[:at]
    return Layout(start, key, kinds, titles[at], places, above, titles[at + 1 :], usual)


def _has_values(row: _Row) -> bool:
    labelled = row.is_detail or (is_summary(row.cells) and Kind.DATE not in row.kinds)
    return not labelled and not VALUES.isdisjoint(row.kinds)


def _column_kind(body: Sequence[_Row], column: int) -> Kind:
    counts = Counter(row.kind(column) for row in body)
    if counts[Kind.DIGITS] <= 2 * counts[Kind.NUMBER] - 2 * (body[0].kind(column) is Kind.NUMBER):
        counts[Kind.NUMBER] += counts.pop(Kind.DIGITS, 0)
    # Headings and details above a short table must not outvote its data.
    counts[Kind.TEXT] = math.ceil(counts[Kind.TEXT] / 4)
    best = max((*TEMPORAL, Kind.NUMBER, Kind.TEXT), key=counts.__getitem__)
    return best if counts[best] else Kind.NUMBER if counts[Kind.GAP] else Kind.EMPTY


def _find_data_start(rows: list[_Row], body: list[_Row], kinds: list[Kind], key: int) -> int:
    dated = kinds[key] in TEMPORAL
    numeric = [at for at, kind in enumerate(kinds) if kind is Kind.NUMBER]
    wanted = (kinds[key],) if dated else NUMERIC
    keyed = [row for row in body if row.kind(key) in wanted] or body

    def shape(row: _Row) -> str:
        times = (row.cell(at) for at, kind in enumerate(kinds) if at == key or kind is Kind.CLOCK)
        return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", " ".join(times)))

    shapes = set(map(shape, keyed))

    def is_like_data(row: _Row) -> bool:
        if row.kind(key) not in wanted or (dated and shape(row) not in shapes):
            return False
        # A lone number above a wide table is a detail, such as the catchment's area.
        if row.filled == 1 and len(numeric) > 3:
            return False
        return any(row.kind(at) in (*NUMERIC, Kind.GAP) for at in numeric) and (
            dated or all(row.kind(at) is not Kind.TEXT for at in numeric)
        )

    def could_be_data(row: _Row) -> bool:
        if any(row.kind(at) in NUMERIC for at in numeric):
            return True
        if row.filled > 1 and names_month(row.cell(0)) and names_month(keyed[0].cell(0)):
            return True
        if dated:
            has_digits = len(row.cells) > 1 and len(re.findall(r"\d", row.cell(key))) >= 6
            return has_digits and (row.filled > 1 or row.kind(key) in wanted)
        if len(numeric) == 1 == row.filled and re.search(r"(?<![\w/^])\d", row.cell(key)):
            return True
        return all(kind in (Kind.GAP, Kind.EMPTY) for kind in row.kinds)

    def is_bare_label(row: _Row) -> bool:
        labelled = not dated and kinds[0] is Kind.TEXT and len(row.cells) > key
        no_value = row.kind(key) in (Kind.EMPTY, Kind.GAP)
        return labelled and no_value and not _NOT_A_NAME.fullmatch(row.cell(0))

    first = next(at for at, row in enumerate(rows) if row is keyed[0] or is_like_data(row))
    top = first
    while top and (could_be_data(rows[top - 1]) or (top > 1 and is_bare_label(rows[top - 1]))):
        top -= 1
    if top and rows[top - 1].filled >= min(keyed[0].filled, 2) and top < first:
        return top
    # With no heading above them, the last with a word for a time is the heading: Date,1997.
    for at in range(first - 1, top - 1, -1):
        row = rows[at]
        has_word = row.kind(key) is Kind.TEXT and re.fullmatch(r"\D+\d?\D*", row.cell(key))
        if has_word or row.cells == ["", *map(str, range(len(row.cells) - 1))]:
            return at + 1
    return top


def _find_headings(before: list[_Row], single: bool, usual: int) -> list[_Row]:
    headings: list[_Row] = []
    if not single and len(before) > 1 and _parts_names_from_data(before[-2], before[-1], usual):
        before = before[:-1]
    for row in reversed(before[-_HEADING_ROWS:]):
        if not any(character.isalnum() for cell in row.cells for character in cell):
            continue
        # A title fills the first cell alone, and "data,last,2021-06-03" is wider than the data.
        is_detail = row.is_detail or (len(row.cells) > usual and row.kinds[-1] is Kind.DATE)
        if not single and ((row.filled == 1 and row.cells[0]) or is_detail):
            break
        if headings and not _is_units(headings[0].cells) and row.at + 1 < headings[0].at:
            break
        headings.insert(0, row)
    return headings


def _parts_names_from_data(above: _Row, row: _Row, usual: int) -> bool:
    """Whether a row is a lone mark such as EOH or, below a heading, a word or some loose units."""
    if row.filled > 1 or not (text := row.cells[0]):
        return False
    is_heading = above.filled == usual and VALUES.isdisjoint(above.kinds) and not above.is_detail
    has_times = any(re.fullmatch(TIME_WORD, words(cell)) for cell in above.cells)
    is_word = has_times and not re.search(r"\d", text)
    is_units = sum(parse_unit(word) is not None for word in text.split()) > 1
    return bool(_END_OF_HEADING.fullmatch(text)) or (is_heading and (is_word or is_units))


def _uncomment_heading(before: Sequence[list[str]], usual: int) -> list[_Row]:
    """Find a heading that looks like a comment: one from NumPy's savetxt, or a column named #."""
    if not before or len(before[-1]) != usual or not is_comment(before[-1][0]):
        return []
    first, *others = before[-1]
    return [_Row(len(before) - 1, [first.lstrip("#/ ") or first, *others], [])]


def _is_units(cells: list[str], starts_with_dates: bool = False) -> bool:
    if starts_with_dates and words(cells[0]) in ("unit", "units"):
        return True
    # Beside a day, mm is the month. "In" is the inflow.
    names = {"in", *(("m", "mm") if {"d", "dd"} & {cell.lower() for cell in cells} else ())}
    has_unit = any(parse_unit(cell) for cell in cells if cell.lower() not in names)
    return has_unit or all(_NOT_A_NAME.fullmatch(cell) for cell in cells)
