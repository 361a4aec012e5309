"""Forecasts in the XML of Delft-FEWS's Published Interface, which has a series for each member."""

import re
from array import array
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from pathlib import Path
from xml.parsers import expat

import numpy as np

from jaxde._checks import abridge
from jaxde.datafiles import limits
from jaxde.datafiles.cells.date_formats import EPOCH
from jaxde.datafiles.cells.kinds import fold
from jaxde.datafiles.cells.unit_names import SECONDS
from jaxde.datafiles.errors import DataError, check_limit, offer_choices, quote, within
from jaxde.datafiles.forecasts.raw_issue import (
    IssueTime,
    RawIssue,
    Settings,
    find_named_time,
    place_in_zone,
    read_moment,
)
from jaxde.datafiles.raw_series import NO_TIME, SECOND, RawSeries, Statement, is_missing
from jaxde.datafiles.tables.text import marked_encoding, read_bytes
from jaxde.datafiles.times.row_times import apply_zone
from jaxde.datafiles.units.mentions import scan_unit_cell

# The parts of a header in which the members of one forecast agree.
_IDENTITY = (
    *("locationId", "parameterId", "qualifierId", "ensembleId", "moduleInstanceId"),
    *("type", "timeStep", "units"),
)
_MOST_DEPTH = 20


@dataclass
class PiSeries:
    """A series as it stands in the file, with the line of each event."""

    line: int
    header: dict[str, str] = field(default_factory=dict)
    lines: array = field(default_factory=lambda: array("q"))
    clocks: array = field(default_factory=lambda: array("q"))
    values: array = field(default_factory=lambda: array("d"))


def is_xml(path: Path) -> bool:
    head = read_bytes(path, limits.DATA_FILE_BYTES, 4096)
    return head.decode(marked_encoding(head) or "utf-8", "replace").lstrip().startswith("<")


class PiFile:
    """The series of a file, and its zone if it gives one."""

    def __init__(self, path: Path, name: str) -> None:
        self.name, self.timezone, self.summer_zone = name, "", ""
        self.series: list[PiSeries] = []
        self._tags: list[str] = []
        self._text: list[str] = []
        self._events = self._line = 0
        self._parse_clock = cache(_parse_clock)
        parser = self._parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartElementHandler, parser.EndElementHandler = self._open, self._close
        parser.CharacterDataHandler = self._text.append
        # Entities can be declared only there, so none is ever expanded or fetched.
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        with within(name):
            data = read_bytes(path, limits.DATA_FILE_BYTES)
        try:
            parser.Parse(data, True)
        except DataError as error:
            raise DataError(f"{name}, line {self._line}: {error}") from None
        except (expat.ExpatError, LookupError, ValueError) as error:
            raise DataError(f"{name} is not valid XML: {error}. Export it again") from None
        if not self.series:
            raise DataError(f"{name} has no series. Export it again")

    def _refuse_doctype(self, *_: object) -> None:
        self._line = self._parser.CurrentLineNumber
        raise DataError("PI XML has no DOCTYPE, and jaxde reads none. Remove it")

    def _open(self, name: str, attributes: dict[str, str]) -> None:
        tags, self._line = self._tags, self._parser.CurrentLineNumber
        tags.append(tag := name.rpartition(" ")[2])
        self._text.clear()
        if tags[0] != "TimeSeries" or len(tags) > _MOST_DEPTH:
            raise DataError(
                f"{quote(tag)} is not how Delft-FEWS's PI time series go. Export the forecast as "
                "those, or as CSV"
            )
        if tags[1:] == ["series", "event"]:
            self._events += 1
            check_limit(self._events, limits.ROWS, "events", "Export only the sites needed")
            series, value = self.series[-1], attributes.get("value", "nan")
            series.lines.append(self._line)
            series.clocks.append(self._parse_clock(attributes.get("date"), attributes.get("time")))
            series.values.append(_parse_number(value))
        elif tags[1:] == ["series"]:
            self.series.append(PiSeries(self._line))
        elif tags[1:-1] == ["series", "header"] and attributes:
            parts = ("date", "time") if "date" in attributes else ("multiplier", "unit", "divider")
            self._text.append(" ".join(attributes[one] for one in parts if one in attributes))

    def _close(self, _: str) -> None:
        tag = self._tags.pop()
        if self._tags[1:] == ["series", "header"]:
            header, text = self.series[-1].header, "".join(self._text).strip()
            # A series may have several qualifiers, in any order.
            header[tag] = " ".join(sorted([header[tag], text])) if tag in header else text
        elif len(self._tags) == 1 and tag == "timeZone" and "".join(self._text).strip():
            hours = _parse_number("".join(self._text))
            if not abs(hours) < 24:
                raise DataError(f"timeZone must be the hours ahead of GMT, not {hours:g}")
            self.timezone = "{}{:02}:{:02}".format(
                "+-"[hours < 0], *divmod(round(abs(hours) * 60), 60)
            )
        elif len(self._tags) == 1 and tag == "daylightSavingObservingTimeZone":
            self.summer_zone = "".join(self._text).strip()


