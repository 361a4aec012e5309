"""A comparison in three sentences: who leads, by how much, and if chance could explain it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxde._text import counted, printable
from jaxde.analysis.describe import feasible_moments
from jaxde.analysis.evidence import Evidence
from jaxde.analysis.reading.printed import match_printed
from jaxde.analysis.reading.run_arrays import RunArrays
from jaxde.analysis.significance import holm, mann_whitney
from jaxde.analysis.wording import (
    count_range,
    friedman_text,
    gap_text,
    name_list,
    number_text,
    objective_text,
    percent,
    rank_text,
)

# Vargha and Delaney's thresholds of 0.56, 0.64 and 0.71, as distances from 0.5.
_EFFECTS = ((0.21, "large"), (0.14, "medium"), (0.06, "small"), (0.0, "negligible"))
_MOST_RIVALS = 4


def state_finding(evidence: Evidence, summary: pd.DataFrame) -> str:
    grid = evidence.grid
    notes = (
        *_note_single_values(evidence),
        *note_rounding(evidence),
        *_note_missing_runs(grid),
        *_note_noise(grid),
    )
    return " ".join([_state_verdict(evidence, summary), *notes, *grid.remarks])


def _note_single_values(evidence: Evidence) -> Iterator[str]:
    grid = evidence.grid
    if not grid.tabulated.any() or len(grid.algorithms) == 1:
        return
    left_out = "tests on single problems (Mann-Whitney) are left out"
    if grid.tabulated.all():
        yield f"With one value for each problem, the {left_out}, and wins are by value alone."
    else:
        names = name_list(np.array(grid.algorithms, object)[grid.tabulated])
        yield (
            f"With one value for each problem of {names}, their {left_out}. Their wins, and all "
            "ranks, go by the means alone."
        )
    partial = ~grid.counts.all(axis=1)
    if partial.any() and not np.isnan(evidence.friedman.p):
        names = name_list(np.array(grid.problems, object)[partial])
        yield f"Friedman's test leaves out {names}, which not all were run on."


def note_rounding(evidence: Evidence) -> Iterator[str]:
    grid = evidence.grid
    if not grid.digits.any():
        return
    loss = grid.loss_within(evidence.tolerance)
    digits = np.where(grid.tabulated, 0, grid.digits)
    changes = [(match_printed(loss, digits), loss)]
    if grid.tabulated.any():
        changes.append((evidence.means.loss, feasible_moments(loss)[0]))
    if not all(np.array_equal(new, old, equal_nan=True) for new, old in changes):
        names = name_list(np.array(grid.algorithms, object)[grid.digits > 0])
        yield (
            f"The values of {names} have only {count_range(grid.digits, 'digit')}, so any that "
            "rounds to one of them ties with it."
        )


def _note_noise(grid: RunArrays) -> Iterator[str]:
    if grid.noisy.any():
        names = name_list(np.array(grid.problems, object)[grid.noisy])
        most = "up to " * int(grid.noisy.sum() > 1) + number_text(np.fmax.reduce(grid.noise), 2)
        yield (
            f"Values on {names} are noisy, with a median standard error of {most}, so no hits are "
            "counted there."
        )


def _note_missing_runs(grid: RunArrays) -> Iterator[str]:
    if not grid.is_even:
        sizes = np.unique(grid.counts[(grid.counts > 0) & ~grid.tabulated])
        facts = [f"the runs number {sizes[0]:,} to {sizes[-1]:,}"] if len(sizes) > 1 else []
        facts += ["not every algorithm was run on every problem"] * (not grid.counts.all())
        if facts:
            yield f"{' and '.join(facts).capitalize()}; only those that were made count."
    if grid.lone_nans:
        yield "NaN is taken as a run never made: give one that failed an infinitely bad value."


def _state_verdict(evidence: Evidence, summary: pd.DataFrame) -> str:
    grid, duels, ranking = evidence.grid, evidence.duels, evidence.ranking
    algorithms = len(grid.algorithms)
    if not grid.feasible.any():
        return f"No run found a feasible point, in {counted(grid.counts.sum(), 'run')}."
    if algorithms == 1:
        name, level = printable(grid.algorithms[0]), _level_text(grid, summary, 0)
        return f"Only {name} was run{level}. There is nothing to compare it with."
    met = ~np.isnan(duels.lead).all(axis=0)
    if not met.any() and evidence.control is not None:
        name = printable(grid.algorithms[evidence.control])
        return f"Not enough data: the control, {name}, shares no problem with another algorithm."
    if not met.any():
        return "Not enough data: no two algorithms were run on the same problem."
    is_about_one = evidence.control is not None or grid.tabulated.any()
    if grid.counts.max() == 1 and not (is_about_one and len(grid.problems) > 1):
        return "Not enough data: one seed cannot tell a better algorithm from a lucky run."
    if np.nanmax(evidence.order) == 0:
        return f"No difference: all {algorithms:,} algorithms tie in every run."
    if is_about_one:
        return " ".join(_weigh_one(evidence, summary))

    leader = ranking.best_first[0]
    lead = np.where(duels.a == leader, duels.lead, -duels.lead)
    own = met & ((duels.a == leader) | (duels.b == leader))
    rivals = duels.a + duels.b - leader
    second = ranking.best_first[np.isin(ranking.best_first, rivals[own])][0]
    pair = own & (rivals == second)
    effect = float(np.nanmean(lead[:, pair]))
    size = next(word for least, word in _EFFECTS if round(abs(effect), 12) >= least)
    first, runner_up = (printable(grid.algorithms[index]) for index in (leader, second))
    runner_up = f"the next, {runner_up}," if algorithms > 2 else runner_up
    problems = np.count_nonzero(grid.counts[:, leader])
    scope = f" over {problems:,} problems" if problems > 1 else ""
    is_shared = ranking.mean[leader] == ranking.mean[ranking.best_first[1]]
    place = "ranks joint first" if is_shared else "ranks first"
    unmet = algorithms - 1 - own.sum()
    strangers = f" It shares no problem with {unmet:,} of the others." * bool(unmet)
    return (
        f"{first} {place} of {algorithms:,}{scope}{_level_text(grid, summary, leader)}. "
        f"It beats {runner_up} in {percent(0.5 + effect)} of pairs of runs, a {size} effect. "
        f"{_weigh_chance(evidence, lead, own, pair)}.{strangers}"
    )


def _weigh_one(evidence: Evidence, summary: pd.DataFrame) -> Iterator[str]:
    """How the control, or else the leader, fares against each of the others."""
    grid, duels, ranking = evidence.grid, evidence.duels, evidence.ranking
    subject = ranking.best_first[0] if evidence.control is None else evidence.control
    name = printable(grid.algorithms[subject]) + ", the control," * (evidence.control is not None)
    own = ((duels.a == subject) | (duels.b == subject)) & ~np.isnan(duels.lead).all(axis=0)
    problems = np.count_nonzero((grid.counts[:, subject] > 0) & ((grid.counts > 0).sum(axis=1) > 1))
    mean = ranking.mean[subject]
    place = "joint " * int((ranking.mean == mean).sum() > 1) + _ordinal(
        (ranking.mean < mean).sum() + 1
    )
    scope = f" over {problems:,} problems (mean rank {rank_text(mean, 2)})" * bool(problems > 1)
    level = _level_text(grid, summary, subject)
    yield f"{name} ranks {place} of {len(grid.algorithms):,}{scope}{level}."

    side = np.where(duels.a == subject, 1, -1)
    rivals = np.array(grid.algorithms, object)[np.where(side > 0, duels.b, duels.a)]
    if (tested := own & ~evidence.by_means).any():
        outcomes = (side * evidence.outcomes)[:, tested]
        if problems == 1:
            sorted_out = _sort_rivals(rivals[tested], np.nansum(outcomes, axis=0))
            yield f"By Mann-Whitney's test it is {sorted_out}."
        else:
            yield _count_wins(rivals[tested], outcomes)
        sizes = np.stack([grid.counts[:, duels.a[tested]], grid.counts[:, duels.b[tested]]], -1)
        sizes = sizes[sizes.all(axis=-1)]
        tests = np.count_nonzero(~np.isnan(duels.p), axis=1).max()
        if not np.nan_to_num(outcomes).any() and _are_too_few(sizes, tests, evidence.alpha):
            yield f"But {count_range(sizes, 'seed')} cannot rule out chance on any problem."
    if problems > 1:
        across = evidence.across
        verdicts = side * np.sign(across.lead) * (across.p_holm <= evidence.alpha)
        if 2.0 ** (1 - problems) * np.count_nonzero(~np.isnan(across.p)) > evidence.alpha:
            yield f"For Wilcoxon's test across them, {problems:,} problems are too few."
        else:
            sorted_out = _sort_rivals(rivals[own], verdicts[own])
            yield f"Across problems, by Wilcoxon's test, it is {sorted_out}."
        if not np.isnan(p := evidence.friedman.p):
            yield f"Friedman's test of the mean ranks gives {friedman_text(p)}."


def _ordinal(place: int) -> str:
    suffix = {1: "st", 2: "nd", 3: "rd"}.get(0 if 10 < place % 100 < 14 else place % 10, "th")
    return "first" if place == 1 else f"{place}{suffix}"


def _sort_rivals(rivals: np.ndarray, verdicts: np.ndarray) -> str:
    words = {1: "better than", -1: "worse than", 0: "not told apart from"}
    groups = {word: rivals[verdicts == side] for side, word in words.items()}
    return "; ".join(f"{word} {name_list(group)}" for word, group in groups.items() if len(group))


def _count_wins(rivals: np.ndarray, outcomes: np.ndarray) -> str:
    wins, losses = (outcomes > 0).sum(axis=0), (outcomes < 0).sum(axis=0)
    if len(rivals) > _MOST_RIVALS:
        return (
            f"Of its {np.count_nonzero(~np.isnan(outcomes)):,} tests against one algorithm on one "
            f"problem, it wins {wins.sum():,} beyond chance and loses {losses.sum():,}."
        )
    records = [
        f"than {printable(rival)} on {won:,} and worse on {lost:,}"
        for rival, won, lost in zip(rivals, wins, losses, strict=True)
    ]
    return f"Problem by problem, beyond chance, it is better {'; better '.join(records)}."


def _weigh_chance(evidence: Evidence, lead: np.ndarray, own: np.ndarray, pair: np.ndarray) -> str:
    """Say if luck explains the leader's `lead` in its `own` duels, and its `pair` with the next."""
    grid, duels, p = evidence.grid, evidence.duels, evidence.duels.p
    problems, tests = len(grid.problems), int(np.count_nonzero(~np.isnan(p)))
    # The finding picks its pair from the whole study, so it is corrected for all the tests.
    decided = holm(p.ravel()).reshape(p.shape) <= evidence.alpha
    won, lost = decided & (lead > 0), decided & (lead < 0)
    wins, losses = int(won[:, pair].sum()), int(lost[:, pair].sum())
    if (wins or losses) and problems == 1:
        return "That is beyond chance"
    if wins or losses:
        worse = f", but worse on {losses:,}" if losses else ""
        return f"It is better beyond chance on {counted(wins, 'problem')}{worse}"
    sizes = grid.counts[:, np.concatenate([duels.a[pair], duels.b[pair]])]
    sizes = sizes[sizes.all(axis=1)]
    if not decided.any() and _are_too_few(sizes, tests, evidence.alpha):
        among = f" in {tests:,} tests" if tests > 1 else ""
        seeds = f"{count_range(sizes, 'seed')} {'are' if sizes.max() > 1 else 'is'}"
        return f"But {seeds} not enough data to rule out chance{among}"
    if beaten := int((won.any(axis=0) & ~lost.any(axis=0) & own).sum()):
        where = " on some problem" if problems > 1 else ""
        return f"That could be luck, but it beats {beaten:,} of the others beyond chance{where}"
    return "That could be luck"


