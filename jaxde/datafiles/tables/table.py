"""A data file as columns of text, with the line that each row came from."""

import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import accumulate, chain, islice, repeat, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from jaxde.datafiles import limits
from jaxde.datafiles.cells.kinds import TEMPORAL, VALUES, Kind, Row, is_comment, is_summary, kind_of
from jaxde.datafiles.cells.numerals import is_number
from jaxde.datafiles.errors import DataError, check_limit, quote, within
from jaxde.datafiles.tables.delimited import find_separator, split_rows
from jaxde.datafiles.tables.layout import Layout, Note, find_layout
from jaxde.datafiles.tables.text import decode_file, read_bytes
from jaxde.datafiles.tables.workbook import read_workbook

# Few enough that the garbage collector seldom finds a block's rows alive.
_BLOCK_ROWS = 256
_SAMPLE_ROWS = 500
_WIDE = 500
_MOST_NOTES = 2000
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
    b"ZDSS": "a HEC-DSS file",
    b"CDF\x01": "netCDF",
    b"CDF\x02": "netCDF",
    b"\x89HDF": "netCDF or HDF5",
}
_OTHER_TEXTS = {
    "XML": re.compile(r"(?i)\s*(?:<\?xml|<(?!html)[\w:]+(?:\s[^<>]*)?>\s*<)"),
    "JSON": re.compile(r'\s*(?:\[\s*)?\{\s*"[^"]*"\s*:'),
}


@dataclass(frozen=True, eq=False)
class Table:
    """A file's data. A column is one text with a cell on each line, far smaller than a list."""

    name: str
    layout: Layout
    # None in a workbook.
    separator: str | None
    columns: list[str]
    lines: np.ndarray
    # Rows with cells too many or too few, whose values may have slid into another column.
    slid: np.ndarray
    notes: list[Note]
    # What has been worked out from it, for the next series from the same file.
    cache: dict[Any, Any] = field(default_factory=dict)

    @property
    def everything(self) -> range:
        return range(len(self.columns))

    def heading(self, column: int) -> str:
        names = self.layout.names
        return names[column] if column < len(names) else ""

    def headings(self, column: int) -> list[str]:
        """A column's cell in each heading row."""
        rows = (*self.layout.above, self.layout.names, *self.layout.below)
        return [row[column] for row in rows if column < len(row)]

    @cached_property
    def labels(self) -> list[str]:
        """The columns' names, with the heading row above where that tells namesakes apart."""
        names = [self.heading(at) for at in self.everything]
        uses = Counter(names)
        for row in reversed(self.layout.above):
            cells = [*row, *[""] * len(names)][: len(names)]
            # A merged cell is saved in the first of its columns.
            groups = list(accumulate(cells, _or_last))
            joined = [f"{group} {name}".strip() for group, name in zip(groups, names, strict=True)]
            for others in (cells, joined):
                pairs = zip(names, others, strict=True)
                labels = [other if name and uses[name] > 1 else name for name, other in pairs]
                named = [label for label, name in zip(labels, names, strict=True) if name]
                if all(named) and len(set(named)) == len(named):
                    return labels
        return names

    def join_cells(self, cells: Sequence[str]) -> str:
        """Join a row's cells much as they were written."""
        text = (", " if self.separator in (",", None) else self.separator).join(cells)
        return re.sub(r"(?<=\d), (?=\d{3}\b)", ",", text)

    def kind(self, column: int) -> Kind:
        kinds = self.layout.kinds
        return kinds[column] if column < len(kinds) else Kind.EMPTY

    def title(self, column: int) -> str:
        return quote(self.labels[column]) if self.heading(column) else str(column + 1)

    def place(self, row: int, column: int) -> str:
        line = "row" if self.separator is None else "line"
        return f"{self.name}, {line} {self.lines[row]}, column {self.title(column)}"

    def cite(self, row: int, column: int) -> str:
        return f"{self.place(row, column)}: {quote(self.cells(column)[row])}"

    def cells(self, column: int) -> list[str]:
        return self.columns[column].split("\n")

    def sample(self, column: int) -> list[str]:
        first = islice(re.finditer("(?m)^.*", self.columns[column]), _SAMPLE_ROWS)
        return [cell[0] for cell in first if cell[0]]

    def filled_rows(self, columns: Iterable[int]) -> np.ndarray:
        filled = (np.fromiter(map(bool, self.cells(at)), bool) for at in columns)
        return np.flatnonzero(reduce(np.logical_or, filled))

    def split(self, groups: Sequence[Sequence[int]]) -> list["Table"]:
        """Split the table into one for each group of rows."""
        columns = (
            ["\n".join(cells[row] for row in rows) for rows in groups]
            for cells in map(self.cells, self.everything)
        )
        return [
            replace(self, columns=part, lines=self.lines[rows], slid=self.slid[rows], cache={})
            for rows, *part in zip(groups, *columns, strict=True)
        ]


def _or_last(last: str, cell: str) -> str:
    return cell or last


