"""Counter-based random numbers: a pure function of seed, generation, purpose and position.

A member's draws do not depend on how many rows the population array has, nor on any other run.
"""

import zlib
from collections.abc import Callable, Collection, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxde.xla.device import by_device
from jaxde.xla.fence import fence

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_GENERATION_BITS = 28
_BLOCKS_PER_MEMBER = 16
_VECTOR_LANES = 16
MAX_GENERATIONS = 2**_GENERATION_BITS


class Purpose(IntEnum):
    """Separates the streams within a generation. The numbers are part of what a seed means."""

    MEMBERS = 0
    CROSSOVER = 1
    REDRAW = 2
    INITIAL = 3
    STRATA = 4
    USER = 5
    NAMED = 6
    NOISE = 7
    NORMAL = 8
    PULLS = 9


class Stream(NamedTuple):
    """The random numbers of one generation of one run, for the members from row `first`."""

    key: Array
    generation: Array
    first: Array | None = None


def threefry(key: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """Threefry-2x32 with 20 rounds (Salmon et al., 2011) on the counters `(first, second)`."""
    # Written out, since JAX's own is a rolled loop on CPU that does not vectorise.
    keys = (key[0], key[1], lax.bitwise_xor(key[0] ^ key[1], np.uint32(0x1BD11BDA)))
    first, second = lax.add(first, keys[0]), lax.add(second, keys[1])
    for group in range(1, 6):
        for distance in _ROTATIONS[(group - 1) % 2]:
            first = lax.add(first, second)
            rotated = lax.bitwise_or(
                lax.shift_left(second, np.uint32(distance)),
                lax.shift_right_logical(second, np.uint32(32 - distance)),
            )
            second = lax.bitwise_xor(rotated, first)
        first = lax.add(first, keys[group % 3])
        second = lax.add(second, lax.add(keys[(group + 1) % 3], np.uint32(group)))
    return first, second


@jax.jit
def _words(key: Array, generation: Array, purpose: Array, positions: Array) -> tuple[Array, Array]:
    """Two random words for each position. Jitted, so that 120 operations are traced once."""
    counter = generation.astype(jnp.uint32) | (purpose << _GENERATION_BITS)
    return threefry(key, jnp.broadcast_to(counter, positions.shape), positions)


def _fenced_words(*given: Array) -> tuple[Array, Array]:
    # A CPU would run the rounds once for each output; as one complex number they are one output.
    halves = (lax.bitcast_convert_type(word, jnp.float32) for word in _words(*given))
    pair = fence(lax.complex(*halves))
    return (
        lax.bitcast_convert_type(pair.real, jnp.uint32),
        lax.bitcast_convert_type(pair.imag, jnp.uint32),
    )


def _from_first_row(stream: Stream, positions: Any, per_row: int) -> Any:
    if stream.first is None:
        return positions
    return positions + stream.first.astype(jnp.uint32) * np.uint32(per_row)


def _blocks(stream: Stream, purpose: Any, positions: Any, per_row: int = 0) -> tuple[Array, Array]:
    """Two random words for each position."""
    given = stream.key, stream.generation, purpose, _from_first_row(stream, positions, per_row)
    return by_device(*given, cpu=_fenced_words, other=_words)


def _whole_vectors(count: int) -> int:
    """`count` in whole vectors. Spare blocks cost less than a remainder, done one by one."""
    return count + -count % _VECTOR_LANES


def _for_each_gene(
    stream: Stream,
    purpose: Purpose,
    shape: tuple[int, ...],
    parts: int,
    split: Callable[[Array, Array], Sequence[Array]],
) -> Array:
    """A draw for each gene. `split` cuts a block into `parts`, which a row has in turn."""
    rows, genes = shape
    blocks = -(-genes // parts)

    def at_once() -> Array:
        positions = jnp.arange(_whole_vectors(rows * blocks), dtype=jnp.uint32)
        words = _blocks(stream, np.uint32(purpose), positions, blocks)
        pieces = split(*(word[: rows * blocks].reshape(rows, blocks) for word in words))
        # Fenced before they are joined, or each element would branch on the part it comes from.
        return fence(jnp.concatenate(fence(pieces) if parts > 2 else pieces, axis=1))[:, :genes]

    # A GPU computes a block again for each of its parts sooner than it reads one from memory.
    def where_used() -> Array:
        part, block = np.divmod(np.arange(genes, dtype=np.uint32)[None], blocks)
        positions = lax.broadcasted_iota(jnp.uint32, shape, 0) * blocks + block
        chosen, *others = split(*_blocks(stream, np.uint32(purpose), positions, blocks))
        for number, piece in enumerate(others, start=1):
            chosen = jnp.where(part == number, piece, chosen)
        return chosen

    return by_device(cpu=at_once, other=where_used)


def _to_uniform(words: Array, dtype: DTypeLike) -> Array:
    """Uniform on the open interval (0, 1), with as many of the 32 bits as `dtype` holds."""
    bits = min(32, jnp.finfo(dtype).nmant)
    return ((words >> (32 - bits)).astype(dtype) + 0.5) * 2.0**-bits


def draw_for_members(
    stream: Stream, rows: int, count: int, unused: Collection[int] = ()
) -> list[Array]:
    """`count` float32 uniforms for each member, all from one draw: a list of `[rows]` arrays.

    A CPU may give zeros for those whose numbers are in `unused`. The others stay the same.
    """
    blocks = -(-count // 2)
    assert blocks <= _BLOCKS_PER_MEMBER

    def uniforms_at(positions: Any) -> list[Array]:
        halves = _blocks(stream, np.uint32(Purpose.MEMBERS), positions, _BLOCKS_PER_MEMBER)
        return [_to_uniform(half, jnp.float32) for half in halves]

    def at_once() -> list[Array]:
        needed = sorted({draw // 2 for draw in range(count) if draw not in unused})
        positions = np.add.outer(needed, np.arange(rows) * _BLOCKS_PER_MEMBER)
        halves = uniforms_at(np.resize(positions, _whole_vectors(positions.size)).astype(np.uint32))

        def uniform(draw: int) -> Array:
            if draw in unused:
                return jnp.zeros(rows, jnp.float32)
            start = needed.index(draw // 2) * rows
            return lax.slice(halves[draw % 2], (start,), (start + rows,))

        return [uniform(draw) for draw in range(count)]

    def where_used() -> list[Array]:
        firsts = np.arange(rows, dtype=np.uint32) * _BLOCKS_PER_MEMBER
        return [half for block in range(blocks) for half in uniforms_at(firsts + block)][:count]

    return by_device(cpu=at_once, other=where_used)


def draw_for_genes(
    stream: Stream, purpose: Purpose, shape: tuple[int, ...], dtype: DTypeLike
) -> Array:
    """A uniform for each gene of each member."""
    return _to_uniform(_for_each_gene(stream, purpose, shape, 2, lambda *words: words), dtype)


def _quarters(first: Array, second: Array) -> list[Array]:
    return [first & 0xFFFF, first >> 16, second & 0xFFFF, second >> 16]


def draw_gene_bits(stream: Stream, shape: tuple[int, ...]) -> Array:
    """16 random bits for each gene of each member, which is all that a coin toss needs."""
    return _for_each_gene(stream, Purpose.CROSSOVER, shape, 4, _quarters)


def toss_genes(stream: Stream, thresholds: Array, genes: int) -> Array:
    """A word for each member, whose bit g is set where gene g's bits are below its threshold."""
    rows, blocks = len(thresholds), -(-genes // 4)
    lanes = _whole_vectors(rows * blocks)
    block, row = np.divmod(np.arange(lanes, dtype=np.uint32) % (rows * blocks), rows)
    limits = fence(
        jnp.concatenate([thresholds] * blocks + [jnp.zeros(lanes - rows * blocks, "uint32")])
    )
    positions = _from_first_row(stream, row * blocks + block, blocks)
    words = _words(stream.key, stream.generation, np.uint32(Purpose.CROSSOVER), positions)
    tosses = fence(
        sum(
            jnp.where(quarter < limits, np.uint32(1) << block + part * blocks, np.uint32(0))
            for part, quarter in enumerate(_quarters(*words))
        )
    )
    first, *rest = (lax.slice(tosses, (at * rows,), ((at + 1) * rows,)) for at in range(blocks))
    return sum(rest, first)


def derive_jax_key(stream: Stream, number: int = 0) -> Array:
    """A `jax.random` key for this generation, independent of other numbers' and all other draws."""
    words = _blocks(stream, np.uint32(Purpose.USER), np.full(1, number, np.uint32))
    return jax.random.wrap_key_data(jnp.concatenate(words), impl="threefry2x32")


def derive_stream(stream: Stream, name: str) -> Stream:
    """A stream for the same rows, independent of `stream` and of those with other names."""
    position = np.full(1, zlib.crc32(name.encode()), np.uint32)
    words = _blocks(stream, np.uint32(Purpose.NAMED), position, 0)
    return stream._replace(key=fence(jnp.concatenate(words)))
