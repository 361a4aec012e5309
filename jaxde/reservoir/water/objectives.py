"""The objectives: each is its numbers, and its value for the flows of a system."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.reservoir.case import Case, Reservoir
from jaxde.reservoir.water.network import Flows
from jaxde.reservoir.water.pool import lookup, previous
from jaxde.reservoir.water.system import (
    Lookup,
    by_node,
    flows_by_node,
    relative,
    stack_tables,
    watched_steps,
)

MAXIMISED = ("benefit", "energy")
# The two terms of the paper's sum, each as the weights that leave it alone.
TERMS: dict[str, dict[str, Any]] = {
    "spill": {"spill_weight": 1.0, "first_storage_weight": 0.0, "last_storage_weight": 0.0},
    "target": {"spill_weight": 0.0},
}
# The weight of a cubic metre of water, in newtons, and the joules in a megawatt hour.
_WATER = 1000 * 9.80665
_MWH = 3.6e9


class Lifted(NamedTuple):
    """Further variables in a box, by which `smooth` trades an objective's kinks for constraints."""

    start: Array
    lower: Array
    upper: Array


class Weighted(NamedTuple):
    """The paper's Σ W1·spill² + W2(t)·(storage - target)², its weights holding the units."""

    spill_weight: Any
    storage_weight: Any
    target: Any

    def value(self, flows: Flows) -> Array:
        spill = flows.release - flows.turbine
        return jnp.sum(
            self.spill_weight * spill**2 + self.storage_weight * (flows.storage - self.target) ** 2
        )


class Peak(NamedTuple):
    """The highest flow at the nodes and steps that are `watched`."""

    watched: Any

    def flow(self, flows: Flows) -> Array:
        return jnp.where(self.watched, flows.release, -jnp.inf)

    def value(self, flows: Flows) -> Array:
        return self.flow(flows).max()

    def lift(self, flows: Flows) -> Lifted:
        peak = self.value(flows)[None]
        return Lifted(peak, -jnp.abs(peak), 2 * jnp.abs(peak))

    def smooth(self, flows: Flows, ceiling: Array) -> tuple[Array, Array]:
        return ceiling[0], self.flow(flows) - ceiling[0]


class Benefit(NamedTuple):
    """Σ benefit × released volume."""

    price: Any

    def value(self, flows: Flows) -> Array:
        return jnp.sum(self.price * flows.release)


class Energy(NamedTuple):
    """Σ η·ρ·g·turbine flow·head·step in MWh, with the step's mean level less tailwater as head."""

    turbine_capacity: Any
    level: Lookup
    tailwater: Any
    # MWh for a unit of flow through a unit of head.
    rate: Any

    def levels(self, storage: Array) -> Array:
        return jax.vmap(lookup)(self.level, storage)

    def produce(self, flows: Flows, turbine: Array) -> Array:
        mean = (self.levels(previous(flows.storage, 0.0)) + self.levels(flows.storage)) / 2
        return self.rate * turbine * jnp.maximum(mean - self.tailwater, 0)

    def value(self, flows: Flows) -> Array:
        return self.produce(flows, flows.turbine).sum()

    def lift(self, flows: Flows) -> Lifted:
        capacity = jnp.where(self.rate > 0, self.turbine_capacity, 0).ravel()
        return Lifted(jnp.clip(flows.gated.ravel(), 0, capacity), 0 * capacity, capacity)

    def smooth(self, flows: Flows, turbine: Array) -> tuple[Array, Array]:
        turbine = turbine.reshape(flows.gated.shape)
        beyond_release = jnp.where(self.rate > 0, turbine - flows.gated, -jnp.inf)
        return self.produce(flows, turbine).sum(), beyond_release


class Shortage(NamedTuple):
    """The mean over the steps of Σ max(demand - flow, 0)². A node with no demand has -inf."""

    demand: Any

    def value(self, flows: Flows) -> Array:
        return jnp.sum(jnp.maximum(self.demand - flows.release, 0) ** 2) / self.demand.shape[1]


Goal = Weighted | Peak | Benefit | Energy | Shortage


class Several(NamedTuple):
    """The objectives of a front, each with the sign that makes it a loss."""

    goals: tuple[Goal, ...]
    signs: Any


def score_by(case: Case, name: str) -> Case:
    """The case under a kind of objective, or under one of `TERMS`, with its limits repaired."""
    kind, weights = ("weighted", TERMS[name]) if name in TERMS else (name, {})
    return replace(case, objective=replace(case.objective, kind=kind, limits="repair", **weights))


def several_of(case: Case, names: Sequence[str]) -> Several:
    signs = np.array([-1.0 if name in MAXIMISED else 1.0 for name in names])
    return Several(tuple(goal_of(score_by(case, name)) for name in names), signs)


def mcm_per_step(case: Case) -> float:
    """The volume of a step of unit flow in MCM, the unit of the paper's objective."""
    return case.step_volume * case.units.volume_si / 1e6


def goal_of(case: Case) -> Goal:
    return _GOALS[case.objective.kind](case)


def _weighted_of(case: Case) -> Weighted:
    weights, squared = case.objective, mcm_per_step(case) ** 2
    # Geometric growth from the first weight to the last, which a single step also gets.
    share = np.linspace(1, 0, len(case.times))[::-1]
    growing = weights.first_storage_weight ** (1 - share) * weights.last_storage_weight**share
    return Weighted(
        spill_weight=by_node(case, lambda one: weights.spill_weight * squared),
        storage_weight=by_node(
            case, lambda one: None if one.target_storage is None else growing * squared
        ),
        target=by_node(case, lambda one: relative(case, one, one.target_storage)),
    )


def _peak_of(case: Case) -> Peak:
    points = np.array([[not isinstance(node, Reservoir)] for node in case.nodes])
    return Peak((points if points.any() else ~points) & watched_steps(case))


def energy_of(case: Case) -> Energy:
    units = case.units
    rate = _WATER * units.flow_si * units.level_si * case.step.total_seconds() / _MWH
    levels = [
        Lookup(relative(case, node, node.elevation.storage), node.elevation.values)
        if isinstance(node, Reservoir) and node.elevation
        else Lookup(np.array([0.0, 1.0]), np.zeros(2))
        for node in case.nodes
    ]
    return Energy(
        turbine_capacity=by_node(case, lambda one: one.turbine_capacity),
        level=stack_tables(levels),
        tailwater=by_node(case, lambda one: one.hydropower and one.hydropower[0].tailwater)[:, :1],
        rate=by_node(case, lambda one: one.hydropower and one.hydropower[0].efficiency * rate)[
            :, :1
        ],
    )


_GOALS: dict[str, Callable[[Case], Goal]] = {
    "weighted": _weighted_of,
    "peak": _peak_of,
    "benefit": lambda case: Benefit(by_node(case, lambda one: one.benefit) * case.step_volume),
    "energy": energy_of,
    "shortage": lambda case: Shortage(flows_by_node(case, "demand", -np.inf)),
}
