"""Percentiles and extremes of measures, in a form whose expansion sees every step that matters."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxde.reservoir.water.aims import Goals
from jaxde.reservoir.water.flows import Flows
from jaxde.reservoir.water.measures import Measured

_HINT = 1e-9


class Extreme(NamedTuple):
    """A measure's percentile as the worst of the steps that are now no worse than it.

    That has the same value here, and is nowhere better. `sense` is 1 if less is better, or else -1.
    """

    measured: Measured
    percent: float
    sense: int

    def value(self, flows: Flows) -> Array:
        measured, shares = self.measured, self.measured.deviations(flows)
        shares = shares if measured.divisor is None else shares / measured.divisor
        losses = self.sense * measured.weight * (shares ** int(measured.recipe.exponent)).sum(0)
        place = (self.percent if self.sense > 0 else 100 - self.percent) / 100 * (len(losses) - 1)
        ranks = jnp.argsort(jnp.argsort(lax.stop_gradient(losses)))
        below, above = (jnp.where(ranks <= int(place) + k, losses, -jnp.inf).max() for k in (0, 1))
        worst = (1 - place % 1) * below + place % 1 * above if place % 1 else below
        if measured.recipe.of in ("energy", "power"):
            # Without a slope in every step, the expansion cannot tell which way a head's kink pays.
            worst += _HINT * (losses - lax.stop_gradient(losses)).mean()
        return self.sense * worst


def with_extremes(goals: Goals, maximize: bool) -> Goals:
    """The same goals, for an expansion."""

    def opened(goal: Any, sense: int) -> Any:
        if not isinstance(goal, Measured) or goal.recipe.exponent % 1:
            return goal
        statistic = {"min": "p0", "max": "p100"}.get(goal.recipe.statistic, goal.recipe.statistic)
        return Extreme(goal, float(statistic[1:]), sense) if statistic.startswith("p") else goal

    bounds = (one._replace(measured=opened(one.measured, int(one.sign))) for one in goals.bounds)
    return goals._replace(
        each=(opened(goals.each[0], -1 if maximize else 1),), bounds=tuple(bounds)
    )
