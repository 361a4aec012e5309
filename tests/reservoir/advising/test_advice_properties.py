"""What holds of every plan, exact or searched for, on a lone lake and on a network."""

from functools import cache

import numpy as np
import pytest

from jaxde import reservoir
from tests.reservoir import balance
from tests.reservoir.advising.forecast_cases import (
    BASINS,
    COMPILES,
    EVERY,
    EXACT,
    HORIZON,
    HOURS,
    ISSUES,
    SEARCH,
    assert_gates_hold,
    case_of,
    column,
    forecasts_for,
    members_of,
    plainly_run,
    releases_of,
    schedules_of,
    with_inflows,
)

SOLVERS = {"exact": EXACT, "search": SEARCH}
CAUSAL, NOW = ("ensemble", "mean", "none"), 8
pytestmark = pytest.mark.parametrize(
    ("name", "solver"),
    [
        ("lone lake", "exact"),
        ("lone lake", "search"),
        ("network", "exact"),
        pytest.param("network", "search", marks=COMPILES),
    ],
)


def replayed(basin, forecasts, solver):
    return schedules_of(reservoir.replay(case_of(basin, forecasts), **SOLVERS[solver]))


def advised(basin, forecasts, solver, **arguments):
    return reservoir.advise(case_of(basin, forecasts), **SOLVERS[solver], **arguments)


@cache
def usual(name, solver):
    basin = BASINS[name]()
    return basin, forecasts_for(basin), replayed(basin, None, solver)


def changed(forecasts, change, since=0):
    return {
        node: {at: change(flows) if at >= since else flows for at, flows in own.items()}
        for node, own in forecasts.items()
    }


def wetter_from(basin, step):
    factor = np.where(np.arange(HOURS) < step, 1, 30)
    return with_inflows(basin, {node["name"]: factor * node["inflow"] for node in basin["nodes"]})


def assert_same_until_now(one, other, stop=NOW):
    for method in CAUSAL:
        np.testing.assert_array_equal(*(releases_of(run[method])[:, :stop] for run in (one, other)))


def assert_same_advice(one, other):
    assert one.plan.equals(other.plan) and one.objective == other.objective


def assert_later_forecasts_change_nothing(name, solver, change):
    basin, forecasts, before = usual(name, solver)
    other = changed(forecasts, change, since=NOW)
    after = replayed(basin, other, solver)
    assert_same_until_now(before, after)
    assert not np.array_equal(releases_of(before["ensemble"]), releases_of(after["ensemble"]))
    for at in (0, NOW - 1):
        assert_same_advice(*(advised(basin, one, solver, at=at) for one in (forecasts, other)))


def test_a_wetter_later_forecast_changes_no_earlier_release(name, solver):
    assert_later_forecasts_change_nothing(name, solver, lambda flows: 30 * flows)


def test_a_shorter_later_forecast_changes_no_earlier_release(name, solver):
    assert_later_forecasts_change_nothing(name, solver, lambda flows: flows[:, :EVERY])


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_longer_later_forecast_changes_no_earlier_release(name, solver):
    assert_later_forecasts_change_nothing(name, solver, lambda flows: np.tile(flows, 2))


def test_a_later_inflow_changes_no_earlier_release(name, solver):
    basin, forecasts, before = usual(name, solver)
    wetter = wetter_from(basin, NOW)
    after = replayed(wetter, forecasts, solver)
    # The plan that is made as the inflows part has not seen them either.
    assert_same_until_now(before, after, NOW + EVERY)
    for method in CAUSAL:
        assert not np.array_equal(releases_of(before[method]), releases_of(after[method]))
    assert_same_advice(*(advised(one, forecasts, solver, at=NOW) for one in (basin, wetter)))


def test_the_order_of_the_members_changes_nothing(name, solver):
    basin, forecasts, before = usual(name, solver)
    order = [2, 0, 1]
    shuffled = changed(forecasts, lambda flows: flows[order])
    for method, schedule in replayed(basin, shuffled, solver).items():
        assert schedule.table.equals(before[method].table)
    one, other = (advised(basin, own, solver, at=EVERY) for own in (forecasts, shuffled))
    assert_same_advice(one, other)
    assert one.risks.equals(other.risks) and one.schedule.table.equals(other.schedule.table)
    for place, member in zip(order, other.members.values(), strict=True):
        assert member.table.equals(list(one.members.values())[place].table)


def assert_balances(basin, schedule):
    plan = {node.name: column(schedule, node.name) for node in schedule.case.decided}
    for node, own in plainly_run(basin, plan).items():
        for series in {"inflow", "release", "storage"} & own.keys():
            expected = own[series][: basin["steps"]]
            assert column(schedule, node, series) == pytest.approx(expected, abs=1e-8)


