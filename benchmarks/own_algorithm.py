"""Algorithms of one's own beside the built-in ones, timed in alternating turns.

python -m benchmarks.own_algorithm [--example FILE] [--commit REVISION] [--runs RUNS]

FILE defines a `MyLShade` in plain JAX, which is also timed with the jaxde of REVISION. By default
it is `shared/examples/own_lshade.py` beside the clone, if that is there. A time includes the trace
that jaxde takes of a user's algorithm in every study.
"""

import argparse
import json
import os
import runpy
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.machine import ROOT, description, extract_package

_MANUAL = "docs/how-to/own-algorithm.md"
_RELEASE, _RELEASED_MANUAL = "2e2b5f9", "docs/algorithms.md"
_EXAMPLE = ROOT.parent / "shared/examples/own_lshade.py"
_SERVE = "from benchmarks.own_algorithm import serve; serve()"
_VARIABLES, _EVALS, _TURNS = 10, 100_000, 3


def _build(source: str):
    """A built-in algorithm by its name, the `MyLShade` of a file, or a class from its text."""
    if source.endswith(".py"):
        # It keeps arrays as long as the population, which need not follow the members.
        warnings.filterwarnings("ignore", "the default selection moves")
        return runpy.run_path(source)["MyLShade"]()
    if not source.startswith("class "):
        return source
    names = {"__name__": "manual"}
    parts = "from jaxde import parts" if "parts." in source else ""
    exec(f"import jax, jaxde, jax.numpy as jnp\n{parts}\n{source}", names)
    return names[source.removeprefix("class ").partition("(")[0]]()


def serve() -> None:
    """Time each study that is asked for on standard input, with the jaxde of this folder."""
    import jaxde

    problem = jaxde.Problem(jaxde.functions.rastrigin, [(-5.12, 5.12)] * _VARIABLES)
    built = {}
    for source, seeds in map(json.loads, sys.stdin):
        if source not in built:
            built[source] = _build(source)
        start = time.process_time()
        runs = jaxde.run_study(
            problem, built[source], seeds=seeds, max_evals=_EVALS, progress=False, device="cpu"
        )
        seconds = time.process_time() - start
        # Most runs end at the optimum, so the values on the way show more of the work.
        early = runs.history.sel(evals=_EVALS // 4, method="nearest")
        values = [float(one.median()) for one in (early, runs.fun)]
        print(json.dumps([seconds, int(runs.nfev.sum()), *values]), flush=True)


def _class_in(manual: str, name: str) -> str:
    source = manual[manual.index(f"class {name}(") :]
    return source.partition("\n\n\n")[0].partition("```")[0]


def from_the_manual(name: str):
    return _build(_class_in((ROOT / _MANUAL).read_text(encoding="utf-8"), name))


def _time(contenders: dict, runs: int) -> dict:
    """For each: the best turn's nanoseconds an evaluation, the start-up, and its two values."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    pipes["env"] = os.environ | {"PYTHONPATH": str(ROOT)}
    with ExitStack() as stack:
        servers = {
            folder: stack.enter_context(
                subprocess.Popen([sys.executable, "-c", _SERVE], cwd=folder, **pipes)
            )
            for folder in {folder for _, folder in contenders.values()}
        }

        def ask(source: str, folder: Path) -> list[float]:
            print(json.dumps([source, runs]), file=servers[folder].stdin, flush=True)
            return json.loads(servers[folder].stdout.readline())

        first, *warm = np.array(
            [[ask(*one) for one in contenders.values()] for _ in range(1 + _TURNS)]
        )
    seconds, evals, early, final = np.min(warm, axis=0).T
    rows = np.column_stack([1e9 * seconds / evals, first[:, 0] - seconds, early, final])
    return dict(zip(contenders, rows, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    found = _EXAMPLE if _EXAMPLE.exists() else None
    parser.add_argument("--example", metavar="FILE", type=Path, default=found)
    parser.add_argument("--commit", metavar="REVISION", default=_RELEASE)
    parser.add_argument("--runs", type=int, default=51, help="in each study, as in a CEC contest")
    options = parser.parse_args()
    show = ["git", "show", f"{_RELEASE}:{_RELEASED_MANUAL}"]
    released = subprocess.check_output(show, cwd=ROOT).decode()
    manual = (ROOT / _MANUAL).read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder:
        contenders = {
            "`jde`": ("jde", ROOT),
            "The released manual's `MyJde`": (_class_in(released, "MyJde"), ROOT),
            "`lshade`": ("lshade", ROOT),
            "L-SHADE from the parts": (_class_in(manual, "MyLShade"), ROOT),
        }
        if options.example:
            extract_package(options.commit, folder)
            example, name = str(options.example.resolve()), f"`{options.example.name}`"
            contenders |= {f"{name} at {options.commit}": (example, folder), name: (example, ROOT)}
        timed = _time(contenders, options.runs)
    print(f"{description()}\nRastrigin in {_VARIABLES} variables, {_EVALS:,} evaluations,", end=" ")
    print(f"medians of {options.runs} runs. Times are CPU time.\n")
    print("| Algorithm | ns an evaluation | Start-up, s | Value at a quarter | Final value |")
    print("|---|--:|--:|--:|--:|")
    for name, (each, start, early, final) in timed.items():
        print(f"| {name} | {each:,.0f} | {start:.1f} | {early:.3g} | {final:.3g} |")
    jde, my_jde, lshade, from_parts, *example = (row[0] for row in timed.values())
    print(f"\n`MyJde` takes {my_jde / jde:.2f}× the time of `jde`. The aim is at most 3×.")
    print(
        f"The parts take {from_parts / lshade:.2f}× the time of `lshade`. The aim is at most 1.3×."
    )
    if example:
        print(f"The example has {example[0] / example[1]:.2f}× its former speed. The aim is 2×.")


if __name__ == "__main__":
    main()
