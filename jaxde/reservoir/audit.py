"""The last check of a schedule: its water balances, and the limits that it claims to keep hold.

It works from the case's own numbers in NumPy, and shares nothing with the model that it checks.
"""

from collections.abc import Collection, Iterator, Mapping
from itertools import accumulate

import numpy as np

from jaxde._faults import OwnFault
from jaxde.reservoir.case import Case, ControlPoint, Node, Reservoir, Tailwater, Withdrawal

# Of the largest number in a step's balance.
_ROUNDING = 1e-11
# Of a cubic metre of water, in newtons.
_WEIGHT = 9806.65

# Each quantity through the period and the run-out, for one node or with a row for each.
Columns = Mapping[str, np.ndarray]
Findings = Iterator[tuple[str, np.ndarray]]


def audit(case: Case, columns: Columns, slack: np.ndarray, breached: Collection[str]) -> None:
    """Check a schedule. Each node may pass a limit by its `slack`, or more if in `breached`."""
    steps = columns["inflow"].shape[1]
    each = [{name: rows[row] for name, rows in columns.items()} for row in range(len(case.nodes))]
    arriving = [_extend(node.inflow, steps) for node in case.nodes]
    allowed = [
        4 * own_slack + _ROUNDING * _size(case, node, own)
        for node, own, own_slack in zip(case.nodes, each, slack, strict=True)
    ]
    # What the withdrawals have taken from each node, and what each one found to spare.
    taken, spare = [np.zeros(steps)] * len(each), {}
    for source, target, reach in case.edges:
        node = case.nodes[source]
        if reach:
            arriving[target] = arriving[target] + route(case, node, each[source]["release"])
            continue
        arriving[target] = each[target]["release"]
        spare[target] = _find_spare(case, node, each[source]) - taken[source]
        taken[source] = taken[source] + each[target]["release"]
        allowed[target] += allowed[source]
    for row, (node, own, run_out) in enumerate(zip(case.nodes, each, case.run_outs, strict=True)):
        findings = [("inflow is not what reaches it", np.abs(own["inflow"] - arriving[row]))]
        if isinstance(node, Withdrawal):
            findings += _find_wrong_takes(case, node, own["release"], spare[row])
        else:
            findings += _find_imbalances(case, node, own, taken[row], allowed[row])
        if node.name not in breached:
            findings += _find_excesses(case, node, own, len(case.times) + run_out)
        for what, flows in findings:
            for step in np.flatnonzero(~(flows <= allowed[row]))[:1]:
                raise OwnFault(
                    f"{node.name}'s {what} at step {step}, by "
                    f"{flows[step] * _volumes(case, own)[step]:,.6g} {case.units.volume}"
                )


def route(case: Case, node: Node, flow: np.ndarray) -> np.ndarray:
    """Work out what arrives at the next node of a `flow` that leaves this one."""
    reach, lengths = node.reach, case.lengths[: len(flow)]
    assert reach is not None
    before = reach.share * (node.initial_outflow or 0.0)
    late = min(reach.lag, len(flow))
    first = before if reach.in_transit is None else np.array(reach.in_transit[:late])
    # Steps may differ in length, and it is the volume that a reach keeps.
    volume = np.append(first * lengths[:late], reach.share * flow * lengths)[: len(flow)]
    if (routing := reach.muskingum) is None:
        return volume / lengths
    last_in, last_out = (
        lengths[0] * (before if given is None else given)
        for given in (routing.initial_inflow, routing.initial_outflow)
    )
    # The reach holds k·(x·I + (1 - x)·O), and gains the step's mean inflow less its mean outflow.
    wedge, prism = routing.k * routing.x, routing.k * (1 - routing.x)
    driven = (0.5 - wedge) * volume + (0.5 + wedge) * np.append(last_in, volume[:-1])
    outflows = accumulate(
        driven.tolist(),
        lambda last, now: (now + (prism - 0.5) * last) / (prism + 0.5),
        initial=float(last_out),
    )
    return np.array(list(outflows)[1:]) / lengths


def _extend(series: np.ndarray, steps: int) -> np.ndarray:
    return np.append(series, np.full(steps - len(series), series[-1]))


def _volumes(case: Case, own: Columns) -> np.ndarray:
    """The volume that one unit of flow carries in each step."""
    return case.step_volume * case.lengths[: len(own["inflow"])]


def _starts(lake: Reservoir, own: Columns) -> np.ndarray:
    return np.append(lake.initial_storage, own["storage"][:-1])


def _size(case: Case, node: Node, own: Columns) -> float:
    size = np.abs([own["inflow"], own["release"]]).max()
    if not isinstance(node, Reservoir):
        return size
    tops = [node.initial_storage, np.abs(own["storage"]).max()]
    tops += [node.elevation.storage[-1]] if node.elevation else []
    # A steep table magnifies the rounding of a storage.
    slopes = [
        np.max(np.diff(table.values) / np.diff(table.storage))
        for table in (node.spillway, node.outlet_capacity)
        if table
    ]
    return size + max(tops) * (1 / case.step_volume + sum(slopes))


def _find_spare(case: Case, node: Node, own: Columns) -> np.ndarray:
    """Find the flow that a node can give its withdrawals in each step, and keep its own limits."""
    steps = len(own["inflow"])
    if isinstance(node, ControlPoint):
        return own["inflow"] - (0 if node.min_flow is None else _extend(node.min_flow, steps))
    assert isinstance(node, Reservoir)
    ends = (node.min_storage[-1], node.final_storage, node.min_final_storage)
    last = max(end for end in ends if end is not None)
    start, floor = _starts(node, own), _extend(np.append(node.min_storage[:-1], last), steps)
    water = own["inflow"] - _evaporation(case, node, own) + (start - floor) / _volumes(case, own)
    return water - _overflow(node, start, floor) - _extend(node.min_release, steps)


