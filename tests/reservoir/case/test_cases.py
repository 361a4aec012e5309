"""The keys of a case, its network, tables and scenarios."""

import copy
import json
import subprocess
import sys
from dataclasses import fields, is_dataclass
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxde.reservoir.case import CaseError, Muskingum, Reach, Scoring, schema
from jaxde.reservoir.case.document import bundled_cases
from jaxde.reservoir.case.loading import load_case
from jaxde.reservoir.case.mapping import as_mapping
from tests.datafiles.samples import case_of, hourly, inflow, refused, reservoir

pytestmark = pytest.mark.versions
ELEVATION = {"storage": [0, 600, 1000], "level": [100, 130, 140]}
TOWN = [{"name": "town"}]
TOML = """
[units]
flow = "m³/s"
volume = "hm³"

[[reservoir]]
name = "इंदिरा सागर"
inflow = { file = "PATH" }
initial_storage = 800
max_storage = 1000
max_release = 50
"""


def node(**keys):
    return load_case(case_of(reservoir(**keys), control_point=TOWN)).nodes[0]


def test_defaults():
    case = load_case(case_of())
    (upper,) = case.nodes
    assert (case.name, case.note, case.objective) == ("case", "", Scoring())
    assert (case.step, list(case.times)) == (timedelta(hours=1), [0, 1, 2])
    for key, value in {"min_storage": 0, "min_release": 0, "max_rise": np.inf}.items():
        assert getattr(upper, key).tolist() == [value] * 3
    assert upper.target_storage is upper.reach is upper.initial_outflow is None


def test_a_case_does_not_change_with_the_arrays_it_came_from():
    flows = np.array([1.0, 2.0, 3.0])
    case = load_case(case_of(reservoir(inflow=flows, initial_storage=np.float32(800))))
    flows[0] = 7
    assert inflow(case) == [1, 2, 3]


def test_a_period_alone_gives_the_steps():
    period = {"start": date(2020, 8, 29), "end": date(2020, 8, 30), "step": "12 hours"}
    assert inflow(load_case(case_of(reservoir(inflow=5), period=period))) == [5] * 4


@pytest.mark.parametrize(
    ("quantity", "names", "size"),
    [
        (
            "flow",
            ["m3/s", "m³/s", "m^3/s", "M3/SEC", "cumecs", "m3 s-1", "cubic metres per second"],
            1,
        ),
        ("flow", ["cfs", "CFS", "cusecs", "ft³/s"], 0.028316846592),
        ("flow", ["MCM/h", "MCM per hour", "hm3/hr"], 1e6 / 3600),
        ("flow", ["acre-ft/day"], 1233.48183754752 / 86400),
        ("flow", ["kcfs", "1,000 cfs", "thousands of cfs"], 28.316846592),
        ("flow", ["lakh cusecs"], 2831.6846592),
        ("volume", ["m3", "m³"], 1),
        ("volume", ["MCM", "hm³", "Mm³", "million m3", "10^6 m3", "10⁶ m³", "Mio. m³"], 1e6),
        ("volume", ["acre-ft", "AF", "ac-ft", "acre-feet"], 1233.48183754752),
        ("volume", ["TAF", "1000 acre-ft", "thousand acre-feet"], 1233481.83754752),
        ("volume", ["TMC"], 28316846.592),
        ("level", ["ft", "feet"], 0.3048),
    ],
)
def test_units(quantity, names, size):
    for name in names:
        units = load_case(case_of(units={"flow": "m3/s", "volume": "m3", quantity: name})).units
        assert getattr(units, f"{quantity}_si") == pytest.approx(size, rel=1e-15)


def test_a_unit_for_one_series_is_converted_once():
    series = {"values": [3.6, 7.2, 0], "unit": "MCM/h"}
    mapping = case_of(reservoir(inflow=series), scenario=[{"name": "same"}])
    assert inflow(load_case(mapping).scenarios["same"]) == pytest.approx([1000, 2000, 0])
    assert node(max_storage={"values": 1, "unit": "km3"}).max_storage.tolist() == [1000] * 3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("path", ["data/new.csv", r"data\new.csv", r"data\\new.csv"])
