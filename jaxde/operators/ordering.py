"""Sorting, scattering and counting.

On a CPU, XLA's own would take the whole generation loop out of native code, so loops stand in.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxde.operators.donors import take
from jaxde.operators.selection import Score, beats
from jaxde.xla.blocks import Block, compute_rows
from jaxde.xla.device import by_device, traced_once
from jaxde.xla.fence import fence
from jaxde.xla.flow import row_at

# Counting compares every pair, which pays only up to this many members.
_MOST_COUNTED = 1024
_AT_ONCE = 8


def with_row(array: Array, index: Array, row: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, row, index, 0, allow_negative_indices=False)


def _end(live: Array | None, rows: int) -> Array:
    return jnp.int32(rows) if live is None else live


@traced_once
def _overwrite_in_turn(
    rows: Array, newcomers: Array, places: Array, admitted: Array, live: Array | None = None
) -> Array:
    places, admitted = fence((places, admitted))

    def write(at: Array, rows: Array) -> Array:
        place = row_at(places, at)
        row = jnp.where(row_at(admitted, at), row_at(newcomers, at), row_at(rows, place))
        return with_row(rows, place, row)

    return lax.fori_loop(jnp.int32(0), _end(live, len(places)), write, rows)


def _overwrite_at_once(
    rows: Array, newcomers: Array, places: Array, admitted: Array, live: Array | None = None
) -> Array:
    # Settled on the indices, since a scatter with repeats has no fixed order on a GPU.
    numbers = jnp.where(admitted, jnp.arange(len(places), dtype=jnp.int32), -1)
    source = jnp.full(len(rows), -1, jnp.int32).at[places].max(numbers, mode="drop")
    changed = (source >= 0).reshape(-1, *[1] * (rows.ndim - 1))
    return jnp.where(changed, take(newcomers, jnp.maximum(source, 0)), rows)


def overwrite(
    rows: Array, newcomers: Array, places: Array, admitted: Array, live: Array | None = None
) -> Array:
    """Write each admitted newcomer to its place; of two with one place, the later stays.

    `live` promises that none from that row on is admitted.
    """
    given = rows, newcomers, places, admitted, live
    return by_device(*given, cpu=_overwrite_in_turn, other=_overwrite_at_once)


@traced_once
def _count_in_turn(flags: Array, live: Array | None) -> Array:
    flags = fence(flags.astype(jnp.int32))

    def count(at: Array, counted: tuple[Array, Array]) -> tuple[Array, Array]:
        total = counted[1] + row_at(flags, at)
        return with_row(counted[0], at, total), total

    start = jnp.full_like(flags, flags.sum(dtype=jnp.int32)), jnp.int32(0)
    return lax.fori_loop(jnp.int32(0), _end(live, len(flags)), count, start)[0]


def running_count(flags: Array, live: Array | None = None) -> Array:
    """How many flags are set up to each one. `live` promises that none from that row on is."""
    return by_device(
        flags, live, cpu=_count_in_turn, other=lambda flags, _: jnp.cumsum(flags, dtype=jnp.int32)
    )


def _count_smaller(keys: Array, live: Array | None) -> Array:
    """For each key, the number of keys below it."""
    # Whole vectors, and several keys for each pass over the counts.
    padded = fence(jnp.pad(keys, (0, -len(keys) % _AT_ONCE), constant_values=jnp.inf))
    groups = lax.div(_end(live, len(keys)) + _AT_ONCE - 1, jnp.int32(_AT_ONCE))

    def count_for(block: Block) -> Array:
        own = block.of(padded)

        def count(group: Array, counts: Array) -> Array:
            for offset in range(_AT_ONCE):
                counts += (row_at(padded, group * _AT_ONCE + offset) < own).astype(counts.dtype)
            return counts

        return lax.fori_loop(jnp.int32(0), groups, count, jnp.zeros(block.size, int))

    return compute_rows(count_for, live, jnp.zeros(len(padded), int))[: len(keys)].astype(jnp.int32)


def _sort_stably(members: Array, keys: Array, live: Array | None) -> Array:
    ranks = fence(_count_smaller(keys, live))

    # Equal keys have one rank, and take the places from there on in turn. Each place is read a
    # turn ahead, or XLA would copy `free` for every member.
    def place(at: Array, placed: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        order, free, spot = placed
        free = with_row(free, row_at(ranks, at), spot + 1)
        return with_row(order, spot, row_at(members, at)), free, row_at(free, row_at(ranks, at + 1))

    places = jnp.arange(len(keys), dtype=jnp.int32)
    return lax.fori_loop(jnp.int32(0), _end(live, len(keys)), place, (places, places, ranks[0]))[0]


@traced_once
def _by_counting(scores: Score, live: Array | None = None) -> Array:
    """The order by `fun`, and then by violation if that can change anything."""
    keys, violation = fence(jnp.stack(scores)), scores.violation
    # An unusable point is last by `fun` already.
    passes = 1 + jnp.any((violation > 0) & (violation < jnp.inf)).astype(jnp.int32)

    def sort(key: Array, order: Array) -> Array:
        return _sort_stably(order, take(row_at(keys, key), order), live)

    return lax.fori_loop(jnp.int32(0), passes, sort, jnp.arange(len(violation), dtype=jnp.int32))


def _by_sorting(scores: Score, live: Array | None = None) -> Array:
    members = jnp.arange(len(scores.fun), dtype=jnp.int32)
    return lax.sort((scores.violation, scores.fun, members), num_keys=2)[2]


def sort_best_first(scores: Score, live: Array | None = None) -> Array:
    """The members' indices in order of merit; ties keep their order.

    `live` promises that every score from that row on is unusable.
    """
    # A population that shrinks is small for most of its generations.
    counted = len(scores.fun) <= _MOST_COUNTED * (1 if live is None else 8)
    return by_device(scores, live, cpu=_by_counting if counted else _by_sorting, other=_by_sorting)


@traced_once
def sort_unless_sorted(scores: Score) -> Array:
    """`sort_best_first`, for scores that often are in order already, or end in unusable ones."""
    places = jnp.arange(len(scores.fun), dtype=jnp.int32)

    def sort() -> Array:
        usable = (scores.fun != jnp.inf) | (scores.violation != jnp.inf)
        return sort_best_first(scores, jnp.where(usable, places + 1, 0).max())

    def if_needed() -> Array:
        this, following = Score(*(one[:-1] for one in scores)), Score(*(one[1:] for one in scores))
        return lax.cond(beats(following, this).any(), sort, lambda: places)

    return by_device(cpu=if_needed, other=lambda: _by_sorting(scores))


def sort_smallest_first(keys: Array) -> Array:
    """The indices in order of their keys, for callers that compare every pair anyway."""
    members = jnp.arange(len(keys), dtype=jnp.int32)
    return by_device(
        cpu=lambda: fence(_sort_stably(members, keys, None)),
        other=lambda: lax.sort((keys, members), num_keys=1)[1],
    )
