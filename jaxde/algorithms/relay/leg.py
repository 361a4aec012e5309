"""What the legs of the relay are given, and what each must do."""

from typing import NamedTuple, Protocol, Self

import jax.numpy as jnp
from jax import Array

from jaxde.algorithms.state import State, apply_slack
from jaxde.operators.selection import Score


class Scored(NamedTuple):
    x: Array
    score: Score


class Turn(NamedTuple):
    """A leg's orders: to start at `point`, which may be the best, and to end by the count `until`.

    CMA-ES and DE get a population of `size`, and CMA-ES the step `sigma`.
    """

    role: Array
    point: Array
    from_best: Array
    size: Array
    sigma: Array
    until: Array


class Heat(NamedTuple):
    """A generation's trials, their `order` of merit, and the run's best score before and after."""

    trials: Array
    scores: Score
    order: Array
    best_before: Score
    best: Score


class Leg(Protocol):
    """One search's memory, with pure functions of it."""

    @classmethod
    def start(cls, state: State, turn: Turn) -> Self: ...

    def count_trials(self) -> Array | int: ...

    def propose(self, state: State, best: Array) -> tuple[Self, Array]:
        """Points of the box, in the first `state.size` rows of an array like `state.x`."""

    def learn(self, state: State, heat: Heat) -> tuple[Self, State, Array]:
        """The next memory, `state` with any new members, and whether the leg has ended."""


def level_of(state: State, scores: Score, like: Score) -> Array:
    """What counts at a point with the score `like`: values if it is feasible, else violations."""
    return jnp.where(apply_slack(state, like).violation == 0, scores.fun, scores.violation)


def is_slight(state: State, change: Array, own: Score, best: Score, share: float) -> Array:
    """Whether a `change` near `own` is rounding, or under a `share` of its way to the `best`."""
    level = level_of(state, own, own)
    rounding = float(jnp.finfo(level.dtype).eps) ** 0.75 * jnp.abs(level)
    return change <= jnp.maximum(rounding, share * (level - level_of(state, best, own)))
