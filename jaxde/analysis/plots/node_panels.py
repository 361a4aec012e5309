"""Panels of a case's flows and storages over time, with their limits and targets."""

import math
from collections.abc import Sequence
from datetime import datetime, time
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxde._text import counted, printable
from jaxde.analysis.plots.canvas import FONT_SIZE, GREY, PURPLE, Canvas
from jaxde.analysis.plots.scales import fit_scale, tick_text
from jaxde.reservoir.case import Case, ControlPoint, Node, Reservoir, Withdrawal
from jaxde.reservoir.schedule import Schedule, with_run_out

Legend = Sequence[tuple[Artist, str]]

_TARGET: dict[str, Any] = {"color": PURPLE, "linewidth": 1.8, "linestyle": (0, (1, 1.5))}
_LIMIT: dict[str, Any] = {"color": "black", "linewidth": 1.0, "linestyle": (0, (5, 2.5))}
_FINAL: dict[str, Any] = {"color": PURPLE, "marker": "o", "linestyle": "none"}
_LEAST_FINAL: dict[str, Any] = {**_FINAL, "marker": "^"}
DEMAND: dict[str, Any] = {"color": "#777777", "linewidth": 0.9, "zorder": 4}
_RUN_OUT = "#eeeeee"
_MOST_THICK_STEPS, _MOST_BOLD_STEPS = 1000, 150
_MOST_LARGE_PANELS = 16


class NodePanels:
    """Room for two panels for each reservoir, and one for each of `points` and the withdrawals.

    Draw the reservoirs first, so that each one's two panels stand side by side.
    """

    def __init__(self, case: Case, legend: Legend, footnotes: Sequence[str]) -> None:
        self.case = case
        self.points, idle = list_points(case)
        panels = len(case.reservoirs) + len(case.nodes) - len(idle)
        columns, size = (2, (4.4, 2.6 if panels <= 4 else 1.8))
        columns, size = (columns, size) if panels <= _MOST_LARGE_PANELS else (4, (3.1, 1.4))
        if case.calendar and len(case.times) > _MOST_BOLD_STEPS:
            size = (1.35 * size[0], size[1])
        left_out = f"Not drawn, as nothing is asked of them: {', '.join(one.name for one in idle)}."
        self._canvas = Canvas(
            math.ceil(panels / columns),
            columns,
            size,
            legend=[*legend, *[(Patch(color=_RUN_OUT), "Run-out")] * any(case.run_outs)],
            footnotes=[*footnotes, left_out * bool(idle), case.note],
        )
        self.edges, self._ticks, self._labels, self._time_label = _time_axis(case)

    def add_flow(self, node: Node) -> Axes:
        title = f"{node.name}, from {node.source}" if isinstance(node, Withdrawal) else None
        return self._add(title or f"{node.name}: flow", f"Flow ({printable(self.case.units.flow)})")

    def add_storage(self, node: Reservoir) -> Axes:
        return self._add(f"{node.name}: storage", f"Storage ({printable(self.case.units.volume)})")

    def _add(self, title: str, label: str) -> Axes:
        axes = self._canvas.panel(len(self._canvas.figure.axes), title, self._time_label, label)
        axes.set_xticks(self._ticks, self._labels)
        axes.set_xlim(self.edges[0], self.edges[-1])
        if any(self.case.run_outs):
            after = self.edges[len(self.case.times)], self.edges[-1]
            axes.axvspan(*after, color=_RUN_OUT, linewidth=0, zorder=0)
        return axes

    def draw_flow(self, axes: Axes, flow: np.ndarray, style: dict[str, Any]) -> None:
        """Draw a flow level across each step, since it is the mean over its step."""
        edges = self.edges[: len(flow) + 1]
        axes.plot(edges, np.r_[flow, flow[-1]], drawstyle="steps-post", **style)

    def frame_flows(self, axes: Axes, node: Node, drawn: Sequence[np.ndarray]) -> None:
        """Add the targets and limits of a node's flow, and scale the axis to what is `drawn`."""
        for target in (targets := _list_targets(self.case, node, "flow")):
            self.draw_flow(axes, target, _TARGET)
        # A least release of zero is no news.
        limits = [limit for limit in _list_flow_limits(self.case, node) if limit.any()]
        for limit in _frame(axes, np.concatenate([[0], *drawn, *targets], axis=None), limits):
            self.draw_flow(axes, limit, _LIMIT)

    def frame_storage(self, axes: Axes, node: Reservoir, drawn: np.ndarray) -> None:
        """The same for a storage, whose limits and targets hold at the ends of the steps."""
        edges, levels = self.edges, drawn.ravel()
        for target in _list_targets(self.case, node, "storage"):
            axes.plot(edges[: len(target) + 1], np.r_[target[0], target], **_TARGET)
            levels = np.r_[levels, target]
        for final, style in ((node.final_storage, _FINAL), (node.min_final_storage, _LEAST_FINAL)):
            if final is not None:
                axes.plot(edges[len(node.inflow)], final, clip_on=False, **style)
                levels = np.r_[levels, final]
        limits = [node.min_storage, _extend(self.case, node, node.max_storage)]
        for limit in _frame(axes, levels, limits):
            axes.plot(edges[: len(limit) + 1], np.r_[limit[0], limit], **_LIMIT)

    def finish(self) -> Figure:
        """The figure, with thinner lines if it has many steps."""
        for line in (line for axes in self._canvas.figure.axes for line in axes.lines):
            if len(self.edges) > _MOST_THICK_STEPS:
                line.set_linewidth(min(line.get_linewidth(), 0.7))
            elif len(self.edges) > _MOST_BOLD_STEPS:
                line.set_linewidth(0.65 * line.get_linewidth())
        return self._canvas.figure


