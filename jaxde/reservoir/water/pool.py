"""One node's water balance, which every schedule and every rule goes through.

A pool is one node's row of the `System`, with the whole inflow in place of the local one. Where it
is called `now`, its series are cut to one step.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxde.operators.bounds import at_least, at_most, clip
from jaxde.reservoir.water.interpolation import lookup, lookup_in_step
from jaxde.reservoir.water.lookups import Lookup
from jaxde.reservoir.water.system import System
from jaxde.xla.flow import row_at

_LAST_DIGITS = 16
_SERIES = (
    *("inflow", "evaporation", "length", "min_storage", "max_storage", "min_release"),
    *("max_release", "ramp", "draws", "reserve", "max_flow", "turbine_capacity"),
)


class Passed(NamedTuple):
    """What passes a node's gates and turbines, its storage after that, and each tap's take."""

    gated: Array
    storage: Array
    takes: tuple[Array, ...]


class Course(NamedTuple):
    """A period as a scan, which carries the storage and the release, and gives what `Passed`."""

    advance: Callable[[Any, Any], tuple[Any, Passed]]
    first: tuple[Array, Array]
    steps: Any


def series_of(pool: System) -> dict[str, Any]:
    return {key: getattr(pool, key) for key in _SERIES}


def during(pool: System, steps: slice | int) -> System:
    cut = jax.tree.map(lambda values: values[..., steps], series_of(pool))
    return pool._replace(**cut, run_out=None)


def first_storage(pool: System) -> Array:
    return jnp.zeros_like(pool.start.release) if pool.start.storage is None else pool.start.storage


def previous(series: Array, first: Array | float) -> Array:
    """The series one step earlier, along the last axis."""
    start = jnp.broadcast_to(jnp.asarray(first, series.dtype), series.shape[:-1])
    return jnp.concatenate([start[..., None], series[..., :-1]], axis=-1)


def starts_of(pool: System, storage: Array) -> Array:
    """The storages that the steps start with, given those that they end with."""
    return previous(storage, 0.0 if pool.start.storage is None else pool.start.storage)


def volume_of(pool: System, flow: Any) -> Any:
    return flow if pool.length is None else flow * pool.length


def flow_of(pool: System, volume: Any) -> Any:
    return volume if pool.length is None else volume / pool.length


def less(flow: Array, takes: Any) -> Array:
    for take in takes:
        flow = flow - take
    return flow


def half_spill(pool: System, storage: Array) -> Array | float:
    return 0.0 if pool.spillway is None else lookup(pool.spillway, storage) / 2


def whole_release(pool: System, start: Array, passed: Passed) -> Array:
    """The gated release and the spillway's flow."""
    if pool.spillway is None:
        return passed.gated
    return passed.gated + half_spill(pool, start) + half_spill(pool, passed.storage)


def water_in(now: System, storage: Array, inflow: Array) -> Array:
    """S - Q(S)/2 + I, with Q the spillway's flow: what a step has, to release or to `keep`."""
    return storage - volume_of(now, half_spill(now, storage)) + volume_of(now, inflow)


def keep(now: System, storage: Array) -> Array:
    """S' + Q(S')/2: the water that it takes to end a step with that storage."""
    return storage + volume_of(now, half_spill(now, storage))


def invert(now: System, inverse: Lookup, x: Array) -> Array:
    """Look up one of the inverses of `Works`, in its table for this step's length."""
    assert now.works is not None
    if now.works.lengths is not None:
        kind = jnp.sum(now.works.lengths < now.length, dtype=jnp.int32)
        inverse = Lookup(*(row_at(rows, kind) for rows in inverse))
    return lookup(inverse, x)


def through_outlet(pool: System, storage: Array, gated: Array) -> Array:
    if pool.works is None:
        return gated
    return at_most(gated, lookup_in_step(pool.works.outlet, storage))


def within_water(now: System, storage: Array, inflow: Array, gated: Array) -> Array:
    """Cut a release to the water that the lake has, which no limit can call for more than."""
    water = flow_of(now, water_in(now, storage, inflow) - now.empty)
    return at_least(at_most(gated, water), jnp.zeros_like(gated))


def layer(now: System, storage: Array, backwards: bool = False) -> Array:
    """The step's depth of evaporation times the surface, from that storage or `backwards` to it."""
    assert now.surface is not None
    (level, held, area, has_area), depth = now.surface, now.evaporation
    if area is not None:
        table = area._replace(x=area.x - depth * area.y) if backwards else area
        by_area = depth * (lookup if backwards else lookup_in_step)(table, storage)
    if level is None or held is None:
        return by_area
    storage = clip(storage, level.x[0], level.x[-1])
    height = lookup_in_step(level, storage)
    if backwards:
        by_slope = lookup_in_step(held, height + depth) - storage
    else:
        by_slope = storage - lookup_in_step(held, height - depth)
    return by_slope if area is None else jnp.where(has_area, by_area, by_slope)


