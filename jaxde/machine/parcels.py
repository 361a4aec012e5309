"""A user's function, its data and its exceptions, as bytes for another process.

Workers import this file, so it must not import JAX.
"""

import hashlib
import importlib
import inspect
import pickle
import re
import sys
import sysconfig
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_RANDOM_NAME = "[0-9a-f]{32}"


class Parcel(NamedTuple):
    """A pickle, which a worker that knows its `key` need not be sent again."""

    key: str
    content: bytes | None


class _Pickler(cloudpickle.Pickler):
    """Notes the modules that whoever loads the pickle will import."""

    imported: set[str]

    def reducer_override(self, value: Any) -> Any:
        if (reduced := super().reducer_override(value)) is NotImplemented:
            self.imported.add(_module_of(value))
        return reduced


class _Describer(_Pickler):
    """Leaves out what differs from one process to the next. Its pickles cannot be loaded."""

    def reducer_override(self, value: Any) -> Any:
        if inspect.iscode(value):
            names = value.co_names, value.co_varnames, value.co_freevars
            return tuple, ((value.co_code, value.co_consts, value.co_exceptiontable, names),)
        reduced = super().reducer_override(value)
        if reduced is NotImplemented or not inspect.isclass(value):
            return reduced
        # cloudpickle gives each class that it sends whole a random name.
        args = (x for x in reduced[1] if not (isinstance(x, str) and re.fullmatch(_RANDOM_NAME, x)))
        return reduced[0], tuple(args), *reduced[2:]


def _module_of(value: Any) -> str:
    own = value if inspect.isroutine(value) or inspect.isclass(value) else type(value)
    return value.__name__ if inspect.ismodule(value) else str(getattr(own, "__module__", ""))


def _pickle(value: Any, kind: type[_Pickler] = _Pickler) -> tuple[bytes, set[str]]:
    pickler = kind(file := BytesIO())
    pickler.imported = set()
    pickler.dump(value)
    return file.getvalue(), pickler.imported


def _list_own_modules(imported: set[str]) -> list[str]:
    """Those of the modules that are the user's and not installed, with what they use in turn."""
    own, seen, waiting = [], set(), set(imported)
    while waiting:
        seen.add(name := waiting.pop())
        found = getattr(sys.modules.get(name), "__dict__", {})
        file = found.get("__file__") or next(iter(found.get("__path__", ())), _STANDARD_LIBRARY)
        if name.partition(".")[0] not in ("__main__", "jaxde") and not _is_installed(name, file):
            own.append(name)
            waiting |= {_module_of(value) for _, value in _list_globals(name)} - seen
    return sorted(own)


@cache
def _is_installed(module: str, file: str) -> bool:
    if file.startswith(_STANDARD_LIBRARY) or "-packages" in file:
        return True
    # pip can install into any folder, and leaves its records there.
    folders = Path(file).parents[: module.count(".") + 2]
    return any(any(folder.glob("*.dist-info")) for folder in folders if str(folder) in sys.path)


def _list_globals(module: str) -> list[tuple[str, Any]]:
    return [one for one in list(vars(sys.modules[module]).items()) if one[0][:2] != "__"]


def _pickle_data_of(module: str) -> dict[str, bytes]:
    data = {}
    for name, value in _list_globals(module):
        # What cannot be pickled is left to the module's own import.
        with suppress(Exception):
            if not inspect.ismodule(value) and not hasattr(value, "__qualname__"):
                data[name] = cloudpickle.dumps(value)
    return data


class Packer:
    """Packs calls. A function and a module's data are packed once, as they are at that time."""

    def __init__(self, era: bytes | None = None) -> None:
        # Parcels of two eras differ, so that no worker goes on with what a function has cached.
        self.era = era or uuid.uuid4().bytes
        self._functions: dict[int, tuple[Parcel, set[str], Any]] = {}
        self._modules: dict[str, Parcel] = {}

    def pack(self, function: Callable[..., Any], args: tuple[Any, ...]) -> list[Parcel]:
        """Parcels of the function, of its arguments, and of the data of each module they use."""
        if id(function) not in self._functions:
            self._functions[id(function)] = *self._pack(function, "the function"), function
        own, imported, _ = self._functions[id(function)]
        given, more = self._pack(args, "args")
        modules = _list_own_modules(imported | more)
        for name in set(modules) - self._modules.keys():
            self._modules[name] = self._pack((name, _pickle_data_of(name)), name)[0]
        return [own, given, *(self._modules[name] for name in modules)]

    def _pack(self, value: Any, name: str) -> tuple[Parcel, set[str]]:
        try:
            content, imported = _pickle(value)
        except Exception as error:
            raise TypeError(
                f"workers are other processes, and {name} cannot be sent to them: {error}. Open "
                "files, locks and libraries inside the function or in a module that it imports, "
                "or give workers the map of a ThreadPoolExecutor"
            ) from error
        return Parcel(hashlib.sha256(content).hexdigest() + self.era.hex(), content), imported


def restore_module(content: bytes) -> str:
    """Give a module, which this process imports afresh, the user's data. Returns its name."""
    name, data = pickle.loads(content)
    with suppress(ImportError):
        module = importlib.import_module(name)
        here = _pickle_data_of(name)
        for key in (key for key in data if data[key] != here.get(key)):
            setattr(module, key, pickle.loads(data[key]))
    return name


def digest_code(value: Any) -> str | None:
    """A digest of functions with all their data. It may differ even though nothing has changed."""
    with suppress(Exception):
        content, imported = _pickle(value, _Describer)
        digest = hashlib.sha256(content)
        for part in (part for name in _list_own_modules(imported) for part in _list_parts(name)):
            digest.update(part)
        return digest.hexdigest()
    return None


def _list_parts(module: str) -> Iterator[bytes]:
    if file := sys.modules[module].__file__:
        yield Path(file).read_bytes()
    yield from _pickle_data_of(module).values()
    # The file may have been edited since it was imported.
    for _, value in _list_globals(module):
        for one in vars(value).values() if inspect.isclass(value) else [value]:
            if inspect.isfunction(one):
                yield _pickle(one.__code__, _Describer)[0]


def pickle_error(error: BaseException) -> bytes:
    """An exception as bytes, even if it holds what cannot be pickled or has its own `__init__`."""
    with suppress(Exception):
        if str(pickle.loads(content := cloudpickle.dumps(error))) == str(error):
            return content
    args = tuple(map(_or_repr, error.args))
    state = {name: _or_repr(value) for name, value in vars(error).items()}
    return cloudpickle.dumps(_Rebuilt(type(error), args, state))


def _or_repr(value: Any) -> Any:
    with suppress(Exception):
        return pickle.loads(cloudpickle.dumps(value))
    return repr(value)


class _Rebuilt(NamedTuple):
    kind: type[BaseException]
    args: tuple[Any, ...]
    state: dict[str, Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return _make_error, (self.kind, self.args), self.state


def _make_error(kind: type[BaseException], args: tuple[Any, ...]) -> BaseException:
    error = kind.__new__(kind)
    error.args = args
    return error
