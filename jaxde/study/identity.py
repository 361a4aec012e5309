"""What a problem or an algorithm is, as plain data: to record it, and to tell it from another."""

import hashlib
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from jaxde._version import __version__
from jaxde.algorithms.base import Algorithm
from jaxde.solver.precision import computing_in, in_precision
from jaxde.solver.problem import Problem, evaluate, search_box

_LISTED = 200
_PROBES = 3


def common_attrs(problems: Iterable[Problem]) -> dict[str, Any]:
    each: list[Mapping[str, Any]] = [
        problem._origin.attrs if problem._origin else {} for problem in problems
    ]
    attrs = {key: text for key, text in each[0].items() if all(a.get(key) == text for a in each)}
    # A caveat on any problem is a caveat on the study.
    notes = dict.fromkeys(one["note"] for one in each if one.get("note"))
    return attrs | ({"note": " ".join(notes)} if notes else {})


def as_stored(name: str, problem: Problem, stored: Mapping[str, Any]) -> Problem:
    """The problem under the rules of a store, which holds the `stored` definitions by name."""
    if problem._origin is None or not stored:
        return problem
    first = {key: value for key, value in next(iter(stored.values())).items() if key != "optimum"}
    return problem._origin.as_stored(problem, stored.get(name, first))


def plain(value: Any) -> Any:
    """`value` as JSON data. A function is its name, and a long array its digest."""
    if value is None or isinstance(value, str | bool):
        return value
    if callable(value):
        return _name_of(value)
    if isinstance(value, Mapping):
        return {str(key): plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    if array.dtype.hasobject:
        return type(value).__name__
    if array.dtype.kind in "biuf" and array.size <= _LISTED and np.isfinite(array).all():
        return array.tolist()
    return f"{' × '.join(map(str, array.shape)) or 1} values, {_digest([array.tobytes()])}"


def _name_of(function: Any) -> str:
    inner = getattr(function, "func", None) or getattr(function, "function", None)
    return _name_of(inner) if inner else getattr(function, "__name__", type(function).__name__)


def _digest(parts: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return f"sha256 {digest.hexdigest()[:16]}"


def settings_of(algorithm: Algorithm) -> dict[str, Any]:
    """The algorithm's family, and the arguments that make it again."""
    return plain({"family": algorithm._labels()[0], **algorithm._arguments()})


def definition_of(problem: Problem) -> dict[str, Any]:
    """The problem's data, with the names of its functions."""
    given = {
        "x0": problem.x0,
        "target": problem.target,
        "optimum": problem.optimum,
        "maximize": problem.maximize,
    }
    if problem._origin:
        return plain({**problem._origin.facts, **given})
    parts = {"fun": problem.fun, "constraints": problem.constraints, "bounds": problem.bounds}
    return plain({**parts, "integrality": problem._whole, "args": problem.args, **given})


def problem_identity(problem: Problem, dtype: np.dtype) -> dict[str, Any]:
    identity = definition_of(problem)
    if problem._origin and not problem._origin.custom:
        return identity
    # A function may be renamed. What it computes may not change.
    identity = {key: value for key, value in identity.items() if key not in ("fun", "constraints")}
    with computing_in(dtype):
        scored = partial(_probe, in_precision(problem, dtype))
        values = np.asarray(jax.jit(scored)(), float).T
        code = _code(scored)
    steady = np.allclose(values[0], values[-1], rtol=1e-6, atol=0, equal_nan=True)
    probes = [repr(value) for value in values[:-1].ravel().tolist()] if steady else None
    return {**identity, "probes": probes, "code": code}


def _probe(problem: Problem) -> tuple[jax.Array, jax.Array]:
    """Values and violations at a few fixed points. The last repeats the first, to show noise."""
    lower, upper = search_box(problem)
    rows = np.arange(_PROBES + 1) % _PROBES + 1
    shares = np.outer(rows, np.arange(1, len(lower) + 1)) * (np.sqrt(5) - 1) / 2 % 1
    points = lower[None] + shares.astype(lower.dtype) * (upper - lower)[None]
    return evaluate(problem, points, jnp.int32(len(points)))[:2]


def algorithm_identity(algorithm: Algorithm, variables: int) -> dict[str, Any]:
    settings = settings_of(algorithm)
    parts = [type(algorithm), *vars(algorithm).values()]
    modules = [getattr(part, "__module__", None) or "" for part in parts if callable(part)]
    if all(module.startswith("jaxde.") for module in modules):
        return settings

    def generation() -> Any:
        budget = 2 * algorithm._population(variables)
        trials, state = algorithm.ask(algorithm.init([(0, 1)] * variables, max_evals=budget))
        return algorithm.tell(state, trials, trials[:, 0])

    with computing_in(np.float64):
        return {**settings, "code": _code(generation, f", {variables} variables")}


def _code(function: Callable[[], Any], conditions: str = "") -> dict[str, str]:
    """A digest of what `function` computes. It can be compared only under the same versions."""
    made_with = f"jaxde {__version__}, jax {jax.__version__}{conditions}"
    return {made_with: _digest(_operations(jax.make_jaxpr(function)()))}


def _operations(part: Any) -> Iterator[bytes]:
    """A traced program without its names, addresses and source lines."""
    if isinstance(part, ClosedJaxpr) and part.jaxpr is not part:
        yield from _operations((part.jaxpr, part.consts))
    elif isinstance(part, Jaxpr):
        numbers: dict[Any, int] = {}
        for equation in part.eqns:
            operands = [
                atom.val if isinstance(atom, Literal) else numbers.setdefault(atom, len(numbers))
                for atom in (*equation.invars, *equation.outvars)
            ]
            options = [value for key, value in sorted(equation.params.items()) if key != "name"]
            yield from _operations((equation.primitive.name, operands, options))
        results = [a.val if isinstance(a, Literal) else numbers.get(a) for a in part.outvars]
        yield from _operations((results, getattr(part, "consts", ())))
    elif isinstance(part, list | tuple):
        for item in part:
            yield from _operations(item)
    elif hasattr(part, "shape") and hasattr(part, "__array__"):
        yield repr(plain(part)).encode()
    elif not callable(part):
        text = repr(part)
        yield b"" if re.search(r"0x[0-9a-f]{6}|\.py\b|Wrapped", text) else text.encode()


def differences(stored: Mapping[str, Any], now: Mapping[str, Any], dtype: str) -> list[str]:
    """What is not the same in two identities, in words."""
    found = []
    rounding = 1e-9 if dtype == "float64" else 1e-4
    for key in {**stored, **now}:
        old, new = stored.get(key), now.get(key)
        if key == "code":
            if old and new and any(old[under] != new[under] for under in old.keys() & new.keys()):
                found.append("its code, or a value that the code reads, differs")
        elif key == "probes":
            if old and new and not _close(old, new, rounding):
                found.append("its function gives other values")
        elif key == "optimum" and None not in (old, new) and _close([old], [new], 1e-7):
            continue
        elif old != new:
            short = len(f"{old}{new}") < 70
            found.append(f"{key} is {old!r} there and {new!r} here" if short else f"{key} differs")
    return found


def _close(old: list[Any], new: list[Any], rounding: float) -> bool:
    first, second = (np.array([float(value) for value in values]) for values in (old, new))
    return np.allclose(first, second, rtol=rounding, atol=0, equal_nan=True)
