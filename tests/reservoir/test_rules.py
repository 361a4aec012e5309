import json
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import jaxde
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
from jaxde.reservoir.solving.exact import optimum_of
from tests.reservoir.builders import assert_water_is_conserved, case_of, column, lake, worst_excess

pytestmark = pytest.mark.unoptimised
SEEDS, KINDS = st.integers(0, 2**32 - 1), st.sampled_from(["zones", "rbf"])
STEPS = 60
ZONES = {
    "flood_curve": {"01-01": 80.0, "07-01": 40.0},
    "hedging_curve": {"03-01": 50.0},
    **{"least_share": 0.5, "demand_share": 1.0, "base_release": 0.0, "flow_margin": 0.0},
    **{"inflow_share": 0.5, "drawdown_days": 2.0, "river_limit": 30.0},
}


def network(random, convex=False):
    """Two lakes in a row and one beside them, above a town, in weeks so that it has seasons."""

    def reservoir(name, **keys):
        table = {"storage": [0, 200], "level": [0, 10]}
        table = table if convex else {"storage": [0, 20, 90, 200], "level": [0, 4, 8, 10]}
        evaporation = random.uniform(-0.002, 0.01, STEPS)
        inflow = random.gamma(1, 8, STEPS) * (random.random(STEPS) < 0.8)
        own = {"name": name, "inflow": inflow, "elevation": table, "evaporation": evaporation}
        own |= {"min_storage": 10 * convex, "max_storage": 180, "max_release": 150}
        return lake(**own | keys)

    weir = (
        {} if convex else {"spillway": {"storage": [120, 200], "flow": [0, 60]}, "min_release": 1}
    )
    ramps = {} if convex else {"max_rise": 25, "max_fall": 30, "initial_release": 5}
    nodes = [
        reservoir("upper", downstream="lower", lag="2w", **weir),
        reservoir("lower", downstream="town", demand=random.uniform(0, 20, STEPS), **ramps),
        reservoir("side", downstream="town", muskingum={"k": "1w", "x": 0.2}),
    ]
    town = {"name": "town", "inflow": random.gamma(1, 2, STEPS), "max_flow": 500}
    town |= {"demand": {"yearly": {"01-01": 20, "07-01": 45}}, "min_flow": 0 if convex else 2}
    case = case_of(*nodes, points=[town], kind="shortage")
    units = case["units"] | {"flow": "MCM/w"}
    return case | {"units": units, "period": {"start": "2019-12-20", "step": "1w"}}


def any_run(case, kind, random):
    (problem,) = problems(case, rule=kind, objective=lambda _: 0.0).values()
    return schedule_of(case, random.uniform(*problem.bounds.T), rule=kind)


@pytest.mark.slow
@settings(max_examples=12, deadline=None)
@given(SEEDS, KINDS, st.integers(0, STEPS - 2))
def test_no_release_depends_on_a_later_inflow(seed, kind, step):
    random = np.random.default_rng(seed)
    case = network(random)
    first = any_run(case, kind, random)
    for node in (*case["reservoir"], *case["control_point"]):
        node["inflow"][step + 1 :] = random.gamma(1, 40, STEPS - step - 1)
    second, rows = simulate(case, rule=first.rule), 4 * (step + 1)
    pd.testing.assert_frame_equal(first.table[:rows], second.table[:rows], rtol=0, atol=1e-10)
    assert not np.allclose(first.table["storage"], second.table["storage"], equal_nan=True)


@pytest.mark.slow
@settings(max_examples=12, deadline=None)
@given(SEEDS, KINDS)
def test_the_water_balances_and_the_search_scores_what_is_reported(seed, kind):
    random = np.random.default_rng(seed)
    run = any_run(case := network(random), kind, random)
    assert_water_is_conserved(run)
    assert run.table["storage"].min() > -1e-9 and run.table["release"].min() >= 0
    assert run.feasible == (worst_excess(run) < 1e-10)
    for node in run.case.reservoirs:
        before = np.append(node.initial_storage, column(run, node.name, "storage")[:-1])
        storage, level = node.elevation
        after = np.interp(np.interp(before, storage, level) - 7 * node.evaporation, level, storage)
        inside = (after > 0) & (np.maximum(before, after) < 200)
        lost = column(run, node.name, "evaporation")
        assert lost[inside] == pytest.approx((before - after)[inside], abs=1e-9)
    again = simulate(case, {n: column(run, n, "release") for n in ("upper", "lower", "side")})
    assert again.objective == pytest.approx(run.objective)


