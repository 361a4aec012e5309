"""One run, from plain arguments to a NumPy result.

The way from here to the mathematics:

1. `run_once`, below, checks the run and hands it to `execution.py` as a tile of one.
2. That has `program.py` compiled, and calls it again and again, each time for a short stretch.
   Those two hold no DE, and can be skipped.
3. A stretch is `advance_run` in `search/stretches.py`, which runs the loop in `search/loop.py`.
4. The loop calls `ask` and `tell` in `algorithms/base.py`, and those the algorithm's `propose` and
   `select_survivors`. `algorithms/names.py` says which file has the algorithm of a name.
5. `propose` mutates by a formula in `operators/mutation.py`.
"""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any, NoReturn

import numpy as np

from jaxde._checks import MAX_SEED, whole_number
from jaxde._text import counted
from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.names import as_algorithm
from jaxde.algorithms.state import State
from jaxde.internals.configuration import read_configuration
from jaxde.internals.jaxprs import is_traced
from jaxde.problem.problem import Problem, build_problem, variable_count
from jaxde.search.result import Result, Status
from jaxde.search.run_budget import plan_budget
from jaxde.search.trace_observer import NO_TRACES, Traces
from jaxde.solver.checks import Options, check_objectives, check_options, check_problems
from jaxde.solver.collecting import collect_result
from jaxde.solver.device_choice import choose_devices, job_of
from jaxde.solver.driver import Driver
from jaxde.solver.execution import Execution, Tile
from jaxde.solver.footprint import check_memory
from jaxde.solver.hypervolume import check_scorable
from jaxde.solver.keeping.checkpoint import Checkpoint, open_checkpoint
from jaxde.solver.program import Program
from jaxde.solver.scipy_keywords import refuse_keywords
from jaxde.solver.signatures import pack_algorithms
from jaxde.solver.traces import check_trace, try_traces
from jaxde.solver.watching import UNWATCHED, Watch, check_watch, follow_run

_EVALS_PER_VARIABLE = 10_000


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    args: tuple[Any, ...] = (),
    *,
    algorithm: str | Algorithm = "jso",
    max_evals: int | None = None,
    seed: int = 0,
    constraints: Any = None,
    equalities: Callable[..., Any] | None = None,
    equality_tolerance: float = 1e-4,
    integrality: Any = None,
    x0: Any = None,
    target: float | None = None,
    maximize: bool = False,
    noisy: bool = False,
    polish: bool = False,
    dtype: Any = "float64",
    callback: Callable[[Result], Any] | None = None,
    tol: float | None = None,
    max_seconds: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    trace: Mapping[str, Callable[[State], Any] | str] | Iterable[str] | None = None,
    progress: bool = False,
    device: Any = None,
    **refused: NoReturn,
) -> Result:
    """Minimise `fun(x, *args)` over `bounds` by differential evolution.

    Returns a `Result`. `algorithm` is a name, such as "de/best/1/bin", or an `Algorithm`. The run
    spends `max_evals` evaluations, by default 10,000 for each variable, and the same `seed` gives
    the same run. With `polish`, the last tenth of them goes to L-BFGS. `Problem` describes the
    arguments that it shares. One of SciPy's keywords is `refused`, with advice on what to use.

    It ends sooner if it reaches `target`, if its members agree to within `tol` of each variable's
    range, after `max_seconds` without compilation, or if `callback` returns a true value. That is
    given the `Result` so far, whenever the evaluations have grown by an eighth. After Ctrl-C,
    the `KeyboardInterrupt` has the best so far as its `result`.

    `checkpoint` is a file in which the run is kept as it goes. If it is cut short in any way, the
    same call goes on from there, and ends as an unbroken run does.

    `trace` is a dict of functions of the `State`, whose values at each checkpoint the result has
    as its `trace`. "diversity", "f" and "cr" are built in, and may also be given as a list.

    `dtype` is "float64" or "float32". `device` is "cpu", "gpu" or a JAX device, and by default the
    one that is expected to be quicker. `progress` shows a bar on standard error.

    >>> from jaxde.functions import rosenbrock
    >>> minimize(rosenbrock, [(-5, 5)] * 3).x.round(6)
    array([1., 1., 1.])
    """
    if refused:
        refuse_keywords(refused, list(inspect.signature(minimize).parameters)[:-1])
    problem = build_problem(locals())
    options = check_options(choose_budget(problem, max_evals), polish, dtype)
    watch, traces = check_watch(callback, tol, max_seconds), check_trace(trace)
    with Driver(device, progress) as driver, open_checkpoint(checkpoint) as kept:
        return run_once(
            problem, algorithm, options, seed, driver, watch, checkpoint=kept, traces=traces
        )


