"""Sequential QP with takes, the bounds of measures, the user's constraints, and long records."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxde
from jaxde.reservoir import load_case, problems, solve
from jaxde.reservoir.solving.problems import best_schedules
from jaxde.reservoir.solving.sqp import is_long
from tests.reservoir.builders import case_of, column, lake

pytestmark = pytest.mark.unoptimised
slow = pytest.mark.slow
QUICK = {"algorithm": "de", "max_evals": 1000}
INFLOW, PRICES = np.array([10.0, 30, 50, 20]), np.array([3.0, 1, 4, 2])
# The best benefit of releases that lie within 7 of a steady 20.
ON_THE_BALL = 200 + 7 * np.linalg.norm(PRICES)


def priced(*measures, kind="benefit"):
    case = case_of(lake(benefit=PRICES.tolist()), kind=kind)
    return case | ({"measure": list(measures)} if measures else {})


def within_a_ball(trajectory):
    return jnp.sum((trajectory.release["lake"] - 20) ** 2) - 49


def test_a_curved_constraint_of_ones_own_is_held_at_its_optimum():
    solution = solve(priced(), constraints=within_a_ball, **QUICK)
    assert solution.feasible and solution.no_exact_because == "the constraints are your own"
    assert solution.objective == pytest.approx(ON_THE_BALL, rel=1e-7)
    assert solution.nfev <= 1000


@slow
def test_a_measure_converges_as_an_objective_under_the_bound_of_another():
    swing = {"name": "swing", "of": "release", "target": 20, "side": "both", "exponent": 2}
    sold = {"name": "sold", "of": "release", "price": PRICES.tolist(), "at_least": ON_THE_BALL}
    measures = (one | {"statistic": "sum"} for one in (swing, sold))
    solution = solve(priced(*measures, kind="swing"), **QUICK)
    assert solution.feasible and solution.source == "search"
    assert solution.objective == pytest.approx(49, rel=1e-6)


@slow
def test_a_constraint_for_each_step_agrees_with_highs():
    def even(trajectory):
        return jnp.abs(jnp.diff(trajectory.storage["lake"])) - 3

    so_far, ends = np.r_[np.tri(4), -np.tri(4)], [(0, 40), (27, 33), (47, 53), (17, 23)]
    highs = optimize.linprog(-PRICES, so_far, 50 + so_far @ INFLOW, bounds=ends)
    case = case_of(lake(benefit=PRICES.tolist(), max_release=[40, 60, 60, 60]), kind="benefit")
    solution = solve(case, constraints=even, **QUICK)
    assert solution.feasible
    assert solution.objective == pytest.approx(-highs.fun, rel=1e-7)


@slow
def test_statistics_with_no_slope_come_to_no_harm():
    short = {"of": "release", "target": 36}
    often = short | {"name": "often", "statistic": "reliability", "at_least": 0.75}
    worst = short | {"name": "worst", "statistic": "vulnerability", "at_most": 35}
    low = {"name": "low", "of": "storage", "statistic": "p25", "at_least": 25}
    case = priced(often, worst, low)
    plain, polished = (
        solve(case, algorithm="de", max_evals=evals, polish=evals > 3000) for evals in (3000, 4000)
    )
    assert plain.feasible and polished.feasible
    assert polished.objective >= plain.objective - 1e-9


@slow
def test_a_percentile_gives_up_the_steps_below_it():
    # Of five steps the least is ignored, so the other four share all 180.
    firm = {"name": "firm", "of": "release", "statistic": "p25", "maximize": True}
    keys = lake(inflow=[30, 30, 30, 20, 20], max_release=60, max_storage=200)
    solution = solve(case_of(keys, kind="firm") | {"measure": [firm]}, **QUICK)
    assert solution.objective == pytest.approx(45, rel=1e-8)


@slow
def test_undecided_takes_are_followed_across_their_edges():
    # The farms take the first 20 of each release, so the least peak for the sea's 24 is 26.
    sea = {"name": "sea", "of": "flow", "at": "town", "statistic": "sum", "at_least": 24}
    case = case_of(lake(downstream="town", max_storage=200), points=[{"name": "town"}], kind="peak")
    case |= {"withdrawal": [{"name": "farms", "from": "town", "demand": 20}], "measure": [sea]}
    solution = solve(case, **QUICK)
    assert solution.feasible
    assert column(solution, "lake", "release") == pytest.approx([26] * 4, rel=1e-6)


def cascade(years):
    """A synthetic great lake above a pond, which a small error in the releases would empty."""
    season = 100 + 80 * np.sin(np.arange(12 * years) * np.pi / 6)
    great = {"name": "great", "inflow": season.tolist(), "downstream": "weir"}
    great |= {"initial_storage": 2000, "max_storage": 3000, "min_final_storage": 2000}
    great["elevation"] = {"storage": [0, 1500, 3000], "level": [0, 20, 30]}
    great["elevation"] |= {"area": [0, 120, 160], "area_unit": "km2"}
    great["evaporation"] = {"values": 100, "unit": "mm/month"}
    pond = {"name": "pond", "initial_storage": 5, "max_storage": 5, "turbine_capacity": 400}
    pond["elevation"] = {"storage": [0, 5], "level": [40, 90]}
    pond["hydropower"] = {"tailwater": 0, "efficiency": 0.9}
    return {
        "units": {"flow": "m3/s", "volume": "MCM", "level": "m"},
        "period": {"step": "month", "start": "2001-01-01"},
        "objective": {"kind": "energy"},
        "reservoir": [one | {"max_release": 400} for one in (great, pond)],
        "control_point": [{"name": "weir", "downstream": "pond"}],
        "withdrawal": [{"name": "farms", "from": "weir", "demand": 10, "decided": True}],
    }


@slow
def test_a_long_record_ends_near_what_its_water_could_give():
    case = load_case(cascade(11))
    assert is_long(case, None, None)
    solution = solve(case, algorithm="de", max_evals=2000)
    assert solution.feasible
    # At best nothing evaporates or is taken, and all of the inflow falls the pond's full 90 m.
    hours = 24 * case.days
    most = 0.9 * 9.80665e-3 * 90 * (case.nodes[0].inflow @ hours)
    assert 0.99 * most < solution.objective < most
    assert np.median(column(solution, "pond", "storage")) == pytest.approx(5, rel=1e-4)


@slow
def test_a_study_with_constraints_is_known_by_their_code(tmp_path):
    def study(constraints):
        posed = problems(priced(), constraints=constraints)
        assert posed["test"].optimum is None
        return jaxde.run_study(posed, ["de"], seeds=2, max_evals=600, store=tmp_path)

    runs = study(within_a_ball)
    assert (runs.violation == 0).all() and (runs.fun <= ON_THE_BALL).all()
    assert best_schedules(runs) == {}
    with pytest.raises(ValueError, match="test"):
        study(lambda trajectory: within_a_ball(trajectory) + 1)
