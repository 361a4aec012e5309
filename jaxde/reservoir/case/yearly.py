"""Values that repeat each year, by its days or its months, and where in the year a step lies."""

import re
from calendar import isleap
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, timedelta

import numpy as np
import pandas as pd

from jaxde.datafiles.errors import quote
from jaxde.datafiles.times.calendar_steps import (
    DAY,
    average_over,
    list_edges,
    step_numbers,
    take_last,
)
from jaxde.datafiles.times.resampling import Timeline

YEAR_DAYS = 365
_DAY = timedelta(days=1)
_LEAP_DAY = (2, 29)


def parse_day(text: object) -> tuple[int, int]:
    if found := re.fullmatch(r"(\d\d?)-(\d\d?)", str(text)):
        with suppress(ValueError):
            day = date(2000, int(found[1]), int(found[2]))
            return day.month, day.day
    raise ValueError(f'{quote(text)} is no day of the year. Write the month first, as in "10-01"')


def day_number(text: str) -> int:
    """A day such as "03-01" in days from 1 January, as `days_of_year` counts."""
    month, day = parse_day(text)
    return (date(2001, month, 1) - date(2001, 1, 1)).days + day - 1


def days_of_year(times: pd.DatetimeIndex) -> np.ndarray:
    """Days since the year began. 29 February counts as 1 March, so a date never shifts."""
    after_leap_day = times.is_leap_year & (times.month > 2)
    whole = times.day_of_year - 1 - after_leap_day.astype(int)
    return np.asarray(whole + (times - times.normalize()) / _DAY, float)


def sample_curve(
    curve: Mapping[tuple[int, int], float], timeline: Timeline, is_storage: bool
) -> np.ndarray:
    """Read a curve at each step's start. A step of days has their mean, or a storage's last."""
    times, points = timeline.index(), sorted(curve.items())
    years = range(max(times[0].year - 4, 1), min(times[-1].year + 5, 9999) + 1)
    dated = [
        (date(year, *day), value)
        for year in years
        for day, value in points
        if day != _LEAP_DAY or isleap(year)
    ]
    known = np.array([day for day, _ in dated], "datetime64[D]").astype(float)
    heights = [value for _, value in dated]
    if timeline.calendar:
        edges = timeline.edges()
        days = np.arange(edges[0], edges[-1] + 1, DAY)
        daily = np.interp((days[:-1] + timeline.clock % DAY) / DAY, known, heights)
        return (take_last if is_storage else average_over)(daily, days, edges)
    starts = times.tz_localize(None).as_unit("s").asi8 / _DAY.total_seconds()
    values = np.interp(starts[:, None] + np.arange(max(timeline.step // DAY, 1)), known, heights)
    return values[:, -1] if is_storage else values.mean(axis=1)


def sample_months(
    values: np.ndarray, timeline: Timeline, is_storage: bool, per: str | None
) -> np.ndarray:
    """Give each step its month's value. One in several has their mean, or a storage the last."""
    wanted = timeline.edges()
    edges = list_edges(wanted[0], wanted[-1], "month")
    held = values[step_numbers(edges[:-1], "month") % 12]
    return take_last(held, edges, wanted) if is_storage else average_over(held, edges, wanted, per)
