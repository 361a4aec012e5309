"""Values as JSON data and as its text. An array is converted once, however many hold it."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxde.internals.jaxprs import is_key
from jaxde.problem.casting import memory_of
from jaxde.problem.conditions import Condition

_LISTED = 200
_encode = json.JSONEncoder(ensure_ascii=False).encode
_quote = json.encoder.encode_basestring
_WORDS = {None: "null", True: "true", False: "false"}


class _Listed(list):
    """The values of an array. Writing out floats is most of what a short run costs the host."""

    @cached_property
    def text(self) -> str:
        return _encode(self)


def to_json_data(value: Any, known: dict[Any, Any] | None = None) -> Any:
    """`value` as JSON data. A function is its name, and a long array its digest.

    Calls that have one dict as `known` give the same object for the same array.
    """
    known = {} if known is None else known
    if type(value) is np.ndarray:
        return _convert_array(value, known)
    if value is None or isinstance(value, str | bool):
        return value
    if callable(value):
        return _name_of(value)
    if isinstance(value, Condition):
        low, high = (" ".join(map(str, end)) for end in (value.low, value.high))
        return {"fun": to_json_data(value.function.value), "low": low, "high": high}
    if isinstance(value, list | tuple):
        return [to_json_data(part, known) for part in value]
    if isinstance(value, Mapping):
        return {str(key): to_json_data(part, known) for key, part in value.items()}
    return _convert_array(value, known)


def _convert_array(value: Any, known: dict[Any, Any]) -> Any:
    array = _as_array(value)
    if array.dtype.hasobject:
        return type(value).__name__
    is_short = array.size <= _LISTED
    key = (array.dtype, array.shape, array.tobytes()) if is_short else memory_of(array)
    if (found := known.get(key)) is None:
        if is_short and array.dtype.kind in "biuf" and np.isfinite(array).all():
            data = _Listed(array.tolist()) if array.ndim else array.item()
        else:
            data = f"{' × '.join(map(str, array.shape)) or 1} values, {digest([array.tobytes()])}"
        # A long array is held, so that no other takes its place in memory.
        found = known[key] = data, None if is_short else array
    return found[0]


def digest_array(value: Any, known: dict[Any, Any]) -> bytes:
    """A digest of an array's bytes. `known` has those that are worked out, and holds the arrays."""
    if (found := known.get(id(value))) is None:
        found = known[id(value)] = hashlib.sha256(_as_array(value).tobytes()).digest(), value
    return found[0]


def _as_array(value: Any) -> np.ndarray:
    if type(value) is np.ndarray:
        return value
    keyed = isinstance(value, jax.Array) and is_key(value)
    return np.asarray(jax.random.key_data(value) if keyed else value)


def _name_of(function: Any) -> str:
    inner = getattr(function, "func", None) or getattr(function, "function", None)
    return _name_of(inner) if inner else getattr(function, "__name__", type(function).__name__)


def digest(parts: Iterable[bytes]) -> str:
    return f"sha256 {hashlib.sha256(b''.join(parts)).hexdigest()[:16]}"


def to_json_text(data: Any) -> str:
    """JSON `data`, whose keys are text, as `json.dumps` writes it on one line."""
    kind = type(data)
    if kind is _Listed:
        return data.text
    if data is None or kind is bool:
        return _WORDS[data]
    if kind is str:
        return _quote(data)
    if kind is dict:
        return f"{{{', '.join([f'{_quote(key)}: {to_json_text(data[key])}' for key in data])}}}"
    if kind is list and _Listed in map(type, data):
        return f"[{', '.join(map(to_json_text, data))}]"
    return _encode(data)
