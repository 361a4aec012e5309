"""`replay`: past floods, decided issue by issue in four ways and run on what really came."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxde._progress import Show
from jaxde._text import counted
from jaxde.algorithms.base import Algorithm
from jaxde.reservoir.advising.events import METHODS, join_cases
from jaxde.reservoir.advising.following import Follower, look_ahead
from jaxde.reservoir.advising.plan_warnings import warn_of_case, warn_of_cuts, warn_of_held_limits
from jaxde.reservoir.advising.planner import Planner
from jaxde.reservoir.advising.timetable import Stint, Timetable
from jaxde.reservoir.case import Case, Reservoir
from jaxde.reservoir.schedule import Schedule, with_run_out
from jaxde.reservoir.simulation import CaseLike, as_case, run_schedules
from jaxde.reservoir.water.aims import Objective
from jaxde.reservoir.water.objectives import peak_of
from jaxde.reservoir.water.passage import Limits
from jaxde.reservoir.water.rivers import sum_from_above
from jaxde.reservoir.water.system import check_inflows, wanted_by_node
from jaxde.solver.driver import Driver

_OF_STORAGE = ("max_storage", "max_level", "elevation", "spillway")


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """The events of a `case`, each decided in four ways, as `replay` returns them.

    `schedules` maps each event's name to a `Schedule` for each method: "ensemble", "mean", "none"
    and "perfect". `table` has a row for each event and method, `summary` one for each method, and
    `decisions` one for each plan. `no_exact_because` says why a plan could not be exact.
    """

    case: Case
    schedules: Mapping[str, Mapping[str, Schedule]]
    table: pd.DataFrame
    decisions: pd.DataFrame
    no_exact_because: str
    warnings: tuple[str, ...]

    @property
    def feasible(self) -> bool:
        """Whether planning on the whole ensemble kept every limit in every event."""
        return all(event["ensemble"].feasible for event in self.schedules.values())

    @cached_property
    def schedule(self) -> Schedule:
        """The ensemble's schedule in its worst event: by overflow, flooding, any breach, peak."""
        own = self.table[self.table["method"] == "ensemble"].assign(broken=lambda t: ~t["feasible"])
        worst = own.sort_values(["overflow", "flooding", "broken", "peak"], kind="stable")
        return self.schedules[worst["event"].iloc[-1]]["ensemble"]

    @property
    def summary(self) -> pd.DataFrame:
        """For each method, the floods that it held and what it cost in the calm events."""
        table, calm = self.table, self.table["calm"]
        parts = table.assign(
            broken=~table["feasible"],
            floods=~calm,
            floods_held=~calm & (table["overflow"] == 0) & (table["flooding"] == 0),
            calm_peak=table["peak"].where(calm),
            calm_off_target=table["off_target"].where(calm),
        )
        return parts.groupby("method", sort=False).agg(
            events=("event", "size"),
            broken=("broken", "sum"),
            floods=("floods", "sum"),
            floods_held=("floods_held", "sum"),
            worst_overflow=("overflow", "max"),
            mean_peak=("peak", "mean"),
            calm_peak=("calm_peak", "mean"),
            calm_off_target=("calm_off_target", "mean"),
            mean_off_target=("off_target", "mean"),
            mean_objective=("objective", "mean"),
        )

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `schedule`."""
        self.schedule.to_csv(path)

    def __repr__(self) -> str:
        events = len(self.schedules)
        shown = self.summary if events > 1 else self.table.set_index("method").drop(columns="event")
        title = f"<Replay of {self.case.name!r}: {counted(events, 'event')}>"
        warnings = (f"warning: {warning}" for warning in self.warnings)
        return "\n".join([title, shown.to_string(float_format="{:.6g}".format), *warnings])


class _Event(NamedTuple):
    schedules: dict[str, Schedule]
    is_calm: bool
    decisions: list[dict[str, Any]]
    reasons: list[str]
    warnings: list[str]


def replay(
    case: CaseLike | Sequence[CaseLike],
    *,
    scenario: str | None = None,
    objective: Objective | None = None,
    maximize: bool = False,
    constraints: Objective | None = None,
    algorithm: str | Algorithm | None = None,
    max_evals: int | None = None,
    seed: int = 0,
    device: Any = None,
    progress: bool = False,
) -> Replay:
    """Decide a past flood issue by issue, run that on the case's inflow, and return the `Replay`.

    Beside the whole ensemble stand its mean, no forecast and perfect foresight. Each of the case's
    scenarios is an event, unless one is named. For events of different dates or lengths, give a
    list of cases. The other arguments are as for `advise`. After Ctrl-C, the `KeyboardInterrupt`
    has the events that were finished as its `result`.
    """
    given: Any = case if isinstance(case, list | tuple) else [case]
    whole = join_cases([as_case(one).scenario(scenario) for one in given])
    planner = Planner(objective, maximize, constraints, algorithm, max_evals, seed, device)
    cases, stints = whole.scenarios or {whole.name: whole}, {}
    for name, one in cases.items():
        timetable = Timetable(one)
        check_inflows(one)
        stints[name] = timetable.list_stints(len(one.times))
    events: dict[str, _Event] = {}

    def work(show: Show) -> Replay:
        done = count(1)
        for name, one in cases.items():
            events[name] = _replay_event(one, stints[name], planner, show, done)
        return _sum_up(whole, events)

    with Driver(device, progress) as driver:
        driver.so_far = lambda: _sum_up(whole, dict(events)) if events else None
        plans = sum((len(METHODS) - 1) * len(each) + 1 for each in stints.values())
        show = driver.start_progress(plans, "plans")
        return driver.call(lambda: work(show))


def _replay_event(
    case: Case, stints: list[Stint], planner: Planner, show: Show, done: Iterator[int]
) -> _Event:
    timetable, follower = Timetable(case), Follower(case, planner, lambda: show(next(done), ""))
    first, last = (look_ahead(case, stint, None) for stint in (stints[0], stints[-1]))
    warnings = [*timetable.warn_of_gaps(stints), *warn_of_case(case, first.has_future)]
    event = _Event({}, _is_calm(case), [], [], [*warnings, *warn_of_held_limits(last)])
    for method in METHODS:
        asked, decisions = follower.follow(stints, method)
        (schedule,) = run_schedules([case], asked, Limits.CUT, **planner.request.functions)
        event.schedules[method] = schedule
        if method == "ensemble":
            event.warnings.extend([*warn_of_cuts(schedule, asked), *schedule.warnings])
        for stint, decision in decisions:
            issued = timetable.issues[stint.number].time if method in ("ensemble", "mean") else None
            row = {"method": method, "time": case.times[stint.first], "issued": issued}
            row |= {key: getattr(decision, key) for key in ("objective", "source", "nfev")}
            event.decisions.append(row)
            event.reasons.append(decision.no_exact_because)
    return event


def _is_calm(case: Case) -> bool:
    """Whether gates that were left as they stood would have let nothing overflow or flood."""
    arriving = sum_from_above(case, np.array([node.inflow[0] for node in case.nodes]))

    def as_it_stood(node: Any) -> np.ndarray:
        if isinstance(node, Reservoir):
            is_unknown = "initial_release" in node.unset
            stood = arriving[case.rows[node.name]] if is_unknown else node.initial_outflow or 0.0
            return np.clip(stood, node.min_release, node.max_release)
        return 0 * node.most if node.demand is None else node.most

    (untouched,) = run_schedules([case], wanted_by_node(case, as_it_stood), Limits.CUT)
    return not any(_measure_excesses(untouched))


def _measure_excesses(schedule: Schedule) -> tuple[float, float]:
    """The most by which each lake overflowed, summed, and the most by which a river flooded."""
    volume = schedule.case.units.volume
    lakes = (one for one in schedule.breaches if one.limit in _OF_STORAGE and one.unit == volume)
    rivers = (one for one in schedule.breaches if one.limit == "max_flow")
    return sum((one.excess for one in lakes), 0.0), max((one.excess for one in rivers), default=0.0)


def _describe(schedule: Schedule) -> dict[str, Any]:
    case, flows = schedule.case, with_run_out(schedule)
    watched = [n.name for n, on in zip(case.nodes, peak_of(case).watched[:, 0], strict=True) if on]
    last = schedule.table["storage"].to_numpy()[-len(case.nodes) :]
    aimed = [lake for lake in case.reservoirs if lake.target_storage is not None]
    misses = [last[case.rows[lake.name]] - lake.target_storage[-1] for lake in aimed]  # type: ignore[index]
    overflow, flooding = _measure_excesses(schedule)
    return {
        "feasible": schedule.feasible,
        "peak": flows["release"][flows["node"].isin(watched)].max(),
        "overflow": overflow,
        "flooding": flooding,
        "off_target": sum(misses) if misses else np.nan,
        "objective": schedule.objective,
    }


def _sum_up(case: Case, events: Mapping[str, _Event]) -> Replay:
    rows = [
        {"event": name, "method": method, "calm": event.is_calm, **_describe(schedule)}
        for name, event in events.items()
        for method, schedule in event.schedules.items()
    ]
    decisions = [{"event": name, **row} for name, one in events.items() for row in one.decisions]
    reasons = (reason for event in events.values() for reason in event.reasons if reason)
    return Replay(
        case=case,
        schedules={name: event.schedules for name, event in events.items()},
        table=pd.DataFrame(rows),
        decisions=pd.DataFrame(decisions),
        no_exact_because=next(reasons, ""),
        warnings=tuple(_gather_warnings(events)),
    )


def _gather_warnings(events: Mapping[str, _Event]) -> Iterator[str]:
    """Give each warning once, and name its event unless it is of them all."""
    holders: dict[str, list[str]] = {}
    for name, event in events.items():
        for warning in event.warnings:
            holders.setdefault(warning, []).append(name)
    for warning, names in holders.items():
        others = f" and {counted(len(names) - 1, 'other event')}" * (len(names) > 1)
        yield warning if len(names) == len(events) else f"in {names[0]}{others}, {warning}"
