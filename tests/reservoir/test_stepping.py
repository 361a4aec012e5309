"""A joint rule takes all the nodes through each step, and a run can go on from any step's state."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest

from jaxde import reservoir
from jaxde.reservoir import Rule
from jaxde.reservoir.case.mapping import as_mapping
from jaxde.reservoir.continuing import continue_after
from tests.reservoir import balance
from tests.reservoir.builders import case_of, column, lake
from tests.reservoir.random_basins import basin_of, written

pytestmark = pytest.mark.unoptimised
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))]


def flows_in(schedule, first=0):
    table = schedule.table.iloc[first * len(schedule.case.nodes) :]
    return np.vstack([one[["inflow", "release", "storage"]] for one in (table, schedule.run_out)])


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-9 * np.nanmax(np.abs(expected)))


def for_one(p, now):
    fill = (now.storage - now.min_storage) / (now.max_storage - now.min_storage)
    return 1.5 * fill * now.inflow + 0.2 * now.last_release


def for_all(p, now):
    def of_lake(name):
        low, high = now.min_storage[name], now.max_storage[name]
        fill = (now.storage[name] - low) / (high - low)
        return lambda inflow: 1.5 * fill * inflow + 0.2 * now.last_release[name]

    return {name: of_lake(name) for name in now.storage}


@pytest.mark.parametrize("seed", SEEDS)
def test_step_by_step_gives_the_flows_of_node_by_node(seed, tmp_path):
    case = reservoir.load_case(written(basin_of(seed), "si", False, tmp_path))
    joint = reservoir.simulate(case, rule=Rule(for_all, joint=True))
    assert_same(flows_in(joint), flows_in(reservoir.simulate(case, rule=Rule(for_one))))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_rest_from_the_state_at_half_way_is_the_whole(seed, tmp_path):
    basin = basin_of(seed)
    case, half = reservoir.load_case(written(basin, "si", False, tmp_path)), basin["steps"] // 2
    assert sum(map(balance.is_lake, basin["nodes"])) == len(case.reservoirs)

    def remembering(p, now):
        rain = sum(now.last_inflow.values()) / len(now.storage)
        return {one.name: 0.4 * rain + 0.4 * now.last_release[one.name] for one in case.decided}

    whole = reservoir.simulate(case, rule=Rule(remembering, joint=True))
    # Through a case's own keys, so that any state can be written in a file.
    past = {
        key: np.array([column(whole, node.name, key)[:half] for node in case.nodes])
        for key in ("release", "storage")
    }
    rest = reservoir.load_case(as_mapping(continue_after(case, past, basin["steps"] - half)))
    assert_same(flows_in(reservoir.simulate(rest, rule=whole.rule)), flows_in(whole, half))
    given = {one.name: column(whole, one.name, "release")[half:] for one in case.decided}
    assert_same(flows_in(reservoir.simulate(rest, given)), flows_in(whole, half))


def two_lakes():
    case = case_of(
        lake(name="a", downstream="b", max_storage=200), lake(name="b", inflow=0, max_storage=500)
    )
    farms = [
        {"name": "farm", "from": "a", "demand": 4, "decided": True},
        {"name": "town", "from": "b", "demand": 1},
    ]
    return case | {"withdrawal": farms}


def test_a_joint_rule_sees_the_other_lake_and_is_fitted():
    def levelling(p, now):
        return {"a": p["gain"] * (now.storage["a"] - now.storage["b"]) + 5, "b": 2.0, "farm": 3.0}

    rule = Rule(levelling, {"gain": (0, 1)}, joint=True)
    run = reservoir.simulate(two_lakes(), rule=replace(rule, parameters={"gain": 0.5}))
    # a: 50 + 10 - 3 - 5 = 52, and b: 50 + 5 - 1 - 2 = 52. Then a: 52 + 30 - 3 - 5 = 74, b: 54.
    assert column(run, "a", "release")[:3] == pytest.approx([5, 5, 15])
    assert column(run, "farm", "release") == pytest.approx([3] * 4)
    fitted = reservoir.solve(two_lakes(), rule=rule, max_evals=300)
    assert fitted.feasible and fitted.objective < run.objective
    assert reservoir.simulate(two_lakes(), rule=fitted.rule).objective == fitted.objective


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda p, now: 3.0, "must return a dict of releases by name"),
        (lambda p, now: {"a": 1.0}, "gives no release for 'b'"),
        (lambda p, now: {"a": 1.0, "b": 1.0, "town": 1.0}, "'town'.*decided = true"),
        (lambda p, now: {"a": 1.0, "b": 1.0, "frm": 1.0}, "unknown node, 'frm'.*'farm'"),
        (lambda p, now: {"a": now.storage["farm"]}, "now.storage of 'farm', which has none"),
        (lambda p, now: {"a": jnp.ones(2), "b": 1.0}, "one release for 'a'"),
        (lambda p, now: {"a": 1.0, "b": 1.0, "farm": jnp.nan}, "asks farm for NaN"),
    ],
)
def test_a_joint_rules_faults_are_named(function, message):
    with pytest.raises(ValueError, match=message):
        reservoir.simulate(two_lakes(), rule=Rule(function, joint=True))
