"""A schedule's hydrographs and storages, against their limits."""

import math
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
from jaxde.analysis.plots.canvas import BLUE, FONT_SIZE, GREEN, GREY, ORANGE, PURPLE, Canvas
from jaxde.analysis.plots.scales import fit_scale, tick_text
from jaxde.reservoir.case import Case, ControlPoint, Node, Reservoir, Withdrawal
from jaxde.reservoir.schedule import Schedule, with_run_out

_LINES: dict[str, dict[str, Any]] = {
    "Inflow": {"color": BLUE, "linewidth": 1.1, "zorder": 3},
    "Release": {"color": ORANGE, "linewidth": 2.0},
    "Storage": {"color": GREEN, "linewidth": 1.8},
    "Target": {"color": PURPLE, "linewidth": 1.8, "linestyle": (0, (1, 1.5))},
    "Limit": {"color": "black", "linewidth": 1.0, "linestyle": (0, (5, 2.5))},
}
_FINAL: dict[str, Any] = {"color": PURPLE, "marker": "o", "linestyle": "none"}
_LEAST_FINAL: dict[str, Any] = {**_FINAL, "marker": "^"}
_DEMAND: dict[str, Any] = {"color": "#777777", "linewidth": 0.9, "zorder": 4}
_TAKEN: dict[str, Any] = {"color": "#f2cf80", "linewidth": 0}
_SHORTFALL: dict[str, Any] = {"color": "#b2182b", "linewidth": 0}
_RUN_OUT = "#eeeeee"
_BREACHES_LISTED = 3
_MOST_THICK_STEPS, _MOST_BOLD_STEPS = 1000, 150
_MOST_LARGE_PANELS = 16


def plot_schedule(schedule: Schedule) -> Figure:
    """Draw each node's flows and each reservoir's storage, with limits, demands and targets.

    `schedule` is what `solve` or `simulate` returns. The result is a Matplotlib figure.
    """
    if not isinstance(schedule, Schedule):
        raise TypeError(
            f"schedule must be a Schedule, as solve returns, not {type(schedule).__name__}"
        )
    case = schedule.case
    # Reservoirs come first, so that each one's two panels stand side by side.
    points = [node for node in case.nodes if isinstance(node, ControlPoint)]
    panels, idle = len(case.reservoirs) + len(case.nodes), []
    if panels > _MOST_LARGE_PANELS:
        idle = [point for point in points if not _is_judged(case, point)]
        points, panels = [point for point in points if point not in idle], panels - len(idle)
    columns, size = (2, (4.4, 2.6 if panels <= 4 else 1.8))
    columns, size = (columns, size) if panels <= _MOST_LARGE_PANELS else (4, (3.1, 1.4))
    if case.calendar and len(case.times) > _MOST_BOLD_STEPS:
        size = (1.35 * size[0], size[1])
    targeted = any(
        _list_targets(case, node, of) for node in case.nodes for of in ("storage", "flow")
    )
    legend: list[tuple[Artist, str]] = [
        (Line2D([], [], **style), name)
        for name, style in _LINES.items()
        if targeted or name != "Target"
    ]
    if any(node.final_storage is not None for node in case.reservoirs):
        legend.append((Line2D([], [], **_FINAL), "Final storage"))
    if any(node.min_final_storage is not None for node in case.reservoirs):
        legend.append((Line2D([], [], **_LEAST_FINAL), "Least final storage"))
    if any(node.demand is not None for node in (*case.reservoirs, *points)):
        legend.append((Line2D([], [], **_DEMAND), "Demand"))
    legend += [(Patch(**_TAKEN), "Taken")] * bool(case.withdrawals)
    if any(node.demand is not None for node in case.withdrawals):
        legend.append((Patch(**_SHORTFALL), "Shortfall"))
    legend += [(Patch(color=_RUN_OUT), "Run-out")] * any(case.run_outs)
    cut_short = "There is no run-out: no limit applies to water that arrives after the period."
    footnotes = [
        _list_breaches(schedule),
        rule_note(schedule),
        *(f"Warning: {warning}." for warning in schedule.warnings[:_BREACHES_LISTED]),
        cut_short * (case.has_travel_time and not any(case.run_outs)),
        f"Not drawn, as nothing is asked of them: {', '.join(point.name for point in idle)}."
        * bool(idle),
        case.note,
    ]
    canvas = Canvas(math.ceil(panels / columns), columns, size, legend=legend, footnotes=footnotes)
    edges, ticks, labels, time_label = _time_axis(case)

    def panel(name: str, quantity: str, unit: str, title: str = "") -> Axes:
        place, label = len(canvas.figure.axes), f"{quantity} ({printable(unit)})"
        axes = canvas.panel(place, title or f"{name}: {quantity.lower()}", time_label, label)
        axes.set_xticks(ticks, labels)
        axes.set_xlim(edges[0], edges[-1])
        if any(case.run_outs):
            axes.axvspan(edges[len(case.times)], edges[-1], color=_RUN_OUT, linewidth=0, zorder=0)
        return axes

    tables = dict(iter(with_run_out(schedule).groupby("node", sort=False, observed=True)))
    for node in case.reservoirs:
        table = tables[node.name]
        flows = {"Inflow": table["inflow"], "Release": table["release"], "Demand": node.demand}
        limits, own = [node.min_release, node.max_release], edges[: len(table) + 1]
        axes = panel(node.name, "Flow", case.units.flow)
        _draw_flows(axes, own, flows, limits, _list_targets(case, node, "flow"))
        axes = panel(node.name, "Storage", case.units.volume)
        _draw_storage(axes, own, node, table["storage"], _list_targets(case, node, "storage"))
    sources = {node.source for node in case.withdrawals}
    for point in points:
        flow = tables[point.name]["inflow"]
        axes = panel(point.name, "Flow", case.units.flow)
        limits = [_extend(point.max_flow, flow)]
        limits += [] if point.min_flow is None else [point.min_flow]
        left = tables[point.name]["release"] if point.name in sources else None
        flows = {"Inflow": flow, "Release": left, "Demand": point.demand}
        _draw_flows(axes, edges, flows, limits, _list_targets(case, point, "flow"))
    for intake in case.withdrawals:
        axes = panel(intake.name, "Flow", case.units.flow, f"{intake.name}, from {intake.source}")
        taken, targets = tables[intake.name]["release"], _list_targets(case, intake, "flow")
        _draw_takes(axes, edges, intake, taken.to_numpy(), targets)
    for line in (line for axes in canvas.figure.axes for line in axes.lines):
        if len(edges) > _MOST_THICK_STEPS:
            line.set_linewidth(min(line.get_linewidth(), 0.7))
        elif len(edges) > _MOST_BOLD_STEPS:
            line.set_linewidth(0.65 * line.get_linewidth())
    return canvas.figure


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


