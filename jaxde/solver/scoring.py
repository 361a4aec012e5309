"""From a point of the search box to its score."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.solver.objective import Evaluation, Relaxation
from jaxde.solver.problem import Problem, model_of, objectives_of, with_args
from jaxde.solver.tracing import check_count


def search_box(problem: Problem) -> tuple[Array, Array]:
    """The box that an algorithm searches. Each whole number gets an equal share of it."""
    lower, upper = jnp.asarray(problem._lower, float), jnp.asarray(problem._upper, float)
    if problem._whole is None:
        return lower, upper
    return (
        jnp.where(problem._whole, jnp.ceil(lower) - 0.5, lower),
        jnp.where(problem._whole, jnp.floor(upper) + 0.5, upper),
    )


def probe_points(problem: Problem, rows: np.ndarray) -> Array:
    """Fixed points of the search box with nothing special about them, one for each number."""
    lower, upper = search_box(problem)
    shares = np.outer(rows, np.arange(1, len(lower) + 1)) * (np.sqrt(5) - 1) / 2 % 1
    return lower[None] + shares.astype(lower.dtype) * (upper - lower)[None]


def rounded(problem: Problem, x: Array) -> Array:
    """The point of the problem's own box that a point of the search box stands for."""
    if problem._whole is None:
        return x
    lowest, highest = jnp.ceil(problem._lower), jnp.floor(problem._upper)
    whole = jnp.clip(jnp.round(x), lowest, highest)
    # Rounding can give -0, and XLA would drop the addition of 0 that usually mends it.
    return jnp.where(problem._whole, jnp.where(whole == 0, 0, whole), x)


def prepared(problem: Problem) -> Problem:
    """The same problem, made ready for many evaluations."""
    args = problem.args
    fuller = model_of(problem).prepared(args)
    return problem if fuller is args else with_args(problem, fuller)


def evaluate(problem: Problem, points: Array, live: Array) -> Evaluation:
    """Score rows of the search box, of which the first `live` count. Lower is always better."""
    points = jax.vmap(lambda x: rounded(problem, x))(points)
    scored = model_of(problem).evaluate_rows(points, live, problem.args)
    check_count(scored.fun.size // len(points), objectives_of(problem))
    if objectives_of(problem) > 1:
        charge = scored.charge.reshape(len(points), -1)
        return scored._replace(charge=jnp.broadcast_to(charge, scored.fun.shape))
    return scored._replace(fun=problem._sign * scored.fun)


def _with_whole_held(problem: Problem, x: Array) -> tuple[Array, Array, Array]:
    """The point that `x` stands for, and the box in which its other variables may move."""
    x, (lower, upper) = rounded(problem, x), search_box(problem)
    if problem._whole is None:
        return x, lower, upper
    return x, jnp.where(problem._whole, x, lower), jnp.where(problem._whole, x, upper)


def repair(problem: Problem, points: Array) -> Array:
    """Rows of the search box, moved onto the equalities."""

    def of_one(x: Array) -> Array:
        moved = model_of(problem).repair(*_with_whole_held(problem, x), problem.args)
        return moved if problem._whole is None else jnp.where(problem._whole, x, moved)

    return jax.vmap(of_one)(points)


def relax(problem: Problem, x: Array) -> Relaxation:
    """The smooth problem around `x` that polish works on. Whole variables stay as they are."""
    relaxation = model_of(problem).relax(*_with_whole_held(problem, x), problem.args)

    def minimised(z: Array) -> tuple[Array, Array]:
        value, constraints = relaxation.smooth(z)
        return problem._sign * value, constraints

    return relaxation._replace(smooth=minimised)
