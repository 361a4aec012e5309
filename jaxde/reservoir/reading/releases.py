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
from jaxde.reservoir.case import Case, CaseError
from jaxde.reservoir.reading.clocks import find_clock
from jaxde.reservoir.reading.columns import file_record, series_columns
from jaxde.reservoir.reading.faults import shown, within
from jaxde.reservoir.reading.headings import (
    columns_named_like,
    find_column,
    folded,
    heading_with_unit,
    listed,
    words,
)
from jaxde.reservoir.reading.record import NO_TIME, SECOND, Record, dated, inline_record
from jaxde.reservoir.reading.schema import SeriesKeys, checked
from jaxde.reservoir.reading.series import fit, reading_line
from jaxde.reservoir.reading.table import Table, read_table
from jaxde.reservoir.reading.timeline import Timeline
from jaxde.reservoir.reading.units import known_size, unit_in_heading, volume_in_heading

_RELEASE = r"\b(?:releases?|outflows?)\b"
_SOMETHING_ELSE = r"\b(?:inflows?|storage|level|elev|elevation|stage)\b"
_CHOOSE = "with --column RESERVOIR=COLUMN, or columns= in Python"


def read_releases(
    path: str | os.PathLike[str], case: Case, *, columns: Mapping[str, Any] | None = None
) -> tuple[dict[str, np.ndarray], tuple[str, ...]]:
    """Each reservoir's total release at each step, and a line on each series read.

    The file is a `schedule.csv`, or has a column for each reservoir. `columns` names the column
    of any reservoir, by heading or number. A reservoir with no gates is left out unless named.
    """
    name = os.fspath(path)
    reservoirs = [reservoir.name for reservoir in case.reservoirs]
    if columns is not None and not isinstance(columns, Mapping):
        raise TypeError(f"columns must map reservoirs to headings or numbers, not {columns!r}")
    columns = {reservoir: str(column) for reservoir, column in (columns or {}).items()}
    for reservoir in columns:
        if reservoir not in reservoirs:
            known = suggestion(reservoir, reservoirs) if reservoirs else "It has none"
            raise CaseError(f"case {case.name!r} has no reservoir {shown(reservoir)}. {known}")
    gated = [one.name for one in case.reservoirs if one.max_release.any() or one.name in columns]
    keys = checked(SeriesKeys, {"file": name})
    table = read_table(Path(name), keys, [word for word in columns.values() if not word.isascii()])
    if columns_named_like(table, "^node$"):
        places = _long_form(table, case, gated, columns)
    else:
        places = {name: (table, at) for name, at in _wide_form(table, case, gated, columns).items()}
    timeline = Timeline.of(case)
    releases, lines = {}, []
    for reservoir, (part, column) in places.items():
        with within(f"releases of {shown(reservoir)}"):
            values, origin, done = _fitted(
                part, keys.model_copy(update={"column": column + 1}), case
            )
        releases[reservoir] = values
        lines.append(
            reading_line(f"{reservoir} release", origin, done, values, case.units.flow, timeline)
        )
    return releases, tuple(lines)


def on_case_steps(releases: Any, case: Case) -> Any:
    """A series with dates as a value for each of the case's steps. Any other is left as it is."""
    if dated(releases) is None:
        return releases
    keys = checked(SeriesKeys, {"values": releases})
    assert keys.values is not None
    try:
        record, timeline = _on_case_clock(inline_record(keys.values, None), Timeline.of(case))
        return fit(record, keys, timeline)[0]
    except CaseError as fault:
        raise CaseError(
            f"{_cause(str(fault))}. It must have one release for each of the case's "
            f"{len(case.times):,} steps, or pass .to_numpy() to go by position"
        ) from None


def _named(table: Table, column: str) -> int:
    is_number = column.isdecimal() and column not in table.layout.names
    return find_column(table, int(column[:9]) if is_number else column)


def _long_form(
    table: Table, case: Case, gated: list[str], columns: Mapping[str, str]
) -> dict[str, tuple[Table, int]]:
    node = columns_named_like(table, "^node$")[0]
    rows = defaultdict(list)
    for row, cell in enumerate(table.cells(node)):
        rows[cell].append(row)
    groups = []
    for name in gated:
        exact = re.sub(r"\r\n?|\n", " ", spreadsheet_text(name)).strip()
        others = {one.name for one in case.nodes}
        alike = [cell for cell in rows if folded(cell) == folded(name) and cell not in others]
        if exact not in rows and len(alike) != 1:
            raise CaseError(
                f"{table.name} has no rows for {shown(name)}. Add them. "
                f"Its nodes are {', '.join(map(shown, list(rows)[:30]))}"
            )
        groups.append(rows[exact if exact in rows else alike[0]])
    return {
        name: (part, _named(table, columns.get(name, "release")))
        for name, part in zip(gated, table.parts(groups), strict=True)
    }


