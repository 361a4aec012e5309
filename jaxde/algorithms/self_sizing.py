"""Algorithms that choose how many trials each generation has, and so can begin again larger."""

import jax.numpy as jnp
from jax import Array

from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.state import State, first_size_of


class SelfSizing(Algorithm):
    """An algorithm whose sizes follow from its run, and not from a schedule.

    `population_sizes` gives the initial population twice. After that, `ask` sets `state.size` to
    `count_trials`, and only so many rows are evaluated and counted. The `size` that
    `select_survivors` returns is the number of members. As with any algorithm, the run ends when
    fewer evaluations are left than it has members.
    """

    def most_trials(self, variables: int) -> int:
        """The rows of `state.x`. A GPU computes them all, and a CPU only those that count."""
        raise NotImplementedError

    def count_trials(self, state: State) -> Array:
        """The trials that the next generation should have. It gets fewer if the budget ends."""
        raise NotImplementedError

    def ask(self, state: State) -> tuple[Array, State]:
        room = jnp.minimum(state.max_evals - state.nfev, len(state.x))
        wanted = jnp.maximum(jnp.minimum(self.count_trials(state), room), 1).astype(jnp.int32)
        size = jnp.where(state.generation == 0, first_size_of(state), wanted)
        return super().ask(state._replace(size=size))

    def _own_rows(self, variables: int) -> int:
        return self.most_trials(variables)
