"""Layouts, encodings, numbers and workbooks."""

import gzip
import io
import os
import zipfile
from datetime import date, datetime, time

import pytest

from jaxde.datafiles import limits
from tests.datafiles.samples import HOURLY, hourly, inflow, refused, workbook

A, B, C = (f"2020-08-29 0{hour}:00" for hour in range(3))


@pytest.mark.parametrize(
    "cell",
    [
        "",
        "m",
        "---",
        "NA",
        "-9999",
        "Ice",
        "nan",
        "inf",
        "-999.0",
        "#DIV/0!",
        "9.97e36",
        "1_0",
        "5²",
        "0.٣1",
    ],
)
@pytest.mark.parametrize("row", range(3))
def test_a_missing_value_is_never_zero(read, cell, row):
    values = [10, 20, 30]
    values[row] = cell
    with refused("q.csv", f"line {row + 2}", "column 'flow'"):
        read(hourly(*values))


@pytest.mark.parametrize("cell", ["", "m", "NA", "#N/A", "Ice", "about 12", "-9999"])
@pytest.mark.parametrize("row", range(2))
def test_a_gap_in_a_single_column_does_not_shift_the_rest(read, cell, row):
    values = ["10", "20", "30"]
    values[row] = cell
    with refused(f"line {row + 2}"):
        read("\n".join(["flow", *values]), HOURLY)


def test_the_codes_for_missing_can_be_replaced(read):
    assert inflow(read(hourly(1, -99, 3), missing=[])) == [1, -99, 3]
    assert inflow(read(hourly(1, 9999, 3), missing=[9999], fill_gaps="1h")) == [1, 2, 3]


def test_a_small_negative_inflow_is_accepted(read):
    assert inflow(read(hourly(5, -3.5, "−2"))) == [5, -3.5, -2]


@pytest.mark.parametrize(
    ("separator", "cells", "expected"),
    [
        (",", ['"1,234"', '"2,345"'], [1234, 2345]),
        (",", ["1.234", "987"], [1.234, 987]),
        (",", ['"1,234"', '"0,5"'], [1.234, 0.5]),
        (",", ['"1,23,456"', '"1,234"'], [123456, 1234]),
        (";", ["1,234", "2,345"], [1.234, 2.345]),
        (";", ["1,234", "2,345.5"], [1234, 2345.5]),
        (";", ["1.234", "2.345,5"], [1234, 2345.5]),
        (";", ["1.234", "2.5"], [1.234, 2.5]),
        (";", ["1 234", "987"], [1234, 987]),
        ("\t", ["1,234", "1,234,567"], [1234, 1234567]),
        ("\t", ["1.234", "2.345"], [1.234, 2.345]),
        ("\t", ["１２３", "१२४"], [123, 124]),
    ],
)
def test_the_column_and_the_separator_settle_the_decimal_mark(read, separator, cells, expected):
    assert inflow(read(f"{A}{separator}{cells[0]}\n{B}{separator}{cells[1]}")) == expected


@pytest.mark.parametrize(
    ("separator", "mark", "other"),
    [("\t", ",", "2,345"), (";", ".", "2.345"), (";", ",", "987"), ("\t", ".", "987")],
)
def test_a_number_that_could_be_either_is_refused_until_the_mark_is_given(
    read, separator, mark, other
):
    text = f"{A}{separator}1{mark}234\n{B}{separator}{other}"
    with refused("line 1", f"1{mark}234", 'decimal = ","'):
        read(text)
    assert inflow(read(text, decimal=mark))[0] == 1.234
    assert inflow(read(text, decimal=".,".replace(mark, "")))[0] == 1234


def test_other_columns_settle_the_decimal_mark_and_the_reading_says_so(read):
    case = read(f"time\tstage\tflow\n{A}\t9.7\t1,234\n{B}\t9.8\t987", column="flow")
    assert inflow(case) == [1234, 987]
    assert "1,234 read as 1234" in case.readings[0]


def test_one_typing_slip_does_not_turn_thousands_into_decimals(read):
    with refused("decimal ="):
        read(hourly('"1,234"', '"1,23"', '"2,345"'))


@pytest.mark.parametrize(
    "text",
    [
        hourly(987, "1,234", 950),
        hourly("987,", "1,234,", "950,", head="time,flow,flag"),
        hourly("987,P", "1,234,P", "950,P", head="time,flow,flag"),
        hourly("987,", "1,234,", "950,", head="time,flow,"),
    ],
)
def test_an_unquoted_comma_in_a_number_is_refused(read, text):
    with refused("line 3", "more cells"):
        read(text, column="flow")


def test_a_single_column_with_decimal_commas_needs_the_mark(read):
    with refused('decimal = ","'):
        read("flow\n12,5\n17,25\n", HOURLY)
    assert inflow(read("flow\n12,5\n17,25\n", HOURLY, decimal=",")) == [12.5, 17.25]


def test_a_single_column_with_grouped_digits_needs_the_mark(read):
    with refused('decimal = "."'):
        read("flow\n1,234\n2,345\n", HOURLY)
    assert inflow(read("flow\n1,234\n2,345\n", HOURLY, decimal=".")) == [1234, 2345]
    assert inflow(read("0,100\n1,200\n2,300\n", HOURLY, decimal=".")) == [100, 200, 300]


def test_columns_set_apart_by_spaces_are_not_one_number(read):
    with refused("line 2", "one number or two"):
        read("hour flow\n1 200\n2 300\n", HOURLY)


@pytest.mark.parametrize(
    "text",
    [
        f"sep=;\ntime;flow\n{A};1\n{B};2\n",
        f"```csv\ntime,flow\n{A},1\n{B},2\n```\n",
        f"# time,flow\n{A},1\n{B},2\n",
        f"#,time,flow\n1,{A},1\n2,{B},2\n",
        f",time,flow\n0,{A},1\n1,{B},2\n",
        f"flow,time\n1,{A}\n2,{B}\n",
        f"Flood of 2020,,\n,,\ntime,flow,\n{A},1,\n,,\n{B},2,\n,,\nSource: gauge 7,,\n",
        f"time,flow\n----,----\n{A},1\ntime,flow\n# checked\n{B},2\nTotal,3\n",
        f",Upper dam\ntime,flow\nUTC,cumecs\n{A},1\n{B},2\n",
        f'time,"Flow\n(m3/s)",remark\n{A},1,"rose,\nthen fell"\n{B},2\n',
        f"site_no\tdatetime\tflow\tflow_cd\n15s\t20d\t14n\t10s\n0329\t{A}\t1\tP\n0329\t{B}\t2\tP\n",
        f"time,flow\n{A},1\n{B},2\n\x1a",
        "flow\n1\n2\n\n\nSource: gauge 7\n",
        "hour,flow\n1,2\n\n0,1\n",
    ],
)
def test_layouts(read, text):
    assert inflow(read(text, HOURLY)) == [1, 2]
    assert inflow(read(text, HOURLY, column="flow")) == [1, 2]


@pytest.mark.parametrize(
    "text",
    [
        "1\n2\n",
        ",0\n0,1\n1,2\n",
        "Exported:,2021-03-04\n2020-08-29,00:00,1\n2020-08-29,01:00,2\n",
        f"Date,3290500\n{A},1\n{B},2\n",
        "3379,PST,'FLOW'\n20200829,0000,1\n20200829,0100,2\n",
        "Datum:;\n01.01.1976;316,78\nWerte:\n29.08.2020 00:00 ; 1,0\n29.08.2020 01:00 ; 2,0\n",
    ],
)
def test_numbers_in_a_heading_or_preamble_are_not_data(read, text):
    assert inflow(read(text, HOURLY)) == [1, 2]


def test_a_damaged_first_row_is_not_taken_for_a_heading(read):
    with refused("line 1", "Auxust"):
        read("Auxust 29 2020,1\nAugust 30 2020,2\nAugust 31 2020,3\n")


def test_a_damaged_last_row_is_not_taken_for_a_summary(read):
    with refused("line 3", "Max?rch"):
        read("March 1 2020,1\nMarch 2 2020,2\nMax?rch 3 2020,3\n")


def test_a_total_below_labelled_rows_is_no_step(read):
    with refused("line 4", "'Total'"):
        read("weekday,flow\nMon,10\nTue,20\nTotal,30\n", {"step": "1d"})


def test_a_stray_quote_does_not_swallow_the_rest_of_the_file(read):
    assert inflow(read(hourly("1,", '2,"high', "3,", "4,", head="time,flow,remark"))) == [
        1,
        2,
        3,
        4,
    ]
    text = hourly("1,7", '"2,345', "3,7", "4,7", head="time,flow,stage")
    with refused("line 3", "not a number"):
        read(text, column="flow")
    assert inflow(read(text, {"start": C}, column="flow")) == [3, 4]
    assert inflow(read('flow\n1\n"2\n\nIce\n5\n', HOURLY, fill_gaps="3h")) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(("row", "cell"), [(0, ""), (0, "m"), (1, ""), (2, ""), (2, "lost")])
def test_a_gap_among_labelled_rows_does_not_shorten_the_series(read, row, cell):
    values = ["10", "20", "30"]
    values[row] = cell
    rows = map("{},{}".format, ["Mon", "Tue", "Wed"], values)
    with refused(f"line {row + 2}", "column 'flow'"):
        read("\n".join(["weekday,flow", *rows]), {"step": "1d"})


def test_columns_by_name_or_number(read):
    text = hourly("1,10", "2,20", head="time, Stage ,Inflow (m³/s)")
    for column in ("inflow (M3/S)", "Inflow", " inflow_m3/s", 3):
        assert inflow(read(text, column=column)) == [10, 20]
    with refused("no column 'Inflw'", "time, Stage, Inflow (m³/s)"):
        read(text, column="Inflw")
    with refused("several columns", "'Stage', 'Inflow (m³/s)'"):
        read(text)
    with refused("no column 4"):
        read(text, column=4)
    with refused("holds the times"):
        read(text, column=1)
    with refused("columns 2 and 3"):
        read(hourly("1,10", "2,20", head="time,Q,Q"), column="Q")


@pytest.mark.parametrize("cell", ["Ice", ""])
def test_a_column_with_no_values_does_not_yield_to_its_neighbour(read, cell):
    with refused("several columns"):
        read(hourly(f"9.7,{cell}", f"9.8,{cell}", head="time,stage,flow"))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Débit", "cp1252"),
        ("Průtok", "cp1250"),
        ("Приток", "cp1251"),
        ("流入量", "cp932"),
        ("अंतर्वाह", "utf-16"),
    ],
)
def test_a_column_name_in_any_code_page(read, name, encoding):
    content = hourly("7,1", "8,2", head=f"time,h,{name}").encode(encoding)
    assert inflow(read(content, column=name)) == [1, 2]
    assert name in read(content, column=3, encoding=encoding).readings[0]


def test_rows_of_one_station(read):
    text = f"station,time,flow\nBargi,{A},1\nTawa,{A},5\nBargi,{B},2\nTawa,{B},6\n"
    assert inflow(read(text, where={"Station": "tawa"})) == [5, 6]
    with refused("line 3", "repeated", "where ="):
        read(text)
    with refused("Did you mean 'Tawa'"):
        read(text, where={"station": "Tava"})


def test_a_heading_may_not_contradict_the_unit(read):
    text = hourly(100, 200, head="time,inflow_cfs")
    with refused("says cfs", 'unit = "cfs"'):
        read(text)
    assert inflow(read(text, unit="cusecs")) == pytest.approx(
        [2.8316846592, 5.6633693184], rel=1e-15
    )
    assert inflow(read(text, unit="m3/s")) == inflow(read(text, flow="ft³/s")) == [100, 200]
    with refused("says cfs"):
        read(hourly(100, 200, head="time,inflow\n,cfs"))
    with refused("says CFS"):
        read(hourly("100,CFS", "200,CFS", head="time,value,units"))


@pytest.mark.parametrize("unit", ["1000 cfs", "1,000 cfs", "x1000 cfs", "10³ cfs", "lakh cusecs"])
def test_a_multiple_in_a_heading_is_part_of_the_unit(read, unit):
    with refused(f'unit = "{unit}"'):
        read(hourly(1, 2, head=f'time,"Flow ({unit})"'), flow="cfs")


