"""Calls a tile's compiled program until it is done, in stretches of about a tenth of a second."""

import time
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms.settings import MAX_EVALS, seed_words
from jaxde.internals.jaxprs import is_key
from jaxde.machine import devices
from jaxde.machine.stopping import Stopped, call_interruptibly, check_stop
from jaxde.problem.host import allow_callbacks
from jaxde.problem.joined import member_of
from jaxde.problem.problem import Problem, is_hosted, objectives_of
from jaxde.problem.scoring import raise_at_nan
from jaxde.search.front_observer import Trail
from jaxde.search.result import Result, Status
from jaxde.search.run_budget import RunBudget
from jaxde.search.stretches import Stretch
from jaxde.solver.compilation import find_compilation, use_settings_of
from jaxde.solver.hypervolume import Histories, score_fronts
from jaxde.solver.program import Inputs, Program
from jaxde.solver.stacking import Depths, cpu_depths, round_up_to_power_of_two, stack_table
from jaxde.solver.traces import name_trace_columns

# On CPU a program loops over as many runs as it is given, so one compilation serves every count.
CPU_CAPACITY = 256
# Each stretch copies every run's report, which a front or a traced array makes large.
_CPU_CAPACITY_FOR_LARGE = 8
_STRETCH_SECONDS = 0.1
_MOST_GROWTH = 16
# New numbers in `args` may make an evaluation dearer, so a known pace is approached from below.
_CAUTION = 64

# The fields of `Result` by name, with a row for each run of a tile.
Columns = dict[str, np.ndarray]


class Tile(NamedTuple):
    """Runs that share a program. Each has a seed, and its row of `problems` and `algorithms`.

    On a CPU, the problems must be one group of `group_rows`. A GPU's table of them has `depths`,
    or else room for them all.
    """

    problems: Sequence[list[Any]]
    algorithms: Sequence[list[Any]]
    problem_rows: np.ndarray
    algorithm_rows: np.ndarray
    seeds: np.ndarray
    budget: RunBudget
    depths: Depths | None = None


