"""The trade-off between several of a case's objectives, over schedules or over a rule's values."""

import warnings
from collections.abc import Collection, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxde._faults import OWN_FAULT, WITHDRAWN
from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.gde3 import gde3
from jaxde.algorithms.names import name_of
from jaxde.problem.problem import Problem, with_objectives
from jaxde.reservoir.case import Case
from jaxde.reservoir.found_front import Front
from jaxde.reservoir.outcome import Simulator
from jaxde.reservoir.rules.applying import policy_of
from jaxde.reservoir.rules.rule import OWN, Rule, as_rule
from jaxde.reservoir.rules.rule_model import Space, pose_rule_problem, space_of
from jaxde.reservoir.schedule import Schedule
from jaxde.reservoir.simulation import CaseLike, as_case, schedule_of, unpack_releases
from jaxde.reservoir.solving.criteria import Criteria, Objectives, check_criteria
from jaxde.reservoir.solving.exact_front import find_exact_front, is_beyond_exact, share_of
from jaxde.reservoir.solving.fitting import cases_across, default_evals, run_fitted, worst_of
from jaxde.reservoir.solving.knots import knots_for
from jaxde.reservoir.solving.problems import pose_problem
from jaxde.reservoir.water.aims import Objective
from jaxde.reservoir.water.objectives import is_maximised, score_by
from jaxde.reservoir.water.passage import Limits
from jaxde.search.result import Result
from jaxde.solver.checks import check_options
from jaxde.solver.driver import Driver
from jaxde.solver.mending import mend, needs_mending
from jaxde.solver.pareto import run_front

DEFAULT_EVALS = 500_000
# Releases and a rule's parameters act together, so most genes of a trial should cross at once.
ALGORITHM = gde3(cr=0.9)
# The basin rule's many parameters gave better fronts when fewer of them cross.
_BASIN_ALGORITHM = gde3(cr=0.3)


class _Question(NamedTuple):
    """What a front is sought of. `space` is that of a rule's parameters, or None for schedules."""

    case: Case
    scenarios: Sequence[Case]
    criteria: Criteria
    space: Space | None
    across: str | None
    constraints: Objective | None
    seed: int

    @property
    def algorithm(self) -> Algorithm:
        return _BASIN_ALGORITHM if self.space and self.space.rule.kind == "basin" else ALGORITHM

    def pose(self) -> Problem:
        aims = self.criteria.each, self.constraints
        if self.space is None:
            return pose_problem(self.case, None, False, knots_for(self.case, "auto"), *aims)
        return pose_rule_problem(self.scenarios, self.space, None, False, self.across, *aims)


def pareto(
    case: CaseLike,
    objectives: Objectives,
    *,
    maximize: str | Collection[str] = (),
    constraints: Objective | None = None,
    scenario: str | None = None,
    rule: str | Rule | None = None,
    across: str | None = None,
    max_evals: int | None = None,
    seed: int = 0,
    dtype: Any = "float64",
    progress: bool = False,
    device: Any = None,
) -> Front:
    """Find the trade-off between two objectives or more, and return it as a `Front`.

    Each of the `objectives` is the name of a measure or of a kind of objective, or "spill" or
    "target", or else a function that takes a `Trajectory` and returns one number. In a list a
    function goes by its own name, and a dict gives each objective the name of its key. A function
    is minimised unless `maximize` lists its name.

    The points are schedules, or with `rule` they are operating rules. `max_evals` is by default
    500,000 for schedules, 200,000 for the basin rule and 50,000 for any other. The other arguments
    are those of `solve`. After Ctrl-C, the `KeyboardInterrupt` has the front so far as its
    `result`.

    >>> front = pareto("indira-sagar", ["spill", "target"], max_evals=2_000)
    >>> list(front.values), front.schedule(0).feasible
    (['spill', 'target'], True)
    """
    case = as_case(case)
    if across is not None and rule is None:
        raise ValueError("across goes with a rule, since a schedule serves only one flood")
    # A penalty belongs to one weighted sum, so a front keeps the limits by repair.
    cases = [score_by(one, one.objective.kind) for one in cases_across(case, scenario, across)]
    criteria = check_criteria(objectives, maximize, cases)
    space = None if rule is None else space_of(cases, as_rule(rule), front=criteria.kinds)
    case = case if across else cases[0]
    question = _Question(case, cases, criteria, space, across, constraints, seed)
    default = DEFAULT_EVALS if space is None else 2 * default_evals(space.rule)
    options = check_options(default if max_evals is None else max_evals, False, dtype)
    problem = with_objectives(question.pose(), len(criteria.names))

    def as_front(found: Result, exact: np.ndarray | None, reason: str) -> Front:
        x = found.x
        if not found.violation and needs_mending(problem, options.dtype):
            x = mend(problem, x).x
        return _report(question, np.asarray(x, float), int(found.nfev), exact, reason)

    stopped = "the search was stopped"
    with Driver(device, progress, lambda best: as_front(best, None, stopped)) as driver:
        found = run_front(problem, question.algorithm, options, seed, driver)
        return as_front(found, *_find_exact(question))


