"""Warnings about a case, and the lines on the files that it read."""

from datetime import timedelta
from fractions import Fraction
from typing import get_args

import pytest

from jaxde.reservoir import load_case
from jaxde.reservoir.case.keys import list_models
from jaxde.reservoir.case.minutes import DURATION_KEYS
from jaxde.reservoir.case.sources import readings_with_scenarios
from tests.datafiles.samples import case_of, hourly, inflow, refused, reservoir


def test_a_bare_m_is_a_minute_with_a_warning():
    routing = {"downstream": "town", "lag": "2m", "muskingum": {"k": "1 m", "x": 0.2}}
    lake = reservoir(inflow={"values": [1, float("nan"), 3], "fill_gaps": "1m"}, **routing)
    keys = case_of(lake, period={"step": "1m", "run_out": "3m"}, control_point=[{"name": "town"}])
    with pytest.warns(UserWarning, match="minutes, not as months") as caught:
        case = load_case(keys)
    assert sorted(str(one.message).partition(" = ")[0] for one in caught) == [
        "case: period: run_out",
        "case: period: step",
        "case: reservoir 'upper': inflow: fill_gaps",
        "case: reservoir 'upper': lag",
        "case: reservoir 'upper': muskingum: k",
    ]
    assert (case.step, case.run_out, case.nodes[0].reach.lag) == (timedelta(minutes=1), 3, 2)
    assert inflow(case) == [1, 2, 3]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("step", "minutes"), [("1min", 1), ("1h30m", 90)])
def test_minutes_beyond_doubt_get_none(step, minutes):
    assert load_case(case_of(period={"step": step})).step == timedelta(minutes=minutes)


@pytest.mark.parametrize("step", ["1M", "1y"])
def test_a_capital_m_or_a_year_is_no_duration(step):
    with refused("calendar months"):
        load_case(case_of(period={"step": step}))


def test_every_duration_is_watched():
    def is_duration(kind):
        return kind is Fraction or any(map(is_duration, get_args(kind)))

    fields = [one.model_fields.items() for one in list_models()]
    durations = {key for one in fields for key, field in one if is_duration(field.annotation)}
    assert durations == set(DURATION_KEYS)


def test_every_file_of_every_scenario_has_a_line(write):
    usual, wet = (
        {"file": write(hourly(peak, 1, 1), f"{name}.csv")}
        for name, peak in [("usual", 5), ("wet", 70)]
    )
    scenarios = [{"name": "as is"}, {"name": "flood", "upper": {"inflow": wet}}]
    case = load_case(case_of(reservoir(inflow=usual), scenario=scenarios))
    first, second = readings_with_scenarios(case)
    assert first.startswith("upper inflow: ") and "usual.csv" in first and "peak 5 m3/s" in first
    assert second.startswith("flood: upper inflow: ") and "wet.csv" in second
    assert "peak 70 m3/s" in second
