"""One node through the period and the run-out."""

from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxde.operators.bounds import at_least, at_most, clip
from jaxde.reservoir.water.plan import Plan, Wish, swing_of, wish_for
from jaxde.reservoir.water.policy import Policy, rule_course
from jaxde.reservoir.water.pool import (
    Course,
    Passed,
    during,
    first_storage,
    half_spill,
    pass_lake,
    pass_point,
    series_of,
    starts_of,
    through_outlet,
    volume_of,
    whole_release,
    within_water,
)
from jaxde.reservoir.water.repair import leeway_of, repair, repair_course
from jaxde.reservoir.water.system import Draw, Foresight, System
from jaxde.xla.flow import scan

Wanted = Array | Plan | Policy


class Limits(Enum):
    """What becomes of a release that would break a limit."""

    REPAIRED = auto()
    # The paper's form: storage is cut off at its limits, and the volume cut off is penalised.
    PENALISED = auto()
    IGNORED = auto()
    # A plan's: it is cut only to what the outlet can pass, and to the water that is there.
    CUT = auto()
    # A rule's: it is held to what the gates and the lake allow in that step alone.
    HELD = auto()


class Passage(NamedTuple):
    """A node's series. `gated` passes the gates and turbines, and `release` adds the spillway."""

    gated: Array
    release: Array
    storage: Array
    takes: tuple[Array, ...]


def _cut(pool: System, storage: Array, limits: Limits) -> Array:
    is_cut = limits is Limits.PENALISED
    return clip(storage, pool.min_storage, pool.max_storage) if is_cut else storage


def _without_tops(pool: System, limits: Limits) -> System:
    """Under a plan, a decided tap may get less than it was asked, but no flood makes it more."""
    return pool._replace(max_storage=None, max_flow=None) if limits is Limits.CUT else pool


def _run_cut(pool: System, wish: Wish) -> Passed:
    def advance(last: tuple[Array, Array], step: tuple[Array, dict[str, Any]]) -> tuple:
        (storage, before), asked, now = last, step[0], pool._replace(**step[1])
        if now.ramp is not None:
            # The gates rise from what they passed, which may be less than was asked of them.
            asked = at_most(asked, at_least(before + now.ramp.rise, now.min_release))
        asked = through_outlet(now, storage, asked)
        release = partial(within_water, now, storage, gated=asked)
        passed = pass_lake(_without_tops(now, Limits.CUT), storage, release, True)
        return (passed.storage, passed.gated), passed

    return scan(advance, (first_storage(pool), pool.start.release), (wish.flow, series_of(pool)))


def _run_as_given(pool: System, wish: Wish, limits: Limits, total: Array | None) -> Passed:
    is_sum = pool.spillway is None and pool.evaporation is None and not pool.taps
    if is_sum and limits is Limits.IGNORED and wish.gain is None:
        gained = jnp.cumsum(volume_of(pool, pool.inflow - wish.flow))
        return Passed(wish.flow, first_storage(pool) + gained, ())

    def advance(storage: Array, step: tuple[Wish, dict[str, Any]]) -> tuple[Array, Passed]:
        wish, now = step[0], pool._replace(**step[1])

        def release(inflow: Array) -> Array:
            gated = wish.at(now, storage)
            if wish.gain is not None:
                gated = clip(gated, now.min_release, now.max_release)
            if total is None:
                return gated
            end = storage + volume_of(now, inflow) - volume_of(now, gated)
            return jnp.where(
                total, gated - (half_spill(now, storage) + half_spill(now, end)), gated
            )

        passed = pass_lake(now, storage, release, False)
        return _cut(now, passed.storage, limits), passed

    return scan(advance, first_storage(pool), (wish, series_of(pool)))


def foresee(pool: System, limits: Limits) -> System:
    if pool.foresight is not None:
        return pool
    leeway = leeway_of(pool) if limits is Limits.REPAIRED else None
    return pool._replace(foresight=Foresight(swing_of(during(pool, slice(pool.steps))), leeway))


def course_of(pool: System, wanted: Wanted) -> Course:
    """The course of a pool with no run-out, under a rule or with its releases repaired."""
    if isinstance(wanted, Policy):
        return rule_course(pool, wanted)
    return repair_course(pool, wish_for(pool, wanted))


def run_out_of(pool: System, last_takes: tuple[Array, ...]) -> System:
    """The steps after the period, in which a decided tap's demand is what it took last."""
    late = during(pool, slice(pool.steps, None))
    each = zip(late.taps, late.draws, last_takes, strict=True)
    wants = (jnp.where(t.decided[..., None], last[..., None], d.most) for t, d, last in each)
    taps = tuple(tap._replace(decided=jnp.zeros_like(tap.decided)) for tap in late.taps)
    return late._replace(taps=taps, draws=tuple(map(Draw, wants)), foresight=None)


def _join(first: Passed, then: Passed) -> Passed:
    return jax.tree.map(jnp.append, first, then)


def run_point(point: System, limits: Limits) -> Passage:
    """Run a control point or a withdrawal, which passes on at once whatever is not taken."""
    is_held = limits in (Limits.REPAIRED, Limits.HELD, Limits.CUT)
    point = _without_tops(point, limits)
    if point.run_out is None or not point.taps:
        passed = pass_point(point, is_held)
    else:
        passed = pass_point(during(point, slice(point.steps)), is_held)
        late = run_out_of(point, tuple(take[-1] for take in passed.takes))
        passed = _join(passed, pass_point(late, is_held))
    return Passage(passed.gated, *passed)


def run_pool(pool: System, wanted: Wanted, limits: Limits, total: Array | None = None) -> Passage:
    """Run one reservoir. `wanted` is its gated release or, where `total` holds, the whole."""
    period = during(pool := foresee(pool, limits), slice(pool.steps))
    if isinstance(wanted, Policy):
        passed = scan(*rule_course(period, wanted))
    elif limits is Limits.REPAIRED:
        passed = repair(pool, wish_for(period, wanted))
    elif limits is Limits.CUT:
        passed = _run_cut(period, wish_for(period, wanted))
    else:
        passed = _run_as_given(period, wish_for(period, wanted), limits, total)
    if pool.run_out is not None:
        # The gates stay as they are, and an ungated spillway follows the lake.
        late = run_out_of(pool, tuple(take[-1] for take in passed.takes))
        start = late.start._replace(storage=_cut(period, passed.storage, limits)[-1])
        held = Wish(jnp.full_like(late.inflow, passed.gated[-1]))
        late_limits = limits if limits is Limits.PENALISED else Limits.IGNORED
        passed = _join(passed, _run_as_given(late._replace(start=start), held, late_limits, None))
    starts = starts_of(pool, _cut(pool, passed.storage, limits))
    return Passage(passed.gated, whole_release(pool, starts, passed), *passed[1:])
