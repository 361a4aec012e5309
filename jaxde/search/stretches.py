"""One run, a stretch at a time: first its generations, and then any polish.

Where a run pauses never changes a number.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxde.algorithms.base import start_state
from jaxde.algorithms.settings import MAX_EVALS
from jaxde.native.stand_ins import call_natively
from jaxde.problem.problem import equality_tolerance_of, objectives_of
from jaxde.problem.scoring import search_box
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
    """A run pauses after so many more evaluations of either kind, or at so many in all."""

    search: Any = np.int32(MAX_EVALS)
    polish: Any = np.int32(MAX_EVALS)
    until: Any = np.int32(MAX_EVALS)


def start_run(search: Search, seed: Array) -> Run:
    problem, (lower, upper) = search.problem, search_box(search.problem)
    given = search.budget.search, seed, problem.x0, objectives_of(problem)
    state = start_state(search.algorithm, lower, upper, *given)
    if equality_tolerance_of(problem):
        state = state._replace(slack=jnp.zeros((), state.x.dtype))
    notes = {name: observer.start(state) for name, observer in observers_of(search).items()}
    polish = start_polish(problem, notes["best"].best) if search.polish else None
    return Run(state, notes, state.slack, polish)


def advance_run(search: Search, run: Run, stretch: Stretch) -> Run:
    """Take `run` one stretch further."""
    generations = partial(call_natively, run_generations) if search.native else run_generations
    pause = _find_pause(run.state.nfev, stretch.search, stretch.until)
    polish, run = run.polish, generations(search, run._replace(polish=None), pause)
    if polish is None:
        return run
    due = ~has_budget(search, run) & ~has_ended_early(observers_of(search), run)
    nfev, best = run.state.nfev, run.notes["best"].best
    pause = jnp.where(due, _find_pause(polish.spent, stretch.polish, stretch.until - nfev), 0)
    left = search.budget.max_evals - nfev
    go_on = partial(advance_polish, search.problem, polish, best, left, pause)
    return run._replace(polish=lax.cond(due, go_on, lambda: polish))


def _find_pause(spent: Array, more: Array, until: Array) -> Array:
    return spent + jnp.minimum(more, until - spent)


def report_run(search: Search, run: Run) -> dict[str, Any]:
    """The observers' reports, among them the `result` so far, and whether the run is `finished`."""
    observers, polish = observers_of(search), run.polish
    spent = ~has_budget(search, run) if polish is None else polish.status != Status.RUNNING.value
    reports = {"finished": spent | has_ended_early(observers, run)}
    for name, observer in observers.items():
        reports |= observer.report(run.notes[name], run.state, polish)
    return reports


def count_spent(run: Run) -> Array:
    """The evaluations of the search and of polish."""
    return jnp.stack([run.state.nfev, jnp.int32(0) if run.polish is None else run.polish.spent])