def test_the_number_of_a_gauge_is_no_multiple(read):
    assert inflow(read(hourly(1, 2, head="time,gauge_103_cfs"), flow="cfs")) == [1, 2]


def test_volumes_for_each_step_do_not_pass_for_flows(read):
    text = hourly(3.6, 7.2, head="time,Inflow (MCM)")
    for flow in ("m3/s", "MCM/d"):
        with refused("gives a volume", 'unit = "MCM/h"'):
            read(text, flow=flow)
    assert inflow(read(text, unit="MCM/h")) == pytest.approx([1000, 2000])
    assert inflow(read(text, flow="MCM/h")) == [3.6, 7.2]
    assert inflow(read(text, {"step": "2h"}, flow="MCM/h", average=True)) == pytest.approx([5.4])


@pytest.mark.parametrize(
    "stamps",
    [
        [[datetime(2020, 8, 29, 23)], [datetime(2020, 8, 29, 23, 59, 59, 997000)]],
        [[date(2020, 8, 29), time(23)], [date(2020, 8, 30), time(0)]],
        [[date(2020, 8, 29), 2300], [date(2020, 8, 29), 2400]],
        [[date(2020, 8, 29), 23 / 24], [date(2020, 8, 30), 0]],
        [[44072 + 23 / 24], [44073]],
    ],
)
def test_a_workbook_with_real_dates_and_numbers(read, stamps):
    head = [*["Date", "Time"][: len(stamps[0])], "Flow"]
    rows = [["Flood"], [], head, [*stamps[0], 1.234], [*stamps[1], 0.1 + 0.7]]
    case = read(workbook(Notes=[["From the dam office"]], Data=rows))
    assert inflow(case) == [1.234, 0.1 + 0.7]
    assert list(case.times) == [datetime(2020, 8, 29, 23), datetime(2020, 8, 30)]


def test_sheets(read):
    content = workbook(Upper=[["flow"], [1], [2]], Lower=[["flow"], [3], ["=A2*2"], [5]])
    with refused("'Upper', 'Lower'", "sheet ="):
        read(content, HOURLY)
    assert inflow(read(content, HOURLY, sheet=" upper")) == [1, 2]
    with refused("row 3", "empty"):
        read(content, HOURLY, sheet=2)
    with refused("Did you mean 'Lower'"):
        read(content, HOURLY, sheet="Lowr")


def zipped():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("q.csv", hourly(1, 2))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"time,flow\n", "no rows"),
        (b"<html><body>Not found</body></html>", "no rows"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Excel"),
        (gzip.compress(b"1\n2\n", mtime=0), "compressed"),
        (zipped(), "no xlsx"),
        (workbook(Data=[[1], [2]])[:500], "damaged"),
        (hourly(1, 2).replace("2\n", "\0 2\n"), "line 3"),
    ],
    ids=range(8),
)
def test_what_is_no_table(read, content, cause):
    with refused("q.csv", cause):
        read(content, HOURLY)


def test_what_is_no_file(read, tmp_path):
    with refused("absent.csv", "no such file"):
        read(tmp_path / "absent.csv")
    with refused("folder"):
        read(tmp_path)
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        with refused("not an ordinary file"):
            read(tmp_path / "pipe")


@pytest.mark.parametrize(
    ("limit", "content", "what"),
    [
        ("DATA_FILE_BYTES", hourly(1, 2), "bytes"),
        ("ROWS", hourly(1, 2), "lines"),
        ("COLUMNS", hourly(1, 2), "cells in line 1"),
        ("CELLS", hourly(1, 2), "cells"),
        ("WORKBOOK_BYTES", workbook(Data=[[1], [2]]), "unpacked bytes"),
    ],
    ids=range(5),
)
def test_limits(read, monkeypatch, limit, content, what):
    monkeypatch.setattr(limits, limit, 1)
    with refused("q.csv", what, "limit of 1."):
        read(content, HOURLY)


def test_lines_are_counted_rightly_deep_in_a_long_file(read):
    values = [*range(60_000)]
    assert inflow(read(hourly(*values))) == values
    values[59_000] = "Ice"
    with refused("line 59003", "'Ice'"):
        read("# a comment\n" + hourly(*values))
