"""Test functions of one point. Each has a minimum of 0, at the origin unless it says otherwise."""

import math

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxde.functions.sines import sin_pi_squared


def _as_point(x: ArrayLike) -> Array:
    x = jnp.asarray(x)
    return x if jnp.issubdtype(x.dtype, jnp.floating) else x.astype(float)


def _positions(x: Array) -> Array:
    return jnp.arange(1, len(x) + 1, dtype=x.dtype)


def sphere(x: ArrayLike) -> Array:
    """The sphere function at `x`: `Σ x²`, usually on [-5.12, 5.12]."""
    return jnp.sum(_as_point(x) ** 2)


def ellipsoid(x: ArrayLike) -> Array:
    """The ellipsoid at `x`: `Σ 10^(6(i - 1)/(D - 1))·x²`, usually on [-100, 100]."""
    x = _as_point(x)
    return jnp.sum(jnp.logspace(0, 6, len(x), dtype=x.dtype) * x**2)


def ackley(x: ArrayLike) -> Array:
    """Ackley's function at `x`, usually on [-32, 32].

    It is `20 + e - 20·exp(-0.2·√mean(x²)) - exp(mean(cos 2πx))`.
    """
    x = _as_point(x)
    # As differences from the optimum, which keeps the digits of values near 0.
    funnel = jnp.expm1(-0.2 * jnp.sqrt(jnp.mean(x**2)))
    return -20 * funnel - math.e * jnp.expm1(-2 * jnp.mean(sin_pi_squared(x)))


def rastrigin(x: ArrayLike) -> Array:
    """Rastrigin's function at `x`: `Σ (x² + 10 - 10·cos 2πx)`, usually on [-5.12, 5.12]."""
    x = _as_point(x)
    return jnp.sum(x**2 + 20 * sin_pi_squared(x))


def rosenbrock(x: ArrayLike) -> Array:
    """Rosenbrock's function at `x`, usually on [-30, 30]. The minimum is at 1.

    It is `Σ 100(x[i+1] - x[i]²)² + (1 - x[i])²`.
    """
    x = _as_point(x)
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def griewank(x: ArrayLike) -> Array:
    """Griewank's function at `x`: `1 + Σ x²/4000 - Π cos(x/√i)`, usually on [-600, 600]."""
    x = _as_point(x)
    return jnp.sum(x**2) / 4000 + (1 - jnp.prod(jnp.cos(x / jnp.sqrt(_positions(x)))))


def schwefel(x: ArrayLike) -> Array:
    """Schwefel's function at `x`, on [-500, 500]. The minimum is at 420.9687.

    It is `Σ (418.9829 - x·sin √|x|)`.
    """
    x = _as_point(x)
    return jnp.sum(418.9828872724338 - x * jnp.sin(jnp.sqrt(jnp.abs(x))))


def levy(x: ArrayLike) -> Array:
    """Levy's function of `w = 1 + (x - 1)/4`, usually on [-10, 10]. The minimum is at 1."""
    w = 1 + (_as_point(x) - 1) / 4
    inner = (w[:-1] - 1) ** 2 * (1 + 10 * sin_pi_squared(w[:-1] + 1 / math.pi))
    last = (w[-1] - 1) ** 2 * (1 + sin_pi_squared(2 * w[-1]))
    return sin_pi_squared(w[0]) + jnp.sum(inner) + last


def zakharov(x: ArrayLike) -> Array:
    """Zakharov's function at `x`: `Σ x² + s² + s⁴` with `s = Σ i·x/2`, usually on [-5, 10]."""
    x = _as_point(x)
    s = jnp.sum(_positions(x) * x) / 2
    return jnp.sum(x**2) + s**2 + s**4
