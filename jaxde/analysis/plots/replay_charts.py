"""A replay: the methods side by side, through one event or over many."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxde._checks import one_of
from jaxde._text import counted, printable
from jaxde.analysis.forecast_words import RESEARCH_MODEL, list_methods
from jaxde.analysis.plots.canvas import BLUE, FONT_SIZE, GREEN, GREY, ORANGE, Canvas
from jaxde.analysis.plots.node_panels import (
    DEMAND,
    NodePanels,
    list_marks,
    mark_demand,
    stack_series,
)
from jaxde.analysis.plots.scales import pad_range, set_scale
from jaxde.analysis.wording import name_list
from jaxde.reservoir.advising.events import METHODS
from jaxde.reservoir.case import Node, Reservoir

if TYPE_CHECKING:
    from jaxde.reservoir.advising.replayed import Replay

_STYLES: dict[str, dict[str, Any]] = {
    "ensemble": {"color": BLUE, "linewidth": 2.2, "zorder": 2.2},
    "mean": {"color": ORANGE, "linewidth": 1.3, "zorder": 2.4},
    "none": {"color": "#7b3f2a", "linewidth": 1.0, "zorder": 2.5},
    "perfect": {"color": GREEN, "linewidth": 1.3, "zorder": 2.3},
}
_INFLOW: dict[str, Any] = {"color": "#d3e5f0", "linewidth": 0}
_SUMMARY_PANEL = (3.9, 1.5)


def plot_replay(replay: "Replay", event: str | None = None) -> Figure:
    """Draw each method's releases and storages in one event, or sum up many events.

    `replay` is what `replay` returns. If it has several events, `event` names one to draw in place
    of the summary. The result is a Matplotlib figure.
    """
    # Only here, since it loads JAX.
    from jaxde.reservoir.advising.replayed import Replay

    if not isinstance(replay, Replay):
        raise TypeError(f"replay must be a Replay, as replay returns, not {type(replay).__name__}")
    events = list(replay.schedules)
    if event is None and len(events) > 1:
        return _sum_up(replay)
    return _draw_event(replay, events[0] if event is None else one_of("event", event, events))


def _draw_event(replay: "Replay", event: str) -> Figure:
    schedules, names = replay.schedules[event], list_methods()
    case, series = schedules["ensemble"].case, stack_series([schedules[one] for one in names])
    legend = [
        *((Line2D([], [], **_STYLES[method]), name) for method, name in names.items()),
        (Patch(**_INFLOW), "Inflow"),
        *list_marks(case),
        *mark_demand(case.nodes),
    ]
    broken = [
        f"Broken with {name}: {name_list((f'{one.limit} at {one.node}' for one in breaches), 3)}."
        for method, name in METHODS.items()
        if (breaches := schedules[method].breaches)
    ]
    is_fed = any(isinstance(case.nodes[edge.target], Reservoir) for edge in case.edges)
    footnotes = [
        f"{event}: what each method released, on the inflow that came."
        + " Below another node, the inflow is drawn as under the ensemble." * is_fed,
        " ".join(broken) or "No method breaks a limit.",
        RESEARCH_MODEL,
    ]
    panels = NodePanels(case, legend, footnotes)

    def draw_flows(node: Node) -> None:
        axes, own = panels.add_flow(node), series[node.name]
        drawn = [own["release"]]
        if isinstance(node, Reservoir):
            drawn.append(inflow := own["inflow"][0])
            axes.stairs(inflow, panels.edges[: len(inflow) + 1], fill=True, **_INFLOW)
        for method, release in zip(names, own["release"], strict=True):
            panels.draw_flow(axes, release, _STYLES[method])
        if node.demand is not None:
            panels.draw_flow(axes, node.demand, DEMAND)
            drawn.append(node.demand)
        panels.frame_flows(axes, node, drawn)

    for lake in case.reservoirs:
        draw_flows(lake)
        axes, storages = panels.add_storage(lake), series[lake.name]["storage"]
        for method, storage in zip(names, storages, strict=True):
            axes.plot(panels.edges[: len(storage)], storage, **_STYLES[method])
        panels.frame_storage(axes, lake, storages)
    for node in (*panels.points, *case.withdrawals):
        draw_flows(node)
    return panels.finish()


def _sum_up(replay: "Replay") -> Figure:
    """A panel for each figure, with the floods on the left and the calm events on the right."""
    case, table, names = replay.case, replay.table, list_methods()
    flow, volume = printable(case.units.flow), printable(case.units.volume)
    figures = {
        "peak": f"Peak ({flow})",
        "overflow": f"Above max_storage ({volume})",
        "flooding": f"Above max_flow ({flow})",
        "off_target": f"Last storage less its target ({volume})",
        "objective": f"Objective ({printable(case.objective.kind)})",
    }
    is_shown = {
        "peak": True,
        "overflow": True,
        "flooding": table["flooding"].any(),
        "off_target": table["off_target"].notna().any(),
        "objective": not np.allclose(table["objective"], table["peak"]),
    }
    figures = {column: label for column, label in figures.items() if is_shown[column]}
    groups = {"flood": table[~table["calm"]], "calm event": table[table["calm"]]}
    groups = {noun: rows for noun, rows in groups.items() if len(rows)}
    footnotes = [
        f"{case.name}: each dot is an event, and each bar their mean. An event is calm if leaving "
        "the gates at their first release would have broken no max_storage or max_flow, so what "
        "is released there beyond perfect foresight is the price of caution.",
        RESEARCH_MODEL,
        case.note,
    ]
    size = _SUMMARY_PANEL if len(groups) > 1 else (1.6 * _SUMMARY_PANEL[0], _SUMMARY_PANEL[1])
    canvas = Canvas(len(figures), len(groups), size, names=[*names.values()], footnotes=footnotes)
    for column, label in figures.items():
        values = np.r_[0, table[column].dropna()]
        for side, (noun, rows) in enumerate(groups.items()):
            title = counted(rows["event"].nunique(), noun)
            axes = canvas.panel(len(canvas.figure.axes), title, label)
            # One scale for both sides, so that a false alarm is seen beside a flood.
            set_scale(axes, "x", *pad_range(values.min(), values.max()), in_full=True)
            axes.set_yticks(range(len(names)), [name * (not side) for name in names.values()])
            axes.set_ylim(len(names) - 0.5, -0.7)
            axes.grid(False, axis="y")
            for place, method in enumerate(names):
                _draw_events(axes, place, rows[rows["method"] == method], column)
    return canvas.figure


def _draw_events(axes: Axes, place: int, rows: pd.DataFrame, column: str) -> None:
    values, colour = rows[column].to_numpy(float), _STYLES[rows["method"].iloc[0]]["color"]
    # An event has the same height in every row and panel.
    heights = place + np.linspace(-0.25, 0.25, len(values) + 2)[1:-1]
    size, alpha = np.clip(
        [12 / math.sqrt(len(values)), 8 / math.sqrt(len(values))], (3, 0.4), (5, 1)
    )
    axes.plot(values, heights, "o", color=colour, markersize=size, alpha=alpha, markeredgewidth=0)
    axes.vlines(rows[column].mean(), place - 0.36, place + 0.36, "black", linewidth=1.5, zorder=3)
    if column in ("overflow", "flooding") and (count := np.count_nonzero(values > 0)):
        style: Any = {"size": FONT_SIZE - 1, "color": GREY, "ha": "right", "va": "bottom"}
        said = f"in {count:,} of {len(values):,}"
        axes.text(1, place - 0.12, said, transform=axes.get_yaxis_transform(), **style)
