"""A unit that a file states counts wherever it stands, and words about other things do not."""

import pytest

from jaxde.reservoir import load_case, simulate
from tests.datafiles.samples import case_of, hourly, inflow, refused, reservoir, workbook

CFS = 0.028316846592
A, B = "2021-06-01", "2021-06-02"


def daily(head="date,flow", row="{}", foot=""):
    """A file whose values are 1,000 and 2,000."""
    return f"{head}\n{A},{row.format(1000)}\n{B},{row.format(2000)}\n{foot}"


def advised(read, content, **keys):
    """The setting that a refusal advises, and the inflow that it gives."""
    with pytest.raises(ValueError, match="Add unit = ") as caught:
        read(content, **keys)
    unit = str(caught.value).partition('Add unit = "')[2].partition('"')[0]
    return inflow(read(content, unit=unit, **keys))


@pytest.mark.parametrize(
    ("heading", "size"),
    [
        *((name, CFS) for name in ("Q_cfs", "FlowCFS", "Qcfs", "cfs_mean", "Q [ft^3/s]", "ft3s-1")),
        *((name, CFS) for name in ("Flow (cu. ft./sec)", "Q (cfs) provisional", "Q in Cusecs")),
        *((name, CFS) for name in ("Discharge cubic feet per second", "Q_2020_cfs", "00060")),
        *((name, CFS) for name in ("01_00060_00003", "X_00060_00003", "1234_72137")),
        *((name, 1 / 86_400) for name in ("Q_in_m3d", "Q_m3_day", "Q (m³ d⁻¹)", "Q m3_per_day")),
        *((name, 1e-3) for name in ("Débit (l/s)", "Q_lps", "Q_l_s", "Q (litres per second)")),
        *((name, 1 / 86.4) for name in ("Flow ML/day", "Flow_MLd", "Megalitres per day")),
        ("Inflow (kcfs)", 1000 * CFS),
        ("Flow (thousands of cfs)", 1000 * CFS),
        ("Flow (MGD)", 3785.411784 / 86_400),
        ("Inflow (acre-feet/day)", 43_560 * CFS / 86_400),
    ],
)
def test_a_heading_in_any_spelling(read, heading, size):
    assert advised(read, daily(f"date,{heading}")) == pytest.approx([1000 * size, 2000 * size])


@pytest.mark.parametrize("unit", ["cumecs", "m³/s", "m**3/s", "m3 s-1", "CMS", "mÂ³/s", "м³/с"])
def test_the_cases_own_unit_in_another_spelling(read, unit):
    text = daily(f"date,Q ({unit})")
    assert f"in {unit} (from the heading)" in read(text).readings[0]
    assert advised(read, text, flow="cfs") == pytest.approx([1000 / CFS, 2000 / CFS])


IN_CFS = [
    (daily("date,flow\nunits,cfs"), "the row of units"),
    (daily("date,stage,flow\n#,ft,cfs", "9,{}"), "line 2"),
    (daily(",Stage (m),Flow (cfs),\ndate,h,low,flow", "9,1,{}"), "line 1"),
    *(
        (daily(f"date,flow,{name}", "{},cfs"), f"column '{name}'")
        for name in ("UOM", "Einheit", "x")
    ),
    (daily("date,stage,unit,flow,unit", "9,m,{},ft^3/s"), "column 'unit'"),
    (daily("date,stage,flow,flow_unit,stage_unit", "9,{},cfs,m"), "column 'flow_unit'"),
    (daily("date,flow,measure", "{},gauge-flow-86400-cfs-checked"), "column 'measure'"),
    (daily("date,parameter_code,flow", "00060,{}"), "the USGS parameter code 00060"),
    (daily("date,parm_cd,flow", "60,{}"), "the USGS parameter code 00060"),
    (daily("# Parameter 00060\ndate,flow"), "the USGS parameter code 00060 in line 1"),
    (daily("# Discharge, cubic feet per second (Mean)\ndate,flow"), "line 1"),
    (daily("# Discharge, cubic-feet per-second\ndate,stage,flow", "9,{}"), "line 1"),
    (daily("Mill Beck catchment: daily flows 2021 (cfs)\n\ndate,flow"), "line 1"),
    (daily("Area:,89.2 km2\nUnits:,CFS\n\ndate,flow"), "line 2"),
    (daily("Units,cfs\ndate,stage,flow", "9,{}"), "line 1"),
    (daily("# Stage in m, flow in cfs\ndate,stage,flow", "9,{}"), "line 1"),
    (daily("# m3/s for the outflow; cfs for column 3\ndate,release,flow", "9,{}"), "line 1"),
    (daily("# Oroville flood, all values in cfs\ndate,oroville,flow", "9,{}"), "line 1"),
    (daily("# converted from m3/s to cfs\ndate,flow"), "line 1"),
    (daily("# Flow in cfs (multiply by 0.0283 to get m3/s)\ndate,flow"), "line 1"),
    (daily("#SNAMEMoosbach|*|CUNITcfs|*|\ndate,flow"), "line 1"),
    (daily("date,flow,Discharge in cfs"), "the heading of column 3"),
    (daily(foot="\nAll flows are in cfs.\n"), "line 5"),
    (workbook(**{"Flow (cfs)": [["date", "flow"], [A, 1000], [B, 2000]]}), "the sheet's name"),
    (
        workbook(D=[["date", "flow"], [A, 1000], [B, 2000]], Notes=[["Unit", "cfs"]]),
        "sheet 'Notes'",
    ),
]


