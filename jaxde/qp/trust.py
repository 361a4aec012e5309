"""How far a step of sequential QP may go, as a share of each variable's size."""

from typing import Any

import numpy as np

from jaxde.qp.quadratic import ACCURACY

_LEAST_RADIUS = 1e-6
_FEWEST_STEPS = 5
_FIRST_LIMIT, _WIDER, _NARROWER = 0.25, 1.5, 0.5


class Radius:
    """One radius for all variables, which lets Newton's steps converge to the last digits."""

    most_steps = 40
    # Shares of the objective: a gain that is not worth a step, and a programme's error.
    least_gain, accuracy = 1e-11, ACCURACY
    # The share of its promise that a step may lose instead.
    patience = 0.0
    # The share of the objective that is no loss, and of a limit to keep clear.
    no_loss, margin = 1e-10, 1e-9

    def __init__(self) -> None:
        self.reach: Any = np.inf

    @property
    def is_spent(self) -> bool:
        return bool(np.max(self.reach) < _LEAST_RADIUS)

    def renewed(self) -> "Radius":
        """The region to begin with, once the objective has changed a little."""
        return Radius()

    def shrink(self) -> None:
        self.reach = np.minimum(self.reach, 4) / 16

    def learn(self, step: np.ndarray, share: float, kept: float) -> None:
        """Learn from a `step`. A `share` of it was taken, which `kept` so much of its promise."""
        length, is_as_promised = np.abs(step).max(), share == 1 and kept > 1 / 2
        self.reach = max(self.reach, 2 * length) if is_as_promised else share * length / 2


class MoveLimits(Radius):
    """A limit for each variable, which narrows when it turns back and widens when it presses on.

    Among thousands of variables some are always at a bend, and would hold a common radius down.
    """

    least_gain, accuracy = 1e-6, 1e-8
    patience = 1.0
    no_loss, margin = 1e-6, 1e-6

    def __init__(self) -> None:
        self.reach, self._last = _FIRST_LIMIT, np.zeros(1)

    def renewed(self) -> Radius:
        self.most_steps = max(_FEWEST_STEPS, self.most_steps // 2)
        self.reach = np.clip(4 * self.reach, _FIRST_LIMIT / 100, _FIRST_LIMIT)
        return self

    def learn(self, step: np.ndarray, share: float, kept: float) -> None:
        has_moved = np.abs(step) > self.reach / 100
        turns = has_moved & (step * self._last < 0)
        presses = ~turns & (np.abs(step) > 0.99 * self.reach)
        factor = np.where(turns, _NARROWER, np.where(presses & (share == 1), _WIDER, 1))
        self.reach = self.reach * factor * max(share, 1 / 4) * (1 if kept > 0 else _NARROWER)
        self._last = np.where(has_moved, step, self._last)