def _report(
    question: _Question, x: np.ndarray, nfev: int, exact: np.ndarray | None, reason: str
) -> Front:
    criteria, (x, losses, figures, feasible) = question.criteria, _simulate_again(question, x)
    if feasible and exact is not None and is_beyond_exact(losses, exact):
        warnings.warn(f"a feasible point beats the exact front. {OWN_FAULT}", stacklevel=4)
        exact, reason = None, WITHDRAWN

    def tabulate(rows: np.ndarray, names: Sequence[str]) -> pd.DataFrame:
        return pd.DataFrame(rows + 0.0, columns=list(names)).rename_axis("point")

    return Front(
        case=question.case,
        values=tabulate(losses * criteria.signs, criteria.names),
        measures=tabulate(figures, [measure.name for measure in question.case.measures]),
        maximize=criteria.maximised,
        feasible=feasible,
        in_sample=question.space is not None,
        nfev=nfev,
        exact=None if exact is None else tabulate(exact * criteria.signs, criteria.names),
        hypervolume_share=share_of(losses, exact) if feasible and exact is not None else None,
        no_exact_because=reason,
        _run_point=partial(_run_point, question, x, nfev),
    )


def _run_point(question: _Question, x: np.ndarray, nfev: int, point: int) -> Schedule:
    case, scenarios, _, space, across, constraints, seed = question
    if space is None:
        return schedule_of(case, x[point], constraints=constraints)
    rule, maximize = space.rule_at(x[point]), is_maximised(case)
    how = {"algorithm": name_of(question.algorithm), "seed": int(seed), "evaluations": nfev}
    runs, _ = run_fitted(case, scenarios, rule, None, across, maximize, constraints, **how)
    return worst_of(runs, maximize)


def _simulate_again(
    question: _Question, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """Keep the points that are a front in float64 too, with their losses, measures and verdict."""
    import moocore

    space, aims = question.space, (question.criteria.each, question.constraints)
    # Measures are made losses too, so that the worst scenario has the greatest of every column.
    signs = np.array([-1 if measure.maximize else 1 for measure in question.case.measures])
    count, excess = len(question.criteria.each), np.zeros(len(x))
    each = np.zeros((len(question.scenarios), len(x), count + len(signs)))
    for case, rows in zip(question.scenarios, each, strict=True):
        simulator = Simulator(case, None, Limits.HELD if space else Limits.REPAIRED, *aims)
        for at, one in enumerate(x):
            wanted = policy_of(case, space.rule_at(one)) if space else unpack_releases(case, one)
            run = simulator.run(wanted)
            rows[at] = *run.value, *signs * list(run.measures.values())
            excess[at] += sum(breach.volume for breach in run.breaches)
    combined = each.max(axis=0) if question.across == "worst" else each.mean(axis=0)
    losses, figures = np.split(combined, [count], axis=1)
    kept = np.flatnonzero(np.isfinite(losses).all(axis=1))
    if not len(kept):
        raise ValueError("no point was found at which every objective is finite. Check each one")
    # A search that is left infeasible reports those with the least violation, which all tie.
    feasible = bool((excess[kept] == 0).any())
    kept = kept[excess[kept] == 0] if feasible else kept
    kept = kept[moocore.is_nondominated(losses[kept])]
    kept = kept[np.lexsort(losses[kept].T[::-1])]
    return x[kept], losses[kept], figures[kept] * signs, feasible


def _find_exact(question: _Question) -> tuple[np.ndarray | None, str]:
    kinds = question.criteria.kinds
    if len(kinds) > 2 or len(question.scenarios) > 1:
        return None, "one is worked out only for two objectives and one scenario"
    if OWN in kinds:
        return None, "an objective is your own"
    if question.constraints is not None:
        return None, "the constraints are your own"
    first, second = (score_by(question.scenarios[0], kind) for kind in kinds)
    return find_exact_front(first, second)
