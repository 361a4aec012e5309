"""`jaxde study` and `jaxde report`."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import typer
from rich.console import Console

from jaxde._checks import one_of
from jaxde.cli.folders import REPORT, Folder
from jaxde.cli.output import INFEASIBLE, print_json, tell
from jaxde.cli.schedules import read_case
from jaxde.cli.tuned_file import is_file_name, read_algorithm

if TYPE_CHECKING:
    import xarray as xr


class Display(NamedTuple):
    tolerance: float | None
    control: str | None
    tables: bool
    json: bool


def algorithm_names(algorithms: str | None, crossover: str | None) -> list[str]:
    if algorithms is None:
        from jaxde.algorithms.names import paper_variants

        return paper_variants("exp" if crossover is None else crossover)
    if crossover is not None:
        raise ValueError(
            "--crossover is for the paper's 15 variants. With --algorithms, put it in each name, "
            "as in medea/best/2/bin"
        )
    # A file's name may hold spaces.
    parts = (part.strip() for part in algorithms.split(","))
    return [name for part in parts for name in ([part] if _is_file(part) else part.split())]


def _is_file(name: str) -> bool:
    return is_file_name(name) and Path(name).is_file()


def study(
    name: str,
    algorithms: list[str],
    posing: dict[str, Any],
    scheduler: str | None,
    dtype: str,
    folder: Path,
    display: Display,
    **settings: Any,
) -> None:
    if display.control is not None:
        one_of("control", display.control, algorithms)
    case = read_case(name, every_scenario=True)
    from jaxde.cli import machine
    from jaxde.reservoir.solving.problems import case_of, problems
    from jaxde.study.run import run_study
    from jaxde.study.workers import connect

    machine.use_compilation_cache()
    has_files = any(map(is_file_name, algorithms))
    entries = {one: read_algorithm(one) for one in algorithms} if has_files else algorithms
    with ExitStack() as stack:
        stack.enter_context(machine.importing_meanwhile("jaxde.analysis.report"))
        client = None if scheduler is None else stack.enter_context(connect(scheduler))
        if client is None:
            stack.enter_context(machine.telling_device())
        else:
            workers = len(client.nthreads())
            tell(f"Device: {workers} Dask workers, {dtype}" + "; waiting for one" * (not workers))
        posed = problems(case, **posing)
        if display.tolerance is not None:
            from jaxde.analysis.comparison import check_tolerance

            # Now, and not when the runs are over.
            check_tolerance(display.tolerance, any(p.optimum is not None for p in posed.values()))
        runs = run_study(posed, entries, dtype=dtype, store=folder, executor=client, **settings)
    # The report of the runs before these must not outlive them, if the next cannot be written.
    (folder / REPORT[0]).unlink(missing_ok=True)
    if any(case.run_outs) and not any(case_of(runs).run_outs):
        tell(
            f"warning: {folder} was begun with no run-out, and keeps to that, so water released "
            "late escapes the limits. For a study with the run-out, choose another folder"
        )
    tell(f"Wrote {folder / 'runs.nc'}")
    if not _show(runs, folder, display):
        raise typer.Exit(INFEASIBLE)


def report(path: Path, display: Display) -> None:
    from jaxde.cli import machine
    from jaxde.study.netcdf import load_runs

    machine.use_compilation_cache()
    _show(load_runs(path), path if path.is_dir() else path.parent, display)


def _show(runs: "xr.Dataset", folder: Path, display: Display) -> bool:
    """Write the report and print the summary. False if a scenario has no feasible run."""
    from jaxde.analysis.comparison import compare, compared_runs
    from jaxde.analysis.export import summary_data
    from jaxde.analysis.report import write_report
    from jaxde.analysis.terminal import terminal_summary
    from jaxde.reservoir.solving.problems import best_schedules

    comparison = compare(runs, tolerance=display.tolerance, control=display.control)
    schedules = best_schedules(compared_runs(comparison))
    write = partial(write_report, comparison, schedules=schedules)
    Folder(folder, REPORT, ()).write({REPORT[0]: write})
    feasible = comparison.summary["feasible_rate"].groupby("problem").max()
    failed = {
        name: best for name, best in schedules.items() if best.breaches and not feasible[name]
    }
    for warning in dict.fromkeys(one for best in schedules.values() for one in best.warnings):
        tell(f"warning: {warning}")
    for name, best in failed.items():
        tell(f"No run found a feasible schedule for {name}. In the least bad, {best.breaches[0]}")
    if display.json:
        measures = {str(name): dict(best.measures) for name, best in schedules.items()}
        print_json(summary_data(comparison) | {"measures": measures})
    else:
        console = Console()
        # In a file or a pipe there is no width to fit but the summary's own.
        console.width = console.width if console.is_terminal else 100
        console.print(terminal_summary(comparison, display.tables))
    return not failed