def test_a_case_file_saved_on_windows(write, tmp_path, encoding, path):
    (tmp_path / "data").mkdir()
    write(hourly(1, 2), "data/new.csv")
    text = TOML.replace("PATH", path).replace("\n", "\r\n")
    case = load_case(write(text.encode(encoding), "flood.toml"))
    assert (case.name, case.nodes[0].name, inflow(case)) == ("flood", "इंदिरा सागर", [1, 2])


@pytest.mark.parametrize(
    ("content", "causes"),
    [
        ("[units]\nflow = m3/s", ["line 2", "quotes"]),
        ("[units]\nflow = “cfs”", ["line 2", "straight quotes"]),
        ('[units]\nflow =\xa0"cfs"', ["line 2", "no-break"]),
        ('[units]\n\xa0flow = "cfs"', ["line 2", "no-break"]),
        ("```toml\n[units]\n```", ["line 1", "Remove the ```"]),
        ("a = 1,000", ["line 1", "no commas"]),
        ('\nname = "Möhne"'.encode("cp1252"), ["line 2", "UTF-8"]),
        ("a = " + "[" * 5000, ["nested"]),
        ("", ["units is missing"]),
        (TOML.replace("[[reservoir]]", "[reservoir]"), ["[[reservoir]]"]),
    ],
    ids=range(10),
)
def test_a_case_file_that_cannot_be_parsed(write, content, causes):
    with refused("flood.toml", *causes):
        load_case(write(content, "flood.toml"))


def test_a_case_file_that_is_too_large(write):
    with refused("flood.toml", "limit of 20,000,000"):
        load_case(write(b"#" * 20_000_001, "flood.toml"))


def test_a_case_that_is_not_there():
    with refused("Did you mean 'indira-sagar'"):
        load_case("indira_sagar")
    with refused("absent.toml", "no such file"):
        load_case("absent.toml")


@pytest.mark.parametrize(
    ("keys", "causes"),
    [
        ({"max_storge": 5}, ["unknown key 'max_storge'", "Did you mean 'max_storage'"]),
        ({"inflow": {"fil": "q.csv"}}, ["inflow", "Did you mean 'file'"]),
        ({"inflow": "q.csv"}, ["inflow", "{ file ="]),
        ({"inflow": {"values": [1], "column": "a"}}, ["column is a setting for a file"]),
        ({"inflow": None, "min_storage": [0, 0]}, ["inflow is missing"]),
        ({"inflow": []}, ["inflow", "empty"]),
        ({"inflow": [1, "2", 3]}, ["inflow", "value 2"]),
        ({"inflow": [1, True, 3]}, ["inflow", "value 2"]),
        ({"inflow": [1, np.nan, 3]}, ["inflow", "value 2", "missing"]),
        ({"inflow": [1, -9999, 3]}, ["inflow", "value 2", "missing"]),
        ({"inflow": np.ma.array([1, 2, 3], mask=[0, 1, 0])}, ["inflow", "value 2"]),
        ({"inflow": np.ones((3, 2))}, ["inflow", "(3, 2)"]),
        ({"initial_storage": None}, ["initial_storage is missing"]),
        ({"initial_storage": -1}, ["initial_storage", "negative"]),
        ({"initial_storage": "800"}, ["initial_storage", "without quotes"]),
        ({"max_storage": None}, ["max_storage is missing"]),
        ({"max_storage": [900, 950]}, ["max_storage", "2 values", "need 3"]),
        ({"max_release": None}, ["max_release is missing"]),
        ({"max_release": np.inf}, ["max_release", "finite"]),
        ({"min_release": [0, 60, 0]}, ["min_release, 60, is above max_release, 50, at step 1"]),
        ({"min_storage": 1001}, ["min_storage", "above max_storage"]),
        ({"turbine_capacity": [0, 0, -1]}, ["turbine_capacity", "negative", "step 2"]),
        ({"final_storage": 1001}, ["final_storage", "from 0 to 1000"]),
        ({"max_fall": 5}, ["max_fall", "Add initial_release"]),
        ({"benefit": {"values": 1, "unit": "m3"}}, ["benefit", "Remove unit"]),
        ({"downstream": "twon"}, ["unknown node 'twon'", "Did you mean 'town'"]),
        ({"lag": "1h"}, ["lag", "Add downstream"]),
        ({"downstream": "town", "lag": 2}, ["lag", '"2h"']),
        ({"downstream": "town", "lag": "90min"}, ["lag", "whole number", '"1h" or "2h"']),
        (
            {"downstream": "town", "muskingum": {"k": "9h", "x": 0.2}},
            ["unstable", "0.625h and 2.5h"],
        ),
        (
            {"downstream": "town", "muskingum": {"k": "20min", "x": 0}},
            ["unstable", "at least 0.5h"],
        ),
        ({"downstream": "town", "muskingum": {"k": "1h", "x": 0.6}}, ["muskingum", "0 and 0.5"]),
        (
            {"elevation": {"storage": [0, 900, 800], "level": [1, 2, 3]}},
            ["elevation", "monotonic", "value 3"],
        ),
        (
            {"elevation": {"storage": [0, 9, 1000], "level": [1, 3, 2]}},
            ["elevation", "level must not fall"],
        ),
        ({"elevation": {"storage": [0, 1000], "level": [1]}}, ["elevation", "as many"]),
        ({"elevation": {"storage": [0], "level": [1]}}, ["elevation", "two rows"]),
        (
            {"elevation": {"storage": [0, 900], "level": [1, 2]}},
            ["max_storage", "outside the elevation"],
        ),
        ({"spillway": {"level": [1, 2], "flow": [0, 9]}}, ["spillway", "needs an elevation"]),
        ({"spillway": {"storage": [900, 1000], "flow": [5, 9]}}, ["spillway", "crest"]),
        (
            {"elevation": ELEVATION, "spillway": {"level": [400, 450], "flow": [0, 9]}},
            ["spillway", "datum"],
        ),
        ({"hydropower": {"tailwater": 90}}, ["hydropower", "elevation"]),
    ],
)
def test_a_fault_in_a_reservoir(keys, causes):
    with refused("reservoir 'upper'", *causes):
        node(**keys)


