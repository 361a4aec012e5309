"""JAX's cache of compiled programs on disk, kept in working order.

JAX never replaces an entry that it cannot read. Before 0.12 it also writes nothing more once an
entry lacks its time stamp, which a process that is killed while writing leaves behind.
"""

import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import filelock
import jax

_CACHE_BYTES = 500_000_000
_LOCK_SECONDS = 2.0
_COMPLAINT = r"Error (reading|writing) persistent compilation cache entry for '(.*?)': (.*)"


def cache_in(folder: Path, tell: Callable[[str], None]) -> None:
    """Have JAX keep compiled programs in `folder`. If it cannot, `tell` hears why."""
    upkeep = _Upkeep(folder, tell)
    if not upkeep.mend():
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_compilation_cache_max_size", _CACHE_BYTES)
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    show_others = warnings.showwarning

    def show(message: Warning | str, *where: Any, **keys: Any) -> None:
        if complaint := re.match(_COMPLAINT, str(message)):
            upkeep.answer(*complaint.groups())
        else:
            show_others(message, *where, **keys)

    # A warning is JAX's only sign of a fault, and comes before it compiles that program again.
    warnings.filterwarnings("always", _COMPLAINT)
    warnings.showwarning = show


class _Upkeep:
    def __init__(self, folder: Path, tell: Callable[[str], None]) -> None:
        self._folder, self._listener, self._told = folder, tell, False

    def mend(self, unreadable: str | None = None) -> bool:
        """Remove stray files, and the entry of the program `unreadable`. False if it cannot."""
        lock = self._folder / ".lockfile"
        try:
            self._folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            tempfile.TemporaryFile(dir=self._folder).close()
            if os.path.lexists(lock) and not _usable(lock):
                _remove(lock)
            # JAX's own lock, without which an entry that is being written would look stray.
            with filelock.FileLock(lock, timeout=_LOCK_SECONDS):
                if unreadable:
                    self._remove_last_read(unreadable)
                self._remove_strays()
        except filelock.Timeout:
            self._tell("another process holds its lock")
        except (OSError, NotImplementedError) as error:
            self._tell(str(error))
        else:
            return True
        return False

    def answer(self, action: str, program: str, cause: str) -> None:
        if self.mend(program if action == "reading" else None) and action == "writing":
            self._tell(cause)

    def _remove_strays(self) -> None:
        ends = "-cache", "-atime"
        names = (file.name for file in self._folder.iterdir())
        for key in {name.rpartition("-")[0] for name in names if name.endswith(ends)}:
            pair = [self._folder / f"{key}{end}" for end in ends]
            if not all(map(_usable, pair)):
                for file in pair:
                    _remove(file)

    def _remove_last_read(self, program: str) -> None:
        """Many entries share a program's name, but JAX has just stamped the one that it read."""
        stamps = [file for file in self._folder.glob(f"{program}-*-atime") if _usable(file)]
        if stamps:
            _remove(max(stamps, key=lambda stamp: int.from_bytes(stamp.read_bytes(), "little")))

    def _tell(self, cause: str) -> None:
        if not self._told:
            self._told = True
            self._listener(
                f"Compiled programs could not be kept in {self._folder} ({cause}), so the next "
                "command compiles them again. JAX_COMPILATION_CACHE_DIR can name another folder"
            )


def _usable(file: Path) -> bool:
    return file.is_file() and os.access(file, os.R_OK | os.W_OK)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