def list_points(case: Case) -> tuple[list[ControlPoint], list[ControlPoint]]:
    """The control points that are drawn, and those that are left out for want of room."""
    points = [node for node in case.nodes if isinstance(node, ControlPoint)]
    is_crowded = len(case.reservoirs) + len(case.nodes) > _MOST_LARGE_PANELS
    idle = [point for point in points if is_crowded and not _is_judged(case, point)]
    return [point for point in points if point not in idle], idle


def list_marks(case: Case) -> Legend:
    """The legend's entries for the limits, and for any targets and final storages."""
    lakes, kinds = case.reservoirs, ("storage", "flow")
    marks = [
        (
            "Target",
            _TARGET,
            any(_list_targets(case, one, of) for one in case.nodes for of in kinds),
        ),
        ("Limit", _LIMIT, True),
        ("Final storage", _FINAL, any(one.final_storage is not None for one in lakes)),
        ("Least final storage", _LEAST_FINAL, any(o.min_final_storage is not None for o in lakes)),
    ]
    return [(Line2D([], [], **style), name) for name, style, is_used in marks if is_used]


def mark_demand(nodes: Sequence[Node]) -> Legend:
    return [(Line2D([], [], **DEMAND), "Demand")] * any(one.demand is not None for one in nodes)


def stack_series(schedules: Sequence[Schedule]) -> dict[str, dict[str, np.ndarray]]:
    """Each node's inflow, release and storage, with a row for each schedule of one case.

    They go on through the node's run-out, and a storage begins with the initial one.
    """
    case, whole = schedules[0].case, pd.concat(map(with_run_out, schedules))
    found = {
        str(name): {
            column: table[column].to_numpy(float).reshape(len(schedules), -1)
            for column in ("inflow", "release", "storage")
        }
        for name, table in whole.groupby("node", sort=False, observed=True)
    }
    for lake in case.reservoirs:
        own = found[lake.name]
        own["storage"] = np.insert(own["storage"], 0, lake.initial_storage, axis=1)
    return found


def _list_flow_limits(case: Case, node: Node) -> list[np.ndarray]:
    if isinstance(node, Reservoir):
        return [node.min_release, node.max_release]
    if isinstance(node, Withdrawal):
        return [node.capacity]
    assert isinstance(node, ControlPoint)
    return [_extend(case, node, node.max_flow), *([] if node.min_flow is None else [node.min_flow])]


