"""The exact front of two convex objectives, from weighted sums of them."""

from heapq import heappop, heappush
from typing import Any

import numpy as np

from jaxde.reservoir.case import Case
from jaxde.reservoir.solving.exact import ROUNDING, why_not_exact
from jaxde.reservoir.solving.programme import Programme
from jaxde.solver.hypervolume import hypervolume

_MOST_POINTS, _FEWEST_POINTS = 80, 12
# Steps times nodes, over all the programmes of one front.
_WORK = 200_000
# An end of the front gives this weight to the other objective, so that nothing dominates it.
_TIE_BREAK = 1e-7
_SAME = 1e-9
# In each objective, 0 is the exact front's best value and 1 its worst.
REFERENCE = 1.1


class _NoFrontError(Exception):
    """Says why a front is not known."""


class _WeightedSums:
    def __init__(self, first: Case, second: Case) -> None:
        self._programme = Programme(first, [first, second])

    def best(self, weights: np.ndarray) -> np.ndarray | None:
        """The two losses of the schedule with the least weighted sum."""
        if (found := self._programme.minimise(weights)).x is None:
            return None
        if (releases := self._programme.attain(weights, found)) is None:
            raise _NoFrontError(self._programme.why_not_attained)
        return self._programme.simulate(releases)[0]


def find_exact_front(first: Case, second: Case) -> tuple[np.ndarray | None, str]:
    """Find the front's losses, in the order of the first, or else say why there are none."""
    if reason := why_not_exact(first) or why_not_exact(second):
        return None, reason
    try:
        points = exact_front(first, second)
    except _NoFrontError as error:
        return None, str(error)
    return points, "the exact solver found no schedule that meets every limit" * (points is None)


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
