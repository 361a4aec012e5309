"""The repair of one reservoir's releases, so that they keep its limits wherever they can."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxde.operators.bounds import at_least, at_most, clip
from jaxde.operators.flow import scan
from jaxde.reservoir.water.plan import Wish
from jaxde.reservoir.water.pool import during, half_spill, level_pool, lookup, previous
from jaxde.reservoir.water.system import Leeway, System


def _storage_band(pool: System) -> tuple[Array, Array]:
    def earlier(needed: tuple[Array, Array], step: tuple[Array, ...]) -> tuple:
        inflow, least, most, min_release, max_release = step
        low, high = (clip(edge, least, most) for edge in needed)
        from_low, from_high = (edge + half_spill(pool, edge) - inflow for edge in (low, high))
        if pool.works is None:
            return (from_low + min_release, from_high + max_release), (low, high)
        highest = jnp.minimum(
            lookup(pool.works.most, from_high + max_release),
            lookup(pool.works.most_when_open, from_high),
        )
        return (lookup(pool.works.least, from_low + min_release), highest), (low, high)

    steps = (pool.inflow, pool.min_storage, pool.max_storage, pool.min_release, pool.max_release)
    return scan(earlier, (pool.min_storage[-1], pool.max_storage[-1]), steps, reverse=True)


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
    limits = scan(narrowed, (pool.release_before,) * 2, (*limits, fall, rise))
    next_rise, next_fall = (jnp.append(change[1:], jnp.inf) for change in pool.ramp)
    last = (limits[0][-1], limits[1][-1])
    limits = scan(narrowed, last, (*limits, next_rise, next_fall), reverse=True)
    return pool._replace(min_release=limits[0], max_release=limits[1])


def _ready_for_run_out(pool: System) -> tuple[System, Array]:
    """The period, with its last limits narrowed so that its last release can be held.

    Also gives the surplus. A spillway is taken at its fullest, which rules out nothing feasible.
    """
    period, late = during(pool, slice(pool.steps)), during(pool, slice(pool.steps, None))
    spill = 2 * half_spill(pool, jnp.where(pool.run_out[0], late.max_storage[0], 0))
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


def leeway_of(pool: System) -> Leeway:
    pool, surplus = (pool, None) if pool.run_out is None else _ready_for_run_out(pool)
    pool = _within_reach(pool)
    return Leeway(pool.min_release, pool.max_release, _storage_band(pool), surplus)


def repaired(pool: System, wish: Wish) -> tuple[Array, Array]:
    """The period's nearest releases that keep storage in its band, and the storages that follow."""
    assert pool.foresight is not None and pool.foresight.leeway is not None
    *bounds, surplus = pool.foresight.leeway

    def advance(last: tuple[Array, Array], step: tuple) -> tuple:
        storage, before = last
        wish, inflow, min_release, max_release, band, ramp = step
        water = storage - half_spill(pool, storage) + inflow
        low, high = (edge + half_spill(pool, edge) for edge in band)
        # Each limit overrides those before it. What they leave broken is a violation.
        gated = at_least(at_most(wish.at(pool, storage), water - low), water - high)
        if ramp is not None:
            gated = clip(gated, before - ramp.fall, before + ramp.rise)
        if pool.works is not None:
            gated = at_most(gated, lookup(pool.works.outlet, storage))
        gated = clip(gated, min_release, max_release)
        storage = level_pool(pool, storage, inflow, gated)
        return (storage, gated), (gated, storage)

    steps = (wish, pool.inflow, *bounds, pool.ramp)
    first = (jnp.zeros_like(wish.flow[0]), pool.release_before)
    gated, storage = scan(advance, first, steps)
    if surplus is None:
        return gated, storage
    # The last step again, since its release goes on through the run-out.
    start = previous(storage, 0.0)[-1], previous(gated, pool.release_before)[-1]
    water = start[0] - half_spill(pool, start[0]) + pool.inflow[-1]
    needed = jnp.max((water + surplus) / jnp.arange(2, len(surplus) + 2, dtype=water.dtype))
    limits = jax.tree.map(lambda series: series[-1], steps[1:])
    _, last = advance(start, (Wish(at_least(gated[-1], needed)), *limits))
    return jnp.append(gated[:-1], last[0]), jnp.append(storage[:-1], last[1])
