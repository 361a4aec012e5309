"""Named parameters: a dict of bounds, laid out as one flat point in the order it was written."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxde._checks import suggestion
from jaxde.internals.jaxprs import is_traced
from jaxde.problem.labelled import is_pandas

Path = tuple[Any, ...]


class Names(NamedTuple):
    """Each parameter's keys, from the outermost dict inwards, and its shape."""

    paths: tuple[Path, ...]
    shapes: tuple[tuple[int, ...], ...]

    def labels(self) -> list[str]:
        """One for each variable, such as `soil.depth[2]`."""
        return [
            _join_path(path) + (str(list(index)) if index else "")
            for path, shape in zip(self.paths, self.shapes, strict=True)
            for index in np.ndindex(shape)
        ]

    def nested(self, x: Any) -> dict[Any, Any]:
        """The dict for a flat point. Any leading axes are kept."""
        point: dict[Any, Any] = {}
        first = 0
        for (*outer, key), shape in zip(self.paths, self.shapes, strict=True):
            branch = point
            for step in outer:
                branch = branch.setdefault(step, {})
            part = x[..., first : first + math.prod(shape)].reshape((*x.shape[:-1], *shape))
            branch[key] = part[()] if isinstance(part, np.ndarray) else part
            first += math.prod(shape)
        return point

    def unlabelled(self, given: Any) -> Any:
        """A pandas Series as a dict, and a DataFrame as one for each row."""
        if not is_pandas(given):
            return given
        if given.ndim == 2:
            return [self.unlabelled(row) for _, row in given.iterrows()]
        if set(given.index) == set(self.labels()):
            return self.nested(given[self.labels()].to_numpy())
        return given.to_dict()

    def flat(self, argument: str, given: Mapping[Any, Any], missing: Any = None) -> Any:
        """The flat point for a dict. A value may stand for a whole array, or a whole inner dict.

        Unless values may be `missing`, a dict whose arrays all have rows gives a point for each.
        """
        xp: Any = jnp if is_traced(list(leaves_of(given))) else np
        values, parts = dict(leaves_of(given)), []
        for path in values:
            if not any(known[: len(path)] == path for known in self.paths):
                choices = suggestion(_join_path(path), list(map(_join_path, self.paths)))
                raise ValueError(
                    f"{argument} has {_join_path(path)!r}, which bounds lacks. {choices}"
                )
        if missing is None and (rows := self._count_rows(values)):
            columns = [xp.asarray(values[path], float).reshape(rows, -1) for path in self.paths]
            return xp.concatenate(columns, axis=1)
        for path, shape in zip(self.paths, self.shapes, strict=True):
            value = next((v for at, v in values.items() if path[: len(at)] == at), missing)
            if value is None:
                raise ValueError(f"{argument} lacks {_join_path(path)!r}")
            try:
                parts.append(xp.broadcast_to(xp.asarray(value, float), shape).ravel())
            except (TypeError, ValueError):
                raise ValueError(
                    f"{argument} of {_join_path(path)!r} must be a number"
                    f"{f' or an array of shape {shape}' if shape else ''}, not {value!r}"
                ) from None
        return xp.concatenate(parts)

    def _count_rows(self, values: Mapping[Path, Any]) -> int:
        """The points in a dict of arrays as `nested` makes it of several, and else 0."""
        found = tuple(getattr(values.get(path), "shape", ()) for path in self.paths)
        rows = found[0][0] if found[0] else 0
        return rows if found == tuple((rows, *shape) for shape in self.shapes) else 0


def flatten_bounds(bounds: Mapping[Any, Any]) -> tuple[Names, Any]:
    """The names, and a (low, high) pair for each variable."""
    xp: Any = jnp if is_traced(list(leaves_of(bounds))) else np
    shapes, pairs = {}, []
    for path, pair in leaves_of(bounds):
        try:
            low, high = xp.broadcast_arrays(*(xp.asarray(end, float) for end in pair))
        except (TypeError, ValueError):
            low = None
        # A list of two pairs would otherwise be read as the lows and the highs.
        if low is None or (isinstance(pair, list) and all(type(end) is tuple for end in pair)):
            raise ValueError(
                f"bounds of {_join_path(path)!r} must be one pair (low, high), each a number or an "
                f"array, such as (0, np.ones(3)), not {pair!r}"
            )
        shapes[path] = low.shape
        pairs.append(xp.stack([low.ravel(), high.ravel()], axis=1))
    if not pairs:
        raise ValueError("bounds names no parameter")
    return Names(tuple(shapes), tuple(shapes.values())), xp.concatenate(pairs)


def as_given(names: Names | None, x: Any) -> Any:
    """A flat point as the user's functions take it."""
    return x if names is None else names.nested(x)


def leaves_of(tree: Mapping[Any, Any], path: Path = ()) -> Iterator[tuple[Path, Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from leaves_of(value, (*path, key))
        else:
            yield (*path, key), value


def _join_path(path: Path) -> str:
    return ".".join(map(str, path))
