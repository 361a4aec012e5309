"""The built-in joint rule, and the files and pictures of joint rules."""

import json
from dataclasses import replace

import numpy as np
import pytest

from jaxde.analysis import plot_rule
from jaxde.reservoir import (
    CaseError,
    Rule,
    load_case,
    load_rule,
    problems,
    schedule_of,
    simulate,
    solve,
)
from jaxde.reservoir.rules.applying import ask_at, ask_jointly
from jaxde.reservoir.rules.sites import known_of
from tests.reservoir.builders import column, lake

pytestmark = pytest.mark.unoptimised
INFLOW = np.array([10.0, 30, 20, 5, 0, 2, 8, 12, 25, 15, 10, 10])
DAYS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
BASIN = {
    "inflow": {"scale": 40.0, "centres": [0.2, 0.9], "sharpness": [1.0, 2.0]},
    "season": {"centres": [0.95, 0.5], "sharpness": [3.0, 1.0]},
    "reservoirs": {
        "a": {"empty": 10.0, "full": 200.0, "base": 4.0, "slope": 6.0, "weights": [5.0, -2.0]}
        | {"centres": [0.3, 0.6], "sharpness": [1.0, 0.5]},
        "b": {"empty": 0.0, "full": 400.0, "base": 2.0, "slope": 9.0, "weights": [1.0, 7.0]}
        | {"centres": [0.1, 0.4], "sharpness": [2.0, 0.0]},
    },
    "withdrawals": {"farm": {"base": 0.7, "weights": [0.9, -0.5]}},
}


def valley(size=1.0, **keys):
    """Two lakes side by side for a year, in which a month's flow is its volume."""

    def one(name, inflow, start, top):
        volumes = {"initial_storage": start * size, "max_storage": top * size}
        flows = {"inflow": inflow * size, "max_release": 90 * size}
        return lake(name=name, target_storage=None, downstream="town", **volumes, **flows)

    return {
        "name": "test",
        "units": {"flow": "MCM/month", "volume": "MCM"},
        "period": {"start": "2021-01-01", "step": "month"},
        "objective": {"kind": "shortage"},
        "reservoir": [one("a", INFLOW, 100, 200), one("b", INFLOW[::-1] / 2, 150, 400)],
        "control_point": [{"name": "town", "demand": 18 * size}],
        "withdrawal": [{"name": "farm", "from": "a", "demand": 4 * size, "decided": True}],
    } | keys


def written(tmp_path, **changes):
    data = {"format": 2, "rule": "basin", "units": {"flow": "MCM/month", "volume": "MCM"}}
    data |= {"step": "month", "parameters": BASIN} | changes
    (path := tmp_path / "rule.json").write_text(json.dumps(data))
    return path


def by_formula(storage, step):
    """What BASIN asks of a, b and the farm. The first step is told its own inflow."""
    last, lakes = (INFLOW + INFLOW[::-1] / 2)[max(step - 1, 0)], BASIN["reservoirs"]
    fill = {n: (storage[n] - p["empty"]) / (p["full"] - p["empty"]) for n, p in lakes.items()}
    apart = np.abs(DAYS[step] / 365 - np.array([0.95, 0.5]))
    total = (np.minimum(apart, 1 - apart) * [3, 1]) ** 2
    total += ((last / 40 - np.array([0.2, 0.9])) * [1, 2]) ** 2
    total += sum(
        ((fill[n] - np.array(p["centres"])) * p["sharpness"]) ** 2 for n, p in lakes.items()
    )
    heights = np.exp(-total)
    asked = {n: p["base"] + p["slope"] * fill[n] + heights @ p["weights"] for n, p in lakes.items()}
    return asked | {"farm": 4 * min(0.7 + heights @ [0.9, -0.5], 1)}


def course():
    storage, steps = {"a": 100.0, "b": 150.0}, []
    for step in range(12):
        steps.append((dict(storage), asked := by_formula(storage, step)))
        storage["a"] += INFLOW[step] - asked["a"] - asked["farm"]
        storage["b"] += INFLOW[11 - step] / 2 - asked["b"]
    return steps


def test_basin_by_its_formula_in_any_order_and_units(tmp_path):
    other = valley(1000, units={"flow": "ML/month", "volume": "ML"})
    other["reservoir"].reverse()
    for case, size in ((valley(), 1), (other, 1000)):
        run = simulate(case, rule=written(tmp_path))
        for name in ("a", "b", "farm"):
            expected = [size * asked[name] for _, asked in course()]
            assert column(run, name, "release") == pytest.approx(expected)
    takes = [asked["farm"] for _, asked in course()]
    assert min(takes) < max(takes) == 4
    assert repr(run.rule) == "<Rule basin, for a, b, farm>" and run.rule.joint


def test_the_picture_shows_what_the_formula_asks(tmp_path):
    run, tried = simulate(valley(), rule=written(tmp_path)), np.array([20.0, 180.0])
    found = ask_jointly(run.case, run.rule, run.table, np.array([0, 7]), {"b": tried})
    expected = [[by_formula(course()[t][0] | {"b": s}, t)["b"] for s in tried] for t in (0, 7)]
    assert found["b"] == pytest.approx(np.array(expected))
    panels = {axes.get_title("left"): axes for axes in plot_rule(run).axes}
    spring = panels["b: what the rule asks"].lines[1]
    full = np.mean([by_formula(course()[t][0] | {"b": 400}, t)["b"] for t in (3, 4, 5)])
    assert spring.get_xydata()[-1] == pytest.approx([400, full])
    take, demand = (line.get_ydata() for line in panels["farm: take"].lines)
    assert take == pytest.approx([asked["farm"] for _, asked in course()]) and set(demand) == {4}


