"""Two-sided rank tests, many at a time.

SciPy's large-sample tests are used where they hold. Small samples get the exact permutation
distribution, because with ties the approximations reject too often: three equal runs against
three other equal runs would have p = 0.047, where the truth is 0.1.
"""

from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import stats

_EXACT_SEEDS = 8
_EXACT_PROBLEMS = 50
_VALUES_AT_ONCE = 500_000
_SHUFFLED_ALGORITHMS = 5
_SHUFFLED_PROBLEMS = 100
_SHUFFLES = 9_999


class Duels(NamedTuple):
    """Each pair of algorithms `a` < `b`, and its results over (problem, pair)."""

    a: np.ndarray
    b: np.ndarray
    # A12 − 0.5, in a form in which equal leads of either sign are exactly equal in size.
    lead: np.ndarray
    p: np.ndarray
    p_holm: np.ndarray


class Friedman(NamedTuple):
    statistic: float
    p: float


def holm(p: np.ndarray) -> np.ndarray:
    """Holm's step-down adjustment of each family of tests along the last axis."""
    ascending = np.argsort(p, axis=-1)
    scaled = np.take_along_axis(p, ascending, axis=-1) * np.arange(p.shape[-1], 0, -1)
    adjusted = np.empty_like(p)
    np.put_along_axis(adjusted, ascending, np.maximum.accumulate(scaled, axis=-1), axis=-1)
    return np.minimum(adjusted, 1)


def mann_whitney(
    samples: np.ndarray, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """U and p for each pair of rows. U counts the first's lower values, and ties as half."""
    size = samples.shape[-1]
    u, p = np.empty(len(first)), np.empty(len(first))
    test = _exact_mann_whitney if size <= _EXACT_SEEDS else _asymptotic_mann_whitney
    # Ranking is faster on runs of sorted values.
    samples = np.sort(samples, axis=-1)
    stride = max(1, _VALUES_AT_ONCE // size)
    for start in range(0, len(first), stride):
        part = slice(start, start + stride)
        u[part], p[part] = test(samples[first[part]], samples[second[part]])
    return u, p if size > 1 else np.full_like(p, np.nan)


def _asymptotic_mann_whitney(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(divide="ignore", invalid="ignore"):
        u, p = stats.mannwhitneyu(b, a, axis=-1, method="asymptotic")
    return u, np.where(u == a.shape[-1] ** 2 / 2, 1.0, p)


def _exact_mann_whitney(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = a.shape[-1]
    ranks = stats.rankdata(np.hstack([a, b]), axis=-1)
    centred = ranks - (size + 0.5)
    shift = centred[:, size:].sum(axis=-1)
    splits = _splits(size)
    patterns, pattern_of = np.unique(np.sort(centred), axis=0, return_inverse=True)
    p = np.empty(len(a))
    for index, pattern in enumerate(patterns):
        rows = pattern_of.ravel() == index
        shifts = np.sort(np.abs(splits @ pattern))
        p[rows] = (len(shifts) - np.searchsorted(shifts, np.abs(shift[rows]))) / len(shifts)
    return shift + size**2 / 2, p


@lru_cache
def _splits(size: int) -> np.ndarray:
    """A row of zeros and ones for each way to choose half of 2 × `size` runs."""
    return np.eye(2 * size)[list(combinations(range(2 * size), size))].sum(axis=1)


def wilcoxon(differences: np.ndarray) -> np.ndarray:
    """The signed-rank test's p for each row. Differences of zero are left out."""
    if differences.shape[-1] < 2 or not differences.size:
        return np.full(len(differences), np.nan)
    zeros = (differences == 0).sum(axis=-1, keepdims=True)
    # Doubled, the mean ranks of ties are whole numbers.
    ranks = (2 * (stats.rankdata(np.abs(differences), axis=-1) - zeros)).astype(int)
    p = np.empty(len(differences))
    for index, (row, rank) in enumerate(zip(differences, ranks, strict=True)):
        if np.count_nonzero(row) > _EXACT_PROBLEMS:
            p[index] = stats.wilcoxon(row[row != 0], correction=True).pvalue
        else:
            smaller = min(rank[row > 0].sum(), rank[row < 0].sum())
            p[index] = min(1.0, 2 * _signed_rank_tail(rank[row != 0], smaller))
    return p


def _signed_rank_tail(ranks: np.ndarray, limit: int) -> float:
    """The chance that the ranks which win a coin toss add up to `limit` or less."""
    ways = np.zeros(limit + 1)
    ways[0] = 1
    for rank in ranks[ranks <= limit]:
        ways[rank:] = ways[rank:] + ways[:-rank]
    return ways.sum() / 2.0 ** len(ranks)


def friedman(ranks: np.ndarray) -> Friedman:
    """Friedman's test, corrected for ties, of ranks over (problem, algorithm)."""
    problems, algorithms = ranks.shape
    if problems < 2 or algorithms < 2:
        return Friedman(np.nan, np.nan)
    centred = ranks - (algorithms + 1) / 2
    if not centred.any():
        return Friedman(0.0, 1.0)
    spread = np.sum(centred.sum(axis=0) ** 2)
    statistic = float((algorithms - 1) * spread / np.sum(centred**2))
    if algorithms > _SHUFFLED_ALGORITHMS or problems > _SHUFFLED_PROBLEMS:
        return Friedman(statistic, float(stats.chi2.sf(statistic, algorithms - 1)))
    # With 3 algorithms on 4 problems, the chi-squared tail would reject 6.9% of the time.
    random = np.random.default_rng(0)
    totals = np.zeros((_SHUFFLES, algorithms))
    for row in centred:
        totals += random.permuted(np.tile(row, (_SHUFFLES, 1)), axis=1)
    as_large = np.count_nonzero(np.sum(totals**2, axis=1) >= spread)
    return Friedman(statistic, float((as_large + 1) / (_SHUFFLES + 1)))
