"""What a reservoir is asked to release: given flows, or a plan that answers to its storage."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxde.operators.bounds import at_least, at_most
from jaxde.reservoir.pool import half_spill
from jaxde.reservoir.system import System


class Plan(NamedTuple):
    """A last storage to end with, and for each step how far the release lies above its mean.

    `shape` runs from -1/2 to 1/2 of the release's swing: the larger of the peak inflow and the flow
    that would empty the lake over the period, and no more than the gates allow.
    """

    shape: Array
    last_storage: Array


class Wish(NamedTuple):
    """A release of `flow`, and with a `gain` of that share of the storage too."""

    flow: Array
    gain: Any = None

    def at(self, pool: System, storage: Array) -> Array:
        if self.gain is None:
            return self.flow
        return self.flow + self.gain * storage - 2 * half_spill(pool, storage)


def wish_for(pool: System, wanted: Array | Plan) -> Wish:
    """A plan spreads what must still go evenly over the steps left, and so makes up for repair."""
    if not isinstance(wanted, Plan):
        return Wish(wanted)
    steps, usable = pool.steps, pool.max_storage.max() - pool.min_storage.min()
    swing = at_least(jnp.abs(pool.inflow).max(), usable / steps)
    shape = wanted.shape * at_most(swing, pool.max_release.max() - pool.min_release.min())
    to_come = jnp.cumsum((pool.inflow - shape)[::-1])[::-1]
    gain = 1 / jnp.arange(steps, 0, -1, dtype=shape.dtype)
    return Wish(shape + gain * (to_come - wanted.last_storage), gain)