def _draw_takes(
    axes: Axes, edges: np.ndarray, node: Withdrawal, taken: np.ndarray, targets: list[Any]
) -> None:
    """Draw what was taken as an area, in front of one for the demand, which shows any shortfall."""
    behind = [] if node.demand is None else [(node.demand, _SHORTFALL)]
    areas = [*behind, (taken, _TAKEN)]
    for flow, style in areas:
        axes.stairs(flow, edges[: len(flow) + 1], fill=True, antialiased=False, **style)
    _draw_flows(axes, edges, {}, [node.capacity], targets, [flow for flow, _ in areas])


def _extend(limit: np.ndarray, series: pd.Series) -> np.ndarray:
    """Extend a limit through the run-out, at its last value."""
    return np.pad(limit, (0, len(series) - len(limit)), "edge")


def rule_note(schedule: Schedule) -> str:
    if schedule.rule is None:
        return ""
    sample = ", in-sample: it was fitted to these inflows" * schedule.in_sample
    return f"{schedule.case.name} under the {schedule.rule.name} rule{sample}."


def _list_breaches(schedule: Schedule) -> str:
    if schedule.feasible:
        return ""
    listed = "; ".join(map(str, schedule.breaches[:_BREACHES_LISTED]))
    others = len(schedule.breaches) - _BREACHES_LISTED
    return f"Infeasible: {listed}{f'; and {others:,} more' if others > 0 else ''}."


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


def _draw_flows(
    axes: Axes,
    edges: np.ndarray,
    flows: dict[str, Any],
    limits: list[Any],
    targets: list[Any],
    drawn: Any = (),
) -> None:
    """Draw flows and limits level across each step, since a flow is the mean over its step."""

    def draw(flow: np.ndarray, style: dict[str, Any]) -> None:
        axes.plot(edges[: len(flow) + 1], np.r_[flow, flow[-1]], drawstyle="steps-post", **style)

    flows = {name: np.asarray(flow) for name, flow in flows.items() if flow is not None}
    for name, flow in flows.items():
        draw(flow, _DEMAND if name == "Demand" else _LINES[name])
    for target in targets:
        draw(target, _LINES["Target"])
    # A least release of zero is no news.
    limits = [limit for limit in limits if limit.any()]
    for limit in _frame(axes, np.concatenate([[0], *flows.values(), *targets, *drawn]), limits):
        draw(limit, _LINES["Limit"])


def _draw_storage(
    axes: Axes, edges: np.ndarray, node: Reservoir, storage: pd.Series, targets: list[Any]
) -> None:
    """Draw a storage with its limits and targets, which hold at the ends of the steps."""
    levels = np.r_[node.initial_storage, storage]
    axes.plot(edges, levels, **_LINES["Storage"])
    for target in targets:
        axes.plot(edges[: len(target) + 1], np.r_[target[0], target], **_LINES["Target"])
        levels = np.r_[levels, target]
    for final, style in ((node.final_storage, _FINAL), (node.min_final_storage, _LEAST_FINAL)):
        if final is not None:
            axes.plot(edges[len(node.inflow)], final, clip_on=False, **style)
            levels = np.r_[levels, final]
    for limit in _frame(axes, levels, [node.min_storage, _extend(node.max_storage, storage)]):
        axes.plot(edges[: len(limit) + 1], np.r_[limit[0], limit], **_LINES["Limit"])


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
