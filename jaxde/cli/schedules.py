"""`jaxde solve` and `jaxde simulate`."""

import math
import sys
from pathlib import Path
from typing import Any

import typer

from jaxde._files import replacing
from jaxde.cli import rule_results
from jaxde.cli.output import INFEASIBLE, folder_for, print_json, say, tell
from jaxde.reservoir.case import Case
from jaxde.reservoir.case.loading import load_case
from jaxde.reservoir.case.releases import read_releases
from jaxde.reservoir.schedule import Schedule, Solution

_SHOWN_BREACHES = 20
_PLOTS = "jaxde.analysis.plots.hydrographs"


def read_case(name: str, scenario: str | None = None) -> Case:
    case = load_case(name).scenario(scenario)
    for line in case.readings:
        tell(line)
    return case


def solve(name: str, scenario: str | None, out: Path | None, json: bool, **settings: Any) -> None:
    if scenario is not None and "across" in settings:
        raise ValueError("--across takes all the scenarios. Leave out --scenario, or --across")
    case, folder = read_case(name, scenario), folder_for(name, out)
    from jaxde.cli import machine
    from jaxde.reservoir.solving import solve as solving

    machine.use_compilation_cache()
    try:
        with machine.telling_device(), machine.importing_meanwhile(_PLOTS):
            solution = solving.solve(case, progress=sys.stderr.isatty(), **settings)
    except KeyboardInterrupt as interrupt:
        _keep_best_so_far(interrupt, folder)
        raise
    write_schedule(solution, folder)
    extra = {
        "exact_objective": solution.exact_objective,
        "gap": solution.gap,
        "nfev": solution.nfev,
        "source": solution.source,
        "search_gap": solution.search_gap,
    }
    if solution.rule:
        write_rule(solution, folder)
        extra |= rule_results.data(solution, solution.perfect_foresight, solution.schedules)
        verdict = rule_results.of_fit(solution)
        return _show(solution, json, extra, verdict, rule_results.title(solution))
    if solution.source == "exact" and solution.nfev:
        short = solution.search_gap
        ended = (
            "found no feasible schedule"
            if short is None
            else f"ended with a gap of {_gap(short, solution)}"
        )
        (tell if json else say)(f"The search {ended}, so this is the exact schedule.")
    return _show(solution, json, extra, _verdict(solution))


def _keep_best_so_far(interrupt: KeyboardInterrupt, folder: Path) -> None:
    """Under a name of its own, so that a finished schedule is never replaced by a rough one."""
    if (best := getattr(interrupt, "result", None)) is not None:
        folder.mkdir(parents=True, exist_ok=True)
        best.to_csv(path := folder / "interrupted.csv")
        holds = "keeps every limit" if best.feasible else "breaks limits"
        interrupt.add_note(
            f"The best schedule so far is in {path}. It {holds}, and its objective is "
            f"{best.objective:.10g}."
        )
        if best.rule:
            best.rule.to_json(path := folder / "interrupted.json")
            interrupt.add_note(f"Its rule is in {path}.")


def try_rule(name: str, file: Path, scenario: str | None, out: Path | None, json: bool) -> None:
    from jaxde.reservoir import load_rule, simulate
    from jaxde.reservoir.solving.exact import optimum_of

    rule = load_rule(file)
    case, folder = read_case(name, scenario), out and folder_for(name, out)
    schedule, foresight = simulate(case, rule=rule), optimum_of(case)
    if folder:
        write_schedule(schedule, folder)
    verdict = rule_results.of_trial(schedule, foresight.value, foresight.reason)
    _show(schedule, json, rule_results.data(schedule, foresight.value, {}), verdict)


def simulate(
    name: str,
    file: Path | None,
    columns: list[str],
    unit: str | None,
    scenario: str | None,
    out: Path | None,
    json: bool,
) -> None:
    case, folder = read_case(name, scenario), out and folder_for(name, out)
    releases = None
    if file is not None:
        named = dict(_pair(option, case) for option in columns)
        releases, lines = read_releases(file, case, columns=named, unit=unit)
        for line in lines:
            tell(line)
    elif columns or unit or any(reservoir.max_release.any() for reservoir in case.reservoirs):
        raise ValueError("--releases FILE is needed, since only an ungated reservoir runs itself")
    from jaxde.reservoir import simulation

    schedule = simulation.simulate(case, releases)
    if folder:
        if file and (folder / "schedule.csv").resolve() == file.resolve():
            raise ValueError(f"--out would overwrite {file}. Name another folder")
        write_schedule(schedule, folder)
    _show(schedule, json, {}, ["Every limit holds." if schedule.feasible else "Limits are broken:"])


