"""`tuned.json`, which `jaxde tune` writes, and which stands wherever an algorithm's name does."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxde.cli.output import tell

if TYPE_CHECKING:
    from jaxde.algorithms.base import Algorithm
    from jaxde.tuning.tuned import Tuning

_FORMAT = 1


def write_tuned(name: str, tuning: "Tuning", path: Path) -> None:
    content = {"format": _FORMAT, "algorithm": name, "settings": tuning.settings}
    content |= {"improved": tuning.improved, "finding": tuning.finding}
    path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def is_file_name(name: str) -> bool:
    return name.lower().endswith(".json")


def read_algorithm(name: str) -> "str | Algorithm":
    """The algorithm in that file, or else the name as it is."""
    if not is_file_name(name):
        return name
    from jaxde.tuning.family import Family

    content = _read_content(name)
    try:
        (family := Family(content["algorithm"])).check_names(list(content["settings"]))
        algorithm = family.build(content["settings"])
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name}: {error}") from None
    if content.get("improved") is False:
        tell(f"warning: the settings in {name} were not shown to beat the defaults")
    return algorithm


def _read_content(name: str) -> dict[str, Any]:
    try:
        content = json.loads(Path(name).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} is not JSON: {error}") from None
    kinds = {"format": int, "algorithm": str, "settings": dict}
    if not isinstance(content, dict) or not all(
        isinstance(content.get(key), kind) for key, kind in kinds.items()
    ):
        raise ValueError(
            f"{name} is not a file from `jaxde tune`, which has a format, an algorithm and settings"
        )
    if content["format"] != _FORMAT:
        raise ValueError(f"{name} has format {content['format']}, which needs a newer jaxde")
    return content
