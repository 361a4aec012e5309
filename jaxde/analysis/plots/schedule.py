"""A schedule's hydrographs and storages, against their limits."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxde._text import counted, printable
from jaxde.analysis.plots.canvas import FONT_SIZE, GREY, Canvas
from jaxde.analysis.plots.scales import padded, set_scale
from jaxde.analysis.plots.selection import BLUE, GREEN, ORANGE, PURPLE
from jaxde.reservoir.case import Case, ControlPoint, Reservoir
from jaxde.reservoir.schedule import Schedule

_LINES: dict[str, dict[str, Any]] = {
    "Inflow": {"color": BLUE, "linewidth": 1.1, "zorder": 3},
    "Release": {"color": ORANGE, "linewidth": 2.0},
    "Storage": {"color": GREEN, "linewidth": 1.8},
    "Target": {"color": PURPLE, "linewidth": 1.8, "linestyle": (0, (1, 1.5))},
    "Limit": {"color": "black", "linewidth": 1.0, "linestyle": (0, (5, 2.5))},
}
_BREACHES_LISTED = 3


def plot_schedule(schedule: Schedule) -> Figure:
    """The flows at every node and the storage of every reservoir, with limits and targets."""
    if not isinstance(schedule, Schedule):
        raise TypeError(
            f"schedule must be a Schedule, as solve returns, not {type(schedule).__name__}"
        )
    case = schedule.case
    # Reservoirs come first, so that each one's two panels stand side by side.
    points = [node for node in case.nodes if isinstance(node, ControlPoint)]
    panels = 2 * len(case.reservoirs) + len(points)
    columns, size = (2, (4.4, 2.6 if panels <= 4 else 1.8)) if panels <= 16 else (4, (3.1, 1.4))
    targeted = any(
        node.target_storage is not None or node.final_storage is not None
        for node in case.reservoirs
    )
    legend = [
        (Line2D([], [], **style), name)
        for name, style in _LINES.items()
        if targeted or name != "Target"
    ]
    footnotes = [_breaches(schedule), case.note]
    canvas = Canvas(math.ceil(panels / columns), columns, size, legend=legend, footnotes=footnotes)
    edges, ticks, labels, time_label = _time_axis(case)

    def panel(name: str, quantity: str, unit: str) -> Axes:
        place, label = len(canvas.figure.axes), f"{quantity} ({printable(unit)})"
        axes = canvas.panel(place, f"{name}: {quantity.lower()}", time_label, label)
        axes.set_xticks(ticks, labels)
        axes.set_xlim(edges[0], edges[-1])
        return axes

    tables = dict(iter(schedule.table.groupby("node", sort=False, observed=True)))
    for node in case.reservoirs:
        table = tables[node.name]
        flows = {"Inflow": table["inflow"], "Release": table["release"]}
        limits = [node.min_release, node.max_release]
        _draw_flows(panel(node.name, "Flow", case.units.flow), edges, flows, limits)
        _draw_storage(panel(node.name, "Storage", case.units.volume), edges, node, table["storage"])
    for point in points:
        flows = {"Inflow": tables[point.name]["inflow"]}
        _draw_flows(panel(point.name, "Flow", case.units.flow), edges, flows, [point.max_flow])
    return canvas.figure


def _breaches(schedule: Schedule) -> str:
    if schedule.feasible:
        return ""
    listed = "; ".join(map(str, schedule.breaches[:_BREACHES_LISTED]))
    others = len(schedule.breaches) - _BREACHES_LISTED
    return f"Infeasible: {listed}{f'; and {others:,} more' if others > 0 else ''}."


def _time_axis(case: Case) -> tuple[np.ndarray, list[float], list[str], str]:
    """The edges of the steps, and the ticks, tick labels and label that all panels share."""
    steps = len(case.times)
    if not isinstance(case.times, pd.DatetimeIndex):
        stride = next(
            size * 10**power
            for power in range(19)
            for size in (1, 2, 5)
            if steps <= 6 * size * 10**power
        )
        marks = range(0, steps + 1, stride)
        label = f"Time (steps of {_duration(case.step.total_seconds())})"
        return np.arange(steps + 1.0), list(marks), [f"{mark:,}" for mark in marks], label
    moments = case.times.append(case.times[-1:] + case.step).to_pydatetime()
    locator = dates.AutoDateLocator(case.times.tz, minticks=3, maxticks=8)
    edges = dates.date2num(moments)
    ticks = [t for t in locator.tick_values(moments[0], moments[-1]) if edges[0] <= t <= edges[-1]]
    ticks = ticks[:: 1 + len(ticks) // 7]
    labels = dates.ConciseDateFormatter(locator, case.times.tz).format_ticks(ticks)
    return edges, ticks, labels, f"Time, from {moments[0]:%Y-%m-%d %H:%M %Z}".strip()


def _duration(seconds: float) -> str:
    for unit, size in (("day", 86_400), ("hour", 3_600), ("minute", 60)):
        if seconds % size == 0:
            return counted(int(seconds // size), unit)
    return f"{seconds:g} s"


def _draw_flows(
    axes: Axes, edges: np.ndarray, flows: dict[str, pd.Series], limits: list[np.ndarray]
) -> None:
    """A flow is the mean over its step, so it is drawn level across it."""
    for name, flow in flows.items():
        axes.plot(edges, np.r_[flow, flow.iloc[-1]], drawstyle="steps-post", **_LINES[name])
    # A least release of zero is no news.
    limits = [limit for limit in limits if limit.any()]
    for limit in _frame(axes, np.concatenate([[0], *flows.values()]), limits):
        axes.plot(edges, np.r_[limit, limit[-1]], drawstyle="steps-post", **_LINES["Limit"])


def _draw_storage(axes: Axes, edges: np.ndarray, node: Reservoir, storage: pd.Series) -> None:
    """Storages, with their limits and targets, hold at the ends of the steps."""
    levels = np.r_[node.initial_storage, storage]
    axes.plot(edges, levels, **_LINES["Storage"])
    if node.target_storage is not None:
        target = node.target_storage
        axes.plot(edges, np.r_[target[0], target], **_LINES["Target"])
        levels = np.r_[levels, target]
    if node.final_storage is not None:
        axes.plot(edges[-1], node.final_storage, "o", color=PURPLE, clip_on=False)
        levels = np.r_[levels, node.final_storage]
    for limit in _frame(axes, levels, [node.min_storage, node.max_storage]):
        axes.plot(edges, np.r_[limit[0], limit], **_LINES["Limit"])


def _frame(axes: Axes, values: np.ndarray, limits: list[np.ndarray]) -> list[np.ndarray]:
    """Scale the axis to the values and the limits near them, and return the limits to draw.

    A limit so far off that it would flatten the curves is given in words instead.
    """
    values = values[np.isfinite(values)]
    low, high = values.min(), values.max()
    reach = 1.5 * (high - low) or abs(high) or 1.0
    drawn, distant = [], []
    for limit in limits:
        finite = limit[np.isfinite(limit)]
        near = finite[(finite >= low - reach) & (finite <= high + reach)]
        if near.size:
            drawn.append(np.where(np.isfinite(limit), limit, np.nan))
            values = np.r_[values, near.min(), near.max()]
        elif finite.size:
            nearest = finite[np.abs(finite - high).argmin()]
            distant.append(f"{nearest:,.6g} {'above' if nearest > high else 'below'}")
    set_scale(axes, "y", *padded(values.min(), values.max()), ticks=4)
    if distant:
        text = f"Limit{'s' * (len(distant) > 1)} off the scale: {', '.join(distant)}"
        axes.text(0.01, 1, text, va="top", size=FONT_SIZE - 2, color=GREY, transform=axes.transAxes)
    return drawn
