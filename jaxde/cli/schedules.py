"""`jaxde solve` and `jaxde simulate`."""

import math
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import jaxde.analysis
from jaxde._text import counted
from jaxde.analysis.quantities import Supply, describe_measures, list_supplies
from jaxde.cli import rule_results
from jaxde.cli.folders import (
    INTERRUPTED,
    RULE,
    RULE_PICTURE,
    SCHEDULE,
    TABLE,
    Files,
    Folder,
    is_same_file,
)
from jaxde.cli.output import INFEASIBLE, folder_for, print_json, say, tell
from jaxde.cli.tuned_file import read_algorithm
from jaxde.reservoir.case import Case
from jaxde.reservoir.case.loading import load_case
from jaxde.reservoir.case.releases import read_releases
from jaxde.reservoir.case.sources import readings_with_scenarios
from jaxde.reservoir.schedule import Schedule, Solution

if TYPE_CHECKING:
    from jaxde.reservoir.rules.rule import Rule

_SHOWN_BREACHES = 20
_PLOTS = "jaxde.analysis.plots.hydrographs"


def read_case(name: str, scenario: str | None = None, every_scenario: bool = False) -> Case:
    if scenario is not None and every_scenario:
        raise ValueError("--across takes all the scenarios. Leave out --scenario, or --across")
    case = load_case(name).scenario(scenario)
    for line in readings_with_scenarios(case) if every_scenario else case.readings:
        tell(line)
    return case


def solve(name: str, scenario: str | None, out: Path | None, json: bool, **settings: Any) -> None:
    case, path = read_case(name, scenario, "across" in settings), folder_for(name, out)
    folder, if_stopped = (Folder(path, names, case.files) for names in (SCHEDULE, INTERRUPTED))
    from jaxde.cli import machine
    from jaxde.reservoir.solving import solve as solving

    machine.use_compilation_cache()
    if "algorithm" in settings:
        settings["algorithm"] = read_algorithm(settings["algorithm"])
    try:
        with machine.telling_device(), machine.importing_meanwhile(_PLOTS):
            solution = solving.solve(case, progress=sys.stderr.isatty(), **settings)
    except KeyboardInterrupt as interrupt:
        _keep_best_so_far(interrupt, if_stopped)
        raise
    extra = {
        "exact_objective": solution.exact_objective,
        "gap": solution.gap,
        "nfev": solution.nfev,
        "source": solution.source,
        "search_gap": solution.search_gap,
    }
    if solution.rule:
        extra |= rule_results.json_fields(solution, solution.perfect_foresight, solution.schedules)
        verdict, title = rule_results.describe_fit(solution), rule_results.title(solution)
    else:
        verdict, title = _describe_solution(solution), ""
    if solution.source == "exact" and solution.nfev:
        ended = "found no feasible schedule"
        if solution.search_gap is not None:
            ended = f"ended with a gap of {_gap_text(solution.search_gap, solution)}"
        (tell if json else say)(f"The search {ended}, so this is the exact schedule.")
    _conclude(solution, folder, files_of(solution), json, extra, verdict, title)


def _keep_best_so_far(interrupt: KeyboardInterrupt, folder: Folder) -> None:
    """Under a name of its own, so that a finished schedule is never replaced by a rough one."""
    if (best := getattr(interrupt, "result", None)) is not None:
        rule, table = INTERRUPTED
        folder.write(({rule: _rule_writer(best.rule)} if best.rule else {}) | {table: best.to_csv})
        holds = "keeps every limit" if best.feasible else "breaks limits"
        interrupt.add_note(
            f"The best schedule so far is in {folder.path / table}. It {holds}, and its objective "
            f"is {best.objective:.10g}."
        )
        if best.rule:
            interrupt.add_note(f"Its rule is in {folder.path / rule}.")


