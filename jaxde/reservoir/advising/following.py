"""A case's water as plan after plan is followed, on the inflow that really came."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxde.reservoir.advising.outlook import (
    Outlook,
    forecast_inflows,
    hold_inflows,
    outlook_of,
)
from jaxde.reservoir.advising.planner import KNOTS, Decision, Planner
from jaxde.reservoir.advising.timetable import Stint, Timetable
from jaxde.reservoir.audit import Columns
from jaxde.reservoir.case import Case, Measure
from jaxde.reservoir.continuing import continue_after, cut_period
from jaxde.reservoir.outcome import Simulator
from jaxde.reservoir.water.objectives import peak_of, score_by
from jaxde.reservoir.water.passage import Limits

_MOST_KNOTS = 40


class Followed(NamedTuple):
    """What was asked of each node in each step, and the decisions that asked it."""

    asked: np.ndarray
    decisions: list[tuple[Stint, Decision]]


def look_ahead(
    case: Case, stint: Stint, past: Columns | None, method: str = "ensemble", peak: float = 0.0
) -> Outlook:
    """Gather what is known at a stint. With no `past`, the case's initial state is the present."""
    inflows = forecast_inflows(case, stint.number, stint.first)
    steps = inflows.shape[-1]
    if method == "none":
        inflows = hold_inflows(case, stint.first, steps)
    if past is None:
        ahead = cut_period(case, stint.first, steps)
    else:
        ahead = _spend_bounds(continue_after(case, past, steps), case, past)
        peak = max(peak, past["release"][peak_of(case).watched[:, 0]].max())
    timetable = Timetable(case)
    outlook = outlook_of(
        case, stint.first, ahead, inflows, peak, timetable.has_future(stint.number)
    )
    longest = max(issue.flows.shape[1] for issue in timetable.issues[: stint.number + 1])
    outlook = outlook._replace(longest=longest)
    if method == "mean":
        return outlook._replace(inflows=outlook.inflows.mean(axis=0, keepdims=True))
    return outlook


def _spend_bounds(ahead: Case, case: Case, past: Columns) -> Case:
    """Take from each bound on a sum what the past steps have added to that sum."""
    sums = list(dict.fromkeys(one for one, _ in case.bounded if one.statistic == "sum"))
    if not sums:
        return ahead
    # The whole period is run, with no price on what is to come, so that it compiles once.
    steps = len(case.times)
    is_past = np.arange(steps) < (first := past["release"].shape[1])
    priced = (replace(m, price=is_past * (1.0 if m.price is None else m.price)) for m in sums)
    scored = replace(score_by(case, "peak"), measures=tuple(priced))
    released = np.pad(past["release"], ((0, 0), (0, steps - first)))
    is_total = np.ones(len(released), bool)
    spent = Simulator(scored, None, Limits.IGNORED).run(released, is_total).measures

    def spend(measure: Measure) -> Measure:
        ends = measure.at_least, measure.at_most
        least, most = (None if end is None else end - spent.get(measure.name, 0) for end in ends)
        return replace(measure, at_least=least, at_most=most)

    return replace(ahead, measures=tuple(map(spend, ahead.measures)))


class Follower:
    """Follows the plans of one case."""

    def __init__(self, case: Case, planner: Planner, count: Callable[[], None]) -> None:
        self._case, self._planner, self._count = case, planner, count
        self._rows = [case.rows[node.name] for node in case.decided]
        self._simulator = Simulator(case, None, Limits.CUT)

    def run_until(self, asked: np.ndarray, step: int) -> Columns | None:
        """The series before that step. The whole period is run, so that it compiles once."""
        if not step:
            return None
        return {name: rows[:, :step] for name, rows in self._simulator.run(asked).columns.items()}

    def follow(self, stints: list[Stint], method: str = "ensemble", peak: float = 0.0) -> Followed:
        case = self._case
        followed = Followed(np.zeros((len(case.nodes), len(case.times))), [])
        for stint, outlook, knots in self._list_outlooks(stints, method, followed.asked, peak):
            decision = self._planner.plan(outlook, knots)
            kept = decision.releases[:, : stint.stop - stint.first]
            followed.asked[self._rows, stint.first : stint.stop] = kept
            followed.decisions.append((stint, decision))
            self._count()
        return followed

    def _list_outlooks(
        self, stints: list[Stint], method: str, asked: np.ndarray, peak: float
    ) -> Iterator[tuple[Stint, Outlook, int]]:
        """List each stint's outlook and knots, once the stints before it have been `asked`."""
        case, steps = self._case, len(self._case.times)
        if method != "perfect":
            for stint in stints:
                past = self.run_until(asked, stint.first)
                yield stint, look_ahead(case, stint, past, method, peak), KNOTS
            return
        first, truth = look_ahead(case, stints[0], None), np.array([[n.inflow for n in case.nodes]])
        outlook = outlook_of(case, 0, cut_period(case, 0, steps), truth, peak, first.has_future)
        knots = np.clip(KNOTS * steps // first.steps, KNOTS, _MOST_KNOTS)
        yield Stint(0, 0, steps), outlook, int(knots)
