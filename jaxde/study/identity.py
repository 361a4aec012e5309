"""What a problem or an algorithm is, as plain data: to record it, and to tell it from another."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxde._version import __version__
from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.names import arguments_of
from jaxde.internals.jaxprs import digest_of
from jaxde.internals.precision import use_precision
from jaxde.machine.devices import use_cpu
from jaxde.problem import labelled
from jaxde.problem.problem import (
    Problem,
    equality_tolerance_of,
    model_of,
    names_of,
    numbers_of,
    origin_of,
    whole_variables,
)
from jaxde.solver.fingerprint import is_built_in, trace_generation
from jaxde.solver.signatures import Packed, group_by_signature
from jaxde.study import corrections
from jaxde.study.plain_data import digest, digest_array, to_json_data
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


def settings_of(algorithm: Algorithm) -> dict[str, Any]:
    """The algorithm's family, and the arguments that make it again."""
    return to_json_data(arguments_of(algorithm))


def definition_of(problem: Problem, known: dict[Any, Any] | None = None) -> dict[str, Any]:
    """The problem's data, with the names of its functions. `known` is as for `to_json_data`."""
    given = {
        "x0": problem.x0,
        "target": problem.target,
        "optimum": problem.optimum,
        "maximize": problem.maximize,
        **({} if problem.reference is None else {"reference": problem.reference}),
    }
    if origin := origin_of(problem):
        return to_json_data({**origin.facts, **given}, known)
    parts = {"fun": problem.fun, "constraints": problem.constraints, "bounds": problem.bounds}
    parts |= {"integrality": whole_variables(problem), "args": (args := problem.args)}
    names, leaves = names_of(problem), jax.tree.leaves(args)
    labels = [repr(one.tolist()).encode() for leaf in leaves for one in labelled.labels_of(leaf)]
    rare = {
        "equalities": problem.equalities,
        "equality_tolerance": equality_tolerance_of(problem),
        "parameters": names and names.labels(),
        "labels": digest(labels) if labels else None,
    }
    return to_json_data(
        {**parts, **given, **{key: part for key, part in rare.items() if part}}, known
    )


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
            identities[at] |= {"probes": values, "code": _record_code(whole, ", numbers apart")}
    return identities


def algorithm_identity(algorithm: Algorithm, variables: int, objectives: int = 1) -> dict[str, Any]:
    settings = settings_of(algorithm)
    if is_built_in(algorithm):
        return settings
    with use_precision(np.float64), use_cpu():
        sizes = f", {variables} variables" + f", {objectives} objectives" * (objectives > 1)
        traced = trace_generation(algorithm, variables, objectives, has_slack=False)
    return {**settings, "code": _record_code(digest_of(traced), sizes)}


def _record_code(code: str, conditions: str) -> dict[str, str]:
    """A digest of a trace, under the versions with which alone it can be compared."""
    return {f"jaxde {__version__}, jax {jax.__version__}{conditions}": code}


def list_differences(stored: Mapping[str, Any], now: Mapping[str, Any], dtype: str) -> list[str]:
    """What is not the same in two identities, in words."""
    found: list[str] = []
    rounding = 1e-9 if dtype == "float64" else 1e-4
    for key in {**stored, **now}:
        old, new = stored.get(key), now.get(key)
        if key == corrections.KEY:
            if set(old or ()) - {corrections.FIRST_HITS, *corrections.CORRECTIONS}:
                found.append("a newer jaxde made its runs, with a correction that this one lacks")
        elif key == "code":
            # It comes last. Any other difference explains it.
            if (
                not found
                and old
                and new
                and any(old[under] != new[under] for under in old.keys() & new.keys())
            ):
                found.append("its code, or a value that the code reads, differs")
        elif key == "probes":
            if old and new and not _are_close(old, new, rounding):
                found.append("its function gives other values")
        elif key == "optimum" and None not in (old, new) and _are_close([old], [new], 1e-7):
            continue
        elif key == "labels" and old is None:
            # Stores from jaxde 0.1 did not note them.
            continue
        elif old != new:
            short = len(f"{old}{new}") < 70
            found.append(f"{key} is {old!r} there and {new!r} here" if short else f"{key} differs")
    return found


def _are_close(old: list[Any], new: list[Any], rounding: float) -> bool:
    pairs = zip(map(float, old), map(float, new), strict=False)
    return len(old) == len(new) and all(
        math.isclose(a, b, rel_tol=rounding) or (math.isnan(a) and math.isnan(b)) for a, b in pairs
    )
