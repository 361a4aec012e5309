"""The cells of a paper's table, which are text but remember their numbers.

So the table can be cut, reordered, renamed or transposed like any DataFrame, and still be written
with its bold type and to any number of digits.
"""

import math
from typing import NamedTuple

BETTER, SIMILAR, WORSE = "+", "=", "−"
# How the legend names the best cell. Plain text has a star in its place.
BOLD = "Bold:"


class Entry(NamedTuple):
    """An algorithm's `mean` and `std` on a problem, where the best mean that it rivals is `best`.

    `feasible` is a count such as "27/30" if some runs were not.
    """

    mean: float
    std: float
    best: float
    mark: str
    feasible: str
    digits: int

    def spell(self, digits: int | None = None) -> "Spelling":
        mean, std, best = (_scientific(value, digits or self.digits) for value in self[:3])
        # Means that look the same are bold together.
        is_best = bool(best) and mean == best
        return Spelling(mean or "infeasible", std, self.mark, self.feasible, is_best)


class Spelling(NamedTuple):
    mean: str
    std: str
    mark: str
    feasible: str
    is_best: bool

    @property
    def numbers(self) -> str:
        return f"{self.mean} ± {self.std}" if self.std else self.mean

    @property
    def suffix(self) -> str:
        return f" ({self.feasible})" * bool(self.feasible) + f" {self.mark}" * bool(self.mark)

    @property
    def plain(self) -> str:
        return self.numbers + "*" * self.is_best + self.suffix


class EntryCell(str):
    entry: Entry


class TotalCell(str):
    """A cell of the rows below the problems."""


def make_cell(entry: Entry) -> EntryCell:
    cell = EntryCell(entry.spell().plain)
    cell.entry = entry
    return cell


def _scientific(value: float, digits: int) -> str:
    return "" if math.isnan(value) else f"{value + 0.0:.{digits - 1}e}"
