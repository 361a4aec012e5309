"""A call's `trace`, checked, and tried on an algorithm's state before anything compiles."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxde._cache_key import CacheKey
from jaxde._checks import one_of
from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.names import name_of
from jaxde.algorithms.sizes import plan_search, population_of
from jaxde.algorithms.start import start_state
from jaxde.algorithms.state import State
from jaxde.internals.jaxprs import digest_of, fingerprint_of
from jaxde.internals.precision import use_precision
from jaxde.machine.devices import use_cpu
from jaxde.problem.casting import cast_numbers
from jaxde.problem.problem import Problem, search_kind
from jaxde.search.trace_observer import BUILT_IN_TRACES, NO_TRACES, Traces, call_traces
from jaxde.solver.fingerprint import trace_afresh

Shape = tuple[int, ...]
TRACE_COLUMN = "trace_"


class TriedTraces(NamedTuple):
    """`traces` for one algorithm on one kind of problem. `code` is a digest of the user's own."""

    traces: Traces
    shapes: dict[str, Shape]
    code: str | None


def check_trace(trace: Any) -> Traces:
    if trace is None:
        return NO_TRACES
    if not isinstance(trace, Iterable):
        raise TypeError(
            "trace must be a dict of functions of the State, such as {'best': lambda state: "
            f"state.fun.min()}}, or a list of {', '.join(BUILT_IN_TRACES)}, not {trace!r}"
        )
    listed = [trace] if isinstance(trace, str) else trace
    named = trace.items() if isinstance(trace, Mapping) else ((one, one) for one in listed)
    functions = {}
    for name, given in named:
        if not (
            isinstance(name, str) and name.isprintable() and name.strip(" .") and "/" not in name
        ):
            raise ValueError(
                f"trace needs a name for each function, as text without '/', not {name!r}. Give a "
                "dict, such as {'best': lambda state: state.fun.min()}"
            )
        own = given if callable(given) else BUILT_IN_TRACES[one_of("trace", given, BUILT_IN_TRACES)]
        functions[name] = CacheKey(own)
    return Traces(tuple(functions.items()))


def try_traces(
    traces: Traces, problem: Problem, algorithm: Algorithm, dtype: np.dtype
) -> TriedTraces:
    """Call the `traces` on a state that has only shapes, so that their faults show here."""
    if not traces.functions:
        return TriedTraces(traces, {}, None)
    variables, objectives, has_slack = search_kind(problem)
    budget = plan_search(algorithm, variables, population_of(algorithm, variables))

    def start(algorithm: Algorithm, bound: Array, seed: Array) -> State:
        state = start_state(algorithm, bound, bound, budget, seed, None, objectives)
        return state._replace(slack=bound[0] if has_slack else None)

    shapes: dict[str, Shape] = {}

    def call(state: State) -> dict[str, Array]:
        values = call_traces(traces, state)
        shapes.update((name, value.shape) for name, value in values.items())
        return values

    given = cast_numbers(algorithm, dtype), np.zeros(variables, dtype), np.zeros(2, np.uint32)
    with use_precision(dtype), use_cpu():
        state = jax.eval_shape(start, *given)
        try:
            traced = trace_afresh(call, state)
        except Exception as error:
            error.add_note(
                f"It was given the State of {name_of(algorithm)}, whose arrays JAX traces. A trace "
                "may return None for an algorithm that it does not suit."
            )
            raise
    is_own = any(one.value not in BUILT_IN_TRACES.values() for _, one in traces.functions)
    tried = traces._replace(fingerprint=fingerprint_of(traced), wide=any(shapes.values()))
    return TriedTraces(tried, shapes, digest_of(traced) if is_own else None)


def describe_traces(traces: Traces) -> dict[str, str]:
    """For each name, the built-in trace that it stands for, or "own"."""
    built_in = {CacheKey(function): name for name, function in BUILT_IN_TRACES.items()}
    return {name: built_in.get(function, "own") for name, function in traces.functions}


def name_trace_columns(traces: Traces) -> dict[str, str]:
    """Each trace's name among a tile's columns, which holds no text of the user's."""
    names = sorted(name for name, _ in traces.functions)
    return {name: f"{TRACE_COLUMN}{names.index(name)}" for name, _ in traces.functions}
