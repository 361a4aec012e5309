"""One reservoir's water balance.

Here and in `plan`, `repair` and `passage`, a pool is one node's row of the `System`, with the whole
inflow in place of the local one.
"""

from functools import reduce
from itertools import pairwise

import jax
import jax.numpy as jnp
from jax import Array

from jaxde.operators.device import by_device
from jaxde.operators.donors import take
from jaxde.operators.selection import choose
from jaxde.reservoir.water.system import System, Table

# The two rows of a table on either side of a value.
Segment = tuple[Table, Table]
_MOST_COUNTED, _MOST_CHOSEN_FROM = 32, 12


def _by_counting(table: Table, x: Array) -> Segment:
    row = jnp.clip(jnp.searchsorted(table.x, x, "right", method="compare_all"), 1, len(table.x) - 1)
    return take(table, row - 1), take(table, row)


def _by_halving(table: Table, x: Array) -> Segment:
    row, left = jnp.zeros(jnp.shape(x), jnp.int32), len(table.x) - 1
    while half := left // 2:
        row = jnp.where(take(table.x, row + half) <= x, row + half, row)
        left -= half
    return take(table, row), take(table, row + 1)


@jax.jit
def _by_choosing(table: Table, x: Array) -> Segment:
    """Without a count or a gather, at either of which a GPU would end its kernel."""
    first, *others = pairwise(map(Table, *map(jnp.unstack, table)))
    return reduce(lambda last, next_: choose(next_[0].x <= x, next_, last), others, first)


def lookup(table: Table, x: Array) -> Array:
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


def half_spill(pool: System, storage: Array) -> Array | float:
    return 0.0 if pool.works is None else lookup(pool.works.spillway, storage) / 2


def level_pool(pool: System, storage: Array, inflow: Array, gated: Array) -> Array:
    """The next storage, from S' + Q(S')/2 = S - Q(S)/2 + I - R with Q the spillway's flow."""
    if pool.works is None:
        return storage + inflow - gated
    return lookup(pool.works.indicated, storage - half_spill(pool, storage) + inflow - gated)


def previous(series: Array, first: Array | float) -> Array:
    """Each step's value one step earlier, along the last axis."""
    start = jnp.broadcast_to(jnp.asarray(first, series.dtype), series.shape[:-1])
    return jnp.concatenate([start[..., None], series[..., :-1]], axis=-1)


def during(pool: System, steps: slice) -> System:
    series = ("inflow", "min_storage", "max_storage", "min_release", "max_release", "ramp")
    cut = jax.tree.map(lambda values: values[steps], {key: getattr(pool, key) for key in series})
    return pool._replace(**cut, run_out=None)
