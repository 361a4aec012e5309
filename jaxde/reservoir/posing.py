"""A case as the problems that the solver is handed."""

import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxde._checks import flag
from jaxde.reservoir.case import Case, CaseError
from jaxde.reservoir.model import Knots, Objective, model_for
from jaxde.reservoir.programme import optimum_of
from jaxde.reservoir.reading import as_mapping, load_case
from jaxde.reservoir.schedule import Schedule
from jaxde.reservoir.simulation import CaseLike, as_case, schedule_of
from jaxde.solver.problem import Origin, Problem
from jaxde.study.identity import plain

if TYPE_CHECKING:
    import xarray as xr


def problems(
    case: CaseLike, *, objective: Objective | None = None, maximize: bool = False
) -> dict[str, Problem]:
    """A problem for each scenario, or one for a case without any, to give to `run_study`.

    x is each reservoir's releases in turn. `objective` takes a `Trajectory` and returns one
    number, in place of the case's own. Each problem carries its exact optimum, if it has one.

    >>> list(problems("indira-sagar"))
    ['TS-1', 'TS-2', 'TS-3', 'TS-4', 'TS-5']
    """
    case = as_case(case)
    attrs = {"title": case.name, "note": case.note, "case": json.dumps(as_mapping(case))}
    attrs |= {"objective": plain(objective)} if objective else {}
    posed = {}
    for name, scenario in (case.scenarios or {case.name: case}).items():
        problem = posed[name] = posed_as(scenario, objective, maximize)
        problem.optimum = None if objective else optimum_of(scenario).value
        facts = _facts(scenario) | ({"objective": objective} if objective else {})
        problem._origin = Origin(facts, attrs, custom=objective is not None)
    return posed


def best_schedules(runs: "xr.Dataset") -> dict[str, Schedule]:
    """Each scenario's best run, if `runs` is a study of one case under its own objective."""
    if "case" not in runs.attrs or "objective" in runs.attrs or "x" not in runs:
        return {}
    case, found = load_case(json.loads(runs.attrs["case"])), {}
    for name in np.atleast_1d(runs.problem.values):
        own = runs.sel(problem=name) if "problem" in runs.dims else runs
        loss = own.fun.values.ravel() * (-1 if own.maximize else 1)
        best = np.lexsort((loss, own.violation.values.ravel()))[0]
        x = own.x.transpose(..., "variable").values.reshape(len(loss), -1)[best]
        found[name] = schedule_of(case.scenarios.get(name, case), x)
    return found


def posed_as(
    case: Case, objective: Objective | None, maximize: bool, knots: int | None = None
) -> Problem:
    """The problem over every step, or over so many `knots` for each reservoir."""
    if not case.reservoirs:
        raise CaseError(f"case {case.name!r} has no reservoir, so there is nothing to decide")
    operation, numbers = model_for(case, objective, flag("maximize", maximize))
    lower, upper = (
        limit[numbers.node_of_row]
        for limit in (numbers.system.min_release, numbers.system.max_release)
    )
    if knots is not None:
        position = np.linspace(0, knots - 1, len(case.times))
        before = np.minimum(position.astype(np.int32), knots - 2)
        numbers = numbers._replace(knots=Knots(before, position - before))
        lower = np.repeat(lower.min(axis=1), knots)
        upper = np.repeat(upper.max(axis=1), knots)
    bounds = np.column_stack([lower.ravel(), upper.ravel()])
    return Problem(operation, bounds, (numbers,), maximize=operation.maximize)


def _facts(case: Case) -> dict[str, Any]:
    """Every number of the case under the name that a user would look for."""
    mapping = as_mapping(replace(case, scenarios={}))
    facts = {
        f"{section}.{key}": value
        for section in ("units", "period", "objective")
        for key, value in mapping[section].items()
    }
    for node in (*mapping.get("reservoir", ()), *mapping.get("control_point", ())):
        facts |= {f"{node['name']}.{key}": value for key, value in node.items() if key != "name"}
    return facts | {"nodes": [node.name for node in case.nodes]}
