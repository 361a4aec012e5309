"""`jaxde pareto`."""

import re
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from jaxde._text import counted
from jaxde.analysis.quantities import most_even_point, unit_of, value_text
from jaxde.cli.folders import FRONT, INTERRUPTED_FRONT, Folder
from jaxde.cli.output import INFEASIBLE, folder_for, print_json, say, tell
from jaxde.cli.schedules import files_of, read_case
from jaxde.reservoir.case import Case
from jaxde.reservoir.case.schema import KINDS

if TYPE_CHECKING:
    import pandas as pd

    from jaxde.reservoir.found_front import Front


def pareto(
    name: str, objectives: str, points: list[int], out: Path | None, json: bool, **settings: Any
) -> None:
    case = read_case(name, settings.pop("scenario"), bool(settings["across"]))
    path = folder_for(name, out)
    folder, if_stopped = (Folder(path, names, case.files) for names in (FRONT, INTERRUPTED_FRONT))
    from jaxde.cli import machine
    from jaxde.reservoir.solving.trade_off import ALGORITHM
    from jaxde.reservoir.solving.trade_off import pareto as find_front

    machine.use_compilation_cache()
    _check_points(points, ALGORITHM.population or 0, "at most")
    try:
        with machine.telling_device():
            names = _parse_objectives(objectives, case)
            front = find_front(case, names, progress=sys.stderr.isatty(), **settings)
    except KeyboardInterrupt as interrupt:
        if (so_far := getattr(interrupt, "result", None)) is not None:
            (table,) = INTERRUPTED_FRONT
            if_stopped.write({table: so_far.to_csv})
            interrupt.add_note(f"The front after {so_far.nfev:,} evaluations is in {path / table}.")
        raise
    known = [point for point in dict.fromkeys(points) if point < len(front.values)]
    writers = front.to_csv, partial(_draw, front, known)
    files: dict[str, Any] = dict(zip(FRONT, writers, strict=True))
    try:
        for point in known:
            own = files_of(schedule := front.schedule(point))
            files |= {f"point-{point}/{name}": write for name, write in own.items()}
            for warning in schedule.warnings:
                tell(f"warning: point {point}: {warning}")
        folder.write(files)
    finally:
        _show(front, json)
    _check_points(points, len(front.values), "only")
    if not front.feasible:
        raise typer.Exit(INFEASIBLE)


def _parse_objectives(text: str, case: Case) -> list[str]:
    """Split at commas or spaces, except within the longest name of a measure that fits there."""
    names = sorted((measure.name for measure in case.measures), key=len, reverse=True)
    # Where names have spaces, a misspelt one is better left whole, to be told what was meant.
    other = r"[^,\s](?:[^,]*[^,\s])?" if any(" " in name for name in names) else r"[^,\s]+"
    known = (rf"{re.escape(name)}(?![^,\s])" for name in (*names, *KINDS, "spill", "target"))
    return re.findall("|".join([*known, other]), text)


def _show(front: "Front", json: bool) -> None:
    for line in _summarise(front):
        (tell if json else say)(line)
    if json:
        print_json(
            {
                "case": front.case.name,
                "note": front.case.note or None,
                "objectives": list(front.values),
                "front": front.values.to_numpy().tolist(),
                "maximize": list(front.maximize),
                "measures": front.measures.to_dict("list"),
                "feasible": front.feasible,
                "nfev": front.nfev,
                "in_sample": front.in_sample,
                "exact_front": None if front.exact is None else front.exact.to_numpy().tolist(),
                "hypervolume_share": front.hypervolume_share,
            }
        )


def _check_points(points: list[int], count: int, adverb: str) -> None:
    if max(points, default=-1) >= count:
        raise ValueError(f"--point: the front has {adverb} {counted(count, 'point')}, from 0")


def _draw(front: "Front", points: list[int], path: Path) -> None:
    from jaxde.analysis.plots.front import plot_front

    marked = {f"Point {one}": front.values.loc[one] for one in points}
    plot_front(front, marked=marked).savefig(path, dpi=130)


def _summarise(front: "Front") -> list[str]:
    values, of_rule = front.values, front.in_sample
    lines = [f"{front.case.name}: a front of {counted(len(values), 'point')}"]
    lines += _list_ranges(front, values)
    others = front.measures.drop(columns=values.columns, errors="ignore")
    lines += ["Other measures:"] * (not others.empty) + _list_ranges(front, others)
    if values.shape[1] > 2 and len(values) > 2:
        point = most_even_point(front)
        each = (f"{key} {value_text(front.case, key, values[key][point])}" for key in values)
        lines.append(f"Point {point} is the most even compromise: {', '.join(each)}.")
    lines += ["These values are in-sample: the rules were fitted to these inflows."] * of_rule
    exact = "the front of perfect foresight" if of_rule else "the exact front"
    if front.exact is None:
        lines.append(f"There is no exact front: {front.no_exact_because}.")
    elif len(front.exact) == 1:
        best = " and ".join(f"{value:.6g}" for value in front.exact.iloc[0])
        lines.append(f"One schedule is best in both, so {exact} is one point, at {best}.")
    elif front.hypervolume_share is not None:
        lines.append(f"It has {front.hypervolume_share:.2%} of the hypervolume of {exact}.")
    if front.feasible:
        lines.append(f"Every limit holds. Evaluations: {front.nfev:,}")
    else:
        lines.append("Nothing was found that keeps every limit, so this is only the least bad.")
    return lines + [f"Note: {front.case.note}"] * bool(front.case.note)


def _list_ranges(front: "Front", table: "pd.DataFrame") -> list[str]:
    lines = []
    for name in table:
        one, unit = table[name], unit_of(front.case, name)
        line = f"  {name}: {one.min():.6g} to {one.max():.6g} {unit}".rstrip()
        # With two objectives the best are the first and the last.
        if front.values.shape[1] > 2 and name in front.values:
            line += f", best at point {one.idxmax() if name in front.maximize else one.idxmin()}"
        lines.append(line)
    return lines
