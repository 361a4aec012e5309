"""Writing files so that a reader sees all of one or none of it."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# How a disk says that it cannot lock or flush. 524 is Linux's ENOTSUPP, which has no name outside
# the kernel.
UNSUPPORTED = {errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, 524}
DRAFTS = f".{'[0-9a-f]' * 32}.part*"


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
        draft.replace(final)
    except OSError as error:
        if error.filename is None or Path(error.filename).name != draft.name:
            raise
        raise OSError(error.errno, error.strerror, str(final)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def flush(descriptor: int) -> None:
    """Make a file or a folder durable, where the disk has a way to."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise
