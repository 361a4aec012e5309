"""The parts of a tuning that need no compilation."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import jaxde
from jaxde.algorithms.names import FAMILIES
from jaxde.tuning.entrants import Entrants
from jaxde.tuning.family import Family
from jaxde.tuning.heats import deal_problems, rank_keys
from jaxde.tuning.racing import Races, count_contenders
from jaxde.tuning.space import SettingSpace, layout_of


class Own(jaxde.Algorithm):
    rate: float = 1
    slots: int = 3
    share: float | int = 1


def race(family, space, loss, runs=600, heat=1):
    """The standing after races in which a run's result is `loss` plus noise, and their runs."""
    random, family = np.random.default_rng(0), Family(family)
    space, made = SettingSpace(family, space), []
    races = Races(Entrants(family, space, lambda _: None, random), len(space.axes), runs, heat)

    def run(entrants, heats):
        made.append(heats * heat * len(entrants))
        noise = 0.02 * random.normal(size=(heats * heat, len(entrants)))
        return noise + [loss(**one.settings) for one in entrants]

    races.hold(run)
    return races.standing, sum(made)


@pytest.mark.parametrize(
    ("given", "made"),
    [
        ("MEDEA", jaxde.medea(cr=0.1)),
        ("medea/best/2/bin", jaxde.medea("best/2/bin", cr=0.1)),
        (jaxde.de, jaxde.de(cr=0.1)),
        (partial(jaxde.de, "best/1", f=0.7), jaxde.de("best/1", f=0.7, cr=0.1)),
        (jaxde.edea("best/1", eta=3), jaxde.edea("best/1", eta=3, cr=0.1)),
        (jaxde.gde3(population=30), jaxde.gde3(population=30, cr=0.1)),
    ],
)
def test_a_family_keeps_the_settings_that_it_was_given(given, made):
    assert Family(given).build({"cr": 0.1}) == made


@pytest.mark.parametrize("name", FAMILIES)
def test_every_built_in_algorithm_can_stand_for_its_family(name):
    algorithm = getattr(jaxde, name)()
    assert Family(algorithm).build({}) == Family(name).build({}) == algorithm


def test_an_instance_and_a_name_can_be_varied_in_what_they_set():
    assert Family(Own(slots=5)).build({"rate": 2}) == Own(slots=5, rate=2)
    assert Family("dea/best/1/bin").build({"crossover": "exp"}) == jaxde.dea("best/1/exp")
    with pytest.raises(ValueError, match=r"functools.partial\(jaxde.de, "):
        Family(jaxde.de(lambda d: d.r1))


@pytest.mark.parametrize(
    ("family", "name", "ends", "kind"),
    [
        ("de", "cr", (0, 1), float),
        ("de", "k", (0, 2), float),
        ("medea", "eta", (1, 30), float),
        ("de", "population", (10.0, 1e2), int),
        (Own, "rate", (1, 9), float),
        (Own, "share", (1, 9), float),
        (Own, "slots", (1, 9), int),
        (lambda f: jaxde.de(f=f), "f", (0, 5), float),
        (lambda n: jaxde.de(population=n), "n", (10, 50), int),
        (lambda a: jaxde.de(f=a / 10), "a", (1, 9), float),
        (lambda a: jaxde.de(lambda d: a * d.r1), "a", (0, 1), float),
        (lambda n: Own(slots=n), "n", (1, 9), int),
    ],
)
def test_the_family_decides_which_ranges_are_of_whole_numbers(family, name, ends, kind):
    space = SettingSpace(Family(family), {name: ends})
    low, middle, high = (space.settings_at([place])[name] for place in (0, 0.4, 1))
    assert (low, high) == ends and low < middle < high and type(middle) is kind


def test_a_wide_range_is_searched_by_ratios():
    assert SettingSpace(Family(Own), {"rate": (1e-6, 1)}).settings_at([0.5]) == {"rate": 1e-3}


def test_both_ends_of_a_setting_that_is_a_range_are_tuned():
    def loss(f):
        return abs(f[0] - 0.3) + abs(f[1] - 0.7)

    standing, _ = race("dea", {"f": ((0, 1), (0, 1))}, loss)
    assert standing[0].settings["f"] == pytest.approx((0.3, 0.7), abs=0.03)
    assert all(one.algorithm.f == one.settings["f"] for one in standing)


def test_settings_that_cost_a_compilation_get_few_values_and_the_others_many():
    def loss(population, boundary, cr):
        return abs(np.log(population / 30)) + (boundary != "reflect") + abs(cr - 0.2)

    boundaries = ["clip", "midpoint", "reflect", "redraw"]
    space = {"population": (6, 300), "boundary": boundaries, "cr": (0, 1)}
    standing, _ = race("de", space, loss, 2000)
    assert len({layout_of(one.algorithm) for one in standing}) <= 12
    assert {one.settings["boundary"] for one in standing} == set(boundaries)
    assert len({one.settings["cr"] for one in standing}) > 100
    assert loss(**standing[0].settings) < 0.3


def test_a_population_alone_is_refined_after_the_first_race():
    standing, _ = race("de", {"population": (6, 300)}, lambda population: abs(population - 70))
    assert 6 < len(standing) <= 12
    assert standing[0].settings["population"] == pytest.approx(70, rel=0.15)


@pytest.mark.parametrize("heat", [1, 5])
def test_no_budget_is_exceeded(heat):
    for runs in range(9 * heat, 300 * heat, 7 * heat + 1):
        standing, made = race(Own, {"rate": (0, 1)}, lambda rate: rate, runs, heat)
        assert 0 < made <= runs and standing[0].settings["rate"] < 0.4


def test_contenders_are_those_within_conovers_margin():
    """Conover's test is Fisher's least significant difference, on the ranks."""
    random = np.random.default_rng(1)
    results = random.normal(size=(12, 8)) + np.linspace(0, 2.5, 8)
    ranks = stats.rankdata(results, axis=1)
    means = ranks.mean(axis=0)
    error = np.sum((ranks - means) ** 2) / (11 * 7)
    margin = stats.t.ppf(0.975, 11 * 7) * np.sqrt(2 * error / 12)
    assert 1 < count_contenders(ranks) == np.sum(means - means.min() <= margin) < 8
    alike = stats.rankdata(random.normal(size=(12, 8)), axis=1)
    assert stats.friedmanchisquare(*alike.T).pvalue > 0.05 and count_contenders(alike) == 8


def test_keys_rank_by_violation_and_then_by_value():
    keys = [(0, 5), (2, np.inf), (0, -0.0), (np.inf, np.inf), (0, 0.0), (1, np.inf)]
    assert 6 * rank_keys(keys) + 0.5 == pytest.approx([3, 5, 1.5, 6, 1.5, 4])


def test_a_suites_batches_share_few_sets_of_functions():
    functions = [partial(lambda x, shift, power: x[0] ** power, power=at) for at in range(24)]
    problems = {
        f"{at} {shift}": jaxde.Problem(function, [(0, 1)], (shift,))
        for at, function in enumerate(functions)
        for shift in range(5)
    }
    batches = deal_problems(problems)
    assert sorted(name for batch in batches for name in batch) == sorted(problems)
    sets = [frozenset(one.fun for one in batch.values()) for batch in batches]
    assert len(set(sets)) == 4 and set().union(*sets[:4]) == set(functions)
