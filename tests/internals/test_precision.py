"""The user's float32 JAX code and jaxde's float64 share data, in any order, and both work."""

from itertools import permutations

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde.internals.precision import use_precision

versions = pytest.mark.versions
BOX = [(-5, 5)] * 3
QUICK = {"algorithm": "de", "max_evals": 6000}


def a_fit():
    # No float32 holds these, so a value that leaked between the precisions would show.
    data = np.array([0.1, 1.3, 2.7])
    return data, jax.jit(lambda x: jnp.sum((x - data) ** 2))


def users_own_code(data, loss):
    assert loss(jnp.zeros(3)).dtype == (jnp.ones(3) - data).dtype == np.float32
    assert loss(data) == 0
    np.testing.assert_allclose(jax.grad(loss)(jnp.zeros(3)), -2 * data, rtol=1e-6)


def in_float64(data, loss):
    np.testing.assert_allclose(jaxde.minimize(loss, BOX, **QUICK).x, data, rtol=0, atol=1e-12)


def in_float32(data, loss):
    found = jaxde.minimize(loss, BOX, dtype="float32", **QUICK)
    np.testing.assert_allclose(found.x, data, rtol=1e-6)


def in_a_study(data, loss):
    runs = jaxde.run_study(jaxde.Problem(loss, BOX), "de", seeds=3, max_evals=6000, progress=False)
    np.testing.assert_allclose(runs.x[0, 0], [data] * 3, rtol=0, atol=1e-12)


def as_an_argument(data, _):
    found = jaxde.minimize(jax.jit(lambda x, y: jnp.sum((x - y) ** 2)), BOX, (data,), **QUICK)
    np.testing.assert_allclose(found.x, data, rtol=0, atol=1e-12)


def with_polish(data, loss):
    found = jaxde.minimize(loss, BOX, algorithm="de", max_evals=600, polish=True)
    np.testing.assert_allclose(found.x, data, rtol=0, atol=1e-12)


ORDERS = [
    pytest.param((users_own_code, in_float64, users_own_code), marks=versions),
    pytest.param((in_float64, users_own_code), marks=versions),
    *[
        pytest.param((*order, users_own_code), marks=pytest.mark.slow)
        for order in permutations([users_own_code, in_float32, in_a_study])
    ],
    pytest.param(
        (as_an_argument, users_own_code, with_polish, as_an_argument, users_own_code),
        marks=[pytest.mark.slow, versions],
    ),
]


@pytest.mark.unoptimised
@pytest.mark.parametrize("order", ORDERS, ids=lambda order: "-".join(f.__name__ for f in order))
def test_every_order_of_calls_works(order):
    fit = a_fit()
    for step in order:
        step(*fit)


@versions
def test_the_users_compilations_survive(compilations):
    data, loss = a_fit()
    loss(start := jnp.zeros(3))
    in_float64(data, loss)
    with compilations() as seen:
        loss(start)
    assert not seen


@versions
def test_a_callback_runs_in_the_users_precision():
    data, loss = a_fit()
    jaxde.minimize(loss, BOX, callback=lambda _: users_own_code(data, loss) or True, **QUICK)


@versions
def test_a_float32_carry_runs_in_float32_and_the_warning_gives_the_ways_out():
    first = jnp.array([2.0])

    def loss(p):
        last, _ = jax.lax.scan(lambda u, _: (u - 0.1 * p[0] * u, None), first, length=10)
        return (last[0] - 1) ** 2

    with pytest.warns(UserWarning, match="computed in float32.*args.*x64.*dtype='float32'"):
        found = jaxde.minimize(loss, [(0, 3)], algorithm="de", max_evals=600)
    assert found.x[0] == pytest.approx(10 * (1 - 0.5**0.1), rel=1e-5)


@versions
def test_a_mixture_that_no_precision_mends_is_explained():
    narrow = jnp.float32(1)
    with use_precision(np.float64):
        wide = jnp.float64(1)
    with pytest.raises(TypeError, match=r"mixes float32 and float64.*dtype='float32'"):
        jaxde.minimize(lambda x: jax.lax.add(narrow, wide) + x[0], [(0, 1)], **QUICK)


@versions
def test_settings_at_the_call_hold_in_a_studys_threads():
    def broadcasting(x):
        return jnp.sum(x * jnp.ones((2, 3))) + (jax.default_matmul_precision.value == "highest")

    def least():
        problem = jaxde.Problem(broadcasting, [(0, 0)] * 3)
        return jaxde.run_study(problem, "de", seeds=2, max_evals=30, progress=False).fun.max()

    assert least() == 0
    with jax.default_matmul_precision("highest"):
        assert least() == 1
    with jax.numpy_rank_promotion("raise"), pytest.raises(ValueError, match="rank_promotion"):
        least()


def rooted(x, shift):
    return jnp.sum(jnp.sqrt(x + shift))


@pytest.mark.parametrize("many", [False, True])
@versions
def test_debug_nans_points_at_the_users_nan_and_no_other(many):
    def run(shift):
        problem = jaxde.Problem(rooted, BOX, (shift,), constraints=lambda x, _: 4 - x[0])
        if many:
            return jaxde.run_study(problem, "de", seeds=2, max_evals=6000, progress=False).fun.max()
        return jaxde.minimize(rooted, BOX, (shift,), constraints=problem.constraints, **QUICK).fun

    with jax.debug_nans(True):
        assert run(5.0) == pytest.approx(3, abs=0.1)
        with pytest.raises(FloatingPointError, match=r"(?s)sqrt.*NaN at x =") as raised:
            run(0.0)
    assert "rooted" in [entry.name for entry in raised.traceback]
