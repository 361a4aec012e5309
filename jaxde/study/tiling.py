"""Cuts the runs that are missing into tiles, and keeps the workers supplied with them."""

import math
import sys
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from itertools import product, starmap
from operator import attrgetter

import numpy as np

from jaxde.algorithms.base import population_of
from jaxde.internals.configuration import debugs_nans, read_configuration
from jaxde.internals.jax_errors import is_out_of_memory
from jaxde.problem.problem import variable_count
from jaxde.solver.device_choice import job_of
from jaxde.solver.execution import Columns, Tile, cpu_capacity
from jaxde.solver.footprint import check_memory, estimate_effort, estimate_run_bytes
from jaxde.solver.joining import join_problems
from jaxde.solver.program import Program
from jaxde.solver.signatures import Packed, group_by_signature
from jaxde.solver.stacking import (
    Depths,
    column_bytes,
    cpu_depths,
    group_rows,
    round_up_to_power_of_two,
)
from jaxde.study.grid import Grid, Quota
from jaxde.study.hardware import Device
from jaxde.study.results import Places
from jaxde.study.workers import TileOutcome, Workers

# Long enough to hide the cost of a tile, and short enough that little is lost or waited for.
_TILE_SECONDS = 0.25
# A tile is timed by the one before, and a few problems may differ much in cost. So they go singly.
_FEWEST_GROUPS = 16
# A GPU compiles anew to share an array among a tile's problems, which a small one does not repay.
_WORTH_SHARING = 2**10
_DEVICE_SHARE = 0.5
_MAX_SIDE_BY_SIDE = 2**14
# Of an objective's largest array, about so many are held at once.
_SERIES_AT_ONCE = 5
_SECONDS_TO_STOP = 0.5


@dataclass
class Load:
    """A program's tiles in hand, and whether any has come back, which shows that it is compiled."""

    in_hand: int = 0
    is_compiled: bool = False

    @property
    def turn(self) -> int:
        """Start a compilation, then run what is compiled, then wait for one."""
        return 1 if self.is_compiled else 2 * self.in_hand


