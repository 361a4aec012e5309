"""Forecasts on a case's steps: which issues serve, how nodes agree, and what sets the period."""

import numpy as np
import pandas as pd
import pytest

from jaxde.reservoir.case import sources
from jaxde.reservoir.case.loading import load_case
from jaxde.reservoir.case.mapping import as_mapping
from tests.datafiles.samples import case_of, forecast_case, hourly, issues, refused, reservoir

START, HOUR = pd.Timestamp("2020-08-29"), pd.Timedelta(hours=1)
DATED = {"start": START, "step": "1h"}


def inline(by_hour):
    return {"values": {str(START + hour * HOUR): rows for hour, rows in by_hour.items()}}


@pytest.fixture
def long(write):
    """The key for a file of issues by their hour, each with members by their names."""

    def long(by_hour, name="f.csv", apart=1, zone="", **keys):
        rows = [
            f"{START + hour * HOUR}{zone},{START + (hour + at * apart) * HOUR}{zone},"
            + ",".join(map(str, values))
            for hour, members in by_hour.items()
            for at, values in enumerate(zip(*members.values(), strict=True))
        ]
        head = ",".join(["issued,time", *next(iter(by_hour.values()))])
        return {"file": write("\n".join([head, *rows]), name), "unit": "m3/s", **keys}

    return long


def network(upper, town):
    lake = reservoir(forecast=upper, downstream="town")
    return case_of(lake, period=DATED, control_point=[{"name": "town", "forecast": town}])


def test_the_issues_that_serve_the_period_are_kept():
    given = inline({-5: [np.nan], -2: [1, 2, 3, 4], 0.25: [0], 0.5: [5, 6], 3: [7], 4: [np.nan]})
    case = load_case(forecast_case(given, DATED, inflow=[1, 1, 1]))
    assert issues(case) == {0: [[3, 4]], 1: [[5, 6]], 3: [[7]]}
    assert [(one.time - START) / HOUR for one in case.nodes[0].forecast.issues] == [-2, 0.5, 3]
    assert case.nodes[0].is_inflow_known
    assert (case.is_start_open, case.is_end_open) == (False, False)


def test_the_first_issue_may_be_late_but_one_must_serve():
    case = load_case(forecast_case(inline({-2: [1, 2], 1: [3]}), DATED, inflow=[1, 1]))
    assert issues(case) == {1: [[3]]}
    with refused("no issue serves the period", "first is of 2020-08-29 09:00"):
        load_case(forecast_case(inline({9: [3]}), DATED, inflow=[1, 1]))


def test_a_case_without_dates_counts_steps(write):
    table = write("issued,time,a,b\n0,0,1,2\n0,1,3,4\n2,2,5,6\n2,3,7,8\n")
    lists = {"0": [[1, 3], [2, 4]], 2: np.array([[5, 7], [6, 8]])}
    for given in ({"values": lists}, {"file": table, "unit": "m3/s"}):
        case = load_case(forecast_case(given, {"step": "1d"}))
        assert issues(case) == {0: [[1, 3], [2, 4]], 2: [[5, 7], [6, 8]]}
        assert [one.time for one in case.nodes[0].forecast.issues] == [0, 2]
        assert list(case.times) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("period", "keys", "expected"),
    [
        ({"step": "4h"}, {"average": True}, [3, 12]),
        ({"step": "3h"}, {"average": True}, [2, 22 / 3]),
        ({"step": "1h"}, {}, [0, 0, 6, 6, 8, 8, 16, 16]),
        ({"step": "1h"}, {"instantaneous": True}, [1.5, 4.5, 6.5, 7.5, 10, 14]),
        ({"step": "3h"}, {"instantaneous": True, "average": True}, [12.5 / 3, 10.5]),
        ({"start": START + HOUR}, {}, [3, 7, 12]),
    ],
)
def test_each_step_gets_the_volume_within_it(long, period, keys, expected):
    case = load_case(forecast_case(long({0: {"a": [0, 6, 8, 16]}}, apart=2, **keys), period))
    assert issues(case)[0][0] == pytest.approx(expected)
    assert len(case.times) == len(expected)


def test_finer_rows_are_averaged_only_when_asked_and_must_fill_a_step(long):
    with refused("step of 1h", "average = true"):
        load_case(forecast_case(long({0: {"a": [1, 2]}}), {"step": "2h"}))
    with refused("ends before the first step"):
        load_case(forecast_case(long({0: {"a": [1, 2]}}, average=True), {"step": "3h"}))


