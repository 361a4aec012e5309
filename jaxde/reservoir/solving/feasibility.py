"""Programmes that need no objective: the nearest feasible schedule, and the least infeasible."""

from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from jaxde.qp.quadratic import Quadratic, Rows, join_rows, solve_qp
from jaxde.reservoir.solving.linear import Linear, RowsByKind
from jaxde.reservoir.solving.smoothness import roughness

# Beside the sum of excesses, these only decide between equals: an even excess, then steady gates.
_SPREADING = 1e-3
_SMOOTHING = 1e-6
_ROUNDING = 1e-9


def find_nearest(linear: Linear, limits: RowsByKind, variables: np.ndarray) -> np.ndarray | None:
    weights, gated = np.zeros(len(variables)), linear.places.gated[linear.decided]
    weights[gated] = linear.sizes[gated] ** -2
    distance = Quadratic(variables, 0.0, 0 * weights, sparse.diags_array(weights))
    return solve_qp(distance, chain(*limits.values()), variables, linear.sizes).x


def break_least(linear: Linear, limits: RowsByKind, flow_price: float) -> np.ndarray | None:
    """Minimise the sum of excesses over storage limits and, at their price, flow limits."""
    prices = {"storage": 1.0, "outlet": flow_price, "river": flow_price, "spare": 1.0}
    soft = {kind: join_rows(limits[kind], len(linear.sizes)) for kind in prices if kind in limits}
    hard = chain(*(rows for kind, rows in limits.items() if kind not in soft))
    costs = np.concatenate([np.full(len(one.low), prices[kind]) for kind, one in soft.items()])
    return _minimise_excess(linear, hard, soft.values(), costs, _SPREADING * costs)


def level_floods(linear: Linear, limits: RowsByKind, variables: np.ndarray) -> np.ndarray | None:
    """Minimise the sum of squared excesses in the rivers, with no other limit broken further.

    Repair keeps a river within its limit for as long as it can, and so ends in a surge.
    """
    river = join_rows(limits["river"], len(variables)) if "river" in limits else None
    if river is None or not np.any(river.matrix @ variables > river.high * (1 + _ROUNDING)):
        return None
    hard = []
    for kind, rows in limits.items():
        if kind != "river":
            matrix, low, high = join_rows(rows, len(variables))
            now = low if kind == "water" else matrix @ variables
            hard.append(Rows(matrix, np.minimum(low, now), np.maximum(high, now)))
    costs = np.ones(len(river.low))
    return _minimise_excess(linear, hard, [river], _SPREADING * costs, costs)


def _minimise_excess(
    linear: Linear, hard: Iterable[Rows], soft: Iterable[Rows], costs: Any, square_costs: Any
) -> np.ndarray | None:
    count = len(linear.sizes)
    matrix, low, high = join_rows(soft, count)
    excess, sizes = sparse.eye_array(len(low)), abs(matrix) @ linear.sizes
    sizes = np.where(sizes > 0, sizes, linear.flow_sizes.max())
    rough = roughness(linear, count + len(low))
    rows = [
        *hard,
        *rough.rows,
        Rows(sparse.hstack([matrix, excess]), low, np.inf),
        Rows(sparse.hstack([matrix, -excess]), -np.inf, high),
        Rows(sparse.hstack([0 * matrix, excess]), 0.0, np.inf),
    ]
    around, weight = (count, len(rough.sizes)), _SMOOTHING * linear.flow_sizes.min()
    centre, _, gradient, hessian = rough.objective
    objective = Quadratic(
        centre,
        0.0,
        weight * gradient + np.pad(costs, around),
        weight * hessian + sparse.diags_array(np.pad(square_costs / sizes, around)),
    )
    sizes = np.concatenate([linear.sizes, sizes, rough.sizes])
    return solve_qp(objective, rows, np.zeros(len(sizes)), sizes).x
