"""Making trials for some members at a time: their random draws, donors and crossovers."""

from collections.abc import Callable, Sequence
from itertools import count
from typing import Any
from weakref import WeakValueDictionary

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxde._checks import whole_number
from jaxde.algorithms.parents import Archive
from jaxde.algorithms.settings import check_setting
from jaxde.algorithms.state import State, fewest_of, live_count_of, stream_of
from jaxde.operators import crossover, sampling
from jaxde.operators.bits import Purpose, Stream, derive_stream, draw_for_genes, draw_for_members
from jaxde.operators.donors import count_elite, draw_distinct, take
from jaxde.operators.mutation import check_room_for
from jaxde.xla.blocks import Block, block_size, compute_rows
from jaxde.xla.fence import Arrays, fence

# So many uniforms for each member come from one draw, which is quicker than one by one.
_AT_ONCE = 10
# By their ids, the arrays that `map_members` has written over `state.x`.
_mapped: WeakValueDictionary[int, Array] = WeakValueDictionary()


class Members:
    """Some rows of the population, as `map_members` gives them: points `x`, in the rows `index`.

    Each call of a method or a part draws new numbers, one for each member. They do not depend on
    which members are taken together. As in all of JAX, a call in the body of a `lax` loop is made
    once, and so gives the same numbers in every pass.
    """

    def __init__(
        self,
        state: State,
        block: Block,
        stream: Stream,
        order: Sequence[int] = range(_AT_ONCE),
        fenced: bool = True,
    ) -> None:
        self._state, self._block, self._fenced = state, block, fenced
        self._stream = stream._replace(first=block.first)
        first = 0 if block.first is None else block.first
        self.x, self.index = block.of(state.x), jnp.arange(block.size, dtype=jnp.int32) + first
        drawn = draw_for_members(self._stream, block.size, len(order))
        self._uniforms = [drawn[at] for at in reversed(order)]
        self._streams, self._has_tossed = count(), False

    def of(self, arrays: Arrays) -> Arrays:
        """These members' rows of an array with a row for each member, or of a tree of them."""
        _check_rows(arrays, len(self._state.x), "members.of takes arrays", "state.x")
        return self._block.of(arrays)

    def uniform(self, columns: int | None = None) -> Array:
        """Uniform between 0 and 1, and never either. With `columns`, each member gets so many."""
        return self._hold(self._draw(columns).astype(self.x.dtype))

    def normal(
        self, mean: ArrayLike = 0.0, deviation: ArrayLike = 1.0, columns: int | None = None
    ) -> Array:
        """Normal about `mean`. With `columns`, each member gets a row of so many."""
        uniform = self._draw(columns)
        if columns is None:
            mean, deviation = one_each(self, mean, "mean"), self._as_given(deviation, "deviation")
        else:
            mean, deviation = (jnp.asarray(one, self.x.dtype) for one in (mean, deviation))
        return self._hold(sampling.normal(uniform, jnp.asarray(mean), deviation))

    def positive_cauchy(self, location: ArrayLike, scale: ArrayLike) -> Array:
        """Cauchy about `location`, as if it were drawn again until it is positive."""
        location, scale = one_each(self, location, "location"), self._as_given(scale, "scale")
        return self._hold(sampling.positive_cauchy(self._draw(), location, scale))

    def integer(self, count: ArrayLike) -> Array:
        """One of 0, 1, ..., `count` - 1."""
        return self._hold(sampling.integer(self._draw(), count))

    def _as_given(self, value: ArrayLike, name: str) -> ArrayLike:
        """`one_each`, but a Python number is left for Python to work with in full precision."""
        return value if isinstance(value, int | float) else one_each(self, value, name)

    def _draw(self, columns: int | None = None) -> Array:
        if columns is not None:
            shape = len(self.x), whole_number("columns", columns, 1)
            return draw_for_genes(self._new_stream(), Purpose.MEMBERS, shape, self.x.dtype)
        if self._uniforms:
            return self._uniforms.pop()
        # Not kept for the next call, which may be outside the `lax.cond` that this one is in.
        return draw_for_members(self._new_stream(), len(self.x), 1)[0]

    def _new_stream(self) -> Stream:
        return derive_stream(self._stream, f"members/{next(self._streams)}")

    def _hold(self, arrays: Arrays) -> Arrays:
        """Keep XLA from drawing again for each gene. A built-in algorithm has one fence for all."""
        return fence(arrays) if self._fenced else arrays


