"""The basin rule: radial bases of every lake's fill, the season and the last step's inflow."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import PlainValidator, model_validator

from jaxde.datafiles.errors import quote
from jaxde.operators.bounds import at_least, clip
from jaxde.reservoir.case import Case, CaseError, Reservoir
from jaxde.reservoir.case import key_types as holds
from jaxde.reservoir.case.keys import Keys
from jaxde.reservoir.case.yearly import YEAR_DAYS
from jaxde.reservoir.rules.dead_storage import dead_storage
from jaxde.reservoir.rules.sites import Site, is_seasonal
from jaxde.reservoir.water.joint import BasinNow

_BASES = 6
_SHARPEST, _SHARPEST_SEASON = 2.0, 16.0
_WEIGHT, _TAKE_WEIGHT = 2.0, 1.0
# Of the mean inflow of a step.
_POND = 0.25
_TINY: Any = 1e-30


def _check_row(given: Any) -> np.ndarray:
    is_row = isinstance(given, list) and given
    if not (is_row and all(type(one) in (int, float) and abs(one) < 1e300 for one in given)):
        raise ValueError(f"must be a list with a number for each basis, not {quote(given)}")
    return np.array(given, float)


_Row = Annotated[np.ndarray, PlainValidator(_check_row)]


class _Input(Keys):
    example = "the rule.json that jaxde solve writes"
    centres: _Row
    sharpness: _Row


class _Inflow(_Input):
    scale: holds.Positive


class _Output(Keys):
    example = _Input.example
    base: holds.Number
    weights: _Row


class _Lake(_Input, _Output):
    empty: holds.Number
    full: holds.Number
    slope: holds.Number


class Parameters(Keys):
    example = _Input.example
    inflow: _Inflow
    season: _Input | None = None
    reservoirs: dict[str, _Lake] | None = None
    withdrawals: dict[str, _Output] | None = None

    @model_validator(mode="after")
    def _as_many_bases(self) -> Self:
        nodes = (
            one for kind in (self.reservoirs, self.withdrawals) for one in (kind or {}).values()
        )
        values = (value for part in (self.inflow, self.season, *nodes) for _, value in part or ())
        if len({len(row) for row in values if np.ndim(row)}) > 1:
            raise ValueError("every list must have the same length, a number for each basis")
        return self


def release(p: Mapping[str, Any], now: BasinNow) -> dict[str, Array]:
    """Each lake's base + slope · fill + Σ w·height, and each take's share of base + Σ w·height.

    A basis's height is exp(-Σ (sharpness · (z - centre))²) over the inputs z. `p` is as `arrange`
    makes it.
    """

    def distance(part: Mapping[str, Any], z: Any, is_circle: bool = False) -> Array:
        offset = z - part["centres"]
        return ((offset - jnp.round(offset) if is_circle else offset) * part["sharpness"]) ** 2

    inflow = jnp.stack(list(now.last_inflow.values())).sum()
    total = distance(p["inflow"], inflow / p["inflow"]["scale"])
    if "season" in p:
        total += distance(p["season"], now.day * (1 / YEAR_DAYS), is_circle=True)
    if lakes := p.get("reservoirs"):
        storage = jnp.stack([now.storage[name] for name in lakes["names"]])
        fills = (storage - lakes["empty"]) / at_least(lakes["full"] - lakes["empty"], _TINY)
        fills = clip(fills, jnp.zeros_like(fills), jnp.ones_like(fills))
        total += distance(lakes, fills[:, None]).sum(axis=0)
    heights = jnp.exp(-total)
    asked: dict[str, Array] = {}
    if lakes:
        flows = lakes["base"] + lakes["slope"] * fills + (lakes["weights"] * heights).sum(axis=1)
        asked |= dict(zip(lakes["names"], flows, strict=True))
    if taps := p.get("withdrawals"):
        shares = taps["base"] + (taps["weights"] * heights).sum(axis=1)
        shares = clip(shares, jnp.zeros_like(shares), jnp.ones_like(shares))
        asked |= {name: shares[at] * now.demand[name] for at, name in enumerate(taps["names"])}
    return asked


def arrange(p: Mapping[str, Any], case: Case) -> dict[str, Any]:
    """Stack the parameters of the nodes in the case's order, so that a step works on arrays."""
    arranged = {key: p[key] for key in ("inflow", "season") if key in p}
    decided = [one for one in case.withdrawals if one.decided]
    for key, nodes in (("reservoirs", case.reservoirs), ("withdrawals", decided)):
        given, names = p.get(key, {}), [node.name for node in nodes]
        if set(given) != set(names):
            its, cases = (", ".join(map(quote, one)) or "none" for one in (given, names))
            kind = key if key == "reservoirs" else "decided withdrawals"
            raise CaseError(
                f"the rule is for the {kind} {its}, but case {case.name!r} has {cases}. Give them "
                "the same names, or fit a rule to this case"
            )
        if names:
            fields = sorted(given[names[0]])
            arranged[key] = {one: np.array([given[name][one] for name in names]) for one in fields}
            # A rule is given only numbers, so the names go as the keys of empty arrays.
            arranged[key]["names"] = dict.fromkeys(names, np.zeros(0))
    return arranged


