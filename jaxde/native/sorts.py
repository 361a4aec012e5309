"""Short sorts, by counting for each element those that come before it."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxde.native.sums import add_up
from jaxde.xla.fence import fence
from jaxde.xla.flow import row_at

# Counting compares every pair. Beyond this length the library's sort gains more than it costs.
LONGEST = 512
_AT_ONCE = 4


def stand_in_for_sort(
    *arrays: Any, dimension: int, num_keys: int, is_stable: bool
) -> Callable[..., list[Array]] | None:
    if not all(_can_count(key, dimension) for key in arrays[:num_keys]):
        return None

    def sort(*arrays: Array) -> list[Array]:
        order = _find_order([_as_whole(_as_in_numpy(key)) for key in arrays[:num_keys]], dimension)
        return [_take(array, order, dimension) for array in arrays]

    return sort


def stand_in_for_top_k(
    array: Any, *, k: int, axis: int = -1, is_stable: bool = True
) -> Callable[..., list[Array]] | None:
    def top_k(array: Array) -> list[Array]:
        order = lax.slice_in_dim(_find_order([~_as_whole(array)], axis), 0, k, axis=axis)
        return [_take(array, order, axis), order]

    return top_k if _can_count(array, axis) else None


def _can_count(key: Any, axis: int) -> bool:
    is_real = any(jnp.issubdtype(key.dtype, kind) for kind in (jnp.floating, jnp.integer, bool))
    return is_real and key.size > 0 and key.shape[axis] <= LONGEST


def _take(array: Array, order: Array, axis: int) -> Array:
    return jnp.take_along_axis(array, order.astype(jnp.uint32), axis, mode="promise_in_bounds")


def _as_in_numpy(key: Array) -> Array:
    """`key` with one zero and one NaN, so that -0 ties with 0 and every NaN comes last."""
    if not jnp.issubdtype(key.dtype, jnp.floating):
        return key
    return jnp.where(key == 0, 0, jnp.where(jnp.isnan(key), jnp.nan, key))


def _as_whole(key: Array) -> Array:
    """Whole numbers in the order of `key`. Unlike floats, any two of them compare."""
    if not jnp.issubdtype(key.dtype, jnp.floating):
        return key
    bits = lax.bitcast_convert_type(key, f"int{8 * key.dtype.itemsize}")
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


def _find_order(keys: Sequence[Array], axis: int) -> Array:
    """The positions along `axis` in order of the keys, the first deciding. Ties keep theirs."""
    moved = [jnp.moveaxis(key, axis, 0) for key in keys]
    length, shape = len(moved[0]), moved[0].shape
    # The separate sorts lie side by side, and so fill the vector lanes.
    keys = fence([key.reshape(length, -1) for key in moved])
    places = lax.broadcasted_iota(int, keys[0].shape, 0)

    def comes_before(other: Any) -> Array:
        is_before = other < places
        for key in reversed(keys):
            is_before = (row_at(key, other) < key) | (row_at(key, other) == key) & is_before
        return is_before.astype(int)

    def find_at(other: Any) -> Array:
        return jnp.where(row_at(ranks, other) == places, other, 0)

    ranks = add_up(comes_before, length, _AT_ONCE)
    order = add_up(find_at, length, _AT_ONCE)
    return jnp.moveaxis(order.astype(jnp.int32).reshape(shape), 0, axis)
