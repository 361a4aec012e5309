"""Water through the whole system node by node, from upstream, each node through all the steps."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxde.operators.bounds import at_most, clip
from jaxde.reservoir.water.flows import Flows
from jaxde.reservoir.water.passage import Limits, Passage, Wanted, foresee, run_point, run_pool
from jaxde.reservoir.water.plan import takes_for
from jaxde.reservoir.water.policy import Policy
from jaxde.reservoir.water.pool import flow_of, volume_of
from jaxde.reservoir.water.routing import advance_by, hand_on, send_down
from jaxde.reservoir.water.system import System
from jaxde.xla.fence import Arrays, differentiable_cpu_fence
from jaxde.xla.flow import branch, row_at


def _within_flow_limits(node: System, already_arriving: Array) -> System:
    """The node with its releases limited by what the next control point still takes, and needs."""

    def as_release(limit: Array, none: float) -> Array:
        assert node.routing is not None
        left = limit - already_arriving
        if node.routing.lag is None:
            return left
        return flow_of(node, advance_by(volume_of(node, left), node.routing.lag, none))

    least, most = node.min_release, node.max_release
    if node.room is not None:
        most = clip(as_release(node.room, jnp.inf), least, most)
    if node.owed is not None:
        least = clip(as_release(node.owed, -jnp.inf), least, most)
    widest = most[: node.steps].max() - least[: node.steps].min()
    swing = node.swing._replace(most=widest)
    return node._replace(min_release=least, max_release=most, swing=swing)


def _reach_node(node: System, at: Array | int, arriving: Array, limits: Limits) -> System:
    """The node once the water of all those before it is on its way."""
    assert node.routing is not None
    below, node = node.routing.downstream, node._replace(inflow=row_at(arriving, at))
    if limits is Limits.REPAIRED and (node.room is not None or node.owed is not None):
        return _within_flow_limits(node, row_at(arriving, below))
    return node


def _local_inflows(system: System) -> Array:
    return jnp.pad(system.inflow, ((0, 1), (0, 0)))


def _rows(arrays: Arrays, rows: int | slice | None) -> Arrays:
    return jax.tree.map(lambda array: array[rows], arrays)


def with_foresight(system: System, limits: Limits) -> System:
    """Work out once what all schedules share, where no reservoir lies above another."""
    if system.routing is None:
        return jax.vmap(lambda pool: foresee(pool, limits))(system)
    if len(system.routing.downstream) > 1:
        return system
    pool = foresee(_reach_node(_rows(system, 0), 0, _local_inflows(system), limits), limits)
    return system._replace(foresight=_rows(pool.foresight, None))


def run_by_node(
    system: System, wanted: Wanted, limits: Limits, total: Array | None = None
) -> Flows:
    """The flows through period and run-out. `wanted` has a row a node, read where it is decided."""
    inflow, passed = _run_from_upstream(system, wanted, limits, total)
    # Water goes through the turbines first.
    turbine = at_most(passed.gated, system.turbine_capacity)
    return Flows(inflow, passed.gated, passed.release, passed.storage, turbine)


def _ask_taps(node: System, asked: Array | None) -> System:
    """Tell a node's taps what is `asked` of their rows. A rule for one lake leaves it to them."""
    late = (0, len(node.inflow) - node.steps)
    draws = (
        draw._replace(asked=draw.most if asked is None else jnp.pad(row_at(asked, tap.row), late))
        for tap, draw in zip(node.taps, node.draws, strict=True)
    )
    return node._replace(draws=tuple(draws))


def _run_from_upstream(
    system: System, wanted: Wanted, limits: Limits, total: Array | None
) -> tuple[Array, Passage]:
    def through(node: System, releases: Wanted, is_total: Array | None) -> tuple[Array, Passage]:
        reservoir = partial(run_pool, node, releases, limits, is_total)
        if node.is_reservoir is None:
            return node.inflow, reservoir()
        return node.inflow, branch(node.is_reservoir, (partial(run_point, node, limits), reservoir))

    # A scan, so that the compiled program is the same for any number of nodes.
    def visit(arriving: Array, at: Array) -> tuple[Array, tuple[Array, Passage]]:
        node, releases, is_total = jax.tree.map(partial(row_at, index=at), given)
        node = _ask_taps(_reach_node(node, at, arriving, limits), asked)
        # XLA would copy `arriving` at each node, unless it sees that the row is read first.
        node = node._replace(inflow=differentiable_cpu_fence(node.inflow))
        releases = jax.tree.map(differentiable_cpu_fence, releases)
        inflow, passed = through(node, releases, is_total)
        arriving = hand_on(arriving, node, send_down(node, passed.release)[0], passed.takes)
        return arriving, (inflow, passed._replace(takes=()))

    given = system, wanted, total
    if len(system.inflow) == 1:
        return _rows(through(*_rows(given, 0)), None)
    if system.routing is None:
        return jax.vmap(through)(*given)
    asked = takes_for(system, wanted) if system.taps and not isinstance(wanted, Policy) else None
    visited = len(system.routing.downstream)
    nodes = jnp.arange(visited, dtype=jnp.int32)
    arriving, flows = lax.scan(visit, _local_inflows(system), nodes, unroll=visited == 1)
    ends = arriving[visited:-1]
    at_ends = ends, Passage(ends, ends, jnp.zeros_like(ends), ())
    return jax.tree.map(lambda *rows: jnp.concatenate(rows), flows, at_ends)
