"""Puts the numbers of a problem or an algorithm into a run's precision."""

from functools import cache
from typing import Any, TypeVar

import jax
import numpy as np

from jaxde.internals.precision import use_precision
from jaxde.problem.problem import Problem

Tree = TypeVar("Tree")
_WORTH_A_LOOK = 200


def cast_numbers(tree: Tree, dtype: np.dtype, known: dict[Any, Any] | None = None) -> Tree:
    """`tree` with NumPy arrays for leaves, and its floats in `dtype`.

    Trees that are cast with one dict as `known` go on sharing the arrays that they shared.
    """
    known = {} if known is None else known

    def cast_once(leaf: Any) -> Any:
        if isinstance(leaf, float | int):
            return _cast(leaf, dtype)
        if (found := known.get(key := memory_of(leaf))) is None:
            # The leaf is held, so that no other takes its place in memory.
            found = known[key] = _cast(leaf, dtype), leaf
        return found[0]

    converted = jax.tree.map(cast_once, tree)
    if isinstance(tree, Problem) and dtype == np.float32:
        _round_inwards(converted, tree)
    return converted


def memory_of(array: Any) -> Any:
    """Equal for two arrays that are one, while both live. Large ones may be two views of it."""
    if type(array) is np.ndarray and array.size > _WORTH_A_LOOK:
        return array.__array_interface__["data"][0], array.shape, array.strides, array.dtype
    return id(array)


def _cast(leaf: Any, dtype: np.dtype) -> Any:
    if isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.extended):
        return leaf
    array = np.asarray(leaf)
    if array.dtype == dtype:
        return array
    if array.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return array.astype(dtype)
    if array.dtype.hasobject:
        raise ValueError(f"args holds {leaf}, which does not fit in 64 bits; give a float")
    narrowed = array.astype(_type_beside(array.dtype, dtype), copy=False)
    if array.dtype.kind in "iu" and narrowed is not array and (narrowed != array).any():
        raise ValueError(
            "args holds a whole number that does not fit in the 32 bits that go with "
            "dtype float32; give a float, or use float64"
        )
    return narrowed


@cache
def _type_beside(given: np.dtype, dtype: np.dtype) -> Any:
    with use_precision(dtype):
        return jax.dtypes.canonicalize_dtype(given)


def _round_inwards(rounded: Problem, exact: Problem) -> None:
    """Keep float32 bounds inside the user's box, wherever a float32 lies in it."""
    lower, upper = rounded._lower, rounded._upper
    with np.errstate(all="ignore"):
        if not (finite := np.isfinite(upper - lower)).all():
            raise ValueError(
                f"bounds of variable {finite.argmin()} are too large for dtype float32"
            )
    if rounded.reference is not None and not np.isfinite(rounded.reference).all():
        raise ValueError("reference is too large for dtype float32")
    if lower.tolist() == exact._lower.tolist() and upper.tolist() == exact._upper.tolist():
        return
    raised = np.where(lower < exact._lower, np.nextafter(lower, np.float32(np.inf)), lower)
    lowered = np.where(upper > exact._upper, np.nextafter(upper, np.float32(-np.inf)), upper)
    rounded._lower = np.where(raised <= lowered, raised, lower)
    rounded._upper = np.where(raised <= lowered, lowered, upper)
