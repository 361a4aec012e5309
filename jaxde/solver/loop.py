"""The one generation loop, which runs every algorithm on every problem."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxde._checks import flag, whole_number
from jaxde.algorithms.base import Algorithm, State, members_of
from jaxde.algorithms.names import as_algorithm
from jaxde.algorithms.settings import MAX_EVALS, seed_key
from jaxde.operators.selection import score
from jaxde.solver.kernel import one_kernel
from jaxde.solver.problem import Problem, evaluate, model_of, search_box
from jaxde.solver.record import Marks, Record, blank, marks_for, noted, on_target, result_of
from jaxde.solver.result import Result

Progress = tuple[State, Record]


def evolve(
    problem: Problem,
    algorithm: str | Algorithm,
    *,
    max_evals: int,
    seed: Any = 0,
    polish: bool = False,
) -> Result:
    """One whole run as a pure function, for use inside your own `jit` and `vmap`.

    The seed (a whole number or a key) and the numbers in the problem and the algorithm may be
    traced; `max_evals` may not. It computes in JAX's current precision.

    >>> import jaxde
    >>> problem = jaxde.Problem(jaxde.functions.sphere, [(-5, 5)] * 2)
    >>> run = lambda seed: evolve(problem, "de", max_evals=1000, seed=seed).fun
    >>> jax.vmap(run)(jnp.arange(4)).shape
    (4,)
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a jaxde.Problem, not {problem!r}")
    max_evals = whole_number("max_evals", max_evals, 1, MAX_EVALS)
    return _jitted_run(
        problem, as_algorithm(algorithm), seed_key(seed), max_evals, flag("polish", polish)
    )


def search_budget(population: int, max_evals: int, polish: bool, one_in: int = 10) -> int:
    """The evaluations that DE may spend. Polish gets `one_in` so many, if there is room."""
    if not polish or max_evals < population:
        return max_evals
    return max(population, max_evals - max_evals // one_in)


def run(
    problem: Problem,
    algorithm: Algorithm,
    seed: Array,
    max_evals: int,
    polish: bool,
    native: bool = False,
) -> Result:
    """`native` asks for the CPU's single-kernel loops, which cannot be put under `vmap`."""
    lower, upper = search_box(problem)
    budget = search_budget(algorithm._population(len(lower)), max_evals, polish)
    marks = marks_for(problem, max_evals)
    state = algorithm._start(lower, upper, budget, seed, problem.x0)
    record = blank(state.x[0], marks)
    fuse: Callable[[Any], Any] = one_kernel if native else lambda function: function
    for stage in algorithm._stages(len(lower), budget):
        state = algorithm._compact(state, stage.rows)
        loop = partial(_generations, stage.until, fuse(evaluate))
        state, record = fuse(loop)(problem, algorithm, marks, (state, record))
    nfev = state.nfev
    if polish:
        # Imported here, since loading optax takes as long as a small study.
        from jaxde.solver.polish import polished

        record = record._replace(x=model_of(problem).decode(record.x, problem.args))
        allowed = jnp.where(on_target(problem, record.best), 0, max_evals - nfev)
        x, best, spent = polished(problem, record.x, record.best, allowed)
        nfev += spent
        record = noted(record, marks, x[None], jax.tree.map(jnp.atleast_1d, best), nfev)
    return result_of(problem, record, marks, nfev, state.generation - 1)


_jitted_run = jax.jit(run, static_argnums=(3, 4))


def _generations(
    until: int,
    evaluate: Callable[..., Any],
    problem: Problem,
    algorithm: Algorithm,
    marks: Marks,
    start: Progress,
) -> Progress:
    def generation(progress: Progress) -> Progress:
        state, record = progress
        trials, state = algorithm.ask(state)
        fun, violation, charge = evaluate(problem, trials, state.size)
        scores = score(fun, violation, members_of(state) < state.size)
        ranked_by = 0.0 if model_of(problem).penalised else violation
        state = algorithm.tell(state, trials, fun + charge, ranked_by)
        return state, noted(record, marks, trials, scores, state.nfev)

    def unfinished(progress: Progress) -> Array:
        state, record = progress
        if problem.target is None:
            return state.generation < until
        return (state.generation < until) & ~on_target(problem, record.best)

    return lax.while_loop(unfinished, generation, start)
