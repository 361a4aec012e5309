"""What looks like a unit is never taken as none, and the advice on units gives the right series."""

import re
from datetime import timedelta

import pytest

from jaxde.reservoir import CaseError, load_case
from tests.datafiles.samples import case_of, hourly, inflow, refused, reservoir

CFS = 0.3048**3
DAY = timedelta(days=1)


def daily(heading, above=""):
    return above + hourly(1000, 2000, step=DAY, head=f'date,"{heading}"')


def message_of(load, *arguments, **keys):
    with pytest.raises(CaseError) as caught:
        load(*arguments, **keys)
    return str(caught.value)


def advised_unit(message):
    return re.search(r'(?:[Aa]dd|Write) unit = "(.*?)"', message)[1]


@pytest.mark.parametrize("unit", ["MCM/month", "MCM per month", "mcm_month", "hm³/mes"])
def test_a_rate_per_month_is_no_rate_per_day(read, unit):
    for text in daily(f"Inflow ({unit})"), daily("flow", f"# Values in {unit}\n"):
        message = message_of(read, text, flow="MCM/d")
        assert f"says {unit}" in message and advised_unit(message) == "MCM/month"


@pytest.mark.parametrize("unit", ["MCM yr-1", "hm³/año"])
def test_a_rate_per_year_is_no_rate_per_day(read, unit):
    for text in daily(f"Inflow ({unit})"), daily("flow", f"# Values in {unit}\n"):
        message = message_of(read, text, flow="MCM/d")
        assert f"says {unit}" in message and "calendar month" in message
        assert "unit =" not in message
    message = message_of(read, daily("flow"), flow="MCM/d", unit=unit)
    assert "calendar month" in message and "Did you mean" not in message


@pytest.mark.parametrize(
    "words",
    [
        *("kcms", "Mcfs", "bbl/d", "Gm3/d", "MM3", "cmh", "afy", "m3ph", "kL", "ha-m"),
        *("m3/s x 1000", "m3/s*10", "0.1 m3/s", "10^-3 m3/s", "10E6 m3/d", "Mill. m3/d", "x1000"),
        *("thousands", "m3/s/ha", "MCM/season", "cubic yards"),
    ],
)
def test_a_unit_that_is_not_understood_is_refused_until_one_is_given(read, words):
    text = daily(f"Inflow ({words})")
    for flow in ("m3/s", "MCM/d"):
        with refused(f"says {words}", "looks like a unit", "unit ="):
            read(text, flow=flow)
    case = read(text, unit="l/s")
    assert inflow(case) == [1, 2]
    assert f"though the heading says {words}" in case.readings[0]


@pytest.mark.parametrize(
    "text",
    [
        daily("flow", "# Units: quinaria\n"),
        hourly("1,quinaria", "2,quinaria", head="time,flow,unit"),
        hourly("9,1", "9,2", head="time,stage,flow\n,m,quinaria"),
        hourly(1, 2, head="time,flow\nunit,quinaria"),
    ],
)
def test_any_word_is_a_unit_where_only_a_unit_belongs(read, text):
    with refused("says quinaria", "looks like a unit"):
        read(text, column="flow")


@pytest.mark.parametrize(
    "heading",
    [
        *("Inflow (observed)", "Q (Folsom)", "Q (03290500)", "LOWM3", "CMD", "sim3", "Q (obs/sim)"),
        *("Inflow d/s", "Inflow (CFSv2)", "Q (CFD)", "Inflow per day", "Zufluss/Tag", "Q (1/100)"),
        *("PMF x 10", "Thousand Springs", "Rio Acre flow", "Q_lac_m3s", "Q (cubic spline)"),
        *("Q_100_m3s", "site 10000 m3/s", "Inflow (m3/s) per day", "Q (7-day mean)", "Q (m?/s)"),
    ],
)
def test_other_words_in_a_heading_are_no_unit(read, heading):
    assert inflow(read(daily(heading))) == [1000, 2000]


