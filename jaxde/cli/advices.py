"""`jaxde advise`."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import typer

import jaxde.analysis
from jaxde._text import counted
from jaxde.analysis.forecast_words import (
    RESEARCH_MODEL,
    amount_text,
    count_breaking,
    describe_risks,
    time_text,
)
from jaxde.cli import machine
from jaxde.cli.folders import SCHEDULE, TABLE, Folder
from jaxde.cli.output import INFEASIBLE, align_columns, folder_for, print_json, say, tell
from jaxde.cli.schedules import read_case, read_released
from jaxde.cli.tuned_file import read_algorithm
from jaxde.reservoir.advising.advice import Advice, past_of

_SHOWN_STEPS = 48
_PLOTS = "jaxde.analysis.plots.fans"


def advise(
    name: str,
    scenario: str | None,
    at: str | None,
    releases: Path | None,
    columns: list[str],
    unit: str | None,
    out: Path | None,
    json: bool,
    algorithm: str | None,
    **settings: Any,
) -> None:
    case = read_case(name, scenario)
    folder = Folder(folder_for(name, out), SCHEDULE, [*case.files, *filter(None, [releases])])
    machine.use_compilation_cache()
    if releases is None and (columns or unit):
        raise ValueError("--column and --unit go with --releases FILE")
    released = releases and read_released(releases, past_of(case, at), columns, unit)
    with machine.telling_device(), machine.importing_meanwhile(_PLOTS):
        advice = jaxde.reservoir.advise(
            case,
            at=at,
            releases=released,
            algorithm=algorithm and read_algorithm(algorithm),
            progress=sys.stderr.isatty(),
            **settings,
        )

    def draw(path: Path) -> None:
        jaxde.analysis.plot_advice(advice).savefig(path, dpi=130)

    try:
        folder.write(dict(zip(TABLE, (advice.to_csv, draw), strict=True)))
    finally:
        _show(advice, releases, json)
    if count_breaking(advice) == len(advice.members):
        raise typer.Exit(INFEASIBLE)


def _show(advice: Advice, releases: Path | None, json: bool) -> None:
    for warning in advice.warnings:
        tell(f"warning: {warning}")
    head, *risks = describe_risks(advice)
    verdict = [head, *(f"  {line}" for line in risks)]
    if json:
        for line in [*(verdict if risks else ()), RESEARCH_MODEL]:
            tell(line)
        print_json(_list_fields(advice))
        return
    note = [f"Note: {advice.case.note}"] * bool(advice.case.note)
    grounds = [_describe_forecast(advice), *_describe_state(advice, releases)]
    for line in [*_list_releases(advice), *grounds, *verdict, *_describe_plan(advice), *note]:
        say(line)
    say(RESEARCH_MODEL)


def _list_releases(advice: Advice) -> list[str]:
    scales, now = advice.plan.abs().max(), advice.releases
    rows = [
        [time_text(time), *map(amount_text, flows, scales)]
        for time, *flows in now.iloc[:_SHOWN_STEPS].itertuples(name=None)
    ]
    more = len(now) - len(rows)
    how = " through the gates" * any(lake.spillway for lake in advice.case.reservoirs)
    return [
        f"{advice.case.name}: release this{how} until {time_text(advice.until)}, in "
        f"{advice.case.units.flow}, and then ask again.",
        *align_columns([["From", *now.columns], *rows]),
        *[f"  and {counted(more, 'more step')}, which {TABLE[0]} has"] * (more > 0),
    ]


def _describe_forecast(advice: Advice) -> str:
    return (
        f"Forecast: issued at {time_text(advice.issued)}, with "
        f"{counted(len(advice.members), 'member')} and {counted(len(advice.plan), 'step')} to go."
    )


def _describe_state(advice: Advice, releases: Path | None) -> list[str]:
    case, start = advice.schedule.case, time_text(advice.case.times[0])
    origin = {
        "initial": "the case's initial one.",
        "releases": f"from the inflow since {start} and the releases in {releases}.",
        "advice": f"it ASSUMES that the advice was followed since {start}. If it was not, give "
        "--releases.",
    }
    lines = [f"State at {time_text(advice.at)}: {origin[advice.state]}"]
    for lake in case.reservoirs:
        line = f"  {lake.name} holds {amount_text(lake.initial_storage)} {case.units.volume}"
        if lake.elevation:
            level = np.interp(lake.initial_storage, *lake.elevation)
            line += f" at a level of {amount_text(level)} {case.units.level}"
        if lake.initial_outflow is not None:
            flow = lake.initial_outflow
            last = amount_text(flow, max(flow, advice.plan[lake.name].max()))
            line += f", and its gates last passed {last} {case.units.flow}"
        lines.append(line)
    if advice.peak_so_far is not None:
        lines.append(f"  The peak so far is {amount_text(advice.peak_so_far)} {case.units.flow}")
    return lines


def _describe_plan(advice: Advice) -> list[str]:
    if advice.source == "exact":
        return ["The plan is exact: no other schedule has a lower cost over these members."]
    searched = (
        f"The plan was searched for, in {advice.nfev:,} evaluations, and may not be the best."
    )
    reason = f" There is no exact plan: {advice.no_exact_because}."
    return [searched + reason * bool(advice.no_exact_because)]


def _list_fields(advice: Advice) -> dict[str, Any]:
    def by_step(table: pd.DataFrame) -> list[dict[str, Any]]:
        return [
            {"time": time, "node": node, "release": release}
            for time, *releases in table.itertuples(name=None)
            for node, release in zip(table.columns, releases, strict=True)
        ]

    case = advice.schedule.case
    return {
        "case": advice.case.name,
        "note": advice.case.note or None,
        "at": advice.at,
        "issued": advice.issued,
        "until": advice.until,
        "releases": by_step(advice.releases),
        "plan": by_step(advice.plan),
        "state": advice.state,
        "storages": {lake.name: float(lake.initial_storage) for lake in case.reservoirs},
        "peak_so_far": advice.peak_so_far,
        "members": len(advice.members),
        "members_breaking": count_breaking(advice),
        "risks": advice.risks.to_dict("records"),
        "objective": advice.objective,
        "source": advice.source,
        "nfev": advice.nfev,
        "warnings": list(advice.warnings),
    }
