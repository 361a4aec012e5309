"""The commands and their options."""

import atexit
import gc
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from jaxde._checks import whole_number
from jaxde._faults import OwnFault
from jaxde._version import __version__
from jaxde.cli.output import BAD_INPUT, FAULT, INTERRUPTED, folder_for, print_json, say, tell

app = typer.Typer(
    help="Plan the releases of reservoirs, and compare variants of differential evolution.",
    epilog="Exit status: 0 done, 1 a fault of jaxde's, 2 bad input, 3 no feasible schedule.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

# Written out, since the list that defines them would import JAX.
ALGORITHMS = (
    "Algorithms: de, dea, edea, medea, jde, jade, shade, lshade, jso, lsrtde, cmaes, pso, "
    "random_search, relay. A strategy may follow the name, as in de/best/1/bin or cmaes/bipop."
)

CaseName = Annotated[
    str, Argument(metavar="CASE", help="A TOML file, or a name from `jaxde cases`.")
]
Scenario = Annotated[
    str | None, Option(metavar="NAME", help="A scenario, in place of the base case.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Dtype = Annotated[str, Option(metavar="TYPE", help="float64, or float32 for a small GPU.")]
Device = Annotated[
    str | None,
    Option(metavar="KIND", help="cpu, gpu or tpu.  [default: the one likely to be quicker]"),
]
RuleName = Annotated[
    str | None, Option(metavar="KIND", help="Fit an operating rule: zones, rbf or basin.")
]
Across = Annotated[
    str | None, Option(metavar="HOW", help="Fit one rule to the mean or worst of all scenarios.")
]
Knots = Annotated[
    str, Option(metavar="N", help="Knots that DE searches for each reservoir: 0 for every step.")
]
Seed = Annotated[int, Option(min=0, metavar="N", help="The random seed.")]
Tables = Annotated[bool, Option("--tables", help="Print a table for each scenario too.")]
Tolerance = Annotated[
    float | None,
    Option(min=0, metavar="GAP", help="Runs that end this near the optimum tie, such as 1e-6."),
]
Control = Annotated[
    str | None, Option(metavar="ALGORITHM", help="Test the others against this one alone.")
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="Where to write.  [default: jaxde-out/CASE]")
]


def _parse_count(text: str) -> int:
    """Parse a whole number from 1, which as a budget is often written 1e5."""
    try:
        return whole_number("it", float(text), 1)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a whole number from 1") from None


def _parse_knots(text: str) -> int | str:
    return int(text) if text.strip().isdecimal() else text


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
        int, Option(parser=_parse_count, metavar="N", help="Evaluations a run.")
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
    posing = {"knots": _parse_knots(knots), "rule": rule}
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
            parser=_parse_count,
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
            parser=_parse_count,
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
        int, Option(parser=_parse_count, metavar="N", help="The most runs to make in all.")
    ] = 5_000,
    max_evals: Annotated[
        int, Option(parser=_parse_count, metavar="N", help="Evaluations a run.")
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
    posing = {"knots": _parse_knots(knots), "rule": rule}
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
    column: Annotated[
        list[str] | None,
        Option(metavar="RESERVOIR=COLUMN", help="Which column holds a node's releases."),
    ] = None,
    unit: Annotated[
        str | None,
        Option("--unit", metavar="UNIT", help="That of the releases, if not the case's."),
    ] = None,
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


def main() -> None:
    # Imports and tracing make many objects and little garbage, and at exit none of it matters.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
    command = typer.main.get_command(app)
    invoke = command.invoke

    # Inside Typer's own handling, which would swallow an interrupt's advice.
    def guarded(context: typer.Context) -> None:
        try:
            invoke(context)
        except BrokenPipeError:
            raise
        except (ValueError, OSError, MemoryError) as error:
            tell(f"error: {_cause(error)}")
            raise typer.Exit(BAD_INPUT) from None
        except OwnFault as error:
            tell(f"error: {error}")
            raise typer.Exit(FAULT) from None
        except KeyboardInterrupt as interrupt:
            tell(" ".join(["Stopped.", *getattr(interrupt, "__notes__", ())]))
            # Python would otherwise wait for the runs that XLA still has in hand.
            os._exit(INTERRUPTED)

    command.invoke = guarded  # type: ignore[method-assign, assignment]
    command(prog_name="jaxde")


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__
