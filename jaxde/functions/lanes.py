"""A function of one point that `vmap` computes with a point in each of a CPU's vector lanes.

Left to itself, `vmap` lays a point's variables side by side, where a few of them fill no vector.
"""

from collections.abc import Callable
from functools import partial

import jax
from jax import Array
from jax.custom_batching import custom_vmap

from jaxde.xla.device import traced_once


def map_as_columns(of_columns: Callable[..., Array]) -> Callable[..., Array]:
    """The function of a point and some data, from that of a matrix's columns and the data."""
    of_columns = traced_once(of_columns)

    def of_point(x: Array, *data: Array) -> Array:
        return of_columns(x[:, None], *data)[0]

    mapped = custom_vmap(of_point)

    @mapped.def_vmap
    def map_points(_: int, batched: list[bool], x: Array, *data: Array) -> tuple[Array, bool]:
        if any(batched[1:]):
            return jax.vmap(of_point, [0 if one else None for one in batched])(x, *data), True
        return of_columns(x.T, *data), True

    # `custom_vmap` has no reverse derivative of its own.
    function = jax.custom_jvp(mapped)
    function.defjvp(partial(jax.jvp, of_point))
    return traced_once(function)
