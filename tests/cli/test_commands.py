import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import jax
import pandas as pd
import pytest

from tests.cli.small_case import CASE, QUICK

pytestmark = pytest.mark.unoptimised
SMALL = ("--algorithms", "dea/rand/1,dea/best/2", "--seeds", "6", "--max-evals", "500")


def process(*arguments, cache):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_COMPILATION")}
    environment["XDG_CACHE_HOME"] = str(cache)
    return subprocess.Popen([sys.executable, *arguments], env=environment, **pipes)


@pytest.mark.versions
def test_help_does_not_import_jax(folder):
    out, imports = process("-X", "importtime", "-m", "jaxde", "--help", cache=folder).communicate()
    assert all(command in out for command in ("study", "solve", "simulate", "report", "cases"))
    assert " jax\n" not in imports
    assert " numpy\n" not in imports


@pytest.mark.versions
def test_a_bundled_case_is_a_file_to_start_from(jaxde, folder):
    assert "synthetic" in jaxde("cases")[1]
    (folder / "copy.toml").write_text(jaxde("cases", "indira-sagar")[1])
    status, out, err = jaxde("solve", "copy.toml", "--algorithm", "exact", "--scenario", "TS-1")
    assert (status, "22387836.43" in out, "synthetic" in out) == (0, True, True)
    assert "25 rows, step 1h" in err
    assert "float64" in err


@pytest.mark.versions
def test_solve_writes_a_schedule_that_simulate_scores_alike(jaxde, folder):
    status, out, _ = jaxde("solve", "mild.toml", *QUICK, "--json")
    solved = json.loads(out)
    assert (status, solved["feasible"]) == (0, True)
    assert solved["gap"] == pytest.approx(
        solved["objective"] / solved["exact_objective"] - 1, abs=1e-15
    )
    assert 0 < solved["nfev"] <= 4000
    assert (folder / "jaxde-out/mild/schedule.png").read_bytes().startswith(b"\x89PNG")
    status, out, _ = jaxde(
        "simulate", "mild.toml", "--releases", "jaxde-out/mild/schedule.csv", "--json"
    )
    assert (status, json.loads(out)["objective"]) == (
        0,
        pytest.approx(solved["objective"], rel=1e-14),
    )


@pytest.mark.parametrize("how", [QUICK, ("--algorithm", "de", "--max-evals", "4000", "--json")])
def test_a_flood_that_cannot_be_held_exits_with_3(jaxde, folder, how):
    status, out, err = jaxde("solve", "wild.toml", *how, "--out", "out")
    assert status == 3
    assert "max_storage first at step 2, in 1 step, by up to 40 MCM" in out + err
    assert pd.read_csv(folder / "out/schedule.csv").storage.max() == pytest.approx(140)


def test_simulate_lists_the_limits_broken(jaxde, folder):
    (folder / "r.csv").write_text("planned,recorded\n1,0\n2,45\n3,0\n4,0\n")
    status, out, _ = jaxde(
        "simulate", "mild.toml", "--releases", "r.csv", "--column", "lake=recorded"
    )
    assert status == 3
    assert out.startswith("[red]<b>, weighted objective")
    assert "peak inflow 50, peak outflow 45" in out
    assert "lake breaks max_release first at step 1" in out
    assert "lake breaks max_storage first at step 3" in out


@pytest.mark.versions
def test_study_prints_writes_resumes_and_reports(jaxde, folder):
    status, out, _ = jaxde("study", "mild.toml", *SMALL, "--out", "out")
    assert status == 0
    assert all(word in out for word in ("best", "worst", "mean", "std", "gap", "[red]<b>"))
    assert max(map(len, out.splitlines())) <= 100
    tiles, page = set((folder / "out/tiles").iterdir()), (folder / "out/report.html").read_text()
    assert (
        json.loads(jaxde("study", "mild.toml", *SMALL, "--out", "out", "--json")[1])["runs"] == 12
    )
    assert set((folder / "out/tiles").iterdir()) == tiles
    (folder / "out/report.html").unlink()
    assert jaxde("report", "out")[:2] == (0, out)
    assert (folder / "out/report.html").read_text() == page
    status, _, err = jaxde("study", "wild.toml", *SMALL, "--out", "out")
    assert (status, "lake.inflow is" in err) == (2, True)


