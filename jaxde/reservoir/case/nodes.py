"""The nodes from their keys, with defaults filled in and limits checked."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxde.datafiles.errors import within
from jaxde.datafiles.times.resampling import Timeline
from jaxde.reservoir.case import (
    CaseError,
    ControlPoint,
    Curve,
    Forecast,
    Hydropower,
    Node,
    Reservoir,
    Withdrawal,
)
from jaxde.reservoir.case.curves import CURVES, read_area, read_curve
from jaxde.reservoir.case.plant_keys import build_plants
from jaxde.reservoir.case.reaches import build_reach, name_below
from jaxde.reservoir.case.schema import (
    LEVELS,
    ControlPointKeys,
    NodeKeys,
    ReservoirKeys,
    WithdrawalKeys,
)
from jaxde.reservoir.case.sources import SERIES, Sources

# The series of a reservoir that does not give them.
_DEFAULTS = dict.fromkeys(("inflow", "min_storage", "min_release", "turbine_capacity"), 0.0)
_DEFAULTS |= {"max_rise": np.inf, "max_fall": np.inf}


def build_nodes(
    ordered: Sequence[NodeKeys],
    sources: Sources,
    forecasts: Mapping[str, tuple[Forecast, str]],
    timeline: Timeline,
) -> tuple[tuple[Node, ...], tuple[str, ...]]:
    """Build the nodes, and the lines on what was read for them."""
    nodes: list[Node] = []
    lines: list[str] = []
    fed = {*map(name_below, ordered), *forecasts}
    tapped = {keys.source for keys in ordered if isinstance(keys, WithdrawalKeys)}
    needing_water = tapped | {keys.name for keys in ordered if isinstance(keys, ReservoirKeys)}
    for keys in ordered:
        with within(keys.place):
            given = {}
            for key in SERIES:
                if getattr(keys, key, None) is not None:
                    given[key], line = sources.read(keys, key, timeline)
                    lines += [line] if line else []
            if isinstance(keys, WithdrawalKeys):
                nodes.append(_build_withdrawal(keys, given, timeline))
            elif keys.inflow is None and keys.name not in fed and keys.name in needing_water:
                raise CaseError("inflow is missing, and no node is upstream. Add inflow")
            elif isinstance(keys, ControlPointKeys):
                floor = _make_constants(timeline.count, min_flow=0) if keys.name in tapped else {}
                nodes.append(_build_control_point(keys, floor | given, timeline))
            else:
                curves, said = _read_curves(keys, sources)
                plants, more = build_plants(keys, curves.get("elevation"), sources)
                lines += said + more
                nodes.append(_build_reservoir(keys, given, curves, plants, timeline))
        if keys.name in forecasts:
            forecast, line = forecasts[keys.name]
            nodes[-1] = replace(nodes[-1], forecast=forecast, is_inflow_known="inflow" in given)
            lines.append(line)
    return _assume_initial_outflows(nodes), tuple(lines)


def _read_curves(keys: ReservoirKeys, sources: Sources) -> tuple[dict[str, Curve], list[str]]:
    curves: dict[str, Curve] = {}
    lines = []
    for key in CURVES:
        if table := getattr(keys, key):
            with within(key):
                curves[key], said = read_curve(table, curves.get("elevation"), sources)
                if key == "elevation" and (area := read_area(table, sources)):
                    curves["area"] = area[0]
                    said += f"; {area[1].rpartition('; ')[2]}"
            lines += [f"{keys.name} {key}: {said}"] if table.file else []
    return curves, lines


def _make_constants(steps: int, **values: float) -> dict[str, Any]:
    return {key: np.broadcast_to(float(value), steps) for key, value in values.items()}


def _unset_keys(keys: NodeKeys) -> frozenset[str]:
    by_level = [LEVELS[key] for key, value in keys if key in LEVELS and value is not None]
    return frozenset(key for key, value in keys if value is None) - {
        "inflow",
        "forecast",
        *by_level,
    }


def _read_storages(
    keys: ReservoirKeys, given: dict[str, np.ndarray], elevation: Curve | None
) -> dict[str, Any]:
    """Read the storages that the case gives, as such or as levels."""
    storages: dict[str, Any] = {}
    for key, name in LEVELS.items():
        if (levels := given.get(key, getattr(keys, key))) is None:
            if (storage := given.get(name, getattr(keys, name))) is not None:
                storages[name] = storage
            continue
        if elevation is None:
            raise CaseError(f"{key} needs an elevation table. Add one, or give {name}")
        bottom, top = elevation.values[[0, -1]]
        for level in (np.min(levels), np.max(levels)):
            if not bottom - 1e-9 * (top - bottom) <= level <= top + 1e-9 * (top - bottom):
                raise CaseError(
                    f"{key}: {level:.10g} is outside the elevation table, which runs from "
                    f"{bottom:.10g} to {top:.10g}. Extend the table, or check the datum and unit"
                )
        storage = np.interp(levels, elevation.values, elevation.storage)
        storages[name] = np.broadcast_to(storage, storage.shape) if storage.ndim else float(storage)
    return storages


def _build_withdrawal(
    keys: WithdrawalKeys, given: dict[str, Any], timeline: Timeline
) -> Withdrawal:
    if not given:
        raise CaseError("nothing says how much it takes. Add demand, capacity or both")
    return Withdrawal(
        name=keys.name,
        source=keys.source,
        decided=keys.decided,
        reach=build_reach(keys, timeline),
        initial_outflow=keys.initial_flow,
        unset=_unset_keys(keys),
        **_make_constants(timeline.count, inflow=0, capacity=np.inf) | given,
    )


def _build_control_point(
    keys: ControlPointKeys, given: dict[str, Any], timeline: Timeline
) -> ControlPoint:
    point = ControlPoint(
        name=keys.name,
        reach=build_reach(keys, timeline),
        initial_outflow=keys.initial_flow,
        initial_inflow=keys.initial_inflow,
        unset=_unset_keys(keys),
        **_make_constants(timeline.count, inflow=0, max_flow=np.inf) | given,
    )
    if point.min_flow is not None:
        _check_order(point, "flow", timeline)
    return point


def _build_reservoir(
    keys: ReservoirKeys,
    given: dict[str, np.ndarray],
    curves: dict[str, Curve],
    plants: tuple[Hydropower, ...] | None,
    timeline: Timeline,
) -> Reservoir:
    elevation, outlet, spillway = map(curves.get, CURVES)
    tops = [curve.storage[-1] for curve in (elevation, spillway) if curve]
    storages = _read_storages(keys, given, elevation)
    if "initial_storage" not in storages:
        raise CaseError("initial_storage is missing. Add it, or initial_level")
    if "max_storage" not in storages and not tops:
        raise CaseError("max_storage is missing. Add it, or an elevation or spillway table")
    if keys.max_release is None and not (outlet or spillway):
        raise CaseError("max_release is missing. Add it, or an outlet_capacity or spillway table")
    for key in ("max_rise", "max_fall"):
        if key in given and keys.initial_release is None:
            raise CaseError(
                f"{key} counts from the release before the first step. Add initial_release"
            )
    most = {"max_storage": min(tops, default=0), "max_release": outlet.values[-1] if outlet else 0}
    defaults = _make_constants(timeline.count, **_DEFAULTS, **most)
    levels = {key: given.get(key, getattr(keys, key)) for key in LEVELS}
    fields: dict[str, Any] = defaults | given | levels | storages | curves
    if plants and keys.turbine_capacity is None:
        fields |= _make_constants(timeline.count, turbine_capacity=fields["max_release"].max())
    reservoir = Reservoir(
        name=keys.name,
        reach=build_reach(keys, timeline),
        initial_outflow=keys.initial_release,
        unset=_unset_keys(keys),
        initial_inflow=keys.initial_inflow,
        hydropower=plants,
        **fields,
    )
    _check_limits(reservoir, timeline)
    _check_tables(reservoir)
    return reservoir


def _format(node: Any, name: str, value: float) -> str:
    """Write a field's value in the terms of its key."""
    return f"{value if node.key_of(name) == name else np.interp(value, *node.elevation):.10g}"


