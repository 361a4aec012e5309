"""A command's files in its folder, which never holds those of two runs as if they were of one."""

import json
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path

from jaxde._files import replacing
from jaxde.cli.output import tell

RULE, RULE_PICTURE = "rule.json", "rule.png"
# The names that belong together. Those of a front's points are a schedule's.
TABLE = "schedule.csv", "schedule.png"
SCHEDULE = RULE, *TABLE, RULE_PICTURE
EVENTS = "replay.csv", "replay.png"
REPLAY = *SCHEDULE, *EVENTS
FRONT = "front.csv", "front.png"
REPORT = ("report.html",)
TUNING = "tuned.json", "trials.csv", "tuning.png"
INTERRUPTED = "interrupted.json", "interrupted.csv"
INTERRUPTED_FRONT = ("interrupted-front.csv",)
INTERRUPTED_REPLAY = ("interrupted-replay.csv",)
INTERRUPTED_TUNING = "interrupted-tuned.json", "interrupted-trials.csv"
_REPLAY_HEADINGS = b"event,method,calm,feasible,"

# For each name in the folder, what writes that file to a given path.
Files = Mapping[str, Callable[[Path], object]]


class Folder:
    """The place for one set of files. It is refused at once if they would replace an input."""

    def __init__(self, path: Path, names: Sequence[str], inputs: Collection[Path]) -> None:
        self.path, self._names = path, names
        for file in self._find_files():
            if any(is_same_file(file, one) for one in inputs):
                raise ValueError(
                    f"--out would overwrite {file}, which is read. Name another folder"
                )

    def _find_points(self) -> list[Path]:
        found = self.path.glob("point-*") if self._names == FRONT else ()
        numbered = (one for one in found if re.fullmatch(r"point-\d+", one.name))
        return sorted(one for one in numbered if one.is_dir() and not one.is_symlink())

    def _find_files(self) -> list[Path]:
        names = list(self._names)
        # A replay's table goes with the schedule that it was written with.
        if TABLE[0] in names and EVENTS[0] not in names and _is_replayed(self.path / EVENTS[0]):
            names += EVENTS
        files = [self.path / name for name in names]
        files += [point / name for point in self._find_points() for name in SCHEDULE]
        return [file for file in files if file.is_file()]

    def write(self, files: Files) -> None:
        """Write the files, pictures last. An earlier run's go only once the first is whole."""
        names = sorted(files, key=lambda name: name.endswith(".png"))
        for name in names:
            with _name_errors(path := self.path / name):
                path.parent.mkdir(parents=True, exist_ok=True)
                with replacing(path) as draft:
                    files[name](draft)
                    if name == names[0] and not self._is_same_front(draft):
                        self._clear([self.path / one for one in names])
        tell(f"Wrote {_join_names([str(self.path / name) for name in names])}")

    def _is_same_front(self, draft: Path) -> bool:
        """Whether a front was only run again for another point, so that the earlier ones hold."""
        old = self.path / FRONT[0]
        if self._names != FRONT or not old.is_file():
            return False
        # Two runs may share a front of one point, such as no spill and no shortage.
        return (table := draft.read_bytes()).count(b"\n") > 2 and table == old.read_bytes()

    def _clear(self, coming: list[Path]) -> None:
        present, removed = self._find_files(), []
        fitted = {file.parent for file in present if file.name == RULE and _is_fitted(file)}
        for file in present:
            left_over, is_users = file not in coming, file.parent not in fitted
            if left_over and is_users and file.name in (RULE, RULE_PICTURE):
                continue
            # A rule may have taken hours to fit, or have been edited since.
            if file.name == RULE and (left_over or is_users):
                self._set_aside(file)
            elif file != coming[0]:
                file.unlink()
                removed += [str(file)] * left_over
        for point in self._find_points():
            with suppress(OSError):
                point.rmdir()
        if removed:
            tell(f"Removed an earlier run's {_join_names(removed)}")

    def _set_aside(self, file: Path) -> None:
        name = "-".join(file.relative_to(self.path).parts)
        names = chain([f"earlier-{name}"], (f"earlier-{at}-{name}" for at in count(2)))
        kept = next(new for new in map(self.path.joinpath, names) if not os.path.lexists(new))
        file.rename(kept)
        tell(f"{file} is not of this run, and is now {kept}")


def _join_names(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def is_same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return False


def _is_fitted(rule: Path) -> bool:
    """Whether a fit wrote this rule. Any other file of that name is the user's own."""
    try:
        return {"format", "parameters", "fitted"} <= json.loads(rule.read_bytes()).keys()
    except (ValueError, AttributeError, RecursionError):
        return False


def _is_replayed(table: Path) -> bool:
    """Whether a replay wrote this table. Any other file of that name is the user's own."""
    with suppress(OSError):
        if table.is_file():
            with table.open("rb") as file:
                return file.read(len(_REPLAY_HEADINGS)) == _REPLAY_HEADINGS
    return False


@contextmanager
def _name_errors(path: Path) -> Iterator[None]:
    """Name `path` in an error that names no file, such as a full disk's."""
    try:
        yield
    except OSError as error:
        if error.filename:
            raise
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
