"""The settings that may be tried, as the points of a unit cube."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from jaxde._checks import number
from jaxde.solver.signatures import layout_of
from jaxde.tuning.family import Family

# A range of positive numbers whose ends differ by more than this factor is searched by ratios.
_LOG_RATIO = 100
_PROBES = 8


@dataclass(frozen=True)
class NumberAxis:
    """A range. Its numbers are rounded to what is worth writing down."""

    label: str
    low: float
    high: float
    is_whole: bool
    is_ordered = True

    @property
    def is_log(self) -> bool:
        return self.low > 0 and (self.is_whole or self.high > _LOG_RATIO * self.low)

    @property
    def step(self) -> float:
        """The mean distance in the cube between neighbouring values."""
        return 1 / (self.high - self.low + 1) if self.is_whole else 0.0

    def _scale(self, value: float) -> float:
        return math.log(value) if self.is_log else value

    @property
    def _ends(self) -> tuple[float, float]:
        margin = 0.5 * self.is_whole
        return self._scale(self.low - margin), self._scale(self.high + margin)

    def value_at(self, place: float) -> float:
        low, high = self._ends
        value = low + float(place) * (high - low)
        value = math.exp(value) if self.is_log else value
        if self.is_whole:
            return int(min(max(round(value), self.low), self.high))
        width = self.high - self.low
        decimals = 3 - math.ceil(math.log10(min(value, width) if self.is_log else width))
        return min(max(round(value, decimals), self.low), self.high)

    def place_of(self, value: Any) -> float | None:
        """Where `value` lies, or None if it is not on this axis."""
        if not _is_number(value) or not self.low <= value <= self.high:
            return None
        low, high = self._ends
        return (self._scale(value) - low) / (high - low)


@dataclass(frozen=True)
class ListAxis:
    """A list. If it holds only numbers, they ascend, and neighbours are taken to be alike."""

    label: str
    values: tuple[Any, ...]
    is_ordered: bool

    @property
    def step(self) -> float:
        return 1 / len(self.values)

    def index_at(self, place: float) -> int:
        return min(int(place * len(self.values)), len(self.values) - 1)

    def value_at(self, place: float) -> Any:
        return self.values[self.index_at(place)]

    def place_of(self, value: Any) -> float | None:
        found = (at for at, own in enumerate(self.values) if _is_same(own, value))
        return next(((at + 0.5) * self.step for at in found), None)


Axis = NumberAxis | ListAxis


class SettingSpace:
    """A setting has one axis, or two if it is itself a range whose ends are both tuned."""

    def __init__(self, family: Family, given: Any) -> None:
        if not isinstance(given, Mapping):
            raise TypeError(
                f"space must be a dict such as {{'f': (0.1, 1.0), 'crossover': ['bin', 'exp']}}, "
                f"not {given!r}"
            )
        if not given:
            raise ValueError("space is empty. Name a setting to tune, as in {'f': (0.1, 1.0)}")
        family.check_names(list(given))
        read = {name: _read_axes(name, entry) for name, entry in given.items()}
        # A setting with no default is taken at the middle of its range.
        self.stand_ins = {name: _find_middle(read[name], given[name]) for name in family.required}
        self.axes: list[Axis] = []
        self.columns: dict[str, list[int]] = {}
        for name, axes in read.items():
            if isinstance(axis := axes[0], NumberAxis) and len(axes) == 1:
                is_whole = _takes_whole_numbers(family, name, given[name], self.stand_ins)
                axes = [_make_whole(axis) if is_whole else axis]
            self.columns[name] = list(range(len(self.axes), len(self.axes) + len(axes)))
            self.axes += axes
        for name in self.stand_ins:
            self.stand_ins[name] = self.settings_at(np.full(len(self.axes), 0.5))[name]

    def settings_at(self, point: np.ndarray) -> dict[str, Any]:
        values = [axis.value_at(place) for axis, place in zip(self.axes, point, strict=True)]
        return {
            name: values[own[0]] if len(own) == 1 else tuple(values[at] for at in own)
            for name, own in self.columns.items()
        }

    def settle(self, point: np.ndarray) -> np.ndarray:
        """The one point that stands for the settings at `point`. Ends that cross are swapped."""
        values = [axis.value_at(place) for axis, place in zip(self.axes, point, strict=True)]
        for own in self.columns.values():
            if len(own) == 2:
                values[own[0]], values[own[1]] = sorted(values[at] for at in own)
        places = [axis.place_of(value) for axis, value in zip(self.axes, values, strict=True)]
        return np.array(places, float)

    def point_of(self, settings: Mapping[str, Any]) -> np.ndarray:
        """Where the `settings` lie, with NaN for each that is outside the space."""
        places: list[float | None] = []
        for name, own in self.columns.items():
            value = settings.get(name, _MISSING)
            ends = value if len(own) == 2 and is_pair(value) else [value] * len(own)
            places += [self.axes[at].place_of(end) for at, end in zip(own, ends, strict=True)]
        return np.array(places, float)


_MISSING = object()


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def is_pair(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) == 2


def _is_same(first: Any, second: Any) -> bool:
    with suppress(TypeError, ValueError):
        return first is second or bool(first == second)
    return False


def _read_axes(name: str, entry: Any) -> list[Axis]:
    if isinstance(entry, list | range) or (isinstance(entry, np.ndarray) and entry.ndim == 1):
        return [_read_list(name, entry.tolist() if isinstance(entry, np.ndarray) else entry)]
    if is_pair(entry) and all(map(_is_number, entry)):
        return [_read_range(name, entry)]
    if is_pair(entry) and all(is_pair(end) and all(map(_is_number, end)) for end in entry):
        low, high = (
            _read_range(f"{name}, low end", entry[0]),
            _read_range(f"{name}, high end", entry[1]),
        )
        if low.low > high.low or low.high > high.high:
            raise ValueError(
                f"the range for the low end of {name} must not reach above that for its high end "
                f"or start after it, as in ((0.1, 0.6), (0.4, 1.0)), but they are {entry!r}"
            )
        return [low, high]
    raise TypeError(
        f"space must give {name} a range of numbers (low, high) or a list of values in square "
        f"brackets, not {entry!r}"
    )


def _read_list(name: str, entry: Sequence[Any]) -> ListAxis:
    if not entry:
        raise ValueError(f"the list for {name} is empty. Give it a value or more")
    if all(map(_is_number, entry)):
        for value in entry:
            if math.isnan(value):
                raise ValueError(f"the list for {name} holds NaN")
        return ListAxis(name, tuple(sorted(set(entry))), True)
    values: list[Any] = []
    for value in entry:
        if not any(_is_same(value, known) for known in values):
            values.append(value)
    return ListAxis(name, tuple(values), False)


def _read_range(label: str, ends: tuple[Any, Any]) -> NumberAxis:
    low, high = (number(f"each end of the range for {label}", end) for end in ends)
    if low >= high:
        advice = f"To fix the setting, give a list of one: [{ends[0]}]"
        raise ValueError(
            f"the range for {label} is empty: from {ends[0]} to {ends[1]}. "
            + (advice if low == high else "Put the lower end first")
        )
    return NumberAxis(label, low, high, False)


def _make_whole(axis: NumberAxis) -> NumberAxis:
    low, high = math.ceil(axis.low), math.floor(axis.high)
    if low > high:
        raise ValueError(
            f"the range for {axis.label} is empty: it takes whole numbers, and there is none from "
            f"{axis.low:g} to {axis.high:g}"
        )
    return NumberAxis(axis.label, low, high, True)


def _are_whole(ends: Any) -> bool:
    return is_pair(ends) and all(isinstance(end, Integral) for end in ends)


def _find_middle(axes: list[Axis], entry: Any) -> Any:
    """A value to probe other settings with, before it is known whether this one is whole."""
    if _are_whole(entry):
        return (sum(entry) + 1) // 2
    middles = tuple(axis.value_at(0.5) for axis in axes)
    return middles[0] if len(axes) == 1 else middles


def _takes_whole_numbers(family: Family, name: str, ends: Any, others: dict[str, Any]) -> bool:
    """The family decides, since `(0, 1)` for CR and `(10, 100)` for a population look alike."""
    if kind := family.kind_of(name):
        return kind is int
    if not _are_whole(ends) or ends == (0, 1):
        return False
    # Nothing is declared, as in a lambda. Fractions are meant if they share a compilation.
    layouts = set()
    for fraction in np.linspace(ends[0], ends[1], _PROBES, endpoint=False) + 0.137:
        with suppress(Exception):
            layouts.add(layout_of(family.build(others | {name: float(fraction)})))
    return len(layouts) != 1


def value_text(value: Any) -> str:
    """A setting's value for a reader. A function is its name."""
    return getattr(value, "__name__", None) or str(value)


def settings_text(settings: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name}={value!r}" if isinstance(value, str) else f"{name}={value_text(value)}"
        for name, value in settings.items()
    )
