"""One reservoir's water balance.

Here and in `plan`, `repair` and `passage`, a pool is one node's row of the `System`, with the whole
inflow in place of the local one.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxde.reservoir.system import System, Table


def lookup(table: Table, x: Array) -> Array:
    # Not jnp.interp, whose search would be a loop within each step.
    method = "compare_all" if len(table.x) <= 32 else "scan_unrolled"
    row = jnp.clip(jnp.searchsorted(table.x, x, "right", method=method), 1, len(table.x) - 1)
    (x0, x1), (y0, y1) = ((column[row - 1], column[row]) for column in table)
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
