"""Notices when a value that a function reads from outside itself has changed.

A compiled program holds such values as constants. In a notebook they change between two calls, and
reusing the program would answer yesterday's question.
"""

import argparse
import functools
import hashlib
import sys
import threading
import types
from collections import OrderedDict, deque
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count, islice
from typing import Any

import numpy as np

from jaxde.solver.host import Host
from jaxde.solver.keys import Key
from jaxde.solver.labelled import labels_of

_DEPTH = 12
_ITEMS = 1000
_REMEMBERED = 256

_seen: OrderedDict[Hashable, tuple[object, int]] = OrderedDict()
_revisions = count()
_lock = threading.Lock()


@contextmanager
def revision(key: Hashable, roots: Any) -> Iterator[int]:
    """A number that stays the same for `key` until something that `roots` can read changes."""
    before = _snapshot(roots, _DEPTH, set())
    with _lock:
        known, number = _seen.get(key, (None, 0))
        if known != before:
            number = next(_revisions)
        _seen[key] = (before, number)
    try:
        yield number
    finally:
        # Taken again, since a function may count its own calls, and that is no change.
        after = _snapshot(roots, _DEPTH, set())
        with _lock:
            _seen[key] = (after, number)
            _seen.move_to_end(key)
            if len(_seen) > _REMEMBERED:
                _seen.popitem(last=False)


def _snapshot(value: Any, depth: int, visited: set[int]) -> object:
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        return repr(value)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return value.shape, _digest(value.tobytes())
    if isinstance(value, list | tuple) and len(value) > _ITEMS and _all_numbers(value):
        return len(value), _digest(repr(value).encode())
    if hasattr(type(value), "to_numpy"):
        return [_snapshot(part, depth, visited) for part in (value.to_numpy(), *labels_of(value))]
    if isinstance(value, np.ndarray) and all(map(np.isscalar, value.flat)):
        return value.shape, _digest(repr(value.tolist()).encode())
    if depth == 0 or id(value) in visited:
        return None
    visited.add(id(value))
    parts = _parts(value)
    if parts is None:
        return Key(value)
    kind = value.__code__ if isinstance(value, types.FunctionType) else type(value)
    return kind, *(_snapshot(part, depth - 1, visited) for part in islice(parts, _ITEMS))


def _digest(data: bytes) -> bytes:
    return hashlib.sha1(data, usedforsecurity=False).digest()


def _all_numbers(values: Iterable[Any]) -> bool:
    return all(isinstance(value, int | float | np.generic) for value in values)


def _parts(value: Any) -> Iterable[Any] | None:
    """What `value` holds, or None for what cannot be looked into or never changes."""
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, property):
        return (value.fget,)
    if isinstance(value, staticmethod | classmethod):
        return (value.__func__,)
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, set | deque):
        return list(value)
    if isinstance(value, dict):
        return [*value.values(), *value]
    if isinstance(value, types.SimpleNamespace | argparse.Namespace):
        return (vars(value),)
    opaque = not hasattr(value, "__dict__") and not hasattr(value, "__slots__")
    if opaque or isinstance(value, Host | types.ModuleType):
        return None
    if isinstance(value, types.FunctionType):
        return None if _is_library(value) else _read_by(value)
    if isinstance(value, type):
        own = filter(_is_users, value.__mro__)
        return [part for base in own for name, part in vars(base).items() if _is_own(name)]
    return None if _is_library(type(value)) else [*_attributes(value), type(value)]


def _attributes(value: Any) -> Iterator[Any]:
    yield from getattr(value, "__dict__", {}).values()
    for base in type(value).__mro__:
        for name, part in vars(base).items():
            if "__slots__" in vars(base) and isinstance(part, types.MemberDescriptorType):
                yield getattr(value, name, None)


def _is_own(name: str) -> bool:
    return name == "__call__" or not name.startswith("__")


def _package_of(thing: Any) -> str:
    module = thing.__name__ if isinstance(thing, types.ModuleType) else thing.__module__
    return (module or "").partition(".")[0]


def _is_library(thing: Any) -> bool:
    package = _package_of(thing)
    return package in ("jax", "jaxlib", "numpy", "scipy") or package in sys.stdlib_module_names


def _read_by(function: types.FunctionType) -> Iterator[Any]:
    yield from (function.__defaults__, function.__kwdefaults__)
    names = dict.fromkeys(_names(function.__code__))
    read = []
    for cell in function.__closure__ or ():
        # A cell is empty until its variable is assigned.
        with suppress(ValueError):
            read.append(cell.cell_contents)
    if not (function.__module__ or "").startswith("jaxde."):
        read += [function.__globals__[name] for name in names if name in function.__globals__]
    opened = set()
    # The list grows as modules are opened, for `settings.shift` and `package.settings.shift`.
    for value in read:
        yield value
        if isinstance(value, types.ModuleType) and value not in opened and _is_users(value):
            opened.add(value)
            read += [vars(value)[name] for name in names if name in vars(value)]


def _is_users(thing: types.ModuleType | type) -> bool:
    return not _is_library(thing) and _package_of(thing) != "jaxde"


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)
