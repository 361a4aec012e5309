"""Keeps one run in a file as it goes, and takes it up from there.

The file has what the program carried when it last paused, and a journal of what `host` functions
have returned since. A run that goes on repeats those generations, with the values of the journal.
"""

import os
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxde._version import __version__
from jaxde.algorithms.base import Algorithm
from jaxde.internals.jaxprs import is_key
from jaxde.problem.journal import Journal, keep_journal
from jaxde.problem.problem import Problem
from jaxde.search.result import Result, Status
from jaxde.solver.checks import Options
from jaxde.solver.collecting import collect_arrays, present_result
from jaxde.solver.execution import Execution
from jaxde.solver.keeping import recognition
from jaxde.solver.keeping.checkpoint_file import LEFT_ALONE, CheckpointFile, SavedRun
from jaxde.solver.traces import TriedTraces

# The file is written after this much work, or on a slow disk after so many times a write's length.
_LEAST_SECONDS = 0.25
_WORK_PER_WRITE = 20


class Hearing(NamedTuple):
    """The count at which `callback` and `tol` are next heard, and whether `tol` has been met."""

    until: int
    ending: Status | None


@contextmanager
def open_checkpoint(path: Any) -> Iterator["Checkpoint | None"]:
    """The checkpoint at `path`, which is written once more however the block ends."""
    if path is not None and not (isinstance(path, str | os.PathLike) and os.fspath(path)):
        raise TypeError(f"checkpoint must be the path of a file, such as 'run.npz', not {path!r}")
    with ExitStack() as held:
        # Resolved, since a simulator may change the working folder.
        yield None if path is None else Checkpoint(Path(path).expanduser().resolve(), held)


