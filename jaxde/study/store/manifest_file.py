"""`study.json` as bytes on a disk that may fail."""

import errno
import json
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxde.solver.keeping.plain_data import to_json_text
from jaxde.study.store import disk

FORMAT_VERSION = 2
MANIFEST = "study.json"
KEPT = "The runs stored so far are kept: run the study again to resume"


def read_stored_problems(
    folder: str | os.PathLike[str] | None, parse: Callable[[bytes], Any] = json.loads
) -> dict[str, Any]:
    """Read the definitions in a store's manifest, if any. Opening the store says why not."""
    try:
        if folder is not None:
            stored = read_manifest(Path(folder), parse)["problems"]
            return {name: dict(definition) for name, definition in stored.items()}
    except disk.Lasting as error:
        # To go on would pose the problems by other rules than the store's.
        raise explain_errors(error, "read", folder, KEPT) from error
    except (disk.Gone, OSError, ValueError, KeyError, TypeError, AttributeError):
        pass
    return {}


def read_manifest(folder: Path, parse: Callable[[bytes], Any]) -> Any:
    path = folder / MANIFEST
    doubt = disk.Doubt(path)

    def attempt() -> Any:
        try:
            text = disk.read_whole(path)
        except disk.Gone:
            with suppress(FileNotFoundError):
                if path not in folder.iterdir():
                    raise
                raise OSError(errno.EIO, "it is listed, but cannot be found", str(path)) from None
            raise
        try:
            return parse(text)
        except ValueError:
            doubt.confirm(text)
            raise

    return disk.retry(attempt)


def format_manifest(manifest: dict[str, Any]) -> bytes:
    """The manifest as JSON, with a line for each problem and algorithm."""

    def format_part(part: Any) -> str:
        if not isinstance(part, dict):
            return to_json_text(part)
        lines = (f"\n  {to_json_text(name)}: {to_json_text(one)}" for name, one in part.items())
        return f"{{{','.join(lines)}\n }}"

    parts = (f"\n {to_json_text(key)}: {format_part(part)}" for key, part in manifest.items())
    # Half of a surrogate pair, as in a file's name that is not UTF-8, becomes JSON's own escape.
    return f"{{{','.join(parts)}\n}}".encode(errors="backslashreplace")


def explain_errors(error: OSError, doing: str, folder: object, advice: str) -> OSError:
    at_fault = error.filename and str(error.filename) != str(folder)
    where = f" ({Path(error.filename).name})" if at_fault else ""
    cause = f"{error.strerror or error}{where}"
    return OSError(error.errno, f"cannot {doing} {folder}: {cause}. {advice}")
