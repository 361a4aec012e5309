"""One best rule: DE over its parameters, on one flood or record or across several."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxde._checks import one_of
from jaxde.algorithms.names import name_of
from jaxde.problem.problem import Problem
from jaxde.reservoir.case import Case, CaseError
from jaxde.reservoir.rules.rule import Rule, fit_of
from jaxde.reservoir.rules.rule_model import Space
from jaxde.reservoir.schedule import Schedule, Solution, solution_of
from jaxde.reservoir.simulation import run_rule
from jaxde.reservoir.solving.exact import Optimum, cross_check, optimum_of
from jaxde.reservoir.solving.stages import Request, Stages
from jaxde.reservoir.water.aims import Objective
from jaxde.solver.mending import mend, needs_mending

ACROSS = ("mean", "worst")
# Each evaluation runs a whole record. A rule for single lakes has few parameters.
_EVALS, _BASIN_EVALS = 25_000, 100_000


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
        how = {"algorithm": name, "seed": int(request.seed), "evaluations": nfev}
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
    found = stages.search("fitting", problem, request, request.options.max_evals)
    x = found.x
    if not found.violation and needs_mending(problem, request.options.dtype):
        x = mend(problem, x[None]).x[0]
    if request.why_not_exact:
        return conclude(x, Optimum(None, reason=request.why_not_exact))
    stages.begin("finding what perfect foresight would achieve")
    return conclude(x, foresight_of(scenarios, across, problem.maximize))
