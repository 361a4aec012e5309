"""The keys of withdrawals, power plants, measures and the water's state."""

import copy
import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxde.reservoir.case import CaseError, Edge, Muskingum, Reach
from jaxde.reservoir.case.loading import check_kind, load_case
from jaxde.reservoir.case.mapping import as_mapping
from tests.datafiles.samples import refused
from tests.reservoir.case.test_cases import ODD_VALUES, bits, places

pytestmark = pytest.mark.versions
CFS = 0.3048**3
LAKE = {"storage": [0, 600, 1000], "level": [100, 130, 140]}


def basin(**changes):
    """A case with every such key. A change is to the table of that name, or else to the case."""
    upper = {
        "name": "upper",
        "inflow": [50, 60, 70],
        "initial_inflow": 45,
        "initial_storage": 800,
        "min_final_level": 115,
        "max_release": [300, 400, 350],
        "evaporation": {"values": 4, "unit": "mm/d"},
        "elevation": LAKE | {"area": [0, 30.7, 50], "area_unit": "km2"},
        "hydropower": [
            {"tailwater": 90, "share": 0.5, "capacity": 40},
            {"tailwater": {"flow": [0, 400], "level": [91, 94]}, "turbine_capacity": 70},
            {"tailwater": 92, "efficiency": 0.8, "turbine_capacity": 20},
        ],
        "downstream": "weir",
        "lag": "2d",
        "in_transit": [11, 12],
        "muskingum": {"k": "1d", "x": 0.1, "initial_inflow": 13, "initial_outflow": 14},
    }
    farms = {"name": "farms", "from": "weir", "demand": [8, 9, 1], "capacity": 6}
    keys = {
        "units": {"flow": "m3/s", "volume": "MCM", "level": "m"},
        "period": {"step": "1d"},
        "reservoir": [upper],
        "control_point": [
            {"name": "mouth"},
            {"name": "weir", "inflow": 3, "downstream": "mouth", "lag": "1d"},
        ],
        "withdrawal": [
            farms | {"to": "mouth", "return_share": 0.3, "lag": "1d"},
            {"name": "canal", "from": "upper", "capacity": 20, "decided": True},
            {"name": "city", "from": "weir", "demand": 2, "initial_flow": 1.5},
        ],
        "measure": [
            {"name": "supply", "of": "shortfall", "statistic": "reliability", "at_least": 0.9},
            {"name": "fish", "of": "flow", "at": "mouth", "statistic": "p97.5", "side": "both"}
            | {"target": {"values": 100, "unit": "cfs"}, "relative": True, "exponent": 2},
            {"name": "lean", "of": "release", "statistic": "sum", "price": [1, -2, 3], "scale": 2}
            | {"targets": {"upper": [5, 6, 7], "canal": 1}, "at_most": 90},
        ],
        "objective": {"kind": "fish"},
        "scenario": [
            {
                "name": "dry",
                "upper": {"min_final_storage": 200, "in_transit": [1, 2], "initial_inflow": 4},
                "farms": {"capacity": 5, "return_share": 0.2},
                "mouth": {"demand": 7},
                "supply": {"at_least": 0.5},
                "lean": {"target": 4, "price": 2},
            }
        ],
    }
    keys = copy.deepcopy(keys)
    sections = ("reservoir", "control_point", "withdrawal", "measure", "scenario")
    tables = {table["name"]: table for section in sections for table in keys[section]}
    for name, changed in changes.items():
        if name in tables:
            tables[name] |= changed
        else:
            keys[name] = changed
    return keys


def by_name(parts):
    return {part.name: part for part in parts}


def test_withdrawals_follow_their_source_in_the_order_of_the_file():
    case = load_case(basin())
    assert list(case.rows) == ["upper", "canal", "weir", "farms", "city", "mouth"]
    assert set(case.edges) == {
        Edge(0, 1, None),
        Edge(0, 2, Reach("weir", 2, Muskingum(1, 0.1, 14, 13), (11, 12))),
        Edge(2, 3, None),
        Edge(2, 4, None),
        Edge(2, 5, Reach("mouth", 1)),
        Edge(3, 5, Reach("mouth", 1, share=0.3)),
    }
    assert [node.name for node in case.decided] == ["upper", "canal"]


def test_a_canal_puts_its_source_before_the_lake_that_it_fills():
    keys = basin(canal={"to": "basin"})
    keys["reservoir"].insert(0, {"name": "basin", "initial_storage": 1, "max_storage": 9})
    keys["reservoir"][0]["max_release"] = 5
    assert list(load_case(keys).rows)[:3] == ["upper", "canal", "basin"]


