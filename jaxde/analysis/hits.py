"""When runs came within each tolerance of the optimum: hit rates, running times and the ECDF."""

from typing import NamedTuple

import numpy as np

from jaxde.analysis.describe import ratio
from jaxde.analysis.reading.run_arrays import RunArrays


class Hits(NamedTuple):
    """The `first` hits, over (the `problems` that can be timed, algorithm, seed, tolerance).

    A miss is -1. NaN means that nothing is known: the run was not made or not timed, or the optimum
    is wrong by more than the tolerance.
    """

    problems: np.ndarray
    first: np.ndarray

    @property
    def runs(self) -> np.ndarray:
        return np.count_nonzero(~np.isnan(self.first), axis=2)

    @property
    def shared_targets(self) -> np.ndarray:
        """A mask of the (problem, tolerance) that every algorithm with any timed run has tried."""
        tried = self.runs > 0
        timed = tried.any(axis=(0, 2))
        return np.asarray(tried[:, timed].all(axis=1) & timed.any())


def find_hits(grid: RunArrays) -> Hits:
    if grid.first_hit is None:
        return Hits(np.empty(0, dtype=int), np.empty((0, *grid.loss.shape[1:], 0)))
    # On a noisy problem, the first value within a tolerance is a lucky draw.
    problems = np.flatnonzero(~np.isnan(grid.optimum) & ~grid.noisy)
    first = grid.first_hit[problems]
    for at, problem in enumerate(problems.tolist()):
        least_gap = np.nanmin(grid.gap(grid.loss[problem], problem))
        if least_gap < -grid.rounding[problem]:
            first[at, ..., grid.tolerances < -least_gap] = np.nan
    return Hits(problems, first)


def running_times(hits: Hits, nfev: np.ndarray) -> dict[str, np.ndarray]:
    spent = np.where(hits.first < 0, nfev[hits.problems][..., None], np.nan_to_num(hits.first))
    count, runs = (hits.first >= 0).sum(axis=2), hits.runs
    ert = np.where(count > 0, ratio(spent.sum(axis=2), count), np.inf)
    return {"hit_rate": ratio(count, runs), "ert": np.where(runs > 0, ert, np.nan)}


def hit_shares(hits: Hits, nfev: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Counts of evaluations, and each algorithm's share of the shared targets hit by then.

    Each target weighs the same, however many runs tried it.
    """
    targets, runs = hits.shared_targets, hits.runs
    evals = np.empty(0, dtype=int)
    if targets.any():
        last = np.nanmax([1, np.nanmax(hits.first), np.fmax.reduce(nfev, axis=None)])
        evals = np.unique(np.geomspace(1, last, 200).round()).astype(int)
    shares = []
    for algorithm in range(runs.shape[1]):
        first, tries = hits.first[:, algorithm].swapaxes(1, 2)[targets], runs[:, algorithm][targets]
        most, hit = tries.max(initial=0), first >= 0
        weights = np.broadcast_to(ratio(most, tries)[:, None], first.shape)
        by_count = np.bincount(np.searchsorted(evals, first[hit]), weights[hit], len(evals) + 1)
        shares.append(np.minimum(ratio(by_count.cumsum()[:-1], most * len(tries)), 1))
    return evals, shares
