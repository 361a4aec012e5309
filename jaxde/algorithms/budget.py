"""A budget as the numbers that a run needs, so that a new one compiles nothing."""

from typing import Any, NamedTuple

import numpy as np

from jaxde.operators.bits import MAX_GENERATIONS


class Budget(NamedTuple):
    """The population loses a member at each count of evaluations in `shrink_at`."""

    max_evals: Any
    shrink_at: Any


def linear_budget(first: int, last: int, max_evals: int) -> Budget:
    """For a population of round(first + (last - first) · nfev / max_evals)."""
    steps = first - last
    shrink_at = (2 * np.arange(steps, dtype=np.int64) + 1) * max_evals // max(2 * steps, 1) + 1
    spans = np.diff([0, *shrink_at.tolist(), max_evals])
    if (spans / np.arange(first, last - 1, -1)).sum() >= MAX_GENERATIONS - 1:
        raise ValueError(f"max_evals allows more than {MAX_GENERATIONS - 1:,} generations")
    return Budget(np.int32(max_evals), shrink_at.astype(np.int32))
