"""An archive of replaced parents, which JADE and its heirs draw a donor from."""

import math
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
from jax import Array

from jaxde._checks import number
from jaxde.algorithms.state import State, age_of, are_members, live_count_of, stream_of
from jaxde.internals.jaxprs import is_traced
from jaxde.operators.adaptation import add_to_archive
from jaxde.operators.bits import derive_stream, draw_for_members
from jaxde.operators.donors import take
from jaxde.xla.fence import cpu_fence


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Archive:
    """Points that were members, in the first `size` rows of `x`. Keep it in `state.memory`."""

    x: Array
    size: Array
    rate: float = field(metadata={"static": True})

    @classmethod
    def start(cls, state: State, rate: float) -> "Archive":
        """An empty archive, which holds up to `rate` times as many points as there are members."""
        if is_traced(rate):
            raise TypeError(
                "an archive's rate fixes its shape, so it cannot be a setting that is annotated "
                "float, which is traced. Annotate it `float | int`"
            )
        (rows, genes), rate = state.x.shape, number("rate", rate, 0, 100)
        x = jnp.zeros((math.ceil(rate * rows) + 1, genes), state.x.dtype)
        return cls(x, jnp.zeros((), jnp.int32), rate)

    def add(self, state: State, replaced: Array) -> "Archive":
        """The archive with the members that are `replaced`. Once full, each evicts a random one."""
        if jnp.shape(replaced) != state.violation.shape or replaced.dtype != bool:
            raise ValueError(
                "replaced must be true or false for each row of state.x, as "
                "state.beats(scores, state.scores) is"
            )
        (eviction,) = draw_for_members(derive_stream(stream_of(state), "archive"), len(state.x), 1)
        return self._add(state, replaced & are_members(state), eviction)

    def pick(self, state: State, rows: Array) -> Array:
        """The points in `rows`, which count through the members and then through the archive."""
        return jnp.where(
            (rows < state.size)[:, None],
            take(state.x, jnp.minimum(rows, len(state.x) - 1)),
            take(self.x, jnp.maximum(rows - state.size, 0)),
        )

    def _add(self, state: State, replaced: Array, eviction: Array) -> "Archive":
        # The first trials are the members themselves, and replace nobody.
        given = state.x, replaced & (age_of(state) > 0), eviction, live_count_of(state)
        x, size = add_to_archive(self.x, self.size, self._limit(state.size), *given)
        return replace(self, x=x, size=jnp.minimum(size, self._limit(state.next_size)))

    def _limit(self, members: Array) -> Array:
        return (self.rate * members.astype(jnp.float32) + 0.5).astype(jnp.int32)


def fence_archives(state: State) -> State:
    """XLA would copy the parents, unless it sees that they are archived before they change."""
    leaves, layout = jax.tree.flatten(state.memory, is_leaf=lambda one: isinstance(one, Archive))
    x = state.x
    for at, leaf in enumerate(leaves):
        if isinstance(leaf, Archive):
            x, archived = cpu_fence((x, leaf.x))
            leaves[at] = replace(leaf, x=archived)
    return state._replace(x=x, memory=jax.tree.unflatten(layout, leaves))
