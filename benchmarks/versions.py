"""jaxde's rates under several versions of JAX, timed in alternating turns.

python -m benchmarks.versions PYTHON [PYTHON ...], each from an environment that has jaxde.
"""

import argparse
import subprocess
import sys
import time
from contextlib import ExitStack

from benchmarks.peers.__main__ import RACES
from benchmarks.peers.contenders import CONTENDERS

_TURNS = 5
_SERVE = "from benchmarks.versions import serve; serve()"


def _ours(race: str):
    work, contenders = RACES[race]
    name, runs = next(iter(contenders.items()))
    return work, name, runs


def serve() -> None:
    """Print JAX's version, then the seconds of each race that is named on standard input."""
    import jax

    print(jax.__version__, flush=True)
    runners = {}
    for race in map(str.strip, sys.stdin):
        work, name, runs = _ours(race)
        if race not in runners:
            runners[race] = CONTENDERS[name](work)
        start = time.perf_counter()
        runners[race](range(runs))
        print(time.perf_counter() - start, flush=True)


def _seconds(server: subprocess.Popen, race: str) -> float:
    print(race, file=server.stdin, flush=True)
    return float(server.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pythons", nargs="+", metavar="PYTHON")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        servers = [
            stack.enter_context(subprocess.Popen([python, "-c", _SERVE], **pipes))
            for python in parser.parse_args().pythons
        ]
        print("Million evals/s (start-up, s)")
        print("| Race |", *(f"jax {server.stdout.readline().strip()} |" for server in servers))
        print("|---|" + "--:|" * len(servers))
        for race in RACES:
            work, _, runs = _ours(race)
            turns = [[_seconds(server, race) for server in servers] for _ in range(1 + _TURNS)]
            cells = [
                f"{runs * work.evals / min(warm) / 1e6:.3g} ({first - min(warm):.1f}) |"
                for first, *warm in zip(*turns, strict=True)
            ]
            print(f"| {race} |", *cells, flush=True)


if __name__ == "__main__":
    main()
