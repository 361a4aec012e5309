"""Small cases, and a check of schedules that shares no code with the model."""

import numpy as np
import pytest

from jaxde.reservoir.case import Reservoir


def lake(**keys):
    defaults = {
        "name": "lake",
        "inflow": [10.0, 30.0, 50.0, 20.0],
        "initial_storage": 50.0,
        "max_storage": 100.0,
        "target_storage": 60.0,
        "max_release": 40.0,
    }
    return {key: value for key, value in (defaults | keys).items() if value is not None}


def case_of(*reservoirs, points=(), kind="weighted", **objective):
    """In MCM an hour and MCM, so that a step of flow is its own volume."""
    return {
        "name": "test",
        "units": {"flow": "MCM/h", "volume": "MCM", "level": "m"},
        "period": {"step": "1h"},
        "objective": {"kind": kind, **objective},
        **({"reservoir": list(reservoirs)} if reservoirs else {}),
        **({"control_point": list(points)} if points else {}),
    }


def column(schedule, node, name):
    return schedule.table.loc[schedule.table.node == node, name].to_numpy()


def routed(node, release):
    before = node.initial_outflow or 0.0
    flow = np.concatenate([np.full(node.reach.lag, before), release])[: len(release)]
    if (reach := node.reach.muskingum) is None:
        return flow
    # Continuity over a step, with the reach holding k·(x·I + (1 - x)·O).
    out = []
    last_in, last_out = before, before if reach.initial_outflow is None else reach.initial_outflow
    for now in flow:
        held = reach.k * (reach.x * last_in + (1 - reach.x) * last_out)
        gained = (last_in + now - last_out) / 2 - reach.k * reach.x * now
        last_in, last_out = now, (held + gained) / (reach.k * (1 - reach.x) + 0.5)
        out.append(last_out)
    return np.array(out)


def assert_water_is_conserved(schedule):
    case = schedule.case
    arriving = {node.name: np.array(node.inflow) for node in case.nodes}
    size = 1e-10 * (1 + np.abs(schedule.table[["inflow", "release"]].to_numpy()).sum())
    for node in case.nodes:
        inflow, release = (column(schedule, node.name, name) for name in ("inflow", "release"))
        assert inflow == pytest.approx(arriving[node.name], abs=size)
        if isinstance(node, Reservoir):
            gained = np.diff(column(schedule, node.name, "storage"), prepend=node.initial_storage)
            lost = 0 if node.evaporation is None else column(schedule, node.name, "evaporation")
            assert gained / case.step_volume == pytest.approx(inflow - release - lost, abs=size)
            parts = column(schedule, node.name, "turbine") + column(schedule, node.name, "spill")
            assert parts == pytest.approx(release, abs=size)
        else:
            assert release == pytest.approx(inflow)
        if node.reach:
            arriving[node.reach.downstream] += routed(node, release)


def worst_excess(schedule):
    """The most by which a limit is passed, as a share of the water in the system.

    The run-out is taken as the schedule reports it. `plain.py` works it out for itself.
    """
    case, excesses = schedule.case, [0.0]
    water = 1 + sum(np.abs(node.inflow).sum() for node in case.nodes)
    for node in case.nodes:
        gated = column(schedule, node.name, "release")
        late = schedule.run_out[schedule.run_out.node == node.name]
        if not isinstance(node, Reservoir):
            excesses.extend([*(gated - node.max_flow), *(late.release - node.max_flow[-1])])
            excesses.extend([] if node.min_flow is None else node.min_flow - gated)
            continue
        excesses.extend((late.storage - node.max_storage[-1]) / case.step_volume)
        water += node.initial_storage / case.step_volume
        storage = column(schedule, node.name, "storage")
        start = np.append(node.initial_storage, storage[:-1])
        if node.spillway:
            gated = (
                gated - (np.interp(start, *node.spillway) + np.interp(storage, *node.spillway)) / 2
            )
        if node.outlet_capacity:
            excesses.extend(gated - np.interp(start, *node.outlet_capacity))
        change = np.diff(gated, prepend=node.initial_outflow or 0.0)
        volumes = [*(node.min_storage - storage), *(storage - node.max_storage)]
        volumes += [] if node.final_storage is None else [abs(storage[-1] - node.final_storage)]
        excesses.extend(np.array(volumes) / case.step_volume)
        excesses.extend([*(node.min_release - gated), *(gated - node.max_release)])
        excesses.extend([*(change - node.max_rise), *(-change - node.max_fall)])
    return max(excesses) / water


def assert_sound(schedule):
    assert schedule.feasible, schedule.breaches
    assert_water_is_conserved(schedule)
    assert worst_excess(schedule) < 1e-10
