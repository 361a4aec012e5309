"""The numbers of a tile's problems as a table, with a column for each of their arrays.

A column's depth is the rows that it is compiled for. One of depth 1 is shared by the whole tile.
On a CPU the depths follow from the signature alone, so `minimize` and every study run one program.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxde.internals.jaxprs import is_key
from jaxde.problem.objective import Model
from jaxde.problem.problem import numbers_of
from jaxde.solver.signatures import Signature

# A larger array is put on the device once, and a smaller one is quicker to send with each call.
_LARGE_BYTES = 2**16
# `minimize` pays for the whole of a CPU's table. More data than this makes a run long by itself.
_CPU_TABLE_BYTES = 2**20
_MOST_CPU_ROWS = 256

Depths = tuple[int, ...]


def round_up_to_power_of_two(count: int) -> int:
    """Round a size up, so that few sizes are ever compiled."""
    return 1 << (count - 1).bit_length()


def column_bytes(signature: Signature) -> list[int]:
    return [math.prod(shape) * dtype.itemsize for shape, dtype in signature.arrays]


def cpu_depths(signature: Signature) -> Depths:
    """Each problem has its own row of the small arrays, and they must share the large ones."""
    sizes, outline = column_bytes(signature), signature.outline
    # Picking rows takes time to compile, which only a function with data is likely to repay.
    if isinstance(outline.fun, Model) or not numbers_of(outline):
        return (1,) * len(sizes)
    own = sum(size for size in sizes if size <= _LARGE_BYTES)
    rows = min(max(1, _CPU_TABLE_BYTES // max(own, 1)), _MOST_CPU_ROWS)
    return tuple(rows if size <= _LARGE_BYTES else 1 for size in sizes)


def group_rows(rows: Sequence[list[Any]], depths: Depths, most: int) -> list[list[int]]:
    """Part the positions of `rows` into groups that one table can hold, of `most` at the most."""
    shared = [at for at, depth in enumerate(depths) if depth == 1]
    alike: dict[tuple[int, ...], list[int]] = {}
    for position, row in enumerate(rows):
        alike.setdefault(tuple(id(row[at]) for at in shared), []).append(position)
    size = min(most, max(depths))
    return [same[at : at + size] for same in alike.values() for at in range(0, len(same), size)]


def stack_table(rows: Sequence[list[Any]], depths: Depths, device: Any) -> list[Any]:
    columns = zip(zip(*rows, strict=True), depths, strict=True)
    return [_stack_column(column[:depth], depth, device) for column, depth in columns]


def _stack_column(arrays: Sequence[Any], depth: int, device: Any) -> Any:
    if is_key(first := arrays[0]):
        words = _stack_column([np.asarray(jax.random.key_data(k)) for k in arrays], depth, device)
        impl = jax.random.key_impl(first)
        return jax.random.wrap_key_data(jax.device_put(words, device), impl=impl)
    column = first[None]
    if depth > 1:
        # The rows that are left over are never read.
        column = np.zeros((depth, *first.shape), first.dtype)
        column[: len(arrays)] = first if all(one is first for one in arrays) else arrays
    is_large = first.nbytes > _LARGE_BYTES or column.nbytes > _CPU_TABLE_BYTES
    return jax.device_put(column, device) if is_large else column
