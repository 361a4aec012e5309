"""Chooses the answer of a noisy search and measures it, both by fresh evaluations.

A population's centre, averaged over time, is far nearer to a smooth minimum than any member. But it
may lie between two basins, or be infeasible. So centres race against members, by successive
halving. The winner's value then comes from draws that had no part in its winning.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxde.algorithms.state import State, are_members
from jaxde.operators.bits import Stream, derive_stream, threefry
from jaxde.operators.bounds import clip
from jaxde.operators.donors import take
from jaxde.operators.ordering import sort_best_first
from jaxde.operators.selection import Score, score
from jaxde.problem.joined import bind_problem
from jaxde.problem.problem import Problem
from jaxde.problem.scoring import evaluate, repair
from jaxde.search.polish import Found
from jaxde.search.result import Status
from jaxde.search.run_budget import LEAST_JUDGING

WINDOWS = 16
# The candidates, and the points of one step. There is a round for each halving.
_ROWS, _ROUNDS = 16, 4
# The first candidates are the centres of so many of the best windows.
_BEST_WINDOWS = (8, 4, 2, 1)
# A race cannot tell near equals apart, so the longer mean wins unless it trails by so many errors.
_HANDICAPS = np.array([0, 1, 1.5] + [2] * (_ROWS - 3))
_RACE_SHARE = 0.6
# A search that is ended early is judged with an evaluation for so many of its own.
_SEARCHED_PER_JUDGED = 8


class Survey(NamedTuple):
    """The feasible members' mean point and value in each window, and the best draw of all."""

    centres: Array
    values: Array
    counts: Array
    luckiest: Found


class Tally(NamedTuple):
    """Of some draws that were finite: their number, mean and sum of squared deviations."""

    draws: Array
    mean: Array
    squares: Array


class Judging(NamedTuple):
    """A judging under way. `order` ranks the candidates `x`, and ends with the winner first."""

    x: Array
    order: Array
    violation: Array
    raced: Tally
    measured: Tally
    spent: Array
    status: Array


def derive_keys(stream: Stream, name: str, rows: Array) -> Array:
    """A `jax.random` key for each row, unlike those of any other name or generation."""
    rows = rows.astype(jnp.uint32)
    words = threefry(derive_stream(stream, name).key, jnp.zeros_like(rows), rows)
    return jax.random.wrap_key_data(jnp.stack(words, axis=1), impl="threefry2x32")


def start_judging(state: State) -> Judging:
    each, one = jnp.zeros(_ROWS, state.x.dtype), jnp.zeros((), state.x.dtype)
    x, order = jnp.zeros((_ROWS, len(state.lower)), one.dtype), jnp.arange(_ROWS, dtype=jnp.int32)
    tallies = Tally(each, each, each), Tally(one, one, one)
    return Judging(x, order, each + jnp.inf, *tallies, jnp.int32(0), jnp.int8(Status.RUNNING))


