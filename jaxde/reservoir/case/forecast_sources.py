"""The forecasts of one case: each read once, put on its steps, and matched between its nodes."""

import glob
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxde._checks import abridge
from jaxde._text import counted
from jaxde.datafiles import limits
from jaxde.datafiles.cells.unit_names import calendar_per, duration_text
from jaxde.datafiles.errors import check_limit, quote, within
from jaxde.datafiles.forecasts.given import read_array, read_lists
from jaxde.datafiles.forecasts.member_columns import read_member_columns
from jaxde.datafiles.forecasts.pi_xml import PiFile, is_xml, read_pi_issues
from jaxde.datafiles.forecasts.raw_issue import IssueTime, RawIssue, Settings
from jaxde.datafiles.forecasts.step_means import EndlessSteps, Fitted, fit_issue
from jaxde.datafiles.raw_series import moment
from jaxde.datafiles.times.resampling import Timeline, check_zones
from jaxde.datafiles.units.conversion import convert
from jaxde.reservoir.case import CaseError, Forecast, Issue
from jaxde.reservoir.case.period import Written
from jaxde.reservoir.case.schema import NodeKeys, RiverKeys
from jaxde.reservoir.case.source_keys import ForecastKeys
from jaxde.reservoir.case.sources import Sources, by_own_lengths


class _Serving(NamedTuple):
    """An issue, its first step, and the steps in its own zone."""

    raw: RawIssue
    step: int
    steps: EndlessSteps


def with_forecasts(nodes: Iterable[NodeKeys]) -> list[RiverKeys]:
    return [node for node in nodes if isinstance(node, RiverKeys) and node.forecast]


