"""One best schedule: DE over a few knots, then sequential QP over every release."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxde._checks import MAX_SEED, flag, whole_number
from jaxde._progress import Show, progress_of
from jaxde.algorithms.base import Algorithm, population_of
from jaxde.algorithms.names import as_algorithm
from jaxde.reservoir.case import Case, CaseError
from jaxde.reservoir.schedule import Schedule, Solution, gap_of
from jaxde.reservoir.simulation import CaseLike, as_case, schedule_of, simulate
from jaxde.reservoir.solving.conflict import conflicting_limits
from jaxde.reservoir.solving.encoding import knots_for
from jaxde.reservoir.solving.exact import Optimum, optimum_of
from jaxde.reservoir.solving.posing import posed_as
from jaxde.reservoir.solving.refining import Refiner
from jaxde.reservoir.solving.standing import Standing
from jaxde.reservoir.water.model import Objective
from jaxde.solver.checks import Options, checked_options
from jaxde.solver.choice import Choice, Job, announce, choice_of, job_of
from jaxde.solver.configuration import active_configuration, configured, debugs_nans
from jaxde.solver.devices import checked_device, cpus, on_cpu
from jaxde.solver.forms import packed
from jaxde.solver.minimize import run_one
from jaxde.solver.precision import computing_in
from jaxde.solver.problem import Problem
from jaxde.solver.spending import search_budget, spending_for
from jaxde.solver.stopping import Interrupted, interruptibly
from jaxde.solver.watching import Watch


class _Unnamed(str):
    """The default algorithm, told apart from the same name given by a user."""


DEFAULT_ALGORITHM = _Unnamed("jade")
DEFAULT_EVALS = 200_000
_POLISH_ONE_IN = 4
# With no algorithm named, a search with a larger gap gives way to the exact schedule.
_CLOSE_ENOUGH = 1e-6
_MORE_FLOODING = 1.25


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
    progress: bool = False,
    device: Any = None,
) -> Solution:
    """The best schedule found, or the least bad one if none is feasible.

    If no `algorithm` is named and the search falls short of an exact optimum, that is returned in
    its place. `algorithm="exact"` skips the search. `objective` takes a `Trajectory` and returns
    one number, in place of the case's own. `dtype` and `device` are DE's: polish is in float64, on
    the CPU. After Ctrl-C, the `KeyboardInterrupt` has the best so far as its `result`.

    >>> round(solve("four-reservoir", algorithm="exact").objective, 4)
    308.2915
    """
    case = as_case(case).scenario(scenario)
    exact = isinstance(algorithm, str) and algorithm.strip().lower() == "exact"
    method = as_algorithm(DEFAULT_ALGORITHM if exact else algorithm)
    options = checked_options(max_evals, polish, dtype)
    whole_number("seed", seed, 0, MAX_SEED)
    search = _search_of(case, objective, maximize, method, options)
    choice = choice_of(checked_device(device), [] if exact else _jobs(search, options.dtype))
    choice = _with_cpus_part(choice, exact, options.polish)
    announce(choice, options.dtype, flag("progress", progress))
    with progress_of(None, "evaluations", progress) as show:
        solving = _Solving(case, objective, maximize, search, show, choice.devices[0])
        try:
            named = not isinstance(algorithm, _Unnamed)
            return interruptibly(lambda: solving.solution(exact, named, options, seed))
        except KeyboardInterrupt as interrupt:
            raise Interrupted(solving.so_far).with_traceback(interrupt.__traceback__) from None


class _Search(NamedTuple):
    """DE's part of the work, and the evaluations that are left for polish."""

    problem: Problem
    algorithm: Algorithm
    budget: int
    for_polish: int


def _search_of(
    case: Case, objective: Objective | None, maximize: bool, algorithm: Algorithm, options: Options
) -> _Search:
    knots = knots_for(case, "auto")
    coarse = posed_as(case, objective, maximize, knots)
    population = population_of(algorithm, len(coarse.bounds))
    budget = search_budget(population, options.max_evals, options.polish, _POLISH_ONE_IN)
    for_polish = options.max_evals - budget
    if knots and options.polish:
        # A few knots converge sooner, and only have to bring polish to the right valley.
        budget = min(budget, max(population, for_polish))
    return _Search(coarse, algorithm, budget, for_polish)


def _jobs(search: _Search, dtype: np.dtype) -> Iterator[Job]:
    variables = len(search.problem.bounds)
    spending = spending_for(search.algorithm, variables, search.budget, polish=False)
    with packed(search.problem, dtype) as task:
        yield job_of(task, search.algorithm, spending, 1, dtype)


def _with_cpus_part(choice: Choice, exact: bool, polish: bool) -> Choice:
    if choice.devices[0].platform == "cpu" or not cpus():
        return choice
    if exact:
        return choice_of(None, [])
    remark = ". Polish takes one point at a time, on the CPU"
    return choice._replace(why=choice.why + remark * polish)