def _parse_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise DataError(f"{quote(text)} is not a number. Correct it") from None


def _parse_clock(day: str | None, time: str | None = None) -> int:
    text = f"{day or ''} {time or ''}".strip()
    is_midnight = text.endswith(" 24:00:00")
    try:
        found = datetime.fromisoformat(text.removesuffix(" 24:00:00"))
    except ValueError:
        found = None
    if found is None or found.tzinfo or not 1 < found.year < 9999:
        raise DataError(f'{quote(text)} is not a time. Write date="2020-08-29" time="06:00:00"')
    return (found - EPOCH) // SECOND + 86_400 * is_midnight


def read_pi_issues(file: PiFile, settings: Settings) -> list[RawIssue]:
    issues = defaultdict(list)
    for series in _select_series(file, settings):
        issues[series.header.get("forecastDate", "")].append(series)
    return [_make_issue(file, members, settings) for members in issues.values()]


def _select_series(file: PiFile, settings: Settings) -> list[PiSeries]:
    """Select the series that `column` and `where` name, which must be of one forecast."""
    chosen = file.series
    site = {} if settings.column is None else {"locationId": str(settings.column)}
    tags = {fold(tag): tag for series in chosen for tag in series.header}
    for name, text in (site | (settings.where or {})).items():
        if (tag := tags.get(fold(name))) is None:
            known = offer_choices(name, list(tags.values()))
            raise DataError(f"no header in {file.name} has {quote(name)}. {known}")
        present = _list_values(chosen, tag)
        chosen = [one for one in chosen if fold(one.header.get(tag, "")) == fold(text)]
        if not chosen:
            known = offer_choices(text, present)
            raise DataError(f"{file.name} has no series whose {tag} is {quote(text)}. {known}")
    for tag in _IDENTITY:
        if len(present := _list_values(chosen, tag)) > 1:
            setting = 'column = "name"' if tag == "locationId" else f'where = {{ {tag} = "name" }}'
            raise DataError(
                f"the series of {file.name} differ in {tag}. Choose one with {setting}, from: "
                f"{abridge(list(map(quote, present)))}"
            )
    return chosen


def _list_values(series: Sequence[PiSeries], tag: str) -> list[str]:
    return list(dict.fromkeys(one.header.get(tag, "") for one in series))