def _are_too_few(sizes: np.ndarray, tests: int, alpha: float) -> bool:
    """Whether even an algorithm whose every run beat all of another's could be put down to luck.

    `sizes` has the two algorithms' numbers of runs on each problem.
    """
    sizes, most = np.unique(sizes, axis=0).reshape(-1, 1), sizes.max()
    apart = np.arange(len(sizes) * most).reshape(-1, most)
    first = np.arange(0, len(sizes), 2)
    _, p = mann_whitney(np.where(np.arange(most) < sizes, apart, np.nan), first, first + 1)
    return not (p * tests <= alpha).any()


def _level_text(grid: RunArrays, summary: pd.DataFrame, algorithm: int) -> str:
    """How good an algorithm's runs are in themselves, since the best may still be poor."""
    if infeasible := grid.infeasible[:, algorithm].sum() / grid.counts[:, algorithm].sum():
        return f", but {percent(infeasible)} of its runs found no feasible point"
    if gaps := gap_range(grid, summary, algorithm):
        return f", with a {'median ' * (not grid.tabulated[algorithm])}gap of {gaps}"
    if len(grid.problems) == 1:
        median = "median" if grid.objectives[0] == 1 else "median hypervolume"
        value = summary["median"].iloc[algorithm]
        return f", with a {median} of {objective_text(value, grid.sign[0])}"
    return ""


def gap_range(grid: RunArrays, summary: pd.DataFrame, algorithm: int) -> str:
    """The least and the largest of an algorithm's median gaps, if it has one wherever it ran."""
    ran = grid.counts[:, algorithm] > 0
    gaps = summary["gap"].to_numpy()[algorithm :: len(grid.algorithms)][ran]
    absolute = grid.absolute[ran]
    # Relative and absolute gaps cannot share a range.
    if not np.isfinite(gaps).all() or len(set(absolute)) > 1:
        return ""
    low, high = (gap_text(gap, absolute[0]) for gap in (gaps.min(), gaps.max()))
    return low if low == high else f"{low} to {high}"