def choose_budget(problem: Problem, max_evals: int | None) -> int:
    return _EVALS_PER_VARIABLE * variable_count(problem) if max_evals is None else max_evals


def run_once(
    problem: Problem,
    algorithm: str | Algorithm,
    options: Options,
    seed: int,
    driver: Driver,
    watch: Watch = UNWATCHED,
    polish_one_in: int = 10,
    stacklevel: int = 3,
    checkpoint: Checkpoint | None = None,
    traces: Traces = NO_TRACES,
) -> Result:
    """Check, compile and make one run. `stacklevel` is for warnings."""
    algorithm, (max_evals, polish, dtype) = as_algorithm(algorithm), options
    if is_traced((problem, algorithm, seed)):
        raise TypeError("minimize cannot run inside jit or vmap; use jaxde.evolve there")
    seeds, first = np.array([whole_number("seed", seed, 0, MAX_SEED)]), np.zeros(1, np.int32)
    check_objectives(problem, algorithm, polish)
    check_scorable(problem)
    check_memory(problem, algorithm, options)
    budget = plan_budget(problem, algorithm, max_evals, polish, polish_one_in)
    (task,) = check_problems([problem], options, stacklevel)
    (method,) = pack_algorithms([algorithm], [problem], dtype)
    tried = try_traces(traces, problem, algorithm, dtype)

    choice = choose_devices(driver.device, [job_of(task, algorithm, budget, 1, dtype)])
    if checkpoint:
        given = problem, algorithm, options, int(seeds[0]), watch.tol, tried, choice.devices[0]
        if (finished := checkpoint.claim(*given, stacklevel + 1)) is not None:
            return finished
    driver.announce(choice, dtype)
    if driver.progress:
        show = driver.start_progress(max_evals, "evaluations", checkpoint.nfev if checkpoint else 0)
        watch = watch._replace(listener=lambda so_far: show(so_far.nfev, _describe(so_far)))

    settings = polish, dtype, read_configuration(), tried.traces
    program = Program(task.signature, method.signature, *settings)
    tile = Tile([task.numbers], [method.numbers], first, first, seeds, budget)
    execution = Execution(program, tile, choice.devices[0], capacity=1)

    @cache
    def so_far() -> Result | None:
        best = collect_result(execution, problem, Status.INTERRUPTED)
        return best if best.nfev else None

    driver.so_far, driver.wind_up = so_far, lambda: _say_where_it_is(so_far(), checkpoint)
    return follow_run(execution, problem, watch, checkpoint)


def _describe(result: Result) -> str:
    if np.ndim(result.fun) and not result.violation:
        return f"a front of {counted(len(result.fun), 'point')}"
    return f"violation {result.violation:.3g}" if result.violation else f"best {result.fun:.8g}"


def _say_where_it_is(best: Result | None, checkpoint: Checkpoint | None) -> str:
    kept = f" The same call goes on from {checkpoint.path}." if checkpoint else ""
    if best is None:
        return kept.strip()
    return (
        f"After {best.nfev:,} evaluations: {_describe(best)}. "
        f"The {'front' if np.ndim(best.fun) else 'point'} is in this exception's result, which at "
        f"a prompt is sys.last_value.result.{kept}"
    )
