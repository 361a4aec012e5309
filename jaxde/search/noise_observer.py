"""Follows a run on a noisy function, in which the best value ever seen is only luck.

It notes where the population was in each stretch of the search, for `judging.py` to choose from.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxde.algorithms.state import State, spent_share_of
from jaxde.operators.donors import take
from jaxde.operators.selection import Score, beats
from jaxde.problem.problem import Problem, sign_of
from jaxde.problem.scoring import decode
from jaxde.search.judging import WINDOWS, Judging, Survey, conclude_judging
from jaxde.search.observer import Batch, Observer
from jaxde.search.polish import Found
from jaxde.search.result import TOLERANCES, Result, Status
from jaxde.xla.flow import choose


class NoiseNotes(NamedTuple):
    """`leader` is the last generation's, with a value that was drawn after it was picked.

    `history` has the mean of such values between two checkpoints, over `draws` of them so far.
    """

    survey: Survey
    leader: Found
    history: Array
    draws: Array


@dataclass(frozen=True)
class NoiseObserver(Observer):
    problem: Problem
    checkpoints: Array
    price: int

    def start(self, state: State) -> NoiseNotes:
        dtype = state.x.dtype
        worst, each = jnp.asarray(jnp.inf, dtype), jnp.zeros(WINDOWS, dtype)
        nothing = Found(state.x[0], Score(worst, worst))
        survey = Survey(jnp.zeros((WINDOWS, len(state.lower)), dtype), each, each, nothing)
        history = jnp.full(len(self.checkpoints), jnp.nan, dtype)
        return NoiseNotes(survey, nothing, history, jnp.zeros((), dtype))

    def observe(self, notes: NoiseNotes, batch: Batch, state: State) -> NoiseNotes:
        assert batch.sample is not None
        x, scores, row = batch.sample
        leader = take(Found(x, scores), row)
        value, is_feasible = leader.score.fun, leader.score.violation == 0
        trials = self.checkpoints // self.price
        is_new_span = jnp.any((trials >= batch.nfev) & (trials < state.nfev))
        draws = jnp.where(is_new_span, 0, notes.draws) + is_feasible
        mean = jnp.where(draws > 1, notes.history[-1] + (value - notes.history[-1]) / draws, value)
        history = jnp.where(is_feasible & (trials >= state.nfev), mean, notes.history)
        return NoiseNotes(_add_to_survey(notes.survey, batch, state), leader, history, draws)

    def report(self, notes: NoiseNotes, state: State, finish: Judging) -> dict[str, Any]:
        """The `result`, and its `standard_error`. Until it is judged, the last leader stands in."""
        judged, error = conclude_judging(finish)
        is_judged = finish.measured.draws > 0
        x, (fun, violation) = choose(is_judged, judged, notes.leader)
        status = jnp.where(
            violation > 0, jnp.int8(Status.INFEASIBLE), jnp.int8(Status.BUDGET_SPENT)
        )
        status = jnp.where(fun == jnp.inf, jnp.int8(Status.NO_FINITE_VALUE), status)
        nfev, sign = self.price * state.nfev + finish.spent, sign_of(self.problem)
        fun = jnp.where(fun == jnp.inf, jnp.nan, fun)
        last = jnp.where(violation == 0, fun, jnp.nan)
        history = jnp.where(self.checkpoints >= nfev, last, notes.history)
        x, nit = decode(self.problem, x), state.generation - 1
        # No single draw says that a gap was reached.
        hits = jnp.full(len(TOLERANCES), -1, jnp.int32)
        noted = self.checkpoints, sign * history, hits
        result = Result(x, sign * fun, violation, nfev, nit, status, *noted)
        return {"result": result, "standard_error": error}


def _add_to_survey(survey: Survey, batch: Batch, state: State) -> Survey:
    """Take the sample's feasible members into the means of the present window."""
    assert batch.sample is not None
    x, (fun, violation), _ = batch.sample
    counted = violation == 0
    count = jnp.sum(counted, dtype=x.dtype)
    centre = jnp.where(counted[:, None], x, 0).sum(axis=0) / jnp.maximum(count, 1)
    value = jnp.where(counted, fun, 0).sum() / jnp.maximum(count, 1)
    window = (spent_share_of(state._replace(nfev=batch.nfev)) * WINDOWS).astype(jnp.int32)
    added = jnp.where(jnp.arange(WINDOWS, dtype=jnp.int32) == window, count, 0)
    weight = added / jnp.maximum(survey.counts + added, 1)
    found = batch.find_leader()
    return Survey(
        centres=survey.centres + weight[:, None] * (centre[None] - survey.centres),
        values=survey.values + jnp.where(added > 0, weight * (value - survey.values), 0),
        counts=survey.counts + added,
        luckiest=choose(beats(found.score, survey.luckiest.score), found, survey.luckiest),
    )