@pytest.mark.parametrize(("content", "place"), IN_CFS, ids=range(len(IN_CFS)))
def test_a_unit_counts_wherever_it_is_stated(read, content, place):
    with refused("q.csv", f"{place}", "the case is in m3/s", 'unit = "cfs"'):
        read(content, column="flow")
    assert advised(read, content, column="flow") == pytest.approx([1000 * CFS, 2000 * CFS])
    case = read(content, flow="cfs", column="flow")
    assert inflow(case) == [1000, 2000]
    assert f"(from {place}" in case.readings[0]


@pytest.mark.parametrize(
    "text",
    [
        daily("date,Discharge (mm/d)"),
        daily("date,Q_mm"),
        daily("date,q (l/s/km²)"),
        daily("date,Runoff (in/day)"),
        daily("date,stage_m"),
        daily("date,02_00065"),
        daily("date,Water (°C)"),
        daily("date,value,units", "{},FEET"),
        daily("# Catchment runoff in mm per day\ndate,value"),
        daily("Daily rainfall (mm)\n\ndate,value"),
        daily("Einheit:,cm\n\ndate,value"),
        daily("# Discharge in mm/d, converted from m3/s\ndate,flow"),
    ],
)
def test_what_is_no_flow_is_refused(read, text):
    with refused("q.csv", "is no flow"):
        read(text)


@pytest.mark.parametrize(
    "above",
    [
        "# Drainage area 120 square miles",
        "# Catchment area (km²): 89.2",
        "station,area units,km2\nstation,datum units,m\n",
        "Altitude,m",
        "# Gauge zero 316.78 m above sea level, in a 5 ft flume",
        "# Mean annual rainfall (mm): 1200",
        "# Rainfall in mm",
        "# Stage in feet, converted by rating 12",
        "# Flow meter depth in m",
        "# Spillway capacity 250,000 cfs; peak of record 2000 cfs",
        "# Bankfull flow (cfs): 12000",
        "# 1 cfs = 0.0283 m3/s",
        "# Converted from cfs",
        "# Observers: J. Smith, M. Jones, L. Wu; M = missing",
        "# Inflow to Dam 3, read in day 2",
    ],
)
def test_words_about_something_else_refuse_nothing(read, above):
    case = read(daily(f"{above}\ndate,flow"))
    assert inflow(case) == [1000, 2000]
    assert "in m3/s (from the case; the file states no unit)" in case.readings[0]


