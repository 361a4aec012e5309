import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jaxde.reservoir import CaseError, load_case, problems, schedule_of, simulate
from tests.reservoir.builders import assert_water_is_conserved, case_of, column, lake

RELEASES = np.array([12.0, 25.0, 35.0, 5.0])
STORAGE = 50 + np.cumsum(np.array([10, 30, 50, 20]) - RELEASES)


def test_weighted_is_the_papers_objective():
    schedule = simulate(case_of(lake(turbine_capacity=10)), {"lake": RELEASES})
    spill = np.array([2.0, 15.0, 25.0, 0.0])
    expected = 100 * spill @ spill + np.geomspace(1e-6, 1e4, 4) @ (STORAGE - 60) ** 2
    assert schedule.objective == pytest.approx(expected, rel=1e-13)
    assert column(schedule, "lake", "spill") == pytest.approx(spill)
    assert list(schedule.table) == [
        "time",
        "node",
        "inflow",
        "release",
        "turbine",
        "spill",
        "storage",
    ]


def test_weighted_is_in_mcm_whatever_the_units():
    cfs, acre_feet = 1e6 / 3600 / 0.028316846592, 1e6 / 1233.48183754752
    keys = lake(
        inflow=[flow * cfs for flow in (10, 30, 50, 20)],
        max_release=40 * cfs,
        **{
            f"{key}_storage": v * acre_feet
            for key, v in {"initial": 50, "max": 100, "target": 60}.items()
        },
    )
    imperial = case_of(keys) | {"units": {"flow": "cfs", "volume": "acre-ft"}}
    expected = 100 * RELEASES @ RELEASES + np.geomspace(1e-6, 1e4, 4) @ (STORAGE - 60) ** 2
    assert simulate(imperial, {"lake": RELEASES * cfs}).objective == pytest.approx(expected)


def test_peak_is_at_the_control_points_or_else_the_releases():
    assert simulate(case_of(lake(), kind="peak"), {"lake": RELEASES}).objective == 35
    upstream = lake(downstream="town", lag="1h", initial_release=3)
    case = case_of(upstream, points=[{"name": "town", "inflow": [1, 2, 3, -4]}], kind="peak")
    schedule = simulate(case, {"lake": RELEASES})
    assert column(schedule, "town", "inflow") == pytest.approx([4, 14, 28, 31])
    assert schedule.objective == 31
    assert schedule.peaks.loc["lake"].tolist() == [50, 35]


def test_benefit_is_price_times_volume():
    case = case_of(lake(benefit=[1, 2, 3, 4]), kind="benefit") | {"period": {"step": "30min"}}
    assert simulate(case, {"lake": RELEASES}).objective == pytest.approx(
        RELEASES @ [1, 2, 3, 4] / 2
    )


def test_energy_is_flow_times_mean_head():
    keys = lake(
        turbine_capacity=20,
        elevation={"storage": [0, 60, 100], "level": [100, 130, 140]},
        hydropower={"tailwater": 90, "efficiency": 0.9},
    )
    schedule = simulate(case_of(keys, kind="energy"), {"lake": RELEASES})
    levels = np.interp([50, *STORAGE], [0, 60, 100], [100, 130, 140])
    head = (levels[1:] + levels[:-1]) / 2 - 90
    megawatt_hours = 0.9 * 9806.65 * np.minimum(RELEASES, 20) * 1e6 * head / 3.6e9
    assert column(schedule, "lake", "level") == pytest.approx(levels[1:])
    assert column(schedule, "lake", "energy") == pytest.approx(megawatt_hours)
    assert schedule.objective == pytest.approx(megawatt_hours.sum())


def test_an_objective_of_ones_own_reads_the_trajectory_as_it_is_now():
    weight = [1.0]

    def objective(trajectory):
        return weight[0] * jnp.max(trajectory.storage["lake"]) + trajectory.spill["lake"][0]

    for weight[0] in (1.0, 2.0):
        schedule = simulate(case_of(lake()), {"lake": RELEASES}, objective=objective)
        assert schedule.objective == pytest.approx(weight[0] * STORAGE.max() + 12)


@pytest.mark.parametrize(
    ("keys", "limit", "step", "excess"),
    [
        ({"max_storage": 65}, "max_storage", 2, 18),
        ({"min_storage": [49, 0, 0, 0]}, "min_storage", 0, 1),
        ({"final_storage": 90}, "final_storage", 3, 7),
        ({"min_release": 6}, "min_release", 3, 1),
        ({"max_release": [40, 20, 40, 40]}, "max_release", 1, 5),
        ({"max_rise": 13, "initial_release": 0, "max_fall": 28}, "max_fall", 3, 2),
        ({"max_rise": [11, 20, 20, 20], "initial_release": 0}, "max_rise", 0, 1),
        ({"outlet_capacity": {"storage": [0, 100], "flow": [0, 60]}}, "outlet_capacity", 2, 3.2),
    ],
)
def test_a_broken_limit_is_named_with_its_first_step_and_size(keys, limit, step, excess):
    (breach,) = simulate(case_of(lake(**keys)), {"lake": RELEASES}).breaches
    assert (breach.node, breach.limit, breach.step) == ("lake", limit, step)
    assert breach.excess == pytest.approx(excess)


def test_a_control_points_limit_is_checked():
    case = case_of(lake(downstream="town"), points=[{"name": "town", "max_flow": 24}])
    (breach,) = simulate(case, {"lake": RELEASES}).breaches
    assert (breach.node, breach.limit, breach.step, breach.steps) == ("town", "max_flow", 1, 2)
    assert str(breach).endswith("by up to 11 MCM/h (12 MCM in all)")


