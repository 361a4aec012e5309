"""An operating rule: its zones over the year, and what it asks for at each storage."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxde._text import printable
from jaxde.analysis.plots.canvas import BLUE, COLOURS, GREEN, ORANGE, PURPLE, Canvas
from jaxde.analysis.plots.hydrographs import rule_note
from jaxde.analysis.plots.scales import fit_scale, tick_text
from jaxde.reservoir.case import Case, Node, Reservoir
from jaxde.reservoir.case.yearly import YEAR_DAYS, day_number, days_of_year
from jaxde.reservoir.schedule import Schedule

if TYPE_CHECKING:
    from jaxde.reservoir.rules.rule import Rule

_MOST_RESERVOIRS, _MOST_WITHDRAWALS, _MOST_STEPS_ASKED = 12, 12, 60
_STORAGE: dict[str, Any] = {"color": GREEN, "linewidth": 0.6, "alpha": 0.6}
_ASKED: dict[str, Any] = {"color": "black", "linewidth": 1.8}
_THAT_STEP: dict[str, Any] = {"color": GREEN, "linewidth": 1.2, "linestyle": (0, (1, 1.5))}
_FLOW: dict[str, Any] = _STORAGE | {"color": BLUE}
_DEMAND: dict[str, Any] = {"color": "black", "linewidth": 1.0, "linestyle": (0, (3, 2))}
_PARTS: list[dict[str, Any]] = [
    {"color": colour, "linewidth": 1.8, "linestyle": dashes}
    for colour, dashes in ((ORANGE, "-"), (PURPLE, "--"), ("black", "-."), (COLOURS[1], ":"))
]
_QUARTERS = ("Jan to Mar", "Apr to Jun", "Jul to Sep", "Oct to Dec")
_AS_IT_WAS = (
    "What is asked is the mean over those steps, with the other lakes and the rivers as they were. "
    "The gates and the lake may not allow it, and a full lake passes on what arrives."
)
_ZONES = {"Flood zone: draw down": BLUE, "Hedging zone: ration": ORANGE}
_PALE = 0.2
_MONTHS = {f"{month:02}-01": name for month, name in zip(range(1, 13), "JFMAMJJASOND", strict=True)}


def plot_rule(schedule: Schedule) -> Figure:
    """Draw the rule behind a `schedule` from `solve` or `simulate`, and return the figure.

    It shows each lake over the year, and the release asked at its least storage and most inflow.
    For a joint rule it shows the release asked in each season, and what each withdrawal got.
    """
    if not isinstance(schedule, Schedule) or schedule.rule is None:
        raise TypeError("plot_rule takes the result of solve or simulate with a rule")
    # A rule is JAX code, which the other plots do not wait for.
    from jaxde.reservoir.rules.applying import ask_at

    case, rule = schedule.case, schedule.rule
    if rule.joint:
        return _plot_joint(schedule, rule)
    nodes, hidden = case.reservoirs[:_MOST_RESERVOIRS], len(case.reservoirs) - _MOST_RESERVOIRS
    legend: list[tuple[Artist, str]] = [
        (Patch(color=colour, alpha=_PALE, linewidth=0), name)
        for name, colour in _ZONES.items()
        if rule.kind == "zones"
    ]
    lines = {"Storage": _STORAGE, "Release asked": _ASKED, "Storage in that step": _THAT_STEP}
    legend += [(Line2D([], [], **style), name) for name, style in lines.items()]
    notes = [
        rule_note(schedule),
        "The gates and the lake may not allow what is asked.",
        f"{hidden} more reservoirs are not drawn." * (hidden > 0),
        case.note,
    ]
    canvas = Canvas(len(nodes), 3, (3.3, 2.4), legend=legend, footnotes=notes)
    volume, flow = (printable(unit) for unit in (case.units.volume, case.units.flow))
    for place, node in enumerate(nodes):
        table, dated = _rows_of(schedule, node), _has_seasons(case)
        across = "Month" if dated else "Step"
        axes = canvas.panel(3 * place, node.name, across, f"Storage ({volume})")
        _draw_zones(axes, case, rule, node, table["storage"].to_numpy(), dated)
        starts = np.r_[node.initial_storage, table["storage"][:-1]]
        steps = {"At its lowest": starts.argmin(), "At the peak": table["inflow"].argmax()}
        for column, (name, step) in enumerate(steps.items(), start=1):
            title = f"{name}: inflow {tick_text(table['inflow'][step], 3, in_full=True)} {flow}"
            when = str(case.times[step]).removesuffix(" 00:00:00")
            label = f"Storage ({volume}), {'at step ' * when.isdigit()}{when}"
            axes = canvas.panel(3 * place + column, title, label, f"Release ({flow})")
            storages = np.linspace(node.min_storage[step], node.max_storage[step], 200)
            asked = np.maximum(ask_at(case, rule, node, table, int(step), storages), 0)
            axes.plot(storages, asked, **_ASKED)
            axes.axvline(starts[step], **_THAT_STEP)
            fit_scale(axes, "x", np.r_[storages, starts[step]])
            fit_scale(axes, "y", np.r_[0, asked])
    return canvas.figure


def _rows_of(schedule: Schedule, node: Node) -> pd.DataFrame:
    return schedule.table[schedule.table["node"] == node.name].reset_index(drop=True)


def _has_seasons(case: Case) -> bool:
    return isinstance(case.times, pd.DatetimeIndex) and bool(np.ptp(days_of_year(case.times)) > 60)


def _plot_joint(schedule: Schedule, rule: "Rule") -> Figure:
    case, dated = schedule.case, _has_seasons(schedule.case)
    lakes, taps = case.reservoirs[:_MOST_RESERVOIRS], case.withdrawals[:_MOST_WITHDRAWALS]
    hidden = len(case.reservoirs) + len(case.withdrawals) - len(lakes) - len(taps)
    parts = _list_parts(case, dated)
    lines = {"Storage": _STORAGE, "Release or take": _FLOW} if lakes else {"Take": _FLOW}
    lines |= {"Demand": _DEMAND} if any(one.demand is not None for one in taps) else {}
    lines |= {f"Asked, {name}": style for name, style in zip(parts, _PARTS, strict=False) if lakes}
    notes = [
        rule_note(schedule),
        _AS_IT_WAS * bool(lakes),
        "Each thin line is one year." * dated,
        f"{hidden} more reservoirs and withdrawals are not drawn." * (hidden > 0),
        case.note,
    ]
    legend = [(Line2D([], [], **style), name) for name, style in lines.items()]
    canvas = Canvas(len(lakes) - (-len(taps) // 3), 3, (3.3, 2.0), legend=legend, footnotes=notes)
    volume, flow = (printable(unit) for unit in (case.units.volume, case.units.flow))
    across, asked = "Month" if dated else "Step", _ask_in_parts(schedule, rule, lakes, parts)

    def draw_flow(place: int, node: Node, what: str) -> None:
        axes = canvas.panel(place, f"{node.name}: {what}", across, f"{what.title()} ({flow})")
        series = [(_rows_of(schedule, node)["release"].to_numpy(), _FLOW)]
        series += [] if node.demand is None or what != "take" else [(node.demand, _DEMAND)]
        for values, style in series:
            _draw_series(axes, case, values, dated, style)
        fit_scale(axes, "y", np.concatenate([[0], *(values for values, _ in series)]))

    for row, lake in enumerate(lakes):
        axes = canvas.panel(3 * row, f"{lake.name}: storage", across, f"Storage ({volume})")
        _draw_zones(axes, case, rule, lake, _rows_of(schedule, lake)["storage"].to_numpy(), dated)
        labels = f"Storage ({volume})", f"Release ({flow})"
        axes = canvas.panel(3 * row + 1, f"{lake.name}: what the rule asks", *labels)
        for curve, style in zip(asked[lake.name], _PARTS, strict=False):
            axes.plot(_span_of(lake), curve, **style)
        fit_scale(axes, "x", _span_of(lake))
        fit_scale(axes, "y", np.append(0, asked[lake.name]))
        draw_flow(3 * row + 2, lake, "release")
    for place, tap in enumerate(taps, start=3 * len(lakes)):
        draw_flow(place, tap, "take")
    return canvas.figure


def _list_parts(case: Case, dated: bool) -> dict[str, np.ndarray]:
    """The steps of each quarter of the year, or else of the period, by its name."""
    steps = np.arange(len(case.times))
    if dated:
        quarters = enumerate(_QUARTERS, start=1)
        parts = {name: steps[case.times.quarter == quarter] for quarter, name in quarters}
    else:
        runs = np.array_split(steps, min(len(_PARTS), len(steps)))
        parts = {f"steps {run[0] + 1} to {run[-1] + 1}": run for run in runs}
    return {name: own for name, own in parts.items() if len(own)}


def _span_of(lake: Reservoir) -> np.ndarray:
    return np.linspace(lake.min_storage.min(), lake.max_storage.max(), 50)


def _ask_in_parts(
    schedule: Schedule, rule: "Rule", lakes: Sequence[Reservoir], parts: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Find each lake's mean curve in each part, from some steps spread evenly over that part."""
    from jaxde.reservoir.rules.applying import ask_jointly

    if not lakes:
        return {}
    picked = [
        own[np.linspace(0, len(own) - 1, min(len(own), _MOST_STEPS_ASKED)).round().astype(int)]
        for own in parts.values()
    ]
    spans, ends = {lake.name: _span_of(lake) for lake in lakes}, np.cumsum(list(map(len, picked)))
    asked = ask_jointly(schedule.case, rule, schedule.table, np.concatenate(picked), spans)
    return {
        name: np.array([part.mean(axis=0) for part in np.split(rows.clip(0), ends[:-1])])
        for name, rows in asked.items()
    }


