"""A case's water balance and limits as sparse linear rows, with no objective.

The variables are releases, takes, storages and the volumes that leave each Muskingum reach, in the
model's units. Here every take is free up to its most, and `takes.py` adds what holds it further.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from jaxde.qp.affine import Affine
from jaxde.qp.quadratic import Rows, join_rows
from jaxde.reservoir.case import Case, Curve, Reservoir, Withdrawal
from jaxde.reservoir.water.lookups import relative
from jaxde.reservoir.water.rivers import muskingum_terms, sum_from_above, water_in_reach
from jaxde.reservoir.water.system import system_of

# The place of a quantity that is always 0, such as the storage before the first step.
_NOWHERE = -1
# Shares of a storage's size.
_ROUNDING, _HAIR = 1e-9, 1e-12

# Rows by what they bind: "water", "release", "ramp", "outlet", "river" or "storage". `Takes`
# adds "take" and "spare".
RowsByKind = dict[str, list[Rows]]


class Unknowns(NamedTuple):
    """Which variable each quantity is, at each node and step. Some are the same variable."""

    gated: np.ndarray
    release: np.ndarray
    storage: np.ndarray
    routed: np.ndarray


class Linear:
    def __init__(self, case: Case) -> None:
        self.case, self.system = case, system_of(case)
        self.reservoirs = [at for at, node in enumerate(case.nodes) if isinstance(node, Reservoir)]
        self.decided = [case.rows[node.name] for node in case.decided]
        self.flow_sizes, storage_sizes = self._estimate_sizes()
        steps, every = self.system.steps, np.arange(self.system.inflow.shape[1])
        self.places = gated, release, storage, routed = Unknowns(
            *np.full((4, *self.system.inflow.shape), _NOWHERE)
        )
        sizes: list[float] = []

        def new(size: float, count: int = len(every)) -> np.ndarray:
            sizes.extend([size] * count)
            return len(sizes) - count + np.minimum(every, count - 1)

        for at, (node, size) in enumerate(zip(case.nodes, self.flow_sizes, strict=True)):
            if isinstance(node, Reservoir):
                # The run-out's releases are the period's last.
                gated[at], storage[at] = new(size, steps), new(storage_sizes[at])
                release[at] = new(size) if node.spillway else gated[at]
            else:
                gated[at] = release[at] = new(size)
            if node.reach and node.reach.muskingum:
                routed[at] = new(size)
        self.sizes = np.array(sizes)
        self.inflows, self._routing = self._route()

    def _estimate_sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """Estimate the most that each node's release and storage can come to."""
        system, steps = self.system, self.system.steps
        flows, room = np.abs(system.inflow).max(axis=1), np.zeros(len(system.inflow))
        for at, node in enumerate(self.case.nodes):
            lagged, _, routed = water_in_reach(self.case, node)
            own = [flows[at], abs(node.initial_outflow or 0), abs(routed), *np.abs(lagged)]
            if isinstance(node, Reservoir):
                low, high = system.min_storage[at, :steps], system.max_storage[at, :steps]
                drawn = min(node.max_release.max(), max(-low.min() / np.sqrt(steps), -high.min()))
                spill = np.interp(node.initial_storage, *node.spillway) if node.spillway else 0
                own += [drawn, node.min_release.max(), spill]
                room[at] = max(-low.min(), high.max())
            flows[at] = max(own)
        flows = sum_from_above(self.case, flows)
        flows = np.where(flows > 0, flows, flows.max() or 1.0)
        for one in self.case.withdrawals:
            at = self.case.rows[one.name]
            flows[at] = min(flows[at], one.most.max() or np.inf)
        return flows, np.clip(room, flows, flows * np.sqrt(steps))

    def pick(self, places: np.ndarray, factor: Any = 1.0) -> Any:
        """The matrix that gives the variables at `places`, times `factor`."""
        factors, places = np.broadcast_to(factor, places.shape).ravel(), places.ravel()
        rows = np.flatnonzero(places != _NOWHERE)
        shape = (len(places), len(self.sizes))
        return sparse.csr_array((factors[rows], (rows, places[rows])), shape)

    def series(self, places: np.ndarray) -> Affine:
        return Affine(self.pick(places), np.zeros(places.size))

    def releases(self, variables: np.ndarray) -> np.ndarray:
        """The decision vector: the gated releases or the takes of each decided node in turn."""
        system, held = self.system, (self.decided, slice(self.system.steps))
        gated = variables[self.places.gated[held]]
        return np.clip(gated, system.min_release[held], system.max_release[held]).ravel()

    def with_routed(self, variables: np.ndarray) -> np.ndarray:
        """Work out what leaves each Muskingum reach, which a run's flows do not tell."""
        variables = variables.copy()
        for routed, rows in zip(self.places.routed, self._routing, strict=True):
            for matrix, known, _ in rows:
                own = sparse.csc_array(matrix[:, routed])
                variables[routed] += linalg.spsolve(own, known - matrix @ variables)
        return variables

    def off_limits(self, variables: np.ndarray) -> np.ndarray:
        """Move each storage that is on one of its lake's limits a hair inside it."""
        storage, inside = self.places.storage[self.reservoirs], variables.copy()
        hair = _HAIR * self.sizes[storage]
        for limit, way in ((self.system.min_storage, 1), (self.system.max_storage, -1)):
            is_on = np.abs(variables[storage] - limit[self.reservoirs]) < hair
            inside[storage[is_on]] = (limit[self.reservoirs] + way * hair)[is_on]
        return inside

    def steer(self, variables: np.ndarray, aim: np.ndarray) -> np.ndarray | None:
        """Change the releases so that each lake takes the storages of `aim`, unless it has them."""
        held, lengths = (self.reservoirs, slice(self.system.steps)), self.case.lengths
        storage, gated = self.places.storage[held], self.places.gated[held]
        drift = (variables - aim)[storage]
        if (np.abs(drift) <= _ROUNDING * self.sizes[storage]).all():
            return None
        steered, gone = variables.copy(), np.zeros(len(storage))
        least, most = self.system.min_release[held].T, self.system.max_release[held].T
        for step, at in enumerate(gated.T):
            wanted = variables[at] + (drift[:, step] - gone) / lengths[step]
            steered[at] = np.minimum(np.maximum(wanted, least[step]), most[step])
            gone += (steered[at] - variables[at]) * lengths[step]
        return steered

    def limits(self, around: np.ndarray | None = None) -> RowsByKind:
        """State the rows. A curve that is not linear stands as its tangent at `around`."""
        found: RowsByKind = {}
        system, places = self.system, self.places
        for at, node in enumerate(self.case.nodes):
            release = self.series(places.release[at])
            if isinstance(node, Withdrawal):
                most = np.pad(node.most, (0, len(release.known) - system.steps), "edge")
                rows = [("release", release.within(0.0, most))]
            else:
                rows = [("water", self._state_balance(at, around))]
            if isinstance(node, Reservoir):
                rows += self._state_reservoir(at, node, around)
            elif system.max_flow is not None or system.min_flow is not None:
                low = -np.inf if system.min_flow is None else system.min_flow[at]
                high = np.inf if system.max_flow is None else system.max_flow[at]
                rows.append(("river", release.within(low, high)))
            for kind, one in rows + [("water", one) for one in self._routing[at]]:
                found.setdefault(kind, []).append(one)
        return found

    def _state_balance(self, at: int, around: np.ndarray | None) -> Rows:
        places = self.places
        gone = self.series(places.release[at]) - self._net_inflow(at, around)
        for row in self.taps_of(at):
            gone += self.series(places.release[row])
        gain = self.series(places.storage[at]) - self.series(_earlier(places.storage[at]))
        return (gone + gain / self.case.lengths).within(0.0, 0.0)

    def respond_to(self, extra: np.ndarray) -> np.ndarray:
        """How the variables change with each of some `extra` local inflows, by node and step.

        The releases and the takes stay as they are, and the case's curves must be linear.
        """
        nodes, changes = self.case.nodes, np.zeros((len(extra), len(self.sizes)))
        if not extra.any():
            return changes
        rivers = [at for at, node in enumerate(nodes) if not isinstance(node, Withdrawal)]
        rows = [*(self._state_balance(at, None) for at in rivers), *chain(*self._routing)]
        given = [*self.reservoirs, *(self.case.rows[one.name] for one in self.case.withdrawals)]
        free = np.setdiff1d(np.arange(len(self.sizes)), self.places.gated[given])
        matrix = sparse.csc_array(join_rows(rows, len(self.sizes)).matrix)[:, free]
        added = extra[:, rivers].reshape(len(extra), -1).T
        added = np.pad(added, ((0, len(free) - len(added)), (0, 0)))
        changes[:, free] = linalg.splu(matrix).solve(added).T
        return changes

    def taps_of(self, at: int) -> list[int]:
        """The rows of a node's withdrawals, in the order in which they take."""
        return [edge.target for edge in self.case.edges if edge.source == at and not edge.reach]

    def spare(self, at: int, around: np.ndarray | None) -> Affine:
        """The flow that a node can spare for its withdrawals."""
        node, flow = self.case.nodes[at], self._net_inflow(at, around)
        if not isinstance(node, Reservoir):
            return flow - self.system.reserve[at]
        start = _earlier(self.places.storage[at])
        if node.spillway:
            flow -= self._tangent(node, node.spillway, start, around) / 2
        return flow + (self.series(start) - self.system.reserve[at]) / self.case.lengths

    def _net_inflow(self, at: int, around: np.ndarray | None) -> Affine:
        """A node's inflow less its evaporation, at or near the storages `around`."""
        system, node, inflow = self.system, self.case.nodes[at], self.inflows[at]
        if system.surface is None or not isinstance(node, Reservoir) or node.evaporation is None:
            return inflow
        places, lengths = _earlier(self.places.storage[at]), self.case.lengths
        start, depth, volume = self.series(places), system.evaporation[at], self.case.step_volume
        if around is None:
            slope, area = _area_line(self.case, node)
            return inflow - (start * slope + area) / volume * depth / lengths
        if node.area:
            layer = self._tangent(node, node.area, places, around) / volume * depth
        else:
            # The area jumps at the table's rows, so a tangent would say nothing of what is near.
            tables: Any = system.surface[:2]
            level, held = (Curve(table.x[at], table.y[at]) for table in tables)
            inside = np.clip(start.at(around), level.storage[0], level.storage[-1])
            lost = inside - np.interp(np.interp(inside, *level) - depth, *held)
            layer = Affine.constant(lost)
        water = np.maximum(start.at(around) - system.empty[at] + inflow.at(around) * lengths, 0)
        is_dry = water < layer.at(around)
        return inflow - (layer * ~is_dry + water * is_dry) / lengths

    def _tangent(self, lake: Reservoir, curve: Curve, places: np.ndarray, around: Any) -> Affine:
        x, now = relative(self.case, lake, curve.storage), self.pick(places) @ around
        slopes = np.pad(np.diff(curve.values) / np.diff(x), 1)[np.searchsorted(x, now, "right")]
        return Affine(self.pick(places, slopes), np.interp(now, x, curve.values) - slopes * now)

    def _route(self) -> tuple[list[Affine], list[list[Rows]]]:
        """State each node's whole inflow, and the rows of the reach below it."""
        inflows = [Affine.constant(local) for local in self.system.inflow]
        rows: list[list[Rows]] = [[] for _ in inflows]
        lengths = self.case.lengths
        for at, below, reach in self.case.edges:
            if reach is None:
                inflows[below] = self.series(self.places.release[below])
                continue
            node, routed = self.case.nodes[at], self.places.routed[at]
            in_transit, into, out = water_in_reach(self.case, node)
            volume = self.series(self.places.release[at]) * (reach.share * lengths)
            volume = volume.delayed(in_transit)
            if reach.muskingum:
                (c0, c1, c2), leaving = muskingum_terms(node), self.series(routed)
                driven = volume * c0 + volume.delayed([into]) * c1
                rows[at].append((leaving - leaving.delayed([out]) * c2 - driven).within(0.0, 0.0))
                volume = leaving
            inflows[below] += volume / lengths
        return inflows, rows

    def _state_reservoir(
        self, at: int, node: Reservoir, around: np.ndarray | None
    ) -> Iterator[tuple[str, Rows]]:
        system, steps, storage = self.system, self.system.steps, self.places.storage[at]
        places, start = self.places.gated[at, :steps], _earlier(storage)
        gated = self.pick(places)
        yield "storage", Rows(self.pick(storage), system.min_storage[at], system.max_storage[at])
        yield "release", Rows(gated, node.min_release, node.max_release)
        before = system.start.release[at] * (np.arange(steps) == 0)
        change = gated - self.pick(_earlier(places))
        yield "ramp", Rows(change, before - node.max_fall, before + node.max_rise)
        if (lines := _outlet_lines(self.case, node)) is not None:
            outlets = [self.series(start[:steps]) * slope + level for slope, level in lines]
        else:
            assert node.outlet_capacity is not None
            outlets = [self._tangent(node, node.outlet_capacity, start[:steps], around)]
        for capacity in outlets:
            yield "outlet", (self.series(places) - capacity).within(-np.inf, 0.0)
        if node.spillway:
            first, last = (self._tangent(node, node.spillway, s, around) for s in (start, storage))
            spill = self.series(self.places.release[at]) - self.series(self.places.gated[at])
            yield "water", (spill - (first + last) / 2).within(0.0, 0.0)


