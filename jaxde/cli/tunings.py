"""`jaxde tune`."""

import math
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from jaxde._checks import one_of
from jaxde._text import counted
from jaxde.cli.folders import INTERRUPTED_TUNING, TUNING, Folder
from jaxde.cli.output import INFEASIBLE, print_json, say, tell
from jaxde.cli.schedules import read_case
from jaxde.cli.tuned_file import write_tuned

if TYPE_CHECKING:
    from jaxde.problem.problem import Problem
    from jaxde.tuning.tuned import Tuning

_RATES = ("f=0.1..1", "k=0..1", "cr=0..1")
_CHOICES = ("strategy=rand/1,rand/2,best/1,best/2,rand-to-best/1", "crossover=bin,exp")
_SIZE = "population=10..200"
# What is tuned if nothing is said. A family that is not here has its population tuned.
_USUAL_SPACES = {
    **dict.fromkeys(("de", "dea", "edea", "medea"), (*_RATES, *_CHOICES)),
    "jde": (_SIZE, "tau=0.01..0.5", *_CHOICES),
    "jade": (_SIZE, "p=0.02..0.5", "c=0.01..0.5"),
    **dict.fromkeys(("shade", "lshade", "jso"), (_SIZE, "p=0.05..0.5")),
    **dict.fromkeys(("cmaes", "relay"), ("population=6..100", "sigma=0.02..0.5")),
    "pso": (_SIZE, "inertia=0..1", "cognitive=0..3", "social=0..3", "strategy=global,ring"),
}


def tune(
    name: str,
    algorithm: str,
    entries: list[str],
    scenarios: tuple[list[str], list[str]],
    posing: dict[str, Any],
    path: Path,
    json: bool,
    **settings: Any,
) -> None:
    space, case = parse_space(entries), read_case(name, every_scenario=True)
    tuned_on, held_out = _split_scenarios(list(case.scenarios or [case.name]), *scenarios)
    folder, if_stopped = (Folder(path, names, case.files) for names in (TUNING, INTERRUPTED_TUNING))
    from jaxde.cli import machine
    from jaxde.reservoir.solving.problems import problems
    from jaxde.tuning.tune import tune as race

    machine.use_compilation_cache()
    if not space:
        space = parse_space(entries := list_usual_entries(algorithm))
        tell(f"Space: {' '.join(entries)}")
    try:
        with machine.telling_device(), machine.importing_meanwhile("jaxde.tuning.settings_plot"):
            posed = problems(case, **posing)
            seen, unseen = ({one: posed[one] for one in names} for names in (tuned_on, held_out))
            tuning = race(algorithm, space, seen, held_out=unseen or None, **settings)
    except KeyboardInterrupt as interrupt:
        if (so_far := getattr(interrupt, "result", None)) is not None:
            if_stopped.write(
                dict(zip(INTERRUPTED_TUNING, _writers(algorithm, so_far), strict=False))
            )
            interrupt.add_note(
                f"The best settings after {so_far.runs:,} runs are in "
                f"{path / INTERRUPTED_TUNING[0]}. They have not been compared with the defaults."
            )
        raise
    try:
        folder.write(dict(zip(TUNING, _writers(algorithm, tuning), strict=True)))
    finally:
        _show(case.name, algorithm, tuning, posed, json)
    assert tuning.held_out is not None
    if not tuning.held_out.summary["feasible_rate"].groupby("problem").max().all():
        raise typer.Exit(INFEASIBLE)


def parse_space(entries: list[str]) -> dict[str, Any]:
    space = {}
    for entry in entries:
        name, _, text = (part.strip() for part in entry.partition("="))
        if not name or not text:
            raise ValueError(
                f"--space takes a setting and its range or values, as in f=0.1..1 or "
                f"crossover=bin,exp, not {entry!r}"
            )
        if name in space:
            raise ValueError(f"--space has {name} twice. Give it once")
        if ".." not in text:
            space[name] = [_parse_value(one.strip()) for one in text.split(",") if one.strip()]
            continue
        ranges = [tuple(map(_parse_value, end.split(".."))) for end in text.split(":")]
        are_pairs = all(len(ends) == 2 for ends in ranges) and len(ranges) <= 2
        if not are_pairs or not all(isinstance(end, int | float) for r in ranges for end in r):
            raise ValueError(
                f"--space {entry}: write a range as LOW..HIGH, or one for each end of a setting "
                "that is itself a range, as in f=0.1..0.6:0.4..1"
            )
        space[name] = ranges[0] if len(ranges) == 1 else tuple(ranges)  # type: ignore[assignment]
    return space


