"""L-SRTDE: F and the elite follow the success rate (Stanovov and Semenkin, 2024)."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxde._checks import whole_number
from jaxde.algorithms.base import Algorithm, check_algorithm
from jaxde.algorithms.members import Members, binomial, by_rank
from jaxde.algorithms.resizing import FINAL_POPULATION, Resizing, SizeSchedule, check_resizing
from jaxde.algorithms.state import State, age_of, apply_slack, row_numbers_of, stream_of
from jaxde.algorithms.survivors import sort_members
from jaxde.operators.adaptation import lehmer_mean
from jaxde.operators.bounds import confine
from jaxde.operators.donors import draw_distinct, take
from jaxde.operators.mutation import current_to_pbest
from jaxde.operators.ordering import overwrite, running_count, sort_best_first
from jaxde.operators.selection import Score, improvement, score
from jaxde.xla.blocks import Block, compute_rows
from jaxde.xla.fence import fence
from jaxde.xla.flow import branch


class Points(NamedTuple):
    x: Array
    scores: Score


class LSrtdeMemory(NamedTuple):
    """The state's own population is the best so far, sorted; `newest` is a ring of successes."""

    newest: Points
    target: Array
    tried_cr: Array
    next_place: Array
    success_rate: Array
    cr: Array
    next_slot: Array

    @property
    def tried_f(self) -> Array:
        """The mean about which F is drawn."""
        return 0.4 + 0.25 * jnp.tanh(5 * self.success_rate)


class LSrtde(Resizing):
    memory: int

    _confines: ClassVar[bool] = True
    _kept_sets: ClassVar[int] = 2

    def _default_population(self, variables: int) -> int:
        return 20 * variables

    def initial_memory(self, state: State) -> LSrtdeMemory:
        zero, dtype = jnp.zeros((), jnp.int32), state.x.dtype
        return LSrtdeMemory(
            newest=Points(state.x, state.scores),
            target=jnp.zeros(len(state.x), jnp.int32),
            tried_cr=jnp.zeros_like(state.fun),
            next_place=zero,
            success_rate=jnp.asarray(0.5, dtype),
            cr=jnp.ones(self.memory, dtype),
            next_slot=zero,
        )

    def propose(self, state: State) -> tuple[Array, LSrtdeMemory]:
        memory = state.memory
        order = sort_best_first(apply_slack(state, memory.newest.scores), state.size)
        spare = state.x, memory.target, memory.tried_cr
        make = partial(self._make_trials, state, order)
        trials, target, cr = compute_rows(make, state.size, spare)
        return trials, memory._replace(target=target, tried_cr=cr)

    def _make_trials(self, state: State, order: Array, block: Block) -> tuple[Array, Array, Array]:
        """A block of trials, with the target and the actual CR of each."""
        members = Members(state, block, stream_of(state), range(8), fenced=False)
        memory, size = state.memory, state.size
        rate, newest = memory.success_rate, memory.newest
        target = members.integer(size)
        pbest = members.integer(jnp.maximum(0.7 * size.astype(rate.dtype) * jnp.exp(-7 * rate), 2))
        r1 = by_rank(members, order, 3)
        (r2,) = draw_distinct([members._draw()], [size], pbest)
        f = members.normal(memory.tried_f, 0.02)
        cr = jnp.clip(members.normal(take(memory.cr, members.integer(self.memory)), 0.05), 0, 1)
        target, pbest, r1, r2, f = fence((target, pbest, r1, r2, f))
        parent, f = take(newest.x, target), f[:, None]
        mutant = current_to_pbest(
            parent, take(state.x, pbest), take(newest.x, r1), take(state.x, r2), f, f
        )
        mutant = confine(self.boundary, mutant, parent, state.lower, state.upper, members._stream)
        crossed = binomial(members, cr)
        return jnp.where(crossed, mutant, parent), target, crossed.mean(axis=1, dtype=f.dtype)

    def select_survivors(self, state: State, trials: Array, scores: Score) -> State:
        memory, first, size = state.memory, age_of(state) == 0, state.size
        parents = take(memory.newest.scores, memory.target)
        won = ~state.beats(parents, scores) & (row_numbers_of(state) < size)
        wins = running_count(won, size)
        places = memory.next_place + wins - 1
        places = jnp.where(places < size, jnp.maximum(places, 0), places - size)
        newest = jax.tree.map(
            lambda old, new: overwrite(old, new, places, won, size),
            memory.newest,
            Points(trials, scores),
        )
        best = _merge_best(state, Points(trials, score(*scores, won)))
        gain = improvement(apply_slack(state, parents), apply_slack(state, scores))
        learnt = jnp.any(gain > 0)
        written = learnt & (jnp.arange(self.memory, dtype=jnp.int32) == memory.next_slot)
        rate = wins[-1].astype(gain.dtype) / size.astype(gain.dtype)
        newest = branch(first, [lambda: newest, lambda: best])
        memory = memory._replace(
            newest=branch(
                state.next_size < size, [lambda: newest, lambda: _thin_ring(state, newest)]
            ),
            next_place=(memory.next_place + wins[-1]) % size % state.next_size,
            success_rate=jnp.where(first, memory.success_rate, rate),
            cr=jnp.where(written, (lehmer_mean(memory.tried_cr, gain) + memory.cr) / 2, memory.cr),
            next_slot=(memory.next_slot + learnt.astype(jnp.int32)) % self.memory,
        )
        return state._replace(x=best.x, memory=memory, **best.scores._asdict())

    def reorder_memory(self, memory: LSrtdeMemory, order: Array, from_trial: Array) -> LSrtdeMemory:
        """Its selection never calls this, but it says that a new member enters the ring too."""
        return memory._replace(newest=take(memory.newest, order))

    def tell(
        self, state: State, trials: ArrayLike, fun: ArrayLike, violation: ArrayLike = 0.0
    ) -> State:
        state = super().tell(state, trials, fun, violation)
        # New members have joined at the tail.
        return sort_members(state, state.x)[0] if state.growth else state

    def _rescore(self, state: State, rescore: Callable[[Array, Score], Score]) -> State:
        state, newest = super()._rescore(state, rescore), state.memory.newest
        memory = state.memory._replace(newest=newest._replace(scores=rescore(*newest)))
        return sort_members(state._replace(memory=memory), state.x)[0]

    def _labels(self) -> tuple[str, str]:
        return "lsrtde", "r-new-to-ptop/1/bin"


