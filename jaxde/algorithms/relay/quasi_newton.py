"""A leg that descends by BFGS, with slopes from differences, so it needs only values.

It keeps directions whose products sum to the inverse Hessian, and takes the differences along
those, which stay accurate however narrow a valley is. Generations of probes alternate with
generations that try several lengths of a step. The box is folded as for CMA-ES.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.algorithms.cma.folding import fold, unfold
from jaxde.algorithms.relay.leg import Heat, Turn, is_slight, level_of
from jaxde.algorithms.state import State
from jaxde.operators.donors import take
from jaxde.operators.selection import Score
from jaxde.xla.fence import cpu_fence
from jaxde.xla.flow import branch, choose

# The multiples of a step that are tried. If none gains, the ladder goes on down, so many times.
_RUNG, _MOST_LADDERS = 2.5, 3
_LADDER = _RUNG ** np.arange(1, -4, -1)
_FIRST_STEP, _LONGEST_STEP = 0.1, 1e6
# The directions grow by at most this factor at a time, where the curvature is less than expected.
_MOST_GROWTH = 2
# It gives up once so many steps gain less than this share of how far it trails the best.
_WINDOW, _TRAILING = 4, 0.01


class NewtonLeg(NamedTuple):
    """`slopes` and `step` are along the rows of `directions`, from `position`.

    `ladders` counts the tries of this step, and is 0 while probing, when `step` is the last one.
    `levels` are those before the last few steps, of which there have been `age`.
    """

    position: Array
    score: Score
    directions: Array
    slopes: Array
    step: Array
    ladders: Array
    levels: Array
    age: Array

    @classmethod
    def start(cls, state: State, turn: Turn) -> Self:
        zeros, zero = jnp.zeros_like(turn.point), jnp.int32(0)
        unknown, identity = jnp.full(_WINDOW, jnp.inf, zeros.dtype), jnp.diag(zeros + 1)
        position, score = unfold(state, turn.point), Score(unknown[0], unknown[0])
        return cls(position, score, identity, zeros, zeros, zero, unknown, zero)

    def count_trials(self) -> Array:
        # The first probes are followed by the start itself.
        probes = len(self.position) + (self.age == 0).astype(jnp.int32)
        return jnp.where(self.ladders == 0, probes, len(_LADDER))

    def _reach(self) -> Array:
        """How far a probe goes along its direction: a small share of the last step."""
        eps = float(jnp.finfo(self.step.dtype).eps)
        return jnp.where(self.age == 0, eps**0.4, eps**0.25 * jnp.linalg.norm(self.step))

    def _along(self, step: Array) -> Array:
        return cpu_fence(jnp.sum(step[:, None] * self.directions, axis=0))

    def propose(self, state: State, best: Array) -> tuple[Self, Array]:
        rows = max(len(best) + 1, len(_LADDER))
        ladder = jnp.asarray(_LADDER, best.dtype)[:, None] * self._along(self.step)[None]
        probes, ladder = (
            jnp.pad(moves, ((0, rows - len(moves)), (0, 0)))
            for moves in (self._reach() * self.directions, ladder)
        )
        points = fold(state, self.position[None] + jnp.where(self.ladders == 0, probes, ladder))
        return self, jnp.concatenate([points, state.x[rows:]])

    def learn(self, state: State, heat: Heat) -> tuple[Self, State, Array]:
        either = [lambda: self._aim(state, heat), lambda: self._move(state, heat)]
        leg, has_ended = branch(self.ladders > 0, either)
        # NaN fails this too.
        longest = jnp.abs(leg._along(leg.step)).max()
        return leg, state, has_ended | ~((longest > 0) & (longest < _LONGEST_STEP))

    def _aim(self, state: State, heat: Heat) -> tuple[Self, Array]:
        """Take in the probes, and choose the next step."""
        count, is_first = len(self.position), self.age == 0
        score = choose(is_first, Score(*(one[count] for one in heat.scores)), self.score)
        rises = level_of(state, heat.scores, score)[:count] - level_of(state, score, score)
        slopes = cpu_fence(jnp.where(jnp.isfinite(rises), rises, 0) / self._reach())
        # Without curvature to learn from, it goes downhill twice as far as before.
        length = jnp.where(is_first, _FIRST_STEP, 2 * jnp.linalg.norm(self.step))
        plain = self.directions, slopes, -slopes * (length / jnp.linalg.norm(slopes))
        is_curved = jnp.sum(self.step * (slopes - self.slopes)) > 0
        directions, slopes, step = choose(is_curved, self._update(slopes), plain)
        aimed = self._replace(score=score, directions=directions, slopes=slopes, step=step)
        return aimed._replace(ladders=jnp.int32(1)), jnp.asarray(False)

    def _update(self, slopes: Array) -> tuple[Array, Array, Array]:
        """The directions after BFGS's update in product form, and the slopes and Newton's step."""
        step, change = self.step, slopes - self.slopes
        curvature = jnp.sum(step * change)
        fitting = jnp.linalg.norm(step) / jnp.sqrt(curvature)
        scale = jnp.where(self.age == 1, fitting, jnp.clip(fitting, 1, _MOST_GROWTH))
        mix = cpu_fence(step / (fitting * curvature) - scale * change / curvature)
        directions = scale * self.directions + mix[:, None] * self._along(step)[None]
        slopes = scale * slopes + mix * jnp.sum(step * slopes)
        return directions, slopes, -slopes

    def _move(self, state: State, heat: Heat) -> tuple[Self, Array]:
        """Go to the best of the ladder if that gains, or else shorten the step."""
        row, ladder = heat.order[0], jnp.asarray(_LADDER, self.step.dtype)
        score, step = take(heat.scores, row), take(ladder, row) * self.step
        levels = jnp.append(self.levels[1:], level_of(state, self.score, self.score))
        moved = self._replace(
            position=self.position + self._along(step),
            score=score,
            step=step,
            ladders=jnp.int32(0),
            levels=levels,
            age=self.age + 1,
        )
        gain = jnp.abs(levels[0] - level_of(state, score, score))
        is_slow = is_slight(state, gain, score, heat.best, _TRAILING)
        shorter = self.step / _RUNG ** len(_LADDER)
        stayed = self._replace(step=shorter, ladders=self.ladders + 1)
        has_gained = state.beats(score, self.score)
        return choose(has_gained, (moved, is_slow), (stayed, self.ladders >= _MOST_LADDERS))
