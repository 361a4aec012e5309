"""Forecasts in a table with a column for each member: a long one of many issues, or CNRFC's."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxde._checks import abridge
from jaxde.datafiles.cells.kinds import HOUR_WORD, Kind, fold, words
from jaxde.datafiles.cells.numerals import parse_numbers
from jaxde.datafiles.errors import DataError, offer_choices, quote
from jaxde.datafiles.forecasts.raw_issue import (
    IssueTime,
    RawIssue,
    Settings,
    check_steps,
    find_named_time,
    place_in_zone,
    read_moment,
)
from jaxde.datafiles.raw_series import NO_TIME, RawSeries, Statement
from jaxde.datafiles.series import read_values, series_columns
from jaxde.datafiles.tables.columns import (
    PLACE_WORD,
    columns_named_like,
    find_column,
    find_rows,
    list_titles,
)
from jaxde.datafiles.tables.table import Table
from jaxde.datafiles.times.row_times import Times, apply_zone, parse_stamps, time_fault
from jaxde.datafiles.times.time_columns import Clock, find_clock, heading_zone
from jaxde.datafiles.times.window import usual_step
from jaxde.datafiles.units.mentions import scan_label

_ISSUED = (
    r"^(?:issued?|issuance|forecast ?(?:date|reference)|reference ?time|init)(?: |time|date|$)"
)
_TIME = r"^(?:valid ?)?(?:time|date|datetime)(?: |$)"
_MEMBER = r"^(?:ensemble ?)?(?:member|reali[sz]ation|trace)(?: id| no| number| index)?$"
# Of columns of numbers that often stand beside the members.
_NO_MEMBER = (
    rf"{PLACE_WORD}|^(?:event|flood|storm|year|month|day|hour|unnamed 0)$"
    r"|^(?:ens(?:emble)? ?)?(?:lead(?:time)?|horizon|forecast ?(?:hour|day|step)|obs|observed"
    r"|observations?|actual|truth|mean|median|min|max|std|spread)(?! ?\d)(?: |$)"
)

# 1 January and 1 July 2020, in seconds.
_SEASONS = 1_577_836_800, 1_593_561_600


class _Columns(NamedTuple):
    """What a whole table holds, in the order of its rows."""

    members: tuple[str, ...] | None
    records: list[RawSeries]
    values: np.ndarray
    # The clock, and each row's time by it and its offset: of the values, then of any issues.
    times: list[tuple[Clock, np.ndarray, np.ndarray]]
    timezone: str | None
    is_cnrfc: bool
    stated: list[Statement]
    remarks: tuple[str, ...]


def read_member_columns(table: Table, settings: Settings) -> list[RawIssue]:
    # Scenarios pick their rows from one table, which is parsed once for them all.
    key = "forecast", repr(settings._replace(where=dict.fromkeys(settings.where or (), "")))
    if key not in table.cache:
        table.cache[key] = _read_columns(table, settings)
    found: _Columns = table.cache[key]
    rows = np.arange(len(table.lines))
    for name, text in (settings.where or {}).items():
        rows = np.intersect1d(rows, find_rows(table, name, text), assume_unique=True)
    if not len(rows):
        raise DataError(f"where: no row of {table.name} has all of these. Check them")
    for clock, stamps, _ in found.times:
        for row in rows[stamps[rows] == NO_TIME][:1]:
            raise DataError(time_fault(table, clock, row))
    groups = [rows]
    if len(found.times) == 2:
        _, issued, offsets = found.times[1]
        instants = (issued - np.where(offsets == NO_TIME, 0, offsets))[rows]
        order = np.argsort(instants, kind="stable")
        groups = np.split(rows[order], np.flatnonzero(np.diff(instants[order])) + 1)
    stated = [] if found.is_cnrfc else found.records[0].find_units("flow", rows) + found.stated
    # An issue of a row or two does not show its step, so it has that of the others.
    step = usual_step(np.sort(found.times[0][1][max(groups, key=len)]))
    each = (
        _make_issue(table, found, one, settings, step if len(one) < 3 else None) for one in groups
    )
    return [replace(issue, stated=stated) for issue in each]


def _read_columns(table: Table, settings: Settings) -> _Columns:
    issued = _find_issue_clock(table)
    if issued and settings.issued:
        raise DataError(f"{table.name} has a column that says when each was issued. Remove issued")
    clocks = [_find_valid_clock(table, settings, issued), *issued]
    heads = (*table.layout.above, table.layout.names)
    sites = next((row for row in heads if "gmt" in map(fold, row) and not issued), None)
    if not (issued or sites or settings.issued or find_named_time(table.name)):
        raise DataError(
            f"{table.name} does not say when it was issued. Give it the columns issued and time, "
            "then one for each member. If it is one forecast, add issued = 2020-08-29T06:00:00"
        )
    if sites and settings.timezone and not _is_utc(settings.timezone):
        raise DataError(
            f"{table.name} says that its times are in GMT. Remove timezone. For advice in local "
            "time, give [period] a start with an offset"
        )
    others: list[int] = []
    if sites:
        columns = _find_site(table, sites, settings.column)
    else:
        columns, others = _find_members(table, clocks, settings)
    is_plain = table.separator == "," and not any("," in table.columns[at] for at in columns)
    how = settings.decimal or ("." if is_plain else None), settings.missing
    every = Times(np.arange(len(table.lines)))
    records = [read_values(table, at + 1, clocks[0], every, *how) for at in columns]
    names = [table.labels[at] if table.heading(at) else "" for at in columns]
    zones = (zone[0].replace(" ", "") for one in clocks if (zone := heading_zone(table, one)))
    remarks = [f"site {quote(sites[columns[0]])}"] if sites else []
    remarks += [f"{list_titles(table, others)} left out as no member"] * bool(others)
    return _Columns(
        members=tuple(names) if all(names) and not sites else None,
        records=records,
        values=np.stack([record.values for record in records]),
        times=[(clock, *_read_stamps(table, clock, settings)) for clock in clocks],
        timezone=settings.timezone or next(zones, None),
        is_cnrfc=bool(sites),
        stated=[
            Statement(one.text, one.unit, f"the heading {quote(name)}")
            for name in names[1:]
            for one in scan_label(name, "flow", is_name=True)
        ],
        remarks=(*remarks, *records[0].remarks),
    )


def _is_utc(timezone: str) -> bool:
    """Whether a zone's clocks show UTC, in January and in July."""
    return not any(place_in_zone(clock, NO_TIME, timezone).offset for clock in _SEASONS)


