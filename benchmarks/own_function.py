"""What a user's own function costs: in the loop, and in a study's compilations.

python -m benchmarks.own_function [--commit REVISION]

The first table times jSO on Rastrigin's function behind one ordinary operation, beside the same
written out by hand. The second times a cold study, now and at another commit.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

import jax
import jax.numpy as jnp
import numpy as np

import jaxde
from benchmarks.machine import ROOT, description, extract_package
from jaxde import functions, run_study

_SIZE, _EVALS, _SEEDS, _TURNS = 10, 100_000, 20, 5
_BOX = [(-5, 5)] * _SIZE
_PLACES = np.arange(_SIZE)
_TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(_SIZE, _SIZE)))[0]
_KNOTS = np.linspace(-5, 5, 11)
_NINE = "sphere ellipsoid ackley rastrigin rosenbrock griewank schwefel levy zakharov"


def _noise(x):
    key = jax.random.fold_in(jax.random.key(0), (1000 * x[0]).astype(int))
    return x + 1e-3 * jax.random.uniform(key, x.shape)


# Where nobody would write it by hand, it is set beside the function with nothing before it.
_WORKS = {
    "`M @ x`": (lambda x: _TURN @ x, lambda x: (_TURN * x).sum(1)),
    "`x.at[3].set(1)`": (lambda x: x.at[3].set(1), lambda x: jnp.where(_PLACES == 3, 1, x)),
    "`x.at[x.argmax()].set(0)`": (
        lambda x: x.at[x.argmax()].set(0),
        lambda x: jnp.where(x.argmax() == _PLACES, 0, x),
    ),
    "`jnp.sort(x)`": (jnp.sort, None),
    "`jnp.cumprod(x)`": (jnp.cumprod, None),
    "`jnp.interp` in 11 knots": (lambda x: jnp.interp(x, _KNOTS, _KNOTS**3 / 25), None),
    "`jax.random.uniform`": (_noise, None),
}


def _problem_behind(step) -> jaxde.Problem:
    return jaxde.Problem(lambda x: functions.rastrigin(step(x)), _BOX)


def _time_study(problem: jaxde.Problem) -> tuple[float, float]:
    start = time.perf_counter()
    runs = run_study(problem, "jso", seeds=_SEEDS, max_evals=_EVALS, executor=1, progress=False)
    return (time.perf_counter() - start) / (_SEEDS * _EVALS) * 1e9, float(runs.fun.median())


def time_operations() -> None:
    print("| Operation | ns an evaluation | Beside | ns | Ratio | Median results |")
    print("|---|--:|---|--:|--:|--:|")
    nothing = _problem_behind(lambda x: x)
    for name, (usual, by_hand) in _WORKS.items():
        pair = _problem_behind(usual), _problem_behind(by_hand) if by_hand else nothing
        # The first turn compiles.
        _, *turns = [list(map(_time_study, pair)) for _ in range(1 + _TURNS)]
        (own, value), (other, others_value) = np.min(turns, axis=0)
        beside = "The same by hand" if by_hand else "No operation"
        values = f"{value:.3g}, {others_value:.3g}" if by_hand else ""
        print(f"| {name} | {own:.0f} | {beside} | {other:.0f} | {own / other:.2f} | {values} |")


def run_cold_study() -> None:
    problems = [jaxde.Problem(getattr(functions, name), _BOX) for name in _NINE.split()]
    start = time.perf_counter()
    runs = run_study(problems, ["jso", "lshade", "de"], progress=False)
    print(time.perf_counter() - start, float(runs.fun.mean()))


def time_cold_study(commit: str) -> None:
    command = [sys.executable, "-c", "import benchmarks.own_function as b; b.run_cold_study()"]
    keys = {"env": os.environ | {"PYTHONPATH": str(ROOT)}, "text": True}
    with tempfile.TemporaryDirectory() as folder:
        extract_package(commit, folder)
        outputs = [subprocess.check_output(command, cwd=at, **keys) for at in (ROOT, folder)]
    (now, value), (then, former_value) = (map(float, one.split()) for one in outputs)
    print(
        f"\n| Cold study | Now, s | At {commit}, s | Lead | Mean results |\n|---|--:|--:|--:|--:|"
    )
    figures = f"{now:.1f} | {then:.1f} | {then / now:.1f}× | {value:.6g}, {former_value:.6g}"
    print(f"| Nine functions × three algorithms | {figures} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="2e2b5f9", help="the other commit, by default 0.2's")
    commit = parser.parse_args().commit
    print(description())
    time_operations()
    time_cold_study(commit)


if __name__ == "__main__":
    main()
