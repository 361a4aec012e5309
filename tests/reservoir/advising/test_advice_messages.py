"""What `advise` and `replay` refuse, what they warn of, and how they read times."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from jaxde import reservoir
from jaxde.reservoir import CaseError
from tests.reservoir.advising.forecast_cases import (
    HORIZON,
    HOURS,
    basin_with,
    case_of,
    dam,
    flood,
    forecasts_for,
    lone_lake,
    network,
    steady,
)

both = pytest.mark.parametrize("decide", [reservoir.advise, reservoir.replay])


def issued_at(*issues, **keys):
    basin = lone_lake(**keys)
    return case_of(basin, forecasts_for(basin, issues=issues))


def dated(zone="", has_start=True):
    """Issues at 0, 4, 8 and 12 o'clock."""
    case = case_of(lone_lake())
    (lake,) = case["reservoir"]
    issues = lake["forecast"]["values"].items()
    lake["forecast"] = {"values": {f"2030-01-01T{int(at):02}:00{zone}": own for at, own in issues}}
    if has_start:
        case["period"]["start"] = f"2030-01-01T00:00{zone}"
    else:
        del lake["inflow"]
    return case


def hour(count, zone=""):
    return pd.Timestamp(f"2030-01-01T{count:02}:00{zone}")


@both
def test_a_case_needs_a_forecast(decide):
    with pytest.raises(CaseError, match=r"case 'small' has no forecast\. Give a node one"):
        decide(case_of(lone_lake(), {}))


@both
def test_a_case_needs_a_reservoir(decide):
    with pytest.raises(CaseError, match="has no reservoir"):
        decide(case_of(basin_with({"name": "town", "inflow": flood(60)})))


def test_the_scenarios_that_have_a_forecast_are_named():
    forecast = case_of(lone_lake())["reservoir"][0]["forecast"]
    case = case_of(lone_lake(), {}, scenario=[{"name": "storm", "lake": {"forecast": forecast}}])
    with pytest.raises(CaseError, match=r"Name a scenario that has: .*storm"):
        reservoir.advise(case)
    assert len(reservoir.advise(case, scenario="storm").plan) == HORIZON


@both
def test_no_forecast_is_used_before_it_is_issued(decide):
    with pytest.raises(CaseError, match=r"at step 0, .* issued at step 4. None can be used before"):
        decide(issued_at(4, 8))


def test_a_time_that_no_issue_covers_is_refused():
    message = "an issue is missing .* of step 0 ends at step 8, and the next is of step 12"
    with pytest.raises(CaseError, match=message):
        reservoir.replay(issued_at(0, 12))
    for at in (8, 12):
        with pytest.raises(CaseError, match=message):
            reservoir.advise(issued_at(0, 12), at=at)
    with pytest.raises(CaseError, match="of step 4 ends at step 12, and it is the last"):
        reservoir.replay(issued_at(0, 4))
    # The releases that were made need no forecast.
    assert reservoir.advise(issued_at(0, 12), at=12, releases={"lake": 10}).issued == 12


