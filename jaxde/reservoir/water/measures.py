"""A case's measures: each is its numbers, and its value for the flows of a system."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.reservoir.case import Case, Measure
from jaxde.reservoir.case.schema import OF_FAILURES
from jaxde.reservoir.water.flows import Flows
from jaxde.reservoir.water.rivers import sum_from_above
from jaxde.reservoir.water.system import flows_by_node
from jaxde.reservoir.water.trajectory import Gauges, gauges_of
from jaxde.xla.flow import scan

# The field of a trajectory that each other series is made from.
_FIELDS = {"flow": "release", "shortfall": "release", "power": "energy"}
# A step does not fail by missing its target by less than this share of it, or by last digits.
_ROUNDING, _LAST_DIGITS = 1e-9, 64


@jax.tree_util.register_static
@dataclass(frozen=True)
class MeasureRecipe:
    """What a measure's program depends on. `side` is that of its target, if it has one."""

    of: str
    rows: tuple[int, ...]
    side: str | None
    exponent: float
    statistic: str


class Measured(NamedTuple):
    """A `Measure` as arrays. Any rows are one for each of its nodes, or one for their sum."""

    recipe: MeasureRecipe
    gauges: Gauges
    demand: Any
    # The measure's `scale`, which for power turns the energy of each step into that.
    scale: Any
    target: Any
    # What makes a relative one a share, and each step's price, which for a volume has its length.
    divisor: Any
    weight: Any
    # The size of the series, by which rounding is told from a failure.
    size: Any

    def deviations(self, flows: Flows) -> Array:
        """The series, or how far it is from its target, before any sum over the nodes."""
        of, rows, side = self.recipe.of, np.array(self.recipe.rows), self.recipe.side
        series = self.gauges.read(Flows._make(one[rows] for one in flows), _FIELDS.get(of, of))
        series = self.scale * (
            jnp.maximum(self.demand - series, 0) if of == "shortfall" else series
        )
        if side is not None:
            series = series if len(self.target) == len(series) else series.sum(0, keepdims=True)
            above = series - self.target
            series = (
                jnp.abs(above)
                if side == "both"
                else jnp.maximum(above if side == "above" else -above, 0)
            )
        return series

    def value(self, flows: Flows) -> Array:
        statistic, deviations = self.recipe.statistic, self.deviations(flows)
        shares = deviations if self.divisor is None else deviations / self.divisor
        series = self.weight * _raise(shares, self.recipe.exponent).sum(axis=0)
        if statistic not in OF_FAILURES:
            return _sum_up(series, statistic)
        rounding = max(_ROUNDING, _LAST_DIGITS * jnp.finfo(series.dtype).eps.item())
        fails = ((deviations > rounding * self.size) & (shares > 0)).any(axis=0)
        return _rate_failures(series, fails, statistic)


def _raise(series: Array, exponent: float) -> Array:
    if exponent == int(exponent):
        return series if exponent == 1 else series ** int(exponent)
    # A root has no slope at 0, where a target that is met would otherwise give polish a NaN.
    return jnp.where(series > 0, jnp.where(series > 0, series, 1) ** exponent, 0)


def _sum_up(series: Array, statistic: str) -> Array:
    if statistic == "last":
        return series[-1]
    if statistic in ("sum", "mean", "min", "max"):
        return getattr(jnp, statistic)(series)
    place, ordered = float(statistic[1:]) / 100 * (len(series) - 1), jnp.sort(series)
    below, above = ordered[int(place)], ordered[min(int(place) + 1, len(series) - 1)]
    return below + (place % 1) * (above - below)


def _rate_failures(series: Array, fails: Array, statistic: str) -> Array:
    """The criteria of Hashimoto, Stedinger and Loucks (1982), given the steps that fail."""

    def count(steps: Array) -> Array:
        return steps.sum(dtype=series.dtype)

    if statistic == "reliability":
        return count(~fails) / len(fails)
    ends = fails & ~jnp.append(fails[1:], False)
    if statistic == "resilience":
        # Nothing is known of what follows the last step.
        failed = count(fails[:-1])
        return jnp.where(failed > 0, count(ends[:-1]) / jnp.maximum(failed, 1), 1)

    def worsen(worst: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        return (jnp.where(step[0], jnp.maximum(worst, step[1]), -jnp.inf),) * 2

    worst = scan(worsen, jnp.asarray(-jnp.inf, series.dtype), (fails, series))
    return jnp.where(ends, worst, 0).sum() / jnp.maximum(count(ends), 1)


def measured_of(case: Case, measure: Measure) -> Measured:
    rows, steps = [case.rows[name] for name in measure.at], len(case.times)
    initial_storage, step_volume, plants = gauges_of(case)
    own = jax.tree.map(lambda each: each[rows], plants)
    demand = flows_by_node(case, "demand", 0.0)[rows] if measure.of == "shortfall" else None
    scale = measure.scale / (24 * case.days[:steps] if measure.of == "power" else np.ones(1))
    target = None if measure.target is None else np.atleast_2d(measure.target)
    aim = np.abs(
        scale * demand if target is None and demand is not None else 0 if target is None else target
    )
    weight = np.ones(1) if measure.price is None else measure.price
    if measure.is_volume:
        weight = weight * case.step_volume * case.lengths[:steps]
    side = None if target is None else measure.side
    return Measured(
        MeasureRecipe(measure.of, tuple(rows), side, measure.exponent, measure.statistic),
        Gauges(initial_storage[rows], step_volume, own),
        demand,
        scale,
        target,
        np.where(aim > 0, aim, np.inf) if measure.relative else None,
        weight,
        np.where(aim > 0, aim, aim.max() or _flow_size(case, measure)),
    )


def _flow_size(case: Case, measure: Measure) -> float:
    if not measure.is_of_flow:
        return 0.0
    peaks = sum_from_above(case, np.array([np.abs(node.inflow).max() for node in case.nodes]))
    return abs(measure.scale) * max(peaks[case.rows[name]] for name in measure.at)


class Bound(NamedTuple):
    """One limit of a measure. `sign` is 1 for `at_most` and -1 for `at_least`."""

    measured: Measured
    sign: Any
    limit: Any
    # The size of the measure, of which a last few digits are rounding.
    size: Any

    def excess(self, flows: Flows) -> Array:
        return self.sign * (self.measured.value(flows) - self.limit)


def bound_of(case: Case, measure: Measure, key: str) -> Bound:
    measured, limit = measured_of(case, measure), getattr(measure, key)
    size = 1.0
    if measure.statistic not in OF_FAILURES[:2]:
        size = (1.0 if measure.relative else np.max(measured.size)) ** measure.exponent
        size *= np.abs(measured.weight).max() * (
            len(case.times) if measure.statistic == "sum" else 1
        )
    sign = 1.0 if key == "at_most" else -1.0
    return Bound(measured, *np.array([sign, limit, abs(limit) or size]))
