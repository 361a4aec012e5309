"""What a reservoir is asked to release: given flows, or a plan that answers to its storage."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.operators.bounds import clip
from jaxde.reservoir.water.pool import half_spill, less, volume_of
from jaxde.reservoir.water.system import System


class Plan(NamedTuple):
    """A last storage to end with, and for each step how far the release lies above its mean.

    `shape` runs from -1/2 to 1/2 of the release's swing. A withdrawal has no storage, and in its
    place the share of its most that it takes where the shape is 0.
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


def swing_of(pool: System) -> Array:
    """The peak inflow, within the swing's limits."""
    return clip(jnp.abs(pool.inflow).max(), *pool.swing)


def wish_for(pool: System, wanted: Array | Plan) -> Wish:
    """What is asked. A plan makes up for repair by spreading what must still go evenly."""
    if not isinstance(wanted, Plan):
        return Wish(wanted)
    assert pool.foresight is not None
    shape = wanted.shape * pool.foresight.swing
    wants = (
        draw.most if draw.asked is None else jnp.where(tap.decided, draw.asked, draw.most)
        for tap, draw in zip(pool.taps, pool.draws, strict=True)
    )
    to_come = jnp.cumsum(volume_of(pool, less(pool.inflow, wants) - shape)[::-1])[::-1]
    if pool.length is None:
        gain = 1 / np.arange(pool.steps, 0, -1, dtype=shape.dtype)
    else:
        gain = 1 / jnp.cumsum(pool.length[::-1])[::-1]
    return Wish(shape + gain * (to_come - wanted.last_storage), gain)


def takes_for(system: System, wanted: Array | Plan) -> Array:
    """What is asked of each node in the period, which counts only for a decided withdrawal."""
    if not isinstance(wanted, Plan):
        return wanted
    most = system.max_release[:, : system.steps]
    share = jnp.clip(wanted.last_storage[:, None] + 2 * wanted.shape, 0, 1)
    return share * jnp.where(jnp.isfinite(most), most, 0)
