"""L-SHADE and CMA-ES as legs of the relay."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxde.algorithms.cma import core, endings
from jaxde.algorithms.pbest import PBestMemory
from jaxde.algorithms.relay.leg import Heat, Turn, is_slight, level_of
from jaxde.algorithms.resizing import FINAL_POPULATION
from jaxde.algorithms.shade import lshade
from jaxde.algorithms.start import draw_points
from jaxde.algorithms.state import State, age_of, first_size_of, row_numbers_of
from jaxde.operators.bounds import clip
from jaxde.operators.donors import take
from jaxde.operators.selection import Score, score
from jaxde.xla.flow import branch

_LSHADE = lshade()
# A leg gives up once its values change by less than this share of how far they trail the best.
_DE_TRAILING, _CMA_TRAILING = 1e-3, 0.03
# Others are waiting, so CMA-ES bears only so many such generations, and fewer without a record.
_MOST_LEVEL, _MOST_STUCK = 5, 50


class DeLeg(NamedTuple):
    """L-SHADE on the run's members, whose number falls from `turn.size` as the turn is spent."""

    memory: PBestMemory
    turn: Turn
    size: Array
    first_nfev: Array
    first_generation: Array

    @classmethod
    def start(cls, state: State, turn: Turn) -> Self:
        return cls(_LSHADE.initial_memory(state), turn, turn.size, state.nfev, state.generation)

    def count_trials(self) -> Array:
        return self.size

    def _own_state(self, state: State) -> State:
        """`state` as L-SHADE sees it. The members of earlier turns have no scores in this one."""
        own = state._replace(memory=self.memory, restarted_at=self.first_generation)
        counted = (row_numbers_of(state) < state.size) & (age_of(own) > 0)
        return own._replace(**score(*state.scores, counted)._asdict())

    def propose(self, state: State, best: Array) -> tuple[Self, Array]:
        own = self._own_state(state)

        def populate() -> tuple[Array, PBestMemory]:
            drawn = clip(draw_points(state, len(state.x)), state.lower[None], state.upper[None])
            # The first rows hold the best point, and x0 or the last members.
            stays = self.turn.from_best & (row_numbers_of(state) <= first_size_of(state))
            return jnp.where(stays[:, None], state.x, drawn), self.memory

        trials, memory = branch(age_of(own) > 0, [populate, lambda: _LSHADE.propose(own)])
        return self._replace(memory=memory), trials

    def learn(self, state: State, heat: Heat) -> tuple[Self, State, Array]:
        after = _LSHADE.select_survivors(self._own_state(state), heat.trials, heat.scores)
        left, whole = (
            jnp.maximum(self.turn.until - count, 1).astype(jnp.float32)
            for count in (state.nfev + state.size, self.first_nfev)
        )
        spare = (self.turn.size - FINAL_POPULATION).astype(jnp.float32) * left / whole
        size = FINAL_POPULATION + jnp.round(spare).astype(jnp.int32)
        ends = jnp.int32(0), state.size - 1
        has_ended = _is_level(state, after.scores, ends, heat.best, _DE_TRAILING)
        return self._replace(memory=after.memory, size=size), after, has_ended


class CmaLeg(NamedTuple):
    """One start of active CMA-ES."""

    distribution: core.Core
    progress: endings.Progress
    level_for: Array

    @classmethod
    def start(cls, state: State, turn: Turn) -> Self:
        distribution = core.start_core(state, turn.point, turn.sigma, turn.size)
        return cls(distribution, endings.start_progress(state), jnp.int32(0))

    def count_trials(self) -> Array:
        return self.distribution.size

    def propose(self, state: State, best: Array) -> tuple[Self, Array]:
        return self, core.sample(self.distribution, state)

    def learn(self, state: State, heat: Heat) -> tuple[Self, State, Array]:
        distribution = core.update(self.distribution, state, heat.trials, heat.order)
        progress = endings.note_progress(self.progress, state, heat.scores, heat.order, heat.best)
        halves = heat.order[0], take(heat.order, state.size // 2)
        is_level = _is_level(state, heat.scores, halves, heat.best, _CMA_TRAILING)
        level_for = jnp.where(is_level, self.level_for + 1, 0)
        has_ended = (level_for >= _MOST_LEVEL) | (progress.stuck_for >= _MOST_STUCK)
        has_ended |= endings.has_ended(distribution, progress, state)
        return type(self)(distribution, progress, level_for), state, has_ended


def _is_level(
    state: State, scores: Score, rows: tuple[Array, Array], best: Score, share: float
) -> Array:
    """Whether the scores in two `rows`, the better first, differ only slightly."""
    better, worse = (take(scores, row) for row in rows)
    span = jnp.abs(level_of(state, worse, better) - level_of(state, better, better))
    return is_slight(state, span, better, best, share)
