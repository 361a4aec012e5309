"""A recorded or hand-made schedule of releases, fitted to a case."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxde._checks import suggestion
from jaxde._text import spreadsheet_text
from jaxde.datafiles.cells.kinds import fold, words
from jaxde.datafiles.cells.unit_names import MEAN_SECONDS, duration_text
from jaxde.datafiles.errors import DataError, quote, within
from jaxde.datafiles.raw_series import NO_TIME, RawSeries, as_time_series, read_inline
from jaxde.datafiles.series import read_series, series_columns
from jaxde.datafiles.tables.columns import columns_named_like, find_column, list_titles
from jaxde.datafiles.tables.table import Table, read_table
from jaxde.datafiles.times.month_columns import find_month_columns
from jaxde.datafiles.times.resampling import Resampled, Timeline, resample
from jaxde.datafiles.times.time_columns import find_clock
from jaxde.datafiles.times.year_rows import find_month_headings
from jaxde.datafiles.units.conversion import convert
from jaxde.datafiles.units.mentions import scan_label
from jaxde.reservoir.case import Case, CaseError, Reservoir
from jaxde.reservoir.case.keys import check_keys
from jaxde.reservoir.case.own_schedule import read_rows_by_node
from jaxde.reservoir.case.period import timeline_of
from jaxde.reservoir.case.source_keys import SeriesKeys
from jaxde.reservoir.case.sources import by_own_lengths, reading_line

_RELEASE = r"\b(?:releases?|outflows?|takes?|withdrawals?)\b"
_SOMETHING_ELSE = r"\b(?:inflows?|storage|level|elev|elevation|stage)\b"
_UNIT = '--unit "{}"'
_CHOOSE = "with --column RESERVOIR=COLUMN, or columns= in Python"


@within("", CaseError)
def read_releases(
    path: str | os.PathLike[str],
    case: Case,
    *,
    columns: Mapping[str, Any] | None = None,
    unit: str | None = None,
) -> tuple[dict[str, np.ndarray], tuple[str, ...]]:
    """Read each reservoir's total release at each step, with a line on each series read.

    The file is a `schedule.csv`, or has a column for each reservoir. `columns` names the column
    of any reservoir, by heading or number. A reservoir with no gates is left out unless named.
    What a decided withdrawal takes is read as a release is.
    """
    keys = check_keys(SeriesKeys, {"file": os.fspath(path), "unit": unit})
    reservoirs = [node.name for node in case.decided]
    if columns is not None and not isinstance(columns, Mapping):
        raise TypeError(f"columns must map reservoirs to headings or numbers, not {columns!r}")
    columns = {reservoir: str(column) for reservoir, column in (columns or {}).items()}
    for reservoir in columns:
        if reservoir not in reservoirs:
            known = suggestion(reservoir, reservoirs) if reservoirs else "It has none"
            what = "reservoir" + " or decided withdrawal" * bool(case.withdrawals)
            raise CaseError(f"case {case.name!r} has no {what} {quote(reservoir)}. {known}")
    gated = [
        one.name
        for one in case.decided
        if (one.max_release if isinstance(one, Reservoir) else one.most).any()
        or one.name in columns
    ]
    places = _find_places(Path(path), os.fspath(path), case, gated, columns)
    releases, lines, flow, steps = {}, [], case.units.flow, timeline_of(case)
    for name, (part, column) in places.items():
        with within(f"releases of {quote(name)}"):
            record, (values, rows, step, done) = _read_column(part, column, steps)
            try:
                stated = record.find_units("flow", rows)
                values, said = convert(values, stated, keys.unit, flow, "flow", _UNIT, step)
                releases[name] = by_own_lengths(values, keys.unit, flow, steps)
            except DataError as fault:
                raise DataError(f"{record.origin}: {fault}. In Python, --unit is unit=") from None
        done = f"{record.origin}, {done}, {said}"
        lines.append(reading_line(f"{name} release", done, releases[name], flow, steps))
    return releases, tuple(lines)


def resample_releases(releases: Any, case: Case) -> Any:
    """Resample a series with dates to the case's steps. Leave any other as it is."""
    if as_time_series(releases) is None:
        return releases
    keys = check_keys(SeriesKeys, {"values": releases})
    assert keys.values is not None
    try:
        return _resample_to_case(read_inline(keys.values, None), timeline_of(case)).values
    except DataError as fault:
        raise CaseError(
            f"{_cause(str(fault))}. It must have one release for each of the case's "
            f"{len(case.times):,} steps, or pass .to_numpy() to go by position"
        ) from None


def _find_places(
    path: Path, title: str, case: Case, gated: list[str], columns: Mapping[str, str]
) -> dict[str, tuple[Table, int | None]]:
    """Find the rows and the column of each reservoir's releases."""
    parts = read_rows_by_node(path, title, [node.name for node in case.nodes])
    if not parts or not parts.keys() >= set(gated):
        table = read_table(path, title, [word for word in columns.values() if not word.isascii()])
        if len(gated) == 1 and not columns and find_month_headings(table):
            return {gated[0]: (table, None)}
        if not columns_named_like(table, "^node$"):
            found = _find_columns(table, case, gated, columns)
            return {name: (table, at) for name, at in found.items()}
        parts = _split_long_form(table, case, gated)
    return {
        name: (parts[name], find_column(parts[name], columns.get(name, "release")))
        for name in gated
    }


