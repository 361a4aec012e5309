"""The one generation loop, which runs every algorithm on every problem.

A generation asks the algorithm for trials, evaluates them, tells it their scores, and shows them to
the observers. `Algorithm.ask` and `tell` are in `algorithms/base.py`.
"""

from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import or_
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxde.algorithms.base import Algorithm, kept_sets_of, rescore_kept
from jaxde.algorithms.state import (
    State,
    are_members,
    block_of,
    live_count_of,
    row_numbers_of,
    stream_of,
)
from jaxde.native.stand_ins import call_natively
from jaxde.operators.selection import Score, best_index, first_objective_of, score
from jaxde.problem.joined import bind_problem
from jaxde.problem.objective import Evaluation
from jaxde.problem.problem import Problem, is_hosted, objectives_of
from jaxde.problem.scoring import evaluate, prepare, repair, steer
from jaxde.search.best_observer import BestObserver
from jaxde.search.front_observer import FrontObserver
from jaxde.search.judging import Judging, derive_keys
from jaxde.search.nan_observer import NanObserver
from jaxde.search.noise_observer import NoiseObserver
from jaxde.search.observer import Batch, Observer, Sample
from jaxde.search.polish import Polish
from jaxde.search.run_budget import RunBudget, price_of
from jaxde.search.slack import tighten_slack
from jaxde.search.trace_observer import NO_TRACES, TraceObserver, Traces
from jaxde.xla.blocks import Block, compute_rows
from jaxde.xla.fence import cpu_fence, gpu_fence
from jaxde.xla.flow import choose, mark_hot


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Search:
    """What stays the same throughout a run.

    `native` asks for a CPU's single-kernel loops, which cannot be put under `vmap`.
    """

    problem: Problem
    algorithm: Algorithm
    budget: RunBudget
    polish: bool = field(metadata={"static": True})
    debug_nans: bool = field(default=False, metadata={"static": True})
    native: bool = field(default=False, metadata={"static": True})
    traces: Traces = field(default=NO_TRACES, metadata={"static": True})

    @property
    def price(self) -> int:
        return price_of(self.problem, self.algorithm)


class Run(NamedTuple):
    """All that a run needs to go on. `notes` are its observers', and unused parts are None.

    The `finish` follows the search, and has the evaluations that it `spent` and a `status`.
    """

    state: State
    notes: dict[str, Any]
    first_slack: Array | None
    finish: Polish | Judging | None


def observers_of(search: Search) -> dict[str, Observer]:
    problem, checkpoints = search.problem, search.budget.checkpoints
    observers: dict[str, Observer] = {"nan": NanObserver()} if search.debug_nans else {}
    if search.traces.functions:
        observers["trace"] = TraceObserver(search.traces, checkpoints, search.price)
    if problem.noisy:
        return observers | {"noise": NoiseObserver(problem, checkpoints, search.price)}
    if objectives_of(problem) > 1:
        return observers | {"front": FrontObserver(problem, search.algorithm, checkpoints)}
    return observers | {"best": BestObserver(problem, checkpoints)}


def run_generations(search: Search, run: Run, pause: Array) -> Run:
    """Go on until the search is over, or has made `pause` trials in all."""
    search, observers = replace(search, problem=prepare(search.problem)), observers_of(search)

    def run_generation(run: Run) -> Run:
        trials, state = search.algorithm.ask(run.state)
        trials = _repair_trials(search.problem, gpu_fence(trials), state)
        batch = _make_batch(trials, _evaluate_members(search, trials, state, "trials"), state)
        if search.problem.noisy:
            state, batch = _score_afresh(search, state, batch)
        state, first_slack = tighten_slack(state, run.first_slack, batch.scores)
        state = search.algorithm.tell(state, batch.trials, *steer(search.problem, batch.evaluation))
        notes = {key: one.observe(run.notes[key], batch, state) for key, one in observers.items()}
        return Run(state, notes, first_slack, run.finish)

    def goes_on(run: Run) -> Array:
        return has_budget(search, run) & (run.state.nfev < pause) & ~has_ended_early(observers, run)

    with jax.named_scope("generations"), mark_hot():
        return lax.while_loop(goes_on, run_generation, run)


def _repair_trials(problem: Problem, trials: Array, state: State) -> Array:
    """Move the trials onto any equalities."""
    if state.slack is None:
        return trials
    live, rows = live_count_of(state), block_of(state)
    return compute_rows(lambda block: repair(problem, block.of(trials)), live, trials, rows)


def _make_batch(trials: Array, evaluation: Evaluation, state: State) -> Batch:
    members, live = are_members(state), live_count_of(state)
    scores = score(evaluation.fun, evaluation.violation, members)
    batch = Batch(trials, members, evaluation, scores, state.nfev)
    if live is None or state.fun.ndim > 1:
        return batch
    # Selection writes over the trials. XLA copies them, unless it sees the leader taken first.
    trials, leader = cpu_fence((trials, batch.find_leader(live)))
    return batch._replace(trials=trials, leader=leader)


def _evaluate_members(search: Search, points: Array, state: State, purpose: str) -> Evaluation:
    """Evaluate the first `state.size` points. Each `purpose` has noise of its own."""
    problem = search.problem
    # Even if the whole loop cannot be one kernel, the evaluation may be.
    evaluate_rows = partial(call_natively, evaluate) if search.native else evaluate

    def evaluate_block(block: Block) -> Evaluation:
        keys = None
        if problem.noisy:
            keys = derive_keys(
                stream_of(state), f"noise/{purpose}", block.of(row_numbers_of(state))
            )
        return bind_problem(evaluate_rows, problem)(block.of(points), state.size, keys)

    spare = Evaluation(state.fun, first_objective_of(state.fun), state.fun)
    live = None if is_hosted(problem) else live_count_of(state)
    return compute_rows(evaluate_block, live, spare, block_of(state))


def _score_afresh(search: Search, state: State, batch: Batch) -> tuple[State, Batch]:
    """Under noise, draw the kept points' values again, so that none survives on old luck."""
    samples: list[Sample] = []

    def rescore(x: Array, old: Score) -> Score:
        drawn = _evaluate_members(search, x, state, f"kept {len(samples)}")
        # A row that has no score yet must still lose to any trial.
        new = score(drawn.fun, drawn.violation, batch.members & (old.violation < jnp.inf))
        samples.append(Sample(x, new, best_index(old)))
        return new

    of_trials = Sample(batch.trials, batch.scores, jnp.int32(0))
    if not kept_sets_of(search.algorithm):
        return state, batch._replace(sample=of_trials)
    rescored = rescore_kept(search.algorithm, state, rescore)
    is_scored = state.violation.min() < jnp.inf
    return rescored, batch._replace(sample=choose(is_scored, samples[0], of_trials))


def has_budget(search: Search, run: Run) -> Array:
    """Whether the search can pay for another whole generation."""
    return run.state.size <= search.budget.search.max_evals - run.state.nfev


def has_ended_early(observers: dict[str, Observer], run: Run) -> Array:
    return reduce(or_, (one.ends_run(run.notes[key]) for key, one in observers.items()))
