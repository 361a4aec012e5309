"""The default selections, which also say where each survivor came from."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxde.algorithms.state import State, apply_slack, live_count_of, row_numbers_of
from jaxde.operators.dominance import columns_of, find_marked, no_worse
from jaxde.operators.donors import take
from jaxde.operators.ordering import sort_best_first
from jaxde.operators.pruning import select_fittest
from jaxde.operators.selection import Score
from jaxde.xla.blocks import compute_rows, where_rows
from jaxde.xla.fence import cpu_fence
from jaxde.xla.flow import choose

# Gives each survivor's former row, and whether it was that row's trial. Few algorithms ask.
Origins = Callable[[], tuple[Array, Array]]


def select_greedily(state: State, trials: Array, scores: Score) -> tuple[State, Origins]:
    """Let each trial replace its target unless it is worse. Sort a population that shrinks."""
    kept = cpu_fence(state.beats(state.scores, scores))
    survivors = state._replace(
        x=where_rows(kept, state.x, trials, live_count_of(state)),
        **choose(kept, state.scores, scores)._asdict(),
    )
    if live_count_of(state) is None:
        return survivors, lambda: (row_numbers_of(state), ~kept)
    survivors, order = sort_members(survivors, state.x)
    return survivors, lambda: (order, ~take(kept, order))


def select_by_fronts(state: State, trials: Array, scores: Score) -> tuple[State, Origins]:
    """Let a trial and its target both enter unless one is no worse, and keep the best fronts."""
    old, new = (columns_of(apply_slack(state, one)) for one in (state.scores, scores))
    replaced, rows = no_worse(new, old), len(trials)
    entered = jnp.concatenate([~replaced, replaced | ~no_worse(old, new)])
    x, both = jax.tree.map(
        lambda *parts: jnp.concatenate(parts), (state.x, state.scores), (trials, scores)
    )
    kept = select_fittest(apply_slack(state, both), entered, state.next_size)
    places = find_marked(kept, rows)
    x, both = take((x, both), places)
    return state._replace(x=x, **both._asdict()), lambda: (places % rows, places >= rows)


def sort_members(state: State, spare: Array) -> tuple[State, Array]:
    """`state` with its members sorted, the best first and written over `spare`, and that order."""
    live = live_count_of(state)
    order = sort_best_first(apply_slack(state, state.scores), live)
    x = compute_rows(lambda block: take(state.x, block.of(order)), live, spare)
    return state._replace(x=x, **take(state.scores, order)._asdict()), order
