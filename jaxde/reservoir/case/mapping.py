"""A case as plain data that `load_case` reads back to the last bit."""

import math
from dataclasses import asdict
from decimal import Decimal, localcontext
from typing import Any

import numpy as np
import pandas as pd

from jaxde.datafiles.cells.unit_names import duration_text
from jaxde.datafiles.raw_series import SECOND, is_missing
from jaxde.reservoir.case import (
    Case,
    ControlPoint,
    Hydropower,
    Measure,
    Node,
    Reservoir,
    Tailwater,
    Units,
    Withdrawal,
)
from jaxde.reservoir.case.curves import CURVES
from jaxde.reservoir.case.schema import FORMAT, LEVELS
from jaxde.reservoir.case.sources import SERIES

_SECTIONS = {
    Reservoir: "reservoir",
    ControlPoint: "control_point",
    Withdrawal: "withdrawal",
    Measure: "measure",
}


def as_mapping(case: Case) -> dict[str, Any]:
    """The case with every series inline, in types that JSON can hold."""
    period = {"step": case.step_text}
    if isinstance(case.times, pd.DatetimeIndex):
        period["start"] = case.times[0].isoformat()
    if case.run_out is not None:
        period["run_out"] = _duration(case.run_out, case)
    mapping: dict[str, Any] = {
        "format": FORMAT,
        "name": case.name,
        "note": case.note,
        "units": {key: getattr(case.units, key) for key in ("flow", "volume", "level")},
        "period": period,
        "objective": asdict(case.objective),
    }
    tables = _tables(case)
    parts: tuple[Node | Measure, ...] = (*case.nodes, *case.measures)
    for part in parts:
        mapping.setdefault(_SECTIONS[type(part)], []).append(tables[part.name])
    if case.scenarios:
        each = case.scenarios.items()
        mapping["scenario"] = [{"name": name, **_find_changes(tables, one)} for name, one in each]
    return mapping


def _tables(case: Case) -> dict[str, dict[str, Any]]:
    nodes = {node.name: _node(node, case) for node in case.nodes}
    measures = {measure.name: _measure(measure) for measure in case.measures}
    return nodes | measures | {"objective": asdict(case.objective)}


def _find_changes(before: dict[str, dict[str, Any]], scenario: Case) -> dict[str, Any]:
    """Find the keys of the nodes, measures and objective in which a scenario differs."""
    pairs = {name: (before[name], new) for name, new in _tables(scenario).items()}
    changes = {
        name: {key: new.get(key) for key in old | new if old.get(key) != new.get(key)}
        for name, (old, new) in pairs.items()
    }
    return {name: changed for name, changed in changes.items() if changed}


def _node(node: Node, case: Case) -> dict[str, Any]:
    keys: dict[str, Any] = {"name": node.name}
    for key in SERIES:
        values = getattr(node, key, None)
        if values is not None and not np.isposinf(values).all():
            # The inflow is always a list, since it says how many steps there are.
            keys[key] = _series(values, whole=key == "inflow")
    if "evaporation" in keys:
        depths = keys["evaporation"]
        as_table = depths if isinstance(depths, dict) else {"values": depths}
        keys["evaporation"] = as_table | {"unit": case.units.depth}
    if isinstance(node, Reservoir):
        keys |= _lake(node, case.units)
        keys |= {LEVELS[key]: None for key in LEVELS if keys.get(key) is not None}
    else:
        keys["initial_flow"] = node.initial_outflow
    keys["initial_inflow"] = node.initial_inflow
    if isinstance(node, Withdrawal):
        keys |= {"inflow": None, "from": node.source, "decided": node.decided}
    if reach := node.reach:
        if isinstance(node, Withdrawal):
            keys |= {"to": reach.downstream, "return_share": reach.share}
        else:
            keys["downstream"] = reach.downstream
        keys["lag"] = _duration(reach.lag, case)
        keys["in_transit"] = reach.in_transit and list(reach.in_transit)
        if muskingum := reach.muskingum:
            keys["muskingum"] = _drop_unset(asdict(muskingum) | {"k": _exactly(muskingum.k, case)})
    return _drop_unset({key: value for key, value in keys.items() if key not in node.unset})


def _duration(steps: int, case: Case) -> str:
    return duration_text(steps * (case.step // SECOND), case.calendar)


def _exactly(steps: float, case: Case) -> str:
    """Write a duration that is no whole number of steps."""
    if case.calendar:
        return f"{Decimal(repr(steps)):f} {case.calendar}s"
    with localcontext(prec=60):
        return f"{Decimal(repr(steps)) * (case.step // SECOND):f}s"


def _lake(lake: Reservoir, units: Units) -> dict[str, Any]:
    ends = ("initial", "final", "min_final")
    numbers = [f"{end}_{what}" for what in ("storage", "level") for end in ends]
    keys: dict[str, Any] = {key: getattr(lake, key) for key in numbers}
    keys["initial_release"] = lake.initial_outflow
    if lake.hydropower:
        plants = [_plant(plant, len(lake.hydropower) == 1) for plant in lake.hydropower]
        keys["hydropower"] = plants if len(plants) > 1 else plants[0]
    for key, column in CURVES.items():
        if curve := getattr(lake, key):
            keys[key] = {"storage": curve.storage.tolist(), column: curve.values.tolist()}
    if lake.area:
        area = {"area": lake.area.values.tolist(), "area_unit": f"{units.volume}/{units.level}"}
        keys["elevation"] |= area
    return keys


def _plant(plant: Hydropower, is_alone: bool) -> dict[str, Any]:
    keys = {key: value for key, value in asdict(plant).items() if value != math.inf}
    if isinstance(plant.tailwater, Tailwater):
        keys["tailwater"] = {key: row.tolist() for key, row in plant.tailwater._asdict().items()}
    return _drop_unset(keys | {"share": None if is_alone and plant.share == 1 else plant.share})


def _measure(measure: Measure) -> dict[str, Any]:
    keys = vars(measure) | {"at": list(measure.at), "target": None}
    if measure.price is not None:
        keys["price"] = _series(measure.price)
    if measure.side == Measure.side:
        # It is refused without a target, which a scenario may be the first to give.
        del keys["side"]
    if measure.target is not None and measure.target.ndim == 1:
        keys["target"] = _series(measure.target)
    elif measure.target is not None:
        keys["targets"] = dict(zip(measure.at, map(_series, measure.target), strict=True))
    return _drop_unset(keys)


def _series(values: np.ndarray, *, whole: bool = False) -> Any:
    bits = np.asarray(values, dtype=float).view(np.int64)
    if not whole and (bits == bits[0]).all():
        return float(values[0])
    if is_missing(values).any():
        return {"values": values.tolist(), "missing": []}
    return values.tolist()


def _drop_unset(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}
