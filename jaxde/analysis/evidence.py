"""The ranks and tests of a comparison as arrays, each worked out when it is first read."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxde.analysis import significance
from jaxde.analysis.describe import ratio
from jaxde.analysis.mean_ranks import Ranking, rank_algorithms
from jaxde.analysis.means import MeanLosses, differences, find_means
from jaxde.analysis.reading.run_arrays import RunArrays


class SignedRanks(NamedTuple):
    """Each pair's test across problems. `lead` is above 0 where it favours `a`."""

    lead: np.ndarray
    p: np.ndarray
    p_holm: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Evidence:
    """What the tables, the figures and the finding are drawn from. `control` is a position.

    A `tabulated` algorithm's one value may be a mean, which is no fair match for a single run. So
    it meets the others' means, and with one present all ranks go by the means.
    """

    grid: RunArrays
    alpha: float
    tolerance: float | None
    control: int | None

    @cached_property
    def order(self) -> np.ndarray:
        return self.grid.order(self.tolerance)

    @cached_property
    def means(self) -> MeanLosses:
        return find_means(self.grid, self.tolerance)

    @cached_property
    def ranking(self) -> Ranking:
        by_means = self.grid.tabulated.any()
        return rank_algorithms(self.means.places[..., None] if by_means else self.order)

    @cached_property
    def friedman(self) -> significance.Friedman:
        return significance.friedman(self.ranking.by_problem)

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        algorithms = len(self.grid.algorithms)
        if self.control is None:
            a, b = np.triu_indices(algorithms, 1)
            return a, b
        return np.delete(np.arange(algorithms), self.control), np.full(algorithms - 1, self.control)

    @cached_property
    def by_means(self) -> np.ndarray:
        """Whether each pair is compared by its means, with no test on any one problem."""
        a, b = self.pairs
        return np.asarray(self.grid.tabulated[a] | self.grid.tabulated[b])

    @cached_property
    def duels(self) -> significance.Duels:
        (problems, algorithms, seeds), (a, b) = self.order.shape, self.pairs
        first_row = algorithms * np.arange(problems)[:, None]
        u, p = significance.mann_whitney(
            self.order.reshape(-1, seeds), (first_row + a).ravel(), (first_row + b).ravel()
        )
        pairs = self.grid.counts[:, a] * self.grid.counts[:, b]
        lead, p = ratio(u.reshape(pairs.shape) - pairs / 2, pairs), p.reshape(pairs.shape)
        if self.by_means.any():
            lead = np.where(self.by_means, np.sign(differences(self.means, a, b)) / 2, lead)
            p = np.where(self.by_means, np.nan, p)
        return significance.Duels(a, b, lead, p, significance.holm(p))

    @cached_property
    def outcomes(self) -> np.ndarray:
        """Over (problem, pair): 1 where `a` wins, 0 for a tie, -1 for a loss, NaN if not met."""
        counts = (self.duels.p_holm <= self.alpha) | self.by_means
        return np.asarray(np.sign(self.duels.lead) * counts)

    @cached_property
    def record(self) -> dict[str, np.ndarray]:
        """For each pair, the problems that `a` won, tied and lost."""
        sides = {"wins": 1, "ties": 0, "losses": -1}
        return {name: (self.outcomes == side).sum(axis=0) for name, side in sides.items()}

    @cached_property
    def across(self) -> SignedRanks:
        leads = self.duels.lead
        if self.by_means.any():
            leads = np.where(self.by_means, differences(self.means, *self.pairs), leads)
        p = significance.wilcoxon(leads.T)
        return SignedRanks(significance.signed_rank_sums(leads.T), p, significance.holm(p))
