"""A replay's methods, its tables, and what is left of it after Ctrl-C."""

import numpy as np
import pandas as pd
import pytest

from jaxde import reservoir
from jaxde.reservoir.advising import replayed
from tests.reservoir import balance
from tests.reservoir.advising.forecast_cases import (
    EVERY,
    HORIZON,
    HOURS,
    ISSUES,
    assert_gates_hold,
    basin_with,
    case_of,
    column,
    dam,
    flood,
    forecasts_for,
    lone_lake,
    network,
    plainly_run,
    releases_of,
    schedules_of,
    with_keys,
)

METHODS = ["ensemble", "mean", "none", "perfect"]
EVENTS = {"calm": 12.0, "held": 20.0, "lost": 40.0}


def events():
    """Steady inflows behind gates that pass 10 to 20. Left at 10, they hold only the first."""
    basin = lone_lake(min_release=10.0, max_release=20.0, max_rise=10.0, max_fall=10.0)
    scenarios = []
    for name, flow in EVENTS.items():
        own = with_keys(basin, "lake", inflow=np.full(HOURS, flow))
        (lake,) = case_of(own, forecasts_for(own, spread=0))["reservoir"]
        scenarios.append({"name": name, "lake": {key: lake[key] for key in ("inflow", "forecast")}})
    return case_of(basin, scenario=scenarios)


@pytest.fixture(scope="module")
def three():
    return reservoir.replay(events())


def test_the_table_of_steady_events(three):
    """Each method knows the truth, and passes the inflow if it can. Else 16 × 20 stay."""
    table = three.table
    assert list(zip(table["event"], table["method"], strict=True)) == [
        (event, method) for event in EVENTS for method in METHODS
    ]
    expected = {
        "calm": [True, False, False],
        "feasible": [True, True, False],
        "peak": [12, 20, 20],
        "overflow": [0, 0, 260],
        "flooding": [0, 0, 0],
        "off_target": [0, 0, 320],
        "objective": [12, 20, 20],
    }
    assert list(table.columns[2:]) == list(expected)
    for name, values in expected.items():
        assert table[name].tolist() == pytest.approx(np.repeat(values, 4).tolist(), abs=0.01), name


def test_the_summary_of_steady_events(three):
    expected = {"events": 3, "broken": 1, "floods": 2, "floods_held": 1, "worst_overflow": 260}
    expected |= {"mean_peak": 52 / 3, "calm_peak": 12, "calm_off_target": 0}
    expected |= {"mean_off_target": 320 / 3, "mean_objective": 52 / 3}
    assert list(three.summary.index) == METHODS
    for method in METHODS:
        assert three.summary.loc[method].to_dict() == pytest.approx(expected, abs=0.01)
    assert repr(three).startswith("<Replay of 'small': 3 events>")


def test_its_schedule_is_the_ensembles_in_the_worst_event(three, tmp_path):
    assert three.schedule is three.schedules["lost"]["ensemble"] and not three.feasible
    three.to_csv(tmp_path / "worst.csv")
    storage = pd.read_csv(tmp_path / "worst.csv").filter(like="storage").squeeze().to_numpy()
    assert storage == pytest.approx(100 + 20 * np.arange(1, HOURS + 1), abs=1e-3)


def test_the_decisions_list_each_plan(three):
    own = three.decisions[three.decisions["event"] == "held"]
    assert own["method"].tolist() == [*np.repeat(METHODS[:3], len(ISSUES)), "perfect"]
    assert own["time"].tolist() == [*ISSUES] * 3 + [0]
    assert own["issued"][:8].tolist() == [*ISSUES] * 2 and own["issued"][8:].isna().all()
    assert set(own["source"]) == {"exact"} and not own["nfev"].any()
    assert three.no_exact_because == "" and three.warnings == ()


def test_a_named_scenario_is_the_only_event(three):
    one = reservoir.replay(events(), scenario="held")
    assert one.feasible and len(one.table) == len(METHODS)
    assert schedules_of(one)["ensemble"].table.equals(three.schedules["held"]["ensemble"].table)


def test_the_table_of_a_network_agrees_with_a_plain_balance():
    basin = with_keys(network(), "town", max_flow=30.0)
    basin = with_keys(basin, "upper", inflow=flood(90, 6))
    replay = reservoir.replay(case_of(basin))
    for row in replay.table.itertuples():
        schedule = schedules_of(replay)[row.method]
        run = plainly_run(basin, {name: column(schedule, name) for name in ("upper", "lower")})
        late, peak = balance.run_outs(basin), balance.objective(basin, run, "peak")
        lakes = [run[name]["storage"][: HOURS + late[name]] for name in ("upper", "lower")]
        overflow = sum(max(storage.max() - 160, 0) for storage in lakes)
        off_target = sum(storage[HOURS - 1] - 100 for storage in lakes)
        assert (row.peak, row.objective, row.flooding, row.overflow, row.off_target) == (
            pytest.approx((peak, peak, peak - 30, overflow, off_target), abs=1e-6)
        )
    assert replay.table["overflow"].any() and not replay.table["calm"].any()


@pytest.mark.parametrize(("flow", "is_calm"), [(13.7, True), (13.8, False)])
def test_an_event_is_calm_while_the_lake_has_room_for_it(flow, is_calm):
    """The room of 60 takes 3.75 more than the first release for 16 hours."""
    replay = reservoir.replay(case_of(lone_lake(inflow=np.full(HOURS, flow))))
    assert set(replay.table["calm"]) == {is_calm}


