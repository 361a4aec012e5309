"""Forecasts that are given in the case itself: lists for each issue, or an xarray."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxde._checks import abridge
from jaxde.datafiles import limits
from jaxde.datafiles.cells.unit_names import SECONDS, duration_text
from jaxde.datafiles.errors import DataError, check_limit, quote
from jaxde.datafiles.forecasts.raw_issue import (
    IssueTime,
    RawIssue,
    Settings,
    check_steps,
    read_moment,
)
from jaxde.datafiles.raw_series import RawSeries, Statement, is_missing
from jaxde.datafiles.units.mentions import scan_unit_cell

_DIMENSIONS = ("issue", "member", "lead")
# Leads in these are a case's steps, since they have no one length.
_CALENDAR_UNITS = ("", "1", "step", "steps", "month", "months", "dekad", "dekads")


def read_lists(given: Mapping[date | int, np.ndarray], settings: Settings) -> list[RawIssue]:
    """Read issues that each have a row for each member, with a value for each of a case's steps."""
    return [
        _make_issue("inline", _read_time(when, settings), None, rows, None, settings)
        for when, rows in given.items()
    ]


def read_array(array: Any, settings: Settings) -> list[RawIssue]:
    """Read a DataArray over issue, lead and member, of which any may be a scalar coordinate."""
    scalars = [name for name in _DIMENSIONS if name in array.coords and not array[name].ndim]
    array = array.expand_dims([name for name in scalars if name not in array.dims])
    if set(array.dims) != set(_DIMENSIONS):
        raise DataError(
            "the array must have the dimensions issue, lead and member, and has "
            f"{abridge(list(map(str, array.dims))) or 'none'}. Use its rename, and sel for a "
            "site. The lead is the time since the issue"
        )
    if array.dtype.kind not in "iuf":
        raise DataError(f"the array must hold numbers, not {array.dtype}")
    if "issue" not in array.coords:
        raise DataError("the array does not say when each issue was. Give issue a coordinate")
    check_limit(array.size, limits.CELLS, "values", "Select the issues that are needed")
    leads, are_durations = _read_leads(array["lead"])
    order = np.argsort(leads, kind="stable")
    leads, values = leads[order], np.asarray(array.transpose(*_DIMENSIONS), float)[..., order]
    if not are_durations:
        check_steps(leads, lambda row: f"lead {leads[row]}")
    names = None
    if "member" in array.coords:
        labels = array["member"].to_numpy().tolist()
        names = tuple(
            one.decode(errors="replace") if type(one) is bytes else str(one) for one in labels
        )
    said = str(array.attrs.get("units", ""))
    stated = [Statement(one.text, one.unit, "its units") for one in scan_unit_cell(said, "flow")]
    issues = []
    for when, rows in zip(array["issue"].to_index(), values, strict=True):
        time = _read_time(when, settings)
        if are_durations and not time.is_dated:
            raise DataError("the issues are numbers of steps, so the leads must be too: 0, 1, 2...")
        # An array has a place for an issue that was never made.
        if not np.isnan(rows).all():
            issue = _make_issue("the array", time, names, rows, leads, settings, are_durations)
            issues.append(replace(issue, stated=stated))
    if not issues:
        raise DataError("the array has no values. Check what was selected")
    return issues


def _read_leads(lead: Any) -> tuple[np.ndarray, bool]:
    """Read the leads, and whether they are seconds, and not steps."""
    leads: np.ndarray = lead.to_numpy()
    unit = str(lead.attrs.get("units", "")).lower()
    are_durations = leads.dtype.kind == "m" or unit in SECONDS
    if leads.dtype.kind == "m":
        leads = leads / np.timedelta64(1, "s")
    elif leads.dtype.kind in "iuf" and are_durations:
        leads = np.round(leads.astype(float) * float(SECONDS[unit]))
    elif leads.dtype.kind not in "iuf" or unit not in _CALENDAR_UNITS:
        raise DataError(
            "the leads must be timedeltas since the issue, or numbers of steps from 0, not "
            + (quote(unit) if leads.dtype.kind in "iuf" else str(leads.dtype))
        )
    most = 1e10 if are_durations else float(limits.ROWS)
    for wrong in leads[~(np.abs(leads) < most) | (leads != np.floor(leads))]:
        what = "seconds" if are_durations else "steps"
        raise DataError(f"a lead of {wrong:g} {what} cannot be used. Give whole {what}")
    return leads.astype(np.int64), are_durations


def _read_time(when: Any, settings: Settings) -> IssueTime:
    if isinstance(when, int | np.integer) and abs(int(when)) < limits.ROWS:
        return IssueTime(int(when), is_dated=False)
    with suppress(ValueError):
        when = pd.Timestamp.fromisoformat(when) if isinstance(when, str) else when
    when = when.start_time if isinstance(when, pd.Period) else when
    # pandas' NaT is a datetime that differs from itself.
    if not isinstance(when, date) or when != when:
        raise DataError(f"an issue must be a time, or the number of a step, not {quote(when)}")
    return read_moment(when, settings.timezone)


def _make_issue(
    origin: str,
    time: IssueTime,
    names: tuple[str, ...] | None,
    given: np.ndarray,
    leads: np.ndarray | None,
    settings: Settings,
    are_durations: bool = False,
) -> RawIssue:
    values = np.where(is_missing(given, settings.missing), np.nan, given)
    stamps = np.arange(given.shape[1]) if leads is None else leads

    def place(member: int, row: int) -> str:
        lead = duration_text(int(stamps[row])) if are_durations else stamps[row]
        name = quote(names[member]) if names else member + 1
        return f"member {name}, " + (f"value {row + 1}" if leads is None else f"lead {lead}")

    def record_of(member: int) -> RawSeries:
        return RawSeries(
            origin=origin,
            values=values[member],
            place=partial(place, member),
            value_fault=lambda row: f"{given[member, row]:g} marks a missing value",
            stamps=stamps + time.seconds * are_durations,
            offsets=None if time.offset is None else np.full(len(stamps), time.offset),
        )

    return RawIssue(
        origin=origin,
        time=time,
        members=names,
        values=values,
        record_of=record_of,
        is_by_steps=not are_durations,
        instantaneous=bool(settings.instantaneous),
    )
