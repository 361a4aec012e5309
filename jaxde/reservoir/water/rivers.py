"""What follows from the rivers alone: routing terms, and what is summed down them or carried up."""

import numpy as np

from jaxde.reservoir.case import Case, ControlPoint, Edge, Node, Reservoir, Withdrawal


def muskingum_terms(node: Node) -> tuple[float, float, float]:
    """C0, C1 and C2 of O[t] = C0·I[t] + C1·I[t-1] + C2·O[t-1]."""
    if not node.reach or not node.reach.muskingum:
        return 1.0, 0.0, 0.0
    reach = node.reach.muskingum
    wedge, prism = 2 * reach.k * reach.x, 2 * reach.k * (1 - reach.x)
    total = prism + 1
    return (1 - wedge) / total, (1 + wedge) / total, (prism - 1) / total


def water_in_reach(case: Case, node: Node) -> tuple[np.ndarray, float, float]:
    """The volumes that its lag will give, and those last in and out of its Muskingum part."""
    if (reach := node.reach) is None:
        return np.zeros(0), 0.0, 0.0
    before, lengths = reach.share * (node.initial_outflow or 0.0), case.lengths[: reach.lag]
    lagged = lengths * (before if reach.in_transit is None else reach.in_transit[: len(lengths)])
    if (routing := reach.muskingum) is None:
        return lagged, 0.0, 0.0
    given = routing.initial_inflow, routing.initial_outflow
    into, out = ((before if one is None else one) * case.lengths[0] for one in given)
    return lagged, into, out


def sum_from_above(case: Case, local: np.ndarray) -> np.ndarray:
    """Sum `local` over each node and all above it. Where ways part and meet again, it errs high."""
    total, most = np.array(local, float), 2 * np.abs(local).sum(axis=0)
    for source, target, _ in case.edges:
        total[target] = np.minimum(total[target] + total[source], most)
    return total


def most_taken(case: Case, steps: int, *, by_all: bool = True) -> np.ndarray:
    """The most that is withdrawn at each node: by all, or else by those that are not decided."""
    taken = np.zeros((len(case.nodes), steps))
    for one in case.withdrawals:
        if by_all or not one.decided:
            taken[case.rows[one.source]] += np.pad(one.most, (0, steps - len(one.most)), "edge")
    return taken


def _before_lag(case: Case, lag: int, arriving: np.ndarray) -> np.ndarray:
    """The flows that must leave a node, for as many steps as arrive, for these to do so."""
    later = (arriving * case.lengths)[lag:]
    return later / case.lengths[: len(later)]


def _list_least_sent(case: Case, taken: np.ndarray) -> tuple[dict[int, float], np.ndarray]:
    """The least flow that each node's reach can give, and the sum of those that reach each node."""
    least, arriving = {}, np.zeros(len(case.nodes))
    shortest = case.lengths.min() / case.lengths.max()
    for at, below, reach in case.edges:
        if reach is None:
            continue
        if isinstance(node := case.nodes[at], Reservoir):
            flow = node.min_release.min()
        else:
            flow = node.inflow.min() + arriving[at]
            flow = min(flow, 0) if isinstance(node, Withdrawal) or taken[at].any() else flow
        if reach.travel_steps:
            lagged, *routed = water_in_reach(case, node)
            earlier = [*lagged, *(routed if reach.muskingum else ())]
            flow = min(flow * shortest, flow / shortest, min(earlier) / case.lengths.max())
        least[at] = flow
        arriving[below] += flow
    return least, arriving


def room_of(case: Case, inflow: np.ndarray, max_flow: np.ndarray) -> np.ndarray:
    """Flow limits carried upstream through lags. It never rules out a feasible schedule."""
    taken, reaches = most_taken(case, inflow.shape[1]), _reaches_by_source(case)
    least, least_arriving = _list_least_sent(case, taken)
    room, still_to_come = np.full(inflow.shape, np.inf), np.zeros(len(inflow))
    ceiling: dict[int, np.ndarray] = {}
    for at, node in reversed(list(enumerate(case.nodes))):
        allowed = np.full(inflow.shape[1], np.inf)
        _, below, reach = reaches.get(at, (at, at, None))
        if reach and below in ceiling:
            if not reach.muskingum:
                room[at] = ceiling[below] - still_to_come[below]
                others = inflow[below] + least_arriving[below] - least[at]
                later = _before_lag(case, reach.lag, ceiling[below] - others)
                allowed[: len(later)] = later
            still_to_come[below] += least[at]
        if isinstance(node, ControlPoint):
            ceiling[at] = np.minimum(max_flow[at], allowed) + taken[at]
    return room


def owed_of(case: Case, inflow: np.ndarray, min_flow: np.ndarray) -> np.ndarray:
    """Least flows carried upstream through lags, each to the last node that can still meet it."""
    reaches, taken = _reaches_by_source(case), most_taken(case, inflow.shape[1], by_all=False)
    feeders: dict[int, list[int]] = {}
    for at, below, _ in reaches.values():
        feeders.setdefault(below, []).append(at)
    owed, floor = np.full(inflow.shape, -np.inf), min_flow.copy()
    for at, below, reach in reversed(reaches.values()):
        node = case.nodes[at]
        if reach is None or reach.muskingum or getattr(node, "spillway", None):
            continue
        if isinstance(node, Reservoir):
            owed[at] = floor[below] if feeders[below][-1] == at else -np.inf
        elif isinstance(node, ControlPoint) and len(feeders[below]) == 1:
            later = _before_lag(case, reach.lag, floor[below] - inflow[below])
            own = floor[at, : len(later)]
            # More than its own limit passes a point only once its withdrawals have all they want.
            own[:] = np.where(later > own, later + taken[at, : len(later)], own)
    return owed


def _reaches_by_source(case: Case) -> dict[int, Edge]:
    return {edge.source: edge for edge in case.edges if edge.reach}
