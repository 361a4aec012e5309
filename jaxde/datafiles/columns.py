"""Finding a table's columns by their names."""

import re
from collections.abc import Callable, Collection

from jaxde._checks import suggestion
from jaxde.datafiles.cells import UNIT_WORD, Kind, folded, words
from jaxde.datafiles.errors import DataError, shown
from jaxde.datafiles.numerals import has_number
from jaxde.datafiles.table import Table

# Of columns that say where or how a value was taken, and hold none.
_DESCRIPTIVE = re.compile(
    r"(.* )?(id|no|nr|number|code|cd|flags?|qualifiers?|quality|status|remarks?|notes?|comments?)"
    r"|station|site|lat|latitude|lon|long|longitude"
)


def _before_brackets(name: str) -> str:
    return words(re.split(r"[(\[]", folded(name))[0])


def listed(table: Table, columns: Collection[int]) -> str:
    titles = [table.title(column) for column in columns]
    return ", ".join(titles[:30]) + (f" and {len(titles) - 30} more" if len(titles) > 30 else "")


def find_column(table: Table, wanted: str | int) -> int:
    """By its number from 1, or by the closest of several ways to match its name."""
    everything = table.everything
    if isinstance(wanted, str) and wanted.isdecimal() and wanted not in table.layout.names:
        is_name = any(wanted in row for row in (*table.layout.above, *table.layout.below))
        wanted = wanted if is_name or len(wanted) > 4 else int(wanted)
    if isinstance(wanted, int):
        if wanted - 1 not in everything:
            raise DataError(
                f"{table.name} has no column {wanted}. Choose from: {listed(table, everything)}"
            )
        return wanted - 1
    layout = table.layout
    rules: list[tuple[Callable[[str], str], Callable[[str], str]]] = [
        (str.strip, str.strip),
        (folded, folded),
        (words, words),
        (words, _before_brackets),
    ]
    for row in (layout.names, *layout.below, *reversed(layout.above)):
        for of_wanted, of_name in rules:
            name = of_wanted(wanted)
            found = [at for at, cell in enumerate(row) if name and of_name(cell) == name]
            found = [at for at in found if at in everything]
            if len(found) > 1:
                numbers = " and ".join(str(at + 1) for at in found[:5])
                raise DataError(
                    f"{table.name}: columns {numbers} are each named {shown(wanted)}. "
                    "Give the number of one instead of its name"
                )
            if found:
                return found[0]
    names = [shown(name)[1:-1] for name in layout.names if name]
    if not names:
        raise DataError(
            f"{table.name} has no row of names, so no column {shown(wanted)}. "
            f"Give the column's number, from 1 to {len(everything)}"
        )
    raise DataError(f"{table.name} has no column {shown(wanted)}. {suggestion(wanted, names)}")


def columns_named_like(table: Table, pattern: str) -> list[int]:
    return [at for at in table.everything if re.search(pattern, words(table.heading(at)))]


def is_descriptive(table: Table, column: int) -> bool:
    if table.heading(column):
        return _DESCRIPTIVE.fullmatch(words(table.heading(column))) is not None
    # With no heading, a station's number is the same long one in front of each row.
    cells = table.sample(0) if column == 0 and len(table.columns) > 2 else []
    return len(cells) > 1 == len(set(cells)) and bool(re.fullmatch(r"\d{4,}", cells[0]))


def value_columns(table: Table, others: Collection[int]) -> list[int]:
    """Those that could be meant, even if all their values are missing, lest another be taken."""
    return [
        at
        for at in table.everything
        if at not in others
        and not is_descriptive(table, at)
        and table.kind(at) not in (Kind.DATE, Kind.CLOCK)
        # An "m" under "unit" marks no gap.
        and not (
            re.search(UNIT_WORD, words(table.heading(at))) and not has_number(table.columns[at])
        )
        and (
            table.kind(at) is Kind.NUMBER
            or (table.kind(at) is Kind.EMPTY and bool(table.heading(at)))
            or has_number(table.columns[at])
        )
    ]


def rows_where(table: Table, wanted: dict[str, str] | None) -> Table:
    """Only the rows that hold the text wanted, as in a file of many stations."""
    for name, text in (wanted or {}).items():
        key = ("where", name, text)
        if key not in table.cache:
            column = find_column(table, name)
            present = list(dict.fromkeys(table.cells(column)))
            matching = {cell for cell in present if folded(cell) == folded(text)}
            if not matching:
                raise DataError(
                    f"where: no row of {table.name} has {shown(text)} in column "
                    f"{table.title(column)}. {suggestion(text, present[:1000])}"
                )
            rows = [row for row, cell in enumerate(table.cells(column)) if cell in matching]
            table.cache[key] = table.parts([rows])[0]
        table = table.cache[key]
    return table
