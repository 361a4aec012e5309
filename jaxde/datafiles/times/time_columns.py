"""Which of a table's columns tell the time, and in what form."""

import re
from collections.abc import Sequence
from itertools import islice, takewhile
from typing import Literal, NamedTuple

import numpy as np

from jaxde.datafiles.cells.date_formats import STAMP, ZONE_HOURS, parse_clock, parse_zone
from jaxde.datafiles.cells.kinds import DATE_WORD, HOUR_WORD, TIME_WORD, Kind, words
from jaxde.datafiles.cells.numerals import parse_numbers
from jaxde.datafiles.cells.unit_names import SECONDS
from jaxde.datafiles.tables.columns import columns_named_like, find_column, is_descriptive
from jaxde.datafiles.tables.table import Table

_TIME = rf"(?:^| )(?:{TIME_WORD})(?: |$)"
_ELAPSED = (
    rf"^(?:(?:elapsed|t|{HOUR_WORD}|days?|minutes?|seconds?)(?: |$))+(?:{'|'.join(SECONDS)})?$"
)
_ORDINAL = r"^(?:#|i|n|no|nr|s ?l? ?no|sr no|row|index|ordinate|period|(?:time ?)?step)$"
PARTS = (
    *("year|yyyy|yr|y|jahr|ann[ée]e|a[ñn]o", "month|mm|mo|mon|mnth|m|monat|mois|m[eê]s"),
    *("day|dd|dy|d|tag|jour|d[íi]a", "hour|hh|hr", "minute|min"),
)
DAY_OF_YEAR = (
    r"^(?:doy|jday|yday|julian(?: ?day)?|day ?of ?(?:the )?year|tag (?:des|im) jahr(?:es)?"
    r"|jour (?:julien|de l.ann[ée]e)|d[íi]a (?:juliano|del año|do ano))(?: \d+ \d+)?$"
)
_BOOKKEEPING = "modif|updat|creat|retriev|issu"
_HHMM = re.compile(r"([01]\d|2[0-4])[0-5]\d")
# What may follow a time of day in a column of its own.
_SUFFIXES = {*ZONE_HOURS, "am", "pm"}
# IST, CST and BST each name several zones, and a heading is too little to go by.
_SURE_ZONES = "|".join(sorted(ZONE_HOURS.keys() - {"z", "ist", "cst", "bst"})).upper()
_ZONE = re.compile(rf"(?<![^\W_])(?:{_SURE_ZONES}|utc|gmt)(?: ?[-+±] ?[\d:.]+)?(?![^\W_])")


class Clock(NamedTuple):
    """The columns that tell a table's times, and their `form`.

    "dates" and "serial" are a date and maybe a time of day. "parts" are a year, then a month and so
    on, or the day of the year. "months" name a month or dekad and no day. A "count" of hours or
    rows, or a time of day alone, gives only order.
    """

    form: Literal["dates", "serial", "parts", "months", "count", "none"]
    columns: tuple[int, ...] = ()
    suffixes: tuple[int, ...] = ()


def find_clock(table: Table, given: Sequence[str | int] | None) -> Clock:
    if given is not None:
        columns = tuple(find_column(table, column) for column in given)
        if len(columns) > 2 or (len(columns) == 2 and _is_year(table, columns[0])):
            return Clock("parts", columns)
        return _make_clock(table, columns) if columns else Clock("none")
    everything = table.everything
    named = columns_named_like(table, _TIME)
    dates = [at for at in everything if table.kind(at) is Kind.DATE]
    first = int(is_descriptive(table, 0) and not table.heading(0))
    dates = dates or [at for at in (*named, 0, first) if table.kind(at) is Kind.DIGITS]
    dates = dates or [at for at in named if _is_serial(table, at)]
    dates = dates or [0] * _starts_with_serial(table)
    if dates:
        dates = sorted(set(dates) - set(columns_named_like(table, _BOOKKEEPING))) or dates
        # A forecast's time of issue, say, varies less than the time that its values are for.
        date = max(dates, key=lambda at: len(set(table.sample(at))))
        return _make_clock(table, (date, *_find_time_of_day(table, date)))
    if parts := _find_parts(table):
        return Clock("parts", parts)
    # Times in a form that is not understood must be refused, not passed over.
    unread = [at for at in everything if table.kind(at) is Kind.TEXT and _is_like_time(table, at)]
    counts = [at for at in everything if table.kind(at) is Kind.CLOCK]
    elapsed = columns_named_like(table, _ELAPSED) + named
    counts += [at for at in elapsed if table.kind(at) is Kind.NUMBER]
    found = unread + counts + ordinals(table)
    return _make_clock(table, (found[0],)) if found and len(everything) > 1 else Clock("none")


