"""The kinds of value that a key can hold, each with its check."""

import math
import os
import re
from calendar import monthrange
from collections.abc import Mapping, Sized
from contextlib import suppress
from datetime import date, datetime, timedelta
from fractions import Fraction
from numbers import Integral, Real
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import AfterValidator, PlainValidator

from jaxde._checks import abridge, suggestion
from jaxde._text import counted
from jaxde.datafiles.cells.unit_names import parse_duration
from jaxde.datafiles.errors import quote
from jaxde.datafiles.raw_series import LARGEST, as_time_series, is_missing
from jaxde.reservoir.case.yearly import parse_day


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _check_number(value: Any) -> float:
    if getattr(value, "shape", None) == ():
        value = value.item()
    if not _is_number(value):
        quotes = ". Write it without quotes, units or commas" if isinstance(value, str) else ""
        raise ValueError(f"must be a number, not {quote(value)}{quotes}")
    if not abs(value) < LARGEST:
        raise ValueError(f"must be a finite number below {LARGEST:g}, not {quote(value)}")
    return float(value)


def _check_not_negative(value: float) -> float:
    if value < 0:
        raise ValueError(f"must not be negative, and is {value:g}")
    return value


def _check_positive(value: float) -> float:
    if value <= 0:
        raise ValueError(f"must be above 0, and is {value:g}")
    return value


def _check_numbers(value: Any) -> np.ndarray:
    """Check one number, or a row of them in which NaN is a gap."""
    if isinstance(value, list | tuple | range):
        for place, item in enumerate(value, start=1):
            if type(item) is not float and not (_is_number(item) and not abs(item) > LARGEST):
                raise ValueError(f"value {place} must be a number, not {quote(item)}")
    elif np.ndim(value) == 0:
        return np.array(_check_number(value))
    elif np.ndim(value) != 1 or np.asarray(value).dtype.kind not in "iuf":
        found = np.asarray(value)
        raise ValueError(f"must be one row of numbers, not {found.dtype} of shape {found.shape}")
    if len(value) == 0:
        raise ValueError("is empty. Give at least one number")
    if np.ma.isMaskedArray(value):
        return np.ma.filled(value.astype(float), math.nan)
    return np.array(value, dtype=float)


def _check_series(value: Any) -> np.ndarray | pd.Series:
    """Check numbers, and keep their dates if they have any."""
    numbers, series = _check_numbers(value), as_time_series(value)
    if series is None:
        return numbers
    for place in np.flatnonzero(series.index.isna())[:1]:
        raise ValueError(f"value {place + 1} has no time in the index")
    return pd.Series(numbers, series.index)


def _is_from_file(value: Any, key: str) -> bool:
    if isinstance(value, str | os.PathLike) or (isinstance(value, Mapping) and "file" in value):
        raise ValueError(
            f'takes a file beside it, as in {{ file = "profile.csv", column = 2, {key} = true }}'
        )
    return isinstance(value, bool | np.bool_)


def _check_monthly(value: Any) -> np.ndarray | bool | None:
    if _is_from_file(value, "monthly"):
        return bool(value) or None
    if isinstance(value, Mapping) or (numbers := _check_numbers(value)).size != 12:
        count = "" if isinstance(value, Mapping) else f", and has {numbers.size}"
        raise ValueError(f"must be a list of twelve numbers, January first{count}")
    for place in np.flatnonzero(is_missing(numbers, ()))[:1]:
        raise ValueError(f"value {place + 1} must be a finite number, not {numbers[place]:g}")
    dated = as_time_series(value)
    months = list(value.index if isinstance(value, pd.Series) else ())
    months = months if dated is None else list(pd.DatetimeIndex(dated.index).month)
    # A series that says which month each value is for need not start in January.
    return numbers[np.argsort(months)] if set(months) == set(range(1, 13)) else numbers


def _check_yearly_or_file(value: Any) -> dict[str, float] | bool | None:
    return (bool(value) or None) if _is_from_file(value, "yearly") else _check_yearly(value)


def _check_yearly(value: Any) -> dict[str, float]:
    if not isinstance(value, Mapping) or not value:
        raise ValueError('must pair days with numbers, such as { "10-01" = 975, "11-20" = 400 }')
    days: dict[tuple[int, int], Any] = {}
    for day in value:
        if (same := days.setdefault(parse_day(day), day)) != day:
            raise ValueError(f"{quote(same)} and {quote(day)} are the same day. Remove one")
    return {day: _check_number(number) for day, number in value.items()}


def _check_text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"must be text in quotes, not {quote(value)}")
    return str(value)


def _check_name(value: Any) -> str:
    if not _check_text(value).strip() or "\0" in value:
        raise ValueError(f"must be a name, not {quote(value)}")
    return str(value)


def _check_path(value: Any) -> str:
    return _check_name(os.fspath(value) if isinstance(value, os.PathLike) else value)


def _check_flag(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"must be true or false, not {quote(value)}")
    return bool(value)


def _check_column(value: Any) -> str | int:
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1:
        return int(value)
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"must be a name in quotes, or a number from 1, not {quote(value)}")
    return value


def _check_columns(value: Any) -> tuple[str | int, ...]:
    several = value if isinstance(value, list | tuple) else [value]
    if len(several) > 5:
        raise ValueError('must be one column, up to five such as ["Date", "Time"], or [] for none')
    return tuple(_check_column(column) for column in several)


