"""The problems, algorithms and seeds of a study, checked before anything is allocated."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import count, product
from numbers import Number
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxde._checks import MAX_SEED, whole_number
from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.names import as_algorithm, name_of
from jaxde.internals.jaxprs import is_traced
from jaxde.machine.resources import MemoryLimit, format_size, read_memory_limit
from jaxde.problem.problem import (
    Problem,
    equality_tolerance_of,
    objectives_of,
    origin_of,
    reported_size,
    search_kind,
    variable_count,
)
from jaxde.search.result import TOLERANCES
from jaxde.search.run_budget import RunBudget, Shares, list_checkpoints, plan_budget
from jaxde.search.trace_observer import NO_TRACES, Traces
from jaxde.solver.checks import Options, check_objectives
from jaxde.solver.footprint import check_memory, front_size
from jaxde.solver.hypervolume import check_scorable
from jaxde.solver.keeping.definition import definition_of
from jaxde.solver.signatures import layout_of
from jaxde.solver.traces import Shape, TriedTraces, try_traces
from jaxde.study.identity import as_stored

MAX_CELLS = 1_000_000
# The rest is for compiling, running and analysis.
_MEMORY_SHARE = 0.5

Entry = TypeVar("Entry")


class Quota(NamedTuple):
    """A problem's budget in a study, and the shares of it at which its runs are noted."""

    max_evals: int
    shares: Shares


@dataclass(frozen=True)
class Grid:
    problems: dict[str, Problem]
    algorithms: dict[str, Algorithm]
    seeds: np.ndarray
    options: Options
    shares: Shares = None
    traces: Traces = NO_TRACES
    _tried: dict[Any, TriedTraces] = field(default_factory=dict)
    _definitions: dict[int, dict[str, Any]] = field(default_factory=dict)
    _arrays: dict[Any, Any] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.problems), len(self.algorithms), len(self.seeds)

    @cached_property
    def listed_problems(self) -> list[Problem]:
        return list(self.problems.values())

    @cached_property
    def quotas(self) -> list[Quota]:
        return [
            Quota(
                problem.max_evals or self.options.max_evals,
                self.shares or (origin.checkpoints if (origin := origin_of(problem)) else None),
            )
            for problem in self.listed_problems
        ]

    @cached_property
    def evals(self) -> np.ndarray:
        """Each problem's checkpoints, or one row if all agree. A shorter row repeats its last."""
        lists = {one: list_checkpoints(*one) for one in set(self.quotas)}
        most = max(map(len, lists.values()))
        rows = {one: np.pad(row, (0, most - len(row)), "edge") for one, row in lists.items()}
        if len({row.tobytes() for row in rows.values()}) == 1:
            return rows[self.quotas[0]]
        return np.array([rows[one] for one in self.quotas])

    def plan_budget(self, at: int, algorithm: Algorithm) -> RunBudget:
        (max_evals, shares), problem = self.quotas[at], self.listed_problems[at]
        return plan_budget(problem, algorithm, max_evals, self.options.polish, shares=shares)

    def try_traces(self, at: int, algorithm: Algorithm) -> TriedTraces:
        problem = self.listed_problems[at]
        if (key := (search_kind(problem), layout_of(algorithm))) not in self._tried:
            self._tried[key] = try_traces(self.traces, problem, algorithm, self.options.dtype)
        return self._tried[key]

    @cached_property
    def trace_shapes(self) -> dict[str, Shape]:
        """For each trace, the shape that holds its value in any run."""
        found: dict[str, set[Shape]] = {name: set() for name, _ in self.traces.functions}
        kinds = {search_kind(one): at for at, one in enumerate(self.listed_problems) if found}
        for at, algorithm in product(kinds.values(), self.algorithms.values()):
            for name, shape in self.try_traces(at, algorithm).shapes.items():
                found[name].add(shape)
        for name, shapes in found.items():
            if len(set(map(len, shapes))) > 1:
                raise ValueError(
                    f"the trace {name!r} has unequal numbers of axes: {sorted(shapes)}"
                )
        return {name: tuple(map(max, zip(*shapes, strict=True))) for name, shapes in found.items()}

    def definition_at(self, at: int) -> dict[str, Any]:
        if at not in self._definitions:
            self._definitions[at] = definition_of(self.listed_problems[at], self._arrays)
        return self._definitions[at]

    @cached_property
    def variables(self) -> list[int]:
        return [reported_size(problem) for problem in self.problems.values()]

    @cached_property
    def objectives(self) -> int:
        """The most that a problem has. Either every problem has one, or none does."""
        return max(map(objectives_of, self.problems.values()))

    @cached_property
    def points(self) -> int:
        """The most that a run reports."""
        return _most_points(self.problems, self.algorithms)


