"""Which problems and algorithms a figure shows, and how each algorithm looks in all of them."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

from matplotlib.lines import Line2D

from jaxde.analysis.comparison import Comparison
from jaxde.analysis.plots.canvas import COLOURS

MAX_PROBLEMS = 30
MAX_ALGORITHMS = 21
_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)), (0, (2.5, 2.5)))
_MARKERS = "os^Dv"


class Lineup:
    """The first problems and the best algorithms, in the study's order, as many as can be read."""

    def __init__(
        self, comparison: Comparison, most: int = MAX_ALGORITHMS, most_problems: int = MAX_PROBLEMS
    ) -> None:
        grid = comparison._grid
        self._comparison = comparison
        self.problems = range(min(len(grid.problems), most_problems))
        self.columns = {1: 1, 2: 2, 4: 2}.get(len(self.problems), 3)
        self.rows = math.ceil(len(self.problems) / self.columns)
        self.best_first = list_shown(comparison, comparison._evidence.ranking.best_first, most)
        self.algorithms = sorted(self.best_first)
        self.names = [grid.algorithms[index] for index in self.algorithms]
        self.styles = _styles([grid.families[index] for index in self.algorithms])

    def legend(self) -> list[tuple[Line2D, str]]:
        handles = (Line2D([], [], **style) for style in self.styles)
        return list(zip(handles, self.names, strict=True))

    def footnotes(self, *explanations: str, by_problem: bool = True) -> list[str]:
        grid = self._comparison._grid
        notes = [text for text in explanations if text]
        if len(self.algorithms) < len(grid.algorithms):
            best = self._comparison._evidence.ranking.best_first[: len(self.names)].tolist()
            count = len(best) - (best != self.best_first)
            control = ", and the control" * (best != self.best_first)
            notes.append(f"Only the best {count} of {len(grid.algorithms):,} algorithms{control}.")
        if by_problem and len(self.problems) < len(grid.problems):
            notes.append(f"Only the first {len(self.problems)} of {len(grid.problems):,} problems.")
        return [" ".join(notes), self._comparison._caveats]


def list_shown(
    comparison: Comparison, best_first: Iterable[int], most: int = MAX_ALGORITHMS
) -> list[int]:
    """The `most` best algorithms, of which the last makes way for a control that is not one."""
    shown, control = [int(at) for at in best_first][:most], comparison._evidence.control
    return shown if control is None or control in shown else [*shown[:-1], control]


def _styles(families: list[str]) -> list[dict[str, Any]]:
    """Each algorithm's line: in its own colour, or if too many, its family's with its own dash."""
    sizes = Counter(families)
    if len(sizes) <= len(COLOURS) < len(families) and max(sizes.values()) <= len(_DASHES):
        looks = [
            (list(sizes).index(family), families[:index].count(family))
            for index, family in enumerate(families)
        ]
    else:
        looks = [(index % len(COLOURS), index // len(COLOURS)) for index in range(len(families))]
    return [
        {
            "color": COLOURS[colour],
            "linestyle": _DASHES[dash],
            "marker": _MARKERS[dash],
            "markersize": 4,
            "linewidth": 1.3,
        }
        for colour, dash in looks
    ]
