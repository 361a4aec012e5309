"""`jaxde replay`."""

import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import typer

import jaxde.analysis
from jaxde._text import counted
from jaxde.analysis.forecast_words import RESEARCH_MODEL, amount_text, list_methods, time_text
from jaxde.analysis.wording import MISSING, name_list
from jaxde.cli import machine
from jaxde.cli.folders import EVENTS, INTERRUPTED_REPLAY, REPLAY, TABLE, Folder
from jaxde.cli.output import INFEASIBLE, align_columns, folder_for, print_json, say, tell
from jaxde.cli.schedules import breach_fields, read_case
from jaxde.cli.tuned_file import read_algorithm
from jaxde.reservoir.advising.events import METHODS
from jaxde.reservoir.advising.replayed import Replay
from jaxde.reservoir.case import ControlPoint
from jaxde.reservoir.schedule import Schedule, with_run_out

_SHOWN_BREACHES = 5
_FALSE_ALARMS = "In a calm event, a peak above perfect foresight's is the price of false alarms."
_AIMED = "Each method also aims at the targets, so a better objective may have cost stored water."
_PLOTS = "jaxde.analysis.plots.replay_charts"


def replay(
    names: list[str],
    scenario: str | None,
    out: Path | None,
    json: bool,
    algorithm: str | None,
    **settings: Any,
) -> None:
    cases = [read_case(name, scenario, scenario is None) for name in names]
    path, inputs = folder_for(names[0], out), [file for case in cases for file in case.files]
    folder, if_stopped = (Folder(path, written, inputs) for written in (REPLAY, INTERRUPTED_REPLAY))
    machine.use_compilation_cache()
    settings |= {"algorithm": algorithm and read_algorithm(algorithm)}
    try:
        with machine.telling_device(), machine.importing_meanwhile(_PLOTS):
            found = jaxde.reservoir.replay(cases, progress=sys.stderr.isatty(), **settings)
    except KeyboardInterrupt as interrupt:
        if (so_far := getattr(interrupt, "result", None)) is not None:
            (table,) = INTERRUPTED_REPLAY
            if_stopped.write({table: partial(_write_table, so_far)})
            done = counted(len(so_far.schedules), "finished event")
            interrupt.add_note(f"The table of the {done} is in {path / table}.")
        raise
    writers = found.to_csv, partial(_draw, found, found.schedule.case.name)
    files: dict[str, Any] = dict(zip(TABLE, writers, strict=True))
    files[EVENTS[0]] = partial(_write_table, found)
    if len(found.schedules) > 1:
        files[EVENTS[1]] = partial(_draw, found, None)
    try:
        folder.write(files)
    finally:
        _show(found, json)
    if not found.feasible:
        raise typer.Exit(INFEASIBLE)


def _write_table(found: Replay, path: Path) -> None:
    jaxde.analysis.write_table(found.table, path)


def _draw(found: Replay, event: str | None, path: Path) -> None:
    jaxde.analysis.plot_replay(found, event).savefig(path, dpi=130)


def _show(found: Replay, json: bool) -> None:
    for warning in found.warnings:
        tell(f"warning: {warning}")
    if json:
        for line in [*([] if found.feasible else _judge(found)), RESEARCH_MODEL]:
            tell(line)
        print_json(_list_fields(found))
        return
    figures = _sum_up(found) if len(found.schedules) > 1 else _describe_event(found)
    if found.case.objective.kind != "peak" and found.table["off_target"].notna().any():
        figures.append(_AIMED)
    note = [f"Note: {found.case.note}"] * bool(found.case.note)
    for line in [*figures, *_judge(found), _describe_plans(found), *note, RESEARCH_MODEL]:
        say(line)


def _row(label: str, values: Iterable[float], scale: float = 0) -> list[str]:
    """A figure for each method, all to the same decimal place."""
    numbers = np.array(list(values), float)
    scale = np.abs(numbers[np.isfinite(numbers)]).max(initial=scale)
    return [label, *(MISSING if np.isnan(one) else amount_text(one, scale) for one in numbers)]


