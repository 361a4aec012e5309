"""Steps that follow the calendar: months, and their thirds of 10, 10 and the remaining days.

Times are seconds from 1970 by the local clock, and steps are numbered from January 1970.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

DAY = 86_400
# The steps in a month.
IN_MONTH = {"month": 1, "dekad": 3}
_DEKAD = 10 * DAY


def step_numbers(times: ArrayLike, calendar: str) -> np.ndarray:
    """The month or dekad that each time lies in."""
    seconds, parts = np.asarray(times, np.int64), IN_MONTH[calendar]
    months = seconds.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
    part = (seconds - step_starts(months, "month")) // _DEKAD
    return months * parts + np.minimum(part, parts - 1)


def step_starts(numbers: ArrayLike, calendar: str) -> np.ndarray:
    months, part = np.divmod(np.asarray(numbers, np.int64), IN_MONTH[calendar])
    return months.astype("datetime64[M]").astype("datetime64[s]").astype(np.int64) + _DEKAD * part


def list_starts(first: pd.Timestamp, count: int, calendar: str) -> pd.DatetimeIndex:
    """List the starts of `count` months or dekads, of which `first` is one."""
    clock = first.tz_localize(None).as_unit("s").asm8.astype(np.int64)
    starts = step_starts(step_numbers(clock, calendar) + np.arange(count), calendar) + clock % DAY
    return pd.DatetimeIndex(starts.astype("datetime64[s]")).as_unit("us").tz_localize(first.tz)


def list_edges(first: int, last: int, calendar: str) -> np.ndarray:
    """List the edges of the months or dekads that hold the times from `first` to `last`."""
    low, high = step_numbers([first, last], calendar)
    return step_starts(np.arange(low, high + 2), calendar)


def average_over(
    values: np.ndarray, edges: np.ndarray, wanted: np.ndarray, per: str | None = None
) -> np.ndarray:
    """Average values that hold from edge to edge over the spans between the `wanted` edges.

    Each counts for its time or, if it is an amount `per` month or dekad, for its share of one.
    """
    bends = np.union1d(edges, list_edges(wanted[0], wanted[-1], per)) if per else edges
    cuts = np.union1d(bends[(bends > wanted[0]) & (bends < wanted[-1])], wanted)
    weights = np.diff(cuts) / (_lengths_at(cuts[:-1], per) if per else 1)
    firsts = np.searchsorted(cuts, wanted)
    # As shares, so that a span within one value keeps it to the last bit.
    shares = weights / np.repeat(np.add.reduceat(weights, firsts[:-1]), np.diff(firsts))
    pieces = values[..., np.searchsorted(edges, cuts[:-1], "right") - 1]
    return np.add.reduceat(pieces * shares, firsts[:-1], axis=-1)


def take_last(values: np.ndarray, edges: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Take the value that holds at the end of each span between the `wanted` edges."""
    return values[np.searchsorted(edges, wanted[1:]) - 1]


def _lengths_at(times: np.ndarray, calendar: str) -> np.ndarray:
    numbers = step_numbers(times, calendar)
    return step_starts(numbers + 1, calendar) - step_starts(numbers, calendar)


def steps_per_second(wanted: np.ndarray, calendar: str) -> np.ndarray:
    """How many months or dekads pass in a second, in each span between the `wanted` edges."""
    edges = list_edges(wanted[0], wanted[-1], calendar)
    return average_over(1 / np.diff(edges), edges, wanted)
