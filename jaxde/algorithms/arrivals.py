"""How a population grows.

New members are drawn over the box, and evaluated behind a generation's trials. They join after its
selection, so an algorithm never meets a member that has no score.
"""

from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jaxde.algorithms.start import HasStart, draw_points, make_first_memory
from jaxde.algorithms.state import State, count_arrivals, row_numbers_of
from jaxde.operators.bounds import clip
from jaxde.operators.donors import take
from jaxde.operators.selection import score
from jaxde.xla.flow import branch


class HasMemory(HasStart, Protocol):
    def reorder_memory(self, memory: Any, order: Array, from_trial: Array) -> Any: ...


def append_arrivals(trials: Array, state: State) -> tuple[Array, State]:
    """The trials with the new members behind them, and a state whose `size` counts both."""
    count = count_arrivals(state)

    def append() -> Array:
        drawn = clip(draw_points(state, len(trials)), state.lower[None], state.upper[None])
        return _where_rows(row_numbers_of(state) < state.size, trials, drawn)

    return branch(count > 0, [lambda: trials, append]), state._replace(size=state.size + count)


def admit_arrivals(
    algorithm: HasMemory, before: State, after: State, trials: Array, fun: Array, violation: Array
) -> State:
    """The state `after` a selection, with the new members that were evaluated behind `before`'s."""
    count, rows = count_arrivals(before), row_numbers_of(after)
    after, place = after._replace(settled=after.size + count), rows - after.size

    def admit() -> tuple[Any, ...]:
        is_new = (place >= 0) & (place < count)
        new = take((trials, *score(fun, violation)), jnp.where(is_new, before.size + place, 0))
        x, values, violations = (
            _where_rows(is_new, *pair) for pair in zip(new, after[:3], strict=True)
        )
        grown = after._replace(x=x, fun=values, violation=violations, size=after.size + count)
        return x, values, violations, _renew_memory(algorithm, grown, is_new)

    x, fun, violation, memory = branch(count > 0, [lambda: (*after[:3], after.memory), admit])
    return after._replace(x=x, fun=fun, violation=violation, memory=memory, size=after.size + count)


def _renew_memory(algorithm: HasMemory, state: State, is_new: Array) -> Any:
    """Give the new members a first memory, in the arrays that `reorder_memory` would move."""
    rows = row_numbers_of(state)

    def renew(now: Array, moved: Array, first: Array) -> Array:
        if moved is now or len(rows) not in now.shape:
            return now
        return _where_rows(is_new, first, now, now.shape.index(len(rows)))

    moved = algorithm.reorder_memory(state.memory, rows, is_new)
    return jax.tree.map(renew, state.memory, moved, make_first_memory(algorithm, state))


def _where_rows(chosen: Array, new: Array, old: Array, axis: int = 0) -> Array:
    return jnp.where(
        jnp.expand_dims(chosen, [at for at in range(old.ndim) if at != axis]), new, old
    )