class Forecasts:
    def __init__(self, sources: Sources, written: Sequence[Written]) -> None:
        self.sources = sources
        # The offset of a case whose times have none, but whose files' headings name a zone.
        named = {one.record.heading_zone[1] for one in written if one.record.heading_zone}
        self._heading_offset = named.pop() if len(named) == 1 else None
        self._xml: dict[str, PiFile | None] = {}
        # By the identity of the keys, which each entry keeps alive.
        self._issues: dict[int, tuple[ForecastKeys, list[RawIssue]]] = {}
        self._fitted: dict[RawIssue, Fitted | None] = {}
        self._size = 0

    def list_issues(self, node: RiverKeys) -> list[RawIssue]:
        """List a node's issues as they were written, oldest first."""
        keys = node.forecast
        assert keys is not None
        if id(keys) not in self._issues:
            with within(f"{node.place}: forecast"):
                self._issues[id(keys)] = keys, _sort_issues(self._read(keys))
        return self._issues[id(keys)][1]

    def build(
        self, ordered: Sequence[NodeKeys], timeline: Timeline, *, is_endless: bool = False
    ) -> dict[str, tuple[Forecast, str]]:
        """Build the forecast of each node that has one, with a line on what was read."""
        nodes = with_forecasts(ordered)
        if not nodes:
            return {}
        serving = [self._list_serving(node, timeline, is_endless) for node in nodes]
        _check_same_issues(nodes, serving)
        # Of the issues that a step could go by, the latest replaces the others.
        times = {max(one.step, 0): time for time, one in serving[0].items()}.values()
        fitted: dict[Any, list[Fitted]] = {}
        for time in times:
            found = [self._fit(node, own[time]) for node, own in zip(nodes, serving, strict=True)]
            if all(found):
                fitted[time] = [one for one in found if one]
        if not fitted:
            issues, end = self.list_issues(nodes[0]), f"to {timeline.when(timeline.count - 1)}"
            raise CaseError(
                f"{nodes[0].place}: forecast: no issue serves the period, which runs from "
                f"{timeline.when(0)} {'on' if is_endless else end}. The first is of "
                f"{issues[0].time} and the last of {issues[-1].time}, and none is used before its "
                "time. Change [period]"
            )
        raws = [[own[time].raw for time in fitted] for own in serving]
        members, orders = _match_members(nodes, raws)
        every, built = _count_usual_gap(self.list_issues(nodes[0]), timeline), {}
        for place, node in enumerate(nodes):
            issues_here = []
            for (time, each), order in zip(fitted.items(), orders[place], strict=True):
                flows = each[place].flows[order, : min(one.flows.shape[1] for one in each)]
                flows.flags.writeable = False
                issues_here.append(Issue(time, each[place].step, flows))
            forecast = Forecast(members, tuple(issues_here), every)
            own = [each[place] for each in fitted.values()]
            line = _describe(node, raws[place], own, forecast, self.sources.units.flow, timeline)
            built[node.name] = forecast, line
        return built

    def _read(self, keys: ForecastKeys) -> list[RawIssue]:
        settings = Settings(*(getattr(keys, name) for name in Settings._fields))
        if keys.file is None:
            return (read_lists if isinstance(keys.values, dict) else read_array)(
                keys.values, settings
            )
        issues = []
        for name in self._list_files(keys.file):
            if name.lower().endswith((".nc", ".nc4")):
                raise CaseError(
                    f"{quote(name)} is netCDF, whose layout varies. Open it with xarray in Python, "
                    "and give a DataArray over issue, lead and member as the forecast"
                )
            if name not in self._xml:
                path, title = (
                    self.sources.path_of(name),
                    name if name.isprintable() else quote(name),
                )
                with within(title):
                    is_pi = is_xml(path)
                self._xml[name] = PiFile(path, title) if is_pi else None
                self.sources.files.append(path)
            if xml := self._xml[name]:
                issues += read_pi_issues(xml, settings)
            else:
                issues += read_member_columns(self.sources.open_table(keys, name), settings)
        return issues

    def _list_files(self, pattern: str) -> list[str]:
        if os.path.lexists(self.sources.path_of(pattern)) or not set(pattern) & set("*?["):
            return [pattern]
        # Unlike a Path's, this takes a pattern that is absolute, and passes over hidden files.
        found = glob.glob(pattern.replace("\\", "/"), root_dir=self.sources.folder)  # noqa: PTH207
        if not found:
            raise CaseError(
                f"no file matches {quote(pattern)}. Check the path "
                f"{self.sources.path_of(pattern).absolute()}"
            )
        return sorted(found)

    def _list_serving(
        self, node: RiverKeys, timeline: Timeline, is_endless: bool
    ) -> dict[Any, _Serving]:
        """List the issues from the last at the period's start to its end, by the case's times."""
        issues = self.list_issues(node)
        serving: dict[Any, _Serving] = {}
        offset = self._heading_offset if issues[0].time.offset is not None else None
        zoned = timeline
        if offset is not None and timeline.start is not None and timeline.offset is None:
            zoned = replace(timeline, start=timeline.start - offset, offset=offset)
        steps = EndlessSteps(zoned)
        for raw in issues:
            with within(f"{node.place}: forecast"):
                issued = _check_time(raw, zoned)
            step, time = steps.first_step_of(issued), issued.seconds
            if step <= 0:
                serving.clear()
            if is_endless or step <= timeline.count:
                when = moment(time, zoned.offset) if issued.is_dated else None
                when = when and pd.Timestamp(
                    when if zoned is timeline else when.replace(tzinfo=None)
                )
                serving[when or time] = _Serving(raw, step, steps)
        return serving

    def _fit(self, node: RiverKeys, serving: _Serving) -> Fitted | None:
        (raw, _, steps), keys, wanted = serving, node.forecast, self.sources.units.flow
        assert keys is not None
        if raw in self._fitted:
            return self._fitted[raw]
        is_cnrfc = bool(keys.file) and raw.members is None and raw.instantaneous and not raw.stated
        with within(f"{node.place}: forecast"):
            if keys.file and not (keys.unit or raw.stated):
                example = "kcfs" if is_cnrfc else wanted
                raise CaseError(
                    f'{raw.origin} does not state its unit. Add it, as in unit = "{example}"'
                    + ", which is that of CNRFC's files" * is_cnrfc
                )
            with within(f"the issue of {raw.time}"):
                issue = replace(raw, time=_check_time(raw, steps.timeline))
                per = calendar_per(keys.unit or wanted)
                fitted = fit_issue(issue, steps, keys.fill_gaps, keys.average, per)
            if fitted:
                self._size += fitted.flows.size
                check_limit(self._size, limits.CELLS, "values of forecasts", "Shorten the period")
                with within(raw.origin):
                    how = raw.stated, keys.unit, wanted
                    flows, said = convert(fitted.flows, *how, "flow", step=fitted.own)
                    span = steps.part(fitted.step, flows.shape[1])
                    flows = by_own_lengths(flows, keys.unit, wanted, span)
                if is_cnrfc and (keys.unit or "").strip().lower() != "kcfs":
                    said += " although CNRFC's own files are in kcfs"
                done = (*fitted.done, *raw.remarks, *[said] * bool(keys.unit or raw.stated))
                fitted = fitted._replace(flows=flows, done=done)
        self._fitted[raw] = fitted
        return fitted


def _sort_issues(issues: list[RawIssue]) -> list[RawIssue]:
    issues = sorted(issues, key=lambda issue: issue.time.seconds)
    for one, other in pairwise(issues):
        both = f"the issue of {one.time} ({one.origin}) and that of {other.time} ({other.origin})"
        if one.time.is_dated != other.time.is_dated:
            raise CaseError(f"{both} must both be times, or both be numbers of steps")
        if (one.time.offset is None) != (other.time.offset is None):
            raise CaseError(
                f'only one of {both} has a zone. Give that of the other, as in timezone = "UTC"'
            )
        if one.time.seconds == other.time.seconds:
            places = " and in ".join(dict.fromkeys([one.origin, other.origin]))
            raise CaseError(
                f"the issue of {one.time} is given twice, in {places}. Remove one, or narrow file"
            )
    return issues