class Execution:
    """A tile under way. The program is compiled for `capacity` runs, and it may hold fewer."""

    def __init__(self, program: Program, tile: Tile, device: Any, capacity: int) -> None:
        self._program, self._tile, self._device = program, tile, device
        first = program.problem.fill(tile.problems[0])
        self._hosted, self._member = is_hosted(first), member_of(first)
        together = devices.runs_side_by_side(device)
        slots = capacity if together else max(capacity, cpu_capacity(program))
        picks = (tile.problem_rows.astype(np.int32), tile.algorithm_rows.astype(np.int32))
        runs: Any = tuple(_pad(column, slots) for column in (*picks, seed_words(tile.seeds)))
        own = (
            (tile.depths or _fit_depths(tile.problems)) if together else cpu_depths(program.problem)
        )
        theirs = _fit_depths(tile.algorithms)
        sizes = slots, len(tile.budget.checkpoints), *own, *theirs
        with use_settings_of(program, device):
            tables = (
                stack_table(tile.problems, own, device),
                stack_table(tile.algorithms, theirs, device),
            )
            self._inputs = Inputs(*tables, runs, np.int32(len(tile.seeds)), tile.budget)
            self._compilation = find_compilation(program, device, sizes)
            self._executable = self._compilation.build(self._inputs)
            self.carried = jax.tree.map(_zeros, self._compilation.shapes)
        self._pace = self._compilation.paces[self._member] / _CAUTION
        self.finished, self.seconds, self._histories = False, 0.0, Histories()

    def advance(self, until: int = MAX_EVALS) -> None:
        """Run one stretch, which also ends once the run in hand has spent `until` evaluations."""
        check_stop()
        allowed = np.clip(self._pace, 1, MAX_EVALS // 2).astype(np.int32)
        stretch = Stretch(allowed[0], allowed[1], np.int32(until))

        def call() -> tuple[Any, np.ndarray]:
            guard = allow_callbacks() if self._hosted else nullcontext()
            with use_settings_of(self._program, self._device), guard:
                carried, spent = self._executable(self._inputs, stretch, self.carried)
                return carried, np.asarray(spent.block_until_ready())

        start = time.perf_counter()
        # JAX lets Ctrl-C through while it waits, but not during a call that calls back.
        self.carried, spent = call_interruptibly(call) if self._hosted else call()
        seconds = time.perf_counter() - start
        self.seconds += seconds
        self._set_pace(allowed, spent, seconds)
        self.finished = np.asarray(self.carried.done) == self._inputs.count
        if "suspect" in self.carried.reports:
            self._check_suspects()

    def _set_pace(self, allowed: np.ndarray, spent: np.ndarray, seconds: float) -> None:
        fitting = spent * min(_STRETCH_SECONDS / max(seconds, 1e-9), _MOST_GROWTH)
        measured = (spent >= allowed) | ((spent > 0) & (seconds > _STRETCH_SECONDS))
        self._pace = np.where(measured, fitting, self._pace)
        # Short runs never fill a stretch, but what they spend in one shows what would.
        paces = self._compilation.paces
        known = np.maximum(paces[self._member], spent * _STRETCH_SECONDS / max(seconds, 1e-9))
        paces[self._member] = np.where(seconds > 2 * _STRETCH_SECONDS, self._pace, known)

    def _check_suspects(self) -> None:
        found, points = jax.device_get(self.carried.reports["suspect"])
        for at in np.flatnonzero(found[: len(self._tile.seeds)]):
            with use_settings_of(self._program, self._device):
                raise_at_nan(self._problem_of(int(at)), points[at])

    def _problem_of(self, run: int) -> Problem:
        return self._program.problem.fill(self._tile.problems[self._tile.problem_rows[run]])

    def end_search(self) -> None:
        """Go on to polish or judging, if there is any."""
        self._inputs = self._inputs._replace(budget=self._inputs.budget.with_search_ended())

    def collect(self, unfinished: Status | None = None) -> Result:
        """The results so far, with a row for each run. `nfev` is 0 for one that has not begun."""
        return self._keep_marks(self._collect_whole(unfinished))

    def collect_columns(self) -> Columns:
        """What a study keeps of each run. A trace's column is left out where it gave None."""
        whole = self._collect_whole(Status.INTERRUPTED)
        results = self._keep_marks(whole)
        columns = results._asdict() | (score_fronts(whole) if _finds_fronts(self._program) else {})
        if results.standard_error is not None:
            columns["standard_error"] = results.standard_error
        names = name_trace_columns(self._program.traces)
        return columns | {names[name]: values for name, values in (results.trace or {}).items()}

    def _collect_whole(self, unfinished: Status | None) -> Result:
        count = len(self._tile.seeds)
        reports = jax.tree.map(lambda one: np.asarray(one)[:count].copy(), self.carried.reports)
        results, trails = reports["result"], reports.get("trail")
        for run in range(count) if trails else ():
            trail = Trail(*(part[run] for part in trails))
            self._histories.fill(results, run, self._problem_of(run), trail)
        if unfinished is not None:
            results.status[~reports["finished"]] = unfinished
        return results._replace(**{key: reports.get(key) for key in ("trace", "standard_error")})

    def _keep_marks(self, results: Result) -> Result:
        """`results` at only those checkpoints that were asked for."""
        noted = {key: getattr(results, key) for key in ("evals", "history", "trace")}
        return results._replace(
            **jax.tree.map(lambda one: one[:, : self._tile.budget.marks], noted)
        )

    def list_traced(self) -> list[str]:
        return [name for name, _ in self._program.traces.functions]


def run_tile(program: Program, tile: Tile, device: Any, capacity: int) -> tuple[Columns, float]:
    """Run a tile to its end, or until it is stopped. Gives its results, and the seconds run."""
    execution = Execution(program, tile, device, capacity)
    with suppress(Stopped):
        while not execution.finished:
            execution.advance()
    return execution.collect_columns(), execution.seconds


def _finds_fronts(program: Program) -> bool:
    return objectives_of(program.problem.outline) > 1


def cpu_capacity(program: Program) -> int:
    is_large = _finds_fronts(program) or program.traces.wide
    return _CPU_CAPACITY_FOR_LARGE if is_large else CPU_CAPACITY


def _pad(column: np.ndarray, length: int) -> np.ndarray:
    return column[np.minimum(np.arange(length), len(column) - 1)]


def _fit_depths(rows: Sequence[list[Any]]) -> Depths:
    return (round_up_to_power_of_two(len(rows)),) * len(rows[0])


def _zeros(like: Any) -> Any:
    return (jnp if is_key(like) else np).zeros(like.shape, like.dtype)
