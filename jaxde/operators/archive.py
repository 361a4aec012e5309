"""An ε-box archive (Laumanns et al., 2002) of bounded size."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxde.operators.dominance import columns_of, for_each, no_worse, point_at, put_marked_first
from jaxde.operators.pruning import thin
from jaxde.operators.selection import Score, score
from jaxde.xla.fence import fence
from jaxde.xla.flow import row_at


class FrontArchive(NamedTuple):
    """The best points found, in the first rows. The other rows have infinite scores."""

    x: Array
    scores: Score

    @property
    def size(self) -> Array:
        return jnp.sum(self.scores.violation < jnp.inf, dtype=jnp.int32)


def empty_archive(capacity: int, x: Array, objectives: int) -> FrontArchive:
    """An archive with no points. `x` is any point of the box."""
    unknown = jnp.full((capacity, objectives), jnp.inf, x.dtype)
    return FrontArchive(jnp.tile(x, (capacity, 1)), Score(unknown, unknown[:, 0]))


def _assign_boxes(fun: Array, epsilon: Array) -> tuple[Array, Array]:
    """Each point's box, and its squared distance from that box's best corner, in widths."""
    widths = fun / jnp.where(epsilon > 0, epsilon, 1)[None]
    boxes = jnp.where(epsilon[None] > 0, jnp.floor(widths), widths)
    return boxes, jnp.sum(jnp.where(jnp.isfinite(boxes), widths - boxes, 0) ** 2, axis=1)


def admit(archive: FrontArchive, x: Array, scores: Score, epsilon: Array) -> FrontArchive:
    """The archive once it has met the points `x`.

    Each box that no other dominates keeps the point nearest to its best corner, or the oldest of
    those. A width of 0 makes each value a box of its own. If too many are left, they are thinned.
    """
    capacity = len(archive.x)
    x, scores = jax.tree.map(lambda *parts: jnp.concatenate(parts), tuple(archive), (x, scores))
    boxes, distances = _assign_boxes(scores.fun, epsilon)
    columns, distances = fence((columns_of(Score(boxes, scores.violation)), distances))
    places = jnp.arange(len(x), dtype=jnp.int32)

    # The archive's own points have met each other already.
    def meet(turn: Array, standing: Array) -> Array:
        at = capacity + turn
        point, distance = point_at(columns, at), row_at(distances, at)
        ahead, behind = no_worse(point, columns), no_worse(columns, point)
        nearer = (distance < distances) | ((distance == distances) & (at <= places))
        wins = ahead & (~behind | nearer)
        lost = jnp.sum(behind & ~wins, dtype=jnp.int32) > 0
        return standing & ~jnp.where(places == at, lost, wins)

    standing = for_each(len(x) - capacity, meet, scores.violation < jnp.inf)
    kept = thin(scores.fun, standing, jnp.int32(capacity))
    x, scores = put_marked_first((x, scores), kept, capacity)
    used = places[:capacity] < kept.sum(dtype=jnp.int32)
    return FrontArchive(x, score(scores.fun, scores.violation, used))
