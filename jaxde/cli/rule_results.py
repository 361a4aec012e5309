"""What the commands say of a rule's result."""

from collections.abc import Mapping
from typing import Any

from jaxde.reservoir.case import Units
from jaxde.reservoir.case.schema import KINDS
from jaxde.reservoir.rules.fit import Fit
from jaxde.reservoir.rules.rule import OWN
from jaxde.reservoir.schedule import Schedule, Solution

# The other kinds of objective are the same in any units.
_POWERS_OF_FLOW = {"peak": (1, "{}"), "shortage": (2, "({})²")}


def title(solution: Solution) -> str:
    assert solution.rule is not None and solution.rule.fit is not None
    return solution.rule.fit.case


def json_fields(
    schedule: Schedule, foresight: float | None, schedules: Mapping[str, Schedule]
) -> dict[str, Any]:
    assert schedule.rule is not None
    each = [
        {"scenario": name, "objective": one.objective, "feasible": one.feasible}
        for name, one in schedules.items()
    ]
    found = {"rule": schedule.rule.kind, "in_sample": schedule.in_sample}
    return found | {"perfect_foresight": foresight} | ({"scenarios": each} if each else {})


def describe_fit(solution: Solution) -> list[str]:
    assert solution.rule is not None and solution.rule.fit is not None
    lines = [
        f"  scenario {name}: {one.objective:.10g}" + ", breaks limits" * (not one.feasible)
        for name, one in solution.schedules.items()
    ]
    if lines:
        lines.append(
            f"The objective is the {solution.rule.fit.across} of these. The peaks and the schedule "
            f"are those of the worst, {solution.case.name}."
        )
    lines += [
        f"This value is in-sample: the {solution.rule.name} rule was fitted to these inflows. Try "
        "it on others with jaxde simulate OTHER --rule rule.json.",
        _describe_foresight(solution.perfect_foresight, solution.no_exact_because),
    ]
    if solution.feasible:
        return [*lines, f"Every limit holds. Evaluations: {solution.nfev:,}"]
    return [*lines, "No rule was found that keeps every limit. Under the least bad one:"]


def describe_trial(schedule: Schedule, foresight: float | None, reason: str) -> list[str]:
    assert schedule.rule is not None
    lines, fit, units = [], schedule.rule.fit, schedule.case.units
    if schedule.in_sample:
        lines.append("This value is in-sample: the rule was fitted to these inflows.")
    elif fit:
        dates = f", {fit.start[:10]} to {fit.end[:10]}" if fit.start and fit.end else ""
        value = _describe_value(fit, schedule.rule.units or units, units)
        lines.append(f"The rule was fitted to other inflows ({fit.case}{dates}){value}.")
    ending = "Every limit holds." if schedule.feasible else "Limits are broken:"
    return [*lines, _describe_foresight(foresight, reason), ending]


def _describe_value(fit: Fit, then: Units, now: Units) -> str:
    if fit.value is None:
        return ""
    said, ratio = f", where its {fit.objective} was ", then.flow_si / now.flow_si
    if fit.objective not in (*KINDS, OWN) and then != now:
        return f"{said}{fit.value:.6g} in that case's units"
    if fit.objective not in _POWERS_OF_FLOW or ratio == 1:
        return f"{said}{fit.value:.6g}"
    power, unit = _POWERS_OF_FLOW[fit.objective]
    converted = f"{fit.value * ratio**power:.6g} {unit.format(now.flow)}"
    return f"{said}{converted}, converted from {fit.value:.6g} {unit.format(then.flow)}"


def _describe_foresight(value: float | None, reason: str) -> str:
    if value is None:
        return f"There is no figure for perfect foresight: {reason}."
    return f"With perfect foresight, which no rule has, the best is {value:.10g}."
