"""A schedule as it is reported: its table, its score and the limits that it breaks."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxde._files import replacing
from jaxde._text import spreadsheet_text
from jaxde.reservoir.breaches import Breach
from jaxde.reservoir.case import Case
from jaxde.reservoir.rules.fit import is_in_sample
from jaxde.reservoir.rules.rule_warnings import list_rule_warnings
from jaxde.reservoir.warnings import list_warnings

if TYPE_CHECKING:
    from jaxde.reservoir.rules.rule import Rule

# A search that falls further short of the exact optimum than this gets a warning.
_FAR_SHORT = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """The releases of a case with all that follows from them, as `simulate` returns it.

    `case` is the case or scenario that was run, and `objective` its value. `breaches` lists the
    limits broken in the order of time, and the schedule is `feasible` if there are none.

    `table` has a row for each step and node, in the case's units. Its columns are time, node,
    inflow, release, turbine, spill and storage, then level and energy (MWh), and evaporation and
    shortage (as flows) where known. `inflow` includes what arrives from upstream. At a control
    point `release` is that less any withdrawals, and for a withdrawal both are what it took.
    `run_out` has the same columns for the steps after the period in which released water is still
    arriving at a node. `rule` is the operating rule that made the releases, if one did, and
    `measures` has the value of each of the case's measures, by name.
    """

    case: Case
    table: pd.DataFrame
    objective: float
    breaches: tuple[Breach, ...]
    run_out: pd.DataFrame | None = field(default=None, kw_only=True)
    rule: "Rule | None" = field(default=None, kw_only=True)
    measures: Mapping[str, float] = field(default_factory=dict, kw_only=True)
    # The warnings that do not follow from the table alone: of jaxde's own faults, and of crests
    # that a user's objective does not see, each with whether it would raise the objective.
    _faults: tuple[str, ...] = field(default=(), kw_only=True)
    _crests: tuple[tuple[str, bool], ...] = field(default=(), kw_only=True)

    @property
    def feasible(self) -> bool:
        return not self.breaches

    @property
    def peaks(self) -> pd.DataFrame:
        """Each node's highest `inflow` and highest `release`, its run-out included."""
        return with_run_out(self).groupby("node", sort=False)[["inflow", "release"]].max()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the answer rests on that may not have been meant, in a sentence each."""
        case, rule = self.case, self.rule
        of_rule = list_rule_warnings(case, self.table, rule, self.in_sample) if rule else ()
        crests = (warning for warning, raises in self._crests if self._is_for_worse(raises))
        return (*self._faults, *crests, *list_warnings(case, with_run_out(self)), *of_rule)

    def _is_for_worse(self, rise: bool) -> bool:
        """Whether a rise of the objective, or else a fall, may be for the worse."""
        return True

    @property
    def in_sample(self) -> bool:
        """Whether a rule made this schedule, on inflows that it was fitted to."""
        rule = self.rule
        return rule is not None and is_in_sample(self.case, rule.fit, rule.parameters or ())

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table at full precision. `simulate` reads it back."""
        table = self.table.assign(node=self.table["node"].map(spreadsheet_text))
        if isinstance(self.case.times, pd.DatetimeIndex):
            table["time"] = table["time"].map(pd.Timestamp.isoformat)
        with replacing(path) as draft:
            table.to_csv(draft, index=False, lineterminator="\n")

    def __repr__(self) -> str:
        state = "feasible" if self.feasible else "infeasible"
        state += ", in-sample" * self.in_sample
        title = f"<{type(self).__name__} of {self.case.name!r}: {self.objective:.10g}, {state}>"
        return "\n".join([title, *(f"warning: {warning}" for warning in self.warnings)])


def with_run_out(schedule: Schedule) -> pd.DataFrame:
    if schedule.run_out is None or schedule.run_out.empty:
        return schedule.table
    return pd.concat([schedule.table, schedule.run_out], ignore_index=True)


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Schedule):
    """The schedule that `solve` found, with `nfev` evaluations.

    `exact_objective` is the exact optimum. Where there is none, `no_exact_because` says why.
    `source` is "search" or "exact", and `search_gap` is the search's own gap in either case.

    A rule has no gap: the exact optimum is then its `perfect_foresight`. One that was fitted across
    scenarios has their `schedules`, their mean or worst as `objective`, and the worst one's table.
    """

    nfev: int
    exact_objective: float | None
    no_exact_because: str
    maximize: bool
    source: str = "search"
    search_gap: float | None = None
    perfect_foresight: float | None = None
    schedules: Mapping[str, Schedule] = field(default_factory=dict)

    @property
    def gap(self) -> float | None:
        """How far a feasible schedule falls short of the exact optimum, as a share of it."""
        return gap_of(self, self.exact_objective, self.maximize)

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.gap is None or self.gap <= _FAR_SHORT:
            return super().warnings
        best = "lower" if self.maximize else "higher"
        short = (
            f"this schedule is not the best: its objective is {self.objective:.6g}, {best} than "
            f"the exact optimum of {self.exact_objective:.6g}"
            + (f" by {self.gap:,.1%}" if self.exact_objective else "")
            + '. For the best, name no algorithm, or "exact"'
        )
        return (*super().warnings, short)

    def _is_for_worse(self, rise: bool) -> bool:
        return rise != self.maximize


def solution_of(schedule: Schedule, **more: Any) -> Solution:
    return Solution(**{one.name: getattr(schedule, one.name) for one in fields(Schedule)}, **more)


def with_fault(schedule: Schedule, warning: str) -> Schedule:
    return replace(schedule, _faults=(*schedule._faults, warning))


def gap_of(schedule: Schedule, optimum: float | None, maximize: bool) -> float | None:
    """The share by which a schedule misses a checked `optimum`. Only rounding can beat that."""
    if optimum is None or not schedule.feasible:
        return None
    gap = (schedule.objective - optimum) * (-1 if maximize else 1) / (abs(optimum) or 1)
    return max(gap, 0.0) + 0.0
