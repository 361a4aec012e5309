"""A folder of finished tiles, from which a study resumes. docs/scaling.md gives the format."""

import json
import os
import time
import uuid
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import xarray as xr

from jaxde._files import replacing
from jaxde.study.grid import Grid
from jaxde.study.identity import algorithm_identity, differences, problem_identity
from jaxde.study.netcdf import save_runs
from jaxde.study.results import FIELDS, RUN, Places, Results

FORMAT_VERSION = 1
_MANIFEST = "study.json"
_AXES = ("problems", "algorithms")
_LOCK_SECONDS = 60
_ABANDONED_SECONDS = 3600
_SHOWN_DIFFERENCES = 5
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, NotImplementedError)


class Store:
    """Tiles have unique names and never change, so only the manifest needs a lock."""

    def __init__(self, folder: str | os.PathLike[str], grid: Grid) -> None:
        self.folder, self._grid = Path(folder), grid
        self._tiles, self._manifest = self.folder / "tiles", self.folder / _MANIFEST
        ours = _manifest_of(grid)
        with self._writing():
            self.folder.mkdir(parents=True, exist_ok=True)
            with self._lock():
                manifest = self._joined(ours)
            self._tiles.mkdir(exist_ok=True)
        # A tile names a problem or an algorithm by its position in the manifest.
        positions = [{name: at for at, name in enumerate(manifest[axis])} for axis in _AXES]
        self._labels = [
            *(
                np.array([position[name] for name in ours[axis]], np.int32)
                for axis, position in zip(_AXES, positions, strict=True)
            ),
            grid.seeds,
        ]

    def read_into(self, results: Results) -> None:
        """Fill in every stored run that the grid has."""
        self._remove_abandoned_drafts()
        orders = [np.argsort(labels) for labels in self._labels]
        for path in sorted(self._tiles.glob("[!.]*.npz")):
            columns = self._read(path)
            if columns is None:
                continue
            places, wanted = [], np.ones(len(columns["seed"]), bool)
            for name, labels, order in zip(RUN, self._labels, orders, strict=True):
                nearest = np.searchsorted(labels, columns[name], sorter=order)
                places.append(order[np.minimum(nearest, len(order) - 1)])
                wanted &= labels[places[-1]] == columns[name]
            if wanted.any():
                results.fill(
                    Places(*(place[wanted] for place in places)),
                    {name: columns[name][wanted] for name in FIELDS},
                )

    def write(self, places: Places, columns: dict[str, np.ndarray]) -> None:
        labels = zip(RUN, self._labels, places, strict=True)
        arrays: dict[str, Any] = {name: every[place] for name, every, place in labels} | columns
        with self._writing(), replacing(self._tiles / f"{uuid.uuid4().hex}.npz") as draft:
            np.savez(draft, **arrays)

    def finish(self, runs: xr.Dataset) -> None:
        with self._writing():
            save_runs(runs, self.folder / "runs.nc")

    def _read(self, path: Path) -> dict[str, np.ndarray] | None:
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as tile:
                return {name: tile[name] for name in (*RUN, *FIELDS)}
        except FileNotFoundError:
            return None
        except (*_DAMAGE, OSError) as error:
            if isinstance(error, PermissionError):
                raise
            with suppress(OSError):
                path.replace(path.with_suffix(".damaged"))
            warnings.warn(f"{path} is damaged, so its runs are done again", stacklevel=4)
            return None

    def _remove_abandoned_drafts(self) -> None:
        for folder in (self.folder, self._tiles):
            for draft in folder.glob(f".{'[0-9a-f]' * 32}.part*"):
                with suppress(OSError):
                    if time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS:
                        draft.unlink()

    def _joined(self, ours: dict[str, Any]) -> dict[str, Any]:
        """The manifest on disk, extended by what is new in ours."""
        stored = self._stored_manifest()
        joined = ours
        if stored is not None:
            self._refuse_differences(stored, ours)
            # Stored entries keep their positions and their contents.
            added = {axis: {**stored[axis], **ours[axis], **stored[axis]} for axis in _AXES}
            joined = stored | added
        if joined != stored:
            with replacing(self._manifest) as draft:
                draft.write_text(json.dumps(joined, indent=1), encoding="utf-8")
        return joined

    def _stored_manifest(self) -> dict[str, Any] | None:
        if not self._manifest.exists():
            if (self.folder / "runs.nc").exists() or any(self._tiles.glob("*.npz")):
                raise ValueError(
                    f"{self.folder} holds results but no study.json to say what they belong to. "
                    "Choose another folder, or move them away"
                )
            return None
        try:
            stored = json.loads(self._manifest.read_bytes())
            version = stored["format_version"]
            if version == FORMAT_VERSION:
                return stored | {key: dict(stored[key]) for key in ("options", *_AXES)}
        except (ValueError, KeyError, TypeError):
            raise ValueError(
                f"{self._manifest} is damaged or is not jaxde's. Restore it, or choose another "
                "folder"
            ) from None
        raise ValueError(f"{self.folder} has format {version}, which needs a newer jaxde than this")

    def _refuse_differences(self, stored: dict[str, Any], ours: dict[str, Any]) -> None:
        dtype = ours["options"]["dtype"]
        found = differences(stored["options"], ours["options"], dtype)
        for axis in _AXES if not found else ():
            for name in ours[axis]:
                if name in stored[axis]:
                    changes = differences(stored[axis][name], ours[axis][name], dtype)
                    found += [f"{axis[:-1]} {name!r}: {change}" for change in changes]
        if not found and stored["problems"].keys().isdisjoint(ours["problems"]):
            theirs = ", ".join(map(repr, list(stored["problems"])[:_SHOWN_DIFFERENCES]))
            found = [f"it has none of these problems, only {theirs}"]
        if found:
            more = len(found) - _SHOWN_DIFFERENCES
            listed = "; ".join(found[:_SHOWN_DIFFERENCES]) + f"; and {more} more" * (more > 0)
            raise ValueError(
                f"{self.folder} holds another study: {listed}. Nothing was changed. Choose "
                "another folder, or go back to the stored settings"
            )

    @contextmanager
    def _lock(self) -> Iterator[None]:
        path = self.folder / ".lock"
        try:
            held = filelock.FileLock(path).acquire(_LOCK_SECONDS)
        except NotImplementedError:
            # Some mounted drives have no locks of their own.
            held = filelock.SoftFileLock(path.with_suffix(".soft")).acquire(_LOCK_SECONDS)
        with held:
            yield

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            kept = " The runs stored so far are kept: run the study again to resume"
            raise OSError(
                error.errno,
                f"cannot write to {self.folder}: {error.strerror or error}."
                + (kept if self._manifest.is_file() else " Choose another folder"),
            ) from error


def stored_problems(folder: str | os.PathLike[str] | None) -> dict[str, Any]:
    """The definitions in a store's manifest, if it can be read. Opening the store says why not."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        if folder is not None:
            stored = json.loads(Path(folder, _MANIFEST).read_bytes())["problems"]
            return {name: dict(definition) for name, definition in stored.items()}
    return {}


def _manifest_of(grid: Grid) -> dict[str, Any]:
    max_evals, polish, dtype = grid.options
    return {
        "format_version": FORMAT_VERSION,
        "options": {"max_evals": max_evals, "polish": polish, "dtype": dtype.name},
        "problems": {name: problem_identity(one, dtype) for name, one in grid.problems.items()},
        "algorithms": {
            name: algorithm_identity(one, grid.variables[0])
            for name, one in grid.algorithms.items()
        },
    }
