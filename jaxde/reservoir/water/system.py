"""A case as arrays with a row for each node, in the units that the model computes in.

Flows keep the case's unit. A volume is counted in mean steps of unit flow, so a step adds `length`
times its net inflow to a lake. Storage is counted from the initial storage, which keeps its digits
in float32. What no node of a case has is None, and is never compiled.

Each series goes on through the run-out, where a limit that is not looked at is infinite.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxde.reservoir.case import Case, CaseError, ControlPoint, Reservoir, Withdrawal
from jaxde.reservoir.water.lookups import Lookup, Surface, Works, relative, surfaces_of, works_of
from jaxde.reservoir.water.rivers import muskingum_terms, owed_of, room_of, water_in_reach


class WaterState(NamedTuple):
    """All that a run needs to know of the steps before it. A run can start from any such value."""

    # None is the case's initial storage.
    storage: Any
    # The gated release of the step before.
    release: Any
    # The volumes that last entered the reach below, oldest first, as many as the longest lag.
    in_transit: Any
    # The volumes that entered and left its Muskingum part in the step before.
    routed: Any


class Ramp(NamedTuple):
    rise: Any
    fall: Any


class Routing(NamedTuple):
    """The reach below each node. Water that leaves the system goes to one row past the last.

    The control points at the end that lead nowhere have no row here, nor in `is_reservoir`.
    """

    downstream: Any
    lag: Any
    # Muskingum's three coefficients.
    muskingum: Any
    # The share of the node's release that the reach carries.
    share: Any


class Tap(NamedTuple):
    """A withdrawal as its source sees it. A node with fewer than others has some that take 0."""

    row: Any
    decided: Any


class Draw(NamedTuple):
    """The most that a `Tap` may take in each step, and what it is asked to, once that is known."""

    most: Any
    asked: Any = None


class Leeway(NamedTuple):
    """What repair may do in each step of the period, whatever is asked of the reservoir."""

    min_release: Any
    max_release: Any
    # The least and the most storage from which the rest of the flood can be passed.
    band: tuple[Any, Any]
    # For each step of the run-out, the water that must have gone by then from a last storage of 0.
    surplus: Any


class Foresight(NamedTuple):
    """What follows from a reservoir's whole inflow and its limits alone."""

    swing: Any
    leeway: Leeway | None


class Swing(NamedTuple):
    """The flow that would empty the lake over the period, and the range of the gates."""

    least: Any
    most: Any


class System(NamedTuple):
    inflow: Any
    min_storage: Any
    max_storage: Any
    min_release: Any
    max_release: Any
    turbine_capacity: Any
    start: WaterState
    ramp: Ramp | None
    works: Works | None
    routing: Routing | None
    is_reservoir: Any
    max_flow: Any
    # The most that may have reached the next node once this one's water is added.
    room: Any
    # For each step of the run-out, whether released water is still arriving.
    run_out: Any
    swing: Swing
    min_flow: Any
    # The least that must have reached the next node once this one's water is added.
    owed: Any
    # The storage of a dry lake.
    empty: Any
    # By how much the level falls in each step.
    evaporation: Any
    surface: Surface | None
    # The length of each step, in mean steps.
    length: Any
    # Each node's withdrawals, in the order in which they take.
    taps: tuple[Tap, ...]
    draws: tuple[Draw, ...]
    # What they must leave: of a river a flow, and of a lake the water for its own limits.
    reserve: Any
    # Filled in once a reservoir's whole inflow is known.
    foresight: Foresight | None = None

    @property
    def spillway(self) -> Lookup | None:
        return None if self.works is None else self.works.spillway

    @property
    def steps(self) -> int:
        """The number of steps in the period."""
        return self.inflow.shape[-1] - (0 if self.run_out is None else self.run_out.shape[-1])


def by_node(case: Case, value: Callable[[Reservoir], Any], otherwise: Any = 0.0) -> np.ndarray:
    """A series for each node: `value` of a reservoir where that is not None."""
    values = (value(node) if isinstance(node, Reservoir) else None for node in case.nodes)
    series = [np.broadcast_to(otherwise if v is None else v, len(case.times)) for v in values]
    return np.array(series, float)


