"""What a schedule rests on that its case allows, but that its author may not have meant."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxde._text import counted
from jaxde.reservoir.audit import Columns, route
from jaxde.reservoir.case import Case, Measure, Node, Reservoir, Withdrawal

# A reach is as good as dry with less than this share of the flow that then enters or leaves.
_DRY = 0.1
_ROUNDING = 1e-9
# In metres a day, which is more than a desert lake loses.
_MOST_EVAPORATION = 0.02
# Shares of a series' range and of a demand that are worth a word.
_HIGHER_CREST, _SHARED_WATER = 0.01, 1e-6


def list_warnings(case: Case, table: pd.DataFrame) -> Iterator[str]:
    """List the warnings on a schedule's `table`, which includes its run-out."""
    rows = dict(iter(table.groupby("node", sort=False)))
    releases = {name: own["release"].to_numpy()[: len(case.times)] for name, own in rows.items()}
    for node in case.nodes:
        own = rows[node.name]
        first_flow = max(own["inflow"].iloc[0], own["release"].iloc[0])
        yield from _warn_of_dry_start(case, node, first_flow)
        if not isinstance(node, Reservoir):
            yield from _warn_of_negative_flow(case, node, own["inflow"].to_numpy())
        else:
            yield from _warn_beyond_tables(case, node, own["storage"].to_numpy())
            if node.evaporation is not None:
                yield from _warn_of_evaporation(case, node.name, node.evaporation.mean())
        if node.demand is not None and not isinstance(node, Withdrawal):
            yield from _warn_of_shared_water(case, node, releases)
    for measure in case.measures:
        yield from _warn_of_late_crest(case, measure, rows)


def _warn_of_late_crest(
    case: Case, measure: Measure, rows: dict[Any, pd.DataFrame]
) -> Iterator[str]:
    """Warn if a measure of a highest value misses a higher one in the run-out."""
    field = "release" if measure.of == "flow" else measure.of
    if measure.statistic != "max" or field not in (
        "inflow",
        "release",
        "spill",
        "storage",
        "level",
    ):
        return
    for name in measure.at if measure.target is None or measure.side == "above" else ():
        seen, late = np.split(rows[name][field].to_numpy(), [len(case.times)])
        if len(late) and _is_higher(late.max(), seen):
            yield (
                f"the measure {measure.name} sees only the period, and after it the {measure.of} "
                f"at {name} rises to {late.max():,.6g}, above the {seen.max():,.6g} that it saw. "
                "Lengthen the period until the flood is over"
            )


def _is_higher(crest: float, seen: np.ndarray) -> bool:
    return crest > seen.max() + _HIGHER_CREST * np.ptp(seen) + _ROUNDING * abs(crest)


def _warn_of_dry_start(case: Case, node: Node, first_flow: float) -> Iterator[str]:
    key = "initial_release" if isinstance(node, Reservoir) else "initial_flow"
    reach, assumed = node.reach, node.initial_outflow
    if reach is None or assumed is None or key not in node.unset:
        return
    if reach.in_transit is not None or isinstance(node, Withdrawal):
        return
    if not reach.lag and reach.muskingum and reach.muskingum.initial_outflow is not None:
        return
    if assumed < _DRY * first_flow:
        state = f"nearly dry, at {assumed:,.6g} {case.units.flow}" if assumed > 0 else "dry"
        yield (
            f"the river from {node.name} to {reach.downstream} starts {state}, since {node.name} "
            f"has no {key}. Give the flow that left it before the first step, even if that was 0"
        )


def _warn_of_negative_flow(case: Case, node: Node, flow: np.ndarray) -> Iterator[str]:
    if len(steps := np.flatnonzero(flow < -_ROUNDING * np.abs(flow).max())):
        yield (
            f"the flow at {node.name} is below zero in {counted(len(steps), 'step')}, first at "
            f"step {steps[0]} and down to {flow.min():,.6g} {case.units.flow}. A negative inflow "
            "takes more than the river brings: check it, or raise min_release upstream"
        )


