"""The units that a text mentions, as opposed to words, initials and figures that look like one."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxde.datafiles.cells import UNIT_WORD, words
from jaxde.datafiles.units import Quantity, Unit, parse_unit

_TOPICS = {
    "flow": r"flow|discharge|release|runoff|abfluss|d[ée]bit|caudal|\bq\b",
    "level": "stage|level|height|elev|depth|wasserstand",
    "volume": "stor|volume|content",
    "depth": "evap",
    "weather": "rain|precip|temp|snow",
}
_USGS_CODES = {
    **dict.fromkeys(["00060", "00061", "72137"], "cfs"),
    **dict.fromkeys(["30208", "30209"], "m3/s"),
    **dict.fromkeys(["00062", "00065", "62614", "62615", "63160", "72020"], "ft"),
    **{"30207": "m", "00054": "acre-ft", "72036": "TAF", "00045": "inches", "00010": "°C"},
}
# Only its zeros, or the numbers that USGS puts beside it, tell a code from a station's number.
_USGS_CODE = re.compile(r"(?<![^\W_])0\d{4}(?!\d)|(?<=\d_)\d{5}$|^\d{5}$|\d{5}(?=_0\d{4})")
# Each is also a word, an initial or a name.
_DOUBTFUL = re.compile("(?i)m|l|in|met(er|re)|foot|cum|cf|gl|mc|ls|gal|m3|dam3")
_STARTS = re.compile(
    r"(?<![^\W_])[\w°%×']|(?<=[a-z])[A-Z]|(?<=UNIT)\w|(?i:(?=k?cfs|cumec|cusec)\w|(?<=q)[cm])"
)
_ENDS = re.compile(r"[^\W_](?![^\W_])|%")
# As in "gauge 103 cfs", "Dam 3" and "flow in day 2".
_MISLEADING = re.compile(r"(?i)10\d(?!\d)|.*[ _]3|in[ _]")
_OPENS = re.compile(rf"(?i)(?:[(\[,;:=|\t#]|\bin|(?:{UNIT_WORD})\w*)\W*$")
_CLOSES = re.compile(r"(?i)\s*(?:$|[)\],;|\t]|\.$|above|a\.?m?\.?s\.?l|aod|ü|nn\b)")
_FORMER = re.compile(r"(?i)(?:\bfrom|\bnot|originally(?: in)?|(?:multiply|divide) .*)\W*$")
# A number beside a unit makes a fact, such as a capacity. A year or a station's number does not.
_FIGURE = r"(?<![\w.,])(?!0\d|\d{7}|(?:19|20)\d\d\b(?![.,]\d))\d[\d.,]*"
_FIGURE_BEFORE = re.compile(
    rf"(?i)(?:{_FIGURE}|(?:capacity|peak|record|bankfull|max\w*|\bof)\W+\d+)(?<!,)[ \t-]*$"
)
_FIGURE_AFTER = re.compile(rf"[)\]]?\s*[:=,;\t|][\s,;|]*-?{_FIGURE}\s*(?:$|[,;\t|])")


class Mention(NamedTuple):
    text: str
    unit: Unit
    # From the last mention to this one, and from this one on.
    before: str = ""
    after: str = ""


def topics(text: str) -> set[str]:
    return {topic for topic, pattern in _TOPICS.items() if re.search(pattern, words(text))}


def _spelt(text: str) -> Iterator[Mention]:
    """Whatever spells a unit, at its longest, unless it is one that the values no longer have."""
    done, ends = 0, [end.end() for end in _ENDS.finditer(text)][::-1]
    for start in (match.start() for match in _STARTS.finditer(text)):
        for span in (text[start:end] for end in ends if done <= start < end <= start + 45):
            before, unit = text[done:start], parse_unit(span)
            is_word = span.lower() == "in" and not before.endswith(("(", "["))
            if unit and not is_word and not _MISLEADING.match(span):
                done = start + len(span)
                if not _FORMER.search(before):
                    yield Mention(span, unit, before, text[done:])


def in_label(text: str, quantity: Quantity, is_name: bool = False) -> Iterator[Mention]:
    """In a column's name, or in a cell that is there to give a unit."""
    for one in _spelt(text[-200:]):
        kind, ends = one.unit.kind, not one.after.strip(" '\")]")
        bracketed = one.before.endswith(("(", "[")) and one.text.lower() != "in"
        if is_name and _DOUBTFUL.fullmatch(one.text) and not bracketed:
            # Q_m may be a measured flow, but stage_m is in metres.
            if ends and (
                kind == quantity or topics(text) - ({"flow"} if kind == "level" else set())
            ):
                yield one
        elif kind in ("flow", "depth") or bracketed or ends or _OPENS.search(one.before):
            yield one


def in_prose(text: str) -> Iterator[Mention]:
    """In a title or a comment, where a unit is announced, as by "in" or a bracket."""
    for one in _spelt(text[:500]):
        announced = bool(_OPENS.search(one.before))
        if _DOUBTFUL.fullmatch(one.text):
            is_clear = announced and bool(_CLOSES.match(one.after))
        else:
            is_clear = announced or (one.unit.kind in ("flow", "depth") and one.text[0].isalpha())
        if is_clear and not (_FIGURE_BEFORE.search(one.before) or _FIGURE_AFTER.match(one.after)):
            yield one


def usgs_codes(text: str) -> Iterator[tuple[str, Mention]]:
    for code in _USGS_CODE.findall(text):
        if unit := parse_unit(name := _USGS_CODES.get(code, "")):
            yield f"the USGS parameter code {code}", Mention(name, unit)