def _find_issue_clock(table: Table) -> list[Clock]:
    """Find the times of issue, if there are any. Their hour may have a column of its own."""
    for at in table.everything[:5]:
        if re.search(_ISSUED, words(table.columns[at][:40].partition("\n")[0])):
            raise DataError(
                f"{table.cite(0, at)} is in a row that passes for data, since members are named by "
                "numbers. Make it the first row, with the rows of values below it"
            )
    named = columns_named_like(table, _ISSUED)
    dates = [at for at in named if table.kind(at) in (Kind.DATE, Kind.DIGITS)] or named
    hours = set(named) & set(columns_named_like(table, f" (?:{HOUR_WORD})$")) - set(dates)
    return [find_clock(table, [at + 1 for at in (date, *hours)][:2]) for date in dates[:1]]


def _find_valid_clock(table: Table, settings: Settings, issued: Sequence[Clock]) -> Clock:
    """Find the times that the values are for."""
    clock, taken = (
        find_clock(table, settings.time_column),
        {at for one in issued for at in one.columns},
    )
    named = [at + 1 for at in columns_named_like(table, _TIME) if at not in taken]
    if settings.time_column is None and named and taken & set(clock.columns):
        hours = [at for at in named[1:] if table.kind(at - 1) is Kind.CLOCK]
        clock = find_clock(table, named[:1] + hours[:1])
    is_counted = bool(issued) and issued[0].form == "count"
    if not clock.columns or taken & set(clock.columns) or (clock.form == "count") != is_counted:
        raise DataError(
            f"{table.name} needs a column of the times that its values are for, written as "
            "2020-08-29 06:00 as those of the issues are. Name it time, or give time_column"
        )
    return clock


