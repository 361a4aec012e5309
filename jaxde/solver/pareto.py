"""One run with several objectives, from plain arguments to its front."""

import os
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxde.algorithms.base import Algorithm
from jaxde.internals.jaxprs import is_traced
from jaxde.internals.precision import use_precision
from jaxde.machine.devices import use_cpu
from jaxde.problem.casting import cast_numbers
from jaxde.problem.host import Host, call_at
from jaxde.problem.problem import (
    Problem,
    build_problem,
    model_of,
    names_of,
    objectives_of,
    with_objectives,
)
from jaxde.problem.scoring import make_probe_points, prepare, round_whole, search_box
from jaxde.search.result import Result
from jaxde.solver.checks import Options, check_options
from jaxde.solver.driver import Driver
from jaxde.solver.hypervolume import find_reference_fault
from jaxde.solver.keeping.checkpoint import Checkpoint, open_checkpoint
from jaxde.solver.minimize import choose_budget, run_once
from jaxde.solver.watching import UNWATCHED, Watch, check_watch


def pareto(
    fun: Callable[..., Any],
    bounds: Any,
    args: tuple[Any, ...] = (),
    *,
    algorithm: str | Algorithm = "gde3",
    max_evals: int | None = None,
    seed: int = 0,
    constraints: Any = None,
    equalities: Callable[..., Any] | None = None,
    equality_tolerance: float = 1e-4,
    integrality: Any = None,
    x0: Any = None,
    reference: Any = None,
    dtype: Any = "float64",
    callback: Callable[[Result], Any] | None = None,
    max_seconds: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    device: Any = None,
) -> Result:
    """The trade-off between the values of `fun(x, *args)`, all of which are minimised.

    The result's `x` and `fun` have a row for each point of the front, in the order of the first
    objective. With a `reference` point, its `history` is the hypervolume as the run went on. The
    other arguments are those of `minimize`, without `target`, `maximize`, `tol` and `polish`.

    >>> front = pareto(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [(-5, 5)])
    >>> front.fun.shape, abs(front.x[[0, -1], 0]).round(2)
    ((100, 2), array([0., 2.]))
    """
    problem = build_problem(locals())
    options = check_options(choose_budget(problem, max_evals), False, dtype)
    watch = check_watch(callback, None, max_seconds)
    with Driver(device, progress) as driver, open_checkpoint(checkpoint) as kept:
        return run_front(problem, algorithm, options, seed, driver, watch, kept)


def run_front(
    problem: Problem,
    algorithm: str | Algorithm,
    options: Options,
    seed: int,
    driver: Driver,
    watch: Watch = UNWATCHED,
    checkpoint: Checkpoint | None = None,
) -> Result:
    """Make one run with several objectives, which are counted if there is no `reference`."""
    if is_traced((problem, algorithm, seed)):
        raise TypeError("pareto cannot run inside jit or vmap; use jaxde.evolve there")
    if objectives_of(problem) == 1:
        # Counting them again would cost an evaluation.
        known = checkpoint.objectives if checkpoint and isinstance(problem.fun, Host) else 1
        count = known if known > 1 else _count_objectives(problem, options.dtype)
        problem = with_objectives(problem, count)
    given = problem, algorithm, options, seed, driver, watch
    result = run_once(*given, stacklevel=4, checkpoint=checkpoint)
    fronts, status, point = result.fun[None], [result.status], problem.reference
    if point is not None and (fault := find_reference_fault(fronts, status, point)):
        warnings.warn(fault, stacklevel=3)
    return result


def _count_objectives(problem: Problem, dtype: np.dtype) -> int:
    problem = cast_numbers(problem, dtype)
    with use_precision(dtype), use_cpu():
        if isinstance(fun := problem.fun, Host):
            x = np.array(round_whole(problem, make_probe_points(problem, np.ones(1))[0]))
            count = call_at(fun, names_of(problem), x, problem.args).size
        else:
            # A new function each time, or JAX would answer from its cache.
            point, model = search_box(problem)[0], model_of(problem)
            count = jax.eval_shape(lambda one: model.values(point, prepare(one).args), problem).size
    if count < 2:
        raise ValueError(
            f"fun must return two values or more, one for each objective, but returned {count}. "
            "For one objective, use jaxde.minimize"
        )
    return count
