"""One reservoir through time: its water balance, and the repair of its releases.

Each function takes one node's row of the `System`, with the whole inflow in place of the local one.
"""

from enum import Enum, auto
from typing import Any, NamedTuple

import jax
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


class Plan(NamedTuple):
    """A last storage to end with, and for each step how far the release lies above its mean.

    `shape` runs from -1/2 to 1/2 of the release's swing: the larger of the peak inflow and the flow
    that would empty the lake over the period, and no more than the gates allow.
    """

    shape: Array
    last_storage: Array


class _Wish(NamedTuple):
    """A release of `flow`, and with a `gain` of that share of the storage too."""

    flow: Array
    gain: Any = None

    def at(self, pool: System, storage: Array) -> Array:
        if self.gain is None:
            return self.flow
        return self.flow + self.gain * storage - 2 * _half_spill(pool, storage)


def _wish(pool: System, wanted: Array | Plan) -> _Wish:
    """A plan spreads what must still go evenly over the steps left, and so makes up for repair."""
    if not isinstance(wanted, Plan):
        return _Wish(wanted)
    steps, usable = pool.steps, pool.max_storage.max() - pool.min_storage.min()
    swing = at_least(jnp.abs(pool.inflow).max(), usable / steps)
    shape = wanted.shape * at_most(swing, pool.max_release.max() - pool.min_release.min())
    to_come = jnp.cumsum((pool.inflow - shape)[::-1])[::-1]
    gain = 1 / jnp.arange(steps, 0, -1, dtype=shape.dtype)
    return _Wish(shape + gain * (to_come - wanted.last_storage), gain)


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


def _during(pool: System, steps: slice) -> System:
    series = ("inflow", "min_storage", "max_storage", "min_release", "max_release", "ramp")
    cut = jax.tree.map(lambda values: values[steps], {key: getattr(pool, key) for key in series})
    return pool._replace(**cut, run_out=None)


def _ready_for_run_out(pool: System) -> tuple[System, Array]:
    """The period, with its last limits narrowed so that its last release can be held.

    Also gives, for each step of the run-out, the water that must have been released by then from
    a last storage of 0. A spillway is taken at its fullest, which rules out nothing feasible.
    """
    period, late = _during(pool, slice(pool.steps)), _during(pool, slice(pool.steps, None))
    spill = 2 * _half_spill(pool, jnp.where(pool.run_out[0], late.max_storage[0], 0))
    surplus = jnp.cumsum(late.inflow - spill) - late.max_storage
    held = jnp.arange(1, len(surplus) + 1, dtype=surplus.dtype)
    low, high = period.min_storage[-1], period.max_storage[-1]
    most = clip(late.max_release.min(), period.min_release[-1], period.max_release[-1])
    least = clip(jnp.max((low + surplus) / held), period.min_release[-1], most)
    high = clip(jnp.min(held * most - surplus), low, high)
    last = {"min_release": least, "max_release": most, "max_storage": high}
    narrowed: dict[str, Any] = {
        key: jnp.append(getattr(period, key)[:-1], value) for key, value in last.items()
    }
    return period._replace(**narrowed), surplus - spill / 2


