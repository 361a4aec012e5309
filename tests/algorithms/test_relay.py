"""The relay: what each leg is for, and how the turns are given."""

from itertools import groupby

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde.algorithms.relay.leg import Scored
from jaxde.algorithms.relay.quasi_newton import NewtonLeg
from jaxde.algorithms.relay.turns import Role, plan_turn
from jaxde.operators.selection import Score
from tests.algorithms.driving import BOUNDS, bumpy, drive
from tests.algorithms.variants import run_of, variant
from tests.solver.bowl import CENTRE, solve

MINIMUM = np.array([1.3, 2.2, -0.7, -3.1, 6.4])
AXES = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]


def turns_of(run):
    """Each turn's role and generations, after the initial population."""
    grouped = groupby(run[1:], lambda one: int(one.before.memory.ledger.began))
    turns = [list(generations) for _, generations in grouped]
    return [(Role(int(turn[0].before.memory.turn.role)), turn) for turn in turns]


def best_after(turn):
    return turn[-1].after.memory.best


def test_the_descent_updates_as_the_textbook_bfgs_does():
    rng = np.random.default_rng(1)
    directions, (move, gradient) = rng.normal(size=(5, 5)), rng.normal(size=(2, 5))
    inverse_hessian = directions.T @ directions
    # More curved than the directions expect, so that they do not grow first.
    change = 3 * np.linalg.solve(inverse_hessian, move) + 0.01 * rng.normal(size=5)
    step, before = np.linalg.solve(directions.T, move), directions @ (gradient - change)
    leg = NewtonLeg(None, None, jnp.asarray(directions), before, step, None, None, age=2)
    after, slopes, newton = leg._update(directions @ gradient)

    side = np.eye(5) - np.outer(move, change) / (move @ change)
    expected = side @ inverse_hessian @ side.T + np.outer(move, move) / (move @ change)
    np.testing.assert_allclose(after.T @ after, expected, atol=1e-10)
    np.testing.assert_allclose(slopes, after @ gradient, atol=1e-10)
    np.testing.assert_allclose(newton @ after, -expected @ gradient, atol=1e-10)


def test_the_first_turn_descends_a_narrow_rotated_valley():
    def valley(points):
        return ((points - MINIMUM) @ AXES) ** 2 @ np.logspace(0, 8, 5)

    role, turn = turns_of(drive(variant("relay"), valley))[0]
    assert role == Role.NEWTON
    np.testing.assert_allclose(best_after(turn).x, MINIMUM, atol=1e-6)


def test_sweeps_cross_the_ridges_of_a_separable_function_and_the_descent_follows():
    def ridges(points):
        return jax.vmap(jaxde.functions.rastrigin)(points - MINIMUM)

    (_, first), (second, sweeps), (third, last) = turns_of(drive(variant("relay"), ridges))[:3]
    assert (second, third) == (Role.SWEEP, Role.NEWTON)
    assert best_after(first).score.fun > 0.9
    np.testing.assert_allclose(best_after(last).x, MINIMUM, atol=1e-6)
    for one in sweeps:
        moved = one.trials[: one.asked.size] != one.before.memory.best.x
        assert moved.any(axis=0).sum() == 1


@pytest.mark.slow
@pytest.mark.unoptimised
def test_every_role_has_a_turn_and_de_shrinks_within_a_quarter_of_the_budget():
    budget = 30_011
    turns = turns_of(drive(variant("relay"), max_evals=budget))
    assert {role for role, _ in turns} == set(Role)
    sizes = next([one.asked.size for one in turn] for role, turn in turns if role == Role.DE)
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[0] == int(0.6 * (budget / 4) ** 0.5) > sizes[-1]
    assert sum(sizes[:-1]) < budget / 4


@pytest.mark.parametrize("scale", [2.0**-40, 2.0**40])
def test_the_scale_of_the_values_changes_no_trial(scale):
    scaled = drive(variant("relay"), lambda points: scale * bumpy(points))
    for one, other in zip(run_of("relay"), scaled, strict=True):
        size = one.asked.size
        np.testing.assert_array_equal(one.trials[:size], other.trials[:size])


