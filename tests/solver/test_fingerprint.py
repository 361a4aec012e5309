"""What a function reads from outside itself may change between two calls."""

import argparse
import functools
import types
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import jaxde
from jaxde import reservoir
from jaxde.solver.signatures import pack_algorithms, pack_problems
from tests.reservoir.builders import case_of, lake

pytestmark = pytest.mark.unoptimised
# The slow tests only take what these find through whole runs.
versions = pytest.mark.versions
SHIFT = 1.0
BOX = [(-5, 5)]
QUICK = {"algorithm": "de", "max_evals": 600}
FLOAT = np.dtype(float)


@pytest.fixture
def shift(monkeypatch):
    return lambda value=2.0: monkeypatch.setitem(globals(), "SHIFT", value)


def shifted(x):
    return (x[0] - SHIFT) ** 2


@dataclass
class Plain:
    shift: float = 1.0


@dataclass(slots=True)
class Slotted:
    shift: float = 1.0


class Indirect:
    @property
    def shift(self):
        return SHIFT

    def __call__(self, x):
        return x - self.shift


class Static:
    @staticmethod
    def shift():
        return SHIFT

    def __call__(self, x):
        return x - self.shift()


def form_of(entry, polish=False):
    if isinstance(entry, jaxde.Algorithm):
        return pack_algorithms([entry], [jaxde.Problem(shifted, BOX)], FLOAT)[0].signature
    problem = entry if isinstance(entry, jaxde.Problem) else jaxde.Problem(entry, BOX)
    return pack_problems([problem], FLOAT, polish)[0].signature


def assert_noticed(entry, change, polish=False):
    first = form_of(entry, polish)
    assert form_of(entry, polish) == first
    change()
    assert form_of(entry, polish) != first


@pytest.mark.parametrize(
    "holder",
    [
        Plain(),
        Slotted(),
        type("Settings", (), {}),
        types.SimpleNamespace(),
        argparse.Namespace(),
        types.ModuleType("settings"),
    ],
)
@versions
def test_a_changed_attribute_is_noticed(holder):
    holder.shift = 1.0
    assert_noticed(lambda x: x - holder.shift, lambda: setattr(holder, "shift", 2.0))


@pytest.mark.parametrize(
    "data",
    [
        [0.0] * 5000,
        np.zeros(5000),
        {4000: 0.0},
        dict.fromkeys(range(5000), 0.0),
        pd.Series(np.zeros(5000)),
    ],
    ids=type,
)
@versions
def test_a_changed_item_is_noticed(data):
    assert_noticed(lambda x: x - data[4000], lambda: data.__setitem__(4000, 2.0))


@versions
def test_the_last_bit_of_a_long_array_is_noticed():
    data = np.ones(100_000)
    assert_noticed(lambda x: jnp.sum(x - data), lambda: data.put(50_000, np.nextafter(1, 2)))


@versions
def test_more_observations_are_noticed():
    seen = [(day, 1.0) for day in range(1200)]
    assert_noticed(lambda x: jnp.sum(x - np.array(seen)[:, 1]), lambda: seen.append((0, 1.0)))


@versions
def test_a_sparse_matrix_that_is_edited_in_place_is_noticed():
    matrix = sparse.csr_array([[1.0]])
    assert_noticed(lambda x: x - matrix.toarray()[0, 0], lambda: matrix.__setitem__((0, 0), 3.0))


def in_a_loop(x):
    return jax.lax.fori_loop(0, 3, lambda _, total: total + SHIFT * x[0], x[0])


def through_a_partial(x):
    less = functools.partial(np.subtract, SHIFT)
    return jax.pure_callback(less, x, x, vmap_method="expand_dims")


def through_a_callback(x):
    shift = np.full(1, SHIFT)
    return jax.pure_callback(lambda z: z - shift, x, x, vmap_method="expand_dims")


@pytest.mark.parametrize(
    "entry",
    [
        shifted,
        lambda x: shifted(x),
        functools.partial(shifted),
        Indirect(),
        Static(),
        in_a_loop,
        through_a_callback,
        through_a_partial,
        lambda x: jnp.sin(x) if SHIFT == 1 else jnp.cos(x),
        jaxde.Problem(lambda x, *each: x - each[int(SHIFT)], BOX, (0.0, 0.0, 0.0)),
        jaxde.Problem(lambda p: p["a"] - SHIFT, {"a": (0, 1)}),
        jaxde.Problem(jnp.sum, BOX, constraints=shifted),
        jaxde.Problem(jaxde.host(np.sum), BOX, equalities=shifted),
    ],
)
@versions
def test_a_changed_global_is_noticed_however_it_is_reached(entry, shift):
    assert_noticed(entry, shift)


@versions
def test_a_derivative_of_ones_own_counts_where_it_is_used(shift):
    def fun(x):
        square = jax.custom_jvp(lambda z: z**2)
        square.defjvps(lambda along, _, z: SHIFT * z * along)
        return square(x[0])

    unpolished = form_of(fun)
    assert_noticed(fun, shift, polish=True)
    assert form_of(fun) == unpolished


