"""`advise` and `replay` on a lake with 20 MCM of room, whose plans can be worked out by hand."""

import json

import pandas as pd
import pytest

from jaxde import reservoir
from jaxde.reservoir.advising import replayed

pytestmark = pytest.mark.unoptimised
LAKE = """
name = "[red]<b>$x$"
[units]
flow = "MCM/h"
volume = "MCM"
[objective]
kind = "peak"
[[reservoir]]
name = "=lake"
initial_storage = 80
initial_release = 0
max_storage = 100
max_release = {most}
"""
FORECAST = 'forecast = { file = "forecasts.csv", unit = "MCM/h", where = { event = "flood" } }\n'
INFLOW = 'inflow = { file = "observed.csv", column = "flow", where = { event = "flood" } }\n'
# Each event has an issue at 0:00 and at 2:00, of a dry and a wet member.
STARTS = {"flood": "2030-01-01", "alarm": "2030-01-01", "later": "2033-03-05"}
CAME = {"flood": 15, "alarm": 0, "later": 0}


@pytest.fixture(autouse=True)
def files(folder):
    forecasts, observed = [], []
    for event, start in STARTS.items():
        times = pd.date_range(start, periods=4, freq="h")
        observed += [(event, time, CAME[event]) for time in times]
        forecasts += [(event, times[at], time, 0, 15) for at in (0, 2) for time in times[at:]]
    for name, rows, columns in (
        ("forecasts.csv", forecasts, ["event", "issued", "time", "dry", "wet"]),
        ("observed.csv", observed, ["event", "time", "flow"]),
    ):
        pd.DataFrame(rows, columns=columns).to_csv(folder / name, index=False)
    events = (
        f'[[scenario]]\nname = "{event}"\n[scenario."=lake"]\n'
        + (INFLOW + FORECAST).replace("flood", event)
        for event in ("flood", "alarm")
    )
    (folder / "now.toml").write_text(LAKE.format(most=40) + FORECAST)
    (folder / "past.toml").write_text(LAKE.format(most=40) + FORECAST + INFLOW + "".join(events))
    later = (FORECAST + INFLOW).replace("flood", "later")
    (folder / "later.toml").write_text('note = "Invented."' + LAKE.format(most=40) + later)
    (folder / "narrow.toml").write_text(LAKE.format(most=4) + FORECAST + INFLOW)


@pytest.mark.versions
def test_advise_says_what_to_release_and_writes_the_plan(jaxde, folder):
    status, out, err = jaxde("advise", "past.toml")
    # The wet member brings 60, of which 40 must leave in four hours.
    lines = [line.split() for line in out.splitlines()]
    assert status == 0 and "[red]<b>$x$: release this until 2030-01-01 02:00" in out
    assert lines[2:4] == [["2030-01-01", hour, "10.000"] for hour in ("00:00", "01:00")]
    assert "None of the 2 members" in out and "is exact" in out and "research model" in out
    assert "2 issues" in err and "later forecasts, up to 2030-01-01T02:00" in err
    plan = pd.read_csv(folder / "jaxde-out/past/schedule.csv")
    assert list(plan.storage) == pytest.approx([77.5, 75, 72.5, 70], abs=1e-4)
    assert (folder / "jaxde-out/past/schedule.png").read_bytes().startswith(b"\x89PNG")


def test_with_no_inflow_the_case_describes_the_latest_issue(jaxde):
    _, out, _ = jaxde("advise", "now.toml", "--peak-so-far", "3", "--json")
    advice = json.loads(out)
    assert (advice["at"], advice["issued"]) == ("2030-01-01T02:00:00",) * 2
    assert (advice["state"], advice["storages"], advice["peak_so_far"]) == (
        "initial",
        {"=lake": 80},
        3,
    )
    assert [row["release"] for row in advice["releases"]] == pytest.approx([5, 5], abs=1e-4)
    assert (advice["source"], advice["risks"]) == ("exact", [])
    assert ["no target_storage" in warning for warning in advice["warnings"]] == [True]


def test_releases_are_read_by_their_column_and_unit(jaxde, folder):
    (folder / "made.csv").write_text("pool,gate\n1,2000\n1,2000\n")
    made = ("--releases", "made.csv", "--column", "gate", "--unit", "m3/s")
    _, out, err = jaxde("advise", "past.toml", "--at", "2030-01-01T02:00", *made, "--json")
    advice, storage = json.loads(out), 80 + 2 * (15 - 7.2)
    assert "column 'gate', 2 rows" in err and advice["state"] == "releases"
    assert advice["storages"] == {"=lake": pytest.approx(storage)}
    assert advice["plan"][0]["release"] == pytest.approx((storage + 30 - 100) / 2, abs=1e-4)
    keys = {"releases": "made.csv", "columns": {"=lake": "gate"}, "unit": "m3/s"}
    in_python = reservoir.advise("past.toml", at="2030-01-01T02:00", **keys)
    assert in_python.objective == advice["objective"]


def test_the_inflow_need_only_reach_the_decision(jaxde, folder):
    pd.read_csv(folder / "observed.csv")[:2].to_csv(folder / "observed.csv", index=False)
    (folder / "live.toml").write_text(LAKE.format(most=40) + FORECAST + INFLOW)
    (folder / "made.csv").write_text("release\n12\n12\n")
    asked = ("advise", "live.toml", "--at", "2030-01-01T02:00", "--releases", "made.csv", "--json")
    advice = json.loads(jaxde(*asked)[1])
    assert (advice["issued"], advice["peak_so_far"]) == ("2030-01-01T02:00:00", 12)
    assert advice["storages"] == {"=lake": pytest.approx(86)}


