"""A rule means the same in any units, in any order of the nodes, and whatever the case's kind."""

from dataclasses import replace
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

from jaxde import reservoir
from jaxde.reservoir.case.keys import check_keys
from jaxde.reservoir.rules import zones
from tests.reservoir.builders import case_of, column, lake

INFLOW = np.random.default_rng(3).uniform(5, 70, 60).round(1)
SIZES = {("m3/s", "MCM"): (1, 1e6), ("cfs", "acre-ft"): (0.3048**3, 43_560 * 0.3048**3)}
SIZES |= {("ML/d", "GL"): (1e3 / 86_400, 1e6), ("MCM/d", "m3"): (1e6 / 86_400, 1)}
ON_THE_EDGE = {
    "flood_curve": {"01-01": 100},
    "least_share": 0,
    "demand_share": 1,
    "drawdown_days": 2,
    "river_limit": 500,
    **dict.fromkeys(("base_release", "flow_margin", "inflow_share"), 0),
}


def in_units(units, least):
    flow, volume = SIZES[units]
    flows = {"inflow": INFLOW, "max_release": 500, "demand": 50}
    volumes = {"initial_storage": 20.7, "min_storage": least, "max_storage": 24.3}
    keys = {key: value / flow for key, value in flows.items()}
    keys |= {key: value * 1e6 / volume for key, value in volumes.items()}
    named = {"units": dict(zip(("flow", "volume"), units, strict=True)), "period": {"step": "1d"}}
    return reservoir.load_case(case_of(lake(target_storage=None, **keys), kind="shortage") | named)


def by_hand(least, asked):
    storage, releases = 20.7, []
    for inflow in INFLOW:
        water = storage + 0.0864 * inflow
        storage = np.clip(water - 0.0864 * asked(storage), least, 24.3)
        releases.append((water - storage) / 0.0864)
    return releases


@pytest.mark.parametrize("units", SIZES)
@pytest.mark.parametrize("least", [14.6, 0])
def test_a_hedging_curve_on_min_storage_rations_nothing(units, least):
    parameters = {"lake": ON_THE_EDGE | {"hedging_curve": {"01-01": least}}}
    si = in_units(("m3/s", "MCM"), least).units
    rule = reservoir.Rule(zones.release, parameters=parameters, units=si)
    release = column(reservoir.simulate(in_units(units, least), rule=rule), "lake", "release")
    assert release * SIZES[units][0] == pytest.approx(by_hand(least, lambda _: 50), rel=1e-9)


@pytest.mark.parametrize("units", list(SIZES)[:2])
def test_ones_own_rule_finds_a_full_lake_full_and_an_empty_one_empty(units):
    def by_state(p, now):
        share = jnp.where(now.storage >= now.max_storage, 4, 0.7)
        return jnp.where(now.storage <= now.min_storage, 0, share) * now.demand

    schedule = reservoir.simulate(in_units(units, 19.9), rule=reservoir.Rule(by_state))
    expected = by_hand(19.9, lambda storage: {19.9: 0, 24.3: 200}.get(storage, 35))
    assert column(schedule, "lake", "release") * SIZES[units][0] == pytest.approx(
        expected, abs=1e-9
    )


def flood_and_supply(kind):
    upper = lake(inflow=[10, 10, 90, 60, 10, 0, 0, 0], max_release=100, downstream="town")
    return reservoir.load_case(case_of(upper, points=[{"name": "town", "demand": 25}], kind=kind))


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_front_of_rules_does_not_depend_on_the_cases_kind():
    first, second = (
        reservoir.pareto(flood_and_supply(kind), ["shortage", "peak"], rule="zones", max_evals=3000)
        for kind in ("shortage", "peak")
    )
    assert first.values.equals(second.values) and len(first.values) > 20


def test_nor_does_a_rule_for_an_objective_of_ones_own():
    def crest(trajectory):
        return trajectory.release["town"].max()

    (first,), (second,), (plain,) = (
        reservoir.problems(flood_and_supply(kind), rule="zones", objective=own).values()
        for kind, own in (("shortage", crest), ("peak", crest), ("shortage", None))
    )
    np.testing.assert_array_equal(first.bounds, second.bounds)
    # Either kind of x can still be scored, under the case's own objective too.
    for problem, river_limit in ((first, 0), (plain, 100)):
        found = reservoir.schedule_of(
            flood_and_supply("shortage"), problem.bounds[:, 0], rule="zones"
        )
        assert found.rule.parameters["lake"]["river_limit"] == river_limit


def two_lakes(*names, swapped_inflows=False):
    inflows = dict(zip("ba" if swapped_inflows else "ab", ([1, 2, 3], [4, 5, 6]), strict=True))
    lakes = (lake(name=name, inflow=inflows[name], downstream="town") for name in names)
    return case_of(*lakes, points=[{"name": "town"}])


def test_a_rule_knows_its_inflows_in_any_order_of_the_nodes():
    """Commit 2e2b5f9 wrote the file, for the reservoirs in the order b, a."""
    released = reservoir.load_rule(Path(__file__).parent / "rule_of_b_and_a.json")
    (problem,) = reservoir.problems(two_lakes("b", "a"), rule="zones").values()
    fitted = reservoir.schedule_of(two_lakes("b", "a"), problem.bounds[:, 1], rule="zones").rule
    edited = replace(fitted, parameters=dict(sorted(fitted.parameters.items())))
    for rule in (released, fitted, edited):
        assert reservoir.simulate(two_lakes("b", "a"), rule=rule).in_sample
        assert reservoir.simulate(two_lakes("a", "b"), rule=rule).in_sample
        assert not reservoir.simulate(
            two_lakes("b", "a", swapped_inflows=True), rule=rule
        ).in_sample
    assert not reservoir.simulate(two_lakes("a", "b", swapped_inflows=True), rule=fitted).in_sample


@pytest.mark.parametrize("curve", [True, False, "curve.csv"])
def test_a_curve_of_a_rule_is_never_a_file(curve):
    with pytest.raises(reservoir.CaseError, match="flood_curve: must pair days with numbers"):
        check_keys(zones.Parameters, dict.fromkeys(zones.Parameters.model_fields, curve))
