"""Text for terminals and for other programs, in which a user's words stay text."""

import re

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Control codes steer terminals and are illegal in SVG; lone surrogates cannot be encoded.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+")


def spreadsheet_text(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would otherwise run it as a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def printable(text: object, limit: int | None = None) -> str:
    """`text` on one line. Past `limit` its middle is cut, as names often differ at the end."""
    line = _UNPRINTABLE.sub(" ", str(text))
    if limit is None or len(line) <= limit:
        return line
    return f"{line[: limit // 2]}…{line[len(line) - (limit - 1) // 2 :]}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
