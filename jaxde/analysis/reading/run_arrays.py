"""The runs of a comparison as checked arrays of one fixed shape."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from jaxde.analysis.describe import quantile
from jaxde.analysis.reading.beaten import Beaten, rounding_of
from jaxde.analysis.reading.joins import RUN
from jaxde.analysis.reading.printed import match_printed
from jaxde.analysis.reading.spreading import (
    checkpoint_dim_of,
    read_numbers,
)


@dataclass(frozen=True, eq=False, repr=False)
class RunArrays:
    """Arrays over (problem, algorithm, seed), then evals, tolerance, or point and objective.

    `loss` is the objective times `sign`, so that lower is better. It is infinite for a run that
    is infeasible or failed, which therefore never improves a statistic. It is NaN for a run that
    was never made, which counts for nothing.

    `remarks` are for the finding, and `warnings` for everything that is shown.
    """

    dataset: xr.Dataset
    problems: list[str]
    algorithms: list[str]
    seeds: np.ndarray
    loss: np.ndarray
    violation: np.ndarray
    success: np.ndarray
    nfev: np.ndarray
    # NaN but on a noisy problem.
    standard_error: np.ndarray
    history: np.ndarray | None
    # Over (problem, checkpoint), where a row may repeat a count or be padded with NaN.
    evals: np.ndarray
    first_hit: np.ndarray | None
    tolerances: np.ndarray
    fronts: np.ndarray | None
    # Over (problem, algorithm), and NaN if unknown.
    budgets: np.ndarray
    # One for each problem.
    objectives: np.ndarray
    sign: np.ndarray
    # NaN also where jaxde's own is beaten, since a gap to it would then mean nothing.
    optimum: np.ndarray
    # Whether a gap is the plain distance from the optimum, and not a share of it.
    absolute: np.ndarray
    variables: np.ndarray
    # One for each algorithm.
    families: list[str]
    settings: list[str]
    # Whether it has one imported value for each problem, which may be a published mean.
    tabulated: np.ndarray
    # The significant digits that its imported values were rounded to, or 0.
    digits: np.ndarray
    attrs: dict[str, Any]
    beaten: list[Beaten]
    lone_nans: bool
    # Over (problem, algorithm, checkpoint), if several studies were given.
    own_checkpoints: np.ndarray | None = None
    remarks: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @cached_property
    def made(self) -> np.ndarray:
        return ~np.isnan(self.loss)

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of runs, over (problem, algorithm)."""
        return self.made.sum(axis=-1)

    @property
    def is_even(self) -> bool:
        return self.counts.min() == self.counts.max()

    @cached_property
    def noisy(self) -> np.ndarray:
        """Whether each problem is."""
        is_said = read_numbers(self.dataset, "noisy", RUN[:1], 0) == 1
        return np.asarray(is_said | (~np.isnan(self.standard_error)).any(axis=(1, 2)))

    @cached_property
    def noise(self) -> np.ndarray:
        """The median of the runs' standard errors on each problem, or NaN."""
        return quantile(np.sort(self.standard_error.reshape(len(self.problems), -1)), 0.5)

    @cached_property
    def gap_unit(self) -> np.ndarray:
        """What each problem's distance from the optimum is divided by."""
        return np.where(self.absolute, 1, np.abs(self.optimum))

    @cached_property
    def gap_scale(self) -> np.ndarray:
        """The size of each problem's optimum as a gap, or 1 if it is 0."""
        return np.where(self.optimum == 0, 1, np.abs(self.optimum)) / self.gap_unit

    @cached_property
    def rounding(self) -> np.ndarray:
        """The gap that rounding can explain, on each problem."""
        return rounding_of(self.dataset) * self.gap_scale

    @cached_property
    def traced(self) -> dict[str, int]:
        """The names of the traces, each with the count of numbers that it notes at a time."""
        usual = {*RUN, checkpoint_dim_of(self.dataset)}
        return {
            str(name): trace.attrs.get("mean_of")
            or math.prod(size for dim, size in trace.sizes.items() if dim not in usual)
            for name, trace in self.dataset.data_vars.items()
            if trace.attrs.get("traced")
        }

    @property
    def infeasible(self) -> np.ndarray:
        return self.loss == np.inf

    @property
    def feasible(self) -> np.ndarray:
        return self.loss < np.inf

    def checkpoints(self, problem: int) -> tuple[np.ndarray, np.ndarray]:
        """A problem's counts of evaluations, rising and each once, and their places in `evals`."""
        evals, columns = np.unique(self.evals[problem], return_index=True)
        return evals[~np.isnan(evals)], columns[~np.isnan(evals)]

    def noted(self, problem: int) -> np.ndarray:
        """A mask over (algorithm, `checkpoints`), without those that only a joined study has."""
        columns = self.checkpoints(problem)[1]
        if self.own_checkpoints is None:
            return np.ones((len(self.algorithms), len(columns)), bool)
        return np.asarray(self.own_checkpoints[problem][:, columns])

    def best_so_far(self, problem: int) -> np.ndarray:
        """The losses over (algorithm, seed, `checkpoints`). A run with no history has NaN."""
        assert self.history is not None
        loss = self.sign[problem] * self.history[problem][..., self.checkpoints(problem)[1]]
        # Joining different budgets leaves gaps at the checkpoints of the others.
        if self.noisy[problem]:
            # The lowest of the values so far would be the luckiest.
            last = np.where(np.isnan(loss), 0, np.arange(loss.shape[-1]))
            loss = np.take_along_axis(loss, np.maximum.accumulate(last, axis=-1), axis=-1)
        else:
            loss = np.fmin.accumulate(loss, axis=-1)
        untraced = np.isnan(loss).all(axis=-1) & ~self.infeasible[problem]
        return np.where(untraced[..., None], np.nan, np.where(np.isnan(loss), np.inf, loss))

    def trace(self, name: str) -> np.ndarray | None:
        """A trace in the shape of `history`. Of an array it is the mean, NaN aside."""
        if name not in self.traced:
            return None
        dims = *RUN, checkpoint_dim_of(self.dataset)
        own = [str(dim) for dim in self.dataset[name].dims if dim not in dims]
        values = read_numbers(self.dataset, name, (*dims, *own))
        values = values.reshape(*values.shape[: len(dims)], -1)
        with np.errstate(invalid="ignore"):
            mean = np.nansum(values, axis=-1) / np.count_nonzero(~np.isnan(values), axis=-1)
        return np.where(self.made[..., None], mean, np.nan)

    def gap(self, loss: np.ndarray, problem: int | slice = slice(None)) -> np.ndarray:
        """The gap (loss − least loss) / |optimum|, or if `absolute` the plain difference."""
        least, unit = (self.sign * self.optimum)[problem], self.gap_unit[problem]
        shape = np.shape(least) + (1,) * (loss.ndim - np.ndim(least))
        with np.errstate(over="ignore"):
            return (loss - np.reshape(least, shape)) / np.reshape(unit, shape)

    def loss_within(self, tolerance: float | None) -> np.ndarray:
        """The losses, with the optimum in the place of those that are within `tolerance` of it."""
        if tolerance is None:
            return self.loss
        gap, least = self.gap(self.loss), (self.sign * self.optimum)[:, None, None]
        below = np.maximum(tolerance, self.rounding)[:, None, None]
        return np.where((gap <= tolerance) & (-gap <= below), least, self.loss)

    def order(self, tolerance: float | None) -> np.ndarray:
        """Each run's place on its problem by the feasibility rules. Equal runs share a place."""
        loss = match_printed(self.loss_within(tolerance), np.where(self.tabulated, 0, self.digits))
        return np.where(self.made, places_by(loss, self.violation), np.nan)


def places_by(*keys: np.ndarray) -> np.ndarray:
    """Places on each problem, the first axis, by the first key and then by the next."""
    stacked = np.stack(keys[::-1]).reshape(len(keys), len(keys[0]), -1)
    ascending = np.lexsort(stacked)
    in_order = np.take_along_axis(stacked, ascending[None], axis=-1)
    steps = (in_order[..., 1:] != in_order[..., :-1]).any(axis=0)
    places = np.zeros(ascending.shape)
    np.put_along_axis(places, ascending[:, 1:], steps.cumsum(axis=-1), axis=-1)
    return places.reshape(keys[0].shape)
