"""Tells whether a checkpoint is of the run that is asked for, with few evaluations or none."""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxde.algorithms.base import Algorithm
from jaxde.internals.configuration import read_configuration, use_configuration
from jaxde.internals.jaxprs import digest_of
from jaxde.internals.precision import use_precision
from jaxde.machine.devices import use_cpu
from jaxde.machine.parcels import digest_code
from jaxde.machine.stopping import call_interruptibly
from jaxde.problem.casting import cast_numbers
from jaxde.problem.host import Host, as_inside, call_at
from jaxde.problem.journal import Page
from jaxde.problem.objective import Plain
from jaxde.problem.problem import Problem, model_of, names_of, objectives_of, variable_count
from jaxde.problem.scoring import evaluate_corner
from jaxde.problem.variables import Names
from jaxde.solver.checks import Options
from jaxde.solver.fingerprint import trace_afresh
from jaxde.solver.keeping.definition import (
    ROUNDING,
    TRACE_CODE,
    algorithm_identity,
    are_close,
    compare_identities,
    definition_of,
    identify_traces,
    record_code,
)
from jaxde.solver.traces import TriedTraces, describe_traces

Identity = dict[str, dict[str, Any]]
# By the number of a `host` function, as text: a point that it was given, and what it returned.
Witnesses = dict[str, list[list[float]]]


class Caller(NamedTuple):
    host: Host
    names: Names | None
    args: tuple[Any, ...]


def identify_run(
    problem: Problem,
    algorithm: Algorithm,
    options: Options,
    seed: int,
    tol: float | None,
    tried: TriedTraces,
) -> Identity:
    """All that decides a run, except for what its `host` functions compute."""
    definition, objectives = definition_of(problem), objectives_of(problem)
    # A function may be renamed. The trace shows what it computes, and any limits on that.
    del definition["fun"]
    for key in ("constraints", "equalities"):
        definition[key] = "given" if definition.get(key) else None
    with use_precision(options.dtype), use_configuration(read_configuration()), use_cpu():
        traced = trace_afresh(evaluate_corner, cast := cast_numbers(problem, options.dtype))
    # A definition has only the name of an object that holds numbers, such as a dataclass.
    code = record_code(digest_of((traced, jax.tree.leaves(cast))))
    settings = {"dtype": options.dtype.name, "seed": seed, "tol": tol}
    return {
        "": options._asdict() | settings | {"trace": describe_traces(tried.traces) or None},
        "problem": definition | {"objectives": objectives, "code": code},
        "algorithm": algorithm_identity(algorithm, variable_count(problem), objectives)
        | identify_traces(tried),
    }


def compare_runs(stored: Identity, now: Identity) -> list[str]:
    """What is not the same in two runs, in words."""
    found: list[str] = []
    for part, ours in now.items():
        theirs = stored.get(part, {})
        if theirs.get("family") != ours.get("family"):
            theirs, ours = ({"family": one.get("family")} for one in (theirs, ours))
        elif found:
            # Another precision or size changes a trace too, and says more.
            ours = ours | {"code": None, TRACE_CODE: None}
        differences = compare_identities(theirs, ours, now[""]["dtype"])
        found += [f"in the {part}, {one}" if part else one for one in differences]
    return found


def list_callers(problem: Problem, dtype: np.dtype) -> list[Caller]:
    """The problem's `host` functions, with what each is given beside a point."""
    if not isinstance(model := model_of(problem), Plain):
        return []
    names, args = names_of(problem), as_inside(cast_numbers(problem, dtype).args)
    own = [Caller(model.fun, names, args)] if isinstance(model.fun, Host) else []
    return own + [Caller(one.function.value, names, args * one.takes_args) for one in model.hosted]


def digest_callers(callers: list[Caller]) -> str | None:
    return digest_code([(one.host.function, one.args) for one in callers])


def choose_witnesses(pages: Iterable[Page]) -> Witnesses:
    """For each function, a point with a middling value: neither a known optimum nor a penalty."""
    chosen: Witnesses = {}
    for caller, points, entries, _ in pages:
        if str(caller) not in chosen and (rows := list(entries)):
            firsts = np.unique([sum(entries[row]) for row in rows], return_index=True)[1]
            row = rows[firsts[(len(firsts) - 1) // 2]]
            chosen[str(caller)] = [points[row].tolist(), entries[row]]
    return chosen


def has_changed(caller: Caller, witness: list[list[float]], dtype: np.dtype) -> bool:
    """Whether a function no longer gives what it gave. Of a noisy one that cannot be told."""
    (point, expected), rounding = witness, ROUNDING[dtype.name]

    def evaluate() -> list[float]:
        call = partial(call_at, caller.host, caller.names, np.array(point, dtype), caller.args)
        return call_interruptibly(call).ravel().tolist()

    if are_close(expected, first := evaluate(), rounding):
        return False
    return len(first) != len(expected) or are_close(first, evaluate(), rounding / 1000)