def _warn_of_evaporation(case: Case, name: str, mean: float) -> Iterator[str]:
    if (metres := mean * case.units.level_si) > _MOST_EVAPORATION:
        yield (
            f"{name} loses {1000 * metres:,.3g} mm a day to evaporation, which is more than a "
            f"desert lake does. Unless it has a unit of its own, it is read in {case.units.depth}"
        )


def _warn_beyond_tables(case: Case, lake: Reservoir, storage: np.ndarray) -> Iterator[str]:
    low, high, rounding = storage.min(), storage.max(), _ROUNDING * np.abs(storage).max()
    units, at_least = case.units, lake.key_of("min_storage")
    for key, what, unit in (
        ("elevation", "level", units.level),
        ("outlet_capacity", "outlet's capacity", units.flow),
    ):
        table = getattr(lake, key)
        if not table or (key == "outlet_capacity" and not table.values[0]):
            continue
        # Below min_storage it is a breach, and is reported as one.
        if max(low, lake.min_storage.min()) < table.storage[0] - rounding:
            yield (
                f"{lake.name} is drawn down to {low:,.6g} {units.volume}, below its {key} table, "
                f"which starts at {table.storage[0]:,.6g}. There its {what} is taken to stay at "
                f"{table.values[0]:,.6g} {unit}. Extend the table, or raise {at_least}"
            )
    table = lake.spillway
    if table and min(high, lake.max_storage.max()) > table.storage[-1] + rounding:
        yield (
            f"{lake.name} rises to {high:,.6g} {units.volume}, above its spillway table, which "
            f"ends at {table.storage[-1]:,.6g}. There its spillway's flow is taken to stay at "
            f"{table.values[-1]:,.6g} {units.flow}. Extend the table, or lower "
            f"{lake.key_of('max_storage')}"
        )


def _warn_of_shared_water(case: Case, upper: Node, releases: Columns) -> Iterator[str]:
    """Warn of the first demand below this one that is met with the same water."""
    assert upper.demand is not None
    nodes, node = {one.name: one for one in case.nodes}, upper
    used = np.clip(releases[upper.name], 0, upper.demand)
    while node.reach:
        # Routing is linear, so this leaves out what the river carried before the first step.
        used = route(case, node, used) - route(case, node, 0 * used)
        if (node := nodes[node.reach.downstream]).demand is None:
            continue
        flow = releases[node.name]
        shared = np.clip(flow, 0, node.demand) - np.clip(flow - used, 0, node.demand)
        if shared.max() > _SHARED_WATER * node.demand.max():
            yield (
                f"a demand takes no water out of the river, so the same water meets the demands of "
                f"{upper.name} and {node.name}, up to {shared.max():,.6g} {case.units.flow} of it. "
                f"If {upper.name} uses its water up, give its demand to a [[withdrawal]]"
            )
            return


def warn_of_crests(
    case: Case, period: Columns, late: Columns, objective: Callable[[Columns], float]
) -> Iterator[tuple[str, bool]]:
    """Warn of each crest in the run-out that would move a user's `objective`, and if upwards."""
    for row, (node, steps) in enumerate(zip(case.nodes, case.run_outs, strict=True)):
        is_lake, units = isinstance(node, Reservoir), case.units
        watched = {"storage": units.volume, "inflow": units.flow}
        watched = watched if is_lake else {"release": units.flow}
        for field, unit in watched.items() if steps else ():
            seen, at = period[field][row], late[field][row, :steps].argmax()
            crest = late[field][row, at]
            if not _is_higher(crest, seen):
                continue
            shown = {name: rows.copy() for name, rows in period.items()}
            for name, rows in shown.items():
                rows[row, -1] = late[name][row, at]
            if change := objective(shown) - objective(period):
                limit = f", or give {node.name} a max_flow, which holds after it too"
                warning = (
                    f"your objective sees only the period, and after it the "
                    f"{field if is_lake else 'flow'} at {node.name} rises to {crest:,.6g} {unit}, "
                    f"above the {seen.max():,.6g} that it saw. Water that is still in the river "
                    f"escapes it. Lengthen the period until the flood is over"
                )
                yield warning + limit * (not is_lake), change > 0
                break
