"""Distributions, each as a function of uniforms on (0, 1)."""

import math

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

_SLIGHT = 1e-9


def integer(uniform: Array, count: ArrayLike) -> Array:
    """Uniform on 0, 1, ..., count - 1."""
    count = jnp.maximum(jnp.asarray(count, jnp.int32), 1)
    return jnp.minimum((uniform * count.astype(uniform.dtype)).astype(jnp.int32), count - 1)


def one_of_each_interval(uniforms: Array, count: Array) -> Array:
    """Distinct numbers below `count`, one from each of as many intervals as there are uniforms."""
    intervals = jnp.arange(len(uniforms) + 1, dtype=jnp.int32)
    whole, rest = lax.div(count, jnp.int32(len(uniforms))), lax.rem(count, jnp.int32(len(uniforms)))
    edges = intervals * whole + jnp.minimum(intervals, rest)
    return edges[:-1] + integer(uniforms, edges[1:] - edges[:-1])


def between(uniform: Array, low: ArrayLike, high: ArrayLike) -> Array:
    """Uniform between `low` and `high`, in their precision; exactly `low` when they are equal."""
    low = jnp.asarray(low)
    return low + uniform.astype(low.dtype) * (high - low)


def normal(uniform: Array, mean: Array, deviation: ArrayLike) -> Array:
    return mean + deviation * math.sqrt(2) * lax.erf_inv(2 * uniform - 1).astype(mean.dtype)


def positive_cauchy(uniform: Array, location: Array, scale: ArrayLike) -> Array:
    """Cauchy given that it is positive: what redrawing gives, without the loop."""
    # The angle is measured back from the upper tail, so that float32 cannot wrap past it.
    widest = math.pi / 2 + jnp.arctan(
        location.astype(uniform.dtype) / jnp.asarray(scale, uniform.dtype)
    )
    value = location + scale / jnp.tan(uniform * widest).astype(location.dtype)
    return jnp.maximum(value, jnp.finfo(uniform.dtype).eps.item())


def exponential_rank(uniform: Array, count: Array, pressure: float | Array) -> Array:
    """A rank below `count`, with probability proportional to exp(-pressure · rank / count)."""
    # The formula is 0 / 0 without any pressure, and tends to the uniform.
    if isinstance(pressure, Array):
        slope = jnp.maximum(pressure.astype(uniform.dtype), _SLIGHT)
        return integer(-jnp.log1p(uniform * jnp.expm1(-slope)) / slope, count)
    pressure = max(pressure, _SLIGHT)
    return integer(-jnp.log1p(uniform * math.expm1(-pressure)) / pressure, count)


def latin_hypercube(jitter: Array, shuffle: Array) -> Array:
    """Points in the unit box, one in each of the equal slices of every axis."""
    slices = jnp.argsort(shuffle, axis=0).astype(jitter.dtype)
    return (slices + jitter) / len(jitter)
