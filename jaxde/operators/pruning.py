"""Thinning a front one point at a time, the most crowded first (Kukkonen and Deb, 2006).

With two objectives, the room around a point is its crowding distance. With M of them, it is the
product of its distances to its M nearest neighbours. Objectives are scaled to the front's range.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxde.operators.bounds import at_least, at_most
from jaxde.operators.dominance import Columns, for_each, front_numbers, marked_first, point_at
from jaxde.operators.fence import fence
from jaxde.operators.flow import row_at
from jaxde.operators.selection import Score

# More than any distance in the unit box, or any room made of such distances.
_FAR = 1e6


class _Crowding:
    """A front of two objectives is a line, and a point's room is the gap between its neighbours."""

    def __init__(self, columns: Columns) -> None:
        self.columns, self.neighbours = fence([columns[0] - columns[1]]), 2

    def closer(self, nearest: list[Array], point: Columns, counted: Array) -> list[Array]:
        """Every point's distances to its neighbours, now that `point` may be one of them."""
        return list(map(at_most, self._gaps(point, counted)[::-1], nearest))

    def nearest(self, point: Columns, counted: Array) -> list[Array]:
        return [_least(gaps) for gaps in self._gaps(point, counted)]

    def room(self, nearest: list[Array]) -> Array:
        return nearest[0] + nearest[1]

    def _gaps(self, point: Columns, counted: Array) -> list[Array]:
        ahead = self.columns[0] - point[0]
        return [
            jnp.where(counted & side, jnp.abs(ahead), _FAR) for side in (ahead <= 0, ahead >= 0)
        ]


class _Vicinity:
    """The product of the distances to the nearest neighbours."""

    def __init__(self, columns: Columns) -> None:
        self.columns, self.neighbours = fence(columns), len(columns)

    def closer(self, nearest: list[Array], point: Columns, counted: Array) -> list[Array]:
        new = self._squares(point, counted)
        before = [new, *(at_least(new, one) for one in nearest[:-1])]
        return list(map(at_most, before, nearest))

    def nearest(self, point: Columns, counted: Array) -> list[Array]:
        squares = fence(self._squares(point, counted))

        def insert(at: Array, nearest: list[Array]) -> list[Array]:
            new = row_at(squares, at)
            before = [new, *(at_least(new, one) for one in nearest[:-1])]
            return list(map(at_most, before, nearest))

        return for_each(len(squares), insert, [jnp.asarray(_FAR, squares.dtype)] * self.neighbours)

    def room(self, nearest: list[Array]) -> Array:
        # As a sum of logarithms, since a product of many small distances would underflow.
        return sum(map(jnp.log, nearest[1:]), jnp.log(nearest[0]))

    def _squares(self, point: Columns, counted: Array) -> Array:
        squares = [(column - own) ** 2 for column, own in zip(self.columns, point, strict=True)]
        return jnp.where(counted, sum(squares[1:], squares[0]), _FAR)


def _least(values: Array) -> Array:
    """Of values that are not negative. Their bits sort as integers do, which a CPU vectorises."""
    bits = lax.bitcast_convert_type(values, jnp.dtype(f"int{8 * values.dtype.itemsize}"))
    return lax.bitcast_convert_type(bits.min(), values.dtype)


def _scaled(column: Array, front: Array) -> Array:
    # Halved, so that the range of the largest floats does not overflow.
    half = column / 2
    low, high = jnp.where(front, half, jnp.inf).min(), jnp.where(front, half, -jnp.inf).max()
    return jnp.where(front & (high > low), (half - low) / (high - low), 0)


class _Thinning(NamedTuple):
    excess: Array
    # Infinite for a point that has gone.
    rooms: Array
    suspect: Array


def thinned(fun: Array, front: Array, count: Array) -> Array:
    """Which `count` points stay, of those in `front`. The best in each objective go last."""
    places = jnp.arange(len(fun), dtype=jnp.int32)
    columns = [_scaled(column, front) for column in jnp.unstack(fun, axis=1)]
    measure = _Crowding(columns) if len(columns) == 2 else _Vicinity(columns)
    ends = jnp.zeros_like(front)
    for column in columns if len(columns) > 2 else ():
        ends |= places == lax.argmin(jnp.where(front, column, jnp.inf), 0, jnp.int32)
    size = front.sum(dtype=jnp.int32)
    members, ends = marked_first(places, front, len(places)), fence(ends.astype(fun.dtype))

    def meet(turn: Array, nearest: list[Array]) -> list[Array]:
        at = row_at(members, turn)
        return measure.closer(nearest, point_at(measure.columns, at), places != at)

    unmet = [jnp.full(len(fun), _FAR, fun.dtype)] * measure.neighbours
    rooms = measure.room(for_each(jnp.where(size > count, size, 0), meet, unmet))
    rooms = jnp.where(front, jnp.where(ends > 0, _FAR, rooms), jnp.inf)

    # A removal only ever adds to the room of the others. So only the point that seems the most
    # crowded is measured anew, and it goes if it still is.
    def examine(last: _Thinning) -> _Thinning:
        at = last.suspect
        others = jnp.where(places == at, jnp.inf, last.rooms)
        room = measure.room(measure.nearest(point_at(measure.columns, at), others < jnp.inf))
        room = jnp.where(row_at(ends, at) > 0, _FAR, room)
        following = lax.argmin(others, 0, jnp.int32)
        goes = room <= row_at(others, following)
        rooms = jnp.where((places == at) & ~goes, room, others)
        return _Thinning(last.excess - goes.astype(jnp.int32), rooms, following)

    first = _Thinning(size - count, rooms, lax.argmin(rooms, 0, jnp.int32))
    return lax.while_loop(lambda last: last.excess > 0, examine, first).rooms < jnp.inf


def fittest(scores: Score, entered: Array, count: Array) -> Array:
    """Which `count` of the points that entered stay: whole fronts, and the last one thinned."""
    unusable = Score(*(jnp.full_like(part, jnp.inf) for part in scores))
    absent = Score(
        jnp.where(entered[:, None], scores.fun, unusable.fun),
        jnp.where(entered, scores.violation, unusable.violation),
    )
    numbers = fence(jnp.where(entered, front_numbers(absent), jnp.inf))

    def is_short(last: Array) -> Array:
        return jnp.sum(numbers <= last, dtype=jnp.int32) < count

    last = lax.while_loop(is_short, lambda last: last + 1, jnp.zeros((), numbers.dtype))
    whole = numbers < last
    return whole | thinned(scores.fun, numbers == last, count - whole.sum(dtype=jnp.int32))