def bounds(cases: Sequence[Case], sites: Mapping[str, Site]) -> dict[str, Any]:
    case, each = cases[0], np.ones(_BASES)
    peak = max(np.sum([node.inflow for node in one.nodes], axis=0).max() for one in cases)
    # Each basis keeps to its own part of the year, so that members of a population agree on which
    # is which, and their differences mean something.
    own_part = np.arange(_BASES) / _BASES, np.arange(1, _BASES + 1) / _BASES
    anywhere = {"centres": (0, each), "sharpness": (0, _SHARPEST * each)}
    found: dict[str, Any] = {"inflow": {"scale": (peak if peak > 0 else 1,) * 2, **anywhere}}
    if is_seasonal(case):
        found["season"] = {"centres": own_part, "sharpness": (0, _SHARPEST_SEASON * each)}
    else:
        found["inflow"]["centres"] = own_part

    def span_of(lake: Reservoir) -> tuple[float, float]:
        low, high = sites[lake.name].storage
        return (dead if low < (dead := dead_storage(lake)) < high else low), high

    def is_pond(lake: Reservoir) -> bool:
        (low, high), flow = span_of(lake), sites[lake.name].mean_inflow
        is_plain = lake.spillway is None and lake.target_storage is None
        return is_plain and high - low < _POND * flow * case.step_volume

    # A rule that cannot see the step's inflow would only swing a pond. One that is asked for
    # nothing stays full, and passes on what arrives.
    held = [lake for lake in case.reservoirs if is_pond(lake)]
    held = held if len(held) < len(case.decided) else []

    def of_lake(lake: Reservoir) -> dict[str, Any]:
        (low, high), site, is_free = span_of(lake), sites[lake.name], lake not in held
        usable = (high - low) / case.step_volume
        flow = is_free * min(site.mean_inflow + usable / len(case.times), site.most_release)
        return {
            "empty": (low, low),
            "full": (high, high),
            **{key: (0, is_free * most) for key, (_, most) in anywhere.items()},
            "base": (-flow, 2 * flow),
            # A steeper one would overshoot, and swing the lake.
            "slope": (0, min(2 * flow, usable)),
            "weights": (-_WEIGHT * flow * each, _WEIGHT * flow * each),
        }

    share = {"base": (0, 2), "weights": (-_TAKE_WEIGHT * each, _TAKE_WEIGHT * each)}
    found["reservoirs"] = {lake.name: of_lake(lake) for lake in case.reservoirs}
    found["withdrawals"] = {one.name: share for one in case.withdrawals if one.decided}
    return found
