"""Models' output and agencies' reports, and advice that must not lead to a wrong series."""

from datetime import UTC, date, datetime, timedelta

import pytest

from jaxde.reservoir import CaseError, load_case, simulate
from tests.datafiles.samples import HOURLY, case_of, hourly, inflow, refused, reservoir

DAILY = {"step": "1d"}


def message_of(read, *arguments, **keys):
    with pytest.raises(CaseError) as caught:
        read(*arguments, **keys)
    return str(caught.value)


def report(*rows, justify=str.rjust):
    return "".join("".join(justify(str(cell), 12) for cell in row).rstrip() + "\n" for row in rows)


@pytest.mark.parametrize("justify", [str.rjust, str.ljust])
@pytest.mark.parametrize("named", [(0, 1, 4), (0,), (0, 2, 3, 4)])
def test_a_blank_cell_in_aligned_columns_moves_no_value(read, justify, named):
    flows = [5, 8, 640, 310, 12]
    rows = [["WXYZ2" * (at in named), 7, at + 1, flow] for at, flow in enumerate(flows)]
    text = report(["station", "obs count", "dy", "flow"], *rows, justify=justify)
    assert inflow(read(text, DAILY, column="flow")) == flows
    assert inflow(read(text, DAILY, column=4, fill_gaps="3d")) == flows
    with refused("is empty", "may belong"):
        read(text, DAILY, column=4, where={"station": "WXYZ2"})


def test_a_blank_value_in_aligned_columns_is_a_gap_in_its_own_column(read):
    text = report(["step", "stage", "flow"], [1, 2.5, 10], [2, "", 90], [3, 3.5, ""], [4, 4, 20])
    assert inflow(read(text, DAILY, column="stage", fill_gaps="1d")) == [2.5, 3, 3.5, 4]
    assert inflow(read(text, DAILY, column="flow", fill_gaps="1d")) == [10, 90, 55, 20]


def test_one_number_beside_a_label_needs_the_separator(read):
    text = report(["station", "flow"], ["WXYZ2", 1.5], ["WXYZ2", 2.5])
    with refused('separator = " "'):
        read(text, DAILY)
    assert inflow(read(f"Area 89.2 km2\n{text}", DAILY, separator=" ")) == [1.5, 2.5]
    text += report(["WXYZ2", ""], ["WXYZ2", 4.5])
    assert inflow(read(text, DAILY, separator=" ", fill_gaps="1d")) == [1.5, 2.5, 3.5, 4.5]


def test_a_title_with_a_number_is_no_row_of_aligned_columns(read):
    text = "Area 89.2 km2\n" + report(["WXYZ2", 1.5, 7], ["WXYZ2", 2.5, 8], ["WXYZ2", 3.5, 9])
    assert inflow(read(text, DAILY, column=2)) == [1.5, 2.5, 3.5]
    flagged = report(["site", "flow", "flag"], ["X", 1.5, "A"], ["X", 2.5, "A"], ["X", 3.5, "A"])
    assert inflow(read(f"Area 89.2 km2\n{flagged}", DAILY, separator=" ")) == [1.5, 2.5, 3.5]
    with refused("line 1"):
        read(report(["Mill Beck", 1.5, 7], *[["Tay", 2.5, 8]] * 3), DAILY, column=2)


@pytest.mark.parametrize(
    "text",
    [
        *(hourly(10, cell, 20) for cell in ("900*", "900 E", "<900", "1,900")),
        "time;flow\n0;10,5\n1;900.25\n2;20,5\n",
        "step stage flow\n1 9.5 10\n2 900\n3 9.7 20\n",
    ],
)
@pytest.mark.parametrize("fill_gaps", [None, "9h"])
def test_a_value_that_is_in_the_file_is_never_interpolated_over(read, text, fill_gaps):
    message = message_of(read, text, HOURLY, column="flow", fill_gaps=fill_gaps)
    assert "line 3" in message and "fill_gaps" not in message


def test_nor_is_one_just_outside_the_period(read):
    with refused("line 3", "900*"):
        read(hourly(10, "900*", "", 20), {"start": "2020-08-29T02:00"}, fill_gaps="2h")


