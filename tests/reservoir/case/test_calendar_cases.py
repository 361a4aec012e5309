"""Months and dekads in a case's period, profiles, units and releases. The values are made up."""

from calendar import month_name
from datetime import datetime
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from jaxde.datafiles.cells.unit_names import duration_text, parse_duration
from jaxde.datafiles.times.resampling import Timeline
from jaxde.reservoir.case.loading import load_case
from jaxde.reservoir.case.mapping import as_mapping
from jaxde.reservoir.case.period import to_steps
from jaxde.reservoir.case.releases import read_releases, resample_releases
from tests.datafiles.samples import case_of, inflow, refused, reservoir

TWELVE = [10.0 * month for month in range(1, 13)]
WINTER = {"start": "1999-12-01", "end": "2000-03-31"}
DAYS = np.array([31, 31, 29, 31])
LAKE = {"storage": [0, 1000], "level": [100, 110]}


def load(step="month", flow="m3/s", period=WINTER, **keys):
    units = {"flow": flow, "volume": "MCM", "level": "m"}
    lake = reservoir(**{"inflow": 5, "elevation": LAKE} | keys)
    return load_case(case_of(lake, period=period | {"step": step}, units=units))


@pytest.mark.parametrize("step", ["month", "1 month", "Monthly", "1mo", "3 dekads"])
def test_a_list_on_months(step):
    case = load(step, period={"start": "1999-12-01"}, inflow=[1, 2, 3, 4])
    assert case.calendar == "month" and list(case.days) == list(DAYS)
    assert list(case.times.strftime("%F")) == ["1999-12-01", *(f"2000-0{m}-01" for m in "123")]


def test_dekads_may_start_within_a_month():
    case = load("dekad", period={"start": "1900-02-11", "end": "1900-03-21"})
    assert list(case.times.day) == [11, 21, 1, 11, 21] and list(case.days) == [10, 8, 10, 10, 11]


@pytest.mark.parametrize(
    ("step", "period", "words"),
    [
        ("month", {}, "needs dates"),
        ("month", {"start": "2000-01-31"}, "Write start = 2000-01-01"),
        ("dekad", {"start": "2000-01-31"}, "Write start = 2000-01-21"),
        ("3 months", WINTER, '"month" or "dekad", and not 3 months'),
        ("month", {"start": "9999-11-01"}, "between the years 1 and 9999"),
    ],
)
def test_a_period_that_does_not_fit_the_calendar(step, period, words):
    with refused(words):
        load(step, period=period, inflow=[1, 2, 3])


def test_the_mean_month_in_hours_stays_a_fixed_step():
    case = load("730.5h")
    assert case.calendar is None and load_case(as_mapping(case)).calendar is None


def test_durations_are_whole_steps():
    months, dekads = (
        Timeline(2_629_800, 5, 0, None, "month"),
        Timeline(876_600, 5, 0, None, "dekad"),
    )
    two = parse_duration("2 months")
    assert (to_steps(two, months), to_steps(two, dekads)) == (2, 6)
    assert to_steps(parse_duration(duration_text(Fraction(two))), months) == 2
    for text, steps, words in [
        ("60d", months, 'whole number of months. Use "1 month" or "2 months"'),
        ("2 dekads", months, "2 dekads is not a whole number of months"),
        ("2 months", Timeline(86_400, 5), 'Use "60d" or "61d"'),
        ("2 months", Timeline(3600, 5), "vary in length"),
    ]:
        with refused(words):
            to_steps(parse_duration(text), steps)


@pytest.mark.parametrize("step", ["month", "dekad", "1d", "6h"])
def test_a_step_takes_its_months_value(step):
    case = load(step, inflow={"monthly": TWELVE}, min_storage={"monthly": TWELVE})
    assert inflow(case) == list(10 * case.times.month) == list(case.nodes[0].min_storage)


def test_a_step_in_two_months_takes_their_mean_or_for_a_storage_the_last():
    profile = {"monthly": TWELVE}
    lake = load("7d", inflow=profile, min_storage=profile).nodes[0]
    assert lake.inflow[4] == pytest.approx((3 * 120 + 4 * 10) / 7) and lake.min_storage[4] == 10


def test_a_series_that_names_its_months_need_not_start_in_january():
    months = pd.period_range("1990-10", periods=12, freq="M")
    for index in months, months.month:
        profile = {"monthly": pd.Series(10.0 * months.month.to_numpy(), index)}
        assert inflow(load(inflow=profile)) == [120, 10, 20, 30]


def test_a_yearly_curve_on_months():
    curve = {"yearly": {"01-01": 0, "03-31": 90, "12-01": 31}}
    lake = load(inflow=curve, min_storage=curve).nodes[0]
    assert lake.inflow == pytest.approx([16, 15, 45, 75])
    assert lake.min_storage == pytest.approx([1, 30, 59, 90])


WATER_YEAR = [10, 11, 12, *range(1, 10)]


def table(head, row, months=WATER_YEAR, foot=""):
    return "\n".join([head, *(row.format(m, month_name[m], 10 * m) for m in months), foot])


@pytest.mark.parametrize(
    "text",
    [
        table("month,demand", "{0},{2}"),
        table("Month,Demand", "{1},{2}", foot="Total,780"),
        table("Name;Demand", "{1:.3};{2}", foot="Annual;780"),
        table("", "{0},{2}"),
        table("date,demand", "2001-{0:02}-15,{2}"),
        table("date,demand", "01/{0:02}/2001,{2}"),
        table("date,demand", "2001-{0:02},{2}"),
        table("date,demand", "1-{1:.3},{2}"),
        table("demand", "{2}", range(1, 13)),
        "Name,"
        + ",".join(month_name[m] for m in WATER_YEAR)
        + "\nA,100,110,120,10,20,30"
        + ",0" * 6,
    ],
)
def test_a_monthly_profile_from_a_file(write, text):
    case = load(inflow={"file": write(text), "monthly": True})
    assert inflow(case) == [120, 10, 20, 30] and "a monthly profile" in case.readings[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table("month,q", "{0},{2}", range(1, 12)), "has 11 rows"),
        (table("month,q", "{0},{2}", [*range(1, 12), 3]), "line 13, column 'month': '3' is March"),
        (table("month,q", "{0},{2}").replace("\n5,", "\n15,"), "'15' is no month"),
        (table("month,q", "{0},{2}").replace(",50", ","), "line 9, column 'q': the cell is empty"),
        (table("month,q (cfs)", "{0},{2}"), 'unit = "cfs"'),
    ],
)
def test_a_faulty_monthly_profile(write, text, words):
    with refused(words):
        load(inflow={"file": write(text), "monthly": True})


@pytest.mark.parametrize(
    ("series", "words"),
    [
        ({"monthly": TWELVE[1:]}, "twelve numbers, January first, and has 11"),
        ({"monthly": [np.nan] * 12}, "value 1 must be a finite number"),
        ({"monthly": {"file": "q.csv"}}, "monthly = true"),
        ({"yearly": "q.csv"}, "yearly = true"),
        ({"monthly": True}, "needs either file"),
        ({"monthly": True, "values": TWELVE}, "is for a file"),
        ({"monthly": TWELVE, "yearly": {"01-01": 1}}, "needs either"),
        ({"monthly": TWELVE, "fill_gaps": "1d"}, "not for monthly"),
        (TWELVE, "{ monthly = [...] }"),
    ],
)
def test_faulty_keys_of_a_profile(series, words):
    with refused(words):
        load(demand=series)


@pytest.mark.parametrize("series", [{"monthly": TWELVE}, {"values": 5, "unit": "MCM/month"}])
def test_months_need_dates(series):
    with refused("needs dates"):
        load("1d", period={}, inflow=[1, 2], demand=series)


@pytest.mark.parametrize(
    "labels",
    [
        "day 01-01 03-31 12-01",
        "day 01.01. 31.03. 01.12.",
        "day 1-Jan 31-Mar 1-Dec",
        "date 2013-01-01 2013-03-31 2012-12-01",
        "doy 1 90 335",
        "month,day 1,1 3,31 12,1",
        "month,day Jan,1 Mar,31 Dec,1",
    ],
)
def test_a_yearly_curve_from_a_file(write, labels):
    text = "\n".join(map("{},{}".format, labels.split(), ["flow", 0, 90, 31]))
    case = load(inflow={"file": write(text), "yearly": True})
    assert inflow(case) == pytest.approx([16, 15, 45, 75])


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        ("day 01-02 01-03 01-04", "day_first"),
        ("day 01-20 01-20 03-04", "20 January again"),
        ("doy 0 10 20", "'0' is no day of the year"),
        ("month Jan Feb Mar", "monthly = true"),
        ("dowy 1 10 20", "time_column"),
    ],
)
def test_a_faulty_yearly_curve(write, labels, words):
    text = "\n".join(map("{},{}".format, labels.split(), ["flow", 0, 90, 31]))
    with refused(words):
        load(inflow={"file": write(text), "yearly": True})


@pytest.mark.parametrize("step", ["month", "dekad", "1d", "12h", "61d"])
@pytest.mark.parametrize(
    ("unit", "total"),
    [("MCM/month", 180), ("hm³ per dekad", 3 * 180), ("TAF/mo", 180 * 1.23348183754752)],
)
def test_an_amount_a_month_arrives_in_full(step, unit, total):
    case = load(step, inflow={"monthly": TWELVE, "unit": unit})
    assert np.dot(inflow(case), case.days) * 0.0864 == pytest.approx(total, rel=1e-13)


@pytest.mark.parametrize("step", ["month", "dekad", "1d"])
def test_a_depth_a_month_is_shared_among_its_own_days(step):
    case = load(step, evaporation={"monthly": [-90, 58, *[31] * 10], "unit": "mm/month"})
    by_month = {12: 1e-3, 1: -0.09 / 31, 2: 2e-3, 3: 1e-3}
    assert case.nodes[0].evaporation == pytest.approx([by_month[m] for m in case.times.month])


