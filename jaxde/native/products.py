"""Small matrix products, as sums of elementwise ones."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxde.native.sums import add_up
from jaxde.xla.fence import fence
from jaxde.xla.flow import row_at

# From about twice as many multiplications the library is as quick, and it can use several cores.
MOST_MULTIPLICATIONS = 2**21
_AT_ONCE = 16


def stand_in_for_product(
    left: Any,
    right: Any,
    *,
    dimension_numbers: Any,
    preferred_element_type: Any,
    precision: Any,
) -> Callable[..., Array] | None:
    (summed, batch), dtype = dimension_numbers, jnp.dtype(preferred_element_type or left.dtype)
    free = [
        [axis for axis in range(one.ndim) if axis not in (*summed[side], *batch[side])]
        for side, one in enumerate((left, right))
    ]
    shape = [left.shape[a] for a in (*batch[0], *free[0])] + [right.shape[a] for a in free[1]]
    terms, batches = (math.prod(left.shape[a] for a in axes) for axes in (summed[0], batch[0]))
    # A sum in half precision would lose digits that the library keeps.
    is_half = jnp.issubdtype(dtype, jnp.floating) and dtype.itemsize < 4
    if terms * math.prod(shape) > MOST_MULTIPLICATIONS or is_half:
        return None
    if not (left.size and right.size):
        return lambda *_: jnp.zeros(shape, dtype)

    def multiply(*given: Array) -> Array:
        a, b = (
            one.astype(dtype)
            .transpose(*summed[at], *batch[at], *free[at])
            .reshape(terms, batches, -1)
            for at, one in enumerate(given)
        )
        if a.shape[2] == b.shape[2] == 1:
            return (a * b).reshape(terms, batches).T.sum(axis=1, dtype=dtype).reshape(shape)
        # The longer side goes last, where it fills the vector lanes.
        is_turned = a.shape[2] > b.shape[2]
        rows, columns = fence((b, a) if is_turned else (a, b))
        total = add_up(
            lambda k: row_at(rows, k)[:, :, None] * row_at(columns, k)[:, None], terms, _AT_ONCE
        )
        return (total.swapaxes(1, 2) if is_turned else total).reshape(shape)

    return multiply