def test_the_defaults_of_withdrawals_and_of_the_river_that_they_tap():
    nodes = by_name(load_case(basin()).nodes)
    assert nodes["farms"].most.tolist() == [6, 6, 1] and nodes["farms"].initial_outflow == 6
    assert nodes["weir"].initial_outflow == 3 + 14 - 6 - 1.5
    assert nodes["weir"].min_flow.tolist() == [0, 0, 0] and nodes["mouth"].min_flow is None
    routed = by_name(load_case(basin(canal={"to": "mouth", "lag": "1d"})).nodes)
    assert routed["canal"].initial_outflow == 0


def test_plants_share_what_is_left_and_need_no_limit_of_the_lake():
    lake = load_case(basin()).nodes[0]
    assert [plant.share for plant in lake.hydropower] == [0.5, 0.25, 0.25]
    assert [plant.capacity for plant in lake.hydropower] == [40, math.inf, math.inf]
    assert lake.hydropower[1].tailwater.level.tolist() == [91, 94]
    assert lake.turbine_capacity.tolist() == [400] * 3
    # A km² holds 1 MCM for each metre.
    assert lake.area.values == pytest.approx([0, 30.7, 50])
    assert lake.min_final_storage == 300


def test_a_lake_with_an_area_may_repeat_a_level():
    table = {"storage": [0, 600, 1000], "level": [100, 140, 140]}
    lake = {"elevation": table | {"area": [1, 2, 3], "area_unit": "ha"}}
    assert load_case(basin(upper=lake)).nodes[0].area.values == pytest.approx([0.01, 0.02, 0.03])


def test_measures_get_their_nodes_units_and_direction():
    case = load_case(basin())
    supply, fish, lean = case.measures
    assert (supply.at, supply.maximize, fish.maximize) == (("farms", "city"), True, False)
    assert fish.target == pytest.approx([100 * CFS] * 3)
    assert (lean.at, lean.target.tolist()) == (("upper", "canal"), [[5, 6, 7], [1, 1, 1]])
    check_kind("lean", case.nodes, case.measures)
    with pytest.raises(CaseError, match="Did you mean 'lean'"):
        check_kind("leen", case.nodes, case.measures)


def test_a_scenario_changes_the_new_numbers_and_series():
    dry = load_case(basin()).scenarios["dry"]
    upper, farms = dry.nodes[0], dry.nodes[3]
    assert (upper.min_final_storage, upper.min_final_level) == (200, None)
    assert (upper.reach.in_transit, upper.initial_inflow) == ((1, 2), 4)
    assert (farms.most.tolist(), farms.reach.share) == ([5, 5, 1], 0.2)
    supply, _, lean = dry.measures
    assert (supply.at, supply.at_least) == (("farms", "city"), 0.5)
    assert (lean.target.tolist(), lean.price.tolist()) == ([4] * 3, [2] * 3)


def through_json(case):
    return load_case(json.loads(json.dumps(as_mapping(case), allow_nan=False, sort_keys=True)))


def test_the_case_survives_json_to_the_last_bit():
    case = load_case(basin())
    assert bits(through_json(case)) == bits(case)


@settings(max_examples=300)
@given(st.sampled_from(places(basin())), st.sampled_from([*ODD_VALUES, "upper", "city"]))
def test_any_value_at_any_key_is_refused_cleanly_or_survives_json(path, value):
    mapping = holder = basin()
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = value
    try:
        case = load_case(mapping)
    except CaseError as error:
        assert str(error).startswith("case: ") and "\n" not in str(error)
    else:
        assert bits(through_json(case)) == bits(case)


def test_a_scenario_may_fix_the_end_and_change_one_target_of_several():
    changes = {"upper": {"final_storage": 500}, "lean": {"targets": {"canal": 2}}}
    case = load_case(basin(dry=changes))
    dry = case.scenarios["dry"]
    assert (dry.nodes[0].final_storage, dry.nodes[0].min_final_storage) == (500, None)
    assert dry.measures[2].target.tolist() == [[5, 6, 7], [2, 2, 2]]
    assert bits(through_json(case)) == bits(case)


def plants(*each):
    return {"hydropower": [{"tailwater": 90, "capacity": 5} | keys for keys in each]}


