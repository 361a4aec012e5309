"""A case's objectives and measures as parts of a convex programme, from its numbers alone.

The highest of some pieces is stated as a variable that is at least each. That is exact where less
is better, so each series is stated for a `sense`: 1 if less is better, -1 if more is, 0 if neither.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from jaxde.qp.affine import Affine
from jaxde.qp.quadratic import NO_SQUARES, Extension, Quadratic, Rows, Squares
from jaxde.reservoir.case import Case, Measure, Reservoir
from jaxde.reservoir.solving.linear import Linear, is_concave, lines_of, storage_range
from jaxde.reservoir.water.measures import Measured, measured_of
from jaxde.reservoir.water.objectives import (
    Benefit,
    Peak,
    Shortage,
    Weighted,
    goal_of,
    measure_named,
)
from jaxde.reservoir.water.plants import plants_of


class NotConvexError(Exception):
    """A quantity that no convex programme can state."""


def state_objective(linear: Linear, case: Case) -> Extension:
    """The case's objective as a loss, with any variables and rows of its own."""
    if (measure := measure_named(case, case.objective.kind)) is None:
        return _STATEMENTS[type(goal := goal_of(case))](linear, goal)
    sense, statement = -1 if measure.maximize else 1, _Statement(linear)
    return statement.as_objective(
        statement.measure(measure, sense) * sense, measure.statistic != "max"
    )


def state_bound(linear: Linear, measure: Measure, key: str, price: float = np.inf) -> Extension:
    """A measure's `at_least` or `at_most`, with a loss of 0 or else that `price` on its excess."""
    statement, limit = _Statement(linear), getattr(measure, key)
    sense, is_hard = 1 if key == "at_most" else -1, price == np.inf
    value = statement.measure(measure, sense, is_sign_enough=is_hard and limit == 0)
    excess = (value - limit) * sense
    if not is_hard:
        return statement.as_objective(statement.highest([excess, excess * 0], 1) * price, False)
    rows, sizes = [*statement.rows, excess.within(-np.inf, 0.0)], statement.sizes
    return Extension(
        Quadratic.sloping(0 * sizes), rows, sizes[len(linear.sizes) :], statement.squares
    )


