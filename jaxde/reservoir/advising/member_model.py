"""The objective that a search for a plan is given: one schedule, run on all the members at once."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxde.operators.bounds import clip
from jaxde.problem.objective import Evaluation, Model
from jaxde.reservoir.advising.outlook import Outlook
from jaxde.reservoir.advising.prices import Prices, size_flows
from jaxde.reservoir.water.aims import Aims, Goals
from jaxde.reservoir.water.encodings import Knots
from jaxde.reservoir.water.flows import Flows
from jaxde.reservoir.water.lookups import Lookup, Works
from jaxde.reservoir.water.network import run_by_node
from jaxde.reservoir.water.passage import Limits
from jaxde.reservoir.water.pool import during
from jaxde.reservoir.water.repair import within_reach
from jaxde.reservoir.water.system import Ramp, System, system_of
from jaxde.xla.device import by_device
from jaxde.xla.flow import scan

# Series values evaluated at once, so that they stay in a CPU's cache.
_BATCH = 2**14
# Below 1, the knots lie closer at the start, which is the part that is followed.
_CROWDING = 0.7
# Knots reach a little further than the ramps do, so that a search can use a ramp in full.
_PAST_RAMPS = 1.25
_NO_GOALS = Goals((), None, (), None)


class Gates(NamedTuple):
    """The hard limits of the decided nodes, with a row for each."""

    least: Any
    most: Any
    ramp: Ramp | None
    before: Any

    def hold(self, asked: Array) -> Array:
        """Hold releases to these limits. Where they conflict, it is a ramp that gives way."""
        if self.ramp is None:
            return clip(asked, self.least, self.most)

        def advance(last: Array, step: tuple[Array, ...]) -> tuple[Array, Array]:
            wish, least, most, rise, fall = step
            return (clip(clip(wish, last - fall, last + rise), least, most),) * 2

        series = asked, self.least, self.most, *self.ramp
        return jax.vmap(lambda before, own: scan(advance, before, own))(self.before, series)


class Ensemble(NamedTuple):
    system: System
    # The local inflows by node, step and member, through the run-out.
    inflows: Any
    goals: Goals
    prices: Prices
    knots: Knots
    # For each step, that whose releases it has. Past the plan's own, they are held.
    held: Any
    # For each node the row of its releases in x, and for each such row its node.
    row_of_node: Any
    node_of_row: Any
    gates: Gates | None = None
    # Where the water is linear, what each member adds to the flows of the members' mean.
    offsets: Flows | None = None

    def point_near(self, releases: np.ndarray, dimension: int) -> np.ndarray:
        """The x that stands for about these releases."""
        position = (self.knots.before + self.knots.share)[: releases.shape[1]]
        knots = np.arange(dimension // len(releases))
        return np.concatenate([np.interp(knots, position, own) for own in releases])


@dataclass(frozen=True)
class OverMembers(Model):
    """x is each decided node's release at some knots, between which it changes evenly."""

    aims: Aims
    limits: Limits

    @property
    def calls_user(self) -> bool:  # type: ignore[override]
        return self.aims.calls_user

    def prepare(self, args: tuple[Any, ...]) -> tuple[Any, ...]:
        (ensemble,) = args
        if ensemble.gates is not None:
            return args
        period = during(ensemble.system, slice(ensemble.system.steps))
        # These have no rows for the last nodes.
        period = period._replace(routing=None, is_reservoir=None)
        own = jax.vmap(within_reach)(jax.tree.map(lambda rows: rows[ensemble.node_of_row], period))
        gates = Gates(own.min_release, own.max_release, own.ramp, own.start.release)
        system, offsets = ensemble.system, None
        if self.limits is Limits.IGNORED and system.works is None and system.evaporation is None:
            shut = jnp.zeros_like(period.inflow)
            mean, each = run_by_node(system, shut, self.limits), self._run(shut, ensemble)[0]
            offsets = jax.tree.map(lambda own, shared: own - shared[..., None], each, mean)
        return (ensemble._replace(gates=gates, offsets=offsets),)

    def _run(self, wanted: Array, ensemble: Ensemble) -> tuple[Flows, Flows]:
        """The flows of every member, along the last axis, and their mean."""
        system, limits = ensemble.system, self.limits
        if ensemble.offsets is not None:
            mean = run_by_node(system, wanted, limits)
            each = jax.tree.map(lambda one, more: one[..., None] + more, mean, ensemble.offsets)
            return each, mean
        run = jax.vmap(lambda own: run_by_node(system._replace(inflow=own), wanted, limits), -1, -1)
        return (each := run(ensemble.inflows)), Flows._make(one.mean(axis=-1) for one in each)

    def unpack(self, x: Array, ensemble: Ensemble) -> Array:
        """The releases that x stands for, with a row for each decided node."""
        (ensemble,), (before, after, share) = self.prepare((ensemble,)), ensemble.knots
        assert ensemble.gates is not None
        rows = x.reshape(len(ensemble.node_of_row), -1)
        asked = (1 - share) * rows[:, before] + share * rows[:, after]
        return ensemble.gates.hold(asked)[:, ensemble.held]

    def judge(self, releases: Array, ensemble: Ensemble) -> tuple[Array, Array, Array]:
        """The objective's mean loss, the mean of the other costs, and each member's excesses."""
        system, goals, prices = ensemble.system, ensemble.goals, ensemble.prices
        wanted = releases[ensemble.row_of_node] if len(system.inflow) > 1 else releases

        def of_member(flows: Flows) -> tuple[Array, Array, Array]:
            charged = prices.ties.of_member(flows) + sum(one.cost(flows) for one in prices.tolls)
            loss = jnp.zeros_like(charged)
            if prices.objective is not None:
                loss = self.aims.value(goals, flows, system.steps) * (-1) ** self.aims.maximize
            beyond = self.aims.excesses(goals, flows, system.steps)
            return loss, charged, flows.inflow[0, :0] if beyond is None else beyond

        flows, mean = self._run(wanted, ensemble)
        loss, charged, beyond = jax.vmap(of_member, -1)(flows)
        shared = prices.base + prices.ties.of_releases(wanted, system.start.release)
        shared += sum(one.cost(mean) for one in prices.lasting)
        return loss.mean(), shared + charged.mean(), beyond

    def cost(self, releases: Array, ensemble: Ensemble) -> Array:
        (loss, cost, beyond), prices = self.judge(releases, ensemble), ensemble.prices
        cost += jnp.sum(prices.bounds * jnp.maximum(beyond, 0)) / len(beyond)
        return cost if prices.objective is None else cost + prices.objective * loss

    def evaluate(self, x: Array, args: tuple[Any, ...]) -> Evaluation:
        cost = self.cost(self.unpack(x, *args), *args)
        return Evaluation(cost, *(jnp.zeros_like(cost),) * 2)

    def evaluate_rows(self, points: Array, live: Array, args: tuple[Any, ...]) -> Evaluation:
        (ensemble,) = args
        releases = jax.vmap(lambda x: self.unpack(x, ensemble))(points)
        at_once = max(_BATCH // ensemble.inflows.size, 1)
        batches, together = -(-len(points) // at_once), jax.vmap(lambda r: self.cost(r, ensemble))

        def in_batches(releases: Array) -> Array:
            padded = jnp.pad(releases, ((0, -len(points) % batches), (0, 0), (0, 0)), "edge")
            costs = lax.map(together, padded.reshape(batches, -1, *releases.shape[1:]))
            return costs.ravel()[: len(points)]

        cost = by_device(releases, cpu=in_batches, other=together)
        return Evaluation(cost, *(jnp.zeros_like(cost),) * 2)


def pose_members(
    outlook: Outlook, aims: Aims, goals: Goals, prices: Prices, knots: int
) -> tuple[OverMembers, Ensemble, np.ndarray]:
    """Build the model, its numbers and the bounds of its search."""
    steps, sizes = outlook.steps, size_flows(outlook)
    # Only the prices can be told to pass over some steps.
    if prices.objective is None and not len(prices.bounds) and aims.constraints is None:
        more = max(outlook.longest - steps, 0)
        outlook, prices, goals = outlook.lengthen(more), prices.lengthen(more), _NO_GOALS
    case, system, knots = outlook.case, system_of(outlook.case), min(knots, outlook.steps)
    held = np.minimum(np.arange(outlook.steps, dtype=np.int32), steps - 1)
    rows = np.array([case.rows[node.name] for node in case.decided], np.int32)
    is_cut = any(lake.outlet_capacity for lake in case.reservoirs) or case.withdrawals
    position = (knots - 1) * np.linspace(0, 1, steps)[held] ** (_CROWDING if steps > knots else 1)
    before = position.astype(np.int32)
    # A lake that could not run dry would hide how much too much was asked of it.
    system = system._replace(empty=np.full_like(system.empty, -np.inf))
    ensemble = Ensemble(
        system=_pad_tables(system, outlook),
        inflows=np.moveaxis(outlook.inflows_with_run_out, 0, -1).copy(),
        goals=goals,
        prices=prices,
        knots=Knots(before, np.minimum(before + 1, knots - 1), position - before),
        held=held,
        row_of_node=np.searchsorted(rows, np.arange(len(case.nodes))).clip(max=len(rows) - 1),
        node_of_row=rows,
    )
    bounds = _bound_knots(system, rows, sizes, position[:steps], knots)
    return OverMembers(aims, Limits.CUT if is_cut else Limits.IGNORED), ensemble, bounds


def _bound_knots(
    system: System, rows: np.ndarray, sizes: np.ndarray, position: np.ndarray, knots: int
) -> np.ndarray:
    """Bound the knots of the nodes in `rows`. Each step lies at its `position` among the knots."""
    steps = len(position)
    least = system.min_release[rows, :steps].min(axis=1)
    most = np.minimum(system.max_release[rows, :steps].max(axis=1), sizes[rows])
    ends = np.array([least, np.maximum(least, most)])[..., None].repeat(knots, axis=2)
    if system.ramp is not None and knots > 1:
        # All that lies beyond the ramps' reach costs the same, and a search would stick there.
        step = np.searchsorted(position, np.arange(knots)).clip(max=steps - 1)
        rise, fall = (np.cumsum(change[rows], axis=1)[:, step] for change in system.ramp)
        reach = _PAST_RAMPS * np.array([-fall, rise])
        ends = np.clip(system.start.release[rows, None] + reach, *ends)
    return ends.reshape(2, -1).T


def _pad_tables(system: System, outlook: Outlook) -> System:
    """Give the works' tables the rows that any state needs, so that no state compiles anew."""
    if system.works is None:
        return system
    each = ((lake.spillway, lake.outlet_capacity) for lake in outlook.case.reservoirs)
    # `works_of` adds the two limits, the present storage and two far ends.
    rows = 5 + max(sum(len(table.storage) for table in tables if table) for tables in each)

    def pad(values: np.ndarray) -> np.ndarray:
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, rows - values.shape[-1])], "edge")

    tables = (Lookup(*map(pad, one)) if isinstance(one, Lookup) else one for one in system.works)
    return system._replace(works=Works._make(tables))
