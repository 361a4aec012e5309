"""What an algorithm says of its population's size, checked and made into a `Budget`."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol

import jax

from jaxde._checks import number, whole_number
from jaxde.algorithms.budget import Budget, plan_any_budget, plan_linear_budget, sample_sizes
from jaxde.algorithms.settings import MAX_EVALS
from jaxde.internals.jaxprs import is_traced

# The first and the last size, or the size as a function of the share of the budget that is spent.
Sizes = tuple[int, int] | Callable[[float], float]

_TRACED = (
    "the population's sizes fix the shapes of arrays, so they cannot depend on a setting that is "
    "annotated float, which is traced. Annotate it `float | int`"
)


class HasSizes(Protocol):
    def population_sizes(self, variables: int) -> Sizes: ...

    def _name(self) -> str: ...

    def _own_rows(self, variables: int) -> int | None: ...


def population_of(algorithm: HasSizes, variables: int) -> int:
    """The first size."""
    with _ask_for_sizes(algorithm, variables) as sizes:
        return sizes(0.0) if callable(sizes) else sizes[0]


def size_limits_of(algorithm: HasSizes, variables: int) -> tuple[int, int]:
    """The fewest members and the most. The arrays have a row for each of the most."""
    with _ask_for_sizes(algorithm, variables) as sizes:
        every = sample_sizes(sizes) if callable(sizes) else sizes
    return min(every), algorithm._own_rows(variables) or max(every)


def plan_search(algorithm: HasSizes, variables: int, max_evals: int) -> Budget:
    max_evals = whole_number("max_evals", max_evals, 1, MAX_EVALS)
    if max_evals < (first := population_of(algorithm, variables)):
        raise ValueError(
            f"max_evals must cover the initial population of {algorithm._name()}, which is "
            f"{first}, but is {max_evals}. Raise max_evals or lower population"
        )
    with _ask_for_sizes(algorithm, variables) as sizes:
        if callable(sizes):
            return plan_any_budget(sizes, max_evals)
        return plan_linear_budget(sizes[0], sizes[1], max_evals)


@contextmanager
def _ask_for_sizes(algorithm: HasSizes, variables: int) -> Iterator[Any]:
    """Whole sizes: a pair that does not rise, or a function, which may use `jax.numpy` in here."""
    try:
        with jax.ensure_compile_time_eval():
            yield _check_sizes(algorithm.population_sizes(variables))
    except jax.errors.JAXTypeError as error:
        raise TypeError(_TRACED) from error


def _check_sizes(sizes: Any) -> Any:
    if callable(sizes):
        return partial(round_size, sizes)
    if not hasattr(sizes, "__len__") or len(sizes) != 2:
        raise TypeError(
            "population_sizes must return the first and the last size, or a function from the "
            f"share of the budget that is spent to the size, not {sizes!r}"
        )
    if is_traced(sizes):
        raise TypeError(_TRACED)
    first = whole_number("population", sizes[0], 1)
    last = whole_number("the last population", sizes[1], 1)
    if last <= first:
        return first, last
    return partial(round_size, lambda spent: first + (last - first) * spent)


def round_size(schedule: Callable[[float], Any], spent: float) -> int:
    size = schedule(spent)
    if isinstance(size, jax.Array) and is_traced(size):
        raise TypeError(_TRACED)
    name = f"the population at {spent:g} of the budget"
    return whole_number(name, math.floor(number(name, size) + 0.5), 1)
