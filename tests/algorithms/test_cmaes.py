"""CMA-ES against the equations of Hansen's tutorial (arXiv:1604.00772), and its restarts."""

from functools import cache
from itertools import groupby

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxde
from jaxde.algorithms.cma import factors
from jaxde.algorithms.cma.folding import fold, unfold
from jaxde.algorithms.cma.rates import choose_rates
from jaxde.machine import devices
from jaxde.xla.device import trace_for

slow = pytest.mark.slow
UNIT = [(0, 1)] * 4


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        # The sum of the weights, mueff, cs, damps, cc, c1 and cmu of pycma 4.6, in 10 variables.
        (10, (-0.6489457, 3.167299, 0.3196143, 1.319614, 0.2949904, 0.01528382, 0.02355178)),
        (40, (0.3066939, 11.30948, 0.5, 2.619595, 0.3155197, 0.01438854, 0.1242410)),
    ],
)
def test_the_rates_are_pycmas(size, expected):
    rates = jax.jit(choose_rates, static_argnums=2)(np.float64(10), size, 64)
    np.testing.assert_allclose([rates.weights.sum(), *rates[1:]], expected, rtol=1e-6)
    assert not rates.weights[size:].any()


@pytest.mark.parametrize("count", [1, 7, 130])
def test_a_change_is_absorbed_into_the_cholesky_factor(count):
    rows = np.random.default_rng(0).normal(size=(2, count, 3 * count))
    first, change = rows @ rows.mT
    factor = np.linalg.cholesky(first)
    found, inverse = jax.jit(factors.absorb)(change, factor, np.linalg.inv(factor))
    np.testing.assert_allclose(found, np.linalg.cholesky(factor @ change @ factor.T), atol=1e-9)
    np.testing.assert_allclose(found @ inverse, np.eye(count), atol=1e-12)


def test_the_fold_is_smooth_covers_the_box_and_can_be_undone():
    state = jax.jit(lambda: jaxde.random_search(population=1).init([(2, 12)], max_evals=1))()
    positions = np.linspace(-3, 3, 6001)[:, None]
    points = np.asarray(jax.jit(fold)(state, positions))
    assert (points.min(), points.max()) == (2, 12)
    middle = (positions > 0.03) & (positions < 0.97)
    np.testing.assert_allclose(points[middle], 2 + 10 * positions[middle])
    # A kink would change the slope by 10 in one step.
    assert np.abs(np.diff(points, 2, axis=0)).max() / 0.001 < 0.2
    np.testing.assert_allclose(jax.jit(unfold)(state, points, positions), positions, atol=1e-7)
    np.testing.assert_allclose(jax.jit(lambda: fold(state, unfold(state, points)))(), points)


@cache
def compiled(**settings):
    algorithm = jaxde.cmaes(**settings)
    with trace_for(cpu=True):
        state = jax.jit(lambda: algorithm.init(UNIT, max_evals=10**6, x0=0.5))()
        ask = jax.jit(algorithm.ask).lower(state).compile()
        return state, ask, jax.jit(algorithm.tell).lower(state, state.x, state.fun).compile()


def drive(fun, generations, move=lambda trials: trials, **settings):
    """Each generation's trials, and the state after it."""
    state, ask, tell = compiled(**{"sigma": 0.01, "max_population": 40} | settings)
    for _ in range(generations):
        trials, state = jax.device_get(ask(state))
        trials, size = move(trials) if state.generation else trials, state.size
        state = jax.device_get(tell(state, trials, fun(trials)))
        yield trials[:size], state


def valley(x):
    return (x - 0.5) ** 2 @ [1, 10, 100, 1000] + 300 * (x[:, 0] - x[:, 1]) ** 2


def covariance_of(core):
    return core.sigma**2 * core.factor @ core.change @ core.factor.T


