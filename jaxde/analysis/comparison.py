"""`compare`: the tables of a study, each worked out when it is first read."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from jaxde._checks import number
from jaxde._text import counted
from jaxde.analysis import significance
from jaxde.analysis.describe import feasible_moments, median_interval, quantile
from jaxde.analysis.finding import Evidence, state_finding
from jaxde.analysis.run_arrays import arrays_of


class Comparison:
    """The statistics of a study. `compare` makes one.

    Runs are ordered by the feasibility rules: feasible runs by their objective, then infeasible
    ones by their violation, then those with no finite value. NaN means "not enough data".
    """

    def __init__(
        self, runs: xr.Dataset, *, alpha: float = 0.05, tolerance: float | None = None
    ) -> None:
        self._alpha = number("alpha", alpha)
        if not 0 < self._alpha < 1:
            raise ValueError(f"alpha must be above 0 and below 1, not {alpha}")
        self._grid = arrays_of(runs)
        self._tolerance = checked_tolerance(tolerance, not np.isnan(self._grid.optimum).all())

    @property
    def note(self) -> str:
        """The study's caveat, to be shown with its results. It may be empty."""
        return str(self._grid.attrs.get("note") or "")

    @cached_property
    def finding(self) -> str:
        """Which algorithm leads, how often it beats the next, and if chance could explain that."""
        ranking = self._order, self._best_first, self._problem_ranks.mean(axis=0), self._duels
        return state_finding(Evidence(self._grid, self.summary, *ranking, self._alpha))

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each algorithm's final values on each problem.

        An infeasible run counts as infinitely bad, except in `feasible_mean` and `feasible_std`.
        `gap` is that of the median. `success_rate` is the share of runs that ended feasible and
        missed no target; for the share that came near the optimum, see `running_time`.
        """
        grid = self._grid
        ascending = np.sort(grid.loss, axis=-1)
        best, worst, median = ascending[..., 0], ascending[..., -1], quantile(ascending, 0.5)
        mean, std = feasible_moments(grid.loss)
        sign = grid.sign[:, None]
        ends = [sign * end for end in median_interval(ascending, self._alpha)]
        columns = {
            "best": sign * best,
            "worst": sign * worst,
            "mean": sign * np.where(worst < np.inf, mean, np.inf),
            "std": np.where(worst < np.inf, std, np.nan),
            "median": sign * median,
            "median_low": np.minimum(*ends),
            "median_high": np.maximum(*ends),
            "gap": grid.gap(median),
            "best_gap": grid.gap(best),
            "rank": self._problem_ranks,
            "runs": np.full(best.shape, len(grid.seeds)),
            "feasible_rate": grid.feasible.mean(axis=-1),
            "success_rate": grid.success.mean(axis=-1),
            "feasible_mean": sign * mean,
            "feasible_std": std,
        }
        return self._table(columns, _product(problem=grid.problems, algorithm=grid.algorithms))

    @cached_property
    def pairwise(self) -> pd.DataFrame:
        """Mann-Whitney tests of each pair on each problem, with Holm's correction by problem.

        `a12` is the chance that a run of `a` beats a run of `b`, a tie counting half.
        """
        duels, problems = self._duels, self._grid.problems
        names = np.array(self._grid.algorithms, dtype=object)
        return self._table(
            {
                "problem": np.repeat(np.array(problems, dtype=object), len(duels.a)),
                "a": np.tile(names[duels.a], len(problems)),
                "b": np.tile(names[duels.b], len(problems)),
                "a12": 0.5 + duels.lead,
                "p": duels.p,
                "p_holm": duels.p_holm,
            }
        )

    @cached_property
    def across_problems(self) -> pd.DataFrame:
        """Each pair over all problems: the mean `a12`, and the wins, ties and losses of `a`.

        `p` is Wilcoxon's signed-rank test of A12 − 0.5, with one value for each problem.
        """
        duels = self._duels
        names = np.array(self._grid.algorithms, dtype=object)
        wins, losses = self._wins_and_losses
        p = significance.wilcoxon(duels.lead.T)
        return self._table(
            {
                "a": names[duels.a],
                "b": names[duels.b],
                "a12": 0.5 + duels.lead.mean(axis=0),
                "wins": wins,
                "ties": len(self._grid.problems) - wins - losses,
                "losses": losses,
                "p": p,
                "p_holm": significance.holm(p),
            }
        )

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """Each algorithm's Friedman mean rank, best first, and its record against the others."""
        problems, algorithms = self._problem_ranks.shape
        duels = self._duels
        won, lost = self._wins_and_losses
        sides = np.concatenate([duels.a, duels.b])
        wins = np.bincount(sides, np.concatenate([won, lost]), algorithms).astype(int)
        losses = np.bincount(sides, np.concatenate([lost, won]), algorithms).astype(int)
        columns = {
            "mean_rank": self._problem_ranks.mean(axis=0),
            "wins": wins,
            "ties": problems * (algorithms - 1) - wins - losses,
            "losses": losses,
        }
        index = pd.Index(self._grid.algorithms, name="algorithm")
        return self._table(columns, index).iloc[self._best_first]

    @cached_property
    def friedman(self) -> significance.Friedman:
        """The `statistic` and `p` of Friedman's test that the mean ranks are all alike."""
        return significance.friedman(self._problem_ranks)

    @cached_property
    def running_time(self) -> pd.DataFrame:
        """By tolerance, the share of runs whose gap came within it, and the expected running time.

        `ert` is the evaluations that all runs spent before they hit or ended, over the number of
        hits. Problems with no known optimum are left out.
        """
        grid = self._grid
        timed, first_hit = self._first_hits
        hit = first_hit >= 0
        spent = np.where(hit, first_hit, grid.nfev[timed][..., None]).sum(axis=2)
        hits = hit.sum(axis=2)
        columns = {
            "hit_rate": hits / len(grid.seeds),
            "ert": np.where(hits > 0, spent / np.maximum(hits, 1), np.inf),
        }
        problems = [grid.problems[problem] for problem in timed]
        index = _product(problem=problems, algorithm=grid.algorithms, tolerance=grid.tolerances)
        return self._table(columns, index)

    @cached_property
    def ecdf(self) -> pd.DataFrame:
        """By evaluations, each algorithm's share of (problem, seed, tolerance) targets hit."""
        grid = self._grid
        timed, first_hit = self._first_hits
        evals = np.empty(0, dtype=int)
        if len(timed):
            last = np.nanmax([1, first_hit.max(), grid.nfev.max()])
            evals = np.unique(np.geomspace(1, last, 200).round()).astype(int)
        shares = {}
        for index, name in enumerate(grid.algorithms):
            hits = first_hit[:, index]
            shares[name] = np.searchsorted(np.sort(hits[hits >= 0]), evals, "right") / hits.size
        return self._table(shares, pd.Index(evals, name="evals"))

    def __repr__(self) -> str:
        return "\n".join(filter(None, [f"Comparison of {self._extent}", self.note, self.finding]))

    @property
    def _extent(self) -> str:
        problems, algorithms, seeds = self._grid.loss.shape
        return (
            f"{counted(algorithms, 'algorithm')} on {counted(problems, 'problem')} "
            f"with {counted(seeds, 'seed')}"
        )

    @cached_property
    def _order(self) -> np.ndarray:
        return self._grid.order(self._tolerance)

    @cached_property
    def _rank_sums(self) -> np.ndarray:
        """The sum of each algorithm's ranks among all the runs on each problem."""
        pooled = stats.rankdata(self._order.reshape(len(self._order), -1), axis=-1)
        return pooled.reshape(self._order.shape).sum(axis=-1)

    @cached_property
    def _problem_ranks(self) -> np.ndarray:
        return stats.rankdata(self._rank_sums, axis=-1)

    @cached_property
    def _best_first(self) -> np.ndarray:
        return np.lexsort([self._rank_sums.sum(axis=0), self._problem_ranks.sum(axis=0)])

    @cached_property
    def _duels(self) -> significance.Duels:
        problems, algorithms, seeds = self._order.shape
        a, b = np.triu_indices(algorithms, 1)
        first_row = algorithms * np.arange(problems)[:, None]
        u, p = significance.mann_whitney(
            self._order.reshape(-1, seeds), (first_row + a).ravel(), (first_row + b).ravel()
        )
        lead = (u.reshape(problems, len(a)) - seeds**2 / 2) / seeds**2
        p = p.reshape(lead.shape)
        return significance.Duels(a, b, lead, p, significance.holm(p))

    @property
    def _wins_and_losses(self) -> tuple[np.ndarray, np.ndarray]:
        decided = np.where(self._duels.p_holm <= self._alpha, self._duels.lead, 0)
        return (decided > 0).sum(axis=0), (decided < 0).sum(axis=0)

    @cached_property
    def _first_hits(self) -> tuple[np.ndarray, np.ndarray]:
        """The problems on which hits were recorded, and those hits."""
        grid = self._grid
        if grid.first_hit is None:
            return np.empty(0, dtype=int), np.empty((0, *grid.loss.shape[1:], 0))
        timed = np.flatnonzero(~np.isnan(grid.optimum))
        return timed, grid.first_hit[timed]

    def _table(self, columns: dict[str, np.ndarray], index: Any = None) -> pd.DataFrame:
        table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
        if self.note:
            table.attrs["note"] = self.note
        return table


def _product(**levels: Any) -> pd.MultiIndex:
    """Every combination. Levels keep the study's order, so `.loc` finds the index sorted."""
    codes = np.indices([len(level) for level in levels.values()])
    return pd.MultiIndex(list(levels.values()), [code.ravel() for code in codes], names=[*levels])


def checked_tolerance(tolerance: float | None, has_optimum: bool) -> float | None:
    if tolerance is None:
        return None
    tolerance = number("tolerance", tolerance, 0)
    if not has_optimum:
        raise ValueError("tolerance is a gap to the optimum, but no problem has an optimum")
    return tolerance


def compare(runs: xr.Dataset, *, alpha: float = 0.05, tolerance: float | None = None) -> Comparison:
    """Which algorithm is better, by how much, and whether chance could explain it.

    `runs` is a study or a selection from one; it needs only `fun`. `alpha` is the level of the
    tests, and intervals cover 1 − `alpha`. With a `tolerance`, runs whose gap to the optimum is
    within it tie in all ranks and tests, so that rounding error decides nothing.
    """
    return Comparison(runs, alpha=alpha, tolerance=tolerance)


def as_comparison(runs: xr.Dataset | Comparison) -> Comparison:
    return runs if isinstance(runs, Comparison) else Comparison(runs)
