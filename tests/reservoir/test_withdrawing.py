"""Withdrawals, months and plants in small cases that are worked out by hand."""

import numpy as np
import pytest

from jaxde import reservoir
from jaxde.reservoir import schedule_of, simulate
from tests.reservoir.builders import case_of, column, lake

pytestmark = pytest.mark.unoptimised


def with_farms(case, *farms):
    return case | {"withdrawal": list(farms)}


def test_a_lake_serves_its_withdrawals_in_order_from_what_its_limits_leave():
    case = with_farms(
        case_of(lake(inflow=[2.0] * 4, initial_storage=30, min_storage=10, min_release=1)),
        {"name": "first", "from": "lake", "demand": 6},
        {"name": "second", "from": "lake", "demand": 6},
    )
    run = simulate(case, {"lake": 1.0})
    # Spare: 30 - 10 + 2 - 1 = 21, then 10, and then only the inflow less the least release.
    assert column(run, "first", "release") == pytest.approx([6, 6, 1, 1])
    assert column(run, "second", "release") == pytest.approx([6, 4, 0, 0])
    assert column(run, "second", "shortage") == pytest.approx([0, 2, 6, 6])
    assert run.feasible


def test_repair_keeps_water_back_from_a_decided_withdrawal_for_the_last_storage():
    case = with_farms(
        case_of(lake(inflow=[2.0] * 4, min_final_storage=45, max_release=0.5)),
        {"name": "farm", "from": "lake", "demand": 6, "decided": True},
    )
    run = schedule_of(case, [0] * 4 + [6] * 4)
    # 50 + 8 - 45 = 13 can be taken in all.
    assert column(run, "farm", "release") == pytest.approx([6, 6, 1, 0])
    assert run.feasible
    (breach,) = simulate(case, {"lake": 0, "farm": 6}).breaches
    assert (breach.limit, breach.step, breach.excess) == ("min_final_storage", 3, pytest.approx(11))


def test_repair_opens_a_flood_channel_that_the_gates_or_the_town_need():
    case = with_farms(
        case_of(lake(max_release=5, downstream="town"), points=[{"name": "town", "max_flow": 3}]),
        {"name": "tunnel", "from": "lake", "capacity": 20, "decided": True},
        {"name": "bypass", "from": "town", "capacity": 2, "decided": True},
    )
    run = schedule_of(case, [5] * 4 + [0] * 8)
    # The lake holds 55 and 80, and would then hold 125 and 115.
    assert column(run, "tunnel", "release") == pytest.approx([0, 5, 20, 15])
    assert column(run, "bypass", "release") == pytest.approx([2] * 4)
    assert run.feasible


def test_a_take_beyond_the_demand_the_capacity_or_the_river_is_named():
    farm = {"name": "farm", "from": "weir", "demand": [4, 9, 9], "capacity": 6, "decided": True}
    case = with_farms(case_of(points=[{"name": "weir", "inflow": [9, 9, 2]}]), farm)
    found = {
        (b.node, b.limit): (b.step, b.excess) for b in simulate(case, {"farm": [5, 8, 5]}).breaches
    }
    assert found == {
        ("farm", "demand"): (0, 1),
        ("farm", "capacity"): (1, 2),
        ("weir", "min_flow"): (2, 3),
    }


def test_a_lag_keeps_the_volume_of_each_month_of_a_leap_year():
    points = [
        {
            "name": "up",
            "inflow": [100] * 3,
            "downstream": "down",
            "lag": "1 month",
            "in_transit": [7],
        },
        {"name": "down"},
    ]
    units, period = {"flow": "m3/s", "volume": "MCM"}, {"start": "2024-01-01", "step": "month"}
    run = simulate(case_of(points=points) | {"units": units, "period": period})
    assert column(run, "down", "inflow") == pytest.approx([7, 100 * 31 / 29, 100 * 29 / 31])
    assert run.run_out.inflow.tolist() == pytest.approx([100 * 31 / 30])


def test_a_measure_of_the_highest_flow_says_when_the_crest_comes_after_the_period():
    upper = lake(downstream="town", lag="1h", initial_release=5)
    crest = {"name": "crest", "of": "flow", "statistic": "max"}
    case = case_of(upper, points=[{"name": "town"}]) | {"measure": [crest]}
    run = simulate(case, {"lake": [10, 20, 25, 40]})
    assert run.measures == {"crest": 25}
    (warning,) = run.warnings
    assert "the flow at town rises to 40, above the 25" in warning
    assert not simulate(case, {"lake": [10, 40, 25, 20]}).warnings


def test_bounds_and_constraints_that_fail_are_breaches_and_rounding_is_none():
    total = {"name": "total", "of": "release", "statistic": "sum", "at_most": 80}
    case = case_of(lake()) | {"measure": [total]}

    def constraints(trajectory):
        return trajectory.release["lake"][:2] - np.array([20, 10])

    assert simulate(case, {"lake": [20 + 1e-12, 10, 25, 25]}, constraints=constraints).feasible
    run = simulate(case, {"lake": [20, 10.001, 25, 27]}, constraints=constraints)
    assert list(map(str, run.breaches)) == [
        "total breaks at_most by 2.001",
        "constraints[1] breaks at_most by 0.001",
    ]


def monthly_lake(random):
    """A lake with two withdrawals, whose limits are so tight that many such have no schedule."""
    table = {
        "storage": [0, 100, 400],
        "level": [0, 10, 20],
        "area": [0, 18, 40],
        "area_unit": "km2",
    }
    keys = lake(
        inflow=random.uniform(0, 70, 14).tolist(),
        initial_storage=random.uniform(50, 300),
        min_storage=random.uniform(10, 60, 14).tolist(),
        max_storage=300,
        min_final_storage=random.uniform(50, 250),
        min_release=random.uniform(0, 25, 14).tolist(),
        max_release=30,
        evaporation={"monthly": random.uniform(-50, 300, 12).tolist(), "unit": "mm/month"},
        elevation=table,
    )
    farms = [
        {"name": name, "from": "lake", "demand": random.uniform(0, 15, 14).tolist(), "decided": own}
        for name, own in (("canal", True), ("town", False))
    ]
    period = {"start": "2023-10-01", "step": "month"}
    units = {"flow": "m3/s", "volume": "MCM", "level": "m"}
    return reservoir.load_case(
        with_farms(case_of(keys), *farms) | {"units": units, "period": period}
    )


def test_if_repair_mends_one_schedule_of_a_lone_lake_it_mends_all_and_then_leaves_them():
    random, mended = np.random.default_rng(0), []
    for _ in range(20):
        case = monthly_lake(random)
        points = np.repeat([30, 15], 14) * random.uniform(size=(6, 28)) ** random.uniform(
            0, 3, (6, 1)
        )
        runs = [schedule_of(case, x) for x in points]
        mended.append({run.feasible for run in runs})
        if runs[0].feasible:
            x = np.concatenate([column(runs[0], name, "release") for name in ("lake", "canal")])
            again = schedule_of(case, x).table.release
            assert again.tolist() == pytest.approx(runs[0].table.release.tolist(), abs=1e-9)
    assert {True, False} not in mended and {True} in mended and {False} in mended


def test_a_lone_lake_rations_a_demand_that_even_a_full_one_cannot_meet_to_save_its_last_storage():
    keys = lake(inflow=[10.0] * 4, initial_storage=95, min_final_storage=91, demand=40)
    best = reservoir.solve(case_of(keys, kind="shortage"), rule="zones", max_evals=3000)
    # 40 flows in and 4 may be drawn, so the best is 11 in each step.
    assert best.feasible and best.objective == pytest.approx(29**2, rel=1e-3)
