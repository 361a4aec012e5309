"""Thinning a front one point at a time, the most crowded first (Kukkonen and Deb, 2006).

With two objectives, the room around a point is its crowding distance. With M of them, it is the
product of its distances to its M nearest neighbours. Objectives are scaled to the front's range.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxde.operators.bounds import at_least, at_most
from jaxde.operators.dominance import Columns, for_each, front_numbers, marked_first, point_at
from jaxde.operators.donors import take
from jaxde.operators.fence import fence
from jaxde.operators.flow import row_at
from jaxde.operators.ordering import best_first, overwrite
from jaxde.operators.selection import Score

# More than any distance in the unit box, or any room made of such distances. A point that has
# gone has infinite room.
_FAR = 1e6


def _least(values: Array) -> Array:
    """The place of the first of the least."""
    # Two passes over integers vectorise on a CPU, and `argmin` does not. Flipping the other bits
    # of a negative float makes its bits sort as it does.
    bits = lax.bitcast_convert_type(values, jnp.dtype(f"int{8 * values.dtype.itemsize}"))
    bits = jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)
    places = jnp.arange(len(bits), dtype=jnp.int32)
    return jnp.where(bits == bits.min(), places, len(bits)).min()


class _Line(NamedTuple):
    """Points in their order along a front, with the places of the neighbours that are left."""

    rooms: Array
    before: Array
    after: Array


def _by_crowding(columns: Columns, front: Array, excess: Array) -> Array:
    """One objective rises as the other falls, so crowding is a gap in their difference."""
    along, size = jnp.where(front, columns[0] - columns[1], jnp.inf), front.sum(dtype=jnp.int32)
    order = fence(best_first(Score(along, jnp.zeros_like(along))))
    along, places = fence(take(along, order)), jnp.arange(len(order), dtype=jnp.int32)

    # An end of the line is its own neighbour. A copy of a point has no room at all.
    def crowding(at: Array, before: Array, after: Array) -> Array:
        own, low, high = (take(along, one) for one in (at, before, after))
        room = jnp.where((before == at) | (after == at), _FAR, high - low)
        return jnp.where((before != at) & (low == own), 0, room)

    def remove(_: Array, line: _Line) -> _Line:
        at = _least(line.rooms)
        low, high = row_at(line.before, at), row_at(line.after, at)
        below, above = jnp.where(low == at, high, low), jnp.where(high == at, low, high)
        lower = crowding(low, row_at(line.before, low), above)
        higher = crowding(high, below, row_at(line.after, high))
        at, low, high, below, above, lower, higher = fence(
            (at, low, high, below, above, lower, higher)
        )
        rooms = jnp.where(places == low, lower, jnp.where(places == high, higher, line.rooms))
        return _Line(
            rooms=jnp.where(places == at, jnp.inf, rooms),
            before=jnp.where(places == high, below, line.before),
            after=jnp.where(places == low, above, line.after),
        )

    before, after = jnp.maximum(places - 1, 0), jnp.clip(places + 1, 0, jnp.maximum(size - 1, 0))
    first = _Line(jnp.where(places < size, crowding(places, before, after), jnp.inf), before, after)
    rooms = for_each(excess, remove, first).rooms
    return overwrite(rooms, rooms, order, jnp.ones_like(front)) < jnp.inf


def _with_neighbour(nearest: list[Array], new: Array) -> list[Array]:
    """The least of the distances `nearest`, which are in order, and `new`."""
    shifted = [new, *(at_least(new, one) for one in nearest[:-1])]
    return list(map(at_most, shifted, nearest))


def _vicinity(nearest: list[Array]) -> Array:
    # As a sum of logarithms, since a product of many small distances would underflow.
    return sum(map(jnp.log, nearest[1:]), jnp.log(nearest[0]))


class _Thinning(NamedTuple):
    excess: Array
    rooms: Array
    suspect: Array


def _by_vicinity(columns: Columns, front: Array, excess: Array) -> Array:
    places, dtype = jnp.arange(len(front), dtype=jnp.int32), columns[0].dtype
    members, ends = marked_first(places, front, len(places)), jnp.zeros(len(front), dtype)
    for column in columns:
        ends = jnp.where(places == _least(jnp.where(front, column, jnp.inf)), 1, ends)
    columns, ends = fence((columns, ends))

    def squared_distances(at: Array, counted: Array) -> Array:
        squares = [
            (all_ - own) ** 2 for all_, own in zip(columns, point_at(columns, at), strict=True)
        ]
        return jnp.where(counted, sum(squares[1:], squares[0]), _FAR)

    def meet(turn: Array, nearest: list[Array]) -> list[Array]:
        at = row_at(members, turn)
        return _with_neighbour(nearest, fence(squared_distances(at, places != at)))

    def room_at(at: Array, others: Array) -> Array:
        squares = fence(squared_distances(at, others))
        unmet: list[Any] = [jnp.asarray(_FAR, dtype)] * len(columns)
        nearest = for_each(
            len(places), lambda to, last: _with_neighbour(last, row_at(squares, to)), unmet
        )
        return jnp.where(row_at(ends, at) > 0, _FAR, _vicinity(nearest))

    # A removal only ever adds to the room of the others. So only the point that seems the most
    # crowded is measured anew, and it goes if it still is.
    def examine(last: _Thinning) -> _Thinning:
        at = last.suspect
        others = jnp.where(places == at, jnp.inf, last.rooms)
        room, following = room_at(at, others < jnp.inf), _least(others)
        goes = room <= row_at(others, following)
        rooms = jnp.where((places == at) & ~goes, room, others)
        return _Thinning(last.excess - goes.astype(jnp.int32), rooms, following)

    unmet = [jnp.full(len(front), _FAR, dtype)] * len(columns)
    rooms = _vicinity(for_each(jnp.where(excess > 0, front.sum(dtype=jnp.int32), 0), meet, unmet))
    rooms = jnp.where(front, jnp.where(ends > 0, _FAR, rooms), jnp.inf)
    first = _Thinning(excess, rooms, _least(rooms))
    return lax.while_loop(lambda last: last.excess > 0, examine, first).rooms < jnp.inf


def _scaled(column: Array, front: Array) -> Array:
    # Halved, so that the range of the largest floats does not overflow.
    half = column / 2
    low, high = jnp.where(front, half, jnp.inf).min(), jnp.where(front, half, -jnp.inf).max()
    return jnp.where(front & (high > low), (half - low) / (high - low), 0)


def thinned(fun: Array, front: Array, count: Array) -> Array:
    """Which `count` points stay, of those in `front`. The best in each objective go last."""
    columns = [_scaled(column, front) for column in jnp.unstack(fun, axis=1)]
    thin = _by_crowding if len(columns) == 2 else _by_vicinity
    return thin(columns, front, front.sum(dtype=jnp.int32) - count)


def fittest(scores: Score, entered: Array, count: Array) -> Array:
    """Which `count` of the points that entered stay: whole fronts, and the last one thinned."""
    numbers = fence(front_numbers(scores, entered))

    def is_short(last: Array) -> Array:
        return jnp.sum(numbers <= last, dtype=jnp.int32) < count

    last = lax.while_loop(is_short, lambda last: last + 1, jnp.zeros((), numbers.dtype))
    whole = numbers < last
    return whole | thinned(scores.fun, numbers == last, count - whole.sum(dtype=jnp.int32))
