"""A schedule's hydrographs and storages, against their limits."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxde.analysis.plots.canvas import BLUE, GREEN, ORANGE
from jaxde.analysis.plots.node_panels import (
    DEMAND,
    NodePanels,
    list_marks,
    mark_demand,
    stack_series,
)
from jaxde.reservoir.case import Node
from jaxde.reservoir.schedule import Schedule

_INFLOW: dict[str, Any] = {"color": BLUE, "linewidth": 1.1, "zorder": 3}
_RELEASE: dict[str, Any] = {"color": ORANGE, "linewidth": 2.0}
_STORAGE: dict[str, Any] = {"color": GREEN, "linewidth": 1.8}
_TAKEN: dict[str, Any] = {"color": "#f2cf80", "linewidth": 0}
_SHORTFALL: dict[str, Any] = {"color": "#b2182b", "linewidth": 0}
_BREACHES_LISTED = 3


def plot_schedule(schedule: Schedule) -> Figure:
    """Draw each node's flows and each reservoir's storage, with limits, demands and targets.

    `schedule` is what `solve` or `simulate` returns. The result is a Matplotlib figure.
    """
    if not isinstance(schedule, Schedule):
        raise TypeError(
            f"schedule must be a Schedule, as solve returns, not {type(schedule).__name__}"
        )
    case, series = schedule.case, stack_series([schedule])
    lines = {"Inflow": _INFLOW, "Release": _RELEASE, "Storage": _STORAGE}
    legend = [
        *((Line2D([], [], **style), name) for name, style in lines.items()),
        *list_marks(case),
        *mark_demand([node for node in case.nodes if node not in case.withdrawals]),
        *[(Patch(**_TAKEN), "Taken")] * bool(case.withdrawals),
        *[(Patch(**_SHORTFALL), "Shortfall")] * bool(mark_demand(case.withdrawals)),
    ]
    cut_short = "There is no run-out: no limit applies to water that arrives after the period."
    footnotes = [
        _list_breaches(schedule),
        rule_note(schedule),
        *(f"Warning: {warning}." for warning in schedule.warnings[:_BREACHES_LISTED]),
        cut_short * (case.has_travel_time and not any(case.run_outs)),
    ]
    panels = NodePanels(case, legend, footnotes)

    def draw_flows(node: Node, with_release: bool) -> None:
        axes, own = panels.add_flow(node), series[node.name]
        flows = [(own["inflow"][0], _INFLOW), *[(own["release"][0], _RELEASE)] * with_release]
        flows += [] if node.demand is None else [(node.demand, DEMAND)]
        for flow, style in flows:
            panels.draw_flow(axes, flow, style)
        panels.frame_flows(axes, node, [flow for flow, _ in flows])

    for lake in case.reservoirs:
        draw_flows(lake, with_release=True)
        axes, (storage,) = panels.add_storage(lake), series[lake.name]["storage"]
        axes.plot(panels.edges[: len(storage)], storage, **_STORAGE)
        panels.frame_storage(axes, lake, storage)
    sources = {node.source for node in case.withdrawals}
    for point in panels.points:
        draw_flows(point, with_release=point.name in sources)
    for intake in case.withdrawals:
        # What was taken lies in front of the demand, so that any shortfall shows.
        behind = [] if intake.demand is None else [(intake.demand, _SHORTFALL)]
        axes, areas = (
            panels.add_flow(intake),
            [*behind, (series[intake.name]["release"][0], _TAKEN)],
        )
        for flow, style in areas:
            axes.stairs(flow, panels.edges[: len(flow) + 1], fill=True, antialiased=False, **style)
        panels.frame_flows(axes, intake, [flow for flow, _ in areas])
    return panels.finish()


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
