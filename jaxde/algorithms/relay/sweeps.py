"""A leg that moves one variable of the best point at a time, by steps of many lengths.

It crosses the ridges between minima wherever a variable can be improved alone, and soon ends
where none can.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.algorithms.relay.leg import Heat, Turn
from jaxde.algorithms.state import State
from jaxde.operators.bounds import clip

_EACH_WAY = 8
# Steps go from this share of the way to a bound to all of it, evenly in their logarithm.
_SHORTEST = 0.01
# Each gain earns one more sweep without any, up to so many.
_MOST_IDLE_SWEEPS = 8
# Multiples of the golden ratio fill the gaps that earlier sweeps left between their steps.
_GOLDEN = (5**0.5 - 1) / 2


class SweepLeg(NamedTuple):
    gains: Array
    idle_for: Array

    @classmethod
    def start(cls, state: State, turn: Turn) -> Self:
        return cls(jnp.int32(0), jnp.int32(0))

    def count_trials(self) -> int:
        return 2 * _EACH_WAY

    def propose(self, state: State, best: Array) -> tuple[Self, Array]:
        sweep, variable = jnp.divmod(state.generation, len(best))
        shift = _GOLDEN * (sweep + variable).astype(best.dtype) % 1
        rungs = jnp.asarray(np.arange(_EACH_WAY), best.dtype)
        shares = _SHORTEST ** ((rungs + shift) / _EACH_WAY)[:, None]
        is_moved = jnp.arange(len(best), dtype=jnp.int32) == variable
        ways = (jnp.where(is_moved, bound - best, 0) for bound in (state.lower, state.upper))
        points = best[None] + jnp.concatenate([shares * way[None] for way in ways])
        points = clip(points, state.lower[None], state.upper[None])
        return self, jnp.concatenate([points, state.x[len(points) :]])

    def learn(self, state: State, heat: Heat) -> tuple[Self, State, Array]:
        has_gained = state.beats(heat.best, heat.best_before)
        gains = self.gains + has_gained.astype(jnp.int32)
        idle_for = jnp.where(has_gained, 0, self.idle_for + 1)
        has_ended = idle_for >= len(state.lower) * jnp.minimum(1 + gains, _MOST_IDLE_SWEEPS)
        return self._replace(gains=gains, idle_for=idle_for), state, has_ended