@pytest.mark.parametrize(
    ("keys", "causes"),
    [
        ({"format": 2, "novelty": 1}, ["format", "Upgrade"]),
        ({"unit": {}}, ["Did you mean 'units'"]),
        ({"units": {"flow": "cumex", "volume": "MCM"}}, ["units.flow", "Did you mean 'cumecs'"]),
        ({"units": {"flow": "MCM", "volume": "MCM"}}, ["units.flow", "MCM/h"]),
        ({"units": {"flow": "cfs", "volume": "mm3"}}, ["units.volume"]),
        ({"period": None}, ["period", "step ="]),
        ({"period": {"step": "1M"}}, ["period.step", "duration"]),
        ({"period": {"step": "0h"}}, ["period", "step"]),
        ({"period": {"step": "1h", "start": "29/08/2020"}}, ["period.start", "2020-08-29"]),
        ({"period": {"step": "1h", "end": "2020-08-29"}}, ["period", "Add start"]),
        ({"reservoir": []}, ["no nodes"]),
        ({"reservoir": [reservoir(inflow=5)]}, ["how many steps"]),
        ({"control_point": [{"name": "upper"}]}, ["two nodes are named 'upper'"]),
        ({"control_point": [{"max_flow": 5}]}, ["control_point 1", "name is missing"]),
        ({"objective": {"kind": "peek"}}, ["objective", "Did you mean 'peak'"]),
        ({"objective": {"kind": "benefit"}}, ["needs benefit"]),
        ({"objective": {"kind": "energy"}}, ["needs hydropower"]),
        ({"objective": {"kind": "peak", "limits": "penalty"}}, ["objective.limits"]),
        ({"objective": {"first_storage_weight": 0}}, ["both above 0"]),
        ({"scenario": [{"upper": {}}]}, ["scenario 1", "name"]),
        ({"scenario": [{"name": "a"}, {"name": "a"}]}, ["two scenarios"]),
        ({"scenario": [{"name": "a", "uper": {}}]}, ["scenario 'a'", "Did you mean 'upper'"]),
        ({"scenario": [{"name": "a", "upper": {"inflw": 1}}]}, ["Did you mean 'inflow'"]),
        ({"scenario": [{"name": "a", "upper": {"inflow": [1]}}]}, ["scenario 'a'", "need 3"]),
        ({"scenario": [{"name": "a", "upper": {"lag": "1h"}}]}, ["only numbers and series"]),
        ({"scenario": [{"name": "a", "upper": {"min_release": 99}}]}, ["scenario 'a'", "above"]),
        ({"scenario": [{"name": "a", "objective": {"kind": "peak"}}]}, ["spill_weight"]),
        ({"scenario": [{}] * 1001}, ["limit of 1,000"]),
        ({"control_point": [{}] * 1001}, ["limit of 1,000"]),
    ],
)
def test_a_fault_in_the_case(keys, causes):
    with refused(*causes):
        load_case(case_of(**keys))


