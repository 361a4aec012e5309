"""An operating rule: its function, its parameters, and what they were fitted to."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import timedelta
from types import ModuleType
from typing import Any

import pandas as pd

from jaxde._checks import flag, one_of
from jaxde._files import replacing
from jaxde.datafiles.cells.unit_names import duration_text
from jaxde.datafiles.raw_series import LARGEST
from jaxde.reservoir.case import Case, Units
from jaxde.reservoir.rules import basin, rbf, zones
from jaxde.reservoir.rules.fit import Fit, digest_inflows
from jaxde.reservoir.water.policy import Formula

# A file has the first format unless it needs the second, for a joint rule or for calendar steps.
FORMAT = 2
# Each has `release`, `bounds`, and the `Parameters` that a file must hold.
BUILT_IN: dict[str, ModuleType] = {"zones": zones, "rbf": rbf, "basin": basin}
OWN = "own"


@dataclass(frozen=True, eq=False, repr=False)
class Rule:
    """An operating rule: `function(p, now)` gives the release asked of a reservoir in one step.

    `p` is that reservoir's parameters, a dict like `bounds`, which holds a (low, high) pair for
    each. `parameters` maps each reservoir's name to its `p`: `solve` fills it in, and `simulate`
    needs it unless the rule has none. `solve` also sets `units`, `step` and `calendar`, which are
    those of its case, and `fit`, which says what the rule was fitted to. A case in other units is
    converted.

    `now` is what is known at that step: `storage`, `level`, `inflow`, `last_release`, `demand`,
    `required`, `inflow_below`, `min_storage`, `max_storage`, `target_storage`, `day` and
    `day_volume`.

    A `joint` rule is asked once in each step for the whole basin. `parameters` is then its one
    `p`, and `now` has each quantity by node, as in `now.storage["upper"]`, and `last_inflow` too.
    It returns a dict of each reservoir's release, and of the take of any decided withdrawal.

    >>> import jax.numpy as jnp
    >>> def hedging(p, now):
    ...     return jnp.where(now.storage < p["trigger"], p["share"], 1) * now.demand
    >>> Rule(hedging, {"trigger": (0, 500), "share": (0, 1)})
    <Rule hedging, not fitted>
    """

    function: Callable[..., Any]
    bounds: Mapping[str, Any] | None = None
    parameters: Mapping[str, Any] | None = None
    joint: bool = field(default=False, kw_only=True)
    units: Units | None = field(default=None, kw_only=True)
    step: timedelta | None = field(default=None, kw_only=True)
    calendar: str | None = field(default=None, kw_only=True)
    fit: Fit | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"a rule's function takes (p, now), and cannot be {self.function!r}")
        if not isinstance(self.bounds, Mapping | None):
            raise TypeError('a rule\'s bounds must be a dict, such as {"trigger": (0, 500)}')
        object.__setattr__(self, "joint", flag("joint", self.joint) or self.kind == "basin")
        if self.joint:
            if not isinstance(self.parameters, Mapping | None):
                raise TypeError('a joint rule\'s parameters must be a dict, as in {"trigger": 300}')
            return
        each = self.parameters.values() if isinstance(self.parameters, Mapping) else [None]
        if self.parameters is not None and not all(isinstance(one, Mapping) for one in each):
            raise TypeError(
                'parameters must have a dict for each reservoir, as in {"lake": {"trigger": 300}}'
            )

    @property
    def kind(self) -> str:
        """The kind of rule: "zones", "rbf", "basin" or "own"."""
        return next((kind for kind, one in BUILT_IN.items() if one.release is self.function), OWN)

    @property
    def name(self) -> str:
        own = getattr(self.function, "__name__", type(self.function).__name__)
        return own if self.kind == OWN else self.kind

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Write the rule at full precision. `load_rule` reads it back."""
        text = json_of(self, indent=2)
        with replacing(path) as draft:
            draft.write_text(text + "\n", encoding="utf-8")

    def __repr__(self) -> str:
        parts = [self.name, *["joint"] * (self.joint and self.kind == OWN)]
        if self.parameters is None:
            parts.append("not fitted")
        elif names := list_nodes(self):
            parts.append(f"for {', '.join(names)}")
        return f"<Rule {', '.join(parts)}>"


def list_nodes(rule: Rule) -> list[str]:
    """The nodes that a rule has parameters for. Those of a joint one of the user's are unknown."""
    given = rule.parameters or {}
    if rule.kind == "basin":
        return [*given.get("reservoirs", ()), *given.get("withdrawals", ())]
    return [] if rule.joint else list(given)


def json_of(rule: Rule, indent: int | None) -> str:
    if rule.parameters is None or rule.units is None or rule.step is None:
        raise ValueError("only a fitted rule can be written. Fit it with solve")
    data = {
        "format": FORMAT if rule.joint or rule.calendar else 1,
        "rule": rule.kind,
        **({"function": rule.name} if rule.kind == OWN else {}),
        **({"joint": True} if rule.joint and rule.kind == OWN else {}),
        "units": {key: getattr(rule.units, key) for key in ("flow", "volume", "level")},
        "step": rule.calendar or duration_text(rule.step.total_seconds()),
        "parameters": dict(rule.parameters),
        **({"fitted": asdict(rule.fit)} if rule.fit else {}),
    }
    return json.dumps(data, indent=indent, allow_nan=False, default=lambda array: array.tolist())


def as_rule(rule: str | Rule) -> Rule:
    """The `Rule` to be fitted, given as such or by the name of a built-in one."""
    if isinstance(rule, Rule):
        return rule
    if callable(rule):
        raise TypeError("a rule of your own needs its bounds: pass Rule(function, bounds)")
    return Rule(BUILT_IN[one_of("rule", rule, BUILT_IN)].release)


def is_users(formula: Formula) -> bool:
    return all(formula.function.value is not one.release for one in BUILT_IN.values())


def fit_of(
    case: Case, scenarios: Sequence[Case], objective: Any, value: float, feasible: bool
) -> Fit:
    dated = isinstance(case.times, pd.DatetimeIndex)
    return Fit(
        case=case.name,
        note=case.note,
        scenarios=[one.name for one in scenarios if one is not case],
        start=case.times[0].isoformat() if dated else None,
        end=case.times[-1].isoformat() if dated else None,
        objective=case.objective.kind if objective is None else OWN,
        value=value if abs(value) < LARGEST else None,
        feasible=feasible,
        inflows=[digest for one in scenarios for digest in digest_inflows(one)],
    )
