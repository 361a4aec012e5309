"""The exact programme with withdrawals, calendar steps, plants and measures."""

from itertools import chain, count, product

import numpy as np
import pytest
from scipy import optimize

from jaxde.qp.quadratic import Quadratic, Rows, solve_qp
from jaxde.reservoir import CaseError, load_case, problems, solve
from jaxde.reservoir.solving.conflict import find_conflict
from jaxde.reservoir.solving.convex import NotConvexError, state_objective
from jaxde.reservoir.solving.exact import optimum_of, why_not_exact
from jaxde.reservoir.solving.exact_front import find_exact_front
from jaxde.reservoir.solving.linear import Linear, why_not_linear
from jaxde.reservoir.solving.programme import Programme
from jaxde.reservoir.solving.takes import Takes, list_automatic
from jaxde.reservoir.water.objectives import is_maximised, score_by
from tests.reservoir import balance, random_basins
from tests.reservoir.builders import case_of, column, lake

pytestmark = [pytest.mark.versions, pytest.mark.unoptimised]
INFLOW, PRICES = np.array([10.0, 30, 50, 20]), np.array([3.0, 1, 4, 2])
SO_FAR = np.tri(4)


def drawn(seed, folder, is_linear=True):
    drawings = (random_basins._Drawing([seed, attempt], is_linear) for attempt in count())
    drawing = next(one for one in drawings if one.drawn())
    return drawing, load_case(random_basins.written(drawing.basin, "si", False, folder))


def pinned(linear, basin, found):
    """The variables of a plain balance, and rows that hold them there."""
    case, places, x = linear.case, linear.places, np.full(len(linear.sizes) + 1, np.nan)
    flow, volume = (random_basins.size_of(basin, "si", one) for one in ("flow", "volume"))
    for at, node in enumerate(case.nodes):
        own = found[node.name]
        x[places.gated[at]] = own.get("gated", own["release"]) / flow
        x[places.release[at]] = own["release"] / flow
        if "storage" in own:
            storage = own["storage"] / volume - node.initial_storage
            x[places.storage[at]] = storage / case.step_volume
    known = np.flatnonzero(np.isfinite(x[:-1]))
    slack = 1e-10 * linear.sizes[known]
    pins = Rows(linear.pick(known), x[known] - slack, x[known] + slack)
    return linear.with_routed(np.nan_to_num(x[:-1])), pins


def has_a_point(linear, rows):
    start = 0 * linear.sizes
    return solve_qp(Quadratic.sloping(start), rows, start, linear.sizes).x is not None


@pytest.mark.parametrize("seed", range(28))
def test_a_feasible_schedule_meets_the_rows_that_are_drawn_at_it(seed, tmp_path):
    drawing, case = drawn(seed, tmp_path, is_linear=False)
    x, pins = pinned(linear := Linear(case), drawing.basin, drawing.found())
    limits, ways = linear.limits(x), [{}]
    if list_automatic(case):
        ways = [(takes := Takes(linear, x)).held(x), takes.held(x, True), takes.relaxed(limits)]
    for way in ways:
        assert has_a_point(linear, chain([pins], *(limits | way).values()))
    moved = Rows(pins.matrix, 1.01 * pins.low, 1.01 * pins.high)
    assert not has_a_point(linear, chain([moved], *limits.values()))


def loss_of(basin, found, case):
    kind = case.objective.kind
    value = balance.objective(basin, found, kind) / random_basins.size_of_value(basin, "si", kind)
    return -value if is_maximised(case) else value


@pytest.mark.parametrize("seed", range(4))
def test_each_convex_measure_is_stated_as_the_plain_balance_has_it(seed, tmp_path):
    drawing, _ = drawn(seed, tmp_path)
    basin, found, stated = drawing.basin, drawing.found(), 0
    statistics = ("sum", "mean", "last", "min", "max")
    for of, statistic in product(random_basins.MEASURED, statistics):
        if measure := drawing.measure(f"{statistic} of {of}", of, statistic, found):
            basin["measures"][measure["name"]] = measure
    case = load_case(random_basins.written(basin, "si", False, tmp_path))
    _, pins = pinned(linear := Linear(case), basin, found)
    water = linear.limits()["water"]
    plants = [plant for one in case.reservoirs for plant in one.hydropower or ()]
    for measure in case.measures:
        try:
            loss, rows, sizes, squares = state_objective(
                linear, own := score_by(case, measure.name)
            )
        except NotConvexError:
            continue
        sizes, stated = np.append(linear.sizes, sizes), stated + 1
        least = solve_qp(loss, [pins, *water, *rows], 0 * sizes, sizes, squares).value
        expected = loss_of(basin, found, own)
        rounding = 1e-6 * abs(expected) + loss.change_over(1e-8 * sizes)
        assert least <= expected + rounding, measure
        if measure.of != "spill" or all(plant.capacity == np.inf for plant in plants):
            assert least >= expected - rounding, measure
    assert stated >= 3


