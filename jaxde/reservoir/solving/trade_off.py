"""The trade-off between several of a case's objectives, over schedules or over a rule's values."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxde._checks import one_of
from jaxde._faults import OWN_FAULT, WITHDRAWN
from jaxde.algorithms.gde3 import gde3
from jaxde.algorithms.names import name_of
from jaxde.datafiles.errors import within
from jaxde.problem.problem import with_objectives
from jaxde.reservoir.case import Case, CaseError
from jaxde.reservoir.case.loading import check_kind
from jaxde.reservoir.case.schema import KINDS
from jaxde.reservoir.outcome import Simulator
from jaxde.reservoir.rules.applying import policy_of
from jaxde.reservoir.rules.rule import as_rule
from jaxde.reservoir.rules.rule_model import Space, pose_rule_problem, space_of
from jaxde.reservoir.schedule import Schedule
from jaxde.reservoir.simulation import schedule_of, unpack_releases
from jaxde.reservoir.solving.encoding import knots_for
from jaxde.reservoir.solving.exact import optimum_of, why_not_exact
from jaxde.reservoir.solving.exact_front import exact_front, is_beyond_exact, share_of
from jaxde.reservoir.solving.fitting import cases_across, run_fitted, worst_of
from jaxde.reservoir.solving.problems import pose_problem
from jaxde.reservoir.water.objectives import TERMS, is_maximised, score_by
from jaxde.reservoir.water.passage import Limits
from jaxde.search.result import Result
from jaxde.solver.checks import check_options
from jaxde.solver.driver import Driver
from jaxde.solver.mending import mend, needs_mending
from jaxde.solver.pareto import run_front

DEFAULT_EVALS, RULE_EVALS = 500_000, 50_000
# Releases and a rule's parameters act together, so most genes of a trial should cross at once.
ALGORITHM = gde3(cr=0.9)


class Front(NamedTuple):
    """A trade-off. `values` has a row for each point, and each objective in its own sense."""

    case: Case
    scenarios: list[Case]
    space: Space | None
    across: str | None
    seed: int
    x: np.ndarray
    values: pd.DataFrame
    feasible: bool
    nfev: int
    # The exact front and the share of its hypervolume reached, or why there is none.
    exact: np.ndarray | None
    share: float | None
    no_exact_because: str

    def schedule(self, point: int) -> Schedule:
        """A point's schedule under the case's own objective. Across scenarios, the worst one's."""
        if self.space is None:
            return schedule_of(self.case, self.x[point])
        rule, maximize = self.space.rule_at(self.x[point]), is_maximised(self.case)
        how = {"algorithm": name_of(ALGORITHM), "seed": self.seed, "evaluations": self.nfev}
        runs, _ = run_fitted(self.case, self.scenarios, rule, None, self.across, maximize, **how)
        return worst_of(runs, maximize)

    def weighted_optimum(self) -> np.ndarray | None:
        """The optimum under the case's own weights, on a front of the paper's two terms."""
        if self.exact is None or set(self.values) != set(TERMS):
            return None
        releases = optimum_of(score_by(self.case, "weighted")).releases
        cases = [score_by(self.case, name) for name in self.values]
        return np.array([schedule_of(case, releases).objective for case in cases])


def _check_names(names: Sequence[str], cases: Sequence[Case]) -> tuple[str, ...]:
    for name in names:
        one_of("objective", name, (*KINDS, *TERMS))
        for case in cases:
            with within("objectives", CaseError):
                check_kind(name, case.nodes)
    if len(set(names)) != len(names) or len(names) < 2:
        raise ValueError("a front needs two objectives or more, each once, such as spill,target")
    return tuple(names)


def find_trade_off(
    case: Case,
    objectives: Sequence[str],
    *,
    scenario: str | None = None,
    rule: str | None = None,
    across: str | None = None,
    max_evals: int | None = None,
    seed: int = 0,
    dtype: Any = "float64",
    device: Any = None,
    progress: bool = False,
) -> Front:
    if across and not rule:
        raise ValueError("across goes with a rule, since a schedule serves only one flood")
    # A penalty belongs to one weighted sum, so a front keeps the limits by repair.
    cases = [score_by(one, one.objective.kind) for one in cases_across(case, scenario, across)]
    case, names = case if across else cases[0], _check_names(objectives, cases)
    if space := space_of(cases, as_rule(rule), front=names) if rule else None:
        problem = pose_rule_problem(cases, space, None, False, across, names)
    else:
        problem = pose_problem(case, None, False, knots_for(case, "auto"), names)
    options = check_options(max_evals or (RULE_EVALS if rule else DEFAULT_EVALS), False, dtype)
    signs = np.array([-1 if is_maximised(case, name) else 1 for name in names])

    def as_front(found: Result, exact: np.ndarray | None, reason: str) -> Front:
        x = found.x
        if not found.violation and needs_mending(problem, options.dtype):
            x = mend(with_objectives(problem, len(names)), x).x
        x, losses, feasible = _simulate_again(np.asarray(x, float), cases, space, across, names)
        if feasible and exact is not None and is_beyond_exact(losses, exact):
            warnings.warn(f"a feasible point beats the exact front. {OWN_FAULT}", stacklevel=3)
            exact, reason = None, WITHDRAWN
        values = pd.DataFrame(losses * signs + 0.0, columns=list(names)).rename_axis("point")
        share = share_of(losses, exact) if feasible and exact is not None else None
        exact, nfev = None if exact is None else exact * signs, int(found.nfev)
        return Front(
            case, cases, space, across, seed, x, values, feasible, nfev, exact, share, reason
        )

    stopped = "the search was stopped"
    with Driver(device, progress, lambda best: as_front(best, None, stopped)) as driver:
        found = run_front(problem, ALGORITHM, options, seed, driver)
        return as_front(found, *_find_exact(cases, names))


def _simulate_again(
    x: np.ndarray,
    cases: Sequence[Case],
    space: Space | None,
    across: str | None,
    names: Sequence[str],
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Keep the points that are a front in float64 too, with their losses and feasibility."""
    import moocore

    each, excess = np.zeros((len(cases), len(x), len(names))), np.zeros(len(x))
    for case, losses in zip(cases, each, strict=True):
        simulator = Simulator(case, None, Limits.HELD if space else Limits.REPAIRED, names)
        for at, one in enumerate(x):
            wanted = policy_of(case, space.rule_at(one)) if space else unpack_releases(case, one)
            losses[at], _, breaches, _ = simulator.run(wanted)
            excess[at] += sum(breach.volume for breach in breaches)
    losses = each.max(axis=0) if across == "worst" else each.mean(axis=0)
    # A search that is left infeasible reports those with the least violation, which all tie.
    kept = np.flatnonzero(excess == 0 if excess.min() == 0 else excess)
    kept = kept[moocore.is_nondominated(losses[kept])]
    kept = kept[np.lexsort(losses[kept].T[::-1])]
    return x[kept], losses[kept], bool(excess.min() == 0)


def _find_exact(cases: Sequence[Case], names: Sequence[str]) -> tuple[np.ndarray | None, str]:
    if len(names) > 2 or len(cases) > 1:
        return None, "one is worked out only for two objectives and one scenario"
    first, second = (score_by(cases[0], name) for name in names)
    if reason := why_not_exact(first) or why_not_exact(second):
        return None, reason
    points = exact_front(first, second)
    return points, "the exact solver found no schedule that meets every limit" * (points is None)
