"""A folder of finished tiles, from which a study resumes. Its format: docs/reference/store.md."""

import json
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fnmatch import filter as matching
from operator import or_
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from jaxde._files import replacing
from jaxde.problem.problem import objectives_of, search_kind
from jaxde.solver.keeping.definition import algorithm_identity, identify_traces
from jaxde.solver.signatures import Packed
from jaxde.solver.traces import describe_traces
from jaxde.study.corrections import make_comparable
from jaxde.study.grid import Grid
from jaxde.study.identity import identify_problems, list_differences
from jaxde.study.netcdf import save_runs
from jaxde.study.results import RUN, Places, Results
from jaxde.study.store import disk
from jaxde.study.store.legacy import Legacy
from jaxde.study.store.locking import lock_folder
from jaxde.study.store.manifest_file import (
    FORMAT_VERSION,
    KEPT,
    MANIFEST,
    explain_errors,
    format_manifest,
    read_manifest,
    read_stored_problems,
)
from jaxde.study.store.tile_folder import TILES, TileFolder

_AXES = ("problems", "algorithms")
_DRAFTS_KEPT = 3
_SHOWN_DIFFERENCES = 5


class Store:
    """What the tiles belong to. Leaving it as a context ends any merge that is under way."""

    def __init__(self, folder: str | os.PathLike[str], grid: Grid, tasks: Sequence[Packed]) -> None:
        self.folder, self._ours = Path(folder), _manifest_of(grid, tasks)
        # The manifest as last seen or expected, with its bytes. A long one is slow to parse.
        self._seen = format_manifest(self._ours), self._ours
        self._tiles, self._manifest = TileFolder(self.folder / "tiles"), self.folder / MANIFEST
        self._grid, self._exists, self._written = grid, False, False
        # So that a manifest which cannot be read is not taken for a folder that cannot be written.
        read_stored_problems(folder, self._parse)
        with self._explain_failure("write to"):
            disk.make_folder(self.folder)
            self._join()
            disk.make_folder(self.folder / "tiles")
            disk.remove_abandoned_drafts(self.folder, _DRAFTS_KEPT)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if not failure:
                self._tiles.wait()
        finally:
            self._tiles.stop()

    def read_into(self, results: Results) -> None:
        """Fill in every stored run that the grid has."""
        orders = [np.argsort(labels) for labels in self._labels]

        def take(columns: dict[str, np.ndarray]) -> None:
            places, wanted = [], np.ones(len(columns["seed"]), bool)
            for name, labels, order in zip(RUN, self._labels, orders, strict=True):
                nearest = np.searchsorted(labels, columns[name], sorter=order)
                places.append(order[np.minimum(nearest, len(order) - 1)])
                wanted &= labels[places[-1]] == columns[name]
            if wanted.any():
                kept = {name: column[wanted] for name, column in columns.items()}
                results.fill(Places(*(place[wanted] for place in places)), kept)

        with self._explain_failure("read"):
            self._tiles.read(take)
        with self._explain_failure("write to"):
            self._tiles.tidy()
        self._warn(stacklevel=4)
        if not results.done.all():
            self.legacy.refuse_new_runs(self.folder)
        if self.legacy.warning:
            warnings.warn(self.legacy.warning, stacklevel=3)

    @property
    def note(self) -> str:
        """What must be said of the stored runs, and of those that have been added to them."""
        return self.legacy.note(extended=self._written)

    def write(self, places: Places, columns: dict[str, np.ndarray]) -> None:
        with self._explain_failure("write to"):
            if not self._written:
                # Where a lock does not hold, another process may have written over our entries.
                self._join()
                self._written = True
            labels = zip(RUN, self._labels, places, strict=True)
            self._tiles.add({name: every[place] for name, every, place in labels} | columns)
        self._warn(stacklevel=5)

    def finish(self, runs: xr.Dataset) -> None:
        def save() -> None:
            disk.remove_abandoned_drafts(self.folder, _DRAFTS_KEPT)
            save_runs(runs, self.folder / "runs.nc")

        with self._explain_failure("write to"):
            self._tiles.write_with_room(save)
            self._tiles.raise_failure()
        self._warn(stacklevel=4)

    def _warn(self, stacklevel: int) -> None:
        while self._tiles.warnings:
            warnings.warn(self._tiles.warnings.popleft(), stacklevel=stacklevel)

    def _join(self) -> None:
        """Add what is new in our manifest to the one on disk. Only that takes the lock."""

        def extend() -> None:
            with lock_folder(self.folder):
                stored = self._read_stored()
                if (joined := self._add_ours(stored)) != stored:
                    disk.remove_abandoned_drafts(self.folder, _DRAFTS_KEPT)
                    if joined is not self._seen[1]:
                        self._seen = format_manifest(joined), joined
                    with replacing(self._manifest) as draft:
                        draft.write_bytes(self._seen[0])
                    disk.flush_folder(self.folder)

        manifest = self._read_stored()
        while manifest is None or self._is_new(manifest):
            disk.retry(extend)
            manifest = self._read_stored()
        self.legacy = self._legacy_of(manifest)
        # A tile names a problem or an algorithm by its position in the manifest.
        self._labels = []
        for axis in _AXES:
            position = {name: at for at, name in enumerate(manifest[axis])}
            self._labels.append(np.array([position[name] for name in self._ours[axis]], np.int32))
        self._labels.append(self._grid.seeds)

    def _legacy_of(self, manifest: dict[str, Any]) -> Legacy:
        return Legacy(self._grid, manifest["problems"], self._ours["problems"])

    def _is_new(self, stored: dict[str, Any]) -> bool:
        joined = self._add_ours(stored)
        if is_new := any(len(joined[axis]) > len(stored[axis]) for axis in _AXES):
            self._legacy_of(joined).refuse_new_runs(self.folder)
        return is_new

    def _add_ours(self, stored: dict[str, Any] | None) -> dict[str, Any]:
        ours = self._ours
        if stored is None:
            return ours
        self._refuse_differences(stored, ours)
        # Stored entries keep their positions and their contents.
        joined = {axis: {**stored[axis], **ours[axis], **stored[axis]} for axis in _AXES}
        return (
            stored
            | joined
            | {"format_version": max(one["format_version"] for one in (stored, ours))}
        )

    def _parse(self, text: bytes) -> Any:
        if text != self._seen[0]:
            self._seen = text, json.loads(text)
        return self._seen[1]

    def _read_stored(self) -> dict[str, Any] | None:
        # Looked for first, since another process may write the manifest and then a tile.
        names = disk.list_folder(self.folder)
        unexplained = MANIFEST not in names and (
            "runs.nc" in names
            or ("tiles" in names and matching(disk.list_folder(self.folder / "tiles"), TILES))
        )
        try:
            stored = read_manifest(self.folder, self._parse)
            self._exists = True
            version = stored["format_version"]
            if version in range(1, FORMAT_VERSION + 1):
                return stored | {key: dict(stored[key]) for key in ("options", *_AXES)}
        except disk.Gone:
            if unexplained:
                raise ValueError(
                    f"{self.folder} holds results but no study.json to say what they belong to. "
                    "Choose another folder, or move them away"
                ) from None
            return None
        except (ValueError, KeyError, TypeError):
            raise ValueError(
                f"{self._manifest} is damaged or is not jaxde's. Restore it, or choose another "
                "folder"
            ) from None
        raise ValueError(f"{self.folder} has format {version}, which needs a newer jaxde than this")

    def _refuse_differences(self, stored: dict[str, Any], ours: dict[str, Any]) -> None:
        dtype = ours["options"]["dtype"]
        found = list_differences(stored["options"], ours["options"], dtype)
        for axis in _AXES if not found else ():
            for name in ours[axis]:
                if name in stored[axis] and stored[axis][name] != ours[axis][name]:
                    pair = make_comparable(stored[axis][name], ours[axis][name])
                    changes = list_differences(*pair, dtype)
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
    def _explain_failure(self, doing: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            advice = KEPT if self._exists else "Choose another folder"
            raise explain_errors(error, doing, self.folder, advice) from error


def _manifest_of(grid: Grid, tasks: Sequence[Packed]) -> dict[str, Any]:
    max_evals, polish, dtype = grid.options
    objectives = objectives_of(grid.listed_problems[0])
    definitions = list(map(grid.definition_at, range(len(tasks))))
    identities = identify_problems(grid.listed_problems, definitions, tasks, dtype)
    own = ({"max_evals": one.max_evals} if one.max_evals else {} for one in grid.listed_problems)
    noting = {"checkpoints": list(grid.shares or ()), "trace": describe_traces(grid.traces)}
    # Tiles then have more arrays, which an earlier release would take for damage.
    is_wider = noting["trace"] or any(problem.noisy for problem in grid.listed_problems)
    return {
        "format_version": FORMAT_VERSION if is_wider else 1,
        "options": {"max_evals": max_evals, "polish": polish, "dtype": dtype.name}
        | {key: given for key, given in noting.items() if given},
        "problems": dict(zip(grid.problems, map(or_, identities, own), strict=True)),
        "algorithms": {
            name: algorithm_identity(one, grid.variables[0], objectives)
            | identify_traces(grid.try_traces(0, one), f", {search_kind(grid.listed_problems[0])}")
            for name, one in grid.algorithms.items()
        },
    }
