"""Keeps a run's best point and its history, in memory that does not grow with the budget."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxde.algorithms.state import State
from jaxde.operators.selection import Score, beats
from jaxde.problem.problem import Problem, gap_unit_of, sign_of
from jaxde.problem.scoring import decode
from jaxde.search.observer import Batch, Observer, skip_on_cpu_unless
from jaxde.search.polish import Found, Polish, find_polish_start
from jaxde.search.result import TOLERANCES, Result, Status
from jaxde.xla.flow import choose


class Record(NamedTuple):
    best: Found
    history: Array
    first_hit: Array


class BestObserver(Observer):
    """Observes a run with one objective, and ends it once that reaches the problem's target."""

    def __init__(self, problem: Problem, checkpoints: Array) -> None:
        self._problem, self._checkpoints = problem, checkpoints
        # The values that are within each of `TOLERANCES` of the optimum.
        self._hits: Array | None = None
        if problem.optimum is not None:
            optimum = jnp.asarray(problem.optimum, float)
            gaps = gap_unit_of(problem) * jnp.asarray(TOLERANCES, float)
            self._hits = sign_of(problem) * optimum + gaps

    def start(self, state: State) -> Record:
        worst = jnp.asarray(jnp.inf, state.x.dtype)
        history = jnp.full(len(self._checkpoints), worst)
        missed = jnp.full(len(TOLERANCES), -1, jnp.int32)
        return Record(Found(state.x[0], Score(worst, worst)), history, missed)

    def observe(self, notes: Record, batch: Batch, state: State) -> Record:
        return self._note(notes, batch.scores, batch.find_leader, batch.nfev, state.nfev)

    def _note(
        self,
        record: Record,
        scores: Score,
        leader: Callable[[], Found],
        before: Array,
        after: Array,
    ) -> Record:
        """Take in the `scores` of the evaluations between two counts, and the best of them."""

        def rewrite() -> Record:
            found = leader()
            best = choose(beats(found.score, record.best.score), found, record.best)
            value = jnp.where(best.score.violation == 0, best.score.fun, jnp.inf)
            history = jnp.where(self._checkpoints >= after, value, record.history)
            return Record(best, history, self._date_hits(record.first_hit, value, scores, before))

        return skip_on_cpu_unless(beats(scores, record.best.score).any(), rewrite, record)

    def _date_hits(self, first_hit: Array, best: Array, scores: Score, before: Array) -> Array:
        """Date each new hit to its own point, as if the points were evaluated in their order."""
        if (hits := self._hits) is None:
            return first_hit
        new, rows = (first_hit < 0) & (best <= hits), len(scores.fun)

        def date() -> Array:
            within = (scores.fun[None] <= hits[:, None]) & (scores.violation[None] == 0)
            places = jnp.arange(1, rows + 1, dtype=jnp.int32)[None]
            return jnp.where(new, before + jnp.where(within, places, rows).min(axis=1), first_hit)

        return skip_on_cpu_unless(new.any(), date, first_hit)

    def ends_run(self, notes: Record) -> Array:
        if (target := self._problem.target) is None:
            return jnp.asarray(False)
        fun, violation = notes.best.score
        return (violation == 0) & (fun <= sign_of(self._problem) * target)

    def report(self, notes: Record, state: State, finish: Polish | None) -> dict[str, Any]:
        """The `result`, with the status that the run would have if it ended here."""
        problem, nfev, status = self._problem, state.nfev, jnp.int8(Status.BUDGET_SPENT)
        if (polish := finish) is not None:
            nfev += polish.spent
            status = jnp.where(polish.status == Status.RUNNING.value, status, polish.status)
            notes = notes._replace(best=find_polish_start(problem, notes.best))
            scores = jax.tree.map(lambda one: one[None], polish.shown.score)
            notes = self._note(notes, scores, lambda: polish.shown, nfev - 1, nfev)
        x, (fun, violation) = notes.best
        status = status if problem.target is None else jnp.int8(Status.TARGET_MISSED)
        # Each of these says more than those before it.
        for ending, holds in (
            (Status.TARGET_REACHED, self.ends_run(notes)),
            (Status.INFEASIBLE, violation > 0),
            (Status.NO_FINITE_VALUE, fun == jnp.inf),
        ):
            status = jnp.where(holds, jnp.int8(ending), status)
        fun, history = (
            jnp.where(values == jnp.inf, jnp.nan, sign_of(problem) * values)
            for values in (fun, notes.history)
        )
        x, nit, evals = decode(problem, x), state.generation - 1, self._checkpoints
        result = Result(x, fun, violation, nfev, nit, status, evals, history, notes.first_hit)
        return {"result": result}