@pytest.mark.slow
def test_a_study_names_its_encoding_and_keeps_it(jaxde, folder):
    named = "2 knots and the last storage for each reservoir"
    status, out, _ = jaxde("study", "mild.toml", *SMALL, "--knots", "2", "--out", "out")
    assert (status, named in out, named in (folder / "out/report.html").read_text()) == (0, 1, 1)
    more = json.loads(
        jaxde("study", "mild.toml", *SMALL, "--seeds", "7", "--out", "out", "--json")[1]
    )
    assert (more["runs"], more["encoding"]) == (14, named)
    status, _, err = jaxde("study", "mild.toml", *SMALL, "--knots", "0", "--out", "out")
    assert (status, f"began with {named}" in err) == (2, True)


@pytest.mark.slow
def test_a_study_can_polish(jaxde):
    out = jaxde("study", "mild.toml", *SMALL, "--max-evals", "3000", "--polish", "--json")[1]
    assert max(row["gap"] for row in json.loads(out)["summary"]) < 1e-6


@pytest.mark.slow
def test_a_study_from_before_the_run_out_reports_and_extends_and_says_so(jaxde, folder):
    shutil.copytree(Path(__file__).parents[1] / "study/before_run_out", folder / "old")
    status, out, _ = jaxde("report", "old/command")
    assert (status, "optimum 559077.6357" in out, "every release" in out) == (0, True, True)
    settings = ("--algorithms", "de", "--seeds", "3", "--max-evals", "600", "--out", "old/command")
    status, out, err = jaxde("study", "old/case.toml", *settings)
    assert (status, "optimum 559077.6357" in out, "with no run-out" in err) == (0, True, True)


@pytest.mark.slow
def test_solve_says_when_it_writes_the_exact_schedule_and_warns_when_it_does_not(jaxde):
    poor = ("solve", "indira-sagar", "--max-evals", "300", "--no-polish")
    status, out, err = jaxde(*poor, "--json")
    found = json.loads(out)
    assert (status, found["source"], abs(found["gap"]) < 1e-9) == (0, "exact", True)
    assert f"ended with a gap of {found['search_gap']:,.1%}, so this is the exact schedule" in err
    status, out, err = jaxde(*poor, "--algorithm", "jade")
    assert (status, f"gap {found['search_gap']:,.1%}" in out) == (0, True)
    assert "warning: this schedule is not the best" in err


@pytest.mark.slow
def test_water_in_transit_exits_with_3(jaxde, folder):
    river = 'final_storage = 50\ndownstream = "town"\nlag = "1h"\n'
    town = '[[control_point]]\nname = "town"\nmax_flow = 6\n'
    (folder / "late.toml").write_text(CASE.format(inflow=[10] * 4) + river + town)
    status, out, err = jaxde("solve", "late.toml", *QUICK)
    assert (status, "Every limit holds" in out) == (3, False)
    assert "warning: the river from lake to town starts dry" in err
    (folder / "r.csv").write_text("lake\n0\n0\n0\n40\n")
    status, out, _ = jaxde("simulate", "late.toml", "--releases", "r.csv")
    assert (status, "town: peak flow 40" in out, "From step 4 the period is over" in out) == (
        3,
        1,
        1,
    )


def test_a_study_with_no_feasible_run_exits_with_3(jaxde):
    status, _, err = jaxde("study", "wild.toml", *SMALL)
    assert (status, "first at step 2" in err) == (3, True)


@pytest.mark.versions
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("solve",), "Missing argument"),
        (("solve", "absent.toml"), "absent.toml"),
        (("solve", "typo.toml"), "Did you mean 'max_release'"),
        (("solve", "mild.toml", "--scenario", "x"), "no scenario 'x'"),
        (("solve", "mild.toml", "--dtype", "half"), "dtype must be"),
        (("solve", "mild.toml", "--out", "wild.toml/out"), "wild.toml is a file"),
        (("solve", "mild.toml", "--seed", "-1"), "--seed"),
        (("study", "mild.toml", "--algorithms", "meda"), "Did you mean 'medea'"),
        (("study", "mild.toml", "--crossover", "binomial"), "crossover"),
        (("study", "mild.toml", "--crossover", "bin", *SMALL), "put it in each name"),
        (("pareto", "mild.toml", "--objectives", "spill,peak", "--point", "100"), "at most 100"),
        (("study", "mild.toml", "--max-evals", "5"), "max_evals must cover"),
        (("study", "mild.toml", "--max-evals", "2.5"), "'2.5' is not a whole number"),
        (("study", "mild.toml", "--seeds", "1000000000000"), "Reduce seeds"),
        (("study", "mild.toml", "--knots", "some"), "knots must be a count"),
        (("simulate", "mild.toml"), "--releases FILE is needed"),
        (("simulate", "mild.toml", "--rule", "wild.toml"), "wild.toml: this is not valid JSON"),
        (("simulate", "mild.toml", "--rule", "absent.json"), "absent.json"),
        (("simulate", "mild.toml", "--rule", "r", "--releases", "q"), "either --rule or"),
        (("solve", "mild.toml", "--rule", "zone"), "Did you mean 'zones'"),
        (("solve", "mild.toml", "--rule", "rbf", "--across", "mean"), "no scenarios"),
        (("solve", "mild.toml", "--across", "mean", "--scenario", "x"), "Leave out --scenario"),
        (("study", "mild.toml", "--rule", "zones", "--knots", "3"), "knots are for schedules"),
        (("report", "."), "runs.nc does not exist"),
        (("cases", "indra"), "no bundled case"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(jaxde, folder, arguments, words):
    (folder / "typo.toml").write_text(CASE.format(inflow=[1]).replace("max_release", "max_relase"))
    before = set(folder.iterdir())
    status, out, err = jaxde(*arguments)
    assert (status, out) == (2, "")
    assert words in err
    assert set(folder.iterdir()) == before


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="JAX does use the GPU")
def test_a_gpu_that_jax_cannot_use_is_pointed_out(jaxde, monkeypatch, tmp_path):
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho 'GPU 0: Tesla T4'\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    solving = "solve", "mild.toml", "--algorithm", "exact"
    assert "has an NVIDIA GPU, but JAX cannot use it" in jaxde(*solving)[2]
    assert "NVIDIA" not in jaxde(*solving, "--device", "cpu")[2]
    status, _, err = jaxde(*solving, "--device", "gpu")
    assert (status, "device is 'gpu', but JAX has no GPU here" in err) == (2, True)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cache folder is set the Linux way")
