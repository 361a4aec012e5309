"""The runs that a store holds of algorithms which its last study did not ask for."""

import json
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxde._checks import abridge
from jaxde.algorithms.names import as_algorithm, labels_of
from jaxde.solver.keeping.definition import TRACE_CODE
from jaxde.solver.keeping.plain_data import to_json_text
from jaxde.solver.traces import TRACE_COLUMN
from jaxde.study.results import RUN, UNBEGUN, fit_column, with_verdicts
from jaxde.study.store import disk
from jaxde.study.store.manifest_file import FORMAT_VERSION, read_manifest
from jaxde.study.store.tile_file import Columns
from jaxde.study.store.tile_folder import TileFolder


def add_other_algorithms(runs: xr.Dataset, folder: Path) -> xr.Dataset:
    """`runs`, with the store's other algorithms on the same problems. Nothing is written."""
    if not (manifest := _read_manifest_of(runs, folder)):
        return runs
    names = {axis: np.array(list(manifest[f"{axis}s"]), object) for axis in RUN[:2]}
    is_wanted = runs.indexes["problem"].get_indexer(names["problem"]) >= 0
    is_other = runs.indexes["algorithm"].get_indexer(names["algorithm"]) < 0
    if not is_other.any():
        return runs
    held, blocks = set[int](), []

    def take(columns: Columns) -> None:
        # Another process may have added to the store since the manifest was read.
        known = (columns["problem"] < len(is_wanted)) & (columns["algorithm"] < len(is_other))
        known[known] = is_other[columns["algorithm"][known]]
        held.update(columns["algorithm"][known].tolist())
        known[known] = is_wanted[columns["problem"][known]]
        if known.any():
            block = {name: column[known] for name, column in columns.items()}
            blocks.append(block | {axis: names[axis][block[axis]] for axis in names})

    TileFolder(folder / "tiles").read(take)
    # A flood's runs in float32 are checked in float64, which needs its model.
    if runs.attrs["dtype"] == "float32" and "case" in runs.attrs:
        blocks.clear()
    found = {name for block in blocks for name in block["algorithm"]}
    if left_out := [name for name in names["algorithm"][sorted(held)] if name not in found]:
        warnings.warn(
            f"{folder} also holds runs of {abridge(list(map(repr, left_out)))}, which are on other "
            "problems than its last study's, or of a flood in float32. To load them, run the study "
            "again with all that you want. What is stored is not run again",
            stacklevel=3,
        )
    added = {name: one for name, one in manifest["algorithms"].items() if name in found}
    return _fill_in(runs, added, blocks) if blocks else runs


def _read_manifest_of(runs: xr.Dataset, folder: Path) -> Any:
    """The folder's manifest, or None unless it is one of which `runs` are a whole study."""
    with suppress(disk.Gone, ValueError, KeyError, TypeError):
        manifest = read_manifest(folder, json.loads)
        is_known = manifest["format_version"] <= FORMAT_VERSION and runs.status.dims == RUN
        if is_known and all({*runs[axis].values} <= {*manifest[f"{axis}s"]} for axis in RUN[:2]):
            return manifest if (folder / "tiles").is_dir() else None
    return None


def _fill_in(runs: xr.Dataset, added: Mapping[str, Any], blocks: list[Columns]) -> xr.Dataset:
    traced = sorted(str(name) for name, one in runs.data_vars.items() if one.attrs.get("traced"))
    stored_as = {name: f"{TRACE_COLUMN}{at}" for at, name in enumerate(traced)}
    seeds = np.setdiff1d(np.concatenate([block["seed"] for block in blocks]), runs.seed.values)
    wider = runs.drop_vars(["success", "message"]).reindex(
        algorithm=np.array([*runs.algorithm.values, *added], object),
        seed=np.concatenate([runs.seed.values, seeds]),
        fill_value=UNBEGUN,
    )
    for block in blocks:
        places = tuple(wider.indexes[axis].get_indexer(block[axis]) for axis in RUN)
        for name in map(str, wider.data_vars):
            column = block.get(stored_as.get(name, name))
            wider = _make_room(wider, name, column)
            own = wider[name].shape[len(RUN) :], wider[name].dims[len(RUN) :]
            wider[name].values[places] = fit_column(column, *own)
    for name, identity in added.items():
        settings = {key: one for key, one in identity.items() if key not in ("code", TRACE_CODE)}
        words = settings["family"], _strategy_of(settings), to_json_text(settings)
        for key, text in zip(("family", "strategy", "settings"), words, strict=True):
            wider[key].values[wider.indexes["algorithm"].get_loc(name)] = text
    return with_verdicts(wider)


def _make_room(runs: xr.Dataset, name: str, column: np.ndarray | None) -> xr.Dataset:
    """`runs`, grown for a column that is wider, as another algorithm's front or trace may be."""
    if column is None:
        return runs
    # A trace that gave None for every algorithm of the last study has none of its own axes.
    if (axes := column.ndim - 1 + len(RUN) - runs[name].ndim) > 0:
        dims = [f"{name}_{axis}" for axis in range(axes)]
        runs = runs.assign({name: runs[name].expand_dims(dims, range(-axes, 0)).copy()})
    sizes = zip(runs[name].dims[len(RUN) :], column.shape[1:], strict=True)
    more = {dim: (0, size - runs.sizes[dim]) for dim, size in sizes if size > runs.sizes[dim]}
    return runs.pad(more, keep_attrs=True) if more else runs


def _strategy_of(settings: Mapping[str, Any]) -> str:
    """The label of a stored algorithm's strategy, which its settings may leave to the family."""
    parts = [settings[key] for key in ("strategy", "crossover") if settings.get(key)]
    with suppress(TypeError, ValueError):
        usual = labels_of(as_algorithm(settings["family"]))[1].rpartition("/")
        parts = [settings.get("strategy") or usual[0], settings.get("crossover") or usual[2]]
    return "/".join(part for part in parts if part and isinstance(part, str))
