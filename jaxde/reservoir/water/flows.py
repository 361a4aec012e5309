"""The flows of a whole system, and the limits that they meet."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxde.reservoir.water.interpolation import lookup
from jaxde.reservoir.water.pool import during, net_inflow, previous, starts_of
from jaxde.reservoir.water.system import System


class Flows(NamedTuple):
    """A row for each node. Only a lake stores, and `turbine` is what its plants are offered."""

    inflow: Array
    gated: Array
    release: Array
    storage: Array
    turbine: Array

    def until(self, steps: int) -> "Flows":
        return Flows(*(series[:, :steps] for series in self))


def evaporation_of(system: System, storage: Array, inflow: Array) -> Array:
    """The flow that each node loses to the air, given the storages that the steps end with."""
    pools = during(system, slice(inflow.shape[1]))._replace(inflow=inflow)
    # These have no rows for the last nodes.
    pools = pools._replace(routing=None, is_reservoir=None, foresight=None)
    return inflow - jax.vmap(net_inflow)(pools, starts_of(system, storage))


def excesses(system: System, flows: Flows) -> dict[str, Array]:
    """The excess over each limit, at each node and step: at most 0 where it holds.

    The release limits are left out, since they are the bounds of the search.
    """
    found = {
        "min_storage": system.min_storage - flows.storage,
        "max_storage": flows.storage - system.max_storage,
    }
    flow = flows.release if system.taps else flows.inflow
    if system.max_flow is not None:
        found["max_flow"] = flow - system.max_flow
    if system.min_flow is not None:
        found["min_flow"] = system.min_flow - flow
    if system.ramp is not None:
        change = flows.gated - previous(flows.gated, system.start.release)
        found |= {"max_rise": change - system.ramp.rise, "max_fall": -change - system.ramp.fall}
    if system.works is not None:
        capacity = jax.vmap(lookup)(system.works.outlet, starts_of(system, flows.storage))
        # Where max_release is the tighter limit, it is the one to name. Only a lake has a storage.
        binds = (capacity < system.max_release) & (system.min_storage > -jnp.inf)
        found["outlet_capacity"] = jnp.where(binds, flows.gated - capacity, -jnp.inf)
    return found
