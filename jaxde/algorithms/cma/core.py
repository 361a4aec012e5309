"""One start of active CMA-ES, as pure functions. The equations are those of arXiv:1604.00772.

The covariance is held as a Cholesky factor, as Krause, Arbonès and Igel (2016) propose, so no
eigenvectors are needed. Lengths are shares of each variable's range. `state` is that of a
`SelfSizing` algorithm, and gives the box, the random numbers and the rows that count.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxde.algorithms.cma.factors import absorb, multiply
from jaxde.algorithms.cma.folding import fold, unfold
from jaxde.algorithms.cma.rates import CmaRates, choose_rates
from jaxde.algorithms.state import State, apply_slack, block_of, row_numbers_of, stream_of
from jaxde.operators.bits import Purpose, draw_for_genes
from jaxde.operators.ordering import overwrite, sort_best_first
from jaxde.operators.sampling import normal
from jaxde.operators.selection import Score
from jaxde.xla.blocks import Block, compute_rows, sum_rows
from jaxde.xla.fence import cpu_fence, fence
from jaxde.xla.flow import branch

# A core has three. The program holds them before and after a stretch, and more as it decomposes.
MATRICES = 16
# A wider distribution would only be folded over itself.
_MOST_DEVIATION = 1 / 3
# A whole variable keeps up to this deviation, in its own steps, or it would freeze too soon.
_WHOLE_DEVIATION = 0.2
# A gene counts as moved by a repair from this share of its deviation on. Less may be rounding.
_MOVED = 1e-5


class Core(NamedTuple):
    """A generation has `size` trials, which are `fold(mean + sigma * factor @ normal)`.

    The covariance is `factor @ change @ factor.T`. `change` gathers the updates until they are
    worth a decomposition. `widths` are the lengths of the rows of `factor`, and `inverse` is its
    inverse. `age` counts the updates.
    """

    size: Array
    age: Array
    mean: Array
    sigma: Array
    factor: Array
    inverse: Array
    widths: Array
    change: Array
    path_sigma: Array
    path_c: Array
    rates: CmaRates


def are_free(state: State) -> Array:
    """The variables that have more than one value. The others take no part."""
    span = state.upper - state.lower
    return span > (0 if state.whole is None else state.whole.astype(span.dtype))


def count_free(state: State) -> Array:
    return jnp.maximum(are_free(state).astype(state.x.dtype).sum(), 1)


def start_core(
    state: State, point: Array, sigma: ArrayLike, size: ArrayLike, widths: Array | None = None
) -> Core:
    """A start at a `point` of the box, with the deviation `sigma * widths` in each variable."""
    zeros, size = jnp.zeros_like(state.lower), jnp.asarray(size, jnp.int32)
    widths = zeros + 1 if widths is None else widths
    identity = jnp.eye(len(zeros), dtype=zeros.dtype)
    return Core(
        size=size,
        age=jnp.int32(0),
        mean=unfold(state, point),
        sigma=jnp.asarray(sigma, zeros.dtype),
        factor=identity * widths[None],
        inverse=identity / widths[None],
        widths=widths,
        change=identity,
        path_sigma=zeros,
        path_c=zeros,
        rates=choose_rates(count_free(state), size, len(state.x)),
    )


def _draw_steps(core: Core, state: State, block: Block) -> tuple[Array, Array]:
    """Some rows' normal vectors, and the positions that they lead to."""
    stream, shape = stream_of(state)._replace(first=block.first), (block.size, len(core.mean))
    uniforms = draw_for_genes(stream, Purpose.NORMAL, shape, jnp.float32)
    normals = normal(uniforms, jnp.zeros((), core.mean.dtype), 1)
    normals = fence(jnp.where(are_free(state)[None], normals, 0))
    return normals, cpu_fence(core.mean[None] + core.sigma * multiply(normals, core.factor.T))


def sample(core: Core, state: State) -> Array:
    """Points of the box, in the first `state.size` rows of an array like `state.x`."""

    def sample_block(block: Block) -> Array:
        return fold(state, _draw_steps(core, state, block)[1])

    return compute_rows(sample_block, state.size, state.x, block_of(state))


def rank_trials(state: State, scores: Score) -> Array:
    """The rows of this generation's trials, the best first."""
    return sort_best_first(apply_slack(state, scores), state.size)


