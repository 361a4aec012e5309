"""What a file says of a column's unit, wherever it says so. The nearest statement holds."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxde.datafiles.cells import Kind, words
from jaxde.datafiles.columns import columns_named_like, value_columns
from jaxde.datafiles.errors import shown
from jaxde.datafiles.record import Statement
from jaxde.datafiles.table import Table
from jaxde.datafiles.units import Quantity, Unit, parse_unit

_HEADING, _COLUMN, _NOTE_ON_IT, _CODE, _NOTE = range(5)
_USGS_CODES = {
    **dict.fromkeys(["00060", "00061", "72137"], "cfs"),
    **dict.fromkeys(["30208", "30209"], "m3/s"),
    **dict.fromkeys(["00062", "00065", "62614", "62615", "63160", "72020"], "ft"),
    **{"30207": "m", "00054": "acre-ft", "72036": "TAF", "00045": "inches", "00010": "°C"},
}
# Only its zeros, or the numbers that USGS puts beside it, tell a code from a station's number.
_USGS_CODE = re.compile(r"(?<![^\W_])0\d{4}(?!\d)|(?<=^\d\d_)\d{5}$|\d{5}(?=_0\d{4})")
_TOPICS = {
    "flow": r"flow|discharge|release|runoff|abfluss|d[ée]bit|caudal|\bq\b",
    "level": r"stage|level|height|elev|depth|wasserstand",
    "volume": r"stor|volume|content",
    "weather": r"rain|precip|evap|temp|snow",
}
_UNIT_WORD = r"unit|uom|einheit|unida|enhe"
_OF_THE_SITE = r"area|datum|altitude|zero|crest|(?:station|site|gau?ge)\W*elev|coord|location"
_NAMES_NO_COLUMN = {"a", "at", "in", "of", "the", "flow", "value", "daily", "mean", "min", "max"}
# Each is also a word, an initial or a name.
_DOUBTFUL = re.compile("m|l|in|met(er|re)|foot|cum|cf|gl|mc|ls|gal|m3|dam3", re.IGNORECASE)
_STARTS = re.compile(
    r"(?<![^\W_])[\w°%×']|(?<=[a-z])[A-Z]|(?<=UNIT)\w|(?i:k?cfs|cumec|cusec|(?<=q)(?:cms|m[3³m]))"
)
_ENDS = re.compile(r"[^\W_](?![^\W_])|%")
# As in "gauge 103 cfs", "Dam 3" and "flow in day 2".
_MISLEADING = re.compile(r"10\d(?!\d)|.*[ _]3|in[ _]", re.IGNORECASE)
_OPENS = re.compile(rf"(?:[(\[,;:=|\t#]|\bin|(?:{_UNIT_WORD})\w*)\W*$", re.IGNORECASE)
_CLOSES = re.compile(r"\s*(?:$|[)\],;|\t]|\.$|above|a\.?m?\.?s\.?l|aod|ü|nn\b)", re.IGNORECASE)
_FORMER = re.compile(r"(?:\bfrom|\bnot|original\D*|(?:multiply|divide) .*)\W*$", re.IGNORECASE)
# A number beside a unit makes a fact, such as a capacity. A year or a station's number does not.
_FIGURE = r"(?<![\w.,])(?!0\d|\d{7}|(?:19|20)\d\d\b(?![.,]\d))\d[\d.,]*"
_AMOUNT = re.compile(rf"{_FIGURE}[ -]?$|(?:capacity|peak|record|bankfull|max\w*)\D*[\d.,]+ ?$")
_FIGURE_FOLLOWS = re.compile(rf"[)\]]?\s*[:=,;\t|][\s,;|]*-?{_FIGURE}\s*(?:$|[,;\t|])")


class _Mention(NamedTuple):
    text: str
    unit: Unit
    # From the last mention to this one, and from this one on.
    before: str
    after: str

    def stated(self, source: str, rank: int) -> Statement:
        return Statement(self.text, self.unit, source, rank)


@lru_cache(4096)
def _mentions(text: str) -> list[_Mention]:
    """The units in a text, each at its longest."""
    found, done, ends = [], 0, [end.end() for end in _ENDS.finditer(text)][::-1]
    for start in (match.start() for match in _STARTS.finditer(text)):
        spans = (text[start:end] for end in ends if done <= start < end <= start + 45)
        for span in spans:
            if (unit := parse_unit(span)) and not _MISLEADING.match(span):
                before, after = text[done:start], text[start + len(span) :]
                if span.lower() == "in" and not before.endswith(("(", "[")):
                    break
                if not _FORMER.search(before):
                    found.append(_Mention(span, unit, before, after))
                done = start + len(span)
                break
    return found


def _topics(text: str) -> set[str]:
    return {topic for topic, pattern in _TOPICS.items() if re.search(pattern, words(text))}


def _in_label(text: str, quantity: Quantity, is_name: bool = False) -> Iterator[_Mention]:
    """In a column's name, or in a cell that is there to give a unit."""
    for mention in _mentions(text[-200:]):
        kind, spelt = mention.unit.kind, mention.text
        bracketed = mention.before.endswith(("(", "[")) and spelt.lower() != "in"
        ends = not mention.after.strip(" '\")]")
        if _DOUBTFUL.fullmatch(spelt) and is_name and not bracketed:
            topics = _topics(text) - ({"flow"} if kind == "level" else set())
            if ends and (kind == quantity or topics):
                yield mention
        elif kind in ("flow", "depth") or bracketed or ends or _OPENS.search(mention.before):
            yield mention


