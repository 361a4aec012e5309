"""What a traced program holds: its operations, and a digest that tells it from another."""

import hashlib
import re
from collections.abc import Hashable, Iterator
from contextlib import suppress
from functools import partial
from types import FunctionType
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from jaxde._cache_key import CacheKey


def inner_programs_of(equation: Any) -> list[Any]:
    parts = jax.tree.leaves(list(equation.params.values()))
    return [part for part in parts if hasattr(part, "eqns")]


def list_equations(jaxpr: Any, within: tuple[Any, ...] = ()) -> Iterator[tuple[Any, ...]]:
    """Every operation that a traced program runs on CPU, after the calls and loops around it."""
    for equation in jaxpr.eqns:
        yield (path := (*within, equation))
        inner = inner_programs_of(equation)
        platforms = equation.params.get("branches_platforms") or ()
        for branch, names in zip(inner, platforms, strict=False):
            if names and "cpu" in names:
                inner = [branch]
        for branch in inner:
            yield from list_equations(branch, path)


def list_primitives(jaxpr: Any) -> Iterator[str]:
    return (path[-1].primitive.name for path in list_equations(jaxpr))


def has_own_derivative(jaxpr: Any, reverse_only: bool = False) -> bool:
    """Whether a traced program calls a function whose derivative its author wrote."""
    prefix = "custom_vjp" if reverse_only else "custom_"
    return any(name.startswith(prefix) for name in list_primitives(jaxpr))


def count_operations(jaxpr: Any) -> int:
    """The operations in a traced function, and in those that it calls."""
    calls = (equation.params.get("jaxpr") for equation in jaxpr.eqns)
    return sum(1 if called is None else count_operations(called) for called in calls)


def fingerprint_of(traced: Any) -> Hashable:
    """Equal for two traces if they compute the same, in JAX and in the Python that they call."""
    # A tracer of the caller's has no value, and a callback may hold one that no trace shows.
    if is_traced(traced.consts):
        return object()
    return digest_of(traced), *map(CacheKey, _list_callbacks(traced))


def _list_callbacks(jaxpr: Any) -> Iterator[Any]:
    """What tells apart the Python functions whose values a traced program uses."""
    for equation in jaxpr.eqns:
        if equation.primitive.name in ("pure_callback", "io_callback"):
            callback = equation.params["callback"]
            yield from _list_parts(getattr(callback, "callback_func", callback), depth=4)
        for inner in inner_programs_of(equation):
            yield from _list_callbacks(inner)


def _list_parts(value: Any, depth: int) -> Iterator[Any]:
    """A lambda, a partial or a local array is a new object in each trace, changed or not."""
    held: list[Any] = []
    if depth and isinstance(value, FunctionType):
        yield value.__code__
        held = [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
        for cell in value.__closure__ or ():
            # A cell is empty until its variable is assigned.
            with suppress(ValueError):
                held.append(cell.cell_contents)
    elif depth and isinstance(value, partial):
        held = [value.func, *value.args, *value.keywords, *value.keywords.values()]
    else:
        yield digest_of(value) if type(value) is np.ndarray and not value.dtype.hasobject else value
    for part in held:
        yield from _list_parts(part, depth - 1)


def digest_of(jaxpr: Any) -> str:
    """A digest of a trace or an array, to compare under the same versions of jaxde and JAX."""
    return f"sha256 {_hash(_serialise(jaxpr, {})).hex()[:16]}"


def _hash(parts: Iterator[bytes]) -> bytes:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
        digest.update(b",")
    return digest.digest()


def _serialise(part: Any, known: dict[Any, bytes]) -> Iterator[bytes]:
    """A traced program without its names, addresses and source lines.

    `known` has the digests of the programs met so far, since many are called again and again.
    """
    if part is None or type(part) in (int, bool):
        yield repr(part).encode()
    elif isinstance(part, ClosedJaxpr) and part.jaxpr is not part:
        yield from _serialise((part.jaxpr, part.consts), known)
    elif isinstance(part, Jaxpr):
        if part not in known:
            known[part] = _hash(_serialise_program(part, known))
        yield known[part]
    elif isinstance(part, list | tuple):
        for item in part:
            yield from _serialise(item, known)
    elif hasattr(part, "shape") and hasattr(part, "__array__") and not isinstance(part, type):
        array = np.asarray(jax.random.key_data(part) if is_key(part) else part)
        yield from (f"{array.dtype}{array.shape}".encode(), array.tobytes())
    elif hasattr(part, "expand") and hasattr(part, "params"):
        # From jax 0.12 on, a function such as `searchsorted` is an object with its settings.
        yield from _serialise((type(part).__name__, sorted(part.params.items())), known)
    elif not callable(part):
        text = repr(part)
        yield b"" if re.search(r"0x[0-9a-f]{6}|\.py\b|Wrapped", text) else text.encode()


def _serialise_program(program: Any, known: dict[Any, bytes]) -> Iterator[bytes]:
    given = (*program.constvars, *program.invars)
    numbers: dict[Any, int] = {variable: at for at, variable in enumerate(given)}
    yield " ".join(str(variable.aval) for variable in given).encode()
    for equation in program.eqns:
        operands = [
            atom.val if isinstance(atom, Literal) else numbers.setdefault(atom, len(numbers))
            for atom in (*equation.invars, *equation.outvars)
        ]
        options = [value for key, value in sorted(equation.params.items()) if key != "name"]
        yield from _serialise((equation.primitive.name, operands, options), known)
    results = [a.val if isinstance(a, Literal) else numbers.get(a) for a in program.outvars]
    yield from _serialise((results, getattr(program, "consts", ())), known)


def is_traced(value: Any) -> bool:
    """Whether any array in `value` belongs to a `jit` or `vmap` that is under way."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def is_key(value: Any) -> bool:
    return hasattr(value, "dtype") and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
