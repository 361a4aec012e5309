"""Which settings matter, and where their good values lie."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, PercentFormatter

from jaxde._text import printable
from jaxde.analysis.plots.canvas import BLUE, COLOURS, FONT_SIZE, Canvas, literal, shorten
from jaxde.analysis.plots.scales import tick_text
from jaxde.analysis.wording import percent
from jaxde.tuning.space import Axis, ListAxis, SettingSpace, is_pair, value_text

_SIZE = 3.0, 2.1
_COLUMNS = 3
_MOST_TICKS = 12
_MARK = COLOURS[1]
_EXPLANATION = (
    "Each dot is a trial. Its score is the chance that one of its runs beats another run of the "
    "tuning, and larger dots had more runs. A setting's importance is the share of the scores' "
    "variance that cannot be predicted without it."
)


def plot_settings(
    space: SettingSpace,
    points: np.ndarray,
    trials: pd.DataFrame,
    importance: pd.Series,
    defaults: Mapping[str, Any],
    notes: Sequence[str],
) -> Figure:
    """The first of the `points` is the tuned one. `trials` has their `race`, `runs` and `score`."""
    shown = [(name, at) for name in importance.index for at in space.columns[name]]
    columns = min(_COLUMNS, len(shown) + 1) if len(shown) != 3 else 2
    races = trials["race"].to_numpy()
    # A default that is a range is marked by its two ends.
    usual = np.array([space.point_of(_take_ends(space, defaults, end)) for end in (0, 1)])
    shades = colormaps["Blues"](0.4 + 0.6 * (races - 1) / max(races.max() - 1, 1))
    dot = {"marker": "o", "linestyle": "none", "markersize": 4}
    legend = [
        (Line2D([], [], color=colormaps["Blues"](0.4), **dot), "First race"),  # type: ignore[arg-type]
        *[(Line2D([], [], color=colormaps["Blues"](1.0), **dot), "Last race")]  # type: ignore[arg-type]
        * bool(races.max() > 1),
        (Line2D([], [], color=_MARK), "Tuned"),
        *[(Line2D([], [], color="black", linestyle=":"), "Default")] * (not np.isnan(usual).all()),
    ]
    rows = math.ceil((len(shown) + 1) / columns)
    canvas = Canvas(rows, columns, _SIZE, legend=legend, footnotes=[*notes, _EXPLANATION])
    _draw_importance(canvas.panel(0, "Which settings matter", "Importance"), importance)
    # The early trials go underneath.
    order = np.argsort(races, kind="stable")
    sizes = 5 + 25 * np.sqrt(trials["runs"].to_numpy() / max(trials["runs"].max(), 1))
    scatter = np.random.default_rng(0).uniform(-0.3, 0.3, len(points))
    for place, (_, at) in enumerate(shown, 1):
        axis = space.axes[at]
        title = f"{axis.label} = {value_text(axis.value_at(points[0, at]))}"
        axes = canvas.panel(place, title, "", "Score (higher is better)")
        across = points[:, at] + scatter * axis.step * isinstance(axis, ListAxis)
        score = trials["score"].to_numpy()
        axes.scatter(across[order], score[order], sizes[order], shades[order], linewidths=0)
        axes.axvline(points[0, at], color=_MARK, linewidth=1.2)
        for default in np.unique(usual[~np.isnan(usual[:, at]), at]):
            axes.axvline(default, color="black", linestyle=":", linewidth=1.2)
        axes.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        _label_axis(axes, axis)
    return canvas.figure


def _take_ends(space: SettingSpace, settings: Mapping[str, Any], end: int) -> dict[str, Any]:
    """The settings, with one end in place of each range whose axis is of single numbers."""
    taken = dict(settings)
    for name, (at, *more) in space.columns.items():
        if not more and space.axes[at].is_ordered and is_pair(value := settings.get(name)):
            taken[name] = value[end]  # type: ignore[index]
    return taken


def _draw_importance(axes: Axes, importance: pd.Series) -> None:
    rows = range(len(importance))
    axes.barh(rows, importance.to_numpy(), 0.6, color=BLUE)
    names = [shorten(name, 0.8) for name in importance.index]
    axes.set_yticks(rows, names, **literal("".join(names)))
    axes.set(xlim=(0, 1.15 * max(importance.max(), 0.2)), ylim=(max(len(rows), 3) - 0.4, -0.6))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.grid(False, axis="y")
    for row, share in zip(rows, importance, strict=True):
        axes.text(share, row, f" {percent(share)}", va="center", fontsize=FONT_SIZE - 1)


def _label_axis(axes: Axes, axis: Axis) -> None:
    if isinstance(axis, ListAxis):
        values = list(axis.values[:: -(-len(axis.values) // _MOST_TICKS)])
        labels = [printable(value_text(value), 16) for value in values]
    else:
        values = _list_round_numbers(axis.low, axis.high, axis.is_log, axis.is_whole)
        labels = [tick_text(value, 6) for value in values]
    style: dict[str, Any] = literal("".join(labels)) | {"fontsize": FONT_SIZE - 1}
    if len(labels) * max(map(len, labels)) > 44:
        style |= {"rotation": 20, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(np.array([axis.place_of(value) for value in values], float), labels, **style)


def _list_round_numbers(low: float, high: float, is_log: bool, is_whole: bool) -> list[float]:
    locator = MaxNLocator(5, steps=[1, 2, 5, 10], integer=is_whole).tick_values
    if is_log and high > 4 * low:
        locator = LogLocator(subs=(1, 2, 5) if high <= 100 * low else (1,), numticks=7).tick_values
    rounded = (float(f"{value:.12g}") for value in locator(low, high))
    return [value for value in rounded if low <= value <= high] or [low, high]