@pytest.mark.parametrize("seed", range(8))
def test_no_feasible_schedule_beats_the_relaxation(seed, tmp_path):
    drawing, case = drawn(seed, tmp_path)
    basin, random, feasible = drawing.basin, np.random.default_rng(seed), [drawing.found()]
    assert not why_not_linear(case)
    for _ in range(10):
        moved = {name: q * random.uniform(0.97, 1, len(q)) for name, q in drawing.releases.items()}
        found = balance.simulated(basin, moved, is_total=False)
        feasible += [found] * bool(max(balance.excesses(basin, found).values()) < 1e-9)
    for kind in random_basins.kinds_of(basin):
        if not why_not_exact(own := score_by(case, kind)):
            least = min(loss_of(basin, found, own) for found in feasible)
            assert Programme(own, [own]).minimise([1]).value <= least + 1e-8 * (abs(least) + 1)


def test_months_a_lag_a_return_and_a_linear_area_agree_with_highs():
    volumes, demand = np.array([31, 28, 31, 30]) * 0.0864, np.array([4.0, 8, 6, 5])
    table = {"storage": [0, 300], "level": [0, 9], "area": [0, 60], "area_unit": "km2"}
    depth = {"values": 100, "unit": "mm/month"}
    keys = lake(initial_storage=90, max_storage=150, min_final_storage=130, elevation=table)
    keys |= {"evaporation": depth, "downstream": "town", "lag": "1 month", "in_transit": [13]}
    farms = {"name": "farms", "from": "lake", "demand": demand.tolist(), "decided": True}
    farms |= {"to": "town", "return_share": 0.25}
    sold = {"name": "sold", "of": "flow", "at": "farms", "statistic": "sum", "maximize": True}
    case = case_of(keys, points=[{"name": "town", "min_flow": [12, 34, 30, 30]}], kind="sold")
    case |= {"withdrawal": [farms], "measure": [sold | {"price": PRICES.tolist()}]}
    case["units"]["flow"] = "m3/s"
    case["period"] = {"step": "month", "start": "2001-01-01", "run_out": "0h"}
    # The variables are releases and takes as volumes, and storages. A month dries 2% of the lake.
    one, before, first = np.eye(4), np.eye(4, k=-1), np.eye(4)[0]
    highs = optimize.linprog(
        np.r_[np.zeros(4), -PRICES, np.zeros(4)],
        -np.hstack([before, one / 4, 0 * one]),
        (13 * first - [12, 34, 30, 30]) * volumes,
        np.hstack([one, one, one - 0.98 * before]),
        INFLOW * volumes + 0.98 * 90 * first,
        [*((0, v) for v in np.r_[40 * volumes, demand * volumes]), *[(0, 150)] * 3, (130, 150)],
    )
    assert 0 < -highs.fun < PRICES @ (demand * volumes) - 1
    assert optimum_of(load_case(case)).value == pytest.approx(-highs.fun, rel=1e-9)


def supplied(keys, kind, demand, *measures, source="lake", points=()):
    farms = {"name": "farms", "from": source, "demand": demand}
    case = case_of(keys, points=points, kind=kind) | {"withdrawal": [farms]}
    return load_case(case | ({"measure": list(measures)} if measures else {}))


def test_a_take_that_is_certain_is_exact():
    # The lake cannot run short, so the farms get their 5, and the gates the rest.
    keys = lake(benefit=PRICES.tolist(), max_release=15, max_storage=200)
    solution = solve(supplied(keys, "benefit", 5), algorithm="exact")
    assert solution.exact_objective == pytest.approx(15 * PRICES.sum())


def test_a_tie_goes_to_the_takes_that_would_really_be_made():
    # Only the third step pays, so the relaxation is indifferent to the takes after and before it.
    keys = lake(benefit=[0, 0, 1, 0], initial_storage=5, max_release=60, downstream="town")
    town = {"name": "town", "min_flow": [4, 4, 4, 4]}
    sea = {"name": "sea", "min_flow": [5, 0, 0, 0]}
    case = supplied(keys, "benefit", 6, source="town", points=[town | {"downstream": "sea"}, sea])
    solution = solve(case, algorithm="exact")
    assert solution.feasible and solution.exact_objective == pytest.approx(60)
    assert column(solution, "farms", "release")[0] == pytest.approx(6)


def test_a_withdrawal_that_is_not_decided_is_not_rationed():
    # Spread evenly, the 160 would leave 10 short in each step. The farms take 50, 40, 50 and 20.
    optimum = problems(supplied(lake(), "shortage", 50))["test"].optimum
    assert optimum == pytest.approx((10**2 + 30**2) / 4)