@pytest.mark.parametrize("limit", ["STEPS", "NODE_STEPS"])
def test_too_many_steps(monkeypatch, limit):
    monkeypatch.setattr(schema, f"MAX_{limit}", 2)
    with refused("3 steps", "limit of 2"):
        load_case(case_of())


def test_a_pool_may_start_above_its_flood_limit():
    assert node(initial_storage=1100).initial_storage == 1100


def test_nodes_are_upstream_first_and_otherwise_as_given():
    links = {"sea": None, "b": "mid", "mid": "sea", "alone": None, "a": "mid"}
    case = load_case(case_of(*(reservoir(name, downstream=to) for name, to in links.items())))
    assert [one.name for one in case.nodes] == ["b", "alone", "a", "mid", "sea"]


def test_a_cycle_is_spelled_out():
    links = {"source": "a", "a": "b", "b": "a"}
    with refused("cycle, 'a' -> 'b' -> 'a'."):
        load_case(case_of(*(reservoir(name, downstream=to) for name, to in links.items())))


def test_routing_and_the_flow_before_the_first_step():
    routing = {"lag": "1h30m", "muskingum": {"k": "1.15h", "x": 0.15}}
    points = [{"name": "town", "inflow": 4, "downstream": "sea", **routing}, {"name": "sea"}]
    upper = reservoir(min_release=[3, 0, 0], downstream="town", lag="1h")
    case = load_case(case_of(upper, control_point=points, period={"step": "30min"}))
    assert case.nodes[1].reach == Reach("sea", 3, Muskingum(2.3, 0.15))
    assert [one.initial_outflow for one in case.nodes] == [3, 3 + 4, None]
    weir = {"storage": [700, 900], "flow": [0, 40]}
    assert node(downstream="town", lag="1h", spillway=weir).initial_outflow == 20


def test_tables_give_the_limits_that_are_left_out():
    rating = {"storage": [900, 500], "flow": [70, 0]}
    ungated = node(max_storage=None, max_release=None, spillway=rating, elevation=ELEVATION)
    assert (ungated.max_storage[0], ungated.max_release[0]) == (900, 0)
    assert np.array(ungated.spillway).tolist() == [[500, 900], [0, 70]]
    assert node(max_release=None, outlet_capacity=rating).max_release[0] == 70
    with refused("units", 'level = "m"'):
        load_case(case_of(reservoir(elevation=ELEVATION), units={"flow": "cfs", "volume": "af"}))


def test_flow_against_level_bends_at_the_rows_of_both_tables():
    rating = {"level": [120, 135, 150], "flow": [0, 300, 900]}
    curve = node(elevation=ELEVATION, spillway=rating).spillway
    storage = np.linspace(0, 1000, 101)
    level = np.interp(storage, ELEVATION["storage"], ELEVATION["level"])
    expected = np.interp(level, rating["level"], rating["flow"])
    np.testing.assert_allclose(np.interp(storage, *curve), expected, atol=1e-10)


def test_a_table_from_a_file(write):
    text = "Survey 2019\nLevel;Storage\nft;km3\n90;0\n100;0\n\n150;0,5\n200;1,2\n"
    table = {"file": write(text), "level_unit": "ft", "storage_unit": "km3"}
    curve = node(elevation=table).elevation
    np.testing.assert_allclose(curve, [[0, 500, 1200], [30.48, 45.72, 60.96]])
    with refused("says ft", 'level_unit = "ft"'):
        node(elevation=table | {"level_unit": None})
    write(text.replace("150", "250"))
    with refused("q.csv, line 8, column 'Level'", "monotonic"):
        node(elevation=table)


