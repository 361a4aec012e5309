"""Dates, zones, the period, gaps and averaging."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from jaxde.reservoir.case.loading import load_case
from tests.datafiles.samples import HOURLY, case_of, hourly, inflow, refused, reservoir

pytestmark = pytest.mark.versions

QUARTER = timedelta(minutes=15)


def stamped(*stamps, head="time"):
    rows = (f"{stamp};{value}" for value, stamp in enumerate(stamps, start=1))
    return "\n".join([f"{head};flow", *rows])


def at(hour, minute=0):
    return datetime(2020, 8, 29, hour, minute)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("29Aug2020 2400", datetime(2020, 8, 30)),
        ("31DEC2020, 24:00", datetime(2021, 1, 1)),
        ("20220215 0000", datetime(2022, 2, 15)),
        ("20210601120000", datetime(2021, 6, 1, 12)),
        ("202106011200", datetime(2021, 6, 1, 12)),
        ("20210601/1200", datetime(2021, 6, 1, 12)),
        ("20220215T063000", datetime(2022, 2, 15, 6, 30)),
        ("8/29/2020 12:00 AM", at(0)),
        ("8/29/2020 12:30 p.m.", at(12, 30)),
        ("Aug 29, 2020 3 PM", at(15)),
        ("29th August 2020", at(0)),
        ("1st Sept 2020", datetime(2020, 9, 1)),
        ("2020年8月29日 6:00", at(6)),
        ("17-Jun-65", datetime(1965, 6, 17)),
        ("01Jan3000 0100", datetime(3000, 1, 1, 1)),
        ("2020-08-29 05:30 IST", at(0).replace(tzinfo=UTC)),
        ("2020-08-28T16:00-0800", at(0).replace(tzinfo=UTC)),
    ],
)
def test_stamps(read, text, expected):
    assert read(stamped(text), HOURLY).times[0].to_pydatetime() == expected


@pytest.mark.parametrize(
    "text",
    ["2020-02-30 01:00", "2020-08-29 25:00", "2020-08-29 24:30", "2020-08-29 13:00 PM", "soon"],
)
def test_a_time_that_does_not_exist(read, text):
    with refused("line 3", "column 'time'", text):
        read(stamped("2020-08-29 00:00", text, "2020-08-29 02:00"))


@pytest.mark.parametrize(
    "stamps",
    [("1 elokuuta 2020", "2 elokuuta 2020"), ("2020-01", "2020-02"), ("x01Jan1960", "x02Jan1960")],
)
def test_times_in_an_unknown_form_are_ignored_only_on_request(read, stamps):
    with refused("line 2", stamps[0]):
        read(stamped(*stamps, head="jour"), HOURLY)
    assert inflow(read(stamped(*stamps), HOURLY, time_column=[])) == [1, 2]


@pytest.mark.parametrize("stamps", [("1598659200", "1598662800"), ("200829", "200830")])
def test_a_large_number_for_a_time_is_no_count_of_rows(read, stamps):
    with refused("line 2", stamps[0], "Write it as"):
        read(stamped(*stamps), HOURLY)
    assert inflow(read(stamped(*stamps), HOURLY, time_column=[], column="flow")) == [1, 2]


def test_a_short_year_in_front_is_not_taken_for_a_day(read):
    with refused("line 2", "years in full"):
        read(stamped("20-08-29", "20-08-30", "20-08-31"))
    assert read(stamped("29-08-20", "30-08-20", "31-08-20")).times[0] == at(0)


def test_four_digits_after_a_date_that_repeats_are_its_time(read):
    case = read("20200829,1000,5\n20200829,1015,6\n20200829,1030,7\n")
    assert (list(case.times), inflow(case)) == ([at(10), at(10, 15), at(10, 30)], [5, 6, 7])


def test_four_digits_after_daily_dates_could_be_a_time_or_a_value(read):
    text = "20200829,1000,5\n20200830,1000,6\n"
    with refused("column = 3", "time_column = [1, 2]"):
        read(text)
    assert read(text, time_column=[1, 2]).times[0] == at(10)
    assert inflow(read(text, column=2)) == [1000, 1000]


def test_spreadsheet_dates_with_no_heading(read):
    case = read("44072.25,5\n44072.5,6\n44072.75,7\n")
    assert (list(case.times), inflow(case)) == ([at(6), at(12), at(18)], [5, 6, 7])
    with refused("several columns"):
        read("44000,5\n45000,6\n46000,7\n", HOURLY)


def test_the_number_of_a_site_is_no_time(read):
    assert read(stamped("2020-08-29;0329", "2020-08-30;0329", head="date;site")).times[0] == at(0)


def test_iso_is_year_month_day_whatever_the_setting(read):
    assert read(stamped("2020-04-01", "2020-04-02"), day_first=True).times[0] == datetime(
        2020, 4, 1
    )


def test_even_steps_settle_whether_the_day_comes_first(read):
    days = [datetime(2021, 6, day) for day in (1, 2, 3)]
    assert list(read(stamped("01-06-2021", "02-06-2021", "03-06-2021")).times) == days
    assert list(read(stamped("06-01-2021", "06-02-2021", "06-03-2021")).times) == days


def test_dates_that_could_be_either_are_refused_until_the_order_is_given(read):
    text = stamped("01-06-2021 00:00", "01-06-2021 01:00")
    with refused("line 2", "day_first = true"):
        read(text)
    assert read(text, day_first=True).times[0] == datetime(2021, 6, 1)
    assert read(text, day_first=False).times[0] == datetime(2021, 1, 6)


@pytest.mark.parametrize(
    ("head", "stamps"),
    [
        ("date;hour", ["2020-08-29;23", "2020-08-29;24"]),
        ("date;time", ["2020-08-29;2300", "2020-08-30;0"]),
        ("date;time", ["2020-08-29;23.00", "2020-08-30;00.00"]),
        ("date;time", ["2020-08-29;23:00", ";24:00"]),
        ("time;date", ["23:00;2020-08-29 00:00:00", "00:00;2020-08-30 00:00:00"]),
        ("date;time;half", ["2020-08-29;11:00;PM", "2020-08-30;12:00;AM"]),
        ("year;month;day;hour", ["2020;8;29;23", "2020;8;30;0"]),
        ("Jahr;Monat;Tag;Zeit", ["2020;8;29;23:00", "2020;8;30;00:00"]),
        ("modified;time", ["2021-01-01 09:00;2020-08-29 23:00", "2021-01-01 10:00;2020-08-30"]),
        ("issued;valid", ["2020-08-01;2020-08-29 23:00", "2020-08-01;2020-08-30 00:00"]),
    ],
)
def test_times_in_several_columns(read, head, stamps):
    assert list(read(stamped(*stamps, head=head)).times) == [at(23), datetime(2020, 8, 30)]


def test_the_time_column_can_be_named(read):
    text = stamped(
        "2020-08-29 00:00;2020-08-29 01:00", "2020-08-29 01:00;2020-08-29 02:00", head="a;b"
    )
    assert read(text).times[0] == at(0)
    assert read(text, time_column="b").times[0] == at(1)


@pytest.mark.parametrize(
    ("head", "stamps", "minutes"),
    [
        ("time_hr", [0, 6, 12], 360),
        ("Time (min)", [30, 60, 90], 30),
        ("hours", [0, 0.17, 0.33, 0.5], 10),
        ("time", ["23:00", "00:00", "01:00"], 60),
    ],
)
def test_elapsed_time_gives_the_step_but_no_dates(read, head, stamps, minutes):
    case = read(stamped(*stamps, head=head))
    assert case.step == timedelta(minutes=minutes)
    assert list(case.times) == list(range(len(stamps)))
    with refused("has a step of"):
        read(stamped(*stamps, head=head), {"step": "7min"})


def test_a_skipped_step_number(read):
    with refused("line 5", "'4' follows '2'"):
        read(stamped(0, 1, 2, 4, 5, head="step"), HOURLY)


@pytest.mark.parametrize(
    ("hours", "line", "cause"),
    [
        (["00:00", "01:00", "01:00", "02:00"], 4, "repeated"),
        (["00:00", "01:00", "04:00", "05:00"], 4, 'fill_gaps = "2h"'),
        (["00:00", "01:00", "02:00", "03:10", "04:00"], 5, "evenly"),
        (["01:00", "02:00", "00:00", "01:00"], 5, "repeated"),
        (["05:00", "04:00", "03:00", "03:00", "02:00"], 4, "repeated"),
    ],
)
def test_the_first_uneven_row_is_named(read, hours, line, cause):
    with refused(f"line {line}", cause):
        read(stamped(*(f"2020-08-29 {hour}" for hour in hours)))


AUTUMN = [f"2020-11-01 0{hour}:00" for hour in (0, 1, 1, 2)]
SPRING = [f"2020-03-08 0{hour}:00" for hour in (0, 1, 3, 4)]


@pytest.mark.parametrize(("stamps", "first"), [(AUTUMN, 4), (SPRING, 5)])
def test_a_clock_change_needs_a_zone(read, stamps, first):
    with refused("line 4", "timezone ="):
        read(stamped(*stamps))
    case = read(stamped(*stamps), timezone="America/New_York")
    assert list(case.times.tz_convert("UTC").hour) == list(range(first, first + 4))
    assert inflow(read(stamped(*stamps[::-1]), timezone="America/New_York")) == [4, 3, 2, 1]


@pytest.mark.parametrize(
    ("head", "zones"),
    [("time", ["-04:00", "-05:00"]), ("time", [" EDT", " EST"]), ("t;tz_cd", [";EDT", ";EST"])],
)
def test_stamps_with_a_zone_cross_a_clock_change(read, head, zones):
    text = stamped(*(stamp + zones[row // 2] for row, stamp in enumerate(AUTUMN)), head=head)
    assert inflow(read(text)) == [1, 2, 3, 4]
    assert read(text).times[-1] == datetime(2020, 11, 1, 7, tzinfo=UTC)
    assert inflow(read(text, {"start": datetime(2020, 11, 1, 2)})) == [4]
    assert inflow(read(text, {"end": "2020-11-01T05:00Z"})) == [1, 2]


def test_daily_rows_cross_a_clock_change(read):
    days = ["2020-03-07", "2020-03-08", "2020-03-09"]
    with_offsets = stamped(*map("{}T00:00-0{}:00".format, days, [5, 5, 4]))
    for case in read(with_offsets), read(stamped(*days), timezone="America/New_York"):
        assert [time.isoformat() for time in case.times] == [
            f"{day}T00:00:00-05:00" for day in days
        ]
    assert inflow(read(with_offsets, {"start": date(2020, 3, 9)})) == [3]


def test_zones_are_never_assumed(read, write):
    with refused("no zone", "timezone ="):
        read(hourly(1, 2), {"start": "2020-08-29T00:00Z"})
    with refused("Mars/Olympus"):
        read(hourly(1, 2), timezone="Mars/Olympus")
    zoned = {"file": write(stamped("2020-08-28T18:30Z", "2020-08-28T19:30Z"), "z.csv")}
    local = {"file": write(hourly(5, 6))}
    with refused("zone"):
        load_case(case_of(reservoir("a", inflow=zoned), reservoir("b", inflow=local)))
    local["timezone"] = "+05:30"
    case = load_case(case_of(reservoir("a", inflow=zoned), reservoir("b", inflow=local)))
    assert [node.inflow.tolist() for node in case.nodes] == [[1, 2], [5, 6]]


def test_the_period_includes_its_end_and_a_date_is_a_whole_day(read):
    text = hourly(*range(72))
    assert inflow(read(text, {"start": at(5), "end": at(7)})) == [5, 6, 7]
    day = date(2020, 8, 30)
    assert inflow(read(text, {"start": day, "end": day})) == list(range(24, 48))
    assert inflow(read(text, {"end": "2020-08-29"})) == list(range(24))
    mornings = hourly(1, 2, 3, start=at(8), step=timedelta(days=1))
    assert inflow(read(mornings, {"start": day, "end": date(2020, 8, 31)})) == [2, 3]


def test_faults_outside_the_period_do_not_matter(read):
    lines = hourly("Ice", 1, 2, 3, 4, 5, "", 7, 8).splitlines()
    lines[2:2] = [lines[2], "2020-13-45 00:00,9"]
    del lines[-2]
    assert inflow(read("\n".join(lines), {"start": at(2), "end": at(5)})) == [2, 3, 4, 5]


@pytest.mark.parametrize(
    ("period", "cause"),
    [
        ({"end": at(5)}, "no row for 2020-08-29 03:00"),
        ({"start": datetime(2020, 8, 28, 23)}, "no row for 2020-08-28 23:00"),
        ({"start": date(2021, 1, 1)}, "runs from 2020-08-29 00:00 to 2020-08-29 02:00"),
        ({"start": at(0, 30), "end": at(1, 30)}, "between the case's steps"),
        ({"start": at(2), "end": at(1)}, "before start"),
        ({"step": "15min"}, 'step = "1h"'),
        ({"step": "3h"}, "average = true"),
        ({"end": date(9000, 1, 1)}, "limit of 10,000,000"),
    ],
)
def test_a_period_that_does_not_fit_the_file(read, period, cause):
    with refused(cause):
        read(hourly(1, 2, 3), period)


def test_short_gaps_are_filled_on_request_and_reported(read):
    lines = hourly(10, "m", 0, 40, 50).splitlines()
    del lines[3]
    case = read("\n".join(lines), fill_gaps="2h")
    assert inflow(case) == [10, 20, 30, 40, 50]
    assert "2 missing values filled" in case.readings[0]
    with refused("line 3", 'fill_gaps = "2h"'):
        read("\n".join(lines), fill_gaps="1h")


def test_a_gap_is_filled_only_between_two_values(read):
    assert inflow(read(hourly(10, "", 30), {"start": at(1)}, fill_gaps="1h")) == [20, 30]
    with refused("line 2", "either end"):
        read(hourly("", 20, 30), fill_gaps="1d")


def test_averaging_keeps_the_volume(read):
    flows = np.random.default_rng(0).uniform(0, 500, 13)
    case = read(hourly(*flows, step=QUARTER), HOURLY, average=True)
    assert list(case.times) == [at(0), at(1), at(2)]
    assert inflow(case) == pytest.approx([sum(flows[at : at + 4]) / 4 for at in (0, 4, 8)])
    assert sum(inflow(case)) * 3600 == pytest.approx(flows[:12].sum() * 900)
    assert "averaged from 15min, 1 more at the end left out" in case.readings[0]


def test_instantaneous_readings_give_one_step_fewer(read):
    text = hourly(0, 10, 30, 20, 0)
    assert inflow(read(text, instantaneous=True)) == [5, 20, 25, 10]
    assert inflow(read(text, {"start": at(1), "end": at(3)}, instantaneous=True)) == [20, 25]
    assert inflow(read(text, {"step": "2h"}, instantaneous=True, average=True)) == [12.5, 17.5]
    readings = {"instantaneous": True, "values": [900, 910, 930]}
    case = load_case(case_of(reservoir(inflow=readings, max_storage=readings)))
    assert inflow(case) == [905, 920]
    assert case.nodes[0].max_storage.tolist() == [910, 930]


def test_series_are_aligned_by_time(write):
    early = {"file": write(hourly(1, 2, 3, 4), "early.csv")}
    late = {"file": write(hourly(30, 40, 50, start=at(2)), "late.csv")}
    nodes = reservoir("a", inflow=early), reservoir("b", inflow=late)
    with refused("early.csv", "late.csv", "2020-08-29 02:00", "start under [period]"):
        load_case(case_of(*nodes))
    with refused("2020-08-29 03:00", "2020-08-29 04:00", "end under [period]"):
        load_case(case_of(*nodes, period={"start": at(2)}))
    case = load_case(case_of(*nodes, period={"start": at(2), "end": at(3)}))
    assert [node.inflow.tolist() for node in case.nodes] == [[3, 4], [30, 40]]


def test_a_limit_need_only_cover_the_inflow(write):
    flood = {"file": write(hourly(1, 2, start=at(1)), "flood.csv")}
    rule = {"file": write(hourly(900, 910, 920, 930), "rule.csv")}
    case = load_case(case_of(reservoir(inflow=flood, max_storage=rule), period=None))
    assert case.nodes[0].max_storage.tolist() == [910, 920]


def test_the_line_on_what_was_read(read):
    (line,) = read(hourly(900, 2400.5, 1800), label="forecast").readings
    assert line.startswith("river inflow (forecast): ")
    assert line.endswith(
        "q.csv, column 'flow', 3 rows, in m3/s (from the case; the file states no unit), "
        "step 1h, 2020-08-29 00:00 to 2020-08-29 02:00, peak 2,400.5 m3/s at 2020-08-29 01:00"
    )


def test_rows_in_any_order_are_sorted_with_a_note(read):
    rows = [
        f"USGS-1,00060,2021-06-0{day},{flow},ft^3/s" for day, flow in [(3, 330), (1, 255), (2, 410)]
    ]
    text = "\n".join(["location_id,parameter_code,time,value,unit_of_measure", *rows])
    case = read(text, flow="cfs")
    assert inflow(case) == [255, 410, 330]
    assert "sorted by time" in case.readings[0]
    assert "sorted" not in read(hourly(1, 2)).readings[0]


def test_out_of_order_the_two_uses_of_a_repeated_hour_cannot_be_told_apart(read):
    with refused("repeated"):
        read(stamped(*(AUTUMN[row] for row in (2, 0, 3, 1))), timezone="America/New_York")


@pytest.mark.parametrize(
    ("rows", "keys"),
    [
        (["2021,5,31", "2021,6,1", "2021,6,2"], {}),
        (["9001,31,5,2021", "9001,1,6,2021", "9001,2,6,2021"], {}),
        (["5,31,2021", "6,1,2021", "6,2,2021"], {}),
        (["9001,20210531", "9001,20210601", "9001,20210602"], {}),
        (["2021,151", "2021,152", "2021,153"], {"time_column": [1, 2]}),
        (["5,2021,31", "6,2021,1", "6,2021,2"], {"time_column": [2, 1, 3]}),
    ],
)
def test_a_date_in_columns_with_no_heading(read, rows, keys):
    case = read("\n".join(f"{row},{flow}" for flow, row in enumerate(rows, start=7)), **keys)
    assert (inflow(case), case.times[0]) == ([7, 8, 9], datetime(2021, 5, 31))


def test_a_missing_day_is_seen_with_no_heading(read):
    text = "9001\t30\t5\t2021\t0.16\n9001\t31\t5\t2021\t0.9\n9001\t2\t6\t2021\t0.4\n"
    with refused("line 3", "2021-06-02 00:00 follows 2021-05-31 00:00", "missing"):
        read(text, {"step": "1d"}, column=5)


def test_advice_on_columns_keeps_dates_that_were_not_found(read):
    with refused("column = 3", "hold the date", "time_column"):
        read("2021,151,7\n2021,152,8\n")


@pytest.mark.parametrize(
    "text",
    [
        stamped("2021-01-01", "2021-02-01", "2021-03-01", "2021-04-01"),
        stamped("2021-01-31", "2021-02-28", "2021-03-31"),
        stamped("2021-01-01", "2021-02-01"),
        stamped("2021-01", "2021-02"),
        stamped("Jan 2021", "Feb 2021"),
        stamped("2021;1", "2021;2", head="year;month"),
    ],
)
def test_a_monthly_file_sets_the_step(read, text):
    case, count = read(text), text.count("\n")
    assert case.calendar == "month" and inflow(case) == [*range(1, count + 1)]
    assert list(case.times) == [datetime(2021, month, 1) for month in range(1, count + 1)]


def test_years_are_named_as_the_cause(read):
    with refused("a row for each year", "not supported"):
        read(stamped("2019-10-01", "2020-10-01", "2021-10-01"))
