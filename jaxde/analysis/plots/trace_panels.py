"""What `trace` noted inside the runs, against evaluations."""

import math
from collections.abc import Collection, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxde._checks import one_of
from jaxde.analysis.comparison import Comparison, as_comparison
from jaxde.analysis.describe import quantile
from jaxde.analysis.plots.canvas import COLOURS, Canvas, shorten
from jaxde.analysis.plots.lineup import MAX_PROBLEMS, Lineup
from jaxde.analysis.plots.progress import (
    PANEL_SIZES,
    are_early,
    draw_curves,
    explain_curves,
    mark_empty,
    scale_evals,
)
from jaxde.analysis.plots.scales import Quality, scale_values
from jaxde.analysis.reading.pooling import Runs
from jaxde.analysis.reading.run_arrays import RunArrays
from jaxde.search.result import Result

_MOST_PANELS = 36
_MOST_LINES = 100
# A rate such as CR is read best on a linear axis, even if it comes near 0.
_LOG_RATIO = 1000


def plot_trace(
    runs: Runs | Comparison | Result, names: str | Sequence[str] | None = None
) -> Figure:
    """Draw what `trace` noted against evaluations, with a panel for each problem and trace.

    `runs` is a study, its `Comparison`, or the `Result` of one run. `names` picks some of the
    traces. A study shows each algorithm's median and quartiles, and of an array the mean. One run
    shows every number of an array. The result is a Matplotlib figure.
    """
    if isinstance(runs, Result):
        return _plot_run(runs, _choose(names, runs.trace or {}))
    comparison = as_comparison(runs)
    grid = comparison._grid
    names = _choose(names, grid.traced)
    lineup = Lineup(comparison, most_problems=min(MAX_PROBLEMS, max(1, _MOST_PANELS // len(names))))
    traces = {name: grid.trace(name) for name in names}
    panels, counts = [], []
    for problem in lineup.problems:
        for name, trace in traces.items():
            assert trace is not None
            quartiles = _find_quartiles(grid, problem, trace[problem], lineup.algorithms)
            counts.append((~np.isnan(trace[problem, lineup.algorithms])).any(axis=-1).sum(axis=-1))
            count = grid.traced[name]
            panels.append((problem, name + f" (mean of {count:,})" * (count > 1), quartiles))

    lines = [
        pair
        for problem, _, quartiles in panels
        for pair in zip(quartiles[1], grid.noted(problem)[lineup.algorithms], strict=True)
    ]
    footnotes = lineup.footnotes(
        explain_curves(lineup, np.array(counts)),
        "A line covers the runs that are still going, and stops once most have ended."
        * any(_stops_early(line[own]) for line, own in lines),
        "An algorithm has no line where it has no such trace."
        * any(np.isnan(line).all() for line, _ in lines),
    )
    canvas, size = _lay_out(len(panels), len(names), lineup.legend(), footnotes)
    for place, (problem, label, quartiles) in enumerate(panels):
        axes = canvas.panel(place, grid.problems[problem], "Evaluations", shorten(label, size[1]))
        draw_curves(axes, comparison, lineup, problem, _scale(quartiles))
        if np.isnan(quartiles).all():
            mark_empty(axes, "Nothing was noted")
    return canvas.figure


def _choose(names: str | Sequence[str] | None, traced: Collection[str]) -> list[str]:
    if not traced:
        raise ValueError(
            'runs has no trace. Give run_study or minimize one, like trace=["diversity", "f", "cr"]'
        )
    chosen = list(traced) if names is None else [names] if isinstance(names, str) else list(names)
    if not chosen:
        raise ValueError("names is empty. Leave it out to draw every trace")
    return [one_of("trace", name, traced) for name in dict.fromkeys(chosen)]


def _find_quartiles(
    grid: RunArrays, problem: int, trace: np.ndarray, algorithms: list[int]
) -> np.ndarray:
    """Quartiles over (quartile, algorithm, checkpoint), while half the runs have a value."""
    _, columns = grid.checkpoints(problem)
    ascending = np.sort(trace[algorithms][..., columns].swapaxes(1, 2), axis=-1)
    quartiles = np.stack([quantile(ascending, share) for share in (0.25, 0.5, 0.75)])
    going = np.count_nonzero(~np.isnan(ascending), axis=-1)
    # The few that are left are those that did worst, and do not stand for the algorithm.
    quartiles[:, 2 * going < going.max(axis=-1, keepdims=True, initial=0)] = np.nan
    return quartiles


def _stops_early(line: np.ndarray) -> bool:
    return bool(np.isnan(line[-1:]).all() and not np.isnan(line).all())


def _scale(values: np.ndarray) -> Quality:
    return scale_values(values, "", log_ratio=_LOG_RATIO)


def _lay_out(
    panels: int, names: int, legend: Sequence[tuple[Line2D, str]], footnotes: Sequence[str]
) -> tuple[Canvas, tuple[float, float]]:
    """A column for each trace where that fits."""
    columns = names if 1 < names <= 4 and panels > names else {1: 1, 2: 2, 4: 2}.get(panels, 3)
    size = PANEL_SIZES[min(columns, 3)]
    rows = math.ceil(panels / columns)
    return Canvas(rows, columns, size, legend=legend, footnotes=footnotes), size


def _plot_run(result: Result, names: list[str]) -> Figure:
    assert result.trace is not None
    evals = np.asarray(result.evals, float)
    if evals.ndim > 1:
        raise ValueError("runs is a batch of results. Draw one of them, or make a study")
    traces = {name: np.asarray(result.trace[name], float).reshape(len(evals), -1) for name in names}
    widest = max(trace.shape[1] for trace in traces.values())
    note = "An array has a line for each of its numbers" + (
        f", up to {_MOST_LINES}." if widest > _MOST_LINES else "."
    )
    canvas, _ = _lay_out(len(names), len(names), (), [note * (widest > 1)])
    for place, (name, trace) in enumerate(traces.items()):
        axes, curve = canvas.panel(place, name, "Evaluations"), _scale(trace[:, :_MOST_LINES])
        scale_evals(axes, evals, are_early(evals))
        curve.apply(axes, "y", ticks=7)
        axes.set_prop_cycle(color=COLOURS)
        axes.plot(evals, curve.values, linewidth=1.3, marker="." if trace.shape[1] == 1 else "")
        if np.isnan(trace).all():
            mark_empty(axes, "Nothing was noted")
    return canvas.figure