def test_a_schedule_with_gates_and_a_spillway_reads_back_from_its_file(tmp_path):
    spillway = {"storage": [55, 100], "flow": [0, 9]}
    case = case_of(lake(name="=1+1", spillway=spillway))
    first = simulate(case, {"=1+1": RELEASES})
    assert column(first, "=1+1", "storage") == pytest.approx(STORAGE)
    first.to_csv(tmp_path / "schedule.csv")
    assert set(pd.read_csv(tmp_path / "schedule.csv").node) == {"'=1+1"}
    pd.testing.assert_frame_equal(simulate(case, tmp_path / "schedule.csv").table, first.table)


@pytest.mark.parametrize(
    ("releases", "words"),
    [
        (None, "lake has gates"),
        ({"lak": RELEASES}, "Did you mean 'lake'"),
        ({"lake": [1, 2]}, "not 4 steps"),
        ({"lake": [1, np.nan, 2, 3]}, "no value at step 1"),
    ],
)
def test_bad_releases_are_refused(releases, words):
    with pytest.raises(CaseError, match=words):
        simulate(case_of(lake()), releases)


def test_muskingum_reproduces_the_textbook(shared_data):
    book = json.loads((shared_data / "routing/muskingum_chow_example_8_4_1.json").read_text())
    reach = {"k": f"{book['K_h']}h", "x": book["X"], "initial_outflow": book["initial_outflow_cfs"]}
    top = {"name": "top", "inflow": book["inflow_cfs"][1:], "initial_flow": book["inflow_cfs"][0]}
    case = case_of(
        points=[top | {"downstream": "end", "muskingum": reach}, {"name": "end"}], kind="peak"
    )
    schedule = simulate(case)
    # The book rounds each step to 1 cfs.
    assert column(schedule, "end", "inflow") == pytest.approx(book["book_outflow_cfs"][1:], abs=1)
    assert_water_is_conserved(schedule)


@pytest.mark.parametrize(
    ("results", "table"),
    [
        ("level_pool_cherry_cricket_hms", "level_pool_cherry_cricket_table"),
        ("level_pool_john_martin_1955_hms", "john_martin_stage_storage_discharge"),
    ],
)
def test_level_pool_routing_reproduces_hec_hms(shared_data, results, table):
    level, storage, flow = pd.read_csv(shared_data / f"routing/{table}.csv").to_numpy().T.tolist()
    floods = pd.read_csv(shared_data / f"routing/{results}.csv")
    for _, hms in floods.groupby(floods.get("scale", np.zeros(len(floods)))):
        inflow, outflow = (
            hms[name].rolling(2).mean().tolist()[1:] for name in ("inflow_cfs", "outflow_cfs")
        )
        keys = {
            "name": "lake",
            "inflow": inflow,
            "initial_storage": float(hms.storage_acft.iloc[0]),
            "elevation": {"storage": storage, "level": level},
            "spillway": {"storage": storage, "flow": flow},
        }
        units = {"flow": "cfs", "volume": "acre-ft", "level": "ft"}
        schedule = simulate(load_case(case_of(keys, kind="peak") | {"units": units}))
        assert schedule.table.storage.tolist() == pytest.approx(
            hms.storage_acft[1:].tolist(), rel=1e-5
        )
        assert schedule.table.release.tolist() == pytest.approx(
            outflow, abs=1e-5 * max(outflow) + 0.1
        )
        assert schedule.table.level.tolist() == pytest.approx(
            hms.elevation_ft[1:].tolist(), abs=0.06
        )
        assert_water_is_conserved(schedule)


def test_columns_choose_among_the_releases_of_a_file(tmp_path):
    file, case = tmp_path / "releases.csv", case_of(lake())
    pd.DataFrame({"planned": RELEASES + 1, "recorded": RELEASES}).to_csv(file, index=False)
    for name in ("recorded", 2):
        schedule = simulate(case, file, columns={"lake": name})
        assert column(schedule, "lake", "storage") == pytest.approx(STORAGE)
    with pytest.raises(ValueError, match="columns goes with a file"):
        simulate(case, {"lake": RELEASES}, columns={"lake": 2})


def test_an_x_from_a_study_keeps_its_scenario():
    case = case_of(lake()) | {"scenario": [{"name": "low", "lake": {"initial_storage": 40}}]}
    x = xr.DataArray(RELEASES, coords={"problem": "low"})
    assert column(schedule_of(case, x), "lake", "storage") == pytest.approx(STORAGE - 10)
    assert column(schedule_of(case, RELEASES), "lake", "storage") == pytest.approx(STORAGE)


def test_a_case_without_scenarios_answers_to_its_problems_name():
    (name,) = problems(case_of(lake()))
    schedule = schedule_of(case_of(lake()), RELEASES, scenario=name)
    assert column(schedule, "lake", "storage") == pytest.approx(STORAGE)


def test_an_objective_that_reads_a_missing_series_is_told_what_there_is():
    with pytest.raises(KeyError, match=r"storage \['lake'\]; level \[\]"):
        simulate(case_of(lake()), {"lake": RELEASES}, objective=lambda t: t.level["lake"].sum())


def test_a_file_that_cannot_be_written_is_named(tmp_path):
    schedule, path = simulate(case_of(lake()), {"lake": RELEASES}), tmp_path / "schedule.csv"
    path.mkdir()
    with pytest.raises(OSError) as caught:
        schedule.to_csv(path)
    assert caught.value.filename == str(path)
    assert list(tmp_path.iterdir()) == [path]
