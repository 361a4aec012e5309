"""What adaptive algorithms learn from their successes: means of F and CR, and an archive."""

import jax.numpy as jnp
from jax import Array

from jaxde.operators.ordering import overwrite, running_count
from jaxde.operators.sampling import integer
from jaxde.xla.device import traced_once


def _normalise(weights: Array) -> Array:
    # Relative to the largest, so that the objective's scale can neither overflow nor vanish.
    # XLA multiplies by the reciprocal, which for the very largest floats it would flush to 0.
    largest = weights.max()
    room = jnp.where(largest > 1, 0.125, 1.0)
    return weights * room / jnp.where(largest > 0, largest * room, 1)


def _ratio(numerator: Array, denominator: Array) -> Array:
    return numerator / jnp.where(denominator > 0, denominator, 1)


def arithmetic_mean(values: Array, weights: Array) -> Array:
    """Σ w·v / Σ w at any scale of the weights, or 0 without any weight."""
    weights = _normalise(weights)
    return _ratio(jnp.sum(weights * values), jnp.sum(weights))


def lehmer_mean(values: Array, weights: Array) -> Array:
    """Σ w·v² / Σ w·v, which leans towards large values; 0 if they are all 0."""
    weights = _normalise(weights)
    return _ratio(jnp.sum(weights * values**2), jnp.sum(weights * values))


@traced_once
def add_to_archive(
    archive: Array,
    filled: Array,
    limit: Array,
    parents: Array,
    replaced: Array,
    uniform: Array,
    live: Array | None = None,
) -> tuple[Array, Array]:
    """Append the replaced parents; once `limit` rows are filled, each evicts a random one."""
    in_turn = filled + running_count(replaced, live) - 1
    places = jnp.where(in_turn < limit, in_turn, integer(uniform, limit))
    archive = overwrite(archive, parents, jnp.maximum(places, 0), replaced, live)
    return archive, jnp.minimum(in_turn[-1] + 1, limit)