def _earlier(places: np.ndarray) -> np.ndarray:
    return np.append(_NOWHERE, places[:-1])


def why_not_linear(case: Case) -> str:
    """Say which of the lakes' curves keeps `Linear.limits` from holding everywhere, if any does."""
    for lake in case.reservoirs:
        if lake.spillway:
            return f"the ungated spillway of {lake.name} makes its water balance nonlinear"
        if _outlet_lines(case, lake) is None:
            return f"the outlet capacity of {lake.name} is not concave in storage"
        evaporates = lake.evaporation is not None and lake.evaporation.any()
        if evaporates and (reason := _why_not_linear_loss(case, lake)):
            return reason
    return ""


def _why_not_linear_loss(case: Case, lake: Any) -> str:
    steps, (slope, area) = len(case.times), _area_line(case, lake)
    if lake.area:
        storage, areas = _allowed_part(case, lake, lake.area)
        if np.abs(area + slope * storage - areas).max() > 1e-12 * areas.max():
            return f"the area that {lake.name} evaporates from is not linear in storage"
    elif np.ptp(areas := _areas(case, lake)) > 1e-12 * areas.max():
        return f"the area that {lake.name} evaporates from changes with its level"
    for limit in (lake.min_storage, lake.max_storage):
        start = np.append(lake.initial_storage, limit[:-1])
        loss = (area + slope * relative(case, lake, start)) * lake.evaporation * case.days[:steps]
        water = start + lake.inflow * case.step_volume * case.lengths[:steps]
        # A line through an empty lake's area of 0 misses it by rounding.
        if (water < loss - 1e-12 * bool(slope) * lake.max_storage.max()).any():
            return (
                f"{lake.name} may run dry, which stops its evaporation, unless its "
                f"min_storage is at least {loss.max():.3g} {case.units.volume}"
            )
    return ""