def update(core: Core, state: State, trials: Array, order: Array) -> Core:
    """Learn from the `trials` of the generation that `sample` was called in, in their `order`.

    A trial that is not the one sampled, after a repair for example, is taken as it is.
    """
    rates, n, live = core.rates, count_free(state), row_numbers_of(state) < state.size
    weights = overwrite(jnp.zeros_like(rates.weights), rates.weights, order, live, state.size)

    def sum_block(block: Block) -> tuple[Array, Array, Array]:
        normals, is_moved = _recover_normals(core, state, block, block.of(trials))
        own = jnp.where(block.target, block.of(weights), 0)
        good, bad = jnp.maximum(own, 0), jnp.where(is_moved, 0, jnp.minimum(own, 0))
        squares = jnp.maximum(jnp.sum(normals**2, axis=1), jnp.finfo(n.dtype).eps)
        scaled = cpu_fence(good + bad * n / squares)[:, None] * normals
        shift = jnp.sum(good[:, None] * normals, axis=0)
        return shift, multiply(scaled.T, normals), jnp.sum(good + bad)

    shift, spread, total = sum_rows(sum_block, state.size, len(trials), block_of(state))
    step, age = cpu_fence(_apply(core.factor, shift)), core.age + 1

    def cumulate(path: Array, rate: Array, news: Array) -> Array:
        return (1 - rate) * path + jnp.sqrt(rate * (2 - rate) * rates.mu_eff) * news

    path_sigma = cumulate(core.path_sigma, rates.c_sigma, shift)
    length = jnp.linalg.norm(path_sigma) / (jnp.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2)))
    filled = jnp.sqrt(1 - (1 - rates.c_sigma) ** (2 * age.astype(n.dtype)))
    is_steady = cpu_fence(length / filled < 1.4 + 2 / (n + 1))
    path_c = cpu_fence(cumulate(core.path_c, rates.c_c, jnp.where(is_steady, step, 0)))
    lost = jnp.where(is_steady, 0, rates.c_c * (2 - rates.c_c))
    kept, path = 1 - rates.c_1 * (1 - lost) - rates.c_mu * total, _apply(core.inverse, path_c)
    kept, path = cpu_fence((jnp.where(are_free(state), kept, 1), path))
    core = core._replace(
        age=age,
        mean=core.mean + core.sigma * step,
        sigma=core.sigma * jnp.exp(jnp.minimum(rates.c_sigma / rates.d_sigma * (length - 1), 1)),
        change=kept[None] * core.change + rates.c_1 * jnp.outer(path, path) + rates.c_mu * spread,
        path_sigma=path_sigma,
        path_c=path_c,
    )
    # As seldom as pycma decomposes. The negative weights cannot halve a variance in that time.
    interval = jnp.maximum(0.5 / (n * (rates.c_1 + rates.c_mu)), 1).astype(jnp.int32)
    return branch(age % interval == 0, [lambda: core, lambda: _refactor(core, state)])


def _apply(matrix: Array, vector: Array) -> Array:
    return jnp.sum(matrix * vector[None], axis=1)


def _recover_normals(core: Core, state: State, block: Block, trials: Array) -> tuple[Array, Array]:
    """The normal vectors that give some rows' `trials`, and which of those were moved.

    Drawing them again costs less than keeping them. A moved one is shortened to a length that
    could have been drawn, as in Hansen's "Injecting external solutions into CMA-ES" (2011).
    """
    normals, positions = _draw_steps(core, state, block)
    rounding = 4 * jnp.finfo(trials.dtype).eps * (jnp.abs(state.lower) + jnp.abs(state.upper))
    slight = rounding + _MOVED * core.sigma * core.widths * (state.upper - state.lower)
    moved = (jnp.abs(trials - fold(state, positions)) > slight[None]) & are_free(state)[None]
    is_moved = moved.any(axis=1) & block.target

    def inject() -> Array:
        moves = jnp.where(moved, unfold(state, trials, positions) - positions, 0) / core.sigma
        found, n = normals + multiply(moves, core.inverse.T), count_free(state)
        share = (jnp.sqrt(n) + 2 * n / (n + 2)) / jnp.linalg.norm(found, axis=1)
        return jnp.where(is_moved[:, None], found * jnp.minimum(share, 1)[:, None], normals)

    return branch(is_moved.any(), [lambda: normals, inject]), is_moved


def _refactor(core: Core, state: State) -> Core:
    """Take `change` into the factor, and keep each variable's deviation within its limits."""
    factor, inverse = absorb(core.change, core.factor, core.inverse)
    widths, free, least = (
        jnp.linalg.norm(factor, axis=1),
        are_free(state),
        jnp.zeros_like(core.mean),
    )
    if state.whole is not None:
        steps = jnp.minimum(core.rates.mu_eff / count_free(state), _WHOLE_DEVIATION)
        least = jnp.where(state.whole, steps / (state.upper - state.lower), 0)
    deviations = jnp.clip(core.sigma * widths, least, _MOST_DEVIATION)
    # The scale goes into sigma, so that the factor can never drift out of range.
    sigma = jnp.where(free.any(), jnp.where(free, deviations, 0).max(), core.sigma)
    scales = cpu_fence(jnp.where(free, deviations / (sigma * widths), 1))
    return core._replace(
        sigma=sigma,
        factor=scales[:, None] * factor,
        inverse=inverse / scales[None],
        widths=scales * widths,
        change=jnp.eye(len(widths), dtype=widths.dtype),
        path_c=scales * core.path_c,
    )
