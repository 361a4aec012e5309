"""The commands and their options."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from jaxde._version import __version__
from jaxde.cli.options import (
    ALGORITHMS,
    Across,
    CaseName,
    Columns,
    Control,
    Device,
    Dtype,
    Json,
    Knots,
    Out,
    PlanAlgorithm,
    PlanEvals,
    RuleName,
    Scenario,
    Seed,
    Tables,
    Tolerance,
    Unit,
    parse_count,
    parse_knots,
)
from jaxde.cli.output import folder_for, print_json, say

app = typer.Typer(
    help="Plan the releases of reservoirs, and compare variants of differential evolution.",
    epilog="Exit status: 0 done, 1 a fault of jaxde's, 2 bad input, 3 no feasible schedule.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"jaxde {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command(epilog=ALGORITHMS)
def study(
    case: CaseName,
    algorithms: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="Such as jso,cmaes,medea/best/2/bin,tuned.json.  [default: the paper's 15]",
        ),
    ] = None,
    crossover: Annotated[
        str | None, Option(metavar="KIND", help="exp or bin, for the paper's 15.  [default: exp]")
    ] = None,
    seeds: Annotated[int, Option(min=1, metavar="N", help="Runs of each.")] = 30,
    max_evals: Annotated[
        int, Option(parser=parse_count, metavar="N", help="Evaluations a run.")
    ] = 10_000,
    knots: Knots = "auto",
    rule: RuleName = None,
    polish: Annotated[bool, Option(help="Give a tenth of each run to L-BFGS.")] = False,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")
    ] = None,
    tile_size: Annotated[
        int | None, Option(min=1, metavar="N", help="The most runs that a worker takes at once.")
    ] = None,
    dtype: Dtype = "float64",
    device: Device = None,
    out: Out = None,
    tolerance: Tolerance = None,
    control: Control = None,
    tables: Tables = False,
    json: Json = False,
) -> None:
    """Compare algorithms over scenarios and seeds.

    Run again, it resumes.
    """
    from jaxde.cli import studies

    settings = {"seeds": seeds, "max_evals": max_evals, "polish": polish, "tile_size": tile_size}
    posing = {"knots": parse_knots(knots), "rule": rule}
    names = studies.algorithm_names(algorithms, crossover)
    display = studies.Display(tolerance, control, tables, json)
    folder = folder_for(case, out, rule, None if crossover == "exp" else crossover)
    studies.study(case, names, posing, scheduler, dtype, folder, display, device=device, **settings)


@app.command(epilog=ALGORITHMS)
def solve(
    case: CaseName,
    scenario: Scenario = None,
    rule: RuleName = None,
    across: Across = None,
    algorithm: Annotated[
        str | None,
        Option(
            metavar="A",
            help="Such as jso, cmaes, relay, a tuned.json, or exact.  "
            "[default: jade, or exact if better]",
        ),
    ] = None,
    max_evals: Annotated[
        int | None,
        Option(
            parser=parse_count,
            metavar="N",
            help="Evaluations, polish included.  [default: 200000; rules 25000, basin 100000]",
        ),
    ] = None,
    seed: Seed = 0,
    polish: Annotated[bool, Option(help="Finish with gradients, or steady a rule.")] = True,
    dtype: Dtype = "float64",
    device: Device = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Find one best schedule, or fit a rule.

    A schedule comes with its gap to the exact optimum.
    """
    from jaxde.cli import schedules

    given = {"algorithm": algorithm, "max_evals": max_evals, "device": device}
    given |= {"rule": rule, "across": across}
    settings = {name: value for name, value in given.items() if value is not None}
    schedules.solve(case, scenario, out, json, seed=seed, polish=polish, dtype=dtype, **settings)


