"""`python -m experiments.cec.values` checks the values of every function in every dimension."""

import pickle
import sys
from importlib.util import find_spec

import jax
import numpy as np
import pytest

import jaxde
from experiments.cec.running import reference
from experiments.cec.values import AGREEMENT, measure_differences, optima_of
from jaxde.functions import cec
from jaxde.internals.precision import use_precision
from jaxde.xla.device import trace_for

needs_extra = pytest.mark.skipif(not find_spec("minionpy"), reason="needs the extra cec")
# Between them they have every basic function, and each quirk of the competitions' code.
EVERY_PART = [(2017, n) for n in (2, 3, 7, 9, 13, 20, 28, 30)]


def only(year, variables, number, **keys):
    (problem,) = cec(year, variables, functions=[number], **keys).values()
    return problem


@needs_extra
@pytest.mark.parametrize(
    ("year", "variables", "numbers"),
    [
        pytest.param(2022, 10, [8], marks=pytest.mark.versions),
        pytest.param(2022, 20, range(1, 13), marks=pytest.mark.slow),
        pytest.param(2017, 10, range(1, 31), marks=pytest.mark.slow),
        pytest.param(2017, 100, [13, 27], marks=pytest.mark.slow),
    ],
)
def test_values_are_those_of_the_competitions_code(year, variables, numbers):
    for number in numbers:
        differences = measure_differences(year, number, variables, count=4)
        assert all(one <= AGREEMENT for one in differences.values()), (number, differences)


@needs_extra
def test_a_gpus_form_gives_them_too_with_data_for_each_run():
    problem, official = only(2022, 10, 12), reference(2022, 12)
    points = np.random.default_rng(0).uniform(-100, 100, (2, 3, 10))
    with use_precision("float64"), trace_for(cpu=False):
        runs = jax.jit(jax.vmap(jax.vmap(problem.fun, (0, None, None))))
        values = runs(points, *(np.stack([one, one]) for one in problem.args))
    expected = np.array(official.values(points.reshape(-1, 10).tolist())) - 2700
    np.testing.assert_allclose(np.ravel(values), expected, rtol=1e-12)


@needs_extra
def test_an_error_under_the_threshold_is_zero_and_one_above_it_keeps_its_digits():
    problem = only(2017, 10, 1)
    (shift,), matrix = problem.args[0], problem.args[1][:, 0]
    # Along the bent cigar, the error is the square of the distance.
    along = np.linalg.inv(matrix)[0]
    with use_precision("float64"):
        points = shift + np.outer([9e-5, 11e-5], along)
        below, above = (float(problem.fun(x, *problem.args)) for x in points)
    assert below == 0
    assert above == pytest.approx(1.21e-8, rel=1e-8, abs=0)


@needs_extra
@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize(("year", "number"), EVERY_PART)
def test_float32_has_the_values_and_finite_gradients_even_at_the_optima(year, number):
    problem, official = only(year, 10, number), reference(year, number)
    optima = optima_of(year, number, problem)
    points = np.vstack([optima, np.full(10, 100.0), np.linspace(-90, 70, 10)])
    with use_precision("float32"):
        each = jax.vmap(jax.value_and_grad(problem.fun), (0, None, None))
        values, slopes = jax.jit(each)(points, *problem.args)
    assert values.dtype == slopes.dtype == np.float32
    assert np.isfinite(slopes).all()
    expected = np.array(official.values(points.tolist())) - official.optimum
    np.testing.assert_allclose(values, expected, rtol=1e-4, atol=1e-3)


@needs_extra
def test_the_gradient_is_the_slope_of_the_competitions_code():
    problem, official, x = only(2022, 10, 10), reference(2022, 10), np.linspace(-90, 70, 10)
    ahead, behind = (official.values((x + step * np.eye(10)).tolist()) for step in (1e-5, -1e-5))
    with use_precision("float64"):
        slope = jax.jit(jax.grad(problem.fun))(x, *problem.args)
    np.testing.assert_allclose(slope, np.subtract(ahead, behind) / 2e-5, rtol=1e-5)


