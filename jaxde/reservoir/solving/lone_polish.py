"""The solver's own polish by L-BFGS, from one point and with no search before it."""

import numpy as np
from jax import Array

from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.state import State
from jaxde.machine.devices import list_devices
from jaxde.problem.problem import Problem
from jaxde.search.result import Result
from jaxde.solver.checks import Options
from jaxde.solver.driver import Driver
from jaxde.solver.minimize import run_once
from jaxde.solver.watching import UNWATCHED, Watch


class _Given(Algorithm):
    """No search: a population of the starting point alone."""

    population: int | None = 1

    def _minimum_population(self) -> int:
        return 1

    def propose(self, state: State) -> Array:
        return state.x


def polish_alone(problem: Problem, budget: int, watch: Watch = UNWATCHED) -> Result:
    """Polish the problem's `x0` in float64, with the whole budget."""
    options = Options(budget, True, np.dtype(np.float64))
    driver = Driver(list_devices()[0])
    return run_once(problem, _Given(), options, 0, driver, watch, polish_one_in=1)
