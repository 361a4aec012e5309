import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde.algorithms.names import FAMILIES
from jaxde.internals.precision import use_precision

pytestmark = pytest.mark.unoptimised


def pyramid(x, centre):
    # Exact in any order of operations, so that only the search itself can differ.
    return jnp.max(jnp.abs(x - centre))


@pytest.mark.parametrize(
    "family", [pytest.param(f, marks=() if f == "de" else pytest.mark.slow) for f in FAMILIES]
)
def test_under_vmap_a_run_is_what_ask_and_tell_give_whatever_its_neighbours(family):
    algorithm, bounds = FAMILIES[family](population=12), [(-5, 5)] * 3
    # vmap adds in another order, which the relay's finite differences magnify from step to step.
    budget = 70 if family == "relay" else 200

    @jax.jit
    @jax.vmap
    def runs(seed, centre):
        problem = jaxde.Problem(pyramid, bounds, (centre,))
        return jaxde.evolve(problem, algorithm, max_evals=budget, seed=seed)

    with use_precision("float64"):
        first = jax.device_get(runs(np.array([4, 5, 6]), np.array([1.0, 2.0, np.nan])))
        second = jax.device_get(runs(np.array([9, 8, 4]), np.array([np.nan, -3.0, 1.0])))
        state = jax.jit(lambda: algorithm.init(bounds, max_evals=budget, seed=4))()
        ask, tell = jax.jit(algorithm.ask), jax.jit(algorithm.tell)
        while int(state.nfev) + int(state.size) <= budget:
            trials, state = ask(state)
            state = tell(state, trials, np.abs(np.asarray(trials) - 1).max(axis=1))
    for ours, theirs in zip(first, second, strict=True):
        np.testing.assert_array_equal(ours[0], theirs[2])
    assert first.success.tolist() == [True, True, False]
    assert "No finite value" in first.message[2]
    assert first.nfev[0] == int(state.nfev)
    assert first.fun[0] == pytest.approx(np.asarray(state.fun).min(), rel=1e-9)


@pytest.mark.versions
def test_settings_bounds_and_keys_may_be_traced_and_are_traced_once():
    chex.clear_trace_counter()

    @jax.jit
    @jax.vmap
    @chex.assert_max_traces(n=1)
    def runs(f, low, target, key):
        problem = jaxde.Problem(pyramid, [(low, 5.0)] * 2, (0.0,), x0=5.0, target=target)
        return jaxde.evolve(problem, jaxde.de(f=f), max_evals=2000, seed=key)

    keys, lows = jax.random.split(jax.random.key(0), 2), np.float32([1, 2])
    for f in np.float32([[0.5, 0.7], [0.8, 0.6]]):
        result = runs(f, lows, np.float32([0, 3]), keys)
        assert result.x.dtype == np.float32
        assert result.fun[0] == 1
        assert result.nfev[1] < result.nfev[0] == 2000
        assert 2 <= result.fun[1] <= 3


@pytest.mark.versions
def test_minimize_under_jit_points_to_evolve():
    with pytest.raises(TypeError, match=r"jaxde\.evolve"):
        jax.jit(lambda centre: jaxde.minimize(pyramid, [(0, 1)], (centre,)).fun)(0.5)


def test_a_bad_argument_is_named():
    with pytest.raises(TypeError, match="problem must be"):
        jaxde.evolve(pyramid, "de", max_evals=100)
    problem = jaxde.Problem(jaxde.functions.sphere, [(0, 1)])
    with pytest.raises(TypeError, match="max_evals"):
        jax.jit(lambda budget: jaxde.evolve(problem, "de", max_evals=budget))(100)
