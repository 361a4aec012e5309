"""Problems × algorithms × seeds, from arguments to a Dataset."""

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from typing import Any

import xarray as xr

from jaxde._checks import flag, whole_number
from jaxde.algorithms.base import Algorithm
from jaxde.solver.minimize import checked_options
from jaxde.solver.problem import Problem
from jaxde.solver.program import check_functions, packed
from jaxde.study.grid import checked_grid
from jaxde.study.progress import progress_of
from jaxde.study.results import Results
from jaxde.study.store import Store, stored_problems
from jaxde.study.tiling import backlogs_of, finished_tiles
from jaxde.study.workers import workers_for

_MAX_TILE = 2**20


def run_study(
    problems: Mapping[str, Problem] | Iterable[Problem] | Problem,
    algorithms: Mapping[str, str | Algorithm] | Iterable[str | Algorithm] | str | Algorithm,
    *,
    seeds: int | Iterable[int] = 30,
    max_evals: int = 10_000,
    polish: bool = False,
    dtype: Any = "float64",
    store: str | os.PathLike[str] | None = None,
    executor: Any = None,
    tile_size: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Run every algorithm on every problem with every seed, each run as `minimize` would.

    `seeds` is a count or the seeds themselves. With `store`, a folder, finished runs are kept as
    they come, and a second call does only what is missing. `executor` is a Dask client, or the
    number of local threads. `tile_size` is the most runs that a worker takes at once.

    >>> import jaxde
    >>> problem = jaxde.Problem(jaxde.functions.sphere, [(-5, 5)] * 2)
    >>> runs = run_study(problem, ["de", "de/best/1"], seeds=3, max_evals=500, progress=False)
    >>> runs.fun.sel(problem="sphere").shape
    (2, 3)
    """
    options = checked_options(max_evals, polish, dtype)
    flag("progress", progress)
    if tile_size is not None:
        tile_size = whole_number("tile_size", tile_size, 1, _MAX_TILE)
    if store is not None and not isinstance(store, str | os.PathLike):
        raise TypeError(f"store must be the path of a folder, not {store!r}")
    grid = checked_grid(problems, algorithms, seeds, options, stored_problems(store))
    with ExitStack() as stack:
        tasks, methods = (
            [stack.enter_context(packed(entry, options.dtype)) for entry in entries.values()]
            for entries in (grid.problems, grid.algorithms)
        )
        for task in tasks:
            check_functions(task.form, options)
        workers = stack.enter_context(closing(workers_for(executor)))
        results = Results(grid)
        kept = None if store is None else Store(store, grid)
        try:
            if kept:
                kept.read_into(results)
            backlogs = backlogs_of(grid, tasks, methods, results.done)
            with progress_of(results.done.size, int(results.done.sum()), progress) as advance:
                for places, columns in finished_tiles(backlogs, workers, tile_size):
                    if kept:
                        kept.write(places, columns)
                    results.fill(places, columns)
                    advance(len(places.seed))
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(_how_to_resume(results, kept))
            raise
    runs = results.dataset(workers.device.name)
    if kept:
        kept.finish(runs)
    return runs


def _how_to_resume(results: Results, store: Store | None) -> str:
    if store is None:
        return "To keep finished runs and resume a study, give run_study a store."
    return (
        f"{results.done.sum():,} of {results.done.size:,} runs are kept in {store.folder}. "
        "Run the same study again to resume."
    )