def test_thirty_generations_follow_the_tutorials_equations():
    n, run = 4, drive(valley, 31)
    rates = next(run)[1].memory.core.rates
    w, mu, c_1, c_mu, c_c = rates.weights[:8], rates.mu_eff, rates.c_1, rates.c_mu, rates.c_c
    c_s, d_s = rates.c_sigma, rates.d_sigma
    chi = np.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))
    mean, sigma, c, p_s, p_c, lengths = np.full(n, 0.5), 0.01, np.eye(n), 0, 0, []
    for g, (trials, state) in enumerate(run):
        y = (trials[np.argsort(valley(trials))] - mean) / sigma
        z = np.linalg.solve(np.linalg.cholesky(c), y.T).T
        mean = mean + sigma * w[:4] @ y[:4]
        p_s = (1 - c_s) * p_s + np.sqrt(c_s * (2 - c_s) * mu) * w[:4] @ z[:4]
        length = np.linalg.norm(p_s) / chi
        h = length / np.sqrt(1 - (1 - c_s) ** (2 * g + 2)) < 1.4 + 2 / (n + 1)
        p_c = (1 - c_c) * p_c + h * np.sqrt(c_c * (2 - c_c) * mu) * w[:4] @ y[:4]
        active = w * np.where(w >= 0, 1, n / np.sum(z**2, axis=1))
        kept = 1 + c_1 * (1 - h) * c_c * (2 - c_c) - c_1 - c_mu * w.sum()
        c = kept * c + c_1 * np.outer(p_c, p_c) + c_mu * (active * y.T) @ y
        sigma *= np.exp(c_s / d_s * (length - 1))
        np.testing.assert_allclose(state.memory.core.mean, mean, rtol=1e-7)
        np.testing.assert_allclose(covariance_of(state.memory.core), sigma**2 * c, rtol=1e-4)
        lengths += list(np.sum(z**2, axis=1))
    # They are χ² with 4 degrees of freedom, so the mean of 240 has a deviation of 0.18.
    assert np.mean(lengths) == pytest.approx(4, abs=0.6)


def test_a_trial_that_was_moved_far_counts_as_a_step_that_could_have_been_drawn():
    def far(trials):
        return np.broadcast_to([0.9, 0.5, 0.5, 0.5], trials.shape)

    *_, (_, state) = drive(valley, 2, far)
    longest = np.sqrt(4) + 2 * 4 / (4 + 2)
    np.testing.assert_allclose(state.memory.core.mean, [0.5 + 0.01 * longest, 0.5, 0.5, 0.5])


def flat(x):
    return np.ones(len(x))


def test_each_restart_doubles_the_population_up_to_its_limit_and_only_its_trials_count():
    run = list(drive(flat, 100))
    sizes = [len(trials) for trials, _ in run]
    assert [size for size, _ in groupby(sizes)] == [8, 16, 32, 40]
    assert [state.nfev for _, state in run] == np.cumsum(sizes).tolist()
    # A level is set in one generation, and must then hold for 10 + 30 n / λ.
    assert sizes.count(16) == 1 + 18
    for trials, state in run:
        assert len(np.unique(trials)) == trials.size or state.generation == 1


def test_the_best_point_stays_a_member_through_restarts():
    def needle(x):
        return np.where((x == 0.5).all(axis=1), 0.0, 1.0)

    for _, state in drive(needle, 60):
        assert state.x[state.fun.argmin()].tolist() == [0.5] * 4
    assert state.size == 32


@pytest.mark.parametrize("scale", [2.0**-200, 2.0**200])
def test_the_scale_of_the_values_changes_no_trial(scale):
    runs = (drive(lambda x, by=by: by * (1 + valley(x)), 400) for by in (1, scale))
    for (trials, _), (scaled, _) in zip(*runs, strict=True):
        np.testing.assert_array_equal(trials, scaled)
    assert len(trials) > 8


@slow
def test_bipop_spends_as_much_on_small_starts_as_on_large_ones():
    spent, small = {True: 0, False: 0}, set()
    for _, state in drive(flat, 1500, strategy="bipop"):
        core, starts = state.memory.core, state.memory.starts
        spent[bool(starts.is_small)] += int(core.size)
        if starts.is_small and core.age == 0:
            assert 8 <= core.size <= starts.large and 0.01 / 100 <= core.sigma <= 0.01
            small.add(int(core.size))
    assert spent[True] == pytest.approx(spent[False], rel=0.1)
    assert len(small) > 5 and starts.large == 40


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sigma": 0}, "sigma must be above 0"),
        ({"sigma": 2}, "sigma"),
        ({"strategy": "pop"}, "strategy"),
        ({"population": 3}, "population must be at least 4 for cmaes"),
        ({"population": 20, "max_population": 19}, "max_population"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        jaxde.cmaes(**settings)


def test_too_many_variables_are_refused_with_a_way_out(monkeypatch):
    # Three matrices alone are 3 · 10,000² · 8 bytes, or 2.4 GB.
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "2000")
    with pytest.raises(ValueError, match=r"10,000 variables would take .* use DE"):
        jaxde.minimize(jnp.sum, [(0, 1)] * 10_000, algorithm="cmaes")