def test_a_rule_for_single_lakes_among_withdrawals():
    """The town's 18 and the 3 that are withdrawn there are wanted of the lakes."""
    case = valley()
    case["withdrawal"].append({"name": "works", "from": "town", "demand": 3})
    loaded = load_case(case)
    assert set(known_of(loaded).demand[loaded.rows["b"]]) == {21}
    run = simulate(case, rule=Rule(lambda p, now: now.storage / 400 * now.demand))
    assert set(column(run, "farm", "release")) == {4}
    assert any("does not decide withdrawals, so farm took" in one for one in run.warnings)
    table = run.table[run.table["node"] == "b"].reset_index(drop=True)
    asked = ask_at(run.case, run.rule, run.case.reservoirs[1], table, 5, np.array([0.0, 200]))
    assert asked == pytest.approx([0, 10.5]) and len(plot_rule(run).axes) == 6


def test_a_point_of_a_study_is_scored_as_its_rule_runs(tmp_path):
    case = valley()
    case["reservoir"].reverse()
    (problem,) = problems(case, rule="basin").values()
    # Six bases have two numbers for each of four inputs, and a weight for each of three outputs.
    assert len(problem.bounds) == 6 * (2 * 4 + 3) + 2 * 2 + 1
    x = np.random.default_rng(0).uniform(*problem.bounds.T)
    run = schedule_of(case, x, rule="basin")
    assert problem.fun(x, *problem.args) == pytest.approx(run.objective, rel=1e-4)
    run.rule.to_json(path := tmp_path / "rule.json")
    data = json.loads(path.read_text())
    assert (data["format"], data["step"]) == (2, "month")
    again = simulate(case, rule=path)
    assert again.objective == run.objective and again.in_sample
    assert not any("made for steps" in one for one in again.warnings)
    tapped = case | {"withdrawal": [{"name": "works", "from": "town", "demand": 3}]}
    assert replace(run, case=load_case(tapped)).in_sample
    case["period"]["step"], case["units"]["flow"] = "730.5h", "m3/s"
    other = replace(run, case=load_case(case))
    assert "the rule was made for steps of 1 month, and the case has 43830min" in other.warnings


def test_a_pond_is_left_full():
    case = valley()
    case["reservoir"][1] |= {"initial_storage": 1, "max_storage": 1}
    (problem,) = problems(case, rule="basin").values()
    run = schedule_of(case, problem.bounds[:, 1], rule="basin")
    assert column(run, "b", "storage") == pytest.approx(np.ones(12))


def levelling(p, now):
    return {"a": p["gains"][0] * now.storage["a"], "b": p["flow"], "farm": 1.0}


def test_the_file_of_a_joint_rule_of_ones_own(tmp_path):
    rule = Rule(levelling, {"gains": (0, np.ones(1)), "flow": (0, 9)}, joint=True)
    assert repr(rule) == "<Rule levelling, joint, not fitted>"
    run = schedule_of(valley(), [0.1, 5], rule=rule)
    run.rule.to_json(path := tmp_path / "own.json")
    assert json.loads(path.read_text())["format"] == 2
    again = simulate(valley(), rule=load_rule(path, levelling))
    assert again.objective == run.objective and again.in_sample
    assert column(again, "a", "release")[0] == pytest.approx(10)


def changed(key, value):
    return {"parameters": BASIN | {key: value}}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (changed("withdrawals", {}), "decided withdrawals none, but case 'test' has 'farm'"),
        (
            changed("reservoirs", {"c": BASIN["reservoirs"]["a"]}),
            "for the reservoirs 'c', but case 'test' has 'a', 'b'",
        ),
        (changed("season", {"centres": [0.5], "sharpness": [1]}), "the same length"),
        (changed("season", {"centres": "x", "sharpness": [1]}), "season.centres: must be a list"),
        (changed("inflow", None), "inflow is missing"),
        ({"rule": "zones", "joint": True}, "a zones rule is for single lakes"),
    ],
)
def test_a_file_that_does_not_suit(tmp_path, changes, words):
    with pytest.raises(CaseError) as caught:
        simulate(valley(), rule=written(tmp_path, **changes))
    assert words in str(caught.value) and "\n" not in str(caught.value)


@pytest.mark.slow
def test_basin_is_fitted_across_scenarios_to_a_measure():
    """Either year has water for the farm's whole demand, so the least shortfall is none."""
    short = {"name": "short", "of": "shortfall", "at": "farm", "statistic": "sum"}
    scenarios = [{"name": "wet"}, {"name": "dry", "a": {"inflow": INFLOW / 2}}]
    case = valley(measure=[short], objective={"kind": "short"}, scenario=scenarios)
    best = solve(case, rule="basin", across="worst", max_evals=2000)
    assert best.feasible and best.objective == 0 and 1600 < best.nfev <= 2000
    assert best.rule.fit.objective == "short" and best.schedules["dry"].in_sample
