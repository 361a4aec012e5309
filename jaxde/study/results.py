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
from jaxde.search.run_budget import list_checkpoints
from jaxde.solver.keeping.definition import settings_of
from jaxde.solver.keeping.plain_data import to_json_text
from jaxde.study.grid import Grid
from jaxde.study.identity import common_attrs

FORMAT_VERSION = 2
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
_UNBEGUN = {"nfev": 0, "nit": 0, "status": Status.INTERRUPTED.value, "first_hit": -1}


class Places(NamedTuple):
    """The positions of some runs along the grid's three axes."""

    problem: np.ndarray
    algorithm: np.ndarray
    seed: np.ndarray


class Results:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._evals = list_checkpoints(grid.options.max_evals)
        self.fields = FIELDS if grid.objectives == 1 else FRONT_FIELDS
        sizes = {
            "point": grid.points,
            "objective": grid.objectives,
            "variable": max(grid.variables),
            "evals": len(self._evals),
            "tolerance": len(TOLERANCES),
        }
        whole = {"nfev": np.int32, "nit": np.int32, "status": np.int8, "first_hit": np.int32}
        self._arrays = {}
        for name, dims in self.fields.items():
            shape = *grid.shape, *(sizes[dim] for dim in dims)
            self._arrays[name] = np.empty(shape, whole.get(name, grid.options.dtype))
        self.begun, self.done = np.zeros((2, *grid.shape), bool)
        self._definitions = np.full(len(grid.problems), "", object)

    def describe(self, problems: Iterable[int]) -> None:
        """Write out the definitions of the problems at these positions."""
        for at in problems:
            if not self._definitions[at]:
                self._definitions[at] = to_json_text(self._grid.definition_at(at))

    def fill(self, places: Places, columns: dict[str, np.ndarray]) -> None:
        for name, array in self._arrays.items():
            column = columns[name]
            if name in ("x", "front"):
                missing = np.subtract(array.shape[len(RUN) :], column.shape[1:])
                padding = [(0, count) for count in (0, *missing)]
                column = np.pad(column, padding, constant_values=np.nan)
            array[places] = column
        self.begun[places], self.done[places] = True, columns["status"] != Status.INTERRUPTED

    def dataset(self, device: str) -> xr.Dataset:
        grid = self._grid
        self.describe(range(len(grid.problems)))
        for name, array in self._arrays.items():
            array[~self.begun] = _UNBEGUN.get(name, np.nan)
        problems, algorithms = grid.problems.values(), grid.algorithms.values()
        families, strategies = zip(*map(labels_of, algorithms), strict=True)
        optima = [np.nan if problem.optimum is None else problem.optimum for problem in problems]
        runs = xr.Dataset(
            {name: ((*RUN, *self.fields[name]), array) for name, array in self._arrays.items()},
            coords={
                "problem": _words(grid.problems),
                "algorithm": _words(grid.algorithms),
                "seed": grid.seeds,
                "evals": self._evals,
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
            },
            attrs={
                "format_version": FORMAT_VERSION,
                "max_evals": grid.options.max_evals,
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
        return with_verdicts(runs)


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