def rich_case():
    upper = reservoir(
        inflow={"values": [0.1, -99, 1 / 3], "missing": []},
        max_storage=[900, 950, 1000],
        target_storage=820,
        final_storage=810,
        turbine_capacity={"values": 700, "unit": "cfs"},
        max_rise=5,
        initial_release=2,
        benefit=[1, -0.0, 2],
        elevation=ELEVATION,
        spillway={"level": [133.3, 140], "flow": [0, 90]},
        outlet_capacity={"storage": [0, 1000], "flow": [0, 60]},
        hydropower={"tailwater": 90},
        downstream="town",
        muskingum={"k": "1h1s", "x": 0.1, "initial_outflow": 3},
    )
    wet = {"name": "wet", "upper": {"inflow": [5, 6, 7]}, "objective": {"spill_weight": 7}}
    return case_of(
        reservoir("lower"),
        upper,
        name="rich",
        note="Synthetic.",
        period={"start": "2020-08-29T06:00+05:30", "step": "35min"},
        control_point=[{"name": "town", "max_flow": 80, "downstream": "lower", "lag": "70min"}],
        objective={"kind": "energy", "penalty_weight": 3},
        scenario=[wet, {"name": "high town", "town": {"inflow": 9}}],
    )


def test_a_scenario_is_a_whole_case_that_differs_only_where_it_says():
    case = load_case(rich_case())
    wet, high = case.scenarios.values()
    assert (wet.name, wet.note, wet.scenarios) == ("wet", "Synthetic.", {})
    assert wet.times.equals(case.times)
    assert (inflow(wet), inflow(high)) == ([5, 6, 7], [0.1, -99, 1 / 3])
    assert wet.objective == Scoring(kind="energy", penalty_weight=3, spill_weight=7)
    assert wet.nodes[0].max_storage.tolist() == [900, 950, 1000]
    assert high.nodes[1].initial_outflow == 9 + 3


def bits(value):
    if is_dataclass(value):
        # A mapping leaves out the forecasts, so that adding one disturbs no store.
        left_out = "readings", "forecast", "later"
        kept = [field.name for field in fields(value) if field.name not in left_out]
        return {name: bits(getattr(value, name)) for name in kept}
    if isinstance(value, dict):
        return bits(tuple(value.items()))
    if isinstance(value, tuple):
        return [bits(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.dtype, value.tobytes()
    return list(map(str, value)) if hasattr(value, "is_monotonic_increasing") else value


@pytest.mark.parametrize("source", [rich_case(), *bundled_cases()], ids=["rich", *bundled_cases()])
def test_a_case_survives_json_to_the_last_bit(source):
    case = load_case(source)
    text = json.dumps(as_mapping(case), allow_nan=False, sort_keys=True)
    assert bits(load_case(json.loads(text))) == bits(case)


def places(value, path=()):
    items = (
        value.items()
        if isinstance(value, dict)
        else enumerate(value)
        if isinstance(value, list)
        else ()
    )
    return [found for key, item in items for found in [(*path, key), *places(item, (*path, key))]]


ODD_VALUES = [
    *(
        None,
        True,
        0,
        -1,
        0.5,
        10**400,
        1e25,
        1e-320,
        np.nan,
        np.inf,
        "",
        "town",
        "1h",
        "9" * 15 + "w",
    ),
    *(
        [],
        [[]],
        [1, 2, 3],
        ["a"],
        [{}],
        {},
        {"a": 1},
        {1: 2},
        {"file": "\0"},
        {"values": []},
        b"x",
        {1},
    ),
    *(
        date.min,
        datetime.max,
        timedelta(-1),
        np.array(["a"]),
        np.array([]),
        np.datetime64("NaT", "s"),
    ),
]


@settings(max_examples=300)
@given(st.sampled_from(places(rich_case())), st.sampled_from(ODD_VALUES))
def test_any_value_at_any_key_is_refused_cleanly_or_survives_json(path, value):
    mapping = holder = copy.deepcopy(rich_case())
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = value
    try:
        case = load_case(mapping)
    except CaseError as error:
        assert str(error).startswith("case: ") and "\n" not in str(error)
    else:
        assert bits(load_case(json.loads(json.dumps(as_mapping(case), allow_nan=False)))) == bits(
            case
        )


def test_reading_does_not_import_jax():
    code = "import sys, jaxde.reservoir as r; r.load_case('indira-sagar')"
    code += "; print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