HIGH_TAIL = {"flow": [1, 2], "level": [150, 151]}
FAULTS = [
    ("farms", {"to": "upper"}, "to: the nodes form a cycle, 'farms' -> 'upper' -> 'weir' -> 'far"),
    ("farms", {"to": "weir"}, "cycle, 'farms' -> 'weir' -> 'farms'. Send the return"),
    ("mouth", {"downstream": "upper"}, "cycle, 'upper' -> 'weir' -> 'mouth' -> 'upper'. Remove"),
    ("farms", {"from": "wier"}, "'farms': from: unknown node 'wier'. Did you mean 'weir'?"),
    ("farms", {"from": None}, "withdrawal 'farms': from is missing"),
    ("farms", {"from": "city"}, "'farms': from: 'city' is a withdrawal"),
    ("farms", {"to": "city"}, "'farms': to: 'city' is a withdrawal"),
    ("weir", {"downstream": "canal"}, "'weir': downstream: 'canal' is a withdrawal"),
    ("farms", {"source": "weir"}, "unknown key 'source'. Choose from: name, from, demand"),
    ("farms", {"inflow": 1}, "Only a [[control_point]] or a [[reservoir]] has inflow"),
    ("farms", {"return_share": 30}, "return_share: must be from 0 to 1"),
    ("city", {"return_share": 0}, "return_share describes the water that comes back. Add to"),
    ("city", {"lag": "1d"}, "'city': lag describes the water that comes back. Add to"),
    ("city", {"demand": None}, "'city': nothing says how much it takes"),
    ("city", {"name": "weir"}, "two nodes are named 'weir'"),
    ("upper", {"in_transit": [1]}, "in_transit: it has 1 value, and the lag is 2 steps"),
    ("upper", {"lag": 0}, "in_transit: no water is on its way without a travel time"),
    ("upper", {"in_transit": [1, math.nan]}, "in_transit: value 2 must be a finite number"),
    ("upper", {"final_storage": 500}, "final_storage fixes the end, so min_final_level has"),
    ("upper", {"min_final_level": 139, "max_storage": 900}, "max_storage. Give at most 137.5"),
    ("upper", plants({"share": 0.6}, {"share": 0.6}), "the shares add up to 1.2"),
    ("upper", plants({"share": 1}, {}), "leaves nothing for a plant that has none"),
    ("upper", plants({}, {"capacity": None}), "give each plant its own turbine_capacity or"),
    ("upper", plants({}, {"capacity": 0}), "hydropower 2.capacity: must be above 0"),
    ("upper", plants({}, {"efficiency": 90}), "hydropower 2.efficiency: must be above 0 and"),
    ("upper", plants({"tailwater": [9, 10]}), "tailwater: must be one level, or a table"),
    ("upper", plants({"tailwater": HIGH_TAIL}), "hydropower.tailwater: 150 leaves no head"),
    ("fish", {"of": "storage"}, "at: 'mouth' has no storage, which needs a reservoir"),
    ("fish", {"at": "upper"}, 'a reservoir has "release"'),
    ("fish", {"at": ["mouth", "mouth"]}, "at: 'mouth' is there twice"),
    ("fish", {"at": "moth"}, "at: unknown node 'moth'. Did you mean 'mouth'?"),
    ("fish", {"of": "shortage"}, "Did you mean 'shortfall'?"),
    ("fish", {"statistic": "median"}, "Did you mean 'p50'?"),
    ("fish", {"statistic": "p101"}, "a percentile is from p0 to p100"),
    ("fish", {"target": None}, "side says which side of a target counts"),
    ("fish", {"target": None, "side": None}, "relative gives a share of a target or of a demand"),
    ("fish", {"scale": 2}, "taken as it is written. Remove unit"),
    ("supply", {"of": "flow"}, "reliability needs to know when a step fails"),
    ("supply", {"at_least": 95}, "at_least: reliability is from 0 to 1"),
    ("lean", {"at_least": 95}, "at_least, 95, is above at_most, 90"),
    ("lean", {"target": 1}, "target is for the nodes' sum, and targets for each"),
    ("lean", {"at": "upper"}, "'canal' is in targets, and not in at"),
    ("lean", {"at": ["upper", "canal", "city"]}, "'city' is in at, and not in targets"),
    ("lean", {"targets": {"upper": [1, 2]}}, "targets.upper: target: the list has 2 values"),
    ("lean", {"name": "spill"}, "measure 'spill': an objective of jaxde's has that name"),
    ("lean", {"name": "weir"}, "a node has that name"),
    ("lean", {"name": "fish"}, "another measure has that name"),
    ("objective", {"kind": "fsh"}, "kind: cannot be 'fsh'. Did you mean 'fish'?"),
    ("dry", {"fish": {"of": "inflow"}}, "changes only a measure's series and bounds"),
    ("dry", {"farms": {"from": "upper"}}, "from: a scenario changes only numbers and series"),
    ("dry", {"fsh": {}}, "unknown node or measure 'fsh'"),
]


@pytest.mark.parametrize(("name", "changes", "words"), FAULTS, ids=range(len(FAULTS)))
def test_each_fault_gets_its_own_message(name, changes, words):
    with refused(words):
        load_case(basin(**{name: changes}))


def test_a_withdrawal_needs_water_and_a_measure_its_series():
    with refused("control_point 'weir': inflow is missing, and no node is upstream"):
        dry = dict.fromkeys(("downstream", "lag", "in_transit", "muskingum"))
        load_case(basin(upper=dry, weir={"inflow": None}))
    with refused('"power" needs a reservoir with hydropower, and the case has none'):
        load_case(basin(upper={"hydropower": None}, fish={"of": "power", "at": None}))
