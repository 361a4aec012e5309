"""Rules that an operator would follow: the choice among equals, and the warnings."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxde.reservoir import Rule, load_case, simulate, solve
from jaxde.reservoir.rules.movement import movement_of
from jaxde.reservoir.water.flows import Flows
from tests.reservoir.builders import case_of, column, lake

pytestmark = pytest.mark.unoptimised


def monthly(kind="shortage", step="month", **keys):
    """Two years of a lake with an inflow of 100 in each step, and a flow that is its volume."""
    own = {"inflow": [100.0] * 24, "max_release": 500, "target_storage": None, "demand": 200}
    case = case_of(lake(**own | keys), kind=kind)
    units = case["units"] | {"flow": "MCM/month" if step == "month" else "MCM/d"}
    return case | {"units": units, "period": {"start": "2021-01-01", "step": step}}


def said(case, function, word):
    return [one for one in simulate(case, rule=Rule(function)).warnings if word in one]


def pumping(p, now):
    return jnp.where(now.storage > now.max_storage / 2, 500.0, 0.0)


def drawing(p, now):
    return 110.0


def test_a_swing_is_counted_but_not_in_a_pond():
    (warning,) = said(monthly(), pumping, "swings")
    assert "swings lake between its limits 23 times in 24 steps" in warning
    assert not said(monthly(max_storage=1, initial_storage=1), pumping, "swings")
    # Each year's flood fills the lake, and the dry season empties it.
    assert not said(monthly(inflow=([200.0] * 6 + [0] * 6) * 2), drawing, "swings")


@pytest.mark.parametrize(
    ("keys", "warns"),
    [
        ({}, True),
        ({"target_storage": 150}, False),
        ({"kind": "peak"}, False),
        ({"min_final_storage": 100}, False),
        ({"max_storage": 5000}, False),
    ],
)
def test_draining(keys, warns):
    """It draws 10 from store in each of 24 steps, which is 240 of the 2,640 released."""
    found = said(monthly(**{"initial_storage": 400, "max_storage": 500} | keys), drawing, "draws")
    assert bool(found) == warns
    assert all("from 400 to 160 MCM by the end, which is 9% of" in one for one in found)


def test_a_dry_season_at_the_end_is_no_draining():
    inflow = ([60.0] * 6 + [160] * 6) * 2 + [60] * 6
    assert not said(monthly(inflow=inflow, initial_storage=400, max_storage=500), drawing, "draws")


def test_movement_by_its_formula():
    case = monthly(inflow=[100.0] * 4)
    case["withdrawal"] = [{"name": "farm", "from": "lake", "demand": 8, "decided": True}]
    storage, gated = (
        np.array([[0, 50, 50, 30.0], [0] * 4]),
        np.array([[90, 100, 80, 80.0], [8, 6, 8, 8]]),
    )
    value = movement_of([load_case(case)]).value(Flows(0, gated, 0, storage, 0))
    assert value == pytest.approx((70 / 100 + 30 / (100 + 100 / 4) + 4 / 8 + 2 / 8) / 4)


def wobbling(p, now):
    return now.inflow + jnp.where(now.storage > 50, p["wobble"], -p["wobble"])


@pytest.mark.slow
def test_of_rules_that_score_alike_the_steadiest_is_taken():
    """The score rises by 0.1% from a wobble of 30 to one of 20, and is least at 30."""
    settings = {
        "rule": Rule(wobbling, {"wobble": (0, 40)}),
        "objective": lambda run: 1e5 + (run.release["lake"][0] - 70) ** 2,
        "max_evals": 5000,
    }
    plain, steady = (solve(monthly(), polish=polish, **settings) for polish in (False, True))
    assert plain.rule.parameters["lake"]["wobble"] == pytest.approx(30, abs=1e-2)
    assert steady.rule.parameters["lake"]["wobble"] == pytest.approx(20, abs=1e-2)
    assert steady.objective == pytest.approx(1.001e5) and 4900 < steady.nfev <= plain.nfev == 5000


@pytest.mark.slow
def test_a_fit_that_older_versions_could_make_changes_only_to_end_a_swing():
    """Any wobble meets the demand, and most of them swing the lake."""
    case = monthly(step="1d", demand=1, inflow=[4000.0] * 24, max_release=9000)
    rule = Rule(wobbling, {"wobble": (0, 3900)})
    given, default = solve(case, rule=rule, max_evals=25_000), solve(case, rule=rule)
    assert given.nfev == 25_000 and any("swings" in one for one in given.warnings)
    assert default.objective == given.objective == 0 and 25_000 < default.nfev <= 30_000
    assert np.ptp(column(default, "lake", "storage")) < 1e-3 and not default.warnings


@pytest.mark.slow
def test_a_fitted_rule_reaches_min_final_storage_by_itself():
    """With 240 to spare, a steady 110 ends on the limit. 114 would too, if held back at the end."""
    case = monthly(initial_storage=400, max_storage=500, min_final_storage=160)
    steady = Rule(lambda p, now: p["flow"], {"flow": (0, 200)})
    first = {"objective": lambda run: run.release["lake"][0], "maximize": True}
    best = solve(case, rule=steady, max_evals=3000, polish=False, **first)
    assert column(best, "lake", "release") == pytest.approx([110] * 24, abs=0.01)
    assert best.feasible and not best.warnings
    assert said(case, lambda p, now: 114.0, "only because its water was held back in the last step")
