"""A case's water balance and limits as sparse linear rows, with no objective.

The variables are releases, storages and what leaves each Muskingum reach, in the model's units.
"""

from collections.abc import Iterator
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxde.qp.quadratic import Rows
from jaxde.reservoir.case import Case, Curve, Node, Reservoir
from jaxde.reservoir.water.lookups import relative
from jaxde.reservoir.water.rivers import muskingum_terms, water_in_reach
from jaxde.reservoir.water.system import system_of

# The place of a quantity that is always 0, such as the storage before the first step.
_NOWHERE = -1

# Rows by what they bind: "water", "release", "ramp", "outlet", "river" or "storage".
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

    def sum_from_above(self, local: np.ndarray) -> np.ndarray:
        """Sum `local` over each node and every node above it."""
        total = np.append(local, 0.0)
        for at, below in enumerate(self.system.routing.downstream if self.system.routing else ()):
            total[below] += total[at]
        return total[:-1]

    def _estimate_sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """Estimate the most that each node's release and storage can come to."""
        system, steps = self.system, self.system.steps
        flows, room = np.abs(system.inflow).max(axis=1), np.zeros(len(system.inflow))
        for at, node in enumerate(self.case.nodes):
            own = [
                flows[at],
                abs(node.initial_outflow or 0),
                abs(water_in_reach(self.case, node)[2]),
            ]
            if isinstance(node, Reservoir):
                low, high = system.min_storage[at, :steps], system.max_storage[at, :steps]
                drawn = min(node.max_release.max(), max(-low.min() / np.sqrt(steps), -high.min()))
                spill = np.interp(node.initial_storage, *node.spillway) if node.spillway else 0
                own += [drawn, node.min_release.max(), spill]
                room[at] = max(-low.min(), high.max())
            flows[at] = max(own)
        flows = self.sum_from_above(flows)
        flows = np.where(flows > 0, flows, flows.max() or 1.0)
        return flows, np.clip(room, flows, flows * np.sqrt(steps))

    def pick(self, places: np.ndarray, factor: Any = 1.0) -> Any:
        """The matrix that gives the variables at `places`, times `factor`."""
        factors, places = np.broadcast_to(factor, places.shape).ravel(), places.ravel()
        rows = np.flatnonzero(places != _NOWHERE)
        shape = (len(places), len(self.sizes))
        return sparse.csr_array((factors[rows], (rows, places[rows])), shape)

    def releases(self, variables: np.ndarray) -> np.ndarray:
        """The decision vector: each reservoir's gated releases in turn."""
        gated = variables[self.places.gated[self.reservoirs, : self.system.steps]]
        limits = [(one.min_release, one.max_release) for one in self.case.reservoirs]
        return np.clip(gated, *np.transpose(limits, (1, 0, 2))).ravel()

    def limits(self, around: np.ndarray | None = None) -> RowsByKind:
        """State the rows. A curve that is not linear stands as its tangent at `around`."""
        found: RowsByKind = {}
        arriving: dict[str, list[tuple[Any, np.ndarray]]] = {}
        for at, node in enumerate(self.case.nodes):
            net, local = self.pick(self.places.release[at]), self.system.inflow[at]
            for matrix, known in arriving.get(node.name, ()):
                net, local = net - matrix, local + known
            storage = self.places.storage[at]
            if getattr(node, "evaporation", None) is not None:
                local = local - self._evaporate(at, around, net, local)
            net = net + self.pick(storage) - self.pick(_earlier(storage))
            rows = [("water", Rows(net, local, local))]
            if isinstance(node, Reservoir):
                rows += self._state_reservoir(at, node, around)
            elif self.system.max_flow is not None or self.system.min_flow is not None:
                low = -np.inf if self.system.min_flow is None else self.system.min_flow[at]
                high = np.inf if self.system.max_flow is None else self.system.max_flow[at]
                rows.append(("river", Rows(self.pick(self.places.release[at]), low, high)))
            if node.reach:
                arrival, routing = self._state_reach(at, node)
                arriving.setdefault(node.reach.downstream, []).append(arrival)
                rows += [("water", one) for one in routing]
            for kind, one in rows:
                found.setdefault(kind, []).append(one)
        return found

    def _evaporate(self, at: int, around: np.ndarray | None, net: Any, local: Any) -> Any:
        """Find what a lake loses at the storages `around`. `net` gives release less arrivals."""
        system, places = self.system, self.places
        if system.surface is None:
            return 0.0
        level, held = (Curve(table.x[at], table.y[at]) for table in system.surface[:2])
        if around is None:
            # The area is then the same at every storage that is allowed.
            area = _areas(self.case, self.case.nodes[at])[0] / self.case.step_volume
            return area * system.evaporation[at]
        start = self.pick(_earlier(places.storage[at])) @ around
        inside = np.clip(start, level.storage[0], level.storage[-1])
        layer = inside - np.interp(np.interp(inside, *level) - system.evaporation[at], *held)
        inflow = local + (self.pick(places.release[at]) - net) @ around
        return np.minimum(layer, np.maximum(start - system.empty[at] + inflow, 0))

    def _state_reach(self, at: int, node: Node) -> tuple[tuple[Any, np.ndarray], list[Rows]]:
        """State what arrives below, as a matrix and a known flow, and the rows that say so."""
        assert node.reach is not None
        release, routed, lag = self.places.release[at], self.places.routed[at], node.reach.lag
        before, step = node.initial_outflow or 0.0, np.arange(len(release))
        lagged = self.pick(_earlier(release, lag))
        if not node.reach.muskingum:
            return (lagged, before * (step < lag)), []
        (c0, c1, c2), outflow = muskingum_terms(node), water_in_reach(self.case, node)[2]
        known = before * (c0 * (step < lag) + c1 * (step <= lag)) + c2 * outflow * (step == 0)
        driven = c0 * lagged + self.pick(_earlier(release, lag + 1), c1)
        matrix = self.pick(routed) - self.pick(_earlier(routed), c2) - driven
        return (self.pick(routed), np.zeros(len(step))), [Rows(matrix, known, known)]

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

        def tangent(curve: Curve, places: np.ndarray) -> tuple[Any, np.ndarray]:
            assert around is not None
            x, now = relative(self.case, node, curve.storage), self.pick(places) @ around
            slopes = np.pad(np.diff(curve.values) / np.diff(x), 1)[np.searchsorted(x, now, "right")]
            return self.pick(places, slopes), np.interp(now, x, curve.values) - slopes * now

        outlets: list[tuple[Any, Any]]
        if (lines := _outlet_lines(self.case, node)) is not None:
            outlets = [(self.pick(start[:steps], slope), level) for slope, level in lines]
        else:
            assert node.outlet_capacity is not None
            outlets = [tangent(node.outlet_capacity, start[:steps])]
        for matrix, level in outlets:
            yield "outlet", Rows(gated - matrix, -np.inf, level)
        if node.spillway:
            first, last = tangent(node.spillway, start), tangent(node.spillway, storage)
            spill = self.pick(self.places.release[at]) - self.pick(self.places.gated[at])
            known = (first[1] + last[1]) / 2
            yield "water", Rows(spill - (first[0] + last[0]) / 2, known, known)


