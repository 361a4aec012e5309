"""From releases to the schedule that is reported."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxde._checks import suggestion
from jaxde.datafiles.errors import within
from jaxde.reservoir.case import Case, CaseError, Reservoir, Withdrawal
from jaxde.reservoir.case.loading import load_case
from jaxde.reservoir.case.releases import read_releases, resample_releases
from jaxde.reservoir.outcome import Simulator
from jaxde.reservoir.rules.applying import policy_of
from jaxde.reservoir.rules.rule import OWN, Rule, as_rule, fit_of
from jaxde.reservoir.rules.rule_file import load_rule
from jaxde.reservoir.rules.rule_model import space_of
from jaxde.reservoir.schedule import Schedule
from jaxde.reservoir.warnings import warn_of_crests
from jaxde.reservoir.water.aims import Objective
from jaxde.reservoir.water.passage import Limits
from jaxde.reservoir.water.system import flows_by_node, wanted_by_node, watched_steps
from jaxde.reservoir.water.trajectory import has_series

CaseLike = Case | str | os.PathLike[str] | Mapping[str, Any]

RUN_OUT = "period.run_out"


def as_case(case: CaseLike) -> Case:
    return case if isinstance(case, Case) else load_case(case)


def is_before_run_outs(definition: Mapping[str, Any]) -> bool:
    """Whether a study's definition of a flood has a travel time and yet names no run-out."""
    travels = (
        definition.get(f"{node}.lag", "0s") != "0s" or f"{node}.muskingum" in definition
        for node in definition.get("nodes", ())
    )
    return RUN_OUT not in definition and any(travels)


def simulate(
    case: CaseLike,
    releases: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    *,
    columns: Mapping[str, str | int] | None = None,
    unit: str | None = None,
    scenario: str | None = None,
    objective: Objective | None = None,
    rule: Rule | str | os.PathLike[str] | None = None,
    constraints: Objective | None = None,
) -> Schedule:
    """Score releases as they are, without repair, or run a rule, and return the `Schedule`.

    `releases` is a file, or maps the name of each reservoir and decided withdrawal to its total
    release at each step, in the case's flow unit. A reservoir without gates may be left out: its
    spillway is then routed. `columns` says which column of the file holds a reservoir's releases,
    and `unit` their unit. `rule`, in place of all three, is a fitted `Rule` or the path of a
    rule.json. `scenario`, `objective` and `constraints` are as for `solve`.

    >>> simulate("indira-sagar", {"indira-sagar": 60.0}).feasible
    True
    """
    case = as_case(case).scenario(scenario)
    if rule is not None:
        if not (releases is None and columns is None and unit is None):
            raise ValueError("a rule decides the releases. Give either the rule or the releases")
        rule = rule if isinstance(rule, Rule) else load_rule(rule)
        return run_rule(case, rule, objective, constraints)
    if isinstance(releases, str | os.PathLike):
        releases, _ = read_releases(releases, case, columns=columns, unit=unit)
    elif columns is not None or unit is not None:
        raise ValueError(f"{'unit' if columns is None else 'columns'} goes with a file of releases")
    if releases is not None and not isinstance(releases, Mapping | pd.DataFrame):
        raise TypeError(f"releases must be a file or map names to series, not {releases!r}")
    given = {} if releases is None else dict(releases)
    names = [node.name for node in case.decided]
    for name in given:
        if any(name == one.name and not one.decided for one in case.withdrawals):
            raise CaseError(
                f"releases: {name!r} takes its demand, or all that it may. To say what it takes, "
                "give it decided = true"
            )
        if name not in names:
            raise CaseError(f"releases: no reservoir is named {name!r}. {suggestion(name, names)}")
    wanted = wanted_by_node(case, lambda one: _check_releases(case, one, given.get(one.name)))
    total = np.array([node.name in given for node in case.nodes])
    return run_schedules([case], wanted, Limits.IGNORED, objective, constraints, total)[0]


def run_rule(
    case: Case, rule: Rule, objective: Objective | None, constraints: Objective | None = None
) -> Schedule:
    (schedule,) = run_schedules([case], policy_of(case, rule), Limits.HELD, objective, constraints)
    return replace(schedule, rule=rule)


def _check_releases(case: Case, node: Reservoir | Withdrawal, values: Any) -> np.ndarray | None:
    if values is None:
        if isinstance(node, Withdrawal):
            raise CaseError(
                f"{node.name} is decided, so what it takes must be given as its releases"
            )
        if node.max_release.any():
            raise CaseError(f"{node.name} has gates, so its releases must be given")
        return None
    steps, place = len(case.times), f"releases of {node.name}"
    with within(place):
        values = resample_releases(values, case)
    try:
        series = np.asarray(values, float)
    except (TypeError, ValueError):
        raise CaseError(f"{place} must be numbers") from None
    if series.shape not in ((), (steps,)):
        raise CaseError(f"{place} have shape {series.shape}, not {steps} steps")
    for step in np.flatnonzero(~np.isfinite(series))[:1]:
        raise CaseError(f"{place} have no value at step {step}")
    return series


