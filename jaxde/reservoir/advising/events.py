"""What a replay sets side by side: its methods, and its events from one case or several."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from jaxde._text import counted
from jaxde.datafiles.errors import quote
from jaxde.reservoir.advising.timetable import when
from jaxde.reservoir.case import Case, CaseError

# The ways to decide that a replay sets side by side.
METHODS = {
    "ensemble": "the whole ensemble",
    "mean": "the ensemble's mean",
    "none": "no forecast",
    "perfect": "perfect foresight",
}


def join_cases(cases: Sequence[Case]) -> Case:
    """One case whose scenarios are the events of them all. A lone case stays as it is."""
    if not cases:
        raise ValueError("there is no case to replay")
    first, *others = cases
    if not others:
        return first
    for other in others:
        _check_alike(first, other)
    named = [
        (f"{case.name}, {one.name}" if case.scenarios else case.name, one)
        for case in cases
        for one in case.scenarios.values() or [case]
    ]
    uses, events = Counter(name for name, _ in named), {}
    for name, one in named:
        dated = name if uses[name] == 1 else f"{name} from {when(one.times[0])}"
        if dated in events:
            raise CaseError(f"two events are named {quote(dated)}. Give each case its own name")
        events[dated] = replace(one, name=dated)
    more = len({case.name for case in cases}) - 1
    title = first.name + f" and {counted(more, 'other case')}" * bool(more)
    notes = dict.fromkeys(case.note for case in cases if case.note)
    return replace(first, name=title, note=" ".join(notes), scenarios=events)


def _check_alike(first: Case, other: Case) -> None:
    for key, own, theirs in (
        ("flow unit", first.units.flow, other.units.flow),
        ("volume unit", first.units.volume, other.units.volume),
        ("objective", first.objective.kind, other.objective.kind),
    ):
        if own != theirs:
            raise CaseError(
                f"the {key} of case {quote(first.name)} is {quote(own)}, and that of "
                f"{quote(other.name)} is {quote(theirs)}. Make them alike, or replay each alone"
            )
