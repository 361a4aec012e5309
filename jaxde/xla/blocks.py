"""Work on only those rows of an array that a shrinking population still uses."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxde.xla.device import by_device
from jaxde.xla.fence import Arrays

_FEWEST_ROWS = 16
_MOST_BLOCKS = 16


class Block(NamedTuple):
    """`size` rows from row `first`, or all of them if that is None. They go into `target`."""

    first: Array | None
    size: int
    target: Any

    def of(self, arrays: Arrays) -> Arrays:
        """These rows of `arrays`."""
        if (first := self.first) is None:
            return arrays
        cut = partial(lax.dynamic_slice_in_dim, allow_negative_indices=False)
        return jax.tree.map(lambda array: cut(array, first, self.size), arrays)


def block_size(rows: int) -> int:
    """The rows that a CPU takes at a time, of a shrinking population that began with so many."""
    count = _FEWEST_ROWS * -(-rows // (_FEWEST_ROWS * _MOST_BLOCKS))
    return rows if rows < 2 * count else count


def compute_rows(
    compute: Callable[[Block], Arrays], live: Array | None, spare: Arrays, count: int | None = None
) -> Arrays:
    """Arrays like `spare`, of which `compute` has given at least the first `live` rows.

    A CPU takes a block of `count` rows at a time, so one loop serves every size of population.
    """
    rows = len(jax.tree.leaves(spare)[0])
    count, whole = count or block_size(rows), Block(None, rows, spare)
    if live is None or count == rows:
        return compute(whole)

    def write_block(number: Array, arrays: Arrays) -> Arrays:
        first = jnp.minimum(number * count, rows - count)
        write = partial(lax.dynamic_update_slice_in_dim, allow_negative_indices=False)
        parts = compute(Block(first, count, arrays))
        return jax.tree.map(lambda array, part: write(array, part, first, 0), arrays, parts)

    blocks = lax.div(live + count - 1, jnp.int32(count))
    by_block = partial(lax.fori_loop, jnp.int32(0), blocks, write_block, spare)
    return by_device(cpu=by_block, other=partial(compute, whole))


def sum_rows(
    compute: Callable[[Block], Arrays], live: Array, rows: int, count: int | None = None
) -> Arrays:
    """The sum of what `compute` gives for blocks of `count` rows, which cover the `live` ones.

    `block.target` says which of a block's rows are to be in the sum.
    """
    count = count or block_size(rows)

    def at_once() -> Arrays:
        return compute(Block(None, rows, jnp.arange(rows, dtype=jnp.int32) < live))

    # Jitted, so that finding its shapes and calling it take one trace.
    @partial(jax.jit, inline=True)
    def of_block(number: Array) -> Arrays:
        first = jnp.minimum(number * count, rows - count)
        places = first + jnp.arange(count, dtype=jnp.int32)
        return compute(Block(first, count, (places >= number * count) & (places < live)))

    def add_block(number: Array, total: Arrays) -> Arrays:
        return jax.tree.map(jnp.add, total, of_block(number))

    def by_block() -> Arrays:
        blocks = lax.div(live + count - 1, jnp.int32(count))
        zeros = jax.tree.map(jnp.zeros_like, of_block.eval_shape(blocks))
        return lax.fori_loop(jnp.int32(0), blocks, add_block, zeros)

    return at_once() if count == rows else by_device(cpu=by_block, other=at_once)


def where_rows(chosen: Array, new: Array, old: Array, live: Array | None) -> Array:
    """`old`, with the chosen rows taken from `new`. None from row `live` on is chosen."""
    return compute_rows(
        lambda block: jnp.where(*block.of((chosen[:, None], new, block.target))), live, old
    )
