"""The competitions' own code, and runs on it for the suites that jaxde lacks: 2013 and 2014."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxde import Algorithm, State
from jaxde.internals.precision import use_precision

# The competitions count an error below this as 0, and end the run there.
SOLVED = 1e-8


class Function(NamedTuple):
    """`values` takes a list of points."""

    values: Callable[[list[list[float]]], Any]
    bounds: list[tuple[float, float]]
    optimum: float


def reference(year: int, number: int, variables: int = 10) -> Function:
    bounds = [(-100.0, 100.0)] * variables
    if year == 2013:
        import pygmo

        fitness = pygmo.problem(pygmo.cec2013(number, variables)).fitness
        # The optima run from -1400 to 1400 in hundreds, without 0.
        optimum = 100.0 * (number - 15 + (number >= 15))
        return Function(lambda points: [fitness(x)[0] for x in points], bounds, optimum)
    import minionpy

    function = getattr(minionpy, f"CEC{year}Functions")(number, variables)
    return Function(function, bounds, function.f_opt)


def as_errors(values: Any, optimum: float) -> np.ndarray:
    errors = np.asarray(values) - optimum
    return np.where(errors < SOLVED, 0.0, errors)


@jax.jit
def _ask(algorithm: Algorithm, states: State) -> tuple[jax.Array, State]:
    return jax.vmap(algorithm.ask)(states)


@jax.jit
def _tell(algorithm: Algorithm, states: State, trials: jax.Array, values: jax.Array) -> State:
    return jax.vmap(algorithm.tell)(states, trials, values)


def final_errors(algorithm: Algorithm, function: Function, runs: int, max_evals: int) -> np.ndarray:
    """The error of the best point of each run, for the seeds 0 to `runs` - 1.

    All seeds share each call of the function, where a study of `jaxde.host` makes one for each.
    """
    errors = np.full(runs, np.inf)
    with use_precision("float64"):
        states = jax.vmap(
            lambda seed: algorithm.init(function.bounds, max_evals=max_evals, seed=seed)
        )(np.arange(runs))
        while errors.any():
            size, nfev = (int(np.asarray(count)[0]) for count in (states.size, states.nfev))
            if nfev + size > max_evals:
                break
            trials, states = _ask(algorithm, states)
            going, values = errors > 0, np.full(trials.shape[:2], np.inf)
            points = np.asarray(trials)[going, :size].reshape(-1, len(function.bounds))
            values[going, :size] = np.reshape(function.values(points.tolist()), (-1, size))
            errors = np.minimum(errors, as_errors(values.min(axis=1), function.optimum))
            states = _tell(algorithm, states, trials, values)
    return errors
