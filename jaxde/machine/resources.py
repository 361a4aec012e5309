"""The memory and cores that this process may use, which can be far fewer than its machine has."""

import math
import os
import platform
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

_PROC = Path("/proc/self")


class MemoryLimit(NamedTuple):
    """A limit in bytes. `name` says whose it is, in words that fit a message."""

    size: int
    name: str


def read_memory_limit() -> MemoryLimit:
    """The tightest of the limits that apply."""
    # SLURM enforces its limit with a cgroup, so in a tie its name is the more useful.
    limits = _machine_memory(), *_slurm_memory(), *_cgroup_memory(_PROC), *_dask_memory()
    return min(limits, key=lambda limit: limit.size)


def read_available_memory() -> int:
    return min(psutil.virtual_memory().available, read_memory_limit().size)


def count_cores() -> int:
    return min([_schedulable_cores(), *_cgroup_cores(_PROC), *_slurm_cores()])


@cache
def describe_processor() -> str:
    """What tells this processor from another model. Where Linux cannot say, the machine's name."""
    with suppress(OSError):
        first = (_PROC.parent / "cpuinfo").read_text(errors="replace").partition("\n\n")[0]
        if lines := re.findall(r"^(?:model|flags|Features|CPU part).*", first, re.MULTILINE):
            return "\n".join(lines)
    return f"{platform.node()} {platform.machine()} {platform.processor()}"


def format_size(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.0f} MB"


@cache
def _machine_memory() -> MemoryLimit:
    return MemoryLimit(psutil.virtual_memory().total, "this machine's memory")


def _schedulable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _slurm_number(name: str) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0


def _slurm_cores() -> Iterator[int]:
    """The cores that SLURM granted. It binds a job to them only where it is set up to."""
    return filter(None, map(_slurm_number, ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")))


def _slurm_memory() -> Iterator[MemoryLimit]:
    cpus = max(_slurm_cores(), default=_schedulable_cores())
    for name, count in (("SLURM_MEM_PER_NODE", 1), ("SLURM_MEM_PER_CPU", cpus)):
        # Zero asks for the whole node.
        if mebibytes := _slurm_number(name) * count:
            yield MemoryLimit(mebibytes * 2**20, f"the SLURM job's memory limit ({name})")


def _dask_memory() -> Iterator[MemoryLimit]:
    if dask := sys.modules.get("distributed"):
        # Raised outside a worker's task.
        with suppress(ValueError):
            if size := dask.get_worker().memory_manager.memory_limit:
                yield MemoryLimit(size, "the Dask worker's memory limit (--memory-limit)")


@cache
def _cgroup_memory(proc: Path) -> list[MemoryLimit]:
    return [
        MemoryLimit(size, f"the container's memory limit (cgroup {file})")
        for folder in _cgroups(proc, "memory")
        for file in ("memory.max", "memory.limit_in_bytes")
        for size in _read_numbers(folder / file)
    ]


@cache
def _cgroup_cores(proc: Path) -> list[int]:
    quotas = [
        _read_numbers(folder / "cpu.max", folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        for folder in _cgroups(proc, "cpu")
    ]
    # With no quota, only the period is a number.
    return [math.ceil(quota[0] / quota[1]) for quota in quotas if len(quota) == 2]


def _cgroups(proc: Path, controller: str) -> Iterator[Path]:
    """This process's cgroups, of version 1 and 2, and their ancestors, whose limits bind it too."""
    groups = re.findall(r"^\d+:([^:]*):(.*)$", _read_text(proc / "cgroup"), re.M)
    paths = {name: PurePosixPath(path) for names, path in groups for name in names.split(",")}
    mounts = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    for root, mount, kind, options in re.findall(mounts, _read_text(proc / "mountinfo"), re.M):
        # Version 2 has one hierarchy, which has no name.
        path = paths.get("" if kind == "cgroup2" else controller)
        if path and (kind == "cgroup2" or controller in options.split(",")):
            root, top = _unescape(root), Path(_unescape(mount))
            # A container's mount starts at its own group, whatever the host calls that.
            parts = path.relative_to(root).parts if path.is_relative_to(root) else ()
            yield from (top.joinpath(*parts[:depth]) for depth in range(len(parts) + 1))


def _unescape(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)


def _read_numbers(*files: Path) -> list[int]:
    """The numbers in the files, without "max" and -1, which stand for no limit."""
    words = (word for file in files for word in _read_text(file).split())
    return [int(word) for word in words if word.isdecimal() and int(word)]


def _read_text(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""
