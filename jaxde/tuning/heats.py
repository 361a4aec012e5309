"""A race's rounds as studies, and the order of their runs.

A heat is one run of each entrant on each of a few problems, with one seed.
"""

import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxde.algorithms.base import Algorithm
from jaxde.analysis.describe import ratio
from jaxde.analysis.reading.from_dataset import read_arrays
from jaxde.problem.problem import Problem
from jaxde.search.result import Status
from jaxde.solver.signatures import layout_of
from jaxde.tuning.entrants import Entrant

_MOST_PROBLEMS = 6

Study = Callable[[Mapping[str, Problem], Mapping[str, Algorithm], range], xr.Dataset]


class Heats:
    """Goes round the problems, with a fresh seed for every heat from `first_seed` on."""

    def __init__(self, problems: Mapping[str, Problem], study: Study, first_seed: int) -> None:
        self._batches, self._study, self._seed = deal_problems(problems), study, first_seed
        self._turn = 0
        self.size = max(map(len, self._batches))

    def run(self, entrants: Sequence[Entrant], heats: int) -> np.ndarray:
        """The entrants' places, with a row for each problem and seed."""
        turns = Counter(at % len(self._batches) for at in range(self._turn, self._turn + heats))
        self._turn += heats
        algorithms = {str(at): one.algorithm for at, one in enumerate(entrants)}
        rows = []
        for at, seeds in turns.items():
            fresh = range(self._seed, self._seed + seeds)
            # Poor settings give cause to warn. What holds for the winner comes up again at the end.
            with warnings.catch_warnings(action="ignore"):
                runs = self._study(self._batches[at], algorithms, fresh)
            self._seed += seeds
            for name, keys in zip(self._batches[at], sort_keys_of(runs), strict=True):
                rows.append(rank_keys(keys).T)
                for entrant, own in zip(entrants, keys.tolist(), strict=True):
                    entrant.runs += [(name, first, second) for first, second in own]
        return np.vstack(rows)


def deal_problems(problems: Mapping[str, Problem]) -> list[dict[str, Problem]]:
    """Batches that hold each problem once.

    A study's functions are compiled together, so those that meet in one batch meet in others too,
    with other data.
    """
    if len(problems) <= _MOST_PROBLEMS:
        return [dict(problems)]
    by_function: dict[Hashable, list[str]] = defaultdict(list)
    for name, problem in problems.items():
        by_function[layout_of(problem)].append(name)
    functions = list(by_function.values())
    sets = -(-len(functions) // _MOST_PROBLEMS)
    batches: dict[tuple[int, int], dict[str, Problem]] = defaultdict(dict)
    for at in range(sets):
        # Strided, since the neighbours in a suite are alike.
        together = functions[at::sets]
        turns = -(-max(map(len, together)) // (_MOST_PROBLEMS // len(together)))
        for names in together:
            for place, name in enumerate(names):
                batches[place % turns, at][name] = problems[name]
    return [batches[key] for key in sorted(batches)]


def sort_keys_of(runs: xr.Dataset) -> np.ndarray:
    """A pair of numbers for each problem, algorithm and seed, by which better runs come first.

    That is the order of `compare`, except that runs which stop at a target go by how soon they did.
    """
    grid = read_arrays(runs.drop_vars(["history", "first_hit"]))
    reached = runs.status.values == Status.TARGET_REACHED
    keys = np.where(reached, -1, grid.violation), np.where(reached, grid.nfev, grid.loss)
    return np.nan_to_num(np.stack(keys, axis=-1), nan=np.inf, posinf=np.inf, neginf=-np.inf)


def rank_keys(keys: Any) -> np.ndarray:
    """For each pair along the last axis, the share of all the pairs that are better. Ties halve."""
    keys = np.asarray(keys, float) + 0.0
    _, group, counts = np.unique(
        keys.reshape(-1, 2), axis=0, return_inverse=True, return_counts=True
    )
    middles = (counts.cumsum() - counts / 2) / counts.sum()
    return middles[group.ravel()].reshape(keys.shape[:-1])


def score_entrants(entrants: Sequence[Entrant]) -> np.ndarray:
    """The chance that a run of each entrant beats another of the tuning's on the same problem."""
    by_problem = defaultdict(list)
    for at, entrant in enumerate(entrants):
        for name, *key in entrant.runs:
            by_problem[name].append((at, *key))
    totals = np.zeros(len(entrants))
    for table in map(np.array, by_problem.values()):
        np.add.at(totals, table[:, 0].astype(int), 1 - rank_keys(table[:, 1:]))
    return ratio(totals, [len(one.runs) for one in entrants])