def flows_by_node(case: Case, key: str, otherwise: float) -> np.ndarray:
    """A series for each node, control points included: its `key` where that is not None."""
    values = (getattr(node, key, None) for node in case.nodes)
    return np.array([np.full(len(case.times), otherwise) if v is None else v for v in values])


def wanted_by_node(case: Case, value: Callable[[Any], Any]) -> np.ndarray:
    """A series for each node: `value` of one whose releases are decided, or else 0."""
    wanted = np.zeros((len(case.nodes), len(case.times)))
    for node in case.decided:
        wanted[case.rows[node.name]] = 0.0 if (own := value(node)) is None else own
    return wanted


def watched_steps(case: Case) -> np.ndarray:
    """A mask of the period and of each node's own run-out, among the steps of the longest."""
    ends = len(case.times) + np.array(case.run_outs)
    return np.arange(ends.max()) < ends[:, None]


def check_inflows(case: Case) -> None:
    for node in case.nodes:
        if not node.is_inflow_known:
            raise CaseError(
                f"in case {case.name!r}, {node.name} has a forecast and no inflow, so only advise "
                "can use it. Add the inflow that came"
            )


def system_of(case: Case) -> System:
    check_inflows(case)
    reservoirs, steps, watched = case.reservoirs, len(case.times), watched_steps(case)
    late = ((0, 0), (0, watched.shape[1] - steps))

    def extend(series: Any) -> np.ndarray:
        return np.pad(np.array(series, float), late, "edge")

    def in_period(series: np.ndarray, none: float) -> np.ndarray:
        return np.pad(series, late, constant_values=none)

    def widest(least: np.ndarray, most: np.ndarray) -> np.ndarray:
        return most[:, :steps].max(axis=1) - least[:, :steps].min(axis=1)

    lowest, highest = _limit_storage(case)
    top = extend(by_node(case, lambda one: relative(case, one, one.max_storage), np.inf))
    limits = in_period(lowest, -np.inf), np.where(watched, np.c_[highest, top[:, steps:]], np.inf)
    ramp = Ramp(
        *(in_period(flows_by_node(case, f"max_{way}", np.inf), np.inf) for way in Ramp._fields)
    )
    inflow = extend([node.inflow for node in case.nodes])
    max_flow = np.where(watched, extend(flows_by_node(case, "max_flow", np.inf)), np.inf)
    least_flow, (least, most) = _list_least_flows(case), _limit_releases(case)
    min_flow, min_release = in_period(least_flow, -np.inf), in_period(least, -np.inf)
    max_release = in_period(most, np.inf)
    room, owed = room_of(case, inflow, max_flow), owed_of(case, inflow, min_flow)
    depths = extend(by_node(case, lambda one: one.evaporation)) * case.days
    routing = _route(case, inflow.shape[1]) if case.edges else None
    visited = case.nodes[: len(routing.downstream)] if routing else case.nodes
    is_reservoir = np.array([isinstance(node, Reservoir) for node in visited])
    taps, draws = _list_taps(case, extend(most))
    is_even = (case.lengths == 1).all()
    return System(
        inflow=inflow,
        min_storage=limits[0],
        max_storage=limits[1],
        min_release=min_release,
        max_release=max_release,
        turbine_capacity=extend(by_node(case, lambda one: one.turbine_capacity)),
        start=_find_start(case, routing),
        ramp=ramp if np.isfinite(ramp).any() else None,
        works=works_of(case) if any(r.spillway or r.outlet_capacity for r in reservoirs) else None,
        routing=routing,
        is_reservoir=None if is_reservoir.all() else is_reservoir,
        max_flow=max_flow if np.isfinite(max_flow).any() else None,
        room=room if np.isfinite(room).any() else None,
        run_out=watched[:, steps:] if any(case.run_outs) else None,
        swing=Swing(widest(*limits) / steps, widest(min_release, max_release)),
        min_flow=min_flow if np.isfinite(min_flow).any() else None,
        owed=owed if np.isfinite(owed).any() else None,
        empty=by_node(case, lambda one: relative(case, one, 0.0))[:, 0],
        evaporation=depths if depths.any() else None,
        surface=surfaces_of(case, np.abs(depths).max()) if depths.any() else None,
        length=None if is_even else np.tile(case.lengths, (len(inflow), 1)),
        taps=taps,
        draws=draws,
        reserve=_keep_back(case, *map(extend, (lowest, least, least_flow))) if taps else None,
    )


