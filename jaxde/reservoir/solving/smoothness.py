"""What decides between equally good schedules: steady gates, and lakes near their targets."""

import numpy as np
from scipy import sparse

from jaxde.qp.quadratic import Extension, Quadratic, Rows
from jaxde.reservoir.solving.linear import Linear
from jaxde.reservoir.water.lookups import relative
from jaxde.reservoir.water.rivers import sum_from_above

# A lake is brought back over about this share of the period, and no more steps than these.
_RETURN_SHARE = 1 / 12
_MOST_RETURN_STEPS = 48


def roughness(linear: Linear, variables: int) -> Extension:
    """Σ |Δ| + τ·Δ² + (storage - target)² / τ³, over so many variables and then each |Δ|.

    Δ is a change of release and τ the steps of a lake's return, with each reservoir measured in
    the peak of its river. The first term keeps the gates still, and the second moves them
    gradually. A lake with no target has its first storage as one.
    """
    case, steps = linear.case, linear.system.steps
    returning = np.clip(_RETURN_SHARE * steps, 1, _MOST_RETURN_STEPS)
    changes, befores = [linear.pick(np.zeros(0, int))], [np.zeros(0)]
    rivers = sum_from_above(case, np.abs(linear.system.inflow).max(axis=1))
    centre, weights = np.zeros((2, variables))
    for at, reservoir in zip(linear.reservoirs, case.reservoirs, strict=True):
        gated, size = linear.places.gated[at, :steps], rivers[at] or linear.flow_sizes[at]
        changes.append((linear.pick(gated[1:]) - linear.pick(gated[:-1])) / size)
        befores.append(np.zeros(steps - 1))
        if "initial_release" not in reservoir.unset and not reservoir.spillway:
            changes.append(linear.pick(gated[:1]) / size)
            befores.append(linear.system.start.release[at : at + 1] / size)
        storage = linear.places.storage[at, :steps]
        weights[storage] = 1 / size**2 / returning**3
        if reservoir.target_storage is not None:
            centre[storage] = relative(case, reservoir, reservoir.target_storage)
    # A withdrawal gets as near its demand as it can, and without one takes only what it must.
    for one in case.withdrawals:
        if one.decided:
            at = case.rows[one.name]
            takes, size = linear.places.gated[at, :steps], rivers[at] or linear.flow_sizes[at]
            weights[takes] = returning / size / linear.flow_sizes[at]
            centre[takes] = 0.0 if one.demand is None else one.most
    change, before = sparse.vstack(changes, "csr"), np.concatenate(befores)
    change.resize((len(before), variables))
    moved, each = sparse.eye_array(len(before)), np.ones(len(before))
    objective = Quadratic(
        np.append(centre, 0 * each),
        0.0,
        np.append(0 * centre, each),
        sparse.diags_array(2 * np.append(weights, returning * each)),
    )
    rows = [
        Rows(sparse.hstack([change, moved]), before, np.inf),
        Rows(sparse.hstack([change, -moved]), -np.inf, before),
    ]
    return Extension(objective, rows, abs(change)[:, : len(linear.sizes)] @ linear.sizes)
