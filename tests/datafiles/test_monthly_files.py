"""Files with a row a month or dekad, and other rows on such steps. The values are made up."""

from calendar import month_abbr, monthrange
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxde.reservoir.case.loading import load_case
from tests.datafiles.samples import case_of, hourly, inflow, refused, reservoir, workbook

MONTH, DEKAD, DAY = {"step": "month"}, {"step": "dekad"}, timedelta(days=1)
# Over a leap day, and into a third year.
MONTHS = [date(1987 + at // 12, at % 12 + 1, 1) for at in range(9, 27)]
VALUES = [100.5 + at for at in range(len(MONTHS))]
SPANISH = ["", "ene", "feb", "mar", "abr", "may", "jun", "jul", "ago", "sep", "oct", "nov", "dic"]


def days_in(month):
    return monthrange(month.year, month.month)[1]


def monthly(head="date,flow", write=date.isoformat, values=VALUES, months=MONTHS):
    mark = ";" if ";" in head else "," if "," in head or not head else " "
    rows = [f"{write(month)}{mark}{value}" for month, value in zip(months, values, strict=True)]
    return "\n".join([head, *rows]) + "\n"


FORMS = {
    "first day": ("date,flow", date.isoformat),
    "15th": ("date,flow", lambda m: m.replace(day=15)),
    "last day": ("date,flow", lambda m: m.replace(day=days_in(m))),
    "exact middle": ("time,flow", lambda m: datetime(m.year, m.month, 1) + days_in(m) / 2 * DAY),
    "last second": ("time,flow", lambda m: f"{m:%Y-%m}-{days_in(m)} 23:59:59"),
    "day first": ("date,flow", lambda m: f"{m:%d/%m/%Y}"),
    "month first": ("date,flow", lambda m: f"{m.month}/1/{m.year}"),
    "serial": ("date,flow", lambda m: (m - date(1899, 12, 30)).days),
    "day 0": ("date;flow", lambda m: f"{m:%Y-%m}-00"),
    "year-month": ("date,flow", lambda m: f"{m:%Y-%m}"),
    "year-month, no heading": ("", lambda m: f"{m:%Y-%m}"),
    "year/month": ("month,flow", lambda m: f"{m.year}/{m.month}"),
    "month/year": ("period,flow", lambda m: f"{m:%m/%Y}"),
    "month.year": ("Monat;flow", lambda m: f"{m:%m.%Y}"),
    "digits": ("date,flow", lambda m: f"{m:%Y%m}"),
    "statistics": ("TIME,flow", lambda m: f"{m:%YM%m}"),
    "name": ("date,flow", lambda m: f"{m:%b %Y}"),
    "full name": ("month,flow", lambda m: f"{m:%B %Y}"),
    "spreadsheet": ("Month,flow", lambda m: f"{m:%b-%y}"),
    "spanish": ("mes;flow", lambda m: f"{SPANISH[m.month]}-{m:%y}"),
    "columns": ("year,month,flow", lambda m: f"{m.year},{m.month}"),
    "columns, month first": ("Month,Year,flow", lambda m: f"{m:%B,%Y}"),
    "columns, no heading": ("", lambda m: f"{m.year},{m.month}"),
    "columns, other words": ("rok;měsíc;flow", lambda m: f"{m.year};{m.month}"),
    "columns and a day": ("year,month,day,flow", lambda m: f"{m.year},{m.month},1"),
    "spaces": ("YEAR MON flow", lambda m: f"{m:%Y %m}"),
    "a station": ("site_no,year_nu,month_nu,flow", lambda m: f"09380000,{m.year},{m.month}"),
    "spans": ("Year,Month,flow", lambda m: f"{(y := m.year - (m.month < 10))}-{y - 1899},{m:%b}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_row_a_month_however_it_is_dated(read, form):
    text = monthly(*FORMS[form])
    head, *rows = text.splitlines()
    for content in text, "\n".join([head, *reversed(rows)]):
        case = read(content)
        assert (case.calendar, list(case.times.date), inflow(case)) == ("month", MONTHS, VALUES)
    assert "step 1 month, 1987-10 to 1989-03, peak 117.5 m3/s at 1989-03" in case.readings[0]
    assert inflow(read(text, {"start": "1988-02-01", "end": "1988-03-01"})) == VALUES[4:6]
    assert inflow(read(text, {"start": "1988-02", "end": "1988-02"} | MONTH)) == VALUES[4:5]


@pytest.mark.parametrize("form", ["year-month", "spreadsheet", "columns"])
def test_rows_around_the_months(read, form):
    text = monthly(*FORMS[form])
    head, *rows = text.splitlines()
    padding = "," * head.count(",")
    assert inflow(read("\n".join([head, f"{padding}-", *rows, f"Total{padding}1962"]))) == VALUES
    with refused("line 2", "'about 100.5'"):
        read(text.replace("100.5", "about 100.5"))


def test_months_that_are_only_named_go_by_row_in_a_case_of_fixed_steps(read):
    text = monthly(*FORMS["columns"])
    for period in {"step": "1d"}, {"step": "730h"}, {"step": "730h", "start": "2013-10-01"}:
        assert inflow(read(text, period, column="flow")) == VALUES
    assert len(read(text, {"step": "1d", "start": "1989-02-01"}).times) == 28 + 31
    text = monthly("water year,month,flow", lambda m: f"{m.year + (m.month > 9)},{m.month}")
    assert inflow(read(text, {"step": "730h"}, column="flow")) == VALUES


def test_years_that_only_count_go_by_row(read):
    text = monthly("year,month,flow", lambda m: f"{m.year - 1986},{m.month}")
    assert inflow(read(text, MONTH | {"start": "2001-10"}, column="flow")) == VALUES


def test_months_in_a_workbook(read, write):
    rows = [["Month", "Flow"], *zip(MONTHS, VALUES, strict=True)]
    assert inflow(read(write(workbook(flows=rows), "q.xlsx"))) == VALUES


def test_small_values_beside_the_month_are_no_days(read):
    text = monthly("year,month,a,b", lambda m: f"{m.year},{m.month},{m.month + 3}")
    assert inflow(read(text, column="a")) == [month.month + 3 for month in MONTHS]
    assert inflow(read(text, column="b", time_column=["year", "month"])) == VALUES


DEKADS = [month.replace(day=day) for month in MONTHS[2:6] for day in (1, 11, 21)]


@pytest.mark.parametrize(
    ("head", "write_time"),
    [
        ("date,flow", date.isoformat),
        ("date,flow", lambda d: d.replace(day=d.day + 4)),
        ("date,flow", lambda d: d.replace(day=d.day + 9 if d.day < 21 else days_in(d))),
        ("year,month,dekad,flow", lambda d: f"{d.year},{d.month},{d.day // 10 + 1}"),
        ("Year,Month,10-day,flow", lambda d: f"{d:%Y,%b},{'I' * (d.day // 10 + 1)}"),
        ("year,dekad,flow", lambda d: f"{d.year},{3 * d.month - 2 + d.day // 10}"),
        ("year,month,dekad,flow", lambda d: f"{d.year},{d.month},{3 * d.month - 2 + d.day // 10}"),
        ("month,dekad,flow", lambda d: f"{d:%Y-%m},{d.day // 10 + 1}"),
        ("period,flow", lambda d: f"{d:%Y-%m}-D{d.day // 10 + 1}"),
    ],
)
def test_a_row_a_dekad(read, head, write_time):
    text = monthly(head, write_time, VALUES[:12], DEKADS)
    case = read(text)
    assert (case.calendar, list(case.times.date), inflow(case)) == ("dekad", DEKADS, VALUES[:12])
    days = np.array([[10, 10, last] for last in (11, 11, 9, 11)])
    means = (np.reshape(VALUES[:12], (4, 3)) * days).sum(axis=1) / days.sum(axis=1)
    assert inflow(read(text, MONTH, average=True)) == pytest.approx(means, rel=1e-14)
    with refused("step of 1 dekad, but the case has 1 month", "average = true"):
        read(text, MONTH)


@pytest.mark.parametrize(("first", "days", "count"), [((4, 1), 10, 6), ((1, 15), 30, 5)])
def test_even_rows_that_meet_the_calendar_for_a_while_stay_even(read, first, days, count):
    text = hourly(*range(count), start=datetime(2021, *first), step=days * DAY)
    case = read(text)
    assert (case.calendar, case.step) == (None, days * DAY)
    assert inflow(read(text, DEKAD if days == 10 else MONTH)) == [*range(count)]


def test_rows_of_thirty_days_are_no_months(read):
    with refused("step of 30d, but the case has 1 month"):
        read(hourly(*range(40), start=datetime(2021, 1, 1), step=30 * DAY), MONTH, average=True)


def test_one_year_of_months_that_could_be_days(read):
    text = monthly(write=lambda m: f"{m:%d/%m/%Y}", values=VALUES[:12], months=MONTHS[3:15])
    with refused("day_first"):
        read(text, MONTH)
    assert inflow(read(text, MONTH, day_first=True)) == VALUES[:12]


def by_year(label=str, first=1, head="Year", names=month_abbr, total=""):
    """A row a year from 1987 to 1989, in which each value is its year and month, as 8710."""
    order = [(first - 1 + at) % 12 + 1 for at in range(12)]
    lines = [",".join([head, *(str(names[month]) for month in order)]) + total]
    for year in (1987, 1988, 1989):
        cells = [(year - 1900 + (month < first)) * 100 + month for month in order]
        lines.append(",".join(map(str, [label(year), *cells, *[sum(cells)] * bool(total)])))
    return "\n".join(lines) + "\n"


def is_own_month(case, count=36):
    return inflow(case) == list(case.times.year % 100 * 100 + case.times.month) and (
        len(case.times) == count
    )


@pytest.mark.parametrize(
    "text",
    [
        by_year(),
        by_year(total=",Annual") + "Mean" + ",5" * 13,
        by_year(head="Año", names=SPANISH),
        by_year(head=""),
        by_year(names=range(13)),
        by_year(names=[f"Q_{name}" for name in month_abbr]),
        by_year(lambda year: f"{year}-{year - 1899}", 6, total=",Total") + "Average" + ",5" * 13,
        by_year(lambda year: f"{year}/{year + 1}", 10, "Water year"),
        by_year(lambda year: f"Kariba,{year}", head="Station,Year"),
        by_year().replace(",", "  "),
    ],
)
def test_a_year_to_a_row(read, text):
    assert is_own_month(read(text))


@pytest.mark.parametrize("head", ["Year", "WY", "Water Year"])
def test_a_water_year_is_never_guessed(read, head):
    wide = by_year(lambda year: year + 1, 10, head, total=",Total")
    rows = [row.split(",") for row in wide.splitlines()]
    long = [f"{row[0]},{rows[0][at]},{row[at]}" for row in rows[1:] for at in range(1, 13)]
    for text in wide, "\n".join([f"{head},Month,Flow", *long]):
        with refused("water years from October", "1988", 'water_year = "starts"'):
            read(text)
        case = read(text, water_year="ends")
        assert is_own_month(case) and "the year in which each ends" in case.readings[0]
        assert read(text, water_year="starts").times[0] == datetime(1988, 10, 1)


def test_water_years_in_the_calendars_order_are_refused(read):
    for text in by_year(head="Water year"), "year,month,flow\n1998-99,May,1\n1998-99,Jun,2\n":
        with refused("water years", "does not show where"):
            read(text, water_year="ends")


def test_the_manuals_table_of_volumes(read):
    page = (Path(__file__).parents[2] / "docs/reference/data-files.md").read_text("utf-8")
    text = page.partition("`volumes.csv`:\n\n```csv\n")[2].partition("```")[0]
    case = read(text, water_year="ends", unit="MCM/month")
    assert list(case.times[[0, 16, -1]].strftime("%Y-%m")) == ["2002-10", "2004-02", "2004-09"]
    assert round(inflow(case)[16]) == 200


def test_months_beyond_the_record_are_no_gaps_but_others_are(read):
    text = by_year().replace("8701,8702", ",").replace("8912", "-999")
    case = read(text)
    assert is_own_month(case, 33) and "3 months with no value at the ends" in case.readings[0]
    with refused("line 3, column 'Feb'", "empty", 'fill_gaps = "1 month"'):
        read(text.replace("8802", ""))
    assert is_own_month(read(text.replace("8802", ""), fill_gaps="1 month"), 33)
    with refused("line 4, column 'Dec'", "'8912*'"):
        read(by_year().replace("8912", "8912*"))
    with refused("line 3", "'198x'"):
        read(by_year().replace("1988", "198x"))


@pytest.mark.parametrize("title", ["Monthly inflow in MCM", "Units: MCM", "Inflow (MCM)"])
def test_a_table_of_volumes_does_not_pass_for_flows(read, title):
    text = f"{title}\n{by_year(total=',Total')}"
    with refused("says MCM", 'add unit = "MCM/month"'):
        read(text)
    assert inflow(read(text, unit="MCM/month"))[13] == pytest.approx(8802e6 / (29 * 86_400))
    assert is_own_month(read(text, flow="MCM/month"))


@pytest.mark.parametrize("form", ["last day", "year-month", "spreadsheet", "columns"])
def test_gaps_and_repeats_among_months(read, form):
    lines = monthly(*FORMS[form]).splitlines()
    text = "\n".join(lines[:4] + lines[6:])
    with refused("line 5", "1988-03 follows 1987-12", 'fill_gaps = "2 months"'):
        read(text, fill_gaps="1 month")
    assert inflow(read(text, fill_gaps="2 months")) == VALUES
    assert inflow(read(text, {"start": "1988-03-01"})) == VALUES[5:]
    assert inflow(read("\n".join(lines).replace("103.5", ""), fill_gaps="1 month")) == VALUES
    with refused("line 6", "1988-01 is repeated"):
        read("\n".join(lines[:5] + lines[4:]))
    with refused("runs from 1987-10 to 1989-03", "no row for 1989-04"):
        read("\n".join(lines), {"end": "1989-04"})


def test_a_month_of_days_may_be_filled(read):
    text = hourly(0, *[""] * 31, 32, start=datetime(2020, 12, 31), step=DAY)
    assert inflow(read(text, fill_gaps="1 month")) == [*range(33)]


@settings(max_examples=25, deadline=None)
@given(
    st.datetimes(datetime(1899, 10, 1), datetime(1904, 3, 1)),
    st.sampled_from([6, 24, 7 * 24]),
    st.sampled_from(["month", "dekad"]),
    st.sampled_from([None, "Asia/Kolkata"]),
)
def test_means_over_the_calendar_are_those_of_the_days(start, hours, step, zone):
    start = start.replace(year=start.year + 100 * bool(zone), day=min(start.day, 28))
    start = start.replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
    times = pd.date_range(start, periods=133 * 24 // hours, freq=f"{hours}h", tz=zone)
    flows = pd.Series(np.random.default_rng(0).uniform(0, 99, len(times)), times)
    series = {"values": flows, "average": True}
    case = load_case(case_of(reservoir(inflow=series), period={"step": step}))
    fine = pd.Series(
        flows.to_numpy().repeat(hours), pd.date_range(start, periods=133 * 24, freq="h")
    )
    days = fine.index.day
    firsts = 1 if step == "month" else np.minimum((days - 1) // 10, 2) * 10 + 1
    groups = fine.groupby(fine.index.normalize() - pd.to_timedelta(days - firsts, "D"))
    ends_whole = (fine.index[-1] + DAY).day in ([1] if step == "month" else [1, 11, 21])
    means = groups.mean()[start:].iloc[: None if ends_whole else -1]
    assert list(case.times.tz_localize(None)) == list(means.index)
    assert inflow(case) == pytest.approx(list(means), rel=1e-12)


@pytest.mark.parametrize("start", [None, "2020-02-01"])
def test_days_from_eight_oclock_belong_to_their_dates(read, start):
    text = hourly(*range(64), start=datetime(2020, 1, 30, 8), step=DAY)
    case = read(text, MONTH | {"start": start}, average=True)
    assert inflow(case) == pytest.approx([16, 46]) and case.times[0] == datetime(2020, 2, 1, 8)
    assert "2 more at the start left out" in case.readings[0]
    assert "2 more at the end left out" in case.readings[0]


@pytest.mark.parametrize("step", ["1d", "12h", "dekad", "4d"])
def test_a_month_is_spread_over_shorter_steps_with_its_volume(read, step):
    text = monthly("date,Inflow (MCM)", FORMS["last day"][1])
    case = read(text, {"step": step}, unit="MCM/month")
    assert "spread from 1 month" in case.readings[0]
    assert np.dot(inflow(case), case.days) * 0.0864 == pytest.approx(sum(VALUES), rel=1e-13)
    leap_day = case.times.searchsorted(datetime(1988, 2, 15))
    assert inflow(case)[leap_day] == pytest.approx(VALUES[4] / 29 / 0.0864)


def test_readings_at_the_ends_of_months(read):
    for form, months in ("first day", MONTHS[:-1]), ("last day", MONTHS[1:]):
        case = read(monthly(*FORMS[form]), instantaneous=True)
        assert list(case.times.date) == months
        assert inflow(case) == [value + 0.5 for value in VALUES[:-1]]
        period = {"end": "1988-01-01" if form == "first day" else "1987-12-31"}
        assert read(monthly(*FORMS[form]), period, instantaneous=True).times[-1].month == 12
    for form in "15th", "name":
        with refused("first or last day", "instantaneous"):
            read(monthly(*FORMS[form]), instantaneous=True)


@pytest.mark.parametrize("labels", [month_abbr, range(13)])
def test_months_with_no_year_never_land_in_another(read, labels):
    text = "month,flow\n" + "".join(f"{labels[month]},{month}.5\n" for month in range(1, 13))
    case = read(text, MONTH | {"start": "2004-01-01"}, column="flow")
    assert inflow(case) == list(case.times.month + 0.5)
    for start in "2004-02-01", "2003-12-01":
        with refused("another time of year", "monthly = true"):
            read(text, MONTH | {"start": start}, column="flow")
    with refused("has 12 values", "need 24", "monthly = true"):
        read(text, MONTH | {"start": "2004-01", "end": "2005-12"}, column="flow")


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("1987-10", periods=18, freq="M"),
        pd.date_range("1987-10", periods=18, freq="MS"),
        pd.date_range("1987-10", periods=18, freq="ME"),
        pd.date_range("1987-10", periods=18, freq="MS", tz="Europe/Berlin"),
    ],
)
def test_a_series_with_a_monthly_index(index):
    series = pd.Series(VALUES, index)
    for values in series, series.to_xarray():
        case = load_case(case_of(reservoir(inflow=values), period=None))
        assert (case.calendar, list(case.times.date), inflow(case)) == ("month", MONTHS, VALUES)
        case = load_case(case_of(reservoir(inflow=values), period={"start": "1988-01-01"}))
        assert inflow(case) == VALUES[3:]


def test_monthly_and_daily_inflows_together(write):
    days = hourly(*[7] * 548, start=datetime(1987, 10, 1, 9), step=DAY)
    upper = reservoir(inflow={"file": write(monthly(*FORMS["name"]), "a.csv")})
    lower = reservoir("lower", inflow={"file": write(days), "average": True})
    case = load_case(case_of(upper, lower, period=None))
    assert inflow(case) == VALUES and case.nodes[1].inflow == pytest.approx([7] * 18)
    write(days[: days.index("1989-03-31")])
    with refused("ends at 1989-02", "at 1989-03", "end under [period]"):
        load_case(case_of(upper, lower, period=None))
