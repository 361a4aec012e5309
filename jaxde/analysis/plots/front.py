"""Pareto fronts: a scatter for two objectives, and parallel axes for more."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxde._text import counted
from jaxde.analysis.comparison import Comparison, as_comparison
from jaxde.analysis.plots.canvas import COLOURS, FONT_SIZE, GREY, Canvas, literal, shorten
from jaxde.analysis.plots.case_front import describe_pair, list_notes, plot_many
from jaxde.analysis.plots.lineup import Lineup
from jaxde.analysis.plots.scales import EXTREME, PlainTicks, pad_range, set_scale, tick_text
from jaxde.analysis.wording import count_range
from jaxde.reservoir.found_front import Front
from jaxde.search.result import Result

_MARKERS = "*DsP^Xv"
# More lines than this are drawn as pixels, which keeps an SVG small.
_MOST_VECTORS = 300


class _Layer(NamedTuple):
    """Points that are drawn alike. `look` is "front", "exact" or "marked"."""

    label: str
    points: np.ndarray
    look: str
    colour: str
    marker: str = "o"


def plot_front(
    front: Any,
    *,
    names: Sequence[str] | None = None,
    exact: Any = None,
    marked: Mapping[str, Any] | None = None,
) -> Figure:
    """Draw a front as a scatter, or on parallel axes beyond two objectives, and return the figure.

    `front` is what `jaxde.pareto` returns, or a table with a row for each point. For a study, each
    problem has a panel with each algorithm's median run. `names` label the objectives. `exact` is a
    table of points on the true front, which is drawn as a line. `marked` maps labels to points.

    A `Front` from `reservoir.pareto` is drawn as `jaxde pareto` draws it, with its own names, units
    and exact front.
    """
    if isinstance(front, Front):
        if not (names is None and exact is None):
            raise ValueError(
                "a Front has its own names and exact front. For others, draw its values"
            )
        return _plot_case(front, marked)
    if isinstance(front, xr.Dataset | Comparison) or _is_list_of_studies(front):
        return _plot_study(as_comparison(front), names, exact, marked)
    values, violation = (front.fun, front.violation) if isinstance(front, Result) else (front, 0)
    if names is None and hasattr(front, "columns"):
        names = list(front.columns)
    return _plot_points(values, names, exact, marked, violation > 0)


def _is_list_of_studies(front: Any) -> bool:
    return isinstance(front, list | tuple) and any(isinstance(one, xr.Dataset) for one in front)


def _plot_points(
    values: Any, names: Any, exact: Any, marked: Any, infeasible: bool, notes: Sequence[str] = ()
) -> Figure:
    points = _check_points("front", values)
    names = _check_names(names, points.shape[1])
    layers = [_Layer("Front found", points, "front", COLOURS[0])]
    layers += _extra_layers(exact, marked, len(names), COLOURS[1:])
    size = (5.6, 4.2) if len(names) == 2 else (float(np.clip(1.5 * len(names), 6, 24)), 3.8)
    legend = _legend(layers, len(names)) if len(layers) > 1 else ()
    canvas = Canvas(1, 1, size, legend=legend, footnotes=notes)
    title = f"A front of {counted(len(points), 'point')}"
    _draw(canvas, 0, title + ", infeasible" * bool(len(points) and infeasible), names, layers)
    return canvas.figure


def _plot_case(front: Front, marked: Any) -> Figure:
    objectives = front.values.shape[1]
    given = {one.label: one.points for one in _extra_layers(None, marked, objectives, COLOURS)}
    if objectives > 2:
        return plot_many(front, given)
    names, exact, own = describe_pair(front)
    return _plot_points(
        front.values, names, exact, own | given, not front.feasible, list_notes(front)
    )


def _plot_study(comparison: Comparison, names: Any, exact: Any, marked: Any) -> Figure:
    grid, lineup = comparison._grid, Lineup(comparison, len(COLOURS))
    if grid.fronts is None:
        raise ValueError("runs has no 'front': its problems have one objective, and no reference")
    if len(grid.problems) > 1 and not (exact is None and marked is None):
        raise ValueError("exact and marked belong to one problem: select it, with runs.sel")
    # Of an even number of runs, the worse of the middle two.
    ascending = np.argsort(comparison._evidence.order, axis=-1, kind="stable")
    panels = []
    for problem in lineup.problems:
        count, layers = int(grid.objectives[problem]), []
        for algorithm, colour in zip(lineup.algorithms, COLOURS, strict=False):
            seed = ascending[problem, algorithm, grid.counts[problem, algorithm] // 2]
            points = _check_points("front", grid.fronts[problem, algorithm, seed, :, :count])
            points = points if grid.feasible[problem, algorithm, seed] else points[:0]
            layers.append(_Layer(grid.algorithms[algorithm], points, "front", colour))
        layers += _extra_layers(exact, marked, count, COLOURS[::-1])
        panels.append((_check_names(names, count), layers))

    note = f"Each front is that of the median of {count_range(grid.counts, 'run')}, if feasible."
    columns = min(lineup.columns, 3 if grid.objectives.max() <= 3 else 2)
    size = {1: (6.6, 4.2), 2: (4.4, 3.2), 3: (3.0, 2.6)}[columns]
    legend = _legend(panels[0][1], len(panels[0][0]))
    rows = math.ceil(len(panels) / columns)
    canvas = Canvas(rows, columns, size, legend=legend, footnotes=lineup.footnotes(note))
    for problem, panel in enumerate(panels):
        _draw(canvas, problem, grid.problems[problem], *panel)
    return canvas.figure


def _check_points(argument: str, given: Any, objectives: int | None = None) -> np.ndarray:
    """Check for a row for each point, and drop those with NaN, which only fill a study's arrays."""
    form = f"{argument} must have a row for each point and a column for each of "
    form += f"{objectives} objectives" if objectives else "two objectives or more"
    try:
        points = np.asarray(given, float)
    except (TypeError, ValueError):
        raise TypeError(f"{form}, all numbers, but is a {type(given).__name__}") from None
    if points.ndim != 2 or points.shape[1] < 2 or objectives not in (None, points.shape[1]):
        raise ValueError(f"{form}, but has shape {points.shape}")
    return points[np.isfinite(points).all(axis=1)].clip(-EXTREME, EXTREME)


