"""Plans for other objectives than the peak, under bounds, and with the user's own functions.

The forecasts are steady, and the lakes have no target, so that each plan can be worked out by hand.
"""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxde import reservoir
from tests.reservoir.advising.forecast_cases import (
    HORIZON,
    HOURS,
    case_of,
    column,
    lone_lake,
    schedules_of,
    steady,
)

FLOWS = (9, 10, 11)


def case_with(kind="peak", measure=None, **keys):
    basin = lone_lake(**{"target_storage": None, "inflow": np.full(HOURS, 10.0)} | keys)
    measures = {"measure": [{"name": "kept"} | measure]} if measure else {}
    return case_of(basin, steady(*FLOWS), objective={"kind": kind}, **measures)


def planned(case, **arguments):
    return reservoir.advise(case, **arguments).plan["lake"].to_numpy()


def test_a_shortage_is_shared_evenly_among_the_steps():
    """The driest member has 60 + 8 × 9 to give, or 16.5 an hour of the 18 that are wanted."""
    advice = reservoir.advise(case_with("shortage", demand=18.0))
    assert advice.source == "exact" and advice.peak_so_far is None
    assert advice.plan["lake"].to_numpy() == pytest.approx([16.5] * HORIZON, abs=0.1)
    assert advice.objective == pytest.approx(1.5**2, rel=0.02)


def test_the_water_goes_where_its_benefit_is_highest():
    """Of the driest member's 132, 6 × 2 must go in the cheap hours, and the rest in the dear."""
    prices = np.where(np.isin(np.arange(HOURS), [6, 7]), 9.0, 1.0)
    free = {"max_rise": None, "max_fall": None, "max_release": 80.0}
    advice = reservoir.advise(case_with("benefit", benefit=prices, **free))
    plan = advice.plan["lake"].to_numpy()
    assert plan[:6] == pytest.approx([2] * 6, abs=1e-3)
    assert plan[6:].sum() == pytest.approx(120, abs=1e-3)
    assert advice.objective == pytest.approx(12 + 9 * 120, rel=0.01)


def test_the_least_spill_is_none_if_the_turbines_can_hold_the_lake():
    """The wettest member leaves room for 7.5 of its 11 an hour, so turbines of 4 are enough."""
    plan = planned(case_with("weighted", turbine_capacity=4.0, initial_release=4.0))
    assert plan.max() < 4.01 and plan.sum() >= HORIZON * 3.5 - 1e-6


def test_a_measure_can_be_the_objective():
    """The lake is kept as full as may be: the gates close, and the wettest member just fits."""
    measure = {"of": "storage", "statistic": "mean", "maximize": True}
    plan = planned(case_with("kept", measure))
    assert plan[:6] == pytest.approx([4, 2, 2, 2, 2, 2], abs=1e-3)
    assert plan.sum() == pytest.approx(HORIZON * 11 - 60, abs=1e-3)


@pytest.mark.parametrize(
    ("measure", "release"),
    [
        # The plan is half the period, so 120 of the 240 are its share.
        ({"of": "release", "statistic": "sum", "at_least": 240.0}, 15),
        ({"of": "storage", "statistic": "max", "at_most": 112.0}, 11 - 12 / HORIZON),
    ],
    ids=["sum", "max"],
)
def test_a_bound_is_kept_in_every_member_at_the_lowest_peak(measure, release):
    advice = reservoir.advise(case_with(measure=measure))
    assert advice.plan["lake"].to_numpy() == pytest.approx([release] * HORIZON, abs=1e-3)
    assert advice.source == "exact" and advice.risks.empty


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_search_finds_the_same_shortage_just_inside_a_ramp():
    """The first release can rise to 18, so all that is asked above that costs the same."""
    for seed in range(4):
        advice = reservoir.advise(case_with("shortage", demand=18.0), algorithm="jso", seed=seed)
        assert advice.plan["lake"].to_numpy() == pytest.approx([16.5] * HORIZON, abs=0.1)
        assert advice.objective == pytest.approx(1.5**2, rel=0.02)


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("sign", [1, -1], ids=["least", "most"])
def test_an_objective_of_ones_own(sign):
    wanted = np.linspace(8, 15, HORIZON)

    def miss(trajectory):
        return sign * (5 + jnp.sum((trajectory.release["lake"] - wanted) ** 2))

    advice = reservoir.advise(case_with(), objective=miss, maximize=sign < 0)
    assert advice.plan["lake"].to_numpy() == pytest.approx(wanted, abs=0.05)
    assert advice.objective == pytest.approx(5 * sign, rel=0.01)
    assert advice.schedule.objective == pytest.approx(5 * sign, rel=0.01)
    assert (advice.source, advice.no_exact_because) == ("search", "the objective is your own")


@pytest.mark.slow
@pytest.mark.unoptimised
def test_constraints_of_ones_own_hold_in_every_member_and_through_a_replay():
    """The wettest member ends at 108 if 10 an hour go."""

    def ceiling(trajectory):
        return trajectory.storage["lake"][-1] - 108

    case = case_with()
    advice = reservoir.advise(case, constraints=ceiling)
    assert advice.plan["lake"].to_numpy() == pytest.approx([10] * HORIZON, abs=0.01)
    assert advice.risks.empty
    basin = lone_lake(target_storage=None, inflow=np.full(HORIZON, 11.0))
    replay = reservoir.replay(case_of(basin, steady(*FLOWS)), constraints=ceiling)
    ends = [column(one, "lake", "storage")[-1] for one in schedules_of(replay).values()]
    # The mean expects 10 an hour, and so ends 8 too high.
    assert ends == pytest.approx([108, 116, 108, 108], abs=0.01)
    assert replay.table["feasible"].tolist() == [True, False, True, True]


@pytest.mark.slow
@pytest.mark.unoptimised
def test_an_objective_that_is_never_finite_is_refused():
    with pytest.raises(ValueError, match="no plan that was tried has a finite objective"):
        planned(case_with(), objective=lambda run: jnp.log(-run.release["lake"][0]), max_evals=600)
