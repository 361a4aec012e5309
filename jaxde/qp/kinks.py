"""Opens a traced function at its kinks and long sums, which makes it smooth and sparse.

Every `max`, `min` and `abs` is the highest or the lowest of some smooth pieces. With a variable in
place of each such result, a quadratic programme can see both sides of the kink. A margin is how far
a result lies beyond one of its pieces, and the true result is the least with no margin below 0.

A long sum is a result with one piece. Left closed, a root or a square of it would tie every one of
its terms to every other.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.internals.interpreter import interpret

# 1 for the highest of the pieces, and -1 for the lowest.
_SENSES = {"max": 1, "abs": 1, "reduce_max": 1, "min": -1, "reduce_min": -1}
_SUMS = ("reduce_sum", "dot_general")
# A sum is long from so many terms, unless there are more than so many such sums side by side.
_LONG = 32


def with_curvature(values: Array) -> Array:
    """Write each of a few values as a long sum, whose curvature is kept even under a kink."""
    return (values[:, None] / _LONG).repeat(_LONG, 1).sum(1) if len(values) <= _LONG else values


class Opened:
    """A function with its kinks and long sums opened.

    `senses` has an entry for each result, 0 for a sum. `owners` gives each margin's result.
    """

    def __init__(self, function: Callable[..., Array], x: np.ndarray, args: Any = ()) -> None:
        self._traced = jax.make_jaxpr(function)(x, *args)
        walk = _Walk(lambda first, results: results)
        jax.eval_shape(lambda x: walk.run(self._traced, x, args), x)
        self.senses, self.owners = (
            np.concatenate([np.zeros(0, int), *parts]) for parts in (walk.senses, walk.owners)
        )

    def __call__(
        self, x: Array, given: Array, added: Any = False, args: Any = ()
    ) -> tuple[Array, Array, Array]:
        """The value, the margins and the results. These are `given`, or it is `added` to them."""
        walk = _Walk(lambda at, true: jnp.where(added, true, 0) + given[at : at + len(true)])
        value = walk.run(self._traced, x, args)
        margins, results = (jnp.concatenate([x[:0], *of]) for of in (walk.margins, walk.results))
        return value, margins, results


class _Walk:
    """Runs a traced function, with what `replace` makes of each kink's true results."""

    def __init__(self, replace: Callable[[int, Array], Array]) -> None:
        self._replace = replace
        self.results: list[Array] = []
        self.margins: list[Array] = []
        self.senses: list[np.ndarray] = []
        self.owners: list[np.ndarray] = []

    def run(self, traced: Any, x: Array, args: Any) -> Array:
        # A derivative of its own may smooth over the kinks inside a function, but relu's does not.
        return interpret(traced, [x, *jax.tree.leaves(args)], self._amend, bare=_SENSES)[0]

    def _amend(self, name: str, operands: list[Any], params: dict[str, Any], output: Any) -> Any:
        may_open = name in (*_SENSES, *_SUMS)
        if not may_open or not jnp.issubdtype(jnp.result_type(operands[0]), jnp.floating):
            return output
        if name in _SENSES:
            pieces = [*operands, -operands[0]] if name == "abs" else operands
            return self._open(_SENSES[name], output, pieces, params.get("axes", ()))
        is_long = output.size <= min(_LONG, np.size(operands[0]) / _LONG)
        return self._open(0, output, [output], ()) if is_long else output

    def _open(self, sense: int, true: Array, pieces: list[Any], axes: tuple[int, ...]) -> Array:
        first = sum(map(len, self.senses))
        results = self._replace(first, jnp.ravel(true)).astype(true.dtype)
        self.results.append(results)
        self.senses.append(np.full(true.size, sense))
        owners = np.expand_dims(first + np.arange(true.size).reshape(true.shape), axes)
        for piece in pieces:
            margins = (sense or 1) * jnp.subtract(
                *jnp.broadcast_arrays(results.reshape(owners.shape), piece)
            )
            self.margins.append(margins.ravel())
            self.owners.append(np.broadcast_to(owners, margins.shape).ravel())
        return results.reshape(true.shape)
