"""What a rule can know of each reservoir: step by step, and in outline for its bounds."""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxde.reservoir.case import Case, Reservoir, Withdrawal
from jaxde.reservoir.case.yearly import days_of_year
from jaxde.reservoir.water.policy import Known
from jaxde.reservoir.water.rivers import most_taken
from jaxde.reservoir.water.system import by_node, flows_by_node

_DAY = timedelta(days=1)
# A shorter record leaves part of a seasonal curve with nothing to be fitted to.
_SEASONAL_DAYS = 360


def known_of(case: Case) -> Known:
    """What a rule is told, in the case's units. A step's values follow from that step alone."""
    demand = flows_by_node(case, "demand", -np.inf)
    required = flows_by_node(case, "min_flow", -np.inf)
    joining, taken = np.zeros_like(demand), most_taken(case, len(case.times))
    for one in case.withdrawals:
        demand[case.rows[one.name]] = one.most
    for at, row, reach in reversed(case.edges):
        if reach and not isinstance(case.nodes[at], Withdrawal):
            below = case.nodes[row]
            wanted = demand[row]
            if taken[row].any():
                # What is withdrawn there comes on top of what must stay in the river.
                wanted = np.maximum(np.maximum(wanted, required[row]), 0) + taken[row]
            demand[at] = np.maximum(demand[at], wanted - below.inflow)
            required[at] = np.maximum(required[at], required[row] - below.inflow)
            joining[at] = 0 if isinstance(below, Reservoir) else below.inflow + joining[row]
    dated = isinstance(case.times, pd.DatetimeIndex)
    return Known(
        demand=np.maximum(demand, 0),
        required=np.where(np.isfinite(required), required, 0),
        inflow_below=joining,
        min_storage=by_node(case, lambda one: one.min_storage),
        max_storage=by_node(case, lambda one: one.max_storage),
        target_storage=by_node(
            case, lambda one: one.max_storage if one.target_storage is None else one.target_storage
        ),
        day=np.tile(days_of_year(case.times), (len(case.nodes), 1)) if dated else None,
    )


class Site(NamedTuple):
    """A reservoir over all the floods or records that a rule is fitted to."""

    storage: tuple[float, float]
    mean_inflow: float
    peak_inflow: float
    peak_below: float
    most_release: float
    most_demand: float
    has_min_flow: bool
    has_max_flow: bool
    # Whether no other reservoir shares the work, and whether its own demand is all there is.
    is_alone: bool
    serves_only_itself: bool
    # Whether it has a `min_final_storage`, for which it may have to hold water back.
    must_save: bool
    is_seasonal: bool
    step_days: float
    days: float
    # The kinds of objective that the rule is fitted for.
    objectives: frozenset[str]


def is_seasonal(case: Case) -> bool:
    days = len(case.times) * case.step / _DAY
    return isinstance(case.times, pd.DatetimeIndex) and days >= _SEASONAL_DAYS


def sites_of(cases: Sequence[Case], objectives: Iterable[str]) -> dict[str, Site]:
    case, known = cases[0], [known_of(one) for one in cases]
    natural = np.array([[node.inflow for node in one.nodes] for one in cases])
    for at, row, reach in case.edges:
        if reach and isinstance(canal := case.nodes[at], Withdrawal):
            natural[:, row] += reach.share * np.minimum(canal.most, natural[:, at])
        else:
            natural[:, row] += natural[:, at]
    days, is_alone = len(case.times) * case.step / _DAY, len(case.reservoirs) == 1
    has_max_flow = any(np.isfinite(flows_by_node(one, "max_flow", np.inf)).any() for one in cases)

    def site(at: int) -> Site:
        own = [node for one in cases if isinstance(node := one.nodes[at], Reservoir)]
        demand, required, below, lowest, highest = (
            np.array([one[field][at] for one in known]) for field in range(5)
        )
        return Site(
            storage=(lowest.min(), highest.max()),
            mean_inflow=max(natural[:, at].mean(), 0),
            peak_inflow=max(natural[:, at].max(), 0),
            peak_below=max(below.max(), 0),
            most_release=max(one.max_release.max() for one in own),
            most_demand=demand.max(),
            has_min_flow=bool(required.any()),
            has_max_flow=has_max_flow,
            is_alone=is_alone,
            serves_only_itself=is_alone and not own[0].reach and own[0].demand is not None,
            must_save=any(one.min_final_storage is not None for one in own),
            is_seasonal=is_seasonal(case),
            step_days=case.step / _DAY,
            days=days,
            objectives=frozenset(objectives),
        )

    return {reservoir.name: site(case.rows[reservoir.name]) for reservoir in case.reservoirs}