@pytest.mark.slow
@settings(max_examples=12, deadline=None)
@given(SEEDS, KINDS)
def test_no_rule_beats_the_exact_optimum(seed, kind):
    random = np.random.default_rng(seed)
    case = load_case(network(random, convex=True))
    optimum, runs = optimum_of(case), [any_run(case, kind, random) for _ in range(3)]
    assume(values := [run.objective for run in runs if run.feasible])
    assert min(values) >= optimum.value * (1 - 1e-8)


@pytest.mark.slow
def test_nor_does_a_fitted_one_which_reports_it_as_foresight():
    case = network(np.random.default_rng(1), convex=True)
    best = solve(case, rule="zones", max_evals=6000)
    assert best.feasible and best.in_sample and "in-sample" in repr(best)
    assert best.objective >= best.perfect_foresight == optimum_of(load_case(case)).value > 0
    assert best.gap is best.exact_objective is None and best.nfev == 6000
    assert simulate(case, rule=best.rule).objective == best.objective


def daily(**keys):
    case = case_of(lake(**{"demand": 8} | keys), kind="shortage")
    units = case["units"] | {"flow": "MCM/d"}
    return case | {"units": units, "period": {"start": "2021-04-01", "step": "1d"}}


def written(tmp_path, **changes):
    data = {"format": 1, "rule": "zones", "units": {"flow": "MCM/d", "volume": "MCM"}}
    data |= {"step": "1d", "parameters": {"lake": ZONES}} | changes
    (path := tmp_path / "rule.json").write_text(json.dumps(data))
    return path


def test_zones_by_its_formula(tmp_path):
    inflow, storage, expected = [0, 0, 10, 60, 50, 0], 30.0, []
    for day, coming in enumerate(inflow, start=90):
        top = 80 - 40 * day / 181
        supply = 8 * (0.5 + 0.5 * min(storage / 50, 1))
        expected.append(max(supply, min(0.5 * coming + (storage - top) / 2, 30)))
        storage += coming - expected[-1]
    run = simulate(daily(inflow=inflow, initial_storage=30), rule=written(tmp_path))
    assert column(run, "lake", "release") == pytest.approx(expected)
    assert max(expected) == 30 and min(expected) < 8 and not run.in_sample


def test_rbf_by_its_formula(tmp_path):
    def basis(weight, *numbers):
        pairs = (dict(zip(("storage", "inflow"), two, strict=True)) for two in numbers)
        return dict(zip(("centre", "radius"), pairs, strict=True), weight=weight)

    bases = {"1": basis(1, (0.5, 0), (1, 0.2)), "2": basis(3, (0, 0.2), (0.5, 1))}
    scales = {"storage_scale": 100, "inflow_scale": 50, "release_scale": 20}
    path = written(tmp_path, rule="rbf", parameters={"lake": scales | {"bases": bases}})
    release = column(simulate(daily(), rule=path), "lake", "release")
    assert release[0] == pytest.approx(20 * (np.exp(-1) + 3 * np.exp(-1)) / 4)


def test_a_rule_is_converted_to_another_cases_units(tmp_path):
    size = 1e6 / 86_400
    metric = daily(inflow=np.array([10, 30, 50, 20]) * size, demand=8 * size, max_release=40 * size)
    metric["units"] = {"flow": "m3/s", "volume": "ML"}
    metric["reservoir"][0] |= {"initial_storage": 50e3, "max_storage": 100e3}
    runs = [simulate(case, rule=written(tmp_path)) for case in (daily(), metric)]
    assert column(runs[1], "lake", "release") == pytest.approx(runs[0].table["release"] * size)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["shortage", "weighted", "benefit"])
