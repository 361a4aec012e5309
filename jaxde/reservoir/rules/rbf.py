"""The rbf rule: Gaussian radial bases of storage, inflow and season, as in direct policy search."""

import math
from collections.abc import Mapping
from typing import Any, Self

import jax.numpy as jnp
from jax import Array
from pydantic import model_validator

from jaxde.operators.bounds import at_least
from jaxde.reservoir.case import key_types as holds
from jaxde.reservoir.case.keys import Keys
from jaxde.reservoir.case.yearly import YEAR_DAYS
from jaxde.reservoir.rules.sites import Site
from jaxde.reservoir.water.policy import Now

_BASES = 4
_LEAST_RADIUS = 0.01
_TINY: Any = 1e-30
_INPUTS = {
    "storage": lambda p, now: now.storage / p["storage_scale"],
    "inflow": lambda p, now: now.inflow / p["inflow_scale"],
    "season_sine": lambda p, now: (1 + jnp.sin(2 * math.pi / YEAR_DAYS * now.day)) / 2,
    "season_cosine": lambda p, now: (1 + jnp.cos(2 * math.pi / YEAR_DAYS * now.day)) / 2,
}


class _Basis(Keys):
    example = "the rule.json that jaxde solve writes"
    centre: dict[str, holds.Number]
    radius: dict[str, holds.Positive]
    weight: holds.Amount

    @model_validator(mode="after")
    def _known_inputs(self) -> Self:
        if self.centre.keys() != self.radius.keys() or self.centre.keys() - _INPUTS.keys():
            raise ValueError(f"centre and radius must name the same of: {', '.join(_INPUTS)}")
        return self


class Parameters(Keys):
    example = _Basis.example
    storage_scale: holds.Positive
    inflow_scale: holds.Positive
    release_scale: holds.Amount
    bases: dict[str, _Basis]


def release(p: Mapping[str, Any], now: Now) -> Array:
    """scale · Σ w·exp(-Σ ((z - c) / r)²) / Σ w, over the bases and their inputs z."""

    def height(basis: Mapping[str, Any]) -> Array:
        offsets = (
            (_INPUTS[name](p, now) - centre) * (1 / basis["radius"][name])
            for name, centre in basis["centre"].items()
        )
        return jnp.exp(-sum(offset**2 for offset in offsets))

    bases = p.get("bases", {}).values()
    total: Any = sum(basis["weight"] for basis in bases)
    scale = p["release_scale"] / at_least(total, _TINY)
    return scale * sum(basis["weight"] * height(basis) for basis in bases)


def bounds(site: Site) -> dict[str, Any]:
    inputs = list(_INPUTS)[: 4 if site.is_seasonal else 2]
    basis = {
        "centre": dict.fromkeys(inputs, (-1, 1)),
        "radius": dict.fromkeys(inputs, (_LEAST_RADIUS, 1)),
        "weight": (0, 1),
    }
    # The bases' mean seldom passes a quarter, so the scale must reach beyond the flows it gives.
    most = 4 * min(site.most_release, max(site.peak_inflow, site.most_demand))
    return {
        "storage_scale": (site.storage[1] or 1,) * 2,
        "inflow_scale": (site.peak_inflow or 1,) * 2,
        "release_scale": (0, most),
        "bases": dict.fromkeys(map(str, range(1, _BASES + 1)), basis),
    }
