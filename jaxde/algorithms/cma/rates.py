"""The weights and learning rates of CMA-ES: Table 1 of Hansen's tutorial, arXiv:1604.00772.

The step size has those of pycma 4.6, under which it falls more slowly in a large population.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

# A little of the old covariance always stays, so that the new one has full rank.
_MOST_LEARNED = 0.999


class CmaRates(NamedTuple):
    """`weights` go by rank, and are negative for the worse half. The others have Hansen's names."""

    weights: Array
    mu_eff: Array
    c_sigma: Array
    d_sigma: Array
    c_c: Array
    c_1: Array
    c_mu: Array


def default_population(variables: int) -> int:
    return 4 + int(3 * math.log(variables))


def choose_rates(n: Array, size: Array, rows: int) -> CmaRates:
    """The rates for `n` variables and `size` trials, which are two or more of so many `rows`."""
    ranks, size = jnp.arange(1, rows + 1, dtype=n.dtype), size.astype(n.dtype)
    raw = jnp.where(ranks <= size, jnp.log((size + 1) / (2 * ranks)), 0)
    good, bad = jnp.maximum(raw, 0), jnp.maximum(-raw, 0)
    good, bad = good / good.sum(), bad / bad.sum()
    mu_eff, mu_bad = 1 / jnp.sum(good**2), 1 / jnp.sum(bad**2)
    c_sigma = jnp.minimum((mu_eff + 2) / (n + mu_eff + 3), 0.5)
    caution = jnp.maximum(3 * (1 - 0.5 ** (n / 9)), 1)
    d_sigma = 1 + 2 * jnp.maximum(caution * jnp.sqrt((mu_eff - 1) / (n + 1)) - 1, 0) + c_sigma
    c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
    c_1 = 2 / ((n + 1.3) ** 2 + mu_eff)
    c_mu = 2 * (0.25 + mu_eff + 1 / mu_eff - 2) / ((n + 2) ** 2 + mu_eff)
    c_mu = jnp.minimum(c_mu, _MOST_LEARNED - c_1)
    negative = jnp.minimum(1 + c_1 / c_mu, 1 + 2 * mu_bad / (mu_eff + 2))
    negative = jnp.minimum(negative, (1 - c_1 - c_mu) / (n * c_mu))
    return CmaRates(good - negative * bad, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu)
