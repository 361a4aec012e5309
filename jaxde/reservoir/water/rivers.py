"""What follows from the rivers alone: routing terms, and flow limits carried upstream."""

from collections import defaultdict

import numpy as np

from jaxde.reservoir.case import Case, ControlPoint, Node, Reservoir


def muskingum_terms(node: Node) -> tuple[float, float, float, float]:
    """C0, C1 and C2 of O[t] = C0·I[t] + C1·I[t-1] + C2·O[t-1], and O before the first step."""
    if not node.reach or not node.reach.muskingum:
        return 1.0, 0.0, 0.0, 0.0
    reach = node.reach.muskingum
    wedge, prism = 2 * reach.k * reach.x, 2 * reach.k * (1 - reach.x)
    before = node.initial_outflow if reach.initial_outflow is None else reach.initial_outflow
    total = prism + 1
    return (1 - wedge) / total, (1 + wedge) / total, (prism - 1) / total, before or 0.0


def room_of(case: Case, inflow: np.ndarray, max_flow: np.ndarray) -> np.ndarray:
    """Flow limits carried upstream through lags. It never rules out a feasible schedule."""
    steps, rows = inflow.shape[1], {node.name: at for at, node in enumerate(case.nodes)}
    least: dict[str, float] = {}
    least_arriving: dict[str, float] = defaultdict(float)
    for node in case.nodes:
        if isinstance(node, Reservoir):
            flows = [node.min_release.min()]
        else:
            flows = [node.inflow.min() + least_arriving[node.name]]
        if node.reach:
            flows += [node.initial_outflow or 0.0] * bool(node.reach.lag or node.reach.muskingum)
            flows += [muskingum_terms(node)[3]] * bool(node.reach.muskingum)
            least[node.name] = min(flows)
            least_arriving[node.reach.downstream] += min(flows)

    room = np.full(inflow.shape, np.inf)
    ceiling: dict[str, np.ndarray] = {}
    still_to_come: dict[str, float] = defaultdict(float)
    for at, node in reversed(list(enumerate(case.nodes))):
        allowed = np.full(steps, np.inf)
        if node.reach and (below := node.reach.downstream) in ceiling:
            if not node.reach.muskingum:
                room[at] = ceiling[below] - still_to_come[below]
                others = inflow[rows[below]] + least_arriving[below] - least[node.name]
                later = (ceiling[below] - others)[node.reach.lag :]
                allowed[: len(later)] = later
            still_to_come[below] += least[node.name]
        if isinstance(node, ControlPoint):
            ceiling[node.name] = np.minimum(max_flow[at], allowed)
    return room


def owed_of(case: Case, inflow: np.ndarray, min_flow: np.ndarray) -> np.ndarray:
    """Least flows carried upstream through lags, each to the last node that can still meet it."""
    rows = {node.name: at for at, node in enumerate(case.nodes)}
    feeders = defaultdict(list)
    for node in case.nodes:
        feeders[node.reach and node.reach.downstream].append(node)
    owed, floor = np.full(inflow.shape, -np.inf), min_flow.copy()
    for at, node in reversed(list(enumerate(case.nodes))):
        if not node.reach or node.reach.muskingum or getattr(node, "spillway", None):
            continue
        below, others = rows[node.reach.downstream], feeders[node.reach.downstream]
        if isinstance(node, Reservoir):
            owed[at] = floor[below] if others[-1] is node else -np.inf
        elif len(others) == 1:
            later = (floor[below] - inflow[below])[node.reach.lag :]
            floor[at, : len(later)] = np.maximum(floor[at, : len(later)], later)
    return owed
