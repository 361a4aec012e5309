"""What a problem or an algorithm is, as plain data, by which a checkpoint or a store knows it."""

import math
from collections.abc import Mapping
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
    names_of,
    origin_of,
    whole_variables,
)
from jaxde.solver.fingerprint import is_built_in, trace_generation
from jaxde.solver.keeping.plain_data import digest, to_json_data
from jaxde.solver.traces import TriedTraces

# How far a function's values may differ between two machines, as a share of them.
ROUNDING = {"float64": 1e-9, "float32": 1e-4}
TRACE_CODE = "trace's code"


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
        **({"gap": problem.gap} if problem.gap != "relative" else {}),
        **({"noisy": True} if problem.noisy else {}),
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


def algorithm_identity(algorithm: Algorithm, variables: int, objectives: int = 1) -> dict[str, Any]:
    settings = settings_of(algorithm)
    if is_built_in(algorithm):
        return settings
    with use_precision(np.float64), use_cpu():
        sizes = f", {variables} variables" + f", {objectives} objectives" * (objectives > 1)
        traced = trace_generation(algorithm, variables, objectives, has_slack=False)
    return {**settings, "code": record_code(digest_of(traced), sizes)}


def identify_traces(tried: TriedTraces, conditions: str = "") -> dict[str, Any]:
    """What an algorithm's identity gains if it is traced by functions of the user's."""
    return {TRACE_CODE: record_code(tried.code, conditions)} if tried.code else {}


def record_code(code: str, conditions: str = "") -> dict[str, str]:
    """A digest of a trace, under the versions with which alone it can be compared."""
    return {f"jaxde {__version__}, jax {jax.__version__}{conditions}": code}


def compare_identities(stored: Mapping[str, Any], now: Mapping[str, Any], dtype: str) -> list[str]:
    """What is not the same in two identities, in words."""
    found: list[str] = []
    for key in {**stored, **now}:
        old, new = stored.get(key), now.get(key)
        if key in ("code", TRACE_CODE):
            # It comes last. Any other difference explains it.
            if (
                not found
                and old
                and new
                and any(old[under] != new[under] for under in old.keys() & new.keys())
            ):
                found.append(f"its {key}, or a value that the code reads, differs")
        elif key == "probes":
            if old and new and not are_close(old, new, ROUNDING[dtype]):
                found.append("its function gives other values")
        elif key == "optimum" and None not in (old, new) and are_close([old], [new], 1e-7):
            continue
        elif key == "labels" and old is None:
            # Stores from jaxde 0.1 did not note them.
            continue
        elif old != new:
            short = len(f"{old}{new}") < 70
            found.append(f"{key} is {old!r} there and {new!r} here" if short else f"{key} differs")
    return found


def are_close(old: list[Any], new: list[Any], rounding: float) -> bool:
    pairs = zip(map(float, old), map(float, new), strict=False)
    return len(old) == len(new) and all(
        math.isclose(a, b, rel_tol=rounding) or (math.isnan(a) and math.isnan(b)) for a, b in pairs
    )
