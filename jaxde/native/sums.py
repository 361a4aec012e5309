"""A sum of many arrays, in an order that does not depend on the compiler."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxde.xla.fence import fence


def add_up(term: Callable[[Any], Array], count: int, at_once: int) -> Array:
    """The sum of `term(i)` for each i below `count`, `at_once` terms in each pass over it."""

    def add_some(number: Array, total: Array) -> Array:
        return sum((term(number * at_once + at) for at in range(at_once)), total)

    passes = (count - 1) // at_once
    first, *rest = map(term, range(passes * at_once, count))
    total = sum(rest, first)
    return lax.fori_loop(0, jnp.asarray(passes), add_some, total) if passes else fence(total)
