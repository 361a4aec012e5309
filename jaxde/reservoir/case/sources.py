"""The series and tables of one case, each read once however many scenarios use it."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxde._text import counted
from jaxde.datafiles.cells.unit_names import (
    MEAN_SECONDS,
    CalendarDuration,
    Quantity,
    calendar_of,
    calendar_per,
    unit_size,
)
from jaxde.datafiles.errors import quote, within
from jaxde.datafiles.profiles import read_monthly, read_yearly
from jaxde.datafiles.raw_series import RawSeries, read_inline
from jaxde.datafiles.series import read_series
from jaxde.datafiles.tables.columns import select_rows
from jaxde.datafiles.tables.table import Table, read_table
from jaxde.datafiles.times.calendar_steps import steps_per_second
from jaxde.datafiles.times.resampling import Timeline, resample
from jaxde.datafiles.units.conversion import check_depth, convert
from jaxde.reservoir.case import Case, CaseError, Units
from jaxde.reservoir.case.period import Written
from jaxde.reservoir.case.schema import LEVELS, NodeKeys
from jaxde.reservoir.case.source_keys import FileKeys, SeriesKeys, UnitsKeys
from jaxde.reservoir.case.yearly import parse_day, sample_curve, sample_months

SERIES: dict[str, Quantity | None] = {
    "inflow": "flow",
    "min_storage": "volume",
    "max_storage": "volume",
    "target_storage": "volume",
    "min_level": "level",
    "max_level": "level",
    "target_level": "level",
    "turbine_capacity": "flow",
    "min_release": "flow",
    "max_release": "flow",
    "max_rise": "flow",
    "max_fall": "flow",
    "max_flow": "flow",
    "min_flow": "flow",
    "demand": "flow",
    "capacity": "flow",
    "evaporation": "depth",
    "benefit": None,
}
_MAY_BE_NEGATIVE = ("inflow", "benefit", "evaporation", "target", "price", *LEVELS)
_NAME_COLUMNS = ("column", "storage", "level", "flow", "area")
# In metres a day. No lake loses so much, so without a unit it was meant in millimetres.
_UNREAL_DEPTH = 0.5
# Nor so much for a month on end, so it was meant as the depth in a month.
_UNREAL_FOR_A_MONTH = 0.05


class _Sampled(NamedTuple):
    values: np.ndarray
    # What was read, the rows of it that were used and their own step, and what was done to them.
    record: RawSeries | None
    rows: np.ndarray
    step: int | CalendarDuration | None
    done: str


def units_of(keys: UnitsKeys) -> Units:
    def measure(name: str, quantity: Quantity) -> float:
        with within(f"units.{quantity}"):
            return float(unit_size(name, quantity))

    flow, volume, level = keys.flow, keys.volume, keys.level or "m"
    sizes = measure(flow, "flow"), measure(volume, "volume"), measure(level, "level")
    return Units(flow.strip(), volume.strip(), level.strip(), *sizes, calendar_per(flow))


def by_own_lengths(
    values: np.ndarray, given: str | None, wanted: str, timeline: Timeline
) -> np.ndarray:
    """Correct values converted by the mean month or dekad to the length of each step's own."""
    before, after = calendar_per(given or wanted), calendar_per(wanted)
    if before == after:
        return values
    if timeline.start is None:
        raise CaseError(
            f"{quote(given)} needs dates, since calendar months vary in length. Add start under "
            "[period]"
        )
    speeds = [
        steps_per_second(timeline.edges(), per) * MEAN_SECONDS[per] if per else 1
        for per in (before, after)
    ]
    return values * speeds[0] / speeds[1]


def reading_line(subject: str, done: str, values: np.ndarray, unit: str, steps: Timeline) -> str:
    peak = f"{values.max():,.10g} {unit}".rstrip()
    return (
        f"{subject}: {done}, step {steps.step_text}, {steps.when(0)} to "
        f"{steps.when(steps.count - 1)}, peak {peak} at {steps.when(int(values.argmax()))}"
    )


def readings_with_scenarios(case: Case) -> list[str]:
    """List the lines on what a case read, and on whatever else each of its scenarios did."""
    own, lines = set(case.readings), list(case.readings)
    for name, scenario in case.scenarios.items():
        lines += [f"{name}: {line}" for line in scenario.readings if line not in own]
    return lines


