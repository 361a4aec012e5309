import jax
import numpy as np
import pytest
from numpy import cos, exp, pi, sin, sqrt
from scipy.optimize import rosen, rosen_der

from jaxde import functions
from jaxde.internals.precision import use_precision


def positions(x):
    return np.arange(1, len(x) + 1)


def ackley(x):
    return 20 + np.e - 20 * exp(-0.2 * sqrt(np.mean(x**2))) - exp(np.mean(cos(2 * pi * x)))


def levy(x):
    w = 1 + (x - 1) / 4
    inner = (w[:-1] - 1) ** 2 * (1 + 10 * sin(pi * w[:-1] + 1) ** 2)
    return sin(pi * w[0]) ** 2 + inner.sum() + (w[-1] - 1) ** 2 * (1 + sin(2 * pi * w[-1]) ** 2)


def zakharov(x):
    s = 0.5 * positions(x) @ x
    return x @ x + s**2 + s**4


# The formula, the usual half-width of the box, and where the minimum is.
KNOWN = {
    "ackley": (ackley, 32, 0),
    "ellipsoid": (lambda x: 1e6 ** np.linspace(0, 1, len(x)) @ x**2, 100, 0),
    "griewank": (lambda x: 1 + x @ x / 4000 - cos(x / sqrt(positions(x))).prod(), 600, 0),
    "levy": (levy, 10, 1),
    "rastrigin": (lambda x: np.sum(x**2 + 10 - 10 * cos(2 * pi * x)), 5.12, 0),
    "rosenbrock": (rosen, 30, 1),
    "schwefel": (lambda x: np.sum(418.9828872724337 - x * sin(sqrt(abs(x)))), 500, 420.968746),
    "sphere": (lambda x: x @ x, 5.12, 0),
    "zakharov": (zakharov, 10, 0),
}


@pytest.mark.parametrize(
    "name", [name for name in functions.__all__ if name not in ("bbob", "cec")]
)
@pytest.mark.parametrize(
    ("variables", "dtype", "tolerance"), [(7, "float64", 1e-12), (1, "float32", 2e-4)]
)
def test_each_function_is_its_formula_with_a_minimum_of_0(name, variables, dtype, tolerance):
    formula, width, minimiser = KNOWN[name]
    points = np.random.default_rng(0).uniform(-width, width, (200, variables)).astype(dtype)
    points[0] = minimiser
    with use_precision("float64"), jax.numpy_dtype_promotion("strict"):
        values = np.asarray(jax.jit(jax.vmap(getattr(functions, name)))(points))
    assert values.dtype == dtype
    expected = [0, *(formula(x) for x in points[1:].astype(float))]
    np.testing.assert_allclose(values, expected, rtol=tolerance, atol=2 * tolerance)


def test_ackley_and_rastrigin_keep_their_digits_near_the_minimum():
    x = np.full(4, 1e-20)
    with use_precision("float64"):
        ackley, rastrigin = float(functions.ackley(x)), float(functions.rastrigin(x))
    assert ackley == pytest.approx(20 * 0.2 * 1e-20, rel=1e-12, abs=0)
    assert rastrigin == pytest.approx(4 * (1 + 20 * pi**2) * 1e-40, rel=1e-12, abs=0)


def test_gradients():
    x = np.array([-2.5, -0.3, 0.0, 0.5, 4.2])
    expected = {"rastrigin": 2 * x + 20 * pi * sin(2 * pi * x), "rosenbrock": rosen_der(x)}
    with use_precision("float64"):
        for name, gradient in expected.items():
            found = jax.jit(jax.grad(getattr(functions, name)))(x)
            np.testing.assert_allclose(found, gradient, atol=1e-11)


def test_a_list_of_whole_numbers_is_a_point():
    assert functions.rastrigin([1, -2]) == 5
