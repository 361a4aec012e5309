"""`pareto` on two bowls, whose front is the line between their centres."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import jaxde
from jaxde import Status
from jaxde.internals import kernel
from jaxde.internals.precision import use_precision
from jaxde.problem.objective import Evaluation, Model
from jaxde.solver import compilation
from jaxde.solver.checks import check_options
from jaxde.solver.driver import Driver
from jaxde.solver.hypervolume import hypervolume
from jaxde.solver.pareto import run_front

slow = pytest.mark.slow
BOX, REFERENCE = [(-4, 4)] * 3, (4.0, 4.0)
# The front is f2 = (2 - √f1)², under which lies an area of 8/3.
TRUE_HYPERVOLUME = 16 - 8 / 3
ARGS = {"scale": (1.0, 1.0), "offset": 0.0, "bad": 0.0, "bad_below": -9.0, "limit": 9.0}


def bowls(x, given):
    values = jnp.stack([jnp.sum(x**2), (x[0] - 2) ** 2 + jnp.sum(x[1:] ** 2)])
    values = values * jnp.asarray(given["scale"]) + given["offset"]
    return jnp.where(x[1] < given["bad_below"], given["bad"], values[0]), values[1]


def within_limit(x, given):
    return x[0] - given["limit"]


def front(bounds=BOX, **keys):
    """Every call with the default algorithm shares one compilation."""
    given = {name: keys.pop(name, value) for name, value in ARGS.items()}
    keys = {"max_evals": 10_000, "constraints": within_limit, "reference": REFERENCE} | keys
    return jaxde.pareto(bowls, bounds, (given,), **keys)


def assert_on_line(x, low=0, high=2, tolerance=0.15):
    assert np.abs(x[:, 1:]).max() < tolerance
    assert np.diff([low, *np.sort(x[:, 0]), high]).max() < tolerance
    assert low - tolerance < x[:, 0].min() and x[:, 0].max() < high + tolerance


@pytest.mark.versions
def test_the_front_is_spread_in_order_and_holds_the_functions_own_values():
    found = front()
    assert (found.success, found.violation, found.nfev, found.nit) == (True, 0, 10_000, 99)
    assert found.fun.shape == (100, 2) and (np.diff(found.fun[:, 0]) > 0).all()
    assert_on_line(found.x)
    expected = np.sum((found.x[:, None] - [[0, 0, 0], [2, 0, 0]]) ** 2, axis=2)
    np.testing.assert_allclose(found.fun, expected, rtol=1e-12)
    assert found.history[-1] == moocore.hypervolume(found.fun, ref=REFERENCE)
    assert 0.995 < found.history[-1] / TRUE_HYPERVOLUME < 1


@pytest.mark.versions
def test_the_history_is_the_hypervolume_of_each_shorter_run():
    found = front(max_evals=2530)
    assert found.nfev == 2500 and np.isnan(found.history[0])
    for at in (5, 6, 30):
        assert found.history[at] == front(max_evals=int(found.evals[at])).history[-1]


@pytest.mark.versions
def test_seeds_repeat_and_differ_and_new_numbers_compile_nothing():
    first, compiled = front(), compilation._compilation.cache_info().misses
    np.testing.assert_array_equal(front().x, first.x)
    others = [{"seed": 2**32}, {"algorithm": jaxde.gde3("best/2", f=0.4, cr=0.9)}]
    for keys in [*others, {"bounds": [(-3, 5)] * 3, "reference": (5, 5), "max_evals": 9000}]:
        assert not np.array_equal(front(**keys).x, first.x)
    assert compilation._compilation.cache_info().misses == compiled


@pytest.mark.unoptimised
@pytest.mark.parametrize(
    "strategy",
    [
        *("rand/2", "best/1", "best/2", "rand-to-best/1"),
        *(pytest.param(name, marks=slow) for name in ("edea", "medea", "rand/1/exp")),
    ],
)
def test_each_of_the_papers_mutation_rules_finds_it(strategy):
    assert front(algorithm=f"gde3/{strategy}").history[-1] > 0.99 * TRUE_HYPERVOLUME


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, np.finfo(float).max])
def test_a_quarter_of_the_box_without_a_value_does_no_harm(bad):
    assert_on_line(front(bad=bad, bad_below=-2.0).x)


@pytest.mark.parametrize(
    "change", [{"offset": 1e4}, {"offset": -1e4}, {"scale": (1e-12, 1e-12)}, {"scale": (1e-9, 1e9)}]
)
def test_an_offset_or_a_scale_changes_nothing(change):
    assert_on_line(front(reference=(1e20, 1e20), **change).x)


def test_no_finite_value_gives_an_empty_front():
    found = front(bad=np.nan, bad_below=9.0)
    assert (found.status, found.x.shape, found.fun.shape) == (
        Status.NO_FINITE_VALUE,
        (0, 3),
        (0, 2),
    )
    assert not found.success and np.isnan(found.history).all()


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_constraint_cuts_the_front_and_one_that_cannot_hold_is_said():
    cut = front(limit=1.0)
    assert_on_line(cut.x, high=1)
    assert cut.x[:, 0].max() <= 1
    found = front(limit=-5.0)
    assert (found.status, found.violation, found.success) == (Status.INFEASIBLE, 1, False)
    assert (found.x[:, 0] == -4).all() and np.isnan(found.history).all()


def test_equal_bounds_are_held_and_equal_points_are_given_once():
    assert (front([(-4, 4), (0.1, 0.1), (-4, 4)]).x[:, 1] == 0.1).all()
    assert front([(1, 1)] * 3).fun.tolist() == [[3, 3]]


def test_a_budget_of_one_population_gives_its_front():
    with use_precision("float64"):
        x = np.array(jaxde.gde3().init(BOX, max_evals=100, objectives=2).x)
    best = x[moocore.is_nondominated(np.sum((x[:, None] - [[0, 0, 0], [2, 0, 0]]) ** 2, axis=2))]
    found = front(max_evals=100).x
    np.testing.assert_allclose(np.sort(found, axis=0), np.sort(best, axis=0), rtol=1e-12)


def test_a_callback_sees_fronts_and_can_stop_the_run():
    seen = []
    stopped = front(callback=lambda so_far: seen.append(so_far) or so_far.nfev >= 1000)
    assert (stopped.status, stopped.nfev) == (Status.STOPPED, seen[-1].nfev)
    assert all(moocore.is_nondominated(so_far.fun).all() for so_far in seen)
    np.testing.assert_array_equal(stopped.x, front(max_evals=stopped.nfev).x)


def test_ctrl_c_leaves_the_front_so_far():
    def interrupt(so_far):
        if so_far.nfev >= 1000:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        front(callback=interrupt)
    best = caught.value.result
    assert best.status == Status.INTERRUPTED
    np.testing.assert_array_equal(best.fun, front(max_evals=best.nfev).fun)


def test_a_reference_that_no_point_dominates_is_said():
    with pytest.warns(UserWarning, match=r"dominates the reference \(0.5, 0.5\)") as heard:
        assert front(reference=(0.5, 0.5)).history[-1] == 0
    assert heard[0].filename == __file__


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        ({"reference": (1, 1, 1)}, ValueError, "must return 3 values .* but returned 2"),
        ({"reference": (1, np.inf)}, ValueError, "reference must hold a finite number for each"),
        ({"reference": (1, 1e300), "dtype": "float32"}, ValueError, "reference is too large"),
        ({"reference": 1.1}, ValueError, "reference must hold"),
        ({"reference": "far"}, TypeError, "reference must hold"),
        ({"algorithm": "jso"}, ValueError, "jso is for one objective, but the problem has 2"),
        ({"max_evals": 99}, ValueError, "must cover the initial population of gde3"),
        ({"algorithm": jaxde.gde3(epsilon=[1, 2, 3])}, ValueError, "epsilon has 3 widths"),
        ({"algorithm": jaxde.gde3(archive=10**9)}, ValueError, "Reduce population or archive"),
    ],
)
def test_bad_arguments_are_refused(keys, error, message):
    with pytest.raises(error, match=message):
        front(**keys)


def test_what_does_not_suit_the_number_of_objectives_is_refused():
    for fun in (jnp.sum, jaxde.host(np.sum)):
        with pytest.raises(ValueError, match=r"two values or more.* returned 1.*jaxde\.minimize"):
            jaxde.pareto(fun, BOX)
    with pytest.raises(TypeError, match="not as a dict"):
        jaxde.pareto(lambda x: {"cost": x[0], "area": x[1]}, BOX)
    for fun in (lambda x: x, lambda x: (x[0], x[1])):
        with pytest.raises(ValueError, match=r"For several objectives, use jaxde\.pareto"):
            jaxde.minimize(fun, BOX)
    with pytest.raises(ValueError, match="gde3 is for several objectives"):
        jaxde.minimize(jnp.sum, BOX, algorithm="gde3")
    for name, value in {"maximize": True, "target": 1.0}.items():
        with pytest.raises(ValueError, match=f"{name} does not go with several objectives"):
            jaxde.Problem(jnp.abs, BOX, reference=(1, 1, 1), **{name: value})


@pytest.mark.versions
def test_the_hypervolume_of_many_objectives_is_estimated_closely_at_any_scale():
    points = np.random.default_rng(0).dirichlet(np.ones(7), 40) ** 0.5
    scales, exact = np.logspace(-6, 12, 7), moocore.hypervolume(points, ref=[1.1] * 7)
    estimate = hypervolume(points * scales, 1.1 * scales) / scales.prod()
    assert estimate == pytest.approx(exact, rel=0.005)


class Folded(Model):
    """Only |x| counts. The charge falls on x < 0, and moves the search but not the values."""

    def __init__(self, each_objective):
        self.shape = (2,) * each_objective

    def decode(self, x, args):
        return jnp.concatenate([jnp.abs(x), x])

    def decoded_size(self, variables, args):
        return 2 * variables

    def evaluate(self, x, args):
        size, charge = jnp.abs(x[0]), jnp.full(self.shape, args[0] * jnp.maximum(-x[0], 0) + 7)
        return Evaluation(jnp.stack([size**2, (size - 2) ** 2]), jnp.maximum(size - 1.5, 0), charge)


@pytest.mark.unoptimised
@pytest.mark.parametrize("each_objective", [True, pytest.param(False, marks=slow)])
def test_a_models_charge_steers_the_search_and_is_never_reported(each_objective):
    model, options = Folded(each_objective), check_options(20_000, False, "float64")

    def run(price):
        problem = jaxde.Problem(model, [(-4, 4)], (price,))
        return run_front(problem, "gde3", options, 0, Driver())

    free, charged = run(0.0), run(100.0)
    for found in (free, charged):
        size = found.x[:, :1]
        np.testing.assert_array_equal(size, np.abs(found.x[:, 1:]))
        np.testing.assert_allclose(found.fun, (size - [0, 2]) ** 2, rtol=1e-12)
        assert 1.49 < size.max() <= 1.5 and len(size) == 100
    assert np.mean(charged.x[:, 1] < 0) < 0.2 < np.mean(free.x[:, 1] < 0)


@pytest.mark.unoptimised
@slow
def test_equalities_whole_numbers_names_and_starting_points():
    def fun(p):
        return p["at"][0] + (p["count"] - 3) ** 2, p["at"][1] + (p["count"] - 3) ** 2

    found = jaxde.pareto(
        fun,
        {"at": (-2, [2, 2]), "count": (0, 9)},
        equalities=lambda p: p["at"] @ p["at"] - 1,
        constraints=LinearConstraint([1, 0, 0], -0.8, np.inf),
        integrality={"count": True},
        x0={"at": [0, -1], "count": 3},
    )
    assert found.success and (found.x["count"] == 3).all()
    assert np.abs(np.sum(found.fun**2, axis=1) - 1).max() <= 1e-4
    np.testing.assert_allclose(found.fun[[0, -1]], [(-0.8, -0.6), (0, -1)], atol=0.03)


@pytest.mark.unoptimised
@slow
def test_a_front_of_whole_numbers_is_found_whole():
    found = jaxde.pareto(lambda x: (x[0] + x[1], 40 - x[0] + x[1]), [(0, 40)] * 2, integrality=True)
    assert found.x.tolist() == [[count, 0] for count in range(41)]


@pytest.mark.unoptimised
@slow
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_host_function_gives_the_same_front_and_stays_in_the_box(vectorized):
    points = []

    def on_host(x, shift):
        points.extend(np.atleast_2d(x))
        return np.abs(x[..., :1] - [0, shift]) + np.abs(x[..., 1:2])

    def traced(x, shift):
        return jnp.abs(x[0] - jnp.array([0, shift])) + jnp.abs(x[1])

    hosted = jaxde.host(on_host, vectorized=vectorized)
    found, expected = (jaxde.pareto(f, BOX, (2.0,), max_evals=1000) for f in (hosted, traced))
    np.testing.assert_allclose(found.x, expected.x, rtol=1e-12)
    # One call finds the number of objectives.
    assert len(points) == 1001 and np.abs(points).max() <= 4
    with pytest.raises(ValueError, match=r"must return 3 values .* but returned 2"):
        jaxde.pareto(hosted, BOX, (2.0,), reference=(1, 1, 1))


@pytest.mark.unoptimised
@slow
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_an_archive_of_five_objectives_has_one_point_in_each_box_and_keeps_its_limit(dtype):
    def corners(x):
        return jnp.sum((x[None] - jnp.eye(5)) ** 2, axis=1)

    def run(**settings):
        keys = {"algorithm": jaxde.gde3(**settings), "max_evals": 10_000, "dtype": dtype}
        return jaxde.pareto(corners, [(-1, 2)] * 5, reference=[2.2] * 5, **keys)

    plain, boxed, limited = run(), run(epsilon=0.125, archive=3000), run(archive=300)
    assert boxed.fun.dtype == dtype and 300 < len(boxed.fun) < 3000
    assert moocore.is_nondominated(np.floor(boxed.fun / 0.125)).all()
    assert len(limited.fun) == 300 and moocore.is_nondominated(limited.fun).all()
    assert plain.history[-1] < min(boxed.history[-1], limited.history[-1])


@pytest.mark.unoptimised
@slow
def test_evolve_gives_fronts_under_vmap():
    problem = jaxde.Problem(bowls, BOX, (ARGS,), reference=REFERENCE)
    with use_precision("float64"):
        fronts = jax.vmap(lambda seed: jaxde.evolve(problem, "gde3", max_evals=500, seed=seed).fun)
        found = np.array(fronts(jnp.arange(2)))
    for seed, padded in enumerate(found):
        alone = front(max_evals=500, seed=seed).fun
        np.testing.assert_allclose(padded[: len(alone)], alone, rtol=1e-5)
        assert np.isnan(padded[len(alone) :]).all()


@pytest.mark.unoptimised
@slow
def test_debug_nans_names_the_point():
    with jax.debug_nans(True), pytest.raises(FloatingPointError):
        jaxde.pareto(lambda x: (x[0], jnp.sqrt(x[1])), BOX, max_evals=200)


@slow
@pytest.mark.parametrize(("objectives", "archive"), [(2, 2000), (3, 0)])
def test_a_run_is_one_kernel(objectives, archive, monkeypatch):
    asked, fits = [], kernel.fits_one_kernel
    monkeypatch.setattr(kernel, "fits_one_kernel", lambda jaxpr: asked.append(jaxpr) or fits(jaxpr))
    keys = {"algorithm": jaxde.gde3(archive=archive), "reference": [9] * objectives}
    jaxde.pareto(lambda x: x[:objectives] - x.mean(), BOX, max_evals=200, **keys)
    # The last is the whole program, which puts its front in order after the loop.
    found = {name for jaxpr in asked[:-1] for name in kernel.list_primitives(jaxpr)}
    assert "while" in found and found <= kernel._PRIMITIVES
