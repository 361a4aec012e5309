"""How a run's evaluations are shared out, as traced numbers: a new budget compiles nothing."""

from typing import Any, NamedTuple

import numpy as np

from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.budget import Budget
from jaxde.algorithms.sizes import plan_search, population_of
from jaxde.search.result import CHECKPOINTS


class RunBudget(NamedTuple):
    """All of a run's evaluations, and the search's part. Polish gets what that leaves."""

    max_evals: Any
    search: Budget
    checkpoints: Any

    def with_search_ended(self) -> "RunBudget":
        return self._replace(search=self.search._replace(max_evals=np.int32(0)))


def list_checkpoints(max_evals: int) -> np.ndarray:
    """The counts of evaluations at which a run's history is noted."""
    count = min(CHECKPOINTS, max_evals)
    return np.arange(1, count + 1, dtype=np.int64) * max_evals // count


def count_search_evals(population: int, max_evals: int, polish: bool, one_in: int = 10) -> int:
    """The evaluations that DE may spend. Polish gets `one_in` so many, if there is room."""
    if not polish or max_evals < population:
        return max_evals
    return max(population, max_evals - max_evals // one_in)


def plan_budget(
    algorithm: Algorithm, variables: int, max_evals: int, polish: bool, one_in: int = 10
) -> RunBudget:
    share = count_search_evals(population_of(algorithm, variables), max_evals, polish, one_in)
    search = plan_search(algorithm, variables, share)
    evals = list_checkpoints(max_evals).astype(np.int32)
    # As many for every budget, so that all share a compilation.
    padded = np.pad(evals, (0, CHECKPOINTS - len(evals)), "edge")
    return RunBudget(np.int32(max_evals), search, padded)