def test_a_bare_depth_or_volume_among_months_is_never_one_a_day(write):
    file = {"file": write(table("month,evap_mm", "{0},{2}")), "monthly": True}
    for step, series in [
        ("1d", {"monthly": TWELVE, "unit": "mm"}),
        ("1d", file | {"unit": "mm"}),
        ("1d", file),
        ("1d", {"monthly": [0.15] * 12}),
        ("month", {"values": [1, 2, 3, 4], "unit": "mm"}),
        ("month", {"values": 100, "unit": "mm"}),
    ]:
        with refused('"mm/month"'):
            load(step, evaporation=series)
    with refused('unit = "MCM/month"'):
        load(inflow={"monthly": TWELVE, "unit": "MCM"})
    assert "though" not in load(evaporation=file | {"unit": "mm/month"}).readings[0]
    assert load("1d", evaporation={"values": 5, "unit": "mm"}).nodes[0].evaporation[0] == 0.005


def test_a_case_in_volumes_a_month():
    outlet = {"storage": [0, 1000], "flow": [0, 100], "flow_unit": "m3/s"}
    keys = {"demand": {"values": 10, "unit": "m3/s"}, "outlet_capacity": outlet}
    case = load(flow="MCM/month", inflow=[0.1, 0.2, 0.3, 0.7], **keys)
    assert inflow(case) == [0.1, 0.2, 0.3, 0.7] and case.step_volume == 1
    assert case.nodes[0].demand == pytest.approx(0.864 * DAYS)
    assert case.nodes[0].outlet_capacity.values[1] == pytest.approx(8.64 * 365.25 / 12)
    assert as_mapping(load_case(as_mapping(case))) == as_mapping(case)
    for step in "dekad", "1d", "730.5h":
        with refused("units.flow", 'needs step = "month"'):
            load(step, flow="MCM/month")


@pytest.mark.parametrize(
    "text",
    [
        "date,release\n1999-12-31,1\n2000-01-31,2\n2000-02-29,3\n2000-03-31,4\n",
        "month,upper\nNov 1999,9\nDec 1999,1\nJan 2000,2\nFeb 2000,3\nMar 2000,4\n",
        "year,month,q\n1999,12,1\n2000,1,2\n2000,2,3\n2000,3,4\n",
        "date,q\n01/12/1999,1\n01/01/2000,2\n01/02/2000,3\n01/03/2000,4\n",
        "q\n1\n2\n3\n4\n",
        f"Year,{','.join(month_name[1:])}\n1999{',1' * 12}\n2000,2,3{',4' * 10}\n",
    ],
)
def test_monthly_releases(write, text):
    path, case = write(text), load()
    assert list(read_releases(path, case)[0]["upper"]) == [1, 2, 3, 4]
    found, _ = read_releases(path, case, unit="MCM/month")
    assert found["upper"] * DAYS * 0.0864 == pytest.approx([1, 2, 3, 4])
    with refused("one release for each"):
        read_releases(path, load("1d"))


def test_releases_with_a_monthly_index():
    series = pd.Series([9, 1, 2, 3, 4], pd.period_range("1999-11", periods=5, freq="M"))
    assert list(resample_releases(series, load())) == [1, 2, 3, 4]


def test_the_takes_of_a_decided_withdrawal_are_read_as_releases(write):
    canals = [{"name": name, "from": "upper", "demand": 9} for name in ("canal", "town")]
    canals[0]["decided"] = True
    case = load_case(case_of(withdrawal=canals, period={"start": "2000-01-01", "step": "month"}))
    wide = "upper,canal take\n1,4\n2,5\n3,6\n"
    long = "time,node,inflow,release,spill\n" + "".join(
        f"{datetime(2000, month, 1).isoformat()},{name},0,{month + 3 * row},\n"
        for month in (1, 2, 3)
        for row, name in enumerate(["upper", "canal", "town"])
    )
    for text in wide, long:
        found, _ = read_releases(write(text), case)
        assert {k: list(v) for k, v in found.items()} == {"upper": [1, 2, 3], "canal": [4, 5, 6]}
    with refused("no reservoir or decided withdrawal 'town'"):
        read_releases(write(wide), case, columns={"town": 2})


@pytest.mark.parametrize(
    ("heading", "km2"),
    [
        ("area_m2", 1e-6),
        ("Area (km²)", 1),
        ("Surface (sq. km)", 1),
        ("Area (10^6 m2)", 1),
        ("Area [ha]", 0.01),
        ("Area (1000 acres)", 4.0468564224),
        ("Area in square miles", 1.609344**2),
        ("AreaFt2", 0.3048**2 / 1e6),
        ("Area", None),
        ("Area (x1000) acres", None),
        ("Area (m2 x 1000)", None),
    ],
)
def test_the_unit_of_an_area(write, heading, km2):
    path = write(f"storage,level,{heading}\n1000,110,7\n0,100,3\n0,99,0\n")
    if km2 is None:
        with refused("area_unit"):
            load(elevation={"file": path, "area": 3})
    keys = {"file": path, "area": 3, "area_unit": None if km2 else "km2"}
    # A square kilometre is one MCM for each metre.
    area = load(elevation=keys).nodes[0].area
    assert list(area.storage) == [0, 1000]
    assert area.values == pytest.approx(np.array([3, 7]) * (km2 or 1))
