"""What JADE and its heirs share: current-to-pbest/1/bin, an archive and a memory of F and CR."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxde.algorithms.base import Algorithm, State, members_of, scores_of, stream_of
from jaxde.operators.adaptation import add_to_archive
from jaxde.operators.bits import member_uniforms
from jaxde.operators.crossover import binomial
from jaxde.operators.donors import distinct, take
from jaxde.operators.fence import fence
from jaxde.operators.mutation import current_to_pbest
from jaxde.operators.ordering import best_first
from jaxde.operators.sampling import integer, normal, positive_cauchy
from jaxde.operators.selection import Score, beats, improvement


class Memory(NamedTuple):
    f: Array
    cr: Array
    next_slot: Array
    archive: Array
    archived: Array
    # Drawn by `ask` for `tell`.
    tried_f: Array
    tried_cr: Array
    eviction: Array


class PBest(Algorithm):
    """The population is kept sorted: the elite is its head, and shrinking drops its tail."""

    memory: int
    archive: float | int  # Not traced: it fixes a shape.
    p: float

    def _initial_means(self) -> tuple[float, float]:
        return 0.5, 0.5

    def _means(self, memory: Memory, slot: Array) -> tuple[Array, Array]:
        return take((memory.f, memory.cr), slot)

    def _elite_share(self, state: State, uniform: Array) -> Array:
        return jnp.asarray(self.p, state.x.dtype)

    def _elite_member(self, state: State, uniform: Array, count: Array) -> Array:
        return integer(uniform, count)

    def _adjust(self, state: State, f: Array, cr: Array) -> tuple[Array, Array, Array]:
        """The final F and CR of each trial, and its factor towards the elite member."""
        return f, cr, f

    def _learn(self, memory: Memory, gain: Array) -> tuple[Array, Array]:
        """The means of F and CR for the next slot, after a generation with some gain."""
        raise NotImplementedError

    def _memory(self, x: Array) -> Memory:
        f, cr = (jnp.full(self.memory, mean, x.dtype) for mean in self._initial_means())
        zero, column = jnp.zeros((), jnp.int32), jnp.zeros(len(x), x.dtype)
        archive = jnp.zeros((self._archive_rows(len(x)), x.shape[1]), x.dtype)
        return Memory(f, cr, zero, archive, zero, column, column, column.astype(jnp.float32))

    def _archive_rows(self, rows: int) -> int:
        return math.ceil(self.archive * rows) + 1

    def _archive_limit(self, size: Array) -> Array:
        return (self.archive * size.astype(jnp.float32) + 0.5).astype(jnp.int32)

    def _propose(self, state: State) -> tuple[Array, State]:
        (rows, genes), memory, stream = state.x.shape, state.memory, stream_of(state)
        for_slot, for_f, for_cr, for_share, for_elite, for_start, eviction, *for_donors = (
            member_uniforms(stream, rows, 9)
        )
        mean_f, mean_cr = self._means(memory, integer(for_slot, self.memory))
        f = jnp.minimum(positive_cauchy(for_f, mean_f, 0.1), 1)
        cr = jnp.where(mean_cr < 0, 0, jnp.clip(normal(for_cr, mean_cr, 0.1), 0, 1))
        f, cr, pull = self._adjust(state, f, cr)
        elite = self._elite_share(state, for_share) * state.size.astype(f.dtype)
        count = jnp.maximum(jnp.floor(elite + 0.5).astype(jnp.int32), 2)
        pbest = self._elite_member(state, for_elite, count)
        r1, r2 = distinct(for_donors, [state.size, state.size + memory.archived], members_of(state))
        pbest, r1, r2, f, cr, pull = fence((pbest, r1, r2, f, cr, pull))
        second = jnp.where(
            (r2 < state.size)[:, None],
            take(state.x, jnp.minimum(r2, rows - 1)),
            take(memory.archive, jnp.maximum(r2 - state.size, 0)),
        )
        mutant = current_to_pbest(state.x, take(state.x, pbest), take(state.x, r1), second, f, pull)
        crossed = binomial(stream, cr, integer(for_start, genes), genes)
        trials = jnp.where(crossed, self._confine(mutant, state.x, state), state.x)
        memory = memory._replace(tried_f=f, tried_cr=cr, eviction=eviction)
        return trials, state._replace(memory=memory)

    def _select(self, state: State, trials: Array, scores: Score) -> State:
        memory = state.memory
        replaced = beats(scores, scores_of(state)) & (state.generation > 0)
        limit = self._archive_limit(state.size)
        archive, archived = add_to_archive(
            memory.archive, memory.archived, limit, state.x, replaced, memory.eviction
        )
        gain = improvement(scores_of(state), scores)
        learnt = jnp.any(gain > 0)
        written = learnt & (jnp.arange(self.memory, dtype=jnp.int32) == memory.next_slot)
        mean_f, mean_cr = self._learn(memory, gain)
        memory = memory._replace(
            f=jnp.where(written, mean_f, memory.f),
            cr=jnp.where(written, mean_cr, memory.cr),
            next_slot=(memory.next_slot + learnt.astype(jnp.int32)) % self.memory,
            archive=archive,
            archived=archived,
        )
        state = super()._select(state, trials, scores)
        order = best_first(scores_of(state))
        x, fun, violation = take((state.x, state.fun, state.violation), order)
        return state._replace(x=x, fun=fun, violation=violation, memory=memory)

    def _shrink(self, state: State, size: Array) -> State:
        stays = members_of(state) < size
        archived = jnp.minimum(state.memory.archived, self._archive_limit(size))
        return state._replace(
            size=size,
            fun=jnp.where(stays, state.fun, jnp.inf),
            violation=jnp.where(stays, state.violation, jnp.inf),
            memory=state.memory._replace(archived=archived),
        )

    def _compact(self, state: State, rows: int) -> State:
        memory = state.memory
        memory = memory._replace(
            archive=memory.archive[: self._archive_rows(rows)],
            tried_f=memory.tried_f[:rows],
            tried_cr=memory.tried_cr[:rows],
            eviction=memory.eviction[:rows],
        )
        return state._replace(
            x=state.x[:rows], fun=state.fun[:rows], violation=state.violation[:rows], memory=memory
        )

    def _labels(self) -> tuple[str, str]:
        return type(self).__name__.lower(), "current-to-pbest/1/bin"
