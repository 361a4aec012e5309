"""One best rule: DE over its parameters, on one flood or record or across several."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxde._checks import one_of
from jaxde.algorithms.names import name_of
from jaxde.algorithms.shade import jade
from jaxde.algorithms.sizes import population_of
from jaxde.problem.problem import Problem
from jaxde.reservoir.case import Case, CaseError
from jaxde.reservoir.rules.movement import pose_steadying, scatter
from jaxde.reservoir.rules.rule import Rule, fit_of
from jaxde.reservoir.rules.rule_model import Space
from jaxde.reservoir.rules.rule_warnings import warn_of_swings
from jaxde.reservoir.schedule import Schedule, Solution, solution_of
from jaxde.reservoir.simulation import run_rule
from jaxde.reservoir.solving.exact import Optimum, cross_check, optimum_of
from jaxde.reservoir.solving.stages import Request, Stages
from jaxde.reservoir.water.aims import Objective
from jaxde.reservoir.water.objectives import measure_named
from jaxde.solver.mending import mend, needs_mending

ACROSS = ("mean", "worst")
# Each evaluation runs a whole record. A rule for single lakes has few parameters.
_EVALS, _BASIN_EVALS = 25_000, 100_000
# Rules score alike within this share of the best value. The steadiest is sought with one in so many
# evaluations, by a small population, which needs the fewest generations to be of use.
ALIKE, _ROUNDING = 1e-3, 1e-12
_STEADYING_ONE_IN, _STEADYING_MEMBERS, _FEWEST_GENERATIONS = 5, 32, 10


def default_evals(rule: Rule) -> int:
    return _BASIN_EVALS if rule.kind == "basin" else _EVALS


def cases_across(case: Case, scenario: str | None, across: str | None) -> list[Case]:
    if across is None:
        return [case.scenario(scenario)]
    one_of("across", across, ACROSS)
    if scenario is not None:
        raise ValueError("across takes all the scenarios. Leave out scenario, or across")
    if not case.scenarios:
        raise CaseError(f"case {case.name!r} has no scenarios to fit across. Leave out across")
    return list(case.scenarios.values())


def combine(values: Sequence[float], across: str | None, maximize: bool) -> float:
    return float((np.min if maximize else np.max)(values) if across == "worst" else np.mean(values))


def worst_of(runs: Sequence[Schedule], maximize: bool) -> Schedule:
    sign = -1 if maximize else 1
    return max(runs, key=lambda run: (sum(b.volume for b in run.breaches), sign * run.objective))


def run_fitted(
    case: Case,
    scenarios: Sequence[Case],
    rule: Rule,
    objective: Objective | None,
    across: str | None,
    maximize: bool,
    constraints: Objective | None = None,
    **how: Any,
) -> tuple[list[Schedule], float]:
    """Run each scenario under the rule, noting `how` it was fitted, and combine the values."""
    runs = [run_rule(one, rule, objective, constraints) for one in scenarios]
    value = combine([run.objective for run in runs], across, maximize)
    fit = fit_of(case, scenarios, objective, value, all(run.feasible for run in runs))
    fitted = replace(rule, fit=replace(fit, across=across, **how))
    return [replace(run, rule=fitted) for run in runs], value


def foresight_of(cases: Sequence[Case], across: str | None, maximize: bool) -> Optimum:
    """What the exact schedules achieve, each of which knows all its inflows in advance."""
    values, rounding = [], 0.0
    for case in cases:
        if (optimum := optimum_of(case)).value is None:
            where = f"in scenario {case.name!r} " * (len(cases) > 1)
            return optimum._replace(reason=where + optimum.reason)
        values.append(optimum.value)
        rounding = max(rounding, optimum.rounding)
    return Optimum(combine(values, across, maximize), rounding=rounding)


def _is_recent(scenarios: Sequence[Case], space: Space, request: Request) -> bool:
    """Whether the fit is one that jaxde 0.2 could not make, so that no result of it has to stay."""
    case = scenarios[0]
    is_measured = measure_named(case, case.objective.kind) is not None
    new = space.rule.joint, case.calendar, case.withdrawals, is_measured, request.constraints
    return any(new)


def _search(
    scenarios: Sequence[Case], space: Space, request: Request, problem: Problem, stages: Stages
) -> np.ndarray:
    """Find the best parameters, and then the steadiest of those that score alike."""
    (budget, polish, dtype), sign = request.options, -1 if problem.maximize else 1
    is_recent, more = _is_recent(scenarios, space, request), budget // _STEADYING_ONE_IN
    is_room = budget - more >= population_of(request.algorithm, len(problem.bounds))
    more *= polish and is_room and more >= _FEWEST_GENERATIONS * _STEADYING_MEMBERS

    def mended(x: np.ndarray) -> np.ndarray:
        return mend(problem, x[None]).x[0] if needs_mending(problem, dtype) else x

    def run(x: np.ndarray) -> list[Schedule]:
        return [run_rule(one, space.rule_at(x), **request.functions) for one in scenarios]

    def swings(x: np.ndarray) -> int:
        return sum(len(list(warn_of_swings(one.case, one.table))) for one in run(x))

    found = stages.search("fitting", problem, request, budget - more * is_recent)
    if found.violation:
        return found.x
    x = mended(found.x)
    if not (more and np.isfinite(found.fun)):
        return x
    if not (is_recent or (request.is_budget_open and swings(x))):
        return x
    starts = scatter(x, problem.bounds, _STEADYING_MEMBERS, request.seed)
    ceiling = sign * found.fun + (ALIKE if is_recent else _ROUNDING) * abs(found.fun)
    steadying = pose_steadying(problem, scenarios, ceiling, starts)
    steadier = request._replace(algorithm=jade(population=_STEADYING_MEMBERS))
    steadiest = stages.search("steadying", steadying, steadier, more, is_aside=True)
    if steadiest.violation:
        return x
    other = mended(steadiest.x)
    is_sound = all(one.feasible for one in run(other))
    return other if is_sound and (is_recent or swings(other) < swings(x)) else x


def fit_rule(
    case: Case,
    scenarios: Sequence[Case],
    space: Space,
    across: str | None,
    request: Request,
    problem: Problem,
    stages: Stages,
) -> Solution:
    """Search for the rule's parameters, and run it on every scenario that it was fitted to."""

    def conclude(x: np.ndarray, foresight: Optimum) -> Solution:
        nfev, name = int(stages.nfev), name_of(request.algorithm)
        how: Any = {"algorithm": name, "seed": int(request.seed), "evaluations": nfev}
        aims = request.objective, across, problem.maximize, request.constraints
        runs, value = run_fitted(case, scenarios, space.rule_at(x), *aims, **how)
        worst = replace(worst_of(runs, problem.maximize), objective=value)
        worst, foresight = cross_check(worst, foresight)
        return solution_of(
            worst,
            nfev=nfev,
            exact_objective=None,
            no_exact_because=foresight.reason or "the best rule is not known",
            maximize=problem.maximize,
            perfect_foresight=foresight.value,
            schedules={run.case.name: run for run in runs} if across else {},
        )

    stages.present = lambda x: conclude(x, Optimum(None, reason="the fit was interrupted"))
    x = _search(scenarios, space, request, problem, stages)
    if request.why_not_exact:
        return conclude(x, Optimum(None, reason=request.why_not_exact))
    stages.begin("finding what perfect foresight would achieve")
    return conclude(x, foresight_of(scenarios, across, problem.maximize))