def _is_within(table: Table, column: int, low: int, high: int) -> bool:
    """Whether a column is of whole numbers in a range. A damaged cell must not hide that."""
    cells = table.sample(column)
    fitting = [len(cell) < 5 and low <= int(cell) <= high for cell in cells if cell.isdecimal()]
    return 2 * sum(fitting) > len(cells)


def _is_year(table: Table, column: int) -> bool:
    """Whether a column is of years, which unlike flows follow one another, bar a slip or two."""
    years = {int(cell[:9]) for cell in table.sample(column) if cell.isdecimal()}
    return _is_within(table, column, 1700, 2300) and len({year + 1 for year in years} - years) <= 3


def _find_parts(table: Table) -> tuple[int, ...]:
    """Find the columns of year, month and day, and of any hour and minute, by name or content."""
    named = [columns_named_like(table, f"^(?:{names})$") for names in PARTS]
    parts = [found[0] for found in takewhile(bool, named)]
    if len(parts) < 3 and named[0] and (days := columns_named_like(table, DAY_OF_YEAR)):
        return named[0][0], days[0]
    if len(parts) < 3:
        starts = (at for at in table.everything[:-3] if _starts_date(table, at))
        parts = [at + n for at in islice(starts, 1) for n in range(3)]
    while 2 < len(parts) < 5 and (after := max(parts) + 1) < len(table.columns) - 1:
        rows = list(zip(*map(table.sample, parts), strict=False))
        # Numbers are the time of day only if the rows cannot be told apart without them.
        is_needed = len(set(rows)) < len(rows)
        if len(parts) == 3 and (
            table.kind(after) is Kind.CLOCK or (is_needed and is_hhmm(table, after))
        ):
            return *parts, after
        if table.heading(after) or not (is_needed and _is_within(table, after, 0, 59)):
            break
        parts.append(after)
    return tuple(parts)


def _starts_date(table: Table, at: int) -> bool:
    if _is_year(table, at):
        return _is_within(table, at + 1, 1, 12) and _is_within(table, at + 2, 1, 31)
    return all(_is_within(table, one, 1, 31) for one in (at, at + 1)) and _is_year(table, at + 2)


def _make_clock(table: Table, columns: tuple[int, ...]) -> Clock:
    kind = table.kind(columns[0])
    if _is_serial(table, columns[0]):
        return Clock("serial", columns)
    if kind in (Kind.NUMBER, Kind.CLOCK) and len(columns) == 1:
        return Clock("count", columns)
    after = max(columns) + 1
    cells = table.sample(after) if after in table.everything else []
    beside = [after] if cells and all(cell.lower() in _SUFFIXES for cell in cells) else []
    zones = columns_named_like(table, r"^(?:tz|tz cd|zone|time ?zone|utc offset)$")
    return Clock("dates", columns, tuple(dict.fromkeys(beside + zones[:1])))


def heading_zone(table: Table, clock: Clock) -> tuple[str, int] | None:
    """The zone that the headings of the times name, and its seconds ahead of UTC."""
    text = " ".join(cell for at in clock.columns for cell in table.headings(at))
    names = _ZONE.findall(text.replace("−", "-"))
    offsets = {parse_zone(name.replace(" ", "")) for name in names}
    # As in "PST/PDT", two names give no one offset.
    offset = offsets.pop() if len(offsets) == 1 else None
    return None if offset is None else (names[0], offset)