def test_an_issue_between_steps_serves_from_the_next(long):
    given = long({1: {"a": [99, 2, 4, 6, 8, 99]}}, average=True)
    case = load_case(forecast_case(given, DATED | {"step": "2h"}, inflow=[1]))
    assert issues(case) == {1: [[3, 7]]}


def test_seasonal_forecasts(write):
    rows = ["01-01,2020-01-01,31", "01-01,2020-02-01,58", "01-01,2020-03-01,93"]
    rows += ["02-05,2020-02-01,999", "02-05,2020-03-01,124", "02-05,2020-04-01,150"]
    table = write("issued,time,a\n" + "".join(f"2020-{row}\n" for row in rows))
    given, per_day = {"file": table, "unit": "MCM/month"}, 1e6 / 86_400
    case = load_case(forecast_case(given))
    assert (case.calendar, list(case.times.month)) == ("month", [1, 2, 3, 4])
    assert list(issues(case)) == [0, 2]
    assert issues(case)[0][0] + issues(case)[2][0] == pytest.approx(np.arange(1, 6) * per_day)
    daily = issues(load_case(forecast_case(given, {"step": "1d"})))[0][0]
    assert daily == pytest.approx(np.repeat([1, 2, 3], [31, 29, 31]) * per_day)


def test_days_are_averaged_over_whole_months(long):
    given = long({0: {"a": range(70)}}, apart=24, average=True)
    case = load_case(forecast_case(given, {"step": "month"}))
    assert case.times[0] == pd.Timestamp("2020-09-01")
    assert issues(case)[0][0] == pytest.approx([(3 + 32) / 2, (33 + 63) / 2])


@pytest.mark.parametrize(
    ("period", "first", "count", "is_open"),
    [
        (None, 12, 4, (True, True)),
        ({"start": "2020-08-30"}, 36, 3, (False, True)),
        ({"end": "2020-08-30"}, 12, 2, (True, False)),
    ],
)
def test_forecasts_set_what_the_period_leaves_open(long, write, period, first, count, is_open):
    given = long({12: {"a": [1, 2, 3]}, 36: {"a": [4, 5, 6]}}, apart=24, zone="-08:00")
    limit = {"file": write(hourly(*[900] * 9, start=START - 12 * HOUR, step=24 * HOUR))}
    case = load_case(forecast_case(given, period, max_storage=limit | {"timezone": "-08:00"}))
    assert case.times[0].isoformat() == f"{(START + first * HOUR).isoformat()}-08:00"
    assert (len(case.times), (case.is_start_open, case.is_end_open)) == (count, is_open)
    assert not case.nodes[0].is_inflow_known


def test_a_forecast_changes_nothing_else(write):
    keys = {"inflow": 5, "max_storage": {"file": write(hourly(900, 900))}}
    plain, forecast = (
        load_case(forecast_case(one, **keys)) for one in (None, inline({1: [1] * 9}))
    )
    assert as_mapping(plain) == as_mapping(forecast)
    assert plain.nodes[0].unset == forecast.nodes[0].unset


def test_zones(long, write):
    zoned, inflow = long({0: {"a": [1, 2, 3]}}, zone="Z"), {"file": write(hourly(1, 1))}
    with refused("f.csv have a zone, but the case's have none"):
        load_case(forecast_case(zoned, inflow=inflow))
    with refused("g.csv have no zone", "timezone ="):
        naive = long({0: {"a": [1]}}, "g.csv")
        load_case(forecast_case(naive, inflow=inflow | {"timezone": "UTC"}))
    by_clock = load_case(forecast_case(inline({1: [4]}), inflow=inflow | {"timezone": "+02:00"}))
    assert issues(by_clock) == {1: [[4]]}
    headed = {"file": write(hourly(1, 1, head="time (UTC+1),flow"))}
    case = load_case(forecast_case(zoned, inflow=headed))
    assert issues(case) == {1: [[1, 2, 3]]}
    assert case.nodes[0].forecast.issues[0].time == case.times[1] == START + HOUR


def test_members_are_matched_by_name_or_else_by_place(long):
    upper = long({0: {"a": [1, 2, 3], "b": [4, 5, 6]}})
    named = load_case(network(upper, long({0: {"b": [7, 8], "a": [9, 10]}}, "g.csv")))
    assert (issues(named), issues(named, 1)) == ({0: [[1, 2], [4, 5]]}, {0: [[9, 10], [7, 8]]})
    placed = load_case(network(inline({0: [[7], [9]]}), upper))
    assert [node.forecast.members for node in placed.nodes] == [("a", "b")] * 2
    assert issues(placed) == {0: [[7], [9]]}


