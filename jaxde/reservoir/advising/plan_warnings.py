"""What a case's plans rest on that its author may not have meant."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxde._text import counted
from jaxde.reservoir.advising.outlook import Outlook
from jaxde.reservoir.advising.timetable import when
from jaxde.reservoir.audit import gated_release
from jaxde.reservoir.case import Case, Node, Reservoir
from jaxde.reservoir.schedule import Schedule

_ROUNDING = 1e-6
# Less than the 35 between cfs and m³/s.
_FAR = 20


def warn_of_case(case: Case, has_future: bool) -> Iterator[str]:
    for node in case.nodes:
        yield from _warn_of_unit(case, node)
        is_steady = not np.ptp(node.inflow) and node.initial_inflow in (None, node.inflow[0])
        if node.forecast is None and not is_steady:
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
    """Warn where a plan goes on past the period, and a series that varies does not."""
    if outlook.steps > outlook.steps_left and (later := outlook.whole.later):
        for series in later.ended:
            yield (
                f"the forecast goes on past the period, where {series} is taken to keep its last "
                "value. Give it as a yearly curve, or in a file that goes as far as the forecast"
            )


def _warn_of_unit(case: Case, node: Node) -> Iterator[str]:
    """Warn where the forecasts start far from the inflow that came."""
    if not (node.forecast and node.is_inflow_known):
        return
    issues = node.forecast.issues
    foreseen = np.mean([np.median(issue.flows[:, 0]) for issue in issues])
    came = node.inflow.take([issue.step for issue in issues], mode="clip").mean()
    if 0 < _FAR * min(foreseen, came) < max(foreseen, came):
        yield (
            f"the forecasts of {node.name} start from {foreseen:,.6g} {case.units.flow} on "
            f"average, where its inflow was {came:,.6g}. Check the unit of each"
        )


def warn_of_cuts(schedule: Schedule, asked: np.ndarray) -> Iterator[str]:
    """Warn where less was released or taken than the plans `asked`."""
    for name, short in _find_cuts(schedule, asked).items():
        if steps := int(np.count_nonzero(short)):
            yield (
                f"{name} could pass less than was planned in {counted(steps, 'step')}, by up "
                f"to {short.max():,.6g} {schedule.case.units.flow}, for want of water or of head"
            )


def warn_of_members_cut(members: Sequence[Schedule], asked: np.ndarray) -> Iterator[str]:
    """Warn of the members in which a plan cannot be followed, as when the lake runs dry."""
    case, cuts = members[0].case, [_find_cuts(member, asked) for member in members]
    for name in cuts[0]:
        if (short := np.array([each[name] for each in cuts])).any():
            yield (
                f"{name} can pass less than is planned in {short.any(axis=1).sum():,} of "
                f"{counted(len(members), 'member')}, by up to {short.max():,.6g} {case.units.flow} "
                f"and first at {when(case.times[short.any(axis=0).argmax()])}, for want of water "
                "or of head"
            )


def _find_cuts(schedule: Schedule, asked: np.ndarray) -> dict[str, np.ndarray]:
    """By how much each decided node passed less than was asked, in each step."""
    case, cuts = schedule.case, {}
    for node in case.decided:
        steps = slice(row := case.rows[node.name], None, len(case.nodes))
        own = {key: schedule.table[key].to_numpy()[steps] for key in ("release", "storage")}
        passed = gated_release(node, own) if isinstance(node, Reservoir) else own["release"]
        short, size = asked[row] - passed, max(asked[row].max(), own["release"].max())
        cuts[node.name] = short * (short > _ROUNDING * size)
    return cuts
