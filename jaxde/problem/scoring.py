"""From a point of the search box to its score."""

from dataclasses import replace
from typing import NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.problem.calling import check_count
from jaxde.problem.equalities import move_onto
from jaxde.problem.lattice import Lattice, move_onto_lattice
from jaxde.problem.objective import Evaluation, Plain, Relaxation
from jaxde.problem.problem import Problem, is_hosted, model_of, names_of, objectives_of, with_args
from jaxde.problem.variables import as_given

# Short of a half, which might round to the next whole number.
_MOST_FRACTION = 0.49


def search_box(problem: Problem) -> tuple[Array, Array]:
    """The box that an algorithm searches. Each whole number gets an equal share of it."""
    lower, upper = jnp.asarray(problem._lower, float), jnp.asarray(problem._upper, float)
    if problem._whole is None:
        return lower, upper
    return (
        jnp.where(problem._whole, jnp.ceil(lower) - 0.5, lower),
        jnp.where(problem._whole, jnp.floor(upper) + 0.5, upper),
    )


def make_probe_points(problem: Problem, rows: np.ndarray) -> Array:
    """Fixed points of the search box with nothing special about them, one for each number."""
    lower, upper = search_box(problem)
    shares = np.outer(rows, np.arange(1, len(lower) + 1)) * (np.sqrt(5) - 1) / 2 % 1
    return lower[None] + shares.astype(lower.dtype) * (upper - lower)[None]


def round_whole(problem: Problem, x: Array) -> Array:
    """The point of the problem's own box that a point of the search box stands for."""
    if problem._whole is None:
        return x
    lowest, highest = jnp.ceil(problem._lower), jnp.floor(problem._upper)
    whole = jnp.clip(jnp.round(x), lowest, highest)
    # Rounding can give -0, and XLA would drop the addition of 0 that usually mends it.
    return jnp.where(problem._whole, jnp.where(whole == 0, 0, whole), x)


def prepare(problem: Problem) -> Problem:
    """`problem`, made ready for many evaluations."""
    args = problem.args
    fuller = model_of(problem).prepare(args)
    return problem if fuller is args else with_args(problem, fuller)


def evaluate(problem: Problem, points: Array, live: Array, keys: Array | None = None) -> Evaluation:
    """Score rows of the search box, of which the first `live` count. Lower is always better.

    A noisy problem takes one of the `keys` for each row.
    """
    points, model = jax.vmap(lambda x: round_whole(problem, x))(points), model_of(problem)
    if isinstance(model, Plain):
        model = replace(model, keys=keys)
    scored = model.evaluate_rows(points, live, problem.args)
    check_count(scored.fun.size // len(points), objectives_of(problem))
    if objectives_of(problem) > 1:
        charge = scored.charge.reshape(len(points), -1)
        return scored._replace(charge=jnp.broadcast_to(charge, scored.fun.shape))
    return scored._replace(fun=problem._sign * scored.fun)


def evaluate_corner(problem: Problem) -> Evaluation:
    """Score the lowest corner of the box. A trace of this holds all of a problem's functions."""
    return evaluate(problem, search_box(problem)[0][None], jnp.int32(1))


def steer(problem: Problem, evaluation: Evaluation) -> tuple[Array, Array | float]:
    """The values and violations that the algorithm is told. They are never reported."""
    fun, violation, charge = evaluation
    return fun + charge, 0.0 if model_of(problem).penalised else violation


def decode(problem: Problem, x: Array) -> Array:
    """The point to report for one of the search box."""
    return model_of(problem).decode(round_whole(problem, x), problem.args)


def raise_at_nan(problem: Problem, x: np.ndarray) -> NoReturn:
    """Evaluate `x` again, an operation at a time, so that JAX's error points at the line."""
    point = as_given(names_of(problem), np.asarray(round_whole(problem, jnp.asarray(x))))
    where = f"The problem's functions gave NaN at x = {point!r}."
    if not is_hosted(problem):
        try:
            with jax.debug_nans(True):
                evaluate(problem, jnp.asarray(x)[None], jnp.int32(1))
        except FloatingPointError as error:
            error.add_note(where)
            raise
    raise FloatingPointError(where)


def _lattice_of(problem: Problem) -> Lattice:
    lower, upper = jnp.asarray(problem._lower, float), jnp.asarray(problem._upper, float)
    whole = jnp.asarray(problem._whole, bool)
    return Lattice(
        jnp.where(whole, jnp.ceil(lower), lower), jnp.where(whole, jnp.floor(upper), upper), whole
    )


def repair(problem: Problem, points: Array) -> Array:
    """Rows of the search box, moved onto the equalities."""
    if (equalities := model_of(problem).equalities(problem.args)) is None:
        return points
    if problem._whole is None:
        return jax.vmap(lambda x: move_onto(equalities, x, *search_box(problem)))(points)
    lattice = _lattice_of(problem)

    def of_one(x: Array) -> Array:
        before, moved = lattice.nearest(x), move_onto_lattice(lattice, equalities, x)
        # A gene keeps its fraction, or members that round alike would have no differences left.
        shifted = moved + jnp.clip(x - before, -_MOST_FRACTION, _MOST_FRACTION)
        return jnp.where(lattice.whole, jnp.where(moved == before, x, shifted), moved)

    return jax.vmap(of_one)(points)


def relax(problem: Problem, x: Array) -> Relaxation:
    """The smooth problem around `x` that polish works on. Whole variables stay as they are."""
    x = round_whole(problem, x)
    box = search_box(problem) if problem._whole is None else _lattice_of(problem).around(x)
    relaxation = model_of(problem).relax(x, *box, problem.args)

    def minimised(z: Array) -> tuple[Array, Array]:
        value, constraints = relaxation.smooth(z)
        return problem._sign * value, constraints

    return relaxation._replace(smooth=minimised)
