"""Sorting and scattering.

On a CPU, XLA's own would take the whole generation loop out of native code, so loops stand in.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxde.operators.donors import take
from jaxde.operators.fence import fence
from jaxde.operators.selection import Score

# Counting compares every pair, which pays only up to this many members.
_MOST_COUNTED = 1024
_AT_ONCE = 8


def _at(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def _with(array: Array, index: Array, row: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, row, index, 0, allow_negative_indices=False)


def _overwrite_in_turn(rows: Array, newcomers: Array, places: Array, admitted: Array) -> Array:
    newcomers, places, admitted = fence((newcomers, places, admitted))

    def write(at: Array, rows: Array) -> Array:
        place = _at(places, at)
        row = jnp.where(_at(admitted, at), _at(newcomers, at), _at(rows, place))
        return _with(rows, place, row)

    return lax.fori_loop(jnp.int32(0), jnp.int32(len(places)), write, rows)


def _overwrite_at_once(rows: Array, newcomers: Array, places: Array, admitted: Array) -> Array:
    # Settled on the indices, since a scatter with repeats has no fixed order on a GPU.
    numbers = jnp.where(admitted, jnp.arange(len(places), dtype=jnp.int32), -1)
    source = jnp.full(len(rows), -1, jnp.int32).at[places].max(numbers, mode="drop")
    changed = (source >= 0).reshape(-1, *[1] * (rows.ndim - 1))
    return jnp.where(changed, take(newcomers, jnp.maximum(source, 0)), rows)


def overwrite(rows: Array, newcomers: Array, places: Array, admitted: Array) -> Array:
    """Write each admitted newcomer to its place; of two with one place, the later stays."""
    return lax.platform_dependent(
        rows, newcomers, places, admitted, cpu=_overwrite_in_turn, default=_overwrite_at_once
    )


def _count_smaller(keys: Array) -> Array:
    """For each key, the number of keys below it."""
    # Whole vectors, and several keys for each pass over the counts.
    padded = fence(jnp.pad(keys, (0, -len(keys) % _AT_ONCE), constant_values=jnp.inf))

    def count(group: Array, counts: Array) -> Array:
        for offset in range(_AT_ONCE):
            counts += (_at(padded, group * _AT_ONCE + offset) < padded).astype(counts.dtype)
        return counts

    groups = jnp.int32(len(padded) // _AT_ONCE)
    counts = lax.fori_loop(jnp.int32(0), groups, count, jnp.zeros(len(padded), int))
    return counts[: len(keys)].astype(jnp.int32)


def _stably_sorted(members: Array, keys: Array) -> Array:
    ranks = fence(_count_smaller(keys))

    # Equal keys have one rank, and take the places from there on in turn.
    def place(at: Array, placed: tuple[Array, Array]) -> tuple[Array, Array]:
        order, free = placed
        rank = _at(ranks, at)
        spot = _at(free, rank)
        return _with(order, spot, _at(members, at)), _with(free, rank, spot + 1)

    places = jnp.arange(len(keys), dtype=jnp.int32)
    return lax.fori_loop(jnp.int32(0), jnp.int32(len(keys)), place, (places, places))[0]


def _by_counting(scores: Score) -> Array:
    """By `fun`, and then by violation if that can change anything."""
    keys, violation = fence(jnp.stack(scores)), scores.violation
    # An unusable point is last by `fun` already.
    passes = 1 + jnp.any((violation > 0) & (violation < jnp.inf)).astype(jnp.int32)

    def sort(key: Array, order: Array) -> Array:
        return _stably_sorted(order, take(_at(keys, key), order))

    return lax.fori_loop(jnp.int32(0), passes, sort, jnp.arange(len(violation), dtype=jnp.int32))


def _by_sorting(scores: Score) -> Array:
    members = jnp.arange(len(scores.fun), dtype=jnp.int32)
    return lax.sort((scores.violation, scores.fun, members), num_keys=2)[2]


def best_first(scores: Score) -> Array:
    """The members' indices in order of merit; ties keep their order."""
    on_cpu = _by_counting if len(scores.fun) <= _MOST_COUNTED else _by_sorting
    return lax.platform_dependent(scores, cpu=on_cpu, default=_by_sorting)
