"""A basin's time for each evaluation and its memory, at ten times its steps or its nodes.

python -m benchmarks.basins [CASE]

CASE is the Zambezi by default. It must have no scenarios, and whole years of months.
"""

import sys
import time
from pathlib import Path

import jax
import numpy as np

from benchmarks.machine import ROOT, description
from jaxde import reservoir
from jaxde.internals.kernel import find_cpu_options
from jaxde.internals.precision import use_precision
from jaxde.native.stand_ins import call_natively
from jaxde.problem.scoring import evaluate
from jaxde.reservoir.case.mapping import as_mapping
from jaxde.reservoir.rules.rule import as_rule
from jaxde.reservoir.rules.rule_model import pose_rule_problem, space_of
from jaxde.reservoir.solving.problems import pose_problem
from jaxde.xla.device import trace_for

_POINTS, _TURNS = 96, 7
_SECTIONS = ("reservoir", "control_point", "withdrawal")


def lengthen(given, steps: int, times: int):
    if isinstance(given, dict):
        return {key: lengthen(value, steps, times) for key, value in given.items()}
    if not isinstance(given, list):
        return given
    return given * times if len(given) == steps else [lengthen(v, steps, times) for v in given]


def multiply(keys: dict, copies: int) -> dict:
    """Put copies of the basin side by side. Each measure is over all of them."""

    def each(name: str) -> list[str]:
        return [f"{name} {copy}" for copy in range(copies)]

    def rename(node: dict, copy: int) -> dict:
        links = ("name", "downstream", "from", "to")
        return node | {key: each(node[key])[copy] for key in links if key in node}

    def widen(measure: dict) -> dict:
        targets = {new: v for name, v in measure.get("targets", {}).items() for new in each(name)}
        at = {"at": [new for name in measure["at"] for new in each(name)]}
        return measure | at | ({"targets": targets} if targets else {})

    nodes = {s: [rename(n, at) for at in range(copies) for n in keys.get(s, ())] for s in _SECTIONS}
    return keys | nodes | {"measure": list(map(widen, keys.get("measure", ())))}


def for_one_lake(p, now):
    return p["gain"] * now.storage + now.inflow / 2


def for_every_lake(p, now):
    """The same rule, which as a joint one is run step by step."""
    return {name: lambda inflow, s=s: p["gain"] * s + inflow / 2 for name, s in now.storage.items()}


def measure(case, rule: str | reservoir.Rule | None) -> tuple[float, float, float]:
    """Measure the seconds and the bytes of one evaluation, and the seconds to compile."""
    if rule:
        problem = pose_rule_problem([case], space_of([case], as_rule(rule)), None, False)
    else:
        problem = pose_problem(case, None, False)
    points = np.random.default_rng(0).uniform(*problem.bounds.T, (_POINTS, len(problem.bounds)))
    given, start = jax.device_put((problem, points)), time.perf_counter()
    score = jax.jit(lambda *given: call_natively(lambda *a: evaluate(*a, _POINTS), *given))
    compiled = score.lower(*given).compile(find_cpu_options(in_one_kernel=True))
    compiling, seconds = time.perf_counter() - start, []
    for _ in range(_TURNS):
        start = time.perf_counter()
        jax.block_until_ready(compiled(*given))
        seconds.append(time.perf_counter() - start)
    memory = compiled.memory_analysis()
    return (
        min(seconds) / _POINTS,
        memory.temp_size_in_bytes + memory.argument_size_in_bytes,
        compiling,
    )


def main(path: Path) -> None:
    case = reservoir.load_case(path)
    keys, steps = as_mapping(case), len(case.times)
    larger = [reservoir.load_case(one) for one in (lengthen(keys, steps, 10), multiply(keys, 10))]
    print(description())
    print(
        "| Searched | Nodes | Steps | µs a point | × | MB | × | Compile, s |\n|---"
        + "|--:" * 7
        + "|"
    )
    for rule in (None, "zones", "basin"):
        first = None
        for one in (case, *larger):
            with use_precision(np.float64), trace_for(cpu=True):
                seconds, size, compiling = measure(one, rule)
            first = first or (seconds, size)
            print(
                f"| {rule or 'releases'} | {len(one.nodes)} | {len(one.times):,} "
                f"| {seconds * 1e6:,.0f} | {seconds / first[0]:.1f} | {size / 1e6:.0f} "
                f"| {size / first[1]:.1f} | {compiling:.1f} |",
                flush=True,
            )
    for function in (for_one_lake, for_every_lake):
        rule = reservoir.Rule(function, {"gain": (0, 0.1)}, joint=function is for_every_lake)
        with use_precision(np.float64), trace_for(cpu=True):
            print(f"{function.__name__}: {measure(case, rule)[0] * 1e6:,.0f} µs a point")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "experiments/zambezi/zambezi.toml")
