"""Water through the whole system, from upstream to downstream, and the limits that it meets."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxde.operators.bounds import at_most, clip
from jaxde.reservoir.passage import Limits, Passage, passage
from jaxde.reservoir.plan import Plan
from jaxde.reservoir.pool import lookup, previous
from jaxde.reservoir.system import System


class Flows(NamedTuple):
    """A row for each node. A control point releases its inflow, and stores nothing."""

    inflow: Array
    gated: Array
    release: Array
    storage: Array
    turbine: Array

    def until(self, steps: int) -> "Flows":
        return Flows(*(series[:, :steps] for series in self))


def delayed(flow: Array, lag: Array, before: Array) -> Array:
    return lax.dynamic_slice(
        jnp.append(jnp.full_like(flow, before), flow), [len(flow) - lag], flow.shape
    )


def muskingum(flow: Array, before: Array, terms: Array) -> Array:
    """O[t] = C0·I[t] + C1·I[t-1] + C2·O[t-1]."""
    c0, c1, c2, outflow_before = terms

    def advance(last: Array, driven: Array) -> tuple[Array, Array]:
        return (driven + c2 * last,) * 2

    return lax.scan(advance, outflow_before, c0 * flow + c1 * previous(flow, before))[1]


def _below_flow_limit(node: System, already_arriving: Array) -> System:
    """The node with its releases capped by the room that is left at the next control point."""
    assert node.routing is not None
    room = node.room - already_arriving
    if node.routing.lag is not None:
        room = delayed(room[::-1], node.routing.lag, jnp.asarray(jnp.inf, room.dtype))[::-1]
    return node._replace(max_release=clip(room, node.min_release, node.max_release))


def flows_of(
    system: System, wanted: Array | Plan, limits: Limits, total: Array | None = None
) -> Flows:
    """The period and the run-out. `wanted` has a row for each node, unread at a control point."""
    inflow, passed = _from_upstream(system, wanted, limits, total)
    # Water goes through the turbines first.
    return Flows(inflow, *passed, at_most(passed.gated, system.turbine_capacity))


def _from_upstream(
    system: System, wanted: Array | Plan, limits: Limits, total: Array | None
) -> tuple[Array, Passage]:
    def through(
        node: System, releases: Array | Plan, is_total: Array | None
    ) -> tuple[Array, Passage]:
        def reservoir() -> Passage:
            return passage(node, releases, limits, is_total)

        def control_point() -> Passage:
            return Passage(node.inflow, node.inflow, jnp.zeros_like(node.inflow))

        if node.is_reservoir is None:
            return node.inflow, reservoir()
        return node.inflow, lax.cond(node.is_reservoir, reservoir, control_point)

    # A scan, so that the compiled program is the same for any number of nodes.
    def visit(arriving: Array, step: tuple[Array, System, Any, Any]) -> tuple:
        at, node, releases, is_total = step
        assert node.routing is not None
        downstream, lag, terms = node.routing
        node, below = node._replace(inflow=arriving[at]), arriving[downstream]
        if limits is Limits.REPAIRED and node.room is not None:
            node = _below_flow_limit(node, below)
        flows = _, (_, routed, _) = through(node, releases, is_total)
        if lag is not None:
            routed = delayed(routed, lag, node.release_before)
        if terms is not None:
            routed = muskingum(routed, node.release_before, terms)
        return lax.dynamic_update_index_in_dim(arriving, below + routed, downstream, 0), flows

    nodes = len(system.inflow)
    if nodes == 1:
        alone = through(*jax.tree.map(lambda rows: rows[0], (system, wanted, total)))
        return jax.tree.map(lambda series: series[None], alone)
    if system.routing is None:
        return jax.vmap(through)(system, wanted, total)
    local = jnp.pad(system.inflow, ((0, 1), (0, 0)))
    return lax.scan(visit, local, (jnp.arange(nodes, dtype=jnp.int32), system, wanted, total))[1]


def excesses(system: System, flows: Flows) -> dict[str, Array]:
    """By how much each limit is passed, at each node and step: at most 0 where it holds.

    The release limits are left out, since they are the bounds of the search.
    """
    found = {
        "min_storage": system.min_storage - flows.storage,
        "max_storage": flows.storage - system.max_storage,
    }
    if system.max_flow is not None:
        found["max_flow"] = flows.inflow - system.max_flow
    if system.ramp is not None:
        change = flows.gated - previous(flows.gated, system.release_before)
        found |= {"max_rise": change - system.ramp.rise, "max_fall": -change - system.ramp.fall}
    if system.works is not None:
        capacity = jax.vmap(lookup)(system.works.outlet, previous(flows.storage, 0.0))
        # Where max_release is the tighter limit, it is the one to name.
        binds = (capacity < system.max_release) & (system.max_release < jnp.inf)
        found["outlet_capacity"] = jnp.where(binds, flows.gated - capacity, -jnp.inf)
    return found
