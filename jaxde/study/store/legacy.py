"""What a study must do about the runs that an earlier release left in its store."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jaxde.algorithms.base import population_of
from jaxde.algorithms.budget import Budget, walk_generations
from jaxde.problem.problem import variable_count
from jaxde.study.corrections import FIRST_HITS, WAY_ON, Definition, describe_faults, list_lacking
from jaxde.study.grid import Grid
from jaxde.study.identity import list_differences
from jaxde.study.results import Places

_COARSE_HITS = (
    "This store was begun with jaxde 0.2 or earlier, which dated a first hit to the end of its "
    "generation, and it keeps to that. For the evaluation itself, choose another folder."
)
_OTHER_VALUES = (
    "the stored runs were not scored as the problem scores today, and the store cannot tell "
    "whether that is a correction's doing alone or a change to your function too"
)


class Legacy:
    """The corrections that the store's problems, `stored`, lack beside the grid's, `ours`."""

    def __init__(
        self, grid: Grid, stored: Mapping[str, Definition], ours: Mapping[str, Definition]
    ) -> None:
        lacked = {name: list_lacking(stored[name], ours[name]) for name in grid.problems}
        self._grid, self.faults = grid, describe_faults(lacked)
        self._coarse = np.array([FIRST_HITS in names for names in lacked.values()])
        dtype = grid.options.dtype.name
        differences = (list_differences(stored[name], ours[name], dtype) for name in ours)
        changed = self.faults and any(differences)
        self.warning = f"{_OTHER_VALUES}. {self.faults}. {WAY_ON}" if changed else ""

    def refuse_new_runs(self, folder: Path) -> None:
        """Refuse new runs if they would not compare with the old ones."""
        if self.faults:
            raise ValueError(
                f"{folder} cannot take new runs, which would not compare with its old ones. "
                f"{self.faults}. Nothing was changed, and the stored runs still open with "
                f"load_runs, jaxde report or the settings that made them. {WAY_ON}"
            )

    def note(self, extended: bool) -> str:
        if self.faults:
            return f"{self.faults}. {WAY_ON}."
        return _COARSE_HITS if extended and self._coarse.any() else ""

    def coarsen_first_hits(self, places: Places, first_hit: np.ndarray) -> np.ndarray:
        """Put new runs' first hits in the form of those that are stored of their problems."""
        grid, dated, coarse = self._grid, first_hit.copy(), self._coarse[places.problem]
        for at, by in set(zip(places.problem[coarse], places.algorithm[coarse], strict=True)):
            algorithm = list(grid.algorithms.values())[by]
            variables = variable_count(grid.listed_problems[at])
            budget = grid.plan_budget(at, algorithm).search
            own = (places.problem == at) & (places.algorithm == by)
            population = population_of(algorithm, variables)
            dated[own] = _move_to_generation_ends(dated[own], population, budget)
        return dated


def _move_to_generation_ends(first_hit: np.ndarray, population: int, budget: Budget) -> np.ndarray:
    """Move each hit to its generation's end. One of polish, which comes later, stays."""
    ends, spent = first_hit.copy(), 0
    for size, generations in walk_generations(population, budget):
        within = (first_hit > spent) & (first_hit <= spent + generations * size)
        ends[within] += (spent - ends[within]) % size
        spent += generations * size
    return ends
