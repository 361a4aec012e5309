"""jaxde's speed in several environments or at several commits, timed in alternating turns.

python -m benchmarks.versions [PYTHON ...] [--commit REVISION] [--only WORK ...]

Each PYTHON is from an environment that has jaxde's dependencies, and by default is this one.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.machine import ROOT, extract_package, whole_process, with_cache_in
from benchmarks.peers.__main__ import RACES
from benchmarks.peers.contenders import CONTENDERS

_TURNS = 5
_SERVE = "from benchmarks.versions import serve; serve()"
_COMMANDS = ("study", "solve")


class Version(NamedTuple):
    """Python looks for jaxde in the folder that it is started in."""

    label: str
    python: str
    folder: Path


def _ours(race: str):
    work, contenders = RACES[race]
    name, runs = next(iter(contenders.items()))
    return work, name, runs


def serve() -> None:
    """Print the seconds of each race that is named on standard input."""
    runners = {}
    for race in map(str.strip, sys.stdin):
        work, name, runs = _ours(race)
        if race not in runners:
            runners[race] = CONTENDERS[name](work)
        start = time.perf_counter()
        runners[race](range(runs))
        print(time.perf_counter() - start, flush=True)


def _warm(versions: list[Version], race: str) -> list[str]:
    """The best warm turn's million evaluations a second, and the start-up."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    pipes["env"] = os.environ | {"PYTHONPATH": str(ROOT)}

    def seconds(server: subprocess.Popen) -> float:
        print(race, file=server.stdin, flush=True)
        return float(server.stdout.readline())

    with ExitStack() as stack:
        servers = [
            stack.enter_context(subprocess.Popen([python, "-c", _SERVE], cwd=folder, **pipes))
            for _, python, folder in versions
        ]
        turns = [list(map(seconds, servers)) for _ in range(1 + _TURNS)]
    work, _, runs = _ours(race)
    return [
        f"{runs * work.evals / min(warm) / 1e6:.3g} ({first - min(warm):.1f})"
        for first, *warm in zip(*turns, strict=True)
    ]


def _cold(versions: list[Version], command: str) -> list[str]:
    """The median seconds of a whole process with an empty compilation cache."""

    def seconds(version: Version) -> float:
        with tempfile.TemporaryDirectory() as out:
            empty = with_cache_in(out)
            line = [version.python, "-m", "jaxde", command, "indira-sagar", "--out", f"{out}/out"]
            keys = {"env": os.environ | empty, "cwd": version.folder, "stderr": subprocess.DEVNULL}
            return whole_process(line, **keys)[0]

    # The first turn writes Python's byte code.
    _, *turns = [list(map(seconds, versions)) for _ in range(1 + _TURNS)]
    return [f"{median(each):.2f} s" for each in zip(*turns, strict=True)]


def _with_jax(python: str) -> Version:
    ask = "import jax; print('jax', jax.__version__, end='')"
    python = str(Path(shutil.which(python) or python).absolute())
    return Version(subprocess.check_output([python, "-c", ask], text=True), python, ROOT)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pythons", nargs="*", metavar="PYTHON", default=[sys.executable])
    parser.add_argument("--commit", metavar="REVISION", help="also time this commit's jaxde")
    parser.add_argument("--only", nargs="+", choices=(every := [*RACES, *_COMMANDS]), default=every)
    options = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    versions = list(map(_with_jax, options.pythons))
    with tempfile.TemporaryDirectory() as folder:
        if options.commit:
            extract_package(options.commit, folder)
            versions.append(Version(options.commit, versions[0].python, Path(folder)))
        print("A race: million evals/s (start-up, s). A command: its whole process")
        print("| Work |", " | ".join(version.label for version in versions), "|")
        print("|---|" + "--:|" * len(versions))
        for work in options.only:
            cells = (_cold if work in _COMMANDS else _warm)(versions, work)
            print(f"| {work} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
