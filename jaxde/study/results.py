"""The results of a study: arrays that tiles fill in, and the Dataset made of them."""

import platform
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxde._version import __version__
from jaxde.algorithms.names import labels_of
from jaxde.problem.problem import names_of, objectives_of
from jaxde.search.result import MESSAGES, TOLERANCES, Status, is_success
from jaxde.solver.keeping.definition import settings_of
from jaxde.solver.keeping.plain_data import to_json_text
from jaxde.solver.traces import name_trace_columns
from jaxde.study.grid import Grid
from jaxde.study.identity import common_attrs

FORMAT_VERSION = 3
# Format 3 is for runs with one of these, which an earlier release would misread.
_SINCE_FORMAT_3 = {"budget", "checkpoint", "absolute_gap", "noisy"}
RUN = ("problem", "algorithm", "seed")
# What is kept of each run, with any dimension that it has of its own.
FIELDS = {
    "fun": (),
    "violation": (),
    "nfev": (),
    "nit": (),
    "status": (),
    "x": ("variable",),
    "history": ("evals",),
    "first_hit": ("tolerance",),
}
# With several objectives, `fun` is the hypervolume of `front`.
FRONT_FIELDS = FIELDS | {"x": ("point", "variable"), "front": ("point", "objective")}
UNBEGUN = {"nfev": 0, "nit": 0, "status": Status.INTERRUPTED.value, "first_hit": -1}
_WHOLE = {"nfev": np.int32, "nit": np.int32, "status": np.int8, "first_hit": np.int32}
# No trace may have one of these names.
_TAKEN = {
    *(name for field, dims in FRONT_FIELDS.items() for name in (field, *dims)),
    *(*RUN, *_SINCE_FORMAT_3, "standard_error", "success", "message", "optimum", "maximize"),
    *("variables", "definition", "family", "strategy", "settings", "parameter", "reference"),
}


class Places(NamedTuple):
    """The positions of some runs along the grid's three axes."""

    problem: np.ndarray
    algorithm: np.ndarray
    seed: np.ndarray


class Results:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        fields = dict(FIELDS if grid.objectives == 1 else FRONT_FIELDS)
        sizes = {
            "point": grid.points,
            "objective": grid.objectives,
            "variable": max(grid.variables),
            "evals": grid.evals.shape[-1],
            "tolerance": len(TOLERANCES),
        }
        if any(problem.noisy for problem in grid.listed_problems):
            fields["standard_error"] = ()
        self._columns = name_trace_columns(grid.traces)
        for name, shape in grid.trace_shapes.items():
            own = {f"{name}_{axis}": size for axis, size in enumerate(shape)}
            if taken := (_TAKEN & {name}) | (own.keys() & grid.trace_shapes.keys()):
                raise ValueError(f"a trace cannot be named {taken.pop()!r}, which the results use")
            fields[name], sizes = ("evals", *own), sizes | own
        self._fields, self._arrays = fields, {}
        for name, dims in fields.items():
            shape = *grid.shape, *(sizes[dim] for dim in dims)
            self._arrays[name] = np.empty(shape, _WHOLE.get(name, grid.options.dtype))
        self.begun, self.done = np.zeros((2, *grid.shape), bool)
        self._definitions = np.full(len(grid.problems), "", object)

    def describe(self, problems: Iterable[int]) -> None:
        """Write out the definitions of the problems at these positions."""
        for at in problems:
            if not self._definitions[at]:
                self._definitions[at] = to_json_text(self._grid.definition_at(at))

    def fill(self, places: Places, columns: dict[str, np.ndarray]) -> None:
        for name, array in self._arrays.items():
            column = columns.get(self._columns.get(name, name))
            array[places] = fit_column(column, array.shape[len(RUN) :], self._fields[name])
        self.begun[places], self.done[places] = True, columns["status"] != Status.INTERRUPTED

    def dataset(self, device: str) -> xr.Dataset:
        grid = self._grid
        self.describe(range(len(grid.problems)))
        for name, array in self._arrays.items():
            array[~self.begun] = UNBEGUN.get(name, np.nan)
        problems, algorithms = grid.problems.values(), grid.algorithms.values()
        families, strategies = zip(*map(labels_of, algorithms), strict=True)
        optima = [np.nan if problem.optimum is None else problem.optimum for problem in problems]
        along = "evals" if grid.evals.ndim == 1 else "checkpoint"
        budgets = [one.max_evals for one in grid.quotas]
        runs = xr.Dataset(
            {
                name: (
                    (*RUN, *(along if dim == "evals" else dim for dim in self._fields[name])),
                    array,
                    {"traced": 1} if name in self._columns else {},
                )
                for name, array in self._arrays.items()
            },
            coords={
                "problem": _words(grid.problems),
                "algorithm": _words(grid.algorithms),
                "seed": grid.seeds,
                "evals": (("problem", along)[-grid.evals.ndim :], grid.evals),
                "tolerance": TOLERANCES,
                "optimum": ("problem", optima),
                "maximize": ("problem", [p.maximize or objectives_of(p) > 1 for p in problems]),
                "variables": ("problem", grid.variables),
                "definition": ("problem", self._definitions),
                "family": ("algorithm", _words(families)),
                "strategy": ("algorithm", _words(strategies)),
                "settings": ("algorithm", _words(to_json_text(settings_of(a)) for a in algorithms)),
                **_parameter_names(grid),
                **_references(grid),
                **_unusual_kinds(grid, budgets),
            },
            attrs={
                "format_version": FORMAT_VERSION,
                "max_evals": max(budgets),
                "polish": int(grid.options.polish),
                "dtype": grid.options.dtype.name,
                "device": device,
                "versions": to_json_text(versions()),
                **common_attrs(problems),
            },
        )
        runs.status.attrs.update(
            flag_values=np.array(list(Status), np.int8),
            flag_meanings=" ".join(status.name.lower() for status in Status),
        )
        return with_verdicts(with_format(runs))


