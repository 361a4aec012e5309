"""The exact optimum of a case that is a convex programme, or whose relaxation's best can be run.

Its objective is stated from the case's numbers alone, and nothing in the search can see it.
"""

from typing import NamedTuple

import numpy as np

from jaxde._faults import OWN_FAULT, WITHDRAWN
from jaxde.reservoir.case import Case
from jaxde.reservoir.schedule import Schedule, with_fault
from jaxde.reservoir.solving.convex import NotConvexError, state_objective
from jaxde.reservoir.solving.linear import Linear, why_not_linear
from jaxde.reservoir.solving.programme import Programme
from jaxde.reservoir.water.objectives import is_maximised, measure_named

# The exact solver's error as a share of its value.
ROUNDING = 1e-6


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
    """Say why no convex programme bounds the case's objective, unless one does."""
    if case.objective.kind == "energy":
        return "energy is flow times head, which is not convex"
    if (reason := why_not_linear(case)) or not (
        measure := measure_named(case, case.objective.kind)
    ):
        return reason
    try:
        state_objective(Linear(case), case)
    except NotConvexError:
        return f"the measure {measure.name} is not {'concave' if measure.maximize else 'convex'}"
    return ""


def optimum_of(case: Case) -> Optimum:
    if reason := why_not_exact(case):
        return Optimum(None, reason=reason)
    programme = Programme(case, [case])
    found = programme.minimise([1.0])
    if found.infeasible:
        return Optimum(None, reason="no schedule can meet every limit", infeasible=True)
    if found.x is None:
        return Optimum(None, reason=f"Clarabel stopped without one ({found.status})")
    if (releases := programme.attain([1.0], found)) is None:
        return Optimum(None, reason=programme.why_not_attained)
    value = -found.value + 0.0 if is_maximised(case) else found.value
    return Optimum(value, releases, rounding=programme.leeway(found) + ROUNDING * abs(value))
