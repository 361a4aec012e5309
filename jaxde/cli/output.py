"""Results go to standard output, and everything else to standard error."""

import json
import math
import re
import sys
from pathlib import Path
from typing import Any

from jaxde._text import printable

FAULT, BAD_INPUT, INFEASIBLE, INTERRUPTED = 1, 2, 3, 130


def say(line: str) -> None:
    print(printable(line))


def tell(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)


def print_json(data: dict[str, Any]) -> None:
    print(json.dumps(_finite(data), allow_nan=False))


def _finite(data: Any) -> Any:
    """The data with None for each number that JSON cannot hold."""
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list):
        return list(map(_finite, data))
    return None if isinstance(data, float) and not math.isfinite(data) else data


def folder_for(case: str, out: Path | None, *variants: str | None) -> Path:
    """The folder `out`, or one named after the case's file. It is checked, but not yet made."""
    stem = re.sub(r"^\.+", "", Path(case).stem) or "case"
    folder = out or Path("jaxde-out") / "-".join(filter(None, [stem, *variants]))
    for part in (folder, *folder.parents):
        if part.exists() and not part.is_dir():
            raise ValueError(f"--out: {part} is a file. Name a folder")
    return folder
