"""Tables of level, area, outlet capacity and spillway flow against storage, and of tailwater."""

from collections.abc import Callable, Sequence

import numpy as np

from jaxde.datafiles.cells.unit_names import Quantity, unit_size
from jaxde.datafiles.errors import within
from jaxde.datafiles.raw_series import RawSeries, read_inline
from jaxde.datafiles.series import read_curve_columns
from jaxde.datafiles.tables.columns import columns_named_like, find_column
from jaxde.datafiles.units.areas import area_size, find_area_unit
from jaxde.datafiles.units.conversion import convert
from jaxde.reservoir.case import CaseError, Curve, Tailwater
from jaxde.reservoir.case.source_keys import (
    CurveKeys,
    ElevationKeys,
    LakeKeys,
    RatingKeys,
    TailwaterKeys,
)
from jaxde.reservoir.case.sources import Sources

CURVES = {"elevation": "level", "outlet_capacity": "flow", "spillway": "flow"}
_QUANTITY: dict[str, Quantity] = {"storage": "volume", "level": "level", "flow": "flow"}
_HEADINGS = {
    "storage": r"stor|volume|content",
    "level": r"elev|level|stage",
    "flow": r"flow|discharge|release",
}


def read_curve(keys: ElevationKeys, elevation: Curve | None, sources: Sources) -> tuple[Curve, str]:
    """Read a curve, and say what was read for it."""
    if not isinstance(keys, RatingKeys):
        return _read(keys, "storage", "level", sources)
    if keys.storage is not None and keys.level is not None:
        raise CaseError("give flow against either storage or level. Remove one of them")
    by_level = keys.level is not None
    if keys.file and keys.storage is None and keys.level is None:
        table = sources.load_table(keys)
        named = [key for key in ("storage", "level") if columns_named_like(table, _HEADINGS[key])]
        by_level = named == ["level"]
    if not by_level:
        return _read(keys, "storage", "flow", sources)
    if elevation is None:
        raise CaseError("flow against level needs an elevation table. Add one, or give storage")
    (levels, flows), said = _read(keys, "level", "flow", sources)
    # Both tables are linear between rows, so the two together bend at the rows of either.
    own = np.interp(levels, elevation.values, elevation.storage)
    storage = np.union1d(own, elevation.storage.clip(own[0], own[-1]))
    if len(storage) < 2:
        raise CaseError(
            f"its levels, {levels[0]:g} to {levels[-1]:g}, lie outside the elevation table's, "
            f"{elevation.values[0]:g} to {elevation.values[-1]:g}. Check the datum and level_unit"
        )
    level = np.interp(storage, *elevation)
    # There and back could leave a crest a rounding error above itself, with a flow over it.
    inside = (levels >= elevation.values[0]) & (levels <= elevation.values[-1])
    level[np.searchsorted(storage, own[inside])] = levels[inside]
    return Curve(storage, np.maximum.accumulate(np.interp(level, levels, flows))), said


def read_area(keys: LakeKeys, sources: Sources) -> tuple[Curve, str] | None:
    """Read the surface, if given, in the case's units of volume for each of its units of level."""
    return None if keys.area is None else _read(keys, "storage", "area", sources)


def read_tailwater(keys: TailwaterKeys, sources: Sources) -> tuple[Tailwater, str]:
    curve, said = _read(keys, "flow", "level", sources)
    return Tailwater(*curve), said


def _read(keys: CurveKeys, across: str, up: str, sources: Sources) -> tuple[Curve, str]:
    records = _read_pair(keys, (across, up), sources)
    (x, of_x), (y, of_y) = (_convert(record, key, keys, sources) for key, record in records.items())
    if len(x) != len(y):
        raise CaseError(f"{across} has {len(x)} values and {up} has {len(y)}. Give as many of each")
    rows = np.arange(len(x))
    if len(x) and x[0] > x[-1]:
        rows = rows[::-1]
    # Surveys often start with several levels at which the pool is still empty.
    while across == "storage" and up != "flow" and len(rows) > 2 and x[rows[0]] == x[rows[1]] == 0:
        rows = rows[1:]
    if len(rows) < 2:
        raise CaseError("a table needs at least two rows. Add more")
    _check_order(x, rows, np.greater, f"{across} must rise from row to row", records[across])
    _check_order(y, rows, np.greater_equal, f"{up} must not fall as {across} rises", records[up])
    return Curve(x[rows], y[rows]), f"{len(x):,} rows; {of_x}; {of_y}"


def _read_pair(keys: CurveKeys, pair: Sequence[str], sources: Sources) -> dict[str, RawSeries]:
    given = {key: getattr(keys, key) for key in pair}
    for key, value in given.items():
        if keys.file and isinstance(value, np.ndarray):
            raise CaseError(f"with a file, {key} names a column. Give its name, or remove file")
        if not keys.file and np.ndim(value) != 1:
            raise CaseError(f"{key} must be a list, as in {keys.example}, unless a file is given")
    if keys.file:
        return read_curve_columns(sources.load_table(keys), given, _HEADINGS, keys.decimal)
    return {key: read_inline(values, ()) for key, values in given.items()}


def _convert(
    record: RawSeries, key: str, keys: CurveKeys, sources: Sources
) -> tuple[np.ndarray, str]:
    with within(key):
        for row in np.flatnonzero(np.isnan(record.values))[:1]:
            raise CaseError(f"{record.place(row)}: {record.value_fault(row)}. Give the value")
        for row in np.flatnonzero((record.values < 0) & (key != "level"))[:1]:
            raise CaseError(f"{record.place(row)}: {record.values[row]:g} must not be negative")
        if key == "area":
            assert isinstance(keys, LakeKeys)
            size, said = _find_area_size(keys, sources)
            return record.values * size, f"area from {record.origin}, {said}"
        quantity, setting = _QUANTITY[key], f"{key}_unit"
        unit, given = getattr(sources.units, quantity), getattr(keys, setting)
        stated = record.find_units(quantity, np.arange(len(record.values)))
        advice = setting + ' = "{}"'
        with within(record.origin):
            values, said = convert(record.values, stated, given, unit, quantity, advice)
    return values, f"{key} from {record.origin}, {said}"


def _find_area_size(keys: LakeKeys, sources: Sources) -> tuple[float, str]:
    """Find the size of the area's unit. The case has none of its own to fall back on."""
    stated = None
    if isinstance(keys.area, str | int):
        table = sources.load_table(keys)
        stated = find_area_unit(table.headings(find_column(table, keys.area)))
    if (name := keys.area_unit or stated) is None:
        raise CaseError('its unit is not given. Add area_unit = "km2", or "m2", "ha" or "acres"')
    size = area_size(name)
    though = f", though the heading says {stated}" * bool(stated and area_size(stated) != size)
    source = f"area_unit{though}" if keys.area_unit else "the heading"
    own = unit_size(sources.units.volume, "volume") / unit_size(sources.units.level, "level")
    return float(size / own), f"in {name} (from {source})"


def _check_order(
    values: np.ndarray, rows: np.ndarray, ordered: Callable, rule: str, record: RawSeries
) -> None:
    for at in np.flatnonzero(~ordered(values[rows[1:]], values[rows[:-1]]))[:1]:
        before, row = rows[at], rows[at + 1]
        raise CaseError(
            f"{record.place(row)}: the table is not monotonic: {rule}, but "
            f"{record.values[row]:.10g} follows {record.values[before]:.10g}. Correct that row"
        )
