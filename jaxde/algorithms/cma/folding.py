"""CMA-ES searches all of space, which is folded smoothly into the box.

The fold is that of pycma's `BoundTransform`. In the unit box it leaves the middle as it is, meets
each bound in a parabola's vertex, and is mirrored beyond. So an optimum on a bound becomes a smooth
minimum, and no penalty needs the scale of the values.
"""

import jax.numpy as jnp
from jax import Array

from jaxde.algorithms.state import State
from jaxde.operators.bounds import clip

# The parabola takes this share of the range at each bound, and has its vertex as far outside.
_MARGIN = 0.03
_WIDTH = 1 + 2 * _MARGIN


def _find_mirror(position: Array) -> tuple[Array, Array, Array]:
    """The nearest vertex, whether that is of the upper bound, and the offset from it."""
    number = jnp.round((position + _MARGIN) / _WIDTH)
    vertex = number * _WIDTH - _MARGIN
    return vertex, jnp.floor(number / 2) * 2 != number, position - vertex


def _box_like(state: State, points: Array) -> tuple[Array, Array]:
    return jnp.broadcast_to(state.lower, points.shape), jnp.broadcast_to(state.upper, points.shape)


def fold(state: State, positions: Array) -> Array:
    """The point of the box for a position, or for each row of them."""
    (lower, upper), (_, is_upper, offset) = _box_like(state, positions), _find_mirror(positions)
    distance = jnp.abs(offset)
    inset = jnp.where(distance < 2 * _MARGIN, distance**2 / (4 * _MARGIN), distance - _MARGIN)
    inset *= upper - lower
    return clip(jnp.where(is_upper, upper - inset, lower + inset), lower, upper)


def unfold(state: State, points: Array, near: Array | None = None) -> Array:
    """Positions that fold to `points`: on the same sheet as `near`, or else around the unit box."""
    lower, upper = _box_like(state, points)
    vertex, is_upper, offset = _find_mirror(jnp.full_like(points, 0.25) if near is None else near)
    span = jnp.where(upper > lower, upper - lower, 1)

    def from_vertex(inset: Array) -> Array:
        inset = jnp.maximum(inset / span, 0)
        return jnp.where(inset < _MARGIN, jnp.sqrt(4 * _MARGIN * inset), inset + _MARGIN)

    below, above = from_vertex(points - lower), from_vertex(upper - points)
    own, other = jnp.where(is_upper, above, below), jnp.where(is_upper, below, above)
    distance = jnp.where(own <= other, own, _WIDTH - other)
    return vertex + jnp.where(offset < 0, -distance, distance)
