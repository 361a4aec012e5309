"""One value for each problem and algorithm: all that a published table can be set against."""

from typing import NamedTuple

import numpy as np

from jaxde.analysis.describe import feasible_moments, ratio
from jaxde.analysis.reading.printed import match_printed
from jaxde.analysis.reading.run_arrays import RunArrays, places_by


class MeanLosses(NamedTuple):
    """Arrays over (problem, algorithm).

    `loss` is the mean of the feasible runs. `places` puts a larger share of feasible runs first,
    and then a lower mean. It is NaN where no run was made.
    """

    loss: np.ndarray
    places: np.ndarray


def find_means(grid: RunArrays, tolerance: float | None) -> MeanLosses:
    loss, _ = feasible_moments(grid.loss_within(tolerance))
    loss = match_printed(loss[..., None], grid.digits)[..., 0]
    shares = np.nan_to_num(ratio(grid.feasible.sum(axis=-1), grid.counts))
    violation = np.where(grid.made, grid.violation, 0).sum(axis=-1) / np.maximum(grid.counts, 1)
    places = places_by(-shares, np.where(np.isnan(loss), np.inf, loss), violation)
    return MeanLosses(loss, np.where(grid.counts > 0, places, np.nan))


def differences(means: MeanLosses, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """By how much each `a` is ahead of its `b`, over (problem, pair). Feasibility outweighs all."""
    ahead = np.sign(means.places[:, b] - means.places[:, a])
    with np.errstate(invalid="ignore", over="ignore"):
        by = means.loss[:, b] - means.loss[:, a]
        return np.where(np.sign(by) == ahead, by, ahead * np.finfo(float).max)
