"""The lock on a store's manifest, on disks with locks of their own and without."""

import errno
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from jaxde._files import has_locks
from jaxde.study.store.disk import Lasting

_LOCK_SECONDS = 60
# A holder only reads and writes one small file.
_STALE_SECONDS = 10


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    path = folder / ".lock"
    try:
        if has_locks(path):
            held = filelock.FileLock(path).acquire(_LOCK_SECONDS)
        else:
            held = _lock_softly(path.with_suffix(".soft"))
    except filelock.Timeout as error:
        raise Lasting(errno.ETIMEDOUT, "another process holds its lock", str(path)) from error
    with held:
        yield


def _lock_softly(path: Path) -> filelock.AcquireReturnProxy:
    """Lock by the presence of a file. One that stays the same for long was left by a kill."""
    deadline = time.monotonic() + _LOCK_SECONDS
    while True:
        # Its age would not do, since the disk's clock may differ from this machine's.
        before = _identity(path)
        try:
            return filelock.SoftFileLock(path).acquire(_STALE_SECONDS)
        except filelock.Timeout:
            if time.monotonic() > deadline:
                raise
            if before and _identity(path) == before:
                path.unlink(missing_ok=True)


def _identity(path: Path) -> tuple[int, int] | None:
    with suppress(FileNotFoundError):
        found = path.stat()
        return found.st_ino, found.st_mtime_ns
    return None
