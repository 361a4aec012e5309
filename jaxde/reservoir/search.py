"""One best schedule: DE over a few knots, then sequential QP over every release."""

from dataclasses import fields
from typing import Any

import numpy as np

from jaxde._checks import MAX_SEED, whole_number
from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.names import as_algorithm
from jaxde.reservoir.case import Case, CaseError
from jaxde.reservoir.conflict import conflicting_limits
from jaxde.reservoir.encoding import knots_for
from jaxde.reservoir.model import Objective
from jaxde.reservoir.posing import posed_as
from jaxde.reservoir.programme import Optimum, optimum_of
from jaxde.reservoir.refining import Refiner
from jaxde.reservoir.schedule import Schedule, Solution, gap_of
from jaxde.reservoir.simulation import CaseLike, as_case, schedule_of
from jaxde.solver.loop import search_budget
from jaxde.solver.minimize import checked_options, run_one
from jaxde.solver.precision import computing_in
from jaxde.solver.program import Options


class _Unnamed(str):
    """The default algorithm, told apart from the same name given by a user."""


DEFAULT_ALGORITHM = _Unnamed("jade")
DEFAULT_EVALS = 200_000
_POLISH_ONE_IN = 4
# With no algorithm named, a search with a larger gap gives way to the exact schedule.
_CLOSE_ENOUGH = 1e-6


def solve(
    case: CaseLike,
    *,
    scenario: str | None = None,
    algorithm: str | Algorithm = DEFAULT_ALGORITHM,
    max_evals: int = DEFAULT_EVALS,
    seed: int = 0,
    polish: bool = True,
    objective: Objective | None = None,
    maximize: bool = False,
    dtype: Any = "float64",
) -> Solution:
    """The best schedule found, or the least bad one if none is feasible.

    If no `algorithm` is named and the search falls short of an exact optimum, that is returned in
    its place. `algorithm="exact"` skips the search. `objective` takes a `Trajectory` and returns
    one number, in place of the case's own. `dtype` is DE's: polish is in float64.

    >>> round(solve("four-reservoir", algorithm="exact").objective, 4)
    308.2915
    """
    case = as_case(case).scenario(scenario)
    exact = isinstance(algorithm, str) and algorithm.strip().lower() == "exact"
    method = as_algorithm(DEFAULT_ALGORITHM if exact else algorithm)
    options = checked_options(max_evals, polish, dtype)
    whole_number("seed", seed, 0, MAX_SEED)
    maximised = posed_as(case, objective, maximize).maximize
    optimum = Optimum(None, reason="the objective is your own") if objective else optimum_of(case)
    if exact and optimum.releases is None and not optimum.infeasible:
        raise CaseError(
            f"case {case.name!r} has no exact optimum: {optimum.reason}. Choose another algorithm"
        )
    schedule, source, nfev, search_gap = None, "search", 0, None
    if not exact or optimum.infeasible:
        x, nfev = _search(case, objective, maximize, method, options, seed)
        schedule = schedule_of(case, x, objective=objective)
        search_gap = gap_of(schedule, optimum.value, maximised)
    short = optimum.value is not None and (search_gap is None or search_gap > _CLOSE_ENOUGH)
    if schedule is None or (short and isinstance(algorithm, _Unnamed)):
        best = schedule_of(case, _smoothest(case, optimum.releases))
        if schedule is None or best.feasible:
            schedule, source = best, "exact"
    return Solution(
        **{field.name: getattr(schedule, field.name) for field in fields(Schedule)},
        nfev=nfev,
        exact_objective=optimum.value,
        no_exact_because=optimum.reason + (_conflict(case) if optimum.infeasible else ""),
        maximize=maximised,
        source=source,
        search_gap=search_gap,
    )


def _search(
    case: Case,
    objective: Objective | None,
    maximize: bool,
    algorithm: Algorithm,
    options: Options,
    seed: int,
) -> tuple[np.ndarray, int]:
    knots = knots_for(case, "auto")
    coarse = posed_as(case, objective, maximize, knots)
    population = algorithm._population(len(coarse.bounds))
    budget = search_budget(population, options.max_evals, options.polish, _POLISH_ONE_IN)
    for_polish = options.max_evals - budget
    if knots and options.polish:
        # A few knots converge sooner, and only have to bring polish to the right valley.
        budget = min(budget, max(population, for_polish))
    found = run_one(coarse, algorithm, options._replace(max_evals=budget, polish=False), seed)
    with computing_in(np.float64):
        refiner = Refiner(case, objective, maximize, for_polish)
        point = refiner.made_feasible(refiner.point(found.x.astype(float)))
        if options.polish:
            point = refiner.smoothed(refiner.improved(point))
    return refiner.releases(point), found.nfev + for_polish - refiner.left


def _smoothest(case: Case, releases: Any) -> np.ndarray:
    with computing_in(np.float64):
        refiner = Refiner(case, None, False, DEFAULT_EVALS)
        return refiner.releases(refiner.smoothed(refiner.made_feasible(refiner.point(releases))))


def _conflict(case: Case) -> str:
    limits = [f"{node}'s {key}" for node, key in conflicting_limits(case)]
    if len(limits) < 2:
        return "".join(f", since {limit} cannot hold" for limit in limits)
    return f", since {', '.join(limits[:-1])} and {limits[-1]} cannot hold together"