class _Solving:
    """One call of `solve`, which works in a thread of its own with the caller's JAX settings."""

    def __init__(
        self,
        case: Case,
        objective: Objective | None,
        maximize: bool,
        search: _Search,
        show: Show,
        device: Any,
    ) -> None:
        self._case, self._objective, self._maximize = case, objective, maximize
        self._search, self._maximised = search, search.problem.maximize
        self._configuration, self._device = active_configuration(), device
        self._standing = Standing(self._maximised, show)
        self._optimum = Optimum(None, reason="the objective is your own")

    def solution(self, exact: bool, named: bool, options: Options, seed: int) -> Solution:
        case, schedule, source, search_gap = self._case, None, "search", None
        with configured(self._configuration), on_cpu():
            if self._objective is None:
                self._standing.begin("finding the exact optimum")
                self._optimum = optimum_of(case)
            optimum = self._optimum
            if exact and optimum.releases is None and not optimum.infeasible:
                raise CaseError(
                    f"case {case.name!r} has no exact optimum: {optimum.reason}. Choose another "
                    "algorithm"
                )
            if not exact or optimum.infeasible:
                schedule = self._searched(options, seed)
                search_gap = gap_of(schedule, optimum.value, self._maximised)
            short = optimum.value is not None and (search_gap is None or search_gap > _CLOSE_ENOUGH)
            if schedule is None or (short and not named):
                self._standing.begin("smoothing the exact schedule")
                best = self._schedule(_smoothest(case, optimum.releases))
                if schedule is None or best.feasible:
                    schedule, source = best, "exact"
            conflict = _conflict(case) if optimum.infeasible else ""
        return self._as_solution(schedule, source, search_gap, conflict)

    def so_far(self) -> Solution | None:
        if self._standing.releases is None:
            return None
        schedule = self._schedule(self._standing.releases)
        gap = gap_of(schedule, self._optimum.value, self._maximised)
        return self._as_solution(schedule, "search", gap, "")

    def _schedule(self, releases: np.ndarray) -> Schedule:
        return schedule_of(self._case, releases, objective=self._objective)

    def _as_solution(
        self, schedule: Schedule, source: str, search_gap: float | None, conflict: str
    ) -> Solution:
        return Solution(
            **{field.name: getattr(schedule, field.name) for field in fields(Schedule)},
            nfev=self._standing.nfev,
            exact_objective=self._optimum.value,
            no_exact_because=self._optimum.reason + conflict,
            maximize=self._maximised,
            source=source,
            search_gap=search_gap,
        )

    def _searched(self, options: Options, seed: int) -> Schedule:
        posed, standing = (self._case, self._objective, self._maximize), self._standing
        coarse, algorithm, budget, for_polish = self._search
        alone = options._replace(max_evals=budget, polish=False)
        watch = Watch(listener=standing.hear)
        standing.begin("searching")
        with jax.debug_nans(debugs_nans(self._configuration)):
            found = run_one(coarse, algorithm, alone, seed, lambda _: self._device, watch)
        with computing_in(np.float64):
            standing.begin("refining")
            refiner = Refiner(*posed, for_polish, standing)
            point = refiner.made_feasible(refiner.point(found.x.astype(float)))
            if options.polish:
                point = refiner.improved(point)
                standing.begin("smoothing")
                point = refiner.smoothed(point)
            level = refiner.levelled(point)
        schedule = self._schedule(refiner.releases(point))
        return schedule if level is None else self._unless_much_worse(level, schedule)

    def _unless_much_worse(self, releases: np.ndarray, other: Schedule) -> Schedule:
        """`releases` unrepaired, if they lower the worst flood for little more water in excess."""
        names = [reservoir.name for reservoir in self._case.reservoirs]
        given = dict(zip(names, releases.reshape(len(names), -1), strict=True))
        level = simulate(self._case, given, objective=self._objective)
        new, old = ({(b.node, b.limit): b for b in one.breaches} for one in (level, other))
        floods = [[b for b in one.values() if b.limit == "max_flow"] for one in (new, old)]
        volumes = [sum(breach.volume for breach in one) for one in floods]
        crests = [max((breach.excess for breach in one), default=0) for one in floods]
        same_limits = all(key in old or key[1] == "max_flow" for key in new)
        better = crests[0] < crests[1] and volumes[0] <= _MORE_FLOODING * volumes[1]
        return level if same_limits and better else other


def _smoothest(case: Case, releases: Any) -> np.ndarray:
    with computing_in(np.float64):
        refiner = Refiner(case, None, False, DEFAULT_EVALS)
        return refiner.releases(refiner.smoothed(refiner.made_feasible(refiner.point(releases))))


def _conflict(case: Case) -> str:
    limits = [f"{node}'s {key}" for node, key in conflicting_limits(case)]
    if len(limits) < 2:
        return "".join(f", since {limit} cannot hold" for limit in limits)
    return f", since {', '.join(limits[:-1])} and {limits[-1]} cannot hold together"