def test_a_row_that_ends_after_its_time_is_a_gap(read):
    text = "step stage flow\n1 9.5 10\n2\n3 9.7 20\n"
    assert inflow(read(text, HOURLY, column="flow", fill_gaps="1h")) == [10, 15, 20]


def test_a_clock_change_is_offered_before_filling_its_hour(read):
    text = "time,flow\n" + "".join(f"2020-03-08 0{hour}:00,5\n" for hour in (0, 1, 3, 4))
    message = message_of(read, text)
    assert message.index("timezone") < message.index("Otherwise") < message.index("fill_gaps")


def test_another_series_is_never_suggested_for_one_that_is_spelt_alike(read):
    text = hourly("10501,1,2", "10501,3,4", head="time,station,outflow,Upper inflow")
    for keys in {"column": "inflow"}, {"column": "Lower inflow"}, {"where": {"station": 10502}}:
        assert "Did you mean" not in message_of(read, text, **keys)


def swat(days, reaches=(1, 2)):
    head = "       RCH      GIS   MON     AREAkm2  FLOW_INcms FLOW_OUTcms"
    rows = [
        f"REACH {reach:4}{0:9}{day:6}"
        + "".join(f"{value:12.4E}" for value in (55, 3, 100 * reach + at, 1, 2, 4))
        for at, day in enumerate(days)
        for reach in reaches
    ]
    title = "1\n    SWAT Rev 664\n\n    1/2/2020 12:00:00 AM interface AV\n\n"
    return "\n".join([f"{title}{head} SOLPST_INmgSOLPST_OUTmg     TOT Nkg", *rows])


def test_swat_reaches(read):
    text, second = swat([1, 2, 3]), {"RCH": 2}
    assert inflow(read(text, DAILY, column="FLOW_OUTcms", where=second)) == [200, 201, 202]
    assert inflow(read(text, DAILY, column="SOLPST_OUTmg", where=second)) == [2, 2, 2]
    with refused("'RCH' holds both '1' and '2'", "where ="):
        read(text, DAILY, column=7)
    with refused("says cms", 'unit = "m3/s"'):
        read(text, DAILY, flow="cfs", column=7, where=second)
    with refused("'2001' is a year's summary"):
        read(swat([11, 12, 2001, 1]), DAILY, column=7, where=second)
    with refused("'200' is another time of year"):
        read(swat([200, 201]), DAILY | {"start": "2001-01-01"}, column=7, where=second)


def test_stations_one_after_another_are_not_one_series(read):
    text = "site,flow\nA,1\nA,2\nB,5\nB,6\nB,7\n"
    with refused("both 'A' and 'B'"):
        read(text, DAILY)
    assert inflow(read(text, DAILY, where={"site": "B"})) == [5, 6, 7]
    assert inflow(read(text, DAILY, time_column=[])) == [1, 2, 5, 6, 7]


def test_names_listed_one_to_a_line(read):
    text = "discharge\n3\ntimestep\n2\n7\n" + report([1, 3.5, 60], [2, 4.5, 70], [3, 2.5, 65])
    assert inflow(read(text, DAILY, column=2)) == [3.5, 4.5, 2.5]
    assert inflow(read(text, DAILY, column="7")) == [60, 70, 65]
    with refused("'2', '7'", "in quotes"):
        read(text, DAILY)
    assert inflow(read("discharge\n2\ntimestep\n1\n1 350\n2 450\n", DAILY)) == [350, 450]


@pytest.mark.parametrize(
    "label",
    [
        ("Day of year", "{0:%j}"),
        ("DOY", "{0:%j}"),
        ("Month,Day", "{0.month},{0.day}"),
        ("Day", "{0:%d-%b}"),
        ("Day", "{0:%m-%d}"),
        ("Day", "{0:%d/%m}"),
        ("Month,Day", "{0:%B},{0.day}"),
    ],
)
def test_days_of_the_year_never_land_in_another_season(read, label):
    def table(first):
        days = [first + timedelta(days=at) for at in range(31 if "," in label[0] else 365)]
        rows = [f"{label[1].format(day)},{day.month}" for day in days]
        return "\n".join([f"{label[0]},flow", *rows])

    water_year = DAILY | {"start": "2013-10-01"}
    with refused("line 2", "another time of year", "2013-10-01"):
        read(table(date(2001, 1, 1)), water_year, column="flow")
    case = read(table(date(2001, 10, 1)), water_year, column="flow")
    assert inflow(case) == list(case.times.month)


