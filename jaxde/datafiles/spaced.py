"""The rows of a text whose columns are set apart by spaces, which titles and names also hold."""

import re
from collections.abc import Iterable, Iterator, Sequence
from statistics import mode

from jaxde.datafiles.cells import TIME_WORD, VALUES, Kind, Row, is_comment, kind_of, words
from jaxde.datafiles.date_formats import NAMED_DATE, STAMP, WEEKDAY, ZONE_HOURS
from jaxde.datafiles.numerals import is_number

_CELL = re.compile(
    rf'"[^"]*"|{WEEKDAY}(?:{NAMED_DATE})(?!\S)|\d[\d:]* [ap]\.?m\.?(?!\S)'
    r"|[^ \t\n]+(?:(?<!\d) [(\[].*?[)\]])?",
    re.IGNORECASE,
)
# Most rows hold nothing that could join two words, and split several times faster.
_PLAIN = re.compile(r"[-+\d.,:/T \t]*")


def _cells(line: str) -> list[str]:
    if _PLAIN.fullmatch(line):
        return line.split()
    return [
        cell[1:-1].strip() if cell[0] == '"' == cell[-1] else cell for cell in _CELL.findall(line)
    ]


def _values(cells: Sequence[str]) -> tuple[int, ...]:
    return tuple(at for at, cell in enumerate(cells) if kind_of(cell) in VALUES)


def rows_set_apart(lines: Sequence[str], decimal: str | None) -> list[list[str]]:
    """The most rows that are alike in holding values which only spaces set apart."""
    rows = [_cells(line) for line in lines if _needs_spaces(line)]
    rows = [row for row in rows if len(_values(row)) > 1]
    if all(is_number(" ".join(row)) for row in rows):
        return []
    # In "2021-06-01 12,5", the 12 is an hour if it stays the same or the date repeats.
    fronts = [" ".join(row).partition(",")[0] for row in rows if "," in row[-1]]
    fronts = [front for front in fronts if not re.search(r" -\d{1,3}$", front)]
    stamps = [m.groups() for m in map(STAMP.fullmatch, fronts) if m and kind_of(m[0]) is Kind.DATE]
    has_heading = any(_is_time(line) and "," not in line for line in lines)
    if 2 * len(stamps) > len(rows) and decimal != "," and not has_heading:
        dates, hours = map(set, zip(*stamps, strict=True))
        digits = min(map(len, hours))
        if len(dates) < len(stamps) or digits > 3 or (len(hours) == 1 != digits):
            return []
    usual = mode(map(_values, rows))
    return [row for row in rows if _values(row) == usual]


def _needs_spaces(line: str) -> bool:
    """Whether a line has no other separator, or has tabs with several values between two."""
    commas = (cell for cell in _cells(line) if "," in cell and not re.search(r"[a-z\d], \w", cell))
    if re.search("[;|]", line) or not all(is_number(c) and c[-1] != "," != c[0] for c in commas):
        return False
    texts = [_cells(cell) for cell in line.split("\t") if kind_of(cell.strip(' "')) is Kind.TEXT]
    return "\t" not in line.strip() or any(len(_values(cells)) == len(cells) > 1 for cells in texts)


def _is_time(name: str) -> bool:
    return bool(re.match(rf"(?:{TIME_WORD}|year|yyyy|hh|tz|zone)\b", words(name)))


def spaced_rows(lines: Iterable[str], sample: Sequence[str]) -> Iterator[Row]:
    """A line that is neither data nor a heading that fits them is one cell."""
    rows = [cells for cells in map(_cells, sample[::-1]) if _values(cells)] or [[""]]
    shapes = [(len(cells), _values(cells)) for cells in rows]
    shape = max(shapes, key=lambda one: (len(one[1]) > 1, shapes.count(one)))
    usual, values = rows[shapes.index(shape)], shape[1] or (0,)
    for number, line in enumerate(lines, start=1):
        cells = _cells(line)
        key = cells[values[0]] if len(cells) > values[0] else ""
        if is_comment(line):
            names = _aligned(line.lstrip("#/ "), usual) if _is_time(line.lstrip("#/ ")) else None
            cells = [f"# {names[0]}", *names[1:]] if names else [line.strip()]
        elif cells and not any(map(str.isdecimal, key)):
            is_damaged = len(cells) == len(usual) and values[-1] in _values(cells)
            if not is_damaged or re.search(r"\w:(?!\d)", line):
                cells = _aligned(line, usual) or [line.strip()]
        yield number, cells


def _aligned(line: str, usual: list[str]) -> list[str] | None:
    """A name for each column, if some way of splitting the line gives that."""
    if (_values(_cells(line)) or line.rstrip().endswith(":")) and not _is_time(line):
        return None
    kinds = [kind_of(cell) for cell in usual]
    numeric = [at for at, kind in enumerate(kinds) if kind is Kind.NUMBER]
    for names in (re.split(r"\s{2,}|\t", line.replace('"', "").strip()), _cells(line)):
        if len(names) == len(numeric) < len(usual) and not _is_time(names[0]):
            named = dict(zip(numeric, names, strict=True))
            if len(names) > 1 or line[0].isspace() or " " not in names[0]:
                return [named.get(at, "") for at in range(len(usual))]
        # One name, such as datetime, may stand over a date, its time and its zone.
        for at, cell in enumerate(usual[: len(names) + 1]):
            is_part = at and (kinds[at] is Kind.CLOCK or cell.lower() in ZONE_HOURS)
            if is_part and not (at < len(names) and _is_time(names[at])):
                names.insert(at, "")
        if len(names) > len(usual) and _is_time(names[1]) and kinds[:2] == [Kind.DATE, Kind.NUMBER]:
            names[:2] = [" ".join(names[:2])]
        if len(names) > len(usual) and numeric == [len(usual) - 1] and _is_time(names[0]):
            names[numeric[0] :] = [" ".join(names[numeric[0] :])]
        if len(names) == len(usual):
            return names
    return None