def _by_size(problems: Mapping[str, Problem]) -> list[Problem]:
    """One problem for each number of variables and of objectives, with noise and without."""
    kinds = {(variable_count(one), objectives_of(one), one.noisy): one for one in problems.values()}
    return list(kinds.values())


def _by_form(entries: Iterable[Entry]) -> list[Entry]:
    """One of each set of problems, or of algorithms, that differ only in their numbers."""
    return list({layout_of(one): one for one in entries}.values())


def _most_points(problems: Mapping[str, Problem], algorithms: Mapping[str, Algorithm]) -> int:
    several = [problem for problem in _by_size(problems) if objectives_of(problem) > 1]
    pairs = product(several, _by_form(algorithms.values()))
    return max((front_size(*pair) for pair in pairs), default=1)


def check_grid(
    problems: Any,
    algorithms: Any,
    seeds: Any,
    options: Options,
    read_stored: Callable[[], Mapping[str, Any]],
    shares: Shares = None,
    traces: Traces = NO_TRACES,
) -> Grid:
    """Check a study. `read_stored` gives the definitions of the problems that its store holds."""
    tasks = _name_entries("problems", problems, _as_problem, _name_problems)
    tasks = as_stored(tasks, read_stored)
    methods = _name_entries("algorithms", algorithms, as_algorithm, partial(map, name_of))
    if is_traced((list(tasks.values()), list(methods.values()))):
        raise TypeError("run_study cannot run inside jit or vmap; use jaxde.evolve there")
    seeds = _size_seeds(seeds)
    pairs = list(product(_by_size(tasks), _by_form(methods.values())))
    for problem, algorithm in pairs:
        check_objectives(problem, algorithm, options.polish)
        check_scorable(problem)
    memory, widest = read_memory_limit(), max(map(reported_size, tasks.values()))
    if (objectives := max(map(objectives_of, tasks.values()))) > 1:
        widest = _most_points(tasks, methods) * (widest + objectives)
    # The seeds come last, since an array of too many would itself fill the memory.
    grid = Grid(tasks, methods, np.empty(0, np.int64), options, shares, traces)
    _check_size(grid, len(seeds), widest, memory)
    for problem, algorithm in pairs:
        check_memory(problem, algorithm, options, memory)
    _check_budgets(grid)
    # Problems of one size may differ in their equalities, unless they differ only in numbers.
    for problem in _by_form(filter(equality_tolerance_of, tasks.values())):
        for algorithm in methods.values():
            check_memory(problem, algorithm, options, memory)
    return replace(grid, seeds=_seed_array(seeds))


def _check_budgets(grid: Grid) -> None:
    each = enumerate(zip(grid.listed_problems, grid.quotas, strict=True))
    kinds = {(variable_count(one), one.noisy, own.max_evals): at for at, (one, own) in each}
    for at, algorithm in product(kinds.values(), grid.algorithms.values()):
        try:
            grid.plan_budget(at, algorithm)
        except ValueError as error:
            if grid.listed_problems[at].max_evals:
                error.add_note(f"This is the max_evals of problem {list(grid.problems)[at]!r}.")
            raise


def _as_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise TypeError(f"problems must be jaxde.Problem(fun, bounds) objects, not {problem!r}")
    return problem