def net_inflow(now: System, storage: Array) -> Array:
    """The inflow less evaporation, which takes its water first, and no more than there is."""
    if now.evaporation is None:
        return now.inflow
    water = at_least(storage - now.empty + volume_of(now, now.inflow), jnp.zeros_like(now.inflow))
    return now.inflow - flow_of(now, at_most(layer(now, storage), water))


def is_beyond_reserve(now: System, low: Array) -> Array:
    """Whether a lake ends above `low` only once its undecided taps have all that they want."""
    rounding = _LAST_DIGITS * jnp.finfo(low.dtype).eps * (jnp.abs(low) + jnp.abs(now.reserve))
    return keep(now, low) + volume_of(now, now.min_release) > now.reserve + rounding


class Allowance(NamedTuple):
    """The least and the most that all taps should take, and if the undecided will take theirs."""

    least: Any
    most: Any
    is_beyond_reserve: Any = False


def withdraw(now: System, spare: Array, allowed: Allowance | None) -> tuple[Array, ...]:
    """Let each tap in turn take its most, or else all that is left of the `spare` flow.

    A decided one takes what it is asked, or with an allowance the nearest to that which is spare.
    """
    takes: list[Array] = []
    each = list(zip(now.taps, now.draws, strict=True))
    for at, (tap, (most, asked)) in enumerate(each):
        nothing, later = jnp.zeros_like(most), each[at + 1 :]
        take = clip(less(spare, takes), nothing, most)
        if asked is not None and allowed is not None:
            sure = (jnp.where(allowed.is_beyond_reserve & ~t.decided, d.most, 0) for t, d in later)
            must = less(allowed.least, [*takes, *(draw.most for _, draw in later)])
            held = at_least(at_most(asked, less(allowed.most, [*takes, *sure])), must)
            # The limits would otherwise turn a rule's NaN into a take.
            asked = jnp.where(jnp.isnan(asked), asked, clip(held, nothing, take))
        takes.append(take if asked is None else jnp.where(tap.decided, asked, take))
    return tuple(takes)


def pass_point(now: System, is_held: bool) -> Passed:
    """One step, or all at once, of a node that stores nothing."""
    takes: tuple[Array, ...] = ()
    if now.taps:
        spare = now.inflow - now.reserve
        flood = now.inflow - (jnp.inf if now.max_flow is None else now.max_flow)
        takes = withdraw(now, spare, Allowance(flood, spare) if is_held else None)
    return Passed(less(now.inflow, takes), jnp.zeros_like(now.inflow), takes)


def pass_lake(
    now: System, storage: Array, release: Callable[[Array], Array], is_held: bool
) -> Passed:
    """One step of a lake. It evaporates, its taps take, and its gates pass `release(net inflow)`.

    If `is_held`, decided taps take only what leaves the gates a way to keep the storage limits.
    """
    inflow, allowed = net_inflow(now, storage), None
    takes: tuple[Array, ...] = ()
    if now.taps:
        water = water_in(now, storage, inflow)
        if is_held:
            widest = through_outlet(now, storage, now.max_release)
            full = jnp.inf if now.max_storage is None else keep(now, now.max_storage)
            allowed = Allowance(
                flow_of(now, water - full) - widest,
                flow_of(now, water - keep(now, now.min_storage)) - now.min_release,
                is_beyond_reserve(now, now.min_storage),
            )
        takes = withdraw(now, flow_of(now, water - now.reserve), allowed)
        inflow = less(inflow, takes)
    gated = release(inflow)
    if now.works is None or now.works.indicated is None:
        return Passed(gated, storage + volume_of(now, inflow) - volume_of(now, gated), takes)
    left = water_in(now, storage, inflow) - volume_of(now, gated)
    return Passed(gated, invert(now, now.works.indicated, left), takes)


def limit_release(now: System, storage: Array, inflow: Array, before: Array, asked: Array) -> Array:
    """Limit the release `asked` to the storage limits, and then to the ramps."""
    water = water_in(now, storage, inflow)
    most, least = (
        flow_of(now, water - keep(now, one)) for one in (now.min_storage, now.max_storage)
    )
    # Each limit overrides those before it. What they leave broken is a violation.
    gated = at_least(at_most(asked, most), least)
    if now.ramp is not None:
        gated = clip(gated, before - now.ramp.fall, before + now.ramp.rise)
    return gated
