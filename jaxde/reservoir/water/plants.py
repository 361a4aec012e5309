"""Hydropower: the water that each lake's plants use, and the energy that they make of it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.reservoir.case import Case, Hydropower, Reservoir, Tailwater
from jaxde.reservoir.water.flows import Flows
from jaxde.reservoir.water.interpolation import lookup
from jaxde.reservoir.water.lookups import ZERO, Lookup, relative, stack_tables
from jaxde.reservoir.water.pool import previous

# The weight of a cubic metre of water, in newtons, and the joules in a megawatt hour.
_WATER = 1000 * 9.80665
_MWH = 3.6e9
# A lake with no plant in some place has one that uses nothing, or in the first place all.
_NO_PLANT, _PLAIN_TURBINES = Hydropower(0.0, 0.0, share=0.0), Hydropower(0.0, 0.0)


class Plant(NamedTuple):
    """One plant of each lake. What none of them has is None."""

    # A level, or a `Lookup` against the whole release.
    tailwater: Any
    # MWh for a unit of flow through a unit of head, and the most MWh, in each step.
    rate: Any
    most_energy: Any
    share: Any
    most_flow: Any


class Plants(NamedTuple):
    """The plants of every lake, with the lakes' levels. A head is from the step's mean level."""

    level: Lookup
    each: tuple[Plant, ...]

    @property
    def use_all(self) -> bool:
        """Whether each lake has one plant, which uses all that it is offered."""
        return len(self.each) == 1 and all(limit is None for limit in self.each[0][2:])

    def levels(self, storage: Array) -> Array:
        return jax.vmap(lookup)(self.level, storage)

    def run(self, flows: Flows) -> Iterator[tuple[Array, Array]]:
        """Give the flow and the energy of each plant."""
        mean = (self.levels(previous(flows.storage, 0.0)) + self.levels(flows.storage)) / 2
        steps = slice(mean.shape[1])
        for tailwater, rate, most_energy, share, most_flow in self.each:
            if isinstance(tailwater, Lookup):
                tailwater = jax.vmap(lookup)(tailwater, flows.release)
            head = jnp.maximum(mean - tailwater, 0)
            flow = flows.turbine if share is None else share * flows.turbine
            flow = flow if most_flow is None else jnp.minimum(flow, most_flow)
            energy = rate[:, steps] * flow * head
            if most_energy is not None:
                is_capped = energy > (most := most_energy[:, steps])
                flow = flow * jnp.where(is_capped, most, 1) / jnp.where(is_capped, energy, 1)
                energy = jnp.minimum(energy, most)
            yield flow, energy

    def energy(self, flows: Flows) -> Array:
        first, *others = (energy for _, energy in self.run(flows))
        return sum(others, first)

    def turbine(self, flows: Flows) -> Array:
        if self.use_all:
            return flows.turbine
        first, *others = (flow for flow, _ in self.run(flows))
        return sum(others, first)


def levels_of(case: Case) -> Lookup:
    levels = [
        Lookup(relative(case, node, node.elevation.storage), node.elevation.values)
        if isinstance(node, Reservoir) and node.elevation
        else ZERO
        for node in case.nodes
    ]
    return stack_tables(levels)


def plants_of(case: Case) -> Plants:
    own = [getattr(node, "hydropower", None) or (_PLAIN_TURBINES,) for node in case.nodes]
    places = range(max(map(len, own)))
    each = ([one[at] if at < len(one) else _NO_PLANT for one in own] for at in places)
    return Plants(levels_of(case), tuple(_stack_plants(case, plants) for plants in each))


def _stack_plants(case: Case, plants: list[Hydropower]) -> Plant:
    def column(value: Callable[[Hydropower], Any], usual: Any = None) -> Any:
        values = np.array([[value(plant)] for plant in plants], float)
        return None if (values == usual).all() else values

    def as_table(level: float | Tailwater) -> Lookup:
        return Lookup(*level) if isinstance(level, Tailwater) else Lookup(ZERO.x, ZERO.y + level)

    units, steps = case.units, slice(None if case.calendar else 1)
    rate = _WATER * units.flow_si * units.level_si * case.step.total_seconds() / _MWH
    has_tables = any(isinstance(plant.tailwater, Tailwater) for plant in plants)
    capacity = column(lambda plant: plant.capacity, np.inf)
    return Plant(
        tailwater=stack_tables([as_table(plant.tailwater) for plant in plants])
        if has_tables
        else column(lambda plant: plant.tailwater),
        rate=column(lambda plant: plant.efficiency * rate) * case.lengths[steps],
        most_energy=None if capacity is None else capacity * 24 * case.days[steps],
        share=column(lambda plant: plant.share, 1.0),
        most_flow=column(lambda plant: plant.turbine_capacity, np.inf),
    )
