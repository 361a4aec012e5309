"""L-SRTDE: F and the elite follow the success rate (Stanovov and Semenkin, 2024)."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxde._checks import whole_number
from jaxde.algorithms.base import Algorithm, State, members_of, scores_of, stream_of
from jaxde.operators.adaptation import lehmer_mean
from jaxde.operators.bits import member_uniforms
from jaxde.operators.crossover import binomial
from jaxde.operators.donors import distinct, take
from jaxde.operators.fence import fence
from jaxde.operators.mutation import current_to_pbest
from jaxde.operators.ordering import best_first, overwrite
from jaxde.operators.sampling import exponential_rank, integer, normal
from jaxde.operators.selection import Score, beats, choose, improvement, score


class Members(NamedTuple):
    x: Array
    scores: Score


class Memory(NamedTuple):
    """The state's own population is the best so far, sorted; `newest` is a ring of successes."""

    newest: Members
    target: Array
    tried_cr: Array
    next_place: Array
    success_rate: Array
    cr: Array
    next_slot: Array


class LSrtde(Algorithm):
    memory: int

    _final_population: ClassVar[int | None] = 4

    def _default_population(self, variables: int) -> int:
        return 20 * variables

    def _memory(self, x: Array) -> Memory:
        unknown, zero = jnp.full(len(x), jnp.inf, x.dtype), jnp.zeros((), jnp.int32)
        return Memory(
            newest=Members(x, Score(unknown, unknown)),
            target=jnp.zeros(len(x), jnp.int32),
            tried_cr=jnp.zeros(len(x), x.dtype),
            next_place=zero,
            success_rate=jnp.asarray(0.5, x.dtype),
            cr=jnp.ones(self.memory, x.dtype),
            next_slot=zero,
        )

    def _propose(self, state: State) -> tuple[Array, State]:
        (rows, genes), memory, stream = state.x.shape, state.memory, stream_of(state)
        for_target, for_elite, for_r1, for_r2, for_f, for_slot, for_cr, for_start = member_uniforms(
            stream, rows, 8
        )
        rate, size, newest = memory.success_rate, state.size, memory.newest
        f = normal(for_f, 0.4 + 0.25 * jnp.tanh(5 * rate), 0.02)
        cr = jnp.clip(normal(for_cr, take(memory.cr, integer(for_slot, self.memory)), 0.05), 0, 1)
        target = integer(for_target, size)
        pbest = integer(for_elite, jnp.maximum(0.7 * size.astype(f.dtype) * jnp.exp(-7 * rate), 2))
        r1 = take(best_first(newest.scores), exponential_rank(for_r1, size, 3))
        (r2,) = distinct([for_r2], [size], pbest)
        target, pbest, r1, r2, f = fence((target, pbest, r1, r2, f))
        parent = take(newest.x, target)
        mutant = current_to_pbest(
            parent, take(state.x, pbest), take(newest.x, r1), take(state.x, r2), f, f
        )
        crossed = binomial(stream, cr, integer(for_start, genes), genes)
        trials = jnp.where(crossed, self._confine(mutant, parent, state), parent)
        memory = memory._replace(target=target, tried_cr=crossed.mean(axis=1, dtype=f.dtype))
        return trials, state._replace(memory=memory)

    def _select(self, state: State, trials: Array, scores: Score) -> State:
        memory, first = state.memory, state.generation == 0
        parents = take(memory.newest.scores, memory.target)
        won = ~beats(parents, scores) & (members_of(state) < state.size)
        wins = jnp.cumsum(won, dtype=jnp.int32)
        places = (memory.next_place + wins - 1) % state.size
        newest = jax.tree.map(
            lambda old, new: overwrite(old, new, places, won),
            memory.newest,
            Members(trials, scores),
        )
        # Trials come first, so that they win ties.
        arrivals = Members(trials, score(scores.fun, scores.violation, won))
        pooled = jax.tree.map(
            lambda new, old: jnp.concatenate([new, old]),
            arrivals,
            Members(state.x, scores_of(state)),
        )
        best = take(pooled, best_first(pooled.scores)[: len(trials)])
        gain = improvement(parents, scores)
        learnt = jnp.any(gain > 0)
        written = learnt & (jnp.arange(self.memory, dtype=jnp.int32) == memory.next_slot)
        rate = wins[-1].astype(gain.dtype) / state.size.astype(gain.dtype)
        memory = memory._replace(
            newest=choose(first, best, newest),
            next_place=(memory.next_place + wins[-1]) % state.size,
            success_rate=jnp.where(first, memory.success_rate, rate),
            cr=jnp.where(written, (lehmer_mean(memory.tried_cr, gain) + memory.cr) / 2, memory.cr),
            next_slot=(memory.next_slot + learnt.astype(jnp.int32)) % self.memory,
        )
        return state._replace(
            x=best.x, fun=best.scores.fun, violation=best.scores.violation, memory=memory
        )

    def _shrink(self, state: State, size: Array) -> State:
        memory, members = state.memory, members_of(state)
        stays = members < size
        gone = Score(*[jnp.full_like(state.fun, jnp.inf)] * 2)
        # The ring loses its worst members and keeps its order.
        survives = overwrite(stays, stays, best_first(memory.newest.scores), jnp.ones_like(stays))
        source = overwrite(members, members, jnp.cumsum(survives, dtype=jnp.int32) - 1, survives)
        newest = take(memory.newest, source)
        memory = memory._replace(
            newest=Members(newest.x, choose(stays, newest.scores, gone)),
            next_place=memory.next_place % size,
        )
        fun, violation = choose(stays, scores_of(state), gone)
        return state._replace(size=size, fun=fun, violation=violation, memory=memory)

    def _compact(self, state: State, rows: int) -> State:
        memory = state.memory
        x, fun, violation, newest, target, tried_cr = jax.tree.map(
            lambda array: array[:rows],
            (state.x, state.fun, state.violation, memory.newest, memory.target, memory.tried_cr),
        )
        memory = memory._replace(newest=newest, target=target, tried_cr=tried_cr)
        return state._replace(x=x, fun=fun, violation=violation, memory=memory)

    def _labels(self) -> tuple[str, str]:
        return "lsrtde", "r-new-to-ptop/1/bin"


def lsrtde(
    *,
    population: int | None = None,
    memory: int = 5,
    boundary: str = "redraw",
    initial: str = "uniform",
) -> Algorithm:
    """L-SRTDE (Stanovov and Semenkin, 2024), with populations that shrink from 20·D to 4.

    v = new_r + F(top_pbest - new_r) + F(new_r1 - top_r2), from the newest and the best members.
    With success rate SR, F is near 0.4 + 0.25·tanh(5·SR) and the elite is 0.7·exp(-7·SR) of all.
    A generation's trials are made together, so a success is first used in the next generation.
    """
    memory = whole_number("memory", memory, 1)
    return LSrtde(
        population=population, memory=memory, boundary=boundary, initial=initial
    )._checked()