def _earlier(places: np.ndarray, steps: int = 1) -> np.ndarray:
    return np.append(np.full(min(steps, len(places)), _NOWHERE), places)[: len(places)]


def why_not_linear(case: Case) -> str:
    for reservoir in case.reservoirs:
        if reservoir.spillway:
            return f"the ungated spillway of {reservoir.name} makes its water balance nonlinear"
        if _outlet_lines(case, reservoir) is None:
            return f"the outlet capacity of {reservoir.name} is not concave in storage"
        if reservoir.evaporation is not None and reservoir.evaporation.any():
            areas = _areas(case, reservoir)
            if np.ptp(areas) > 1e-12 * areas.max():
                return f"the area that {reservoir.name} evaporates from changes with its level"
            least = np.append(reservoir.initial_storage, reservoir.min_storage[:-1])
            loss = areas[0] * reservoir.evaporation * (case.step / timedelta(days=1))
            if (least + reservoir.inflow * case.step_volume < loss).any():
                return (
                    f"{reservoir.name} may run dry, which stops its evaporation, unless its "
                    f"min_storage is at least {loss.max():.3g} {case.units.volume}"
                )
    return ""


def _areas(case: Case, reservoir: Any) -> np.ndarray:
    """Storage for each unit of level, between the rows that evaporation can act on."""
    storage, level = reservoir.elevation
    allowed = [reservoir.initial_storage, reservoir.min_storage.min(), reservoir.max_storage.max()]
    depths = np.append(reservoir.evaporation, 0) * (case.step / timedelta(days=1))
    low = np.interp(min(allowed), storage, level) - depths.max()
    high = np.interp(max(allowed), storage, level) - depths.min()
    first = np.searchsorted(level[1:-1], low, "right")
    last = max(first, np.searchsorted(level[1:-1], high))
    return (np.diff(storage) / np.diff(level))[first : last + 1]


def _outlet_lines(case: Case, reservoir: Reservoir) -> list[tuple[float, float]] | None:
    """Slopes and intercepts whose least is the capacity, over the storages that are allowed."""
    if reservoir.outlet_capacity is None:
        return []
    ends = [reservoir.initial_storage, reservoir.min_storage.min(), reservoir.max_storage.max()]
    knots = np.unique(np.clip([*ends, *reservoir.outlet_capacity.storage], min(ends), max(ends)))
    capacity = np.interp(knots, *reservoir.outlet_capacity)
    storage = relative(case, reservoir, knots)
    slopes = np.diff(capacity) / np.diff(storage) if len(knots) > 1 else np.zeros(1)
    if (np.diff(slopes) > 1e-12 * slopes.max()).any():
        return None
    return list(zip(slopes, capacity[: len(slopes)] - slopes * storage[: len(slopes)], strict=True))