def _merge_best(state: State, arrivals: Points) -> Points:
    """The best of the arrivals and the members together, sorted. An arrival wins a tie."""
    rows, size = len(state.x), state.size

    def pooled(new: Array, old: Array) -> Array:
        both = jnp.concatenate([new, jnp.full_like(new, jnp.inf)])
        return lax.dynamic_update_slice_in_dim(both, old, size, 0)

    scores = jax.tree.map(pooled, arrivals.scores, state.scores)
    order = sort_best_first(apply_slack(state, scores), 2 * size)[:rows]

    def gather(block: Block) -> Array:
        places = block.of(order)
        old = take(state.x, jnp.clip(places - size, 0, rows - 1))
        new = take(arrivals.x, jnp.minimum(places, rows - 1))
        return jnp.where((places < size)[:, None], new, old)

    return Points(compute_rows(gather, size, state.x), take(scores, order))


def _thin_ring(state: State, ring: Points) -> Points:
    """The ring without its worst members, in its own order."""
    members = row_numbers_of(state)
    stays = members < state.next_size
    order = sort_best_first(apply_slack(state, ring.scores), state.size)
    survives = overwrite(stays, stays, order, jnp.ones_like(stays))
    ring = take(ring, overwrite(members, members, running_count(survives) - 1, survives))
    return Points(ring.x, score(*ring.scores, stays))


def lsrtde(
    *,
    population: int | None = None,
    final_population: int | None = None,
    schedule: SizeSchedule | None = None,
    memory: int = 5,
    boundary: str = "redraw",
    initial: str = "uniform",
) -> Algorithm:
    """L-SRTDE (Stanovov and Semenkin, 2024), with populations that shrink from 20·D to 4.

    v = new_r + F(top_pbest - new_r) + F(new_r1 - top_r2), from the newest and the best members.
    With success rate SR, F is near 0.4 + 0.25·tanh(5·SR) and the elite is 0.7·exp(-7·SR) of all.
    CR is drawn around one of `memory` remembered means.
    A generation's trials are made together, so a success is first used in the next generation.
    `final_population` and `schedule` are as for `lshade`.
    """
    memory = whole_number("memory", memory, 1)
    return check_algorithm(
        LSrtde(**locals() | check_resizing(final_population, schedule, FINAL_POPULATION))
    )
