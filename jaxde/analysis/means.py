"""One value for each problem and algorithm: all that a published table can be set against."""

from typing import NamedTuple

import numpy as np

from jaxde.analysis.describe import feasible_moments, ratio
from jaxde.analysis.reading.run_arrays import RunArrays, places_by

# Fewer values than this could be round by chance.
_TELLING_VALUES = 5
_PRINTED_DIGITS = range(2, 13)


class Means(NamedTuple):
    """Arrays over (problem, algorithm).

    `loss` is the mean of the feasible runs, rounded to the `digits` of the coarsest published
    table, if there is one. `places` puts a larger share of feasible runs first, and then a lower
    mean. It is NaN where no run was made.
    """

    loss: np.ndarray
    places: np.ndarray
    digits: int | None


def find_means(grid: RunArrays, tolerance: float | None) -> Means:
    loss, _ = feasible_moments(grid.loss_within(tolerance))
    printed = [_count_digits(grid.loss[:, at]) for at in np.flatnonzero(grid.tabulated)]
    digits = min(filter(None, printed), default=None)
    # Otherwise 300.4 would lose to a 3.00e+02 that may stand for the same number.
    loss = loss if digits is None else _round(loss, digits)
    shares = np.nan_to_num(ratio(grid.feasible.sum(axis=-1), grid.counts))
    violation = np.where(grid.made, grid.violation, 0).sum(axis=-1) / np.maximum(grid.counts, 1)
    places = places_by(-shares, np.where(np.isnan(loss), np.inf, loss), violation)
    return Means(loss, np.where(grid.counts > 0, places, np.nan), digits)


def differences(means: Means, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """By how much each `a` is ahead of its `b`, over (problem, pair). Feasibility outweighs all."""
    ahead = np.sign(means.places[:, b] - means.places[:, a])
    with np.errstate(invalid="ignore", over="ignore"):
        by = means.loss[:, b] - means.loss[:, a]
        return np.where(np.sign(by) == ahead, by, ahead * np.finfo(float).max)


def _count_digits(values: np.ndarray) -> int | None:
    """The significant digits that the values were rounded to, if they plainly were."""
    values = np.unique(values[np.isfinite(values) & (values != 0)])
    if len(values) < _TELLING_VALUES:
        return None
    return next((n for n in _PRINTED_DIGITS if np.array_equal(_round(values, n), values)), None)


def _round(values: np.ndarray, digits: int) -> np.ndarray:
    return np.reshape([float(f"{value:.{digits}g}") for value in values.flat], values.shape)
