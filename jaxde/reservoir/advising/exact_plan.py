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
from jaxde.reservoir.case import Case, ControlPoint, Reservoir
from jaxde.reservoir.solving.convex import NotConvexError, state_bound, state_objective
from jaxde.reservoir.solving.exact import why_not_exact
from jaxde.reservoir.solving.linear import Linear
from jaxde.reservoir.solving.programme import list_capped_plants
from jaxde.reservoir.water.lookups import relative
from jaxde.reservoir.water.objectives import measure_named

# Tolls begin this share of a series' size inside its limits, so that rounding breaks none.
EXACT_MARGIN = 1e-7
_ACCURACY, _ROUNDING = 1e-8, 1e-7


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
    extra = outlook.inflows_with_run_out - linear.system.inflow
    offsets, limits = linear.respond_to(extra), linear.limits()
    hard = ["water", "release", *["outlet"] * (len(extra) == 1)]
    rows = [*chain(*(limits.get(kind, ()) for kind in hard)), *_hold_takes(linear)]
    rows += map(_let_into_range, limits.get("ramp", ()), outlook.case.reservoirs)
    parts = [average_over(one, offsets) for one in _state_costs(linear, prices, offsets)]
    parts.append(_state_tolls(linear, prices.lasting, linear.sizes))
    cost = join_extensions(parts, len(linear.sizes))
    sizes = np.append(linear.sizes, cost.sizes)
    accuracy = ACCURACY if len(extra) == 1 and _has_no_margin(outlook) else _ACCURACY
    found = solve_qp(cost.objective, rows + cost.rows, 0 * sizes, sizes, cost.squares, accuracy)
    if found.infeasible:
        raise NoExactPlanError("the gates cannot keep all their limits from where they stand")
    if found.x is None:
        raise NoExactPlanError(f"Clarabel stopped without one ({found.status})")
    x = found.x[: len(linear.sizes)]
    _check_reached(linear, x + offsets, extra)
    return ExactPlan(linear.releases(x).reshape(-1, outlook.steps), prices.base + found.value)


def _has_no_margin(outlook: Outlook) -> bool:
    """Whether a storage or a flow must be met to the last digit."""
    points = (node for node in outlook.case.nodes if isinstance(node, ControlPoint))
    return (
        any(lake.final_storage is not None for lake in outlook.whole.reservoirs)
        or any((lake.min_storage == lake.max_storage).any() for lake in outlook.case.reservoirs)
        or any(np.any(point.min_flow == point.max_flow) for point in points)
    )


def _let_into_range(ramp: Rows, lake: Reservoir) -> Rows:
    """Let gates that stand too far outside their range go straight to its edge."""
    low = np.append(min(ramp.low[0], lake.max_release[0]), ramp.low[1:])
    return Rows(ramp.matrix, low, np.append(max(ramp.high[0], lake.min_release[0]), ramp.high[1:]))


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
    # Apart, since a lone lake's release is the same in every member, and is then stated once.
    for field in ("storage", "release"):
        tolls = [one for one in prices.tolls if one.lookout.field == field and one.price]
        if tolls := [one for one in tolls if np.isfinite(one.limit).any()]:
            yield _state_tolls(linear, tolls, reach)
    if prices.objective is not None:
        own = state_objective(linear, case)
        yield own._replace(objective=own.objective.times(prices.objective))
    for (measure, key), price in zip(case.bounded, prices.bounds, strict=True):
        try:
            yield state_bound(linear, measure, key, price)
        except NotConvexError:
            raise NoExactPlanError(f"the {key} of {measure.name} is not a convex limit") from None


def _state_tolls(linear: Linear, tolls: Sequence[Toll], sizes: np.ndarray) -> Extension:
    """State some tolls, with each excess that counts as a variable."""
    prices: list[float] = []
    terms = []
    for at, limit, price, first in tolls:
        row, step = np.nonzero(np.isfinite(limit))
        groups = {"highest": 0 * row, "sum": np.arange(len(row))}.get(at.counts, row)
        worst = np.unique(groups, return_inverse=True)[1]
        own = getattr(linear.places, at.field)[np.array(at.rows)[row], first + step]
        terms.append((own, len(prices) + worst, np.full(len(own), at.way), limit[row, step]))
        prices += [price] * (worst.max(initial=-1) + 1)
    own, worst, way, limit = map(np.concatenate, zip(*terms, strict=True))
    every, largest = sparse.eye_array(len(sizes) + len(prices), format="csr"), np.zeros(len(prices))
    np.maximum.at(largest, worst, sizes[own])
    excess = sparse.diags_array(way * 1.0) @ every[own] - every[len(sizes) + worst]
    rows = [Rows(excess, -np.inf, way * limit), Rows(every[len(sizes) :], 0.0, np.inf)]
    return Extension(Quadratic.sloping(np.append(0 * sizes, prices)), rows, largest)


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