def _wide_form(
    table: Table, case: Case, gated: list[str], columns: Mapping[str, str]
) -> dict[str, int]:
    clock = find_clock(table, None)
    values = series_columns(table, clock)
    headings = {at: words(table.heading(at)) for at in range(len(table.columns))}
    releases = [at for at in values if re.search(_RELEASE, headings[at])]
    names = [words(node.name) for node in case.nodes]
    chosen = {}
    for name in gated:
        if name in columns:
            chosen[name] = _named(table, columns[name])
            continue
        own = words(name)
        found = [at for at in headings if table.heading(at) == name and at not in clock.columns]
        found = found or [at for at in releases if _owner(headings[at], names) == own]
        found = found or [at for at in values if _without_unit(table, at) == own]
        if not found and len(gated) == 1:
            free = [at for at in values if _owner(headings[at], names) in (None, own)]
            found = [at for at in free if at in releases]
            if not found and len(values) == 1:
                found = [at for at in free if not re.search(_SOMETHING_ELSE, headings[at])]
        if len(found) != 1 or found[0] in chosen.values():
            fault = "several columns could hold" if found else "no column is named for"
            raise CaseError(
                f"{table.name}: {fault} the releases of {shown(name)}. Choose one {_CHOOSE}, "
                f"from: {listed(table, found if len(found) > 1 else values)}"
            )
        chosen[name] = found[0]
    return chosen


def _owner(heading: str, names: list[str]) -> str | None:
    """The node that a heading names. `upper dam release` is not that of `upper` or of `dam`."""
    return max((name for name in names if f" {name} " in f" {heading} "), key=len, default=None)


def _without_unit(table: Table, column: int) -> str:
    heading = table.heading(column).rstrip(" '\")]")
    return words(heading.removesuffix(unit_in_heading(heading, "flow") or ""))


def _fitted(table: Table, keys: SeriesKeys, case: Case) -> tuple[np.ndarray, str, str]:
    assert isinstance(keys.column, int)
    heading = heading_with_unit(table, keys.column - 1)
    stated = unit_in_heading(heading, "flow")
    stated = stated or volume_in_heading(heading, case.units.flow, case.step // SECOND)
    if stated and known_size(stated, "flow") != known_size(case.units.flow, "flow"):
        raise CaseError(
            f"{table.name}, column {table.title(keys.column - 1)} is in {stated}, but the case is "
            f"in {case.units.flow}. Convert the column"
        )
    faults = []
    # Where the dates could be day first or month first, the case's own dates settle it.
    for day_first in (None, True, False):
        try:
            record = file_record(table, keys.model_copy(update={"day_first": day_first}))
            record, timeline = _on_case_clock(record, Timeline.of(case))
            values, done = fit(record, keys, timeline)
        except CaseError as fault:
            faults.append(str(fault))
        else:
            return values, record.origin, done
    cause = _cause(faults[0].removeprefix(table.name))
    raise CaseError(
        f"{table.name}{cause}. The file must give one release for each of the case's "
        f"{len(case.times):,} steps, with times such as 2020-08-29T06:00 and numbers such as 1234.5"
    )


def _cause(fault: str) -> str:
    """Without its advice of settings, which is for series in a case file."""
    return re.split(r"\. (?=[A-Z])| \(missing =", fault)[0]


def _on_case_clock(record: Record, timeline: Timeline) -> tuple[Record, Timeline]:
    """If only one of the two has dates they go by row, and if only one has a zone, by clock."""
    if record.stamps is None:
        return record, timeline
    if timeline.start is None:
        if len(record.stamps) != timeline.count:
            raise CaseError(f"{record.origin} has {len(record.stamps):,} rows")
        start = int(record.stamps[record.stamps != NO_TIME].min())
        return record, replace(timeline, start=start, offset=record.offset_near(start))
    if (record.offsets is None) == (timeline.offset is None):
        return record, timeline
    clock = timeline.start + (timeline.offset or 0)
    offset = record.offset_near(clock, by_clock=True)
    return record, replace(timeline, start=clock - (offset or 0), offset=offset)
