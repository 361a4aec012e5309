"""Where runs end, and how the algorithms rank."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from jaxde._text import counted, printable
from jaxde.analysis.comparison import Comparison, as_comparison
from jaxde.analysis.describe import quantile
from jaxde.analysis.plots.canvas import FONT_SIZE, GREY, NAME_LIMIT, Canvas, literal
from jaxde.analysis.plots.lineup import Lineup
from jaxde.analysis.plots.scales import scale_losses, set_scale
from jaxde.analysis.reading.pooling import Runs
from jaxde.analysis.significance import critical_difference
from jaxde.analysis.wording import count_range, friedman_text, number_text, rank_text

Span = tuple[float, float]

_ROW_HEIGHT = 0.2
# In rows.
_BAR_PITCH = 0.45


def plot_distributions(runs: Runs | Comparison) -> Figure:
    """Draw the range, quartiles and median of each algorithm's final values on each problem.

    `runs` is a study or its `Comparison`. The result is a Matplotlib figure.
    """
    comparison = as_comparison(runs)
    grid, lineup = comparison._grid, Lineup(comparison)
    spreads = []
    for problem in lineup.problems:
        ascending = np.sort(grid.loss[problem, lineup.algorithms], axis=-1)
        five = np.stack([quantile(ascending, share) for share in (0, 0.25, 0.5, 0.75, 1)])
        # The axis must reach the worst feasible run, even if infeasible ones lie beyond it.
        last_feasible = np.where(ascending < np.inf, ascending, ascending[:, :1]).max(axis=-1)
        spreads.append(scale_losses(grid, problem, np.vstack([five, last_feasible])))

    footnotes = lineup.footnotes(
        f"Line: the best to the worst of {count_range(grid.counts, 'run')}. Bar: the middle half. "
        "Dot: the median.",
        "Infeasible runs lie beyond the bad end of the axis." * bool(grid.infeasible.any()),
        "On a noisy problem, the spread includes each value's own standard error."
        * bool(grid.noisy[: len(spreads)].any()),
    )
    names = [printable(name, NAME_LIMIT) for name in lineup.names]
    size = ({1: 5.6, 2: 4.0, 3: 2.9}[lineup.columns], _ROW_HEIGHT * max(len(names), 5))
    canvas = Canvas(lineup.rows, lineup.columns, size, names=names, footnotes=footnotes)
    colours = [style["color"] for style in lineup.styles]
    for problem, spread in enumerate(spreads):
        axes = canvas.panel(problem, grid.problems[problem], spread.label)
        spread.apply(axes, "x")
        _name_rows(axes, names, labelled=problem % lineup.columns == 0)
        ran = grid.counts[problem, lineup.algorithms] > 0
        ends = np.where(ran, np.nan_to_num(spread.values, nan=spread.worst), np.nan)
        best, better, _, worse, worst, _ = ends
        _draw_spans(axes, best, worst, colours, 1)
        _draw_spans(axes, better, worse, colours, 7)
        _draw_dots(axes, spread.values[2], "white")
        infeasible = grid.infeasible[problem, lineup.algorithms].sum(axis=-1)
        if np.isnan(spread.values).all():
            axes.set_xticks([])
        for row in np.flatnonzero(infeasible).tolist():
            _add_remark(axes, spread.worst == spread.high, row, f"{infeasible[row]:,} infeasible")
        for row in np.flatnonzero(~ran).tolist():
            _add_remark(axes, None, row, "not run")
    return canvas.figure


def plot_ranks(runs: Runs | Comparison) -> Figure:
    """Draw the critical-difference diagram: each algorithm's mean rank, best first.

    A bar joins algorithms whose mean ranks are within Nemenyi's critical difference. If the
    comparison has a control, one bar spans Bonferroni and Dunn's on each side of it.

    `runs` is a study or its `Comparison`. The result is a Matplotlib figure.
    """
    comparison = as_comparison(runs)
    grid, evidence, lineup = comparison._grid, comparison._evidence, Lineup(comparison)
    best_first = lineup.best_first
    ranks, means = evidence.ranking.by_problem[:, best_first], evidence.ranking.mean[best_first]
    names = [printable(grid.algorithms[index], NAME_LIMIT) for index in best_first]
    colours = [lineup.styles[lineup.algorithms.index(index)]["color"] for index in best_first]
    difference, bars, explanation = _find_bars(comparison, means)
    footnotes = lineup.footnotes(
        "Dot: the mean rank. Line: the best to the worst rank on any problem.",
        explanation,
        "Each pair is compared on the problems that both were run on." * (not grid.counts.all()),
        by_problem=False,
    )
    # Above the first algorithm are the bars, and above those the critical difference itself.
    levels = -0.9 - _BAR_PITCH * np.arange(len(bars))[::-1]
    top = -0.6 if np.isnan(difference) else -2.3 - _BAR_PITCH * len(bars)
    size = (5.6, _ROW_HEIGHT * (max(len(names), 5) - 0.6 - top))
    canvas = Canvas(1, 1, size, names=names, footnotes=footnotes)
    title = f"Ranks on {counted(len(grid.problems), 'problem')}"
    axes = canvas.panel(0, title, "Rank (1 is best)")
    last = int(np.ceil(np.nanmax([*ranks.ravel(), *means, 1 + difference])))
    set_scale(axes, "x", 0.5, last + 0.5)
    axes.set_xticks(range(1, min(last, len(grid.algorithms)) + 1, 1 + last // 16))
    _name_rows(axes, names, labelled=True)
    _draw_spans(axes, np.nanmin(ranks, axis=0), np.nanmax(ranks, axis=0), colours, 2)
    _draw_dots(axes, means, colours)
    across, small = axes.get_yaxis_transform(), FONT_SIZE - 1
    for row, mean in enumerate(means):
        axes.text(
            1.058,
            row,
            rank_text(mean, 2),
            ha="right",
            va="center",
            transform=across,
            fontsize=small,
        )
    if not np.isnan(difference):
        axes.set_ylim(top=top)
        _draw_bars(axes, means, bars, levels)
        axes.plot([1, 1 + difference], [top + 1.1] * 2, color="black", marker="|", linewidth=1)
        text = f"CD = {difference:.2f}"
        axes.text(1 + difference / 2, top + 0.9, text, ha="center", va="bottom", **literal(text))
    return canvas.figure


def _find_bars(comparison: Comparison, means: np.ndarray) -> tuple[float, list[Span], str]:
    """The critical difference, the spans of rising `means` that it cannot part, and a legend."""
    grid, evidence = comparison._grid, comparison._evidence
    if np.isnan(p := evidence.friedman.p):
        return (
            np.nan,
            [],
            "A critical difference needs several algorithms, all run on two problems.",
        )
    problems, control = int(grid.counts.all(axis=1).sum()), evidence.control
    algorithms = len(grid.algorithms)
    difference = critical_difference(algorithms, problems, evidence.alpha, control is not None)
    if control is None:
        ends = np.searchsorted(means, means + difference) - 1
        # A group that ends where the one before it does lies within that one.
        starts = np.flatnonzero((np.diff(ends, prepend=-1) > 0) & (ends > np.arange(len(ends))))
        bars = [(means[start], means[ends[start]]) for start in starts]
        meaning = "Bars join those that Nemenyi's test does not tell apart"
    else:
        centre = evidence.ranking.mean[control]
        bars = [(max(1, centre - difference), min(algorithms, centre + difference))]
        name = printable(grid.algorithms[control], NAME_LIMIT)
        meaning = f"Bar: the ranks that the Bonferroni-Dunn test does not tell from {name}'s"
    doubt = ", so the order could be luck" * (p > evidence.alpha)
    explanation = (
        f"{meaning}, at {number_text(100 * evidence.alpha)}% on {counted(problems, 'problem')}. "
        f"CD: the critical difference. Friedman's test gives {friedman_text(p)}{doubt}."
    )
    return difference, bars, explanation


def _draw_bars(axes: Axes, means: np.ndarray, bars: list[Span], levels: np.ndarray) -> None:
    """Draw the bars, and a stem from each mean rank up through them."""
    top = levels.min(initial=-0.6) - 0.3
    stems = [[(mean, row), (mean, top)] for row, mean in enumerate(means)]
    axes.add_collection(LineCollection(stems, colors=GREY, linewidths=0.5), autolim=False)
    for bar, level in zip(bars, levels, strict=True):
        axes.plot(bar, [level] * 2, color="black", linewidth=3, solid_capstyle="butt", marker="|")


def _add_remark(axes: Axes, at_right: bool | None, row: int, text: str) -> None:
    """Write a remark at one end of a row, or with None in its middle."""
    place, side = {True: (1, "right"), False: (0, "left"), None: (0.5, "center")}[at_right]
    box = {"facecolor": "white", "linewidth": 0, "pad": 1, "alpha": 0.85}
    across, size = axes.get_yaxis_transform(), FONT_SIZE - 2
    axes.text(place, row, text, ha=side, va="center", transform=across, fontsize=size, bbox=box)


def _name_rows(axes: Axes, names: list[str], labelled: bool) -> None:
    """Name the rows with plain text and one collection of guides, as ticks would cost far more."""
    axes.set(yticks=[], ylim=(len(names) - 0.4, -0.6))
    across = axes.get_yaxis_transform()
    guides = [[(0, row), (1, row)] for row in range(len(names))]
    lines = LineCollection(guides, colors="#eeeeee", linewidths=0.6, transform=across, zorder=0)
    axes.add_collection(lines, autolim=False)
    for row, name in enumerate(names if labelled else []):
        axes.text(-0.015, row, name, ha="right", va="center", transform=across, **literal(name))


def _draw_spans(
    axes: Axes, starts: np.ndarray, ends: np.ndarray, colours: list[str], width: float
) -> None:
    spans = [[(starts[row], row), (ends[row], row)] for row in range(len(starts))]
    axes.add_collection(LineCollection(spans, colors=colours, linewidths=width), autolim=False)


def _draw_dots(axes: Axes, values: np.ndarray, fill: str | list[str]) -> None:
    axes.scatter(values, range(len(values)), s=24, c=fill, edgecolors=GREY, zorder=3)
