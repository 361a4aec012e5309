"""The figures that are shown of a case's results: units, supplies and a front's compromise."""

from typing import NamedTuple

import numpy as np

from jaxde.reservoir.case import Case, Measure
from jaxde.reservoir.found_front import Front
from jaxde.reservoir.schedule import Schedule


def unit_of(case: Case, name: str) -> str:
    """The unit of a measure or a kind of objective, or "" if it has none that is known."""
    if (measure := next((one for one in case.measures if one.name == name), None)) is None:
        flow = case.units.flow
        return {"peak": flow, "energy": "MWh", "shortage": _power_of(flow, 2)}.get(name, "")
    is_share = measure.relative or measure.statistic in ("reliability", "resilience")
    # A scale or a price makes it a unit that only the user knows.
    if is_share or measure.scale != 1 or measure.price is not None:
        return ""
    return _power_of(_unit_of_series(case, measure), measure.exponent)


def _unit_of_series(case: Case, measure: Measure) -> str:
    units = case.units
    if measure.is_of_flow:
        return units.volume if measure.is_volume else units.flow
    energy = "MWh" if measure.statistic == "sum" else "MWh a step"
    own = {"storage": units.volume, "level": units.level, "energy": energy, "power": "MW"}
    return own[measure.of]


def _power_of(unit: str, exponent: float) -> str:
    if exponent == 1:
        return unit
    return (unit if unit.isalpha() else f"({unit})") + ("²" if exponent == 2 else f"^{exponent:g}")


def value_text(case: Case, name: str, value: float) -> str:
    return f"{value:,.6g} {unit_of(case, name)}".rstrip()


def describe_measures(schedule: Schedule) -> dict[str, str]:
    """Each measure's value, with its unit and any bounds."""
    case, found = schedule.case, {}
    for measure in case.measures:
        ends = {"at least": measure.at_least, "at most": measure.at_most}
        bounds = ", ".join(f"{side} {end:,.10g}" for side, end in ends.items() if end is not None)
        value = value_text(case, measure.name, schedule.measures[measure.name])
        found[measure.name] = value + f" (must be {bounds})" * bool(bounds)
    return found


class Supply(NamedTuple):
    """The volumes that a withdrawal took and wanted over the period, and its steps that fell short.

    The last two are None if it has no demand.
    """

    node: str
    taken: float
    demand: float | None
    short_steps: int | None


def list_supplies(schedule: Schedule) -> list[Supply]:
    case, supplies = schedule.case, []
    volumes = case.step_volume * case.lengths[: len(case.times)]
    releases = schedule.table["release"].to_numpy().reshape(len(case.times), -1)
    for node in case.withdrawals:
        taken, wanted, short = releases[:, case.rows[node.name]], None, None
        if node.demand is not None:
            wanted = float(node.demand @ volumes)
            short = int(np.sum(taken < node.demand - 1e-6 * node.demand.max()))
        supplies.append(Supply(node.name, float(taken @ volumes), wanted, short))
    return supplies


def most_even_point(front: Front) -> int:
    """The point whose worst objective is nearest its best value, as a share of its range."""
    losses = front.values.to_numpy() * np.where(front.values.columns.isin(front.maximize), -1, 1)
    spans = np.ptp(losses, axis=0)
    return int(((losses - losses.min(axis=0)) / np.where(spans > 0, spans, 1)).max(axis=1).argmin())
