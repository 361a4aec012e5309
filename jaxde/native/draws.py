"""The bits behind `jax.random`, from a Threefry that vectorises. The values are JAX's own."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxde.operators.bits import threefry
from jaxde.xla.fence import fence

_LANES = 8
# For fewer, JAX's rolled loop is as quick, and compiles sooner.
_FEWEST = 8

# Jitted, so that its 120 operations are traced once for each shape.
_threefry = jax.jit(threefry)


def stand_in_for_bits(
    keys: Any, *, bit_width: int, shape: Any, num_streams: int = 1
) -> Callable[..., Array] | None:
    each = math.prod(shape)
    count, dtype = each * keys.size, np.dtype(f"uint{bit_width}")
    is_usual = str(keys.dtype) == "key<fry>" and jax.threefry_partitionable.value
    if not is_usual or num_streams != 1 or not _FEWEST <= count < 2**31:
        return None

    def draw(keys: Array) -> Array:
        words = jax.random.key_data(keys).reshape(-1, 2).T
        # One flat run of whole vectors, whatever the shape.
        places = lax.iota(jnp.uint32, count + -count % _LANES)
        if keys.size > 1:
            words = fence(jnp.pad(jnp.repeat(words, each, axis=1), ((0, 0), (0, -count % _LANES))))
            places = fence(places % np.uint32(each))
        high, low = _threefry(words.squeeze(), jnp.zeros_like(places), places)
        if bit_width == 64:
            bits = high.astype(dtype) << np.uint64(32) | low.astype(dtype)
        else:
            bits = (high ^ low).astype(dtype)
        return fence(bits)[:count].reshape(*keys.shape, *shape)

    return draw
