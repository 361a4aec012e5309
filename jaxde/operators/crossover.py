"""Crossover: which genes a trial takes from its mutant. Gene `start` is always one of them."""

import jax.numpy as jnp
from jax import Array

from jaxde.operators.bits import Stream, gene_bits
from jaxde.operators.fence import cpu_fence, fence


def only_gene(gene: Array, genes: int) -> Array:
    """A mask with one gene set for each member."""
    return jnp.arange(genes, dtype=jnp.int32)[None, :] == gene[:, None]


def binomial(stream: Stream, cr: Array, start: Array, genes: int) -> Array:
    """Each gene with probability CR, which is rounded to a multiple of 2⁻¹⁶."""
    threshold, start = cpu_fence(((cr * 2**16 + 0.5).astype(jnp.uint32), start))
    return (gene_bits(stream, (len(cr), genes)) < threshold[:, None]) | only_gene(start, genes)


def exponential(uniform: Array, cr: Array, start: Array, genes: int) -> Array:
    """A block from `start` that wraps around and goes on with probability CR at each gene."""
    # One geometric draw gives the length, in place of a toss for each gene.
    cr = cr.astype(uniform.dtype)
    further = jnp.where(cr < 1, jnp.minimum(jnp.log(uniform) / jnp.log(cr), genes), genes)
    start, last = fence((start, start + further.astype(jnp.int32)))
    gene = jnp.arange(genes, dtype=jnp.int32)[None, :]
    start, last = start[:, None], last[:, None]
    return ((gene >= start) & (gene <= last)) | (gene + genes <= last)