_plan = jax.jit(plan_turn)


def next_turn(variables=5, max_evals=100_000, whole=None, **ledger):
    """The turn that follows a tenth of the budget, given these entries of the ledger."""
    algorithm, zero = jaxde.relay(), np.zeros(())
    shapes = jax.eval_shape(lambda: algorithm.init([(0, 1)] * variables, max_evals=max_evals))
    state = jax.tree.map(lambda one: np.zeros(one.shape, one.dtype), shapes)
    entries = {"holder": np.int32(-1), "wide": np.int32(1000), **ledger}
    ledger = state.memory.ledger._replace(**{key: np.array(one) for key, one in entries.items()})
    counts = {"nfev": np.int32(max_evals // 10), "max_evals": np.int32(max_evals)}
    state = state._replace(upper=np.ones(variables), whole=whole, memory=(), **counts)
    return _plan(ledger, state, Scored(state.x[0], Score(zero, zero)), 0.12)


@pytest.mark.parametrize("holder", [Role.NEWTON, Role.WIDE, Role.NARROW])
def test_of_roles_that_have_spent_alike_the_holder_of_the_best_point_goes_on(holder):
    assert next_turn(spent=np.full(5, 2000.0), holder=np.int32(holder)).role == holder


@pytest.mark.parametrize(
    ("given", "share"),
    [
        ({"is_constrained": True}, 0.5),
        ({"whole": np.arange(5) == 0}, 0.5),
        ({"variables": 101}, 0.5),
        ({"is_noisy": True}, 0.9),
    ],
)
def test_de_leads_from_the_best_point_where_cma_es_does_not_suit(given, share):
    turn = next_turn(**given)
    assert (turn.role, turn.from_best) == (Role.DE, True)
    assert turn.until == 10_000 + share * 100_000


def test_the_budget_sizes_the_population_of_cma_es():
    turns = [next_turn(max_evals=budget) for budget in (500, 5_000, 500_000)]
    assert [turn.role for turn in turns] == [Role.WIDE] * 3
    # The usual 4 + 3 ln D, then 60 √D generations of what is left, and then all the rows but one.
    assert [turn.size for turn in turns] == [8, int(4500 / (60 * 5**0.5)), 127]


@pytest.mark.parametrize("sigma", [0, -0.1, 1.5])
def test_a_step_that_is_no_share_of_the_range_is_refused(sigma):
    with pytest.raises(ValueError, match="sigma must be"):
        jaxde.relay(sigma=sigma)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_any_budget_is_spent_by_one_program(compilations):
    np.testing.assert_allclose(solve("relay").x, CENTRE, atol=1e-6)
    with compilations() as seen:
        for budget in (*range(8, 40), 101, 997, 50_021):
            assert budget - 5 < solve("relay", max_evals=budget).nfev <= budget
    assert not seen


@pytest.mark.slow
@pytest.mark.unoptimised
def test_an_equality_is_met_at_its_optimum():
    found = jaxde.minimize(
        jnp.sum, BOUNDS[[0, 3]], equalities=lambda x: x @ x - 2, algorithm="relay", max_evals=4000
    )
    assert found.success
    assert found.fun == pytest.approx(-np.sqrt(2 * (2 + 1e-4)), abs=1e-7)


@pytest.mark.parametrize(("variables", "legs"), [(100, 4), (500, 3), (5_000, 2)])
def test_many_variables_leave_out_the_legs_that_hold_a_matrix(variables, legs):
    algorithm = jaxde.relay()

    def run_generation():
        trials, state = algorithm.ask(algorithm.init([(0, 1)] * variables, max_evals=10**6))
        return algorithm.tell(state, trials, trials.sum(axis=1))

    state = jax.eval_shape(run_generation)
    assert (len(state.memory.legs), len(state.x)) == (legs, 512)
