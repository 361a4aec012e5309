"""The table that papers print: each algorithm's mean error on each problem, with totals."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxde._text import counted
from jaxde.analysis.describe import feasible_moments, ratio
from jaxde.analysis.evidence import Evidence
from jaxde.analysis.finding import note_rounding
from jaxde.analysis.reading.joins import RUN
from jaxde.analysis.reading.run_arrays import RunArrays
from jaxde.analysis.reading.run_lists import STATED_STD
from jaxde.analysis.reading.spreading import read_numbers
from jaxde.analysis.text.paper_cells import (
    BETTER,
    BOLD,
    SIMILAR,
    WORSE,
    Entry,
    TotalCell,
    make_cell,
)
from jaxde.analysis.text.tables import PaperTable
from jaxde.analysis.wording import (
    MISSING,
    budget_text,
    count_range,
    friedman_text,
    name_list,
    number_text,
    rank_text,
)

_DIGITS = 3
_MOST_DIGITS = 8
_MARKS = {1: BETTER, 0: SIMILAR, -1: WORSE}
_TOTALS = {1: f"Better ({BETTER})", 0: f"Similar ({SIMILAR})", -1: f"Worse ({WORSE})"}


def build_table(evidence: Evidence) -> PaperTable:
    grid, totals = evidence.grid, _list_totals(evidence)
    cells = [*_list_entries(evidence), *([*map(TotalCell, row)] for row in totals.values())]
    kinds = _list_kinds(grid)
    # Where the rows are not all of a kind, those that are no errors say so.
    labels = [
        name if kind == "error" or len(set(kinds)) == 1 else f"{name} ({kind})"
        for name, kind in zip(grid.problems, kinds, strict=True)
    ]
    index = pd.Index([*labels, *totals], name="problem")
    table = PaperTable(cells, index, grid.algorithms, dtype=object)
    table.attrs["legend"] = " ".join(_explain(evidence, kinds))
    return table


def _list_kinds(grid: RunArrays) -> list[str]:
    values = np.where(grid.sign > 0, "value", "maximised value")
    values = np.where(grid.objectives > 1, "hypervolume", values)
    return list(np.where(np.isnan(grid.optimum), values, "error").tolist())


def _list_entries(evidence: Evidence) -> Iterator[list[str]]:
    grid, places = evidence.grid, evidence.means.places
    has_optimum, sign = ~np.isnan(grid.optimum), grid.sign[:, None]
    least = np.where(has_optimum, grid.sign * grid.optimum, 0)[:, None, None]
    mean, std = feasible_moments(grid.loss_within(evidence.tolerance) - least)
    mean = np.where(has_optimum[:, None], mean, sign * mean)
    std = np.where(grid.tabulated, _stated_stds(grid), std)
    feasible = grid.feasible.sum(axis=-1)
    shares, marks = ratio(feasible, grid.counts), _find_marks(evidence)
    # A published mean gains no digits.
    known = np.where(grid.tabulated & (grid.digits > 0), grid.digits, _MOST_DIGITS)
    for at, counts in enumerate(grid.counts):
        first = np.nanargmin(places[at])
        rivals = (shares[at] == shares[at, first]) & (np.count_nonzero(counts) > 1)
        best = np.where(places[at] == places[at, first], mean[at], mean[at, first])
        best = np.where(rivals, best, np.nan)
        digits = _DIGITS if has_optimum[at] else _count_digits(mean[at], mean[at, first])
        partly = [
            f"{n}/{of}" * bool(0 < n < of) for n, of in zip(feasible[at], counts, strict=True)
        ]
        row = map(
            Entry, mean[at], std[at], best, marks[at], partly, np.minimum(digits, known).tolist()
        )
        yield [make_cell(one) if count else MISSING for one, count in zip(row, counts, strict=True)]


def _stated_stds(grid: RunArrays) -> np.ndarray:
    """Those that a published table gives with its means."""
    if not grid.tabulated.any():
        return np.full(grid.counts.shape, np.nan)
    return read_numbers(grid.dataset, STATED_STD, RUN)[..., 0]


def _count_digits(means: np.ndarray, best: float) -> int:
    """Values that are no errors may share their first digits, and need more to show the best."""

    def alike(digits: int) -> int:
        return [f"{mean:.{digits}g}" for mean in means].count(f"{best:.{digits}g}")

    return next(n for n in range(_DIGITS, _MOST_DIGITS + 1) if alike(n) <= alike(_MOST_DIGITS))


def _find_marks(evidence: Evidence) -> np.ndarray:
    duels = evidence.duels
    marks = np.full(evidence.grid.counts.shape, "", object)
    if evidence.control is not None:
        for side, mark in _MARKS.items():
            problem, pair = np.nonzero((evidence.outcomes == side) & ~np.isnan(duels.p))
            marks[problem, duels.a[pair]] = mark
    return marks


def _list_totals(evidence: Evidence) -> dict[str, list[str]]:
    totals: dict[str, list[str]] = {}
    if evidence.control is not None and len(evidence.grid.algorithms) > 1:
        tested = ~np.isnan(evidence.duels.p)
        by_value = ~tested.any(axis=0)
        sides = np.where(by_value, np.sign(evidence.duels.lead), evidence.outcomes)
        for side, label in _TOTALS.items():
            counts = ((sides == side) & (tested | by_value)).sum(axis=0)
            pairs = zip(counts, by_value, strict=True)
            totals[label] = [f"({count})" if plain else str(count) for count, plain in pairs]
        if len(evidence.grid.problems) > 1:
            totals["Wilcoxon p"] = [number_text(p, 2) for p in evidence.across.p_holm]
        for at, row in enumerate(totals.values()):
            row.insert(evidence.control, "" if at else "control")
    if len(evidence.grid.algorithms) > 1:
        totals["Mean rank"] = [rank_text(rank, 2) for rank in evidence.ranking.mean]
    return totals


def _explain(evidence: Evidence, kinds: list[str]) -> Iterator[str]:
    grid = evidence.grid
    what = kinds[0] if len(set(kinds)) == 1 else "error (or what a row names)"
    if grid.counts.max() == 1:
        spread = ", ± its stated standard deviation" * bool((_stated_stds(grid) >= 0).any())
        yield f"One figure of the {what} for each problem{spread}."
    else:
        counts = grid.counts[:, ~grid.tabulated]
        budget = budget_text(grid.budgets[:, ~grid.tabulated][counts > 0])
        runs = count_range(counts, "run") + f" of {budget}" * bool(budget)
        yield f"Mean ± standard deviation of the {what}, over {runs}."
    if "error" in kinds:
        yield "The error is the distance from the optimum."
        if evidence.tolerance:
            yield f"It counts as 0 within a gap of {number_text(evidence.tolerance)}."
    if len(grid.algorithms) > 1:
        yield f"{BOLD} the best mean, and any that rounds to the same."
        yield from _explain_tests(evidence)
        yield from note_rounding(evidence)
    if grid.tabulated.any() and not grid.tabulated.all():
        names = name_list(np.array(grid.algorithms, object)[grid.tabulated])
        yield f"Only one value for each problem is known of {names}."
    if (grid.feasible.any(axis=-1) & grid.infeasible.any(axis=-1)).any():
        yield (
            "(m/n): only m of n runs were feasible, and the mean is theirs. More feasible runs "
            "count before a better mean."
        )
    if not grid.counts.all():
        yield "A dash alone means not run."
    if grid.noisy.any():
        yield "On a noisy problem the values are estimates, so an error can be negative."


def _explain_tests(evidence: Evidence) -> Iterator[str]:
    grid, duels = evidence.grid, evidence.duels
    if evidence.control is not None:
        control = name_list([grid.algorithms[evidence.control]])
        by_value = np.isnan(duels.p).all(axis=0)
        if not by_value.all():
            yield (
                f"{BETTER} marks an algorithm that is better than {control}, {WORSE} one that is "
                f"worse, and {SIMILAR} one that is not told apart from it (Mann-Whitney at "
                f"{number_text(100 * evidence.alpha)}%, with Holm's correction on each problem)."
            )
        if by_value.any():
            yield f"Totals in brackets count values better or worse than {control}'s, with no test."
        if len(grid.problems) > 1:
            yield f"Wilcoxon p: against {control} across problems, with Holm's correction."
    basis = "means" if grid.tabulated.any() else "ranks of the runs"
    yield f"Mean rank: Friedman's, by the {basis} on each problem."
    if not np.isnan(p := evidence.friedman.p):
        problems = counted(grid.counts.all(axis=1).sum(), "problem")
        yield f"Friedman's test on {problems} gives {friedman_text(p)}."
