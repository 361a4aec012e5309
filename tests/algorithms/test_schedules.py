"""A population may follow any schedule of sizes, and its new members are real ones."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxde
from jaxde import parts
from jaxde.algorithms.budget import count_generations, walk_generations
from jaxde.algorithms.sizes import plan_search
from jaxde.machine import devices
from tests.algorithms.driving import BOUNDS, bumpy, drive
from tests.algorithms.test_member_memory import Front, Told, first_state, generation

pytestmark = pytest.mark.unoptimised
slow = pytest.mark.slow
BUDGET = 2003
SCHEDULES = {
    "NL-SHADE-RSP": lambda spent: 90 + (4 - 90) * spent ** (1 - spent),
    "halving": lambda spent: 64 / 2 ** int(3.3 * spent),
    "rising": lambda spent: 5 + 70 * spent,
    "wave": lambda spent: 25 - 20 * math.cos(11 * spent),
    "saw": lambda spent: 50 - 44 * ((2.7 * spent + 0.9) % 1),
}


def saw(spent, first, final):
    return SCHEDULES["saw"](spent)


def rounded(schedule, spent):
    return math.floor(schedule(spent) + 0.5)


@pytest.mark.parametrize("name", SCHEDULES)
def test_a_plan_is_its_schedule_at_every_count_and_has_one_shape_for_any_budget(name):
    schedule, shapes = SCHEDULES[name], set()
    for max_evals in (97, 1024, 30_011):
        budget = plan_search(Told(sizes=schedule), 2, max_evals)
        counts, gains = np.arange(max_evals + 1), budget.growth.at if budget.growth else []
        changes = [np.searchsorted(at, counts, "right") for at in (gains, budget.shrink_at)]
        sizes = [rounded(schedule, count / max_evals) for count in counts]
        np.testing.assert_array_equal(sizes[0] + changes[0] - changes[1], sizes)
        assert count_generations(sizes[0], budget) == pytest.approx(
            np.sum(1 / np.array(sizes[:-1]))
        )
        shapes.add(str(jax.tree.map(np.shape, budget)))
    assert len(shapes) == 1


class Tagged(parts.Adaptation):
    """Each member remembers the generation in which it joined."""

    def initial_memory(self, state):
        return {"joined": jnp.full(len(state.x), state.generation), "count": jnp.zeros(3)}

    def draw(self, memory, state, members):
        return 0.5, 0.9

    def learn(self, memory, state, f, cr, gain):
        return memory | {"count": memory["count"] + 1}

    def reorder_memory(self, memory, order):
        return memory | {"joined": memory["joined"][order]}


GROWING = {
    "lshade": (jaxde.lshade(schedule=saw, adaptation=Tagged()), SCHEDULES["saw"]),
    "jso": (jaxde.jso(population=5, final_population=75), SCHEDULES["rising"]),
    "lsrtde": (jaxde.lsrtde(schedule=saw), SCHEDULES["saw"]),
}


@pytest.mark.parametrize(
    "name", ["lshade", *(pytest.param(n, marks=slow) for n in ("jso", "lsrtde"))]
)
def test_new_members_are_evaluated_counted_and_uniform_in_the_box(name):
    (algorithm, schedule), spent, best, new = GROWING[name], 0, np.inf, []
    fewest, arrivals = min(rounded(schedule, share) for share in np.linspace(0, 1, 2000)), []
    run = drive(algorithm, max_evals=BUDGET)
    walked = walk_generations(rounded(schedule, 0), plan_search(algorithm, len(BOUNDS), BUDGET))
    assert [size for size, alike in walked for _ in range(alike)] == [g.asked.size for g in run]
    for before, asked, trials, values, after in run:
        planned = max(rounded(schedule, spent / BUDGET), fewest + len(arrivals))
        assert asked.size == min(planned, BUDGET - spent)
        spent, best = spent + asked.size, min(best, values[: asked.size].min())
        members, arrivals = after.x[: after.size], trials[before.size : asked.size]
        assert (after.nfev, after.fun[0]) == (spent, best)
        assert ((BOUNDS[:, 0] <= trials) & (trials <= BOUNDS[:, 1])).all()
        np.testing.assert_allclose(after.fun[: after.size], np.sort(bumpy(members)))
        assert (after.fun[after.size :] == np.inf).all()
        assert {*map(tuple, arrivals)} <= {*map(tuple, members)}
        new += list((arrivals - BOUNDS[:, 0]) / np.ptp(BOUNDS, axis=1))
    assert BUDGET - after.size < spent <= BUDGET and len(new) > 50
    assert stats.kstest(np.ravel(new), "uniform").pvalue > 1e-3


def test_an_adaptations_memory_follows_each_member_and_begins_anew_for_a_new_one():
    # The values rise with each generation, so no member is ever replaced.
    rising = iter(range(10**6))
    run = drive(GROWING["lshade"][0], lambda x: x[:, 0] + 100 * next(rising), max_evals=BUDGET)
    joined = {}
    for number, (before, asked, trials, _, after) in enumerate(run):
        joined |= dict.fromkeys(map(tuple, before.x[: before.size] if not number else []), 0)
        joined |= dict.fromkeys(map(tuple, trials[before.size : asked.size]), number + 1)
        expected = [joined[tuple(x)] for x in after.x[: after.size]]
        assert after.memory.rates["joined"][: after.size].tolist() == expected
        assert (after.memory.rates["count"] == number + 1).all()


@pytest.mark.parametrize("kind", [Told, pytest.param(Front, marks=slow)])
def test_a_new_member_of_ones_own_algorithm_has_a_first_memory_and_the_rest_stays(kind):
    algorithm, step, sizes = kind(sizes=(5, 40)), jax.jit(generation), []
    state = jax.jit(first_state)(algorithm)._replace(max_evals=np.int32(200))
    while state.nfev + state.size <= 200:
        state = jax.device_get(step(algorithm, state))
        np.testing.assert_array_equal(state.memory["own"][: state.size], state.x[: state.size, 0])
        assert state.memory["slots"].tolist() == list(range(40))
        assert np.isfinite(state.fun[: state.size]).all()
        sizes.append(state.size)
    assert (sizes[0], sizes[-1]) == (5, 40)


def test_the_first_members_alone_make_a_latin_hypercube_or_take_x0():
    algorithm = jaxde.lshade(population=8, final_population=30, initial="latin-hypercube")
    x = jax.jit(lambda: algorithm.init([(0, 8)] * 3, max_evals=8).x)()
    assert np.sort(np.floor(x[:8]), axis=0).T.tolist() == [list(range(8))] * 3
    with pytest.raises(ValueError, match="x0 has 9 points, but lshade has a population of 8"):
        algorithm.init([(0, 8)] * 3, max_evals=100, x0=np.ones((9, 3)))


@slow
def test_runs_side_by_side_grow_as_they_would_alone(monkeypatch):
    keys = {"equalities": lambda x: x[0] + x[1] - 1, "integrality": [0, 0, 1]}
    problem = jaxde.Problem(jaxde.functions.sphere, [(-5, 5)] * 3, **keys)
    given = {"seeds": 2, "max_evals": 150, "progress": False}
    algorithm = jaxde.lshade(population=5, final_population=20, adaptation=parts.Fixed())
    in_turn = jaxde.run_study(problem, algorithm, **given)
    monkeypatch.setattr(devices, "runs_side_by_side", lambda device: True)
    together = jaxde.run_study(problem, algorithm, **given)
    np.testing.assert_allclose(together.x, in_turn.x, atol=1e-6)
    np.testing.assert_array_equal(together.nfev, in_turn.nfev)


class Steep(Told):
    power: float = 2.0

    def population_sizes(self, variables):
        return lambda spent: 30 - 20 * spent**self.power


@pytest.mark.parametrize(
    ("algorithm", "message"),
    [
        (Told(sizes=10), "must return the first and the last size, or a function"),
        (Told(sizes=lambda spent: 9 * (1 - spent)), "the population at 0.94.* must be at least 1"),
        (Told(sizes=lambda spent: np.nan), "the population at 0 of the budget must be finite"),
        (Told(sizes=(4, 10**9)), "at most 1,000,000 members"),
        (Steep(), r"Annotate it `float \| int`"),
        (jaxde.lshade(schedule=lambda spent, *_: 9 - 6 * spent), "at least 4 .* schedule gives 3"),
    ],
)
def test_a_bad_schedule_is_named(algorithm, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jaxde.evolve(jaxde.Problem(jaxde.functions.sphere, BOUNDS), algorithm, max_evals=500)