def _of_code(code: str, source: str) -> Iterator[Statement]:
    if name := _USGS_CODES.get(code):
        unit = parse_unit(name)
        assert unit is not None
        yield Statement(name, unit, f"the USGS parameter code {code} in {source}", _CODE)


class _Column:
    """A column of values, and the others that the file's words could be about."""

    def __init__(self, table: Table, at: int, times: Sequence[int], quantity: Quantity) -> None:
        self.table, self.at, self.quantity = table, at, quantity
        self.rivals = sorted({at, *value_columns(table, times)})
        self.topics = _topics(table.heading(at))

    def is_named_in(self, text: str) -> bool | None:
        """False if the text names another column better, and None if it names none."""

        def stems(text: str) -> set[str]:
            text = re.sub(r"\bcol(?:umn)? ", "column", words(text)).replace("outflow", "release")
            return {word.removesuffix("s") for word in text.split()} - _NAMES_NO_COLUMN

        said = stems(text)
        named = {at: said & stems(f"{self.table.heading(at)} col {at + 1}") for at in self.rivals}
        most = max(map(len, named.values()))
        return None if not most or said & {"all", "both"} else len(named[self.at]) == most

    def in_heading(self) -> Iterator[Statement]:
        below = [row[self.at] for row in self.table.layout.below if self.at < len(row)]
        for row, cell in enumerate([self.table.heading(self.at), *below]):
            source = f"the {'row of units' if row else 'heading'} {shown(cell)}"
            for mention in _in_label(cell, self.quantity, is_name=not row):
                yield mention.stated(source, _HEADING)
            for code in _USGS_CODE.findall(cell):
                yield from _of_code(code, "the heading")

    def in_columns(self, rows: np.ndarray) -> Iterator[Statement]:
        table, found = self.table, {}
        codes = columns_named_like(
            table, r"^(?:usgs ?)?(?:par(?:a|am|ameter|m)? ?(?:code|cd)?|pcode)$"
        )
        named = columns_named_like(table, _UNIT_WORD)
        for at in table.everything:
            sample = table.sample(at) if table.kind(at) is not Kind.DATE else []
            unit = parse_unit(sample[0]) if sample and not _DOUBTFUL.fullmatch(sample[0]) else None
            is_units = at in named or (unit is not None and unit.kind in ("flow", "depth"))
            if (
                at in codes
                or (is_units and table.kind(at) is not Kind.NUMBER)
                or (unit and at in named)
            ):
                cells = table.cells(at)
                found[at] = list(dict.fromkeys(cells[row] for row in rows))[:20]
        for at, cells in found.items():
            source, is_its = f"column {table.title(at)}", self.is_named_in(table.heading(at))
            follows = self.at == max((one for one in self.rivals if one < at), default=self.at)
            if is_its is None and len(found.keys() - codes) > 1 and at not in codes:
                is_its = follows
            sure = is_its or len(self.rivals) == 1 or words(table.heading(self.at)) == "value"
            for cell in cells if is_its is not False else ():
                stated = [one.stated(source, _COLUMN) for one in _in_label(cell, self.quantity)]
                stated += _of_code(cell.zfill(5), source) if at in codes else ()
                yield from (one for one in stated if sure or one.unit.kind == self.quantity)

    def in_notes(self) -> Iterator[Statement]:
        table = self.table
        others = [at for at in table.everything if at not in self.rivals]
        notes = [(f"the heading of column {at + 1}", [table.heading(at)]) for at in others]
        for place, cells in [*table.notes, *notes]:
            text = (", " if table.separator in (",", None) else table.separator).join(cells)
            rank, cell = _NOTE, self._cell_above(cells)
            if cell is not None:
                rank, text = _NOTE_ON_IT, f"{cells[0]}, {cell}"
            source = f"{place}, {shown(text.strip('#/ ,;|'))},"
            for mention in _mentions(text[:500]):
                if (named := self._is_about_it(mention, rank == _NOTE_ON_IT)) is not None:
                    near = f"{mention.before[-40:]}{mention.text}".strip("#/ ,;|*")
                    quoted = source if len(text) < 78 else f"{place}, {shown(near)},"
                    yield mention.stated(quoted, _NOTE_ON_IT if named else rank)
            for code in _USGS_CODE.findall(text) if len(self.rivals) == 1 else ():
                yield from (one for one in _of_code(code, place) if one.unit.kind == self.quantity)

    def _cell_above(self, cells: list[str]) -> str | None:
        """In a row with a cell for each column, this one's. An empty cell continues the last."""
        fits = len(self.rivals) > 1 and self.rivals[0] < len(cells) <= len(self.table.columns)
        if not fits or self.table.separator == " " or (cells[0].strip("#/ ") and len(cells) < 3):
            return None
        if re.search(_UNIT_WORD, " ".join(cells[1:]).lower()) or not self.at:
            return None
        return next((cell for cell in cells[self.at : 0 : -1] if cell), None)

    def _is_about_it(self, mention: _Mention, is_above: bool) -> bool | None:
        """None if a note's unit is of something else. Otherwise, whether the column is named."""
        before, kind = mention.before.lower(), mention.unit.kind
        is_clear = kind in ("flow", "depth") or _OPENS.search(before)
        if _DOUBTFUL.fullmatch(mention.text):
            is_clear = _OPENS.search(before) and _CLOSES.match(mention.after)
        is_fact = _AMOUNT.search(before) or _FIGURE_FOLLOWS.match(mention.after)
        if not is_clear or is_fact or (mention.text[0].isdigit() and not _OPENS.search(before)):
            return None
        clauses = re.split(
            r"[,;|\t]|\. ", re.sub(rf"\b(?:in|are|\w*(?:{_UNIT_WORD})\w*)\b", "", before)
        )
        subject = next((clause for clause in clauses[::-1] if re.search(r"\w", clause)), "")
        if following := re.match(r"[)\]]? for ([^,;.]+)", mention.after):
            subject = following[1]
        named = is_above or self.is_named_in(subject)
        if named is False:
            return None
        if kind != self.quantity:
            topics, alone = _topics(subject), named or len(self.rivals) == 1
            if topics:
                fits = topics == {self.quantity} or (alone and (self.topics or topics) >= topics)
            else:
                fits = alone and (named or bool(re.search(_UNIT_WORD, before)))
            if not fits or re.search(_OF_THE_SITE, before):
                return None
        return bool(named)


def stated_units(
    table: Table, at: int, times: Sequence[int], quantity: Quantity, rows: np.ndarray
) -> list[Statement]:
    """The nearest statements on some `rows` of a column: of the `quantity`, if there are any."""
    column = _Column(table, at, times, quantity)
    found = [*column.in_heading(), *column.in_columns(rows)]
    if min((one.rank for one in found), default=_NOTE) > _COLUMN:
        found += column.in_notes()
    nearest = [one for one in found if one.rank == min(one.rank for one in found)]
    fitting = [one for one in nearest if one.unit.kind == quantity]
    return nearest if not fitting or nearest[0].rank == _COLUMN else fitting
