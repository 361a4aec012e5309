import numpy as np
import pytest

from jaxde.reservoir import load_case, pareto, simulate
from jaxde.reservoir.solving.exact_front import exact_front, share_of
from jaxde.reservoir.water.objectives import score_by
from tests.reservoir.builders import assert_sound, case_of, column, lake

# Releasing r in its one step spills r, and ends 30 - r above the target.
ONE_STEP = load_case(
    case_of(lake(inflow=[40], benefit=2), first_storage_weight=1, last_storage_weight=1)
)


def test_the_exact_front_of_two_squares():
    spill, target = exact_front(*(score_by(ONE_STEP, name) for name in ("spill", "target"))).T
    assert np.sqrt(spill) + np.sqrt(target) == pytest.approx(30, abs=1e-4)
    assert (len(spill), spill[0], spill[-1]) == pytest.approx((80, 0, 900), abs=1e-3)


def test_the_share_of_a_straight_front():
    """Its two ends dominate 0.21, and the whole line half a unit square more."""
    ends = np.array([[10.0, 300], [20, 100]])
    assert share_of(ends, ends) == pytest.approx(0.21 / 0.71)


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_maximised_objective_keeps_its_sense():
    front = pareto(ONE_STEP, ["peak", "benefit"], max_evals=3000)
    assert front.values["benefit"].to_numpy() == pytest.approx(2 * front.values["peak"].to_numpy())
    assert front.exact.to_numpy() == pytest.approx(np.array([[0, 0], [40, 80]]), abs=1e-4)
    assert 0.98 < front.hypervolume_share < 1 and front.feasible
    assert_sound(schedule := front.schedule(40))
    assert column(schedule, "lake", "release") == pytest.approx(front.values["peak"][40])


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_front_of_rules_across_scenarios():
    scenarios = [{"name": "a"}, {"name": "b", "lake": {"inflow": [0, 60, 60, 0]}}]
    case = load_case(case_of(lake(demand=30), kind="peak") | {"scenario": scenarios})
    front = pareto(case, ["shortage", "peak"], rule="zones", across="worst", max_evals=2000)
    assert front.exact is None and len(front.values) > 10
    rule = front.schedule(5).rule
    for name, value in front.values.loc[5].items():
        each = [simulate(score_by(one, name), rule=rule) for one in case.scenarios.values()]
        assert max(run.objective for run in each) == pytest.approx(value)
        assert all(run.feasible and run.in_sample for run in each)


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_record_so_long_that_points_are_scored_in_batches():
    inflow = np.random.default_rng(0).uniform(0, 20, 6000)
    case = load_case(case_of(lake(inflow=inflow, demand=15), kind="peak"))
    front = pareto(case, ["shortage", "peak", "spill"], rule="zones", max_evals=200)
    release = column(front.schedule(0), "lake", "release")
    expected = np.mean(np.maximum(15 - release, 0) ** 2), release.max(), np.sum(release**2)
    assert tuple(front.values.loc[0]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (["peak"], "two objectives or more"),
        (["peak", "peak"], "each once"),
        (["peak", "spil"], "Did you mean 'spill'"),
        (["peak", "energy"], "needs hydropower"),
    ],
)
def test_mistakes(names, words):
    with pytest.raises(ValueError, match=words):
        pareto(ONE_STEP, names)


@pytest.mark.slow
def test_the_papers_flood():
    assert 0.99 <= pareto(load_case("indira-sagar"), ["spill", "target"]).hypervolume_share <= 1
