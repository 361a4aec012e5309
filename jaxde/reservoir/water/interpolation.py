"""Looking a value up in a table, in the forms that suit each device and size of table."""

from functools import reduce
from itertools import pairwise

import jax
import jax.numpy as jnp
from jax import Array

from jaxde.operators.bounds import clip
from jaxde.operators.donors import take
from jaxde.reservoir.water.lookups import Lookup
from jaxde.xla.device import by_device
from jaxde.xla.flow import choose

# The two rows of a table on either side of a value.
Segment = tuple[Lookup, Lookup]
_MOST_COUNTED, _MOST_CHOSEN_FROM, _MOST_RAMPS = 32, 12, 16


def _by_counting(table: Lookup, x: Array) -> Segment:
    row = 1 + jnp.sum(
        table.x[1:-1].reshape(-1, *[1] * jnp.ndim(x)) <= jnp.asarray(x)[None], 0, jnp.int32
    )
    return take(table, row - 1), take(table, row)


def _by_halving(table: Lookup, x: Array) -> Segment:
    row, left = jnp.zeros(jnp.shape(x), jnp.int32), len(table.x) - 1
    while half := left // 2:
        row = jnp.where(take(table.x, row + half) <= x, row + half, row)
        left -= half
    return take(table, row), take(table, row + 1)


@jax.jit
def _by_choosing(table: Lookup, x: Array) -> Segment:
    """Find a segment with no count or gather, at either of which a GPU would end its kernel."""
    first, *others = pairwise(map(Lookup, *map(jnp.unstack, table)))
    return reduce(lambda last, next_: choose(next_[0].x <= x, next_, last), others, first)


def lookup(table: Lookup, x: Array) -> Array:
    # Not jnp.interp, whose search would be a loop within each step.
    (x0, y0), (x1, y1) = by_device(
        table,
        x,
        cpu=_by_counting if len(table.x) <= _MOST_COUNTED else _by_halving,
        other=_by_choosing if 2 < len(table.x) <= _MOST_CHOSEN_FROM else _by_halving,
    )
    slope = jnp.where((x >= x0) & (x < x1), (y1 - y0) / jnp.where(x1 > x0, x1 - x0, 1), 0)
    # From the nearer row, which keeps the digits when the other is far away.
    return jnp.where(x - x0 < x1 - x, y0 + slope * (x - x0), y1 + slope * (x - x1))


@jax.jit
def _by_ramps(table: Lookup, x: Array) -> Array:
    """Look up by a sum over the rows, which a CPU works out for several schedules at once."""
    rows = list(map(Lookup, *map(jnp.unstack, table)))
    slopes = jnp.diff(table.y) / jnp.where(jnp.diff(table.x) > 0, jnp.diff(table.x), 1)
    pieces = zip(pairwise(rows), jnp.unstack(slopes), strict=True)
    return sum((slope * (clip(x, a.x, b.x) - a.x) for (a, b), slope in pieces), rows[0].y)


def lookup_in_step(table: Lookup, x: Array) -> Array:
    """Look up a table in a step. It must be level out to any far row, or a sum loses digits."""
    on_cpu = _by_ramps if len(table.x) <= _MOST_RAMPS else lookup
    return by_device(table, x, cpu=on_cpu, other=lookup)
