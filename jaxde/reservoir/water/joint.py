"""A joint rule: one that is asked once in each step, sees every node and sets every release."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde._checks import suggestion
from jaxde.reservoir.case import CaseError
from jaxde.reservoir.water.policy import Known, Now, Policy, Roster, as_release, call_rule
from jaxde.reservoir.water.system import WaterState
from jaxde.xla.flow import branch, row_at

_OF_LAKES = ("storage", "level", "min_storage", "max_storage", "target_storage")
_OF_NODES = ("inflow", "last_inflow", "demand", "required", "inflow_below")


class ByName(Mapping[str, Array]):
    """One quantity, at each of the nodes that have it."""

    def __init__(self, subject: str, values: Array, rows: dict[str, int]) -> None:
        self._subject, self._values, self._rows = subject, values, rows

    def __getitem__(self, name: str) -> Array:
        if name not in self._rows:
            choices = suggestion(str(name), self._rows)
            raise CaseError(
                f"the rule reads now.{self._subject} of {name!r}, which has none. {choices}"
            )
        return self._values[self._rows[name]]

    def __contains__(self, name: object) -> bool:
        return name in self._rows

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self._rows else default

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)


class BasinNow:
    """What is known of the whole basin at the start of a step, each as a dict by node."""

    def __init__(self, roster: Roster, now: Now, last_inflow: Array) -> None:
        self._roster, self._now, self._last_inflow = roster, now, last_inflow
        self.day_volume = now.day_volume[0]

    @property
    def day(self) -> Array:
        return self._now.day[0]

    def __getattr__(self, name: str) -> ByName:
        names, lakes, withdrawals, _ = self._roster
        rows: dict[str, Iterable[int]] = dict.fromkeys(_OF_LAKES, lakes)
        rows |= dict.fromkeys(_OF_NODES, range(len(names)))
        rows["last_release"] = sorted(lakes + withdrawals)
        if name not in rows:
            raise AttributeError(
                f"now has no {name!r}. It has {', '.join(rows)}, day and day_volume"
            )
        values = self._last_inflow if name == "last_inflow" else getattr(self._now, name)
        return ByName(name, values, {names[row]: row for row in rows[name]})


class Orders(NamedTuple):
    """What a rule has asked of each node: a flow, or a function of the water that then arrives."""

    flows: Array
    waiting: Mapping[int, Callable[[Array], Array]]

    def settle(self, row: Array, flow: Array, arriving: Array) -> Array:
        """Settle the order of one `row`, of which `flow` is the entry in `flows`."""
        if not self.waiting:
            return flow
        which = np.zeros(len(self.flows), np.int32)
        which[list(self.waiting)] = 1 + np.arange(len(self.waiting))
        answers: list[Any] = [partial(answer, arriving) for answer in self.waiting.values()]
        return branch(row_at(jnp.asarray(which), row), (lambda: flow, *answers))


def bind_joint(policy: Policy) -> Callable[[Known, WaterState, Array], Orders]:
    """Make the function that asks the rule, given a step's `Known`, state and local inflows."""
    formula, dtype, unit = policy.formula, policy.parameters.dtype, policy.dials.flow[0]
    # Outside the steps' loop, in which each parameter is then one plain array.
    named, roster = formula.names.nested(policy.parameters), formula.roster

    def check(row: int, flow: Any) -> Array:
        return as_release(flow, dtype, f" for {roster.names[row]!r}")

    def answer(row: int, function: Callable[[Array], Any], arriving: Array) -> Array:
        return check(row, call_rule(function, arriving * unit)) / unit

    def ask(known: Known, state: WaterState, inflow: Array) -> Orders:
        now = Now(known, policy.dials, state.storage, inflow, state.release)
        asked = call_rule(formula.function.value, named, BasinNow(roster, now, known.last_inflow))
        by_row = _place_orders(roster, asked)
        waiting = {row: partial(answer, row, one) for row, one in by_row.items() if callable(one)}
        given = {row: check(row, one) for row, one in by_row.items() if row not in waiting}
        # A withdrawal that is left out asks for all it may have. Padded taps have the last row.
        places = np.zeros(len(inflow) + 1, np.int32)
        places[list(given)] = 1 + np.arange(len(given))
        flows = jnp.stack([jnp.asarray(jnp.inf, dtype), *given.values()]) / unit
        return Orders(flows[places], waiting)

    return ask


def _place_orders(roster: Roster, asked: Any) -> dict[int, Any]:
    rows = {roster.names[row]: row for row in roster.decided}
    if not isinstance(asked, Mapping):
        example = f"{{{next(iter(rows))!r}: 100.0}}"
        raise ValueError(f"a joint rule must return a dict of releases by name, such as {example}")
    for name in asked:
        if name in roster.names and name not in rows:
            is_withdrawal = roster.names.index(name) in roster.withdrawals
            fix = "Give it decided = true, or leave" if is_withdrawal else "Leave"
            raise ValueError(f"the rule sets {name!r}, whose flow is not decided. {fix} it out")
        if name not in rows:
            raise ValueError(
                f"the rule sets an unknown node, {name!r}. {suggestion(str(name), rows)}"
            )
    for row in roster.lakes:
        if roster.names[row] not in asked:
            raise ValueError(f"the rule gives no release for {roster.names[row]!r}. Add one")
    return {rows[name]: flow for name, flow in asked.items()}
