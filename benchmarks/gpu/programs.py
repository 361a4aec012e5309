"""The programs that are counted, each with the most launches that a generation may take."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp

import jaxde
from benchmarks.gpu.compiling import Counts, of_call, of_function
from benchmarks.gpu.targets import Target
from benchmarks.own_algorithm import from_the_manual
from benchmarks.peers.contenders import evosax_run, mutax_run
from benchmarks.peers.work import BOX, CR, F, Work
from cases.networks import alone, branching, tight
from cases.storms import two_dams
from jaxde.algorithms.names import FAMILIES, paper_variants
from jaxde.reservoir import advise, problems, solve

_OROVILLE = Path(__file__).resolve().parents[3] / "shared/data/cases/oroville-1986.toml"
_SPHERE = jaxde.Problem(jaxde.functions.sphere, [BOX["sphere"]] * 25, optimum=0.0)
_CLASSIC = jaxde.de("rand/1/bin", population=25, f=F, cr=CR)
_MANY = 16_384


class Program(NamedTuple):
    """One of another library has no caps."""

    count: Callable[[Target], Counts]
    launches: int | None = None
    bytes_an_evaluation: int | None = None
    waits: int = 0


def _study(posed, algorithms, seeds: int, **keys):
    """`posed` is called for the problems, which may take a while."""
    keys |= {"seeds": seeds, "progress": False}
    return partial(of_call, lambda: jaxde.run_study(posed(), algorithms, **keys))


def _main_job(family: str):
    names = [name for name in paper_variants() if name.startswith(f"{family}/")]
    return _study(lambda: problems("indira-sagar"), names, 30)


def _solve(case, *given):
    return partial(of_call, lambda: solve(case(*given) if given else case))


def _evolve(posed, algorithm, runs: int):
    def make():
        problem = posed()
        return lambda key: jaxde.evolve(problem, algorithm, max_evals=10_000, seed=key)

    return partial(of_function, make, runs, 25)


def _on_a_circle():
    return jaxde.Problem(jnp.sum, [(-2, 2)] * 10, equalities=lambda x: jnp.sum(x**2) - 1)


def _two_bowls():
    def values(x):
        return jnp.stack([jnp.sum(x**2), jnp.sum((x - 1) ** 2)])

    return jaxde.Problem(values, [BOX["sphere"]] * 25, reference=[100, 100])


def _peer(run):
    return Program(partial(of_function, lambda: run(Work()), _MANY, 25))


HEADLINE = {
    **{f"main job, {one}": Program(_main_job(one), 40) for one in ("dea", "edea", "medea")},
    "sphere": Program(_study(lambda: _SPHERE, _CLASSIC, _MANY), 24, 1500),
    # A program depends on a case's sizes alone, so the synthetic flood gives the same counts.
    **(
        {"oroville-1986": Program(_solve(_OROVILLE), 60)}
        if _OROVILLE.exists()
        else {"240 steps": Program(_solve(alone, 240), 60)}
    ),
    "20 × 168": Program(_solve(branching, 20, 168), 1000),
}
_ALGORITHM_CAPS = {"jade": 44, "shade": 46, "lshade": 52, "jso": 55, "lsrtde": 66}
_ALGORITHM_CAPS |= {"cmaes": 205, "relay": 280}
OTHERS = {
    "sphere, evolve": Program(_evolve(lambda: _SPHERE, _CLASSIC, _MANY), 24, 1500),
    "flood, evolve": Program(_evolve(lambda: problems("indira-sagar")["TS-5"], "dea", 750), 40),
    **{
        f"sphere, {one}": Program(_study(lambda: _SPHERE, one, 1024), _ALGORITHM_CAPS.get(one, 24))
        for one in FAMILIES
    },
    "sphere, cmaes of one size": Program(
        _study(lambda: _SPHERE, jaxde.cmaes(max_population=13), 1024), 205
    ),
    "sphere, MyJde": Program(_study(lambda: _SPHERE, from_the_manual("MyJde"), 1024), 30),
    "sphere, MyLShade": Program(_study(lambda: _SPHERE, from_the_manual("MyLShade"), 1024), 60),
    "two objectives, gde3": Program(_study(_two_bowls, "gde3", 64), 2200, waits=5),
    "240 steps, study": Program(
        _study(lambda: problems(alone(240), knots="auto"), "jade", 1024), 75
    ),
    "equality": Program(_study(_on_a_circle, "de", 1024), 82),
    "flood, float32, polish": Program(
        _study(lambda: problems("indira-sagar"), "dea", 150, dtype="float32", polish=True), 40
    ),
    **{
        f"240 steps, {works}": Program(_solve(alone, 240, works), launches)
        for works, launches in {
            "ramps": 65,
            "spillway": 300,
            "long spillway": 1750,
            "town": 65,
            "hydropower": 65,
            "penalty": 65,
        }.items()
    },
    "four-reservoir (benefit)": Program(_solve("four-reservoir"), 68),
    "5 × 36 (peak)": Program(_solve(branching, 5, 36, "peak"), 150),
    "240 steps, zones rule": Program(
        _study(lambda: problems(alone(240), rule="zones"), "jade", 1024), 120
    ),
    "three-lakes, basin rule": Program(
        _study(lambda: {"record": problems("three-lakes", rule="basin")["record"]}, "jade", 64),
        39_000,
    ),
    "a plan on 41 members": Program(
        partial(of_call, lambda: advise(two_dams([0]), algorithm="jso")), 92
    ),
    "tight network": Program(_solve(tight, 0), 820),
}
if find_spec("minionpy"):
    _COMPOSITION = partial(jaxde.functions.cec, 2022, 10, functions=[12])
    OTHERS["CEC 2022, F12"] = Program(_study(_COMPOSITION, "jso", 30), 48)
PEERS = {"sphere, mutax": _peer(mutax_run), "sphere, evosax": _peer(evosax_run)}
