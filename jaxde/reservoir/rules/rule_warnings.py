"""Warnings on a rule: that the case does not suit it, or that no operator would follow it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxde._text import counted
from jaxde.datafiles.cells.unit_names import duration_text
from jaxde.reservoir.case import Case, Reservoir
from jaxde.reservoir.case.yearly import YEAR_DAYS
from jaxde.reservoir.rules.dead_storage import dead_storage

if TYPE_CHECKING:
    from jaxde.reservoir.rules.rule import Rule

# A lake is at a limit within this share of its usable volume.
_NEAR = 0.1
# Seasons and storms take a lake between its limits too, but seldom more often than this.
_SWINGS, _SWINGS_A_YEAR, _SWINGS_A_STEP = 5, 3, 0.1
# A pond that holds less than this share of a step's release has no level to speak of.
_SMALLEST_POND = 0.02
# What is drawn from store is worth a word above these shares of the lake, and of its release.
_DRAWN_OF_LAKE, _DRAWN_OF_RELEASE = 0.25, 0.03
_ROUNDING = 1e-9
# Water in store adds nothing to these objectives.
_FLOOD_KINDS = ("peak", "weighted")


def list_rule_warnings(
    case: Case, table: pd.DataFrame, rule: "Rule", in_sample: bool
) -> Iterator[str]:
    yield from _warn_of_other_case(case, rule, in_sample)
    yield from warn_of_swings(case, table)
    if (rule.fit.objective if rule.fit else case.objective.kind) not in _FLOOD_KINDS:
        yield from _warn_of_draining(case, table)
    yield from _warn_of_holding_back(case, table)
    if not rule.joint and (names := [one.name for one in case.withdrawals if one.decided]):
        yield (
            f"a rule for single lakes does not decide withdrawals, so {_some(names)} took all "
            "that was wanted, or all that there was. To ration the water, fit the basin rule"
        )


def _warn_of_other_case(case: Case, rule: "Rule", in_sample: bool) -> Iterator[str]:
    fit = rule.fit
    if rule.step and (rule.step, rule.calendar) != (case.step, case.calendar):
        its = duration_text(rule.step.total_seconds(), rule.calendar)
        cases = duration_text(case.step.total_seconds(), case.calendar)
        yield f"the rule was made for steps of {its}, and the case has {cases}"
    if fit and fit.start and fit.end and isinstance(case.times, pd.DatetimeIndex):
        start, end = (pd.Timestamp(one).tz_localize(None) for one in (fit.start, fit.end))
        clock = case.times.tz_localize(None)
        if (shared := ((clock >= start) & (clock <= end)).mean()) and not in_sample:
            yield (
                f"{100 * shared:.3g}% of the steps have dates that the rule was fitted to. If the "
                "record is the same, they are no test of it"
            )
    if rule.units and case.calendar and rule.units.flow_per != case.units.flow_per:
        yield (
            f"the rule's flows are in {rule.units.flow} and the case's in {case.units.flow}. They "
            f"are converted as if every {case.calendar} had the mean length"
        )


def _some(names: list[str], most: int = 3) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def _list_lakes(case: Case, table: pd.DataFrame) -> Iterator[tuple[Reservoir, np.ndarray, float]]:
    """Each lake with its storages, and the volume that it released or gave to withdrawals."""
    storage, release = (
        table[key].to_numpy().reshape(-1, len(case.nodes)).T for key in ("storage", "release")
    )
    volumes = release @ case.lengths[: len(case.times)] * case.step_volume
    for lake in case.reservoirs:
        outlets = (lake, *(one for one in case.withdrawals if one.source == lake.name))
        yield lake, storage[case.rows[lake.name]], sum(volumes[case.rows[o.name]] for o in outlets)


def warn_of_swings(case: Case, table: pd.DataFrame) -> Iterator[str]:
    steps = len(case.times)
    years = case.days[:steps].sum() / YEAR_DAYS
    for lake, storage, released in _list_lakes(case, table):
        low = np.maximum(lake.min_storage, dead_storage(lake))
        usable = lake.max_storage - low
        if usable.mean() <= _SMALLEST_POND * released / steps:
            continue
        is_low = storage < low + _NEAR * usable
        is_high = storage > lake.max_storage - _NEAR * usable
        swings = np.count_nonzero(np.diff(is_high[is_low != is_high]))
        if swings > max(_SWINGS, _SWINGS_A_YEAR * years, _SWINGS_A_STEP * steps):
            yield (
                f"the rule swings {lake.name} between its limits {swings:,} times in "
                f"{counted(steps, 'step')}, which no operator would. Narrow the limits of its "
                "storage, give it max_rise and max_fall, or fit another kind of rule"
            )


def _warn_of_draining(case: Case, table: pd.DataFrame) -> Iterator[str]:
    for lake, storage, released in _list_lakes(case, table):
        if lake.final_storage is not None or lake.min_final_storage is not None:
            continue
        # A lake that is as low as it was at this time of the first year, or is meant to be, is not
        # drained.
        owed = [lake.initial_storage, lake.max_storage[-1], *storage[_same_season(case)]]
        owed += [] if lake.target_storage is None else [lake.target_storage[-1]]
        drawn = min(owed) - storage[-1]
        usable = lake.max_storage.max() - max(lake.min_storage.min(), dead_storage(lake))
        if drawn > _DRAWN_OF_LAKE * usable and drawn > _DRAWN_OF_RELEASE * released > 0:
            share = min((lake.initial_storage - storage[-1]) / released, 1)
            yield (
                f"the rule draws {lake.name} down from {lake.initial_storage:,.6g} to "
                f"{storage[-1]:,.6g} {case.units.volume} by the end, which is {share:.0%} of what "
                "it released. The score rests on water that is not replaced. Give it a "
                "min_final_storage, and fit the rule again"
            )


def _warn_of_holding_back(case: Case, table: pd.DataFrame) -> Iterator[str]:
    for lake, storage, _ in _list_lakes(case, table):
        least, high = lake.min_final_storage, lake.max_storage[-1]
        if least is None or not lake.min_storage[-1] < least < high:
            continue
        if abs(storage[-1] - least) <= _ROUNDING * high:
            yield (
                f"{lake.name} meets its {lake.key_of('min_final_storage')} only because its water "
                "was held back in the last step. The rule itself would have ended lower"
            )


def _same_season(case: Case) -> list[int]:
    """The step of the first year that ends when the last step does, unless that is the start."""
    ends = np.cumsum(case.days[: len(case.times)])
    if (years := int(ends[-1] / (YEAR_DAYS + 0.25) + 0.01)) < 1:
        return []
    at = int(np.abs(np.r_[0, ends] - (ends[-1] - years * (YEAR_DAYS + 0.25))).argmin())
    return [at - 1] if at else []
