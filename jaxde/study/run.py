"""Problems × algorithms × seeds, from arguments to a Dataset."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from jaxde._checks import whole_number
from jaxde._text import counted
from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.state import State
from jaxde.problem.problem import Problem, objectives_of
from jaxde.search.result import MESSAGES, Status
from jaxde.search.run_budget import check_shares
from jaxde.solver.checks import check_options, check_problems
from jaxde.solver.driver import Driver
from jaxde.solver.execution import Columns
from jaxde.solver.hypervolume import find_reference_fault
from jaxde.solver.signatures import pack_algorithms
from jaxde.solver.traces import check_trace
from jaxde.study.corrections import with_note
from jaxde.study.grid import Grid, check_grid
from jaxde.study.rechecking import recheck
from jaxde.study.results import Places, Results
from jaxde.study.store.manifest import Store
from jaxde.study.store.manifest_file import read_stored_problems
from jaxde.study.tiling import Dispatch, backlogs_of
from jaxde.study.workers import start_workers

USUAL_BUDGET = 10_000
_MAX_TILE = 2**20
_MOST_WARNINGS = 10


def run_study(
    problems: Mapping[str, Problem] | Iterable[Problem] | Problem,
    algorithms: Mapping[str, str | Algorithm] | Iterable[str | Algorithm] | str | Algorithm,
    *,
    seeds: int | Iterable[int] = 30,
    max_evals: int = USUAL_BUDGET,
    checkpoints: Iterable[float] | None = None,
    trace: Mapping[str, Callable[[State], Any] | str] | Iterable[str] | None = None,
    polish: bool = False,
    dtype: Any = "float64",
    store: str | os.PathLike[str] | None = None,
    executor: Any = None,
    tile_size: int | None = None,
    progress: bool = True,
    device: Any = None,
) -> xr.Dataset:
    """Run every algorithm on every problem with every seed, each run as `minimize` would.

    Returns an xarray Dataset over `problem`, `algorithm` and `seed`. `problems` and `algorithms`
    are each one entry, a list, or a dict by name. In a list, problems with one function's name are
    numbered, as in `fit[0]`. `seeds` is a count or the seeds themselves.
    `max_evals` is the budget of each problem that has none of its own. `checkpoints` are the shares
    of it at which the `history` is noted, by default a suite's own or else 50 even ones.
    `trace`, `polish`, `dtype`, `device` and `progress` are as for `minimize`.

    With `store`, a folder, finished runs are kept as they come, and a second call does only what
    is missing. `executor` is a Dask client, or the number of local threads. `tile_size` is the most
    runs that a worker takes at once. After Ctrl-C, the `KeyboardInterrupt` has the runs so far as
    its `result`.

    For problems with a `reference`, `fun` is the hypervolume of each run's `front`.

    >>> import jaxde
    >>> problem = jaxde.Problem(jaxde.functions.sphere, [(-5, 5)] * 2)
    >>> runs = run_study(problem, ["de", "de/best/1"], seeds=3, max_evals=500, progress=False)
    >>> runs.fun.sel(problem="sphere").shape
    (2, 3)
    """
    options = check_options(max_evals, polish, dtype)
    noting = check_shares(checkpoints), check_trace(trace)
    driver = Driver(device, progress)
    if tile_size is not None:
        tile_size = whole_number("tile_size", tile_size, 1, _MAX_TILE)
    if store is not None and not isinstance(store, str | os.PathLike):
        raise TypeError(f"store must be the path of a folder, not {store!r}")
    # The driver is left first, so that it winds up while the workers and the store are open.
    with ExitStack() as stack, driver:
        stored = partial(read_stored_problems, store)
        grid = check_grid(problems, algorithms, seeds, options, stored, *noting)
        warn_of_unused_budget(grid.listed_problems, options.max_evals)
        results = Results(grid)
        tasks = check_problems(grid.problems.values(), options, 2, list(grid.problems))
        methods = pack_algorithms(grid.algorithms.values(), grid.problems.values(), options.dtype)
        backlogs = backlogs_of(grid, tasks, methods)
        jobs, tell = [one.job for one in backlogs], partial(driver.announce, dtype=options.dtype)
        workers = stack.enter_context(closing(start_workers(executor, driver.device, jobs, tell)))
        used = workers.device.name
        dispatch: Dispatch | None = None
        kept = None if store is None else stack.enter_context(Store(store, grid, tasks))

        def assemble() -> xr.Dataset:
            runs = results.dataset(used)
            if kept and kept.note:
                runs.attrs = with_note(runs.attrs, kept.note)
            return runs if kept and kept.legacy.faults else recheck(runs, grid)

        def wind_up() -> str:
            # Neither a second Ctrl-C nor a full disk may cost the runs that are held already.
            with suppress(KeyboardInterrupt, OSError):
                for places, rows in dispatch.cut_short() if dispatch else ():
                    _take_in(places, rows, results, kept)
            return _say_how_to_resume(results, kept)

        driver.so_far = lambda: assemble() if results.begun.any() else None
        driver.wind_up = wind_up
        try:
            if kept:
                kept.read_into(results)
            if not workers.device.side_by_side:
                backlogs = backlogs_of(grid, tasks, methods, results.done)
            dispatch = Dispatch(backlogs, results.done, workers, tile_size)
            show = driver.start_progress(results.done.size, "runs", done := int(results.done.sum()))
            for places, rows in dispatch.run():
                _take_in(places, rows, results, kept)
                show(done := done + len(places.seed), "")
                # While the workers are busy, and not when they have all ended.
                results.describe(np.unique(places.problem).tolist())
        except Exception:
            workers.stop()
            raise
    with driver:
        runs = assemble()
        if kept:
            kept.finish(runs)
    _warn_of_faults(runs, grid)
    return runs


def warn_of_unused_budget(problems: Iterable[Problem], given: int) -> None:
    used = {problem.max_evals or given for problem in problems}
    if given != USUAL_BUDGET and given not in used:
        warnings.warn(
            f"max_evals={given} has no effect, since every problem has a budget of its own, such "
            f"as {max(used):,}. Give max_evals to the Problem or the suite instead",
            stacklevel=3,
        )


def _warn_of_faults(runs: xr.Dataset, grid: Grid) -> None:
    if gave_up := np.count_nonzero(runs.status.values == Status.POLISH_NO_GRADIENT):
        why = MESSAGES[Status.POLISH_NO_GRADIENT]
        warnings.warn(f"in {gave_up:,} of {runs.status.size:,} runs: {why}", stacklevel=3)
    faults = _find_reference_faults(runs, grid) if "front" in runs else []
    if (more := len(faults) - _MOST_WARNINGS) > 0:
        faults[_MOST_WARNINGS:] = [f"the reference is at fault on {counted(more, 'more problem')}"]
    for fault in faults:
        warnings.warn(fault, stacklevel=3)


def _find_reference_faults(runs: xr.Dataset, grid: Grid) -> list[str]:
    found = []
    each = zip(grid.problems.items(), runs.front.values, runs.status.values, strict=True)
    for (name, problem), fronts, status in each:
        fronts = fronts.reshape(-1, grid.points, grid.objectives)[..., : objectives_of(problem)]
        if fault := find_reference_fault(fronts, status.ravel(), problem.reference):
            found.append(f"on problem {name!r}, {fault}")
    return found


def _take_in(places: Places, rows: Columns, results: Results, store: Store | None) -> None:
    """Put a tile's runs into `results` and `store`. One that was interrupted is not stored."""
    if store:
        rows = rows | {"first_hit": store.legacy.coarsen_first_hits(places, rows["first_hit"])}

    def where(chosen: np.ndarray) -> tuple[Places, Columns]:
        columns = {name: column[chosen] for name, column in rows.items()}
        return Places(*(place[chosen] for place in places)), columns

    if store and (finished := rows["status"] != Status.INTERRUPTED).any():
        store.write(*where(finished))
    results.fill(*where(rows["nfev"] > 0))


def _say_how_to_resume(results: Results, store: Store | None) -> str:
    if store is None:
        return "To keep finished runs and resume a study, give run_study a store."
    return (
        f"{results.done.sum():,} of {results.done.size:,} runs are kept in {store.folder}. "
        "Run the same study again to resume."
    )
