"""One run between two generations, as every algorithm sees it."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxde.algorithms.budget import Growth, OwnSizes
from jaxde.operators import ordering, selection
from jaxde.operators.bits import Stream, derive_jax_key, derive_stream, draw_for_members
from jaxde.operators.dominance import dominates, score_by_front
from jaxde.operators.donors import count_elite, draw_distinct, take
from jaxde.operators.mutation import DONORS, ELITE_SHARE, Donors
from jaxde.operators.sampling import integer
from jaxde.operators.selection import Score
from jaxde.xla.blocks import Block, block_size, compute_rows
from jaxde.xla.fence import fence


class State(NamedTuple):
    """One run between two generations: its population, and the algorithm's `memory`.

    `x` has a row for each point, of which the first `size` are members, with their values in `fun`
    and `violation`. With several objectives, `fun` has a column for each. `lower` and `upper` are
    the box. `generation` and `nfev` say how far the run has come, of `max_evals` evaluations.
    """

    x: Array
    fun: Array
    violation: Array
    size: Array
    generation: Array
    nfev: Array
    max_evals: Array
    lower: Array
    upper: Array
    seed: Array
    shrink_at: Array
    memory: Any
    # With equalities, the violation that counts as none for now.
    slack: Array | None = None
    # If another algorithm began this one during the run, the generation in which it did. That
    # counts on, since it numbers the random draws. The algorithm's own clock is `age_of(state)`.
    restarted_at: Array | None = None
    # If the population ever grows: when, and how many members have been evaluated. Only between
    # `ask` and `tell` is `size` more than that.
    growth: Growth | None = None
    settled: Array | None = None
    # If the algorithm chooses how many trials each generation has. `ask` makes that the `size`.
    own_sizes: OwnSizes | None = None
    # Which variables the problem rounds to whole numbers, if the algorithm has a use for that.
    whole: Array | None = None

    @property
    def key(self) -> Array:
        """A `jax.random` key that is new in each generation."""
        return derive_jax_key(stream_of(self))

    @property
    def selection_key(self) -> Array:
        """A second key, so that `select_survivors` can draw independently of `propose`."""
        return derive_jax_key(stream_of(self), 1)

    @property
    def scores(self) -> Score:
        """The members' `fun` and `violation` together."""
        return Score(self.fun, self.violation)

    @property
    def next_size(self) -> Array:
        """The number of members that this generation's selection keeps."""
        if live_count_of(self) is None or self.own_sizes:
            return self.size
        state = without_arrivals(self)
        size = _planned_size(state, count_spent_after(state))
        if self.growth:
            return jnp.clip(size - count_arrivals(state), self.growth.fewest, state.size)
        return size

    def beats(self, first: Score, second: Score) -> Array:
        """Where `first` is strictly better: it violates less, or as much with a lower value.

        With several objectives, one value must be lower and none higher.
        """
        better = selection.beats if self.fun.ndim == 1 else dominates
        return better(apply_slack(self, first), apply_slack(self, second))

    def best_first(self, scores: Score) -> Array:
        """The positions of any number of scores in order of merit. Ties keep their order."""
        scores = score_by_front(apply_slack(self, scores))
        if live_count_of(self) is None:
            return ordering.sort_best_first(scores)
        return ordering.sort_unless_sorted(scores)

    def donors(
        self, f: ArrayLike, k: ArrayLike | None = None, p: ArrayLike = ELITE_SHARE
    ) -> Donors:
        """This generation's random members, with factors that are numbers or one for each row.

        `pbest` is among the best share `p`.
        """
        rows = len(self.x)
        spare = [jnp.zeros(rows, jnp.int32)] * DONORS
        indices = compute_rows(partial(_draw_donors, self), live_count_of(self), spare)
        scores = score_by_front(apply_slack(self, self.scores))
        factors = (jnp.asarray(one, self.x.dtype) for one in (f, f if k is None else k))
        each_f, each_k = (jnp.broadcast_to(factor, (rows,)) for factor in factors)
        pbest = partial(draw_pbest, self, p)
        return Donors(self.x, scores, indices, each_f, each_k, None, fewest_of(self), pbest)


def _draw_donors(state: State, block: Block) -> list[Array]:
    draws = draw_for_members(stream_of(state)._replace(first=block.first), block.size, DONORS)
    return fence(draw_distinct(draws, [state.size] * DONORS, block.of(row_numbers_of(state))))


def draw_pbest(state: State, p: ArrayLike) -> Array:
    """For each row, a random one of the best share `p` of the members."""
    (uniform,) = draw_for_members(derive_stream(stream_of(state), "donors/pbest"), len(state.x), 1)
    count = jnp.minimum(count_elite(jnp.asarray(p, state.x.dtype), state.size), state.size)
    return take(state.x, fence(take(state.best_first(state.scores), integer(uniform, count))))


def stream_of(state: State) -> Stream:
    return Stream(state.seed, state.generation)


def age_of(state: State) -> Array:
    """The generations since the algorithm began or restarted. At 0, its members are unscored."""
    return state.generation if state.restarted_at is None else state.generation - state.restarted_at


def row_numbers_of(state: State) -> Array:
    return jnp.arange(len(state.x), dtype=jnp.int32)


def fewest_of(state: State) -> int:
    """The smallest size that the population ever has."""
    if state.own_sizes:
        return state.own_sizes.first
    return state.growth.fewest if state.growth else len(state.x) - len(state.shrink_at)


def first_size_of(state: State) -> int:
    sizes = state.growth or state.own_sizes
    return sizes.first if sizes else len(state.x)


def block_of(state: State) -> int | None:
    """The rows that a CPU takes at a time, if they are not the usual share of all the rows."""
    return block_size(state.own_sizes.first) if state.own_sizes else None


def _planned_size(state: State, nfev: Array) -> Array:
    size = first_size_of(state) - jnp.sum(state.shrink_at <= nfev, dtype=jnp.int32)
    return size + jnp.sum(state.growth.at <= nfev, dtype=jnp.int32) if state.growth else size


def without_arrivals(state: State) -> State:
    """`state`, with a `size` that leaves out the new members which wait for their scores."""
    return state if state.settled is None else state._replace(size=state.settled)


def count_arrivals(state: State) -> Array:
    """The new members of this generation: no more than the budget can still evaluate."""
    wanted = jnp.minimum(_planned_size(state, state.nfev), state.max_evals - state.nfev)
    return jnp.maximum(wanted - state.size, 0)


def count_spent_after(state: State) -> Array:
    """`nfev` after this generation."""
    spent = state.nfev + state.size
    return spent + count_arrivals(state) if state.growth else spent


def spent_share_of(state: State) -> Array:
    return state.nfev.astype(state.x.dtype) / state.max_evals.astype(state.x.dtype)


def live_count_of(state: State) -> Array | None:
    """The number of members, or None if every row always is one."""
    return state.size if len(state.shrink_at) or state.growth or state.own_sizes else None


def are_members(state: State) -> Array | bool:
    return live_count_of(state) is None or row_numbers_of(state) < state.size


def apply_slack(state: State, scores: Score) -> Score:
    """`scores` as they are compared: within the slack, a point counts as feasible."""
    if state.slack is None:
        return scores
    return Score(scores.fun, jnp.where(scores.violation > state.slack, scores.violation, 0))
