"""Writing files so that a reader sees all of one or none of it."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` if the block ends without error."""
    final = Path(path)
    # It keeps the suffix, from which some writers take the format.
    draft = final.with_name(f".{uuid.uuid4().hex}.part{final.suffix}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(final)
    except OSError as error:
        if error.filename is None or Path(error.filename).name != draft.name:
            raise
        raise OSError(error.errno, error.strerror, str(final)) from None
    finally:
        with suppress(OSError):
            draft.unlink()