def _check_order(node: Node, what: str, timeline: Timeline) -> None:
    least, most = f"min_{what}", f"max_{what}"
    low, high = getattr(node, least), getattr(node, most)
    for step in np.flatnonzero(low > high)[:1]:
        raise CaseError(
            f"{node.key_of(least)}, {_format(node, least, low[step])}, is above "
            f"{node.key_of(most)}, {_format(node, most, high[step])}, at {timeline.when(step)}. "
            "Lower the one or raise the other"
        )


def _check_limits(reservoir: Reservoir, timeline: Timeline) -> None:
    _check_order(reservoir, "storage", timeline)
    _check_order(reservoir, "release", timeline)
    final, low, high = reservoir.final_storage, reservoir.min_storage, reservoir.max_storage
    if final is not None and not low[-1] <= final <= high[-1]:
        key, least, most = (reservoir.key_of(f"{one}_storage") for one in ("final", "min", "max"))
        texts = [_format(reservoir, "final_storage", one) for one in (final, low[-1], high[-1])]
        raise CaseError(
            f"{key}: {texts[0]} breaks the last step's {least} or {most}. "
            f"Give a value from {texts[1]} to {texts[2]}"
        )
    if (floor := reservoir.min_final_storage) is None:
        return
    key = reservoir.key_of("min_final_storage")
    if final is not None:
        fixed = reservoir.key_of("final_storage")
        raise CaseError(f"{fixed} fixes the end, so {key} has nothing to limit. Remove one of them")
    if floor > high[-1]:
        texts = [_format(reservoir, "min_final_storage", one) for one in (floor, high[-1])]
        raise CaseError(
            f"{key}: {texts[0]} is above the last step's {reservoir.key_of('max_storage')}. "
            f"Give at most {texts[1]}"
        )


def _check_tables(reservoir: Reservoir) -> None:
    """Check that the level ends of a table do not stand in for rows that are needed."""
    if reservoir.elevation:
        bottom, top = reservoir.elevation.storage[[0, -1]]
        for key in ("initial_storage", "max_storage"):
            storage = np.max(getattr(reservoir, key))
            if not bottom * (1 - 1e-9) <= storage <= top * (1 + 1e-9):
                raise CaseError(
                    f"{key}: {storage:.10g} is outside the elevation table, which runs from "
                    f"{bottom:.10g} to {top:.10g}. Extend the table, or check the units"
                )
    if reservoir.evaporation is not None and not (
        reservoir.area or (reservoir.elevation and np.diff(reservoir.elevation.values).all())
    ):
        raise CaseError(
            "evaporation is taken from the surface area, which needs an elevation table whose "
            "level rises from row to row. Add one, or remove the rows that repeat a level, or "
            "give the table an area"
        )
    if reservoir.spillway:
        storage, flow = reservoir.spillway.storage[0], reservoir.spillway.values[0]
        if flow > 0 and storage > reservoir.min_storage.min():
            raise CaseError(
                f"spillway: the table starts with a flow of {flow:g}, which would go on at any "
                "lower storage. Add a row for the crest, with a flow of 0"
            )


def _assume_initial_outflows(nodes: Sequence[Node]) -> tuple[Node, ...]:
    """Assume a flow before the first step, where routing needs one and none is given."""
    arriving: dict[str, float] = defaultdict(float)
    taken: dict[str, float] = defaultdict(float)
    for node in nodes:
        if isinstance(node, Withdrawal):
            taken[node.source] += _assume_outflow(node, 0, 0)
    result = []
    for node in nodes:
        outflow, reach = _assume_outflow(node, arriving[node.name], taken[node.name]), node.reach
        if reach:
            routed = reach.muskingum.initial_outflow if reach.muskingum else None
            arriving[reach.downstream] += reach.share * outflow if routed is None else routed
        needed = reach and (reach.lag or reach.muskingum)
        result.append(replace(node, initial_outflow=outflow) if needed else node)
    return tuple(result)


def _assume_outflow(node: Node, arriving: float, taken: float) -> float:
    if node.initial_outflow is not None:
        return node.initial_outflow
    if isinstance(node, Withdrawal):
        return 0.0 if node.demand is None else float(node.most[0])
    if isinstance(node, Reservoir):
        spill = np.interp(node.initial_storage, *node.spillway) if node.spillway else 0
        return float(node.min_release[0] + spill)
    flow = float(node.inflow[0]) + arriving
    if node.forecast and not node.is_inflow_known:
        flow += float(np.median(node.forecast.issues[0].flows[:, 0]))
    return flow - min(taken, max(flow, 0.0))
