"""How sequential QP holds the bounds of measures and the user's constraints.

It is the augmented Lagrangian of Powell, Hestenes and Rockafellar. A shifted square of each excess
joins the loss, so that a constraint's kinks and curvature are expanded as the objective's are.
"""

from typing import Any, NamedTuple

import numpy as np

_FIRST_WEIGHT, _GROWTH = 10.0, 30.0
# Shares of a scale: the room that is nearly none, and a light push.
_NEAR, _LIGHT = 1e-6, 1e-3


class Penalties(NamedTuple):
    """Σ weight·max(excess + shift, 0)² / 2, with each excess measured in its `scale`."""

    scale: np.ndarray
    weight: Any
    shift: np.ndarray
    # Each excess is aimed so far below 0 that what is left of a step cannot break it.
    margin: Any

    @staticmethod
    def from_changes(losses: np.ndarray, excesses: np.ndarray, margin: float) -> "Penalties":
        """Begin from the changes that a few moves made to the loss and to each excess."""
        finite = (np.where(np.isfinite(one), one, 0) for one in (losses, excesses))
        loss, scale = (np.abs(one).mean(axis=0) for one in finite)
        weight = np.float64(_FIRST_WEIGHT * (loss or 1.0))
        shift = np.full(len(scale), margin)
        return Penalties(np.where(scale > 0, scale, 1.0), weight, shift, np.float64(margin))

    def total(self, excesses: Any) -> Any:
        """The penalty, for an array of NumPy's or of JAX's."""
        maximum = excesses.__array_namespace__().maximum
        return self.weight / 2 * (maximum(excesses / self.scale + self.shift, 0) ** 2).sum()

    def are_settled(self, excesses: np.ndarray, loss: float) -> bool:
        """Whether no constraint that has room to spare is still pushed on."""
        shares = excesses / self.scale
        pushes = self.weight * np.maximum(shares + self.shift, 0)
        return bool(
            pushes @ np.maximum(-shares - 2 * self.margin, 0) <= 10 * self.margin * abs(loss)
        )

    def tightened(self, excesses: np.ndarray) -> "Penalties":
        """Take each push as its constraint's multiplier, and make the squares steeper."""
        pushes = np.maximum(np.nan_to_num(excesses) / self.scale + self.shift, 0)
        return self._replace(weight=self.weight * _GROWTH, shift=pushes / _GROWTH + self.margin)

    def holding(self, excesses: np.ndarray, is_held: np.ndarray) -> "Penalties":
        """Push lightly on each constraint that `is_held`, or that has nearly no room."""
        shares = excesses / self.scale
        return self._replace(shift=np.where(is_held | (shares > -_NEAR), _LIGHT - shares, 0))