def _area_line(case: Case, lake: Reservoir) -> tuple[float, float]:
    """The slope and intercept of a lake's area, if that is linear where storage is allowed."""
    return lines_of(case, lake, lake.area)[0] if lake.area else (0.0, _areas(case, lake)[0])


def _areas(case: Case, reservoir: Any) -> np.ndarray:
    """Storage for each unit of level, between the rows that evaporation can act on."""
    storage, level = reservoir.elevation
    least, most = storage_range(reservoir)
    depths = np.append(reservoir.evaporation * case.days[: len(case.times)], 0)
    low = np.interp(least, storage, level) - depths.max()
    high = np.interp(most, storage, level) - depths.min()
    first = np.searchsorted(level[1:-1], low, "right")
    last = max(first, np.searchsorted(level[1:-1], high))
    return (np.diff(storage) / np.diff(level))[first : last + 1]


def storage_range(lake: Reservoir) -> tuple[float, float]:
    ends = [lake.initial_storage, lake.min_storage.min(), lake.max_storage.max()]
    return min(ends), max(ends)


def _allowed_part(case: Case, lake: Reservoir, curve: Curve) -> Curve:
    ends = [lake.initial_storage, lake.min_storage.min(), lake.max_storage.max()]
    knots = np.unique(np.clip([*ends, *curve.storage], *storage_range(lake)))
    return Curve(relative(case, lake, knots), np.interp(knots, *curve))


def lines_of(case: Case, lake: Reservoir, curve: Curve) -> list[tuple[float, float]]:
    """The slope and intercept of each piece of a curve, over the storages that are allowed."""
    storage, values = _allowed_part(case, lake, curve)
    slopes = np.diff(values) / np.diff(storage) if len(storage) > 1 else np.zeros(1)
    return list(zip(slopes, values[: len(slopes)] - slopes * storage[: len(slopes)], strict=True))


def is_concave(lines: Any) -> bool:
    slopes = np.transpose(lines)[0]
    return not (np.diff(slopes) > 1e-12 * np.abs(slopes).max()).any()


def _outlet_lines(case: Case, reservoir: Reservoir) -> list[tuple[float, float]] | None:
    """Lines whose least is the capacity, or None if there are none such."""
    if reservoir.outlet_capacity is None:
        return []
    lines = lines_of(case, reservoir, reservoir.outlet_capacity)
    return lines if is_concave(lines) else None
