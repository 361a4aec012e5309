"""An advice: the one schedule, and the fan of what its members make of it."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxde._text import counted
from jaxde.analysis.forecast_words import RESEARCH_MODEL, describe_risks, time_text
from jaxde.analysis.plots.canvas import BLUE, GREEN, GREY, ORANGE
from jaxde.analysis.plots.node_panels import (
    DEMAND,
    NodePanels,
    list_marks,
    mark_demand,
    stack_series,
)
from jaxde.reservoir.case import Node

if TYPE_CHECKING:
    from jaxde.reservoir.advising.advice import Advice

_PLAN: dict[str, Any] = {"color": ORANGE, "linewidth": 1.8, "zorder": 3}
_NOW: dict[str, Any] = {"color": "#9c5a00", "linewidth": 3.0, "zorder": 3.5}
_UNTIL_NEXT: dict[str, Any] = {"color": "#fdf0d2", "linewidth": 0, "zorder": 0}
_BREAKING: dict[str, Any] = {"color": "#b2182b", "linewidth": 0.7}
# The quantiles between which a fan is shaded, each band on top of the last.
_BANDS = (0, 1), (0.1, 0.9)
_SHADE = 0.18
_RISKS_LISTED = 3
# More lines than this are drawn fainter, lest they hide the fan.
_MOST_SOLID_LINES = 8


def plot_advice(advice: "Advice") -> Figure:
    """Draw the planned releases, and the members' inflows, storages and flows against the limits.

    `advice` is what `advise` returns. The part to follow until the next issue is marked, and so are
    the members that break a limit. The result is a Matplotlib figure.
    """
    # Only here, since it loads JAX.
    from jaxde.reservoir.advising.advice import Advice

    if not isinstance(advice, Advice):
        raise TypeError(f"advice must be an Advice, as advise returns, not {type(advice).__name__}")
    members = list(advice.members.values())
    case, series = members[0].case, stack_series(members)
    panels = NodePanels(case, _list_entries(advice), _list_footnotes(advice))
    now = len(advice.releases)

    def draw_fan(axes: Axes, rows: np.ndarray, colour: str, is_flow: bool = True) -> None:
        rows = np.c_[rows, rows[:, -1]] if is_flow else rows
        edges = panels.edges[: rows.shape[1]]
        step: Any = "post" if is_flow else None
        for band in _BANDS if len(rows) > 1 else ():
            low, high = np.quantile(rows, band, axis=0)
            axes.fill_between(edges, low, high, step=step, color=colour, alpha=_SHADE, linewidth=0)
        style = "steps-post" if is_flow else "default"
        axes.plot(edges, np.median(rows, axis=0), color=colour, linewidth=1.3, drawstyle=style)

    def mark_breaking(axes: Axes, node: Node, rows: np.ndarray, is_flow: bool = True) -> None:
        unit = case.units.flow if is_flow else case.units.volume
        broken = [{(one.node, one.unit) for one in member.breaches} for member in members]
        if not len(rows := rows[[(node.name, unit) in limits for limits in broken]]):
            return
        edges = panels.edges[: rows.shape[1] + is_flow]
        if is_flow:
            edges, rows = edges.repeat(2)[1:-1], rows.repeat(2, axis=1)
        alpha = min(1.0, max(_MOST_SOLID_LINES / len(rows), 0.06))
        axes.add_collection(
            LineCollection([np.c_[edges, r] for r in rows], alpha=alpha, **_BREAKING)
        )

    def draw_flows(node: Node, fanned: str) -> None:
        axes, own = panels.add_flow(node), series[node.name]
        axes.axvspan(panels.edges[0], panels.edges[now], **_UNTIL_NEXT)
        drawn = [own[fanned], own["release"]]
        draw_fan(axes, own[fanned], BLUE)
        if node.name in advice.plan:
            plan = advice.plan[node.name].to_numpy()
            # A spillway adds to what the gates pass, and a lack of water takes from it.
            if fanned == "inflow" and not np.allclose(own["release"][:, : len(plan)], plan):
                draw_fan(axes, own["release"], GREY)
            panels.draw_flow(axes, plan, _PLAN)
            panels.draw_flow(axes, plan[:now], _NOW | {"solid_capstyle": "butt"})
            drawn.append(plan)
        mark_breaking(axes, node, own["release"])
        if node.demand is not None:
            panels.draw_flow(axes, node.demand, DEMAND)
            drawn.append(node.demand)
        panels.frame_flows(axes, node, drawn)

    for lake in case.reservoirs:
        draw_flows(lake, "inflow")
        axes, storages = panels.add_storage(lake), series[lake.name]["storage"]
        axes.axvspan(panels.edges[0], panels.edges[now], **_UNTIL_NEXT)
        draw_fan(axes, storages, GREEN, is_flow=False)
        mark_breaking(axes, lake, storages, is_flow=False)
        panels.frame_storage(axes, lake, storages)
    # A control point's limits are for the flow that its withdrawals leave.
    for node in (*panels.points, *case.withdrawals):
        draw_flows(node, "release")
    return panels.finish()


def _list_entries(advice: "Advice") -> list[Any]:
    case = advice.schedule.case
    lines = {"Release now": _NOW, "The rest of the plan": _PLAN}
    lines |= {"Inflow, or river": {"color": BLUE}, "Storage": {"color": GREEN}}
    lines |= {} if advice.risks.empty else {"Breaks a limit": _BREAKING}
    return [
        *((Line2D([], [], **style), name) for name, style in lines.items()),
        (Patch(**_UNTIL_NEXT), "Until the next issue"),
        *list_marks(case),
        *mark_demand(case.nodes),
    ]


def _list_footnotes(advice: "Advice") -> list[str]:
    head, *risks = describe_risks(advice)
    more = len(risks) - _RISKS_LISTED
    listed = "; ".join([*risks[:_RISKS_LISTED], *[f"and {more:,} more"] * (more > 0)])
    fan = " Each fan has their median, their middle 80% and their range."
    followed = " The state assumes that the earlier advice was followed."
    return [
        f"{advice.case.name}: the forecast issued at {time_text(advice.issued)} has "
        f"{counted(len(advice.members), 'member')}."
        + fan * (len(advice.members) > 1)
        + followed * (advice.state == "advice"),
        f"{head} {listed}." if risks else head,
        RESEARCH_MODEL,
    ]
