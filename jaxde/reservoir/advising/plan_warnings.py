"""What a case's plans rest on that its author may not have meant."""

from collections.abc import Iterator

import numpy as np

from jaxde._text import counted
from jaxde.reservoir.advising.outlook import Outlook
from jaxde.reservoir.case import Case
from jaxde.reservoir.schedule import Schedule

_ROUNDING = 1e-6
_SEASONAL = ("max_storage", "min_storage", "target_storage")


def warn_of_case(case: Case, has_future: bool) -> Iterator[str]:
    for node in case.nodes:
        if node.forecast is None and np.ptp(node.inflow):
            yield (
                f"{node.name} has no forecast, so each plan takes its last inflow to go on. Give "
                "it one, if its flood matters"
            )
    for lake in case.reservoirs:
        ends = lake.target_storage, lake.final_storage, lake.min_final_storage
        if lake.final_storage is not None:
            yield (
                f"a forecast can bring {lake.name} near its {lake.key_of('final_storage')}, but "
                "seldom onto it. For an aim that is no limit, give target_storage instead"
            )
        elif has_future and lake.max_release.any() and all(end is None for end in ends):
            yield (
                f"{lake.name} has no target_storage, so a plan may leave it full or empty where "
                "the forecast ends. Give it one"
            )


def warn_of_held_limits(outlook: Outlook) -> Iterator[str]:
    """Warn where a plan goes on past the period with a limit that was still changing."""
    if outlook.steps <= outlook.steps_left:
        return
    for lake in outlook.whole.reservoirs:
        each = ((key, getattr(lake, key)) for key in _SEASONAL)
        changing = [key for key, series in each if series is not None and np.ptp(series[-2:])]
        for key in changing[:1]:
            yield (
                f"the forecast goes on past the period, where the {lake.key_of(key)} of "
                f"{lake.name} is taken to keep its last value, though it was still changing"
            )


def warn_of_cuts(schedule: Schedule, asked: np.ndarray) -> Iterator[str]:
    """Warn where less was released or taken than the plans `asked`."""
    case = schedule.case
    for node in case.decided:
        own = schedule.table[(row := case.rows[node.name]) :: len(case.nodes)]
        passed = own["release"].to_numpy()
        if spillway := getattr(node, "spillway", None):
            spilt = np.interp(np.append(node.initial_storage, own["storage"]), *spillway)  # type: ignore[union-attr]
            passed = passed - (spilt[:-1] + spilt[1:]) / 2
        short = asked[row] - passed
        if steps := int(np.sum(short > _ROUNDING * asked[row].max())):
            yield (
                f"{node.name} could pass less than was planned in {counted(steps, 'step')}, by up "
                f"to {short.max():,.6g} {case.units.flow}, for want of water or of head"
            )
