"""A budget as the numbers that a run needs, so that a new one compiles nothing."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxde.operators.bits import MAX_GENERATIONS

# A schedule is read at the ends of so many equal parts of the budget, and more closely where it
# differs between two. So the number of its changes is the same for every budget.
_PARTS = 1024
_MOST_CHANGES = 10**6


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Growth:
    """A population that gains a member at each count of evaluations in `at`."""

    at: Any
    first: int = field(metadata={"static": True})
    fewest: int = field(metadata={"static": True})
    most: int = field(metadata={"static": True})


@jax.tree_util.register_static
@dataclass(frozen=True)
class OwnSizes:
    """Marks a run whose algorithm chooses the size of each generation after the `first`."""

    first: int


class Budget(NamedTuple):
    """A search's evaluations. It loses a member at each count of them in `shrink_at`."""

    max_evals: Any
    shrink_at: Any
    growth: Growth | None = None


def _list_spans(first: int, budget: Budget) -> tuple[np.ndarray, np.ndarray]:
    """Each size in turn from the `first`, and the count of evaluations at which it ends."""
    gains = budget.growth.at if budget.growth else budget.shrink_at[:0]
    ends = np.concatenate([gains, budget.shrink_at, [budget.max_evals]]).astype(np.int64)
    order = np.argsort(ends[:-1], kind="stable")
    steps = np.where(order < len(gains), 1, -1)
    return first + np.cumsum([0, *steps]), np.append(ends[order], ends[-1])


def count_generations(first: int, budget: Budget) -> float:
    """About how many generations `budget` allows, from a population of `first`."""
    sizes, ends = _list_spans(first, budget)
    return (np.diff(ends, prepend=0) / sizes).sum()


def walk_generations(first: int, budget: Budget) -> Iterator[tuple[int, int]]:
    """A run's generations in turn, as pairs: their evaluations each, and how many are alike."""
    sizes, ends = (one.tolist() for one in _list_spans(first, budget))
    members, spent, fewest = first, 0, budget.growth.fewest if budget.growth else 1
    while members <= (left := ends[-1] - spent):
        at = bisect_right(ends, spent)
        size = max(members, min(sizes[at], left))
        alike = min(-((spent - ends[at]) // size), left // size) if members == sizes[at] else 1
        yield size, alike
        spent, arrivals = spent + size * alike, size - members
        planned = sizes[bisect_right(ends, spent, hi=len(ends) - 1)]
        members = min(max(planned, fewest + arrivals), size)


def plan_linear_budget(first: int, last: int, max_evals: int) -> Budget:
    """The budget for a population that falls as round(first + (last - first) · spent)."""
    steps = first - last
    shrink_at = (2 * np.arange(steps, dtype=np.int64) + 1) * max_evals // max(2 * steps, 1) + 1
    return _check_length(first, Budget(np.int32(max_evals), shrink_at.astype(np.int32)))


def sample_sizes(size_at: Callable[[float], int]) -> list[int]:
    return [size_at(part / _PARTS) for part in range(_PARTS + 1)]


def plan_any_budget(size_at: Callable[[float], int], max_evals: int) -> Budget:
    """The budget for a population of `size_at(spent)`, where `spent` is nfev / max_evals."""
    sizes = sample_sizes(size_at)
    if sum(abs(after - before) for before, after in pairwise(sizes)) > _MOST_CHANGES:
        raise ValueError(f"the population may gain and lose at most {_MOST_CHANGES:,} members")
    changes: dict[int, list[int]] = {1: [], -1: []}
    for part in np.flatnonzero(np.diff(sizes)).tolist():
        counts = range(*(-(-end * max_evals // _PARTS) for end in (part, part + 1)))
        way = 1 if sizes[part + 1] > sizes[part] else -1
        for size in range(sizes[part] + way, sizes[part + 1] + way, way):
            changes[way].append(_find_change(size_at, counts, max_evals, size, way))
    gains, losses = (np.array(changes[way], np.int32) for way in (1, -1))
    growth = Growth(gains, sizes[0], min(sizes), max(sizes)) if len(gains) else None
    return _check_length(sizes[0], Budget(np.int32(max_evals), losses, growth))


def _find_change(
    size_at: Callable[[float], int], counts: range, max_evals: int, size: int, way: int
) -> int:
    """The first of `counts` at which the size has gone that `way` to `size`, or else their end."""
    return counts.start + bisect_left(
        counts, way * size, key=lambda n: way * size_at(n / max_evals)
    )


def _check_length(first: int, budget: Budget) -> Budget:
    if count_generations(first, budget) >= MAX_GENERATIONS - 1:
        raise ValueError(f"max_evals allows more than {MAX_GENERATIONS - 1:,} generations")
    return budget
