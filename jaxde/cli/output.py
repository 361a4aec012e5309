"""Results go to standard output, and everything else to standard error."""

import json
import math
import re
import sys
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from jaxde._text import printable

FAULT, BAD_INPUT, INFEASIBLE, INTERRUPTED = 1, 2, 3, 130


def say(line: str) -> None:
    print(printable(line))


def tell(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)


def align_columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """A table as indented lines, with its first column to the left and the rest to the right."""
    from rich.cells import cell_len

    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        first, *others = (" " * (width - cell_len(c)) for c, width in zip(row, widths, strict=True))
        padded = (room + cell for room, cell in zip(others, row[1:], strict=True))
        lines.append("  ".join(["", row[0] + first, *padded]).rstrip())
    return lines


def print_json(data: dict[str, Any]) -> None:
    print(json.dumps(_as_json(data), allow_nan=False))


def _as_json(data: Any) -> Any:
    """The data with None for each number that JSON cannot hold, and times as ISO's text."""
    if isinstance(data, datetime):
        return data.isoformat()
    if isinstance(data, dict):
        return {key: _as_json(value) for key, value in data.items()}
    if isinstance(data, list):
        return list(map(_as_json, data))
    return None if isinstance(data, float) and not math.isfinite(data) else data


def folder_for(case: str, out: Path | None, *variants: str | None) -> Path:
    """The folder `out`, or one named after the case's file. It is checked, but not yet made."""
    stem = re.sub(r"^\.+", "", Path(case).stem) or "case"
    folder = out or Path("jaxde-out") / "-".join(filter(None, [stem, *variants]))
    for part in (folder, *folder.parents):
        if part.exists() and not part.is_dir():
            raise ValueError(f"--out: {part} is a file. Name a folder")
    return folder