def _extend(case: Case, node: Node, limit: np.ndarray) -> np.ndarray:
    """Extend a limit through the node's run-out, at its last value."""
    return np.pad(limit, (0, case.run_outs[case.rows[node.name]]), "edge")


def _list_targets(case: Case, node: Node, of: str) -> list[np.ndarray]:
    """The targets for a node's "flow" or "storage": its own, and those of any measures."""
    own = getattr(node, "target_storage", None) if of == "storage" else None
    found = [] if own is None else [own]
    for one in case.measures:
        is_of = one.of.replace("release", "flow") == of and node.name in one.at and one.scale == 1
        if (
            is_of
            and one.target is not None
            and len(rows := np.atleast_2d(one.target)) == len(one.at)
        ):
            found.append(rows[one.at.index(node.name)])
    return found


def _is_judged(case: Case, point: ControlPoint) -> bool:
    """Whether a limit, a demand, a measure or the objective looks at the point's flow."""
    has_floor = point.min_flow is not None and point.min_flow.any()
    is_limited = bool(has_floor or np.isfinite(point.max_flow).any())
    is_measured = any(point.name in measure.at for measure in case.measures)
    return is_limited or is_measured or point.demand is not None or case.objective.kind == "peak"


def _time_axis(case: Case) -> tuple[np.ndarray, list[float], list[str], str]:
    """The edges of the steps, and the ticks, tick labels and label that all panels share."""
    times = case.times_with_run_out
    steps = len(times)
    if not isinstance(times, pd.DatetimeIndex):
        strides = (size * 10**power for power in range(19) for size in (1, 2, 5))
        marks = range(0, steps + 1, next(stride for stride in strides if steps <= 6 * stride))
        label = f"Time (steps of {_step_text(case.step.total_seconds())})"
        return np.arange(steps + 1.0), list(marks), [f"{mark:,}" for mark in marks], label
    last = pd.Timedelta(days=case.days[-1]) if case.calendar else case.step
    moments = times.append(times[-1:] + last).to_pydatetime()
    locator = dates.AutoDateLocator(times.tz, minticks=3, maxticks=8)
    edges = dates.date2num(moments)
    ticks = [t for t in locator.tick_values(moments[0], moments[-1]) if edges[0] <= t <= edges[-1]]
    ticks = ticks[:: 1 + len(ticks) // 6]
    labels = _date_labels(dates.num2date(ticks, times.tz))
    if case.calendar:
        return edges, ticks, labels, f"Time, in {case.calendar}s from {moments[0]:%Y-%m-%d}"
    return edges, ticks, labels, f"Time, from {moments[0]:%Y-%m-%d %H:%M %Z}".strip()


def _date_labels(moments: list[datetime]) -> list[str]:
    """Dates with their month, and times of day with the date wherever that changes."""
    days = [f"{moment.day} {moment:%b}" for moment in moments]
    if all(moment.time() == time() for moment in moments):
        if all((moment.month, moment.day) == (1, 1) for moment in moments):
            return [str(moment.year) for moment in moments]
        monthly = all(moment.day == 1 for moment in moments)
        return [f"{moment:%b %Y}" for moment in moments] if monthly else days
    clock = "%H:%M:%S" if any(moment.second for moment in moments) else "%H:%M"
    return [
        f"{day} " * (at == 0 or day != days[at - 1]) + f"{moment:{clock}}"
        for at, (day, moment) in enumerate(zip(days, moments, strict=True))
    ]


def _step_text(seconds: float) -> str:
    for unit, size in (("day", 86_400), ("hour", 3_600), ("minute", 60)):
        if seconds % size == 0:
            return counted(int(seconds // size), unit)
    return f"{seconds:g} s"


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
            side = "above" if nearest > high else "below"
            distant.append(f"{tick_text(nearest, 6, in_full=True)} {side}")
    fit_scale(axes, "y", values)
    if distant:
        text = f"Limit{'s' * (len(distant) > 1)} off the scale: {', '.join(distant)}"
        style: Any = {"size": FONT_SIZE - 2, "color": GREY, "transform": axes.transAxes}
        backing = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1}
        axes.text(0.01, 1, text, va="top", bbox=backing, zorder=5, **style)
    return drawn
