"""Different functions share a program on a CPU, and each run keeps the bits that it has alone."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde import functions
from jaxde.solver import joining
from jaxde.solver.program import TileTracer
from jaxde.solver.signatures import pack_problems

BOX = [(-2, 3)] * 6
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
KEYS = {"max_evals": 600, "progress": False}


@pytest.fixture
def programs(monkeypatch):
    """An entry for each program that is traced."""
    found, trace = [], TileTracer.trace
    monkeypatch.setattr(TileTracer, "trace", lambda *given: found.append(1) or trace(*given))
    return found


def bowl_at(centre):
    return lambda x: jnp.sum((x - centre) ** 2)


def assert_each_run_is_as_alone(problems, algorithm, **keys):
    runs = jaxde.run_study(problems, algorithm, seeds=2, **KEYS, **keys)
    for name, problem in problems.items():
        alone = jaxde.run_study({name: problem}, algorithm, seeds=2, **KEYS, **keys)
        for field in ("x", "fun", "violation", "history"):
            np.testing.assert_array_equal(runs[field].sel(problem=[name]), alone[field], name)


@pytest.mark.slow
@pytest.mark.versions
def test_runs_are_the_same_alone_and_joined(programs):
    def turned(x, turn, shift):
        return functions.ackley(turn @ (x - shift)) + jnp.sort(x)[1]

    def named(p, scale):
        return scale * functions.griewank(p["a"]) + p["b"] ** 2

    problems = {
        # XLA works out its powers beforehand, or not, depending on what surrounds it.
        "ellipsoid": jaxde.Problem(functions.ellipsoid, BOX),
        "turned": jaxde.Problem(turned, BOX, (TURN, 0.5), maximize=True),
        "turned back": jaxde.Problem(turned, [(-1, 1)] * 6, (TURN.T, 0.25)),
        "named": jaxde.Problem(
            named,
            {"a": (-2, np.ones(5)), "b": (0, 1)},
            (3.0,),
            constraints=lambda p, _: 1 - p["a"][0],
        ),
    }
    assert_each_run_is_as_alone(problems, "de")
    assert len(programs) == 1 + 3


@pytest.mark.slow
def test_so_they_are_in_float32_with_a_population_that_shrinks():
    problems = {one.__name__: jaxde.Problem(one, BOX) for one in (functions.levy, functions.ackley)}
    assert_each_run_is_as_alone(problems, "lshade", dtype="float32")


def test_a_function_that_needs_a_library_leaves_the_others_joined(programs):
    def spectral(x):
        return jnp.abs(jnp.fft.fft(x - 2)).sum()

    problems = [jaxde.Problem(one, [(-3, 3)] * 2) for one in (bowl_at(1), spectral, bowl_at(-1))]
    runs = jaxde.run_study(problems, "de", seeds=1, max_evals=2000, progress=False)
    np.testing.assert_allclose(runs.x.squeeze(), [[1, 1], [2, 2], [-1, -1]], atol=1e-6)
    assert len(programs) == 2


def test_which_problems_are_joined():
    def members(*problems):
        packed = pack_problems(problems, np.dtype(float), False)
        signatures = [one.signature for one in packed]
        return list(joining._choose_members(signatures, 50, np.dtype(float)))

    def bowl(bounds=BOX, **keys):
        return jaxde.Problem(bowl_at(0), bounds, **keys)

    others = [
        *(bowl(equalities=jnp.sum) for _ in range(2)),
        *(jaxde.Problem(jaxde.host(one), BOX) for one in (np.sum, np.max)),
        jaxde.Problem(lambda x, data: x[0] * data[0], BOX, (np.ones(10_000),)),
        bowl(BOX[:2]),
        bowl(target=0.0),
    ]
    assert members(bowl(), bowl(constraints=jnp.sum), *others) == [[0, 1]]
    assert [len(one) for one in members(*(bowl() for _ in range(25)))] == [9, 8, 8]