def read_table(
    path: Path,
    name: str,
    names: Sequence[str] = (),
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read a text file or a workbook. `names`, words beyond ASCII in it, show its code page."""
    name = name if name.isprintable() else quote(name)
    with within(name):
        data = read_bytes(path, limits.DATA_FILE_BYTES)
        for start, what in _OTHER_FORMATS.items():
            if data.startswith(start):
                raise DataError(f"it is {what}. Save the table as CSV or xlsx")
        if data.startswith(b"PK\x03\x04"):
            rows, notes = read_workbook(data, sheet)
            return build_table(name, iter(rows), None, notes)
        if sheet is not None:
            raise DataError("it is text, and has no sheets. Remove sheet")
        text = decode_file(data, encoding, names)
        del data
        if not text or text.isspace():
            raise DataError("it is empty. Export it again")
        for what, opening in _OTHER_TEXTS.items():
            if opening.match(text):
                raise DataError(f"it is {what}, which jaxde does not read. Save the table as CSV")
        separator = separator or find_separator(text, decimal)
        return build_table(name, split_rows(text, separator), separator, [])


def build_table(name: str, rows: Iterator[Row], separator: str | None, notes: list[Note]) -> Table:
    sample, counted = [], 0
    for line, cells in rows:
        check_limit(len(cells), limits.COLUMNS, f"cells in line {line}", "Remove some columns")
        sample.append((line, cells))
        counted += any(cells) and not is_comment(cells[0])
        if len(cells) > _WIDE and kind_of(cells[0]) is Kind.DATE:
            # A basin's ensembles have thousands of columns, and a few such rows show enough.
            counted += 15
        if counted >= _SAMPLE_ROWS:
            break
    layout = find_layout([cells for _, cells in sample])
    width = max(len(layout.names), len(layout.kinds) if separator is None else layout.usual)
    has_slid = _make_slide_test(sample[layout.start :], layout, separator)
    # Between spaces, a title can pass for a row of names.
    aside = [
        (line, cells)
        for at, (line, cells) in enumerate(sample[: layout.start])
        if at not in layout.headings or is_comment("".join(cells)) or separator == " "
    ]
    blocks, lines, slid = [], array("q"), array("b")
    data = _sift_rows(chain(sample[layout.start :], rows), layout, aside)
    while block := list(islice(data, _BLOCK_ROWS)):
        numbers, cells_by_row = zip(*block, strict=True)
        lines.extend(numbers)
        slid.extend(map(has_slid, cells_by_row))
        check_limit(len(lines) * width, limits.CELLS, "cells", "Remove some columns")
        columns = chain(zip_longest(*cells_by_row, fillvalue=""), repeat([""] * len(block)))
        blocks.append(["\n".join(column) for column in islice(columns, width)])
    if not lines:
        raise DataError("it has no rows of data. Export it again")
    word = "row" if separator is None else "line"
    notes = [(f"{word} {line}", cells) for line, cells in aside if any(cells)] + notes
    texts = ["\n".join(column) for column in zip(*blocks, strict=True)]
    return Table(name, layout, separator, texts, np.array(lines), np.array(slid, bool), notes)


def _sift_rows(rows: Iterable[Row], layout: Layout, aside: list[Row]) -> Iterator[Row]:
    """Yield the data, and set comments, totals and footer `aside`. Undated blank rows are gaps."""
    key = layout.key
    dated = layout.kinds[key] in TEMPORAL
    single = sum(kind is not Kind.EMPTY for kind in layout.kinds) == 1
    labelled = key > 0 and layout.kinds[0] is Kind.TEXT
    pending: list[Row] = []
    for line, cells in rows:
        if not (len(cells) > key and cells[key][:1].isdigit() and (not key or cells[0][:1] != "#")):
            is_remark = bool(cells) and is_comment(cells[0])
            kinds = set() if is_remark else set(map(kind_of, cells))
            if kinds.isdisjoint(VALUES) and any(cells) and len(aside) < _MOST_NOTES:
                aside.append((line, cells))
            has_key = len(cells) > key and kind_of(cells[key]) in VALUES
            if is_remark or (is_summary(cells) and not has_key):
                continue
            # Text straight after a single column, or after labelled rows, may be a damaged row.
            fits = single or (labelled and len(cells) > key)
            damaged = fits and any(cells) and not pending and not cells[0].startswith("```")
            if kinds.isdisjoint(VALUES) and (dated or not (Kind.GAP in kinds or damaged)):
                if not dated and (single or len(cells) > 1):
                    pending.append((line, cells))
                continue
        if pending:
            yield from pending
            pending = []
        yield line, cells


def _make_slide_test(
    sample: Sequence[Row], layout: Layout, separator: str | None
) -> Callable[[list[str]], bool]:
    """Make the test for a number beyond the last column. A remark or a blank there is harmless."""
    width = len(layout.names) or layout.usual
    named = max((at + 1 for at, name in enumerate(layout.names) if name), default=width)
    # A comma may have split a number, so then even a column with no name must stay empty.
    beyond = named if separator == "," else width
    last_cells = [cells[named - 1] for _, cells in sample if named <= len(cells) <= width]
    ends_in_text = bool(last_cells) and not any(map(is_number, last_cells))
    numeric = [at for at, kind in enumerate(layout.kinds[:width]) if kind is Kind.NUMBER]

    def has_slid(cells: list[str]) -> bool:
        if separator == " " and len(cells) < width and len(numeric) > 1:
            # Spaces do not show which cell was left empty.
            return not all(at < len(cells) and is_number(cells[at]) for at in numeric)
        if not separator or len(cells) <= beyond:
            return False
        slid = ends_in_text and len(cells) > width and is_number(cells[named - 1])
        return slid or any(map(is_number, cells[beyond:]))

    return has_slid
