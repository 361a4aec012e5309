"""What a plan pays beside its objective, as numbers that the exact solver and the search share.

Each price is in units of flow, so that it can be set against a peak. The unit of time is a
fourteenth of the plan, which is the day on which the prices were chosen for a forecast of 14 days.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import dynamic_slice_in_dim

from jaxde.reservoir.advising.outlook import Outlook
from jaxde.reservoir.case import Reservoir, Withdrawal
from jaxde.reservoir.water.flows import Flows
from jaxde.reservoir.water.lookups import relative
from jaxde.reservoir.water.measures import bound_of
from jaxde.reservoir.water.objectives import peak_of
from jaxde.reservoir.water.pool import previous
from jaxde.reservoir.water.rivers import sum_from_above
from jaxde.reservoir.water.system import System

_DAYS = 14
# For passing a limit: a lake's comes before a river's, and that before the period's last storage.
_STORAGE, _RIVER, _FINAL = 1000.0, 100.0, 10.0
_OFF_TARGET = 0.2
# For the squares of a storage off its target, a change of release and a demand unmet.
_TIE, _CHANGE, _UNMET_TAKE = 0.001, 0.01, 0.01
# A lake that can lie further from its target than so many days of its gates counts for less in
# ties, which could otherwise outweigh the peak.
_FARTHEST = 5.0


@jax.tree_util.register_static
@dataclass(frozen=True)
class Lookout:
    """Some rows of a field of `Flows`, for which `way` is 1 if more is worse."""

    field: str
    way: int
    rows: tuple[int, ...]
    # What counts of the excesses: each row's "worst" or "last", the "highest" of all, or the "sum".
    counts: str = "worst"


class Toll(NamedTuple):
    """A price on that by which a series passes its `limit`, which may be infinite."""

    lookout: Lookout
    limit: Any
    price: Any
    # The step at which the limit begins.
    first: Any = 0

    def cost(self, flows: Flows) -> Array:
        at = self.lookout
        series = dynamic_slice_in_dim(getattr(flows, at.field), self.first, self.limit.shape[1], 1)
        within = jnp.sum if at.counts == "sum" else jnp.max
        each = [
            within(jnp.maximum(at.way * (series[row] - limit), 0))
            for row, limit in zip(at.rows, self.limit, strict=True)
        ]
        return self.price * (jnp.stack(each).max() if at.counts == "highest" else sum(each))


class Ties(NamedTuple):
    """Weights by node and step on the squares that decide between equally good plans."""

    storage: Any
    target: Any
    change: Any
    take: Any
    demand: Any

    def of_member(self, flows: Flows) -> Array:
        return jnp.sum(self.storage * (flows.storage[:, : self.target.shape[1]] - self.target) ** 2)

    def of_releases(self, releases: Array, before: Array) -> Array:
        change = releases - previous(releases, before)
        return jnp.sum(self.change * change**2 + self.take * (releases - self.demand) ** 2)


class Prices(NamedTuple):
    """A plan costs `base`, and the members' mean of the tolls, the ties and any other objective."""

    base: Any
    tolls: tuple[Toll, ...]
    # On the members' mean flows, for each step beyond a limit. With the worst excess alone, a limit
    # that cannot be kept in the first step would be free to stay broken.
    lasting: tuple[Toll, ...]
    ties: Ties
    # For each bound of a measure, and then each of the user's constraints.
    bounds: Any
    # What one unit of an objective other than the peak is worth.
    objective: Any = None

    def lengthen(self, steps: int) -> "Prices":
        """Add so many steps at the end, in which nothing costs anything."""
        more = ((0, 0), (0, steps))

        def pad(toll: Toll) -> Toll:
            limit = np.pad(toll.limit, more, constant_values=toll.lookout.way * np.inf)
            return toll if toll.lookout.counts == "last" else toll._replace(limit=limit)

        return self._replace(
            tolls=tuple(map(pad, self.tolls)),
            lasting=tuple(map(pad, self.lasting)),
            ties=Ties._make(np.pad(weights, more) for weights in self.ties),
        )


def size_flows(outlook: Outlook) -> np.ndarray:
    """The size of each node's release: what its gates pass, unless they are far beyond any need."""
    case, day = outlook.case, outlook.steps / _DAYS
    own = np.abs(outlook.inflows).max(axis=(0, 2))
    for lake in case.reservoirs:
        most = max(lake.max_storage.max(), lake.initial_storage)
        stored = (most - lake.min_storage.min()) / case.step_volume
        wanted = stored / min(day, 1), lake.min_release.max(), lake.initial_outflow or 0
        own[case.rows[lake.name]] += min(max(wanted), lake.max_release.max())
    sizes = sum_from_above(case, own)
    for node in case.decided:
        most = (node.max_release if isinstance(node, Reservoir) else node.most).max()
        sizes[case.rows[node.name]] = min(sizes[case.rows[node.name]], most or np.inf)
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)


