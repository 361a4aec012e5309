"""Choosing the members that a mutant is made from."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxde.operators.sampling import integer
from jaxde.operators.selection import Score, beats
from jaxde.xla.fence import Arrays, cpu_fence

_RANK_BITS = 3


def take(arrays: Arrays, members: Array) -> Arrays:
    """The rows `members` of each array. The indices must be in range."""

    # Whole rows with bounds promised: no wrap-around or fill is compiled for each gene.
    def rows(array: Array) -> Array:
        numbers = lax.GatherDimensionNumbers(
            offset_dims=tuple(range(members.ndim, members.ndim + array.ndim - 1)),
            collapsed_slice_dims=(0,),
            start_index_map=(0,),
        )
        sizes = (1, *array.shape[1:])
        return lax.gather(
            array, members.astype(jnp.uint32)[..., None], numbers, sizes, mode="promise_in_bounds"
        )

    return jax.tree.map(rows, arrays)


def draw_distinct(
    uniforms: Sequence[Array], pools: Sequence[ArrayLike], target: Array
) -> list[Array]:
    """Donors that differ from each other and from `target`, donor j uniform below `pools[j]`.

    The pools may not shrink from one donor to the next. Donor j is drawn from the places that
    are left and shifted past those taken, so no member needs a permutation of its own.
    """
    places = [target]
    for uniform, pool in zip(uniforms, pools, strict=True):
        places.append(integer(uniform, pool - len(places)))  # type: ignore[operator]
    places[1:] = cpu_fence(places[1:])
    donors = []
    for count, pool in enumerate(pools, start=1):
        donor = places[count]
        for earlier in reversed(places[:count]):
            donor = donor + (donor >= earlier).astype(jnp.int32)
        # A pool can be too small for a donor that the strategy then leaves unused.
        donors.append(jnp.minimum(donor, jnp.asarray(pool, jnp.int32) - 1))
    return donors


def count_elite(share: Array, size: Array) -> Array:
    """The members in the best `share` of `size`, and at least two."""
    count = jnp.floor(share * size.astype(share.dtype) + 0.5).astype(jnp.int32)
    return jnp.maximum(count, 2)


def hold_tournament(entrants: Sequence[Array], scores: Score) -> tuple[Array, Array, Array]:
    """The first, second and last of the entrants by score; a tie goes to the earlier one."""
    results = [take(scores, entrant) for entrant in entrants]
    ranks = [jnp.zeros_like(entrant) for entrant in entrants]
    for later in range(len(entrants)):
        for earlier in range(later):
            upset = beats(results[later], results[earlier]).astype(jnp.int32)
            ranks[earlier] += upset
            ranks[later] += 1 - upset

    # One word lists the entrants by rank, or a CPU would hold the tournament anew for each place.
    order = cpu_fence(sum(number << _RANK_BITS * rank for number, rank in enumerate(ranks)))

    def ranked(place: int) -> Array:
        return lax.select_n((order >> _RANK_BITS * place) & (2**_RANK_BITS - 1), *entrants)

    return ranked(0), ranked(1), ranked(len(entrants) - 1)
