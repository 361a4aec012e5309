"""One plan: what it releases, what it costs, and what it says of its risks."""

import numpy as np
import pandas as pd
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
    SEARCH,
    assert_gates_hold,
    basin_with,
    case_of,
    column,
    dam,
    flood,
    forecasts_for,
    lone_lake,
    members_of,
    network,
    plainly_run,
    steady,
    with_inflows,
    with_keys,
)

solvers = pytest.mark.parametrize("algorithm", ["exact", "jso"])


def documented_cost(basin, forecasts, plan, peak_so_far=0.0):
    """The table of prices in docs/reference/advice.md, for a first issue."""
    members = members_of(basin, forecasts)
    runs, steps = [plainly_run(member, plan) for member in members], members[0]["steps"]
    day, late = steps / 14, balance.run_outs(basin)
    peaks = [
        balance.objective(member, run, "peak") for member, run in zip(members, runs, strict=True)
    ]
    cost = np.maximum(peaks, peak_so_far).mean()
    for node in basin["nodes"]:
        name, is_lake = node["name"], balance.is_lake(node)
        if balance.is_withdrawal(node):
            cost += 0.01 * np.mean((plan[name] - node["demand"]) ** 2) / node["demand"]
            continue
        key, price = ("storage", 1000 / day) if is_lake else ("flow", 100)
        series = np.array([run[name]["storage" if is_lake else "release"] for run in runs])
        for excess in (
            series[:, : steps + late[name]] - node.get(f"max_{key}", np.inf),
            node.get(f"min_{key}", -np.inf) - series[:, :steps],
        ):
            cost += price * excess.max(axis=1).clip(0).mean()
            cost += price * excess.mean(axis=0).clip(0).sum() / steps
        if not is_lake:
            continue
        off, size = (series[:, :steps] - node["target_storage"]) / day, node["max_release"]
        change = np.diff(plan[name], prepend=node["initial_release"]) * day
        cost += 0.2 * np.abs(off[:, -1]).mean()
        cost += (0.001 * np.mean(off**2) + 0.01 * np.mean(change**2)) / size
        if "min_final_storage" in node and steps >= HOURS:
            cost += 10 * (node["min_final_storage"] - series[:, HOURS - 1]).clip(0).mean() / day
    return cost


FARMS = {"name": "farms", "from": "lake", "demand": 6.0, "decided": True}
# Each has the basin, how its forecasts are drawn, and the peak so far.
PRICED = {
    "a lone lake": (lone_lake(), {}, 0),
    "a peak so far": (lone_lake(), {}, 45),
    "an overflow": (lone_lake(inflow=flood(150, 4)), {}, 0),
    "a drought": (lone_lake(initial_storage=42.0, inflow=flood(1, base=1)), {}, 0),
    "a last storage": (lone_lake(min_final_storage=150.0), {"horizon": HOURS + 2}, 0),
    "a withdrawal": (basin_with(dam(), FARMS), {}, 0),
    "a network": (network(), {}, 0),
    "a town that floods": (with_keys(network(), "town", max_flow=15.0), {}, 0),
    "a town that runs low": (with_keys(network(), "town", min_flow=30.0), {}, 0),
}


@pytest.mark.parametrize("name", PRICED)
def test_the_exact_plan_costs_what_the_manual_says_and_no_plan_near_it_less(name):
    basin, drawn, peak = PRICED[name]
    forecasts = forecasts_for(basin, **drawn)
    advice = reservoir.advise(case_of(basin, forecasts), peak_so_far=peak, **EXACT)
    cost = documented_cost(basin, forecasts, advice.plan, peak)
    assert advice.objective == pytest.approx(cost, rel=2e-5)
    assert (advice.source, advice.nfev, advice.no_exact_because) == ("exact", 0, "")
    random, nodes = np.random.default_rng(0), {node["name"]: node for node in basin["nodes"]}
    for _ in range(10):
        # The hard limits are convex, so a step towards another plan that keeps them keeps them.
        other = {}
        for name, own in advice.plan.items():
            node, walk = nodes[name], random.uniform(-1, 1, len(own)).cumsum()
            far = node.get("initial_release", 3) + walk * (6 if name != "farms" else 1)
            far = far.clip(node.get("min_release", 0), node.get("max_release", 6))
            other[name] = own + 0.02 * (far - own)
        assert documented_cost(basin, forecasts, other, peak) > cost * (1 - 2e-5)


