"""The rest of a case, from the state in which some steps of a schedule leave its water."""

from dataclasses import fields, replace
from typing import Any, TypeVar

import jax
import numpy as np

from jaxde.internals.precision import use_precision
from jaxde.machine.devices import use_cpu
from jaxde.reservoir.case import Case, Measure, Node, Reach, Reservoir, Withdrawal
from jaxde.reservoir.rules.applying import list_lake_states
from jaxde.reservoir.schedule import Schedule
from jaxde.reservoir.water.pool import during
from jaxde.reservoir.water.routing import send_down
from jaxde.reservoir.water.system import WaterState, system_of

Part = TypeVar("Part", bound=Node | Measure)


def continue_after(schedule: Schedule, steps: int) -> Case:
    """Make the case of all but the first `steps`, which starts where the schedule then is."""
    case = schedule.case
    if not 0 < steps < len(case.times):
        raise ValueError(f"steps must be from 1 to {len(case.times) - 1}, not {steps}")
    release = schedule.table["release"].to_numpy().reshape(len(case.times), -1)[:steps].T
    rest = replace(case, times=case.times[steps:], scenarios={}, readings=())
    if case.times.dtype.kind == "i":
        rest = replace(rest, times=case.times[: len(rest.times)])
    nodes = []
    for row, (node, state) in enumerate(zip(case.nodes, _fill_reaches(case, release), strict=True)):
        start: dict[str, Any] = {"initial_outflow": release[row, -1]}
        if isinstance(node, Reservoir):
            storage, gated = list_lake_states(node, schedule.table[row :: len(case.nodes)])
            start = {"initial_storage": storage[steps], "initial_level": None}
            start["initial_outflow"] = gated[steps]
        unset = node.unset - {"initial_release", "initial_flow", "initial_inflow", "in_transit"}
        reach = node.reach and _start_reach(rest, node.reach, state)
        start["initial_inflow"] = None if isinstance(node, Withdrawal) else node.inflow[steps - 1]
        nodes.append(replace(_drop_steps(node, steps), reach=reach, unset=unset, **start))
    measures = tuple(_drop_steps(measure, steps) for measure in case.measures)
    return replace(rest, nodes=tuple(nodes), measures=measures)


def _drop_steps(part: Part, steps: int) -> Part:
    values = {field.name: getattr(part, field.name) for field in fields(part)}
    series: Any = {key: v[..., steps:] for key, v in values.items() if isinstance(v, np.ndarray)}
    return replace(part, **series)


def _fill_reaches(case: Case, release: np.ndarray) -> list[WaterState | None]:
    """The state that each node's releases leave in the reach below it."""
    system = during(system_of(case), slice(release.shape[1]))

    def fill(row: int) -> WaterState:
        return send_down(jax.tree.map(lambda rows: rows[row], system), release[row])[1]

    with use_precision(np.float64), use_cpu():
        return jax.device_get([fill(row) if n.reach else None for row, n in enumerate(case.nodes)])


def _start_reach(rest: Case, reach: Reach, state: Any) -> Reach:
    if reach.lag:
        volumes = state.in_transit[-reach.lag :]
        # What arrives after the run-out is never looked at.
        volumes = np.pad(volumes, (0, reach.lag - len(volumes)))
        lengths = np.pad(rest.lengths, (0, reach.lag), "edge")[: reach.lag]
        reach = replace(reach, in_transit=tuple((volumes / lengths).tolist()))
    if reach.muskingum:
        into, out = (state.routed / rest.lengths[0]).tolist()
        routing = replace(reach.muskingum, initial_inflow=into, initial_outflow=out)
        reach = replace(reach, muskingum=routing)
    return reach
