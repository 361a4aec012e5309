"""Crossover: which genes a trial takes from its mutant. Gene `start` is always one of them."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.operators.bits import Stream, gene_bits, genes_below
from jaxde.operators.device import by_device
from jaxde.operators.fence import cpu_fence, fence

_WORD = 32
_ONE, _ALL = np.uint32(1), np.uint32(2**_WORD - 1)


def only_gene(gene: Array, genes: int) -> Array:
    """A mask with one gene set for each member."""
    return jnp.arange(genes, dtype=jnp.int32)[None, :] == gene[:, None]


def _mask(genes: int, by_gene: Callable[[], Array], as_word: Callable[[], Array]) -> Array:
    """On a CPU, a short mask is worked out as a word for each member, with a bit for each gene."""

    def unpacked() -> Array:
        return (fence(as_word())[:, None] & (_ONE << np.arange(genes, dtype=np.uint32))[None]) != 0

    return by_gene() if genes > _WORD else by_device(cpu=unpacked, other=by_gene)


def binomial(stream: Stream, cr: Array, start: Array, genes: int) -> Array:
    """Each gene with probability CR, which is rounded to a multiple of 2⁻¹⁶."""
    threshold = (cr * 2**16 + 0.5).astype(jnp.uint32)

    def by_gene() -> Array:
        below, always = cpu_fence((threshold, start))
        return (gene_bits(stream, (len(cr), genes)) < below[:, None]) | only_gene(always, genes)

    def as_word() -> Array:
        return genes_below(stream, fence(threshold), genes) | _ONE << start.astype(jnp.uint32)

    return _mask(genes, by_gene, as_word)


def exponential(uniform: Array, cr: Array, start: Array, genes: int) -> Array:
    """A block from `start` that wraps around and goes on with probability CR at each gene."""
    # One geometric draw gives the length, in place of a toss for each gene.
    cr = cr.astype(uniform.dtype)
    further = jnp.where(cr < 1, jnp.minimum(jnp.log(uniform) / jnp.log(cr), genes), genes)
    further = further.astype(jnp.int32)

    def by_gene() -> Array:
        first, last = (one[:, None] for one in fence((start, start + further)))
        gene = jnp.arange(genes, dtype=jnp.int32)[None, :]
        return ((gene >= first) & (gene <= last)) | (gene + genes <= last)

    def as_word() -> Array:
        first, length = start.astype(jnp.uint32), further.astype(jnp.uint32) + _ONE
        # A shift by a whole word or more gives 0.
        block = ~(_ALL << length)
        return block << first | block >> (np.uint32(genes) - first)

    return _mask(genes, by_gene, as_word)