def _name_problems(problems: list[Problem]) -> list[str]:
    """Each has its function's name. Those that share one are numbered, as in `fit[0]`."""
    names = [getattr(problem.fun, "__name__", "problem").strip("<>") for problem in problems]
    numbers = {name: count() for name, namesakes in Counter(names).items() if namesakes > 1}
    # One that is given twice gets one name, and is then refused.
    found: dict[int, str] = {}
    for problem, name in zip(problems, names, strict=True):
        found.setdefault(id(problem), f"{name}[{next(numbers[name])}]" if name in numbers else name)
    return [found[id(problem)] for problem in problems]


def _name_entries(
    argument: str,
    given: Any,
    convert: Callable[[Any], Entry],
    name_all: Callable[[list[Entry]], Iterable[str]],
) -> dict[str, Entry]:
    """Entries by name, from a mapping, a sequence or a single entry."""
    if isinstance(given, Mapping):
        pairs = [(name, convert(entry)) for name, entry in given.items()]
    else:
        several = isinstance(given, Iterable) and not isinstance(given, str)
        entries = list(given) if several else [given]
        converted = list(map(convert, entries))
        each = zip(entries, name_all(converted), converted, strict=True)
        pairs = [(entry if isinstance(entry, str) else name, one) for entry, name, one in each]
    if not pairs:
        raise ValueError(f"{argument} is empty")
    for name, times in Counter(name for name, _ in pairs).items():
        if not isinstance(name, str):
            raise TypeError(f"the names in {argument} must be text, not {name!r}")
        if not name or "\0" in name:
            raise ValueError(f"{argument} has the name {name!r}, which cannot be stored")
        if times > 1:
            raise ValueError(
                f"{argument} has {times} entries named {name!r}. Give each once, or name them "
                "in a dict"
            )
    return dict(pairs)


def _size_seeds(seeds: Any) -> Any:
    """The seeds as something with a length, without yet making an array of them."""
    if isinstance(seeds, Number) or getattr(seeds, "shape", None) == ():
        number = seeds.item() if hasattr(seeds, "item") else seeds
        return range(whole_number("seeds", number, 1, MAX_SEED))
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        raise TypeError(f"seeds must be a count or a sequence of whole numbers, not {seeds!r}")
    return seeds if isinstance(seeds, range | np.ndarray) else np.array(list(seeds), object)


def _seed_array(seeds: range | np.ndarray) -> np.ndarray:
    if not len(seeds):
        raise ValueError("seeds is empty")
    if isinstance(seeds, range):
        ends = [whole_number("each of seeds", seeds[at], 0, MAX_SEED) for at in (0, -1)]
        return ends[0] + seeds.step * np.arange(len(seeds), dtype=np.int64)
    if seeds.ndim != 1:
        raise ValueError(f"seeds must be a flat sequence, but has shape {seeds.shape}")
    plain = (seed.item() if hasattr(seed, "item") else seed for seed in seeds)
    array = np.array([whole_number("each of seeds", seed, 0, MAX_SEED) for seed in plain], np.int64)
    values, counts = np.unique(array, return_counts=True)
    if counts.max() > 1:
        raise ValueError(f"seeds has {values[counts.argmax()]} twice, which would repeat a run")
    return array


def _check_size(grid: Grid, seeds: int, reported: int, memory: MemoryLimit) -> None:
    problems, algorithms, _ = grid.shape
    if problems * algorithms > MAX_CELLS:
        raise ValueError(
            f"{problems:,} problems × {algorithms:,} algorithms are more than the limit of "
            f"{MAX_CELLS:,} pairs. Split the study"
        )
    noted = 1 + sum(map(math.prod, grid.trace_shapes.values()))
    floats = reported + noted * grid.evals.shape[-1] + 2
    each = floats * grid.options.dtype.itemsize + 4 * len(TOLERANCES) + 40
    runs, limit = problems * algorithms * seeds, memory.size * _MEMORY_SHARE
    if runs * each > limit:
        room = int(limit // (each * problems * algorithms))
        fix = f"Reduce seeds to {room:,} or fewer" if room else "Use fewer problems or algorithms"
        raise ValueError(
            f"the results of {runs:,} runs would take {format_size(runs * each)}, more than "
            f"{format_size(limit)}, which is half of {memory.name}. {fix}, or split the study"
        )
