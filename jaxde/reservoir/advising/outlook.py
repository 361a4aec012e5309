"""What is known when a plan is made. Nothing later than that reaches a plan but through here."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxde.reservoir.case import Case, Measure, Node, Reservoir
from jaxde.reservoir.continuing import cut_period


class Outlook(NamedTuple):
    """The `whole` case from its step `first`, for as long as a forecast lasts."""

    whole: Case
    first: int
    # Those steps as a case that starts from the present state, with the members' mean inflows.
    case: Case
    # The local inflows by member, node and step.
    inflows: np.ndarray
    peak_so_far: float
    # Whether the lakes should be left ready for what follows the plan.
    has_future: bool
    # The steps of the longest forecast so far, whose compiled search a shorter one can share.
    longest: int = 0

    @property
    def steps(self) -> int:
        return len(self.case.times)

    @property
    def inflows_with_run_out(self) -> np.ndarray:
        return np.pad(self.inflows, ((0, 0), (0, 0), (0, max(self.case.run_outs))), "edge")

    @property
    def steps_left(self) -> int:
        """The steps until the end of the whole period."""
        return len(self.whole.times) - self.first

    def lengthen(self, steps: int) -> "Outlook":
        """Add so many steps at the end, in which the inflows and limits go on as in a run-out."""
        inflows = np.pad(self.inflows, ((0, 0), (0, 0), (0, steps)), "edge")
        return self._replace(case=cut_period(self.case, 0, self.steps + steps), inflows=inflows)


def outlook_of(
    whole: Case, first: int, ahead: Case, inflows: np.ndarray, peak: float, has_future: bool
) -> Outlook:
    """Put an outlook together.

    `ahead` has the steps of the `inflows` from the present state, and what is left of each bound
    on a sum.
    """
    # In an order of their own, so that the order in which they were given cannot change a digit.
    inflows = inflows[np.lexsort(inflows.reshape(len(inflows), -1).T)]
    steps, left = len(ahead.times), len(whole.times) - first

    # No one schedule brings every member to a final_storage, so that is only aimed at.
    ahead = open_ends(ahead, keeps_floor=steps == left)
    each = zip(ahead.nodes, whole.nodes, strict=True)
    nodes = tuple(_ready_gates(node, later, first + steps) for node, later in each)
    measures = tuple(_share_bounds(one, steps / max(left, 1)) for one in ahead.measures)
    case = with_inflows(replace(ahead, nodes=nodes, measures=measures), inflows.mean(axis=0))
    return Outlook(whole, first, case, inflows, peak, has_future)


def open_ends(case: Case, keeps_floor: bool = False) -> Case:
    """Drop the limits on the last storage, from a part of a period that is not its end."""
    keys = ["final_storage", "final_level"] + ["min_final_storage", "min_final_level"] * (
        not keeps_floor
    )
    unset: Any = dict.fromkeys(keys)
    nodes = (replace(one, **unset) if isinstance(one, Reservoir) else one for one in case.nodes)
    return replace(case, nodes=tuple(nodes))


def _ready_gates(node: Node, whole: Node, stop: int) -> Node:
    """Narrow a plan's last release, so that ramps can reach the limits from the step `stop` on."""
    if not (isinstance(node, Reservoir) and isinstance(whole, Reservoir)):
        return node
    low, high = node.min_release[-1], node.max_release[-1]
    least = (whole.min_release[stop:] - np.cumsum(whole.max_rise[stop:])).max(initial=low)
    most = (whole.max_release[stop:] + np.cumsum(whole.max_fall[stop:])).min(initial=high)
    least = min(least, high)
    return replace(
        node,
        min_release=np.append(node.min_release[:-1], least),
        max_release=np.append(node.max_release[:-1], max(most, least)),
    )


def _share_bounds(measure: Measure, share: float) -> Measure:
    """Give a plan its share of the bounds on a sum over the rest of the period."""
    if measure.statistic != "sum":
        return measure
    least, most = (end and end * share for end in (measure.at_least, measure.at_most))
    return replace(measure, at_least=least, at_most=most)


def with_inflows(case: Case, inflows: np.ndarray) -> Case:
    each = zip(case.nodes, inflows, strict=True)
    nodes = tuple(replace(node, inflow=inflow, is_inflow_known=True) for node, inflow in each)
    return replace(case, nodes=nodes)


def hold_inflows(case: Case, first: int, steps: int) -> np.ndarray:
    """One member in which each node's inflow goes on as it was before the step `first`."""

    def last(node: Node) -> float:
        if first or node.initial_inflow is None:
            return node.inflow[max(first - 1, 0)]
        return node.initial_inflow

    return np.tile(np.array([[last(node)] for node in case.nodes], float), (1, 1, steps))


def forecast_inflows(case: Case, number: int, first: int) -> np.ndarray:
    """The members of that issue from the step `first`. A node with no forecast keeps its inflow."""
    issues = {row: n.forecast.issues[number] for row, n in enumerate(case.nodes) if n.forecast}
    flows = {row: issue.flows[:, first - issue.step :] for row, issue in issues.items()}
    members, steps = next(iter(flows.values())).shape
    inflows = hold_inflows(case, first, steps).repeat(members, axis=0)
    for row, own in flows.items():
        inflows[:, row] = own
    return inflows
