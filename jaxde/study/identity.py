"""What a problem or an algorithm is, as plain data: to record it, and to tell it from another."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxde.problem.problem import (
    Problem,
    model_of,
    numbers_of,
    origin_of,
)
from jaxde.solver.keeping.definition import compare_identities, record_code
from jaxde.solver.keeping.plain_data import digest, digest_array
from jaxde.solver.signatures import Packed, group_by_signature
from jaxde.study import corrections
from jaxde.study.probing import probe_problems


def common_attrs(problems: Iterable[Problem]) -> dict[str, Any]:
    each: list[Mapping[str, Any]] = [
        origin.attrs if origin else {} for origin in map(origin_of, problems)
    ]
    attrs = {key: text for key, text in each[0].items() if all(a.get(key) == text for a in each)}
    # A caveat on any problem is a caveat on the study.
    notes = dict.fromkeys(one["note"] for one in each if one.get("note"))
    return attrs | ({"note": " ".join(notes)} if notes else {})


def as_stored(
    problems: dict[str, Problem], read_stored: Callable[[], Mapping[str, Any]]
) -> dict[str, Problem]:
    """The problems under the rules of a store, whose definitions `read_stored` gives by name."""
    origins = zip(problems, map(origin_of, problems.values()), strict=True)
    posers = {name: origin.as_stored for name, origin in origins if origin and origin.as_stored}
    if not posers or not (stored := read_stored()):
        return problems
    first = {key: value for key, value in next(iter(stored.values())).items() if key != "optimum"}
    return problems | {
        name: pose(problems[name], stored.get(name, first)) for name, pose in posers.items()
    }


def corrections_of(problem: Problem, definition: Mapping[str, Any]) -> list[str]:
    """The corrections that new runs of the problem are made with."""
    made_with = corrections.corrections_for(definition)
    # No trial is moved onto a `host` equality, which a definition does not tell from another.
    if corrections.WHOLE_EQUALITIES in made_with and not model_of(problem).equalities(problem.args):
        made_with.remove(corrections.WHOLE_EQUALITIES)
    return made_with


def identify_problems(
    problems: Sequence[Problem],
    definitions: Sequence[Mapping[str, Any]],
    tasks: Sequence[Packed],
    dtype: np.dtype,
) -> list[dict[str, Any]]:
    """Each problem's identity. Those that differ only in numbers are traced and compiled once."""
    identities = [
        {**definition, **({corrections.KEY: made_with} if made_with else {})}
        for problem, definition in zip(problems, definitions, strict=True)
        for made_with in [corrections_of(problem, definition)]
    ]
    known: dict[Any, Any] = {}
    for signature, alike in group_by_signature(tasks).items():
        own = [at for at in alike if not (origin := origin_of(problems[at])) or origin.custom]
        if not own:
            continue
        code, probes = probe_problems(signature, [tasks[at].numbers for at in own], dtype)
        for at, values in zip(own, probes, strict=True):
            # A function may be renamed. What it computes may not change.
            for key in ("fun", "constraints", "equalities"):
                identities[at].pop(key, None)
            # A definition has only the name of an object that holds numbers, such as a dataclass.
            cast = signature.fill(tasks[at].numbers)
            numbers = [digest_array(one, known) for one in numbers_of(cast)]
            whole = digest([code.encode(), cast.bounds.tobytes(), *numbers])
            identities[at] |= {"probes": values, "code": record_code(whole, ", numbers apart")}
    return identities


def list_differences(stored: Mapping[str, Any], now: Mapping[str, Any], dtype: str) -> list[str]:
    """What is not the same in two identities, in words."""
    key, known = corrections.KEY, {corrections.FIRST_HITS, *corrections.CORRECTIONS}
    found = compare_identities({**stored, key: None}, {**now, key: None}, dtype)
    if set(stored.get(key) or ()) - known:
        found.append("a newer jaxde made its runs, with a correction that this one lacks")
    return found