@pytest.mark.parametrize(
    "text",
    [
        daily("date,inflow,outflow_cfs", "{},5"),
        daily("date,inflow,outflow_cfs", "{},"),
        daily("# Outflow in cfs\ndate,inflow,release", "{},5"),
        daily("# Inflow in m3/s, outflow in cfs\ndate,inflow,outflow", "{},5"),
        daily(",m3/s,cfs\ndate,inflow,outflow", "{},5"),
        daily("date,inflow,stage,units", "{},5,ft"),
        daily("date,inflow,outflow,outflow unit", "{},5,cfs"),
        daily("# Discharge, cubic feet per second\ndate,inflow (m3/s)"),
        *(
            daily(f"date,{name}")
            for name in ("Q_m", "Flow meter", "Flow (in)", "Inflow Dam 3", "L", "Q_LH")
        ),
    ],
)
def test_nor_do_words_about_another_column_or_names_that_look_like_units(read, text):
    assert inflow(read(text, column=2)) == [1000, 2000]


def test_a_usgs_file_as_downloaded(read):
    text = (
        "# 02 00065 00003 Gage height, feet (Mean)\n"
        "# 01 00060 00003 Discharge, cubic feet per second (Mean)\n"
        "agency_cd\tsite_no\tdatetime\t01_00060_00003\t01_00060_00003_cd\t02_00065_00003\n"
        "5s\t15s\t20d\t14n\t10s\t14n\n"
        f"USGS\t09990001\t{A}\t1000\tA\t3.1\nUSGS\t09990001\t{B}\t2000\tA\t3.9\n"
    )
    with refused("line 2", "Discharge, cubic feet per second (Mean)", 'unit = "cfs"'):
        read(text, column=4)
    assert inflow(read(text, column=4, unit="cfs")) == pytest.approx([28.3, 56.6], abs=0.05)
    with refused("line 1", "Gage height, feet", "is no flow"):
        read(text, column=6, flow="cfs")


def test_a_preamble_gives_the_unit_and_names_no_column(read):
    text = f"station,name,Mill Beck\ndataType,units,m3/s\ndata,last,{B}\n{A},1.5\n{B},4.2\n"
    with refused("column 2: line 2 says m3/s", "dataType, units, m3/s", 'unit = "m3/s"'):
        read(text, flow="cfs")
    assert max(inflow(read(text, flow="cfs", unit="m3/s"))) == pytest.approx(148.3, abs=0.05)


def test_unit_overrules_the_file_and_the_reading_says_so(read):
    case = read(daily("date,Q (mm/d)"), unit="m3/s")
    assert inflow(case) == [1000, 2000]
    assert "in m3/s (from unit, though the heading says mm/d)" in case.readings[0]
    with refused("'mm/d' is not a unit of flow"):
        read(daily("date,Q (mm/d)"), unit="mm/d")


def test_a_unit_that_changes_within_the_period(read):
    text = hourly(*["1,m3/s"] * 600, "35,cfs", head="time,flow,units")
    for unit in (None, "cfs"):
        with refused("both m3/s and cfs", "where = { 'units' = \"cfs\" }"):
            read(text, unit=unit)
    assert inflow(read(text, {"end": "2020-08-29"})) == [1] * 24


def test_limits_and_tables(write):
    rule = write("# Top of conservation, in acre-feet\n" + hourly(9e5, 9e5, 9e5), "rule.csv")
    with refused("max_storage", "line 1 says acre-feet", 'unit = "acre-ft"'):
        load_case(case_of(reservoir(max_storage={"file": rule})))
    survey = {"file": write("# Elevation in feet, storage in MCM\nelev,stor\n700,0\n800,1000\n")}
    with refused("elevation", "line 1 says feet", 'level_unit = "ft"'):
        load_case(case_of(reservoir(elevation=survey)))
    case = load_case(case_of(reservoir(elevation=survey | {"level_unit": "ft"})))
    assert case.nodes[0].elevation.values == pytest.approx([213.36, 243.84])
    assert "column 'stor', in MCM (from line 1)" in case.readings[1]
    assert "column 'elev', in ft (from level_unit)" in case.readings[1]


def test_recorded_releases(write):
    path = write("# Releases in cubic feet per second\n" + hourly(100, 200, 300))
    with refused("line 1", '--unit "cfs"', "unit="):
        simulate(case_of(), path)
    table = simulate(case_of(), path, unit="cfs").table
    assert table["release"].tolist() == pytest.approx([100 * CFS, 200 * CFS, 300 * CFS])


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
