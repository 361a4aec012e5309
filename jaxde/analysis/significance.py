"""Two-sided rank tests, many at a time.

SciPy's large-sample tests are used where they hold. Small samples get the exact permutation
distribution, because with ties the approximations reject too often: three equal runs against
three other equal runs would have p = 0.047, where the truth is 0.1.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, stats

_EXACT_SEEDS = 8
_EXACT_PROBLEMS = 50
_VALUES_AT_ONCE = 500_000
_SHUFFLED_ALGORITHMS = 5
_SHUFFLED_PROBLEMS = 100
_SHUFFLES = 9_999


class Duels(NamedTuple):
    """Each pair of algorithms `a` and `b`, and its results over (problem, pair).

    They are NaN on a problem that one of the two was not run on.
    """

    a: np.ndarray
    b: np.ndarray
    # A12 − 0.5, in a form in which equal leads of either sign are exactly equal in size.
    lead: np.ndarray
    p: np.ndarray
    p_holm: np.ndarray


class Friedman(NamedTuple):
    """The `statistic` of Friedman's test, and its p-value `p`."""

    statistic: float
    p: float


def holm(p: np.ndarray) -> np.ndarray:
    """Holm's step-down adjustment of each family of tests along the last axis. NaN is no test."""
    ascending = np.argsort(p, axis=-1)
    tests = np.count_nonzero(~np.isnan(p), axis=-1, keepdims=True)
    scaled = np.take_along_axis(p, ascending, axis=-1) * (tests - np.arange(p.shape[-1]))
    adjusted = np.empty_like(p)
    np.put_along_axis(adjusted, ascending, np.maximum.accumulate(scaled, axis=-1), axis=-1)
    return np.minimum(adjusted, 1)


def mann_whitney(
    samples: np.ndarray, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """U and p for each pair of rows, NaN aside. U counts the first's lower values, ties as half."""
    u, p = np.full((2, len(first)), np.nan)
    # Ranking is faster on runs of sorted values, and NaN sorts last.
    samples = np.sort(samples, axis=-1)
    sizes = np.count_nonzero(~np.isnan(samples), axis=-1)
    base = samples.shape[-1] + 1
    shapes = base * sizes[first] + sizes[second]
    for shape in np.unique(shapes).tolist():
        m, n = divmod(shape, base)
        pairs = np.flatnonzero((shapes == shape) & (m * n > 0))
        test = _exact_mann_whitney if min(m, n) <= _EXACT_SEEDS else _asymptotic_mann_whitney
        stride = max(1, _VALUES_AT_ONCE // max(m, n, 1))
        for start in range(0, len(pairs), stride):
            part = pairs[start : start + stride]
            u[part], p[part] = test(samples[first[part], :m], samples[second[part], :n])
    return u, np.where(sizes[first] * sizes[second] > 1, p, np.nan)


def _asymptotic_mann_whitney(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(divide="ignore", invalid="ignore"):
        u, p = stats.mannwhitneyu(b, a, axis=-1, method="asymptotic")
    return u, np.where(u == a.shape[-1] * b.shape[-1] / 2, 1.0, p)


def _exact_mann_whitney(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    m, n = a.shape[-1], b.shape[-1]
    # Doubled, the mean ranks of ties are whole numbers.
    ranks = (2 * stats.rankdata(np.hstack([a, b]), axis=-1)).astype(int)
    fewer = (ranks[:, :m] if m <= n else ranks[:, m:]).sum(axis=-1)
    patterns, pattern_of = np.unique(np.sort(ranks), axis=0, return_inverse=True)
    p = np.empty(len(a))
    for index, pattern in enumerate(patterns):
        rows = pattern_of.ravel() == index
        ways = _ways_to_each_sum(pattern, min(m, n))
        tail = np.minimum(ways.cumsum(), ways[::-1].cumsum()[::-1])[fewer[rows]]
        p[rows] = np.minimum(2 * np.maximum(tail, 1) / float(math.comb(m + n, m)), 1)
    return (ranks[:, m:].sum(axis=-1) - n * (n + 1)) / 2, p


def _ways_to_each_sum(ranks: np.ndarray, size: int) -> np.ndarray:
    """In how many ways `size` of the `ranks` add up to 0, 1, 2, ...

    These are the coefficients of an elementary symmetric polynomial in z^rank. Newton's
    identities give it from sums of powers, in a time that suits a few runs against thousands.
    """
    length = fft.next_fast_len(size * int(ranks.max()) + 1, real=True)
    powers = [fft.rfft(np.bincount(k * ranks), length) for k in range(1, size + 1)]
    chosen = [np.ones_like(powers[0])]
    for k in range(1, size + 1):
        chosen.append(sum((-1) ** j * chosen[k - 1 - j] * powers[j] for j in range(k)) / k)
    return np.rint(fft.irfft(chosen[size], length))


def wilcoxon(differences: np.ndarray) -> np.ndarray:
    """The signed-rank test's p for each row. Differences of zero or NaN are left out."""
    if not differences.size:
        return np.full(len(differences), np.nan)
    too_few = np.count_nonzero(~np.isnan(differences), axis=-1) < 2
    differences = np.nan_to_num(differences)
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
    return np.where(too_few, np.nan, p)


def signed_rank_sums(differences: np.ndarray) -> np.ndarray:
    """The sum of each row's signed ranks, whose sign is the side that `wilcoxon` favours."""
    differences = np.nan_to_num(differences)
    if not differences.size:
        return np.zeros(len(differences))
    zeros = (differences == 0).sum(axis=-1, keepdims=True)
    ranks = stats.rankdata(np.abs(differences), axis=-1) - zeros
    return np.asarray(np.sum(np.sign(differences) * ranks, axis=-1))


def critical_difference(algorithms: int, problems: int, alpha: float, control: bool) -> float:
    """The least difference of mean ranks that is beyond chance.

    It is Nemenyi's for all pairs, and Bonferroni and Dunn's for those of a `control`.
    """
    if control:
        q = stats.norm.isf(alpha / (2 * (algorithms - 1)))
    else:
        q = stats.studentized_range.isf(alpha, algorithms, np.inf) / math.sqrt(2)
    return float(q * math.sqrt(algorithms * (algorithms + 1) / (6 * problems)))


def _signed_rank_tail(ranks: np.ndarray, limit: int) -> float:
    """The chance that the ranks which win a coin toss add up to `limit` or less."""
    ways = np.zeros(limit + 1)
    ways[0] = 1
    for rank in ranks[ranks <= limit]:
        ways[rank:] = ways[rank:] + ways[:-rank]
    return ways.sum() / 2.0 ** len(ranks)


def friedman(ranks: np.ndarray) -> Friedman:
    """Friedman's test, corrected for ties, of ranks over (problem, algorithm).

    It takes only the problems that every algorithm was run on.
    """
    ranks = ranks[~np.isnan(ranks).any(axis=1)]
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
