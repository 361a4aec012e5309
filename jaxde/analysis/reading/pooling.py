"""Whatever `compare` is given, as one set of arrays: several inputs are joined run by run."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from jaxde.analysis.reading import fairness
from jaxde.analysis.reading.beaten import is_single
from jaxde.analysis.reading.from_dataset import read_arrays
from jaxde.analysis.reading.joins import RUN
from jaxde.analysis.reading.printed import count_digits
from jaxde.analysis.reading.run_arrays import RunArrays
from jaxde.analysis.reading.run_lists import OF_A_PROBLEM, OF_A_RUN, Source, list_frame, list_study
from jaxde.analysis.reading.spreading import read_numbers

Runs: TypeAlias = xr.Dataset | pd.DataFrame | Sequence[xr.Dataset | pd.DataFrame]
_KINDS = "the xarray.Dataset that run_study returns or a pandas DataFrame"


def read_runs(runs: Runs) -> RunArrays:
    if isinstance(runs, list | tuple) and len(runs) == 1 and isinstance(runs[0], xr.Dataset):
        runs = runs[0]
    if isinstance(runs, xr.Dataset):
        grid = read_arrays(runs)
        return replace(grid, warnings=tuple(fairness.warn_of_budgets(grid)))
    if isinstance(runs, pd.DataFrame):
        return _pool([list_frame("runs", runs)])
    if not isinstance(runs, list | tuple):
        raise TypeError(f"runs must be {_KINDS}, or a list of these, not {type(runs).__name__}")
    if not runs:
        raise ValueError("runs is an empty list")
    return _pool([_list_runs(f"runs[{at}]", one) for at, one in enumerate(runs)])


def _list_runs(name: str, runs: Any) -> Source:
    if isinstance(runs, pd.DataFrame):
        return list_frame(name, runs)
    if not isinstance(runs, xr.Dataset):
        raise TypeError(f"{name} must be {_KINDS}, not {type(runs).__name__}")
    try:
        return list_study(name, read_arrays(runs))
    except (TypeError, ValueError) as error:
        raise type(error)(f"in {name}: {error}") from None


def _pool(sources: list[Source]) -> RunArrays:
    listed = [
        one.rows.assign(source=at, row=np.arange(len(one.rows))) for at, one in enumerate(sources)
    ]
    rows = pd.concat(listed, ignore_index=True)
    fairness.check_problems(rows, sources)
    fairness.check_algorithms(rows, sources)
    pool = _JoinedRuns(rows[~fairness.find_repeats(rows, sources)], sources)
    grid = read_arrays(pool.dataset())

    # Only a study's own runs can show that jaxde's optimum is at fault.
    faults = {one.problem: one for own in pool.grids for one in own.beaten if one.is_fault}
    is_imported = rows["source"].map(lambda at: sources[at].grid is None)
    imported = is_imported.groupby(rows["algorithm"]).all()[grid.algorithms].to_numpy()
    tabulated = imported & (grid.counts.max(axis=0) == 1)
    digits = [
        count_digits(grid.loss[:, at], tabulated[at]) if imported[at] else 0
        for at in range(len(imported))
    ]
    grid = replace(
        grid,
        seeds=pool.spread(pool.rows["seed"].to_numpy(object), ""),
        settings=list(pool.fact("algorithm", "settings")),
        optimum=np.where([name in faults for name in grid.problems], np.nan, grid.optimum),
        beaten=[*faults.values(), *(one for one in grid.beaten if one.problem not in faults)],
        lone_nans=any(one.lone_nans for one in sources),
        tabulated=tabulated,
        digits=np.array(digits),
        own_checkpoints=pool.find_own_checkpoints(grid),
        remarks=tuple(fairness.note_settings(rows)),
    )
    warnings = *fairness.warn_of_lone_problems(grid), *fairness.warn_of_budgets(grid)
    return replace(grid, warnings=warnings)


class _JoinedRuns:
    """The runs of all inputs on one grid.

    An algorithm's runs on a problem fill the first places along `seed`, whatever their seeds. A
    place for every seed would be far too many if another tool drew a new one for each run.
    """

    def __init__(self, rows: pd.DataFrame, sources: list[Source]) -> None:
        self.rows = rows
        self._studies = {at: one.grid for at, one in enumerate(sources) if one.grid is not None}
        self.grids = list(self._studies.values())
        problem, self._problems = pd.factorize(rows["problem"])
        algorithm, self._algorithms = pd.factorize(rows["algorithm"])
        seed = rows.groupby([problem, algorithm]).cumcount().to_numpy()
        self._places = problem, algorithm, seed
        self._shape = tuple(int(place.max()) + 1 for place in self._places)

    def spread(self, values: np.ndarray, empty: Any = np.nan) -> np.ndarray:
        array = np.full(self._shape, empty, values.dtype)
        array[self._places] = values
        return array

    def fact(self, dim: str, key: str) -> np.ndarray:
        """What the first input that knows it says of each problem or algorithm."""
        column = self.rows[key]
        if pd.api.types.is_numeric_dtype(column):
            return column.groupby(self._places[RUN.index(dim)]).first().to_numpy(float)
        words = column.where(column != "").groupby(self._places[RUN.index(dim)]).first()
        return words.to_numpy(object, na_value="")

    def dataset(self) -> xr.Dataset:
        facts = {key: self.fact("problem", key) for key in OF_A_PROBLEM}
        facts["maximize"] = np.nan_to_num(facts["maximize"])
        runs = xr.Dataset(
            {key: (RUN, self.spread(self.rows[key].to_numpy(float))) for key in OF_A_RUN},
            coords={
                "problem": np.array(self._problems, object),
                "algorithm": np.array(self._algorithms, object),
                "family": ("algorithm", self.fact("algorithm", "family")),
                **{key: ("problem", values) for key, values in facts.items()},
            },
            attrs=self._common_attrs(),
        )
        return runs.assign(self._join_progress() | self._join_hits() | self._join_fronts())

    def find_own_checkpoints(self, joined: RunArrays) -> np.ndarray:
        own = np.zeros((*self._shape[:2], joined.evals.shape[1]), bool)
        for grid in self.grids:
            algorithms = self._algorithms.get_indexer(grid.algorithms)
            for at, problem in enumerate(self._problems.get_indexer(grid.problems)):
                has = np.isin(joined.evals[problem], grid.checkpoints(at)[0])
                own[problem, algorithms[grid.counts[at] > 0]] |= has
        return own

    def _common_attrs(self) -> dict[str, Any]:
        each = [grid.attrs for grid in self.grids] or [{}]
        attrs = {
            key: each[0][key]
            for key in ("title", "device", "versions", "dtype", "encoding", "rule", "polish")
            if key in each[0] and all(one.get(key) == each[0][key] for one in each)
        }
        # The coarsest precision says what rounding can explain.
        if any(is_single(grid.dataset) for grid in self.grids):
            attrs["dtype"] = "float32"
        notes = dict.fromkeys(one["note"] for one in each if one.get("note"))
        return attrs | ({"note": " ".join(notes)} if notes else {})

    def _gather(self, read: Callable[[RunArrays], np.ndarray | None]) -> np.ndarray | None:
        """Join what `read` gives of each study's runs, padding any further axes with NaN."""
        found = {at: own for at, grid in self._studies.items() if (own := read(grid)) is not None}
        if not found:
            return None
        sizes = np.max([own.shape[len(RUN) :] for own in found.values()], axis=0)
        array = np.full((*self._shape, *sizes), np.nan)
        for at, own in found.items():
            kept = (self.rows["source"] == at).to_numpy()
            places = *(place[kept] for place in self._places), *map(slice, own.shape[len(RUN) :])
            array[places] = own[self._studies[at].made][self.rows["row"].to_numpy()[kept]]
        return array

    def _join_progress(self) -> dict[str, Any]:
        """The history and the traces. Each problem has the checkpoints of all that ran it."""
        counts: dict[str, set[float]] = {name: set() for name in self._problems}
        for grid in self.grids:
            for at, name in enumerate(grid.problems):
                counts[name].update(grid.checkpoints(at)[0].tolist())
        if not (most := max(map(len, counts.values()))):
            return {}
        rising = {name: sorted(own) for name, own in counts.items()}

        def align(grid: RunArrays, name: str) -> np.ndarray | None:
            if (values := grid.history if name == "history" else grid.trace(name)) is None:
                return None
            aligned = np.full((*grid.loss.shape, most), np.nan)
            for at, problem in enumerate(grid.problems):
                evals, columns = grid.checkpoints(at)
                aligned[at][..., np.searchsorted(rising[problem], evals)] = values[at][..., columns]
            return aligned

        evals = [own + [np.nan] * (most - len(own)) for own in rising.values()]
        joined: dict[str, Any] = {"evals": (("problem", "checkpoint"), evals)}
        traced = {name: size for grid in self.grids for name, size in grid.traced.items()}
        for name in ("history", *traced):
            values = self._gather(partial(align, name=name))
            attrs = {"traced": 1, "mean_of": traced[name]} if name in traced else {}
            if values is not None:
                joined[name] = (*RUN, "checkpoint"), values, attrs
        return joined

    def _join_hits(self) -> dict[str, Any]:
        tolerances = pd.Index([gap for grid in self.grids for gap in grid.tolerances]).unique()

        def align(grid: RunArrays) -> np.ndarray | None:
            if grid.first_hit is None:
                return None
            aligned = np.full((*grid.loss.shape, len(tolerances)), np.nan)
            aligned[..., tolerances.get_indexer(grid.tolerances)] = grid.first_hit
            return aligned

        if (hits := self._gather(align)) is None:
            return {}
        return {"first_hit": ((*RUN, "tolerance"), hits), "tolerance": tolerances.to_numpy()}

    def _join_fronts(self) -> dict[str, Any]:
        if (fronts := self._gather(lambda grid: grid.fronts)) is None:
            return {}
        reference = np.full((len(self._problems), fronts.shape[-1]), np.nan)
        for grid in self.grids:
            if grid.fronts is not None:
                own = read_numbers(grid.dataset, "reference", ("problem", "objective"), 0)
                reference[self._problems.get_indexer(grid.problems), : own.shape[1]] = own
        return {
            "front": ((*RUN, "point", "objective"), fronts),
            "reference": (("problem", "objective"), reference),
        }
