"""A schedule that polish tries, and its score."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxde.reservoir.solving.penalties import Penalties
from jaxde.reservoir.water.encodings import Numbers
from jaxde.reservoir.water.model import Operation


class Candidate(NamedTuple):
    """A repaired schedule as `Linear`'s variables. Less violation is better, and then less loss."""

    violation: float
    loss: float
    variables: np.ndarray
    # The part of the violation that is the water's, and the excess of each bound and constraint.
    water: float
    excesses: np.ndarray

    def rank(self, penalties: Penalties | None = None) -> tuple[float, float]:
        if penalties is None:
            return self.violation, self.loss
        return self.water, np.nan_to_num(self.loss + penalties.total(self.excesses), nan=np.inf)


def score_releases(operation: Operation, numbers: Numbers, x: Array) -> tuple[Any, ...]:
    """Give the water's violation, the loss, the flows, and the other excesses."""
    aims, goals = operation.aims, numbers.goals
    unbound = replace(operation, aims=replace(aims, constraints=None))
    fun, water, _ = unbound.evaluate(x, (numbers._replace(goals=goals._replace(bounds=())),))
    flows = operation.run(x, numbers)
    excesses = aims.excesses(goals, flows, numbers.system.steps)
    return water, -fun if operation.maximize else fun, flows, excesses


compiled_score = jax.jit(score_releases, static_argnums=0)
