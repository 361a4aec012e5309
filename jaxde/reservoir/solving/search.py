"""One best schedule: DE over a few knots, then sequential QP over every release."""

from typing import Any

import numpy as np

from jaxde.algorithms.base import population_of
from jaxde.internals.precision import use_precision
from jaxde.problem.problem import Problem
from jaxde.reservoir.case import Case, CaseError
from jaxde.reservoir.case.schema import OF_FAILURES
from jaxde.reservoir.schedule import Schedule, Solution, gap_of, solution_of
from jaxde.reservoir.simulation import schedule_of, simulate
from jaxde.reservoir.solving.conflict import find_conflict
from jaxde.reservoir.solving.exact import Optimum, cross_check, optimum_of
from jaxde.reservoir.solving.knots import knots_for
from jaxde.reservoir.solving.problems import pose_problem
from jaxde.reservoir.solving.sqp import Refiner, is_long
from jaxde.reservoir.solving.stages import Request, Stages
from jaxde.reservoir.water.objectives import measure_named
from jaxde.search.run_budget import count_search_evals

DEFAULT_EVALS = 200_000
_POLISH_ONE_IN = 4
# Over years of steps a few knots say little, and polish ends as well after a short search.
_LONG_EVALS = 5000
# With no algorithm named, a search with a larger gap gives way to the exact schedule.
_CLOSE_ENOUGH = 1e-6
_MORE_FLOODING = 1.25


def pose_search(case: Case, request: Request) -> tuple[Problem, int]:
    """Pose DE's problem, over knots if that pays, and give its part of the budget."""
    knots, (max_evals, polish, _) = knots_for(case, "auto"), request.options
    problem = pose_problem(
        case, request.objective, request.maximize, knots, (), request.constraints
    )
    population, for_polish = _share_budget(problem, request)
    budget = max_evals - for_polish
    if knots and polish:
        # A few knots converge sooner, and only have to bring polish to the right valley.
        budget = min(budget, max(population, for_polish))
        measure = measure_named(case, case.objective.kind)
        has_slope = measure is None or measure.statistic not in OF_FAILURES
        if request.is_budget_open and has_slope and is_long(case, **request.functions):
            budget = min(budget, max(population, _LONG_EVALS))
    return problem, budget


def _share_budget(problem: Problem, request: Request) -> tuple[int, int]:
    """DE's population, and the evaluations that are kept from it for polish."""
    max_evals, polish, _ = request.options
    population = population_of(request.algorithm, len(problem.bounds))
    return population, max_evals - count_search_evals(population, max_evals, polish, _POLISH_ONE_IN)


def find_schedule(
    case: Case,
    request: Request,
    problem: Problem,
    budget: int,
    stages: Stages,
    *,
    exact: bool,
    named: bool,
) -> Solution:
    """Search unless the schedule is to be `exact`. A user `named` the algorithm, or did not."""
    optimum, own = Optimum(None, reason=request.why_not_exact), request.functions

    def conclude(schedule: Schedule, known: Optimum, source: str, gap: float | None) -> Solution:
        return solution_of(
            schedule,
            nfev=stages.nfev,
            exact_objective=known.value,
            no_exact_because=known.reason,
            maximize=problem.maximize,
            source=source,
            search_gap=gap,
        )

    def present(releases: np.ndarray) -> Solution:
        found = schedule_of(case, releases, **own)
        found, known = cross_check(found, optimum)
        return conclude(found, known, "search", gap_of(found, known.value, problem.maximize))

    stages.present, schedule, source, gap = present, None, "search", None
    if not request.why_not_exact:
        stages.begin("finding the exact optimum")
        optimum = optimum_of(case)
    if exact and optimum.releases is None and not optimum.infeasible:
        raise CaseError(
            f"case {case.name!r} has no exact optimum: {optimum.reason}. Choose another algorithm"
        )
    if not exact or optimum.infeasible:
        found = stages.search("searching", problem, request, budget)
        schedule, optimum = cross_check(_refine(case, request, found.x, problem, stages), optimum)
        gap = gap_of(schedule, optimum.value, problem.maximize)
    short = optimum.value is not None and (gap is None or gap > _CLOSE_ENOUGH)
    if schedule is None or (short and not named):
        stages.begin("smoothing the exact schedule")
        best = schedule_of(case, _smooth(case, optimum.releases))
        if schedule is None or best.feasible:
            (schedule, optimum), source = cross_check(best, optimum), "exact"
    conflict = _name_conflict(case) if optimum.infeasible else ""
    return conclude(schedule, optimum._replace(reason=optimum.reason + conflict), source, gap)


def _refine(
    case: Case, request: Request, x: np.ndarray, problem: Problem, stages: Stages
) -> Schedule:
    """Make the search's releases feasible, and with polish as good and as smooth as can be."""
    own, (_, budget) = request.functions, _share_budget(problem, request)
    with use_precision(np.float64):
        stages.begin("refining")
        refiner = Refiner(
            case, request.objective, request.maximize, budget, stages, request.constraints
        )
        point = refiner.make_feasible(refiner.score(x.astype(float)))
        if request.options.polish:
            point = refiner.improve(point)
            stages.begin("smoothing")
            point = refiner.smooth(point)
        even = refiner.level(point)
    schedule = schedule_of(case, refiner.releases(point), **own)
    if even is None:
        return schedule
    names = [node.name for node in case.decided]
    given = dict(zip(names, even.reshape(len(names), -1), strict=True))
    level = simulate(case, given, **own)
    return level if _is_gentler(level, schedule) else schedule


def _is_gentler(level: Schedule, other: Schedule) -> bool:
    """Whether `level` lowers the worst flood, for little more water in excess."""
    new, old = ({(b.node, b.limit): b for b in one.breaches} for one in (level, other))
    floods = [[b for b in one.values() if b.limit == "max_flow"] for one in (new, old)]
    volumes = [sum(breach.volume for breach in one) for one in floods]
    crests = [max((breach.excess for breach in one), default=0) for one in floods]
    same_limits = all(key in old or key[1] == "max_flow" for key in new)
    return same_limits and crests[0] < crests[1] and volumes[0] <= _MORE_FLOODING * volumes[1]


def _smooth(case: Case, releases: Any) -> np.ndarray:
    with use_precision(np.float64):
        refiner = Refiner(case, None, False, DEFAULT_EVALS)
        point = refiner.make_feasible(refiner.score(releases))
        # Rounding may have left it just beyond the bound of a measure.
        point = refiner.improve(point) if point.violation > point.water else point
        return refiner.releases(refiner.smooth(point))


def _name_conflict(case: Case) -> str:
    limits = [f"{node}'s {key}" for node, key in find_conflict(case)]
    if len(limits) < 2:
        return "".join(f", since {limit} cannot hold" for limit in limits)
    return f", since {', '.join(limits[:-1])} and {limits[-1]} cannot hold together"
