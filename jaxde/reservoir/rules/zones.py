"""The zones rule: a flood curve and a hedging curve over the year, as on an operator's chart."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.operators.bounds import at_least, at_most, clip
from jaxde.reservoir.case import key_types as holds
from jaxde.reservoir.case.keys import Keys
from jaxde.reservoir.case.yearly import YEAR_DAYS, day_number
from jaxde.reservoir.rules.sites import Site
from jaxde.reservoir.water.policy import Now

_DAYS = ("01-01", "03-01", "05-01", "07-01", "09-01", "11-01")
_MOST_DRAWDOWN_STEPS = 30
_THINNEST_ZONE = 1e-4
_TINY: Any = 1e-30


class Parameters(Keys):
    example = "the rule.json that jaxde solve writes"
    flood_curve: holds.Yearly
    hedging_curve: holds.Yearly
    least_share: holds.Amount
    demand_share: holds.Amount
    base_release: holds.Amount
    flow_margin: holds.Amount
    inflow_share: holds.Amount
    drawdown_days: holds.Positive
    river_limit: holds.Amount


def release(p: Mapping[str, Any], now: Now) -> Array:
    """The most of three flows: the supply, what a least flow needs, and the flood release."""
    top, hedge = (_read_curve(p[curve], now) for curve in ("flood_curve", "hedging_curve"))
    # A zone with no depth would leave the ration of a lake on its curve to rounding.
    foot = at_most(now.min_storage, hedge - _THINNEST_ZONE * abs(hedge) - _TINY)
    fill = (now.storage - foot) / (hedge - foot)
    ration = p["least_share"] + (1 - p["least_share"]) * clip(
        fill, jnp.zeros_like(fill), jnp.ones_like(fill)
    )
    supply = ration * (p["demand_share"] * now.demand + p["base_release"])
    required = p["demand_share"] * now.required + p["flow_margin"]
    drawdown = (now.storage - top) * (1 / (p["drawdown_days"] * now.day_volume))
    flood = at_most(p["inflow_share"] * now.inflow + drawdown, p["river_limit"] - now.inflow_below)
    return at_least(at_least(supply, required), flood)


def _read_curve(curve: Mapping[str, Any], now: Any) -> Any:
    """Read a curve, linear between its days and around the year. One day needs no date."""
    points = sorted(((day_number(day), value) for day, value in curve.items()), key=lambda p: p[0])
    if len(points) == 1:
        return points[0][1]
    first, total = points[0]
    day = jnp.where(now.day < first, now.day + YEAR_DAYS, now.day)
    # A sum of ramps, since picking the two neighbours would be a gather in every step.
    for (start, before), (end, after) in pairwise([*points, (first + YEAR_DAYS, total)]):
        total = total + (after - before) * jnp.clip((day - start) / max(end - start, 1), 0, 1)
    return total


def curves_of(p: Mapping[str, Any], days: np.ndarray) -> list[np.ndarray]:
    """The flood curve and the hedging curve on some days of the year."""
    return [
        np.interp(days, list(map(day_number, curve)), list(curve.values()), period=YEAR_DAYS)
        for curve in (p["flood_curve"], p["hedging_curve"])
    ]


def bounds(site: Site) -> dict[str, Any]:
    """The parameters' bounds. One that nothing in the case could settle is set to do nothing."""
    days, low = _DAYS if site.is_seasonal else _DAYS[:1], site.storage[0]
    supplies = bool(site.most_demand) or site.objectives != {"peak"}
    has_base = supplies and not site.serves_only_itself
    shares = (site.must_save or not site.is_alone) and (site.most_demand or site.has_min_flow)
    longest = max(site.step_days, min(_MOST_DRAWDOWN_STEPS * site.step_days, site.days))
    limited = site.has_max_flow or site.objectives != {"shortage"}
    wide_open = site.most_release + site.peak_below
    most_river = min(wide_open, 2 * site.peak_inflow + site.peak_below)
    return {
        "flood_curve": dict.fromkeys(days, site.storage),
        "hedging_curve": dict.fromkeys(days, site.storage if supplies else (low, low)),
        "least_share": (0 if supplies else 1, 1),
        "demand_share": (0 if shares else 1, 1),
        "base_release": (0, has_base * min(2 * site.mean_inflow, site.most_release)),
        "flow_margin": (0, site.has_min_flow * min(site.mean_inflow, site.most_release)),
        "inflow_share": (0, 1.5),
        "drawdown_days": (site.step_days, longest),
        "river_limit": (0, most_river) if limited else (wide_open, wide_open),
    }
