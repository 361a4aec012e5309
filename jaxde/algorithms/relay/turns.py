"""Whose turn is next in the relay, where it starts, and how large its population is."""

from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxde.algorithms.cma.core import count_free
from jaxde.algorithms.cma.rates import default_population
from jaxde.algorithms.relay.leg import Scored, Turn, is_slight, level_of
from jaxde.algorithms.resizing import FINAL_POPULATION
from jaxde.algorithms.start import draw_points
from jaxde.algorithms.state import State, stream_of
from jaxde.operators.bits import derive_stream, draw_for_members
from jaxde.operators.bounds import clip
from jaxde.operators.selection import Score
from jaxde.xla.flow import row_at


class Role(IntEnum):
    """The last two are both CMA-ES: with long steps and a growing population, or with short."""

    DE = 0
    SWEEP = 1
    NEWTON = 2
    WIDE = 3
    NARROW = 4


# Beyond so many variables CMA-ES learns too slowly, and the probes outnumber the rows.
MOST_FOR_CMA, MOST_FOR_NEWTON = 100, 500
# By role: its weight in sharing the budget, and the wait for its first turn, which orders those.
_WEIGHTS = (0.25, 0.02, 0.15, 0.4, 0.2)
_WAITS = (0.15, 0.2, 0.001, 0, 0.002)
# The weight of the role that last improved on the best point is so many times its usual one.
_REWARD = 6
# The share of the budget in a turn of DE: as a rule, and where DE leads.
_DE_SHARE, _LEADING_SHARE = 0.25, 0.5
# Unless it leads, DE takes no turn of fewer evaluations for each variable than this.
_LEAST_FOR_DE = 200
# CMA-ES's population leaves it at least so many generations, times the root of the variables.
_GENERATIONS = 60
# Each wide population is so many times the last, and a narrow one up to so many times the usual.
_WIDE_GROWTH, _MOST_NARROW_GROWTH = 4, 8
# The shortest narrow step, as a share of the wide one.
_SHORTEST_NARROW = 0.01


class Ledger(NamedTuple):
    """What each role has `spent`, and which is the `holder` of the best point.

    The present turn began at the count `began`, with the best score `to_beat`. `owed` says which
    roles have yet to work on the best point. `wide` is the last wide population.
    """

    spent: Array
    holder: Array
    began: Array
    to_beat: Score
    owed: Array
    wide: Array
    is_constrained: Array
    is_noisy: Array


def _mark(*roles: Role) -> Array:
    return jnp.asarray([role in roles for role in Role])


def open_ledger(state: State) -> Ledger:
    zero, no, unknown = jnp.int32(0), jnp.asarray(False), Score(state.fun[0], state.violation[0])
    wide = jnp.int32(default_population(len(state.lower)))
    spent = jnp.zeros(len(Role), state.x.dtype)
    return Ledger(spent, zero - 1, zero, unknown, _mark(), wide, no, no)


def close_turn(ledger: Ledger, state: State, turn: Turn, best: Score) -> Ledger:
    """Charge a `turn` that has ended. The first generation is nobody's."""
    before, is_own = ledger.to_beat, jnp.arange(len(Role), dtype=jnp.int32) == turn.role
    gain = jnp.abs(level_of(state, before, before) - level_of(state, best, before))
    has_gained = state.beats(best, before) & ~is_slight(state, gain, best, best, 0)
    is_charged = (ledger.began > 0) & ~(ledger.owed & is_own).any()
    # DE and sweeps find a basin, and leave its floor to those that follow.
    after_de = _mark(Role.NEWTON, Role.SWEEP) | _mark(Role.NARROW) & is_charged
    follow = after_de & is_own[Role.DE] | _mark(Role.NEWTON) & is_own[Role.SWEEP]
    owed = ledger.owed & ~is_own | follow & has_gained
    cost = (state.nfev - ledger.began).astype(ledger.spent.dtype)
    return ledger._replace(
        spent=ledger.spent + jnp.where(is_own & is_charged, cost, 0),
        holder=jnp.where(has_gained & is_charged, turn.role, ledger.holder),
        began=state.nfev,
        to_beat=best,
        owed=owed,
        wide=jnp.where(turn.role == Role.WIDE.value, turn.size, ledger.wide),
    )