@versions
def test_a_rebound_jax_array_is_noticed():
    data = jnp.zeros(2)

    def rebind():
        nonlocal data
        data = jnp.ones(2)

    assert_noticed(lambda x: jnp.sum(x - data), rebind)


class Stepping(jaxde.Algorithm):
    def propose(self, state):
        return jnp.full_like(state.x, SHIFT)


class Shrinking(jaxde.Algorithm):
    def population_sizes(self, variables):
        return 10, 4 + int(SHIFT)

    def propose(self, state):
        return state.x


@pytest.mark.parametrize(
    "algorithm",
    [
        Stepping(),
        Shrinking(),
        jaxde.de(lambda d: d.r1 + SHIFT * (d.r2 - d.r3)),
        jaxde.medea(rule=lambda d: d.r1 + SHIFT * (d.r2 - d.r3)),
        jaxde.edea(switch=lambda share, low, high: high / SHIFT),
    ],
)
@versions
def test_what_ones_own_algorithm_reads_is_noticed(algorithm, shift):
    assert_noticed(algorithm, shift)


@versions
def test_only_a_change_in_what_is_computed_compiles_anew(compilations, shift):
    calls = []

    def counting(x):
        calls.append(1)
        return shifted(x)

    for value in (1.0, -2.0):
        shift(value)
        assert jaxde.minimize(counting, BOX, **QUICK).x == pytest.approx([value], abs=1e-4)
    shift(1.0)
    with compilations() as compiled:
        assert jaxde.minimize(counting, BOX, **QUICK).x == pytest.approx([1], abs=1e-4)
    assert not compiled


@versions
def test_problems_that_share_a_function_are_traced_once():
    calls = []

    def counting(x, centre):
        calls.append(1)
        return x - centre

    pack_problems([jaxde.Problem(counting, BOX, (float(c),)) for c in range(50)], FLOAT, False)
    assert len(calls) == 1


@versions
def test_a_change_made_by_a_callback_holds_for_the_next_call(shift):
    first = jaxde.minimize(shifted, BOX, **QUICK, callback=lambda _: shift(3.0))
    assert first.x == pytest.approx([1], abs=1e-4)
    assert jaxde.minimize(shifted, BOX, **QUICK).x == pytest.approx([3], abs=1e-4)


@versions
def test_evolve_answers_todays_question():
    centre = np.ones(1)
    problem = jaxde.Problem(lambda x: jnp.sum((x - centre) ** 2), BOX)
    for centre[0] in (1.0, 3.0):
        assert jaxde.evolve(problem, "de", max_evals=600).x == pytest.approx(centre, abs=1e-3)


@pytest.mark.slow
def test_evolve_takes_a_function_that_holds_a_tracer():
    held = {}

    def fun(x):
        return (x[0] - held["centre"]) ** 2

    def best(centre):
        held["centre"] = centre
        return jaxde.evolve(jaxde.Problem(fun, BOX), "de", max_evals=600).x[0]

    for centres in ([1.0, 2.0], [-1.0, 3.0]):
        assert jax.vmap(best)(jnp.array(centres)) == pytest.approx(np.array(centres), abs=1e-3)


@pytest.mark.slow
def test_a_study_and_ones_own_algorithm_answer_todays_question(shift):
    problem = jaxde.Problem(shifted, BOX)
    for value in (1.0, 3.0):
        shift(value)
        both = {"de": "de", "own": Stepping()}
        runs = jaxde.run_study(problem, both, seeds=2, max_evals=600, progress=False)
        assert runs.x.values == pytest.approx(value, abs=1e-4)
        assert jaxde.evolve(problem, Stepping(), max_evals=20).x[0] == value


@pytest.mark.slow
def test_pareto_answers_todays_question():
    centres = [0.0, 1.0]

    def distances(x):
        return [(x[0] - centre) ** 2 for centre in centres]

    for more in ([], [3.0]):
        centres += more
        front = jaxde.pareto(distances, BOX, max_evals=3000)
        assert front.fun.shape[1] == len(centres)
        assert [front.x.min(), front.x.max()] == pytest.approx([0, centres[-1]], abs=0.02)


@pytest.mark.slow
def test_ones_own_rule_and_flood_objective_answer_todays_question(shift):
    case = case_of(lake(demand=12.0), kind="shortage")
    rule = reservoir.Rule(lambda p, now: SHIFT * p["flow"], {"flow": (0, 40)})

    def steady(trajectory):
        return jnp.sum((trajectory.release["lake"] - 20 - SHIFT) ** 2)

    for value in (1.0, 2.0):
        shift(value)
        fitted = reservoir.solve(case, rule=rule, objective=steady, max_evals=4000)
        assert fitted.rule.parameters["lake"]["flow"] == pytest.approx((20 + value) / value, 1e-4)
        planned = reservoir.solve(case, objective=steady, max_evals=2000)
        assert planned.table.release.to_numpy() == pytest.approx(20 + value, 1e-6)