def _repaired(pool: System, wish: _Wish) -> tuple[Array, Array]:
    """The nearest releases that keep storage in its band, and the storages that follow."""
    pool, surplus = (pool, None) if pool.run_out is None else _ready_for_run_out(pool)
    pool = _within_reach(pool)

    def advance(last: tuple[Array, Array], step: tuple) -> tuple:
        storage, before = last
        wish, inflow, band, min_release, max_release, ramp = step
        water = storage - _half_spill(pool, storage) + inflow
        low, high = (edge + _half_spill(pool, edge) for edge in band)
        # Each limit overrides those before it. What they leave broken is a violation.
        gated = at_least(at_most(wish.at(pool, storage), water - low), water - high)
        if ramp is not None:
            gated = clip(gated, before - ramp.fall, before + ramp.rise)
        if pool.works is not None:
            gated = at_most(gated, lookup(pool.works.outlet, storage))
        gated = clip(gated, min_release, max_release)
        storage = level_pool(pool, storage, inflow, gated)
        return (storage, gated), (gated, storage)

    steps = (wish, pool.inflow, storage_band(pool), pool.min_release, pool.max_release, pool.ramp)
    first = (jnp.zeros_like(wish.flow[0]), pool.release_before)
    passed: tuple[Array, Array] = lax.scan(advance, first, steps)[1]
    gated, storage = passed
    if surplus is None:
        return gated, storage
    # The last step again, since its release goes on through the run-out.
    start = previous(storage, 0.0)[-1], previous(gated, pool.release_before)[-1]
    water = start[0] - _half_spill(pool, start[0]) + pool.inflow[-1]
    needed = jnp.max((water + surplus) / jnp.arange(2, len(surplus) + 2, dtype=water.dtype))
    limits = jax.tree.map(lambda series: series[-1], steps[1:])
    _, last = advance(start, (_Wish(at_least(gated[-1], needed)), *limits))
    return jnp.append(gated[:-1], last[0]), jnp.append(storage[:-1], last[1])


def _as_given(
    pool: System, wish: _Wish, limits: Limits, total: Array | None, start: Array | float = 0.0
) -> tuple[Array, Array]:
    if pool.works is None and limits is Limits.IGNORED and wish.gain is None:
        return wish.flow, start + jnp.cumsum(pool.inflow - wish.flow)

    def advance(storage: Array, step: tuple) -> tuple:
        wish, inflow, least, most, min_release, max_release = step
        gated = wish.at(pool, storage)
        if wish.gain is not None:
            gated = clip(gated, min_release, max_release)
        if total is not None:
            spill = _half_spill(pool, storage) + _half_spill(pool, storage + inflow - gated)
            gated = jnp.where(total, gated - spill, gated)
        storage = level_pool(pool, storage, inflow, gated)
        kept = clip(storage, least, most) if limits is Limits.PENALISED else storage
        return kept, (gated, storage)

    bounds = (pool.min_storage, pool.max_storage, pool.min_release, pool.max_release)
    steps = (wish, pool.inflow, *bounds)
    return lax.scan(advance, jnp.asarray(start, wish.flow.dtype), steps)[1]


def previous(series: Array, first: Array | float) -> Array:
    """Each step's value one step earlier, along the last axis."""
    start = jnp.broadcast_to(jnp.asarray(first, series.dtype), series.shape[:-1])
    return jnp.concatenate([start[..., None], series[..., :-1]], axis=-1)


def passage(
    pool: System, wanted: Array | Plan, limits: Limits, total: Array | None = None
) -> Passage:
    """`wanted` is the period's gated release or, where `total` holds, its whole release."""
    period = _during(pool, slice(pool.steps))
    if limits is Limits.REPAIRED:
        gated, storage = _repaired(pool, _wish(period, wanted))
    else:
        gated, storage = _as_given(period, _wish(period, wanted), limits, total)

    def kept(storage: Array, pool: System) -> Array:
        cut = limits is Limits.PENALISED
        return clip(storage, pool.min_storage, pool.max_storage) if cut else storage

    if pool.run_out is not None:
        # The gates stay as they are, and an ungated spillway follows the lake.
        late = _during(pool, slice(pool.steps, None))
        held = jnp.full_like(late.inflow, gated[-1])
        rule = Limits.IGNORED if limits is Limits.REPAIRED else limits
        _, later = _as_given(late, _Wish(held), rule, None, kept(storage, period)[-1])
        gated, storage = jnp.append(gated, held), jnp.append(storage, later)
    if pool.works is None:
        return Passage(gated, gated, storage)
    start = previous(kept(storage, pool), 0.0)
    return Passage(gated, gated + _half_spill(pool, start) + _half_spill(pool, storage), storage)
