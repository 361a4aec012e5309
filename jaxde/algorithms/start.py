"""The state before any evaluation."""

from functools import partial
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jaxde.algorithms.budget import Budget, OwnSizes
from jaxde.algorithms.sizes import HasSizes, population_of
from jaxde.algorithms.state import State, stream_of
from jaxde.operators.bits import Purpose, draw_for_genes
from jaxde.operators.bounds import clip
from jaxde.operators.sampling import between, latin_hypercube


class HasStart(HasSizes, Protocol):
    @property
    def initial(self) -> str: ...

    def initial_memory(self, state: State) -> Any: ...


def start_state(
    algorithm: HasStart,
    lower: Any,
    upper: Any,
    budget: Budget,
    seed: Array,
    x0: Any,
    objectives: int = 1,
) -> State:
    """The state before any evaluation. The population begins with the points of `x0`."""
    lower, upper = jnp.asarray(lower, float), jnp.asarray(upper, float)
    first, zero = population_of(algorithm, len(lower)), jnp.zeros((), jnp.int32)
    starts = None if x0 is None else jnp.atleast_2d(jnp.asarray(x0, lower.dtype))
    if starts is not None and len(starts) > first:
        raise ValueError(
            f"x0 has {len(starts)} points, but {algorithm._name()} has a population of {first}. "
            "Give fewer, or raise population"
        )
    own_rows = algorithm._own_rows(len(lower))
    rows = own_rows or (budget.growth.most if budget.growth else first)
    unknown = jnp.full(rows, jnp.inf, lower.dtype)
    state = State(
        x=jnp.zeros((rows, len(lower)), lower.dtype),
        fun=unknown if objectives == 1 else jnp.full((rows, objectives), jnp.inf, lower.dtype),
        violation=unknown,
        size=jnp.int32(first),
        generation=zero,
        nfev=zero,
        max_evals=jnp.asarray(budget.max_evals),
        lower=lower,
        upper=upper,
        seed=seed,
        shrink_at=jnp.asarray(budget.shrink_at),
        memory=(),
        growth=jax.tree.map(jnp.asarray, budget.growth),
        settled=jnp.int32(first) if budget.growth else None,
        own_sizes=OwnSizes(first) if own_rows else None,
    )
    return populate(algorithm, state, first, starts)


def populate(algorithm: HasStart, state: State, count: int, starts: Array | None = None) -> State:
    """`state` with `count` members drawn over the whole box, and the algorithm's first memory."""
    x = draw_points(state, count, algorithm.initial)
    if starts is not None:
        x = jnp.concatenate([starts, x[len(starts) :]])
    if count < len(state.x):
        x = jnp.concatenate([x, state.x[count:]])
    state = state._replace(x=clip(x, state.lower[None], state.upper[None]))
    return state._replace(memory=make_first_memory(algorithm, state))


def draw_points(state: State, count: int, initial: str = "uniform") -> Array:
    """Points over the whole box, which rounding may take just outside it."""
    shape = count, state.x.shape[1]
    draw = partial(draw_for_genes, stream_of(state), shape=shape, dtype=state.x.dtype)
    unit = draw(Purpose.INITIAL)
    if initial == "latin-hypercube":
        unit = latin_hypercube(unit, draw(Purpose.STRATA))
    return between(unit, state.lower[None], state.upper[None])


def make_first_memory(algorithm: HasStart, state: State) -> Any:
    # A Python number would take the type of whatever it meets first.
    arrays = jax.tree.map(jnp.asarray, algorithm.initial_memory(state._replace(memory=())))
    return jax.tree.map(lambda one: jnp.asarray(one, one.dtype), arrays)
