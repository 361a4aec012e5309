"""Under `jax_debug_nans`, ends a run at the first point that gives NaN."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxde.algorithms.state import State
from jaxde.operators.donors import take
from jaxde.search.observer import Batch, Observer
from jaxde.xla.flow import choose


class Suspect(NamedTuple):
    found: Array
    x: Array


class NanObserver(Observer):
    def start(self, state: State) -> Suspect:
        return Suspect(jnp.asarray(False), state.x[0])

    def observe(self, notes: Suspect, batch: Batch, state: State) -> Suspect:
        fun, violation, _ = batch.evaluation
        undefined = jnp.isnan(fun).reshape(len(fun), -1).any(axis=1) | jnp.isnan(violation)
        failed = batch.members & undefined
        suspect = Suspect(failed.any(), take(batch.trials, lax.argmax(failed, 0, jnp.int32)))
        return choose(suspect.found, suspect, notes)

    def ends_run(self, notes: Suspect) -> Array:
        return notes.found

    def report(self, notes: Suspect, state: State, finish: Any) -> dict[str, Any]:
        return {"suspect": notes}
