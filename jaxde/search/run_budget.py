"""How a run's evaluations are shared out, as traced numbers: a new budget compiles nothing."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxde._checks import number
from jaxde.algorithms.base import Algorithm, kept_sets_of
from jaxde.algorithms.budget import Budget
from jaxde.algorithms.names import name_of
from jaxde.algorithms.sizes import plan_search, population_of
from jaxde.problem.problem import Problem, variable_count
from jaxde.search.result import CHECKPOINTS

# Shares of the budget, or None for the usual ones.
Shares = tuple[float, ...] | None

_MOST_CHECKPOINTS = 1000
# Enough to evaluate each candidate for a noisy answer once, and the winner some more times.
LEAST_JUDGING = 24


class RunBudget(NamedTuple):
    """All of a run's evaluations, and the search's part. Polish or judging gets what that leaves.

    `search` counts trials, each of which may cost several evaluations. Of the `checkpoints`, the
    first `marks` were asked for, and the last is `max_evals`.
    """

    max_evals: Any
    search: Budget
    checkpoints: Any
    marks: Any

    def with_search_ended(self) -> "RunBudget":
        return self._replace(search=self.search._replace(max_evals=np.int32(0)))


def check_shares(checkpoints: Any) -> Shares:
    if checkpoints is None:
        return None
    form = "checkpoints must be shares of the budget, such as [0.01, 0.1, 1]"
    if isinstance(checkpoints, str) or not isinstance(checkpoints, Iterable):
        raise TypeError(f"{form}, not {checkpoints!r}")
    shares = sorted({number("each of checkpoints", one) for one in checkpoints})
    if outside := [share for share in shares if not 0 < share <= 1]:
        raise ValueError(f"{form}, above 0 and at most 1, but one is {outside[0]:g}")
    if not 0 < len(shares) <= _MOST_CHECKPOINTS:
        raise ValueError(f"{form}: from 1 to {_MOST_CHECKPOINTS:,} of them, not {len(shares):,}")
    return tuple(shares)


def list_checkpoints(max_evals: int, shares: Shares = None) -> np.ndarray:
    """The counts of evaluations at which a run's history is noted."""
    if shares is None:
        count = min(CHECKPOINTS, max_evals)
        return np.arange(1, count + 1, dtype=np.int64) * max_evals // count
    # In floats, 0.29 of 100 is just under 29.
    counts = np.array(shares) * max_evals * (1 + 1e-14)
    return np.unique(np.maximum(counts.astype(np.int64), 1))


def price_of(problem: Problem, algorithm: Algorithm) -> int:
    """The evaluations that a trial costs. Under noise, what it is compared with is scored anew."""
    return 1 + kept_sets_of(algorithm) if problem.noisy else 1


def count_search_evals(population: int, max_evals: int, polish: bool, one_in: int = 10) -> int:
    """The evaluations that DE may spend. Polish gets `one_in` so many, if there is room."""
    if not polish or max_evals < population:
        return max_evals
    return max(population, max_evals - max_evals // one_in)


def plan_budget(
    problem: Problem,
    algorithm: Algorithm,
    max_evals: int,
    polish: bool,
    one_in: int = 10,
    shares: Shares = None,
) -> RunBudget:
    variables, price = variable_count(problem), price_of(problem, algorithm)
    population = population_of(algorithm, variables)
    if not problem.noisy:
        trials = count_search_evals(population, max_evals, polish, one_in)
    elif max_evals >= (least := price * population + LEAST_JUDGING):
        trials = max(population, (max_evals - max(max_evals // one_in, LEAST_JUDGING)) // price)
    else:
        raise ValueError(
            f"with noisy, max_evals must cover a generation of {name_of(algorithm)} and the fresh "
            f"evaluations of the answer, which are {least}, but is {max_evals}. Raise max_evals or "
            "lower population"
        )
    evals = list_checkpoints(max_evals, shares).astype(np.int32)
    # As many for every budget, so that all share a compilation.
    room = -(-(len(evals) + (evals[-1] < max_evals)) // CHECKPOINTS) * CHECKPOINTS
    padded = np.pad(evals, (0, room - len(evals)), constant_values=max_evals)
    search = plan_search(algorithm, variables, trials)
    return RunBudget(np.int32(max_evals), search, padded, np.int32(len(evals)))