def test_a_lone_lakes_search_scores_what_is_reported(kind):
    """Such a search has a loop of its own. The flood overfills, and the drought breaks a limit."""
    keys = {"inflow": [0, 0, 0, 0, 0, 150, 90, 0], "min_release": 9, "initial_storage": 30}
    case = daily(benefit=np.arange(8.0), **keys) | {"objective": {"kind": kind}}
    settings = {"seeds": 3, "max_evals": 4, "progress": False}
    runs = jaxde.run_study(problems(case, rule="zones"), jaxde.de(population=4), **settings)
    for seed in range(3):
        found = runs.sel(seed=seed).squeeze()
        run = schedule_of(case, found.x)
        assert {"max_storage", "min_release"} <= {breach.limit for breach in run.breaches}
        storage, release = (column(run, "lake", key) for key in ("storage", "release"))
        excess = np.maximum(storage - 100, 0).sum() + np.maximum(9 - release, 0).sum()
        assert (found.fun, found.violation) == pytest.approx((run.objective, excess))


def asking(flow):
    return Rule(lambda p, now: flow)


def test_a_rule_is_held_only_to_the_present():
    """Repair would have drawn the lake down before the flood, and kept water for the drought."""
    flood = simulate(daily(inflow=[0, 0, 120, 0]), rule=asking(0))
    assert list(column(flood, "lake", "release")) == [0, 0, 40, 30]
    assert [(b.limit, b.step, b.excess) for b in flood.breaches] == [("max_storage", 2, 30)]
    drought = simulate(daily(inflow=[0] * 4, min_release=6, min_storage=10), rule=asking(30))
    assert list(column(drought, "lake", "release")) == [30, 10, 6, 4]
    assert [(b.limit, b.step) for b in drought.breaches] == [("min_storage", 2), ("min_release", 3)]


def hedging(p, now):
    return jnp.where(now.storage < p["trigger"], p["share"][0], 1) * now.demand


OWN = Rule(hedging, {"trigger": (0, 100), "share": (0, np.ones(1))})


@pytest.mark.slow
def test_a_rule_of_ones_own_is_fitted_written_and_read(tmp_path):
    """Of 40 in the lake and none to come, 5 in each of 8 steps is the best that can be done."""
    case = daily(inflow=[0] * 8, initial_storage=40)
    best = solve(case, rule=OWN, max_evals=4000)
    assert best.objective == pytest.approx(9, rel=1e-4) == best.perfect_foresight
    best.rule.to_json(path := tmp_path / "own.json")
    with pytest.raises(CaseError, match="function of your own, 'hedging'"):
        load_rule(path)
    again = simulate(case, rule=load_rule(path, hedging))
    assert again.objective == best.objective and again.in_sample
    other = simulate(daily(inflow=[1] * 16), rule=best.rule)
    assert not other.in_sample and "50% of the steps have dates" in other.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(("across", "share", "value"), [("mean", 2, 8), ("worst", 3, 9)])
def test_one_rule_across_scenarios(across, share, value):
    """(flow - target)² for targets of 0, 0 and 6 is least at their mean, or at their middle."""
    scenarios = [
        {"name": name, "lake": {"inflow": [flow] * 4}}
        for name, flow in (("a", 0), ("b", 0), ("c", 6))
    ]
    scenarios[1]["lake"] |= {"max_rise": 50, "initial_release": 0}
    best = solve(
        daily() | {"scenario": scenarios},
        rule=Rule(lambda p, now: p["flow"], {"flow": (0, 10)}),
        objective=lambda run: jnp.mean((run.release["lake"] - run.inflow["lake"]) ** 2),
        across=across,
        max_evals=3000,
    )
    assert best.rule.parameters["lake"]["flow"] == pytest.approx(share, abs=1e-3)
    assert best.objective == pytest.approx(value, abs=1e-3) and list(best.schedules) == [
        "a",
        "b",
        "c",
    ]
    assert all(one.in_sample for one in best.schedules.values())