class Checkpoint:
    """A run `claim`s it, `attach`es its execution, `keep`s each pause, and may `finish` it."""

    def __init__(self, path: Path, held: ExitStack) -> None:
        self.path, self._file, self._held = path, CheckpointFile(path), held
        self._saved = self._file.read()
        if not self._is_finished():
            self._file.lock(held)
            self._saved = self._file.read()
        self.nfev = int(self._saved.result.nfev) if self._saved else 0
        self.objectives = self._saved.about["run"]["problem"]["objectives"] if self._saved else 1
        # The journal is written from XLA's threads.
        self._lock = threading.RLock()
        self._execution: Execution | None = None
        self._pause: tuple[Any, Hearing] | None = None
        self._is_dirty, self._has_warned = False, False
        self._written, self._unsaved_work = time.monotonic(), 0.0
        self._interval, self._write_seconds = _LEAST_SECONDS, 0.0

    def _is_finished(self) -> bool:
        return self._saved is not None and self._saved.about["finished"]

    def claim(
        self,
        problem: Problem,
        algorithm: Algorithm,
        options: Options,
        seed: int,
        tol: float | None,
        tried: TriedTraces,
        device: Any,
        stacklevel: int,
    ) -> Result | None:
        """Check that the file, if there is one, holds this run. Returns its result, if it ended."""
        self._problem, self._callers = problem, recognition.list_callers(problem, options.dtype)
        self._about: dict[str, Any] = {
            "run": recognition.identify_run(problem, algorithm, options, seed, tol, tried),
            "jax": jax.__version__,
            "device": device.platform,
            "digests": [recognition.digest_callers(self._callers)],
            "witnesses": {},
        }
        if self._saved is None:
            return None
        about = self._saved.about
        if found := recognition.compare_runs(about["run"], self._about["run"]):
            raise self._refuse(f"holds another run: {'; '.join(found)}")
        if not self._is_finished():
            for key, here in (("jaxde", __version__), ("device", device.platform)):
                if about[key] != here:
                    raise self._refuse_state(f"{key} is {about[key]!r} there and {here!r} here")
        digest, self._about["witnesses"] = self._about["digests"][0], about["witnesses"]
        # A function can change outside Python too, which is worth a look before more is spent.
        if not (self._is_finished() and digest and digest in about["digests"]):
            for at, witness in about["witnesses"].items():
                if recognition.has_changed(self._callers[int(at)], witness, options.dtype):
                    raise self._refuse("holds another run: a host function gives other values")
        if (about["jaxde"], about["jax"]) != (__version__, jax.__version__):
            warnings.warn(
                f"{self.path} was written by jaxde {about['jaxde']} with jax {about['jax']}. So a "
                "change in code that JAX traces would go unnoticed, and the last bits may differ",
                stacklevel=stacklevel,
            )
        return present_result(self._saved.result, problem) if self._is_finished() else None

    def _refuse(self, fault: str) -> ValueError:
        return ValueError(f"the checkpoint {self.path} {fault}. {LEFT_ALONE}")

    def _refuse_state(self, why: str) -> ValueError:
        return self._refuse(
            f"cannot go on here, since {why}. Its best point and its members, for a new run's x0, "
            "are 'x' and 'population_x' in numpy.load(path)"
        )

    def attach(self, execution: Execution) -> Hearing | None:
        """Put `execution` where the run last paused, if it has, and begin to follow it."""
        about = self._saved.about if self._saved else {}
        if self._saved and about["hearing"]:
            layout = _describe_layout(execution.carried)
            if differing := sorted(set(layout) ^ set(about["layout"])):
                raise self._refuse_state(f"the layout of the state differs, in {differing[0]}")
            execution.carried = _from_bytes(execution.carried, self._saved.state, about["lengths"])
            until, ending = about["hearing"]
            self._pause = execution.carried, Hearing(until, ending and Status(ending))
        earlier = {key: dict(rows) for key, rows in about.get("journal", {}).items()}
        self._journal = Journal(self._callers, earlier, self._count_work)
        self._execution, self._written = execution, time.monotonic()
        self._held.callback(self.detach)
        self._held.enter_context(keep_journal(self._journal))
        return self._pause and self._pause[1]

    def keep(self, hearing: Hearing) -> None:
        """Note a pause, and write it if it is time to."""
        with self._lock:
            if self._execution is None or self._execution.finished:
                return
            self._about["witnesses"] = self._list_witnesses()
            self._pause, self._is_dirty = (self._execution.carried, hearing), True
            self._journal.pages, self._unsaved_work = {}, 0.0
            if time.monotonic() - self._written >= self._interval:
                self._write()

    def _count_work(self, seconds: float) -> None:
        self._unsaved_work, self._is_dirty = self._unsaved_work + seconds, True
        if self._unsaved_work >= self._interval:
            with self._lock:
                self._write()

    def finish(self, status: Status) -> None:
        with self._lock:
            # A function that counts its calls or caches its work is by now another pickle.
            self._about["digests"].append(recognition.digest_callers(self._callers))
            self._write(status)
            self._execution = None

    def detach(self) -> None:
        """Write what is not written yet, and then nothing more."""
        with self._lock:
            if self._is_dirty:
                self._write()
            self._execution = None

    def _list_witnesses(self) -> recognition.Witnesses:
        known = self._about["witnesses"]
        pages = (one for one in self._journal.pages.copy().values() if str(one.caller) not in known)
        return recognition.choose_witnesses(pages) | known

    def _write(self, status: Status | None = None) -> None:
        """Write the last pause and the journal, or with a `status` the end of the run."""
        if self._execution is None:
            return
        start, parts = time.monotonic(), []
        result = collect_arrays(self._execution, self._problem, Status.RUNNING)
        about = self._about | {"witnesses": self._list_witnesses(), "finished": status is not None}
        if status is not None:
            result = result._replace(status=np.int8(status))
        else:
            carried, hearing = self._pause or ((), None)
            parts, entries = _to_bytes(carried), self._journal.list_entries()
            about |= {"hearing": hearing, "layout": _describe_layout(carried)}
            about |= {"lengths": list(map(len, parts))}
            about |= {"journal": {key: list(rows.items()) for key, rows in entries.items()}}
        if not result.nfev:
            # No generation has ended, and the arrays hold zeros.
            unknown = {name: getattr(result, name) * np.nan for name in ("x", "fun", "violation")}
            result = result._replace(**unknown, population=None)
        try:
            self._file.write(SavedRun(about, result, b"".join(parts)))
            self._is_dirty, self._has_warned = False, False
        except OSError as error:
            # The run is worth more than its copy, and the disk may recover.
            if not self._has_warned:
                warnings.warn(f"the checkpoint {self.path} was not written: {error}", stacklevel=1)
            self._has_warned = True
        self._written, self._unsaved_work = time.monotonic(), 0.0
        # One slow write does not make a slow disk.
        before, self._write_seconds = self._write_seconds, self._written - start
        self._interval = max(_LEAST_SECONDS, _WORK_PER_WRITE * min(before, self._write_seconds))


def _describe_layout(carried: Any) -> list[str]:
    leaves = jax.tree.leaves_with_path(carried)
    return [f"{jax.tree_util.keystr(at)[1:]} {one.dtype}{list(one.shape)}" for at, one in leaves]


def _raw(leaf: Any) -> np.ndarray:
    return np.asarray(jax.random.key_data(leaf) if is_key(leaf) else leaf)


def _to_bytes(carried: Any) -> list[bytes]:
    # A program has room for many runs, and all but the first of their rows are zeros.
    return [_raw(leaf).tobytes().rstrip(b"\0") for leaf in jax.tree.leaves(carried)]


def _from_bytes(like: Any, state: bytes, lengths: list[int]) -> Any:
    def restore(leaf: Any, length: int, end: int) -> Any:
        raw = _raw(leaf)
        content = state[end - length : end].ljust(raw.nbytes, b"\0")
        array: Any = np.frombuffer(content, raw.dtype).reshape(raw.shape).copy()
        if is_key(leaf):
            return jax.random.wrap_key_data(array, impl=jax.random.key_impl(leaf))
        return array

    leaves, layout = jax.tree.flatten(like)
    return jax.tree.unflatten(layout, map(restore, leaves, lengths, np.cumsum(lengths)))
