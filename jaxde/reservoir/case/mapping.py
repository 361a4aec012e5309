"""A case as plain data that `load_case` reads back to the last bit."""

from dataclasses import asdict
from decimal import Decimal, localcontext
from typing import Any

import numpy as np
import pandas as pd

from jaxde.datafiles.cells.unit_names import duration_text
from jaxde.datafiles.raw_series import SECOND, is_missing
from jaxde.reservoir.case import Case, Node, Reservoir
from jaxde.reservoir.case.curves import CURVES
from jaxde.reservoir.case.schema import FORMAT, LEVELS
from jaxde.reservoir.case.sources import SERIES


def as_mapping(case: Case) -> dict[str, Any]:
    """The case with every series inline, in types that JSON can hold."""
    step = case.step // SECOND
    period = {"step": case.step_text}
    if isinstance(case.times, pd.DatetimeIndex):
        period["start"] = case.times[0].isoformat()
    if case.run_out is not None:
        period["run_out"] = duration_text(case.run_out * step)
    mapping: dict[str, Any] = {
        "format": FORMAT,
        "name": case.name,
        "note": case.note,
        "units": {key: getattr(case.units, key) for key in ("flow", "volume", "level")},
        "period": period,
        "objective": asdict(case.objective),
    }
    tables = _tables(case)
    for node in case.nodes:
        section = "reservoir" if isinstance(node, Reservoir) else "control_point"
        mapping.setdefault(section, []).append(tables[node.name])
    if case.scenarios:
        each = case.scenarios.items()
        mapping["scenario"] = [{"name": name, **_find_changes(tables, one)} for name, one in each]
    return mapping


def _tables(case: Case) -> dict[str, dict[str, Any]]:
    nodes = {node.name: _node(node, case.step // SECOND, case.units.depth) for node in case.nodes}
    return nodes | {"objective": asdict(case.objective)}


def _find_changes(before: dict[str, dict[str, Any]], scenario: Case) -> dict[str, Any]:
    """Find the keys of the nodes and of the objective in which a scenario differs."""
    pairs = {name: (before[name], new) for name, new in _tables(scenario).items()}
    changes = {
        name: {key: new.get(key) for key in old | new if old.get(key) != new.get(key)}
        for name, (old, new) in pairs.items()
    }
    return {name: changed for name, changed in changes.items() if changed}


def _node(node: Node, step: int, depth: str) -> dict[str, Any]:
    keys: dict[str, Any] = {"name": node.name}
    for key in SERIES:
        values = getattr(node, key, None)
        if values is not None and not np.isposinf(values).all():
            # The inflow is always a list, since it says how many steps there are.
            keys[key] = _series(values, whole=key == "inflow")
    if "evaporation" in keys:
        depths = keys["evaporation"]
        as_table = depths if isinstance(depths, dict) else {"values": depths}
        keys["evaporation"] = as_table | {"unit": depth}
    if isinstance(node, Reservoir):
        for key in ("initial_storage", "final_storage", "initial_level", "final_level"):
            keys[key] = getattr(node, key)
        keys |= {LEVELS[key]: None for key in LEVELS if keys.get(key) is not None}
        keys["initial_release"] = node.initial_outflow
        keys["hydropower"] = node.hydropower and {
            key: getattr(node.hydropower[0], key) for key in ("tailwater", "efficiency")
        }
        for key, column in CURVES.items():
            if curve := getattr(node, key):
                keys[key] = {"storage": curve.storage.tolist(), column: curve.values.tolist()}
    else:
        keys["initial_flow"] = node.initial_outflow
    if node.reach:
        keys["downstream"] = node.reach.downstream
        keys["lag"] = duration_text(node.reach.lag * step)
        if muskingum := node.reach.muskingum:
            with localcontext(prec=60):
                seconds = Decimal(repr(muskingum.k)) * step
            keys["muskingum"] = _drop_unset(asdict(muskingum) | {"k": f"{seconds:f}s"})
    return _drop_unset({key: value for key, value in keys.items() if key not in node.unset})


def _series(values: np.ndarray, *, whole: bool) -> Any:
    bits = np.asarray(values, dtype=float).view(np.int64)
    if not whole and (bits == bits[0]).all():
        return float(values[0])
    if is_missing(values).any():
        return {"values": values.tolist(), "missing": []}
    return values.tolist()


def _drop_unset(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}
