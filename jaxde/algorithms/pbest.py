"""What JADE and its heirs share: an elite, an archive, and an adaptation of F and CR."""

from functools import cache, partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.classic import apply_rule, name_rule
from jaxde.algorithms.fields import without_defaults
from jaxde.algorithms.learning import Adaptation, gain
from jaxde.algorithms.members import Members, binomial, distinct, exponential, one_each, pbest
from jaxde.algorithms.parents import Archive, fence_archives
from jaxde.algorithms.state import State, apply_slack, live_count_of, stream_of
from jaxde.algorithms.survivors import select_greedily, sort_members
from jaxde.operators.bounds import confine
from jaxde.operators.mutation import (
    NAMED_RULES,
    BlockDonors,
    Rule,
    current_to_pbest_1,
    find_last_donor,
    mixes_rows,
)
from jaxde.operators.selection import Score
from jaxde.xla.blocks import Block, compute_rows
from jaxde.xla.fence import fence

STRATEGY = "current-to-pbest/1"
# The places of a member's uniforms, in the order of their use. They are part of what a seed means.
_DRAWS = (0, 1, 2, 3, 4, 7, 8, 5, 6)


class PBestMemory(NamedTuple):
    rates: Any  # The adaptation's memory.
    archive: Archive
    # Drawn by `propose` for `select_survivors`.
    tried_f: Array
    tried_cr: Array
    eviction: Array


class PBest(Algorithm):
    """DE/current-to-pbest/1/bin, unless told otherwise. `shade.py` has each variant's part.

    The population is kept sorted: the elite is its head, and shrinking drops its tail.
    """

    memory: int  # The slots of its own adaptation. What they hold is in `state.memory`.
    archive: float | int  # Not traced: it fixes a shape.
    p: float
    strategy: Rule = current_to_pbest_1
    crossover: str = "bin"
    adaptation: Adaptation | None = None
    # What the strategy needs, and at least the four that the papers end with.
    least: int = 4

    _confines: ClassVar[bool] = True

    def _own_adaptation(self) -> Adaptation:
        raise NotImplementedError

    def _adaptation(self) -> Adaptation:
        return self.adaptation or self._own_adaptation()

    def _draw_pbest(self, state: State, members: Members, uniform: Array) -> Array:
        """The row of each trial's elite member. `uniform` is there for drawing a share."""
        return pbest(members, None, self.p)

    def _pull(self, state: State, f: Array) -> Array:
        """K, the factor towards the elite member."""
        return f

    def initial_memory(self, state: State) -> PBestMemory:
        column, archive = jnp.zeros_like(state.fun), Archive.start(state, self.archive)
        rates = self._adaptation().initial_memory(state)
        return PBestMemory(rates, archive, column, column, column.astype(jnp.float32))

    def propose(self, state: State) -> tuple[Array, PBestMemory]:
        memory = state.memory
        # Rows beyond a shrunken population are not computed, and keep these values.
        spare = state.x, memory.tried_f, memory.tried_cr, memory.eviction
        make = partial(self._make_trials, state)
        trials, f, cr, eviction = compute_rows(make, live := live_count_of(state), spare)
        is_users = self.strategy not in NAMED_RULES.values()
        if is_users and live is not None and mixes_rows(self.strategy, state.x):
            raise ValueError(
                f"the strategy of {self._name()} must make each mutant from its own row of the "
                "donors, since a population whose size changes is taken a few rows at a time. To "
                "use all the members, as for their mean, write an Algorithm with jaxde.parts"
            )
        return trials, memory._replace(tried_f=f, tried_cr=cr, eviction=eviction)

    def _make_trials(self, state: State, block: Block) -> tuple[Array, Array, Array, Array]:
        """The trials for a block of members, with the F, CR and eviction of each."""
        members = Members(state, block, stream_of(state), _DRAWS, fenced=False)
        x, memory = members.x, state.memory
        f, cr = self._adaptation().draw(memory.rates, state, members)
        f, cr = one_each(members, f, "an adaptation's F"), one_each(members, cr, "its CR")
        elite = self._draw_pbest(state, members, members.uniform())
        # The last donor may be an archived parent, but those have no scores for a tournament.
        count, has_contest = _find_last_donor(self.strategy, x)
        archive = None if has_contest or not count else memory.archive
        rows = distinct(members, count, archive) if count else []
        elite, rows, f, cr, k = fence((elite, rows, f, cr, self._pull(state, f)))
        last = archive.pick(state, rows[-1]) if archive else None
        given = x, apply_slack(state, state.scores), rows, f, k
        mutants = apply_rule(self.strategy, BlockDonors(state.x, last, *given, pbest=elite))
        mutants = confine(self.boundary, mutants, x, state.lower, state.upper, members._stream)
        crossed = (binomial if self.crossover == "bin" else exponential)(members, cr)
        return jnp.where(crossed, mutants, x), f, cr, members._draw()

    def select_survivors(self, state: State, trials: Array, scores: Score) -> State:
        memory = state.memory
        archive = memory.archive._add(state, state.beats(scores, state.scores), memory.eviction)
        tried = memory.tried_f, memory.tried_cr, gain(state, scores)
        rates = self._adaptation().learn(memory.rates, state, *tried)
        state = fence_archives(state._replace(memory=memory._replace(rates=rates, archive=archive)))
        survivors, origins = select_greedily(state, trials, scores)
        if live_count_of(state) is None:
            return self._sort(survivors, state.x)
        return survivors._replace(memory=self.reorder_memory(state.memory, *origins()))

    def reorder_memory(self, memory: PBestMemory, order: Array, from_trial: Any) -> PBestMemory:
        return memory._replace(rates=self._adaptation().reorder_memory(memory.rates, order))

    def tell(
        self, state: State, trials: ArrayLike, fun: ArrayLike, violation: ArrayLike = 0.0
    ) -> State:
        state = super().tell(state, trials, fun, violation)
        # New members have joined at the tail.
        return self._sort(state, state.x) if state.growth else state

    def _sort(self, state: State, spare: Array) -> State:
        state, order = sort_members(state, spare)
        return state._replace(memory=self.reorder_memory(state.memory, order, None))

    def _minimum_population(self) -> int:
        return self.least

    def _labels(self) -> tuple[str, str]:
        return type(self).__name__.lower(), f"{name_rule(self.strategy)}/{self.crossover}"

    def _name(self) -> str:
        family, strategy = self._labels()
        return family if strategy == f"{STRATEGY}/bin" else f"{family}/{strategy}"

    def _arguments(self) -> dict[str, Any]:
        arguments = super()._arguments() | {"strategy": name_rule(self.strategy)}
        del arguments["least"]
        defaults = {"strategy": STRATEGY, "crossover": "bin", "adaptation": None}
        return without_defaults(arguments, defaults)


def _find_last_donor(rule: Rule, x: Array) -> tuple[int, bool]:
    # Never from a cache for a user's rule, which may read data that change.
    return (
        _find_last_named_donor(rule) if rule in NAMED_RULES.values() else find_last_donor(rule, x)
    )


_find_last_named_donor = cache(partial(find_last_donor, x=jax.ShapeDtypeStruct((1, 1), "float32")))
