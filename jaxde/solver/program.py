"""The program that takes a tile of runs one stretch further, for `minimize` and studies alike.

A tile is a batch of runs that differ only in numbers. `search/stretches.py` has what each run does.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxde.algorithms.self_sizing import SelfSizing
from jaxde.algorithms.state import State
from jaxde.internals.configuration import Configuration, debugs_nans
from jaxde.search.loop import Run, Search
from jaxde.search.run_budget import RunBudget
from jaxde.search.stretches import Stretch, advance_run, count_spent, report_run, start_run
from jaxde.search.trace_observer import NO_TRACES, Traces
from jaxde.solver.signatures import Signature
from jaxde.xla.device import trace_for


@dataclass(frozen=True)
class Program:
    """All that a compilation depends on, beside the device and the sizes of a tile."""

    problem: Signature
    algorithm: Signature
    polish: bool
    dtype: np.dtype
    configuration: Configuration
    traces: Traces = NO_TRACES


class Inputs(NamedTuple):
    """A tile's numbers. `runs` has each one's problem, algorithm and seed, and `count` are real."""

    problems: list[Any]
    algorithms: list[Any]
    runs: tuple[Any, Any, Any]
    count: Any
    budget: RunBudget


class Carried(NamedTuple):
    """What one stretch hands to the next. It begins as zeros.

    `run` is the run in hand, or on a GPU all of them. `reports` have a row for each.
    """

    done: Any
    begun: Any
    run: Run
    reports: dict[str, Any]


class TileTracer:
    """Traces a program: with its runs `together` for a GPU, or one at a time for a CPU.

    Either form gives what it carries on, and the evaluations spent by the search and by polish.
    """

    def __init__(self, program: Program, together: bool, native: bool) -> None:
        self._program, self._together, self._native = program, together, native
        # Jitted, so that finding their shapes and calling them take one trace.
        self._start = jax.jit(lambda search, seed: start_run(search, seed))
        self._report = jax.jit(lambda search, run: report_run(search, run))

    def trace(self, inputs: Inputs) -> tuple[Carried, Any]:
        """The shapes of what is carried, and a stretch that is ready to lower."""
        with trace_for(cpu=not self._together):
            shapes = self._find_shapes(inputs)
            form = self._run_side_by_side if self._together else self._run_one_at_a_time
            return shapes, jax.jit(form).trace(inputs, Stretch(), shapes)

    def _pose(self, inputs: Inputs, own: tuple) -> tuple[Search, Array]:
        """The search and the seed of the run whose entries in `inputs.runs` are `own`."""
        program, (problem_row, algorithm_row, seed) = self._program, own
        problem = program.problem.fill([_row(one, problem_row) for one in inputs.problems])
        algorithm = program.algorithm.fill([_row(one, algorithm_row) for one in inputs.algorithms])
        options = program.polish, debugs_nans(program.configuration), self._native
        return Search(problem, algorithm, inputs.budget, *options, program.traces), seed

    def _advance(
        self, inputs: Inputs, stretch: Stretch, begun: Array, own: tuple, run: Run
    ) -> tuple[Run, dict[str, Any], Array]:
        search, seed = self._pose(inputs, own)
        before = lax.cond(begun, lambda: run, lambda: self._start(search, seed))
        run = advance_run(search, before, stretch)
        return run, self._report(search, run), count_spent(run) - count_spent(before)

    def _run_one_at_a_time(
        self, inputs: Inputs, stretch: Stretch, carried: Carried
    ) -> tuple[Carried, Array]:
        allowed = jnp.stack([stretch.search, stretch.polish])

        def advance_one(last: tuple[Carried, Array]) -> tuple[Carried, Array]:
            (done, begun, run, reports), left = last
            own = tuple(_row(column, done) for column in inputs.runs)
            rest = stretch._replace(search=left[0], polish=left[1])
            run, report, spent = self._advance(inputs, rest, begun, own, run)
            update = partial(lax.dynamic_update_index_in_dim, index=done, axis=0)
            reports, finished = jax.tree.map(update, reports, report), report["finished"]
            return Carried(done + finished.astype(jnp.int32), ~finished, run, reports), left - spent

        def goes_on(last: tuple[Carried, Array]) -> Array:
            (done, begun, _, _), left = last
            paused = begun & jnp.any(left < allowed)
            return (done < inputs.count) & jnp.all(left > 0) & ~paused

        carried, left = lax.while_loop(goes_on, advance_one, (carried, allowed))
        return carried, allowed - left

    def _run_side_by_side(
        self, inputs: Inputs, stretch: Stretch, carried: Carried
    ) -> tuple[Carried, Array]:
        each, axes = partial(self._advance, inputs, stretch, carried.begun), self._choose_axes()
        run, reports, spent = jax.vmap(each, (0, axes), (axes, 0, 0))(inputs.runs, carried.run)
        done = jnp.where(reports["finished"].all(), inputs.count, 0)
        return Carried(done, jnp.asarray(True), run, reports), spent.max(axis=0)

    def _choose_axes(self) -> Any:
        """Runs that all stop together share their counters, and their loop then needs no masks."""
        has_target = self._program.problem.outline.target is not None
        has_own_sizes = isinstance(self._program.algorithm.outline, SelfSizing)
        stop_apart = has_target or has_own_sizes or debugs_nans(self._program.configuration)
        counter = 0 if stop_apart else None
        axes: Any = dict.fromkeys(State._fields, 0)
        axes |= dict.fromkeys(("max_evals", "shrink_at", "growth"))
        axes |= dict.fromkeys(("size", "settled", "generation", "nfev"), counter)
        return Run(State(**axes), 0, 0, 0)  # type: ignore[arg-type]

    def _find_shapes(self, inputs: Inputs) -> Carried:
        like, count = jax.ShapeDtypeStruct, inputs.runs[0].shape[0]
        for_each = partial(jax.tree.map, lambda one: like((count, *one.shape), one.dtype))
        own = tuple(like(one.shape[1:], one.dtype) for one in inputs.runs)
        search, seed = jax.eval_shape(self._pose, inputs, own)
        run = self._start.eval_shape(search, seed)
        reports = for_each(self._report.eval_shape(search, run))
        if self._together:
            run = jax.tree.map(
                lambda axis, part: part if axis is None else for_each(part),
                self._choose_axes(),
                run,
                is_leaf=lambda axis: axis is None,
            )
        return Carried(like((), np.int32), like((), bool), run, reports)


def _row(column: Array, row: Array) -> Array:
    # A table of one row stays unbatched under vmap, so that large data is not copied for each run.
    return column[0] if len(column) == 1 else lax.dynamic_index_in_dim(column, row, keepdims=False)
