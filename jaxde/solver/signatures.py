"""A problem or an algorithm in two parts: a signature to compile, and its traced numbers."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxde.algorithms.base import Algorithm
from jaxde.internals.precision import use_precision
from jaxde.problem.casting import cast_numbers
from jaxde.problem.problem import Problem, search_kind
from jaxde.solver.fingerprint import fingerprint_algorithm, fingerprint_problem


class Signature(NamedTuple):
    """What a compilation depends on in a problem or an algorithm."""

    layout: Any
    arrays: tuple[tuple[tuple[int, ...], Any], ...]
    fingerprint: Hashable

    def fill(self, numbers: Sequence[Any]) -> Any:
        """The problem or the algorithm, with these numbers."""
        return jax.tree.unflatten(self.layout, numbers)

    @property
    def outline(self) -> Any:
        """The problem or the algorithm, with the shapes of its numbers in their place."""
        return self.fill([jax.ShapeDtypeStruct(*array) for array in self.arrays])


class Packed(NamedTuple):
    signature: Signature
    numbers: list[Any]


def layout_of(tree: Any) -> Hashable:
    """What problems, or algorithms, that differ only in their numbers have in common."""
    numbers, layout = jax.tree.flatten(tree)
    return layout, *map(np.shape, numbers)


def pack_problems(problems: Iterable[Problem], dtype: np.dtype, polish: bool) -> list[Packed]:
    return list(pack_in_turn(problems, dtype, partial(fingerprint_problem, polish=polish)))


def pack_algorithms(
    algorithms: Iterable[Algorithm], problems: Iterable[Problem], dtype: np.dtype
) -> list[Packed]:
    """The algorithms, as they will run on `problems`."""
    kinds = sorted(set(map(search_kind, problems)))

    def fingerprint(algorithm: Algorithm) -> Hashable:
        return tuple(fingerprint_algorithm(algorithm, *kind) for kind in kinds)

    return list(pack_in_turn(algorithms, dtype, fingerprint))


def pack_in_turn(
    trees: Iterable[Any], dtype: np.dtype, fingerprint: Callable[[Any], Hashable]
) -> Iterator[Packed]:
    """Pack each tree. Those that differ only in their numbers are traced once."""
    known: dict[tuple[Any, Any], Signature] = {}
    arrays: dict[Any, Any] = {}
    for tree in (cast_numbers(tree, dtype, arrays) for tree in trees):
        numbers, layout = jax.tree.flatten(tree)
        shapes = layout, tuple([(one.shape, one.dtype) for one in numbers])
        if (signature := known.get(shapes)) is None:
            with use_precision(dtype):
                signature = known[shapes] = Signature(*shapes, fingerprint(tree))
        yield Packed(signature, numbers)


def group_by_signature(entries: Iterable[Packed]) -> dict[Signature, dict[int, Packed]]:
    """The entries of each signature, by their positions."""
    groups: dict[Signature, dict[int, Packed]] = {}
    for at, entry in enumerate(entries):
        groups.setdefault(entry.signature, {})[at] = entry
    return groups
