"""Inputs that have tripped other optimisers, for every algorithm."""

import numpy as np
import pytest

import jaxde
from jaxde import Status
from jaxde.algorithms.names import FAMILIES, as_algorithm
from jaxde.algorithms.self_sizing import SelfSizing
from tests.algorithms.variants import OTHER_NUMBERS
from tests.solver.bowl import BOX, BUDGET, CENTRE, arguments, solve

# A fixed and a shrinking population run by default, since each takes seconds to compile.
QUICK = ("de", "jso")
pytestmark = [
    pytest.mark.parametrize(
        "family", [pytest.param(f, marks=() if f in QUICK else pytest.mark.slow) for f in FAMILIES]
    ),
    pytest.mark.unoptimised,
]


def assert_at(family, result, x, tolerance=1e-4):
    # Of 1,091 uniform points with the right whole number, one is within 1 in 99 runs of 100.
    tolerance = 1 if family == "random_search" else tolerance
    np.testing.assert_allclose(result.x, x, rtol=0, atol=tolerance)
    assert result.x[3] == x[3]
    assert result.violation == 0


@pytest.mark.parametrize("bad", [np.nan, np.inf, np.finfo(float).max])
def test_the_finite_optimum_is_found_beside_a_quarter_of_the_box_without_a_value(family, bad):
    result = solve(family, bad=bad, bad_below=-2.5)
    assert_at(family, result, CENTRE)
    assert np.isfinite(result.history).all()


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_no_finite_value_is_no_success(family, bad):
    result = solve(family, bad=bad, bad_below=np.inf)
    assert (result.success, result.status) == (False, Status.NO_FINITE_VALUE)
    assert "No finite value" in result.message
    assert np.isnan([result.fun, *result.history]).all()
    assert (np.abs(result.x) <= 5).all()


@pytest.mark.parametrize("change", [{"offset": 1e4}, {"offset": -1e4}, {"scale": 1e-12}])
def test_an_offset_or_a_scale_changes_neither_the_minimiser_nor_the_effort(family, change):
    result = solve(family, **change)
    assert_at(family, result, CENTRE)
    if isinstance(as_algorithm(family), SelfSizing):
        # Rounding moves its restarts, and so the size of its last generation.
        assert BUDGET - len(result.population.fun) < result.nfev <= BUDGET
    else:
        assert result.nfev == solve(family).nfev


def test_equal_bounds_hold_a_variable_exactly(family):
    result = solve(family, bounds=[(0.1, 0.1), *BOX[1:]])
    assert_at(family, result, (0.1, *CENTRE[1:]))
    assert result.x[0] == 0.1
    assert solve(family, bounds=[(2, 2)] * 4).x.tolist() == [2] * 4


def test_integer_typed_bounds_work_as_floats_do(family):
    np.testing.assert_array_equal(solve(family).x, solve(family, bounds=[(-5.0, 5.0)] * 4).x)


def test_x0_on_a_bound_is_accepted_and_evaluated(family):
    x0 = (0.2, 0.2, 0.9, 1)
    result = solve(family, bounds=[(0.2, 0.9)] * 3 + [(0, 1)], centre=x0, x0=x0, target=0.0)
    assert (result.fun, result.nit, result.status) == (0, 0, Status.TARGET_REACHED)


def test_the_budget_is_spent_to_within_a_generation_and_never_exceeded(family):
    last_size = (
        4 if family in ("lshade", "jso", "lsrtde") else FAMILIES[family]().population_sizes(4)[0]
    )
    if isinstance(as_algorithm(family), SelfSizing):
        last_size = len(solve(family).population.fun)
    assert BUDGET - last_size < solve(family).nfev <= BUDGET


def test_nothing_is_evaluated_outside_the_box_although_the_optimum_lies_there(family):
    result = solve(family, bounds=[(-0.3, 0.7)] * 3 + [(-2.6, 1.9)], centre=(9, -9, 9, 9))
    assert_at(family, result, (0.7, -0.3, 0.7, 1))
    assert result.fun > 0


