"""Whatever only a GPU does is also run here on the CPU, and gives the CPU's values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxde
from cases.networks import alone, branching
from cases.storms import two_dams
from jaxde.algorithms.names import FAMILIES
from jaxde.internals.precision import use_precision
from jaxde.machine import devices
from jaxde.operators import bits, crossover
from jaxde.problem.scoring import evaluate, prepare
from jaxde.reservoir import load_case
from jaxde.reservoir import problems as problems_of
from jaxde.reservoir.advising.following import look_ahead
from jaxde.reservoir.advising.member_model import pose_members
from jaxde.reservoir.advising.prices import price_plan
from jaxde.reservoir.advising.timetable import Timetable
from jaxde.reservoir.solving.problems import pose_problem
from jaxde.reservoir.water.aims import build_aims
from jaxde.reservoir.water.interpolation import lookup
from jaxde.reservoir.water.lookups import Lookup
from jaxde.reservoir.water.system import system_of
from jaxde.xla import flow
from jaxde.xla.device import trace_for
from tests.reservoir.random_basins import basin_of, written
from tests.reservoir.test_repair import network

pytestmark = pytest.mark.unoptimised
slow = pytest.mark.slow


def in_both_forms(function):
    """Each is compiled once, and takes float64."""
    compiled = jax.jit(function)

    def call(*given):
        for cpu in (True, False):
            with use_precision(np.float64), trace_for(cpu=cpu), flow.mark_hot():
                found = jax.device_get(compiled(*given))
            yield found

    return call


@pytest.mark.versions
def test_a_jitted_function_does_not_keep_the_form_that_it_was_first_traced_in():
    form = in_both_forms(lambda: flow.by_device(cpu=lambda: 0, other=lambda: 1))
    assert list(form()) == [0, 1]


@pytest.mark.versions
@pytest.mark.parametrize(("steps", "reverse"), [(1, False), (43, False), (43, True), (90, True)])
def test_a_scan_in_strides_takes_every_step_once_and_in_order(steps, reverse):
    series = np.random.default_rng(steps).integers(0, 9, steps).astype(float)
    order, expected, last = slice(None, None, -1 if reverse else 1), [], 5.0
    for value in series[order]:
        expected.append((last, last := (3 * last + value) % 1009))

    def step(last, value):
        following = (3 * last + value) % 1009
        return following, (last, following)

    for found in in_both_forms(lambda v: flow.scan(step, jnp.float64(5), v, reverse))(series):
        assert np.transpose(found).tolist() == np.array(expected)[order].tolist()


@pytest.mark.versions
def test_a_scan_in_strides_has_its_gradient():
    def last(series):
        return flow.scan(lambda held, value: (held / 2 + value,) * 2, jnp.float64(0), series)[-1]

    for gradient in in_both_forms(jax.grad(last))(np.ones(45)):
        assert gradient.tolist() == (0.5 ** np.arange(45)[::-1]).tolist()


@pytest.mark.versions
def test_a_repeat_ends_when_it_is_done_or_has_had_its_turns():
    halved = jax.vmap(lambda start: flow.repeat(lambda v: v / 2, start, lambda v: v > 1, 4))
    for found in in_both_forms(halved)(np.array([0.5, 3.0, 16.0, 64.0])):
        assert found.tolist() == [0.5, 0.75, 1.0, 4.0]


@pytest.mark.versions
@pytest.mark.parametrize("shape", [(1, 1), (7, 2), (25, 25), (18, 67)])
def test_a_seed_draws_the_same_numbers(shape):
    def draws(key):
        stream = bits.Stream(key, jnp.int32(3))
        return (
            bits.draw_for_members(stream, shape[0], 13),
            bits.draw_for_genes(stream, bits.Purpose.REDRAW, shape, jnp.float64),
            bits.draw_gene_bits(stream, shape),
        )

    jax.tree.map(np.testing.assert_array_equal, *in_both_forms(draws)(np.uint32([7, 2**31])))


@pytest.mark.parametrize("genes", [1, 2, 31, 32, 33])
def test_a_crossover_takes_the_same_genes_from_a_word_as_one_by_one(genes):
    def masks(cr, start, uniform):
        stream = bits.Stream(jnp.uint32([7, 2**31]), jnp.int32(3))
        return (
            crossover.binomial(stream, crossover.threshold_of(cr), start, genes),
            crossover.exponential(crossover.count_further_genes(uniform, cr, genes), start, genes),
        )

    cr = np.repeat([0, 0.3, 0.9, 0.999, 1], genes)
    start = np.arange(len(cr), dtype=np.int32) % genes
    uniform = np.random.default_rng(0).random(len(cr))
    jax.tree.map(np.testing.assert_array_equal, *in_both_forms(masks)(cr, start, uniform))


@pytest.mark.parametrize("rows", [2, 3, 12, 13, 33, 100])
def test_a_table_is_read_as_numpy_reads_it(rows):
    random = np.random.default_rng(rows)
    x, y = np.sort(random.uniform(0, 9, rows)), random.normal(size=rows)
    if rows > 3:
        # A short table is stacked with longer ones by repeating its last row.
        x[-2:], y[-2:] = x[-3], y[-3]
    asked = np.concatenate([x, random.uniform(-1, 10, 200)])
    for found in in_both_forms(lookup)(Lookup(x, y), asked):
        assert found == pytest.approx(np.interp(asked, x, y), abs=1e-12)


scored = in_both_forms(lambda problem, x: evaluate(prepare(problem), x, len(x)))
unprepared = jax.jit(lambda problem, x: evaluate(problem, x, len(x)))


def violations_in_both_forms(case, knots, random):
    problem = pose_problem(case, None, False, knots)
    x = random.uniform(*problem.bounds.T, (40, len(problem.bounds)))
    with use_precision(np.float64):
        expected = jax.device_get(unprepared(problem, x))
    for found in scored(problem, x):
        for ours, theirs in zip(found, expected, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-11, atol=1e-11)
    return expected.violation


@slow
@pytest.mark.parametrize(("physics", "knots"), [(False, 3), (True, 0), (True, 3)])
def test_networks_score_the_same_whether_or_not_they_can_pass_their_flood(physics, knots):
    random = np.random.default_rng(1)
    found = [violations_in_both_forms(network(random, physics), knots, random) for _ in range(40)]
    assert 0 < np.count_nonzero(found) < np.size(found)


@slow
@pytest.mark.parametrize("works", ["", "ramps", "spillway", "town", "penalty"])
@pytest.mark.parametrize("knots", [0, 4])
def test_a_long_flood_scores_the_same_through_gates_that_are_wide_or_too_narrow(works, knots):
    random, case = np.random.default_rng(2), alone(101, works)
    wide = violations_in_both_forms(load_case(case), knots, random)
    case["reservoir"][0]["max_release"] /= 20
    case["reservoir"][0]["inflow"] = [3 * flow for flow in case["reservoir"][0]["inflow"]]
    assert violations_in_both_forms(load_case(case), knots, random).min() > wide.min()


@slow
def test_a_basin_of_months_and_withdrawals_scores_the_same_by_releases_and_a_joint_rule(
    tmp_path,
):
    case, random = load_case(written(basin_of(1), "si", False, tmp_path)), np.random.default_rng(3)
    assert case.calendar and case.withdrawals
    violations_in_both_forms(case, 3, random)
    problem = next(iter(problems_of(case, rule="basin").values()))
    x = random.uniform(*problem.bounds.T, (4, len(problem.bounds)))
    for on_cpu, on_gpu in zip(*scored(problem, x), strict=True):
        np.testing.assert_allclose(on_gpu, on_cpu, rtol=1e-9, atol=1e-9)


def assert_studies_agree(monkeypatch, problems, algorithms, **keys):
    keys = {"seeds": 3, "max_evals": 400, "progress": False} | keys
    in_turn = jaxde.run_study(problems, algorithms, **keys)
    monkeypatch.setattr(devices, "runs_side_by_side", lambda device: True)
    together = jaxde.run_study(problems, algorithms, **keys)
    xr.testing.assert_allclose(
        *(one.drop_vars("message") for one in (in_turn, together)), rtol=1e-6
    )
    return together


@pytest.mark.parametrize(
    "family", [one if one == "lsrtde" else pytest.param(one, marks=slow) for one in FAMILIES]
)
def test_each_generation_of_each_algorithm_is_the_same(family):
    algorithm = getattr(jaxde, family)(population=40)

    @in_both_forms
    def generation(state):
        trials, state = algorithm.ask(state)
        values = jax.vmap(jaxde.functions.rosenbrock)(trials)
        return algorithm.tell(state, trials, values, jnp.sum(trials, axis=1) - 1)

    def members(state):
        return state.x[: state.size], state.violation, state.size, state.nfev

    with use_precision(np.float64):
        state = algorithm.init([(-2, 2)] * 5, max_evals=1000, seed=3)
    while state.nfev + state.size <= 1000:
        # Each starts from one state, since F is drawn in float32 and DE magnifies its rounding.
        state, other = generation(state)
        for ours, theirs in zip(members(state), members(other), strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-5)
        # What it remembers shows in the generation after.
        follows = (members(next(generation(one))) for one in (state, other))
        for ours, theirs in zip(*follows, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-4)


@slow
def test_runs_with_equalities_and_a_target_end_where_they_would_alone(monkeypatch):
    keys = {"equalities": lambda x: jnp.sum(x**2) - 1, "target": -1.7}
    problem = jaxde.Problem(jnp.sum, [(-2, 2)] * 3, **keys)
    runs = assert_studies_agree(monkeypatch, problem, jaxde.de(population=6), seeds=8)
    assert len(np.unique(runs.nfev)) > 1


@pytest.mark.versions
@slow
def test_the_papers_variants_take_the_same_path_on_every_target(monkeypatch):
    names = ["medea/rand/2", "medea/best/1", "medea/rand-to-best/1"]
    assert_studies_agree(monkeypatch, jaxde.reservoir.problems("indira-sagar"), names)


@slow
def test_a_network_is_polished_alike(monkeypatch):
    problems = jaxde.reservoir.problems(branching(3, 12), knots=3)
    assert_studies_agree(monkeypatch, problems, "dea", polish=True)


@slow
def test_a_repaired_network_has_its_gradient():
    problem = pose_problem(load_case(branching(7, 10)), None, False)
    random = np.random.default_rng(0)
    x, along = random.uniform(*problem.bounds.T), random.normal(size=70)

    def value(x):
        return problem.fun(x, *problem.args)

    with use_precision(np.float64):
        ahead, behind = (float(jax.jit(value)(x + step * along)) for step in (1e-4, -1e-4))
    for gradient in in_both_forms(jax.grad(value))(x):
        assert gradient @ along == pytest.approx((ahead - behind) / 2e-4, rel=1e-5)


@slow
def test_plans_cost_the_same_on_all_their_members():
    case = load_case(two_dams([0], members=3, horizon=2))
    outlook = look_ahead(case, Timetable(case).stint_at(None), None)
    prices = price_plan(outlook, system_of(outlook.case), True, 0)
    model, ensemble, bounds = pose_members(outlook, *build_aims(outlook.case), prices, 4)
    points = np.random.default_rng(0).uniform(*bounds.T, (400, len(bounds)))

    def costs(points, ensemble):
        args = model.prepare((ensemble,))
        return model.evaluate_rows(points, None, args)[0], model.evaluate(points[-1], args)[0]

    (batched, last), (whole, _) = in_both_forms(costs)(points, ensemble)
    assert batched == pytest.approx(whole, rel=1e-12) and last == pytest.approx(whole[-1])