def _describe_event(found: Replay) -> list[str]:
    names, (by_method,) = list_methods(), found.schedules.values()
    schedules, table = [by_method[one] for one in names], found.table.set_index("method")
    case, tables = schedules[0].case, [with_run_out(one) for one in schedules]
    flow, volume = case.units.flow, case.units.volume
    rows = [["", *names.values()], _row(f"Peak ({flow})", table["peak"][list(names)])]
    if case.objective.kind != "peak":
        rows.append(_row(f"Objective ({case.objective.kind})", table["objective"][list(names)]))
    for lake in case.reservoirs:
        storages = [one.table["storage"][one.table["node"] == lake.name] for one in schedules]
        highest = (max(lake.initial_storage, one.max()) for one in storages)
        aim = None if lake.target_storage is None else lake.target_storage[-1:]
        limit, target = _quote("limit", lake.max_storage), _quote("target", aim)
        rows.append(_row(f"{lake.name}: highest storage ({volume}{limit})", highest))
        last = (one.iloc[-1] for one in storages)
        rows.append(_row(f"{lake.name}: last storage ({volume}{target})", last))
    for point in case.nodes:
        if isinstance(point, ControlPoint) and np.isfinite(point.max_flow).any():
            peaks = (one["release"][one["node"] == point.name].max() for one in tables)
            label = f"{point.name}: highest flow ({flow}{_quote('limit', point.max_flow)})"
            rows.append(_row(label, peaks))
    rows.append(["Limits broken", *(f"{len(one.breaches):,}" for one in schedules)])
    decided = found.decisions[found.decisions["method"] == "ensemble"]
    title = (
        f"{case.name}: {counted(len(decided), 'decision')} from {time_text(case.times[0])}, "
        "run on the inflow that came."
    )
    lines = [title, *align_columns(rows)]
    for method, name in METHODS.items():
        lines += _list_breaches(f"With {name}", by_method[method])
    calm = "This event is calm: the first release, kept up, would have held it."
    return lines + [calm] * (case.objective.kind == "peak" and bool(table["calm"].all()))


def _quote(word: str, series: np.ndarray | None) -> str:
    """A limit or target for a label, if it is one number throughout."""
    if series is None or not np.isfinite(series).all() or np.ptp(series):
        return ""
    return f", {word} {series[0]:,.7g}"


def _list_breaches(method: str, schedule: Schedule) -> list[str]:
    lines = [f"{method}, {breach}" for breach in schedule.breaches[:_SHOWN_BREACHES]]
    more = len(schedule.breaches) - len(lines)
    return lines + [f"{method}, {counted(more, 'more limit')} broke too"] * (more > 0)


def _sum_up(found: Replay) -> list[str]:
    names, case = list_methods(), found.case
    summary, flow, volume = found.summary.loc[list(names)], case.units.flow, case.units.volume
    events, floods = len(found.schedules), int(summary["floods"].iloc[0])
    lakes = max((lake.initial_storage for lake in case.reservoirs), default=0)
    has_target = summary["mean_off_target"].notna().any()

    def counts(label: str, column: str) -> list[str]:
        return [label, *(f"{count:,}" for count in summary[column])]

    rows = [["", *names.values()]]
    rows += [counts(f"Floods held, of {floods:,}", "floods_held")] * bool(floods)
    rows += [
        counts(f"Events with a limit broken, of {events:,}", "broken"),
        _row(f"Worst overflow ({volume})", summary["worst_overflow"], lakes),
        _row(f"Mean peak ({flow})", summary["mean_peak"]),
    ]
    off = f"last storage less target ({volume})"
    rows += [_row(f"Mean {off}", summary["mean_off_target"], lakes)] * int(has_target)
    if case.objective.kind != "peak":
        rows.append(_row(f"Mean objective ({case.objective.kind})", summary["mean_objective"]))
    if calm := events - floods:
        rows += [
            [f"In {counted(calm, 'calm event')}:", *[""] * len(names)],
            _row(f"  Mean peak ({flow})", summary["calm_peak"]),
            *[_row(f"  Mean {off}", summary["calm_off_target"], lakes)] * int(has_target),
        ]
    return [
        f"{case.name}: {events:,} events, each decided issue by issue and run on what came.",
        *align_columns(rows),
        "An event is calm if its first release, kept up, would have held it. The rest are floods.",
        *[_FALSE_ALARMS] * bool(calm),
        f"{TABLE[0]} and {TABLE[1]} are of the ensemble's worst event, {found.schedule.case.name}.",
    ]


def _judge(found: Replay) -> list[str]:
    if found.feasible:
        return ["On the ensemble's advice, every limit holds."]
    if len(found.schedules) == 1:
        return ["On the ensemble's advice, limits are broken."]
    broken = [event for event, by in found.schedules.items() if not by["ensemble"].feasible]
    return [f"On the ensemble's advice, limits are broken in {name_list(broken)}."]


def _describe_plans(found: Replay) -> str:
    plans, searched = len(found.decisions), int((found.decisions["source"] != "exact").sum())
    if not searched:
        return f"All {plans:,} plans are exact."
    share = "All" if searched == plans else f"{searched:,} of the"
    reason = f" There is no exact plan: {found.no_exact_because}." * bool(found.no_exact_because)
    return f"{share} {plans:,} plans were searched for, and may not be the best.{reason}"


def _list_fields(found: Replay) -> dict[str, Any]:
    rows = found.table.to_dict("records")
    for row in rows:
        row["breaches"] = breach_fields(found.schedules[row["event"]][row["method"]])
    return {
        "case": found.case.name,
        "note": found.case.note or None,
        "feasible": found.feasible,
        "event": found.schedule.case.name,
        "table": rows,
        "summary": found.summary.rename_axis("method").reset_index().to_dict("records"),
        "source": "exact" if (found.decisions["source"] == "exact").all() else "search",
        "nfev": int(found.decisions["nfev"].sum()),
        "warnings": list(found.warnings),
    }