def _draw_series(
    axes: Axes, case: Case, values: np.ndarray, by_season: bool, style: dict[str, Any]
) -> None:
    """Draw a value for each step: a line for each year, or one for the period."""
    if by_season:
        own, new_years = days_of_year(case.times), np.flatnonzero(np.diff(case.times.year)) + 1
        axes.plot(*(np.insert(one, new_years, np.nan) for one in (own, values)), **style)
        axes.set_xticks(list(map(day_number, _MONTHS)), _MONTHS.values())
    else:
        bold: dict[str, Any] = style | {"linewidth": 1.8, "alpha": 1}
        axes.plot(np.arange(1.0, len(values) + 1), values, **bold)
    axes.margins(x=0)


def _draw_zones(
    axes: Axes, case: Case, rule: "Rule", node: Reservoir, storage: np.ndarray, by_season: bool
) -> None:
    days = days_of_year(case.times) if isinstance(case.times, pd.DatetimeIndex) else 0 * storage
    if by_season:
        along = days = np.arange(YEAR_DAYS + 1.0)
    else:
        along = np.arange(1.0, len(storage) + 1)
    # A step's date is that of its start, which for a long step is far from its end.
    drawn = np.r_[node.initial_storage, storage[:-1]] if case.calendar and by_season else storage
    _draw_series(axes, case, drawn, by_season, _STORAGE)
    low, high = node.min_storage.min(), node.max_storage.max()
    if rule.kind == "zones":
        from jaxde.reservoir.rules.zones import curves_of

        assert rule.parameters is not None
        size = (rule.units or case.units).volume_si / case.units.volume_si
        curves = curves_of(rule.parameters[node.name], days)
        for curve, edge, colour in zip(curves, (high, low), _ZONES.values(), strict=True):
            axes.plot(along, curve * size, color=colour, linewidth=2)
            axes.fill_between(along, curve * size, edge, color=colour, alpha=_PALE, linewidth=0)
    fit_scale(axes, "y", np.r_[low, high, drawn])
