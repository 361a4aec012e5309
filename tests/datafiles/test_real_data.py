"""Agencies' own files. What to expect is cut from each by the simplest rule that fits it."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from jaxde.reservoir.case.loading import load_case
from jaxde.reservoir.case.releases import read_releases
from tests.datafiles.samples import case_of, inflow, refused, reservoir

IMPERIAL = {"flow": "cfs", "volume": "acre-ft", "level": "ft"}


def as_floats(column):
    """Python's own float is exact, where pandas' parser may be a bit off."""
    return column if re.search("^(date|time|scale)$", column.name) else column.map(float)


def plain(path):
    return pd.read_csv(path, dtype=object).apply(as_floats)


@pytest.mark.parametrize(
    ("name", "keys", "row", "stamp"),
    [
        ("austria_hzb_hourly_210245.csv", {}, r"^(\d\S+ \S+) +; +(\S+)$", "%d.%m.%Y %H:%M:%S"),
        (
            "cdec_csvdataservlet_VIL_storage_daily.csv",
            {},
            r"STORAGE,(.*?),.*?,(\d+)",
            "%Y%m%d %H%M",
        ),
        ("india_nwdp_bargi_level.csv", {}, r",([\d-]+ [\d:]+),(.*)$", "%d-%m-%Y %H:%M"),
        ("john_martin_1965-06_15min_inflow.csv", {}, r"^\d+,(.*),(.*)$", "%m/%d/%Y,%H:%M"),
        (
            "usgs_nwis_iv_03290500.rdb",
            {"column": "06_00060"},
            r"\t(2013.*)\tEDT\t.*\t(\d+)\t",
            "%Y-%m-%d %H:%M",
        ),
    ],
)
def test_exports(read, shared_data, name, keys, row, stamp):
    path = shared_data / "exports" / name
    stamps, values = zip(*re.findall(row, path.read_text("latin-1"), re.MULTILINE), strict=True)
    # Levels and storages stand in for flows here.
    case = read(path, unit="m3/s", **keys)
    assert inflow(case) == [float(value.replace(",", ".")) for value in values]
    assert list(case.times.tz_localize(None)) == list(pd.to_datetime(stamps, format=stamp))
    assert case.times[0].utcoffset() == (pd.Timedelta(hours=-4) if "usgs" in name else None)


def test_the_old_cdec_layout_with_its_gaps(read, shared_data):
    path = shared_data / "exports/cdec_legacy_ORO_storage_daily.csv"
    with refused(path.name, "line 4", "'m'"):
        read(path)
    table = pd.read_csv(path, skiprows=1, header=None, na_values="m")
    case = read(path, fill_gaps="10d", flow="af/d")
    assert inflow(case) == pytest.approx(table[2].interpolate().tolist(), rel=1e-14)
    assert case.times.strftime("%Y%m%d").astype(int).tolist() == table[0].tolist()
    assert f"{table[2].isna().sum()} missing values filled" in case.readings[0]


def test_every_column_of_every_flood(read, shared_data):
    paths = sorted((shared_data / "floods").glob("*.csv"))
    assert len(paths) == 5
    for path in paths:
        table = plain(path)
        for column in table.columns[1:]:
            if table[column].isna().any():
                with refused(f"line {table[column].isna().argmax() + 2},", column):
                    read(path, flow="cfs", column=column)
            elif not column.endswith("_cfs"):
                with refused(f"the heading says {column[-2:]}"):
                    read(path, flow="cfs", column=column)
            else:
                case = read(path, flow="cfs", column=column)
                assert inflow(case) == table[column].tolist()
        assert list(case.times) == list(pd.to_datetime(table.iloc[:, 0]))


@pytest.mark.parametrize(
    ("name", "flood", "rows"),
    [
        ("folsom-1986", "folsom_1986-02_daily", slice(None)),
        ("folsom-1997", "folsom_1997-01_daily", slice(None)),
        ("mendocino-2006", "mendocino_2006-03_hourly", slice(None)),
        ("oroville-1986", "oroville_1986-02_hourly_ressim", slice(240, 480)),
    ],
)
def test_cases_and_their_recorded_releases(shared_data, name, flood, rows):
    case, path = load_case(shared_data / f"cases/{name}.toml"), shared_data / f"floods/{flood}.csv"
    table = plain(path)[rows]
    (releases,) = read_releases(path, case)[0].values()
    assert inflow(case) == table.iloc[:, 1].tolist()
    assert releases.tolist() == table.iloc[:, 2].tolist()


@pytest.mark.parametrize(
    "name",
    [
        "tables/mendocino_elevation_storage",
        "tables/oroville_elevation_storage",
        "routing/john_martin_stage_storage_discharge",
        "routing/level_pool_cherry_cricket_table",
    ],
)
def test_tables(shared_data, name):
    path = shared_data / f"{name}.csv"
    level, storage, flow = plain(path).to_numpy().T
    tables = {"elevation": {"file": path}}
    if name.startswith("routing"):
        tables |= {"spillway": {"file": path}, "outlet_capacity": {"file": path, "level": 1}}
    keys = reservoir(initial_storage=storage[9], max_storage=None, **tables)
    (node,) = load_case(case_of(keys, units=IMPERIAL)).nodes
    np.testing.assert_array_equal(node.elevation, [storage, level])
    assert node.max_storage[0] == storage[-1]
    if name.startswith("routing"):
        np.testing.assert_array_equal([node.spillway, node.outlet_capacity], [[storage, flow]] * 2)


def test_one_run_of_several_in_elapsed_hours(read, shared_data):
    path = shared_data / "routing/level_pool_john_martin_1955_hms.csv"
    flows = plain(path).query("scale == '12x'")["inflow_cfs"].to_numpy()
    case = read(path, flow="cfs", column="inflow_cfs", where={"scale": "12x"}, instantaneous=True)
    assert inflow(case) == ((flows[:-1] + flows[1:]) / 2).tolist()
    assert case.step == pd.Timedelta(hours=1)


def test_a_river_with_no_reservoir(shared_data):
    book = json.loads((shared_data / "routing/muskingum_chow_example_8_4_1.json").read_text())
    routing = {
        "k": f"{book['K_h']}h",
        "x": book["X"],
        "initial_outflow": book["initial_outflow_cfs"],
    }
    top = {"name": "top", "inflow": book["inflow_cfs"], "downstream": "end", "muskingum": routing}
    case = load_case(case_of(reservoir=[], control_point=[{"name": "end"}, top], units=IMPERIAL))
    assert case.nodes[0].reach.muskingum.k == book["K_h"] / book["dt_h"]
    assert case.nodes[0].initial_outflow == book["inflow_cfs"][0]


def test_the_zambezis_months_and_tables(shared_data):
    folder = shared_data / "basins/zambezi"
    inflows, months = plain(folder / "inflow_m3s.csv"), plain(folder / "monthly.csv")
    profile = {"file": folder / "monthly.csv", "monthly": True}
    rows = {"where": {"reservoir": "itt"}}
    lake = reservoir(
        inflow={"file": folder / "inflow_m3s.csv", "column": "itt"},
        evaporation=profile | {"column": "evap_itt_mm", "unit": "mm/month"},
        demand=profile | {"column": "min_release_itt_m3s"},
        elevation=rows | {"file": folder / "level_area_storage.csv", "area": "area_m2"},
    )
    lake["elevation"]["storage_unit"] = "m3"
    case = load_case(case_of(lake, period=None))
    (lake,) = case.nodes
    assert list(case.times.strftime("%Y-%m-%d")) == list(inflows.date)
    assert inflow(case) == list(inflows.itt)
    assert list(lake.demand) == 20 * list(months.min_release_itt_m3s)
    lost = 1000 * lake.evaporation * case.times.days_in_month.to_numpy()
    assert lost == pytest.approx(20 * list(months.evap_itt_mm), rel=1e-14)
    survey = pd.read_csv(folder / "level_area_storage.csv").query("reservoir == 'itt'")
    assert lake.area.values == pytest.approx(survey.area_m2.to_numpy() / 1e6)