def test_without_an_inflow_there_is_advice_only_at_the_start():
    case = dated()
    del case["reservoir"][0]["inflow"]
    assert reservoir.advise(case).at == hour(0)
    with pytest.raises(CaseError, match="lake has no inflow, so the water is known only at"):
        reservoir.advise(case, at=hour(4))
    with pytest.raises(CaseError, match="lake has a forecast and no inflow"):
        reservoir.replay(case)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"at": -1}, ValueError, "at, in a case without dates, must be at least 0"),
        ({"at": 1.5}, ValueError, "must be a whole number"),
        ({"at": "2030-01-01"}, TypeError, "must be a whole number"),
        ({"at": HOURS + 1}, CaseError, "knows the water only from step 0 to step 16"),
        ({"releases": {"lake": [10]}}, ValueError, "none lie between"),
        ({"at": 4, "releases": {"lake": [10, 10]}}, CaseError, "not 4 steps"),
        ({"at": 4, "releases": {"lake": [100] * 4}}, CaseError, "more than lake held, by step 1"),
        ({"peak_so_far": -1}, ValueError, "peak_so_far must be at least 0"),
        ({"peak_so_far": 1, "objective": len}, ValueError, "peak_so_far goes with"),
        ({"maximize": True}, ValueError, "maximize goes with objective"),
        ({"algorithm": "exact", "objective": len}, CaseError, "no exact plan: the objective is"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        reservoir.advise(case_of(lone_lake()), **arguments)


@pytest.mark.parametrize("at", [4, "01/02/2030", "2030-13-01", "noon", "2030"])
def test_a_case_with_dates_needs_a_time_that_is_beyond_doubt(at):
    with pytest.raises(ValueError, match="at must be a time such as 2030-01-01T00:00"):
        reservoir.advise(dated(), at=at)


def test_a_zone_is_refused_where_the_case_has_none():
    with pytest.raises(ValueError, match="at has a time zone and the case's times have none"):
        reservoir.advise(dated(), at="2030-01-01T04:00Z")


@pytest.mark.parametrize(
    "at",
    [
        "2030-01-01T04:00",
        "2029-12-31T22:30Z",
        datetime(2030, 1, 1, 4),
        np.datetime64("2030-01-01T04"),
    ],
)
def test_a_time_goes_by_the_cases_clock_unless_it_has_an_offset(at):
    advice = reservoir.advise(dated("+05:30"), at=at)
    assert [advice.at, advice.issued, advice.until] == [hour(one, "+05:30") for one in (4, 4, 8)]
    undated = reservoir.advise(case_of(lone_lake()), at=4)
    assert advice.plan.to_numpy() == pytest.approx(undated.plan.to_numpy())


def test_a_time_between_steps_counts_from_the_later_one_with_the_forecast_then_known():
    advice = reservoir.advise(dated(), at="2030-01-01T03:30")
    assert (advice.at, advice.issued) == (hour(4), hour(0))


def test_a_case_with_no_start_has_its_state_at_the_latest_issue():
    advice = reservoir.advise(dated(has_start=False))
    assert (advice.at, advice.until, advice.state) == (hour(12), hour(16), "initial")
    alike = reservoir.advise(
        case_of(lone_lake(), {"lake": {0: forecasts_for(lone_lake())["lake"][12]}})
    )
    assert advice.plan.to_numpy() == pytest.approx(alike.plan.to_numpy())


def test_a_lone_issue_holds_for_a_day():
    assert reservoir.advise(case_of(lone_lake(), steady(9, 10, 11, steps=30))).until == 24


def unforecast():
    forecasts = forecasts_for(network())
    return case_of(network(), {name: forecasts[name] for name in ("upper", "lower")})


WARNED = {
    "town has no forecast, so each plan takes its last inflow to go on": unforecast,
    "Check the unit of each": lambda: case_of(
        lone_lake(), forecasts_for(lone_lake(inflow=flood(60) / 35))
    ),
    "lake has no target_storage": lambda: case_of(lone_lake(target_storage=None)),
    "can bring lake near its final_storage": lambda: case_of(lone_lake(final_storage=100.0)),
    "come every 2 steps, and there is none for step 6, nor at 2 later times": (
        lambda: issued_at(0, 2, 4, 12, 14)
    ),
    "the max_storage of lake is taken to keep its last value": (
        lambda: case_of(lone_lake(max_storage=np.linspace(160, 170, HOURS)))
    ),
}


@pytest.mark.parametrize("warning", WARNED)
def test_warnings(warning):
    case = WARNED[warning]()
    for result in (reservoir.advise(case, at=12), reservoir.replay(case)):
        (given,) = result.warnings
        assert warning in given and f"warning: {given}" in repr(result)


def test_an_initial_inflow_that_would_go_on_is_warned_of():
    basin = basin_with(dam(downstream="lower"), dam("lower", inflow=None, initial_inflow=20.0))
    (warning,) = reservoir.advise(case_of(basin), at=0).warnings
    assert warning.startswith("lower has no forecast")


def test_issues_with_no_usual_interval_have_none_missing():
    assert not reservoir.replay(issued_at(0, 1, 4, 6, 11)).warnings


def test_the_limits_that_past_releases_broke_are_told():
    advice = reservoir.advise(case_of(lone_lake()), at=4, releases={"lake": [10, 30, 30, 30]})
    (warning,) = advice.warnings
    assert warning.startswith("under the releases that were made, lake breaks max_rise")
    assert "at step 1, in 1 step, by up to 12 MCM/h" in warning


def test_a_replay_tells_of_releases_that_the_lake_could_not_make_and_names_their_event():
    """Gates that are stuck at 10 have emptied a lake of 100 with no inflow after 10 hours."""
    stuck = dam(min_release=10.0, max_release=10.0, min_storage=None)
    scenarios = [{"name": "wet"}, {"name": "dry", "lake": {"inflow": [0.0] * HOURS}}]
    (warning,) = reservoir.replay(case_of(basin_with(stuck), scenario=scenarios)).warnings
    assert warning.startswith(
        "in dry, lake could pass less than was planned in 6 steps, by up to 10"
    )


@pytest.mark.parametrize("form", ["monthly", "yearly", "file"])
def test_a_plan_past_the_observed_inflow_knows_the_limits_that_are_to_come(form, tmp_path):
    """The lake of 100 must be down to 70 by 1 February, the fifth day of the plan."""
    days = pd.date_range("2030-01-26", periods=10)
    pd.Series(np.where(days.month == 1, 160, 70), days.rename("time"), name="top").to_csv(
        tmp_path / "top.csv"
    )
    tops = {
        "monthly": {"monthly": [160] + [70] * 11},
        "yearly": {"yearly": {"01-01": 160, "01-31": 160, "02-01": 70, "12-01": 70}},
        "file": {"file": str(tmp_path / "top.csv")},
    }
    lake = {"name": "lake", "inflow": [10, 10], "initial_storage": 100, "max_release": 50}
    lake |= {"max_storage": tops[form], "target_storage": 70, "min_final_storage": 90}
    case = {
        "units": {"flow": "MCM/d", "volume": "MCM"},
        "period": {"start": "2030-01-26", "step": "1d"},
        "objective": {"kind": "peak"},
        "reservoir": [lake | {"forecast": {"values": {"2030-01-28": [[10] * 8]}}}],
        "scenario": [{"name": "fuller", "lake": {"initial_storage": 110}}],
    }
    for scenario, surplus in ((None, 30), ("fuller", 40)):
        advice = reservoir.advise(case, at="2030-01-28", releases={"lake": 10}, scenario=scenario)
        assert advice.plan["lake"][:5].to_numpy() == pytest.approx([10 + surplus / 5] * 5, abs=1e-3)
        assert not advice.warnings
