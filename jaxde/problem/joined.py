"""Several problems of one form as one, so that a single compiled loop serves them all."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax

from jaxde._cache_key import CacheKey
from jaxde.problem.objective import Plain
from jaxde.problem.problem import (
    Problem,
    equality_tolerance_of,
    is_hosted,
    model_of,
    numbers_of,
    objectives_of,
    with_args,
    with_numbers,
)

Value = TypeVar("Value")


@dataclass(frozen=True)
class Joined:
    """The function of a joined problem, whose `args` are a member's number and a pool of arrays.

    Each member has its functions, and the places of its own `args` in the pool.
    """

    members: tuple[tuple[Any, tuple[int, ...]], ...]


def form_of(problem: Problem) -> Hashable:
    """Equal for problems that differ only in how a point is scored. None if more could differ."""
    is_plain = isinstance(model_of(problem), Plain) and not is_hosted(problem)
    if not is_plain or equality_tolerance_of(problem):
        return None
    parts, _ = with_numbers(problem, []).tree_flatten()
    numbers, layout = jax.tree.flatten(parts)
    kind = objectives_of(problem), problem.gap, problem.noisy
    return kind, layout, tuple(map(_kind_of, numbers))


def _kind_of(array: Any) -> Hashable:
    return array.shape, array.dtype


def plan_join(members: Sequence[Problem]) -> Callable[[int, Problem], Problem]:
    """What makes the joined problem of one that is like the member with that number."""
    places: dict[Hashable, int] = {}
    spare: list[Any] = []
    listed = []
    for member in members:
        seen: Counter[Hashable] = Counter()
        own = []
        # Members share the places of arrays of one kind, since only one of them runs at a time.
        for array in numbers_of(member):
            seen[kind := _kind_of(array)] += 1
            own.append(places.setdefault((kind, seen[kind]), len(places)))
            spare += [array] * (len(places) - len(spare))
        listed.append((member._fixed, tuple(own)))
    fixed = with_args(members[0], (0, *spare))._fixed
    fixed = fixed._replace(fun=CacheKey(Joined(tuple(listed))), conditions=())

    def join(number: int, problem: Problem) -> Problem:
        own = dict(zip(listed[number][1], numbers_of(problem), strict=True))
        pool = [own.get(at, array) for at, array in enumerate(spare)]
        joined = with_numbers(problem, [np.asarray(number, np.int32), *pool])
        joined._fixed = fixed
        return joined

    return join


def member_of(problem: Problem) -> int:
    """The number of the member that a joined problem stands for, and 0 for any other problem."""
    return int(numbers_of(problem)[0]) if isinstance(problem.fun, Joined) else 0


def bind_problem(work: Callable[..., Value], problem: Problem) -> Callable[..., Value]:
    """`work` with `problem` as its first argument, or the member that a joined one stands for."""
    if not isinstance(problem.fun, Joined):
        return partial(work, problem)
    number, *pool = numbers_of(problem)

    def bind_member(fixed: Any, places: tuple[int, ...]) -> Callable[..., Value]:
        member = with_numbers(problem, [pool[at] for at in places])
        member._fixed = fixed
        return partial(work, member)

    return partial(lax.switch, number, [bind_member(*member) for member in problem.fun.members])
