"""GDE3: DE for several objectives (Kukkonen and Lampinen, 2005), with an optional archive."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde._checks import number, one_of, whole_number
from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.classic import CROSSOVERS, Classic, Draws, apply_rule, check_classic_settings
from jaxde.algorithms.paper import SECOND_MUTATIONS
from jaxde.algorithms.settings import RangeLike
from jaxde.algorithms.state import State, apply_slack, row_numbers_of, stream_of
from jaxde.algorithms.survivors import select_by_fronts
from jaxde.internals.jaxprs import is_traced
from jaxde.operators.archive import FrontArchive, admit, empty_archive
from jaxde.operators.bits import draw_for_members
from jaxde.operators.dominance import number_fronts, put_marked_first
from jaxde.operators.donors import take
from jaxde.operators.mutation import DONORS, NAMED_RULES, STRATEGIES, Donors, Rule, with_best
from jaxde.operators.sampling import integer, one_of_each_interval
from jaxde.operators.selection import Score
from jaxde.operators.strategies import apply_strategy
from jaxde.xla.fence import fence
from jaxde.xla.flow import branch

# The other strategies are spared the search for the first front.
_USE_BEST = tuple("best" in name for name in STRATEGIES)
_ARCHIVE_FOR_EPSILON = 1000


class Gde3(Classic):
    """GDE3. Without an archive, its selection is the default one for several objectives."""

    archive: int
    epsilon: tuple[float, ...]

    multi_objective: ClassVar[bool] = True
    _unsaid: ClassVar[str] = "rand/1/bin"
    _draws: ClassVar[tuple[str, ...]] = (*Classic._draws, "best")

    def initial_memory(self, state: State) -> FrontArchive | None:
        objectives = state.fun.shape[1]
        if len(self.epsilon) not in (1, objectives):
            raise ValueError(
                f"epsilon has {len(self.epsilon)} widths, but there are {objectives} objectives. "
                "Give one for each, or one number for all"
            )
        return empty_archive(self.archive, state.x[0], objectives) if self.archive else None

    def select_survivors(self, state: State, trials: Array, scores: Score) -> State:
        """Select by fronts, or draw the members from the archive once that has more points.

        With many objectives hardly any point dominates another, and a small population drifts.
        """
        rows = len(trials)
        if not self.archive:
            return select_by_fronts(state, trials, scores)[0]
        archive = admit(state.memory, trials, scores, jnp.asarray(self.epsilon, trials.dtype))

        def select() -> tuple[Array, Score]:
            survivors, _ = select_by_fronts(state, trials, scores)
            return survivors.x, survivors.scores

        def draw() -> tuple[Array, Score]:
            uniforms = draw_for_members(stream_of(state), rows, DONORS + len(self._draws) + 1)[-1]
            members = fence(one_of_each_interval(uniforms, archive.size))
            return take((archive.x, archive.scores), members)

        x, scores = branch(archive.size > rows, [select, draw])
        return state._replace(x=x, memory=archive, **scores._asdict())

    def kept_points(self, state: State) -> tuple[Array, Score]:
        return state.memory if self.archive else super().kept_points(state)

    def _mutate(self, state: State, donors: Donors, draws: Draws) -> Array:
        """Mutate with a `best` for each trial, drawn from the first front."""
        members = row_numbers_of(state)

        def draw_bests() -> Array:
            first = number_fronts(apply_slack(state, state.scores)) == 0
            drawn = integer(draws["best"], first.sum(dtype=jnp.int32))
            return take(put_marked_first(members, first, len(members)), drawn)

        if self.custom is not None:
            return apply_rule(self.custom, with_best(donors, take(state.x, fence(draw_bests()))))
        strategy = jnp.asarray(self.built_in)
        best = branch(take(jnp.asarray(_USE_BEST), strategy), [lambda: members, draw_bests])
        return apply_strategy(strategy, donors, best)

    def _labels(self) -> tuple[str, str]:
        names = [name for name, rule in SECOND_MUTATIONS.items() if self.custom is rule]
        return (self.family, f"{names[0]}/{self.crossover}") if names else super()._labels()


def _resolve_second_mutation(strategy: str | Rule, crossover: str | None) -> tuple[Any, str | None]:
    if not isinstance(strategy, str):
        return strategy, crossover
    name, _, ending = strategy.rpartition("/")
    name, ending = (name, ending) if ending in CROSSOVERS else (strategy, "")
    if one_of("strategy", name, [*NAMED_RULES, *SECOND_MUTATIONS]) in NAMED_RULES:
        return strategy, crossover
    if ending and crossover not in (None, ending):
        raise ValueError(f"crossover {crossover!r} contradicts strategy {strategy!r}")
    return SECOND_MUTATIONS[name], ending or crossover


def _check_epsilon(epsilon: Any) -> tuple[float, ...]:
    if is_traced(epsilon):
        raise TypeError("epsilon is part of the compiled run, and cannot be traced")
    several = isinstance(epsilon, tuple | list) or np.ndim(epsilon) > 0
    return tuple(number("epsilon", width, 0) for width in (epsilon if several else [epsilon]))


def gde3(
    strategy: str | Rule = "rand/1",
    *,
    population: int = 100,
    f: RangeLike = (0.0, 1.0),
    k: RangeLike | None = None,
    cr: RangeLike = 0.2,
    crossover: str | None = None,
    boundary: str = "clip",
    initial: str = "uniform",
    archive: int | None = None,
    epsilon: Any = 0.0,
) -> Algorithm:
    """GDE3 (Kukkonen and Lampinen, 2005) with iterated pruning, for several objectives.

    A trial and its target both stay unless one dominates the other. Non-dominated sorting then cuts
    the population back, and the last front is thinned one point at a time, the most crowded first.

    `strategy` is as for `de`, or "edea" or "medea" for the paper's second mutations. Each trial's
    `best`, which is its `pbest` too, is a random member of the first front.

    With `archive`, the front is the best of all the points tried, up to so many. Once that is more
    than the population, the members are drawn from it. `epsilon` is the width of its boxes, which
    hold one point each: a number, or one for each objective. It implies an archive of 1,000.

    >>> gde3("best/1", epsilon=[0.5, 0.05, 0.05]).archive
    1000
    """
    widths = _check_epsilon(epsilon)
    if archive is None:
        archive = _ARCHIVE_FOR_EPSILON * any(widths)
    if not (archive := whole_number("archive", archive, 0)) and any(widths):
        raise ValueError("epsilon is the width of the archive's boxes, but archive is 0")
    strategy, crossover = _resolve_second_mutation(strategy, crossover)
    return Gde3(
        population=population,
        boundary=boundary,
        initial=initial,
        archive=archive,
        epsilon=widths,
        **check_classic_settings(strategy, crossover, "bin", f, f if k is None else k, cr),
    )._try_rules()
