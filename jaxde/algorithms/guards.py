"""Catches the faults of a user's algorithm while it is traced, and names them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxde.algorithms.state import State, fewest_of, live_count_of
from jaxde.operators.mutation import TooFewMembersError, count_members_needed


def explain_too_few(name: str, minimum: int, found: str) -> ValueError:
    return ValueError(f"population must be at least {minimum} for {name}, {found}")


@contextmanager
def refuse_repeated_donors(algorithm: Any, state: State) -> Iterator[None]:
    """Say how many members all the donors need, and not just the first that does not fit."""
    try:
        yield
    except TooFewMembersError as error:

        def generation() -> None:
            algorithm.propose(state)
            algorithm.select_survivors(state, state.x, state.scores)

        minimum = count_members_needed(generation, error.needed)
        found = "not" if live_count_of(state) is None else "but population_sizes ends at"
        found = "but population_sizes goes down to" if state.growth else found
        raise explain_too_few(algorithm._name(), minimum, f"{found} {fewest_of(state)}") from None


def cast_like(old: Any, new: Any, source: str) -> Any:
    """`new` in the precision of `old`. A loop needs the same arrays in every generation."""
    layouts: list[Any] = [jax.tree.structure(tree) for tree in (old, new)]
    if layouts[0] != layouts[1]:
        expected, found = (jax.tree.map(jnp.shape, tree) for tree in (old, new))
        raise TypeError(f"{source} must be laid out like {expected}, not {found}")

    def cast(path: Any, before: Array, after: Any) -> Array:
        if after is before:
            return after
        after = jnp.asarray(after)
        whole = [jnp.issubdtype(one.dtype, jnp.integer) for one in (before, after)]
        if after.shape != before.shape or whole == [True, False]:
            raise ValueError(
                f"in {source}, {jax.tree_util.keystr(path) or 'the array'} must stay "
                f"{before.dtype}{list(before.shape)}, not {after.dtype}{list(after.shape)}"
            )
        return after if after.dtype == before.dtype else after.astype(before.dtype)

    return jax.tree.map_with_path(cast, old, new)


def warn_of_memory_left_behind(owner: Any, memory: Any, rows: int, arguments: str) -> None:
    """Warn, since only its author knows whether an array is of the members or just as long."""
    arrays = jax.tree.leaves_with_path(memory)
    names = [f"memory{jax.tree_util.keystr(at)}" for at, one in arrays if rows in jnp.shape(one)]
    if names:
        warnings.warn(
            f"the default selection moves the members of {type(owner).__name__} to other rows, "
            f"but not {', '.join(names)}, of the population's length. Define "
            f"reorder_memory(self, {arguments}), and return memory with array[order] "
            "for each array that members keep between generations, or unchanged if there is none",
            stacklevel=3,
        )