def schedule_of(
    case: CaseLike,
    x: Any,
    *,
    scenario: str | None = None,
    objective: Objective | None = None,
    rule: str | Rule | None = None,
    constraints: Objective | None = None,
) -> Schedule:
    """Return the `Schedule` that a run's `x` stands for, on one of the case's `problems`.

    `scenario` names that problem, and the other arguments are those that `problems` was given.
    An `x` selected from a study knows its scenario and any built-in rule, which are then the
    defaults, and whether the study had a run-out. For a rule, the schedule has it as its `rule`.
    """
    case, labels = as_case(case), getattr(x, "coords", {})
    if scenario is None and "problem" in labels:
        own = str(labels["problem"].values)
        scenario = own if own in case.scenarios else None
    case = case.scenario(scenario)
    definition = json.loads(labels["definition"].item()) if "definition" in labels else {}
    if case.run_out is None and is_before_run_outs(definition):
        case = replace(case, run_out=0)
    if rule is None and definition.get("rule") == OWN:
        raise ValueError("x holds the parameters of a rule of your own. Give that as rule")
    if (rule := rule or definition.get("rule")) is not None:
        point = np.asarray(x, float)
        # A study pads the parameters of its scenarios to one length.
        point = point[~np.isnan(point)] if labels else point
        # A rule may have been fitted for another objective, which leaves other parameters free.
        is_own = objective is not None
        spaces = [space_of([case], as_rule(rule), own) for own in (is_own, not is_own)]
        space = next((one for one in spaces if one.free.sum() == point.size), spaces[0])
        point = _check_point(point, space.free.sum())
        run = run_rule(case, fitted := space.rule_at(point), objective, constraints)
        fit = fit_of(case, [case], objective, run.objective, run.feasible)
        return replace(run, rule=replace(fitted, fit=fit))
    size = len(case.decided) * len(case.times)
    limits = Limits.IGNORED if case.objective.limits == "penalty" else Limits.REPAIRED
    wanted = unpack_releases(case, _check_point(np.asarray(x, float), size))
    return run_schedules([case], wanted, limits, objective, constraints)[0]


def unpack_releases(case: Case, x: np.ndarray) -> np.ndarray:
    """Give `x` a row for each node. A release past a limit by float32's rounding is put on it."""
    rows = iter(x.reshape(len(case.decided), len(case.times)))

    def of_node(node: Reservoir | Withdrawal) -> np.ndarray:
        ends = (
            (0, node.most) if isinstance(node, Withdrawal) else (node.min_release, node.max_release)
        )
        inside = np.clip(row := next(rows), *ends)
        return np.where(np.isclose(row, inside, np.finfo(np.float32).eps, 0), inside, row)

    return wanted_by_node(case, of_node)


def _check_point(point: np.ndarray, size: int) -> np.ndarray:
    if point.shape != (size,) or not np.isfinite(point).all():
        raise ValueError(f"x must be {size} finite numbers, but has shape {point.shape}")
    return point


def run_schedules(
    cases: Sequence[Case],
    wanted: Any,
    limits: Limits,
    objective: Objective | None = None,
    constraints: Objective | None = None,
    total: Any = None,
) -> list[Schedule]:
    """Run what is `wanted` of each node on some cases that differ only in their numbers."""
    schedules, simulator = [], None
    for case in cases:
        simulator = Simulator(case, objective, limits, (), constraints, like=simulator)
        schedules.append(_report_run(case, simulator, wanted, total, objective is not None))
    return schedules


def _report_run(case: Case, simulator: Simulator, wanted: Any, total: Any, own: bool) -> Schedule:
    steps = len(case.times)
    value, columns, breaches, measures = simulator.run(wanted, total)
    period = {name: rows[:, :steps] for name, rows in columns.items()}
    late = {name: rows[:, steps:] for name, rows in columns.items()}
    hidden = tuple(warn_of_crests(case, period, late, simulator.score)) if own else ()
    if np.isfinite(demand := flows_by_node(case, "demand", -np.inf)).any():
        period["shortage"] = np.maximum(demand - period["release"], 0)
        late["shortage"] = np.nan * late["release"]
    run_out = _build_table(case, case.times_with_run_out[steps:], late)
    run_out = run_out[watched_steps(case)[:, steps:].T.ravel()].reset_index(drop=True)
    table = _build_table(case, case.times, period)
    return Schedule(
        case, table, float(value), breaches, run_out=run_out, measures=measures, _crests=hidden
    )


def _build_table(case: Case, times: pd.Index, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    names = [node.name for node in case.nodes]
    table = {"time": times.repeat(len(names)), "node": pd.Index(names * len(times), dtype=str)}
    for field, values in columns.items():
        known = np.array([has_series(node, field) for node in case.nodes])
        if known.any() or field not in ("level", "energy"):
            table[field] = np.where(known[:, None], values, np.nan).T.ravel()
    return pd.DataFrame(table)
