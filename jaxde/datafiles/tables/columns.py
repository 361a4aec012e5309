"""Finding a table's columns by their names."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from itertools import product

import numpy as np

from jaxde._checks import abridge
from jaxde.datafiles.cells.kinds import UNIT_WORD, Kind, fold, words
from jaxde.datafiles.cells.numerals import has_number
from jaxde.datafiles.errors import DataError, offer_choices, quote
from jaxde.datafiles.tables.table import Table

# Of columns that say where or how a value was taken, and hold none.
_DESCRIPTIVE = re.compile(
    r"(.* )?(id|no|nr|number|code|cd|flags?|qualifiers?|quality|status|remarks?|notes?|comments?)"
    r"|station|site|lat|latitude|lon|long|longitude"
)
# Of columns that say which of several series a row belongs to.
PLACE_WORD = (
    r"^(?:station|stn|site|gau?ge|location|reach|rch|sub|subbasin|hru|res|reservoir|node|member"
    r"|run|scenario|gis)(?: ?(?:id|no|nr|number|code|name))?$"
)


def _letters(name: str) -> str:
    """A name without its spaces, its punctuation or a footnote's raised number."""
    text = fold(re.sub("(?<!m)[¹²³⁴-⁹]", "", name))
    kept = (sign if sign == "%" or unicodedata.category(sign)[0] != "P" else " " for sign in text)
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join("".join(kept).split()))


def _before_brackets(name: str) -> str:
    return re.split(r"[(\[（［]", name)[0]


# How to see the name wanted, and a heading, from the strictest way on.
_Match = tuple[Callable[[str], str], Callable[[str], str]]
_CLOSE_MATCHES: list[_Match] = [
    (str.strip, str.strip),
    (fold, fold),
    (words, words),
    (words, lambda name: words(_before_brackets(name))),
]
_LOOSE_MATCHES: list[_Match] = [
    (_letters, _letters),
    (_letters, lambda name: _letters(_before_brackets(name))),
]


def list_titles(table: Table, columns: Collection[int]) -> str:
    """List the columns' titles for a message, with the numbers of those that share a name."""
    uses = Counter(table.labels)
    namesakes = {at for at in columns if table.heading(at) and uses[table.labels[at]] > 1}
    return abridge([table.title(at) + f" (column {at + 1})" * (at in namesakes) for at in columns])


def find_column(table: Table, wanted: str | int) -> int:
    """Find a column by its number from 1, or by the closest of several ways to match its name."""
    everything = table.everything
    if isinstance(wanted, str) and wanted.isdecimal() and wanted not in table.layout.names:
        is_name = any(wanted in row for row in (*table.layout.above, *table.layout.below))
        wanted = wanted if is_name or len(wanted) > 4 else int(wanted)
    if isinstance(wanted, int):
        if wanted - 1 not in everything:
            titles = list_titles(table, everything)
            raise DataError(f"{table.name} has no column {wanted}. Choose from: {titles}")
        return wanted - 1
    layout = table.layout
    rows = (layout.names, *layout.below, *reversed(layout.above), table.labels)
    for rules in (_CLOSE_MATCHES, _LOOSE_MATCHES):
        for row, (of_wanted, of_name) in product(rows, rules):
            name = of_wanted(wanted)
            found = [at for at, cell in enumerate(row) if name and of_name(cell) == name]
            found = [at for at in found if at in everything]
            if len(found) > 1:
                numbers = " and ".join(str(at + 1) for at in found[:5])
                raise DataError(
                    f"{table.name}: columns {numbers} are each named {quote(wanted)}. "
                    f"Give the number of one instead of its name: {list_titles(table, found)}"
                )
            if found:
                return found[0]
    names = [quote(name)[1:-1] for name in dict.fromkeys(table.labels) if name]
    if not names:
        raise DataError(
            f"{table.name} has no row of names, so no column {quote(wanted)}. "
            f"Give the column's number, from 1 to {len(everything)}"
        )
    raise DataError(f"{table.name} has no column {quote(wanted)}. {offer_choices(wanted, names)}")


def columns_named_like(table: Table, pattern: str) -> list[int]:
    return [at for at in table.everything if re.search(pattern, words(table.heading(at)))]


def is_descriptive(table: Table, column: int) -> bool:
    if table.heading(column):
        return _DESCRIPTIVE.fullmatch(words(table.heading(column))) is not None
    # With no heading, a station's number is the same long one in front of each row.
    cells = table.sample(0) if column == 0 and len(table.columns) > 2 else []
    return len(cells) > 1 == len(set(cells)) and bool(re.fullmatch(r"\d{4,}", cells[0]))


def value_columns(table: Table, others: Collection[int]) -> list[int]:
    """The columns that could be meant, even those with no value left, lest another be taken."""
    return [at for at in table.everything if at not in others and _may_hold_values(table, at)]


def _may_hold_values(table: Table, column: int) -> bool:
    kind, heading = table.kind(column), table.heading(column)
    if is_descriptive(table, column) or kind in (Kind.DATE, Kind.CLOCK):
        return False
    is_for_numbers = kind is Kind.NUMBER or (kind is Kind.EMPTY and bool(heading))
    # An "m" under "unit" marks no gap.
    is_of_units = re.search(UNIT_WORD, words(heading))
    return (is_for_numbers and not is_of_units) or has_number(table.columns[column])


def select_rows(table: Table, wanted: dict[str, str] | None) -> Table:
    """Select the rows that hold the text wanted, as in a file of many stations."""
    for name, text in (wanted or {}).items():
        key = ("where", name, text)
        if key not in table.cache:
            table.cache[key] = table.split([find_rows(table, name, text)])[0]
        table = table.cache[key]
    return table


def find_rows(table: Table, name: str, text: str) -> list[int]:
    """Find the rows that hold a text in the column of that name."""
    column = find_column(table, name)
    if ("rows", column) not in table.cache:
        by_cell = table.cache["rows", column] = defaultdict(list)
        for row, cell in enumerate(table.cells(column)):
            by_cell[cell].append(row)
    present = table.cache["rows", column]
    matching = [cell for cell in present if fold(cell) == fold(text)]
    if not matching:
        raise DataError(
            f"where: no row of {table.name} has {quote(text)} in column "
            f"{table.title(column)}. {offer_choices(text, list(present)[:1000])}"
        )
    rows = sorted(row for cell in matching for row in present[cell])
    if "" in present and "" not in matching:
        _check_unlabelled(table, column, rows)
    return rows


def _check_unlabelled(table: Table, column: int, picked: list[int]) -> None:
    """Refuse to make a gap by dropping rows, where a station is named only on its first."""
    if re.search(PLACE_WORD, words(table.heading(column))):
        cells, filled = table.cells(column), table.filled_rows(table.everything)
        after = np.searchsorted(filled, picked) + 1
        for row in (row for row in filled[after[after < len(filled)]] if not cells[row]):
            raise DataError(
                f"where: {table.place(row, column)} is empty, so the row may belong with those "
                "above it. Fill in that column, or remove where if all the rows are one series"
            )
