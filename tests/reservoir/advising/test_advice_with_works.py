"""Plans for lakes with a spillway or an outlet table, whose water is not linear."""

import numpy as np
import pytest

from jaxde import reservoir
from tests.reservoir.advising.forecast_cases import (
    COMPILES,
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
    plainly_run,
    releases_of,
    schedules_of,
    with_keys,
)

pytestmark = COMPILES
SPILLWAY = {"storage": [120.0, 200.0], "flow": [0.0, 40.0]}
OUTLET = {"storage": [0.0, 40.0, 200.0], "flow": [0.0, 10.0, 50.0]}


def spilling():
    return lone_lake(initial_storage=150.0, spillway=SPILLWAY)


def test_a_plan_is_of_gated_releases_and_each_member_spills_for_itself():
    basin = spilling()
    advice = reservoir.advise(case_of(basin), **SEARCH)
    members = members_of(basin, forecasts_for(basin))
    for member, schedule in zip(members, advice.members.values(), strict=True):
        own = plainly_run(member, advice.plan)["lake"]
        assert own["release"][0] > own["gated"][0] + 5
        for series in ("release", "storage"):
            assert column(schedule, "lake", series) == pytest.approx(own[series])


def test_a_later_flood_changes_no_earlier_release_over_a_spillway_and_compiles_nothing(
    compilations,
):
    basin = spilling()
    forecasts = forecasts_for(basin)
    before = schedules_of(reservoir.replay(case_of(basin, forecasts), **SEARCH))
    wetter = with_keys(basin, "lake", inflow=flood(60) * np.where(np.arange(HOURS) < 8, 1, 30))
    with compilations() as seen:
        after = schedules_of(reservoir.replay(case_of(wetter, forecasts), **SEARCH))
    assert not seen
    for method in ("ensemble", "mean", "none"):
        one, other = (releases_of(run[method])[:, :8] for run in (before, after))
        np.testing.assert_array_equal(one, other)


def test_a_decided_withdrawal_gets_its_water_from_a_lake_with_a_spillway():
    farms = {"name": "farms", "from": "lake", "demand": 6.0, "decided": True}
    advice = reservoir.advise(case_of(basin_with(dam(spillway=SPILLWAY), farms)))
    assert column(advice.schedule, "lake", "storage").min() > 45
    assert advice.plan["farms"].sum() > 6
    assert column(advice.schedule, "farms") == pytest.approx(advice.plan["farms"].to_numpy())


def test_a_lake_with_no_gates_is_not_said_to_pass_less_than_was_planned():
    spillway = {"storage": [40.0, 200.0], "flow": [0.0, 90.0]}
    pond = {"name": "pond", "initial_storage": 50.0, "spillway": spillway}
    replay = reservoir.replay(case_of(basin_with(dam(downstream="pond"), pond)), max_evals=600)
    assert not [warning for warning in replay.warnings if warning.startswith("pond could pass")]


def test_a_release_that_the_outlet_has_cut_rises_no_faster_than_the_gates_may():
    """The outlet passes more as the lake fills, but nothing forces the gates to follow it."""
    keys = {"initial_storage": 70.0, "max_storage": 200.0, "max_rise": 5.0}
    basin = lone_lake(outlet_capacity=OUTLET, inflow=flood(90), **keys)
    schedule = reservoir.replay(case_of(basin)).schedule
    assert_gates_hold(basin["nodes"][0], column(schedule, "lake"))
