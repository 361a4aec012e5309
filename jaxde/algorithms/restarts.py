"""Algorithms that begin again when they have stalled."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.start import populate
from jaxde.algorithms.state import State
from jaxde.xla.flow import branch


class Restarting(Algorithm):
    """An algorithm that can begin again, with members drawn afresh and a first memory.

    The budget and the population's size go on. So does the best point, which the loop keeps.
    """

    _can_restart: ClassVar[bool] = True

    def is_stalled(self, state: State) -> Array:
        """Whether to restart now."""
        raise NotImplementedError

    def tell(
        self, state: State, trials: ArrayLike, fun: ArrayLike, violation: ArrayLike = 0.0
    ) -> State:
        state = super().tell(state, trials, fun, violation)

        def restart() -> State:
            unknown = jnp.full_like(state.fun, jnp.inf)
            blank = state._replace(fun=unknown, violation=unknown, restarted_at=state.generation)
            return populate(self, blank, len(state.x))

        # The counters stay out of the branch, so that runs side by side still share them.
        def parts_of(one: State) -> dict[str, Any]:
            names = "x", "fun", "violation", "memory", "restarted_at"
            return {name: getattr(one, name) for name in names}

        either = [lambda: parts_of(state), lambda: parts_of(restart())]
        return state._replace(**branch(self.is_stalled(state), either))