class Sources:
    def __init__(self, folder: Path, units: Units) -> None:
        self.folder, self.units = folder, units
        self.files: list[Path] = []
        self._tables: dict[tuple[Any, ...], Table] = {}
        # By the identity of the keys, which each entry keeps alive.
        self._records: dict[int, tuple[SeriesKeys, RawSeries]] = {}
        self._series: dict[int, tuple[SeriesKeys, np.ndarray, str | None]] = {}

    def load_table(self, keys: FileKeys) -> Table:
        assert keys.file is not None
        return select_rows(self.open_table(keys, keys.file), keys.where)

    def path_of(self, file: str) -> Path:
        path = self.folder / file
        return path if os.path.lexists(path) else self.folder / file.replace("\\", "/")

    def open_table(self, keys: FileKeys, file: str) -> Table:
        """Open the whole of a file, with the settings of `keys`."""
        wanted = [getattr(keys, key, None) for key in _NAME_COLUMNS]
        wanted += [word for pair in (keys.where or {}).items() for word in pair]
        names = [name for name in wanted if isinstance(name, str) and not name.isascii()]
        settings = file, tuple(names), keys.sheet, keys.encoding, keys.separator, keys.decimal
        if settings not in self._tables:
            path = self.path_of(file)
            self._tables[settings] = read_table(path, *settings)
            self.files.append(path)
        return self._tables[settings]

    def list_written(self, node: NodeKeys) -> list[Written]:
        found = []
        for key in SERIES:
            keys = getattr(node, key, None)
            if keys is not None and not keys.profile and (keys.file or np.ndim(keys.values)):
                place = f"{node.place}: {key}"
                with within(place):
                    found.append(Written(place, keys, self._read_record(keys), key == "inflow"))
        return found

    def read(self, node: NodeKeys, key: str, timeline: Timeline) -> tuple[np.ndarray, str | None]:
        """Read a series in the case's units, with a line on it if it is worth one."""
        return self.read_as(node.name, key, getattr(node, key), SERIES[key], timeline)

    def read_as(
        self, name: str, key: str, keys: SeriesKeys, quantity: Quantity | None, timeline: Timeline
    ) -> tuple[np.ndarray, str | None]:
        """Read the series `key` of whatever has that `name`. With no `quantity` it has no unit."""
        if id(keys) not in self._series:
            with within(key):
                self._series[id(keys)] = keys, *self._build(name, key, keys, quantity, timeline)
        return self._series[id(keys)][1:]

    def _read_record(self, keys: SeriesKeys) -> RawSeries:
        if id(keys) not in self._records:
            if keys.values is None:
                table = self.load_table(keys)
                times = keys.time_column, keys.day_first, keys.timezone
                numbers = keys.decimal, keys.missing
                record = read_series(table, keys.column, *times, *numbers, keys.water_year)
            else:
                record = read_inline(keys.values, keys.missing)
            self._records[id(keys)] = keys, record
        return self._records[id(keys)][1]

    def _sample(
        self, keys: SeriesKeys, quantity: Quantity | None, unit: str, timeline: Timeline
    ) -> _Sampled:
        """Put a series on the steps, still in its own unit."""
        is_storage, per = quantity in ("volume", "level"), calendar_per(keys.unit or unit)
        # Values with no rows of their own are the depth a day that their key stands for. Among
        # months, that is too easily taken for the depth in each.
        step = CalendarDuration(timeline.step) if timeline.calendar else None
        if keys.values is not None and keys.values.ndim == 0:
            return _Sampled(keys.values, None, np.arange(0), step, "constant")
        if not keys.profile:
            record = self._read_record(keys)
            how = keys.fill_gaps, keys.average, keys.instantaneous, is_storage, per
            values, rows, own, done = resample(record, timeline, *how)
            has_rows = keys.file or record.stamps is not None
            return _Sampled(values, record, rows, own if has_rows else step, done)
        what = "a yearly curve" if keys.profile == "yearly" else "a monthly profile"
        if timeline.start is None:
            raise CaseError(f"{what} needs dates. Add start under [period]")
        read, settings = None, (keys.column, keys.time_column, keys.day_first, keys.decimal)
        if keys.profile == "monthly":
            if keys.file:
                read = read_monthly(self.load_table(keys), *settings, keys.missing)
            months = read.values if read else np.asarray(keys.monthly)
            values = sample_months(months, timeline, is_storage, per)
            step = CalendarDuration(MEAN_SECONDS["month"])
        elif isinstance(keys.yearly, dict):
            curve = {parse_day(day): value for day, value in keys.yearly.items()}
            values = sample_curve(curve, timeline, is_storage)
        else:
            read, days = read_yearly(self.load_table(keys), *settings, keys.missing)
            values = sample_curve(dict(zip(days, read.values, strict=True)), timeline, is_storage)
            what += f" of {counted(len(days), 'day')}"
        rows, remarks = (np.arange(len(read.values)), read.remarks) if read else (np.arange(0), ())
        return _Sampled(values, read, rows, step, ", ".join([what, *remarks]))

    def _build(
        self, name: str, key: str, keys: SeriesKeys, quantity: Quantity | None, timeline: Timeline
    ) -> tuple[np.ndarray, str | None]:
        unit = getattr(self.units, quantity) if quantity else ""
        values, record, rows, step, done = self._sample(keys, quantity, unit, timeline)
        origin = record.origin if record else "inline"
        if quantity:
            stated = record.find_units(quantity, rows) if record else []
            with within(origin):
                if quantity == "depth" and step:
                    check_depth(keys.unit, stated, step)
                values, said = convert(values, stated, keys.unit, unit, quantity, step=step)
                values = by_own_lengths(values, keys.unit, unit, timeline)
            done += f", {said}" * bool(keys.file or keys.unit)
        elif keys.unit:
            why = "per unit of the case's volume" if key == "benefit" else "taken as it is written"
            raise CaseError(f"a {key} is {why}. Remove unit")
        if key not in _MAY_BE_NEGATIVE and values.min() < 0:
            when = f" at {timeline.when(int(values.argmin()))}" if values.ndim else ""
            raise CaseError(f"must not be negative, and is {values.min():g}{when}")
        most = np.abs(values).max()
        unreal = _UNREAL_FOR_A_MONTH if calendar_of(step) else _UNREAL_DEPTH
        if quantity == "depth" and not keys.unit and most * self.units.level_si > unreal:
            other = '"mm/month" for what is lost in a month'
            raise CaseError(
                f"{most:g} {unit} is more than any lake loses. Give its unit, as in "
                '{ values = 5, unit = "mm/d" }, or '
                + (other if calendar_of(step) else '"mm/h" for what is lost in an hour')
            )
        # Scenarios share these arrays, so they are read-only, and a constant takes no memory.
        shared = np.broadcast_to(values, timeline.count)
        is_constant = keys.values is not None and keys.values.ndim == 0
        if not (keys.file or keys.label or keys.fill_gaps or (key == "inflow" and not is_constant)):
            return shared, None
        subject = f"{name} {key}" + (f" ({keys.label})" if keys.label else "")
        return shared, reading_line(subject, f"{origin}, {done}", shared, unit, timeline)
