"""Scores fronts on the host, by the volume that they dominate up to a reference point."""

from typing import Any

import numpy as np

from jaxde.problem.problem import Problem, gap_unit_of, objectives_of
from jaxde.search.front_observer import Trail
from jaxde.search.result import TOLERANCES, Result, Status

# The time for the exact volume grows about tenfold with each objective, and cannot be cut short.
_MOST_EXACT_OBJECTIVES = 6
# moocore's limit, for the estimate and the exact volume alike.
_MOST_OBJECTIVES = 31


def check_scorable(problem: Problem) -> None:
    """Check that the hypervolume which a `reference` asks for can be worked out after the run."""
    if problem.reference is not None and (count := objectives_of(problem)) > _MOST_OBJECTIVES:
        raise ValueError(
            "a reference asks for the hypervolume, which can be worked out for at most "
            f"{_MOST_OBJECTIVES} objectives, but the problem has {count}. Use fewer, or "
            "jaxde.pareto without a reference"
        )


def hypervolume(points: Any, reference: Any) -> float:
    """The volume that `points` dominate. Only those below `reference` throughout add to it."""
    # Imported here, so that a run with one objective does not wait for it.
    import moocore

    points, reference = np.asarray(points, float), np.asarray(reference, float)
    inside = points[(points < reference).all(axis=1)]
    if not len(inside):
        return 0.0
    if len(reference) <= _MOST_EXACT_OBJECTIVES:
        return float(moocore.hypervolume(inside, ref=reference))
    # The estimate looks along fixed directions, which suit a cube.
    sides = reference - inside.min(axis=0)
    scaled, origin = (inside - reference) / sides, np.zeros(len(reference))
    return float(moocore.hv_approx(scaled, ref=origin, method="Rphi-FWE+") * sides.prod())


class Histories:
    """The hypervolumes of a tile's runs at their checkpoints, each worked out only once."""

    def __init__(self) -> None:
        self._known: dict[tuple[int, int], tuple[Any, float]] = {}

    def fill(self, results: Result, run: int, problem: Problem, trail: Trail) -> None:
        """Write one run's `history` and `first_hit` into `results`."""
        history, feasible = results.history[run], (trail.fun[..., 0] < np.inf).any(axis=1)
        written = np.flatnonzero((trail.nfev > 0) & feasible).tolist()
        for at in written:
            if self._known.get((run, at), (0,))[0] != trail.nfev[at]:
                self._known[run, at] = trail.nfev[at], hypervolume(trail.fun[at], problem.reference)
            history[at:] = self._known[run, at][1]
        if problem.optimum is not None and written:
            wanted = problem.optimum - gap_unit_of(problem) * TOLERANCES
            hit = history[written, None] >= wanted
            first = trail.nfev[written][hit.argmax(axis=0)]
            results.first_hit[run] = np.where(hit.any(axis=0), first, -1)


def score_fronts(results: Result) -> dict[str, np.ndarray]:
    """The columns that a study keeps of runs with fronts. `fun` becomes the hypervolume."""
    # NaN would rank an infeasible run with those that found no value at all.
    infeasible = (results.violation > 0) & (results.violation < np.inf)
    return {"front": results.fun, "fun": np.where(infeasible, 0, results.history[:, -1])}


def find_reference_fault(fronts: np.ndarray, status: Any, reference: Any) -> str | None:
    """What to say if, among fronts over (run, point, objective), a feasible one has no volume."""
    feasible = ~np.isin(status, (Status.INFEASIBLE, Status.NO_FINITE_VALUE))
    beyond = fronts[feasible & ~(fronts < reference).all(axis=-1).any(axis=-1)]
    if not len(beyond):
        return None
    where = f"in {len(beyond):,} of {len(fronts):,} runs, " if len(fronts) > 1 else ""
    low, high = (_format_point(end(beyond, axis=(0, 1))) for end in (np.nanmin, np.nanmax))
    return (
        f"{where}no point of the front dominates the reference {_format_point(reference)}, so the "
        f"hypervolume is 0. The values found lie between {low} and {high}. Every objective is "
        "minimised: raise the reference above the worst values of interest, or raise max_evals"
    )


def _format_point(values: Any) -> str:
    return f"({', '.join(f'{value:.6g}' for value in values)})"
