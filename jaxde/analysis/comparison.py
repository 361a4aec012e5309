"""`compare`: the tables of a study, each worked out when it is first read."""

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxde._checks import number, one_of
from jaxde._text import counted
from jaxde.analysis import significance
from jaxde.analysis.describe import feasible_moments, median_interval, quantile, ratio
from jaxde.analysis.evidence import Evidence
from jaxde.analysis.finding import state_finding
from jaxde.analysis.hits import Hits, find_hits, hit_shares, running_times
from jaxde.analysis.reading.beaten import describe_beaten
from jaxde.analysis.reading.pooling import Runs, read_runs
from jaxde.analysis.text.paper_table import build_table
from jaxde.analysis.wording import count_range


class Comparison:
    """The statistics of a study, as tables that are worked out when first read.

    `compare` makes one, and explains the arguments. Runs are ordered by the feasibility rules:
    feasible runs by their objective, then infeasible ones by their violation, then those with no
    finite value. A run that was never made counts for nothing. NaN means "not enough data".
    """

    def __init__(
        self,
        runs: Runs,
        *,
        alpha: float = 0.05,
        tolerance: float | None = None,
        control: str | None = None,
    ) -> None:
        self._alpha = number("alpha", alpha)
        if not 0 < self._alpha < 1:
            raise ValueError(f"alpha must be above 0 and below 1, not {alpha}")
        self._grid = grid = read_runs(runs)
        has_optimum = not np.isnan(grid.optimum).all() or bool(grid.beaten)
        tolerance = check_tolerance(tolerance, has_optimum)
        self._evidence = Evidence(grid, self._alpha, tolerance, self._find_control(control))
        self._warning = " ".join(filter(None, [describe_beaten(grid.beaten), *grid.warnings]))
        if self._warning:
            warnings.warn(self._warning, stacklevel=3)

    @property
    def note(self) -> str:
        """The study's caveat, to be shown with its results. It may be empty."""
        return str(self._grid.attrs.get("note") or "")

    @cached_property
    def finding(self) -> str:
        """The conclusion in words: who leads, by how much, and if chance could explain that."""
        found = state_finding(self._evidence, self.summary)
        return f"{found} Warning: {self._warning}" if self._warning else found

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A table of the final values, with a row for each problem and algorithm.

        `best`, `worst`, `mean`, `std` and `median` count an infeasible run as infinitely bad, and
        `feasible_mean` and `feasible_std` leave it out. `median_low` and `median_high` are a
        confidence interval. `gap` is that of the median, `best_gap` that of the best run, and
        `rank` is 1 for the best algorithm. Of the `runs`, `feasible_rate` ended feasible and
        `success_rate` also missed no target. For the share near the optimum, see `running_time`.
        If a problem is noisy, `standard_error` is the median of its runs' own.
        """
        grid = self._grid
        ascending = np.sort(grid.loss, axis=-1)
        best, worst, median = (quantile(ascending, share) for share in (0, 1, 0.5))
        mean, std = feasible_moments(grid.loss)
        sign = grid.sign[:, None]
        ends = [sign * end for end in median_interval(ascending, self._alpha)]
        columns = {
            "best": sign * best,
            "worst": sign * worst,
            "mean": sign * np.where(worst == np.inf, np.inf, mean),
            "std": np.where(worst < np.inf, std, np.nan),
            "median": sign * median,
            "median_low": np.minimum(*ends),
            "median_high": np.maximum(*ends),
            "gap": grid.gap(median),
            "best_gap": grid.gap(best),
            "rank": self._evidence.ranking.by_problem,
            "runs": grid.counts,
            "feasible_rate": ratio(grid.feasible.sum(axis=-1), grid.counts),
            "success_rate": ratio(grid.success.sum(axis=-1), grid.counts),
            "feasible_mean": sign * mean,
            "feasible_std": std,
        }
        if grid.noisy.any():
            columns["standard_error"] = quantile(np.sort(grid.standard_error, axis=-1), 0.5)
        return self._table(columns, _cross_index(problem=grid.problems, algorithm=grid.algorithms))

    @cached_property
    def table(self) -> pd.DataFrame:
        """The table that papers print, as text, with problems down and algorithms across.

        A cell is the mean ± std of the error, or of the value if no optimum is known. The best is
        bold, or starred in plain text. With a control, + marks an algorithm that is better than the
        control, − one that is worse, and = one that is not told apart. The last rows have their
        totals and the mean ranks. `write_table` writes it as LaTeX, Markdown or CSV.
        """
        table = build_table(self._evidence)
        if self._caveats:
            table.attrs["note"] = self._caveats
        return table

    @cached_property
    def pairwise(self) -> pd.DataFrame:
        """A table of Mann-Whitney tests, with a row for each `problem` and pair `a` and `b`.

        `a12` is the chance that a run of `a` beats a run of `b`, a tie counting half. `p_holm` is
        `p` after Holm's correction for the pairs on that problem. A control is always `b`.
        """
        duels, problems = self._evidence.duels, self._grid.problems
        names = np.array(self._grid.algorithms, dtype=object)
        columns = {
            "problem": np.repeat(np.array(problems, dtype=object), len(duels.a)),
            "a": np.tile(names[duels.a], len(problems)),
            "b": np.tile(names[duels.b], len(problems)),
            "a12": 0.5 + duels.lead,
            "p": duels.p,
            "p_holm": duels.p_holm,
        }
        return self._table(columns)

    @cached_property
    def across_problems(self) -> pd.DataFrame:
        """A table of each pair `a` and `b` over the problems that they share.

        It has the mean `a12`, and the `wins`, `ties` and `losses` of `a`. `p` is Wilcoxon's test of
        `a12` − 0.5, with one value for each problem, and `p_holm` is corrected for all the pairs.
        If either has only one imported value for each problem, the test is of the means'
        differences, and the lower mean wins.
        """
        duels, record, across = self._evidence.duels, self._evidence.record, self._evidence.across
        names = np.array(self._grid.algorithms, dtype=object)
        a12 = 0.5 + ratio(np.nansum(duels.lead, axis=0), sum(record.values()))
        pairs = {"a": names[duels.a], "b": names[duels.b], "a12": a12}
        return self._table(pairs | record | {"p": across.p, "p_holm": across.p_holm})

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """A table of each algorithm's `mean_rank`, `wins`, `ties` and `losses`, best first."""
        duels, record, ranking = self._evidence.duels, self._evidence.record, self._evidence.ranking
        sides = np.concatenate([duels.a, duels.b])
        columns = {"mean_rank": ranking.mean}
        for name, mirrored in zip(record, reversed(record), strict=True):
            counts = np.concatenate([record[name], record[mirrored]])
            columns[name] = np.bincount(sides, counts, len(self._grid.algorithms)).astype(int)
        index = pd.Index(self._grid.algorithms, name="algorithm")
        return self._table(columns, index).iloc[ranking.best_first]

    @cached_property
    def friedman(self) -> significance.Friedman:
        """The `statistic` and `p` of Friedman's test that the mean ranks are all alike."""
        return self._evidence.friedman

    @cached_property
    def running_time(self) -> pd.DataFrame:
        """A table of `hit_rate` and `ert`, with a row for each problem, algorithm and tolerance.

        `hit_rate` is the share of runs whose gap came within the tolerance. `ert`, the expected
        running time, is the evaluations that all runs spent before they hit or ended, over the
        number of hits. Problems that are noisy or have no known optimum are left out. Where runs
        beat the optimum by more than a tolerance, both figures are NaN.
        """
        grid = self._grid
        problems = [grid.problems[problem] for problem in self._hits.problems]
        index = _cross_index(problem=problems, algorithm=grid.algorithms, tolerance=grid.tolerances)
        return self._table(running_times(self._hits, grid.nfev), index)

    @cached_property
    def ecdf(self) -> pd.DataFrame:
        """A table of each algorithm's share of targets hit, by the count of evaluations.

        A target is a problem that all were run on, a seed and a tolerance. Problems weigh the same.
        """
        evals, shares = hit_shares(self._hits, self._grid.nfev)
        columns = dict(zip(self._grid.algorithms, shares, strict=True))
        return self._table(columns, pd.Index(evals, name="evals"))

    def __repr__(self) -> str:
        return "\n".join(filter(None, [f"Comparison of {self._extent}", self.note, self.finding]))

    @property
    def _caveats(self) -> str:
        """The note and any warning, for whatever is shown without the finding."""
        return f"{self.note} {self._warning}".strip()

    @property
    def _extent(self) -> str:
        problems, algorithms, _ = self._grid.loss.shape
        return (
            f"{counted(algorithms, 'algorithm')} on {counted(problems, 'problem')} "
            f"with {count_range(self._grid.counts, 'seed')}"
        )

    def _find_control(self, control: str | None) -> int | None:
        if control is None:
            return None
        # The names of algorithms are text, even where a DataFrame has numbers.
        name = str(control) if isinstance(control, int | np.integer) else control
        return self._grid.algorithms.index(one_of("control", name, self._grid.algorithms))

    def _against(self, control: str) -> "Comparison":
        """The same runs and settings with another control, and with no table worked out yet."""
        other = object.__new__(Comparison)
        other._alpha, other._grid, other._warning = self._alpha, self._grid, self._warning
        other._evidence = replace(self._evidence, control=self._find_control(control))
        return other

    @cached_property
    def _hits(self) -> Hits:
        return find_hits(self._grid)

    def _table(self, columns: dict[str, np.ndarray], index: Any = None) -> pd.DataFrame:
        table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
        if self._caveats:
            table.attrs["note"] = self._caveats
        return table