def test_the_loop_is_one_kernel():
    assert jaxde.find_slow_lines(jaxde.Problem(jnp.sum, [(0, 1)] * 128), "cmaes/bipop") == []


@slow
@pytest.mark.parametrize(("dtype", "error"), [("float64", 1e-8), ("float32", 1e-5)])
def test_a_rotated_ellipsoid_is_solved_in_as_many_evaluations_as_pycma_needs(dtype, error):
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]

    def ellipsoid(x):
        return jnp.sum(10 ** (6 * jnp.arange(10) / 9) * (rotation @ (x - 1)) ** 2)

    # pycma takes about 6,000 to reach 1e-8 on BBOB's f10.
    keys = {"seeds": 5, "max_evals": 6000, "dtype": dtype, "progress": False}
    runs = jaxde.run_study(jaxde.Problem(ellipsoid, [(-5, 5)] * 10), "cmaes", **keys)
    assert runs.fun.median() < error


@slow
@pytest.mark.unoptimised
def test_whole_variables_do_not_freeze_and_equalities_are_followed():
    weights, centre = 10 ** np.linspace(0, 4, 12), np.arange(12) % 5 - 2.0
    problem = jaxde.Problem(
        lambda x: jnp.sum(weights * (x - centre) ** 2),
        [(-10, 10)] * 12,
        integrality=np.arange(12) < 6,
        equalities=lambda x: x[10] - x[11] - (centre[10] - centre[11]),
    )
    runs = jaxde.run_study(problem, "cmaes", seeds=10, max_evals=8000, progress=False)
    assert runs.fun.max() < 1e-6 and not runs.violation.any()


@slow
@pytest.mark.unoptimised
def test_runs_side_by_side_restart_and_end_where_they_would_alone(monkeypatch):
    # Its plateaus end a start at a generation that rounding cannot move.
    problem = jaxde.Problem(lambda x: jnp.sum(jnp.round(x) ** 2), [(-20, 30)] * 2)
    given = problem, jaxde.cmaes(max_population=30)
    keys = {"seeds": 6, "max_evals": 900, "progress": False}
    in_turn = jaxde.run_study(*given, **keys)
    monkeypatch.setattr(devices, "runs_side_by_side", lambda device: True)
    together = jaxde.run_study(*given, **keys)
    xr.testing.assert_allclose(
        *(one.drop_vars("message") for one in (in_turn, together)), atol=1e-4
    )
    assert len(np.unique(together.nit)) > 1
    assert ((together.nfev > 900 - 30) & (together.nfev <= 900)).all()


@slow
@pytest.mark.unoptimised
def test_a_host_function_is_called_once_for_each_evaluation_and_a_checkpoint_goes_on(tmp_path):
    seen = []

    def bowl(x):
        seen.append(x.copy())
        return 1 + np.sum((x - 0.25) ** 2)

    def run(**keys):
        keys = {"algorithm": "cmaes", "max_evals": 2003} | keys
        return jaxde.minimize(jaxde.host(bowl), [(-1, 2)] * 2, **keys)

    whole = run()
    assert whole.nfev == len(seen) > 2003 - len(whole.population.fun) and len(seen) <= 2003
    assert len(whole.population.fun) > 6 and whole.population.fun[0] == whole.fun
    assert run(checkpoint=tmp_path / "run", callback=lambda so_far: so_far.nfev > 900).nfev < 1200
    resumed = run(checkpoint=tmp_path / "run")
    np.testing.assert_array_equal(resumed.population.x, whole.population.x)
    converged = run(tol=1e-4)
    assert converged.status == jaxde.Status.CONVERGED and converged.nfev < 600
    np.testing.assert_allclose(converged.x, 0.25, atol=1e-3)


@slow
@pytest.mark.unoptimised
def test_restarts_leave_a_trap_and_the_best_point_outlives_them():
    def trap(x):
        """A wide basin at 1, and the optimum, 0, in a narrow one."""
        return jnp.minimum(1 + jnp.sum((x - 2) ** 2), 30 * jnp.sum((x + 4) ** 2))

    given = jaxde.Problem(trap, [(-5, 5)] * 2), jaxde.cmaes(sigma=0.02, max_population=6)
    # A twentieth of the box drains into the narrow basin, and a run has some 200 starts.
    runs = jaxde.run_study(*given, seeds=20, max_evals=120_000, progress=False).squeeze()
    assert runs.history.isel(evals=0).median() == pytest.approx(1)
    assert runs.fun.max() < 1e-5 and (runs.history.diff("evals") <= 0).all()
