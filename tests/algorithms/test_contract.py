"""What holds for every algorithm, seen through ask and tell."""

import math
import pickle

import chex
import jax
import numpy as np
import pytest

import jaxde
from jaxde.algorithms.names import FAMILIES
from jaxde.internals.precision import use_precision
from tests.algorithms.driving import BOUNDS, BUDGET, bumpy, drive, strictly
from tests.algorithms.variants import (
    OTHER_NUMBERS,
    POPULATION,
    SHRINKING,
    has_setting,
    run_of,
    variant,
)

pytestmark = pytest.mark.parametrize("family", FAMILIES)


def test_the_state_keeps_its_shapes_and_types(family):
    run = run_of(family)
    chex.assert_trees_all_equal_shapes_and_dtypes(run[0].before, run[0].asked, run[-1].after)
    assert run[-1].after.x.dtype == np.float64


def test_the_first_points_are_the_initial_population_and_all_are_in_the_box(family):
    run = run_of(family)
    np.testing.assert_array_equal(run[0].trials[:POPULATION], run[0].before.x[:POPULATION])
    values = run[0].values[:POPULATION]
    kept = 4 if family == "relay" else 50
    np.testing.assert_array_equal(np.sort(run[0].after.fun)[:kept], np.sort(values)[:kept])
    trials = np.array([generation.trials for generation in run])
    assert ((BOUNDS[:, 0] <= trials) & (trials <= BOUNDS[:, 1])).all()


def test_members_carry_their_own_values_and_the_best_is_never_lost(family):
    best = np.inf
    for _, asked, _, values, after in run_of(family):
        best = min(best, values[: asked.size].min())
        np.testing.assert_allclose(after.fun[: after.size], bumpy(after.x[: after.size]))
        assert after.fun.min() == best
    gain = 1 if family == "random_search" else 3
    assert best < run_of(family)[0].values[:POPULATION].min() / gain


def test_only_members_are_counted_and_their_number_follows_the_line(family):
    final, spent = 4 if family in SHRINKING else POPULATION, 0
    for number, (before, asked, *_, after) in enumerate(run_of(family), start=1):
        spent += int(asked.size)
        assert (after.nfev, after.generation) == (spent, number) and spent <= BUDGET
        # The relay's sizes follow from its run. So would CMA-ES's, if it had time to restart.
        if family != "relay":
            line = POPULATION + (final - POPULATION) * spent / BUDGET
            assert (asked.size, after.size) == (before.size, math.floor(line + 0.5))
        assert (after.fun[after.size :] == np.inf).all()


def test_new_numbers_need_no_new_trace(family):
    first = run_of(family)
    other = variant(family, **OTHER_NUMBERS.get(family, {}))
    second = drive(other, bounds=BOUNDS + 1, seed=1)
    assert second[-1].after.x[: second[-1].after.size, 1].min() >= 1
    assert first[-1].after.x[:, 1].min() < 1


def test_the_largest_float_as_a_penalty_does_not_derail_adaptation(family):
    def walled(wall):
        return lambda points: np.where(points[:, 0] > 1, wall, bumpy(points))

    huge, large = (drive(variant(family), walled(wall)) for wall in (np.finfo(float).max, 1e300))
    np.testing.assert_allclose(huge[3].trials, large[3].trials, atol=1e-5)


def test_it_survives_pickling(family):
    copy = pickle.loads(pickle.dumps(variant(family)))
    assert copy == variant(family)
    assert jax.tree.structure(copy) == jax.tree.structure(variant(family))


@pytest.mark.parametrize(("mode", "dtype"), [("float32", np.float32), ("float64", np.float64)])
@pytest.mark.slow
def test_a_whole_run_traces_under_strict_promotion_in_either_precision(family, mode, dtype):
    problem = jaxde.Problem(
        jaxde.functions.sphere,
        BOUNDS,
        constraints=lambda x: [x[0] - 1, -1],
        integrality=[1, 0, 0, 0, 0],
        x0=0.5,
        target=0.0,
        optimum=0.0,
    )
    rule = {"boundary": "redraw"} if has_setting(family, "boundary") else {}
    algorithm = variant(family, initial="latin-hypercube", **rule)
    with use_precision(mode), strictly():
        result = jax.eval_shape(lambda: jaxde.evolve(problem, algorithm, max_evals=2000))
    assert result.x.dtype == result.fun.dtype == result.history.dtype == dtype