def plan_turn(ledger: Ledger, state: State, best: Scored, sigma: float) -> Turn:
    """The next turn. `sigma` is the step of a wide CMA-ES."""
    dtype, variables = state.x.dtype, len(state.lower)
    budget, left = (one.astype(dtype) for one in (state.max_evals, state.max_evals - state.nfev))
    share = _choose_de_share(ledger, state)
    de_leads, for_de = share > _DE_SHARE, jnp.minimum(share * budget, left)
    role, is_owed = _choose_role(ledger, state, de_leads, for_de)
    is_de, is_sweep, is_newton, is_wide, is_narrow = (role == one.value for one in Role)
    draws = draw_for_members(derive_stream(stream_of(state), "relay"), 1, 3)
    toss, for_sigma, for_size = (one[0].astype(dtype) for one in draws)

    may_stay = is_narrow | (role == ledger.holder) & ~is_newton
    from_best = is_owed | is_de & de_leads & (ledger.spent[Role.DE] == 0) | may_stay & (toss < 0.5)
    step = jnp.where(is_wide, sigma, sigma * _SHORTEST_NARROW**for_sigma)
    # CMA-ES starts two deviations from the bounds, so that its first trials are seldom folded.
    middle, drawn = state.lower / 2 + state.upper / 2, draw_points(state, 1)[0]
    drawn = middle + (drawn - middle) * jnp.where(is_newton, 1, jnp.maximum(1 - 4 * step, 0))
    point = jnp.where(from_best, best.x, clip(drawn, state.lower, state.upper))

    usual, wide = default_population(variables), _WIDE_GROWTH * ledger.wide.astype(dtype)
    wanted = jnp.where(is_wide, wide, usual * _MOST_NARROW_GROWTH**for_size)
    for_cma = jnp.maximum(jnp.minimum(wanted, left / (_GENERATIONS * variables**0.5)), usual)
    members = jnp.clip(0.6 * jnp.sqrt(for_de), FINAL_POPULATION, 18 * variables)
    size = jnp.minimum(jnp.where(is_de, members, for_cma), len(state.x) - 1).astype(jnp.int32)
    allowed = jnp.where(is_de, for_de, jnp.where(is_sweep | is_newton, left / 2, left))
    # A local search is not cut short to leave the others less than they can use.
    allowed = jnp.maximum(allowed, jnp.minimum(left, _LEAST_FOR_DE * variables / 2))
    until = state.max_evals - (left - allowed).astype(jnp.int32)
    return Turn(role, point, from_best, size, step.astype(dtype), until)


def _choose_de_share(ledger: Ledger, state: State) -> Array:
    """DE leads with constraints, whole numbers or many variables, and runs alone under noise."""
    is_rough = ledger.is_constrained | (False if state.whole is None else state.whole.any())
    share = jnp.where(is_rough | (len(state.lower) > MOST_FOR_CMA), _LEADING_SHARE, _DE_SHARE)
    return jnp.where(ledger.is_noisy, 1, share).astype(state.x.dtype)


def _choose_role(ledger: Ledger, state: State, de_leads: Array, for_de: Array) -> tuple[Array, ...]:
    """A role that is owed a turn, or else the one that has spent least for its weight."""
    dtype, variables = state.x.dtype, len(state.lower)
    has_reals = True if state.whole is None else ~state.whole.all()
    de_opens = ledger.is_noisy | de_leads & (ledger.spent[Role.DE] == 0)
    suits: dict[Role, Array | bool] = {
        Role.DE: for_de >= _LEAST_FOR_DE * count_free(state),
        Role.SWEEP: True,
        Role.NEWTON: has_reals & (variables <= MOST_FOR_NEWTON),
    }
    able = jnp.stack([suits.get(role, variables <= MOST_FOR_CMA) for role in Role])
    holds = jnp.arange(len(Role), dtype=jnp.int32) == ledger.holder
    weights = jnp.asarray(_WEIGHTS, dtype) * jnp.where(holds, _REWARD, 1)
    waits = ledger.spent / weights + jnp.asarray(_WAITS, dtype) * state.max_evals.astype(dtype)
    owed = ledger.owed & able
    debts = jnp.where(_mark(Role.NEWTON), -3, jnp.where(_mark(Role.SWEEP), -2, -1))
    waits = jnp.where(owed, debts.astype(dtype), jnp.where(able, waits, jnp.inf))
    role = jnp.where(de_opens, Role.DE.value, jnp.argmin(waits).astype(jnp.int32))
    return role, row_at(owed, role)