@pytest.mark.parametrize("name", ["lone lake", pytest.param("network", marks=COMPILES)])
def test_a_search_comes_within_a_hundredth_of_the_exact_plan(name):
    basin = BASINS[name]()
    case, forecasts = case_of(basin), forecasts_for(basin)
    exact, found = reservoir.advise(case), reservoir.advise(case, algorithm="jso")
    assert exact.objective * (1 - 1e-6) <= found.objective <= 1.01 * exact.objective
    assert found.objective == pytest.approx(documented_cost(basin, forecasts, found.plan), rel=1e-3)
    assert (found.source, found.no_exact_because) == ("search", "")
    assert 0.99 <= found.nfev / (3000 * found.plan.size) <= 1


def test_a_seed_repeats_its_search_and_another_does_not():
    case = case_of(lone_lake())
    one, again, other = (reservoir.advise(case, seed=seed, **SEARCH) for seed in (1, 1, 2))
    assert one.plan.equals(again.plan) and not one.plan.equals(other.plan)
    assert 0 < one.nfev <= SEARCH["max_evals"]


@solvers
def test_the_wettest_member_just_fills_the_lake(algorithm):
    """It brings 8 × 30 to a room of 60, so 180 must go, and most evenly at 22.5."""
    basin = lone_lake(initial_release=22.0)
    advice = reservoir.advise(case_of(basin, steady(20, 30, 24)), algorithm=algorithm)
    closeness = 1e-4 if algorithm == "exact" else 0.05
    assert advice.plan["lake"].to_numpy() == pytest.approx([22.5] * HORIZON, abs=closeness)
    ends = [column(member, "lake", "storage")[-1] for member in advice.members.values()]
    assert ends == pytest.approx([80, 160, 112], abs=2 * closeness)
    assert advice.risks.empty and all(member.feasible for member in advice.members.values())


def test_up_to_the_peak_so_far_a_release_is_free():
    """The target takes 8 × 10 + 40, or 15 an hour. The ties would have it sooner."""
    case = case_of(lone_lake(initial_storage=140.0, initial_release=30.0), steady(10))
    unaware, aware = (reservoir.advise(case, peak_so_far=peak) for peak in (None, 35))
    assert (unaware.peak_so_far, aware.peak_so_far) == (None, 35)
    # With no peak so far, the gates close as fast as they can.
    assert unaware.plan["lake"].max() == pytest.approx(30 - 6, abs=1e-4)
    assert 24.1 < aware.plan["lake"].max() < 35
    assert aware.plan["lake"].sum() == pytest.approx(120, abs=1e-3)
    assert aware.objective == pytest.approx(35, abs=0.1)


def test_releases_that_were_made_set_the_state_and_the_peak_so_far():
    basin, made = lone_lake(), np.array([16.0, 24, 31, 26])
    forecasts = forecasts_for(basin)
    advice = reservoir.advise(case_of(basin), at=EVERY, releases={"lake": made})
    assert (advice.state, advice.peak_so_far, advice.warnings) == ("releases", 31, ())
    storage = 100 + np.sum(flood(60)[:EVERY] - made)
    restarted = lone_lake(initial_storage=storage, initial_release=26.0)
    same = reservoir.advise(
        case_of(restarted, {"lake": {0: forecasts["lake"][EVERY]}}), peak_so_far=31
    )
    assert advice.objective == pytest.approx(same.objective, rel=1e-6)
    assert advice.plan.to_numpy() == pytest.approx(same.plan.to_numpy(), abs=1e-3)
    assert list(advice.plan.index) == list(range(EVERY, EVERY + HORIZON))


def test_releases_after_the_present_are_left_out():
    case, made = case_of(lone_lake()), [16.0, 24, 31, 26]
    plans = [
        reservoir.advise(case, at=EVERY, releases=releases).plan
        for releases in ({"lake": made}, {"lake": [*made, 50, 50]}, pd.DataFrame({"lake": made}))
    ]
    assert all(plan.equals(plans[0]) for plan in plans)


def test_the_peak_so_far_is_the_higher_of_that_given_and_that_at_the_town():
    basin, made = network(), {"upper": np.full(8, 12.0), "lower": np.linspace(20, 30, 8)}
    past = with_inflows(basin, {node["name"]: node["inflow"][:8] for node in basin["nodes"]})
    carried = plainly_run(past, made)["town"]["release"][:8].max()
    for given in (None, 20, 55):
        advice = reservoir.advise(case_of(basin), at=8, releases=made, peak_so_far=given)
        assert advice.peak_so_far == pytest.approx(max(carried, given or 0))


