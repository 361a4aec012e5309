"""Keeps compiled programs in the user's cache folder, for later processes.

Nothing here can fail a run: a program that cannot be read or written is compiled as if it were new.
"""

import hashlib
import logging
import os
import stat
import sys
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

from jaxde._files import replacing
from jaxde.internals import executables
from jaxde.machine.resources import count_cores, describe_processor

MOST_BYTES = 250_000_000
# No one program, such as one with much data among its constants, pushes out all the others.
_LARGEST_SHARE = 0.1
_SEAL_BYTES = hashlib.sha256().digest_size

_log = logging.getLogger("jaxde")


def compile_or_load(lowered: Any, options: dict[str, Any] | None, device: Any) -> Any:
    """What `lowered.compile(options)` gives, from the disk if any process has compiled it."""
    if (path := _find_place(lowered, options, device)) is None:
        return lowered.compile(options)
    try:
        return executables.from_bytes(_read(path), lowered, device)
    except Exception as error:
        _log.debug("Compiling, since %s gives no program: %r", path, error)
    compiled = lowered.compile(options)
    try:
        _write(path, executables.to_bytes(compiled))
    except Exception as error:
        _log.debug("A compiled program could not be kept as %s: %r", path, error)
    return compiled


def _find_place(lowered: Any, options: dict[str, Any] | None, device: Any) -> Path | None:
    if not executables.is_left_to_jaxde():
        return None
    try:
        # Machines that differ may share a home folder, and the code is made for one processor.
        machine = describe_processor(), count_cores(), sys.version
        folder, name = _open_folder(), executables.name_program(lowered, device, options, machine)
    except Exception as error:
        _log.debug("Compiled programs are not kept: %r", error)
        return None
    return folder / name if name else None


def _open_folder() -> Path:
    folder = platformdirs.user_cache_path("jaxde") / "programs"
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    if sys.platform != "win32":
        facts = folder.stat()
        if facts.st_uid != os.geteuid() or facts.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
            raise PermissionError(f"others can write to {folder}, and so could put code there")
    return folder


def _seal(path: Path, packed: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + packed).digest()


def _read(path: Path) -> bytes:
    content = path.read_bytes()
    if content[:_SEAL_BYTES] != _seal(path, packed := content[_SEAL_BYTES:]):
        raise ValueError("it is damaged")
    # Its time says when it was last used.
    with suppress(OSError):
        os.utime(path)
    return zlib.decompress(packed)


def _write(path: Path, content: bytes) -> None:
    if len(packed := zlib.compress(content, 1)) > _LARGEST_SHARE * MOST_BYTES:
        raise ValueError("it is too large")
    _make_room(path.parent, MOST_BYTES - _SEAL_BYTES - len(packed))
    with replacing(path) as draft:
        draft.write_bytes(_seal(path, packed) + packed)


def _make_room(folder: Path, most: int) -> None:
    """Remove the files that have gone unused the longest, until `most` bytes are left."""
    files = []
    for entry in os.scandir(folder):
        # Another process may be doing the same.
        with suppress(OSError):
            files.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry.path))
    for _, size, path in sorted(files, reverse=True):
        if (most := most - size) < 0:
            with suppress(OSError):
                Path(path).unlink()
