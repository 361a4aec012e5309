"""A system's flows in the case's own units, by name: what a user's objective is given."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxde.reservoir.case import Case, Node, Reservoir
from jaxde.reservoir.water.flows import Flows
from jaxde.reservoir.water.plants import Plants, plants_of
from jaxde.reservoir.water.system import by_node

# The series that only some nodes have, and the key of those that do.
_NEEDS = {
    "level": "elevation",
    "energy": "hydropower",
    "evaporation": "evaporation",
    "shortage": "demand",
}


class Trajectory(NamedTuple):
    """The series of one schedule over the period, which an objective of your own is given.

    Each field maps a node's name to its series, as in `trajectory.storage["folsom"]`. Every node
    has `inflow` and `release`, which for a withdrawal are what it took. A reservoir has `turbine`,
    `spill` and `storage`, `level` with an elevation table, and `energy` with hydropower. Flows are
    means over a step, and storage and level are at its end, all in the case's units. Energy is in
    MWh.
    """

    inflow: dict[str, Array]
    release: dict[str, Array]
    turbine: dict[str, Array]
    spill: dict[str, Array]
    storage: dict[str, Array]
    level: dict[str, Array]
    energy: dict[str, Array]


class Gauges(NamedTuple):
    """What turns the model's flows into every quantity of a trajectory."""

    initial_storage: Any
    step_volume: Any
    plants: Plants

    def read(self, flows: Flows, field: str) -> Array:
        """Read a field of `Trajectory`, with a row for every node."""
        match field:
            case "turbine":
                return self.plants.turbine(flows)
            case "spill":
                return flows.release - self.plants.turbine(flows)
            case "storage":
                return self.initial_storage + flows.storage * self.step_volume
            case "level":
                return self.plants.levels(flows.storage)
            case "energy":
                return self.plants.energy(flows)
        return getattr(flows, field)

    def read_all(self, flows: Flows) -> tuple[Array, ...]:
        return tuple(self.read(flows, field) for field in Trajectory._fields)


# For each field of a trajectory, the nodes that have it and their rows.
Holders = tuple[tuple[tuple[str, int], ...], ...]


def gauges_of(case: Case) -> Gauges:
    initial = by_node(case, lambda one: one.initial_storage)[:, :1]
    return Gauges(initial, np.float64(case.step_volume), plants_of(case))


def has_series(node: Node, field: str) -> bool:
    if field in _NEEDS:
        return getattr(node, _NEEDS[field], None) is not None
    return field in ("inflow", "release") or isinstance(node, Reservoir)


def holders_of(case: Case) -> Holders:
    return tuple(
        tuple((node.name, row) for row, node in enumerate(case.nodes) if has_series(node, field))
        for field in Trajectory._fields
    )


def trajectory_of(holders: Holders, readings: tuple[Array, ...]) -> Trajectory:
    fields = zip(holders, readings, strict=True)
    return Trajectory(*({name: rows[row] for name, row in nodes} for nodes, rows in fields))


def call_objective(objective: Callable[[Trajectory], Any], trajectory: Trajectory) -> Any:
    """Call a user's objective, and note on any KeyError what the trajectory does hold."""
    try:
        return objective(trajectory)
    except KeyError as error:
        held = "; ".join(f"{field} {list(nodes)}" for field, nodes in trajectory._asdict().items())
        error.add_note(
            f"The trajectory has {held}. level needs an elevation table, and energy hydropower."
        )
        raise
