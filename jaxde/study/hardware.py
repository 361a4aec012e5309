"""What a study must know of a device to size its tiles."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxde.solver import devices
from jaxde.solver.resources import Memory, available_memory


class Device(NamedTuple):
    """Tiles are sized for `memory`. `limit` is that of a Dask worker that runs them on its CPU."""

    name: str
    side_by_side: bool
    memory: int
    limit: Memory | None = None


def described(alike: Sequence[Any]) -> Device:
    first, several = alike[0], f"{len(alike)} × " * (len(alike) > 1)
    memory = (first.memory_stats() or {}).get("bytes_limit") or available_memory()
    return Device(f"{several}{first.device_kind}", devices.side_by_side(first), memory)
