"""Early in a run with equalities, a violation within a slack counts as none.

The slack shrinks to nothing, as in the εDE of Takahama and Sakai (2006).
"""

import jax.numpy as jnp
from jax import Array

from jaxde.algorithms.state import State, first_size_of
from jaxde.operators.donors import take
from jaxde.operators.ordering import sort_best_first
from jaxde.operators.selection import Score, first_objective_of
from jaxde.xla.flow import branch

_FIRST_QUANTILE = 0.2
_SHARE_OF_BUDGET = 0.5
_POWER = 5


def tighten_slack(state: State, first: Array | None, scores: Score) -> tuple[State, Array | None]:
    """`state` with this generation's slack, and the `first` slack, which the first `scores` set."""
    if first is None:
        return state, None
    known = first
    first = branch(state.nfev == 0, [lambda: known, lambda: _measure_first_slack(state, scores)])
    spent = state.nfev.astype(first.dtype) / state.max_evals.astype(first.dtype)
    slack = first * jnp.maximum(1 - spent / _SHARE_OF_BUDGET, 0) ** _POWER
    return state._replace(slack=slack), first


def _measure_first_slack(state: State, scores: Score) -> Array:
    """The violation that the best fifth of the initial population stay within."""
    ordered = sort_best_first(Score(first_objective_of(scores.fun), scores.violation))
    violation = take(scores.violation, ordered[int(_FIRST_QUANTILE * first_size_of(state))])
    return jnp.where(violation < jnp.inf, violation, 0)
