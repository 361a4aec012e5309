"""A schedule as it is reported: its table, its score and the limits that it breaks."""

import os
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from jaxde._files import replacing
from jaxde._text import counted, spreadsheet_text
from jaxde.reservoir.case import Case


class Breach(NamedTuple):
    """One limit broken at one node: where it first fails, in how many steps, and by how much."""

    node: str
    limit: str
    step: int
    time: Any
    steps: int
    excess: float
    unit: str
    # The excess as a volume: the most for a storage, and the total for a flow.
    volume: float
    volume_unit: str

    def __str__(self) -> str:
        when = f"step {self.step}" + ("" if self.time == self.step else f" ({self.time})")
        total = f" ({self.volume:,.6g} {self.volume_unit} in all)" * (self.unit != self.volume_unit)
        return (
            f"{self.node} breaks {self.limit} first at {when}, in {counted(self.steps, 'step')}, "
            f"by up to {self.excess:,.6g} {self.unit}{total}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """`table` has a row for each step and node, in the case's units.

    Its columns are time, node, inflow, release, turbine, spill and storage, then level and energy
    (MWh) where known. `inflow` includes what arrives from upstream. At a control point `release`
    equals it, and the other columns are empty.
    """

    case: Case
    table: pd.DataFrame
    objective: float
    breaches: tuple[Breach, ...]

    @property
    def feasible(self) -> bool:
        return not self.breaches

    @property
    def peaks(self) -> pd.DataFrame:
        """Each node's highest `inflow` and highest `release`."""
        return self.table.groupby("node", sort=False)[["inflow", "release"]].max()

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table at full precision. `simulate` reads it back."""
        table = self.table.assign(node=self.table["node"].map(spreadsheet_text))
        if isinstance(self.case.times, pd.DatetimeIndex):
            table["time"] = table["time"].map(pd.Timestamp.isoformat)
        with replacing(path) as draft:
            table.to_csv(draft, index=False, lineterminator="\n")

    def __repr__(self) -> str:
        state = "feasible" if self.feasible else "infeasible"
        return f"<{type(self).__name__} of {self.case.name!r}: {self.objective:.10g}, {state}>"


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Schedule):
    """The schedule that `solve` found, with `nfev` evaluations.

    `exact_objective` is the exact optimum. Where there is none, `no_exact_because` says why.
    """

    nfev: int
    exact_objective: float | None
    no_exact_because: str
    maximize: bool

    @property
    def gap(self) -> float | None:
        """How far a feasible schedule falls short of the exact optimum, as a share of it."""
        if self.exact_objective is None or not self.feasible:
            return None
        shortfall = (self.objective - self.exact_objective) * (-1 if self.maximize else 1)
        return shortfall / (abs(self.exact_objective) or 1) + 0.0
