"""The basic functions of the CEC suites, with the values of the competitions' code.

Each takes points as columns, shifted and rotated already, and scales them to its own range. Its
minimum is 0, at the origin unless it says otherwise.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxde.functions.sines import cosine, sin_pi_squared
from jaxde.xla.device import by_device

# A CPU computes a long term one number at a time, if XLA has fused it into a sum.
from jaxde.xla.fence import differentiable_cpu_fence as _apart


def above_zero(x: Array) -> Array:
    """`x`, raised to the least positive number, so that a root of it has a finite slope."""
    tiny = jnp.finfo(x.dtype).tiny
    return lax.select(x < tiny, jnp.full_like(x, tiny), x)


def _root(x: Array) -> Array:
    return jnp.sqrt(above_zero(x))


def _positions(z: Array) -> np.ndarray:
    return np.arange(1, len(z) + 1, dtype=z.dtype)[:, None]


def _sum_squares(z: Array, weights: np.ndarray) -> Array:
    return (weights.astype(z.dtype) * z**2).sum(0)


def bent_cigar(z: Array) -> Array:
    return _sum_squares(z, np.where(_positions(z) == 1, 1, 1e6))


def discus(z: Array) -> Array:
    return _sum_squares(z, np.where(_positions(z) == 1, 1e6, 1))


def elliptic(z: Array) -> Array:
    return _sum_squares(z, np.logspace(0, 6, len(z))[:, None])


def different_powers(z: Array) -> Array:
    return (jnp.abs(z) ** _positions(z)).sum(0)


def zakharov(z: Array) -> Array:
    total = (_positions(z) / 2 * z).sum(0)
    return (z**2).sum(0) + total**2 + total**4


def _valley(z: Array, after: Array) -> Array:
    """Rosenbrock's term, with its minimum moved to 0."""
    return 100 * (z * (z + 2) - after) ** 2 + z**2


def rosenbrock(z: Array) -> Array:
    return _valley(0.02048 * z[:-1], 0.02048 * z[1:]).sum(0)


def rastrigin(z: Array) -> Array:
    z = 0.0512 * z
    return _apart(z**2 + 20 * sin_pi_squared(z)).sum(0)


def levy(z: Array) -> Array:
    first, inner, last = z[0] / 4, z[:-1] / 4, z[-1] / 4
    terms = _apart(inner**2 * (1 + 10 * sin_pi_squared(inner + 1 / math.pi)))
    return sin_pi_squared(first) + terms.sum(0) + last**2 * (1 + sin_pi_squared(2 * last))


def levy_at_one(z: Array) -> Array:
    """Its minimum is at 1."""
    return levy(z - 1)


def ackley(z: Array) -> Array:
    funnel, ripples = -0.2 * _root((z**2).mean(0)), -2 * _apart(sin_pi_squared(z)).mean(0)
    return 20 * (1 - jnp.exp(funnel)) + math.e * (1 - jnp.exp(ripples))


def griewank(z: Array) -> Array:
    ripples = _apart(cosine(z * (6 / np.sqrt(_positions(z))))).prod(0)
    return (z**2).sum(0) * (36 / 4000) + (1 - ripples)


def griewank_rosenbrock(z: Array) -> Array:
    valley = _valley(0.05 * z, 0.05 * jnp.roll(z, -1, axis=0))
    return _apart(valley**2 / 4000 + (1 - cosine(valley))).sum(0)


def schwefel(z: Array) -> Array:
    """Beyond ±500 it is mirrored, and pays a penalty."""
    size = jnp.abs(z := 10 * z + 420.9687462275036)
    inside = lax.select(size > 500, 500 * (jnp.floor(size / 500) + 1) - size, size)
    wave = lax.select(z < 0, -inside, inside) * cosine(_root(inside) - math.pi / 2)
    penalty = jnp.maximum(size - 500, 0) ** 2 / (1e4 * len(z))
    return _apart(418.9828872724338 - wave + penalty).sum(0)


def schaffer_f6(z: Array) -> Array:
    squares = z**2 + jnp.roll(z, -1, axis=0) ** 2
    wave = sin_pi_squared(_root(squares) / math.pi)
    return _apart(0.5 + (wave - 0.5) / (1 + 0.001 * squares) ** 2).sum(0)


def schaffer_f7(z: Array) -> Array:
    squares = above_zero(z[:-1] ** 2 + z[1:] ** 2)
    wave = sin_pi_squared(50 / math.pi * jnp.exp(0.1 * _apart(jnp.log(squares))))
    return _apart(jnp.sqrt(jnp.sqrt(squares)) * (1 + wave)).mean(0) ** 2


def lunacek(z: Array) -> Array:
    """`z` holds each point twice: for the two funnels, and rotated for the ripples."""
    plain, rotated = jnp.split(0.2 * z, 2)
    depth = 1 - 1 / (2 * math.sqrt(len(plain) + 20) - 8.2)
    distance = 2.5 + math.sqrt((2.5**2 - 1) / depth)
    funnels = (plain**2).sum(0), len(plain) + depth * ((plain + distance) ** 2).sum(0)
    return jnp.minimum(*funnels) + 20 * _apart(sin_pi_squared(rotated)).sum(0)


def weierstrass(z: Array) -> Array:
    k = np.arange(21, dtype=z.dtype)[:, None, None]
    return _apart(2 * 0.5**k * sin_pi_squared(0.005 * 3**k * z)).sum((0, 1))


def katsuura(z: Array) -> Array:
    powers = 2 ** np.arange(1, 33, dtype=z.dtype)[:, None, None]
    scaled = 0.05 * powers * z
    teeth = _apart(jnp.abs(scaled - jnp.floor(scaled + 0.5)) * (1 / powers)).sum(0)
    return 10 / len(z) ** 2 * ((1 + _positions(z) * teeth).prod(0) ** (10 / len(z) ** 1.2) - 1)


def _square(x: Array) -> Array:
    """x², rounded before anything is added to it."""
    return above_zero(x * x)


def _measure_ridge(z: Array) -> tuple[Array, Array, Array]:
    """The two sums of HappyCat and HGBat, and the slope along their ridge.

    On the ridge they take a root of what rounding leaves, so a CPU rounds as the code does.
    """

    def add_row(sums: tuple[Array, Array], row: Array) -> tuple[tuple[Array, Array], None]:
        return (sums[0] + _square(row), sums[1] + row), None

    squares, total = by_device(
        0.05 * z - 1,
        cpu=lambda z: lax.scan(add_row, (jnp.zeros_like(z[0]),) * 2, z)[0],
        other=lambda z: ((z**2).sum(0), z.sum(0)),
    )
    return squares, total, (squares / 2 + total) / len(z) + 0.5


def happy_cat(z: Array) -> Array:
    squares, _, slope = _measure_ridge(z)
    return jnp.sqrt(_root(jnp.abs(squares - len(z)))) + slope


def hgbat(z: Array) -> Array:
    squares, total, slope = _measure_ridge(z)
    return _root(jnp.abs(_square(squares) - _square(total))) + slope
