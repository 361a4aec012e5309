import json
import os
import sys

import pandas as pd
import pytest

from jaxde import de, load_runs
from jaxde.algorithms.names import FAMILIES
from jaxde.cli.app import ALGORITHMS
from jaxde.cli.tuned_file import read_algorithm
from jaxde.cli.tunings import list_usual_entries, parse_space
from jaxde.tuning import tune as tuning_module
from jaxde.tuning.family import Family
from jaxde.tuning.space import SettingSpace

QUICK = ("--algorithm", "de/rand/1/bin", "--runs", "80", "--max-evals", "600", "--out", "out")
SCENARIOS = """
[[scenario]]
name = "low"
lake = { initial_storage = 40 }
[[scenario]]
name = "high"
lake = { initial_storage = 60 }
"""


def test_tuned_settings_are_written_and_then_stand_for_an_algorithm(jaxde, folder):
    status, out, err = jaxde("tune", "mild.toml", *QUICK, "--json")
    found = json.loads(out)
    assert (status, list(found["settings"]), found["runs"] <= 80) == (0, ["f", "k", "cr"], True)
    assert "Space: f=0.1..1 k=0..1 cr=0..1\n" in err and err.count("Device: cpu") == 1
    assert [row["algorithm"] for row in found["held_out"]["summary"]] == ["tuned", "defaults"]
    assert set(found["importance"]) == {"f", "k", "cr"} and found["finding"] in err
    trials = pd.read_csv(folder / "out/trials.csv")
    assert trials.loc[0, ["f", "k", "cr"]].to_dict() == pytest.approx(found["settings"])
    assert (folder / "out/tuning.png").read_bytes().startswith(b"\x89PNG")

    (folder / "out/tuned.json").rename(folder / "my de.json")
    assert read_algorithm("my de.json") == de(**found["settings"])
    asked = ("--algorithms", "my de.json, de", "--seeds", "2", "--max-evals", "600")
    assert jaxde("study", "mild.toml", *asked, "--out", "study")[0] == 0
    settings = load_runs(folder / "study").settings.sel(algorithm="my de.json").item()
    assert json.loads(settings)["cr"] == found["settings"]["cr"]
    asked = ("--algorithm", "my de.json", "--max-evals", "600", "--no-polish")
    assert jaxde("solve", "mild.toml", *asked)[0] == 0


def test_a_scenario_can_be_held_out(jaxde, folder):
    (folder / "two.toml").write_text((folder / "mild.toml").read_text() + SCENARIOS)
    status, out, _ = jaxde("tune", "two.toml", *QUICK, "--space", "f=0.2..1", "--held-out", "high")
    assert (status, "  high: tuned " in out, "low:" in out) == (0, True, False)
    assert out.startswith("[red]<b>: de/rand/1/bin after ") and "never saw" in out


def test_a_flood_that_no_run_holds_ends_with_status_3(jaxde):
    status, out, _ = jaxde("tune", "wild.toml", *QUICK, "--space", "cr=0.1,0.9")
    assert status == 3 and "tuned infeasible" in out and "100% found no feasible point" in out


def test_ctrl_c_keeps_the_best_settings_so_far(jaxde, folder, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(tuning_module, "judge", interrupt)
    monkeypatch.setattr(os, "_exit", sys.exit)
    status, _, err = jaxde("tune", "mild.toml", *QUICK)
    assert status == 130 and "have not been compared with the defaults" in err
    written = {path.name for path in (folder / "out").iterdir()}
    assert written == {"interrupted-tuned.json", "interrupted-trials.csv"}
    assert read_algorithm("out/interrupted-tuned.json").crossover == "bin"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--space f", "as in f=0.1..1"),
        ("--space f=a..b", "write a range as LOW..HIGH"),
        ("--space f=0..1..2", "write a range as LOW..HIGH"),
        ("--space f=1..0", "range for f is empty"),
        ("--space f=,", "list for f is empty"),
        ("--space f=0.5 --space f=0.6", "has f twice"),
        ("--space CR=0..1", "no setting 'CR'. Did you mean 'cr'?"),
        ("--space f=big", "f must be a number"),
        ("--runs 10", "runs must be at least 25"),
        ("--algorithm gde3 --space f=0..1", "is for several objectives"),
        ("--algorithm tuned.json", "unknown algorithm"),
        ("--held-out dry", "unknown scenario 'dry'"),
        ("--held-out [red]<b>", "no scenario to tune on"),
    ],
)
def test_bad_input(jaxde, folder, arguments, message):
    status, out, err = jaxde("tune", "mild.toml", *arguments.split())
    assert (status, out, message in err) == (2, "", True)
    assert not (folder / "jaxde-out").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{", "is not JSON"),
        ("[]", "not a file from `jaxde tune`"),
        ('{"format": 2, "algorithm": "de", "settings": {}}', "needs a newer jaxde"),
        ('{"format": 1, "algorithm": "de", "settings": {"g": 1}}', "bad.json: de has no setting"),
        ('{"format": 1, "algorithm": "de", "settings": {"f": "x"}}', "f must be a number"),
    ],
)
def test_a_bad_file_of_settings(jaxde, folder, content, message):
    (folder / "bad.json").write_text(content)
    status, _, err = jaxde("solve", "mild.toml", "--algorithm", "bad.json")
    assert (status, message in err) == (2, True)


def test_every_form_of_space():
    entries = ["f=0.1..0.6:0.4..1", "k=0.1:0.3,0.5", "cr=0..1e0", "population = 20, none"]
    assert parse_space(entries) == {
        "f": ((0.1, 0.6), (0.4, 1)),
        "k": [(0.1, 0.3), 0.5],
        "cr": (0, 1),
        "population": [20, None],
    }


@pytest.mark.parametrize("name", FAMILIES)
def test_the_help_names_each_algorithm_and_its_usual_space_is_valid(name):
    assert f" {name}," in ALGORITHMS.replace(".", ",")
    space = SettingSpace(family := Family(name), parse_space(list_usual_entries(name)))
    for place in (0, 1):
        family.build(space.settings_at([place] * len(space.axes)))
