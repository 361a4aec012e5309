"""A comparison in three sentences: who leads, by how much, and if chance could explain it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxde._text import counted, printable
from jaxde.analysis.run_arrays import RunArrays
from jaxde.analysis.significance import Duels, holm, mann_whitney
from jaxde.analysis.wording import gap_text, objective_text, percent

# Vargha and Delaney's thresholds of 0.56, 0.64 and 0.71, as distances from 0.5.
_EFFECTS = ((0.21, "large"), (0.14, "medium"), (0.06, "small"), (0.0, "negligible"))


class Evidence(NamedTuple):
    """`order` sorts the runs of each problem, and `best_first` lists the algorithms."""

    grid: RunArrays
    summary: pd.DataFrame
    order: np.ndarray
    best_first: np.ndarray
    mean_ranks: np.ndarray
    duels: Duels
    alpha: float


def state_finding(evidence: Evidence) -> str:
    grid = evidence.grid
    problems, algorithms, seeds = grid.loss.shape
    if not grid.feasible.any():
        return f"No run found a feasible point, in {counted(grid.loss.size, 'run')}."
    if algorithms == 1:
        name = printable(grid.algorithms[0])
        return f"Only {name} was run{_level(evidence, 0)}. There is nothing to compare it with."
    if seeds == 1:
        return "Not enough data: one seed cannot tell a better algorithm from a lucky run."
    if (evidence.order == evidence.order[:, :1, :1]).all():
        return f"No difference: all {algorithms:,} algorithms tie in every run."

    leader, second = evidence.best_first[:2]
    duels = evidence.duels
    lead = np.where(duels.a == leader, duels.lead, -duels.lead)
    own = (duels.a == leader) | (duels.b == leader)
    pair = own & ((duels.a == second) | (duels.b == second))
    effect = float(lead[:, pair].mean())
    size = next(word for least, word in _EFFECTS if round(abs(effect), 12) >= least)
    first, runner_up = (printable(grid.algorithms[index]) for index in (leader, second))
    runner_up = f"the next, {runner_up}," if algorithms > 2 else runner_up
    scope = f" over {problems:,} problems" if problems > 1 else ""
    is_shared = evidence.mean_ranks[leader] == evidence.mean_ranks[second]
    place = "ranks joint first" if is_shared else "ranks first"
    return (
        f"{first} {place} of {algorithms:,}{scope}{_level(evidence, leader)}. "
        f"It beats {runner_up} in {percent(0.5 + effect)} of pairs of runs, a {size} effect. "
        f"{_against_chance(evidence, lead, own, pair)}."
    )


def _against_chance(evidence: Evidence, lead: np.ndarray, own: np.ndarray, pair: np.ndarray) -> str:
    """`own` marks the leader's duels, and `pair` the one with the next. `lead` is the leader's."""
    (problems, _, seeds), p = evidence.grid.loss.shape, evidence.duels.p
    # The finding picks its pair from the whole study, so it is corrected for all the tests.
    decided = holm(p.ravel()).reshape(p.shape) <= evidence.alpha
    won, lost = decided & (lead > 0), decided & (lead < 0)
    wins, losses = int(won[:, pair].sum()), int(lost[:, pair].sum())
    if (wins or losses) and problems == 1:
        return "That is beyond chance"
    if wins or losses:
        worse = f", but worse on {losses:,}" if losses else ""
        return f"It is better beyond chance on {counted(wins, 'problem')}{worse}"
    if not decided.any() and _too_few(seeds, p.size, evidence.alpha):
        tests = f" in {p.size:,} tests" if p.size > 1 else ""
        return f"But {seeds} seeds are not enough data to rule out chance{tests}"
    if beaten := int((won.any(axis=0) & ~lost.any(axis=0) & own).sum()):
        where = " on some problem" if problems > 1 else ""
        return f"That could be luck, but it beats {beaten:,} of the others beyond chance{where}"
    return "That could be luck"


def _too_few(seeds: int, tests: int, alpha: float) -> bool:
    """Whether even an algorithm whose every run beat all of another's could be put down to luck."""
    apart = np.arange(2.0 * seeds).reshape(2, seeds)
    _, p = mann_whitney(apart, np.array([0]), np.array([1]))
    return bool(p[0] * tests > alpha)


def _level(evidence: Evidence, algorithm: int) -> str:
    """How good an algorithm's runs are in themselves, since the best may still be poor."""
    grid = evidence.grid
    if infeasible := (~grid.feasible[:, algorithm]).mean():
        return f", but {percent(infeasible)} of its runs found no feasible point"
    if gaps := gap_range(grid, evidence.summary, algorithm):
        return f", with a median gap of {gaps}"
    if len(grid.problems) == 1:
        median = "median" if grid.objectives[0] == 1 else "median hypervolume"
        value = evidence.summary["median"].iloc[algorithm]
        return f", with a {median} of {objective_text(value, grid.sign[0])}"
    return ""


def gap_range(grid: RunArrays, summary: pd.DataFrame, algorithm: int) -> str:
    """The least and the largest of an algorithm's median gaps, if it has one on every problem."""
    gaps = summary["gap"].to_numpy()[algorithm :: len(grid.algorithms)]
    # Relative and absolute gaps cannot share a range.
    if not np.isfinite(gaps).all() or len(set(grid.optimum == 0)) > 1:
        return ""
    low, high = (gap_text(gap, grid.optimum[0]) for gap in (gaps.min(), gaps.max()))
    return low if low == high else f"{low} to {high}"