def test_a_relaxation_that_withholds_a_take_is_not_called_exact():
    ends = {"name": "end", "of": "storage", "statistic": "last", "maximize": True}
    # Of every 40 released the farms take the first 20, so the sea gets 60 of the 130, and not half.
    sea = {"name": "sea", "of": "flow", "at": "town", "statistic": "sum", "maximize": True}
    keys = lake(initial_storage=20, downstream="town")
    case = supplied(keys, "sea", 20, ends, sea, source="town", points=[{"name": "town"}])
    with pytest.raises(CaseError, match="no exact optimum: what farms takes is not linear"):
        solve(case, algorithm="exact")
    points, reason = find_exact_front(case, score_by(case, "end"))
    assert points is None and "farms" in reason


@pytest.mark.slow
def test_no_exact_optimum_is_beaten_on_a_grid():
    random, exact = np.random.default_rng(0), 0
    grid = np.array(list(product(range(0, 13), repeat=4)), float).T
    for _ in range(30):
        # Whole numbers, so that a best schedule lies on the grid.
        inflow, demand, prices = random.integers(0, [[25], [15], [5]], (3, 4))
        storage, kept = np.full(grid.shape[1], 10.0), True
        for flow, wanted, release in zip(inflow, demand, grid, strict=True):
            storage = np.maximum(storage + flow - wanted, 0) - release
            kept &= (storage >= 0) & (storage <= 20)
        keys = lake(inflow=inflow.tolist(), benefit=prices.tolist(), target_storage=None)
        keys |= {"initial_storage": 10, "max_storage": 20, "max_release": 12}
        optimum = optimum_of(supplied(keys, "benefit", demand.tolist()))
        assert not (optimum.infeasible and kept.any())
        if optimum.value is not None:
            exact += 1
            assert optimum.value == pytest.approx((prices @ grid)[kept].max(), abs=1e-6)
    assert exact >= 10


def test_an_infeasible_relaxation_names_the_demand_and_the_bound():
    ends = {"name": "end", "of": "storage", "statistic": "last", "at_least": 145}
    case = supplied(lake(max_storage=500, max_release=1), "peak", 5, ends)
    assert optimum_of(case).infeasible
    assert set(find_conflict(case)) == {("farms", "demand"), ("end", "at_least")}


def measured(kind, *measures):
    return load_case(
        case_of(lake(benefit=PRICES.tolist()), kind=kind) | {"measure": list(measures)}
    )


SWING = {"name": "swing", "of": "release", "target": 20, "side": "both", "exponent": 2}


def test_a_bound_on_squares_has_the_optimum_of_a_ball():
    case = measured("benefit", SWING | {"statistic": "sum", "at_most": 49})
    solution = solve(case, algorithm="exact")
    assert solution.feasible and abs(solution.gap) < 1e-8
    assert solution.exact_objective == pytest.approx(200 + 7 * np.linalg.norm(PRICES), rel=1e-9)
    still = measured("benefit", SWING | {"statistic": "sum", "at_most": 0})
    assert optimum_of(still).value == pytest.approx(200, rel=1e-9)
    # No less than 15 a step must go, to keep the lake from spilling.
    assert optimum_of(
        measured("peak", SWING | {"target": 10, "statistic": "max", "at_most": 24})
    ).infeasible


def test_the_front_of_a_measure_follows_its_formula():
    case = measured("benefit", SWING | {"statistic": "sum", "at_most": 49})
    points, _ = find_exact_front(score_by(case, "benefit"), score_by(case, "swing"))
    benefit, swing = -points[:, 0], points[:, 1]
    assert benefit == pytest.approx(200 + np.sqrt(swing) * np.linalg.norm(PRICES), rel=1e-7)
    assert (swing.max(), swing.min()) == pytest.approx((49, 0), abs=1e-5)


def test_a_bound_that_is_not_convex_is_exact_only_while_it_does_not_bind():
    median = {"name": "median", "of": "release", "statistic": "p50"}
    highs = optimize.linprog(
        -PRICES, np.r_[SO_FAR, -SO_FAR], 50 + np.r_[SO_FAR, -SO_FAR] @ INFLOW, bounds=(0, 40)
    )
    loose, tight = (optimum_of(measured("benefit", median | {"at_most": q})) for q in (41, 20))
    assert loose.value == pytest.approx(-highs.fun, rel=1e-9)
    assert tight.value is None and not tight.infeasible
    assert "at_most of median is not a convex limit" in tight.reason
    assert "median is not convex" in optimum_of(measured("median", median)).reason


def test_the_spill_past_a_small_plant_is_counted():
    # 15 a step must go, of which the small plant is offered half and can use 5.
    plants = [{"tailwater": 0, "turbine_capacity": most} for most in (5, 30)]
    keys = lake(target_storage=None, elevation={"storage": [0, 100], "level": [5, 9]})
    case = load_case(case_of(keys | {"hydropower": plants}, spill_weight=1))
    assert optimum_of(case).value == pytest.approx(4 * 2.5**2, rel=1e-9)
