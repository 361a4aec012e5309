"""Keeps the front of a run with several objectives."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.state import State
from jaxde.operators.dominance import mark_undominated
from jaxde.operators.donors import take
from jaxde.problem.objective import Plain
from jaxde.problem.problem import Problem, model_of
from jaxde.problem.scoring import decode
from jaxde.search.observer import Batch, Observer
from jaxde.search.result import TOLERANCES, Result, Status


class Trail(NamedTuple):
    """The feasible values kept at each checkpoint, for the host to take their hypervolume.

    `nfev` says when each row was written. It is 0 where no generation ended since the row before.
    """

    fun: Array
    nfev: Array


class FrontNotes(NamedTuple):
    """What a front needs beside the algorithm's own kept points.

    A search may be steered by a charge, a penalty or a slack, none of which may be reported.
    `unsteered` is then a second state, which selects among the same trials by their true scores.
    """

    unsteered: State | None
    trail: Trail | None


@dataclass(frozen=True)
class FrontObserver(Observer):
    problem: Problem
    algorithm: Algorithm
    checkpoints: Array

    def start(self, state: State) -> FrontNotes:
        trail, count = None, len(self.checkpoints)
        if self.problem.reference is not None:
            fun = self.algorithm.kept_points(state)[1].fun
            unknown = jnp.full((count, *fun.shape), jnp.inf, fun.dtype)
            trail = Trail(unknown, jnp.zeros(count, jnp.int32))
        is_steered = state.slack is not None or not isinstance(model_of(self.problem), Plain)
        return FrontNotes(state._replace(slack=None) if is_steered else None, trail)

    def observe(self, notes: FrontNotes, batch: Batch, state: State) -> FrontNotes:
        unsteered, trail = notes
        if unsteered is not None:
            state = unsteered = self.algorithm.tell(unsteered, batch.trials, *batch.scores)
        if trail is not None:
            fun, violation = self.algorithm.kept_points(state)[1]
            now = Trail(jnp.where(violation[:, None] == 0, fun, jnp.inf), state.nfev)
            at = jnp.sum(self.checkpoints < state.nfev, dtype=jnp.int32)
            write = partial(lax.dynamic_update_index_in_dim, index=at, axis=0)
            trail = jax.tree.map(write, trail, now)
        return FrontNotes(unsteered, trail)

    def report(self, notes: FrontNotes, state: State, finish: Any) -> dict[str, Any]:
        """The `result`, whose points go by their first objective and end in rows of NaN."""
        x, scores = self.algorithm.kept_points(notes.unsteered or state)
        violation = scores.violation.min()
        shown = mark_undominated(scores) & (violation < jnp.inf)
        order = jnp.lexsort((*scores.fun.T[::-1], ~shown)).astype(jnp.int32)
        x, fun, shown = take((x, scores.fun, shown), order)
        status = jnp.where(violation > 0, Status.INFEASIBLE.value, jnp.int8(Status.BUDGET_SPENT))
        result = Result(
            x=jnp.where(shown[:, None], jax.vmap(partial(decode, self.problem))(x), jnp.nan),
            fun=jnp.where(shown[:, None], fun, jnp.nan),
            violation=violation,
            nfev=state.nfev,
            nit=state.generation - 1,
            status=jnp.where(violation == jnp.inf, jnp.int8(Status.NO_FINITE_VALUE), status),
            evals=self.checkpoints,
            history=jnp.full(len(self.checkpoints), jnp.nan, fun.dtype),
            first_hit=jnp.full(len(TOLERANCES), -1, jnp.int32),
        )
        return {"result": result, "trail": notes.trail}
