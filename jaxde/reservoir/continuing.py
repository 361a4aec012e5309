"""A case over other steps than its own, from the state in which its first ones leave the water."""

from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from jaxde.reservoir.audit import Columns, gated_release, route
from jaxde.reservoir.case import Case, Measure, Node, Reach, Reservoir, Withdrawal

Part = TypeVar("Part", bound=Node | Measure)
_STARTS = {"initial_release", "initial_flow", "initial_inflow", "in_transit"}


def cut_period(case: Case, first: int, steps: int) -> Case:
    """Cut out so many steps from the `first`. Where a series ends, it keeps its last value."""
    later = case.later.parts if case.later else {}

    def cut_series(part: Part, key: str) -> np.ndarray:
        series = getattr(part, key)
        if part.name in later:
            series = np.append(series, getattr(later[part.name], key)[..., len(case.times) :], -1)
        return series.take(first + np.arange(steps), -1, mode="clip")

    def cut(part: Part) -> Part:
        keys = (one.name for one in fields(part) if isinstance(getattr(part, one.name), np.ndarray))
        series: Any = {key: cut_series(part, key) for key in keys}
        return replace(part, **series)

    return replace(
        case,
        times=case.list_times(first + steps)[first:],
        nodes=tuple(replace(cut(node), forecast=None) for node in case.nodes),
        measures=tuple(map(cut, case.measures)),
        scenarios={},
        later=None,
        readings=(),
    )


def continue_after(case: Case, past: Columns, steps: int) -> Case:
    """Make the case of the `steps` that follow those whose releases and storages are `past`."""
    first = past["release"].shape[1]
    rest, nodes = cut_period(case, first, steps), []
    for row, (node, later) in enumerate(zip(case.nodes, rest.nodes, strict=True)):
        release = past["release"][row]
        start: dict[str, Any] = {"initial_outflow": release[-1]}
        if isinstance(node, Reservoir):
            own = {"release": release, "storage": past["storage"][row]}
            start["initial_outflow"] = gated_release(node, own)[-1]
            start |= {"initial_storage": own["storage"][-1], "initial_level": None}
        start["initial_inflow"] = None if isinstance(node, Withdrawal) else node.inflow[first - 1]
        reach = node.reach and _fill_reach(case, node, release, rest)
        nodes.append(replace(later, reach=reach, unset=node.unset - _STARTS, **start))
    return replace(rest, nodes=tuple(nodes))


def _fill_reach(case: Case, node: Node, release: np.ndarray, rest: Case) -> Reach:
    """The reach below a node, with the water that its releases have left in it."""
    reach = node.reach
    assert reach is not None
    first, before = len(release), reach.share * (node.initial_outflow or 0.0)
    earlier = _list_lengths(case, reach.lag) * (reach.in_transit or before)
    volumes = np.append(earlier, reach.share * release * case.lengths[:first])
    if reach.lag:
        in_transit = volumes[first:] / _list_lengths(rest, reach.lag)
        reach = replace(reach, in_transit=tuple(in_transit.tolist()))
    if reach.muskingum:
        last = volumes[first - 1], route(case, node, release)[-1] * case.lengths[first - 1]
        into, out = (float(volume / rest.lengths[0]) for volume in last)
        routing = replace(reach.muskingum, initial_inflow=into, initial_outflow=out)
        reach = replace(reach, muskingum=routing)
    return reach


def _list_lengths(case: Case, steps: int) -> np.ndarray:
    # What arrives after the run-out is never looked at.
    return np.pad(case.lengths[:steps], (0, max(steps - len(case.lengths), 0)), "edge")