@pytest.mark.parametrize(
    "labels",
    ["month Jan Feb Mar", "mes ene-21 feb-21 mar-21", "year,month 2001,1 2001,2 2001,3"],
)
def test_nor_do_months(read, labels):
    text = "\n".join(map("{},{}".format, labels.split(), ["flow", 1, 2, 3]))
    with refused("line 2", "another time of year"):
        read(text, {"start": "2013-10-01", "step": "30d"}, column="flow")
    assert inflow(read(text, {"start": "2013-01-01", "step": "30d"}, column="flow")) == [1, 2, 3]


@pytest.mark.parametrize(
    "labels", ["month 1 2 3", "label Set-1 Set-2 Set-3", "span 0-6 6-12 12-18"]
)
def test_labels_that_need_be_no_season_go_by_row(read, labels):
    text = "\n".join(map("{},{}".format, labels.split(), ["flow", 1, 2, 3]))
    case = read(text, DAILY | {"start": "2013-04-01"}, column="flow")
    assert inflow(case) == [1, 2, 3]


def test_units_out_of_line_with_their_names(read):
    text = "run  area  flo_in  flo_out\n   ha m^3/s m^3/s\n1 9.5 2.5 3.5\n1 9.5 4.5 5.5\n"
    assert inflow(read(text, DAILY, column="flo_out")) == [3.5, 5.5]
    with refused("line 2 says m^3/s"):
        read(text, DAILY, flow="cfs", column="flo_out")


def test_one_month_of_each_year_is_no_series(read):
    head = "Year," + ",".join(f"{date(2001, month, 1):%b}" for month in range(1, 13))
    with refused("a column for each month", "calendar months"):
        read(f"{head}\n1990{',5' * 12}\n1991{',6' * 12}\n", DAILY, column="Jan")


def test_hours_along_a_row_are_not_offered_as_series(read):
    head = "date," + ",".join(f"h{hour}" for hour in range(24))
    with refused("runs along the rows"):
        read(f"{head}\n2021-06-01{',5' * 24}\n2021-06-02{',6' * 24}\n")


@pytest.mark.parametrize(
    ("last", "first", "month"),
    [
        ("30/abr/2021", "1/mai/2021", 5),
        ("31-dic-20", "01-ene-21", 1),
        ("31 de agosto de 2021", "1 de septiembre de 2021", 9),
        ("31 juillet 2021", "1er août 2021", 8),
        ("31 janv. 2021", "1 FEVR. 2021", 2),
        ("28. Februar 2021", "1. März 2021", 3),
        ("30 Sep 2021", "01 Okt 2021", 10),
        ("31-mag-2021", "01-giu-2021", 6),
        ("28 feb 2021", "1 mrt 2021", 3),
        ("31 października 2021", "1 listopada 2021", 11),
        ("30. rujna 2021", "1. listopada 2021", 10),
        ("30. června 2021", "1. července 2021", 7),
        ("30 апреля 2021 г.", "1 мая 2021 г.", 5),
    ],
)
@pytest.mark.parametrize("separator", [";", "  "])
def test_month_names_in_european_languages(read, last, first, month, separator):
    case = read(f"Data;Q\n{last};12\n{first};15\n".replace(";", separator))
    start = datetime(2021, month, 1)
    assert (inflow(case), list(case.times)) == ([12, 15], [start - timedelta(days=1), start])


@pytest.mark.parametrize("name", ["listopada", "jui", "elokuuta"])
def test_a_month_that_is_in_doubt_is_named(read, name):
    with refused("line 2", f"which month '{name}' is"):
        read(f"date;flow\n1 {name} 2021;5\n2 {name} 2021;6\n")


