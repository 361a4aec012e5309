"""A case as the problems that the solver is handed."""

import json
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxde._checks import flag
from jaxde.problem.problem import Origin, Problem, with_origin
from jaxde.reservoir.case import Case, CaseError
from jaxde.reservoir.case.loading import load_case
from jaxde.reservoir.case.mapping import as_mapping
from jaxde.reservoir.rules.rule import OWN, Rule, as_rule
from jaxde.reservoir.rules.rule_model import pose_rule_problem, space_of
from jaxde.reservoir.schedule import Schedule
from jaxde.reservoir.simulation import RUN_OUT, CaseLike, as_case, is_before_run_outs, schedule_of
from jaxde.reservoir.solving.exact import optimum_of
from jaxde.reservoir.solving.knots import encode, encoding_name, knots_for
from jaxde.reservoir.water.aims import Objective
from jaxde.reservoir.water.model import build_model
from jaxde.solver.keeping.definition import to_json_data

if TYPE_CHECKING:
    import xarray as xr


def problems(
    case: CaseLike,
    *,
    objective: Objective | None = None,
    maximize: bool = False,
    knots: int | str | None = None,
    rule: str | Rule | None = None,
    constraints: Objective | None = None,
) -> dict[str, Problem]:
    """Pose a `Problem` for each scenario, or one for a case without any, to give to `run_study`.

    A run's x is each reservoir's releases in turn. DE searches every one of them, or with `knots`,
    a count or "auto", only so many for each reservoir. `objective` takes a `Trajectory` and returns
    one number, in place of the case's own, which is minimised unless `maximize` is true.
    `constraints` takes one too, and returns values that must be at most 0. Each problem carries its
    exact optimum, if it has one.

    With `rule`, which is "zones", "rbf", "basin" or a `Rule`, x is the parameters of an operating
    rule. No optimum is then known, and the study's note says what perfect foresight would achieve.

    >>> list(problems("indira-sagar"))
    ['TS-1', 'TS-2', 'TS-3', 'TS-4', 'TS-5']
    """
    case, own = as_case(case), _Own(objective, constraints)
    if rule is not None:
        if knots not in (None, "auto"):
            raise ValueError("knots are for schedules, and a rule has its own parameters")
        return _pose_rule_problems(case, as_rule(rule), own, flag("maximize", maximize))
    pose = _Poser(case, own, maximize, knots)
    return {name: pose(name) for name in case.scenarios or [case.name]}


class _Own(NamedTuple):
    """The user's functions. With either, a study can be scored only by whoever has the code."""

    objective: Objective | None
    constraints: Objective | None

    @property
    def given(self) -> dict[str, Objective]:
        return {name: one for name, one in self._asdict().items() if one is not None}


def _attrs(case: Case, own: _Own) -> dict[str, str | int]:
    names = {name: to_json_data(function) for name, function in own.given.items()}
    return {"title": case.name, "note": case.note, "case": json.dumps(as_mapping(case)), **names}


def _pose_rule_problems(case: Case, rule: Rule, own: _Own, maximize: bool) -> dict[str, Problem]:
    scenarios = dict(case.scenarios) or {case.name: case}
    objective, constraints = own
    optima = {} if own.given else {name: optimum_of(one).value for name, one in scenarios.items()}
    known = {name: value for name, value in optima.items() if value is not None}
    values = ", ".join(f"{v:.6g}" + f" on {name}" * (len(optima) > 1) for name, v in known.items())
    notes = [case.note, "Each value is in-sample: the rule is scored on what it was fitted to."]
    notes += [f"With perfect foresight, which no rule has, the best is {values}."] * bool(known)
    attrs = _attrs(case, own) | {
        "note": " ".join(notes).strip(),
        "rule": rule.kind,
        "encoding": f"the parameters of the {rule.name} rule",
        "perfect_foresight": json.dumps(known),
    }
    posed = {}
    for name, scenario in scenarios.items():
        facts = {"rule": rule.kind} | _list_facts(scenario, own, True)
        space = space_of([scenario], rule, objective is not None)
        problem = pose_rule_problem([scenario], space, objective, maximize, None, (), constraints)
        facts["rule.bounds"] = problem.bounds
        custom = bool(own.given) or rule.kind == OWN
        posed[name] = with_origin(problem, Origin(facts, attrs, custom))
    return posed


