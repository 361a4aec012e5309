"""The objectives: each is its numbers, and its value for the flows of a system."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.reservoir.case import Case, ControlPoint, Measure, Reservoir
from jaxde.reservoir.water.flows import Flows
from jaxde.reservoir.water.lookups import relative
from jaxde.reservoir.water.measures import Measured, measured_of
from jaxde.reservoir.water.plants import Plants, plants_of
from jaxde.reservoir.water.system import by_node, flows_by_node, watched_steps

_MAXIMISED = ("benefit", "energy")
# The two terms of the paper's sum, each as the weights that leave it alone.
TERMS: dict[str, dict[str, Any]] = {
    "spill": {"spill_weight": 1.0, "first_storage_weight": 0.0, "last_storage_weight": 0.0},
    "target": {"spill_weight": 0.0},
}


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
    # Only where some plant cannot use all that the turbines are offered.
    plants: Plants | None = None

    def value(self, flows: Flows) -> Array:
        turbine = flows.turbine if self.plants is None else self.plants.turbine(flows)
        spill = flows.release - turbine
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
    """Σ η·ρ·g·turbine flow·head·step in MWh, over every plant."""

    # It is 0 at a lake with no plant.
    turbine_capacity: Any
    plants: Plants

    def value(self, flows: Flows) -> Array:
        return self.plants.energy(flows).sum()

    def lift(self, flows: Flows) -> Lifted:
        capacity = self.turbine_capacity.ravel()
        return Lifted(jnp.clip(flows.gated.ravel(), 0, capacity), 0 * capacity, capacity)

    def smooth(self, flows: Flows, turbine: Array) -> tuple[Array, Array]:
        turbine = turbine.reshape(flows.gated.shape)
        has_plant = self.plants.each[0].rate[:, : turbine.shape[1]] > 0
        beyond_release = jnp.where(has_plant, turbine - flows.gated, -jnp.inf)
        return self.value(flows._replace(turbine=turbine)), beyond_release


class Shortage(NamedTuple):
    """The mean over the steps of Σ max(demand - flow, 0)². A node with no demand has -inf."""

    demand: Any

    def value(self, flows: Flows) -> Array:
        return jnp.sum(jnp.maximum(self.demand - flows.release, 0) ** 2) / self.demand.shape[1]


Goal = Weighted | Peak | Benefit | Energy | Shortage | Measured


def measure_named(case: Case, name: str) -> Measure | None:
    return next((measure for measure in case.measures if measure.name == name), None)


def is_maximised(case: Case, name: str | None = None) -> bool:
    """Whether more is better, of the case's own objective or of the one with that name."""
    measure = measure_named(case, name := name or case.objective.kind)
    return name in _MAXIMISED if measure is None else measure.maximize


def score_by(case: Case, name: str) -> Case:
    """The case under a kind of objective, or under one of `TERMS`, with its limits repaired."""
    kind, weights = ("weighted", TERMS[name]) if name in TERMS else (name, {})
    return replace(case, objective=replace(case.objective, kind=kind, limits="repair", **weights))


def mcm_per_step(case: Case) -> float:
    """The volume of a step of unit flow in MCM, the unit of the paper's objective."""
    return case.step_volume * case.units.volume_si / 1e6


def goal_of(case: Case) -> Goal:
    measure = measure_named(case, case.objective.kind)
    return _GOALS[case.objective.kind](case) if measure is None else measured_of(case, measure)


def _lengths(case: Case) -> np.ndarray:
    return case.lengths[: len(case.times)]


def _weighted_of(case: Case) -> Weighted:
    weights, squared = case.objective, mcm_per_step(case) ** 2
    # Geometric growth from the first weight to the last, which a single step also gets.
    share = np.linspace(1, 0, len(case.times))[::-1]
    growing = weights.first_storage_weight ** (1 - share) * weights.last_storage_weight**share
    return Weighted(
        spill_weight=by_node(
            case, lambda one: weights.spill_weight * squared * _lengths(case) ** 2
        ),
        storage_weight=by_node(
            case, lambda one: None if one.target_storage is None else growing * squared
        ),
        target=by_node(case, lambda one: relative(case, one, one.target_storage)),
        plants=None if (plants := plants_of(case)).use_all else plants,
    )


def peak_of(case: Case) -> Peak:
    points = np.array([[isinstance(node, ControlPoint)] for node in case.nodes])
    lakes = np.array([[isinstance(node, Reservoir)] for node in case.nodes])
    return Peak((points if points.any() else lakes) & watched_steps(case))


def _benefit_of(case: Case) -> Benefit:
    return Benefit(by_node(case, lambda one: one.benefit) * case.step_volume * _lengths(case))


def _energy_of(case: Case) -> Energy:
    capacity = by_node(case, lambda one: one.turbine_capacity if one.hydropower else None)
    return Energy(capacity, plants_of(case))


_GOALS: dict[str, Callable[[Case], Goal]] = {
    "weighted": _weighted_of,
    "peak": peak_of,
    "benefit": _benefit_of,
    "energy": _energy_of,
    "shortage": lambda case: Shortage(flows_by_node(case, "demand", -np.inf)),
}
