"""The work that every contender is given."""

from typing import NamedTuple

import numpy as np

F, CR = 0.5, 0.9
# pygmo's C++ Ackley has a box of its own, so everyone gets that one.
BOX = {"sphere": (-5.12, 5.12), "ackley": (-15.0, 30.0)}
SCENARIO = "TS-5"


class Work(NamedTuple):
    problem: str = "sphere"
    strategy: str = "rand/1/bin"
    variables: int = 25
    population: int = 25
    evals: int = 10_000


def lake(scenario: str = SCENARIO):
    from jaxde.reservoir import load_case

    return load_case("indira-sagar").scenario(scenario).reservoirs[0]


def bounds_of(work: Work) -> list[tuple[float, float]]:
    if work.problem == "flood":
        reservoir = lake()
        return list(zip(reservoir.min_release, reservoir.max_release, strict=True))
    return [BOX[work.problem]] * work.variables


def numpy_objective(problem: str, scenario: str = SCENARIO):
    """A function of a batch, with a row for each point."""
    if problem == "sphere":
        return lambda x: np.einsum("ij,ij->i", x, x)
    reservoir = lake(scenario)
    weights = np.geomspace(1e-6, 1e4, len(reservoir.inflow))
    filled = reservoir.initial_storage + np.cumsum(reservoir.inflow)
    low, high = reservoir.min_storage[0], reservoir.max_storage[0]

    # A penalty needs no loop over the steps, so it is NumPy's fastest form. jaxde does repair.
    def flood(x):
        storage = filled - np.cumsum(x, axis=1)
        kept = np.minimum(np.maximum(storage, low), high)
        squares = 100 * (x - reservoir.turbine_capacity) ** 2 + 1000 * (storage - kept) ** 2
        return squares.sum(axis=1) + (kept - reservoir.target_storage) ** 2 @ weights

    return flood