def test_a_form_of_date_that_is_not_read_is_called_so(read):
    with refused("line 2", "not a date in a form that jaxde reads"):
        read("date;flow\nlundi 1 février 2021;5\nmardi 2 février 2021;6\n")


def test_a_word_between_numbers_is_no_month(read):
    assert inflow(read("1 out 25\n2 out 2500\n3 out 30\n", DAILY, column=3)) == [25, 2500, 30]


def test_two_rows_of_headings(read):
    text = hourly("1,4", "2,7", head="GMT,NORTH1,SOUTH1\n,QINE,QINE")
    with refused("'NORTH1', 'SOUTH1'"):
        read(text)
    case = read(text, column="SOUTH1")
    assert inflow(case) == [4, 7] and "column 'SOUTH1'" in case.readings[0]
    merged = hourly("1,2,3,4", "5,6,7,8", head=",North,,South,\ntime,stage,flow,stage,flow")
    with refused("columns 3 and 5", "'North flow', 'South flow'"):
        read(merged, column="flow")
    assert inflow(read(merged, column="South flow")) == [4, 8]


@pytest.mark.parametrize(
    ("head", "ahead"),
    [("GMT,q", 0), ("time_utc,q", 0), ("time,q\nUTC,cumecs", 0), ("Time (UTC+2),q", 2)],
)
def test_a_heading_gives_the_zone_where_one_is_needed(read, head, ahead):
    text = hourly(*range(12), head=head)
    case = read(text, {"start": "2020-08-28T20:00-08:00", "end": "2020-08-28T21:00-08:00"})
    assert inflow(case) == [4 + ahead, 5 + ahead]
    assert "(from the heading)" in case.readings[0].partition("times in")[2]
    assert read(text).times[0] == datetime(2020, 8, 29)


@pytest.mark.parametrize("zone", ["IST", "PST/PDT", "est."])
def test_a_zone_in_doubt_is_not_taken_from_a_heading(read, zone):
    with refused("no zone"):
        read(hourly(1, 2, head=f"Time ({zone}),q"), {"start": "2020-08-29T00:00Z"})


def test_files_headed_by_different_zones_are_aligned(write):
    west, east = (
        {"file": write(hourly(*range(9), head=f"Time ({zone}),release"), f"{zone}.csv")}
        for zone in ("UTC", "CET")
    )
    period = {"start": datetime(2020, 8, 29, tzinfo=UTC), "end": "2020-08-29T01:00Z"}
    case = load_case(case_of(reservoir(inflow=west, min_release=east), period=period))
    assert (inflow(case), case.nodes[0].min_release.tolist()) == ([0, 1], [1, 2])
    with refused("starts at"):
        load_case(case_of(reservoir("a", inflow=west), reservoir("b", inflow=east)))
    case = load_case(case_of(reservoir(inflow=west), period=period))
    assert simulate(case, east["file"]).table["release"].tolist() == [1, 2]


@pytest.mark.parametrize("heading", ["Inflow** (m3/s)", "Inflow†", "Inflow¹ (m³/s)", "In-flow?"])
def test_a_footnote_mark_is_no_part_of_a_name(read, heading):
    text = hourly("7,1", "8,2", head=f"Date*,Inflow %,{heading}")
    assert inflow(read(text, column="Inflow")) == [1, 2]


@pytest.mark.parametrize("mark", ["EOH,,", "-END HEADER-", "Data:"])
def test_a_row_that_ends_the_heading(read, mark):
    text = hourly("1,5", "2,6", head=f"Version,3,\nEOM,,\nDate,North,South\n{mark}")
    assert inflow(read(text, column="South")) == [5, 6]


@pytest.mark.parametrize(
    ("content", "what"),
    [
        ('<?xml version="1.0"?>\n<a><b time="06:00" value="1"/></a>', "XML"),
        ("<Series>\n<value>1</value>\n</Series>", "XML"),
        ('[{"time": "2021-06-01", "flow": 1}]', "JSON"),
        (b"CDF\x01\0\0", "netCDF"),
    ],
)
def test_other_formats_are_named(read, content, what):
    with refused(f"it is {what}", "CSV"):
        read(content)
