"""Indexed updates, such as `x.at[i].set`, as a loop that writes one window at a time."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxde.xla.flow import row_at

COMBINATIONS: dict[str, Callable[[Array, Array], Array]] = {
    "scatter": lambda old, new: new,
    "scatter-add": jnp.add,
    "scatter-sub": jnp.subtract,
    "scatter-mul": jnp.multiply,
    "scatter-min": jnp.minimum,
    "scatter-max": jnp.maximum,
}


def stand_in_for_scatter(
    name: str,
    array: Any,
    indices: Any,
    updates: Any,
    *,
    dimension_numbers: Any,
    mode: Any,
    update_jaxpr: Any,
    update_consts: Any,
    indices_are_sorted: bool,
    unique_indices: bool,
) -> Callable[..., Array] | None:
    # That is `x.at[i].apply(f)`.
    if name == "scatter" and update_jaxpr is not None:
        return None
    if not (array.size and updates.size):
        return lambda array, *_: array
    numbers, grid = dimension_numbers, indices.shape[:-1]
    inner, count = list(numbers.update_window_dims), math.prod(grid)
    outer = [axis for axis in range(updates.ndim) if axis not in inner]
    sizes = (updates.shape[axis] for axis in inner)
    single = *numbers.inserted_window_dims, *numbers.operand_batching_dims
    window = [1 if axis in single else next(sizes) for axis in range(array.ndim)]
    batches = zip(numbers.operand_batching_dims, numbers.scatter_indices_batching_dims, strict=True)
    along, drops = dict(batches), mode != lax.GatherScatterMode.CLIP

    def scatter(array: Array, indices: Array, updates: Array) -> Array:
        starts = {axis: lax.broadcasted_iota(int, grid, of).ravel() for axis, of in along.items()}
        is_inside = jnp.ones(count, bool)
        for at, axis in enumerate(numbers.scatter_dims_to_operand_dims):
            starts[axis] = start = indices[..., at].ravel().astype(int)
            is_inside &= (start >= 0) & (start <= array.shape[axis] - window[axis])
        pieces = updates.transpose(outer + inner).reshape(count, *window)

        # Slicing moves a window back inside the array, which is what the mode "clip" asks for.
        def write(at: Any, array: Array) -> Array:
            corner = [row_at(starts[a], at) if a in starts else 0 for a in range(array.ndim)]
            old = lax.dynamic_slice(array, corner, window, allow_negative_indices=False)
            new = COMBINATIONS[name](old, row_at(pieces, at))
            new = jnp.where(row_at(is_inside, at), new, old) if drops else new
            return lax.dynamic_update_slice(array, new, corner, allow_negative_indices=False)

        return write(0, array) if count == 1 else lax.fori_loop(0, jnp.asarray(count), write, array)

    return scatter
