"""An objective means the same inside the compiled loop as outside, whatever it is made of."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxde
from jaxde.internals import kernel
from jaxde.internals.precision import use_precision

pytestmark = pytest.mark.versions


def native(x, table, unused):
    smoothed = lax.scan(lambda last, now: (0.5 * last + now,) * 2, 0.0, x)[1]
    halved = lax.while_loop(lambda v: v > 0.1, lambda v: v / 2, jnp.abs(x).max())
    parts = [
        jnp.arctan(x) * jnp.arctan2(x, 2.0) + jnp.tan(x / 4) + jax.scipy.special.erf(x),
        jnp.cumsum(x)[::-1] * jnp.pad(smoothed, 1)[2:],
        table[jnp.clip(x.astype(int), 0, 3)] ** jnp.abs(x),
        jnp.abs(jnp.exp(1j * x) + 1) + x % 0.7 + jax.nn.softmax(x),
        lax.cond(x[0] > 0, jnp.prod, jnp.std, x) + jnp.argmax(x) + halved,
    ]
    return sum(jnp.sum(part**2) for part in parts)


def with_libraries(x, table, unused):
    matrix = jnp.outer(x, x) + jnp.eye(len(x))
    solved = jnp.linalg.solve(matrix, jnp.sort(x)).at[1].add(table[0])
    return solved @ matrix @ solved + jnp.abs(jnp.fft.rfft(x)).sum()


@pytest.mark.parametrize("fun", [native, with_libraries])
def test_the_reported_value_is_the_functions_own(fun):
    args = (np.array([1.0, 1.5, 2.0, 2.5]), np.ones(3))
    result = jaxde.minimize(fun, [(-3, 3)] * 9, args, algorithm="de", max_evals=900)
    with use_precision(np.float64):
        assert result.fun == pytest.approx(float(jax.jit(fun)(result.x, *args)), rel=1e-12)


@pytest.mark.parametrize("algorithm", ["medea/best/2/bin", "jso"])
def test_a_study_with_an_optimum_is_one_kernel(algorithm, monkeypatch):
    """One unlisted operation halves the speed, and changes nothing else."""
    found, primitives = set(), kernel.list_primitives

    def noting(jaxpr):
        found.update(primitives(jaxpr))
        return found

    monkeypatch.setattr(kernel, "list_primitives", noting)
    problem = jaxde.Problem(lambda x: jnp.sum((x - 0.375) ** 2), [(-1, 1)] * 7, optimum=0.0)
    jaxde.run_study(problem, algorithm, seeds=2, max_evals=1000, progress=False)
    assert "while" in found
    assert found <= kernel._PRIMITIVES