class _Poser:
    """Poses a case's scenarios for a study, and again under the rules of an existing store."""

    def __init__(self, case: Case, own: _Own, maximize: bool, knots: int | str | None) -> None:
        self._case, self._own, self._maximize = case, own, maximize
        self._knots, self._chosen = knots_for(case, knots), knots not in (None, "auto")
        self._attrs = _attrs(case, own)
        self._attrs.update(knots=self._knots, encoding=encoding_name(self._knots))

    def __call__(self, name: str, states_run_out: bool = True) -> Problem:
        scenario, own = self._case.scenario(name), self._own
        problem = pose_problem(
            scenario, own.objective, self._maximize, self._knots, constraints=own.constraints
        )
        problem.optimum = None if own.given else optimum_of(scenario).value
        facts = _list_facts(scenario, own, states_run_out)
        facts |= {"knots": self._knots} if self._knots else {}
        again = partial(self._as_stored, name, problem.optimum)
        return with_origin(problem, Origin(facts, self._attrs, bool(own.given), again))

    def _as_stored(
        self, name: str, exact: float | None, problem: Problem, stored: Mapping[str, Any]
    ) -> Problem:
        case, knots = self._case, stored.get("knots", 0)
        if stored.get("nodes") != [node.name for node in case.nodes] or "rule" in stored:
            return problem
        if self._chosen and knots != self._knots:
            raise ValueError(
                f"the store began with {encoding_name(knots)}, and keeps to that. Nothing was "
                f"changed. Leave out knots, or choose another folder for {self._attrs['encoding']}"
            )
        older = is_before_run_outs(stored) and not case.run_out
        if older:
            scenarios = {key: replace(one, run_out=0) for key, one in case.scenarios.items()}
            case = replace(case, run_out=0, scenarios=scenarios)
        posed = copy(problem)
        if older or knots != self._knots:
            posed = _Poser(case, self._own, self._maximize, knots)(name, not older)
            posed.target, posed.x0 = problem.target, problem.x0 if knots == self._knots else None
        # The stored runs were timed against the stored optimum, even if the solver then had none.
        is_users = problem.optimum != exact
        posed.optimum = problem.optimum if is_users else stored.get("optimum", posed.optimum)
        return posed


def case_of(runs: "xr.Dataset") -> Case:
    return load_case(json.loads(runs.attrs["case"]))


def best_schedules(runs: "xr.Dataset") -> dict[str, Schedule]:
    """Each scenario's best run, if `runs` is a study of one case with no function of the user's."""
    if "case" not in runs.attrs or runs.attrs.keys() & _Own._fields or "x" not in runs:
        return {}
    if (rule := runs.attrs.get("rule")) == OWN:
        return {}
    case, found = case_of(runs), {}
    for name in np.atleast_1d(runs.problem.values):
        own = runs.sel(problem=name) if "problem" in runs.dims else runs
        loss = own.fun.values.ravel() * (-1 if own.maximize else 1)
        best = np.lexsort((loss, own.violation.values.ravel()))[0]
        x = own.x.transpose(..., "variable").values.reshape(len(loss), -1)[best]
        found[name] = schedule_of(case.scenarios.get(name, case), x[~np.isnan(x)], rule=rule)
    return found


def pose_problem(
    case: Case,
    objective: Objective | None,
    maximize: bool,
    knots: int = 0,
    front: Sequence[str | Objective] = (),
    constraints: Objective | None = None,
) -> Problem:
    """Pose the problem over so many `knots` for each reservoir, or over every release."""
    if not case.decided:
        raise CaseError(f"case {case.name!r} has no reservoir, so there is nothing to decide")
    operation, numbers = build_model(
        case, objective, flag("maximize", maximize), front, constraints
    )
    numbers, bounds = encode(numbers, knots)
    return Problem(operation, bounds, (numbers,), maximize=operation.maximize)


def _list_facts(case: Case, own: _Own, states_run_out: bool) -> dict[str, Any]:
    """List every number of the case, defaults too, by the name that a user would look for."""
    nodes = tuple(replace(node, unset=frozenset()) for node in case.nodes)
    mapping = as_mapping(replace(case, nodes=nodes, scenarios={}))
    facts = {
        f"{section}.{key}": value
        for section in ("units", "period", "objective")
        for key, value in mapping[section].items()
    }
    for section in ("reservoir", "control_point", "withdrawal", "measure"):
        for part in mapping.get(section, ()):
            facts |= {f"{part['name']}.{key}": one for key, one in part.items() if key != "name"}
    facts["nodes"] = [node.name for node in case.nodes]
    facts |= own.given
    run_out = facts.pop(RUN_OUT, "the travel times")
    # Only where it matters, so that a store which does not know of it still fits.
    return facts | ({RUN_OUT: run_out} if states_run_out and case.has_travel_time else {})
