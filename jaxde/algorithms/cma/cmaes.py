"""CMA-ES that begins again whenever a start has ended: IPOP and BIPOP."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxde._checks import one_of, whole_number
from jaxde.algorithms.base import Algorithm, check_algorithm
from jaxde.algorithms.cma.core import MATRICES, Core, rank_trials, sample, start_core, update
from jaxde.algorithms.cma.endings import Progress, has_ended, note_progress, start_progress
from jaxde.algorithms.cma.rates import default_population
from jaxde.algorithms.self_sizing import SelfSizing
from jaxde.algorithms.settings import check_setting
from jaxde.algorithms.start import draw_points
from jaxde.algorithms.state import State, first_size_of, stream_of
from jaxde.internals.jaxprs import is_traced
from jaxde.operators.bits import draw_for_members
from jaxde.operators.donors import take
from jaxde.operators.ordering import with_row
from jaxde.operators.selection import Score
from jaxde.xla.fence import cpu_fence
from jaxde.xla.flow import branch, choose, row_at

# By default, the population doubles for as long as it stays within this.
_MOST_BY_DEFAULT = 1024


class Starts(NamedTuple):
    """The starts so far. The latest began at the count `began`, and may be one of BIPOP's small.

    The last large one had the size `large`, and spent `last_spent`. The large ones have spent
    `lead` more than the small.
    """

    began: Array
    is_small: Array
    large: Array
    last_spent: Array
    lead: Array


class CmaMemory(NamedTuple):
    core: Core
    progress: Progress
    starts: Starts
    best: tuple[Array, Score]


class Cmaes(SelfSizing):
    restarts: str
    sigma: float
    max_population: int | None

    _confines: ClassVar[bool] = True
    _kept_sets: ClassVar[int] = 0
    _reads_whole: ClassVar[bool] = True

    def population_sizes(self, variables: int) -> tuple[int, int]:
        size = self.population or min(
            default_population(variables), self.max_population or _MOST_BY_DEFAULT
        )
        return size, size

    def most_trials(self, variables: int) -> int:
        first = self.population_sizes(variables)[0]
        return self.max_population or first << max((_MOST_BY_DEFAULT // first).bit_length() - 1, 0)

    def count_trials(self, state: State) -> Array:
        return state.memory.core.size

    def initial_memory(self, state: State) -> CmaMemory:
        first, zero = jnp.int32(first_size_of(state)), jnp.int32(0)
        # The mean waits for the initial population's values, so this core is never used.
        core = start_core(state, state.x[0], self.sigma, first)
        starts = Starts(zero, jnp.asarray(False), first, zero, zero)
        best = state.x[0], Score(state.fun[0], state.violation[0])
        return CmaMemory(core, start_progress(state), starts, best)

    def propose(self, state: State) -> Array:
        return sample(state.memory.core, state)

    def select_survivors(self, state: State, trials: Array, scores: Score) -> State:
        (core, progress, starts, best), order = state.memory, rank_trials(state, scores)
        leader = take((trials, scores), order[0])
        is_behind = state.beats(best[1], leader[1])
        best = cpu_fence(choose(is_behind, best, leader))
        core = update(core, state, trials, order)
        progress = note_progress(progress, state, scores, order, best[1])
        going = CmaMemory(core, progress, starts, best)
        spent = state.nfev + state.size - starts.began
        is_over = has_ended(core, progress, state) | (state.generation == 0)
        is_over |= starts.is_small & (spent >= starts.last_spent // 2)
        memory = branch(is_over, [lambda: going, lambda: self._begin(state, going, spent)])
        # The best point so far stays a member, in place of the worst. It has no part in the search.
        row = jnp.where(is_behind, row_at(order, state.size - 1), order[0])
        x, fun, violation = (
            with_row(rows, row, one)
            for rows, one in zip((trials, *scores), (best[0], *best[1]), strict=True)
        )
        return state._replace(x=x, fun=fun, violation=violation, memory=memory)

    def _begin(self, state: State, memory: CmaMemory, spent: Array) -> CmaMemory:
        """The next start, after one that has `spent` so many evaluations."""
        last, is_first, first = memory.starts, state.generation == 0, first_size_of(state)
        lead = jnp.where(is_first, 0, last.lead + jnp.where(last.is_small, -spent, spent))
        is_small = (lead > 0) & (self.restarts == "bipop")
        doubled = jnp.minimum(2 * last.large, len(state.x))
        size = large = jnp.where(is_first | is_small, last.large, doubled)
        sigma = jnp.asarray(self.sigma, state.x.dtype)
        if self.restarts == "bipop":
            u, v = (one[0].astype(sigma.dtype) for one in draw_for_members(stream_of(state), 1, 2))
            small = first * (large.astype(sigma.dtype) / first) ** u**2
            size = jnp.where(is_small, small.astype(jnp.int32), large)
            sigma = jnp.where(is_small, sigma * 0.01**v, sigma)
        point = jnp.where(is_first, memory.best[0], draw_points(state, 1)[0])
        last_spent = jnp.where(last.is_small, last.last_spent, spent)
        starts = Starts(last.began + spent, is_small, large, last_spent, lead)
        core = start_core(state, point, sigma, size)
        return CmaMemory(core, start_progress(state), starts, memory.best)

    def _matrices(self, variables: int) -> int:
        return MATRICES

    def _labels(self) -> tuple[str, str]:
        return "cmaes", self.restarts

    def _name(self) -> str:
        return "cmaes" if self.restarts == "ipop" else f"cmaes/{self.restarts}"

    def _arguments(self) -> dict[str, Any]:
        given = super()._arguments()
        del given["boundary"]
        return {"strategy": given.pop("restarts"), **given}


def check_sigma(sigma: float) -> float:
    sigma = check_setting("sigma", sigma, 0, 1)
    if not is_traced(sigma) and sigma == 0:
        raise ValueError("sigma must be above 0. It is a share of each variable's range")
    return sigma


def cmaes(
    strategy: str = "ipop",
    *,
    population: int | None = None,
    sigma: float = 0.2,
    max_population: int | None = None,
    initial: str = "uniform",
) -> Algorithm:
    """Active CMA-ES (Hansen, arXiv:1604.00772), which restarts until the budget is spent.

    It begins at the best of an initial `population`, 4 + ⌊3 ln D⌋ by default, with a step of
    `sigma` times each variable's range. Later starts are at random points. The `strategy` "ipop"
    doubles the population for each, and "bipop" spends as much again on small starts with short
    steps. The population grows up to `max_population`, by default its last doubling within 1,024.
    """
    sigma = check_sigma(sigma)
    algorithm = Cmaes(
        restarts=one_of("strategy", strategy, ("ipop", "bipop")),
        population=population,
        sigma=sigma,
        max_population=max_population,
        initial=initial,
    )
    check_algorithm(algorithm)
    if max_population is not None:
        least = population or algorithm._minimum_population()
        whole_number("max_population", max_population, least)
    return algorithm
