"""What the user's functions compute at this moment, read off a fresh trace of them.

A compiled program holds whatever they read from outside as constants. In a notebook that changes
between two calls, and reusing the program would answer yesterday's question.
"""

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.classic import Classic, apply_rule
from jaxde.algorithms.sizes import plan_search, population_of
from jaxde.algorithms.start import start_state
from jaxde.algorithms.state import State
from jaxde.internals.jaxprs import fingerprint_of, has_own_derivative
from jaxde.operators.mutation import DONORS, Donors
from jaxde.operators.selection import Score
from jaxde.problem.calling import as_vector
from jaxde.problem.objective import Plain
from jaxde.problem.problem import (
    Problem,
    equality_tolerance_of,
    model_of,
    numbers_of,
    variable_count,
    with_numbers,
)
from jaxde.xla.device import trace_for

# The settings of the built-in algorithms that take a function.
_PARTS = {"custom", "rule", "switch"}
# A budget that is long enough to tell two schedules of sizes apart.
_EVALS = 10**6


def fingerprint_problem(problem: Problem, polish: bool) -> Hashable:
    """What a problem's own functions compute. Two of one layout that agree share a program."""
    if not isinstance(model := model_of(problem), Plain) and not model.calls_user:
        return None

    def values(x: Array, numbers: list[Any]) -> list[Array]:
        args = with_numbers(problem, numbers).args
        if not isinstance(model, Plain):
            return [model.values(x, model.prepare(args))]
        # An array is left as it is, which is quicker to trace.
        each = ((one.name, one.call(x)) for one in model.list_traced(args))
        return [one if isinstance(one, Array) else as_vector(name, one, x) for name, one in each]

    def pull_back(x: Array, numbers: list[Any]) -> Array:
        return jax.grad(lambda z: sum(map(jnp.sum, values(z, numbers)), 0.0))(x)

    def push_forward(x: Array, numbers: list[Any]) -> Any:
        return jax.jvp(lambda z: values(z, numbers), (x,), (x,))

    point = jax.ShapeDtypeStruct((variable_count(problem),), jnp.result_type(float))
    given = point, numbers_of(problem)
    found = [fingerprint_of(traced := trace_afresh(values, *given))]
    differentiated = polish or equality_tolerance_of(problem)
    # A derivative of the user's own is no part of the trace until it is taken.
    if differentiated and has_own_derivative(traced):
        for derivative in (pull_back, push_forward):
            with suppress(TypeError, ValueError, NotImplementedError):
                found.append(fingerprint_of(trace_afresh(derivative, *given)))
                break
    return tuple(found)


def fingerprint_algorithm(
    algorithm: Algorithm, variables: int, objectives: int, has_slack: bool
) -> Hashable:
    """What an algorithm's own code computes, which may depend on the size of the problem."""
    if is_built_in(algorithm):
        return None
    rows = population_of(algorithm, variables)
    # A whole generation takes ten times as long to trace, but explains too few members.
    is_classic = isinstance(algorithm, Classic) and _is_ours(type(algorithm))
    if is_classic and rows > DONORS and _users_settings(algorithm).keys() <= _PARTS:
        return _fingerprint_parts(_users_settings(algorithm), rows, variables)
    return fingerprint_of(trace_generation(algorithm, variables, objectives, has_slack))


def trace_generation(algorithm: Algorithm, variables: int, objectives: int, has_slack: bool) -> Any:
    """A trace of all the algorithm's code, from its first state to the points that it keeps."""
    budget = plan_search(algorithm, variables, max(population_of(algorithm, variables), _EVALS))

    def generation(algorithm: Algorithm, lower: Array, upper: Array, seed: Array) -> Any:
        state: State = start_state(algorithm, lower, upper, budget, seed, None, objectives)
        trials, state = algorithm.ask(state._replace(slack=lower[0] if has_slack else None))
        state = algorithm.tell(state, trials, state.fun, state.violation)
        return state, algorithm.kept_points(state)

    box = np.zeros(variables), np.ones(variables)
    return trace_afresh(generation, algorithm, *box, np.zeros(2, np.uint32))


def is_built_in(algorithm: Algorithm) -> bool:
    """Whether neither its class nor any of its settings is code of the user's."""
    return _is_ours(type(algorithm)) and not _users_settings(algorithm)


def _users_settings(algorithm: Algorithm) -> dict[str, Any]:
    settings = vars(algorithm).items()
    return {name: part for name, part in settings if not (_is_data(part) or _is_ours(part))}


def _fingerprint_parts(parts: dict[str, Any], rows: int, variables: int) -> Hashable:
    """What the user's mutation rules and switch compute, in a built-in algorithm."""

    def call(x: Array, columns: list[Array], indices: list[Array], *shares: Array) -> list[Array]:
        fun, violation, f, k = columns
        # Any `pbest` will do that is unlike the other vectors.
        donors = Donors(x, Score(fun, violation), indices, f, k, pbest=lambda: -x)
        return [
            part(*shares) if name == "switch" else apply_rule(part, donors)
            for name, part in parts.items()
        ]

    like, dtype = jax.ShapeDtypeStruct, jnp.result_type(float)
    given = like((rows, variables), dtype), [like((rows,), dtype)] * 4
    indices, shares = [like((rows,), np.int32)] * DONORS, [like((), np.float32)] * 3
    return fingerprint_of(trace_afresh(call, *given, indices, *shares))


def _is_data(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_data, value))
    return value is None or isinstance(value, str | int | float | np.generic | np.ndarray | Array)


def _is_ours(code: Any) -> bool:
    return (getattr(code, "__module__", None) or "").startswith("jaxde.")


def trace_afresh(function: Callable[..., Any], *arguments: Any) -> Any:
    """Trace `function` for a CPU. As it is, JAX would answer from its cache if it had met it."""
    with trace_for(cpu=True):
        return jax.make_jaxpr(partial(function))(*arguments)