def _parse_value(text: str) -> Any:
    """A number, a pair such as 0.4:0.9, none, or else the text."""
    if ":" in text:
        return tuple(map(_parse_value, text.split(":")))
    for kind in (int, float):
        with suppress(ValueError, OverflowError):
            if math.isfinite(value := kind(text)):
                return value
    return None if text.lower() == "none" else text


def list_usual_entries(algorithm: str) -> list[str]:
    from jaxde.algorithms.names import as_algorithm, labels_of
    from jaxde.tuning.family import Family

    family = Family(algorithm)
    usual = _USUAL_SPACES.get(labels_of(as_algorithm(algorithm))[0], [_SIZE])
    free = family.defaults.keys() - family.fixed
    if not (entries := [one for one in usual if one.partition("=")[0] in free]):
        raise ValueError(
            f"say with --space what to tune. {family.name} has {', '.join(family.defaults)}"
        )
    return entries


def _split_scenarios(
    known: list[str], chosen: list[str], held_out: list[str]
) -> tuple[list[str], list[str]]:
    for name in (*chosen, *held_out):
        one_of("scenario", name, known)
        if name in chosen and name in held_out:
            raise ValueError(f"--held-out {name} is also a --scenario to tune on. Choose one")
    if not (tuned_on := chosen or [name for name in known if name not in held_out]):
        raise ValueError("--held-out leaves no scenario to tune on")
    return tuned_on, held_out


def _writers(algorithm: str, tuning: "Tuning") -> list[Any]:
    from jaxde.analysis import write_table

    def draw(path: Path) -> None:
        tuning.plot().savefig(path, dpi=130)

    return [partial(write_tuned, algorithm, tuning), partial(write_table, tuning.trials), draw]


def _show(
    case: str, algorithm: str, tuning: "Tuning", posed: dict[str, "Problem"], json: bool
) -> None:
    from jaxde.analysis.export import summary_data

    assert tuning.held_out is not None
    for line in _summarise(case, algorithm, tuning, posed):
        (tell if json else say)(line)
    if json:
        print_json(
            {
                "case": case,
                "note": tuning.held_out.note or None,
                "algorithm": algorithm,
                "settings": tuning.settings,
                "improved": tuning.improved,
                "finding": tuning.finding,
                "runs": tuning.runs,
                "importance": tuning.importance.to_dict(),
                "held_out": summary_data(tuning.held_out),
            }
        )


def _summarise(
    case: str, algorithm: str, tuning: "Tuning", posed: dict[str, "Problem"]
) -> list[str]:
    from jaxde.analysis.wording import gap_text, objective_text, percent
    from jaxde.tuning.space import settings_text

    assert tuning.held_out is not None
    summary, note = tuning.held_out.summary, tuning.held_out.note

    def level(scenario: str, whose: str) -> str:
        row, problem = summary.loc[scenario, whose], posed[scenario]
        median = objective_text(row["median"], -1 if problem.maximize else 1)
        if problem.optimum is None or not math.isfinite(row["gap"]):
            return median
        return f"{median} (gap {gap_text(row['gap'], problem.optimum == 0)})"

    shares = (f"{name} {percent(share)}" for name, share in tuning.importance.items())
    return [
        f"{case}: {algorithm} after {counted(len(tuning.trials), 'trial')} in {tuning.runs:,} runs",
        f"Settings: {settings_text(tuning.settings)}",
        f"Importance: {', '.join(shares)}",
        "The median objective on fresh seeds:",
        *(
            f"  {one}: tuned {level(one, 'tuned')}, defaults {level(one, 'defaults')}"
            for one in summary.index.unique("problem")
        ),
        tuning.finding,
        *[f"Note: {note}"] * bool(note),
    ]