def _check_numbers_or_column(value: Any) -> np.ndarray | str | int:
    return _check_column(value) if isinstance(value, str | Real) else _check_numbers(value)


def _check_cells(value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping) or not all(
        isinstance(key, str) and isinstance(cell, str | int) for key, cell in value.items()
    ):
        raise ValueError('must pair columns with text, such as { Station = "Bargi" }')
    return {key: str(cell) for key, cell in value.items()}


def _check_duration(value: Any) -> Fraction:
    if isinstance(value, timedelta) and value >= timedelta(0):
        return Fraction(value // timedelta(microseconds=1), 10**6)
    if _is_number(value) and value == 0:
        return Fraction(0)
    if not isinstance(value, str):
        raise ValueError(f'must be a duration with its unit, such as "2h", not {quote(value)}')
    return parse_duration(value)


def _check_moment(value: Any, is_end: bool = False) -> date:
    if isinstance(value, np.datetime64 | pd.Period):
        value = str(value)
    if isinstance(value, str):
        with suppress(ValueError):
            first = datetime.strptime(value.strip(), "%Y-%m").date()
            return first.replace(day=monthrange(first.year, first.month)[1] if is_end else 1)
        for kind in (date, datetime):
            with suppress(ValueError):
                return kind.fromisoformat(value.strip())
    # pandas' NaT is a datetime that differs from itself.
    if not isinstance(value, date) or value != value:
        raise ValueError(
            f"must be a date or time such as 2020-08-29 or 2020-08-29T06:00:00, not {quote(value)}"
        )
    return value


def _check_issues(value: Any) -> Any:
    """Check lists of members by their issues. An xarray is checked when it is read."""
    if hasattr(value, "data_vars"):
        names = abridge(list(map(quote, value.data_vars)))
        raise ValueError(f"must be one variable of the Dataset, not all. Choose from: {names}")
    if hasattr(value, "coords"):
        return value
    if not isinstance(value, Mapping) or not value:
        raise ValueError(
            'must pair issues with their members, as in values = { "2020-08-29T06:00" = '
            "[[5, 9], [5, 7]] }, or be an xarray over issue, lead and member"
        )
    issues = {}
    for key, members in value.items():
        is_step = not isinstance(key, date) and re.fullmatch(r"-?[0-9]{1,7}", str(key))
        try:
            when = int(key) if is_step else _check_moment(key)
            if when in issues:
                raise ValueError("is given twice. Remove one")
            issues[when] = _check_members(members)
        except ValueError as error:
            raise ValueError(f"issue {quote(key)}: {error}") from None
    return issues


def _check_members(value: Any) -> np.ndarray:
    """Check a row of numbers for each member, or the one row of a single member."""
    is_list = isinstance(value, list | tuple)
    is_nested = any(isinstance(one, Sized) for one in value[:1]) if is_list else np.ndim(value) == 2
    rows: list[np.ndarray] = []
    for place, member in enumerate(
        (value if is_list else np.asanyarray(value)) if is_nested else [value], start=1
    ):
        try:
            rows.append(np.atleast_1d(_check_numbers(member)))
        except ValueError as error:
            raise ValueError(f"member {place}: {error}") from None
        if len(rows[-1]) != len(rows[0]):
            raise ValueError(
                f"member {place} has {counted(len(rows[-1]), 'value')}, and member 1 has "
                f"{len(rows[0])}. Give each as many"
            )
    if not rows:
        raise ValueError("is empty. Give at least one member")
    return np.stack(rows)


def choice(*known: str) -> PlainValidator:
    def check(value: Any) -> str:
        if _check_text(value) not in known:
            raise ValueError(f"cannot be {quote(value)}. {suggestion(value, known)}")
        return value

    return PlainValidator(check)


Number = Annotated[float, PlainValidator(_check_number)]
Amount = Annotated[float, PlainValidator(_check_number), AfterValidator(_check_not_negative)]
Positive = Annotated[float, PlainValidator(_check_number), AfterValidator(_check_positive)]
Values = Annotated[np.ndarray | pd.Series, PlainValidator(_check_series)]
Issues = Annotated[Any, PlainValidator(_check_issues)]
Monthly = Annotated[np.ndarray | bool | None, PlainValidator(_check_monthly)]
Yearly = Annotated[dict[str, float], PlainValidator(_check_yearly)]
YearlyOrFile = Annotated[dict[str, float] | bool | None, PlainValidator(_check_yearly_or_file)]
Text = Annotated[str, PlainValidator(_check_text)]
Name = Annotated[str, PlainValidator(_check_name)]
FileName = Annotated[str, PlainValidator(_check_path)]
Flag = Annotated[bool, PlainValidator(_check_flag)]
Column = Annotated[str | int, PlainValidator(_check_column)]
Columns = Annotated[tuple[str | int, ...], PlainValidator(_check_columns)]
NumbersOrColumn = Annotated[np.ndarray | str | int, PlainValidator(_check_numbers_or_column)]
Cells = Annotated[dict[str, str], PlainValidator(_check_cells)]
Duration = Annotated[Fraction, PlainValidator(_check_duration)]
Moment = Annotated[date, PlainValidator(lambda value: _check_moment(value))]
End = Annotated[date, PlainValidator(lambda value: _check_moment(value, is_end=True))]
