"""No answer reaches the user unless it holds in float64, by a balance that is worked out apart."""

from dataclasses import replace

import numpy as np
import pytest

import jaxde
from jaxde import reservoir
from jaxde.reservoir import outcome
from jaxde.reservoir.solving import fitting, search
from jaxde.reservoir.solving.exact import Optimum, cross_check, optimum_of
from jaxde.reservoir.solving.exact_front import exact_front, is_beyond_exact, share_of
from jaxde.reservoir.water.trajectory import Trajectory
from tests.reservoir.builders import assert_sound, case_of, column, lake

FAULT = "fault of jaxde's"
TABLE = {"storage": [0, 100], "level": [0, 10]}
RIVER = case_of(
    lake(downstream="town", lag="1h", initial_release=5, turbine_capacity=9, demand=30),
    points=[{"name": "town", "max_flow": 25}],
)


def test_a_lake_with_no_evaporation_keeps_its_water_beside_one_that_has_some():
    upper = lake(name="upper", inflow=[0] * 5, elevation=TABLE, evaporation=0.024)
    other = lake(name="other", inflow=[2] * 5, max_storage=57)
    schedule = reservoir.simulate(case_of(upper, other), {"upper": 0, "other": 0})
    assert column(schedule, "other", "storage").tolist() == [52, 54, 56, 58, 60]
    # A millimetre an hour, from 10 MCM for each metre.
    assert column(schedule, "upper", "storage") == pytest.approx(50 - 0.01 * np.arange(1, 6))
    assert [(one.node, one.limit, one.step) for one in schedule.breaches] == [
        ("other", "max_storage", 3)
    ]


def test_a_lake_far_above_its_spillway_table_keeps_its_water():
    upper = lake(
        name="upper",
        inflow=[0, 0],
        max_release=1,
        initial_release=5000,
        downstream="lake",
        lag="2h",
    )
    lower = lake(inflow=[0, 0], max_release=None, spillway={"storage": [0, 10], "flow": [0, 2]})
    schedule = reservoir.simulate(case_of(upper, lower), {"upper": 0})
    assert column(schedule, "lake", "storage") == pytest.approx([5048, 10_046])


@pytest.fixture
def spoil(monkeypatch):
    """Makes the model wrong by a millionth in one quantity at one node, or blind to one limit."""
    run = outcome._compiled_run

    def spoiled(field, row):
        def wrong(*arguments):
            value, readings, found, *aims = run(*arguments)
            if field in found:
                return value, readings, found | {field: 0 * found[field]}, *aims
            readings = list(map(np.array, readings))
            readings[Trajectory._fields.index(field)][row, 2] *= 1 + 1e-6
            return value, readings, found, *aims

        monkeypatch.setattr(outcome, "_compiled_run", wrong)

    return spoiled


@pytest.mark.parametrize(
    ("field", "row", "words"),
    [
        ("storage", 0, "lake's water does not balance at step 2, by 5e-05 MCM"),
        ("turbine", 0, "lake's turbine flow and spill do not make up its release at step 2"),
        ("inflow", 1, "town's inflow is not what reaches it at step 2"),
        ("release", 1, "town's water does not balance at step 2"),
        ("max_flow", 1, "town's max_flow is said to hold, and is broken at step 1, by 5 MCM"),
    ],
)
def test_a_wrong_schedule_is_withheld(spoil, field, row, words):
    spoil(field, row)
    with pytest.raises(RuntimeError, match=f"{words}.*{FAULT}"):
        reservoir.simulate(RIVER, {"lake": 30})


@pytest.mark.unoptimised
@pytest.mark.slow
@pytest.mark.parametrize(
    "answer",
    [
        lambda: reservoir.solve(RIVER, algorithm="exact"),
        lambda: reservoir.solve(RIVER, rule="zones", algorithm="de", max_evals=300),
        lambda: reservoir.schedule_of(RIVER, [20] * 4),
        lambda: reservoir.pareto(
            reservoir.load_case(RIVER), ["spill", "peak", "shortage"], max_evals=300
        ),
    ],
)
def test_every_kind_of_answer_is_checked(spoil, answer):
    spoil("inflow", 1)
    with pytest.raises(RuntimeError, match=FAULT):
        answer()


@pytest.mark.parametrize("kind", ["peak", "benefit"])
def test_only_what_passes_rounding_beats_the_optimum(kind):
    """Releasing 20 in each of four steps peaks at 20, and earns 20 at a quarter each."""
    steady = reservoir.simulate(case_of(lake(benefit=0.25), kind=kind), {"lake": 20})
    worse = 1 if kind == "peak" else -1
    for optimum in (Optimum(20 + worse * 1e-9, rounding=1e-8), Optimum(20 - worse)):
        assert cross_check(steady, optimum) == (steady, optimum)
    for optimum in (Optimum(20 + worse * 1e-7, rounding=1e-8), Optimum(None, infeasible=True)):
        warned, left = cross_check(steady, optimum)
        assert FAULT in warned.warnings[0] and left.value is None and not left.infeasible