def price_plan(outlook: Outlook, system: System, is_peak: bool, margin: float) -> Prices:
    """Price a plan. Tolls begin that share of a series' size inside its limits."""
    sizes = size_flows(outlook)
    limits = list(_toll_limits(outlook, system, margin * sizes))
    tolls = [*limits, *_toll_ends(outlook, margin * sizes)]
    if is_peak:
        limit = np.where(peak_of(outlook.case).watched, outlook.peak_so_far, np.inf)
        tolls += _make_toll("release", 1, limit, 1.0, counts="highest")
    bounds = [1 / bound_of(outlook.case, *one).size for one in outlook.case.bounded]
    return Prices(
        base=np.float64(outlook.peak_so_far if is_peak else 0),
        tolls=tuple(tolls),
        lasting=tuple(
            Toll(replace(at, counts="sum"), limit, price / outlook.steps, first)
            for at, limit, price, first in limits
        ),
        ties=_weigh_ties(outlook, sizes),
        bounds=price_bounds(outlook) * np.array(bounds),
    )


def size_plan(outlook: Outlook) -> float:
    """The flow that the whole range of an objective other than the peak is worth."""
    return size_flows(outlook)[[outlook.case.rows[one.name] for one in outlook.case.decided]].max()


def price_bounds(outlook: Outlook) -> float:
    """The price of passing a bound or a constraint by its own size."""
    return _RIVER * size_plan(outlook)


def _make_toll(
    field: str, way: int, limit: np.ndarray, price: float, first: int = 0, counts: str = "worst"
) -> list[Toll]:
    """Make the toll of the rows that have a limit, if any has."""
    rows = np.flatnonzero(np.isfinite(limit).any(axis=1))
    at = Lookout(field, way, tuple(rows.tolist()), counts)
    return [Toll(at, limit[rows], np.float64(price), np.int32(first))] if len(rows) else []


def _toll_limits(outlook: Outlook, system: System, margins: np.ndarray) -> Iterator[Toll]:
    case, steps, day = outlook.case, outlook.steps, outlook.steps / _DAYS
    least = np.full(system.max_storage.shape, -np.inf)
    for lake in case.reservoirs:
        least[case.rows[lake.name], :steps] = relative(case, lake, lake.min_storage)
    least_flow = np.full(least.shape, -np.inf) if system.min_flow is None else system.min_flow
    most_flow = np.full(least.shape, np.inf) if system.max_flow is None else system.max_flow
    for field, low, high, price in (
        ("storage", least, system.max_storage, _STORAGE / day),
        ("release", least_flow, most_flow, _RIVER),
    ):
        margin = np.minimum(margins[:, None], (high - low) / 2)
        yield from _make_toll(field, 1, high - margin, price)
        # A river that may run dry needs no trickle.
        yield from _make_toll(field, -1, low + margin * ((low != 0) | (field == "storage")), price)


def _toll_ends(outlook: Outlook, margins: np.ndarray) -> Iterator[Toll]:
    """Toll the plan's last storage, and the period's. One that does not apply now costs nothing."""
    case, steps, day = outlook.case, outlook.steps, outlook.steps / _DAYS
    aimed, final = np.tile([[np.inf], [-np.inf]], (2, 1, len(case.nodes)))
    for lake, whole in zip(case.reservoirs, outlook.whole.reservoirs, strict=True):
        at = case.rows[lake.name]
        if whole.final_storage is not None:
            final[:, at] = relative(case, lake, whole.final_storage)
        elif whole.min_final_storage is not None:
            final[1, at] = relative(case, lake, whole.min_final_storage) + margins[at]
        target = relative(case, lake, lake.target_storage)
        aimed[:, at] = final[:, at] if target is None else target[-1]
    is_last = np.arange(steps) == outlook.steps_left - 1
    for way, aim, end in zip((1, -1), aimed[..., None], final[..., None], strict=True):
        price = outlook.has_future * _OFF_TARGET / day
        yield from _make_toll("storage", way, aim, price, steps - 1, "last")
        for toll in _make_toll("storage", way, end.repeat(steps, axis=1), _FINAL / day):
            yield toll._replace(limit=np.where(is_last, toll.limit, way * np.inf))


def _weigh_ties(outlook: Outlook, sizes: np.ndarray) -> Ties:
    case, steps, day = outlook.case, outlook.steps, outlook.steps / _DAYS
    ties = Ties(*np.zeros((len(Ties._fields), len(case.nodes), steps)))
    for node, whole in zip(case.decided, outlook.whole.decided, strict=True):
        size = sizes[at := case.rows[node.name]]
        if isinstance(node, Withdrawal):
            ties.take[at] = _UNMET_TAKE / size / steps
            ties.demand[at] = 0 if node.demand is None else node.most
            continue
        assert isinstance(whole, Reservoir)
        target = whole.initial_storage if node.target_storage is None else node.target_storage
        ties.target[at] = relative(case, node, target)
        far = np.maximum(node.max_storage - target, target - node.min_storage).max()
        days = max(far / case.step_volume / size / day, _FARTHEST)
        ties.storage[at] = _TIE / size / day**2 / steps * _FARTHEST / days
        ties.change[at, int("initial_release" in node.unset) :] = _CHANGE / size * day**2 / steps
    return ties