def test_the_members_that_break_a_limit_are_counted(jaxde):
    status, out, _ = jaxde("advise", "narrow.toml")
    assert status == 0 and "1 of 2 members breaks a limit" in out
    assert "=lake max_storage: 1 member, by up to 24.000 MCM, first at 2030-01-01 01:00" in out
    status, out, err = jaxde("advise", "narrow.toml", "--at", "2030-01-01T03:00", "--json")
    assert (status, json.loads(out)["members_breaking"]) == (3, 2) and "All 2 members" in err


def test_a_search_that_was_asked_for_does_not_deny_the_exact_plan(jaxde):
    _, out, _ = jaxde("advise", "now.toml", "--algorithm", "de", "--max-evals", "400")
    assert "searched for, in 400 evaluations" in out and "no exact plan" not in out


@pytest.mark.versions
def test_replay_sums_up_the_scenarios(jaxde, folder):
    status, out, _ = jaxde("replay", "past.toml", "--json", "--out", "out")
    found, table = json.loads(out), pd.read_csv(folder / "out/replay.csv")
    summary = {row["method"]: row for row in found["summary"]}
    assert (status, found["feasible"], found["event"]) == (0, True, "flood")
    assert list(summary) == ["ensemble", "mean", "none", "perfect"]
    assert [row["floods_held"] for row in summary.values()] == [1, 0, 1, 1]
    # The mean of 7.5 needs 2.5, so by the next issue the flood has made it 80 + 2 × 12.5.
    assert [row["calm_peak"] for row in summary.values()] == pytest.approx(
        [10, 2.5, 0, 0], abs=1e-3
    )
    assert found["table"][1]["breaches"][0]["step"] == 1
    assert list(table.peak) == pytest.approx([row["peak"] for row in found["table"]])
    assert (folder / "out/replay.png").exists()
    status, out, _ = jaxde("simulate", "past.toml", "--releases", "out/schedule.csv", "--json")
    assert (status, json.loads(out)["objective"]) == (0, pytest.approx(10, abs=1e-4))


def test_replay_prints_the_price_of_false_alarms_and_a_later_run_removes_its_table(jaxde, folder):
    out = jaxde("replay", "past.toml", "--out", "out")[1]
    rows = [" ".join(line.split()) for line in out.splitlines()]
    assert "Floods held, of 1 1 0 1 1" in rows and "research model" in out
    assert rows[rows.index("In 1 calm event:") + 1].startswith("Mean peak (MCM/h) 10.")
    jaxde("advise", "past.toml", "--out", "out")
    assert {file.name for file in (folder / "out").iterdir()} == {"schedule.csv", "schedule.png"}
    (folder / "out/replay.csv").write_text("my own")
    jaxde("advise", "past.toml", "--out", "out")
    assert (folder / "out/replay.csv").read_text() == "my own"


def test_cases_of_different_years_are_replayed_together(jaxde, folder):
    status, out, _ = jaxde("replay", "narrow.toml", "later.toml", "past.toml", "--json")
    found, name = json.loads(out), "[red]<b>$x$"
    peaks = {row["event"]: row["peak"] for row in found["table"] if row["method"] == "ensemble"}
    events = " from 2030-01-01T00:00", " from 2033-03-05T00:00", ", flood", ", alarm"
    assert list(peaks) == [name + event for event in events]
    assert list(peaks.values()) == pytest.approx([4, 10, 10, 10], abs=1e-4)
    assert (status, found["event"], found["note"]) == (3, name + events[0], "Invented.")
    (folder / "cubic.toml").write_text(
        (folder / "later.toml").read_text().replace('"MCM"', '"TAF"')
    )
    assert "the volume unit of case" in jaxde("replay", "later.toml", "cubic.toml")[2]
    assert "two events are named" in jaxde("replay", "later.toml", "later.toml")[2]


def test_a_replay_that_overflows_says_so(jaxde):
    status, out, _ = jaxde("replay", "narrow.toml")
    assert status == 3 and "On the ensemble's advice, limits are broken." in out
    assert "With the whole ensemble, =lake breaks max_storage" in out and "by up to 24 MCM" in out


def test_a_stopped_replay_keeps_its_finished_events(folder, monkeypatch):
    from jaxde.cli import machine, replays

    def stop_at_the_alarm(case, *others):
        if case.name == "alarm":
            raise KeyboardInterrupt
        return whole(case, *others)

    whole = replayed._replay_event
    monkeypatch.setattr(replayed, "_replay_event", stop_at_the_alarm)
    monkeypatch.setattr(machine, "use_compilation_cache", lambda: None)
    with pytest.raises(KeyboardInterrupt) as stop:
        replays.replay(["past.toml"], None, folder / "out", False, None)
    assert "1 finished event" in stop.value.__notes__[-1]
    assert list(pd.read_csv(folder / "out/interrupted-replay.csv").event) == ["flood"] * 4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("advise", "mild.toml"), "has no forecast"),
        (("replay", "now.toml"), "no inflow"),
        (("advise", "now.toml", "--at", "2029-12-31"), "before it is issued"),
        (("advise", "now.toml", "--at", "01/02/2030"), "at must be a time such as"),
        (("advise", "now.toml", "--unit", "cfs"), "go with --releases"),
        (("advise", "now.toml", "--releases", "observed.csv"), "none lie between"),
        (("advise", "now.toml", "--peak-so-far", "-1"), "peak_so_far"),
    ],
)
def test_bad_input_is_named(jaxde, folder, arguments, cause):
    status, out, err = jaxde(*arguments)
    assert (status, out) == (2, "") and cause in err
    assert not (folder / "jaxde-out").exists()
