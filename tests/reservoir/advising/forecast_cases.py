"""Small synthetic cases with forecasts, in MCM an hour and MCM, and forecasts for random basins."""

import numpy as np
import pytest

from tests.reservoir import balance
from tests.reservoir.random_basins import STEPS, ZONE, size_of, written


def basin_with_forecasts(basin, units, folder, members=3, spread=0.1, horizon=6, every=4):
    """A random basin's case. With no `horizon`, each forecast ends with the period."""
    case, random = written(basin, units, False, folder), np.random.default_rng(basin["seed"])
    case.pop("scenario", None)
    keys = list(map(str, range(STEPS)))
    if "start" in basin:
        keys = [time.isoformat() + ZONE * basin["zoned"] for time in balance.starts(basin, STEPS)]
    listed = {node["name"]: node for node in (*case["reservoir"], *case.get("control_point", ()))}
    for node in listed.values():
        node.pop("forecast", None)
    for node in (node for node in basin["nodes"] if "inflow" in node):
        truth, values = node["inflow"] / size_of(basin, units, "flow"), {}
        for first in range(0, STEPS, every):
            steps = np.arange(first, first + horizon if horizon else STEPS).clip(max=STEPS - 1)
            errors = np.exp(spread * random.standard_normal((members, 1)))
            values[keys[first]] = (errors * truth[steps]).tolist()
        listed[node["name"]]["forecast"] = {"values": values}
    return case


# The cases below have no dates. They are basins as `balance.py` takes them, with a step of 1.
HOURS, HORIZON, EVERY, MEMBERS = 16, 8, 4, 3
ISSUES = range(0, HOURS, EVERY)
EXACT, SEARCH = {"algorithm": "exact"}, {"algorithm": "jso", "max_evals": 600}
COMPILES = [pytest.mark.slow, pytest.mark.unoptimised]


def flood(crest, at=7, base=10.0):
    return base + (crest - base) * np.exp(-(((np.arange(HOURS) - at) / 2.5) ** 2))


def dam(name="lake", **keys):
    """A key that is None is left out."""
    usual = {
        "name": name,
        "inflow": flood(60),
        "initial_storage": 100.0,
        "target_storage": 100.0,
        "min_storage": 40.0,
        "max_storage": 160.0,
        "initial_release": 10.0,
        "min_release": 2.0,
        "max_release": 50.0,
        "max_rise": 8.0,
        "max_fall": 6.0,
    }
    return {key: value for key, value in (usual | keys).items() if value is not None}


def basin_with(*nodes):
    return {"steps": HOURS, "step": 1, "nodes": list(nodes), "measures": {}}


def lone_lake(**keys):
    return basin_with(dam(**keys))


def network():
    """A lake feeds another after a lag, and that a town after a lag and a Muskingum reach."""
    reach = {"downstream": "town", "lag": 1, "muskingum": {"k": 1.0, "x": 0.2}}
    return basin_with(
        dam("upper", inflow=flood(45, 6), downstream="lower", lag=2),
        dam("lower", inflow=flood(25, 8, 4), initial_release=14.0, max_release=70.0, **reach),
        {"name": "town", "inflow": flood(15, 9, 2), "max_flow": 60.0},
    )


def with_keys(basin, name, **keys):
    return basin_with(*(node | keys if node["name"] == name else node for node in basin["nodes"]))


BASINS = {"lone lake": lone_lake, "network": network}


def forecasts_for(basin, members=MEMBERS, spread=0.2, horizon=HORIZON, issues=ISSUES, seed=0):
    """Each node's members by the step of issue. With no `horizon`, all end with the period."""
    random, forecasts = np.random.default_rng(seed), {}
    for node in (node for node in basin["nodes"] if "inflow" in node):
        own = forecasts[node["name"]] = {}
        for first in issues:
            steps = np.arange(first, first + horizon if horizon else HOURS).clip(max=HOURS - 1)
            errors = random.normal(0, spread, (members, 1))
            errors = errors + random.normal(0, spread / 4, (members, len(steps)))
            own[first] = np.exp(errors) * np.broadcast_to(node["inflow"], HOURS)[steps]
    return forecasts


def steady(*flows, steps=HORIZON):
    """One issue for a lone lake, in which each member keeps its flow."""
    return {"lake": {0: np.outer(flows, np.ones(steps))}}


def _plain(key, value):
    if isinstance(value, dict):
        return {inner: _plain(inner, part) for inner, part in value.items()}
    return f"{value:g}h" if key in ("lag", "k") else np.asarray(value).tolist()


def case_of(basin, forecasts=None, **keys):
    """The basin's case, by default under `forecasts_for` it."""
    forecasts = forecasts_for(basin) if forecasts is None else forecasts
    case = {"name": "small", "units": {"flow": "MCM/h", "volume": "MCM"}}
    case |= {"period": {"step": "1h"}, "objective": {"kind": "peak"}}
    for node in basin["nodes"]:
        own = _plain("", node)
        if issues := forecasts.get(node["name"]):
            own["forecast"] = {"values": {str(at): _plain("", one) for at, one in issues.items()}}
        section = "reservoir" if balance.is_lake(node) else "control_point"
        case.setdefault("withdrawal" if balance.is_withdrawal(node) else section, []).append(own)
    return case | keys


def column(schedule, node, name="release"):
    return schedule.table.loc[schedule.table["node"] == node, name].to_numpy()


def releases_of(schedule):
    """A row for each decided node."""
    return np.array([column(schedule, node.name) for node in schedule.case.decided])


def schedules_of(replay):
    """Those of its only event, by method."""
    (schedules,) = replay.schedules.values()
    return schedules


def with_inflows(basin, inflows):
    """The basin with other inflows at some nodes, and as many steps as those have."""
    nodes = [
        node | {"inflow": inflows[node["name"]]} if node["name"] in inflows else node
        for node in basin["nodes"]
    ]
    return basin | {"nodes": nodes, "steps": len(next(iter(inflows.values())))}


def members_of(basin, forecasts, issue=0):
    """A basin for each member of an issue."""
    each = zip(*(own[issue] for own in forecasts.values()), strict=True)
    return [with_inflows(basin, dict(zip(forecasts, flows, strict=True))) for flows in each]


def plainly_run(basin, plan):
    """The plain balance of gated releases, by node."""
    return balance.simulated(basin, {name: np.asarray(plan[name]) for name in plan}, is_total=False)


def assert_gates_hold(lake, gated, rounding=1e-8):
    """By the manual, a limit is met within 2e-11 of the water, which is about 500 in these."""
    change, (least, most) = (
        np.diff(gated, prepend=lake.get("initial_release", 0)),
        balance.gates_of(lake),
    )
    assert np.all(gated >= least - rounding) and np.all(gated <= most + rounding), lake["name"]
    assert np.all(change <= lake.get("max_rise", np.inf) + rounding), lake["name"]
    assert np.all(-change <= lake.get("max_fall", np.inf) + rounding), lake["name"]
