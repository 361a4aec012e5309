"""How much each setting matters: what a prediction of the trials' scores loses without it.

Races crowd their trials, so a setting that does nothing still ends near one value, where the scores
are good. Only a fit of all the settings at once can tell that from an effect.
"""

import numpy as np

from jaxde.tuning.space import SettingSpace

# The distances in the unit cube over which a setting may change the score.
_REACHES = (0.15, 0.3, 0.6, 1.5, np.inf)
_MOST_TRIALS = 400
# The variance of one run's score and of what the fit cannot follow, against that of the fit.
_RUN_NOISE, _ROUGHNESS = 0.2, 0.02


def measure_importance(
    space: SettingSpace, points: np.ndarray, scores: np.ndarray, runs: np.ndarray
) -> dict[str, float]:
    """For each setting, a share of the variance of the `scores`, each a mean of so many `runs`."""
    stride = -(-len(points) // _MOST_TRIALS)
    points, scores, runs = points[::stride], scores[::stride], runs[::stride]
    if len(points) < 3 or np.ptp(scores) < 1e-9:
        return dict.fromkeys(space.columns, 0.0)
    scores = (scores - scores.mean()) / scores.std()
    gaps = np.array([column[:, None] - column for column in points.T]) ** 2
    for at, axis in enumerate(space.axes):
        gaps[at] = gaps[at] if axis.is_ordered else 0.25 * (gaps[at] > 0)
    noise = np.diag(_RUN_NOISE / runs + _ROUGHNESS)

    def error_with(reaches: np.ndarray) -> float:
        """That of kernel regression on each trial, when it is left out of the fit."""
        inverse = np.linalg.inv(np.exp(-np.tensordot(0.5 / reaches**2, gaps, 1)) + 1 + noise)
        return float(np.mean((inverse @ scores / np.diag(inverse)) ** 2))

    def with_reach(columns: list[int], reach: float) -> np.ndarray:
        return np.where(np.isin(np.arange(len(reaches)), columns), reach, reaches)

    reaches = np.full(len(space.axes), 0.6)
    for at in range(len(reaches)):
        reaches = min((with_reach([at], reach) for reach in _REACHES), key=error_with)
    least = error_with(reaches)
    losses = {name: error_with(with_reach(own, np.inf)) for name, own in space.columns.items()}
    return {name: float(np.clip(loss - least, 0, 1)) for name, loss in losses.items()}
