"""Programmes that need no objective: the nearest feasible schedule, and the least infeasible."""

from itertools import chain

import numpy as np
from scipy import sparse

from jaxde.reservoir.linear import Linear, RowsByKind
from jaxde.reservoir.smoothness import roughness
from jaxde.solver.quadratic import Quadratic, Rows, joined, minimum

# Beside the sum of excesses, these only decide between equals: an even excess, then steady gates.
_SPREADING = 1e-3
_SMOOTHING = 1e-6


def nearest_feasible(
    linear: Linear, limits: RowsByKind, variables: np.ndarray
) -> np.ndarray | None:
    weights, gated = np.zeros(len(variables)), linear.places.gated[linear.reservoirs]
    weights[gated] = linear.sizes[gated] ** -2
    distance = Quadratic(variables, 0.0, 0 * weights, sparse.diags_array(weights))
    return minimum(distance, chain(*limits.values()), variables, linear.sizes).x


def least_broken(linear: Linear, limits: RowsByKind, flow_price: float) -> np.ndarray | None:
    """The least sum of excesses over the storage limits and, at their price, the flow limits."""
    prices, count = {"storage": 1.0, "flow": flow_price}, len(linear.sizes)
    soft = {kind: joined(limits[kind], count) for kind in prices if kind in limits}
    matrix, low, high = joined(soft.values(), count)
    excess, sizes = sparse.eye_array(len(low)), abs(matrix) @ linear.sizes
    sizes = np.where(sizes > 0, sizes, linear.flow_sizes.max())
    rough = roughness(linear, count + len(low))
    rows = [
        *chain(*(rows for kind, rows in limits.items() if kind not in soft)),
        *rough.rows,
        Rows(sparse.hstack([matrix, excess]), low, np.inf),
        Rows(sparse.hstack([matrix, -excess]), -np.inf, high),
        Rows(sparse.hstack([0 * matrix, excess]), 0.0, np.inf),
    ]
    costs = np.concatenate([np.full(len(one.low), prices[kind]) for kind, one in soft.items()])
    around, weight = (count, len(rough.sizes)), _SMOOTHING * linear.flow_sizes.min()
    centre, _, gradient, hessian = rough.objective
    objective = Quadratic(
        centre,
        0.0,
        weight * gradient + np.pad(costs, around),
        weight * hessian + sparse.diags_array(np.pad(_SPREADING * costs / sizes, around)),
    )
    sizes = np.concatenate([linear.sizes, sizes, rough.sizes])
    return minimum(objective, rows, np.zeros(len(sizes)), sizes).x
