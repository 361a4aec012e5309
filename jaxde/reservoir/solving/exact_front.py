"""The exact front of two convex objectives, from weighted sums of them."""

from heapq import heappop, heappush
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from jaxde.qp.quadratic import Quadratic, Rows, solve_qp
from jaxde.reservoir.case import Case
from jaxde.reservoir.simulation import schedule_of
from jaxde.reservoir.solving.exact import ROUNDING, state_objective
from jaxde.reservoir.solving.linear import Linear
from jaxde.reservoir.water.objectives import is_maximised
from jaxde.solver.hypervolume import hypervolume

_MOST_POINTS, _FEWEST_POINTS = 80, 12
# Steps times nodes, over all the programmes of one front.
_WORK = 200_000
# An end of the front gives this weight to the other objective, so that nothing dominates it.
_TIE_BREAK = 1e-7
_SAME = 1e-9
# In each objective, 0 is the exact front's best value and 1 its worst.
REFERENCE = 1.1


class _WeightedSums:
    """Two objectives over one set of variables: the case's, then each objective's own."""

    def __init__(self, first: Case, second: Case) -> None:
        self._cases, self._linear = (first, second), Linear(first)
        parts = [state_objective(self._linear, case) for case in self._cases]
        shared = len(self._linear.sizes)
        self._sizes = np.concatenate([self._linear.sizes, *(part.sizes for part in parts)])
        own = np.split(np.arange(shared, len(self._sizes)), [len(parts[0].sizes)])
        every = sparse.eye_array(len(self._sizes), format="csr")
        self._rows, objectives = list(chain(*self._linear.limits().values())), []
        for part, places in zip(parts, own, strict=True):
            pick = every[np.append(np.arange(shared), places)]
            self._rows += [Rows(one.matrix @ pick, one.low, one.high) for one in part.rows]
            centre, value, gradient, hessian = part.objective
            moved = Quadratic(centre @ pick, value, gradient @ pick, pick.T @ hessian @ pick)
            objectives.append(moved)
        curved = objectives[0].hessian.diagonal() > 0
        self._centre = np.where(curved, objectives[0].centre, objectives[1].centre)
        self._objectives = [objective.around(self._centre) for objective in objectives]

    def best(self, weights: np.ndarray) -> np.ndarray | None:
        """The two losses of the schedule with the least weighted sum."""
        (_, *first), (_, *second) = self._objectives
        terms = (weights[0] * a + weights[1] * b for a, b in zip(first, second, strict=True))
        found = solve_qp(Quadratic(self._centre, *terms), self._rows, 0 * self._sizes, self._sizes)
        if found.x is None:
            return None
        releases = self._linear.releases(found.x)
        values = [schedule_of(case, releases).objective for case in self._cases]
        return np.where(list(map(is_maximised, self._cases)), -1, 1) * values


def exact_front(first: Case, second: Case) -> np.ndarray | None:
    """The front's losses, by the first. Each new point splits the chord that may hide most."""
    sums = _WeightedSums(first, second)
    ends: list[Any] = [sums.best(weights) for weights in np.eye(2)]
    if ends[0] is None or ends[1] is None:
        return None
    size = np.abs(ends).max(axis=0)
    spans = np.abs(ends[0] - ends[1])
    if (spans <= _SAME * size).any():
        return np.min(ends, axis=0)[None]
    for at, weights in enumerate(np.eye(2) + _TIE_BREAK):
        ends[at] = ends[at] if (sharper := sums.best(weights / spans)) is None else sharper
    points, spans = list(ends), np.abs(ends[0] - ends[1])
    if (spans <= _SAME * size).any():
        return np.min(ends, axis=0)[None]
    most = np.clip(_WORK // (len(first.times) * len(first.nodes)), _FEWEST_POINTS, _MOST_POINTS)
    chords: list[Any] = [(-1.0, 0, 1)]
    while chords and len(points) < most:
        _, left, right = heappop(chords)
        normal = (np.abs(points[left] - points[right]) / spans)[::-1] / spans
        point = sums.best(normal)
        if point is not None and normal @ (points[left] - point) > _SAME:
            points.append(point)
            for a, b in ((left, len(points) - 1), (len(points) - 1, right)):
                heappush(chords, (-np.prod(np.abs(points[a] - points[b]) / spans), a, b))
    return np.array(sorted(points, key=lambda point: point[0]))


def share_of(losses: np.ndarray, exact: np.ndarray) -> float | None:
    """The hypervolume of `losses` over that of the line through `exact`, if that is a line."""
    if len(exact) < 2:
        return None
    best, spans = exact.min(axis=0), np.ptp(exact, axis=0)
    x, y = ((exact - best) / spans).T
    whole = np.trapezoid(REFERENCE - y, x) + (REFERENCE - 1) * REFERENCE
    # The line cuts the corners of a curved front, so a fine search can pass it.
    return min(hypervolume((losses - best) / spans, [REFERENCE] * 2) / float(whole), 1.0)


def is_beyond_exact(losses: np.ndarray, exact: np.ndarray) -> bool:
    """Whether a point lies beyond an end of the exact front, or dominates a point of it."""
    surely = losses + ROUNDING * np.abs([*losses, *exact]).max(axis=0)
    return bool((surely < exact.min(axis=0)).any() or (surely[:, None] < exact).all(axis=2).any())
