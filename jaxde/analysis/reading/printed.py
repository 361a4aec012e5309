"""Imported values that were rounded when they were printed.

Where all runs end on one plateau, 58.56156 would otherwise beat a printed 58.5616 every time.
"""

import numpy as np

# Fewer values than this could be round by chance.
_TELLING_VALUES = 5
_MOST_DIGITS = 12
# Runs with shorter values are more likely counts, which are exact. A table prints as few as two.
_FEWEST_OF_RUNS, _FEWEST_OF_A_TABLE = 4, 2


def count_digits(loss: np.ndarray, is_tabulated: bool) -> int:
    """The significant digits that one algorithm's values were plainly rounded to, or else 0."""
    values = np.unique(loss[np.isfinite(loss) & (loss != 0)]).tolist()
    if len(values) < _TELLING_VALUES:
        return 0
    for digits in range(1, _MOST_DIGITS + 1):
        if all(float(f"{value:.{digits}g}") == value for value in values):
            return digits * (digits >= (_FEWEST_OF_A_TABLE if is_tabulated else _FEWEST_OF_RUNS))
    return 0


def match_printed(loss: np.ndarray, digits: np.ndarray) -> np.ndarray:
    """`loss`, in which a value that rounds to a printed one on its problem has become that one.

    It is over (problem, algorithm, any), and `digits` has each algorithm's count, or 0.
    """
    matched = loss.copy() if digits.any() else loss
    for algorithm in sorted(np.flatnonzero(digits), key=lambda at: -digits[at]):
        for values, own in zip(matched, loss[:, algorithm], strict=True):
            printed = np.unique(own[np.isfinite(own) & (own != 0)])
            if printed.size:
                nearest = printed[np.searchsorted(printed[:-1] / 2 + printed[1:] / 2, values)]
                size = np.minimum(np.abs(nearest), np.abs(values))
                with np.errstate(all="ignore"):
                    last_digit = 10 ** (np.floor(np.log10(size)) + 1 - digits[algorithm])
                    np.copyto(values, nearest, where=np.abs(values - nearest) < last_digit / 2)
    return matched