def _check_names(names: Any, objectives: int) -> list[str]:
    if names is None:
        return [f"Objective {number}" for number in range(1, objectives + 1)]
    if isinstance(names, str) or len(names := list(map(str, names))) != objectives:
        raise ValueError(f"names must have one for each of {objectives} objectives, not {names!r}")
    return names


def _extra_layers(exact: Any, marked: Any, objectives: int, colours: Sequence[str]) -> list[_Layer]:
    layers = []
    if exact is not None:
        points = _check_points("exact", exact, objectives)
        along = np.lexsort((-points[:, 1], points[:, 0]))
        layers.append(_Layer("Exact front", points[along], "exact", GREY))
    if marked is not None and not isinstance(marked, Mapping):
        raise TypeError(f"marked must map labels to points, not be a {type(marked).__name__}")
    for at, (label, point) in enumerate((marked or {}).items()):
        points = _check_points(f"marked[{label!r}]", np.atleast_2d(point), objectives)
        style = colours[at % len(colours)], _MARKERS[at % len(_MARKERS)]
        layers.append(_Layer(str(label), points, "marked", *style))
    return layers


def _style(layer: _Layer, objectives: int) -> dict[str, Any]:
    if layer.look == "marked":
        size, line = 12 if layer.marker == "*" else 7, "none" if objectives == 2 else "-"
        edge = {"markeredgecolor": "black", "markeredgewidth": 0.6, "zorder": 4}
        return {"color": layer.colour, "marker": layer.marker, "ms": size, "ls": line, **edge}
    if layer.look == "front" and objectives == 2:
        size = 4 if len(layer.points) <= _MOST_VECTORS else 2
        return {"color": layer.colour, "marker": "o", "ms": size, "mew": 0, "ls": "none"}
    return {"color": layer.colour, "linewidth": 1.1, "zorder": 1}


def _legend(layers: list[_Layer], objectives: int) -> list[tuple[Line2D, str]]:
    return [(Line2D([], [], **_style(layer, objectives)), layer.label) for layer in layers]


def _draw(canvas: Canvas, place: int, title: str, names: list[str], layers: list[_Layer]) -> None:
    every = np.vstack([layer.points for layer in layers])
    ends = np.array([every.min(axis=0), every.max(axis=0)]) if len(every) else None
    axes = canvas.panel(place, title, "")
    if ends is None:
        text = "No feasible point was found"
        axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes, **literal(text))
        axes.set(xticks=[], yticks=[])
    else:
        (_draw_scatter if len(names) == 2 else _draw_parallel)(axes, names, layers, ends)


def _draw_scatter(axes: Axes, names: list[str], layers: list[_Layer], ends: np.ndarray) -> None:
    across = shorten(names[0], axes.bbox.width / axes.figure.dpi)
    up = shorten(names[1], axes.bbox.height / axes.figure.dpi)
    axes.set_xlabel(across, **literal(across))
    axes.set_ylabel(up, **literal(up))
    set_scale(axes, "x", *pad_range(*ends[:, 0]), ticks=7)
    set_scale(axes, "y", *pad_range(*ends[:, 1]), ticks=7)
    for layer in layers:
        many = layer.look == "front" and len(layer.points) > _MOST_VECTORS
        axes.plot(*layer.points.T, rasterized=many, **_style(layer, 2))


def _draw_parallel(axes: Axes, names: list[str], layers: list[_Layer], ends: np.ndarray) -> None:
    """Draw each objective on its own axis, from its least value at the foot to its greatest."""
    places, spans = np.arange(len(names)), ends[1] - ends[0]
    axes.set(xticks=[], yticks=[], xlim=(-0.4, len(names) - 0.6), ylim=(-0.09, 1.09))
    axes.spines[:].set_visible(False)
    axes.vlines(places, 0, 1, color="black", linewidth=0.8, zorder=3)
    room = axes.bbox.width / axes.figure.dpi / (len(names) - 0.2)
    for place, name in enumerate(shorten(name, room) for name in names):
        axes.text(place, -0.11, name, ha="center", va="top", **literal(name))
        labels = _end_labels(list(dict.fromkeys(ends[:, place].tolist())))
        for label, height, side in zip(labels, (-0.02, 1.02), ("top", "bottom"), strict=False):
            axes.text(place, height, label, ha="center", va=side, fontsize=FONT_SIZE - 1)
    for layer in layers:
        heights = (layer.points - ends[0]) / np.where(spans > 0, spans, 1)
        if layer.look == "marked":
            axes.plot(places, heights.T, **_style(layer, len(names)))
        elif len(heights):
            lines = LineCollection(
                list(np.stack(np.broadcast_arrays(places, heights), axis=-1)),
                colors=layer.colour,
                linewidths=0.7,
                alpha=float(np.clip(4 / math.sqrt(len(heights)), 0.05, 0.9)),
                zorder=1 if layer.look == "exact" else 2,
                rasterized=len(heights) > _MOST_VECTORS / len(layers),
            )
            axes.add_collection(lines, autolim=False)


def _end_labels(values: list[float]) -> list[str]:
    short = [tick_text(value, 4) for value in values]
    return short if len(set(short)) == len(short) else PlainTicks().format_ticks(values)
