"""The linear algebra of CMA-ES, in forms that a CPU's one kernel can hold."""

import jax.numpy as jnp
from jax import Array, lax

from jaxde.operators.ordering import with_row
from jaxde.xla.fence import fence
from jaxde.xla.flow import row_at

# With more variables the products are left to a library, so there is no one kernel to keep.
_MOST_IN_TURN = 128


def multiply(left: Array, right: Array) -> Array:
    # By default a GPU would keep only three digits of float32.
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def absorb(change: Array, factor: Array, inverse: Array) -> tuple[Array, Array]:
    """A factor of `factor @ change @ factor.T`, and its inverse.

    Only `change` is decomposed. It is well conditioned, however thin the distribution has become.
    """
    is_small = len(change) <= _MOST_IN_TURN
    root, inverse = (_decompose_in_turn if is_small else _decompose_by_library)(change, inverse)
    return multiply(factor, root), inverse


def _decompose_by_library(matrix: Array, right: Array) -> tuple[Array, Array]:
    """The Cholesky factor of `matrix`, and its inverse times `right`."""
    root = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return root, lax.linalg.triangular_solve(root, right, left_side=True, lower=True)


def _decompose_in_turn(matrix: Array, right: Array) -> tuple[Array, Array]:
    """`_decompose_by_library`, by eliminating one variable after another from both at once."""
    count = len(matrix)
    places = jnp.arange(count, dtype=jnp.int32)

    def eliminate(at: Array, both: Array) -> Array:
        row = row_at(both, at)
        row = fence(row * lax.rsqrt(row_at(row, at)))
        return with_row(both - jnp.where(places > at, row[:count], 0)[:, None] * row[None], at, row)

    both = jnp.concatenate([matrix, right], axis=1)
    both = lax.fori_loop(jnp.int32(0), jnp.int32(count), eliminate, both)
    return jnp.triu(both[:, :count]).T, both[:, count:]
