"""A rule on a case: as the arrays that the water model runs, and what to know of the result."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxde._cache_key import CacheKey
from jaxde.datafiles.errors import quote
from jaxde.internals.precision import use_precision
from jaxde.machine.devices import use_cpu
from jaxde.problem.variables import Names, leaves_of
from jaxde.reservoir.case import Case, CaseError, Reservoir
from jaxde.reservoir.rules import basin
from jaxde.reservoir.rules.rule import Rule
from jaxde.reservoir.rules.sites import known_of
from jaxde.reservoir.water.joint import bind_joint
from jaxde.reservoir.water.lookups import relative
from jaxde.reservoir.water.plants import levels_of
from jaxde.reservoir.water.policy import Dials, Formula, Policy, Roster
from jaxde.reservoir.water.system import WaterState, by_node


def policy_of(case: Case, rule: Rule) -> Policy:
    """The rule as arrays, with a row of parameters for each node, unread at a control point."""
    if rule.parameters is None and (rule.bounds or rule.kind != "own"):
        raise ValueError("the rule has no parameters yet. Fit it with solve, and use solution.rule")
    own, units, nodes = case.units, rule.units or case.units, len(case.nodes)
    flow, volume = own.flow_si / units.flow_si, own.volume_si / units.volume_si
    known = known_of(case)
    known = known._replace(
        **{key: getattr(known, key) * flow for key in ("demand", "required", "inflow_below")},
        **{key: getattr(known, key) * volume for key in known._fields if key.endswith("storage")},
    )
    levels = levels_of(case)
    levels = levels._replace(y=levels.y * own.level_si / units.level_si)
    dials = Dials(
        initial_storage=by_node(case, lambda one: one.initial_storage)[:, 0] * volume,
        step_volume=np.full(nodes, case.step_volume * volume),
        flow=np.full(nodes, flow),
        day_volume=np.full(nodes, units.flow_si * timedelta(1).total_seconds() / units.volume_si),
        level=levels if all(one.elevation for one in case.reservoirs) else None,
    )
    if rule.joint:
        known = known._replace(last_inflow=_list_last_inflows(case) * flow)
        names, row = flatten_joint(case, rule, rule.parameters or {})
        return Policy(Formula(CacheKey(rule.function), names, _roster_of(case)), row, known, dials)
    names, rows = _flatten_parameters(case, rule)
    unread = np.zeros(len(names.labels()))
    parameters = np.array([rows.get(node.name, unread) for node in case.nodes])
    return Policy(Formula(CacheKey(rule.function), names), parameters, known, dials)


def flatten_joint(case: Case, rule: Rule, given: Mapping[str, Any]) -> tuple[Names, np.ndarray]:
    """Lay out numbers that are named like a joint rule's parameters, as its function takes them."""
    values = dict(leaves_of(basin.arrange(given, case) if rule.kind == "basin" else given))
    names = Names(tuple(values), tuple(map(np.shape, values.values())))
    return names, np.concatenate([np.zeros(0), *map(np.ravel, values.values())])


def _roster_of(case: Case) -> Roster:
    kinds = case.reservoirs, case.withdrawals, case.decided
    return Roster(tuple(case.rows), *(tuple(case.rows[one.name] for one in kind) for kind in kinds))


def _list_last_inflows(case: Case) -> np.ndarray:
    firsts = (n.inflow[0] if n.initial_inflow is None else n.initial_inflow for n in case.nodes)
    return np.c_[list(firsts), [node.inflow[:-1] for node in case.nodes]]


