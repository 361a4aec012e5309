"""On basins whose nodes differ in what they have, every answer agrees with a plain balance."""

from itertools import product
from typing import get_args

import numpy as np
import pytest

from jaxde import reservoir
from jaxde.reservoir.case import schema
from jaxde.reservoir.case.keys import Keys
from jaxde.reservoir.solving.exact import optimum_of
from jaxde.reservoir.water.objectives import is_maximised, score_by
from tests.reservoir import balance
from tests.reservoir.random_basins import (
    MEASURED,
    STATISTICS,
    UNITS,
    basin_of,
    forecasts_of,
    kinds_of,
    size_of,
    size_of_value,
    wetter,
    written,
)

pytestmark = pytest.mark.unoptimised
# Between them they have every key and kind of step. Each basin costs three compilations or more.
QUICK, MORE, SEARCHED = (0, 3), (1, 2, *range(4, 20)), (16, 20, 22)
SECTIONS = {model.section: model for model in (*get_args(schema.NodeKeys), schema.MeasureKeys)}
# A basin in months that has every series.
MEASURING = 1
WRITINGS = list(product(UNITS, (False, True)))
QUANTITIES = {"storage": "volume", "level": "level", "energy": None, "power": None}


def seeds():
    return [*QUICK, *(pytest.param(seed, marks=pytest.mark.slow) for seed in MORE)]


def balanced(basin, schedule, units):
    """The plain balance of the schedule's releases, once all that it reports has been checked."""
    tables, flow = (schedule.table, schedule.run_out), size_of(basin, units, "flow")

    def column(node, name):
        return np.concatenate([table.loc[table.node == node, name] for table in tables])

    steps, late = basin["steps"], balance.run_outs(basin)
    found = balance.simulated(
        basin, {name: column(name, "release")[:steps] * flow for name in late}
    )
    for node, own in found.items():
        for name in schedule.table.columns[2:]:
            if np.isnan(reported := column(node, name)).all():
                assert not np.any(own.get(name, 0))
                continue
            length = steps if name == "shortage" else steps + late[node]
            quantity = QUANTITIES.get(name, "flow")
            expected = own[name][:length]
            size = np.abs(expected).max() + np.abs(own["inflow"]).max()
            reported = reported[:length] * size_of(basin, units, quantity)
            assert reported == pytest.approx(expected, abs=1e-9 * size), (node, name)
    water = sum(np.abs(own["inflow"]).sum() for own in found.values())
    breached = {breach.node for breach in schedule.breaches}
    for node, excess in balance.excesses(basin, found).items():
        assert excess > 1e-13 * water if node in breached else excess < 1e-10 * water, node
    assert list(schedule.measures) == list(basin["measures"])
    for name, measure in basin["measures"].items():
        value = assert_scores(basin, found, name, schedule.measures[name], units)
        excess = max(
            measure.get("at_least", -np.inf) - value, value - measure.get("at_most", np.inf)
        )
        assert excess > 0 if name in breached else excess <= 1e-8 * abs(value) + 1e-9, name
    assert schedule.feasible == (not breached)
    return found


def assert_scores(basin, found, name, reported, units):
    value = reported * size_of_value(basin, units, name)
    assert value == pytest.approx(balance.objective(basin, found, name), rel=1e-8, abs=1e-9), name
    return value


def scored_in_si(basin, schedule, units):
    kind, found = basin["objective"]["kind"], balanced(basin, schedule, units)
    return assert_scores(basin, found, kind, schedule.objective, units)


def draw_releases(basin, random):
    """For each lake and each decided withdrawal, some within its own range."""
    ranges = {
        node["name"]: balance.gates_of(node)
        if balance.is_lake(node)
        else (0, balance.most_of(node))
        for node in basin["nodes"]
        if balance.is_lake(node) or node.get("decided")
    }
    return {name: random.uniform(*ends, basin["steps"]) for name, ends in ranges.items()}


def models_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Keys):
        return [annotation]
    return [model for part in get_args(annotation) for model in models_in(part)]


def keys_of(model, given=None):
    """Those of the schema, or of them those that are `given`. A table's are its kind's."""
    sections = SECTIONS | {"objective": schema.ObjectiveKeys}
    found = set()
    for key, field in model.fields_by_key().items():
        if given is None or key in given:
            found.add(f"{model.__name__}.{key}")
            parts = [None] if given is None else np.ravel([given[key]])
            inner = [sections[key]] if key in sections else models_in(field.annotation)
            for one, part in product(inner, parts):
                found |= keys_of(one, part) if isinstance(part, dict | None) else set()
    return found


def test_the_basins_have_every_key_of_the_schema(tmp_path):
    cases = [written(basin_of(seed), "si", False, tmp_path) for seed in (*QUICK, *MORE)]
    used = set().union(*(keys_of(schema.CaseKeys, case) for case in cases))
    assert keys_of(schema.CaseKeys) - used == set()
    for section, model in SECTIONS.items():
        groups = [list(map(set, case[section])) for case in cases if section in case]
        uneven = set().union(*(set.union(*nodes) - set.intersection(*nodes) for nodes in groups))
        fields = model.fields_by_key()
        assert set(fields) - uneven == {key for key, field in fields.items() if field.is_required()}
    units = {(case["period"]["step"], case["units"]["flow"]) for case in cases}
    assert {(step, flow) for step in ("month", "dekad") for flow in ("m3/s", f"MCM/{step}")} < units


@pytest.mark.parametrize("seed", seeds())
def test_forecasts(seed, tmp_path):
    basin = basin_of(seed)
    for units in UNITS:
        case = reservoir.load_case(written(basin, units, False, tmp_path))
        read = {node.name: node.forecast.issues for node in case.nodes if node.forecast}
        assert read.keys() == forecasts_of(basin).keys()
        for name, drawn in forecasts_of(basin).items():
            assert [(one.step, one.time) for one in read[name]] == [
                (at, case.times[at]) for at in drawn
            ]
            for one in read[name]:
                assert one.flows * size_of(basin, units, "flow") == pytest.approx(drawn[one.step])