def _make_issue(file: PiFile, members: Sequence[PiSeries], settings: Settings) -> RawIssue:
    header, timezone = members[0].header, file.timezone or settings.timezone
    if file.summer_zone and not timezone:
        raise DataError(
            f"{file.name} keeps summer time, in the zone that Delft-FEWS calls "
            f'{quote(file.summer_zone)}. Name that zone, as in timezone = "Europe/Amsterdam"'
        )
    names = [
        one.header.get("ensembleMemberId", one.header.get("ensembleMemberIndex", ""))
        for one in members
    ]
    own = [_stamp_events(file, series, timezone) for series in members]
    stamps, firsts = np.unique(np.concatenate([one for one, _ in own]), return_index=True)
    zones = [one for _, one in own if one is not None]
    offsets = np.concatenate(zones)[firsts] if zones else None
    check_limit(len(members) * len(stamps), limits.CELLS, "values", "Check the events' times")
    # An event that is left out is missing, and stands at the line of its series.
    given = np.full((len(members), len(stamps)), np.nan)
    values, lines = given.copy(), np.zeros(given.shape, np.int64)
    for place, (series, (times, _)) in enumerate(zip(members, own, strict=True)):
        rows, lines[place] = np.searchsorted(stamps, times), series.line
        given[place, rows], lines[place, rows] = series.values, series.lines
        with within(f"{file.name}, line {series.line}: missVal"):
            code = _parse_number(series.header.get("missVal") or "nan")
        is_gap = is_missing(given[place], settings.missing) | (given[place] == code)
        values[place] = np.where(is_gap, np.nan, given[place])

    def record_of(member: int) -> RawSeries:
        name = f", member {quote(names[member])}" * bool(names[member])

        def value_fault(row: int) -> str:
            if np.isnan(given[member, row]):
                return f"it has no value for {record.time_text(stamps[row])}"
            return f"{given[member, row]:g} marks a missing value"

        record = RawSeries(
            origin=file.name,
            values=values[member],
            place=lambda row: f"{file.name}, line {lines[member, row]}{name}",
            value_fault=value_fault,
            stamps=stamps,
            offsets=offsets,
            spacing=_read_spacing(header.get("timeStep", "")),
        )
        return record

    with within(f"{file.name}, line {members[0].line}"):
        time, remarks = _find_time(file.name, header, record_of(0), timezone, settings)
    is_mean = header.get("type") in ("accumulative", "mean")
    instantaneous = not is_mean if settings.instantaneous is None else settings.instantaneous
    mentions = scan_unit_cell(header.get("units", ""), "flow")
    return RawIssue(
        origin=file.name,
        time=time,
        members=tuple(names) if any(names) or len(names) > 1 else None,
        values=values,
        record_of=record_of,
        stated=[Statement(one.text, one.unit, "the header") for one in mentions],
        instantaneous=instantaneous,
        is_stamped_at_end=is_mean and not instantaneous,
        remarks=(f"site {quote(header.get('locationId', ''))}", *remarks),
    )


def _stamp_events(
    file: PiFile, series: PiSeries, timezone: str | None
) -> tuple[np.ndarray, np.ndarray | None]:
    if not series.lines:
        raise DataError(
            f"{file.name}, line {series.line}: the series has no events. Export it with its "
            "values in the XML, and not in a .bin file"
        )
    clocks = np.array(series.clocks)
    with within(file.name):
        stamps, offsets = apply_zone(clocks, np.full(len(clocks), NO_TIME), timezone)
    is_wrong = np.ones(len(stamps), bool)
    is_wrong[np.unique(stamps, return_index=True)[1]] = False
    for row in np.flatnonzero(is_wrong | (stamps == NO_TIME))[:1]:
        raise DataError(
            f"{file.name}, line {series.lines[row]}: the event's time is repeated, or is one that "
            "the clocks skip. Correct it"
        )
    return stamps, offsets


def _read_spacing(step: str) -> int | None:
    found = re.fullmatch(r"(?:(\d{1,9}) )?(second|minute|hour|day|week)", step)
    return int(int(found[1] or 1) * SECONDS[found[2]]) or None if found else None


def _find_time(
    name: str, header: dict[str, str], record: RawSeries, timezone: str | None, settings: Settings
) -> tuple[IssueTime, list[str]]:
    """Find when a series was issued, with a remark if nothing states that."""
    assert record.stamps is not None

    def time_of(row: int) -> IssueTime:
        assert record.stamps is not None
        return IssueTime(int(record.stamps[row]), record.offset_near(record.stamps[row]))

    if header.get("forecastDate") and not settings.issued:
        return place_in_zone(_parse_clock(header["forecastDate"]), NO_TIME, timezone), []
    if given := settings.issued or find_named_time(name):
        remark = "no forecastDate, so taken as issued at the time in the file's name"
        return read_moment(given, timezone).by_clock_of(time_of(0)), [remark] * (
            not settings.issued
        )
    if header.get("creationDate"):
        clock = _parse_clock(header["creationDate"], header.get("creationTime"))
        row = int(np.searchsorted(record.stamps, place_in_zone(clock, NO_TIME, timezone).seconds))
        # What came before the file was made is the past. One made after it all is a hindcast.
        if 0 < row < len(record.stamps):
            return time_of(row), ["no forecastDate, so taken as issued when the file was made"]
    return time_of(0), ["no forecastDate, so taken as issued at the first value"]
