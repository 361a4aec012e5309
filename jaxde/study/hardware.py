"""What a study must know of a device to size its tiles."""

from typing import Any, NamedTuple

from jaxde.solver import devices
from jaxde.solver.resources import Memory, available_memory


class Device(NamedTuple):
    """Tiles are sized for `memory`, and to keep `alike` such devices busy.

    `limit` is that of a Dask worker that runs them on its CPU.
    """

    name: str
    side_by_side: bool
    memory: int
    alike: int = 1
    limit: Memory | None = None


def described(alike: list[Any]) -> Device:
    memory = (alike[0].memory_stats() or {}).get("bytes_limit") or available_memory()
    return Device(devices.name_of(alike), devices.side_by_side(alike[0]), memory, len(alike))
