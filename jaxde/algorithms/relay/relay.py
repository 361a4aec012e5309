"""One budget, given in turn to a quasi-Newton descent, sweeps, CMA-ES and L-SHADE."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxde.algorithms.base import Algorithm, check_algorithm
from jaxde.algorithms.cma.cmaes import check_sigma
from jaxde.algorithms.cma.core import rank_trials
from jaxde.algorithms.cma.rates import default_population
from jaxde.algorithms.relay.leg import Heat, Leg, Scored, Turn
from jaxde.algorithms.relay.population_legs import CmaLeg, DeLeg
from jaxde.algorithms.relay.quasi_newton import NewtonLeg
from jaxde.algorithms.relay.sweeps import SweepLeg
from jaxde.algorithms.relay.turns import (
    MOST_FOR_CMA,
    MOST_FOR_NEWTON,
    Ledger,
    Role,
    close_turn,
    open_ledger,
    plan_turn,
)
from jaxde.algorithms.resizing import FINAL_POPULATION
from jaxde.algorithms.self_sizing import SelfSizing
from jaxde.algorithms.state import State, first_size_of
from jaxde.operators.donors import take
from jaxde.operators.ordering import with_row
from jaxde.operators.selection import Score
from jaxde.xla.fence import cpu_fence
from jaxde.xla.flow import branch, choose, row_at

_FEWEST_ROWS, _MOST_ROWS = 128, 512


class RelayMemory(NamedTuple):
    """`legs` are in the order of the roles, and only that of the `turn` is running."""

    legs: tuple[Leg, ...]
    turn: Turn
    ledger: Ledger
    best: Scored

    @property
    def running(self) -> Array:
        return jnp.minimum(self.turn.role, len(self.legs) - 1)

    def with_leg(self, at: int, leg: Leg) -> tuple[Leg, ...]:
        return *self.legs[:at], leg, *self.legs[at + 1 :]


def _start_legs(state: State, turn: Turn) -> tuple[Leg, ...]:
    """Every leg that suits so many variables. The others are not even compiled."""
    kinds: list[type[Leg]] = [DeLeg, SweepLeg, NewtonLeg, CmaLeg]
    count = 2 + sum(len(state.lower) <= most for most in (MOST_FOR_NEWTON, MOST_FOR_CMA))
    return tuple(kind.start(state, turn) for kind in kinds[:count])


class Relay(SelfSizing):
    """The members are DE's, and the best point so far. The other legs keep their own points."""

    sigma: float

    _confines: ClassVar[bool] = True
    _reads_whole: ClassVar[bool] = True

    def population_sizes(self, variables: int) -> tuple[int, int]:
        size = self.population or default_population(variables)
        return size, size

    def most_trials(self, variables: int) -> int:
        rows = min(max(18 * variables, _FEWEST_ROWS), _MOST_ROWS)
        return max(rows, self.population_sizes(variables)[0] + 1)

    def count_trials(self, state: State) -> Array:
        counts = [jnp.asarray(leg.count_trials(), jnp.int32) for leg in state.memory.legs]
        return row_at(jnp.stack(counts), state.memory.running)

    def initial_memory(self, state: State) -> RelayMemory:
        # The initial population is a turn of DE that ends at once.
        size, sigma = jnp.int32(first_size_of(state)), jnp.asarray(self.sigma, state.x.dtype)
        turn = Turn(jnp.int32(Role.DE), state.x[0], jnp.asarray(True), size, sigma, jnp.int32(0))
        ledger = open_ledger(state)
        best = Scored(state.x[0], ledger.to_beat)
        return RelayMemory(_start_legs(state, turn), turn, ledger, best)

    def propose(self, state: State) -> tuple[Array, RelayMemory]:
        memory = state.memory

        def propose_by(at: int) -> tuple[Array, tuple[Leg, ...]]:
            leg, trials = memory.legs[at].propose(state, memory.best.x)
            return trials, memory.with_leg(at, leg)

        each = [partial(propose_by, at) for at in range(len(memory.legs))]
        trials, legs = branch(memory.running, each)
        return trials, memory._replace(legs=legs)

    def select_survivors(self, state: State, trials: Array, scores: Score) -> State:
        memory, order = state.memory, rank_trials(state, scores)
        leader = take(Scored(trials, scores), order[0])
        is_behind = state.beats(memory.best.score, leader.score)
        best = cpu_fence(choose(is_behind, memory.best, leader))
        heat = Heat(trials, scores, order, memory.best.score, best.score)

        def learn_by(at: int) -> tuple[tuple[Leg, ...], Scored, Array]:
            leg, after, has_ended = memory.legs[at].learn(state, heat)
            return memory.with_leg(at, leg), Scored(after.x, after.scores), has_ended

        each = [partial(learn_by, at) for at in range(len(memory.legs))]
        legs, members, has_ended = branch(memory.running, each)
        after = state._replace(nfev=state.nfev + state.size, generation=state.generation + 1)
        has_ended |= after.nfev >= memory.turn.until
        de_goes_on = (memory.turn.role == Role.DE.value) & ~has_ended
        size = jnp.where(de_goes_on, legs[0].count_trials(), FINAL_POPULATION)
        going = memory._replace(legs=legs, best=best)
        memory = branch(has_ended, [lambda: going, lambda: self._hand_over(after, going, scores)])
        return _keep_best(state._replace(size=size, memory=memory), members, best)

    def _hand_over(self, state: State, memory: RelayMemory, scores: Score) -> RelayMemory:
        ledger = close_turn(memory.ledger, state, memory.turn, memory.best.score)
        violates = jnp.any((scores.violation > 0) & (scores.violation < jnp.inf))
        ledger = ledger._replace(is_constrained=ledger.is_constrained | violates)
        turn = cpu_fence(plan_turn(ledger, state, memory.best, self.sigma))
        return RelayMemory(_start_legs(state, turn), turn, ledger, memory.best)

    def _rescore(self, state: State, rescore: Callable[[Array, Score], Score]) -> State:
        ledger = state.memory.ledger._replace(is_noisy=jnp.asarray(True))
        state = state._replace(memory=state.memory._replace(ledger=ledger))
        return super()._rescore(state, rescore)

    def _arguments(self) -> dict[str, Any]:
        return {name: value for name, value in super()._arguments().items() if name != "boundary"}


def _keep_best(state: State, members: Scored, best: Scored) -> State:
    """`state` with its `members`, and after them the `best` point unless that leads them."""
    is_apart = state.beats(best.score, take(members.score, jnp.int32(0)))
    x, fun, violation = (
        with_row(rows, state.size, jnp.where(is_apart, one, row_at(rows, state.size)))
        for rows, one in zip((members.x, *members.score), (best.x, *best.score), strict=True)
    )
    size = state.size + is_apart.astype(jnp.int32)
    return state._replace(x=x, fun=fun, violation=violation, size=size)


def relay(
    *, population: int | None = None, sigma: float = 0.12, initial: str = "uniform"
) -> Algorithm:
    """Gives the budget in turn to a quasi-Newton descent, sweeps, CMA-ES and L-SHADE.

    Whichever last improved on the best point gets most of what is left, and the budget sizes the
    populations. L-SHADE leads with constraints, whole numbers or over 100 variables. No leg needs
    derivatives. `population` is the initial one, 4 + ⌊3 ln D⌋ by default, and `sigma` is CMA-ES's
    longest first step, as a share of each variable's range.
    """
    sigma = check_sigma(sigma)
    return check_algorithm(Relay(population=population, sigma=sigma, initial=initial))
