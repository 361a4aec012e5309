"""One reservoir through time: its water balance, and the repair of its releases.

Each function takes one node's row of the `System`, with the whole inflow in place of the local one.
"""

from enum import Enum, auto
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxde.operators.bounds import at_least, at_most, clip
from jaxde.reservoir.system import System, Table


class Limits(Enum):
    """What becomes of a release that would break a limit."""

    REPAIRED = auto()
    # The paper's form: storage is cut off at its limits, and the volume cut off is penalised.
    PENALISED = auto()
    IGNORED = auto()


class Passage(NamedTuple):
    """`gated` is what the gates and turbines pass. `release` adds the ungated spillway."""

    gated: Array
    release: Array
    storage: Array


def lookup(table: Table, x: Array) -> Array:
    # Not jnp.interp, whose search would be a loop within each step.
    method = "compare_all" if len(table.x) <= 32 else "scan_unrolled"
    row = jnp.clip(jnp.searchsorted(table.x, x, "right", method=method), 1, len(table.x) - 1)
    (x0, x1), (y0, y1) = ((column[row - 1], column[row]) for column in table)
    slope = jnp.where((x >= x0) & (x < x1), (y1 - y0) / jnp.where(x1 > x0, x1 - x0, 1), 0)
    # From the nearer row, which keeps the digits when the other is far away.
    return jnp.where(x - x0 < x1 - x, y0 + slope * (x - x0), y1 + slope * (x - x1))


def _half_spill(pool: System, storage: Array) -> Array | float:
    return 0.0 if pool.works is None else lookup(pool.works.spillway, storage) / 2


def level_pool(pool: System, storage: Array, inflow: Array, gated: Array) -> Array:
    """The next storage, from S' + Q(S')/2 = S - Q(S)/2 + I - R with Q the spillway's flow."""
    if pool.works is None:
        return storage + inflow - gated
    return lookup(pool.works.indicated, storage - _half_spill(pool, storage) + inflow - gated)


def storage_band(pool: System) -> tuple[Array, Array]:
    """For each step, the least and most storage from which the rest of the flood can be passed."""

    def earlier(needed: tuple[Array, Array], step: tuple[Array, ...]) -> tuple:
        inflow, least, most, min_release, max_release = step
        low, high = (clip(edge, least, most) for edge in needed)
        from_low, from_high = (edge + _half_spill(pool, edge) - inflow for edge in (low, high))
        if pool.works is None:
            return (from_low + min_release, from_high + max_release), (low, high)
        highest = jnp.minimum(
            lookup(pool.works.most, from_high + max_release),
            lookup(pool.works.most_when_open, from_high),
        )
        return (lookup(pool.works.least, from_low + min_release), highest), (low, high)

    steps = (pool.inflow, pool.min_storage, pool.max_storage, pool.min_release, pool.max_release)
    return lax.scan(earlier, (pool.min_storage[-1], pool.max_storage[-1]), steps, reverse=True)[1]


def _within_reach(pool: System) -> System:
    """Release limits narrowed to what ramping can reach, forwards and backwards in time."""
    if pool.ramp is None:
        return pool

    def narrowed(last: tuple[Array, Array], step: tuple[Array, ...]) -> tuple:
        least, most, down, up = step
        limits = clip(last[0] - down, least, most), clip(last[1] + up, least, most)
        return limits, limits

    rise, fall = pool.ramp
    limits = (pool.min_release, pool.max_release)
    _, limits = lax.scan(narrowed, (pool.release_before,) * 2, (*limits, fall, rise))
    next_rise, next_fall = (jnp.append(change[1:], jnp.inf) for change in pool.ramp)
    last = (limits[0][-1], limits[1][-1])
    _, limits = lax.scan(narrowed, last, (*limits, next_rise, next_fall), reverse=True)
    return pool._replace(min_release=limits[0], max_release=limits[1])


def _repaired(pool: System, wanted: Array) -> tuple[Array, Array]:
    """The nearest releases that keep storage in its band, and the storages that follow."""
    pool = _within_reach(pool)

    def advance(last: tuple[Array, Array], step: tuple) -> tuple:
        storage, before = last
        gated, inflow, band, min_release, max_release, ramp = step
        water = storage - _half_spill(pool, storage) + inflow
        low, high = (edge + _half_spill(pool, edge) for edge in band)
        # Each limit overrides those before it. What they leave broken is a violation.
        gated = at_least(at_most(gated, water - low), water - high)
        if ramp is not None:
            gated = clip(gated, before - ramp.fall, before + ramp.rise)
        if pool.works is not None:
            gated = at_most(gated, lookup(pool.works.outlet, storage))
        gated = clip(gated, min_release, max_release)
        storage = level_pool(pool, storage, inflow, gated)
        return (storage, gated), (gated, storage)

    steps = (wanted, pool.inflow, storage_band(pool), pool.min_release, pool.max_release, pool.ramp)
    return lax.scan(advance, (jnp.zeros_like(wanted[0]), pool.release_before), steps)[1]


def _as_given(
    pool: System, wanted: Array, limits: Limits, total: Array | None
) -> tuple[Array, Array]:
    if pool.works is None and limits is Limits.IGNORED:
        return wanted, jnp.cumsum(pool.inflow - wanted)

    def advance(storage: Array, step: tuple[Array, ...]) -> tuple:
        gated, inflow, least, most = step
        if total is not None:
            spill = _half_spill(pool, storage) + _half_spill(pool, storage + inflow - gated)
            gated = jnp.where(total, gated - spill, gated)
        storage = level_pool(pool, storage, inflow, gated)
        kept = clip(storage, least, most) if limits is Limits.PENALISED else storage
        return kept, (gated, storage)

    steps = (wanted, pool.inflow, pool.min_storage, pool.max_storage)
    return lax.scan(advance, jnp.zeros_like(wanted[0]), steps)[1]


def previous(series: Array, first: Array | float) -> Array:
    """Each step's value one step earlier, along the last axis."""
    start = jnp.broadcast_to(jnp.asarray(first, series.dtype), series.shape[:-1])
    return jnp.concatenate([start[..., None], series[..., :-1]], axis=-1)


def passage(pool: System, wanted: Array, limits: Limits, total: Array | None = None) -> Passage:
    """`wanted` is the gated release or, where `total` holds, the whole release."""
    if limits is Limits.REPAIRED:
        gated, storage = _repaired(pool, wanted)
    else:
        gated, storage = _as_given(pool, wanted, limits, total)
    if pool.works is None:
        return Passage(gated, gated, storage)
    start = previous(storage, 0.0)
    if limits is Limits.PENALISED:
        start = previous(clip(storage, pool.min_storage, pool.max_storage), 0.0)
    return Passage(gated, gated + _half_spill(pool, start) + _half_spill(pool, storage), storage)