@pytest.mark.unoptimised
@pytest.mark.slow
@pytest.mark.parametrize("how", [{"algorithm": "exact"}, {}, {"rule": "zones"}])
def test_a_beaten_optimum_is_a_fault_and_no_gap(monkeypatch, how):
    def too_high(case):
        return (true := optimum_of(case))._replace(value=10 * true.value)

    for module in (search, fitting):
        monkeypatch.setattr(module, "optimum_of", too_high)
    found = reservoir.solve(RIVER, max_evals=2000, **how)
    assert_sound(found)
    assert (found.gap, found.search_gap, found.exact_objective, found.perfect_foresight) == (
        None,
    ) * 4
    assert "beats the exact optimum" in found.warnings[0] and FAULT in repr(found)


def test_a_gap_of_rounding_is_never_negative():
    best = reservoir.solve(case_of(lake(), kind="peak"), algorithm="exact")
    assert replace(best, exact_objective=best.objective * (1 + 1e-12)).gap == 0


def test_a_point_inside_a_chord_of_the_exact_front_beats_nothing():
    exact = np.array([[1.0, 9], [3, 3], [9, 1]])
    within = np.array([[1, 9], [1.1, 3.1], [3 - 1e-9, 3 - 1e-9], [3.1, 1.1], [9, 1]])
    assert not is_beyond_exact(within, exact) and share_of(within, exact) == 1
    assert is_beyond_exact(np.array([[2.99, 2.99]]), exact) and is_beyond_exact(
        np.array([[0.99, 50]]), exact
    )


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_beaten_exact_front_is_a_fault_and_no_share(monkeypatch):
    where = "jaxde.reservoir.solving.exact_front.exact_front"
    monkeypatch.setattr(where, lambda *cases: 1.5 * exact_front(*cases))
    with pytest.warns(UserWarning, match=f"beats the exact front.*{FAULT}"):
        front = reservoir.pareto(reservoir.load_case(RIVER), ["spill", "shortage"], max_evals=3000)
    assert front.exact is None and front.hypervolume_share is None


def paid_to_fill_the_river(**reach):
    """A lake so large that float32 forgives the town 0.03 m³/s, which a search is paid to use."""
    random, days = np.random.default_rng(0), 60
    keys = {
        "initial_storage": 2000,
        "max_storage": 3000,
        "target_storage": 2500,
        "max_release": 800,
    }
    upper = lake(
        inflow=random.uniform(20, 150, days), benefit=1, downstream="town", **keys, **reach
    )
    town = {"name": "town", "inflow": random.uniform(0, 30, days), "max_flow": 150.3}
    units = {"units": {"flow": "m3/s", "volume": "MCM"}, "period": {"step": "1d"}}
    return reservoir.load_case(case_of(upper, points=[town], kind="benefit") | units)


@pytest.mark.slow
def test_a_rule_that_is_fitted_in_float32_keeps_its_limits():
    case = paid_to_fill_the_river()
    fitted = reservoir.solve(case, rule="zones", dtype="float32", max_evals=10_000)
    assert_sound(fitted)
    # No schedule can earn more than a river that is full on every day.
    most = 0.0864 * np.sum(150.3 - case.nodes[1].inflow)
    assert fitted.objective == pytest.approx(most, rel=1e-3)


@pytest.mark.slow
def test_every_point_of_a_front_in_float32_keeps_its_limits():
    case = paid_to_fill_the_river()
    front = reservoir.pareto(
        case, ["benefit", "target"], rule="zones", dtype="float32", max_evals=20_000
    )
    assert front.feasible and len(front.values) > 90
    for point, benefit in front.values["benefit"].items():
        assert_sound(schedule := front.schedule(point))
        assert schedule.objective == pytest.approx(benefit, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("posing", "reach"),
    [
        ({"rule": "zones"}, {}),
        ({"knots": 2}, {"muskingum": {"k": "1d", "x": 0.2}, "initial_release": 90}),
    ],
)
def test_a_study_in_float32_reports_runs_that_hold_in_float64(posing, reach, tmp_path):
    case = paid_to_fill_the_river(**reach)
    settings = {"seeds": 4, "dtype": "float32", "store": tmp_path, "progress": False}
    runs = jaxde.run_study(reservoir.problems(case, **posing), "jade", **settings)
    assert runs.success.all() and (runs.history.isel(evals=-1) == runs.fun).all()
    for _, run in runs.isel(problem=0, algorithm=0).groupby("seed"):
        assert_sound(schedule := reservoir.schedule_of(case, run.x.squeeze()))
        assert schedule.objective == pytest.approx(run.fun.item(), rel=1e-5)
    assert jaxde.run_study(reservoir.problems(case, **posing), "jade", **settings).equals(runs)


@pytest.mark.slow
def test_a_flood_that_only_float32_can_hold_is_infeasible_everywhere():
    """The town's own inflow is a millionth too much."""
    town = {"name": "town", "inflow": [25.000025] * 4, "max_flow": 25}
    case = reservoir.load_case(case_of(lake(max_storage=200, downstream="town"), points=[town]))
    settings = {"dtype": "float32", "max_evals": 1000}
    runs = jaxde.run_study(reservoir.problems(case), "de", seeds=2, progress=False, **settings)
    assert (runs.status == jaxde.Status.INFEASIBLE).all() and not runs.success.any()
    assert runs.violation.values == pytest.approx(1e-4) and runs.history.isnull().all()
    assert not reservoir.solve(case, rule="zones", **settings).feasible
    assert not reservoir.pareto(case, ["peak", "target"], **settings).feasible
