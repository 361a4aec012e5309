"""A comparison in one sentence."""

from typing import TYPE_CHECKING

import numpy as np

from jaxde._text import counted, printable
from jaxde.analysis.significance import holm, mann_whitney
from jaxde.analysis.wording import gap_text, objective_text, percent

if TYPE_CHECKING:
    from jaxde.analysis.comparison import Comparison

# Vargha and Delaney's thresholds of 0.56, 0.64 and 0.71, as distances from 0.5.
_EFFECTS = ((0.21, "large"), (0.14, "medium"), (0.06, "small"), (0.0, "negligible"))


def state_finding(comparison: "Comparison") -> str:
    grid = comparison._grid
    problems, algorithms, seeds = grid.loss.shape
    if not grid.feasible.any():
        return f"No run found a feasible point, in {counted(grid.loss.size, 'run')}."
    if algorithms == 1:
        name = printable(grid.algorithms[0])
        return f"Only {name} was run, so there is nothing to compare{_level(comparison, 0)}."
    if seeds == 1:
        return "Not enough data: one seed cannot tell a better algorithm from a lucky run."
    if (comparison._order == comparison._order[:, :1, :1]).all():
        return f"No difference: all {algorithms:,} algorithms tie in every run."

    leader, second = comparison._best_first[:2]
    duels = comparison._duels
    # The sentence picks its pair from the whole study, so it is corrected for all the tests.
    decided = holm(duels.p.ravel()).reshape(duels.p.shape) <= comparison._alpha
    lead = np.where(duels.a == leader, duels.lead, -duels.lead)
    own = (duels.a == leader) | (duels.b == leader)
    pair = own & ((duels.a == second) | (duels.b == second))
    won, lost = decided & (lead > 0), decided & (lead < 0)
    wins, losses = int(won[:, pair].sum()), int(lost[:, pair].sum())

    if wins or losses:
        verdict = "which is beyond chance"
        if problems > 1:
            verdict = f"and is better beyond chance on {wins:,} of them"
            verdict += f" but worse on {losses:,}" if losses else ""
    elif not decided.any() and _too_few(seeds, duels.p.size, comparison._alpha):
        verdict = f"but {seeds} seeds are not enough data to rule out chance"
        verdict += f" in {duels.p.size:,} tests" if duels.p.size > 1 else ""
    else:
        verdict = "which chance could explain"
        if beaten := int((won.any(axis=0) & ~lost.any(axis=0) & own).sum()):
            where = " on at least one problem" if problems > 1 else ""
            verdict += f", though it beats {beaten:,} of the others beyond chance{where}"

    effect = float(lead[:, pair].mean())
    size = next(word for least, word in _EFFECTS if round(abs(effect), 12) >= least)
    first, runner_up = (printable(grid.algorithms[index]) for index in (leader, second))
    if algorithms > 2:
        first, runner_up = f"{first}, ranked first of {algorithms:,},", f"the next, {runner_up},"
    scope = f" over {problems:,} problems" if problems > 1 else ""
    return (
        f"A run of {first} beats a run of {runner_up} {percent(0.5 + effect)} of the time{scope} "
        f"(a {size} effect), {verdict}{_level(comparison, leader)}."
    )


def _too_few(seeds: int, tests: int, alpha: float) -> bool:
    """Whether even an algorithm whose every run beat all of another's could be put down to luck."""
    apart = np.arange(2.0 * seeds).reshape(2, seeds)
    _, p = mann_whitney(apart, np.array([0]), np.array([1]))
    return bool(p[0] * tests > alpha)


def _level(comparison: "Comparison", algorithm: int) -> str:
    """How good an algorithm's runs are in themselves, since the best may still be poor."""
    grid = comparison._grid
    if infeasible := (~grid.feasible[:, algorithm]).mean():
        return f"; {percent(infeasible)} of its runs found no feasible point"
    rows = comparison.summary.iloc[algorithm :: len(grid.algorithms)]
    gaps = rows["gap"].to_numpy()
    # Relative and absolute gaps cannot share a range.
    if np.isfinite(gaps).all() and len(set(grid.optimum == 0)) == 1:
        low, high = (gap_text(gap, grid.optimum[0]) for gap in (gaps.min(), gaps.max()))
        return f"; its median gap to the optimum is {low if low == high else f'{low} to {high}'}"
    if len(rows) == 1:
        median = "median" if grid.objectives[0] == 1 else "median hypervolume"
        return f"; its {median} is {objective_text(rows['median'].iloc[0], grid.sign[0])}"
    return ""