class _Statement:
    """One measure, with the variables and the rows that it adds to the case's."""

    def __init__(self, linear: Linear) -> None:
        self._linear, self.sizes, self.squares = linear, linear.sizes, NO_SQUARES
        self.rows: list[Rows] = []

    def measure(self, measure: Measure, sense: int, is_sign_enough: bool = False) -> Affine:
        measured, statistic = measured_of(self._linear.case, measure), measure.statistic
        steps, price = self._linear.system.steps, measured.weight
        _require(statistic in ("sum", "mean", "last", "min", "max") and measure.exponent in (1, 2))
        inner, is_squared = sense * _sign_of(price), measure.exponent == 2
        _require(inner > 0 or not is_squared)
        each = self._deviations(measured, inner, is_squared)
        if measured.divisor is not None:
            each = [one / divisor for one, divisor in zip(each, measured.divisor, strict=True)]
        # A square that must be 0 leaves an interior-point method no room, and its root does.
        if is_squared and not is_sign_enough:
            each = list(map(self._square, each))
        series = reduce(add, each) * price
        if statistic in ("min", "max"):
            way = 1 if statistic == "max" else -1
            _require(sense == way)
            extreme = self._add_variables(series.size(self.sizes).max(keepdims=True))
            self.rows.append(((extreme[np.zeros(steps, int)] - series) * way).within(0.0, np.inf))
            return extreme
        if statistic == "last":
            return series[-1:]
        return series.total() / (steps if statistic == "mean" else 1)

    def as_objective(self, loss: Affine, is_sum: bool) -> Extension:
        """Give a loss as an extension. A sum of squares becomes its Hessian."""
        gradient, squares, rows = (
            loss.widened(len(self.sizes)).toarray()[0],
            self.squares,
            self.rows,
        )
        bends = np.zeros(len(gradient))
        if is_sum:
            bends[squares.roots], gradient[squares.above] = 2 * gradient[squares.above], 0
            unused = sparse.eye_array(len(gradient), format="csr")[squares.above]
            squares, rows = NO_SQUARES, [*rows, Rows(unused, 0.0, 0.0)]
        objective = Quadratic(0 * bends, loss.known.item(), gradient, sparse.diags_array(bends))
        return Extension(objective, rows, self.sizes[len(self._linear.sizes) :], squares)

    def _deviations(self, measured: Measured, sense: int, is_squared: bool) -> list[Affine]:
        of, rows, side = measured.recipe.of, measured.recipe.rows, measured.recipe.side
        scale, target = measured.scale, measured.target
        if side is None and is_squared and of in ("spill", "shortfall"):
            scale = np.abs(scale)
        elif side is None and is_squared:
            side, target = "both", np.zeros((len(rows), 1))
        inner = sense if side is None else {"above": 1, "below": -1, "both": 0}[side]
        each = [self._series(of, at, inner * _sign_of(scale)) * scale for at in rows]
        if side is None:
            return each
        each = each if len(target) == len(each) else [reduce(add, each)]
        above = [one - aim for one, aim in zip(each, target, strict=True)]
        ways = (inner, 0) if inner else (1, -1)
        return [self.highest([one * way for way in ways], sense) for one in above]

    def _series(self, of: str, at: int, sense: int) -> Affine:
        linear, case, period = self._linear, self._linear.case, slice(self._linear.system.steps)
        node: Any = case.nodes[at]
        release = linear.series(linear.places.release[at, period])
        storage = linear.series(linear.places.storage[at, period])
        match of:
            case "flow" | "release":
                return release
            case "inflow":
                return linear.inflows[at][period]
            case "storage":
                return storage * case.step_volume + node.initial_storage
            case "shortfall":
                return self.highest([release * -1 + node.demand, release * 0], sense)
            case "spill":
                return self.highest([release * a + b for a, b in spill_lines(case, node)], sense)
            case "level":
                lines = np.array(lines_of(case, node, node.elevation))
                ways = [way for way in (-1, 1) if is_concave(-way * lines)]
                _require(bool(ways))
                if len(ways) == 2:
                    return storage * lines[0, 0] + lines[0, 1]
                pieces = [storage * slope + level for slope, level in ways[0] * lines]
                return self.highest(pieces, sense * ways[0]) * ways[0]
        raise NotConvexError

    def _add_variables(self, sizes: np.ndarray) -> Affine:
        first = len(self.sizes)
        self.sizes = np.append(self.sizes, np.where(sizes > 0, sizes, sizes.max() or 1.0))
        own = sparse.eye_array(len(sizes), len(self.sizes), k=first, format="csr")
        return Affine(own, np.zeros(len(sizes)))

    def highest(self, pieces: Sequence[Affine], sense: int) -> Affine:
        _require(sense > 0)
        highest = self._add_variables(np.max([one.size(self.sizes) for one in pieces], axis=0))
        self.rows += [(highest - one).within(0.0, np.inf) for one in pieces]
        return highest

    def _square(self, series: Affine) -> Affine:
        """Square a series that is a multiple of some variables, as every deviation is."""
        roots, factors = series.matrix.indices, series.matrix.data
        above = self._add_variables(self.sizes[roots] ** 2)
        added = zip(self.squares, (roots, above.matrix.indices), strict=True)
        self.squares = Squares(*(np.append(*pair) for pair in added))
        return above * factors**2


def _require(is_convex: bool) -> None:
    if not is_convex:
        raise NotConvexError


def _sign_of(factors: np.ndarray) -> int:
    return 1 if (factors >= 0).all() else -1 if (factors <= 0).all() else 0


