"""What a schedule rests on that its case allows, but that its author may not have meant."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxde._text import counted
from jaxde.reservoir.case import Case, Node, Reservoir

# A reach is as good as dry with less than this share of the flow that then enters or leaves.
_DRY = 0.1
_ROUNDING = 1e-9
# In metres a day, which is more than a desert lake loses.
_MOST_EVAPORATION = 0.02


def doubts_about(case: Case, table: pd.DataFrame) -> Iterator[str]:
    """`table` is a schedule's, with its run-out."""
    rows = dict(iter(table.groupby("node", sort=False)))
    for node in case.nodes:
        own = rows[node.name]
        yield from _dry_start(case, node, max(own["inflow"].iloc[0], own["release"].iloc[0]))
        if not isinstance(node, Reservoir):
            yield from _flow_below_zero(case, node, own["inflow"].to_numpy())
        elif node.evaporation is not None:
            yield from _heavy_evaporation(case, node.name, node.evaporation.mean())


def _dry_start(case: Case, node: Node, first_flow: float) -> Iterator[str]:
    key = "initial_release" if isinstance(node, Reservoir) else "initial_flow"
    reach, assumed = node.reach, node.initial_outflow
    if reach is None or assumed is None or key not in node.unset:
        return
    if not reach.lag and reach.muskingum and reach.muskingum.initial_outflow is not None:
        return
    if assumed < _DRY * first_flow:
        state = f"nearly dry, at {assumed:,.6g} {case.units.flow}" if assumed > 0 else "dry"
        yield (
            f"the river from {node.name} to {reach.downstream} starts {state}, since {node.name} "
            f"has no {key}. Give the flow that left it before the first step, even if that was 0"
        )


def _flow_below_zero(case: Case, node: Node, flow: np.ndarray) -> Iterator[str]:
    if len(steps := np.flatnonzero(flow < -_ROUNDING * np.abs(flow).max())):
        yield (
            f"the flow at {node.name} is below zero in {counted(len(steps), 'step')}, first at "
            f"step {steps[0]} and down to {flow.min():,.6g} {case.units.flow}. A negative inflow "
            "takes more than the river brings: check it, or raise min_release upstream"
        )


def _heavy_evaporation(case: Case, name: str, mean: float) -> Iterator[str]:
    if (metres := mean * case.units.level_si) > _MOST_EVAPORATION:
        yield (
            f"{name} loses {1000 * metres:,.3g} mm a day to evaporation, which is more than a "
            f"desert lake does. Unless it has a unit of its own, it is read in {case.units.depth}"
        )