def _flatten_parameters(case: Case, rule: Rule) -> tuple[Names, dict[str, np.ndarray]]:
    wanted = [reservoir.name for reservoir in case.reservoirs]
    given = {name: {} for name in wanted} if rule.parameters is None else rule.parameters
    if set(given) != set(wanted) or not wanted:
        its, cases = (", ".join(map(quote, one)) or "none" for one in (given, wanted))
        raise CaseError(
            f"the rule is for the reservoirs {its}, but case {case.name!r} has {cases}. Give them "
            "the same names, or fit a rule to this case"
        )
    each = {name: dict(leaves_of(given[name])) for name in wanted}
    shapes = {path: np.shape(value) for path, value in each[wanted[0]].items()}
    for name, values in each.items():
        if {path: np.shape(value) for path, value in values.items()} != shapes:
            raise CaseError(
                f"the rule's parameters of {quote(name)} differ in their names or sizes from those "
                f"of {quote(wanted[0])}. Give every reservoir the same ones"
            )
    rows = {
        name: np.concatenate([np.zeros(0), *(np.ravel(values[path]) for path in shapes)])
        for name, values in each.items()
    }
    return Names(tuple(shapes), tuple(shapes.values())), rows


def list_lake_states(node: Reservoir, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The storage that each step of a lake's `table` starts with, and the gated release before."""
    storage = np.append(node.initial_storage, table["storage"])
    spilt = np.interp(storage, *node.spillway) if node.spillway else 0 * storage
    gated = table["release"].to_numpy() - (spilt[:-1] + spilt[1:]) / 2
    return storage[:-1], np.append(node.initial_outflow or 0.0, gated[:-1])


def ask_at(
    case: Case, rule: Rule, node: Reservoir, table: pd.DataFrame, step: int, storages: np.ndarray
) -> np.ndarray:
    """Find what the rule would have asked at other `storages`, in a step of a node's `table`."""
    last = list_lake_states(node, table)[1][step]
    with use_precision(np.float64), use_cpu():
        at = case.nodes.index(node)
        policy = jax.tree.map(lambda rows: jnp.asarray(rows[at]), policy_of(case, rule))
        known, ask = jax.tree.map(lambda series: series[step], policy.known), policy.bind()
        each = jax.vmap(lambda storage: ask(known, storage, table["inflow"][step], last))
        return np.asarray(jax.jit(each)(relative(case, node, storages)))


def ask_jointly(
    case: Case, rule: Rule, table: pd.DataFrame, steps: np.ndarray, storages: Mapping[str, Any]
) -> dict[str, np.ndarray]:
    """Find what a joint rule would have asked of each lake at its other `storages`.

    All else is as it was in the schedule's `table`. A lake's answer has a row for each of `steps`.
    """
    starts, lasts, arriving = np.zeros((3, len(case.times), len(case.nodes)))
    for row, node in enumerate(case.nodes):
        own = table[table["node"] == node.name]
        arriving[:, row] = own["inflow"]
        lasts[:, row] = np.append(node.initial_outflow or 0.0, own["release"].to_numpy()[:-1])
        if isinstance(node, Reservoir):
            start, lasts[:, row] = list_lake_states(node, own)
            starts[:, row] = relative(case, node, start)
    lakes = [lake for lake in case.reservoirs if lake.name in storages]
    rows = np.array([case.rows[lake.name] for lake in lakes], np.int32)
    tried = np.array([relative(case, lake, storages[lake.name]) for lake in lakes])
    with use_precision(np.float64), use_cpu():
        policy = jax.tree.map(jnp.asarray, policy_of(case, rule))
        local = np.transpose([node.inflow for node in case.nodes])
        past = jax.tree.map(jnp.transpose, policy.known), starts, lasts, local, arriving

        def ask(row: Array, storage: Array, then: Any) -> Array:
            known, start, last, inflow, arrived = then
            state = WaterState(start.at[row].set(storage), last, None, None)
            orders = bind_joint(policy)(known, state, inflow)
            return orders.settle(row, orders.flows[row], arrived[row])

        each = jax.vmap(jax.vmap(jax.vmap(ask, (None, 0, None)), (None, None, 0)), (0, 0, None))
        asked = jax.jit(each)(rows, tried, jax.tree.map(lambda series: series[steps], past))
    return dict(zip((lake.name for lake in lakes), np.asarray(asked), strict=True))
