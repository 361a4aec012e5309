import numpy as np
import pandas as pd
import pytest

from jaxde.reservoir import Rule, load_case, pareto, simulate
from jaxde.reservoir.solving.exact_front import exact_front, share_of
from jaxde.reservoir.water.objectives import score_by
from tests.reservoir.builders import assert_sound, case_of, column, lake

# Releasing r in its one step spills r, and ends 30 - r above the target.
ONE_STEP = load_case(
    case_of(lake(inflow=[40], benefit=2), first_storage_weight=1, last_storage_weight=1)
)


def released(trajectory):
    return trajectory.release["lake"].sum()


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
        ([lambda _: 0, lambda _: 1], "Name functions in a dict"),
        ({"peak": released, "spill": "spill"}, "'peak' already names"),
    ],
)
def test_mistakes(names, words):
    with pytest.raises(ValueError, match=words):
        pareto(ONE_STEP, names)


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ({"objectives": "peak,spill"}, TypeError, "a list or a dict"),
        ({"objectives": ["peak", 3]}, TypeError, "a name or a function"),
        ({"maximize": True}, TypeError, "names of functions"),
        ({"maximize": ["peak"]}, ValueError, "'peak' is minimised"),
        ({"maximize": ["releases"]}, ValueError, "Did you mean 'released'"),
        ({"across": "mean"}, ValueError, "goes with a rule"),
    ],
)
def test_mistaken_arguments(given, error, words):
    with pytest.raises(error, match=words):
        pareto(ONE_STEP, **{"objectives": ["peak", released]} | given)


LEFT = {"name": "=left", "of": "storage", "statistic": "last", "maximize": True}
MOST = {"name": "most", "of": "release", "statistic": "max"}


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_function_a_measure_and_both_kinds_of_limit(tmp_path):
    """Releasing r leaves 90 - r. The bound keeps r below 30, and the constraint above 10."""
    case = case_of(lake(inflow=[40])) | {"measure": [LEFT | {"at_least": 60}, MOST]}
    objectives, least = {"out": released, "=left": "=left"}, lambda t: 10 - released(t)
    front = pareto(case, objectives, maximize="out", constraints=least, max_evals=3000)
    out = front.values["out"].to_numpy()
    assert front.feasible and front.maximize == ("out", "=left") and front.exact is None
    assert 29.5 < out[0] <= 30 + 1e-6 and 10 - 1e-6 <= out[-1] < 10.5 and (np.diff(out) < 0).all()
    assert front.values["=left"].to_numpy() == pytest.approx(90 - out)
    assert front.measures.to_numpy() == pytest.approx(np.c_[90 - out, out])
    assert front.schedule(7).measures == pytest.approx({"=left": 90 - out[7], "most": out[7]})
    assert "100 schedules, feasible" in repr(front)
    front.to_csv(tmp_path / "front.csv")
    columns = list(pd.read_csv(tmp_path / "front.csv"))
    assert columns == ["point", "out", "'=left", "most", "feasible"]
    with pytest.raises(IndexError, match="only 100 points"):
        front.schedule(100)


def share_of_inflow(p, now):
    return {"lake": p["share"] * now.inflow["lake"]}


@pytest.mark.unoptimised
@pytest.mark.slow
def test_each_measure_has_its_own_worst_scenario():
    """With a share s, the wet one releases most, 40 s, and the dry one keeps least, 60 - 10 s."""
    scenarios = [{"name": "wet"}, {"name": "dry", "lake": {"inflow": [10]}}]
    case = case_of(lake(inflow=[40])) | {"measure": [LEFT, MOST], "scenario": scenarios}
    rule = Rule(share_of_inflow, {"share": (0, 1)}, joint=True)
    settings = {"maximize": [released], "rule": rule, "across": "worst", "max_evals": 500}
    front = pareto(case, ["most", released, "=left"], **settings)
    share = front.schedule(30).rule.parameters["share"]
    assert front.in_sample and 0 < share < 1
    assert tuple(front.values.loc[30]) == pytest.approx((40 * share, 10 * share, 60 - 10 * share))
    assert tuple(front.measures.loc[30]) == pytest.approx((60 - 10 * share, 40 * share))


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_constraint_that_no_rule_can_meet():
    rule = Rule(share_of_inflow, {"share": (0, 1)}, joint=True)
    settings = {"rule": rule, "constraints": lambda t: 45 - released(t), "max_evals": 2000}
    front = pareto(ONE_STEP, ["peak", "benefit"], **settings)
    (breach,) = front.schedule(0).breaches
    assert not front.feasible and breach.excess == pytest.approx(5, abs=0.1)


@pytest.mark.slow
def test_the_papers_flood():
    assert 0.99 <= pareto(load_case("indira-sagar"), ["spill", "target"]).hypervolume_share <= 1
