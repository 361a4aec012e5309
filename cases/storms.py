"""Seeded synthetic storms with their ensemble forecasts, for one lake and for two dams and a town.

An event lasts 15 days. A weather system passes every four days, and half of them stay dry. The one
of day 7 is wetter, which the forecasts know: it may become a flood, or come to nothing.

A system's size and time are sums of daily shocks. A forecast knows the shocks up to its issue, and
each member draws the rest anew. What really comes is one more such draw, so the members are not
centred on it, and false alarms and under-forecast storms need no rule of their own. As in real
ensembles, the members spread too little, and all share an error of the runoff model.

The settings are assumed. They describe a steep, wet catchment like that of New Bullards Bar, and
were fixed before any method was run on them.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtr

START, DAYS, STEPS_A_DAY = pd.Timestamp("2030-01-01"), 15, 4
LONGEST_HORIZON = 14
SYSTEM_DAYS, THREAT_DAY = np.arange(3, DAYS + LONGEST_HORIZON, 4), 7
# The runoff in mm is 45 z^1.7 where the standard normal z is positive. With z shifted by 1.5, the
# threat has a median of 90 mm, and passes 250 mm one time in ten.
DEPTH, DEPTH_EXPONENT, THREAT_SHIFT = 45, 1.7, 1.5
RAIN_DAYS = 0.5  # The standard deviation of a system's bell of rain.
SHARED = 0.85  # The share of z's variance that neighbouring catchments have in common.
SPREAD = 0.85  # The members' spread over the real error.
MODEL_ERROR = 0.1  # Of the logarithm of the flow, from about a day after the issue.
BASE_FLOW = 0.048  # m³/s for each km².
SLOW_SHARE, SLOW_HOURS = 0.3, 72
_STEP_HOURS = 24 / STEPS_A_DAY


class Catchment(NamedTuple):
    area: float  # km²
    hours: float  # The delay of each of the two stores that the quick runoff passes.


class Event(NamedTuple):
    inflow: np.ndarray  # catchment, step; in m³/s
    forecast: np.ndarray  # catchment, issue, member, lead


LAKE = {"lake": Catchment(1250, 5)}
VALLEY = {"north": Catchment(1250, 5), "south": Catchment(800, 4), "town": Catchment(500, 3)}


def _error_variances(lead: np.ndarray) -> np.ndarray:
    """Of the size and the time of systems that are expected in so many days."""
    # A forecast's correlation with z is 0.87 a day ahead, 0.74 at three days and 0.53 at a week.
    size = np.maximum(1 - 0.9 * np.exp(-lead / 6), 0)
    # The time is off by 6 hours a day ahead, and by 3 more for each further day, up to the tenth.
    return np.array([size, ((1 + np.clip(lead, -1, 10)) / 8) ** 2])


def _shocks(random: np.random.RandomState, count: int, catchments: int) -> np.ndarray:
    """Standard normals over draw, catchment, size or time, and system. The time is common."""
    common = random.standard_normal((count, 1, 2, len(SYSTEM_DAYS)))
    own = random.standard_normal((count, catchments, 2, len(SYSTEM_DAYS)))
    share = np.array([SHARED, 1])[:, None]
    return np.sqrt(share) * common + np.sqrt(1 - share) * own


def _knowledge(shocks: np.ndarray) -> tuple[list, list]:
    """The systems as each issue expects them and at last as they come, and the variances left."""
    known, unknown = [np.zeros_like(shocks[0])], [_error_variances(SYSTEM_DAYS + np.inf)]
    for day, shock in enumerate(shocks):
        lead = SYSTEM_DAYS + known[-1][0, 1] - day
        unknown.append(np.minimum(unknown[-1], _error_variances(lead)) * (day < DAYS))
        known.append(known[-1] + shock * np.sqrt(unknown[-2] - unknown[-1]))
    return known[1:], unknown[1:]


def _runoff(systems: np.ndarray) -> np.ndarray:
    """The mm in each step, from the sizes and times of the systems."""
    size, late = systems[..., 0, :], systems[..., 1, :]
    depth = (
        DEPTH * np.maximum(size + THREAT_SHIFT * (SYSTEM_DAYS == THREAT_DAY), 0) ** DEPTH_EXPONENT
    )
    edges = np.arange((DAYS + LONGEST_HORIZON) * STEPS_A_DAY + 1) / STEPS_A_DAY
    fallen = ndtr((edges - (SYSTEM_DAYS + late)[..., None]) / RAIN_DAYS)
    return (depth[..., None] * np.diff(fallen)).sum(axis=-2)


def _through_store(flow: np.ndarray, hours: float) -> np.ndarray:
    kept = hours / (hours + _STEP_HOURS)
    return lfilter([1 - kept], [1, -kept], flow)


def _flows(runoff: np.ndarray, catchments: list[Catchment]) -> np.ndarray:
    """From mm over (..., catchment, step), to m³/s over (catchment, ..., step)."""
    flows = []
    for depth, (area, hours) in zip(np.moveaxis(runoff, -2, 0), catchments, strict=True):
        quick = _through_store(_through_store(depth, hours), hours)
        depth = (1 - SLOW_SHARE) * quick + SLOW_SHARE * _through_store(depth, SLOW_HOURS)
        flows.append(area * (BASE_FLOW + depth / (3.6 * _STEP_HOURS)))
    return np.array(flows)


def event(
    seed: int, catchments: dict[str, Catchment] = LAKE, members: int = 41, horizon: int = 10
) -> Event:
    """What comes, and a forecast of `horizon` days at the start of each day, in whole m³/s."""
    # Unlike a Generator's, these draws are promised never to change.
    random, basins = np.random.RandomState([seed, 0]), list(catchments.values())
    known, unknown = _knowledge(_shocks(random, DAYS + 1, len(basins)))
    model_errors = random.normal(0, MODEL_ERROR, (DAYS, len(basins), 1, 1))
    truth, lead = _runoff(known[-1]), np.arange(horizon * STEPS_A_DAY)
    forecasts = []
    for day in range(DAYS):
        now = day * STEPS_A_DAY
        guesses = _shocks(np.random.RandomState([seed, 1 + day]), members, len(basins))
        runoff = _runoff(known[day] + SPREAD * np.sqrt(unknown[day]) * guesses)
        runoff[..., :now] = truth[..., :now]
        error = np.exp(model_errors[day] * (1 - np.exp(-(lead + 0.5) / STEPS_A_DAY)))
        forecasts.append(_flows(runoff, basins)[..., now + lead] * error)
    inflow = _flows(truth, basins)[:, : DAYS * STEPS_A_DAY]
    return Event(inflow.round(), np.stack(forecasts, axis=1).round())


def series_of(drawn: Event, names) -> dict[str, dict]:
    """The `inflow` and `forecast` of each node."""
    issues = pd.date_range(START, periods=DAYS).strftime("%Y-%m-%dT%H:%M")
    return {
        name: {
            "inflow": {"values": inflow.tolist(), "label": "synthetic"},
            "forecast": {
                "values": dict(zip(issues, forecast.tolist(), strict=True)),
                "label": "synthetic",
            },
        }
        for name, inflow, forecast in zip(names, *drawn, strict=True)
    }


def dam(catchment: Catchment) -> dict:
    """At 1,250 km² it is about New Bullards Bar, with room for 160 mm above its target."""
    at_1250 = {
        "initial_storage": 1000,
        "target_storage": 1000,
        "min_storage": 300,
        "max_storage": 1200,
        "initial_release": 60,
        "min_release": 15,
        "max_release": 2000,
        "max_rise": 200,
        "max_fall": 200,
    }
    return {key: round(value * catchment.area / 1250) for key, value in at_1250.items()}


def _case_of(name: str, nodes: dict, catchments: dict, seeds, **forecasts) -> dict:
    events = {seed: series_of(event(seed, catchments, **forecasts), catchments) for seed in seeds}
    first = next(iter(events.values()))
    scenarios = [{"name": f"seed {seed}"} | series for seed, series in events.items()]
    return {
        "name": name,
        "note": "The system is invented, and its inflows and forecasts are synthetic.",
        "units": {"flow": "m3/s", "volume": "MCM"},
        "period": {"start": START.isoformat(), "step": "6h"},
        "objective": {"kind": "peak"},
        **{kind: [one | first[one["name"]] for one in listed] for kind, listed in nodes.items()},
        **({"scenario": scenarios} if len(scenarios) > 1 else {}),
    }


def one_lake(seeds, **forecasts) -> dict:
    """A case of the first seed's event. With more seeds, it has a scenario for each."""
    nodes = {"reservoir": [{"name": "lake"} | dam(LAKE["lake"])]}
    return _case_of("one lake", nodes, LAKE, seeds, **forecasts)


def two_dams(seeds, **forecasts) -> dict:
    """As `one_lake`, for two dams side by side. A fifth of the town's catchment has no dam."""
    reaches = {"north": {"lag": "12h"}, "south": {"muskingum": {"k": "9h", "x": 0.2}}}
    nodes = {
        "reservoir": [
            {"name": name, "downstream": "town"} | dam(VALLEY[name]) | reach
            for name, reach in reaches.items()
        ],
        "control_point": [{"name": "town", "max_flow": 2500}],
    }
    return _case_of("two dams", nodes, VALLEY, seeds, **forecasts)
