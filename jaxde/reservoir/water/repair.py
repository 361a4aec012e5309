"""The repair of one reservoir's releases, so that they keep its limits wherever they can."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxde.operators.bounds import at_least, clip
from jaxde.reservoir.water.plan import Wish
from jaxde.reservoir.water.pool import (
    Course,
    Passed,
    during,
    first_storage,
    half_spill,
    invert,
    is_beyond_reserve,
    keep,
    layer,
    less,
    limit_release,
    net_inflow,
    pass_lake,
    previous,
    series_of,
    starts_of,
    through_outlet,
    volume_of,
    water_in,
)
from jaxde.reservoir.water.system import Leeway, System
from jaxde.xla.flow import scan


def _outflows(now: System, low: Array) -> tuple[Array, Array]:
    """The least and the most volume that gates and taps let out of a lake that ends above `low`."""
    least, most = now.min_release, now.max_release
    if now.taps:
        is_beyond = is_beyond_reserve(now, low)
        for tap, draw in zip(now.taps, now.draws, strict=True):
            least = least + jnp.where(is_beyond & ~tap.decided, draw.most, 0)
            most = most + draw.most
    return volume_of(now, least), volume_of(now, most)


def _storage_band(pool: System) -> tuple[Array, Array]:
    def starts(now: System, water: tuple[Array, Array], out: tuple[Array, Array]) -> tuple:
        """The least and the most storage that the gates can bring to each edge."""
        low, high = water[0] + out[0], water[1] + out[1]
        if (works := now.works) is None:
            return low, high
        past_gates = water[1]
        for draw in now.draws:
            past_gates += volume_of(now, draw.most)
        when_open = invert(now, works.most_when_open, past_gates)
        return invert(now, works.least, low), jnp.minimum(invert(now, works.most, high), when_open)

    def earlier(needed: tuple[Array, Array], step: dict[str, Any]) -> tuple:
        now = pool._replace(**step)
        low, high = (clip(edge, now.min_storage, now.max_storage) for edge in needed)
        from_low, from_high = (keep(now, edge) - volume_of(now, now.inflow) for edge in (low, high))
        edges = starts(now, (from_low, from_high), out := _outflows(now, low))
        if now.evaporation is not None:
            to_low, to_high = (layer(now, edge, backwards=True) for edge in edges)
            # A lake that may end dry need keep nothing back for evaporation.
            to_low = jnp.where(low + out[0] > now.empty, to_low, jnp.minimum(to_low, 0))
            edges = starts(now, (from_low + to_low, from_high + to_high), out)
        return edges, (low, high)

    last = pool.min_storage[-1], pool.max_storage[-1]
    return scan(earlier, last, series_of(pool), reverse=True)


def within_reach(pool: System) -> System:
    """Release limits narrowed to what ramping can reach, forwards and backwards in time."""
    if pool.ramp is None:
        return pool

    def narrow(last: tuple[Array, Array], step: tuple[Array, ...]) -> tuple:
        least, most, down, up = step
        limits = clip(last[0] - down, least, most), clip(last[1] + up, least, most)
        return limits, limits

    rise, fall = pool.ramp
    limits = (pool.min_release, pool.max_release)
    limits = scan(narrow, (pool.start.release,) * 2, (*limits, fall, rise))
    next_rise, next_fall = (jnp.append(change[1:], jnp.inf) for change in pool.ramp)
    last = (limits[0][-1], limits[1][-1])
    limits = scan(narrow, last, (*limits, next_rise, next_fall), reverse=True)
    return pool._replace(min_release=limits[0], max_release=limits[1])


def _time_from(pool: System, first: int, dtype: Any) -> Array:
    """The time from the start of the step `first` to the end of each step of the run-out."""
    if pool.length is None:
        return jnp.arange(pool.steps + 1 - first, len(pool.inflow) + 1 - first, dtype=dtype)
    return jnp.cumsum(pool.length[first:])[pool.steps - first :]


def _ready_for_run_out(pool: System) -> tuple[System, Array]:
    """The period, with its last limits narrowed so that its last release can be held.

    Also gives the surplus. A spillway and the taps are taken at their fullest, which rules out
    nothing feasible.
    """
    period, late = during(pool, slice(pool.steps)), during(pool, slice(pool.steps, None))
    full = jnp.where(pool.run_out[0], late.max_storage[0], 0)
    spill = 2 * half_spill(pool, full)
    inflow = less(net_inflow(late, full), [draw.most for draw in late.draws])
    surplus = jnp.cumsum(volume_of(late, inflow - spill)) - late.max_storage
    held = _time_from(pool, pool.steps, surplus.dtype)
    low, high = period.min_storage[-1], period.max_storage[-1]
    most = clip(late.max_release.min(), period.min_release[-1], period.max_release[-1])
    least = clip(jnp.max((low + surplus) / held), period.min_release[-1], most)
    high = clip(jnp.min(held * most - surplus), low, high)
    last = {"min_release": least, "max_release": most, "max_storage": high}
    narrowed: dict[str, Any] = {
        key: jnp.append(getattr(period, key)[:-1], value) for key, value in last.items()
    }
    return period._replace(**narrowed), surplus - volume_of(during(period, -1), spill / 2)


def leeway_of(pool: System) -> Leeway:
    pool, surplus = (pool, None) if pool.run_out is None else _ready_for_run_out(pool)
    pool = within_reach(pool)
    return Leeway(pool.min_release, pool.max_release, _storage_band(pool), surplus)


def repair_course(period: System, wish: Wish) -> Course:
    """The course that takes the nearest release in each step that keeps storage in its band."""
    assert period.foresight is not None and period.foresight.leeway is not None
    least, most, (low, high), _ = period.foresight.leeway
    period = period._replace(min_release=least, max_release=most, min_storage=low, max_storage=high)

    def advance(last: tuple[Array, Array], step: tuple[Wish, dict[str, Any]]) -> tuple:
        (storage, before), now = last, period._replace(**step[1])

        def release(inflow: Array) -> Array:
            gated = limit_release(now, storage, inflow, before, step[0].at(now, storage))
            return clip(through_outlet(now, storage, gated), now.min_release, now.max_release)

        passed = pass_lake(now, storage, release, is_held=True)
        return (passed.storage, passed.gated), passed

    return Course(advance, (first_storage(period), period.start.release), (wish, series_of(period)))


def repair(pool: System, wish: Wish) -> Passed:
    """Repair the releases of a pool's period."""
    assert pool.foresight is not None and pool.foresight.leeway is not None
    advance, _, (_, steps) = course = repair_course(during(pool, slice(pool.steps)), wish)
    passed = scan(*course)
    if (surplus := pool.foresight.leeway.surplus) is None:
        return passed
    # The last step again, since its release goes on through the run-out.
    storage, before = (
        starts_of(pool, passed.storage)[-1],
        previous(passed.gated, pool.start.release)[-1],
    )
    step, last = jax.tree.map(lambda series: series[-1], (steps, passed))
    now = pool._replace(**step)
    water = water_in(now, storage, less(net_inflow(now, storage), last.takes))
    needed = jnp.max((water + surplus) / _time_from(pool, pool.steps - 1, water.dtype))
    _, last = advance((storage, before), (Wish(at_least(last.gated, needed)), step))
    return jax.tree.map(lambda series, value: jnp.append(series[:-1], value), passed, last)
