"""Water on its way down the reach below a node. A reach keeps its volume, whatever the steps."""

import jax.numpy as jnp
from jax import Array, lax

from jaxde.reservoir.water.pool import flow_of, previous, volume_of
from jaxde.reservoir.water.system import System, WaterState
from jaxde.xla.flow import row_at, scan

_FEW_NODES = 6


def send_down(node: System, release: Array) -> tuple[Array, WaterState]:
    """Give what arrives below of a release over some steps, and the state that it leaves behind."""
    assert node.routing is not None
    (_, lag, terms, share), after = node.routing, node.start
    release = release if share is None else share * release
    if lag is None and terms is None:
        return release, after
    volume = volume_of(node, release)
    if lag is not None:
        line = jnp.append(after.in_transit, volume)
        volume = lax.dynamic_slice(line, [len(after.in_transit) - lag], volume.shape)
        after = after._replace(in_transit=line[len(volume) :])
    if terms is not None:
        entering, volume = volume, _muskingum(volume, after.routed, terms)
        after = after._replace(routed=jnp.stack([entering[-1], volume[-1]]))
    return flow_of(node, volume), after


def _muskingum(volume: Array, before: Array, terms: Array) -> Array:
    """O[t] = C0·I[t] + C1·I[t-1] + C2·O[t-1]."""
    (c0, c1, c2), (inflow_before, outflow_before) = terms, before

    def advance(last: Array, driven: Array) -> tuple[Array, Array]:
        return (driven + c2 * last,) * 2

    return scan(advance, outflow_before, c0 * volume + c1 * previous(volume, inflow_before))


def advance_by(series: Array, lag: Array, after: float) -> Array:
    """The series `lag` steps later, and `after` beyond its end."""
    return lax.dynamic_slice(jnp.append(series, jnp.full_like(series, after)), [lag], series.shape)


def hand_on(arriving: Array, node: System, sent: Array, takes: tuple[Array, ...]) -> Array:
    """Add what a node has `sent` to what is `arriving` below it, and give its taps their takes."""
    assert node.routing is not None
    arriving = _put_row(arriving, node.routing.downstream, sent, adds=True)
    for tap, take in zip(node.taps, takes, strict=True):
        # Nothing else reaches a withdrawal, and XLA would copy every row to add to a second one.
        arriving = _put_row(arriving, tap.row, take, adds=False)
    return arriving


def _put_row(rows: Array, at: Array, flow: Array, adds: bool) -> Array:
    if len(rows) > _FEW_NODES:
        flow = row_at(rows, at) + flow if adds else flow
        return lax.dynamic_update_index_in_dim(rows, flow, at, 0, allow_negative_indices=False)
    # Under vmap an update is a scatter, which costs more than a pass over a few rows.
    every = jnp.arange(len(rows), dtype=at.dtype).reshape(-1, *[1] * flow.ndim)
    return jnp.where(every == at, rows + flow[None] if adds else flow[None], rows)
