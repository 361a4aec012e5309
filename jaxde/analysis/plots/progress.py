"""How runs improve as they spend evaluations."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from jaxde._text import counted
from jaxde.analysis.comparison import Comparison, as_comparison
from jaxde.analysis.describe import quantile
from jaxde.analysis.plots.canvas import Canvas, literal
from jaxde.analysis.plots.lineup import Lineup
from jaxde.analysis.plots.scales import Quality, scale_losses, set_scale
from jaxde.analysis.reading.pooling import Runs
from jaxde.analysis.wording import budget_text, count_range, number_text

PANEL_SIZES = {1: (6.6, 3.8), 2: (4.2, 3.0), 3: (3.0, 2.6)}
_ALL_BANDS = 5
_SOME_BANDS = 3


def plot_convergence(runs: Runs | Comparison) -> Figure:
    """Draw the median and quartiles of the best feasible value so far, on each problem.

    `runs` is a study with a `history`, or its `Comparison`. The result is a Matplotlib figure.
    """
    comparison = as_comparison(runs)
    grid = comparison._grid
    if grid.history is None:
        raise ValueError("runs has no 'history', so there is no convergence to plot")
    lineup = Lineup(comparison)
    curves, traced, starts_late = [], [], False
    for problem in lineup.problems:
        ascending = np.sort(grid.best_so_far(problem)[lineup.algorithms].swapaxes(1, 2), axis=-1)
        quartiles = np.stack([quantile(ascending, share) for share in (0.25, 0.5, 0.75)])
        quartiles[:, ~grid.noted(problem)[lineup.algorithms]] = np.nan
        curves.append(scale_losses(grid, problem, quartiles))
        traced.append(np.count_nonzero(~np.isnan(ascending).all(axis=1), axis=-1))
        starts_late |= bool((quartiles == np.inf).any())

    footnotes = lineup.footnotes(
        explain_curves(lineup, np.array(traced)),
        "A line starts once most runs have a feasible value." * starts_late,
        "An algorithm has no line where it was not run, or has no history." * (not np.all(traced)),
        "On a noisy problem a run's value is an estimate of its leading member's, which can rise. "
        "A logarithmic axis ends at the final values' standard error."
        * bool(grid.noisy[: len(curves)].any()),
    )
    size = PANEL_SIZES[lineup.columns]
    canvas = Canvas(lineup.rows, lineup.columns, size, legend=lineup.legend(), footnotes=footnotes)
    for problem, curve in enumerate(curves):
        axes = canvas.panel(problem, grid.problems[problem], "Evaluations", curve.label)
        draw_curves(axes, comparison, lineup, problem, curve)
        if np.isnan(curve.values[1]).all():
            text = "Most runs found no feasible point" if traced[problem].any() else "No history"
            mark_empty(axes, text)
    return canvas.figure


def _count_bands(lineup: Lineup) -> int:
    return len(lineup.algorithms) if len(lineup.algorithms) <= _ALL_BANDS else _SOME_BANDS


def explain_curves(lineup: Lineup, counts: np.ndarray) -> str:
    bands = _count_bands(lineup)
    some = f", for the best {bands} algorithms on each problem" * (bands < len(lineup.algorithms))
    return f"Lines: the median of {count_range(counts, 'run')}. Bands: the middle half{some}."


def draw_curves(
    axes: Axes, comparison: Comparison, lineup: Lineup, problem: int, curve: Quality
) -> None:
    """Draw quartiles over (quartile, algorithm, checkpoint) as lines and bands."""
    evals, _ = comparison._grid.checkpoints(problem)
    each = [comparison._grid.checkpoints(at)[0] for at in lineup.problems]
    scale_evals(axes, evals, all(are_early(counts) for counts in each if counts.size))
    curve.apply(axes, "y", ticks=7)
    better, median, worse = curve.values
    noted = comparison._grid.noted(problem)[lineup.algorithms]
    _draw_lines(
        axes, lineup, [(evals[own], line[own]) for own, line in zip(noted, median, strict=True)]
    )
    ranks = comparison._evidence.ranking.by_problem[problem, lineup.algorithms]
    for index in np.argsort(ranks)[: _count_bands(lineup)]:
        own = noted[index]
        edge = np.nan_to_num(worse[index, own], nan=curve.worst)
        colour = lineup.styles[index]["color"]
        axes.fill_between(evals[own], better[index, own], edge, color=colour, alpha=0.15, lw=0)


def are_early(evals: np.ndarray) -> bool:
    """Whether most checkpoints were chosen so early that a linear axis would hide them."""
    return bool(np.median(evals) < evals[-1] / 8 and evals[-1] > 30 * evals[0] > 0)


def scale_evals(axes: Axes, evals: np.ndarray, log: bool) -> None:
    last = evals.max(initial=1)
    if log and evals.size:
        set_scale(axes, "x", evals[0] / 1.2, 1.2 * last, log=True)
    else:
        set_scale(axes, "x", 0, 1.02 * last, ticks=5)


def mark_empty(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes, **literal(text))
    axes.set_yticks([])


def plot_ecdf(runs: Runs | Comparison) -> Figure:
    """Draw the share of targets hit against evaluations, over all problems, seeds and tolerances.

    `runs` is a study with a known optimum, or its `Comparison`. The result is a Matplotlib figure.
    """
    comparison = as_comparison(runs)
    grid, ecdf = comparison._grid, comparison.ecdf
    if ecdf.empty:
        raise ValueError(
            "an ECDF needs runs with 'first_hit', on a problem with a known optimum that every "
            "algorithm was run on" + ". A noisy problem has no hits" * bool(grid.noisy.any())
        )
    lineup = Lineup(comparison)
    targets = comparison._hits.shared_targets
    tolerances, problems = grid.tolerances[targets.any(axis=0)], targets.any(axis=1).sum()
    shared = " that all were run on" * (not grid.counts.all())
    loosest, tightest = number_text(tolerances.max(), 3), number_text(tolerances.min(), 3)
    timed = comparison._hits.problems[targets.any(axis=1)]
    budgets = grid.budgets[timed][comparison._hits.runs[targets.any(axis=1)].any(axis=-1)]
    footnotes = lineup.footnotes(
        f"Targets: {counted(len(tolerances), 'gap')} from {loosest} to {tightest}, for each "
        f"run on {counted(problems, 'problem')}{shared}.",
        "Some gaps are absolute and some relative."
        * bool(grid.optimum[timed][grid.absolute[timed]].any() and not grid.absolute[timed].all()),
        f"Budgets are {budget_text(budgets)}, and a run hits no more after its own."
        * bool(np.ptp(budgets) > 0),
        "Noisy problems are left out." * bool(grid.noisy.any()),
        by_problem=False,
    )
    canvas = Canvas(1, 1, (6.6, 3.6), legend=lineup.legend(), footnotes=footnotes)
    axes = canvas.panel(0, "Targets hit within a budget", "Evaluations", "Share of targets hit")
    shares = ecdf.to_numpy().T[lineup.algorithms]
    start = max(0, (shares > 0).any(axis=0).argmax() - 1)
    evals = ecdf.index.to_numpy()[start:]
    set_scale(axes, "x", evals[0] / 1.05, evals[-1] * 1.05, log=evals[-1] > 30 * evals[0])
    set_scale(axes, "y", 0, 1.05 * (np.nan_to_num(shares).max() or 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    _draw_lines(axes, lineup, [(evals, line) for line in shares[:, start:]])
    return canvas.figure


def _draw_lines(axes: Axes, lineup: Lineup, lines: list[tuple[np.ndarray, np.ndarray]]) -> None:
    for index, ((x, line), style) in enumerate(zip(lines, lineup.styles, strict=True)):
        spacing = max(1, len(x) // 4)
        # Markers are staggered, so that lines which coincide can still be told apart.
        marked = [*range(index * spacing // len(lines), len(x) - 1, spacing), len(x) - 1][: len(x)]
        axes.plot(x, line, markevery=marked, **style)
