"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from jaxde._checks import whole_number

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
Columns = Annotated[
    list[str] | None,
    Option("--column", metavar="RESERVOIR=COLUMN", help="Which column holds a node's releases."),
]
Unit = Annotated[
    str | None, Option("--unit", metavar="UNIT", help="That of the releases, if not the case's.")
]
Control = Annotated[
    str | None, Option(metavar="ALGORITHM", help="Test the others against this one alone.")
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="Where to write.  [default: jaxde-out/CASE]")
]


def parse_count(text: str) -> int:
    """Parse a whole number from 1, which as a budget is often written 1e5."""
    try:
        return whole_number("it", float(text), 1)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a whole number from 1") from None


def parse_knots(text: str) -> int | str:
    return int(text) if text.strip().isdecimal() else text


PlanAlgorithm = Annotated[
    str | None,
    Option(
        metavar="A",
        help="Such as exact, jade or a tuned.json.  [default: exact if the plan is convex]",
    ),
]
PlanEvals = Annotated[
    int | None,
    Option(parser=parse_count, metavar="N", help="Evaluations a plan, if it is searched."),
]