def test_the_mean_and_no_forecast_plan_as_an_ensemble_of_that_one_member():
    basin = lone_lake(initial_inflow=14.0)
    forecasts, last = forecasts_for(basin), np.r_[14, flood(60)]
    schedules = schedules_of(reservoir.replay(case_of(basin, forecasts)))
    members = {
        "mean": {at: own.mean(axis=0, keepdims=True) for at, own in forecasts["lake"].items()},
        "none": {at: np.full((1, HORIZON), last[at]) for at in ISSUES},
    }
    for method, issues in members.items():
        alike = schedules_of(reservoir.replay(case_of(basin, {"lake": issues})))["ensemble"]
        assert releases_of(schedules[method]) == pytest.approx(releases_of(alike), abs=0.01)


def test_issues_at_uneven_times_each_serve_until_the_next():
    basin, issues = lone_lake(), [0, 1, 7, 10]
    case = case_of(basin, forecasts_for(basin, issues=issues))
    done = column(reservoir.replay(case).schedule, "lake")
    for at, until in zip(issues, [*issues[1:], HOURS], strict=True):
        planned = reservoir.advise(case, at=at).plan["lake"][: until - at]
        np.testing.assert_array_equal(done[at:until], planned)


@pytest.mark.parametrize(
    "keys",
    [
        {"min_release": np.where(np.arange(HOURS) < HORIZON, 2.0, 30.0), "max_rise": 3.0},
        {"max_release": np.where(np.arange(HOURS) < HORIZON, 50.0, 10.0), "max_fall": 3.0},
    ],
    ids=["min_release rises", "max_release falls"],
)
def test_the_gates_get_ready_for_a_limit_that_changes_just_past_a_forecast(keys):
    """The case gives the change from the start, and there is time enough to ramp to it."""
    inflow = np.full(HOURS, 10.0 if "min_release" in keys else 30.0)
    basin = lone_lake(inflow=inflow, initial_release=inflow[0], min_storage=0.0, **keys)
    basin = with_keys(basin, "lake", initial_storage=500.0, target_storage=500.0, max_storage=1e3)
    schedules = schedules_of(reservoir.replay(case_of(basin)))
    for method in ("perfect", "ensemble"):
        assert_gates_hold(basin["nodes"][0], column(schedules[method], "lake"))


def test_forecasts_that_are_the_truth_keep_a_bound_on_a_sum_that_solve_keeps():
    basin = lone_lake()
    total = {"name": "total", "of": "release", "statistic": "sum", "at_most": 330.0}
    case = case_of(basin, forecasts_for(basin, members=1, spread=0, horizon=None), measure=[total])
    assert reservoir.solve(case, algorithm="exact").feasible
    schedules = schedules_of(reservoir.replay(case))
    for method in ("perfect", "ensemble"):
        assert column(schedules[method], "lake").sum() <= 330 + 1e-6


def test_a_bound_on_a_sum_counts_what_was_taken_at_its_price():
    """Four hours of 5 at a price of 2 leave 60 of 100, and two thirds of those for this plan."""
    farms = {"name": "farms", "from": "lake", "demand": 6.0, "decided": True}
    prices = np.where(np.arange(HOURS) < 4, 2.0, 1.0).tolist()
    total = {"name": "total", "of": "flow", "at": "farms", "statistic": "sum", "price": prices}
    case = case_of(basin_with(dam(), farms), measure=[total | {"at_most": 100.0}])
    advice = reservoir.advise(case, at=4, releases={"lake": 10, "farms": 5})
    assert advice.plan["farms"].sum() == pytest.approx(40, abs=1e-4)


def test_with_no_first_release_a_steady_inflow_is_calm():
    basin = lone_lake(
        inflow=np.full(HOURS, 10.0), initial_release=None, max_rise=None, max_fall=None
    )
    assert reservoir.replay(case_of(basin)).table["calm"].all()


def test_forecasts_that_are_cut_at_the_end_of_the_period_still_aim_at_the_target():
    basin = lone_lake(inflow=flood(40, 9))
    issues = forecasts_for(basin, members=1, spread=0)["lake"]
    cut = {"lake": {first: own[:, : HOURS - first] for first, own in issues.items()}}
    schedule = reservoir.replay(case_of(basin, cut)).schedule
    assert column(schedule, "lake", "storage")[-1] == pytest.approx(100, abs=1e-3)


@pytest.mark.parametrize("finished", [0, 2])
def test_ctrl_c_leaves_the_events_that_were_finished(three, finished, monkeypatch):
    replay_event, begun = replayed._replay_event, []

    def interrupted(*arguments):
        if len(begun) == finished:
            raise KeyboardInterrupt
        begun.append(arguments)
        return replay_event(*arguments)

    monkeypatch.setattr(replayed, "_replay_event", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        reservoir.replay(events())
    result = caught.value.result
    if not finished:
        assert result is None
        return
    assert list(result.schedules) == list(EVENTS)[:finished]
    assert result.table.equals(three.table[: finished * len(METHODS)])
    assert set(result.summary["events"]) == {finished}


def test_a_missing_issue_is_bridged_by_the_one_before_it():
    basin = lone_lake()
    case = case_of(basin, forecasts_for(basin, issues=[0, 4, 12]))
    done = column(reservoir.replay(case).schedule, "lake")
    advice = reservoir.advise(case, at=EVERY)
    assert advice.until == 12
    np.testing.assert_array_equal(done[EVERY:12], advice.releases["lake"])
