"""`noisy=True`: fresh draws in selection, and an answer whose value is measured apart."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxde
from jaxde.functions import sphere
from tests.gpu.test_forms import assert_studies_agree

BOX = [(-5, 5)] * 2
DE = jaxde.de(population=10)


def bowl(x, key, height=0.0, noise=1.0):
    return height + sphere(x - 2) + noise * jax.random.normal(key)


def run(fun=bowl, args=(0.0, 1.0), **given):
    given = {"algorithm": DE, "max_evals": 5003, "noisy": True} | given
    return jaxde.minimize(fun, BOX, args, **given)


class Recorded:
    """A noisy bowl on the host, which remembers each call."""

    def __init__(self):
        self.random, self.points, self.values = np.random.default_rng(0), [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.values.append(np.sum((x - 2) ** 2) + self.random.normal())
        return self.values[-1]


def test_the_value_is_the_mean_of_the_last_calls_and_all_are_within_the_budget():
    result = run(jaxde.host(calls := Recorded()), (), max_evals=2003)
    points, values = np.array(calls.points), np.array(calls.values)
    assert result.nfev == len(values) == 2003
    assert (abs(points) <= 5).all()
    # The race ends with a step in which another point is evaluated too.
    last = np.flatnonzero((points != result.x).any(axis=1))[-1]
    fresh = values[1800 + ((last - 1800) // 16 + 1) * 16 :]
    assert len(fresh) > 80
    assert result.fun == pytest.approx(fresh.mean(), rel=1e-12)
    assert result.standard_error == pytest.approx(stats.sem(fresh), rel=1e-12)
    assert result.history[-1] == result.fun
    assert (result.first_hit == -1).all()


@pytest.mark.slow
@pytest.mark.unoptimised
def test_every_evaluation_has_a_key_of_its_own():
    seen = []

    def noting(x, key):
        jax.debug.callback(
            lambda words: seen.append(tuple(words.tolist())), jax.random.key_data(key)
        )
        return bowl(x, key)

    # It scores two sets of points afresh, beside its trials.
    steady = jaxde.lsrtde(population=8, final_population=8)
    # Judging gets 96 evaluations, which are whole steps.
    spent = [run(noting, (), algorithm=steady, max_evals=960, seed=seed).nfev for seed in (0, 1)]
    assert len(set(seen)) == len(seen) == sum(spent) == 1920


def test_a_seed_gives_one_run_alone_in_a_study_and_in_a_store(tmp_path):
    alone = run(seed=1)
    assert repr(alone) == repr(run(seed=1)) != repr(run(seed=0))
    problems = {"noisy": jaxde.Problem(bowl, BOX, (0.0, 1.0), noisy=True)}
    problems["exact"] = jaxde.Problem(sphere, BOX)
    given = {"seeds": 2, "max_evals": 5003, "store": tmp_path, "progress": False}
    runs = jaxde.run_study(problems, DE, **given)
    same = runs.sel(problem="noisy", seed=1).squeeze()
    for name in ("x", "fun", "standard_error", "history", "nfev"):
        np.testing.assert_array_equal(same[name], getattr(alone, name))
    assert runs.standard_error.sel(problem="exact").isnull().all()
    assert jaxde.run_study(problems, DE, **given).identical(runs)
    assert jaxde.load_runs(tmp_path).identical(runs)


def test_a_large_offset_costs_no_digits_of_the_standard_error():
    raised = run(args=(1e9, 1.0))
    assert sphere(raised.x - 2) < 0.2
    # 200 draws or a few more measure the answer.
    assert raised.standard_error == pytest.approx(200**-0.5, rel=0.2)
    assert raised.fun - 1e9 == pytest.approx(np.sum((raised.x - 2) ** 2), abs=3 * 200**-0.5)


def test_a_function_that_has_no_noise_after_all_is_solved_exactly():
    result = run(args=(3.0, 0.0))
    assert (result.fun, result.standard_error) == pytest.approx((3, 0), abs=1e-12)


@pytest.mark.parametrize(
    ("ending", "status"),
    [
        ({"callback": lambda so_far: so_far.nfev > 2000}, "STOPPED"),
        ({"tol": 0.5}, "CONVERGED"),
        ({"max_seconds": 0}, "TIME_UP"),
    ],
)
def test_a_run_that_is_ended_early_is_still_judged_but_briefly(ending, status):
    result = run(max_evals=10**6, **ending)
    assert result.status.name == status
    assert result.nfev < (10**6 if status == "TIME_UP" else 3000)
    assert abs(result.fun - np.sum((result.x - 2) ** 2)) < 4 * result.standard_error < 3


def test_a_checkpoint_goes_on_to_the_same_answer(tmp_path):
    path = tmp_path / "run.npz"
    assert run(callback=lambda so_far: so_far.nfev > 2000, checkpoint=path).nfev < 3000
    for _ in ("going on", "finished"):
        assert repr(run(checkpoint=path)) == repr(run())


@pytest.mark.slow
@pytest.mark.unoptimised
def test_the_answer_keeps_every_kind_of_limit():
    def hill(p, key):
        value = -sphere(p["at"]) - (p["count"] - 2.2) ** 2 + jax.random.normal(key) / 10
        return jnp.where(jax.random.uniform(jax.random.fold_in(key, 1)) < 0.05, jnp.nan, value)

    # The centre of the members lies in the hole of the ring.
    result = jaxde.minimize(
        hill,
        {"at": (-5, np.full(2, 5)), "count": (0, 9), "twin": (-5, 5)},
        algorithm=jaxde.de(population=30),
        constraints=lambda p: 4 - sphere(p["at"]),
        equalities=lambda p: p["twin"] - p["at"][0] ** 2,
        integrality={"count": True},
        maximize=True,
        noisy=True,
    )
    assert result.success
    assert 4 <= (radius := np.sum(result.x["at"] ** 2)) < 4.2
    assert result.x["count"] == 2
    assert result.x["twin"] == pytest.approx(result.x["at"][0] ** 2, abs=1e-4)
    assert result.fun == pytest.approx(-radius - 0.04, abs=3 * result.standard_error)


def test_a_function_without_a_finite_value_is_no_success():
    result = run(args=(np.nan, 1.0))
    assert result.status == jaxde.Status.NO_FINITE_VALUE
    assert np.isnan([result.fun, result.standard_error]).all()


@pytest.mark.slow
def test_the_noisy_sphere_is_solved_and_its_value_is_unbiased():
    def two_basins(x, key):
        return jnp.minimum(sphere(x - 3), sphere(x + 3)) + jax.random.normal(key)

    problems = [jaxde.Problem(fun, [(-5, 5)] * 10, noisy=True) for fun in (bowl, two_basins)]
    runs = jaxde.run_study(problems, "jso", seeds=100, max_evals=100_000, progress=False).squeeze()
    (x, apart), fun, error = runs.x.values, runs.fun.values[0], runs.standard_error.values[0]
    true = np.sum((x - 2) ** 2, axis=1)
    assert np.median(true) < 0.02
    assert stats.kstest((fun - true) / error, "norm").pvalue > 0.01
    assert stats.ttest_1samp(fun - true, 0).pvalue > 0.01
    assert (abs(abs(apart) - 3) < 1.5).all()
    assert (abs(np.sign(apart).sum(axis=1)) == 10).all()


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("name", ["medea", "lsrtde", "pso", "cmaes", "relay"])
def test_no_kind_of_selection_is_fooled(name):
    result = run(algorithm=name, max_evals=20_000)
    assert result.nfev == 20_000
    assert (true := np.sum((result.x - 2) ** 2)) < 0.1
    assert result.fun == pytest.approx(true, abs=4 * result.standard_error)
    # Members that lived on old luck would have values near -3.
    assert np.median(result.population.fun) > -1.5


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"fun": sphere, "args": ()}, r"called as fun\(x, key, \*args\)"),
        ({"target": 0.0}, "one lucky draw"),
        ({"polish": True}, "polish does not go with noisy"),
        ({"max_evals": 43}, "which are 44, but is 43"),
    ],
)
def test_what_does_not_go_with_noise_is_explained(given, words):
    with pytest.raises((TypeError, ValueError), match=words):
        run(**given)


def test_the_least_budget_is_enough():
    result = run(max_evals=44)
    assert result.nfev == 44
    assert result.standard_error > 0


@pytest.mark.slow
@pytest.mark.unoptimised
def test_runs_side_by_side_are_judged_and_traced_as_they_are_in_turn(monkeypatch):
    problems = [jaxde.Problem(bowl, BOX, (0.0, 1.0), noisy=True, max_evals=n) for n in (300, 500)]
    trace = {"diversity": "diversity", "at": lambda state: state.x[0]}
    assert_studies_agree(monkeypatch, problems, DE, max_evals=300, trace=trace)