class Backlog:
    """One function's missing runs with one budget and program.

    `problems` and `algorithms` are by position.
    """

    def __init__(
        self,
        program: Program,
        problems: dict[int, Packed],
        algorithms: dict[int, Packed],
        grid: Grid,
        load: Load,
    ) -> None:
        self.program, self.load, self._seeds = program, load, grid.seeds
        self._problems, self._algorithms = problems, algorithms
        # Each has a column for each run: its problem, algorithm and seed.
        self._lots: deque[np.ndarray] = deque()
        problem = grid.listed_problems[next(iter(problems))]
        algorithm = list(grid.algorithms.values())[next(iter(algorithms))]
        self._typical_run = problem, algorithm, grid.options
        budget = grid.plan_budget(next(iter(problems)), algorithm)
        # All the runs, stored or not, so that a study resumes on the device that it began on.
        runs = len(problems) * len(algorithms) * len(grid.seeds)
        self.job = job_of(next(iter(problems.values())), algorithm, budget, runs, program.dtype)
        self.most_at_once = sys.maxsize
        # A stretch has the notes and the report, each before and after.
        floats = 4 * len(budget.checkpoints) * sum(map(math.prod, grid.trace_shapes.values()))
        self._traced_bytes = floats * program.dtype.itemsize

    def __bool__(self) -> bool:
        return bool(self._lots)

    def fill(self, done: np.ndarray, side_by_side: bool) -> None:
        """Put the runs that are not `done` into lots. A CPU's tile is cut from one lot."""
        self._side_by_side = side_by_side
        problems, algorithms = np.array(list(self._problems)), np.array(list(self._algorithms))
        problems = problems[~done[np.ix_(problems, algorithms)].all(axis=(1, 2))]
        blocks: Iterable[tuple[np.ndarray, np.ndarray]] = [(problems, algorithms)]
        if not side_by_side:
            # With one algorithm and a table of the usual depths, the program is `minimize`'s own.
            rows = [self._problems[at].numbers for at in problems.tolist()]
            most = -(-len(self._problems) // _FEWEST_GROUPS)
            groups = group_rows(rows, cpu_depths(self.program.problem), most)
            blocks = product((problems[group] for group in groups), algorithms[:, None])
        for own, theirs in blocks:
            problem, algorithm, seed = np.nonzero(~done[np.ix_(own, theirs)])
            if len(seed):
                self._lots.append(np.array([own[problem], theirs[algorithm], seed], np.int32))

    def fit(self, device: Device, tile_size: int | None) -> None:
        if device.limit:
            check_memory(*self._typical_run, device.limit)
        elif not device.side_by_side:
            # This machine's threads share its memory.
            each = estimate_run_bytes(*self._typical_run, cpu=True)
            self.most_at_once = max(1, device.memory // each)
        self._timed = not (tile_size or device.side_by_side)
        self.capacity = tile_size or cpu_capacity(self.program)
        if device.side_by_side:
            self._fit_side_by_side(device, tile_size)
        self._size = 1 if self._timed else self.capacity

    def _fit_side_by_side(self, device: Device, tile_size: int | None) -> None:
        sizes = column_bytes(self.program.problem)
        columns = zip(*(problem.numbers for problem in self._problems.values()), strict=True)
        shared = [
            (size >= _WORTH_SHARING or len(column) == 1) and all(one is column[0] for one in column)
            for size, column in zip(sizes, columns, strict=True)
        ]
        effort = estimate_effort(self.program.problem, self.job.population, self.program.dtype)
        each = estimate_run_bytes(*self._typical_run) + _SERIES_AT_ONCE * effort.largest_array_bytes
        # A run's own data is in the table, and is gathered from there.
        each += 2 * sum(size for size, one in zip(sizes, shared, strict=True) if not one)
        each += self._traced_bytes
        room = max(1, int(device.memory * _DEVICE_SHARE) // each)
        most = tile_size or min(round_up_to_power_of_two(room + 1) // 2, _MAX_SIDE_BY_SIDE)
        missing = sum(lot.shape[1] for lot in self._lots)
        self.capacity = min(most, _even_size(missing, most, device.alike))
        self._shared = shared
        # The problems that a tile meets, if each lacks as many runs as the others.
        lacking = len(np.unique(self._lots[0][0]))
        self._rows = min(len(self._problems), self.capacity * lacking // missing + 2)

    def take(self) -> tuple[Places, Tile]:
        parts: list[np.ndarray] = []
        wanted = self._size
        while self._lots and wanted and (self._side_by_side or not parts):
            lot = self._lots.popleft()
            if lot.shape[1] > wanted:
                self._lots.appendleft(lot[:, wanted:])
            parts.append(lot[:, :wanted])
            wanted -= parts[-1].shape[1]
        places = Places(*np.concatenate(parts, axis=1))
        own, problem_rows = np.unique(places.problem, return_inverse=True)
        theirs = list(self._algorithms) if self._side_by_side else [places.algorithm[0]]
        return places, Tile(
            [self._problems[at].numbers for at in own.tolist()],
            [self._algorithms[at].numbers for at in theirs],
            problem_rows,
            np.searchsorted(theirs, places.algorithm),
            self._seeds[places.seed],
            self.job.budget,
            self._find_depths(len(own)) if self._side_by_side else None,
        )

    def _find_depths(self, problems: int) -> Depths:
        """Room for so many `problems`, and as a rule the same for every tile, to compile once."""
        self._rows = max(self._rows, problems)
        rows = min(round_up_to_power_of_two(self._rows), self.capacity)
        return tuple(1 if shared else rows for shared in self._shared)

    def note_time(self, runs: int, seconds: float) -> None:
        self.load.is_compiled = True
        if self._timed:
            # It grows by steps, since a run that meets its target early misleads.
            fitting = int(_TILE_SECONDS * runs / max(seconds, 1e-9))
            self._size = max(1, min(fitting, 32 * self._size, self.capacity))

    def halve(self, places: Places, capacity: int) -> bool:
        """Take back a tile that ran out of memory. False if it can be no smaller."""
        failed = capacity if self._side_by_side else len(places.seed)
        if failed == 1:
            return False
        self.capacity = min(self.capacity, failed // 2)
        self._size = min(self._size, self.capacity)
        self._lots.appendleft(np.array(places))
        return True


def _even_size(runs: int, most: int, devices: int) -> int:
    """A size of tile that leaves the last one nearly full, since a GPU pays for every place.

    Sizes have three binary digits, and a similar study then needs no new compilation.
    """
    tiles = devices * -(-runs // (most * devices))
    size = -(-runs // tiles)
    step = max(1, round_up_to_power_of_two(size) // 8)
    return step * -(-size // step)


def backlogs_of(
    grid: Grid,
    problems: Sequence[Packed],
    algorithms: Sequence[Packed],
    done: np.ndarray | None = None,
) -> list[Backlog]:
    """A backlog for each function, budget and kind of algorithm.

    Given the runs that are `done`, the functions that still lack some share programs, for a CPU.
    """
    (_, polish, dtype), configuration = grid.options, read_configuration()
    groups, methods = list(group_by_signature(problems).values()), group_by_signature(algorithms)
    if done is not None and len(groups) > 1 and not (polish or debugs_nans(configuration)):
        groups = [group for group in groups if not done[list(group)].all()]
        sizes = {variable_count(grid.listed_problems[min(group)]) for group in groups}
        pairs = product(grid.algorithms.values(), sizes)
        groups = join_problems(groups, max(starmap(population_of, pairs), default=1), dtype)
    options, loads = (polish, dtype, configuration), defaultdict[Program, Load](Load)
    listed = list(grid.algorithms.values())
    return [
        Backlog(program, tasks, variants, grid, loads[program])
        for group in groups
        for tasks in _split_by_quota(grid, group)
        for method, variants in methods.items()
        for traces in [grid.try_traces(min(tasks), listed[min(variants)]).traces]
        for program in [Program(tasks[min(tasks)].signature, method, *options, traces)]
    ]


def _split_by_quota(grid: Grid, group: dict[int, Packed]) -> Iterable[dict[int, Packed]]:
    parts = defaultdict[Quota, dict[int, Packed]](dict)
    for at, task in group.items():
        parts[grid.quotas[at]][at] = task
    return parts.values()


class Dispatch:
    """Hands the backlogs' tiles to the workers, and takes their results back."""

    def __init__(
        self, backlogs: list[Backlog], done: np.ndarray, workers: Workers, tile_size: int | None
    ) -> None:
        self._backlogs, self._workers = backlogs, workers
        self._in_hand: dict[Future[TileOutcome], tuple[Backlog, Places, int]] = {}
        for backlog in backlogs:
            backlog.fill(done, workers.device.side_by_side)
            if backlog:
                backlog.fit(workers.device, tile_size)

    def _hand_out(self) -> None:
        most = min([self._workers.count(), *(one.most_at_once for one in self._backlogs)])
        for _ in range(most - len(self._in_hand)):
            if backlog := min(
                filter(None, self._backlogs), key=attrgetter("load.turn"), default=None
            ):
                places, tile = backlog.take()
                future = self._workers.submit(backlog.program, tile, backlog.capacity)
                self._in_hand[future] = backlog, places, backlog.capacity
                backlog.load.in_hand += 1

    def run(self) -> Iterator[tuple[Places, Columns]]:
        """Give each tile as it ends. All that have succeeded come before any failure is raised."""
        try:
            yield from self._collect()
        except Exception:
            yield from self._gather_succeeded(within=0)
            raise

    def _collect(self) -> Iterator[tuple[Places, Columns]]:
        self._hand_out()
        while self._in_hand:
            # The timeout lets Ctrl-C through on Windows, and lets new workers be noticed.
            ready, _ = wait(self._in_hand, timeout=0.25, return_when=FIRST_COMPLETED)
            for future in ready:
                backlog, places, capacity = self._in_hand.pop(future)
                backlog.load.in_hand -= 1
                try:
                    results, seconds = self._workers.outcome(future)
                except Exception as error:
                    if not is_out_of_memory(error):
                        raise
                    if not backlog.halve(places, capacity):
                        raise MemoryError(
                            "one run alone does not fit in the device's memory. Reduce "
                            'population, or use dtype="float32"'
                        ) from error
                else:
                    backlog.note_time(len(places.seed), seconds)
                    try:
                        # First, so that the workers are busy while this tile is stored.
                        self._hand_out()
                    finally:
                        yield places, results
            self._hand_out()

    def cut_short(self) -> list[tuple[Places, Columns]]:
        """Stop the tiles in hand. Gives those that answer at once, as far as they have come."""
        self._workers.stop()
        return self._gather_succeeded(within=_SECONDS_TO_STOP)

    def _gather_succeeded(self, within: float) -> list[tuple[Places, Columns]]:
        ready, _ = wait(self._in_hand, timeout=within)
        return [(self._in_hand[one][1], one.result()[0]) for one in ready if not _has_failed(one)]


def _has_failed(future: Future[TileOutcome]) -> bool:
    return future.cancelled() or future.exception() is not None