def _split_long_form(table: Table, case: Case, gated: list[str]) -> dict[str, Table]:
    node = columns_named_like(table, "^node$")[0]
    rows = defaultdict(list)
    for row, cell in enumerate(table.cells(node)):
        rows[cell].append(row)
    owners: dict[str, str] = {}
    for name in gated:
        exact = re.sub(r"\r\n?|\n", " ", spreadsheet_text(name)).strip()
        others = {one.name for one in case.nodes}
        alike = [cell for cell in rows if fold(cell) == fold(name) and cell not in others]
        if exact not in rows and len(alike) != 1:
            raise CaseError(
                f"{table.name} has no rows for {quote(name)}. Add them. "
                f"Its nodes are {', '.join(map(quote, list(rows)[:30]))}"
            )
        cell = exact if exact in rows else alike[0]
        if owners.setdefault(cell, name) != name:
            raise CaseError(
                f"{table.name}: the rows of {quote(cell)} could be those of {quote(owners[cell])} "
                f"or of {quote(name)}. Rename one of them, in the case and in the file"
            )
    return dict(zip(gated, table.split([rows[cell] for cell in owners]), strict=True))


def _find_columns(
    table: Table, case: Case, gated: list[str], columns: Mapping[str, str]
) -> dict[str, int]:
    clock = find_clock(table, None)
    clock = months.clock if (months := find_month_columns(table, clock, is_given=False)) else clock
    values = series_columns(table, clock)
    headings = {at: words(table.heading(at)) for at in table.everything}
    releases = [at for at in values if re.search(_RELEASE, headings[at])]
    names = [words(node.name) for node in case.nodes]
    chosen = {}
    for name in gated:
        if name in columns:
            chosen[name] = find_column(table, columns[name])
            continue
        own = words(name)
        found = [at for at in headings if table.heading(at) == name and at not in clock.columns]
        found = found or [at for at in releases if _owner(headings[at], names) == own]
        found = found or [at for at in values if _is_with_unit(table.heading(at), own)]
        if not found and len(gated) == 1:
            free = [at for at in values if _owner(headings[at], names) in (None, own)]
            found = [at for at in free if at in releases]
            if not found and len(values) == 1:
                found = [at for at in free if not re.search(_SOMETHING_ELSE, headings[at])]
        if len(found) != 1 or found[0] in chosen.values():
            fault = "several columns could hold" if found else "no column is named for"
            raise CaseError(
                f"{table.name}: {fault} the releases of {quote(name)}. Choose one {_CHOOSE}, "
                f"from: {list_titles(table, found if len(found) > 1 else values)}"
            )
        chosen[name] = found[0]
    return chosen


def _owner(heading: str, names: list[str]) -> str | None:
    """The node that a heading names. `upper dam release` is not that of `upper` or of `dam`."""
    return max((name for name in names if f" {name} " in f" {heading} "), key=len, default=None)


def _is_with_unit(heading: str, name: str) -> bool:
    units = [one for one in scan_label(heading, "flow", is_name=True) if one.unit.kind == "flow"]
    return name in map(words, [heading, *(one.before + one.after for one in units)])


def _read_column(table: Table, column: int | None, steps: Timeline) -> tuple[RawSeries, Resampled]:
    faults = []
    # Where the dates could be day first or month first, the case's own dates settle it.
    for day_first in (None, True, False):
        try:
            record = read_series(table, None if column is None else column + 1, day_first=day_first)
            return record, _resample_to_case(record, steps)
        except DataError as fault:
            faults.append(str(fault))
    cause = _cause(faults[0].removeprefix(table.name))
    raise CaseError(
        f"{table.name}{cause}. The file must give one release for each of the case's "
        f"{steps.count:,} steps, with times such as 2020-08-29T06:00 and numbers such as 1234.5"
    )


def _cause(fault: str) -> str:
    """A fault's message without its advice of settings, which is for series in a case file."""
    return re.split(r"\. (?=[A-Z])| \(if it is a real", fault)[0]


def _resample_to_case(record: RawSeries, timeline: Timeline) -> Resampled:
    """Resample a record: by row if only it or the case has dates, by clock if one has a zone."""
    if timeline.offset is not None:
        record = record.in_heading_zone()
    record = timeline.place(record)
    if record.calendar:
        if record.calendar != timeline.calendar:
            own = duration_text(MEAN_SECONDS[record.calendar], record.calendar)
            raise CaseError(
                f"{record.origin} has a step of {own}, but the case has {timeline.step_text}"
            )
    elif record.stamps is not None and timeline.start is None:
        if len(record.stamps) != timeline.count:
            raise CaseError(f"{record.origin} has {len(record.stamps):,} rows")
        start = int(record.stamps[record.stamps != NO_TIME].min())
        timeline = replace(timeline, start=start, offset=record.offset_near(start))
    elif record.stamps is not None and (record.offsets is None) != (timeline.offset is None):
        clock = (timeline.start or 0) + (timeline.offset or 0)
        offset = record.offset_near(clock, by_clock=True)
        timeline = replace(timeline, start=clock - (offset or 0), offset=offset)
    return resample(record, timeline)
