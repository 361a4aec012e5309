"""Water through the whole system step by step, so that a rule can see every node as it goes."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxde.operators.bounds import at_most
from jaxde.reservoir.water.flows import Flows
from jaxde.reservoir.water.joint import Orders, bind_joint
from jaxde.reservoir.water.network import run_by_node
from jaxde.reservoir.water.passage import Limits, run_out_of
from jaxde.reservoir.water.policy import Policy, obey
from jaxde.reservoir.water.pool import (
    Passed,
    during,
    first_storage,
    pass_point,
    series_of,
    whole_release,
)
from jaxde.reservoir.water.routing import hand_on, send_down
from jaxde.reservoir.water.system import System, WaterState
from jaxde.xla.flow import branch, row_at


def _visit(node: System, at: Array, asked: Array, orders: Orders) -> Passed:
    """Take one node through one step, once all its inflow has arrived."""
    draws = (
        draw._replace(asked=orders.settle(tap.row, draw.asked, node.inflow))
        for tap, draw in zip(node.taps, node.draws, strict=True)
    )
    node = node._replace(draws=tuple(draws))

    def as_lake() -> Passed:
        return obey(node, *node.start[:2], orders.settle(at, asked, node.inflow))

    if node.is_reservoir is None:
        return as_lake()
    return branch(node.is_reservoir, (lambda: pass_point(node, is_held=True), as_lake))


def _take_step(now: System, orders: Orders) -> tuple[WaterState, Flows]:
    """Take every node through one step from upstream, in a scan that any number of them share."""

    def visit(arriving: Array, given: tuple[System, Array, Array]) -> tuple[Array, Any]:
        node, at, asked = given
        node = node._replace(inflow=row_at(arriving, at))
        passed = _visit(node, at, asked, orders)
        release, state = whole_release(node, node.start.storage, passed), node.start
        if node.routing is not None:
            (sent,), state = send_down(node, release[None])
            arriving = hand_on(arriving, node, sent, passed.takes)
        return arriving, (state._replace(storage=passed.storage, release=passed.gated), release)

    nodes = len(now.inflow)
    visited = nodes if now.routing is None else len(now.routing.downstream)
    taps = zip(now.taps, now.draws, strict=True)
    now = now._replace(
        draws=tuple(draw._replace(asked=orders.flows[tap.row]) for tap, draw in taps)
    )
    given: Any = now, jnp.arange(nodes, dtype=jnp.int32), orders.flows
    given = jax.tree.map(lambda rows: rows[:visited], given)
    arriving, ended = lax.scan(visit, jnp.append(now.inflow, 0), given)
    # The nodes that were not visited lead nowhere, and only pass on what reaches them.
    ends = arriving[visited:nodes]
    rest = jax.tree.map(lambda rows: rows[visited:], now.start)._replace(release=ends)
    state, release = jax.tree.map(lambda *rows: jnp.concatenate(rows), ended, (rest, ends))
    return state, Flows(arriving[:nodes], state.release, release, state.storage, state.release)


def run_by_step(system: System, policy: Policy) -> Flows:
    """The flows through period and run-out under a joint rule."""
    period, ask = during(system, slice(system.steps)), bind_joint(policy)

    def advance(state: WaterState, step: tuple[Any, dict[str, Any]]) -> tuple[WaterState, Flows]:
        now = period._replace(**step[1], start=state)
        return _take_step(now, ask(step[0], state, now.inflow))

    first = system.start._replace(storage=first_storage(system))
    steps = jax.tree.map(jnp.transpose, (policy.known, series_of(period)))
    state, by_step = lax.scan(advance, first, steps)
    flows = Flows._make(map(jnp.transpose, by_step))
    if system.run_out is not None:
        flows = jax.tree.map(lambda *parts: jnp.hstack(parts), flows, _run_out(system, state))
    return flows._replace(turbine=at_most(flows.gated, system.turbine_capacity))


def _run_out(system: System, state: WaterState) -> Flows:
    """Go on from the period's last state with the gates as they are."""
    last = jnp.append(state.release, 0)
    late = run_out_of(system, tuple(last[tap.row] for tap in system.taps))
    held = jnp.broadcast_to(state.release[:, None], late.inflow.shape)
    return run_by_node(late._replace(start=state), held, Limits.IGNORED)