def test_a_seed_repeats_its_run_and_no_other_does(family):
    seeds = [0, 1, 2**32, 2**32 + 1, 2**33, 2**63 - 1]
    histories = [tuple(solve(family, seed, x0=0).history[1:4]) for seed in [*seeds, 0]]
    assert histories[0] == histories[-1]
    assert len(set(histories)) == len(seeds)


def test_new_numbers_need_no_new_compilation(family, compilations):
    first = solve(family)
    algorithm = FAMILIES[family](**OTHER_NUMBERS.get(family, {}))
    with compilations() as seen:
        second = solve(algorithm, seed=5, bounds=[(-1, 9)] * 4, centre=(7, 7, 7, 7))
    assert not seen
    assert_at(family, first, CENTRE)
    assert_at(family, second, (7, 7, 7, 7), 0.01)


def test_an_active_constraint_is_met(family):
    result = solve(family, ceiling=0.0)
    assert_at(family, result, (*CENTRE[:2], 0, 3), 0.01)
    assert result.x[2] <= 0


def test_without_a_feasible_point_the_least_violating_is_given(family):
    result = solve(family, ceiling=-7.0)
    assert (result.success, result.status) == (False, Status.INFEASIBLE)
    assert result.violation == pytest.approx(2, abs=0.01 if family == "random_search" else 1e-4)
    assert np.isnan(result.history).all()


def test_a_target_stops_the_run_in_the_generation_that_reaches_it(family):
    target = 1.0 if family == "random_search" else 1e-2
    stopped, full = solve(family, target=target), solve(family)
    assert (stopped.success, stopped.status) == (True, Status.TARGET_REACHED)
    assert (full.success, full.status) == (False, Status.TARGET_MISSED)
    assert stopped.fun <= target
    before = stopped.evals < stopped.nfev
    np.testing.assert_array_equal(stopped.history[before], full.history[before])
    np.testing.assert_array_equal(full.history > target, before)


@pytest.mark.slow
def test_a_study_agrees_with_minimize_and_a_hopeless_problem_harms_no_other(family):
    variants = {
        "hopeless": {"bad_below": np.inf},
        "stopped": {"target": 1e-2, "x0": 1},
        "infeasible": {"ceiling": -7.0},
        "constrained": {"limit": -2.0},
    }
    problems = {name: jaxde.Problem(**arguments(**variant)) for name, variant in variants.items()}
    runs = jaxde.run_study(problems, family, seeds=[3, 2**40], max_evals=BUDGET, progress=False)
    for name, variant in variants.items():
        alone, run = solve(family, 2**40, **variant), runs.sel(problem=name, seed=2**40).squeeze()
        for field in ("x", "fun", "violation", "nfev", "nit", "history", "success", "message"):
            np.testing.assert_array_equal(run[field], getattr(alone, field))


@pytest.mark.slow
def test_in_one_variable_a_budget_of_one_population_gives_its_best(family):
    seen = []

    def parabola(x):
        seen.append(x[0])
        return (x[0] - 1) ** 2

    algorithm = FAMILIES[family]()
    population = algorithm.population_sizes(1)[0]
    result = jaxde.minimize(jaxde.host(parabola), [(-5, 5)], algorithm=family, max_evals=population)
    assert (result.nfev, result.nit, len(set(seen))) == (len(seen), 0, population)
    assert result.x[0] == min(seen, key=lambda x: abs(x - 1))


@pytest.mark.slow
def test_one_variable_in_float32(family):
    result = jaxde.minimize(
        lambda x: (x[0] - 1) ** 2, [(-5, 5)], algorithm=family, max_evals=3000, dtype="float32"
    )
    assert result.x.dtype == np.float32
    assert result.x == pytest.approx([1], abs=0.01)