def test_nodes_and_issues_must_agree(long):
    upper = long({0: {"a": [1], "b": [2]}, 1: {"a": [3], "b": [4]}})
    with refused("control_point 'town'", "lacks the issue of 2020-08-29 01:00", "'upper' has"):
        load_case(network(upper, inline({0: [[1], [2]]})))
    with refused("'town'", "issue of 2020-08-29 01:00", "3 members", "'upper'", "has 2"):
        load_case(network(upper, inline({0: [[1], [2]], 1: [[1], [2], [3]]})))
    with refused("'town'", "g.csv", "only one of them has 'b', 'c'"):
        load_case(network(upper, long({at: {"a": [1], "c": [2]} for at in (0, 1)}, "g.csv")))
    with refused("01:00 (inline) has 1 member", "that of 2020-08-29 00:00 (inline) has 2"):
        load_case(forecast_case(inline({0: [[1], [2]], 1: [[1]]}), DATED))


def test_scenarios_pick_their_events_from_a_file_that_is_read_once(write, monkeypatch):
    rows = (
        f"{event},{START},{START + at * HOUR},{10 * event + at}"
        for event in range(4)
        for at in (0, 1)
    )
    path, read, reads = write("\n".join(["event,issued,time,a", *rows])), sources.read_table, []
    monkeypatch.setattr(sources, "read_table", lambda *given: reads.append(given) or read(*given))
    keys = [
        {"file": path, "unit": "m3/s", "where": {"event": at}, "label": f"no. {at}"}
        for at in range(4)
    ]
    changes = [{"name": str(at), "upper": {"forecast": one}} for at, one in enumerate(keys)]
    changes.append({"name": "known", "upper": {"inflow": [5, 6]}})
    case = load_case(forecast_case(keys[0]) | {"scenario": changes})
    for at in range(4):
        assert issues(case.scenario(str(at))) == {0: [[10 * at, 10 * at + 1]]}
        assert f"upper forecast (no. {at}): " in case.scenario(str(at)).readings[0]
    assert case.scenario("known").nodes[0].is_inflow_known
    assert issues(case.scenario("known")) == issues(case)
    assert (len(reads), case.files) == (1, (path,))


def test_routing_starts_from_the_forecast_where_there_is_no_inflow():
    weir = {
        "name": "weir",
        "forecast": inline({0: [[4], [5], [9]]}),
        "downstream": "upper",
        "lag": "1h",
    }
    assert load_case(case_of(period=DATED, control_point=[weir])).nodes[0].initial_outflow == 5


@pytest.mark.parametrize(
    ("given", "parts"),
    [
        ("f.csv", ["must be a table such as { file"]),
        ({}, ["either file or values"]),
        ({"file": "none.csv"}, ["none.csv", "no such file"]),
        ({"values": [1, 2]}, ["pair issues with their members"]),
        ({"values": {"soon": [1]}}, ["issue 'soon'", "a date or time"]),
        ({"values": {"0": [1]}}, ["has no date and the case has dates"]),
        ({"values": {"2020-08-29": [1], "2020-08-29T00:00": [1]}}, ["given twice"]),
        ({"values": {"2020-08-29": [1], "2020-08-30T00:00Z": [1]}}, ["only one", "has a zone"]),
        (inline({0: [[1, 2], [1]]}), ["member 2 has 1 value, and member 1 has 2"]),
        (inline({0: [[1, 2], [1, "x"]]}), ["member 2: value 2 must be a number"]),
        (inline({0: [[1, 2, 3], [1, np.nan, 3]]}), ["issue of 2020-08-29", "member 2, value 2"]),
        (inline({0: []}), ["is empty"]),
        (inline({0: [1]}) | {"column": "a"}, ["column is a setting for a file"]),
        (inline({0: [1]}) | {"unit": "MCM"}, ["MCM"]),
    ],
)
def test_a_faulty_key(given, parts):
    with refused("reservoir 'upper': forecast", *parts):
        load_case(forecast_case(given, DATED))


def test_dated_issues_need_a_dated_case_and_lists_need_a_step():
    with refused("has a date and the case has none"):
        load_case(forecast_case(inline({0: [1]}), {"step": "1h"}, inflow=[1]))
    with refused("Add step"):
        load_case(forecast_case(inline({0: [1]})))
