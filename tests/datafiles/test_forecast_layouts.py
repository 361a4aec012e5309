"""Each layout of a forecast gives the flows that were written into it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jaxde.datafiles import limits
from jaxde.reservoir.case.loading import load_case
from tests.datafiles.samples import forecast_case, issues, refused, workbook

LONG = """issued,time,1980,1981
2030-01-13 00:00,2030-01-13 00:00,1,10
2030-01-13 00:00,2030-01-13 06:00,2,20
2030-01-13 00:00,2030-01-13 12:00,3,30
2030-01-13 06:00,2030-01-13 06:00,4,40
2030-01-13 06:00,2030-01-13 12:00,5,50
"""
EXPECTED = {0: [[1, 2, 3], [10, 20, 30]], 1: [[4, 5], [40, 50]]}
HEAD, *ROWS = LONG.splitlines()
CNRFC = """GMT,AAAC1,AAAC1,BBBC1,BBBC1
,QINE,QINE,QINE,QINE
2030-01-13 12:00:00,1,2,10,20
2030-01-13 13:00:00,3,4,30,40
2030-01-13 14:00:00,7,8,70,80
"""
START, HOUR = pd.Timestamp("2030-01-13"), pd.Timedelta(hours=1)
CREATED = "<creationDate>{}</creationDate><creationTime>00:20:00</creationTime>"


@pytest.fixture
def load(write):
    def load(content, name="f.csv", period=None, **keys):
        keys = {"file": write(content, name), "unit": "m3/s"} | keys
        return load_case(forecast_case(keys, period))

    return load


def lines(*rows):
    return "\n".join(rows) + "\n"


def series(*values, member=1961, issued=0, first=0, site="A", kind="instantaneous", more=""):
    """A series of PI XML, with its times in hours from START."""

    def when(hour):
        return f"{START + hour * HOUR:date='%Y-%m-%d' time='%H:%M:%S'}"

    header = f"<type>{kind}</type><locationId>{site}</locationId><missVal>-5</missVal>"
    header += f"<ensembleMemberIndex>{member}</ensembleMemberIndex><units>CMS</units>{more}"
    header += "<timeStep unit='second' multiplier='3600'/>"
    header += "" if issued is None else f"<forecastDate {when(issued)}/>"
    events = (f"<event {when(first + at)} value='{one}'/>" for at, one in enumerate(values))
    return lines(f"<series><header>{header}</header>", *events) + "</series>"


def pi(*parts, zone="<timeZone>0.0</timeZone>"):
    return lines(
        f"<TimeSeries xmlns='http://www.wldelft.nl/fews/PI'>{zone}", *parts, "</TimeSeries>"
    )


def array(**coords):
    values = [[[1, 2, 3], [10, 20, 30]], [[4, 5, np.nan], [40, 50, np.nan]]]
    leads = pd.to_timedelta([0, 6, 12], "h")
    coords = {"issue": START + leads[:2], "member": ["a", "b"], "lead": leads} | coords
    return xr.DataArray(values, coords, ("issue", "member", "lead"))


@pytest.mark.parametrize(
    "content",
    [
        LONG,
        lines(HEAD, *ROWS[::-1]),
        lines(HEAD, *sorted(ROWS, key=lambda row: row.split(",")[1])),
        LONG.replace(",", ";").replace("2030-01-13", "13.01.2030").replace(";20\n", ";20,0\n"),
        LONG.replace("issued,time", "Forecast date,Valid time"),
        LONG.replace("issued,time", "issue date,issue hour,date,time").replace("13 ", "13,"),
        LONG + "2030-01-13 06:00,2030-01-13 18:00,,\n",
        lines(f",{HEAD},lead,observed", *(f"{at},{row},6,7" for at, row in enumerate(ROWS))),
        workbook(one=[row.split(",") for row in (HEAD, *ROWS)]),
    ],
    ids=range(9),
)
def test_a_long_table(load, content):
    case = load(content)
    assert issues(case) == EXPECTED
    assert case.nodes[0].forecast.members == ("1980", "1981")
    assert list(case.times) == [START + hours * HOUR for hours in (0, 6, 12)]


def test_a_column_of_a_long_table_is_one_member(load):
    assert issues(load(LONG, column="1981")) == {0: [[10, 20, 30]], 1: [[40, 50]]}


def test_a_file_needs_a_unit_from_somewhere(load):
    with refused("reservoir 'upper'", "f.csv does not state its unit", 'unit = "m3/s"'):
        load(LONG, unit=None)
    assert issues(load("# Units: m3/s\n" + LONG, unit=None)) == EXPECTED
    with refused("says cfs", 'unit = "cfs"'):
        load(LONG.replace("1980,1981", "a (m3/s),b (cfs)"), unit=None)
    assert issues(load(LONG, unit="cfs"))[1][0] == pytest.approx([4 * 0.3048**3, 5 * 0.3048**3])


@pytest.mark.parametrize(
    ("content", "parts"),
    [
        (LONG.replace(",20\n", ",\n"), ["line 3, column '1981'", "issue of 2030-01-13 00:00"]),
        (LONG.replace(",20\n", ",-999\n"), ["line 3", "-999 marks a missing", 'fill_gaps = "6h"']),
        (LONG.replace(",50\n", ",\n"), ["line 6, column '1981'", "either end"]),
        (LONG.replace("5,50", "5x,50x"), ["line 6", "'5x' is not a number"]),
        (LONG.replace(",40", ",").replace(",50", ","), ["06:00: member '1981' has no values"]),
        (LONG.replace("12:00,5", "18:00,5"), ["no row for 2030-01-13 12:00"]),
        (LONG + ROWS[0], ["line 7", "is repeated"]),
        (LONG.replace("00:00,1,", "soon,1,"), ["line 2", "not a time"]),
        (lines(HEAD, *ROWS[1:]), ["line 2", "serves is 2030-01-13 00:00", "at 2030-01-13 06:00"]),
        (LONG.replace("00,2030", "00Z,2030"), ["line 2, column 'issued'", "both have a zone"]),
        (LONG.replace("1981", "1980"), ["two members named '1980'"]),
        (LONG.replace("1980,1981", "member,flow"), ["a column for each member"]),
        (LONG.replace("issued", "when"), ["does not say when it was issued"]),
        ("issued,a\n2030-01-13 00:00,1\n", ["needs a column of the times"]),
        ("Times,,Flows,\n" + LONG, ["line 2", "Make it the first row"]),
    ],
    ids=range(15),
)
def test_a_faulty_long_table(load, content, parts):
    with refused("reservoir 'upper': forecast", "f.csv", *parts):
        load(content)


def test_gaps_are_filled_within_each_member(load):
    case = load(LONG.replace(",20\n", ",\n"), fill_gaps="6h")
    assert issues(case) == EXPECTED
    assert "1 missing value filled" in case.readings[0]


def test_values_before_the_issue_are_never_used(load):
    past = "2030-01-13 06:00,2030-01-13 00:00,99,\n"
    assert issues(load(LONG + past)) == EXPECTED
    with refused("line 5", "cannot be filled"):
        load(LONG.replace(",4,", ",,") + past, fill_gaps="6h")


def test_local_times_across_a_change_of_the_clocks(load):
    times = pd.date_range("2030-10-27", periods=6, freq="h", tz="Europe/Berlin")
    rows = (
        f"{one:%F %R},{times[at]:%F %R},{at}"
        for n, one in enumerate(times[:2])
        for at in range(n, 6)
    )
    case = load(lines("issued,time,a", *rows), timezone="Europe/Berlin")
    assert issues(case) == {0: [[0, 1, 2, 3, 4, 5]], 1: [[1, 2, 3, 4, 5]]}


def test_a_day_is_the_same_day_in_summer_time(load):
    days = pd.date_range("2030-03-29", periods=7)
    rows = (f"{days[n]:%F},{days[at]:%F},{at}" for n in (0, 4) for at in range(n, 7))
    case = load(lines("issued,time,a", *rows), timezone="Europe/Berlin")
    assert issues(case) == {0: [[0, 1, 2, 3, 4, 5, 6]], 4: [[4, 5, 6]]}


def test_a_file_for_each_issue(load, write, tmp_path):
    early, late = (lines("time,a,b", *(row[17:] for row in rows)) for rows in (ROWS[:3], ROWS[3:]))
    write(late, "2030011306.csv")
    assert issues(load(early, "203001130000_x.csv", file=tmp_path / "2*.csv")) == EXPECTED
    assert issues(load(early, issued="2030-01-13T06:00")) == {0: [[2, 3], [20, 30]]}
    with refused("06:00 is given twice", "2030011306.csv", "2030011306_copy.csv"):
        load(late, "2030011306_copy.csv", file=tmp_path / "2*.csv")
    with refused("no file matches", "*.txt"):
        load(late, file=tmp_path / "*.txt")
    with refused("Remove issued"):
        load(LONG, issued="2030-01-13")


def test_cnrfc_has_readings_by_gmt(load):
    case = load(CNRFC, column="bbbc1")
    assert issues(case) == {0: [[20, 50], [30, 60]]}
    assert case.times[0] == pd.Timestamp("2030-01-13 12:00Z")
    assert issues(load(CNRFC, "2030011313_x.csv", column="AAAC1")) == {0: [[5], [6]]}
    assert issues(load(CNRFC, column="AAAC1", instantaneous=False)) == {0: [[1, 3, 7], [2, 4, 8]]}
    turned = lines(*(",".join(row.split(",")[::-1]) for row in CNRFC.splitlines()))
    assert issues(load(turned, column="AAAC1")) == {0: [[3, 6], [2, 5]]}


def test_cnrfc_with_a_whole_basin(load):
    sites = np.repeat([f"S{at}C1" for at in range(60)], 10)
    rows = (",".join([str(START + at * HOUR), *map(str, np.arange(600) + at)]) for at in range(40))
    case = load(lines(",".join(["GMT", *sites]), ",QINE" * 600, *rows), column="S7C1")
    assert issues(case) == {0: np.add.outer(np.arange(70, 80), np.arange(39) + 0.5).tolist()}


def test_cnrfc_needs_its_site_and_unit(load):
    with refused("several sites", "AAAC1, BBBC1"):
        load(CNRFC)
    with refused("no site 'CCCC1'", "AAAC1"):
        load(CNRFC, column="CCCC1")
    with refused('unit = "kcfs"'):
        load(CNRFC, column="AAAC1", unit=None)
    doubted = (load(CNRFC, column="AAAC1", unit=unit).readings[-1] for unit in ("cfs", "kcfs"))
    assert ["own files are in kcfs" in reading for reading in doubted] == [True, False]


def test_no_timezone_overrules_cnrfcs_gmt(load):
    for zone in ("America/Los_Angeles", "Europe/London", "+05:30"):
        with refused("in GMT", "Remove timezone"):
            load(CNRFC, column="AAAC1", timezone=zone)
    assert load(CNRFC, column="AAAC1", timezone="UTC").times[0] == pd.Timestamp("2030-01-13 12:00Z")


def test_netcdf_is_pointed_to_python(load):
    with refused("is netCDF", "xarray"):
        load("CDF", "f.nc")


def test_pi_with_several_issues_and_a_zone(load):
    late = [series(5, 7, member=name, issued=1, first=1) for name in (1962, 1961)]
    late[0] = late[0].replace("'7'", "'9'")
    text = pi(
        series(1, 3, 5), series(2, 4, 6, member=1962), *late, zone="<timeZone>-3.5</timeZone>"
    )
    prefixed = (
        text.replace("</", "\0")
        .replace("<", "<p:")
        .replace("\0", "</p:")
        .replace("xmlns", "xmlns:p")
    )
    for content in (text, prefixed, text.encode("utf-16")):
        case = load(content, unit=None)
        assert issues(case) == {0: [[2, 4], [3, 5]], 1: [[6], [7]]}
        assert case.nodes[0].forecast.members == ("1961", "1962")
        assert case.times[0] == pd.Timestamp("2030-01-13 03:30Z")


def test_pi_with_several_sites_and_parameters(load):
    flow, stage = (f"<parameterId>{name}</parameterId>" for name in "QH")
    text = pi(series(1, 3, more=flow), series(5, 7, more=stage), series(9, 11, site="B", more=flow))
    assert issues(load(text, column="B")) == {0: [[10]]}
    assert issues(load(text, column="A", where={"parameterId": "Q"})) == {0: [[2]]}
    with refused('column = "name"', "'A', 'B'"):
        load(text)
    with refused('where = { parameterId = "name" }', "'Q', 'H'"):
        load(text, column="A")
    with refused("no series whose locationId is 'C'"):
        load(text, column="C")


def test_pi_that_starts_a_step_after_its_issue(load):
    assert issues(load(pi(series(2, 4, first=1)))) == {0: [[2, 3]]}
    assert issues(load(pi(series(2, 4, first=1, kind="mean")))) == {0: [[2, 4]]}
    assert issues(load(pi(series(2, first=1, kind="accumulative")))) == {0: [[2]]}
    with refused("line 3", "start at 2030-01-13 02:00"):
        load(pi(series(2, 4, first=2)))


@pytest.mark.parametrize(
    ("name", "more", "keys", "hour", "said"),
    [
        ("f.xml", "", {}, 0, "at the first value"),
        ("f.xml", CREATED.format("2030-01-13"), {}, 1, "when the file was made"),
        ("f.xml", CREATED.format("2035-01-01"), {}, 0, "at the first value"),
        ("203001130200_f.xml", "", {}, 2, "in the file's name"),
        ("f.xml", "", {"issued": "2030-01-13T03:00+01:00"}, 2, "before the issue left out"),
    ],
)
def test_pi_with_no_forecast_date(load, name, more, keys, hour, said):
    case = load(pi(series(1, 3, 5, 7, issued=None, more=more)), name, **keys)
    assert case.nodes[0].forecast.issues[0].time == (START + hour * HOUR).tz_localize("UTC")
    assert issues(case) == {0: [[2, 4, 6][hour:]]}
    assert said in case.readings[0]


@pytest.mark.parametrize(
    ("content", "parts"),
    [
        (pi(series(1, -5, 3)), ["line 4, member '1961'", "-5 marks a missing value"]),
        (pi(series(1, 2, 3), series(1, 2, member=2)), ["member '2'", "no value for 2030-01-13 02"]),
        (pi(series(1, 2).replace("01:00:00", "02:00:00")), ["no row for 2030-01-13 01:00"]),
        (pi(series(1, 2), series(1, 2)), ["two members named '1961'"]),
        (pi(series(1, "x")), ["line 4", "'x' is not a number"]),
        (pi(series(1, 2).replace("01:00:00", "00:00:00")), ["line 4", "repeated"]),
        (pi(series(1, 2).replace("01:00:00", "61:00")), ["line 4", "is not a time"]),
        (pi(series()), ["line 2", "no events"]),
        (pi(series(1, 2, issued=5)), ["no value from that time on"]),
        (pi(series(1, 2))[:-9], ["not valid XML", "line 6"]),
        (pi(), ["has no series"]),
        ("<html><body>Not found</body></html>", ["'html'"]),
        ('<!DOCTYPE a [<!ENTITY one "1">]>' + pi(series("&one;", 2)), ["line 1", "DOCTYPE"]),
        ('<!DOCTYPE a SYSTEM "local.dtd">' + pi(series(1, 2)), ["DOCTYPE"]),
    ],
    ids=range(14),
)
def test_faulty_pi(load, content, parts):
    with refused("f.xml", *parts):
        load(content, "f.xml")


def test_pi_in_summer_time_needs_its_zone(load):
    tag = "daylightSavingObservingTimeZone"
    text = pi(series(1, 3), zone=f"<{tag}>AET</{tag}>")
    with refused("'AET'", "timezone ="):
        load(text)
    assert load(text, timezone="Australia/Sydney").times[0] == pd.Timestamp("2030-01-12 13:00Z")


@pytest.mark.parametrize("limit", ["DATA_FILE_BYTES", "ROWS", "CELLS"])
def test_pi_is_limited_in_size(load, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with refused("more than the limit of 2"):
        load(pi(series(1, 2, 3)))


@pytest.mark.parametrize(
    "given",
    [
        array(),
        array().transpose("lead", "issue", "member").isel(lead=[2, 0, 1], issue=[1, 0]),
        array(lead=[0, 1, 2]),
        array().drop_vars(["lead", "member"]),
        array(lead=("lead", [0.0, 6, 12], {"units": "hours"})),
        array().reindex(issue=START + pd.to_timedelta([0, 6, 12], "h")),
        array().assign_attrs(units="m3 s-1"),
        {"values": array().assign_attrs(units="l/s") * 1000, "unit": "l/s"},
    ],
    ids=range(8),
)
def test_an_array(given):
    assert issues(load_case(forecast_case(given, {"step": "6h"}))) == EXPECTED


@pytest.mark.parametrize(
    ("given", "parts"),
    [
        (array().rename(member="number"), ["issue, lead and member", "number"]),
        (array().to_dataset(name="q"), ["one variable", "'q'"]),
        (array().drop_vars("issue"), ["Give issue a coordinate"]),
        (array(issue=[START, pd.NaT]), ["must be a time", "NaT"]),
        (array(issue=[START, START]), ["given twice"]),
        (array(issue=[0, 1]), ["leads must be too"]),
        (array(lead=[0, 6, 12]), ["lead 6", "count the case's steps"]),
        (array(lead=[1, 2, 3]), ["start 1 step later"]),
        (array(lead=[0, 0.5, 1]), ["0.5 steps"]),
        (array(lead=pd.date_range(START, periods=3)), ["timedeltas since the issue"]),
        (array().where(array() != 20), ["issue of 2030-01-13 00:00", "member 'b', lead 6h"]),
        (array().assign_attrs(units="cfs"), ["cfs", 'Add unit = "cfs"']),
        (array().astype(str), ["must hold numbers"]),
        (array() * np.nan, ["no values"]),
    ],
    ids=range(14),
)
def test_a_faulty_array(given, parts):
    with refused("reservoir 'upper': forecast", *parts):
        load_case(forecast_case(given, {"step": "6h"}))


def test_cnrfc_in_hours_agrees_with_the_means_of_six(shared_data):
    folder = shared_data / "forecasts/bullards-1997"
    hourly = {"file": folder / "hourly/*_hourly.csv", "unit": "kcfs", "average": True}
    read = load_case(forecast_case(hourly, {"step": "6h"})).nodes[0].forecast.issues
    means = pd.read_csv(folder / "forecasts.csv", parse_dates=["issued"]).set_index("issued")
    assert [issue.flows.shape for issue in read] == [(41, 60)] * 4
    for issue in read:
        # The means are rounded to whole cfs.
        expected = means.loc[issue.time].iloc[:, 1:].to_numpy().T
        assert issue.flows[:, :56] / 0.3048**3 == pytest.approx(expected, abs=0.501)


@pytest.mark.parametrize("site", ["bullards", "folsom"])
def test_the_long_files_of_1997(shared_data, site):
    path = shared_data / f"forecasts/{site}-1997/forecasts.csv"
    read = load_case(forecast_case({"file": path, "unit": "m3/s"}))
    groups = enumerate(pd.read_csv(path).groupby("issued"))
    assert issues(read) == {
        4 * day: rows.iloc[:, 2:].T.to_numpy().tolist() for day, (_, rows) in groups
    }
    assert read.nodes[0].forecast.members == tuple(map(str, range(1980, 2021)))


def test_real_layouts(shared_data):
    def load(name, **keys):
        return load_case(forecast_case({"file": folder / name, **keys}))

    folder = shared_data / "forecasts/layouts"
    rows = pd.read_csv(next(folder.glob("2013*")), skiprows=[1]).filter(like="FARC1").to_numpy().T
    flows = issues(load("2013*", column="FARC1", unit="m3/s"))[0]
    assert np.array(flows) == pytest.approx((rows[:, 1:] + rows[:, :-1]) / 2)
    wres = load("fews-pi_wres.xml")
    assert wres.nodes[0].forecast.members == ("1961", "1962", "1963")
    assert issues(wres)[0][2] == [12, 17, 27, 37, 47, 57]
    with refused("line 19", "-999"):
        load("fews-pi_rtc-tools.xml")
    filled = issues(load("fews-pi_rtc-tools.xml", fill_gaps="1h"))[0]
    assert filled[1][:3] == pytest.approx([0.5, 2, (3 * 3 + 5.4175) / 4])


def test_the_rhine_starts_before_its_issue(shared_data):
    data = xr.load_dataset(shared_data / "forecasts/layouts/fews-netcdf_rhine_20241110.nc")
    issued = data.analysis_time.to_numpy()[0]
    flow = data.Q_fs.isel(stations=0).rename(time="lead", realization="member")
    flow = flow.assign_coords(lead=flow.lead - issued, issue=issued)
    case = load_case(forecast_case({"values": flow, "instantaneous": True, "timezone": "UTC"}))
    rows = flow.to_numpy()[32:].T.astype(float)
    assert case.times[0] == pd.Timestamp("2024-11-10 08:00Z")
    assert np.array(issues(case)[0]) == pytest.approx((rows[:, 1:] + rows[:, :-1]) / 2)