def test_the_compilation_cache_is_used_but_never_needed(folder, monkeypatch):
    # Or a program that compiles in about the least time that counts is kept by one run of the two.
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    monkeypatch.delenv("XLA_FLAGS", raising=False)

    def objective(cache):
        solving = process("-m", "jaxde", "solve", "mild.toml", *QUICK, "--json", cache=cache)
        out, err = solving.communicate()
        assert (solving.returncode, "warning" in err.lower()) == (0, False)
        return json.loads(out)["objective"]

    first = objective(folder / "cache")
    entries = set(folder.glob("cache/jaxde/compiled/*-cache"))
    assert objective(folder / "cache") == first
    assert entries and entries == set(folder.glob("cache/jaxde/compiled/*-cache"))
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    assert objective(folder / "cache") == first
    # Nobody can write below a file, where root could ignore a folder's permissions.
    assert objective(folder / "mild.toml") == first


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGINT")
def test_ctrl_c_says_how_to_resume(folder, ctrl_c):
    study = process(
        "-m", "jaxde", "study", "mild.toml", "--seeds", "20000", "--out", "out", cache=folder
    )
    while not any(folder.glob("out/tiles/[!.]*.npz")) and study.poll() is None:
        time.sleep(0.05)
    study.send_signal(signal.SIGINT)
    _, err = study.communicate()
    assert study.returncode == 130
    assert "Run the same study again to resume" in err
    assert "Traceback" not in err


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGINT and a terminal")
def test_solve_shows_progress_on_a_terminal_and_keeps_its_best_at_ctrl_c(folder, ctrl_c):
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "jaxde", "solve", "mild.toml", "--algorithm", "de"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "200", "XDG_CACHE_HOME": str(folder)}
    with subprocess.Popen(
        [*command, "--max-evals", "2e9", "--out", "out"], stderr=terminal, env=environment
    ) as solving:
        os.close(terminal)
        shown = b""
        while b"evaluations, searching, best" not in shown:
            shown += os.read(screen, 4096)
        solving.send_signal(signal.SIGINT)
        while b"interrupted.csv" not in shown:
            shown += os.read(screen, 4096)
    os.close(screen)
    assert solving.returncode == 130
    assert [path.name for path in (folder / "out").iterdir()] == ["interrupted.csv"]
    assert len((folder / "out/interrupted.csv").read_text().splitlines()) == 1 + 4


