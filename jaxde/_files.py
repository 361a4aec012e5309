"""Writing files so that a reader sees all of one or none of it."""

import errno
import os
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# How a disk says that it cannot lock or flush. 524 is Linux's ENOTSUPP, which has no name outside
# the kernel.
UNSUPPORTED = {errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, 524}
DRAFTS = f".{'[0-9a-f]' * 32}.part*"
# On Windows a virus scanner or an indexer holds a new file for a moment.
_HELD_PAUSES = (0.02, 0.05, 0.1, 0.3, 0.5, 1)


@contextmanager
def replacing(path: str | os.PathLike[str], token: str | None = None) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` if the block ends without error.

    Attempts with the same `token`, 32 hexadecimal digits, share a draft and so leave only one.
    """
    final = Path(path)
    # It keeps the suffix, from which some writers take the format.
    draft = final.with_name(f".{token or uuid.uuid4().hex}.part{final.suffix}")
    try:
        yield draft
        with draft.open("rb+") as file:
            flush(file.fileno())
        _rename(draft, final)
    except OSError as error:
        if error.filename is not None and Path(error.filename).name == draft.name:
            # The same error, since a new one would lose Windows' own code.
            error.filename = str(final)
            del error.filename2
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def _rename(draft: Path, final: Path) -> None:
    for seconds in _HELD_PAUSES if on_windows() else ():
        with suppress(PermissionError):
            draft.replace(final)
            return
        time.sleep(seconds)
    draft.replace(final)


def on_windows() -> bool:
    return sys.platform == "win32"


def flush(descriptor: int) -> None:
    """Make a file or a folder durable, where the disk has a way to."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise


def has_locks(path: Path) -> bool:
    """Whether the disk has locks. Without, filelock waits, warns or raises, by its version."""
    if sys.platform != "win32":
        import fcntl

        with path.open("ab") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                return True
            except OSError as error:
                if error.errno in {errno.ENOLCK, *UNSUPPORTED}:
                    return False
                raise
    return True