@pytest.mark.slow
def test_a_study_keeps_each_runs_rule(tmp_path):
    case = daily(inflow=[0, 0, 60, 70, 0, 0, 0, 0], demand=20, max_release=30)
    case["scenario"] = [{"name": "wide"}, {"name": "none", "lake": {"max_release": 22}}]
    settings = {"seeds": 2, "max_evals": 300, "store": tmp_path, "progress": False}
    runs = jaxde.run_study(problems(case, rule="zones"), "jade", **settings)
    assert np.isnan(runs.optimum).all() and "in-sample" in runs.note and "foresight" in runs.note
    for name in ("wide", "none"):
        one = runs.sel(problem=name, seed=1).squeeze()
        run = schedule_of(case, one.x)
        assert (run.objective, run.feasible) == (pytest.approx(one.fun), one.violation == 0)
        assert run.rule.kind == "zones" and run.in_sample
    with pytest.raises(ValueError, match="rule is 'zones' there and 'rbf' here"):
        jaxde.run_study(problems(case, rule="rbf"), "jade", **settings)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format": 3}, "newer than this jaxde"),
        ({"format": "1"}, "format: must be 1"),
        ({"rule": "tree"}, "rule: cannot be 'tree'"),
        ({"units": {"flow": "MCM", "volume": "MCM"}}, "units.flow"),
        ({"step": None}, "step is missing"),
        ({"parameters": []}, "parameters"),
        ({"parameters": {}}, "for the reservoirs none, but case 'test' has 'lake'"),
        ({"parameters": {"lake": ZONES, "weir": ZONES}}, "'lake', 'weir', but case 'test'"),
        (
            {"parameters": {"lake": ZONES | {"least_share": np.nan}}},
            "least_share: must be a finite",
        ),
        ({"parameters": {"lake": ZONES | {"drawdown_days": 0}}}, "drawdown_days: must be above 0"),
        ({"parameters": {"lake": ZONES | {"river_limit": None}}}, "river_limit is missing"),
        ({"parameters": {"lake": ZONES | {"flood_curve": {"13-01": 1}}}}, "no day of the year"),
        ({"rule": "rbf"}, "unknown key 'flood_curve'"),
        ({"fitted": {"case": 3}}, "fitted"),
    ],
)
def test_a_damaged_file(tmp_path, changes, words):
    with pytest.raises(CaseError) as caught:
        simulate(daily(), rule=written(tmp_path, **changes))
    assert words in str(caught.value) and "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: solve(daily(), rule="zone"), "Did you mean 'zones'"),
        (lambda: solve(daily(), rule=hedging), "needs its bounds"),
        (lambda: solve(daily(), rule=Rule(hedging)), "no bounds"),
        (lambda: solve(daily(), rule="zones", algorithm="exact"), "no exact optimum"),
        (lambda: solve(daily(), rule="zones", across="mean"), "no scenarios"),
        (lambda: solve(daily(), across="mean"), "across goes with a rule"),
        (lambda: solve(daily(), rule=replace(OWN, bounds={"a": (2, 1)})), "'a' are reversed"),
        (lambda: problems(daily(), rule="zones", knots=3), "knots are for schedules"),
        (lambda: simulate(daily(), rule="zones"), "must be fitted first"),
        (lambda: simulate(daily(), rule=OWN), "no parameters yet"),
        (lambda: simulate(daily(), {"lake": 1}, rule=OWN), "either the rule or the releases"),
        (lambda: simulate(daily(), rule=asking(np.nan)), "asks lake for NaN at time 2021-04-01"),
        (lambda: simulate(daily(), rule=asking(np.ones(2))), "one release"),
        (lambda: simulate(daily(), rule=Rule(lambda p, now: max(now.inflow, 1))), "jnp.maximum"),
        (lambda: simulate(daily(), rule=Rule(lambda p, now: now.level)), "elevation table"),
        (lambda: simulate(daily(), rule=Rule(lambda p, now: now.month)), "It has storage"),
        (lambda: simulate(case_of(lake()), rule=Rule(lambda p, now: now.day)), "has no dates"),
    ],
)
def test_mistakes(call, words):
    with pytest.raises((ValueError, TypeError, AttributeError), match=words):
        call()
