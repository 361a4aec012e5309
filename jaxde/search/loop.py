"""The one generation loop, which runs every algorithm on every problem.

A generation asks the algorithm for trials, evaluates them, tells it their scores, and shows them to
the observers. `Algorithm.ask` and `tell` are in `algorithms/base.py`.
"""

from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import or_
from typing import Any, NamedTuple

import jax
from jax import Array, lax

from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.state import State, are_members, live_count_of
from jaxde.native.stand_ins import call_natively
from jaxde.operators.selection import first_objective_of, score
from jaxde.problem.joined import bind_problem
from jaxde.problem.objective import Evaluation
from jaxde.problem.problem import Problem, is_hosted, objectives_of
from jaxde.problem.scoring import evaluate, prepare, repair, steer
from jaxde.search.best_observer import BestObserver
from jaxde.search.front_observer import FrontObserver
from jaxde.search.nan_observer import NanObserver
from jaxde.search.observer import Batch, Observer
from jaxde.search.polish import Polish
from jaxde.search.run_budget import RunBudget
from jaxde.search.slack import tighten_slack
from jaxde.xla.blocks import compute_rows
from jaxde.xla.fence import cpu_fence, gpu_fence
from jaxde.xla.flow import mark_hot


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


class Run(NamedTuple):
    """All that a run needs to go on. `notes` are its observers', and unused parts are None."""

    state: State
    notes: dict[str, Any]
    first_slack: Array | None
    polish: Polish | None


def observers_of(search: Search) -> dict[str, Observer]:
    problem, checkpoints = search.problem, search.budget.checkpoints
    observers: dict[str, Observer] = {"nan": NanObserver()} if search.debug_nans else {}
    if objectives_of(problem) > 1:
        return observers | {"front": FrontObserver(problem, search.algorithm, checkpoints)}
    return observers | {"best": BestObserver(problem, checkpoints)}


def run_generations(search: Search, run: Run, pause: Array) -> Run:
    """Go on until the search is over, or has spent `pause` evaluations in all."""
    search, observers = replace(search, problem=prepare(search.problem)), observers_of(search)

    def run_generation(run: Run) -> Run:
        trials, state = search.algorithm.ask(run.state)
        batch = _evaluate_trials(search, trials, state)
        state, first_slack = tighten_slack(state, run.first_slack, batch.scores)
        state = search.algorithm.tell(state, batch.trials, *steer(search.problem, batch.evaluation))
        notes = {key: one.observe(run.notes[key], batch, state) for key, one in observers.items()}
        return Run(state, notes, first_slack, run.polish)

    def goes_on(run: Run) -> Array:
        return has_budget(search, run) & (run.state.nfev < pause) & ~has_ended_early(observers, run)

    with jax.named_scope("generations"), mark_hot():
        return lax.while_loop(goes_on, run_generation, run)


def _evaluate_trials(search: Search, trials: Array, state: State) -> Batch:
    """Move the trials onto any equalities, and score those of the members."""
    problem, live, trials = search.problem, live_count_of(state), gpu_fence(trials)
    if state.slack is not None:
        trials = compute_rows(lambda block: repair(problem, block.of(trials)), live, trials)
    # Even if the whole loop cannot be one kernel, the evaluation may be.
    evaluate_rows = partial(call_natively, evaluate) if search.native else evaluate
    evaluation = compute_rows(
        lambda block: bind_problem(evaluate_rows, problem)(block.of(trials), state.size),
        None if is_hosted(problem) else live,
        Evaluation(state.fun, first_objective_of(state.fun), state.fun),
    )
    members = are_members(state)
    scores = score(evaluation.fun, evaluation.violation, members)
    batch = Batch(trials, members, evaluation, scores, state.nfev)
    if live is None or objectives_of(problem) > 1:
        return batch
    # Selection writes over the trials. XLA copies them, unless it sees the leader taken first.
    trials, leader = cpu_fence((trials, batch.find_leader(live)))
    return batch._replace(trials=trials, leader=leader)


def has_budget(search: Search, run: Run) -> Array:
    """Whether the search can pay for another whole generation."""
    return run.state.size <= search.budget.search.max_evals - run.state.nfev


def has_ended_early(observers: dict[str, Observer], run: Run) -> Array:
    return reduce(or_, (one.ends_run(run.notes[key]) for key, one in observers.items()))
