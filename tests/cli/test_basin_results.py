"""What the commands say of measures and withdrawals."""

import json

import pandas as pd
import pytest

from jaxde.cli.fronts import _parse_objectives
from jaxde.reservoir import load_case

# A flow of 1 is 31, 29 and 31 MCM in these months.
CASE = """
units = { flow = "MCM/d", volume = "MCM" }
period = { start = 2000-01-01, step = "month" }
objective = { kind = "kept, <b>" }
control_point = [{ name = "weir" }]
withdrawal = [{ name = "farm", from = "weir", demand = 3, decided = true }]
scenario = [{ name = "wet" }, { name = "dry", dam = { inflow = 2 } }]
measure = [
  { name = "kept, <b>", of = "storage", statistic = "last", maximize = true },
  { name = "low flow", of = "flow", at = "weir", statistic = "min", maximize = true },
  { name = "lack", of = "shortfall", statistic = "sum", at_most = 50 },
]

[[reservoir]]
name = "dam"
inflow = [4, 4, 4]
initial_storage = 300
max_storage = 900
max_release = 9
downstream = "weir"
"""
RELEASES = "time,dam,farm\n2000-01-01,5,3\n2000-02-01,6,1\n2000-03-01,4,3\n"


@pytest.fixture(autouse=True)
def basin(folder):
    (folder / "basin.toml").write_text(CASE)
    (folder / "releases.csv").write_text(RELEASES)


def test_simulate_tells_of_measures_and_withdrawals(jaxde):
    status, out, _ = jaxde("simulate", "basin.toml", "--releases", "releases.csv")
    assert status == 3
    assert out.splitlines()[2:] == [
        "  weir: peak flow 5 MCM/d",
        "  farm: peak flow 3 MCM/d; took 215 MCM, 78.7% of its demand, and was short in 1 of 3 "
        "months",
        "Measures:",
        "  kept, <b>: 211 MCM",
        "  low flow: 1 MCM/d",
        "  lack: 58 MCM (must be at most 50)",
        "Limits are broken:",
        "  lack breaks at_most by 8",
    ]


def test_and_so_does_its_json(jaxde):
    asked = ("--releases", "releases.csv", "--column", "farm=farm", "--json")
    found = json.loads(jaxde("simulate", "basin.toml", *asked)[1])
    assert found["measures"] == pytest.approx({"kept, <b>": 211, "low flow": 1, "lack": 58})
    (farm,) = found["withdrawals"]
    assert farm == pytest.approx({"node": "farm", "taken": 215, "demand": 273, "short_steps": 1})
    assert found["peaks"][-1] == {"node": "farm", "inflow": 3, "release": 3}


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("kept, <b>,low flow, lack", ["kept, <b>", "low flow", "lack"]),
        ("peak low flow spill", ["peak", "low flow", "spill"]),
        ("lo flow ,lacks,", ["lo flow", "lacks"]),
    ],
)
def test_names_of_objectives_may_hold_commas_and_spaces(text, names):
    assert _parse_objectives(text, load_case("basin.toml")) == names


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_front_of_three_measures(jaxde, folder):
    asked = ("--objectives", "low flow,lack,kept, <b>", "--max-evals", "2000", "--point", "5")
    status, out, err = jaxde("pareto", "basin.toml", *asked, "--out", "out", "--json")
    table, found = pd.read_csv(folder / "out/front.csv"), json.loads(out)
    assert status == 0 and found["maximize"] == ["low flow", "kept, <b>"]
    assert list(table) == ["point", "low flow", "lack", "kept, <b>", "feasible"]
    assert (
        found["measures"]["lack"] == pytest.approx(list(table["lack"]))
        and table.lack.max() <= 50.001
    )
    assert f"MCM, best at point {table['kept, <b>'].idxmax()}" in err
    schedule = pd.read_csv(folder / "out/point-5/schedule.csv").query("node == 'weir'")
    assert schedule.release.min() == pytest.approx(table["low flow"][5])
    assert (folder / "out/front.png").exists()


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_rule_across_scenarios_has_the_measures_of_each(jaxde):
    asked = ("--rule", "basin", "--across", "mean", "--max-evals", "1000", "--json")
    found = json.loads(jaxde("solve", "basin.toml", *asked)[1])
    wet, dry = (one["measures"]["kept, <b>"] for one in found["scenarios"])
    assert wet > dry and found["objective"] == pytest.approx((wet + dry) / 2)


@pytest.mark.unoptimised
@pytest.mark.slow
def test_a_study_reports_the_measures_of_its_best_schedules(jaxde, folder):
    asked = ("--algorithms", "jade", "--seeds", "2", "--max-evals", "3000", "--out", "out")
    found = json.loads(jaxde("study", "basin.toml", *asked, "--json")[1])
    # The farm is given its 273 MCM less the 50 that it may lack, and the rest is kept.
    kept = {name: one["kept, <b>"] for name, one in found["measures"].items()}
    assert kept == pytest.approx({"wet": 300 + 364 - 223, "dry": 300 + 182 - 223}, rel=0.01)
    page = (folder / "out/report.html").read_text(encoding="utf-8")
    assert "kept, &lt;b&gt;" in page and "<b>" not in page and "(must be at most 50)" in page