def _read_stamps(table: Table, clock: Clock, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    if clock.form != "count":
        return parse_stamps(table, clock, settings.day_first, settings.timezone)[:2]
    steps = parse_numbers(table.columns[clock.columns[0]], ".")
    for row in np.flatnonzero(~(np.abs(steps) < 1e7) | (steps != np.floor(steps)))[:1]:
        raise DataError(
            f"{table.cite(row, clock.columns[0])} is not a time or a step's number. Correct it"
        )
    return steps.astype(np.int64), np.full(len(steps), NO_TIME)


def _find_site(table: Table, heading: Sequence[str], wanted: str | int | None) -> list[int]:
    """Find the columns of a site, whose name stands above each of its members."""
    names = [name * (fold(name) != "gmt") for name in heading[: len(table.columns)]]
    sites = list(dict.fromkeys(filter(None, names)))
    if wanted is None and len(sites) != 1:
        raise DataError(
            f'{table.name} has several sites. Choose one with column = "name", from: '
            f"{abridge(sites)}"
        )
    site = sites[0] if wanted is None else str(wanted)
    columns = [at for at, name in enumerate(names) if fold(name) == fold(site)]
    if not columns:
        raise DataError(f"{table.name} has no site {quote(site)}. {offer_choices(site, sites)}")
    return columns


def _find_members(
    table: Table, clocks: Sequence[Clock], settings: Settings
) -> tuple[list[int], list[int]]:
    """Find the columns of the members, and any others that hold numbers."""
    taken = {at for clock in clocks for at in (*clock.columns, *clock.suffixes)}
    taken |= {find_column(table, name) for name in settings.where or ()}
    for at in set(columns_named_like(table, _MEMBER)) - taken:
        raise DataError(
            f"{table.name} has a row for each member, by its column {table.title(at)}. Save it "
            "with a column for each member"
        )
    if settings.column is not None:
        columns = [find_column(table, settings.column)]
        if not taken & set(columns):
            return columns, []
    numeric = [at for at in series_columns(table, clocks[0]) if at not in taken]
    columns = [at for at in numeric if not re.search(_NO_MEMBER, words(table.heading(at)))]
    columns = [at for at in columns if table.heading(at)] or columns
    if not columns or settings.column is not None:
        raise DataError(
            f"{table.name}: no member was found, among {list_titles(table, table.everything)}. "
            'Give each a column, or choose a single one of values with column = "name"'
        )
    return columns, [at for at in numeric if at not in columns]


def _make_issue(
    table: Table, found: _Columns, rows: np.ndarray, settings: Settings, spacing: int | None
) -> RawIssue:
    (clock, clocks, zones), *issued = found.times
    is_counted = clock.form == "count"
    timezone = None if is_counted else found.timezone
    # Which of a repeated hour is the earlier shows only in the order of the rows.
    rows = rows[::-1] if clocks[rows[0]] > clocks[rows[-1]] else rows
    stamps, offsets = apply_zone(clocks[rows], zones[rows], timezone)
    for row in rows[stamps == NO_TIME][:1]:
        raise DataError(time_fault(table, clock, row))
    order = np.argsort(stamps, kind="stable")
    rows, stamps, offsets = rows[order], stamps[order], None if offsets is None else offsets[order]
    first = IssueTime(int(stamps[0]), None if offsets is None else int(offsets[0]))
    remarks = found.remarks
    if is_counted:
        time = IssueTime(int(issued[0][1][rows[0]]), is_dated=False)
        stamps -= time.seconds
        check_steps(stamps, lambda row: table.cite(rows[row], clock.columns[0]))
    elif issued:
        (own, clocks, zones), row = issued[0], rows[0]
        time = place_in_zone(clocks[row], zones[row], timezone)
        if (time.offset is None) != (first.offset is None):
            raise DataError(
                f"{table.cite(row, own.columns[0])} and the time in its row must both have a zone, "
                'or neither. Give the missing one, as in timezone = "UTC"'
            )
    elif given := settings.issued or find_named_time(table.name):
        time = read_moment(given, timezone).by_clock_of(first)
    else:
        time, remarks = first, (*remarks, "taken as issued at the first row")

    def record_of(member: int) -> RawSeries:
        whole = found.records[member]
        return RawSeries(
            origin=table.name,
            values=whole.values[rows],
            place=lambda row: whole.place(rows[row]),
            value_fault=lambda row: whole.value_fault(rows[row]),
            find_unread=partial(_find_unread, whole, rows),
            stamps=stamps,
            offsets=offsets,
            spacing=spacing,
        )

    given_as = settings.instantaneous
    return RawIssue(
        origin=table.name,
        time=time,
        members=found.members,
        values=found.values[:, rows],
        record_of=record_of,
        is_by_steps=is_counted,
        instantaneous=found.is_cnrfc if given_as is None else given_as,
        remarks=remarks,
    )


def _find_unread(whole: RawSeries, rows: np.ndarray, some: np.ndarray) -> np.ndarray:
    return some[np.isin(rows[some], whole.find_unread(rows[some]))] if len(some) else some
