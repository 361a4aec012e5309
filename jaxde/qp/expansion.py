"""A JAX function near one point, as a sparse quadratic programme."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse
from scipy.sparse import csgraph, linalg

from jaxde.qp.kinks import Opened
from jaxde.qp.quadratic import Quadratic, Rows
from jaxde.qp.sparsity import recover_matrix

# Products are taken so many at a time, so that one compilation serves.
_BATCH = 8
_NEARLY_CONVEX = _ROUNDING = 1e-9


class Expansion(NamedTuple):
    """The variables are the function's, and then those of its results that matter."""

    objective: Quadratic
    results: Rows
    sizes: np.ndarray


class Expander:
    """Use it in float64. `sizes` says about how far each variable can move.

    The function takes the variables and then any `args`, whose values may change between calls.
    """

    def __init__(self, function: Callable[..., Array], sizes: np.ndarray, *args: Any) -> None:
        self._opened = opened = Opened(function, sizes, args)
        self._sizes, count = sizes, len(sizes)
        self._of_sum = of_sum = opened.senses[opened.owners] == 0

        def lagrangian(z: Array, weights: Array, added: Any, args: Any) -> tuple[Array, Any]:
            """Its weights are the value's, and then those of the sums' margins."""
            value, margins, results = opened(z[:count], z[count:], added, args)
            return weights @ jnp.append(value, margins[of_sum]), (margins, results)

        def slopes(z: Array, weights: Array, args: Any) -> tuple[Array, Array]:
            gradient, (margins, _) = jax.grad(lagrangian, has_aux=True)(z, weights, False, args)
            return gradient, margins[~of_sum]

        def products(z: Array, weights: Array, args: Any, along: Array) -> tuple[Array, Array]:
            return jax.jvp(lambda z: slopes(z, weights, args), (z,), (along,))[1]

        self._first = jax.jit(jax.value_and_grad(lagrangian, has_aux=True))
        self._second = jax.jit(jax.vmap(products, (None, None, None, 0)))

    def __call__(self, x: np.ndarray, *args: Any) -> Expansion | None:
        """None where the derivatives are missing or not finite, or the kinks depend on too much."""
        senses, owners, count = self._opened.senses, self._opened.owners, len(x)
        self._args = args
        alone = np.eye(1 + self._of_sum.sum())
        # What each result is worth, through all that follows from it.
        (value, (_, results)), worth = self._gradient(np.append(x, 0.0 * senses), alone[0], True)
        z, worth = np.append(x, results), worth[count:]
        weights = np.append(1.0, -worth[senses == 0])
        (_, (margins, _)), gradient = self._gradient(z, weights, False)
        # A sum's slope has moved to its terms, but for the part that goes through a kink.
        is_moved = (senses == 0) & (np.abs(gradient[count:]) <= _ROUNDING * np.abs(worth))
        gradient = np.where(np.append(np.zeros(count, bool), is_moved), 0, gradient)
        if not np.isfinite(np.concatenate([[value], gradient, z])).all():
            return None
        products = (self._product(z, weights, part) for part in range(2))
        try:
            hessian, of_kinks = (recover_matrix(times, len(z)) for times in products)
        except (TypeError, ValueError, NotImplementedError):
            # JAX has no second derivative, as of a custom_vjp around a callback.
            return None
        if of_kinks is None:
            return None
        hessian = sparse.csr_array((len(z),) * 2) if hessian is None else (hessian + hessian.T) / 2
        of_sums = [sparse.csr_array(self._gradient(z, one, False)[1][None]) for one in alone[1:]]
        kinks_first = np.argsort(self._of_sum, kind="stable")
        jacobian = sparse.vstack([of_kinks, *of_sums], "csr")[np.argsort(kinks_first)]

        # Where a result's leaving its pieces would pay, it is tied to the piece that it is on.
        varies = np.bincount(owners, np.diff(jacobian.indptr) - 1, len(senses)) > 0
        tied = ((senses * worth < 0) | (senses == 0))[owners]
        order, nearest = np.lexsort((margins, owners)), np.zeros(len(owners), bool)
        nearest[order[np.unique(owners[order], return_index=True)[1]]] = True
        rows = np.isfinite(margins) & (nearest | ~tied)

        used = (np.arange(len(z)) < count) | (gradient != 0) | (np.diff(hessian.indptr) > 0)
        sizes, used = self._spread(abs(jacobian[rows]), count + owners[rows], used)
        used[count:] &= varies
        rows &= used[count + owners]
        matrix = jacobian[rows][:, used]
        low = matrix @ z[used] - margins[rows]
        return Expansion(
            Quadratic(z[used], float(value), gradient[used], hessian[used][:, used]),
            Rows(matrix, low, np.where(tied[rows], low, np.inf)),
            sizes[used],
        )

    def _gradient(self, z: np.ndarray, weights: np.ndarray, added: bool) -> Any:
        return jax.device_get(self._first(z, weights, added, self._args))

    def _product(self, z: np.ndarray, weights: np.ndarray, part: int) -> Callable[..., np.ndarray]:
        def times(vectors: np.ndarray) -> np.ndarray:
            padded = np.pad(vectors, ((0, -len(vectors) % _BATCH), (0, 0)))
            point, batches = jnp.asarray(z), padded.reshape(-1, _BATCH, len(z))
            second = partial(self._second, point, weights, self._args)
            products = [np.asarray(second(batch)[part]) for batch in batches]
            return np.concatenate(products)[: len(vectors)]

        return times

    def _spread(self, slopes: Any, own: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, ...]:
        """Sizes go from pieces to results, and being used from results to pieces."""
        pieces = slopes - sparse.csr_array(
            (np.ones(len(own)), (np.arange(len(own)), own)), slopes.shape
        )
        sizes = np.pad(self._sizes, (0, len(used) - len(self._sizes)))
        while True:
            grown, needed = sizes.copy(), used | (used[own] @ pieces > 0)
            np.maximum.at(grown, own, pieces @ sizes)
            if (grown == sizes).all() and (needed == used).all():
                return np.where(sizes > 0, sizes, 1.0), used
            sizes, used = grown, needed


def make_convex(hessian: Any) -> Any:
    """`hessian`, but with only its positive diagonal in each block that is not convex."""
    diagonal = hessian.diagonal()
    scale = sparse.diags_array(np.where(diagonal > 0, diagonal, 1.0) ** -0.5)
    nudged = sparse.csc_array(
        scale @ hessian @ scale + _NEARLY_CONVEX * sparse.eye_array(len(diagonal))
    )
    _, blocks = csgraph.connected_components(hessian, directed=False)
    bent = (diagonal < 0) | ((diagonal == 0) & (abs(hessian).sum(axis=1) > 0))
    try:
        # With no exchange of rows, the pivots have the signs of the eigenvalues.
        factors = linalg.splu(nudged, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        bent |= factors.U.diagonal()[factors.perm_c] <= 0
    except RuntimeError:
        bent[:] = True
    kept = ~np.isin(blocks, blocks[bent])
    rest = sparse.diags_array(np.where(kept, 0, np.maximum(diagonal, 0)))
    return sparse.diags_array(1.0 * kept) @ hessian + rest