def _pair(option: str, case: Case) -> tuple[str, str]:
    """A reservoir and its column. Either name may hold "=", and a lone reservoir needs no name."""
    for reservoir in case.reservoirs:
        if option.startswith(f"{reservoir.name}="):
            return reservoir.name, option[len(reservoir.name) + 1 :]
    if "=" not in option and len(case.reservoirs) == 1:
        return case.reservoirs[0].name, option
    if "=" not in option:
        raise ValueError(f"--column must be RESERVOIR=COLUMN, not {option!r}")
    name, _, column = option.partition("=")
    return name, column


def write_schedule(schedule: Schedule, folder: Path) -> None:
    from jaxde.analysis.plots.hydrographs import plot_schedule

    figure = plot_schedule(schedule)
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(folder / "schedule.png") as draft:
        figure.savefig(draft, dpi=130)
        schedule.to_csv(folder / "schedule.csv")
    tell(f"Wrote {folder / 'schedule.csv'} and {folder / 'schedule.png'}")


def write_rule(schedule: Schedule, folder: Path) -> None:
    from jaxde.analysis.plots.rule_chart import plot_rule

    assert schedule.rule is not None
    schedule.rule.to_json(folder / "rule.json")
    with replacing(folder / "rule.png") as draft:
        plot_rule(schedule).savefig(draft, dpi=130)
    tell(f"Wrote {folder / 'rule.json'} and {folder / 'rule.png'}")


def _gap(gap: float, solution: Solution) -> str:
    """To an optimum of 0 the gap is a distance, and no share."""
    return f"{gap:,.1%}" if gap >= 0.001 and solution.exact_objective else f"{gap:.2g}"


def _verdict(solution: Solution) -> list[str]:
    if solution.exact_objective is None:
        lines = [f"There is no exact optimum: {solution.no_exact_because}."]
    else:
        gap = "" if solution.gap is None else f", gap {_gap(solution.gap, solution)}"
        lines = [f"Exact optimum: {solution.exact_objective:.10g}{gap}"]
    if solution.feasible:
        return [*lines, f"Every limit holds. Evaluations: {solution.nfev:,}"]
    if solution.exact_objective is not None:
        lines.append("A feasible schedule exists: use --algorithm exact.")
    return [*lines, "No feasible schedule was found. In the least bad one:"]


def _show(
    schedule: Schedule, json: bool, extra: dict[str, Any], verdict: list[str], title: str = ""
) -> None:
    case, peaks = schedule.case, schedule.peaks
    breaches = [f"  {breach}" for breach in schedule.breaches[:_SHOWN_BREACHES]]
    if (more := len(schedule.breaches) - _SHOWN_BREACHES) > 0:
        breaches.append(f"  and {more} more")
    if any(breach.step >= len(case.times) for breach in schedule.breaches):
        breaches.append(
            f"From step {len(case.times)} the period is over, and the last releases are held while "
            "its water arrives: see run_out."
        )
    for warning in schedule.warnings:
        tell(f"warning: {warning}")
    if json:
        for line in [*verdict, *breaches] if breaches else ():
            tell(line)
        print_json(
            {
                "case": title or case.name,
                "note": case.note or None,
                "objective": schedule.objective if math.isfinite(schedule.objective) else None,
                **extra,
                "feasible": schedule.feasible,
                "breaches": [b._replace(time=str(b.time))._asdict() for b in schedule.breaches],
                "peaks": peaks.reset_index().to_dict("records"),
                "warnings": list(schedule.warnings),
            }
        )
    else:
        say(f"{title or case.name}, {case.objective.kind} objective: {schedule.objective:.10g}")
        reservoirs = {reservoir.name for reservoir in case.reservoirs}
        for node, inflow, outflow in peaks.itertuples():
            both = f"peak inflow {inflow:,.6g}, peak outflow {outflow:,.6g}"
            flows = both if node in reservoirs else f"peak flow {inflow:,.6g}"
            say(f"  {node}: {flows} {case.units.flow}")
        for line in [*verdict, *breaches, *([f"Note: {case.note}"] if case.note else [])]:
            say(line)
    if not schedule.feasible:
        raise typer.Exit(INFEASIBLE)
