"""Replays of random basins agree with a plain balance, and see nothing before its time."""

import copy

import numpy as np
import pytest

from jaxde import reservoir
from tests.reservoir import balance
from tests.reservoir.advising.forecast_cases import (
    COMPILES,
    assert_gates_hold,
    basin_with_forecasts,
    releases_of,
    schedules_of,
)
from tests.reservoir.random_basins import basin_of
from tests.reservoir.test_any_basin import balanced

pytestmark = COMPILES
SEARCHED, LINEAR = (2, 11, 13), (1, 3, 4, 5, 23)
# The step of the third issue.
THIRD = 8


def for_the_peak(seed, is_linear=False):
    basin = basin_of(seed, is_linear=is_linear) | {"objective": {"kind": "peak"}, "measures": {}}
    for node in basin["nodes"] if is_linear else ():
        # A plant's capacity can make a plan one that must be searched for.
        node.pop("hydropower", None)
        node["as written"].pop("hydropower", None)
    return basin


def units_for(seed):
    return "us" if seed % 2 else "si"


def assert_sound(basin, units, case, **arguments):
    """Check a replay, and give it."""
    replay = reservoir.replay(case, **arguments)
    schedules = schedules_of(replay)
    for schedule in schedules.values():
        found = balanced(basin, schedule, units)
        for lake in filter(balance.is_lake, basin["nodes"]):
            gated = found[lake["name"]]["gated"][: basin["steps"]]
            assert_gates_hold(lake, gated, rounding=1e-6)

    other = copy.deepcopy(case)
    for node in (*other["reservoir"], *other.get("control_point", ())):
        issues = node.get("forecast", {"values": {}})["values"]
        for time in list(issues)[2:]:
            issues[time] = (3 * np.array(issues[time])).tolist()
    for method, schedule in list(schedules_of(reservoir.replay(other, **arguments)).items())[:3]:
        both = schedule, schedules[method]
        np.testing.assert_array_equal(*(releases_of(one)[:, :THIRD] for one in both))
    return replay


def test_the_searched_basins_have_all_that_makes_water_hard_to_follow():
    basins = [for_the_peak(seed) for seed in SEARCHED]
    keys = {key for basin in basins for node in basin["nodes"] for key in node}
    assert keys >= {"from", "decided", "spillway", "outlet_capacity", "evaporation", "elevation"}
    assert keys >= {"lag", "muskingum", "max_rise", "max_fall"}
    assert {basin.get("calendar") for basin in basins} == {None, "month", "dekad"}


@pytest.mark.parametrize("seed", SEARCHED)
def test_searched_plans(seed, tmp_path):
    basin, units = for_the_peak(seed), units_for(seed)
    case = basin_with_forecasts(basin, units, tmp_path, spread=0.05)
    replay = assert_sound(basin, units, case, max_evals=3000)
    assert set(replay.decisions["source"]) == {"search"}


@pytest.mark.parametrize("seed", LINEAR)
def test_exact_plans(seed, tmp_path):
    basin, units = for_the_peak(seed, is_linear=True), units_for(seed)
    case = basin_with_forecasts(basin, units, tmp_path, spread=0.02)
    assert_sound(basin, units, case, algorithm="exact")
