"""Three of Pywr's example models as cases, each with the rule that stands for its costs.

The numbers are those of Pywr 1.31.1 (github.com/pywr/pywr, GPL-3.0; Tomlinson, Arnott and Harou).
Its models have no units, and are read here as MCM and days. Each node has the name of Pywr's node.
A `river` is a record of daily flows in m³/s.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxde.reservoir import Rule

_UNITS = {"flow": "MCM/d", "volume": "MCM", "level": "m"}
_FULL, _RESIDUAL_FLOW = 200, 0.6
_LAKE = {"initial_storage": _FULL, "max_storage": _FULL}
GROWTHS = (0.75, 0.9, 1.0, 1.1, 1.25)


class Example(NamedTuple):
    case: dict[str, Any]
    rule: Rule


def _joint(function: Callable) -> Rule:
    return Rule(function, joint=True)


def thames(river: pd.Series, growth: float) -> Example:
    """A pump fills a lake from above a river's least flow, and a city saves as the lake falls."""
    upper_curve = np.array([0.8, 0.85, 0.9, 0.92, 0.9, 0.85, 0.8, 0.7, 0.65, 0.7, 0.75, 0.8])
    seasons = np.repeat([0.9, 1.2, 0.9], 4)
    lake = {"name": "reservoir1", "target_storage": {"monthly": _FULL * upper_curve}}
    flow = {"values": river, "unit": "m3/s"}
    pump = {"name": "abs1", "from": "mrf1", "to": "reservoir1", "capacity": 3.5}
    city = {"name": "demand1", "from": "reservoir1", "demand": {"monthly": 1.7 * growth * seasons}}
    case = {
        "units": _UNITS,
        "control_point": [{"name": "mrf1", "inflow": flow, "min_flow": _RESIDUAL_FLOW}],
        "reservoir": [lake | _LAKE | {"max_release": 0}],
        "withdrawal": [one | {"decided": True} for one in (pump, city)],
    }

    def save_and_pump(p, now):
        storage = now.storage["reservoir1"]
        below = now.target_storage["reservoir1"] - storage
        is_summer = (now.day >= 120) & (now.day < 243)
        # The lower control curve is 30% of the lake below the upper one in every month.
        share = jnp.where(below > 0.3 * _FULL, 0.8, 0.95) - 0.05 * is_summer
        supply = jnp.where(below > 0, share, 1) * now.demand["demand1"]
        room = (_FULL - storage) / now.day_volume
        return {"reservoir1": 0.0, "demand1": supply, "abs1": supply + room}

    return Example(case, _joint(save_and_pump))


def two_reservoir(river: pd.Series, curve: float) -> Example:
    """Two lakes each serve a city. One helps the other when that is less full than `curve`."""
    flow = {"values": river[: len(river) // 7 * 7], "unit": "m3/s", "average": True}
    lake = _LAKE | {"inflow": flow, "min_release": _RESIDUAL_FLOW, "max_release": 1000}
    transfer = {"name": "transfer", "from": "reservoir2", "to": "reservoir1", "capacity": 1}
    case = {
        "units": _UNITS,
        "period": {"step": "7d"},
        "reservoir": [lake | {"name": f"reservoir{n}", "downstream": "terminator"} for n in (1, 2)],
        "control_point": [{"name": "terminator"}],
        # Pywr's costs put the transfer before the second city.
        "withdrawal": [
            transfer | {"decided": True},
            {"name": "demand1", "from": "reservoir1", "demand": 1.8},
            {"name": "demand2", "from": "reservoir2", "demand": 1.0},
        ],
    }

    def keep_and_help(p, now):
        is_low = now.storage["reservoir1"] < curve * _FULL
        return {"reservoir1": 0.0, "reservoir2": 0.0, "transfer": jnp.where(is_low, 1.0, 0.0)}

    return Example(case, _joint(keep_and_help))


def reservoir_evaporation() -> Example:
    """A lake with no inflow serves a city until it is dry, and evaporates by its area."""
    # Pywr's model has no levels, and with an area they play no part.
    table = {"storage": [0, 1000], "level": [0, 1], "area": [0, 500], "area_unit": "km2"}
    lake = {"name": "reservoir1", "inflow": 0, "initial_storage": 1000, "max_release": 0}
    depths = {"monthly": [5, 5, 5, 5, 5, 6, 6, 6, 5, 5, 5, 5], "unit": "mm/d"}
    case = {
        "units": _UNITS,
        "period": {"start": "2015-01-01", "end": "2015-12-31", "step": "1d"},
        "reservoir": [lake | {"elevation": table, "evaporation": depths}],
        "withdrawal": [{"name": "demand1", "from": "reservoir1", "demand": 10}],
    }
    return Example(case, Rule(lambda p, now: 0.0))


def drought() -> pd.Series:
    """Four synthetic years of a river, with a leap day. The middle two empty the lakes."""
    days = pd.date_range("2103-01-01", periods=1456, name="Date")
    years = np.arange(len(days)) / 365
    seasons = 1 + 0.35 * np.cos(2 * np.pi * years)
    return pd.Series(np.where((years > 0.7) & (years < 3), 11.5, 60) * seasons, days, name="flow")
