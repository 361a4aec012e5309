"""Axes for values that may span hundreds of decades, or differ only in their tenth digit."""

import math
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import TYPE_CHECKING, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import Formatter, MaxNLocator, NullLocator

# A schedule is drawn without xarray, which is slow to import.
if TYPE_CHECKING:
    from jaxde.analysis.reading.run_arrays import RunArrays

EXTREME = 1e290
_LOG_RATIO = 30
# The width of a digit in a tick label, in inches.
_DIGIT = 0.071


class PlainTicks(Formatter):
    """As few digits as tell the ticks apart, with no offset and no costly mathtext."""

    def __init__(self, in_full: bool = False) -> None:
        self._in_full = in_full

    def __call__(self, x: float, pos: int | None = None) -> str:
        return tick_text(x, 6, self._in_full)

    def format_ticks(self, values: list[float]) -> list[str]:
        for digits in range(6, 18):
            labels = [tick_text(value, digits, self._in_full) for value in values]
            if len(set(labels)) == len(labels):
                break
        return labels


def tick_text(value: float, digits: int, in_full: bool = False) -> str:
    """A number as on an axis. `in_full` never uses an exponent, so that panels are read alike."""
    text = f"{value + 0.0:,.{digits}g}"
    mantissa, _, exponent = text.partition("e")
    if exponent:
        text = f"{Decimal(text):,f}" if in_full else f"{mantissa}e{int(exponent)}"
    return text.replace("-", "−")


class _Decades(MaxNLocator):
    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        low, high = sorted([math.log10(vmin), math.log10(vmax)])
        return [10.0**power for power in super().tick_values(low, high) if low <= power <= high]


def set_scale(
    axes: Axes,
    which: Literal["x", "y"],
    low: float,
    high: float,
    log: bool = False,
    ticks: int = 5,
    in_full: bool = False,
) -> None:
    axis = axes.xaxis if which == "x" else axes.yaxis
    if log:
        axes.set(**{f"{which}scale": "log"})
    axes.set(**{f"{which}lim": (low, high)})
    steps = [1, 2, 5, 10]
    axis.set_major_locator(
        _Decades(ticks, integer=True, min_n_ticks=1) if log else MaxNLocator(ticks, steps=steps)
    )
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(formatter := PlainTicks(in_full))

    labels = formatter.format_ticks([at for at in axis.get_majorticklocs() if low <= at <= high])
    widest = _DIGIT * max(map(len, labels), default=0)
    width = axes.bbox.width / axes.figure.dpi
    if which == "y":
        axis.set_label_coords(-(min(widest, 0.65) + 0.12) / width, 0.5)
    elif ticks > 1 and widest * len(labels) > 0.9 * width:
        set_scale(axes, which, low, high, log, ticks - 1, in_full)


def fit_scale(axes: Axes, which: Literal["x", "y"], values: np.ndarray) -> None:
    """Scale an axis of flows or storages to the finite `values`."""
    values = values[np.isfinite(values)]
    set_scale(axes, which, *pad_range(values.min(), values.max()), ticks=4, in_full=True)


def pad_range(low: float, high: float) -> tuple[float, float]:
    size = max(abs(low), abs(high))
    margin = 0.05 * (high - low) if high - low > max(1e-12 * size, 1e-280) else 0.05 * size or 1.0
    return low - margin, high + margin


@dataclass(frozen=True)
class Quality:
    """Losses as they are drawn: the gap where the optimum is known, else the objective.

    `values` are NaN where the loss is infinitely bad. `zero` is where a logarithmic axis draws
    those that are 0 or just below, if any are.
    """

    values: np.ndarray
    label: str
    low: float
    high: float
    log: bool
    zero: float | None
    # Which end of the axis is bad.
    worst: float
    zero_label: str = "0"

    def apply(self, axes: Axes, which: Literal["x", "y"], ticks: int = 5) -> None:
        set_scale(axes, which, self.low, self.high, self.log, ticks)
        if self.zero is not None:
            axis = axes.xaxis if which == "x" else axes.yaxis
            clear = self.zero**0.85 * self.high**0.15
            marks = [at for at in axis.get_majorticklocs() if at > clear]
            axis.set_ticks(
                [self.zero, *marks], [self.zero_label, *PlainTicks().format_ticks(marks)]
            )


def scale_losses(grid: "RunArrays", problem: int, loss: np.ndarray) -> Quality:
    sign = grid.sign[problem]
    if np.isnan(grid.optimum[problem]):
        name = "Objective" if grid.objectives[problem] == 1 else "Hypervolume"
        label = f"{name} ({'lower' if sign > 0 else 'higher'} is better)"
        quality = scale_values(sign * loss, label)
        quality = quality if sign > 0 else replace(quality, worst=quality.low)
    else:
        label = "Gap to the optimum" if grid.absolute[problem] else "Relative gap to the optimum"
        gaps = grid.gap(loss, problem)
        # A gap well below zero means that the stated optimum is wrong, which must not be hidden.
        quality = scale_values(gaps, label, -1e-6 * grid.gap_scale[problem])
        noise = grid.noise[problem] / grid.gap_unit[problem]
        if noise > 0 and (gaps < noise).any():
            # No smaller gap can be told from 0, however far down a lucky draw would reach.
            above = scale_values(np.maximum(gaps, noise), label)
            floored = replace(above, zero=noise, zero_label=f"≤{tick_text(noise, 1)}")
            quality = floored if above.log else scale_values(gaps, label, np.inf)
    return replace(quality, values=np.where(loss < np.inf, quality.values, np.nan))


def scale_values(
    values: np.ndarray, label: str, least: float = 0, log_ratio: float = _LOG_RATIO
) -> Quality:
    """An axis that is logarithmic if the values span `log_ratio`, and none is below `least`."""
    finite = np.clip(values[np.isfinite(values)], -EXTREME, EXTREME)
    positive = finite[finite > 1 / EXTREME]
    may_log = positive.size and finite.min() >= least
    log = bool(may_log and positive.max() > log_ratio * positive.min())
    zero = None
    if log:
        floor = positive.min()
        if positive.size < finite.size:
            # Far enough below the rest that 0 is not taken for the smallest of them.
            decades = np.log10(positive.max()) - np.log10(floor)
            floor = zero = max(floor / 10 ** max(1, 0.08 * decades), 1e-299)
        low, high = 10 ** np.clip(pad_range(*np.log10([floor, positive.max()])), -300, 300)
    else:
        low, high = pad_range(finite.min(), finite.max()) if finite.size else (0.0, 1.0)
        floor = low
    return Quality(np.clip(values, floor, high), label, low, high, log, zero, high)
