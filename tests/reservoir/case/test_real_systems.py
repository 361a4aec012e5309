"""Levels, evaporation, least flows, demands and yearly curves, as a case gives them."""

import numpy as np
import pytest

from jaxde.reservoir import load_case
from jaxde.reservoir.case.mapping import as_mapping
from tests.datafiles.samples import refused
from tests.reservoir.builders import case_of, lake

pytestmark = pytest.mark.versions
TABLE = {"storage": [0, 40, 100], "level": [-10, 10, 20]}
BY_LEVEL = {"initial_storage": None, "max_storage": None, "target_storage": None}


def loaded(**keys):
    return load_case(case_of(lake(**{"elevation": TABLE} | keys))).nodes[0]


def daily(start, end, step="1d", **keys):
    case = case_of(lake(inflow=1, elevation=TABLE, **keys))
    case = load_case(case | {"period": {"start": start, "end": end, "step": step}})
    return case.nodes[0], list(case.times.strftime("%Y-%m-%d"))


def test_levels_stand_for_storages():
    levels = {"initial_level": 0, "min_level": -5, "max_level": [20, 15, 15, 20], "final_level": 10}
    node = loaded(**BY_LEVEL, **levels, target_level={"values": 1200, "unit": "cm"})
    assert (node.initial_storage, node.final_storage) == (20, 40)
    assert (list(node.min_storage), list(node.max_storage)) == ([10] * 4, [100, 70, 70, 100])
    assert node.target_storage == pytest.approx(52)


def test_a_scenario_may_swap_a_level_and_a_storage():
    scenarios = [{"name": "a", "lake": {"initial_level": 15, "min_storage": 7}}]
    case = load_case(case_of(lake(elevation=TABLE, min_level=0)) | {"scenario": scenarios})
    node = case.scenarios["a"].nodes[0]
    assert (node.initial_storage, node.min_storage[0], case.nodes[0].min_storage[0]) == (70, 7, 20)


def test_a_yearly_curve_is_linear_in_time_through_the_new_year_and_a_leap_day():
    curve = {"yearly": {"12-22": 10, "01-11": 30, "02-28": 0, "03-02": 60}}
    node, days = daily("2019-12-01", "2021-03-31", demand=curve)
    on = dict(zip(days, node.demand, strict=True))
    assert [on[f"20{day}"] for day in ("19-12-22", "20-01-01", "20-12-27")] == [10, 20, 15]
    assert [on[f"20{day}"] for day in ("20-02-29", "20-03-01", "21-03-01")] == [20, 40, 30]


def test_a_week_has_its_mean_flow_and_its_last_storage():
    curve = {"yearly": {"01-01": 50, "01-31": 80}}
    node, _ = daily("2021-01-01", "2021-01-14", "1w", demand=curve, max_storage=curve)
    assert (list(node.demand), list(node.max_storage)) == ([53, 60], [56, 63])


@pytest.mark.parametrize(
    "given",
    [0.0254 / 5, {"values": 5.08, "unit": "mm"}, {"values": [0.2] * 4, "unit": "in/day"}],
)
def test_evaporation_is_a_depth_a_day(given):
    assert loaded(evaporation=given).evaporation == pytest.approx(0.00508)


@pytest.mark.parametrize("heading", ["Evaporation (mm)", "evap_mm/d", "Pan (mm/day)"])
def test_evaporation_in_a_file_keeps_its_stated_unit(write, heading):
    file = str(write(f"date,{heading}\n2021-06-01,0.2\n2021-06-02,0.4\n"))
    with refused("says mm", "unit = "):
        daily("2021-06-01", "2021-06-02", evaporation={"file": file})
    node, _ = daily("2021-06-01", "2021-06-02", evaporation={"file": file, "unit": "mm/d"})
    assert node.evaporation == pytest.approx([0.0002, 0.0004])


def test_the_new_keys_come_back_from_a_mapping():
    node = lake(**BY_LEVEL, elevation=TABLE, initial_level=3, max_level=17, downstream="town")
    node |= {"evaporation": {"values": [1, -2, 900, 4], "unit": "mm"}, "demand": 3}
    town = {"name": "town", "min_flow": [1, 2, 3, 4], "demand": 5}
    case = load_case(case_of(node, points=[town], kind="shortage"))
    copy = load_case(as_mapping(case))
    for one, other in zip(case.nodes, copy.nodes, strict=True):
        for key in ("initial_storage", "max_storage", "evaporation", "demand", "min_flow"):
            np.testing.assert_array_equal(getattr(one, key, None), getattr(other, key, None))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"initial_level": 3}, "initial_level stands in place of initial_storage"),
        ({"min_level": 0, "elevation": None}, "min_level needs an elevation table"),
        ({"min_level": [0, 0, -11, 0]}, "min_level: -11 is outside the elevation table"),
        (
            {"min_level": 16, "max_storage": None, "max_level": 12},
            "min_level, 16, is above max_level, 12",
        ),
        ({"final_level": 0, "min_level": 10}, "final_level: 0 breaks the last step's min_level"),
        ({"evaporation": 0.004, "elevation": None}, "needs an elevation table"),
        ({"evaporation": 0.004, "elevation": TABLE | {"level": [1, 1, 2]}}, "repeat a level"),
        ({"evaporation": 5}, "5 m/d is more than any lake loses"),
        ({"evaporation": {"values": 5, "unit": "cfs"}}, "'cfs' is not a unit of depth"),
        ({"demand": -1}, "demand: must not be negative"),
        ({"demand": {"yearly": {"10-01": 1}}}, "a yearly curve needs dates"),
        ({"demand": {"yearly": {"20-11": 1}}}, "'20-11' is no day of the year"),
        ({"demand": {"yearly": {"1-2": 1, "01-02": 2}}}, "are the same day"),
        ({"demand": {"yearly": [1, 2]}}, "must pair days with numbers"),
        ({"demand": {"yearly": {"01-01": 1}, "values": 2}}, "either file or values or yearly"),
    ],
)
def test_faults(keys, words):
    with refused(words):
        loaded(**keys)


def test_faults_of_the_river_and_the_objective():
    with refused("min_flow, 9, is above max_flow, 5"):
        load_case(case_of(lake(), points=[{"name": "town", "min_flow": 9, "max_flow": 5}]))
    with refused('"shortage" needs demand'):
        load_case(case_of(lake(), kind="shortage"))


@pytest.mark.parametrize(
    ("key", "meant"),
    {
        "max_stroage": "max_storage",
        "maxStorage": "max_storage",
        "maxstorage": "max_storage",
        "storage_min": "min_storage",
        "minimum release": "min_release",
        "max_outflow": "max_release",
        "initial_elevation": "initial_level",
        "evap": "evaporation",
        "demands": "demand",
        "Inflow": "inflow",
        **dict.fromkeys(["outflow", "min_rise", "mean_storage", "max_inflow", "max_spill"]),
        **dict.fromkeys(["upstream", "seepage", "final_release", "target_release", "dead_storage"]),
        **dict.fromkeys(["min_flow", "max_flow", "initial_flow", "level", "flood_level"]),
    }.items(),
)
def test_only_a_key_that_means_the_same_is_suggested(key, meant):
    with pytest.raises(ValueError, match="unknown key") as caught:
        loaded(**{key: 1})
    message = str(caught.value)
    assert f"Did you mean {meant!r}" in message if meant else "Did you mean" not in message
    holders = "a [[control_point]]" + " or a [[withdrawal]]" * (key == "initial_flow")
    assert (f"Only {holders} has" in message) == key.endswith("_flow")
