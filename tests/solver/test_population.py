import copy
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde import Result
from tests.solver.bowl import CENTRE, arguments, solve

pytestmark = pytest.mark.unoptimised

FIELDS = ("x", "fun", "violation", "nfev", "nit", "status", "evals", "history", "first_hit")


def test_the_members_are_whole_and_best_first_with_their_own_values():
    result = solve("de", max_evals=80, limit=-4.0)
    x, fun, violation = result.population
    assert x.shape == (40, 4) and (x[:, 3] == x[:, 3].round()).all() and abs(x).max() <= 5
    np.testing.assert_allclose(fun, np.sum((x - CENTRE) ** 2, axis=1))
    np.testing.assert_allclose(violation, np.maximum(x[:, 0] + x[:, 1] + 4, 0))
    ranks = list(zip(violation, fun, strict=True))
    assert ranks == sorted(ranks) and violation.any() and (x[0] == result.x).all()


def test_a_member_without_a_value_comes_last_with_nan():
    x, fun, _ = solve("de", max_evals=40, bad_below=0.0).population
    assert np.isnan(fun).tolist() == (x[:, 0] < 0).tolist() == sorted(x[:, 0] < 0)


def test_maximising_mirrors_minimising():
    low = solve("de", max_evals=4000, target=0.5)
    given = arguments(scale=-1.0, target=-0.5)
    high = jaxde.minimize(**given, algorithm="de", max_evals=4000, maximize=True)
    assert (high.fun, high.nfev, high.status) == (-low.fun, low.nfev, jaxde.Status.TARGET_REACHED)
    np.testing.assert_array_equal(high.population.x, low.population.x)
    np.testing.assert_array_equal(high.population.fun, -low.population.fun)


def test_a_result_is_still_a_tuple_of_nine():
    result = solve("de", max_evals=80)
    assert Result._fields == tuple(result._asdict()) == FIELDS and result[3] == 80
    assert len(result) == len(jax.tree.leaves(result)) == 9
    assert Result(*result).population is None and Result._make(result).nit == 1
    for same in (result._replace(nit=0), pickle.loads(pickle.dumps(result)), copy.copy(result)):
        assert type(same) is Result
        np.testing.assert_equal(same.population, result.population)


@pytest.mark.slow
def test_named_members_of_a_population_that_shrank_start_another_run():
    def misfit(p):
        return (p["n"] - 2.2) ** 2 + jnp.sum((p["soil"]["depths"] - 1) ** 2)

    bounds = {"soil": {"depths": (0, [3, 4])}, "n": (-3, 3)}
    given = {"integrality": {"n": True}, "algorithm": "lshade", "dtype": "float32"}
    heard = []
    first = jaxde.minimize(misfit, bounds, max_evals=1500, callback=heard.append, **given)
    members = first.population.x
    assert members["soil"]["depths"].shape == (4, 2) and members["n"].tolist() == [2] * 4
    assert len(heard[0].population.fun) > 50 and members["n"].dtype == np.float32
    again = jaxde.minimize(misfit, bounds, max_evals=54, x0=members, **given)
    assert again.fun == first.fun


def test_a_dict_with_rows_is_several_points():
    x0 = {"a": np.array([0.1, 0.2]), "b": np.array([[1, 2], [3, 4]])}
    problem = jaxde.Problem(sum, {"b": (0, [5, 5]), "a": (0, 1)}, x0=x0)
    assert problem.x0.tolist() == [[1, 2, 0.1], [3, 4, 0.2]]
    with pytest.raises(ValueError, match="x0 of 'a' must be a number"):
        jaxde.Problem(sum, {"b": (0, [5, 5]), "a": (0, 1)}, x0=x0 | {"b": np.ones(2)})
