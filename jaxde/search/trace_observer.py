"""Notes functions of the state at each checkpoint."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxde._cache_key import CacheKey
from jaxde.algorithms.state import State, age_of, row_numbers_of
from jaxde.search.observer import Batch, Observer, skip_on_cpu_unless


class Traces(NamedTuple):
    """Functions of the `State` by name, and a fingerprint of what they compute.

    They are `wide` if one gives an array.
    """

    functions: tuple[tuple[str, CacheKey], ...] = ()
    fingerprint: Hashable = None
    wide: bool = False


NO_TRACES = Traces()


def call_traces(traces: Traces, state: State) -> dict[str, Array]:
    """Each function's value, in the run's precision. One that returns None is left out."""
    values = {}
    # Sorted, so that a store knows the same functions in any order.
    for name, function in sorted(traces.functions):
        try:
            if (value := function.value(state)) is not None:
                values[name] = _as_numbers(value, state.x.dtype)
        except Exception as error:
            error.add_note(f"This is in the trace {name!r}.")
            raise
    return values


def _as_numbers(value: Any, dtype: Any) -> Array:
    try:
        if not jnp.iscomplexobj(array := jnp.asarray(value)):
            return array.astype(dtype)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"a trace must return a real number, an array of them or None, not {value!r}")


@dataclass(frozen=True)
class TraceObserver(Observer):
    """Notes the state that the last generation within each checkpoint leaves.

    `price` is the number of evaluations for each trial.
    """

    traces: Traces
    checkpoints: Array
    price: int

    def start(self, state: State) -> dict[str, Array]:
        shapes, count = (
            jax.eval_shape(lambda: call_traces(self.traces, state)),
            len(self.checkpoints),
        )
        return {
            name: jnp.full((count, *one.shape), jnp.nan, one.dtype) for name, one in shapes.items()
        }

    def observe(self, notes: dict[str, Array], batch: Batch, state: State) -> dict[str, Array]:
        trials = self.checkpoints // self.price
        # The next generation may pass these checkpoints. If it does not, it writes them again.
        due = (trials >= state.nfev) & (trials - state.nfev < len(state.x))

        def write() -> dict[str, Array]:
            return {
                name: jnp.where(due.reshape(-1, *[1] * value.ndim), value[None], notes[name])
                for name, value in call_traces(self.traces, state).items()
            }

        return skip_on_cpu_unless(due.any(), write, notes)

    def report(self, notes: dict[str, Array], state: State, finish: Any) -> dict[str, Any]:
        return {"trace": notes}


def measure_diversity(state: State) -> Array:
    """The members' standard deviation as a share of each variable's range: its root mean square."""
    width = state.upper - state.lower
    shares = (state.x - state.lower[None]) / jnp.where(width > 0, width, 1)[None]
    variances = _mean_of_members(state, (shares - _mean_of_members(state, shares)[None]) ** 2)
    return jnp.sqrt(variances.sum() / jnp.maximum(jnp.sum(width > 0, dtype=width.dtype), 1))


def measure_f(state: State) -> Array | None:
    return _mean_tried(state, "tried_f")


def measure_cr(state: State) -> Array | None:
    return _mean_tried(state, "tried_cr")


def _mean_tried(state: State, field: str) -> Array | None:
    """The mean of a setting over the last trials. The first population was made without one."""
    if (tried := getattr(state.memory, field, None)) is None:
        return None
    mean = _mean_of_members(state, jnp.broadcast_to(tried, len(state.x)))
    return jnp.where(age_of(state) > 1, mean, jnp.nan)


def _mean_of_members(state: State, rows: Array) -> Array:
    members = (row_numbers_of(state) < state.size).reshape(-1, *[1] * (rows.ndim - 1))
    return jnp.where(members, rows, 0).sum(axis=0) / state.size.astype(rows.dtype)


BUILT_IN_TRACES: dict[str, Callable[[State], Array | None]] = {
    "diversity": measure_diversity,
    "f": measure_f,
    "cr": measure_cr,
}