@app.command()
def pareto(
    case: CaseName,
    objectives: Annotated[
        str, Option(metavar="A,B", help="Measures, kinds of objective, or spill and target.")
    ],
    point: Annotated[
        list[int] | None,
        Option(min=0, metavar="N", help="A point of front.csv whose schedule or rule to write."),
    ] = None,
    scenario: Scenario = None,
    rule: RuleName = None,
    across: Across = None,
    max_evals: Annotated[
        int | None,
        Option(
            parser=parse_count,
            metavar="N",
            help="Evaluations.  [default: 500000; rules 50000, basin 200000]",
        ),
    ] = None,
    seed: Seed = 0,
    dtype: Dtype = "float64",
    device: Device = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Find the trade-off between objectives.

    It is shown beside the exact one, where there is one.
    """
    from jaxde.cli import fronts

    posing = {"scenario": scenario, "rule": rule, "across": across}
    running = {"max_evals": max_evals, "seed": seed, "dtype": dtype, "device": device}
    fronts.pareto(case, objectives, point or [], out, json, **posing, **running)


@app.command(epilog=ALGORITHMS)
def tune(
    case: CaseName,
    algorithm: Annotated[
        str, Option(metavar="A", help="What to tune. A strategy in its name stays fixed.")
    ] = "medea",
    space: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUES",
            help="A setting to tune, such as f=0.1..1 or crossover=bin,exp. Repeat it for others.  "
            "[default: the algorithm's main settings]",
        ),
    ] = None,
    scenario: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A scenario to tune on.  [default: all that are not held out]"),
    ] = None,
    held_out: Annotated[
        list[str] | None, Option(metavar="NAME", help="A scenario kept for the last comparison.")
    ] = None,
    runs: Annotated[
        int, Option(parser=parse_count, metavar="N", help="The most runs to make in all.")
    ] = 5_000,
    max_evals: Annotated[
        int, Option(parser=parse_count, metavar="N", help="Evaluations a run.")
    ] = 10_000,
    knots: Knots = "auto",
    rule: RuleName = None,
    polish: Annotated[bool, Option(help="Give a tenth of each run to L-BFGS.")] = False,
    seed: Seed = 0,
    dtype: Dtype = "float64",
    device: Device = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Find the settings with which an algorithm does best.

    They are compared with its defaults on fresh seeds.
    """
    from jaxde.cli import tunings

    scenarios, folder = (scenario or [], held_out or []), folder_for(case, out, rule)
    posing = {"knots": parse_knots(knots), "rule": rule}
    running: dict[str, Any] = {"runs": runs, "max_evals": max_evals, "polish": polish, "seed": seed}
    asked = algorithm, space or [], scenarios, posing, folder, json
    tunings.tune(case, *asked, **running, dtype=dtype, device=device)


@app.command()
def simulate(
    case: CaseName,
    releases: Annotated[
        Path | None, Option(metavar="FILE", help="A schedule.csv, or a column for each reservoir.")
    ] = None,
    rule: Annotated[
        Path | None, Option(metavar="FILE", help="A rule.json, in place of the releases.")
    ] = None,
    column: Columns = None,
    unit: Unit = None,
    scenario: Scenario = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write the schedule and its plot.")
    ] = None,
    json: Json = False,
) -> None:
    """Score given releases or a rule, and list the limits broken.

    An ungated reservoir needs neither.
    """
    from jaxde.cli import schedules

    if rule is None:
        schedules.simulate(case, releases, column or [], unit, scenario, out, json)
    elif releases or column or unit:
        raise ValueError("a rule decides the releases. Give either --rule or --releases")
    else:
        schedules.try_rule(case, rule, scenario, out, json)


@app.command(epilog=ALGORITHMS)
def advise(
    case: CaseName,
    at: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help="The present, such as 2030-01-05T12:00.  "
            "[default: the period's start, or if it has none the latest issue]",
        ),
    ] = None,
    scenario: Scenario = None,
    releases: Annotated[
        Path | None,
        Option(metavar="FILE", help="What was released until --at.  [default: what was advised]"),
    ] = None,
    column: Columns = None,
    unit: Unit = None,
    peak_so_far: Annotated[
        float | None,
        Option(metavar="FLOW", help="The peak that this flood has already reached."),
    ] = None,
    algorithm: PlanAlgorithm = None,
    max_evals: PlanEvals = None,
    seed: Seed = 0,
    device: Device = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Say what to release until the next forecast.

    One schedule is planned for all the members of the latest forecast.
    """
    from jaxde.cli import advices

    running = {"peak_so_far": peak_so_far, "max_evals": max_evals, "seed": seed, "device": device}
    columns = column or []
    advices.advise(case, scenario, at, releases, columns, unit, out, json, algorithm, **running)


@app.command(epilog=ALGORITHMS)
def replay(
    cases: Annotated[
        list[str],
        Argument(metavar="CASE...", help="TOML files, or names from `jaxde cases`."),
    ],
    scenario: Annotated[
        str | None, Option(metavar="NAME", help="One scenario.  [default: all of them]")
    ] = None,
    algorithm: PlanAlgorithm = None,
    max_evals: PlanEvals = None,
    seed: Seed = 0,
    device: Device = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Decide a past flood forecast by forecast.

    Beside it stand the ensemble's mean, no forecast and perfect foresight. Each case, or each of
    its scenarios, is an event.
    """
    from jaxde.cli import replays

    running = {"max_evals": max_evals, "seed": seed, "device": device}
    replays.replay(cases, scenario, out, json, algorithm, **running)


@app.command()
def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a finished study.")],
    tolerance: Tolerance = None,
    control: Control = None,
    tables: Tables = False,
    json: Json = False,
) -> None:
    """Rebuild report.html from runs.nc."""
    from jaxde.cli import studies

    studies.report(folder, studies.Display(tolerance, control, tables, json))


@app.command()
def cases(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The case to print.")] = None,
    json: Json = False,
) -> None:
    """List the bundled cases, or print one as a file to start from."""
    from jaxde.reservoir.case.document import bundled_cases, bundled_text

    if json:
        print_json(bundled_cases() if name is None else {name: bundled_text(name)})
    elif name is None:
        for bundled, description in bundled_cases().items():
            say(f"{bundled:<22} {description}")
    else:
        sys.stdout.buffer.write(bundled_text(name).encode())
