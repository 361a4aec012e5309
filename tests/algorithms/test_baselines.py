"""The particle swarm and random search, against their definitions."""

import numpy as np
import pytest
from scipy import stats

import jaxde
from tests.algorithms.driving import BOUNDS, drive
from tests.algorithms.variants import POPULATION, run_of, variant


def assert_uniform(shares):
    assert stats.kstest(np.ravel(shares), "uniform").pvalue > 0.001


def test_random_search_is_uniform_and_never_repeats_itself():
    trials = np.concatenate([generation.trials for generation in run_of("random_search")])
    shares = (trials - BOUNDS[:, 0]) / np.ptp(BOUNDS, axis=1)
    for column in shares.T:
        assert_uniform(column)
    assert np.abs(np.corrcoef(shares.T) - np.eye(5)).max() < 4 / np.sqrt(len(shares))
    assert len(np.unique(trials, axis=0)) == len(trials)


def best_known(fun, topology):
    if topology == "global":
        return np.full(POPULATION, fun.argmin())
    around = (np.arange(POPULATION)[:, None] + [0, -1, 1]) % POPULATION
    return np.take_along_axis(around, fun[around].argmin(axis=1)[:, None], 1)[:, 0]


@pytest.mark.parametrize("topology", ["global", "ring"])
def test_a_particle_keeps_some_velocity_and_is_pulled_towards_the_best_that_it_knows(topology):
    swarm, shares = variant("pso", strategy=topology, inertia=0.5, cognitive=0, social=0.25), []
    for before, _, trials, _, after in drive(swarm)[1:6]:
        positions, velocities = before.memory
        way = before.x[best_known(before.fun, topology)] - positions
        counts = (after.memory.velocities != 0) & (way != 0)
        shares += list((trials - positions - 0.5 * velocities)[counts] / (0.25 * way[counts]))
        np.testing.assert_array_equal(after.memory.positions, trials)
    assert len(shares) > 1000 and 0 < min(shares) < max(shares) < 1
    assert_uniform(shares)


def test_a_particle_is_pulled_towards_its_own_best_point_too():
    def rough(points):
        return np.sin(1000 * points).sum(axis=1)

    plain, pulled = (drive(variant("pso", cognitive=pull), rough)[2] for pull in (0, 0.5))
    way = plain.before.x - plain.before.memory.positions
    counts = (way != 0) & (plain.after.memory.velocities * pulled.after.memory.velocities != 0)
    assert counts.sum() > 50
    assert_uniform((pulled.trials - plain.trials)[counts] / (0.5 * way[counts]))


def test_a_gene_that_leaves_the_box_stops_halfway_to_the_bound_from_its_best():
    stopped = 0
    for before, _, trials, _, after in run_of("pso")[1:5]:
        halfway = [
            np.isclose(trials, (before.x + bound) / 2, atol=0, rtol=1e-12) for bound in BOUNDS.T
        ]
        assert not after.memory.velocities[halfway[0] | halfway[1]].any()
        stopped += np.sum(halfway)
    assert stopped > 20


@pytest.mark.parametrize(
    ("name", "value"),
    [("strategy", "star"), ("inertia", 1.5), ("social", -1), ("cognitive", -1), ("population", 1)],
)
def test_a_bad_setting_of_the_swarm_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        jaxde.pso(**{name: value})