def ordinals(table: Table) -> list[int]:
    """Columns that number the rows."""
    found = [at for at in columns_named_like(table, _ORDINAL) if table.kind(at) is Kind.NUMBER]
    cells = table.sample(0)
    counts = len(cells) > (1 if table.layout.names else 2) and any(
        cells == [str(first + at) for at in range(len(cells))] for first in (0, 1)
    )
    return found + [0] * (counts and not table.heading(0) and len(table.columns) > 1)


def _is_like_time(table: Table, column: int) -> bool:
    cells = table.sample(column)
    named = re.search(_TIME, words(table.heading(column)))
    pattern = r"\d" if named else r"\d\d?[-/.: ]+\w+\.?[-/.: ]+\d\d|^\d{4}-\d\d$"
    alike = sum(bool(re.search(pattern, cell) or STAMP.search(cell)) for cell in cells)
    return len(set(cells)) > 1 and 2 * alike > len(cells)


def _is_serial(table: Table, column: int) -> bool:
    """Whether a column counts days from 1900. Elapsed time starts far lower, or names its unit."""
    if table.kind(column) is not Kind.NUMBER or count_unit(table, column):
        return False
    lowest = 367 if re.search(DATE_WORD, words(table.heading(column))) else 10_000
    days = _sample_days(table, column)
    fitting = (days >= lowest) & (days < 110_000)
    return bool(2 * fitting.sum() > len(days) and not (days == 0).any())


def _starts_with_serial(table: Table) -> bool:
    """Whether an unnamed first column is of serial dates: unlike flows, it steps a day or less."""
    if table.heading(0) or len(table.columns) < 2 or not _is_serial(table, 0):
        return False
    rises = np.abs(np.diff(_sample_days(table, 0)))
    return bool(2 * ((rises > 0) & (rises < 1.001)).sum() > len(rises))


def _sample_days(table: Table, column: int) -> np.ndarray:
    return parse_numbers("\n".join(table.sample(column)).replace(",", "."), ".")


def count_unit(table: Table, column: int) -> int | None:
    """The seconds in one unit of a column such as `time_hr`."""
    rows = (table.layout.names, *table.layout.below)
    last = words(" ".join(row[column] for row in rows if column < len(row))).rpartition(" ")[2]
    return int(SECONDS[last]) if last in SECONDS else None


def _find_time_of_day(table: Table, date: int) -> list[int]:
    """Find the column of times that goes with dates that have none of their own."""
    stamps = [STAMP.fullmatch(cell) for cell in table.sample(date)]
    if any((parse_clock(stamp[2]) or [0])[0] for stamp in stamps if stamp):
        return []
    found = [at for at in table.everything if table.kind(at) is Kind.CLOCK]
    named = columns_named_like(table, rf"^(?:{HOUR_WORD})(?: \w+)?$")
    found += [at for at in named if table.kind(at) is Kind.NUMBER]
    if date + 2 < len(table.columns) and is_hhmm(table, date + 1):
        cells, days = set(table.sample(date + 1)), table.sample(date)
        # No quantity is written 0600, and a date that repeats needs a time.
        repeats = len(set(days)) < len(days) and len(cells) > 1
        if repeats or cells == {"2400"} or min(cells)[0] == "0":
            found.append(date + 1)
    return [at for at in found if at != date][:1]


def is_hhmm(table: Table, column: int) -> bool:
    """Whether a column could hold times of day such as 1030. A damaged cell must not hide that."""
    fitting = [bool(_HHMM.fullmatch(cell)) for cell in table.sample(column) if cell.isdigit()]
    most = 2 * len(fitting) > len(table.sample(column))
    return most and all(fitting) and not is_descriptive(table, column)
