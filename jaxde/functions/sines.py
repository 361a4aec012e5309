"""Sines as polynomials, since a CPU computes float64 `sin` and `cos` one number at a time."""

import math

import jax.numpy as jnp
from jax import Array

# Taylor's series of sin(πr), which is exact to float64 for |r| ≤ 1/2.
_SINE = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11)]


def _sum_series(r: Array) -> Array:
    series = jnp.full_like(r, _SINE[-1])
    for coefficient in reversed(_SINE[:-1]):
        series = series * (r * r) + coefficient
    return series * r


def sin_pi_squared(x: Array) -> Array:
    """sin²(πx), which is (1 - cos 2πx) / 2."""
    return _sum_series(x - jnp.floor(x + 0.5)) ** 2


def cosine(x: Array) -> Array:
    return 1 - 2 * sin_pi_squared(x * (0.5 / math.pi))