@pytest.mark.parametrize(
    "note",
    ["Units: metric", "Mean annual flow 1200 MCM/yr", "Sediment in tons/day", "Peak: 10000 cfs"],
)
def test_nor_are_other_words_in_a_note(read, note):
    assert inflow(read(daily("flow", f"# {note}\n"))) == [1000, 2000]


@pytest.mark.parametrize(
    ("heading", "size"),
    [
        *((name, CFS) for name in ("cfsd", "dsf", "Flow (cfs-days)", "Q (SFD)")),
        *((name, 1e4 / 86_400) for name in ("Q (10^4 m3/d)", "Q (10⁴ m³)", "Q (104 m3/d)")),
        ("流量(万m3/d)", 1e4 / 86_400),
        ("inflow_mcm_obs", 1e6 / 86_400),
        ("Q (MCM/10d)", 1e6 / 864_000),
    ],
)
def test_the_advised_unit_gives_the_right_flows(read, heading, size):
    unit = advised_unit(message_of(read, daily(heading)))
    assert inflow(read(daily(heading), unit=unit)) == pytest.approx([1000 * size, 2000 * size])


def test_a_days_volume_of_a_flow_is_that_flow(read):
    assert inflow(read(daily("cmsd"))) == inflow(read(daily("cfsd"), flow="cfs")) == [1000, 2000]
    with refused("says cmsd", 'unit = "m3/s"'):
        read(daily("cmsd"), flow="cfs")


@pytest.mark.parametrize("minutes", [15, 60, 360, 7 * 1440])
def test_volumes_are_advised_over_the_files_own_step(read, minutes):
    text = hourly(9, 18, step=timedelta(minutes=minutes), head="time,Inflow (MCM)")
    flows = inflow(read(text, unit=advised_unit(message_of(read, text))))
    assert flows == pytest.approx([9e6 / (60 * minutes), 18e6 / (60 * minutes)])


@pytest.mark.parametrize("heading", ["Evaporation (mm)", "evaporation"])
@pytest.mark.parametrize("hours", [1, 6])
def test_a_depth_in_rows_of_hours_is_no_depth_a_day(write, heading, hours):
    def depths(unit, heading=heading):
        file = write(hourly(0.4, 0.5, 0.6, step=timedelta(hours=hours), head=f"time,{heading}"))
        table = {"storage": [0, 1000], "level": [0, 10]}
        lake = reservoir(evaporation={"file": file, "unit": unit}, elevation=table)
        return load_case(case_of(lake, period=None)).nodes[0].evaporation

    unit = advised_unit(message_of(depths, "mm"))
    assert depths(unit) == pytest.approx([mm * 24 / hours / 1000 for mm in (0.4, 0.5, 0.6)])
    assert depths("mm", "Evaporation (mm/d)") == pytest.approx([0.0004, 0.0005, 0.0006])


def test_a_depth_of_runoff_needs_the_area(read):
    for text, unit in (daily("runoff"), "mm/d"), (daily("runoff (mm/d)"), None):
        message = message_of(read, text, unit=unit)
        assert "catchment's area" in message and "MCM/d" not in message


@pytest.mark.parametrize("unit", ["kcumecs", "cfsm", "kcms", "TAF/h/h", "0.1 m3/s", "10-3 m3/s"])
def test_another_unit_is_never_suggested_for_one_that_is_spelt_alike(read, unit):
    assert "Did you mean" not in message_of(read, daily("flow"), unit=unit)


@pytest.mark.parametrize(
    ("name", "size"),
    [
        *((name, 1e4) for name in ("10^4 m3", "10000 m3", "10,000 m³", "10⁴ m³", "1e4 m3", "万m3")),
        *((name, 1e8) for name in ("10^8 m3", "10**8 m3", "100000000 m3", "亿立方米")),
        *((name, 1e6) for name in ("10^6 m3", "106 m3", "1,000,000 m3", "Mm³")),
        ("10^10 m3", 1e10),
        ("100 ft3", 100 * CFS),
    ],
)
def test_any_power_of_ten_is_a_multiple(name, size):
    units = load_case(case_of(units={"flow": f"{name}/d", "volume": name})).units
    assert (units.volume_si, units.flow_si) == pytest.approx((size, size / 86_400), rel=1e-15)