@pytest.mark.versions
def test_a_rule_is_fitted_and_tried_on_other_floods(jaxde, folder):
    status, out, _ = jaxde("solve", "mild.toml", "--rule", "zones", "--json", *QUICK)
    fitted, rule = json.loads(out), folder / "jaxde-out/mild/rule.json"
    assert (status, fitted["in_sample"], fitted["gap"]) == (0, True, None)
    assert fitted["objective"] >= fitted["perfect_foresight"] > 0
    written = {path.name for path in rule.parent.iterdir()}
    assert written == {"rule.json", "rule.png", "schedule.csv", "schedule.png"}

    again = json.loads(jaxde("simulate", "mild.toml", "--rule", str(rule), "--json")[1])
    assert (again["objective"], again["in_sample"]) == (fitted["objective"], True)
    status, out, _ = jaxde("simulate", "wild.toml", "--rule", str(rule), "--out", "tried")
    assert status == 3 and "fitted to other inflows" in out and "lake breaks max_storage" in out

    (folder / "other.toml").write_text(CASE.format(inflow=[1]).replace('"lake"', '"pond"'))
    status, out, err = jaxde("simulate", "other.toml", "--rule", str(rule))
    assert (status, out, err.count("error:")) == (2, "", 1) and "'lake', but case" in err
    rule.write_text(rule.read_text()[:200])
    status, out, err = jaxde("simulate", "mild.toml", "--rule", str(rule))
    assert (status, out, err.count("\n")) == (2, "", 1) and "not valid JSON" in err


@pytest.mark.slow
def test_a_study_of_a_rule_has_a_folder_and_a_report_of_its_own(jaxde, folder):
    status, out, _ = jaxde("study", "mild.toml", "--rule", "zones", *SMALL)
    assert status == 0 and "in-sample" in out and "gap" not in out
    assert "perfect foresight" in (folder / "jaxde-out/mild-zones/report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_front_and_the_schedule_of_a_point(jaxde, folder):
    asked = ("--objectives", "spill,target", "--max-evals", "3000", "--point", "7")
    status, out, _ = jaxde("pareto", "mild.toml", *asked, "--json", "--out", "front")
    table = pd.read_csv(folder / "front/front.csv", index_col="point", dtype=str)
    table = table[["spill", "target"]].map(float).reset_index(drop=True)
    assert status == 0 and json.loads(out)["front"] == table.values.tolist()
    schedule = pd.read_csv(folder / "front/point-7/schedule.csv")
    assert (schedule["spill"] ** 2).sum() == pytest.approx(table["spill"][7])
    assert (folder / "front/front.png").exists()
    status, out, _ = jaxde("pareto", "wild.toml", *asked[:4])
    assert status == 3 and "only the least bad" in out


@pytest.mark.slow
def test_runs_within_the_tolerance_tie(jaxde):
    def finding(*command):
        return json.loads(jaxde(*command, "--json")[1])["finding"]

    assert "tie in every run" in finding("study", "mild.toml", *SMALL, "--tolerance", "1e9")
    assert "tie in every run" in finding("report", "jaxde-out/mild", "--tolerance", "1e9")
    assert "tie in every run" not in finding("report", "jaxde-out/mild")


def test_a_control_is_checked_before_any_run_and_marks_the_report(jaxde, folder):
    asked = ("mild.toml", "--algorithms", "de,dea", "--seeds", "3", "--max-evals", "600")
    status, _, err = jaxde("study", *asked, "--out", "out", "--control", "jso")
    assert (status, "unknown control" in err, (folder / "out").exists()) == (2, True, False)
    assert jaxde("study", *asked, "--out", "out", "--control", "de")[0] == 0
    assert "better than de," in (folder / "out/report.html").read_text("utf-8")
    assert jaxde("report", "out", "--control", "dea")[0] == 0
    assert "better than dea," in (folder / "out/report.html").read_text("utf-8")


def test_a_tolerance_with_no_optimum_is_refused_before_any_run(jaxde, folder):
    status, _, err = jaxde("study", "mild.toml", *SMALL, "--rule", "zones", "--tolerance", "1e-6")
    assert status == 2 and "no problem has an optimum" in err
    assert not (folder / "jaxde-out").exists()


@pytest.mark.slow
def test_one_flag_gives_the_papers_variants_the_binomial_crossover(jaxde, folder):
    out = jaxde("study", "mild.toml", "--crossover", "bin", *SMALL[2:], "--json")[1]
    names = [row["algorithm"] for row in json.loads(out)["ranks"]]
    assert len(set(names)) == 15 and all(name.endswith("/bin") for name in names)
    assert (folder / "jaxde-out/mild-bin/runs.nc").exists()


@pytest.mark.slow
def test_ctrl_c_keeps_the_front_so_far(jaxde, folder, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("jaxde.reservoir.solving.exact_front.exact_front", interrupt)
    monkeypatch.setattr(os, "_exit", sys.exit)
    asked = ("--objectives", "spill,target", "--max-evals", "3000", "--out", "out")
    status, _, err = jaxde("pareto", "mild.toml", *asked)
    assert status == 130 and "after 3,000 evaluations" in err
    table = pd.read_csv(folder / "out/interrupted-front.csv")
    assert table["spill"].is_monotonic_increasing and table["target"].is_monotonic_decreasing
    assert len(table) > 1 and not (folder / "out/front.csv").exists()
