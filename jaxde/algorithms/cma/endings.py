"""Whether a start of CMA-ES has ended. No test depends on the scale of the values."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxde.algorithms.cma.core import Core, are_free, count_free
from jaxde.algorithms.state import State, apply_slack
from jaxde.operators.donors import take
from jaxde.operators.selection import Score, beats
from jaxde.xla.flow import choose, row_at

# Values are level once they change by less than this share of how far they trail the run's best.
_TRAILING = 1e-3
# A gain of less than this share of a value is no record. A start can creep for ever by such gains.
_CREEPING = 1e-9


class Progress(NamedTuple):
    """A start's best value has stayed near `level` for `level_for` generations.

    `records` are its best score and its best median, of which neither fell for `stuck_for`.
    """

    level: Array
    level_for: Array
    records: Score
    stuck_for: Array


def _resolution_of(state: State) -> float:
    """The relative difference that may be no more than rounding: 5e-14, or 1e-6 in float32."""
    return float(jnp.finfo(state.x.dtype).eps) ** 0.85


def start_progress(state: State) -> Progress:
    worst = jnp.full(2, jnp.inf, state.x.dtype)
    return Progress(worst[0], jnp.int32(0), Score(worst, worst), jnp.int32(0))


def note_progress(
    progress: Progress, state: State, scores: Score, order: Array, best: Score
) -> Progress:
    """Take in a generation's `scores` and their `order`. `best` is the whole run's best score."""
    rows = jnp.stack([order[0], row_at(order, state.size // 2)])
    now, best = apply_slack(state, take(scores, rows)), apply_slack(state, best)
    is_feasible = now.violation[0] == 0
    level = jnp.where(is_feasible, now.fun[0], now.violation[0])
    trails = level - jnp.where(is_feasible, best.fun, best.violation)
    slight = jnp.maximum(_resolution_of(state) * jnp.abs(level), _TRAILING * trails)
    is_level = (level == progress.level) | (jnp.abs(level - progress.level) < slight)
    margin = jnp.maximum(_CREEPING * jnp.abs(level), _TRAILING * trails)
    margins = Score(jnp.where(is_feasible, margin, 0), jnp.where(is_feasible, 0, margin))
    is_record = beats(Score(*map(jnp.add, now, margins)), progress.records)
    return Progress(
        level=jnp.where(is_level, progress.level, level),
        level_for=jnp.where(is_level, progress.level_for + 1, 0),
        records=choose(is_record, now, progress.records),
        stuck_for=jnp.where(is_record.any(), 0, progress.stuck_for + 1),
    )


def has_ended(core: Core, progress: Progress, state: State) -> Array:
    """Whether the values are level or stuck, or the steps are lost in rounding."""
    n, resolution, free = count_free(state), _resolution_of(state), are_free(state)
    size, age, level_for, stuck_for = (
        one.astype(n.dtype) for one in (core.size, core.age, progress.level_for, progress.stuck_for)
    )
    is_level = level_for >= 10 + 30 * n / size
    is_stuck = stuck_for >= jnp.maximum(120 + 30 * n**1.5 / size, 0.2 * age)
    widest = core.sigma * jnp.where(free, core.widths, 0).max()
    thinnest = core.sigma / jnp.abs(core.inverse).max()
    # NaN fails this too.
    is_sound = (widest > resolution) & (thinnest > jnp.finfo(n.dtype).eps)
    return is_level | is_stuck | ~is_sound
