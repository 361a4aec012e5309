"""One run, a stretch at a time: first its generations, and then any polish or judging.

Where a run pauses never changes a number.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxde.algorithms.base import mark_whole, start_state
from jaxde.algorithms.settings import MAX_EVALS
from jaxde.native.stand_ins import call_natively
from jaxde.problem.problem import equality_tolerance_of, objectives_of, whole_variables
from jaxde.problem.scoring import search_box
from jaxde.search.judging import Judging, advance_judging, start_judging
from jaxde.search.loop import (
    Run,
    Search,
    has_budget,
    has_ended_early,
    observers_of,
    run_generations,
)
from jaxde.search.polish import advance_polish, start_polish
from jaxde.search.result import Status


class Stretch(NamedTuple):
    """A run pauses after so many more evaluations of either kind, or at so many in all.

    Those of judging count as `polish`.
    """

    search: Any = np.int32(MAX_EVALS)
    polish: Any = np.int32(MAX_EVALS)
    until: Any = np.int32(MAX_EVALS)


def start_run(search: Search, seed: Array) -> Run:
    problem, (lower, upper) = search.problem, search_box(search.problem)
    given = search.budget.search, seed, problem.x0, objectives_of(problem)
    state = start_state(search.algorithm, lower, upper, *given)
    if equality_tolerance_of(problem):
        state = state._replace(slack=jnp.zeros((), state.x.dtype))
    state = mark_whole(search.algorithm, state, whole_variables(problem))
    notes = {name: observer.start(state) for name, observer in observers_of(search).items()}
    finish = start_polish(problem, notes["best"].best) if search.polish else None
    return Run(state, notes, state.slack, start_judging(state) if problem.noisy else finish)


def advance_run(search: Search, run: Run, stretch: Stretch) -> Run:
    """Take `run` one stretch further."""
    generations = partial(call_natively, run_generations) if search.native else run_generations
    until = stretch.until if search.price == 1 else -(-stretch.until // search.price)
    pause = _find_pause(run.state.nfev, stretch.search, until)
    finish, run = run.finish, generations(search, run._replace(finish=None), pause)
    if finish is None:
        return run
    due = ~has_budget(search, run) & ~has_ended_early(observers_of(search), run)
    nfev, problem = search.price * run.state.nfev, search.problem
    pause = jnp.where(due, _find_pause(finish.spent, stretch.polish, stretch.until - nfev), 0)
    left = search.budget.max_evals - nfev

    def go_on() -> Any:
        if isinstance(finish, Judging):
            survey = run.notes["noise"].survey
            return advance_judging(problem, finish, survey, run.state, nfev, left, pause)
        return advance_polish(problem, finish, run.notes["best"].best, left, pause)

    return run._replace(finish=lax.cond(due, go_on, lambda: finish))


def _find_pause(spent: Array, more: Array, until: Array) -> Array:
    return spent + jnp.minimum(more, until - spent)


def report_run(search: Search, run: Run) -> dict[str, Any]:
    """The observers' reports, among them the `result` so far, and whether the run is `finished`."""
    observers, finish = observers_of(search), run.finish
    spent = ~has_budget(search, run) if finish is None else finish.status != Status.RUNNING.value
    reports = {"finished": spent | has_ended_early(observers, run)}
    for name, observer in observers.items():
        reports |= observer.report(run.notes[name], run.state, finish)
    return reports


def count_spent(run: Run) -> Array:
    """The trials of the search, and the evaluations since."""
    return jnp.stack([run.state.nfev, jnp.int32(0) if run.finish is None else run.finish.spent])
