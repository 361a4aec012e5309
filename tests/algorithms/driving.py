"""Drives an algorithm through ask and tell, and keeps all that it did."""

from collections import namedtuple
from contextlib import contextmanager
from functools import cache
from itertools import count

import chex
import jax
import numpy as np

# Each has a state before `ask`, after it, and after `tell`.
Generation = namedtuple("Generation", "before asked trials values after")
BUDGET = 6007
_numbers = count()
BOUNDS = np.array([(-5, 5), (0, 3), (-2, 1), (-4, 4), (-3, 8)])


def bumpy(points):
    return np.sum(points**2 + 1 - np.cos(5 * points), axis=1)


@contextmanager
def strictly():
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        yield


def _once(function):
    # chex tells functions apart by their source and name.
    function.__name__ = f"step_{next(_numbers)}"
    return jax.jit(chex.assert_max_traces(function, n=1))


@cache
def _compiled(layout, max_evals):
    return (
        _once(lambda a, bounds, seed: a.init(bounds, max_evals=max_evals, seed=seed)),
        _once(lambda a, state: a.ask(state)),
        _once(lambda a, state, trials, values: a.tell(state, trials, values)),
    )


def ask_of(algorithm, state):
    with strictly():
        return _compiled(jax.tree.structure(algorithm), BUDGET)[1](algorithm, state)


def drive(algorithm, fun=bumpy, bounds=BOUNDS, seed=0, max_evals=BUDGET):
    """Every generation of a run, under strict promotion. A second trace of anything fails."""
    init, ask, tell = _compiled(jax.tree.structure(algorithm), max_evals)
    generations = []
    with strictly():
        before = jax.device_get(init(algorithm, bounds.astype(float), seed))
        while before.nfev + before.size <= max_evals:
            trials, asked = jax.device_get(ask(algorithm, before))
            # Rows that do not count would win, if they were let in.
            values = np.where(np.arange(len(trials)) < asked.size, fun(trials), -1e9)
            after = jax.device_get(tell(algorithm, asked, trials, values))
            generations.append(Generation(before, asked, trials, values, after))
            before = after
    return generations