def spill_lines(case: Case, lake: Reservoir) -> list[tuple[float, Any]]:
    """Lines in the release whose highest is the spill, or less where a plant's MW hold it back."""
    plants = lake.hydropower or ()
    shares = np.array([plant.share for plant in plants] or [1.0])
    most = np.array([plant.turbine_capacity for plant in plants] or [np.inf])
    for at, (plant, own) in enumerate(zip(plants, plants_of(case).each, strict=False)):
        assert lake.elevation is not None
        tailwater = np.max(getattr(plant.tailwater, "level", plant.tailwater))
        head = np.interp(storage_range(lake)[0], *lake.elevation) - tailwater
        if plant.capacity < np.inf and head > 0:
            at_capacity = (own.most_energy / own.rate)[case.rows[lake.name]].max() / head
            most[at] = min(most[at], at_capacity)
    used = np.minimum(np.outer(shares, lake.turbine_capacity), most[:, None]).sum(axis=0)
    lines: list[tuple[float, Any]] = [(1.0, -used), (1 - shares.sum(), 0.0)]
    # As the release rises, one plant after another is full.
    limited = np.flatnonzero((most < np.inf) & (shares > 0))
    order = limited[np.argsort(most[limited] / shares[limited])]
    full = zip(np.cumsum(shares[order]), np.cumsum(most[order]), strict=True)
    return lines + [(1 - shares.sum() + share, -flow) for share, flow in full]


def _state_weighted(linear: Linear, goal: Weighted) -> Extension:
    """State the weighted sum, with the spills as its own variables."""
    held = (linear.reservoirs, slice(linear.system.steps))
    gated, storage = linear.pick(linear.places.gated[held]), linear.places.storage[held]
    weights, centre = np.zeros((2, len(linear.sizes) + storage.size))
    weights[storage], centre[storage] = goal.storage_weight[held], goal.target[held]
    weights[len(linear.sizes) :] = goal.spill_weight[held].ravel()
    turbine = sparse.hstack([gated, -sparse.eye_array(storage.size)])
    rows = [Rows(turbine, -np.inf, linear.system.turbine_capacity[held].ravel())]
    spills = sparse.eye_array(storage.size, len(centre), k=len(linear.sizes), format="csr")
    for at, lake in enumerate(linear.case.reservoirs if goal.plants else ()):
        own, none = (
            slice(at * linear.system.steps, (at + 1) * linear.system.steps),
            0.0 * storage[at],
        )
        spill, release = Affine(spills[own], none), Affine(gated[own], none)
        rows += [(spill - release * a).within(b, np.inf) for a, b in spill_lines(linear.case, lake)]
    objective = Quadratic(centre, 0.0, 0 * centre, sparse.diags_array(2 * weights))
    return Extension(objective, rows, gated @ linear.sizes)


def _state_peak(linear: Linear, goal: Peak) -> Extension:
    """State the peak, which is its own variable."""
    flows = linear.pick(linear.places.release[goal.watched])
    under = Rows(sparse.hstack([flows, -np.ones((flows.shape[0], 1))]), -np.inf, 0.0)
    gradient = np.append(np.zeros(len(linear.sizes)), 1.0)
    size = np.max(flows @ linear.sizes, keepdims=True)
    return Extension(Quadratic.sloping(gradient), [under], size)


def _state_benefit(linear: Linear, goal: Benefit) -> Extension:
    releases = linear.pick(linear.places.release[:, : linear.system.steps])
    return Extension(Quadratic.sloping(-goal.price.ravel() @ releases), [], np.zeros(0))


def _state_shortage(linear: Linear, goal: Shortage) -> Extension:
    """State the shortage, with the shortfalls as its own variables."""
    wanted, steps = np.isfinite(goal.demand), linear.system.steps
    flows, demand = linear.pick(linear.places.release[:, :steps][wanted]), goal.demand[wanted]
    weights = np.append(np.zeros(len(linear.sizes)), np.full(len(demand), 2 / steps))
    return Extension(
        Quadratic(0 * weights, 0.0, 0 * weights, sparse.diags_array(weights)),
        [Rows(sparse.hstack([flows, sparse.eye_array(len(demand))]), demand, np.inf)],
        np.full(len(demand), demand.max() or 1.0),
    )


_STATEMENTS: dict = {
    Weighted: _state_weighted,
    Peak: _state_peak,
    Benefit: _state_benefit,
    Shortage: _state_shortage,
}