def test_a_replay_balances_and_keeps_the_gates_limits_across_its_joins(name, solver):
    basin = BASINS[name]()
    # A lake that ran dry could keep no limit on its gates, so these have dead storage.
    for lake in filter(balance.is_lake, basin["nodes"]):
        lake |= {key: value + 1000 for key, value in lake.items() if key.endswith("storage")}
    forecasts, schedules = forecasts_for(basin), replayed(basin, None, solver)
    # Forecasts that swing from a drought to a flood drive the gates as fast as they go.
    swinging = {
        node: {at: flows * (0.1 if at % NOW else 4) for at, flows in own.items()}
        for node, own in forecasts.items()
    }
    swung = replayed(basin, swinging, solver)
    lakes = list(filter(balance.is_lake, basin["nodes"]))
    for schedule in (*schedules.values(), *swung.values()):
        assert_balances(basin, schedule)
        for lake in lakes:
            assert_gates_hold(lake, column(schedule, lake["name"]))
    # Both ramps must have been reached at some join, or this would test nothing.
    joins = np.diff([releases_of(swung[method]) for method in CAUSAL])[..., EVERY - 1 :: EVERY]
    assert joins.max() == pytest.approx(lakes[0]["max_rise"], abs=1e-3)
    assert joins.min() == pytest.approx(-lakes[0]["max_fall"], abs=1e-3)


def test_each_member_balances_from_the_state_that_the_past_left(name, solver):
    basin, forecasts, schedules = usual(name, solver)
    advice = advised(basin, forecasts, solver, at=NOW)
    for member, schedule in zip(
        members_of(basin, forecasts, NOW), advice.members.values(), strict=True
    ):
        each = zip(basin["nodes"], member["nodes"], strict=True)
        inflows = {real["name"]: np.r_[real["inflow"][:NOW], own["inflow"]] for real, own in each}
        plan = {
            lake: np.r_[column(schedules["ensemble"], lake)[:NOW], advice.plan[lake]]
            for lake in advice.plan
        }
        for node, own in plainly_run(with_inflows(basin, inflows), plan).items():
            for series in {"inflow", "release", "storage"} & own.keys():
                expected = own[series][NOW : NOW + HORIZON]
                assert column(schedule, node, series) == pytest.approx(expected, abs=1e-8)


def test_advice_at_an_issue_is_what_the_replay_did_then(name, solver):
    basin, forecasts, schedules = usual(name, solver)
    for at in ISSUES:
        advice = advised(basin, forecasts, solver, at=at)
        assert (advice.at, advice.issued, advice.until) == (at, at, at + EVERY)
        assert (advice.state, advice.source) == ("advice" if at else "initial", solver)
        done = releases_of(schedules["ensemble"])[:, at : at + EVERY]
        np.testing.assert_array_equal(advice.releases.to_numpy().T, done)


@pytest.mark.parametrize("issues", [[0], [0, EVERY]], ids=["one issue", "two issues"])
def test_one_member_that_is_the_truth_gives_the_peak_of_solve(name, solver, issues):
    """The truth lasts as long as the usual forecasts, so that this shares their search."""
    basin = BASINS[name]()
    basin = with_inflows(basin, {node["name"]: node["inflow"][2:10] for node in basin["nodes"]})
    truth = {
        node["name"]: {at: node["inflow"][None, at:] for at in issues} for node in basin["nodes"]
    }
    case = case_of(basin, truth)
    best = reservoir.solve(case, algorithm="exact")
    assert best.feasible
    schedules = schedules_of(reservoir.replay(case, algorithm=SOLVERS[solver]["algorithm"]))
    for method in ("ensemble", "mean", "perfect"):
        assert schedules[method].feasible
        closeness = 1e-5 if solver == "exact" else 1e-2
        assert schedules[method].objective == pytest.approx(best.objective, rel=closeness)


def test_nothing_is_compiled_anew_between_issues(name, solver, compilations):
    basin, forecasts, _ = usual(name, solver)
    # Other states, other times of issue, and each forecast shorter than the last.
    shrinking = forecasts_for(basin, issues=range(0, HOURS, 3), seed=1)
    shrinking = {
        node: {at: flows[:, : HORIZON - at // 3] for at, flows in own.items()}
        for node, own in shrinking.items()
    }
    advised(basin, forecasts, solver)
    with compilations() as seen:
        replayed(wetter_from(basin, NOW), shrinking, solver)
        for at in ISSUES:
            advised(basin, forecasts, solver, at=at)
    assert not seen