def _limit_storage(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most storage of each step, with the limits on the last one."""

    def series(key: str, otherwise: float) -> np.ndarray:
        return by_node(case, lambda one: relative(case, one, getattr(one, key)), otherwise)

    lowest, highest = series("min_storage", -np.inf), series("max_storage", np.inf)
    lowest[:, -1] = np.maximum(lowest[:, -1], series("min_final_storage", -np.inf)[:, -1])
    final = series("final_storage", np.nan)[:, -1]
    for limit in (lowest, highest):
        limit[:, -1] = np.where(np.isnan(final), limit[:, -1], final)
    return lowest, highest


def _limit_releases(case: Case) -> tuple[np.ndarray, np.ndarray]:
    least, most = (
        flows_by_node(case, *one) for one in (("min_release", -np.inf), ("max_release", np.inf))
    )
    for one in case.withdrawals:
        least[case.rows[one.name]], most[case.rows[one.name]] = 0.0, one.most
    return least, most


def _list_least_flows(case: Case) -> np.ndarray:
    """Each control point's `min_flow`. No withdrawal can take more than the river brings."""
    least = flows_by_node(case, "min_flow", -np.inf)
    for source, _, reach in case.edges:
        if reach is None and isinstance(case.nodes[source], ControlPoint):
            least[source] = np.maximum(least[source], 0)
    return least


def _list_taps(case: Case, most: np.ndarray) -> tuple[tuple[Tap, ...], tuple[Draw, ...]]:
    nodes, taken = len(case.nodes), np.zeros(len(case.nodes), int)
    slots: list[np.ndarray] = []
    for source, target, reach in case.edges:
        if reach is None:
            slots += [np.full(nodes, nodes, np.int32)] * int(taken[source] == len(slots))
            slots[taken[source]][source] = target
            taken[source] += 1
    decided = np.array(
        [*(isinstance(one, Withdrawal) and one.decided for one in case.nodes), False]
    )
    most = np.pad(most, ((0, 1), (0, 0)))
    return tuple(Tap(at, decided[at]) for at in slots), tuple(Draw(most[at]) for at in slots)


def _keep_back(
    case: Case, lowest: np.ndarray, min_release: np.ndarray, min_flow: np.ndarray
) -> np.ndarray:
    reserve = np.maximum(min_flow, 0)
    for lake in case.reservoirs:
        at, table = case.rows[lake.name], lake.spillway
        spill = np.interp(lowest[at], relative(case, lake, table[0]), table[1]) if table else 0
        reserve[at] = lowest[at] + case.lengths * (spill / 2 + min_release[at])
    return reserve


def _route(case: Case, steps: int) -> Routing:
    lakes = (case.rows[lake.name] for lake in case.reservoirs)
    nodes = case.nodes[: max(case.edges[-1].source, *lakes, 0) + 1]
    reaches = [node.reach for node in nodes]
    below = [case.rows[reach.downstream] if reach else len(case.nodes) for reach in reaches]
    lag = np.array([min(reach.lag, steps) if reach else 0 for reach in reaches], np.int32)
    share = np.array([reach.share if reach else 1.0 for reach in reaches])
    routed = any(reach and reach.muskingum for reach in reaches)
    return Routing(
        np.array(below, np.int32),
        lag if lag.any() else None,
        np.array([muskingum_terms(node) for node in nodes]) if routed else None,
        None if (share == 1).all() else share,
    )


def _find_start(case: Case, routing: Routing | None) -> WaterState:
    release = np.array([node.initial_outflow or 0.0 for node in case.nodes])
    if routing is None:
        return WaterState(None, release, None, None)
    lagged, *routed = zip(*(water_in_reach(case, node) for node in case.nodes), strict=True)
    longest = max(map(len, lagged))
    in_transit = np.array([np.pad(one, (longest - len(one), 0)) for one in lagged])
    return WaterState(
        None,
        release,
        None if routing.lag is None else in_transit,
        None if routing.muskingum is None else np.transpose(routed),
    )
