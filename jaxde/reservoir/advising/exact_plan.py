"""The best plan for all members, as one convex programme.

Where the water is linear, each member's flows and storages are those of the members' mean plus an
offset that no release changes. So the water is stated once, and only the costs for each member.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxde.qp.affine import Affine
from jaxde.qp.extensions import average_over, join_extensions
from jaxde.qp.quadratic import ACCURACY, Extension, Quadratic, Rows, solve_qp
from jaxde.reservoir.advising.outlook import Outlook
from jaxde.reservoir.advising.prices import Prices, Ties, Toll
from jaxde.reservoir.case import Case
from jaxde.reservoir.solving.convex import NotConvexError, state_bound, state_objective
from jaxde.reservoir.solving.exact import why_not_exact
from jaxde.reservoir.solving.linear import Linear
from jaxde.reservoir.solving.programme import list_capped_plants
from jaxde.reservoir.water.lookups import relative
from jaxde.reservoir.water.objectives import measure_named

# Tolls begin this share of a series' size inside its limits, so that rounding breaks none.
EXACT_MARGIN = 1e-8
_ACCURACY, _ROUNDING = 1e-9, 1e-7


class NoExactPlanError(Exception):
    """A plan that the programme cannot give. The message says why."""


class ExactPlan(NamedTuple):
    releases: np.ndarray
    cost: float


def check_convex(case: Case) -> None:
    measures = [measure_named(case, case.objective.kind), *(one for one, _ in case.bounded)]
    of_inflow = [one.name for one in measures if one and one.of == "inflow"]
    reasons = [why_not_exact(case), *list_capped_plants(case, [case])]
    reasons += [f"the measure {name} is of an inflow, which is uncertain" for name in of_inflow]
    for reason in filter(None, reasons):
        raise NoExactPlanError(reason)


def plan_exactly(outlook: Outlook, linear: Linear, prices: Prices) -> ExactPlan:
    """Find the releases of each decided node that cost least, in a case that is convex."""
    late = ((0, 0), (0, 0), (0, linear.system.inflow.shape[1] - outlook.steps))
    extra = np.pad(outlook.inflows, late, "edge") - linear.system.inflow
    offsets, limits = linear.respond_to(extra), linear.limits()
    hard = ["water", "release", "ramp", *["outlet"] * (len(extra) == 1)]
    rows = [*chain(*(limits.get(kind, ()) for kind in hard)), *_hold_takes(linear)]
    parts = [average_over(one, offsets) for one in _state_costs(linear, prices, offsets)]
    cost = join_extensions(parts, len(linear.sizes))
    sizes = np.append(linear.sizes, cost.sizes)
    # A final_storage leaves no room for a margin.
    accuracy = ACCURACY if len(extra) == 1 else _ACCURACY
    found = solve_qp(cost.objective, rows + cost.rows, 0 * sizes, sizes, cost.squares, accuracy)
    if found.infeasible:
        raise NoExactPlanError("the gates cannot keep all their limits from where they stand")
    if found.x is None:
        raise NoExactPlanError(f"Clarabel stopped without one ({found.status})")
    x = found.x[: len(linear.sizes)]
    _check_reached(linear, x + offsets, extra)
    return ExactPlan(linear.releases(x).reshape(-1, outlook.steps), prices.base + found.value)


def _hold_takes(linear: Linear) -> Iterator[Rows]:
    """Let each withdrawal take all that it wants, which in the run-out is what it wanted last."""
    steps = linear.system.steps
    for one in linear.case.withdrawals:
        places = linear.places.release[linear.case.rows[one.name]]
        late = linear.series(places[steps:]) - linear.series(places[steps:] * 0 + places[steps - 1])
        yield late.within(0.0, 0.0)
        if not one.decided:
            yield linear.series(places[:steps]).within(one.most, one.most)


def _check_reached(linear: Linear, members: np.ndarray, extra: np.ndarray) -> None:
    """Check that in each member the outlets pass and the withdrawals take what was planned."""
    case, steps = linear.case, linear.system.steps
    for at, node in enumerate(case.nodes):
        rounding = _ROUNDING * linear.flow_sizes[at]
        if taps := linear.taps_of(at):
            left = linear.spare(at, None)
            for row in taps:
                left -= linear.series(linear.places.release[row])
            if (members @ left.widened(members.shape[1]).T + left.known + extra[:, at]).min() < (
                -rounding
            ):
                raise NoExactPlanError(f"{node.name} may have too little water for its withdrawals")
    for at, lake in zip(linear.reservoirs, case.reservoirs, strict=True):
        if table := lake.outlet_capacity:
            starts = np.pad(members[:, linear.places.storage[at, : steps - 1]], ((0, 0), (1, 0)))
            most = np.interp(starts, relative(case, lake, table.storage), table.values)
            gated = members[0, linear.places.gated[at, :steps]]
            if (gated - most).max() > _ROUNDING * linear.flow_sizes[at]:
                raise NoExactPlanError(
                    f"what the outlet of {lake.name} passes depends on the flood"
                )


def _state_costs(linear: Linear, prices: Prices, offsets: np.ndarray) -> Iterator[Extension]:
    """State what one member costs."""
    case = linear.case
    reach = linear.sizes + np.abs(offsets).max(axis=0)
    yield _state_ties(linear, prices.ties)
    for toll in prices.tolls:
        if toll.price and np.isfinite(toll.limit).any():
            yield from _state_toll(linear, toll, reach)
    if prices.objective is not None:
        own = state_objective(linear, case)
        yield own._replace(objective=own.objective.times(prices.objective))
    for (measure, key), price in zip(case.bounded, prices.bounds, strict=True):
        try:
            yield state_bound(linear, measure, key, price)
        except NotConvexError:
            raise NoExactPlanError(f"the {key} of {measure.name} is not a convex limit") from None


def _state_toll(linear: Linear, toll: Toll, sizes: np.ndarray) -> Iterator[Extension]:
    """State a toll, with each worst excess as a variable of its own."""
    at = toll.lookout
    places = getattr(linear.places, at.field)[list(at.rows), at.first : at.stop]
    groups: Sequence = [slice(None)] if at.is_joint else range(len(places))
    for group in groups:
        is_set = np.isfinite(limit := toll.limit[group])
        own, count = places[group][is_set], len(sizes) + 1
        worst = Affine(sparse.eye_array(1, count, k=count - 1, format="csr"), np.zeros(1))
        excess = (linear.series(own) - limit[is_set]) * at.way - worst[np.zeros(len(own), int)]
        rows = [excess.within(-np.inf, 0.0), worst.within(0.0, np.inf)]
        price = Quadratic.sloping(np.append(0 * sizes, toll.price))
        yield Extension(price, rows, sizes[own].max(keepdims=True))


def _state_ties(linear: Linear, ties: Ties) -> Extension:
    storage, gated = (
        one[:, : linear.system.steps] for one in (linear.places.storage, linear.places.gated)
    )
    before = np.zeros(gated.shape)
    before[:, 0] = linear.system.start.release
    earlier = np.pad(gated[:, :-1], ((0, 0), (1, 0)), constant_values=-1)
    series = Affine.stack(
        [
            linear.series(storage) - ties.target.ravel(),
            linear.series(gated) - linear.series(earlier) - before.ravel(),
            linear.series(gated) - ties.demand.ravel(),
        ]
    )
    weights = np.concatenate([ties.storage, ties.change, ties.take]).ravel()
    return Extension(series.sum_squares(weights), [], np.zeros(0))