def test_between_issues_the_rest_of_the_last_one_serves():
    basin = lone_lake()
    advice = reservoir.advise(case_of(basin), at=6)
    assert (advice.at, advice.issued, advice.until) == (6, 4, 8)
    assert list(advice.releases.index) == [6, 7]
    inflows = [column(member, "lake", "inflow") for member in advice.members.values()]
    assert inflows == pytest.approx(forecasts_for(basin)["lake"][4][:, 2:])


def test_a_node_with_no_forecast_keeps_the_inflow_of_the_step_before():
    basin = with_keys(network(), "upper", initial_inflow=7.0)
    forecasts = forecasts_for(basin)
    del forecasts["upper"]
    for at, expected in ((0, 7), (4, flood(45, 6)[3])):
        advice = reservoir.advise(case_of(basin, forecasts), at=at)
        assert column(advice.schedule, "upper", "inflow") == pytest.approx([expected] * HORIZON)


@solvers
def test_risks_count_the_members_that_break_each_limit(algorithm):
    """Gates that are stuck at 10 leave 100 + t × (inflow − 10) after t hours."""
    basin = lone_lake(min_release=10.0, max_release=10.0)
    advice = reservoir.advise(case_of(basin, steady(20, 1, 35)), algorithm=algorithm)
    assert advice.risks.to_dict("list") == {
        "node": ["lake", "lake"],
        "limit": ["max_storage", "min_storage"],
        "members": [2, 1],
        "excess": pytest.approx([140, 12]),
        "unit": ["MCM", "MCM"],
        "time": [2, 6],
    }
    assert "3 of 3 members would break a limit" in repr(advice)


@solvers
@pytest.mark.parametrize(
    ("start", "first_releases"), [(200.0, [18, 26]), (20.0, [4, 2])], ids=["full", "low"]
)
def test_a_lake_outside_its_limits_is_brought_back_at_once(algorithm, start, first_releases):
    """The gates move as fast as they may in the two steps that are too few to bring it back."""
    case = case_of(lone_lake(initial_storage=start), steady(10, 10, 10))
    advice = reservoir.advise(case, algorithm=algorithm)
    assert advice.plan["lake"][:2].to_numpy() == pytest.approx(first_releases, abs=0.01)
    storage = column(advice.schedule, "lake", "storage")
    assert np.all((storage[2:] >= 40 - 1e-6) & (storage[2:] <= 160 + 1e-6))
    assert_gates_hold(dam(), advice.plan["lake"].to_numpy())


@solvers
def test_the_gates_open_early_for_a_limit_that_will_fall(algorithm):
    top = np.where(np.arange(HOURS) < 6, 160.0, 70.0)
    basin = lone_lake(max_storage=top, target_storage=65.0)
    advice = reservoir.advise(case_of(basin, steady(9, 10, 11)), algorithm=algorithm)
    assert advice.risks.empty
    assert advice.plan["lake"][:7].sum() >= 100 + 7 * 11 - 70


def test_a_member_in_which_the_lake_runs_dry_is_told_of():
    """The wet members need 32.5 an hour. The dry one has 60 + 8 × 2, for little over two hours."""
    basin = lone_lake(initial_storage=60.0, min_storage=None, max_rise=None, max_fall=None)
    advice = reservoir.advise(case_of(basin, steady(2, 45, 45)))
    assert advice.plan["lake"].sum() > 60 + HORIZON * 2 + 100
    (warning,) = advice.warnings
    assert warning.startswith("lake can pass less than is planned in 1 of 3 members")


@pytest.mark.parametrize("size", [1e-6, 1e8])
def test_a_plan_is_the_same_at_any_scale(size):
    scaled = basin_with({key: own if key == "name" else size * own for key, own in dam().items()})
    one, other = (reservoir.advise(case_of(basin), at=EVERY) for basin in (lone_lake(), scaled))
    assert other.objective == pytest.approx(size * one.objective, rel=1e-6)
    assert other.plan.to_numpy() / size == pytest.approx(one.plan.to_numpy(), abs=1e-3)


def test_to_csv_writes_the_plan_on_the_mean(tmp_path):
    basin = lone_lake()
    advice = reservoir.advise(case_of(basin))
    advice.to_csv(tmp_path / "plan.csv")
    read = pd.read_csv(tmp_path / "plan.csv")
    inflow, release = (
        read.filter(like=name).squeeze().to_numpy() for name in ("inflow", "release")
    )
    assert inflow == pytest.approx(forecasts_for(basin)["lake"][0].mean(axis=0))
    assert release == pytest.approx(advice.plan["lake"].to_numpy())
