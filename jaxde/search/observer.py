"""What a run reports is gathered by observers, which see each generation and have no say in it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxde.algorithms.state import State
from jaxde.operators.donors import take
from jaxde.operators.selection import Score, best_index
from jaxde.problem.objective import Evaluation
from jaxde.search.polish import Found
from jaxde.xla.device import by_device
from jaxde.xla.fence import Arrays


class Sample(NamedTuple):
    """A population with fresh scores, and the row that led it before they were drawn."""

    x: Array
    scores: Score
    leader: Array


class Batch(NamedTuple):
    """One generation's trials, evaluated. `nfev` evaluations came before them.

    `scores` are the `evaluation` with NaN, and rows that are not `members`, ranked last. A noisy
    problem has a `sample` too.
    """

    trials: Array
    members: Array | bool
    evaluation: Evaluation
    scores: Score
    nfev: Array
    leader: Found | None = None
    sample: Sample | None = None

    def find_leader(self, live: Array | None = None) -> Found:
        """The best trial for one objective. It is looked for only now, unless it is known."""
        return self.leader or take(Found(self.trials, self.scores), best_index(self.scores, live))


class Observer:
    """Keeps notes on a run: any tree of arrays, which the loop carries for it."""

    def start(self, state: State) -> Any:
        """The notes before the first generation."""
        raise NotImplementedError

    def observe(self, notes: Any, batch: Batch, state: State) -> Any:
        """The notes after a generation. `state` has been told of its `batch`."""
        raise NotImplementedError

    def ends_run(self, notes: Any) -> Array:
        """Whether the run is to end before its budget does."""
        return jnp.asarray(False)

    def report(self, notes: Any, state: State, finish: Any) -> dict[str, Any]:
        """What the host is given whenever the run pauses, by name. `finish` is as in `Run`."""
        raise NotImplementedError


def skip_on_cpu_unless(needed: Array, update: Callable[[], Arrays], otherwise: Arrays) -> Arrays:
    """Skip an `update` that would change nothing, as most do. A GPU is quicker not to ask."""
    return by_device(cpu=partial(lax.cond, needed, update, lambda: otherwise), other=update)
