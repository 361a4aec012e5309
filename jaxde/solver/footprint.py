"""The memory and the work that a run will take, estimated before anything is compiled."""

from collections.abc import Hashable
from functools import lru_cache, partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms.base import Algorithm, matrices_of
from jaxde.algorithms.names import name_of
from jaxde.algorithms.self_sizing import SelfSizing
from jaxde.algorithms.settings import seed_key
from jaxde.algorithms.sizes import plan_search, population_of, size_limits_of
from jaxde.algorithms.start import start_state
from jaxde.internals.effort import Effort, measure_effort
from jaxde.internals.precision import use_precision
from jaxde.machine.resources import MemoryLimit, format_size, read_memory_limit
from jaxde.problem.casting import cast_numbers
from jaxde.problem.problem import (
    Problem,
    equality_tolerance_of,
    model_of,
    objectives_of,
    reported_size,
    search_kind,
    variable_count,
    whole_variables,
)
from jaxde.problem.scoring import evaluate, prepare, search_box
from jaxde.search.result import CHECKPOINTS
from jaxde.solver.checks import Options
from jaxde.solver.fingerprint import fingerprint_algorithm
from jaxde.solver.signatures import Signature
from jaxde.xla.blocks import block_size
from jaxde.xla.device import trace_for
from jaxde.xla.flow import mark_hot

# Arrays the size of the population: members, archive, donors, random bits and the objective's own.
_WORKING_COPIES = 16
# Of a front: one for each place in a CPU's tile, before and after a stretch, and the run's own.
_FRONT_COPIES = 20
# Of the equalities' slopes: two at once, or three in rounding, and some room for the user's arrays.
_SLOPE_COPIES, _SLOPE_COPIES_WITH_WHOLE = 2.5, 3.5


@lru_cache(maxsize=256)
def estimate_effort(signature: Signature, population: int, dtype: np.dtype) -> Effort:
    """The work of one generation's evaluations, in a GPU's form."""
    points = jax.ShapeDtypeStruct((population, variable_count(signature.outline)), dtype)
    score_all = jax.make_jaxpr(lambda problem, x: evaluate(problem, x, jnp.int32(population)))
    with use_precision(dtype), trace_for(cpu=False), mark_hot():
        return measure_effort(score_all(jax.eval_shape(prepare, signature.outline), points), dtype)


def front_size(problem: Problem, algorithm: Algorithm) -> int:
    """The most points that a run's front can have."""
    kind = search_kind(problem)
    now = fingerprint_algorithm(algorithm, *kind)
    with trace_for(cpu=True):
        return len(_trace_kept_points.eval_shape(algorithm, *kind[:2], now))


# Jitted, so that its shape is found only once for each fingerprint.
@partial(jax.jit, static_argnums=(1, 2, 3))
def _trace_kept_points(
    algorithm: Algorithm, variables: int, objectives: int, _: Hashable
) -> jax.Array:
    budget = plan_search(algorithm, variables, population_of(algorithm, variables))
    box = np.zeros(variables), np.ones(variables)
    state = start_state(algorithm, *box, budget, seed_key(0), None, objectives)
    return algorithm.kept_points(state)[0]


def _equality_count(problem: Problem, dtype: np.dtype) -> int:
    """The equalities that trials are moved onto. Only a problem that has some is traced."""
    if equality_tolerance_of(problem) is None:
        return 0

    def residuals(problem: Problem) -> jax.Array:
        x, equalities = search_box(problem)[0], model_of(problem).equalities(problem.args)
        return x[:0] if equalities is None else equalities.residuals(x)

    with use_precision(dtype), trace_for(cpu=True):
        return jax.eval_shape(residuals, cast_numbers(problem, dtype)).size


def _floats_of_search(problem: Problem, algorithm: Algorithm) -> int:
    variables = variable_count(problem)
    floats = _WORKING_COPIES * size_limits_of(algorithm, variables)[1] * variables
    floats += matrices_of(algorithm, variables) * variables**2
    if (objectives := objectives_of(problem)) > 1:
        noted = 1 if problem.reference is None else CHECKPOINTS
        point = reported_size(problem) + noted * objectives
        floats += _FRONT_COPIES * front_size(problem, algorithm) * point
    return floats


def _floats_of_repair(problem: Problem, algorithm: Algorithm, dtype: np.dtype, cpu: bool) -> int:
    """The slopes of every equality in every variable, for each trial that is being repaired."""
    variables = variable_count(problem)
    fewest, most = size_limits_of(algorithm, variables)
    trials = most
    if cpu and fewest < most:
        trials = block_size(fewest if isinstance(algorithm, SelfSizing) else most)
    copies = _SLOPE_COPIES if whole_variables(problem) is None else _SLOPE_COPIES_WITH_WHOLE
    return int(copies * trials * _equality_count(problem, dtype) * variables)


def estimate_run_bytes(
    problem: Problem, algorithm: Algorithm, options: Options, cpu: bool = False
) -> int:
    """An estimate of the memory that one run works in. A CPU may need less than a GPU."""
    floats = _floats_of_search(problem, algorithm)
    floats += _floats_of_repair(problem, algorithm, options.dtype, cpu)
    return floats * options.dtype.itemsize


def check_memory(
    problem: Problem, algorithm: Algorithm, options: Options, memory: MemoryLimit | None = None
) -> None:
    """Check that one run fits in `memory`, which by default is this process's."""
    needed = estimate_run_bytes(problem, algorithm, options, cpu=True)
    memory = memory or read_memory_limit()
    if needed > memory.size:
        variables, equalities = variable_count(problem), _equality_count(problem, options.dtype)
        remedy = f"Reduce population{' or archive' * algorithm.multi_objective}"
        if matrices_of(algorithm, variables) * variables**2 * options.dtype.itemsize > needed / 2:
            remedy = "It learns how each pair of variables goes together, so use DE, such as 'jso'"
        elif isinstance(algorithm, SelfSizing):
            remedy = "Reduce the largest population"
        subject = f", under {equalities:,} equalit{'y' if equalities == 1 else 'ies'},"
        raise ValueError(
            f"one run of {name_of(algorithm)} with a population of "
            f"{size_limits_of(algorithm, variables)[1]:,} and {variables:,} variables"
            f"{subject * bool(equalities)} would take about {format_size(needed)}, and "
            f"{memory.name} is {format_size(memory.size)}. {remedy}"
            f"{', or use the equalities to eliminate variables' * bool(equalities)}"
        )
