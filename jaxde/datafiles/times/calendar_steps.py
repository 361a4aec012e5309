"""Steps that follow the calendar: months, and their thirds of 10, 10 and the remaining days."""

import numpy as np
import pandas as pd

# The steps in a month.
IN_MONTH = {"month": 1, "dekad": 3}
_DEKAD_DAYS = 10


def list_starts(first: pd.Timestamp, count: int, calendar: str) -> pd.DatetimeIndex:
    """List the starts of `count` months or dekads, of which `first` is one."""
    parts = IN_MONTH[calendar]
    months, part = np.divmod((first.day - 1) // _DEKAD_DAYS + np.arange(count), parts)
    month = np.datetime64(f"{first.year:04d}-{first.month:02d}") + months
    days = month.astype("datetime64[D]") + _DEKAD_DAYS * part
    starts = pd.DatetimeIndex(days.astype("datetime64[us]")) + (first - first.normalize())
    return starts.as_unit("us").tz_localize(first.tz)