@pytest.mark.parametrize("seed", seeds())
def test_schedules(seed, tmp_path):
    basin, values = basin_of(seed), []
    wanted = draw_releases(basin, np.random.default_rng(seed))
    for units, backwards in WRITINGS:
        case = reservoir.load_case(written(basin, units, backwards, tmp_path))
        given = {name: flows / size_of(basin, units, "flow") for name, flows in wanted.items()}
        x = np.concatenate([given[node.name] for node in case.decided])
        for dtype in (np.float64, np.float32):
            scored_in_si(basin, reservoir.schedule_of(case, x.astype(dtype)), units)
        # Far beyond the gates, as releases in the wrong unit would be.
        scored_in_si(basin, reservoir.simulate(case, {n: 35 * q for n, q in given.items()}), units)
        values.append(scored_in_si(basin, reservoir.simulate(case, given), units))
        if case.scenarios:
            scored_in_si(wetter(basin), reservoir.simulate(case, given, scenario="wetter"), units)
    assert values == pytest.approx([values[0]] * len(values), rel=1e-8, abs=1e-9)


@pytest.mark.slow
def test_every_statistic_of_every_series(tmp_path):
    basin = basin_of(MEASURING, with_every_measure=True)
    assert len(basin["measures"]) >= len(MEASURED) * len(STATISTICS)
    assert set(MEASURED) == set(schema.MEASURED)
    random = np.random.default_rng(0)
    for units in UNITS:
        case = reservoir.load_case(written(basin, units, False, tmp_path))
        for _ in range(3):
            wanted, flow = draw_releases(basin, random), size_of(basin, units, "flow")
            x = np.concatenate([wanted[node.name] / flow for node in case.decided])
            balanced(basin, reservoir.schedule_of(case, x), units)


@pytest.mark.parametrize("seed", seeds())
def test_rules(seed, tmp_path):
    basin, random = basin_of(seed), np.random.default_rng(seed)
    cases = [(reservoir.load_case(written(basin, *way, tmp_path)), way[0]) for way in WRITINGS]
    first, kind = cases[0][0], ("zones", "basin", "zones", "rbf")[seed % 4]
    low, high = next(iter(reservoir.problems(first, rule=kind).values())).bounds.T
    for _ in range(3):
        # A search leaves many parameters on a bound.
        x = low + np.clip(random.uniform(-0.5, 1.5, len(low)), 0, 1) * (high - low)
        rule = reservoir.schedule_of(first, x, rule=kind).rule
        runs = [(reservoir.simulate(case, rule=rule), units) for case, units in cases]
        values = [scored_in_si(basin, *run) for run in runs]
        assert values == pytest.approx([values[0]] * len(values), rel=1e-7, abs=1e-9)
        assert all(run.in_sample for run, _ in runs)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [5, 18])
def test_exact_optima_keep_every_limit_and_beat_the_drawn_schedule(seed, tmp_path):
    basin = basin_of(seed, is_linear=True)
    case = reservoir.load_case(written(basin, "us", True, tmp_path))
    optima = {kind: optimum_of(score_by(case, kind)) for kind in kinds_of(basin)}
    assert not any(best.infeasible for best in optima.values())
    known = {kind: best for kind, best in optima.items() if best.value is not None}
    assert known
    for kind, best in known.items():
        scored = score_by(case, kind)
        schedule = reservoir.schedule_of(scored, best.releases)
        assert schedule.feasible
        value = balance.objective(basin, balanced(basin, schedule, "us"), kind)
        assert best.value * size_of_value(basin, "us", kind) == pytest.approx(value, rel=1e-6)
        drawn = balance.objective(basin, basin["as drawn"], kind)
        assert value >= drawn if is_maximised(scored) else value <= drawn


def searches(test):
    each = pytest.mark.parametrize(
        ("seed", "dtype"), list(product(SEARCHED, ("float64", "float32")))
    )
    return pytest.mark.slow(each(test))


@searches
def test_solved_schedules_and_fitted_rules(seed, dtype, tmp_path):
    basin, optima = basin_of(seed), []
    for units, backwards in WRITINGS:
        case = reservoir.load_case(written(basin, units, backwards, tmp_path))
        settings = {"algorithm": "de", "max_evals": 4000, "dtype": dtype, "polish": False}
        best, fitted = (reservoir.solve(case, rule=rule, **settings) for rule in (None, "zones"))
        for solution in (best, fitted):
            scored_in_si(basin, solution, units)
            assert not [warning for warning in solution.warnings if "fault" in warning]
        assert best.feasible
        if best.exact_objective is not None:
            optima.append(best.exact_objective * size_of_value(basin, units, case.objective.kind))
    assert optima == pytest.approx(optima[:1] * len(optima), rel=1e-7, abs=1e-9)


@searches
def test_fronts(seed, dtype, tmp_path):
    basin = basin_of(seed)
    names = ["spill", str(np.random.default_rng(seed).choice(kinds_of(basin)[1:]))]
    for units, backwards in WRITINGS:
        case = reservoir.load_case(written(basin, units, backwards, tmp_path))
        rule = "zones" if seed % 2 else None
        front = reservoir.pareto(case, names, rule=rule, max_evals=4000, dtype=dtype)
        for point, values in front.values[::7].iterrows():
            found = balanced(basin, schedule := front.schedule(point), units)
            assert schedule.feasible == front.feasible
            for name, value in values.items():
                assert_scores(basin, found, name, value, units)
