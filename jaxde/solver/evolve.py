"""One whole run as a pure function."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxde._checks import flag, whole_number
from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.names import as_algorithm
from jaxde.algorithms.settings import MAX_EVALS, seed_key
from jaxde.internals.precision import use_precision
from jaxde.machine.processes import renew_workers
from jaxde.problem.problem import Problem, names_of, search_kind
from jaxde.problem.variables import as_given
from jaxde.search.loop import Search
from jaxde.search.result import Result
from jaxde.search.run_budget import RunBudget, plan_budget
from jaxde.search.stretches import Stretch, advance_run, report_run, start_run
from jaxde.solver.checks import check_objectives
from jaxde.solver.fingerprint import fingerprint_algorithm, fingerprint_problem


def evolve(
    problem: Problem,
    algorithm: str | Algorithm,
    *,
    max_evals: int,
    seed: Any = 0,
    polish: bool = False,
) -> Result:
    """One whole run as a pure function, for use inside your own `jit` and `vmap`.

    The arguments mean what they do in `minimize`, and the `Result` holds JAX arrays. The seed (a
    whole number or a key) and the numbers in the problem and the algorithm may be traced;
    `max_evals` may not. It computes in JAX's current precision. For a problem with a `reference`,
    `x` and `fun` have a row for each point of the front, and then rows of NaN.

    >>> import jax.numpy as jnp, jaxde
    >>> problem = jaxde.Problem(jaxde.functions.sphere, [(-5, 5)] * 2)
    >>> run = lambda seed: evolve(problem, "de", max_evals=1000, seed=seed).fun
    >>> jax.vmap(run)(jnp.arange(4)).shape
    (4,)
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a jaxde.Problem, not {problem!r}")
    max_evals = whole_number("max_evals", max_evals, 1, MAX_EVALS)
    algorithm = as_algorithm(algorithm)
    check_objectives(problem, algorithm, flag("polish", polish))
    budget = plan_budget(problem, algorithm, max_evals, polish)
    marks = int(budget.marks)
    renew_workers()
    # A history holds NaN until a point is feasible, which is no fault.
    with use_precision(jnp.result_type(float)), jax.debug_nans(False), jax.debug_infs(False):
        now = (
            fingerprint_problem(problem, polish),
            fingerprint_algorithm(algorithm, *search_kind(problem)),
        )
        result = _run_whole(problem, algorithm, seed_key(seed), budget, polish, marks, now)
    return result._replace(x=as_given(names_of(problem), result.x))


@partial(jax.jit, static_argnums=(4, 5, 6))
def _run_whole(
    problem: Problem,
    algorithm: Algorithm,
    seed: Array,
    budget: RunBudget,
    polish: bool,
    marks: int,
    fingerprints: Hashable,
) -> Result:
    """The run, compiled. `fingerprints` tell JAX's cache when the user's functions change."""
    search = Search(problem, algorithm, budget, polish)
    result = report_run(search, advance_run(search, start_run(search, seed), Stretch()))["result"]
    return result._replace(evals=result.evals[:marks], history=result.history[:marks])
