"""A figure as a grid of panels, laid out in inches, with its legend and footnote.

Matplotlib's layout engines would draw everything twice, which doubles the cost of a report.
"""

import io
import math
import textwrap
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from matplotlib import font_manager, rc_context, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font

from jaxde._text import printable

FONT_SIZE = 9
NAME_LIMIT = 40
# Okabe and Ito's colour-blind-safe palette, less its yellow, which is faint on white.
BLUE, GREEN, PURPLE, ORANGE = "#0072B2", "#009E73", "#CC79A7", "#E69F00"
COLOURS = (BLUE, "#D55E00", GREEN, PURPLE, ORANGE, "#56B4E9", "#000000")
GREY = "#555555"
# A generous mean width of a character, and the height of a line, in inches.
_CHARACTER = 0.073
_LINE = 0.19
_MARGIN = 0.15


@contextmanager
def _allow_any_script() -> Iterator[None]:
    """Silence the warning on a name that no installed font covers, and that is drawn as boxes."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not")
        yield


class NotebookFigure(Figure):
    """A Figure that a notebook shows even though pyplot has never heard of it."""

    def draw(self, renderer: Any) -> None:
        with _allow_any_script():
            super().draw(renderer)

    def get_tightbbox(self, *args: Any, **kwargs: Any) -> Any:
        with _allow_any_script():
            return super().get_tightbbox(*args, **kwargs)

    def savefig(self, fname: Any, **kwargs: Any) -> None:
        """Save with TrueType fonts, since publishers refuse Matplotlib's usual Type 3."""
        # A PdfPages writes its fonts when it closes, under the settings that hold then.
        is_one_page = not hasattr(fname, "get_pagecount")
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42} if is_one_page else {}):
            super().savefig(fname, **kwargs)

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def literal(text: str) -> dict[str, Any]:
    """Text properties under which `text` is drawn as it is, in fonts that have its characters."""
    properties = {"parse_math": False, "usetex": False, "fontsize": FONT_SIZE}
    if text.isascii():
        return properties
    return {**properties, "fontfamily": [*rcParams["font.family"], *_fallbacks(frozenset(text))]}


@lru_cache(maxsize=256)
def _fallbacks(characters: frozenset[str]) -> tuple[str, ...]:
    usual = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    missing = {code for code in map(ord, characters) if not usual.get_char_index(code)}
    families = []
    for entry in font_manager.fontManager.ttflist:
        if not missing:
            break
        # Last Resort claims every character, and draws a box for each.
        if (entry.style, entry.weight) != ("normal", 400) or "Last Resort" in entry.name:
            continue
        if found := missing & _characters_of(entry.fname):
            families.append(entry.name)
            missing -= found
    return tuple(families)


@lru_cache(maxsize=256)
def _characters_of(font_file: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(font_file).get_charmap())
    except (OSError, RuntimeError):
        # Matplotlib's list of fonts outlives the fonts.
        return frozenset()


def text_width(text: str) -> float:
    """About how many inches `text` takes."""
    return _CHARACTER * sum(1.8 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def shorten(text: str, inches: float) -> str:
    line = printable(text)
    return printable(line, max(3, int(len(line) * (inches / max(text_width(line), inches)))))


class Canvas:
    """`rows` × `columns` places for panels of `size` inches, each with room for its labels."""

    def __init__(
        self,
        rows: int,
        columns: int,
        size: tuple[float, float],
        *,
        names: Sequence[str] = (),
        legend: Sequence[tuple[Artist, str]] = (),
        footnotes: Sequence[str] = (),
    ) -> None:
        """Lay out the figure. `names` label the rows of the leftmost panels, as their y labels."""
        self._columns, self._size = columns, size
        self._left = _MARGIN + max(map(text_width, names), default=0.7) + 0.1
        self._pitch = (size[0] + (0.35 if names else 0.95), size[1] + 0.85)
        width = self._left + (columns - 1) * self._pitch[0] + size[0] + 0.35

        notes = [line for note in footnotes for line in _wrap(note, width - 2 * _MARGIN)]
        labels = [printable(label, NAME_LIMIT) for _, label in legend]
        entry_width = 0.8 + max(map(text_width, labels), default=0)
        per_row = max(1, int((width - _MARGIN) / entry_width))
        legend_rows = math.ceil(len(labels) / per_row)
        notes_height = _MARGIN + _LINE * 0.85 * len(notes)
        height = rows * self._pitch[1] + _LINE * legend_rows + notes_height + 0.1

        self.figure = NotebookFigure(figsize=(width, height))
        self.figure.set_layout_engine("none")
        if notes:
            text = "\n".join(notes)
            style = {**literal(text), "fontsize": FONT_SIZE - 1, "color": GREY}
            self.figure.text(_MARGIN / width, 0.1 / height, text, va="bottom", **style)
        if legend:
            # The labels are set afterwards, since a legend drops those that start with "_".
            box = self.figure.legend(
                [handle for handle, _ in legend],
                ["-"] * len(legend),
                loc="lower center",
                bbox_to_anchor=(0.5, notes_height / height),
                ncols=math.ceil(len(labels) / legend_rows),
                fontsize=FONT_SIZE,
                frameon=False,
                handlelength=3.6,
                borderaxespad=0,
                labelspacing=0.4,
            )
            for entry, label in zip(box.get_texts(), labels, strict=True):
                entry.set(text=label, **literal(label))

    def panel(self, place: int, title: str, xlabel: str, ylabel: str = "") -> Axes:
        row, column = divmod(place, self._columns)
        width, height = self.figure.get_size_inches()
        left = self._left + column * self._pitch[0]
        bottom = height - 0.35 - row * self._pitch[1] - self._size[1]
        axes = self.figure.add_axes(
            (left / width, bottom / height, self._size[0] / width, self._size[1] / height)
        )
        title = shorten(title, self._size[0] / 1.05)
        # Fixed positions spare Matplotlib from measuring every tick label to find them.
        axes.set_title(title, loc="left", y=1, **{**literal(title), "fontsize": FONT_SIZE + 1})
        axes.set_xlabel(xlabel, **literal(xlabel))
        axes.xaxis.set_label_coords(0.5, -0.27 / self._size[1])
        axes.set_ylabel(ylabel, **literal(ylabel))
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=FONT_SIZE - 1, length=0, grid_color="#e6e6e6")
        axes.set_axisbelow(True)
        axes.grid(True)
        return axes


def _wrap(note: str, inches: float) -> list[str]:
    line = printable(note, 1000)
    if not line:
        return []
    return textwrap.wrap(line, max(10, int(1.1 * inches * len(line) / text_width(line))))
