"""The interface of every algorithm, and `init`, `ask` and `tell`, which drive it."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxde._checks import one_of, whole_number
from jaxde.algorithms.arrivals import admit_arrivals, append_arrivals
from jaxde.algorithms.fields import Fields, list_settings, split_settings
from jaxde.algorithms.guards import (
    cast_like,
    explain_too_few,
    refuse_repeated_donors,
    warn_of_memory_left_behind,
)
from jaxde.algorithms.members import has_members_behind
from jaxde.algorithms.parents import fence_archives
from jaxde.algorithms.settings import check_bounds, check_hashable, check_x0, seed_key
from jaxde.algorithms.sizes import Sizes, plan_search
from jaxde.algorithms.sizes import population_of as population_of
from jaxde.algorithms.start import start_state
from jaxde.algorithms.state import (
    State,
    age_of,
    are_members,
    count_spent_after,
    live_count_of,
    row_numbers_of,
    stream_of,
    without_arrivals,
)
from jaxde.algorithms.survivors import select_by_fronts, select_greedily
from jaxde.operators import selection
from jaxde.operators.bounds import BOUNDARIES, confine
from jaxde.operators.selection import Score
from jaxde.xla.blocks import Block, compute_rows, where_rows


class Algorithm(Fields):
    """A DE variant: its settings, and pure functions over a `State`.

    To add one, subclass this and write `propose`. Write `initial_memory` to remember something,
    `select_survivors` to have a say in selection, `population_sizes` to choose or change the
    population's size, and `reorder_memory` if members that move have memories of their own.
    Annotated class attributes become keyword settings. Those annotated `float` are traced, so new
    values need no new compilation. Every algorithm has `population`, `boundary` and `initial`, as
    in `de`. One for several objectives sets `multi_objective = True`.
    """

    population: int | None = None
    boundary: str = "clip"
    initial: str = "uniform"

    # Whether it is for problems with several objectives, and so not for those with one.
    multi_objective: ClassVar[bool] = False
    # Whether `propose` has applied the boundary rule, which saves a pass over the trials.
    _confines: ClassVar[bool] = False
    # The sets of `state.size` points whose old scores selection relies on. `_rescore` has them.
    _kept_sets: ClassVar[int] = 1
    # Whether the loop is to say in `state.whole` which variables are rounded.
    _reads_whole: ClassVar[bool] = False

    def population_sizes(self, variables: int) -> Sizes:
        """The first and the last size, between which it goes linearly as the budget is spent.

        For any other schedule, return a function from the share of the budget that is spent to
        the size. A population that shrinks loses its last rows. One that grows gains points that
        are drawn over the whole box, and evaluated with a generation's trials.
        """
        size = self.population or 10 * variables
        return size, size

    def initial_memory(self, state: State) -> Any:
        """The first `state.memory`: any tree of arrays, which then keep their shapes."""
        return ()

    def propose(self, state: State) -> Array | tuple[Array, Any]:
        """One trial for each row of `state.x`, alone or with a new memory."""
        raise NotImplementedError(f"{type(self).__name__} must define propose(state)")

    def select_survivors(self, state: State, trials: Array, scores: Score) -> State:
        """`state` with its next `x`, `fun`, `violation` and `memory`.

        By default each trial replaces its target unless it is worse. The first
        `state.next_size` rows stay members, so a population whose size changes is also sorted.
        With several objectives, the default is GDE3's selection. Either ends with `reorder_memory`.
        """
        select = select_by_fronts if self.multi_objective else select_greedily
        state = fence_archives(state)
        survivors, origins = select(state, trials, scores)
        if type(self).reorder_memory is not Algorithm.reorder_memory:
            return survivors._replace(memory=self.reorder_memory(state.memory, *origins()))
        if self.multi_objective or live_count_of(state) is not None:
            warn_of_memory_left_behind(
                self, state.memory, len(state.x), "memory, order, from_trial"
            )
        return survivors

    def reorder_memory(self, memory: Any, order: Array, from_trial: Array) -> Any:
        """`memory` after the default selection, which moves members to other rows.

        Row i now holds the member of row `order[i]`, or that member's trial where `from_trial[i]`.
        Index each array that has a row for each member with `order`, and leave the others. In
        the arrays that this changes, a new member gets its row of `initial_memory`.
        """
        return memory

    def kept_points(self, state: State) -> tuple[Array, Score]:
        """The points from which a front is reported. Rows that are unused have infinite scores."""
        return state.x, state.scores

    def init(
        self,
        bounds: Any,
        *,
        max_evals: int,
        seed: Any = 0,
        x0: Any = None,
        objectives: int = 1,
    ) -> State:
        """The state before any evaluation, for a `fun` that returns so many `objectives`.

        The first `ask` gives the initial population, which begins with any points in `x0`.
        """
        if (whole_number("objectives", objectives, 1) > 1) != self.multi_objective:
            kind = "several objectives" if self.multi_objective else "one objective"
            raise ValueError(f"{self._name()} is for {kind}, but init has objectives={objectives}")
        lower, upper = check_bounds(bounds)
        starts = None if x0 is None else check_x0(x0, lower, upper)
        budget = plan_search(check_algorithm(self), len(lower), max_evals)
        return start_state(self, lower, upper, budget, seed_key(seed), starts, int(objectives))

    def ask(self, state: State) -> tuple[Array, State]:
        """The points to evaluate next, of which the first `state.size` count, and a new state."""
        state = without_arrivals(state)
        with refuse_repeated_donors(self, state):
            proposed, source = self.propose(state), f"{type(self).__name__}.propose"
        trials, memory = proposed if isinstance(proposed, tuple) else (proposed, state.memory)
        if jnp.shape(trials) != state.x.shape:
            raise ValueError(f"{source} must return shape {state.x.shape}, not {jnp.shape(trials)}")
        # The first trials are the unscored members themselves, so that proposal is dropped.
        initial = age_of(state) == 0
        memory = jax.tree.map(
            lambda old, new: new if new is old else jnp.where(initial, old, new),
            state.memory,
            cast_like(state.memory, memory, f"the memory from {source}"),
        )
        trials = _finish_trials(self, state, trials, initial)
        state = state._replace(memory=memory)
        return append_arrivals(trials, state) if state.growth else (trials, state)

    def tell(
        self, state: State, trials: ArrayLike, fun: ArrayLike, violation: ArrayLike = 0.0
    ) -> State:
        """The next state, given each trial's value and its total constraint violation.

        A violation of 0 or less is feasible. NaN in either ranks a trial last.
        """
        trials, fun, violation = (jnp.asarray(a, state.x.dtype) for a in (trials, fun, violation))
        if trials.shape != state.x.shape or fun.shape != state.fun.shape:
            raise ValueError(
                f"trials and fun must have shapes {state.x.shape} and {state.fun.shape}, "
                f"not {trials.shape} and {fun.shape}"
            )
        if violation.shape not in ((), state.violation.shape):
            raise ValueError(
                f"violation must be one total for each trial, of shape "
                f"{state.violation.shape}, not {violation.shape}"
            )
        state, violation = without_arrivals(state), jnp.maximum(violation, 0)
        scores = selection.score(fun, violation, are_members(state))
        source = f"the state from {type(self).__name__}.select_survivors"
        with refuse_repeated_donors(self, state):
            survivors = cast_like(state, self.select_survivors(state, trials, scores), source)
        size, stayed = survivors.size if state.own_sizes else state.next_size, survivors.scores
        if live_count_of(state) is not None:
            stayed = selection.score(stayed.fun, stayed.violation, row_numbers_of(state) < size)
        after = state._replace(
            x=survivors.x,
            **stayed._asdict(),
            memory=survivors.memory,
            size=size,
            generation=state.generation + 1,
            nfev=count_spent_after(state),
        )
        return admit_arrivals(self, state, after, trials, fun, violation) if state.growth else after

    def _rescore(self, state: State, rescore: Callable[[Array, Score], Score]) -> State:
        """`state` with fresh scores for its members, and for any other points that it keeps."""
        return state._replace(**rescore(state.x, state.scores)._asdict())

    def _own_rows(self, variables: int) -> int | None:
        """The rows of `state.x`, if the algorithm chooses the size of each generation."""
        return None

    def _matrices(self, variables: int) -> int:
        """The arrays with a row and a column for each variable that a run holds at once."""
        return 0

    def _minimum_population(self) -> int:
        return 4

    def _labels(self) -> tuple[str, str]:
        return type(self).__name__.lower(), ""

    def _name(self) -> str:
        return self._labels()[0]

    def _arguments(self) -> dict[str, Any]:
        return list_settings(self)


def _finish_trials(algorithm: Algorithm, state: State, trials: Array, initial: Array) -> Array:
    """The trials inside the box, or the members themselves if they are the `initial` ones."""
    live, box = live_count_of(state), (state.lower, state.upper)

    # In place. Rows that two blocks share are confined twice, which changes nothing.
    def confine_block(block: Block) -> Array:
        x, proposed = block.of((state.x, block.target))
        stream = stream_of(state)._replace(first=block.first)
        return confine(algorithm.boundary, proposed, x, *box, stream)

    needed = live if has_members_behind(trials) else None
    trials = trials.astype(state.x.dtype)
    if not algorithm._confines:
        trials = compute_rows(confine_block, needed, trials)
    live = None if live is None else jnp.where(initial, live, 0)
    return where_rows(jnp.full(len(trials), initial), state.x, trials, live)


def matrices_of(algorithm: Algorithm, variables: int) -> int:
    return algorithm._matrices(variables)


def kept_sets_of(algorithm: Algorithm) -> int:
    return algorithm._kept_sets


def rescore_kept(
    algorithm: Algorithm, state: State, rescore: Callable[[Array, Score], Score]
) -> State:
    return algorithm._rescore(state, rescore)


def mark_whole(algorithm: Algorithm, state: State, whole: Any) -> State:
    """`state` with any variables that are rounded, if the algorithm has a use for that."""
    if whole is None or not algorithm._reads_whole:
        return state
    return state._replace(whole=jnp.asarray(whole, bool))


def check_algorithm(algorithm: Algorithm, least_population: int | None = None) -> Algorithm:
    """Check the settings that every algorithm has."""
    initial, population = algorithm.initial, algorithm.population
    if hasattr(initial, "__len__") and not isinstance(initial, str):
        raise TypeError(
            "initial says how the population is drawn: 'uniform' or 'latin-hypercube'. To start "
            "from points of your own, give them as x0, with a row for each"
        )
    for name, value in split_settings(algorithm)[1].items():
        check_hashable(name, value)
    one_of("boundary", algorithm.boundary, BOUNDARIES)
    one_of("initial", initial, ("uniform", "latin-hypercube"))
    if population is not None:
        least = least_population or algorithm._minimum_population()
        if whole_number("population", population, 1) < least:
            raise explain_too_few(algorithm._name(), least, f"not {population}")
    return algorithm