def try_rule(name: str, file: Path, scenario: str | None, out: Path | None, json: bool) -> None:
    from jaxde.reservoir import load_rule, simulate
    from jaxde.reservoir.solving.exact import cross_check, optimum_of

    rule, case = load_rule(file), read_case(name, scenario)
    folder = None
    if path := out and folder_for(name, out):
        # The rule that is being run belongs beside its schedule.
        names = TABLE if is_same_file(file, path / RULE) else SCHEDULE
        folder = Folder(path, names, [*case.files, file])
    schedule, foresight = cross_check(simulate(case, rule=rule), optimum_of(case))
    verdict = rule_results.describe_trial(schedule, foresight.value, foresight.reason)
    extra = rule_results.json_fields(schedule, foresight.value, {})
    _conclude(schedule, folder, files_of(schedule, with_rule=False), json, extra, verdict)


def simulate(
    name: str,
    file: Path | None,
    columns: list[str],
    unit: str | None,
    scenario: str | None,
    out: Path | None,
    json: bool,
) -> None:
    case, releases = read_case(name, scenario), None
    inputs = [*case.files, *filter(None, [file])]
    folder = Folder(folder_for(name, out), SCHEDULE, inputs) if out else None
    if file is not None:
        releases = read_released(file, case, columns, unit)
    elif columns or unit or any(reservoir.max_release.any() for reservoir in case.reservoirs):
        raise ValueError("--releases FILE is needed, since only an ungated reservoir runs itself")
    elif decided := [one.name for one in case.withdrawals if one.decided]:
        raise ValueError(f"--releases FILE is needed, to say what {decided[0]!r} takes")
    from jaxde.reservoir import simulation

    schedule = simulation.simulate(case, releases)
    verdict = ["Every limit holds." if schedule.feasible else "Limits are broken:"]
    _conclude(schedule, folder, files_of(schedule), json, {}, verdict)


def read_released(file: Path, case: Case, columns: list[str], unit: str | None) -> dict[str, Any]:
    named = dict(_parse_column(option, case) for option in columns)
    releases, lines = read_releases(file, case, columns=named, unit=unit)
    for line in lines:
        tell(line)
    return releases


def _parse_column(option: str, case: Case) -> tuple[str, str]:
    """Parse RESERVOIR=COLUMN. Either name may hold "=", and a lone reservoir needs no name."""
    for node in case.decided:
        if option.startswith(f"{node.name}="):
            return node.name, option[len(node.name) + 1 :]
    if "=" not in option and len(case.decided) == 1:
        return case.decided[0].name, option
    if "=" not in option:
        raise ValueError(f"--column must be RESERVOIR=COLUMN, not {option!r}")
    name, _, column = option.partition("=")
    return name, column


def files_of(schedule: Schedule, with_rule: bool = True) -> Files:
    def draw_schedule(path: Path) -> None:
        jaxde.analysis.plot_schedule(schedule).savefig(path, dpi=130)

    def draw_rule(path: Path) -> None:
        jaxde.analysis.plot_rule(schedule).savefig(path, dpi=130)

    table = dict(zip(TABLE, (schedule.to_csv, draw_schedule), strict=True))
    if not (schedule.rule and with_rule):
        return table
    return {RULE: _rule_writer(schedule.rule), **table, RULE_PICTURE: draw_rule}


def _rule_writer(rule: "Rule") -> Callable[[Path], None]:
    from jaxde.reservoir.rules.rule import json_of

    def write(path: Path) -> None:
        try:
            rule.to_json(path)
        except OSError:
            tell(f"The rule could not be written. Save this as {RULE}: {json_of(rule, None)}")
            raise

    return write


def _conclude(schedule: Schedule, folder: Folder | None, files: Files, *shown: Any) -> None:
    """Write the files and print the result, even if the files cannot be written."""
    try:
        if folder:
            folder.write(files)
    finally:
        _show(schedule, *shown)
    if not schedule.feasible:
        raise typer.Exit(INFEASIBLE)


