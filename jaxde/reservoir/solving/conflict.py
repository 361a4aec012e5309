"""Which of a case's limits make it infeasible together."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxde.reservoir.case import Case, Withdrawal
from jaxde.reservoir.solving.linear import why_not_linear
from jaxde.reservoir.solving.programme import Programme
from jaxde.reservoir.water.rivers import water_in_reach

_KEYS = (
    *("max_flow", "min_flow", "final_storage", "min_final_storage", "max_rise", "max_fall"),
    *("min_release", "outlet_capacity", "max_release", "min_storage", "max_storage"),
)

# The name of a node or a measure, and one of its keys.
Limit = tuple[str, str]


def find_conflict(case: Case) -> list[Limit]:
    """Find limits of the infeasible `case` that cannot all hold, with none provably spare."""
    limits = [
        (node.name, key)
        for node in case.nodes
        for key in _KEYS
        if hasattr(node, key) and key not in node.unset
    ]
    limits += [_need_of(one) for one in case.withdrawals if not one.decided]
    limits += [(measure.name, key) for measure, key in case.bounded]

    def find_needed(kept: list[Limit], suspects: list[Limit]) -> list[Limit]:
        """Find the `suspects` that `kept` needs to be infeasible, by Junker's QuickXplain."""
        if _is_infeasible(_lift_limits(case, set(limits) - set(kept))):
            return []
        if len(suspects) <= 1:
            return suspects
        first, second = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
        second = find_needed(kept + first, second)
        return find_needed(kept + second, first) + second

    needed, nodes = find_needed([], limits), {node.name: node for node in case.nodes}
    # A withdrawal takes more where a limit is lifted, so fewer limits may be harder to meet.
    if case.withdrawals and not _is_infeasible(_lift_limits(case, set(limits) - set(needed))):
        return []
    return [(name, nodes[name].key_of(key) if name in nodes else key) for name, key in needed]


def _need_of(withdrawal: Withdrawal) -> Limit:
    """What an undecided withdrawal insists on. That is lifted by deciding its takes."""
    return withdrawal.name, "capacity" if withdrawal.demand is None else "demand"


def _lift_limits(case: Case, lifted: set[Limit]) -> Case:
    # More than all the water there is, as a flow for one step. Gates and lakes have finite ends.
    ample = 2 * sum(
        np.abs(node.inflow).sum()
        + getattr(node, "initial_storage", 0) / case.step_volume
        + np.sum(getattr(node, "min_release", 0))
        + abs(node.initial_outflow or 0) * len(case.times)
        + np.abs(water_in_reach(case, node)[0]).sum() * bool(node.reach and node.reach.in_transit)
        for node in case.nodes
    )
    values: dict[str, Any] = dict.fromkeys(("max_flow", "max_rise", "max_fall"), np.inf)
    values |= {"min_release": 0.0, "min_storage": 0.0, "max_release": ample}
    values["max_storage"] = ample * case.step_volume

    def loosen(node: Any) -> Any:
        if isinstance(node, Withdrawal):
            return replace(node, decided=node.decided or _need_of(node) in lifted)
        keys = [key for key in _KEYS if (node.name, key) in lifted]
        keys += ["max_release"] * ("outlet_capacity" in keys and "max_release" in node.unset)
        free = {
            key: np.full(len(case.times), values[key]) if key in values else None for key in keys
        }
        if "min_storage" in free and "outlet_capacity" not in free and node.outlet_capacity:
            # Below its first row the table is level, which is a bend that no programme can state.
            free["min_storage"] = np.minimum(node.min_storage, node.outlet_capacity.storage[0])
        return replace(node, **free)

    def unbound(measure: Any) -> Any:
        return replace(measure, **{key: None for name, key in lifted if name == measure.name})

    measures = tuple(map(unbound, case.measures))
    return replace(case, nodes=tuple(map(loosen, case.nodes)), measures=measures)


def _is_infeasible(case: Case) -> bool:
    """Whether the case is provably infeasible."""
    # Wider storage limits may take in a bend of an outlet's table.
    return not why_not_linear(case) and Programme(case, []).minimise([]).infeasible
