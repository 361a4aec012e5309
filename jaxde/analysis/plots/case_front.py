"""The front of a reservoir case: its labels, and its picture for three objectives or more."""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from jaxde._text import counted, printable
from jaxde.analysis.plots.canvas import COLOURS, FONT_SIZE, Canvas, literal, shorten
from jaxde.analysis.plots.scales import EXTREME, PlainTicks, pad_range, set_scale
from jaxde.analysis.quantities import most_even_point, unit_of
from jaxde.reservoir.found_front import Front

# More objectives have too many pairs to draw.
_MOST_PAIRED = 4
_PANEL = 3.0, 2.7
_MARKS = [(COLOURS[1], "*"), ("black", "D"), (COLOURS[3], "s"), (COLOURS[4], "P"), ("white", "^")]


def list_notes(front: Front) -> list[str]:
    return [
        "The rules' values are in-sample." * front.in_sample,
        "The exact front has perfect foresight." * (front.in_sample and front.exact is not None),
        front.case.note,
    ]


def describe_pair(front: Front) -> tuple[list[str], Any, dict[str, Any]]:
    """For two objectives: the axes' labels, the exact front as a line, and the points to mark."""
    optimum, exact = _weighted_optimum(front), front.exact
    marked: dict[str, Any] = (
        {} if optimum is None else {"Optimum under the case's weights": optimum}
    )
    if exact is not None and len(exact) == 1:
        marked, exact = {"Exact front, which is one point": exact.iloc[0]}, None
    return [f"{name} ({_qualify(front, name)})" for name in front.values], exact, marked


def _qualify(front: Front, name: str) -> str:
    sense = f"{'more' if name in front.maximize else 'less'} is better"
    return ", ".join(filter(None, [printable(unit_of(front.case, name)), sense]))


def _weighted_optimum(front: Front) -> list[float] | None:
    """The optimum under the case's own weights, on a front of the paper's two terms."""
    # Here, so that importing the analysis does not load JAX.
    from jaxde.reservoir.simulation import schedule_of
    from jaxde.reservoir.solving.exact import optimum_of
    from jaxde.reservoir.water.objectives import TERMS, score_by

    if front.exact is None or set(front.values) != set(TERMS):
        return None
    releases = optimum_of(score_by(front.case, "weighted")).releases
    return [schedule_of(score_by(front.case, name), releases).objective for name in front.values]


def plot_many(front: Front, marked: Mapping[str, np.ndarray]) -> Figure:
    """Draw parallel axes, and below them each pair of objectives if there are few.

    A point's colour gives its number. `marked` has a table of points for each label.
    """
    values = front.values.to_numpy().clip(-EXTREME, EXTREME)
    count, objectives = values.shape
    if count > 2:
        even = most_even_point(front)
        others = {label: rows for label, rows in marked.items() if label != f"Point {even}"}
        marked = {f"Point {even}, the most even": values[[even]]} | others
    marks = [(row, _mark(at)) for at, rows in enumerate(marked.values()) for row in rows]
    legend = [(Line2D([], [], **_mark(at)), label) for at, label in enumerate(marked)]
    every = np.vstack([values, *marked.values()])
    ends = np.array([every.min(axis=0), every.max(axis=0)])
    pairs = list(combinations(range(objectives), 2)) if objectives <= _MOST_PAIRED else []
    columns = int(np.clip(math.ceil(objectives / 2.4), 3, 8))
    size = _PANEL if pairs else (_PANEL[0], 4.0)
    canvas = Canvas(1 + len(pairs) // 3, columns, size, legend=legend, footnotes=list_notes(front))
    colours: dict[str, Any] = {"cmap": "viridis", "norm": Normalize(0, max(count - 1, 1))}

    title = f"A front of {counted(count, 'point')}" + ", infeasible" * (not front.feasible)
    axes, last = canvas.panel(0, title, ""), canvas.panel(columns - 1, "", "")
    (left, bottom, _, height), right = axes.get_position().bounds, last.get_position().x1
    inch = 1 / canvas.figure.get_figwidth()
    axes.set_position((left, bottom, right - left - 0.7 * inch, height))
    last.set_position((right - 0.45 * inch, bottom, 0.12 * inch, height))
    _draw_lines(axes, front, ends, marks, colours)
    bar = canvas.figure.colorbar(
        ScalarMappable(**colours), last, ticks=MaxNLocator(5, integer=True)
    )
    bar.set_label("Point", fontsize=FONT_SIZE)

    names = [f"{name}, {unit_of(front.case, name)}".removesuffix(", ") for name in front.values]
    for place, (across, up) in enumerate(pairs, columns):
        axes = canvas.panel(place, "", shorten(names[across], size[0]), shorten(names[up], size[1]))
        set_scale(axes, "x", *pad_range(*ends[:, across]))
        set_scale(axes, "y", *pad_range(*ends[:, up]))
        axes.scatter(values[:, across], values[:, up], 18, range(count), linewidths=0, **colours)
        for row, style in marks:
            axes.plot(row[across], row[up], **style)
    return canvas.figure


def _mark(place: int) -> dict[str, Any]:
    colour, marker = _MARKS[place % len(_MARKS)]
    line = {"color": colour if colour != "white" else "grey", "linewidth": 2, "zorder": 4}
    return line | {
        "marker": marker,
        "ms": 13 if marker == "*" else 7,
        "mfc": colour,
        "mec": "black",
    }


def _draw_lines(
    axes: Axes, front: Front, ends: np.ndarray, marks: list[Any], colours: dict[str, Any]
) -> None:
    """Draw a line for each point, across an axis for each objective that is best at its top."""
    places, low, spans = np.arange(ends.shape[1]), ends[0], ends[1] - ends[0]
    rises = front.values.columns.isin(front.maximize)

    def heights_of(value: Any, at: Any = places) -> np.ndarray:
        share = (value - low[at]) / np.where(spans[at] > 0, spans[at], 1)
        return np.where(spans[at] > 0, np.where(rises[at], share, 1 - share), 0.5)

    axes.set(xticks=[], xlim=(-0.35, len(places) - 0.65), ylim=(-0.04, 1.04))
    axes.set_yticks([0, 1], ["Worst", "Best"])
    axes.grid(False)
    axes.spines[:].set_visible(False)
    axes.vlines(places, 0, 1, color="black", linewidth=0.8, zorder=3)
    room = axes.bbox.width / axes.figure.dpi / len(places)
    backing = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
    for at, name in enumerate(front.values):
        label = "\n".join(shorten(line, room) for line in (name, _qualify(front, name)))
        axes.text(at, -0.06, label, ha="center", va="top", **literal(label))
        round_ones = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low[at], low[at] + spans[at])
        ticks = [one for one in round_ones if 0 <= one - low[at] <= spans[at]] if spans[at] else []
        ticks = ticks or [low[at]]
        for tick, text in zip(ticks, PlainTicks().format_ticks(ticks), strict=True):
            style: Any = {"va": "center", "size": FONT_SIZE - 1, "bbox": backing, "zorder": 3.5}
            axes.text(at, heights_of(tick, at).item(), f"– {text}", **style)
    heights = heights_of(front.values.to_numpy().clip(*ends))
    segments = list(np.stack(np.broadcast_arrays(places, heights), axis=-1))
    lines = LineCollection(segments, array=range(len(heights)), lw=0.8, alpha=0.7, **colours)
    axes.add_collection(lines, autolim=False)
    for row, style in marks:
        axes.plot(places, heights_of(row), **style)