def _gap_text(gap: float, solution: Solution) -> str:
    """A gap as text. To an optimum of 0 it is a distance, and no share."""
    return f"{gap:,.1%}" if gap >= 0.001 and solution.exact_objective else f"{gap:.2g}"


def _describe_solution(solution: Solution) -> list[str]:
    if solution.exact_objective is None:
        lines = [f"There is no exact optimum: {solution.no_exact_because}."]
    else:
        gap = "" if solution.gap is None else f", gap {_gap_text(solution.gap, solution)}"
        lines = [f"Exact optimum: {solution.exact_objective:.10g}{gap}"]
    if solution.feasible:
        return [*lines, f"Every limit holds. Evaluations: {solution.nfev:,}"]
    if solution.exact_objective is not None:
        lines.append("A feasible schedule exists: use --algorithm exact.")
    return [*lines, "No feasible schedule was found. In the least bad one:"]


def _show(
    schedule: Schedule, json: bool, extra: dict[str, Any], verdict: list[str], title: str = ""
) -> None:
    case, scenarios = schedule.case, schedule.schedules if isinstance(schedule, Solution) else {}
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
        for row, one in zip(extra.get("scenarios", ()), scenarios.values(), strict=True):
            row["measures"] = dict(one.measures)
        print_json(
            {
                "case": title or case.name,
                "note": case.note or None,
                "objective": schedule.objective,
                **extra,
                "feasible": schedule.feasible,
                "breaches": breach_fields(schedule),
                "measures": dict(schedule.measures),
                "peaks": schedule.peaks.reset_index().to_dict("records"),
                "withdrawals": [supply._asdict() for supply in list_supplies(schedule)],
                "warnings": list(schedule.warnings),
            }
        )
    else:
        say(f"{title or case.name}, {case.objective.kind} objective: {schedule.objective:.10g}")
        figures = [*_describe_nodes(schedule), *_list_measures(schedule, scenarios)]
        for line in [*figures, *verdict, *breaches, *([f"Note: {case.note}"] if case.note else [])]:
            say(line)


def breach_fields(schedule: Schedule) -> list[dict[str, Any]]:
    return [breach._replace(time=str(breach.time))._asdict() for breach in schedule.breaches]


def _describe_nodes(schedule: Schedule) -> list[str]:
    """A line for each node, with the withdrawals last."""
    case, lines = schedule.case, {}
    reservoirs = {reservoir.name for reservoir in case.reservoirs}
    for node, inflow, outflow in schedule.peaks.itertuples():
        both = f"peak inflow {inflow:,.6g}, peak outflow {outflow:,.6g}"
        flows = both if node in reservoirs else f"peak flow {outflow:,.6g}"
        lines[node] = f"{flows} {case.units.flow}"
    for supply in list_supplies(schedule):
        lines[supply.node] = f"{lines.pop(supply.node)}; {_describe_supply(supply, case)}"
    return [f"  {node}: {line}" for node, line in lines.items()]


def _describe_supply(supply: Supply, case: Case) -> str:
    taken = f"took {supply.taken:,.6g} {case.units.volume}"
    if not supply.demand:
        return taken
    if not supply.short_steps:
        return f"{taken}, and met its demand in every step"
    # Rounded down, so that a shortfall never reads as 100%.
    share = math.floor(1000 * supply.taken / supply.demand) / 1000
    steps = counted(len(case.times), case.calendar or "step")
    return f"{taken}, {share:.1%} of its demand, and was short in {supply.short_steps:,} of {steps}"


def _list_measures(schedule: Schedule, scenarios: Mapping[str, Schedule]) -> list[str]:
    lines = []
    for name, one in scenarios.items() or [("", schedule)]:
        lines += [f"Measures in scenario {name}:" if scenarios else "Measures:"] * bool(
            one.measures
        )
        lines += [f"  {measure}: {text}" for measure, text in describe_measures(one).items()]
    return lines
