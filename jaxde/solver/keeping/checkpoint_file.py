"""A checkpoint on disk: one .npz file without pickles, which one process at a time writes.

Every release keeps `about`, which is JSON with the `format`, and the arrays of the result and the
population. `state` and the rest of `about` are private to the release that wrote them.
"""

import errno
import hashlib
import json
import uuid
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxde._files import has_locks, replacing
from jaxde._version import __version__
from jaxde.search.result import Population, Result

_FORMAT = 1
_KIND = "jaxde checkpoint"
_OF_MEMBERS = [f"population_{name}" for name in Population._fields]
LEFT_ALONE = "It was left as it is. To begin anew, remove it or give another path"


class SavedRun(NamedTuple):
    about: dict[str, Any]
    result: Result
    state: bytes


class CheckpointFile:
    def __init__(self, path: Path) -> None:
        self.path, self._writer = path, uuid.uuid4().hex
        # Who may have written the file that this process replaces.
        self._writers = {self._writer}
        self._draft: str | None = None

    def lock(self, held: ExitStack) -> None:
        """Keep other processes out, on a disk that can. The lock ends with its process."""
        # Imported here, since it is slow to load and most runs have no checkpoint.
        import filelock

        self.path.parent.mkdir(parents=True, exist_ok=True)
        if has_locks(lock := self.path.with_name(f".{self.path.name}.lock")):
            try:
                held.enter_context(filelock.FileLock(lock).acquire(timeout=0))
            except filelock.Timeout:
                raise BlockingIOError(
                    f"another run is using the checkpoint {self.path}. Wait for it or end it, or "
                    "give each run a path of its own"
                ) from None
            # With one name for the draft, kills leave at most one behind.
            self._draft = hashlib.sha256(bytes(self.path)).hexdigest()[:32]

    def read(self) -> SavedRun | None:
        if not self.path.exists():
            return None
        if not self.path.is_file():
            raise ValueError(
                f"checkpoint must be a file's path, but {self.path} is a folder or such"
            )
        about, arrays = self._load()
        if about["format"] > _FORMAT:
            raise ValueError(
                f"{self.path} is a checkpoint of format {about['format']}, from jaxde "
                f"{about['jaxde']}. This is {__version__}, which reads up to {_FORMAT}: upgrade it"
            )
        if missing := {*Result._fields, "state"} - arrays.keys():
            raise self._refuse(f"is a damaged checkpoint, which lacks {', '.join(sorted(missing))}")
        result = Result(*(arrays[name][()] for name in Result._fields))
        if arrays.keys() >= set(_OF_MEMBERS):
            result.population = Population(*(arrays[name] for name in _OF_MEMBERS))
        if "standard_error" in arrays:
            result.standard_error = arrays["standard_error"][()]
        if names := about.get("traced"):
            result.trace = {name: arrays[f"trace_{at}"] for at, name in enumerate(names)}
        self._writers.add(about["writer"])
        return SavedRun(about, result, arrays["state"].tobytes())

    def _load(self, whole: bool = True) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        with self.path.open("rb") as file:
            # The first member's name is in the first bytes, whatever has become of the rest.
            if (start := file.read(39))[:2] != b"PK" or start[30:] != b"about.npy":
                raise self._refuse("is not a jaxde checkpoint" if start else "is an empty file")
            try:
                file.seek(0)
                with np.load(file, allow_pickle=False) as members:
                    if whole and (broken := members.zip.testzip()):
                        raise zipfile.BadZipFile(f"{broken} fails its checksum")
                    about = json.loads(members["about"].item())
                    if about["kind"] == _KIND:
                        return about, dict(members) if whole else {}
            except Exception as error:
                raise self._refuse(f"is a damaged checkpoint ({error})") from None
        raise self._refuse("is not a jaxde checkpoint")

    def _refuse(self, fault: str) -> ValueError:
        return ValueError(f"{self.path} {fault}. {LEFT_ALONE}")

    def write(self, contents: SavedRun) -> None:
        about, result, state = contents
        if not self._is_ours():
            raise OSError(errno.EEXIST, "something else has written to it")
        marks = {"kind": _KIND, "format": _FORMAT, "jaxde": __version__, "writer": self._writer}
        marks |= {"traced": list(trace := result.trace or {})}
        arrays = {"about": np.array(json.dumps(marks | about).encode()), **result._asdict()}
        arrays |= dict(zip(_OF_MEMBERS, result.population or (), strict=False))
        arrays |= {f"trace_{at}": values for at, values in enumerate(trace.values())}
        if result.standard_error is not None:
            arrays["standard_error"] = result.standard_error
        with replacing(self.path, self._draft) as draft, draft.open("wb") as file:
            np.savez(file, **arrays, state=np.frombuffer(state, np.uint8))

    def _is_ours(self) -> bool:
        """Whether the file may be replaced. Not every disk has locks, and not every writer asks."""
        try:
            return self._load(whole=False)[0].get("writer") in self._writers
        except FileNotFoundError:
            return True
        except ValueError:
            return False
