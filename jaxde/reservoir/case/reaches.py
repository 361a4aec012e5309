"""How the nodes are joined: their order, and the reach below each."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from jaxde._checks import suggestion
from jaxde._text import counted
from jaxde.datafiles.cells.unit_names import duration_text
from jaxde.datafiles.errors import quote, within
from jaxde.datafiles.times.resampling import Timeline
from jaxde.reservoir.case import CaseError, Muskingum, Reach
from jaxde.reservoir.case.period import to_steps
from jaxde.reservoir.case.schema import MuskingumKeys, NodeKeys, RiverKeys, WithdrawalKeys

# A scenario has these keys beside the names of nodes and measures.
RESERVED = ("name", "objective")
# The names of the node that water leaves, and of the one that it goes to.
Link = tuple[str, str]


def name_below(node: NodeKeys) -> str | None:
    return node.to if isinstance(node, WithdrawalKeys) else node.downstream


def sort_names(downstream: Mapping[str, str | None], intakes: Collection[Link] = ()) -> list[str]:
    """Put each name before those that it feeds, and else as given. Stop short of any cycle."""
    left, ordered = dict(downstream), []
    while free := left.keys() - left.values() - {to for name, to in intakes if name in left}:
        ordered.append(next(name for name in left if name in free))
        del left[ordered[-1]]
    return ordered


def sort_upstream_first(nodes: Sequence[NodeKeys]) -> list[NodeKeys]:
    """Check how the nodes are joined, and order them. A node's withdrawals follow it at once."""
    by_name: dict[str, NodeKeys] = {}
    for node in sorted(nodes, key=lambda node: not isinstance(node, WithdrawalKeys)):
        if node.name in by_name:
            raise CaseError(f"two nodes are named {quote(node.name)}. Rename one")
        if node.name in RESERVED:
            raise CaseError(f"{node.place}: scenarios use that word as a key. Rename the node")
        by_name[node.name] = node
    for node in nodes:
        with within(node.place):
            _check_ends(node, by_name)
    below = {name: name_below(node) for name, node in by_name.items()}
    intakes = [(node.source, node.name) for node in nodes if isinstance(node, WithdrawalKeys)]
    ordered = [by_name.pop(name) for name in sort_names(below, intakes)]
    if by_name:
        links = [*intakes, *((name, to) for name, to in below.items() if to is not None)]
        cycle = _find_cycle(list(by_name), links)
        returns = any(isinstance(by_name[name], WithdrawalKeys) for name in cycle)
        fix = "Send the return to a node that is not above its intake, or remove to"
        raise CaseError(
            f"{'to' if returns else 'downstream'}: the nodes form a cycle, "
            f"{' -> '.join(map(quote, cycle))}. "
            f"{fix if returns else 'Remove or change one downstream'}"
        )
    return ordered


def _check_ends(node: NodeKeys, by_name: Mapping[str, NodeKeys]) -> None:
    ends = {"downstream": name_below(node)}
    if isinstance(node, WithdrawalKeys):
        ends = {"from": node.source, "to": node.to}
    for key, name in ends.items():
        if name is None or isinstance(by_name.get(name), RiverKeys):
            continue
        river = [one.name for one in by_name.values() if isinstance(one, RiverKeys)]
        if name not in by_name:
            raise CaseError(f"{key}: unknown node {quote(name)}. {suggestion(name, river)}")
        raise CaseError(
            f"{key}: {quote(name)} is a withdrawal, and only a reservoir or a control point will "
            "do. For a canal with several users, let it flow to a control point, and take from that"
        )


def _find_cycle(left: Sequence[str], links: Collection[Link]) -> list[str]:
    """Find a cycle among the names that cannot be ordered, each of which another of them feeds."""
    unordered = set(left)
    above = {to: name for name, to in links if name in unordered}
    path = [left[0]]
    while above[path[-1]] not in path:
        path.append(above[path[-1]])
    cycle = path[path.index(above[path[-1]]) :][::-1]
    first = cycle.index(min(cycle, key=left.index))
    return [*cycle[first:], *cycle[: first + 1]]


def build_reach(node: NodeKeys, timeline: Timeline) -> Reach | None:
    is_return = isinstance(node, WithdrawalKeys)
    if (below := name_below(node)) is None:
        for key in ("lag", "muskingum", "in_transit", "return_share"):
            given = getattr(node, key, None)
            if given is not None and (key != "lag" or given):
                raise CaseError(
                    f"{key} describes the water that comes back. Add to, the node that it reaches"
                    if is_return
                    else f"{key} describes the river to the next node. Add downstream"
                )
        return None
    with within("lag"):
        lag = to_steps(node.lag, timeline)
    with within("in_transit"):
        flows = None if node.in_transit is None else _list_in_transit(node.in_transit, lag)
    if isinstance(node, WithdrawalKeys):
        share = 1.0 if node.return_share is None else node.return_share
        return Reach(below, lag, None, flows, share)
    with within("muskingum"):
        routing = _build_muskingum(node.muskingum, timeline) if node.muskingum else None
    return Reach(below, lag, routing, flows)


def _list_in_transit(flows: np.ndarray, lag: int) -> tuple[float, ...]:
    if not lag:
        raise CaseError("no water is on its way without a travel time. Add lag, or remove it")
    if flows.ndim and len(flows) != lag:
        raise CaseError(
            f"it has {counted(len(flows), 'value')}, and the lag is {counted(lag, 'step')}. "
            "Give the flow that arrives in each of those steps, the earliest first"
        )
    return tuple(np.broadcast_to(flows, lag).tolist())


def _build_muskingum(keys: MuskingumKeys, timeline: Timeline) -> Muskingum:
    k, x = float(keys.k / timeline.step), keys.x
    if not 0 <= x <= 0.5:
        raise CaseError(f"x must be between 0 and 0.5, not {x:g}")
    # No coefficient is negative while 2kx <= step <= 2k(1 - x).
    if not (2 * k * x <= 1 + 1e-12 and 2 * k * (1 - x) >= 1 - 1e-12):
        calendar = timeline.calendar
        size, unit = (1, f" {calendar}s") if calendar else (timeline.step / 3600, "h")
        least = f"{size / (2 * (1 - x)):.6g}{unit}"
        works = f"between {least} and {size / (2 * x):.6g}{unit}" if x else f"at least {least}"
        raise CaseError(
            f"k = {k * size:.6g}{unit} with x = {x:g} is unstable at a step of "
            f"{duration_text(timeline.step, calendar)}, "
            f"since a routing coefficient is negative. With this x and step, k must be {works}"
        )
    return Muskingum(k, x, keys.initial_outflow, keys.initial_inflow)