@needs_extra
def test_names_budgets_and_order_are_the_competitions():
    assert list(cec(2022, 10)) == [f"cec2022_f{n:02}_d10" for n in range(1, 13)]
    assert list(cec(2017, 10)) == [f"cec2017_f{n:02}_d10" for n in (1, *range(3, 31))]
    assert list(cec(2017, 2, functions=[9, 2])) == ["cec2017_f02_d02", "cec2017_f09_d02"]
    budgets = {(2022, 10): 2e5, (2022, 20): 1e6, (2022, 2): None, (2017, 30): 3e5, (2017, 100): 1e6}
    assert {key: only(*key, 1).max_evals for key in budgets} == budgets
    problem = only(2022, 20, 1, max_evals=500)
    assert (problem.max_evals, problem.optimum, problem.gap) == (500, 0, "absolute")
    assert problem.bounds.tolist() == [[-100, 100]] * 20


@needs_extra
@pytest.mark.slow
def test_a_study_of_both_suites_and_two_dimensions_follows_each_protocol(tmp_path, compilations):
    def study(**keys):
        suite = cec(2017, 10, functions=[1], **keys) | cec(2022, 20, functions=[4])
        return jaxde.run_study(suite, "jso", seeds=2, store=tmp_path, progress=False)

    runs = study()
    solved, hard = (runs.isel(problem=at, algorithm=0) for at in range(2))
    tenths = range(10_000, 100_001, 10_000)
    assert np.unique(solved.evals).tolist() == [1000, 2000, 3000, 5000, *tenths]
    np.testing.assert_allclose(hard.evals, 20 ** (np.arange(16) / 5 - 3) * 1e6, atol=1)
    assert solved.success.all() and (solved.fun == 0).all() and (solved.nfev < 90_000).all()
    assert not hard.success.any() and (hard.nfev > 999_990).all()
    expected = np.array(reference(2022, 4, 20).values(hard.x.values.tolist())) - 800
    np.testing.assert_allclose(hard.fun, expected, rtol=1e-9)

    with compilations() as seen:
        assert study().fun.equals(runs.fun)
    assert not seen
    with pytest.raises(ValueError, match=r"max_evals|budget"):
        study(max_evals=5000)


@needs_extra
def test_a_worker_needs_no_minionpy(monkeypatch):
    problem = only(2022, 10, 1)
    monkeypatch.setitem(sys.modules, "minionpy", None)
    sent = pickle.loads(pickle.dumps(problem))
    assert sent.fun == problem.fun
    assert sent.fun(problem.args[0][0], *sent.args) == 0
    with pytest.raises(ValueError, match=r"one point of 10 numbers, not of shape \(3, 10\)"):
        sent.fun(np.zeros((3, 10)), *sent.args)


def test_without_the_extra_the_error_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "minionpy", None)
    with pytest.raises(ImportError, match=r"minionpy, which is not installed.*jaxde\[cec\]"):
        cec(2022, 10)


def test_a_minionpy_without_the_files_is_named(monkeypatch, tmp_path):
    (tmp_path / "minionpy.py").touch()
    monkeypatch.delitem(sys.modules, "minionpy", raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ImportError, match=r"minionpy lacks .*shift_data_1\.txt.*reinstall"):
        cec(2022, 10)


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"year": 2014}, ValueError, "year must be 2017 or 2022, not 2014"),
        ({"year": "2022"}, TypeError, "year must be a whole number"),
        ({"variables": 30}, ValueError, "CEC 2022 is defined in 10 or 20 variables, not in 30"),
        ({"variables": 2}, ValueError, "In 2 it has no function 6, 7 or 8; choose others"),
        ({"year": 2017, "variables": 20, "functions": [1, 29]}, ValueError, "no function 29;"),
        ({"functions": [13]}, ValueError, "each of functions must be at most 12"),
        ({"functions": 3}, TypeError, "functions must be a sequence"),
        ({"max_evals": 0}, ValueError, "max_evals must be at least 1"),
    ],
)
def test_a_bad_argument_is_named(given, error, message):
    with pytest.raises(error, match=message):
        cec(**{"year": 2022, "variables": 10} | given)