def advance_judging(
    problem: Problem,
    judging: Judging,
    survey: Survey,
    state: State,
    searched: Array,
    left: Array,
    pause: Array,
) -> Judging:
    """Judge until `pause` evaluations are spent, of at most `left`. The search spent `searched`."""
    has_ended_early = state.size <= state.max_evals - state.nfev
    in_proportion = jnp.clip(searched // _SEARCHED_PER_JUDGED, LEAST_JUDGING, left)
    budget = jnp.where(has_ended_early, in_proportion, left)
    race_steps = jnp.maximum((budget * np.float32(_RACE_SHARE / _ROWS)).astype(jnp.int32), 1)
    rows = jnp.arange(_ROWS, dtype=jnp.int32)

    def take_step(now: Judging) -> Judging:
        step, live = now.spent // _ROWS, jnp.minimum(budget - now.spent, _ROWS)
        is_racing = step < race_steps
        alive = jnp.where(is_racing, _ROWS >> (_ROUNDS * step // race_steps), 1)
        chosen = take(now.order, rows % alive)
        keys = derive_keys(Stream(state.seed, step), "noise/judging", rows)
        drawn = bind_problem(evaluate, problem)(take(now.x, chosen), live, keys)
        fun, violation = score(drawn.fun, drawn.violation, rows < live)
        own = (chosen[None] == rows[:, None]) & (violation < jnp.inf)[None]
        violation = jnp.minimum(now.violation, jnp.where(own, violation[None], jnp.inf).min(axis=1))
        raced = _add_draws(now.raced, fun, own & is_racing)
        measured = _add_draws(now.measured, fun, own.any(axis=0) & ~is_racing)
        order = _rank(raced, violation, now.order, alive)
        return Judging(now.x, order, violation, raced, measured, now.spent + live, now.status)

    x = lax.cond(
        judging.spent == 0, lambda: _list_candidates(problem, survey, state), lambda: judging.x
    )
    end = jnp.minimum(pause, budget)
    judging = lax.while_loop(lambda now: now.spent < end, take_step, judging._replace(x=x))
    status = jnp.where(judging.spent < budget, judging.status, jnp.int8(Status.BUDGET_SPENT))
    return judging._replace(status=status)


def conclude_judging(judging: Judging) -> tuple[Found, Array]:
    """The winner with its mean so far, and the standard error of that."""
    count, mean, squares = judging.measured
    x, violation = take((judging.x, judging.violation), judging.order[0])
    error = jnp.where(count > 1, jnp.sqrt(squares / jnp.maximum(count * (count - 1), 1)), jnp.nan)
    return Found(x, Score(mean, violation)), error


def _list_candidates(problem: Problem, survey: Survey, state: State) -> Array:
    """Centres of windows and of the last population, the luckiest point, and the best members."""
    windows = sort_best_first(score(survey.values, 0.0, survey.counts > 0))
    centres, counts = take((survey.centres, survey.counts), windows)
    order = sort_best_first(score(state.fun, state.violation, are_members(state)))
    best = take(state.x, take(order, jnp.arange(_ROWS, dtype=jnp.int32) % state.size))

    def average(points: Array, weights: Array) -> Array:
        # About the best member, which then also stands in for a mean of nothing.
        offsets = (points - best[:1]) * weights[:, None]
        return best[0] + offsets.sum(axis=0) / jnp.maximum(weights.sum(), 1)

    # The quarter that is nearest to the best member is in its basin, if the others are not.
    width = jnp.where(state.upper > state.lower, state.upper - state.lower, 1)
    distance = (((state.x - best[:1]) / width[None]) ** 2).sum(axis=1)
    nearest = take(state.x, sort_best_first(score(distance, 0.0, are_members(state))))
    places = jnp.arange(len(state.x), dtype=jnp.int32)
    means = jnp.stack(
        [average(centres[:count], counts[:count]) for count in _BEST_WINDOWS]
        + [average(nearest, (places * part < state.size).astype(width.dtype)) for part in (1, 4)]
    )
    means = clip(means, state.lower[None], state.upper[None])
    means = means if state.slack is None else repair(problem, means)
    return jnp.concatenate([means, survey.luckiest.x[None], best])[:_ROWS]


def _add_draws(tally: Tally, values: Array, counted: Array) -> Tally:
    """Take in the `counted` ones of some values, by Chan's formulas, which keep their digits."""
    values = jnp.broadcast_to(values, counted.shape)
    added = jnp.sum(counted, axis=-1, dtype=values.dtype)
    offsets = jnp.where(counted, values - tally.mean[..., None], 0)
    shift, count = offsets.sum(axis=-1) / jnp.maximum(added, 1), tally.draws + added
    squares = jnp.where(counted, (offsets - shift[..., None]) ** 2, 0).sum(axis=-1)
    weight = added / jnp.maximum(count, 1)
    squares += tally.squares + shift**2 * tally.draws * weight
    return Tally(count, tally.mean + shift * weight, squares)


def _rank(raced: Tally, violation: Array, order: Array, alive: Array) -> Array:
    """`order` with its first `alive` candidates sorted anew. The others stay out."""
    handicaps = jnp.asarray(_HANDICAPS, violation.dtype)
    (count, mean, squares), violation, handicaps = take((raced, violation, handicaps), order)
    is_alive = jnp.arange(_ROWS, dtype=jnp.int32) < alive
    error = jnp.sqrt(2 * squares / jnp.maximum(count * (count - 1), 1))
    return take(order, sort_best_first(score(mean + handicaps * error, violation, is_alive)))
