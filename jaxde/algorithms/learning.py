"""How each trial's F and CR are chosen, and learnt from the trials that succeed."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxde._checks import whole_number
from jaxde.algorithms.fields import Component
from jaxde.algorithms.guards import warn_of_memory_left_behind
from jaxde.algorithms.members import Members
from jaxde.algorithms.settings import check_setting
from jaxde.algorithms.state import State, apply_slack
from jaxde.operators.adaptation import lehmer_mean
from jaxde.operators.donors import take
from jaxde.operators.selection import Score, improvement
from jaxde.xla.flow import row_at

# A slot whose successes all had CR = 0 holds this. A negative mean always gives CR = 0.
_TERMINAL = -1.0


def gain(state: State, scores: Score) -> Array:
    """How much each trial improves on its member: in violation if that fell, or else in value.

    It is 0 for a trial that is no better, or whose member had no finite score. With several
    objectives it is 1 for a trial that dominates.
    """
    if state.fun.ndim == 2:
        return (state.beats(scores, state.scores) & (state.violation < jnp.inf)).astype(
            state.x.dtype
        )
    return improvement(apply_slack(state, state.scores), apply_slack(state, scores))


class Adaptation(Component):
    """A way to choose F and CR, for the `adaptation` of `jade`, `shade`, `lshade` and `jso`.

    To write one, subclass this and define `draw`. Annotated class attributes become keyword
    settings, as in an `Algorithm`.
    """

    def initial_memory(self, state: State) -> Any:
        """The first `memory`: any tree of arrays, which then keep their shapes."""
        return ()

    def draw(self, memory: Any, state: State, members: Members) -> tuple[ArrayLike, ArrayLike]:
        """F and CR for the trials of `members`: numbers, or one for each."""
        raise NotImplementedError(f"{type(self).__name__} must define draw(memory, state, members)")

    def learn(self, memory: Any, state: State, f: Array, cr: Array, gain: Array) -> Any:
        """The next `memory`, from the F, the CR and the `gain` of each row's trial."""
        return memory

    def reorder_memory(self, memory: Any, order: Array) -> Any:
        """`memory` after sorting: index each array that has a row for each member with `order`."""
        warn_of_memory_left_behind(self, memory, len(order), "memory, order")
        return memory


class Fixed(Adaptation):
    """No adaptation: every trial has this `f` and `cr`."""

    f: float = 0.5
    cr: float = 0.9

    def __post_init__(self) -> None:
        vars(self).update(f=check_setting("f", self.f, 0, 2), cr=check_setting("cr", self.cr, 0, 1))

    def draw(self, memory: Any, state: State, members: Members) -> tuple[ArrayLike, ArrayLike]:
        return self.f, self.cr


class Means(NamedTuple):
    f: Array
    cr: Array
    next_slot: Array


class SuccessHistory(Adaptation):
    """L-SHADE's success memory: `slots` pairs of means, which begin as `f` and `cr`.

    A trial takes a random slot. Its F is Cauchy and its CR normal about those means, with a scale
    of 0.1. Each generation that has a success rewrites the next slot. The memory has the means as
    its arrays `f` and `cr`.
    """

    slots: int = 6
    f: float = 0.5
    cr: float = 0.5

    def __post_init__(self) -> None:
        vars(self).update(f=check_setting("f", self.f, 0, 1), cr=check_setting("cr", self.cr, 0, 1))
        vars(self).update(slots=whole_number("slots", self.slots, 1))

    def means(self, old_f: Array, old_cr: Array, f: Array, cr: Array, gain: Array) -> tuple:
        """A slot's new F and CR: the Lehmer means of the successes, weighted by their gains.

        Override this to learn in another way. A negative mean of CR gives trials with CR = 0.
        """
        mean_cr = lehmer_mean(cr, gain)
        return lehmer_mean(f, gain), jnp.where(mean_cr > 0, mean_cr, _TERMINAL)

    def initial_memory(self, state: State) -> Means:
        f, cr = (jnp.full(self.slots, mean, state.x.dtype) for mean in (self.f, self.cr))
        return Means(f, cr, jnp.zeros((), jnp.int32))

    def draw(self, memory: Means, state: State, members: Members) -> tuple[Array, Array]:
        mean_f, mean_cr = self._read(memory, members.integer(self.slots))
        f = jnp.minimum(members.positive_cauchy(mean_f, 0.1), 1)
        cr = jnp.where(mean_cr < 0, 0, jnp.clip(members.normal(mean_cr, 0.1), 0, 1))
        return members._hold((f, cr))

    def learn(self, memory: Means, state: State, f: Array, cr: Array, gain: Array) -> Means:
        learnt, slot = jnp.any(gain > 0), memory.next_slot
        written = learnt & (jnp.arange(self.slots, dtype=jnp.int32) == slot)
        # A GPU would spend kernels on looking up the only slot.
        old_f, old_cr = (one[0] if self.slots == 1 else row_at(one, slot) for one in memory[:2])
        mean_f, mean_cr = self.means(old_f, old_cr, f, cr, gain)
        return Means(
            jnp.where(written, mean_f, memory.f),
            jnp.where(written, mean_cr, memory.cr),
            (slot + learnt.astype(jnp.int32)) % self.slots,
        )

    def reorder_memory(self, memory: Means, order: Array) -> Means:
        return memory

    def _read(self, memory: Means, slot: Array) -> tuple[Array, Array]:
        return take((memory.f, memory.cr), slot)