def _count_usual_gap(issues: Sequence[RawIssue], timeline: Timeline) -> int | None:
    """The steps that lie between at least half the issues that were written and their next."""
    step = timeline.step if issues[0].time.is_dated else 1
    each = (round((b.time.seconds - a.time.seconds) / step) for a, b in pairwise(issues))
    gaps = Counter(max(gap, 1) for gap in each)
    return min((gap for gap, count in gaps.items() if 2 * count >= gaps.total()), default=None)


def _check_time(issue: RawIssue, timeline: Timeline) -> IssueTime:
    """Check that an issue's time is of the case's kind. One in the case itself is by its clock."""
    if issue.time.is_dated and timeline.start is None:
        raise CaseError(
            f"the issue of {issue.time} has a date and the case has none. Add [period] start"
        )
    if not issue.time.is_dated and timeline.start is not None:
        raise CaseError(
            f"the issue of {issue.time} has no date and the case has dates. Give each issue its "
            'time, as in "2020-08-29T06:00"'
        )
    if issue.origin == "inline" and timeline.offset is not None:
        return issue.time.by_clock_of(IssueTime(0, timeline.offset))
    if (issue.time.offset is None) != (timeline.offset is None):
        check_zones(issue.record_of(0), timeline.offset)
    return issue.time


def _check_same_issues(nodes: Sequence[RiverKeys], serving: Sequence[dict[Any, _Serving]]) -> None:
    # The latest comes first, since a node that lacks the issue at the start has an older one.
    for time in sorted({time for own in serving for time in own}, reverse=True):
        has = [time in own for own in serving]
        if not all(has):
            holder, raw = nodes[has.index(True)], serving[has.index(True)][time].raw
            raise CaseError(
                f"{nodes[has.index(False)].place}: forecast: it lacks the issue of {raw.time}, "
                f"which {holder.place} has ({raw.origin}). Add it, or remove it from every node"
            )


def _match_members(
    nodes: Sequence[RiverKeys], issues: Sequence[Sequence[RawIssue]]
) -> tuple[tuple[str, ...], list[list[list[int]]]]:
    """Name the members, and find their rows in each issue of each node."""
    pairs = ((node, one) for node, own in zip(nodes, issues, strict=True) for one in own)
    holder, model = min(pairs, key=lambda pair: pair[1].members is None)
    wanted = model.names

    def find_rows(node: RiverKeys, issue: RawIssue) -> list[int]:
        rows = {name: row for row, name in enumerate(issue.names)}
        is_by_name = issue.members is not None and max(len(rows), len(wanted)) > 1
        if len(rows) == len(issue.names) == len(wanted):
            if not is_by_name:
                return list(rows.values())
            if rows.keys() == set(wanted):
                return [rows[name] for name in wanted]
        start = f"{node.place}: forecast: the issue of {issue.time} ({issue.origin}) has"
        for name in (name for name, count in Counter(issue.names).items() if count > 1):
            raise CaseError(f"{start} two members named {quote(name)}. Rename or remove one")
        other = f"that of {model.time}" if holder is node else holder.place
        odd = [quote(name) for name in (*wanted, *rows) if (name in rows) != (name in wanted)]
        raise CaseError(
            f"{start} {counted(len(rows), 'member')}, and {other} ({model.origin}) has "
            f"{len(wanted)}" + f", but only one of them has {abridge(odd)}" * is_by_name + ". "
            "Give every issue of every node the same members"
        )

    each = zip(nodes, issues, strict=True)
    return wanted, [[find_rows(node, one) for one in own] for node, own in each]


def _describe(
    node: RiverKeys,
    raws: Sequence[RawIssue],
    fitted: Sequence[Fitted],
    forecast: Forecast,
    unit: str,
    timeline: Timeline,
) -> str:
    keys, issues = node.forecast, forecast.issues
    assert keys is not None
    files = len({raw.origin for raw in raws})
    origin = raws[0].origin if files == 1 else f"{files:,} files like {raws[0].origin}"
    lengths = sorted({issue.flows.shape[1] * timeline.step for issue in issues})
    ends = dict.fromkeys(duration_text(one, timeline.calendar) for one in (lengths[0], lengths[-1]))
    span = " to ".join(dict.fromkeys(str(raw.time) for raw in (raws[0], raws[-1])))
    named = " to ".join(dict.fromkeys(quote(forecast.members[at]) for at in (0, -1)))
    filled = sum(one.filled for one in fitted)
    parts = [
        origin,
        f"{counted(len(issues), 'issue')} ({span})",
        counted(len(forecast.members), "member") + f" ({named})" * bool(raws[0].members),
        f"{' to '.join(ends)} ahead",
        *[f"{counted(filled, 'missing value')} filled by interpolation"] * bool(filled),
        *dict.fromkeys(words for one in fitted for words in one.done),
        f"step {timeline.step_text}",
        f"peak {max(np.max(issue.flows) for issue in issues):,.10g} {unit}",
    ]
    return f"{node.name} forecast{f' ({keys.label})' * bool(keys.label)}: {', '.join(parts)}"
