"""A case's front as it is reported: its values, its measures and the schedule of each point."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral

import pandas as pd

from jaxde._files import replacing
from jaxde._text import counted, printable, spreadsheet_text
from jaxde.reservoir.case import Case
from jaxde.reservoir.schedule import Schedule


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Front:
    """The trade-off that `pareto` found for `case`, with `nfev` evaluations.

    `values` has a row for each point and a column for each objective, from the best point in the
    first objective to the worst. `maximize` names the columns in which more is better. `measures`
    has the same rows, and a column for each of the case's measures. Across scenarios, both hold the
    mean, or each column's own worst.

    Every point keeps every limit if the front is `feasible`. Otherwise its points are the least bad
    that were found. A front of rules is `in_sample`: it is scored on what it was fitted to.

    `exact` is a table of points on the exact front, which has perfect foresight, and
    `hypervolume_share` is how much of that front's hypervolume this one has. Where there is no
    exact front, both are None and `no_exact_because` says why.
    """

    case: Case
    values: pd.DataFrame
    measures: pd.DataFrame
    maximize: tuple[str, ...]
    feasible: bool
    in_sample: bool
    nfev: int
    exact: pd.DataFrame | None
    hypervolume_share: float | None
    no_exact_because: str
    _run_point: Callable[[int], Schedule]

    def schedule(self, point: int) -> Schedule:
        """Return the `Schedule` of a row of `values`, which for a front of rules has its `rule`.

        Its `objective` is the case's own. Across scenarios it is the schedule of the one that is
        worst by that objective.
        """
        if isinstance(point, bool) or not isinstance(point, Integral):
            raise TypeError(f"point must be the number of a row of values, not {point!r}")
        if not -len(self.values) <= point < len(self.values):
            raise IndexError(f"the front has only {counted(len(self.values), 'point')}, from 0")
        return self._run_point(int(point))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write each point's objectives, its other measures and whether it is feasible."""
        others = self.measures.drop(columns=self.values.columns, errors="ignore")
        feasible = pd.Series(self.feasible, self.values.index, name="feasible")
        table = pd.concat([self.values, others, feasible], axis=1)
        with replacing(path) as draft:
            table.rename(columns=spreadsheet_text).to_csv(draft, lineterminator="\n")

    def __repr__(self) -> str:
        state = ("feasible" if self.feasible else "infeasible") + ", in-sample" * self.in_sample
        points = counted(len(self.values), "rule" if self.in_sample else "schedule")
        ranges = (
            f"  {printable(name)}: {one.min():.6g} to {one.max():.6g}, "
            f"{'more' if name in self.maximize else 'less'} is better"
            for name, one in self.values.items()
        )
        return "\n".join([f"<Front of {self.case.name!r}: {points}, {state}>", *ranges])