def _find_wrong_takes(
    case: Case, node: Withdrawal, take: np.ndarray, spare: np.ndarray
) -> Findings:
    steps = len(case.times)
    most = _extend(take[:steps] if node.decided else node.most, len(take))
    missed = np.abs(take - np.maximum(np.minimum(most, spare), 0))
    missed[: steps * node.decided] = 0
    yield "take is not what it wants of the water to spare", missed


def _find_imbalances(
    case: Case, node: Node, own: Columns, taken: np.ndarray, allowed: float
) -> Findings:
    kept = own["inflow"] - taken - own["release"]
    if isinstance(node, Reservoir):
        lost = _evaporation(case, node, own)
        kept = kept - lost - (own["storage"] - _starts(node, own)) / _volumes(case, own)
        yield "evaporation is not that of its surface", np.abs(own.get("evaporation", 0) - lost)
        # In a small lake, the rounding of a storage moves the head, and so a full plant's flow.
        least, most = (_turbine_flow(case, node, own, side * allowed) for side in (1, -1))
        through = np.clip(own["turbine"], least, most)
        parts = own["turbine"] - through, own["spill"] - (own["release"] - through)
        yield "turbine flow and spill do not make up its release", np.abs(parts).max(axis=0)
    yield "water does not balance", np.abs(kept)


def _turbine_flow(case: Case, lake: Reservoir, own: Columns, error: float) -> np.ndarray:
    """Work out what the turbines use if the lake is fuller, and its release less, by this flow."""
    steps, units, volumes = len(own["inflow"]), case.units, _volumes(case, own)
    offered = np.minimum(gated_release(lake, own), _extend(lake.turbine_capacity, steps))
    if not lake.hydropower or lake.elevation is None:
        return offered
    ends = np.array([_starts(lake, own), own["storage"]]) + error * volumes
    level, used = np.interp(ends, *lake.elevation).mean(axis=0), np.zeros(steps)
    cubic_metres_a_second = volumes * units.volume_si / (case.days[:steps] * 86_400)
    for plant in lake.hydropower:
        below = plant.tailwater
        tail = np.interp(own["release"] - error, *below) if isinstance(below, Tailwater) else below
        head = (level - tail) * units.level_si
        megawatts = plant.efficiency * _WEIGHT * cubic_metres_a_second * head / 1e6
        full = np.divide(plant.capacity, megawatts, out=np.full(steps, np.inf), where=head > 0)
        used += np.minimum(plant.share * offered, np.minimum(plant.turbine_capacity, full))
    return used


def _evaporation(case: Case, lake: Reservoir, own: Columns) -> np.ndarray:
    if lake.evaporation is None or lake.elevation is None:
        return np.zeros_like(own["inflow"])
    (storage, level), start, volumes = lake.elevation, _starts(lake, own), _volumes(case, own)
    depth = _extend(lake.evaporation, len(start)) * case.days[: len(start)]
    if lake.area:
        layer = depth * np.interp(start, *lake.area)
    else:
        lowered, areas = np.interp(start, storage, level) - depth, np.diff(storage) / np.diff(level)
        # Beyond its table a lake keeps the area of the nearest rows.
        row = np.searchsorted(level[1:-1], lowered)
        left = storage[row] + areas[row] * (lowered - level[row])
        layer = np.clip(start, storage[0], storage[-1]) - left
    return np.minimum(layer / volumes, np.maximum(start / volumes + own["inflow"], 0))


def _overflow(lake: Reservoir, start: np.ndarray, end: np.ndarray) -> np.ndarray | float:
    return np.interp([start, end], *lake.spillway).mean(axis=0) if lake.spillway else 0.0


def gated_release(lake: Reservoir, own: Columns) -> np.ndarray:
    return own["release"] - _overflow(lake, _starts(lake, own), own["storage"])


def _find_excesses(case: Case, node: Node, own: Columns, watched: int) -> Findings:
    steps, flow, found = len(case.times), own["release"], {}
    if isinstance(node, ControlPoint):
        found["max_flow"] = flow[:watched] - _extend(node.max_flow, watched)
        if node.min_flow is not None:
            found["min_flow"] = node.min_flow - flow[:steps]
    elif isinstance(node, Withdrawal):
        found["range from 0 to its most"] = np.maximum(flow[:steps] - node.most, -flow[:steps])
    elif isinstance(node, Reservoir):
        gated, storage = gated_release(node, own)[:steps], own["storage"]
        volumes = {
            "min_storage": node.min_storage - storage[:steps],
            "max_storage": storage[:watched] - _extend(node.max_storage, watched),
        }
        before, last = np.zeros(steps - 1), storage[steps - 1]
        if node.final_storage is not None:
            volumes["final_storage"] = np.append(before, abs(last - node.final_storage))
        if node.min_final_storage is not None:
            volumes["min_final_storage"] = np.append(before, node.min_final_storage - last)
        change = np.diff(gated, prepend=node.initial_outflow or 0.0)
        found = {key: one / _volumes(case, own)[: len(one)] for key, one in volumes.items()}
        found |= {"min_release": node.min_release - gated, "max_release": gated - node.max_release}
        found |= {"max_rise": change - node.max_rise, "max_fall": -change - node.max_fall}
        if node.outlet_capacity:
            capacity = np.interp(_starts(node, own)[:steps], *node.outlet_capacity)
            found["outlet_capacity"] = gated - capacity
    return ((f"{key} is said to hold, and is broken", flows) for key, flows in found.items())
