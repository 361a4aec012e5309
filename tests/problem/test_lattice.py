"""Equalities on whole numbers, against the enumeration of every feasible point."""

import itertools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jaxde
from jaxde.internals import kernel
from jaxde.internals.precision import use_precision
from jaxde.problem.scoring import repair, round_whole, search_box


def splits(parts, total):
    cuts = itertools.combinations(range(total + parts - 1), parts - 1)
    return np.array([np.diff([-1, *cut, total + parts - 1]) - 1 for cut in cuts])


def chain(x):
    return jnp.array([x[0] + x[1] - 20, x[2] + x[3] - x[1], x[4] + x[5] - x[3]])


def chain_points(step=1):
    ends = (
        (b, d, e) for b in range(21) for d in range(b + 1) for e in np.arange(0, d + 0.01, step)
    )
    return np.array([[20 - b, b, b - d, d, d - e, e] for b, d, e in ends])


def transport(x):
    loads = x.reshape(3, 4)
    return loads.sum(axis=0) - np.array([7, 6, 8, 5]), loads.sum(axis=1) - np.array([9, 8, 9])


def transport_points():
    rest = np.array([7, 6, 8, 5])
    points = np.array([[*a, *b, *(rest - a - b)] for a in splits(4, 9) for b in splits(4, 8)])
    return points[(points >= 0).all(axis=1)]


def on_grid(equalities):
    """Five variables from 0 to 12. The equalities take a column for each point."""

    def points():
        grid = np.indices((13,) * 5).reshape(5, -1)
        return grid.T[~np.atleast_2d(equalities(grid)).any(axis=0)]

    return equalities, points, True


KINDS = {
    "chain": (chain, chain_points, True),
    "no derivative": (lambda x: chain(x.astype(int)), chain_points, True),
    "mixed": (chain, lambda: chain_points(0.05), [1, 1, 1, 1, 0, 0]),
    "sum": (lambda x: x.sum() - 15, lambda: splits(7, 15), True),
    "transport": (transport, transport_points, True),
    "coins": on_grid(lambda x: 17 * x[0] + 23 * x[1] + 31 * x[2] + 47 * x[3] + 59 * x[4] - 1000),
    "product": on_grid(lambda x: [x[0] * x[1] - x[2] - x[3] - x[4], sum(x) - 25]),
}


def posed(kind):
    equalities, points, whole = KINDS[kind]
    points, random = points(), np.random.default_rng(1)
    size, top = points.shape[1], int(points.max())
    price, wish = random.integers(1, 20, size), random.integers(0, top + 1, size)
    if size == 6:
        price, wish = np.array([3, 5, 2, 7, 4, 6]), np.array([0, 20, 1, 15, 3, 9])

    def goals(x):
        return (x * price).sum(axis=-1), ((x - wish) ** 2).sum(axis=-1)

    given = {"bounds": [(0, top)] * size, "equalities": equalities, "integrality": whole}
    return goals, given, np.column_stack(goals(points))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_default_front_has_the_exact_hypervolume_on_every_seed(kind):
    goals, given, values = posed(kind)
    exact = values[moocore.is_nondominated(values)]
    reference = exact.max(axis=0) + 0.1 * np.ptp(exact, axis=0)
    for seed in range(8):
        front = jaxde.pareto(goals, seed=seed, **given)
        assert front.success
        volume = moocore.hypervolume(front.fun, ref=reference)
        assert 0.98 <= volume / moocore.hypervolume(exact, ref=reference) <= 1.001


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["coins", "product"])
def test_minimize_finds_the_exact_optimum(kind):
    goals, given, values = posed(kind)

    def total(x):
        return sum(goals(x))

    for seed in range(4):
        assert jaxde.minimize(total, seed=seed, **given).fun == values.sum(axis=1).min()


def repaired(problem, dtype="float64"):
    """Random trials, before and after, as the points that they stand for."""
    with use_precision(dtype):
        lower, upper = np.array(jax.jit(search_box)(problem))
        trials = np.random.default_rng(0).uniform(lower, upper, (50, len(lower))).astype(dtype)
        moved = np.array(jax.jit(repair)(problem, trials))
        assert ((lower <= moved) & (moved <= upper)).all()
        return np.array(jax.jit(round_whole)(problem, np.stack([trials, moved])))


@pytest.mark.unoptimised
@pytest.mark.parametrize("dtype", ["float64", pytest.param("float32", marks=pytest.mark.slow)])
def test_trials_land_on_the_equalities_and_other_variables_stay(dtype):
    problem = jaxde.Problem(jnp.sum, [(0, 20)] * 7, equalities=chain, integrality=True)
    before, after = repaired(problem, dtype)
    assert set(map(tuple, after[:, :6])) <= set(map(tuple, chain_points()))
    np.testing.assert_array_equal(after[:, 6], before[:, 6])


@pytest.mark.unoptimised
@pytest.mark.slow
def test_whole_variables_stay_if_the_real_ones_suffice():
    box = [(0, 5), (0, 5), (-20, 20)]
    problem = jaxde.Problem(jnp.sum, box, equalities=lambda x: x.sum() - 3, integrality=[1, 1, 0])
    before, after = repaired(problem)
    np.testing.assert_array_equal(after[:, :2], before[:, :2])
    np.testing.assert_allclose(after.sum(axis=1), 3, atol=1e-4)


@pytest.mark.unoptimised
@pytest.mark.slow
def test_equalities_are_called_only_on_whole_numbers_within_the_bounds():
    seen = []

    def odd(x):
        jax.debug.callback(lambda point: seen.append(np.array(point)), x)
        return 2 * x.sum() - 7

    box = [(-0.5, 3.7), (1, 1), (0, 4)]
    found = jaxde.minimize(
        jnp.sum, box, equalities=odd, integrality=True, algorithm="de", max_evals=60
    )
    assert found.status == jaxde.Status.INFEASIBLE
    assert found.violation == pytest.approx(1 - 1e-4)
    assert set(map(tuple, seen)) <= set(itertools.product(range(4), [1], range(5)))


@pytest.mark.slow
def test_the_generation_loop_stays_one_kernel(monkeypatch):
    fitted, fits = [], kernel.fits_one_kernel
    monkeypatch.setattr(
        kernel, "fits_one_kernel", lambda jaxpr: fitted.append(fits(jaxpr)) or fitted[-1]
    )
    given = {"equalities": lambda x: jnp.sum(x**2) - 9, "integrality": [1, 1, 0], "max_evals": 500}
    jaxde.minimize(jnp.sum, [(0, 20)] * 3, **given)
    assert fitted and all(fitted)
