"""The exact optimum of a case that is a linear or convex quadratic programme.

Its objective is stated here from the case's numbers alone, and nothing in the search can see it.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxde._faults import OWN_FAULT, WITHDRAWN
from jaxde.qp.quadratic import Extension, Quadratic, Rows, solve_qp
from jaxde.reservoir.case import Case
from jaxde.reservoir.schedule import Schedule, with_fault
from jaxde.reservoir.solving.linear import Linear, why_not_linear
from jaxde.reservoir.water.objectives import (
    Benefit,
    Peak,
    Shortage,
    Weighted,
    goal_of,
    is_maximised,
)

# The exact solver's error as a share of its value, and a limit's slack as a share of its variable.
ROUNDING, _SLACK = 1e-6, 1e-9


class Optimum(NamedTuple):
    """The exact solver's answer. `value` is None where there is none, and `reason` says why."""

    value: float | None
    releases: np.ndarray | None = None
    reason: str = ""
    infeasible: bool = False
    # By how much a feasible schedule may seem to beat it.
    rounding: float = 0.0


def cross_check(schedule: Schedule, optimum: Optimum) -> tuple[Schedule, Optimum]:
    """Withdraw the optimum and warn, if the schedule does what it says that none can."""
    found, maximize = schedule.objective, is_maximised(schedule.case)
    gain = 0 if optimum.value is None else (found - optimum.value) * (1 if maximize else -1)
    if not (schedule.feasible and (optimum.infeasible or gain > optimum.rounding)):
        return schedule, optimum
    if optimum.infeasible:
        finding = "the exact solver says that none can"
    else:
        finding = f"its {found:.10g} beats the exact optimum of {optimum.value:.10g}"
    warned = with_fault(schedule, f"this schedule keeps every limit, and {finding}. {OWN_FAULT}")
    return warned, Optimum(None, reason=WITHDRAWN)


def why_not_exact(case: Case) -> str:
    if case.objective.kind == "energy":
        return "energy is flow times head, which is not convex"
    return why_not_linear(case)


def state_objective(linear: Linear, case: Case) -> Extension:
    """The case's objective as a loss, with any variables and rows of its own."""
    return _STATEMENTS[type(goal := goal_of(case))](linear, goal)


def optimum_of(case: Case) -> Optimum:
    if reason := why_not_exact(case):
        return Optimum(None, reason=reason)
    linear = Linear(case)
    objective, rows, own_sizes = state_objective(linear, case)
    sizes = np.append(linear.sizes, own_sizes)
    limits = chain(rows, *linear.limits().values())
    found = solve_qp(objective, limits, np.zeros(len(sizes)), sizes)
    if found.infeasible:
        return Optimum(None, reason="no schedule can meet every limit", infeasible=True)
    if found.x is None:
        return Optimum(None, reason=f"Clarabel stopped without one ({found.status})")
    value = -found.value + 0.0 if case.objective.kind == "benefit" else found.value
    rounding = objective.around(found.x).change_over(_SLACK * sizes) + ROUNDING * abs(value)
    return Optimum(value, linear.releases(found.x), rounding=rounding)


def _state_weighted(linear: Linear, goal: Weighted) -> Extension:
    """State the weighted sum, with the spills as its own variables."""
    held = (linear.reservoirs, slice(linear.system.steps))
    gated, storage = linear.pick(linear.places.gated[held]), linear.places.storage[held]
    weights, centre = np.zeros((2, len(linear.sizes) + storage.size))
    weights[storage], centre[storage] = goal.storage_weight[held], goal.target[held]
    weights[len(linear.sizes) :] = goal.spill_weight[held].ravel()
    turbine = sparse.hstack([gated, -sparse.eye_array(storage.size)])
    return Extension(
        Quadratic(centre, 0.0, 0 * centre, sparse.diags_array(2 * weights)),
        [Rows(turbine, -np.inf, linear.system.turbine_capacity[held].ravel())],
        gated @ linear.sizes,
    )


def _state_peak(linear: Linear, goal: Peak) -> Extension:
    """State the peak, which is its own variable."""
    flows = linear.pick(linear.places.release[goal.watched])
    under = Rows(sparse.hstack([flows, -np.ones((flows.shape[0], 1))]), -np.inf, 0.0)
    gradient = np.append(np.zeros(len(linear.sizes)), 1.0)
    size = np.max(flows @ linear.sizes, keepdims=True)
    return Extension(Quadratic.sloping(gradient), [under], size)


def _state_benefit(linear: Linear, goal: Benefit) -> Extension:
    releases = linear.pick(linear.places.release[:, : linear.system.steps])
    return Extension(Quadratic.sloping(-goal.price.ravel() @ releases), [], np.zeros(0))


def _state_shortage(linear: Linear, goal: Shortage) -> Extension:
    """State the shortage, with the shortfalls as its own variables."""
    wanted, steps = np.isfinite(goal.demand), linear.system.steps
    flows, demand = linear.pick(linear.places.release[:, :steps][wanted]), goal.demand[wanted]
    weights = np.append(np.zeros(len(linear.sizes)), np.full(len(demand), 2 / steps))
    return Extension(
        Quadratic(0 * weights, 0.0, 0 * weights, sparse.diags_array(weights)),
        [Rows(sparse.hstack([flows, sparse.eye_array(len(demand))]), demand, np.inf)],
        np.full(len(demand), demand.max() or 1.0),
    )


_STATEMENTS: dict = {
    Weighted: _state_weighted,
    Peak: _state_peak,
    Benefit: _state_benefit,
    Shortage: _state_shortage,
}
