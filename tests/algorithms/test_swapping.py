"""One part of a built-in algorithm, replaced."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde import parts
from jaxde.algorithms.names import as_algorithm, labels_of, name_of
from jaxde.solver.fingerprint import fingerprint_algorithm, is_built_in
from jaxde.solver.keeping.definition import settings_of
from tests.algorithms.driving import BOUNDS, drive
from tests.solver import test_traps

pytestmark = pytest.mark.unoptimised
COMMON = {"boundary": "midpoint", "initial": "uniform"}


@pytest.mark.parametrize(
    "released",
    [
        {"family": "jade", "population": 100, "archive": 1.0, "p": 0.05, "c": 0.1},
        {"family": "shade", "population": 100, "memory": 100, "archive": 1.0, "p": 0.2},
        {"family": "lshade", "population": None, "memory": 6, "archive": 2.6, "p": 0.11},
        {"family": "jso", "population": None, "memory": 5, "archive": 1.0, "p": 0.25},
        {"family": "lsrtde", "population": None, "memory": 5, "boundary": "redraw"},
        {"family": "de", "population": None, "strategy": "rand/1", "crossover": "bin"}
        | {"f": 0.5, "k": 0.5, "cr": 0.9, "boundary": "clip"},
    ],
    ids=lambda released: released["family"],
)
def test_the_defaults_are_recorded_as_the_released_stores_have_them(released):
    algorithm = as_algorithm(released["family"])
    assert settings_of(algorithm) == COMMON | released and is_built_in(algorithm)


def test_whatever_is_replaced_is_recorded():
    def record(**settings):
        found, default = (settings_of(jaxde.lshade(**given)) for given in (settings, {}))
        return {name: value for name, value in found.items() if default.get(name, ...) != value}

    assert not record(strategy="current-to-pbest/1/bin", final_population=4, adaptation="lshade")
    assert record(strategy="rand/1/exp") == {"strategy": "rand/1", "crossover": "exp"}
    assert record(strategy="rand/2") == {"strategy": "rand/2", "final_population": 6}
    assert record(adaptation=parts.Fixed(f=1)) == {
        "adaptation": {"class": "Fixed", "f": 1, "cr": 0.9}
    }
    assert settings_of(jaxde.de("current-to-pbest/1", p=0.2))["p"] == 0.2


@pytest.mark.parametrize("name", ["jso", "jso/rand/1/bin", "de/current-to-rand/1/exp"])
def test_a_name_gives_the_algorithm_that_has_it(name):
    family, _, strategy = name.partition("/")
    assert name_of(as_algorithm(name)) == name
    assert labels_of(as_algorithm(name)) == (family, strategy or "current-to-pbest/1/bin")


def test_an_adaptations_numbers_are_traced_and_its_code_is_watched():
    first, second = (jaxde.jso(adaptation=parts.Fixed(f=f)) for f in (0.3, 0.8))
    assert jax.tree.structure(first) == jax.tree.structure(second) and is_built_in(first)
    rates = [0.5, 0.9]

    class Own(parts.Adaptation):
        def draw(self, memory, state, members):
            return rates

    algorithm = jaxde.jade(adaptation=Own())
    before, rates[0] = fingerprint_algorithm(algorithm, 2, 1, False), 0.6
    assert fingerprint_algorithm(algorithm, 2, 1, False) != before


def fits(trials, candidates):
    """For each trial, the indices of the candidates that are equal to it in its changed genes."""
    for trial, (x, mutants) in zip(trials, candidates, strict=True):
        inside = (trial != x) & (trial > BOUNDS[:, 0]) & (trial < BOUNDS[:, 1])
        if inside.sum() > 1:
            yield np.argwhere((abs(mutants - trial)[..., inside] < 1e-12).all(axis=-1))


def test_lshade_takes_another_strategy_whose_last_donor_may_be_archived():
    fixed = parts.Fixed(f=0.3, cr=0.7)
    algorithm = jaxde.lshade("rand/1/exp", population=36, adaptation=fixed, boundary="clip")
    before, _, trials, _, _ = drive(algorithm, max_evals=400)[4]
    x, archive = before.x[: before.size], before.memory.archive
    pool = np.vstack([x, archive.x[: archive.size]])
    mutants = x[:, None, None] + 0.3 * (x[None, :, None] - pool[None, None])
    found = list(fits(trials[: len(x)], [(one, mutants) for one in x]))
    assert len(found) > 10 and all(len(one) for one in found)
    assert 0 < np.mean([one[:, 2].min() >= len(x) for one in found]) < 1
    changed = trials[: len(x)] != x
    assert ((changed & ~np.roll(changed, 1, axis=1)).sum(axis=1) <= 1).all()


def test_des_pbest_is_among_the_best_share_p():
    algorithm = jaxde.de("current-to-pbest/1", population=40, f=0, k=0.5, cr=1, p=0.1)
    before, _, trials, _, _ = drive(algorithm, max_evals=80)[1]
    pbest, ranked = 2 * trials - before.x, before.x[np.argsort(before.fun)]
    ranks = abs(pbest[:, None] - ranked[None]).sum(axis=2).argmin(axis=1)
    np.testing.assert_allclose(pbest, ranked[ranks], atol=1e-12)
    assert set(ranks) == {0, 1, 2, 3}


@pytest.mark.slow
def test_an_adaptation_by_name_is_that_algorithms_own():
    alike = {"population": 20, "p": 0.05, "archive": 1}
    ours = jaxde.lshade(final_population=20, adaptation="jade", **alike)
    found, expected = (drive(one, max_evals=200)[-1].trials for one in (ours, jaxde.jade(**alike)))
    np.testing.assert_allclose(found, expected, atol=1e-6)


def traced(algorithm):
    return fingerprint_algorithm(algorithm, len(BOUNDS), 1, False)


def test_a_rule_may_hold_a_tournament_but_not_mix_rows_that_are_taken_apart():
    def centred(d):
        return d.x.mean(axis=0) + d.f * (d.r1 - d.r2)

    algorithm = jaxde.jso(lambda d: d.tournament[0] + d.f * (d.best - d.pbest))
    assert algorithm.final_population == 6
    traced(algorithm)
    traced(jaxde.shade(centred))
    with pytest.raises(ValueError, match="lshade/centred/bin must make each mutant from its own"):
        traced(jaxde.lshade(centred))


def test_an_adaptations_memory_that_may_be_left_behind_is_named():
    class Own(parts.Fixed):
        def initial_memory(self, state):
            return {"f": jnp.ones(len(state.x))}

    with pytest.warns(UserWarning, match=r"Own .*memory\['f'\].*\(self, memory, order\)"):
        traced(jaxde.jade(adaptation=Own()))


TRAPS = {
    "test_the_finite_optimum_is_found_beside_a_quarter_of_the_box_without_a_value": [np.nan],
    "test_no_finite_value_is_no_success": [np.nan],
    "test_an_offset_or_a_scale_changes_neither_the_minimiser_nor_the_effort": [{"scale": 1e-12}],
    "test_equal_bounds_hold_a_variable_exactly": [],
    "test_x0_on_a_bound_is_accepted_and_evaluated": [],
    "test_nothing_is_evaluated_outside_the_box_although_the_optimum_lies_there": [],
    "test_a_seed_repeats_its_run_and_no_other_does": [],
    "test_an_active_constraint_is_met": [],
    "test_without_a_feasible_point_the_least_violating_is_given": [],
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "algorithm",
    [
        jaxde.de("current-to-pbest/1", f=0.7, p=0.2),
        jaxde.de("current-to-rand/1", f=0.8),
        jaxde.jso("rand/1/exp", schedule=lambda spent, *_: 10 + 100 * spent * (1 - spent)),
    ],
    ids=name_of,
)
def test_the_traps_hold_for_new_strategies_and_schedules(algorithm):
    for name, given in TRAPS.items():
        getattr(test_traps, name)(algorithm, *given)