def map_members(state: State, function: Callable[[Members], Arrays], draws: str = "") -> Arrays:
    """Call `function` on the members, and give its arrays with a row for each row of `state.x`.

    `function` takes `Members`, and returns an array or a tree of them with a row for each. Where
    the population's size changes, a CPU takes a few members at a time and skips the unused rows,
    whose results mean nothing. So a member's result must not depend on the others in its call.

    Within a generation, two calls draw the same numbers unless they differ in the name `draws`.
    """
    if not isinstance(draws, str):
        raise TypeError(f"draws must be a name such as 'selection', not {draws!r}")
    stream, rows = derive_stream(stream_of(state), f"own/{draws}"), len(state.x)

    def compute(block: Block) -> Arrays:
        found = function(Members(state, block, stream))
        _check_rows(
            found, block.size, "the function of map_members must return arrays", "members.x"
        )
        return found

    live, size = live_count_of(state), block_size(rows)
    if live is None or size == rows:
        return compute(Block(None, rows, None))
    # Jitted, so that finding its shapes and calling it take one trace.
    from_row = jax.jit(lambda first: compute(Block(first, size, None)), inline=True)

    def make_spare(like: Any) -> Array:
        shape = rows, *like.shape[1:]
        is_like_x = (shape, like.dtype) == (state.x.shape, state.x.dtype)
        return state.x if is_like_x else jnp.zeros(shape, like.dtype)

    spare = jax.tree.map(make_spare, from_row.eval_shape(live))
    found = compute_rows(
        lambda block: compute(block) if block.first is None else from_row(block.first), live, spare
    )
    pairs = zip(jax.tree.leaves(found), jax.tree.leaves(spare), strict=True)
    _mapped.update({id(array): array for array, under in pairs if under is state.x})
    return found


def has_members_behind(trials: Array) -> bool:
    """Whether the rows that a CPU skips hold `state.x`, and so are inside the box already."""
    return _mapped.get(id(trials)) is trials


def _check_rows(arrays: Any, rows: int, subject: str, like: str) -> None:
    for shape in map(jnp.shape, jax.tree.leaves(arrays) or [0]):
        if shape[:1] != (rows,):
            raise ValueError(f"{subject} with the {rows} rows of {like}, not of shape {shape}")


def distinct(members: Members, count: int, archive: Archive | None = None) -> list[Array]:
    """The rows of `count` random members, which differ from each other and from the member's own.

    With an `archive`, the last is drawn from the members and the archive together, and
    `archive.pick` gives its point.
    """
    state = members._state
    check_room_for(whole_number("count", count, 1), fewest_of(state))
    pools = [state.size] * (count - 1) + [state.size + archive.size if archive else state.size]
    return members._hold(draw_distinct([members._draw() for _ in pools], pools, members.index))


def pbest(members: Members, order: Array | None, p: ArrayLike) -> Array:
    """The row of a random one of the best share `p` of the population, which is two or more.

    `order` is `state.best_first(state.scores)`, or None if you keep the population sorted.
    """
    p = jnp.asarray(p if jnp.ndim(p) else check_setting("p", p, 0, 1), members.x.dtype)
    size = members._state.size
    rank = sampling.integer(members._draw(), jnp.minimum(count_elite(p, size), size))
    return _row_at_rank(members, order, rank)


def by_rank(members: Members, order: Array | None, pressure: float) -> Array:
    """The row of a random member, with a chance in proportion to exp(-`pressure` · rank / size).

    The best has rank 0, and `order` is as for `pbest`. The row may be the member's own.
    """
    pressure = check_setting("pressure", pressure, 0)
    rank = sampling.exponential_rank(members._draw(), members._state.size, pressure)
    return _row_at_rank(members, order, rank)


def _row_at_rank(members: Members, order: Array | None, rank: Array) -> Array:
    if order is None:
        return members._hold(rank)
    if jnp.shape(order) != members._state.violation.shape:
        raise ValueError(
            f"order must be state.best_first(state.scores) or None, not of shape {jnp.shape(order)}"
        )
    return members._hold(take(order, rank))


def binomial(members: Members, cr: ArrayLike) -> Array:
    """A mask of the genes to take from the mutant: each with chance `cr`, and one for sure."""
    genes, threshold = members.x.shape[1], crossover.threshold_of(one_each(members, cr, "cr"))
    stream = members._new_stream() if members._has_tossed else members._stream
    members._has_tossed = True
    return crossover.binomial(stream, threshold, sampling.integer(members._draw(), genes), genes)


def exponential(members: Members, cr: ArrayLike) -> Array:
    """A mask of neighbouring genes, which goes on from a random one with chance `cr` and wraps."""
    genes, cr = members.x.shape[1], one_each(members, cr, "cr")
    start = sampling.integer(members._draw(), genes)
    further = crossover.count_further_genes(members._draw(), jnp.maximum(cr, 0), genes)
    return crossover.exponential(further, start, genes)


def one_each(members: Members, value: ArrayLike, name: str) -> Array:
    """A number, a vector or a column as a vector with a number for each member."""
    value, rows = jnp.asarray(value, members.x.dtype), len(members.x)
    if value.shape == (rows,):
        return value
    if value.shape not in ((), (rows, 1)):
        raise ValueError(
            f"{name} must be a number, or one for each of the {rows} rows of members.x, not of "
            f"shape {value.shape}. members.of(array) takes these rows of a longer array"
        )
    return jnp.broadcast_to(value.reshape(-1), (rows,))