def fit_column(column: np.ndarray | None, shape: tuple[int, ...], dims: tuple[Any, ...]) -> Any:
    """A tile's column with rows of this `shape`, or NaN if the tile has none."""
    if column is None or column.shape[1:] == shape:
        return np.nan if column is None else column
    missing = np.subtract(shape, column.shape[1:])
    for axis, (dim, count) in enumerate(zip(dims, missing, strict=True), start=1):
        padding = [(0, count * (at == axis)) for at in range(column.ndim)]
        repeats = dim in ("evals", "checkpoint")
        column = (
            np.pad(column, padding, "edge")
            if repeats
            else np.pad(column, padding, constant_values=np.nan)
        )
    return column


def with_format(runs: xr.Dataset) -> xr.Dataset:
    """`runs` with the earliest format that holds them, so that an earlier release can open it."""
    is_new = _SINCE_FORMAT_3 & {*runs.coords, *runs.dims}
    return runs.assign_attrs(format_version=FORMAT_VERSION if is_new else 2)


def _unusual_kinds(grid: Grid, budgets: list[int]) -> dict[str, Any]:
    """The coordinates that only some studies need."""
    flags = {
        "absolute_gap": [problem.gap == "absolute" for problem in grid.listed_problems],
        "noisy": [problem.noisy for problem in grid.listed_problems],
    }
    found: dict[str, Any] = {name: ("problem", each) for name, each in flags.items() if any(each)}
    return found | ({"budget": ("problem", budgets)} if len(set(budgets)) > 1 else {})


def _parameter_names(grid: Grid) -> dict[str, Any]:
    """The coordinates that name each place in `x`, if any problem names its variables."""
    each = list(map(names_of, grid.problems.values()))
    if not any(each):
        return {}
    labels = {names: names.labels() if names else [] for names in set(each)}
    table = np.full((len(each), max(grid.variables)), "", object)
    for row, names in zip(table, each, strict=True):
        row[: len(labels[names])] = labels[names]
    shared = {"variable": table[0]} if len(labels) == 1 else {}
    return {"parameter": (("problem", "variable"), table), **shared}


def _references(grid: Grid) -> dict[str, Any]:
    if grid.objectives == 1:
        return {}
    table = np.full((len(grid.problems), grid.objectives), np.nan)
    for row, problem in zip(table, grid.problems.values(), strict=True):
        row[: objectives_of(problem)] = problem.reference
    return {"reference": (("problem", "objective"), table)}


def with_verdicts(runs: xr.Dataset) -> xr.Dataset:
    """`runs` with `success` and `message`, which follow from `status`.

    Where a join has left no status, they are NaN and empty.
    """
    status = runs.variables["status"]
    unknown = np.isnan(status.values)
    codes = np.where(unknown, 0, status.values).astype(np.int8)
    success, message = is_success(codes), np.asarray(MESSAGES[codes], object)
    if unknown.any():
        success, message = np.where(unknown, np.nan, success), np.where(unknown, "", message)
    return runs.assign(success=(status.dims, success), message=(status.dims, message))


@cache
def versions() -> dict[str, str]:
    libraries = ("jax", "jaxlib", "numpy", "optax", "clarabel", "moocore", "xarray")
    return {
        "jaxde": __version__,
        "python": platform.python_version(),
        **{library: metadata.version(library) for library in libraries},
    }


def _words(words: Any) -> np.ndarray:
    return np.array(list(words), object)
