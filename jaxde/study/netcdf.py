"""`runs.nc`: a study's results as one netCDF file."""

import io
import json
import os
from contextlib import closing
from pathlib import Path

import numpy as np
import xarray as xr
from xarray.backends import H5NetCDFStore
from xarray.backends.locks import HDF5_LOCK

from jaxde._files import replacing
from jaxde.study.corrections import WAY_ON, corrections_for, describe_faults, with_note
from jaxde.study.results import FORMAT_VERSION, with_format, with_verdicts
from jaxde.study.store import disk
from jaxde.study.store.other_algorithms import add_other_algorithms


def save_runs(runs: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write the Dataset of `run_study`, or a selection from it, as netCDF, whole or not at all."""
    if not isinstance(runs, xr.Dataset) or "status" not in runs:
        raise TypeError("runs must be the xarray.Dataset that run_study returns")
    # A million copies of five sentences would be most of the time spent here.
    stored = _make_types_plain(_upgrade(runs).drop_vars("message", errors="ignore").compute())
    # Through memory and a Python file, since HDF5 can crash the process when the disk is full.
    content = io.BytesIO()
    with replacing(path) as draft, draft.open("wb") as file:
        # `to_netcdf` would ask a default Dask client for a lock, even to write to memory.
        with closing(H5NetCDFStore.open(content, mode="w", lock=HDF5_LOCK)) as store:
            stored.dump_to_store(store)
        file.write(content.getbuffer())


def _make_types_plain(runs: xr.Dataset) -> xr.Dataset:
    """Unmix the NaN that a join leaves among words and truth values, which netCDF cannot hold."""
    for name, variable in runs.variables.items():
        if variable.dtype.hasobject and variable.isnull().any():
            has_words = any(isinstance(value, str) for value in variable.values.flat)
            runs = runs.assign({name: variable.fillna("") if has_words else variable.astype(float)})
    return runs


def load_runs(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a study's xarray Dataset from a netCDF file, or from a store's folder.

    A store gives the last study that finished in it, which is its `runs.nc`. Beside that it gives
    every other algorithm that it holds runs of on those problems, whichever call added it.
    """
    if Path(path).is_dir():
        return add_other_algorithms(_read_runs(Path(path) / "runs.nc"), Path(path))
    return _read_runs(Path(path))


def _read_runs(file: Path) -> xr.Dataset:
    # Read apart, since HDF5 would lock the file, and take a failing disk for damage.
    try:
        content = io.BytesIO(disk.read_whole(file))
    except (disk.Gone, NotADirectoryError):
        raise FileNotFoundError(
            f"{file} does not exist. A study writes it once it has finished"
        ) from None
    try:
        runs = xr.load_dataset(content, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError, OverflowError) as error:
        raise ValueError(
            f"{file} is damaged or is no netCDF file ({error}). Run the study again to rewrite it"
        ) from error
    version = runs.attrs.get("format_version")
    if version is None or "status" not in runs:
        raise ValueError(f"{file} does not hold the results of a jaxde study")
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(f"{file} has format {version}, which needs a newer jaxde than this one")
    words = {name: at.astype(object) for name, at in runs.coords.items() if at.dtype.kind in "UT"}
    return with_verdicts(_note_faults(_upgrade(runs)).assign_coords(words).drop_encoding())


def _upgrade(runs: xr.Dataset) -> xr.Dataset:
    """Upgrade runs of format 1, in which a flood had no run-out or knots and did not say so."""
    if runs.attrs.get("format_version") == 1 and "case" in runs.attrs:
        case = json.loads(runs.attrs["case"])
        case["period"]["run_out"] = "0s"
        runs = runs.assign_attrs(case=json.dumps(case), knots=0, encoding="every release")
    return with_format(runs)


def _note_faults(runs: xr.Dataset) -> xr.Dataset:
    """Note the faults of jaxde 0.1 and 0.2. A later release does so on opening their stores."""
    made_by = json.loads(runs.attrs.get("versions", "{}")).get("jaxde", "")
    if not (made_by.startswith(("0.1.", "0.2.")) and {"problem", "definition"} <= set(runs.coords)):
        return runs
    each = zip(np.ravel(runs.problem), np.ravel(runs.definition), strict=False)
    lacked = {str(name): corrections_for(json.loads(text or "{}")) for name, text in each}
    faults = describe_faults(lacked)
    return runs.assign_attrs(with_note(runs.attrs, f"{faults}. {WAY_ON}.")) if faults else runs
