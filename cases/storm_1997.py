"""The storm of New Year 1997 at New Bullards Bar and at Folsom, with NOAA's HEFS hindcasts.

The hindcasts are **scaled**: to about 105% of the storm at Bullards Bar, and far more at Folsom.
They are those of github.com/danhamill/hindcastDataAssessment at commit d52e6b1, in cfs and UTC. The
folders bullards-1997 and folsom-1997 each have these files:

- forecasts.csv, with the columns issued, time and 41 members: 32 daily issues of 14 days, as means
  over 6 hours.
- actual_hourly.csv, the simulated inflow of the scaled storm.
- At Bullards Bar, observed_daily.csv, from github.com/wltaylor/Robust-FIRO at commit 743ca61.

The first, target and least storages, the least release and the first release are assumed.
"""

from pathlib import Path

import pandas as pd

DATA = Path(__file__).resolve().parents[2] / "shared/data/forecasts"
START, DAYS, STEPS_A_DAY = pd.Timestamp("1996-12-15T12:00Z"), 32, 4
FOLSOM_OUTLET = {
    "storage": [90, 100, 400, 600, 975],
    "flow": [0, 35_000, 40_000, 115_000, 130_000],
}


def _series_in(file: Path) -> pd.Series:
    return pd.read_csv(file, index_col="time", parse_dates=True).iloc[:, 0].astype(float)


def _case_of(name: str, folder: Path, hourly: pd.Series, daily_ramp: float, **lake) -> dict:
    inflow = hourly[START:].resample("6h", origin=START).mean().iloc[: DAYS * STEPS_A_DAY]
    lake |= {
        "name": "lake",
        "inflow": inflow,
        "forecast": {"file": str(folder / "forecasts.csv"), "unit": "cfs"},
        "initial_storage": lake["target_storage"],
        "min_release": 500,
        "initial_release": float(inflow.iloc[0]),
        "max_rise": daily_ramp / STEPS_A_DAY,
        "max_fall": daily_ramp / STEPS_A_DAY,
    }
    return {
        "name": name,
        "note": "The storm is scaled, and the first, target and least storages are assumed.",
        "units": {"flow": "cfs", "volume": "TAF"},
        "period": {"start": inflow.index[0], "end": inflow.index[-1], "step": "6h"},
        "objective": {"kind": "peak"},
        "reservoir": [lake],
    }


def bullards_bar(data: Path = DATA) -> dict:
    """The inflow has the observed volume of each day, in the shape of the simulated hours."""
    folder = data / "bullards-1997"
    shape = _series_in(folder / "actual_hourly.csv")
    factors = _series_in(folder / "observed_daily.csv") / shape.resample("24h", origin=START).mean()
    hourly = shape * factors.reindex(shape.index, method="ffill")
    storages = {"min_storage": 234, "target_storage": 796, "max_storage": 971}
    return _case_of("Bullards Bar", folder, hourly, 28_812, max_release=68_854, **storages)


def folsom(data: Path = DATA, *, outlet_table: bool = False) -> dict:
    """With its outlet table the lake releases less when it is low, and a plan is not convex."""
    folder = data / "folsom-1997"
    lake = {"min_storage": 90, "target_storage": 575, "max_storage": 975, "max_release": 115_000}
    if outlet_table:
        lake["outlet_capacity"] = FOLSOM_OUTLET
    return _case_of("Folsom", folder, _series_in(folder / "actual_hourly.csv"), 35_551, **lake)