def _cross_index(**levels: Any) -> pd.MultiIndex:
    """Index every combination. Levels keep the study's order, so `.loc` finds the index sorted."""
    codes = np.indices([len(level) for level in levels.values()])
    return pd.MultiIndex(list(levels.values()), [code.ravel() for code in codes], names=[*levels])


def check_tolerance(tolerance: float | None, has_optimum: bool) -> float | None:
    if tolerance is None:
        return None
    tolerance = number("tolerance", tolerance, 0)
    if not has_optimum:
        raise ValueError("tolerance is a gap to the optimum, but no problem has an optimum")
    return tolerance


def compare(
    runs: Runs, *, alpha: float = 0.05, tolerance: float | None = None, control: str | None = None
) -> Comparison:
    """Tell which algorithm is better, by how much, and whether chance could explain it.

    `runs` is a study or a selection from one; it needs only `fun`. It can also be a DataFrame with
    a row for each run and the columns `problem`, `algorithm`, `seed` and `fun`, or a list of
    studies and DataFrames, which are joined by their names. One value for each problem, as in a
    published table, needs no `seed` and gets only the tests across problems.

    `alpha` is the level of the tests, and intervals cover 1 − `alpha`. With a `tolerance`, runs
    whose gap to the optimum is within it tie in all ranks and tests, so that rounding error decides
    nothing. With `control`, the name of an algorithm, the others are tested against that one alone,
    and Holm's correction covers only those pairs.

    The runs may be unequal in number. One that has nothing but NaN, as xarray leaves in a join, was
    never made. It warns if runs beat a problem's optimum by more than rounding, if budgets differ
    on a problem, or if a list or a DataFrame has a problem that only one algorithm ran.
    """
    return Comparison(runs, alpha=alpha, tolerance=tolerance, control=control)


def compared_runs(comparison: Comparison) -> xr.Dataset:
    """The runs of a comparison, without what a join left empty or repeated."""
    return comparison._grid.dataset


def as_comparison(runs: Runs | Comparison, control: str | None = None) -> Comparison:
    if not isinstance(runs, Comparison):
        return Comparison(runs, control=control)
    return runs if control is None else runs._against(control)
