"""`advise`: what to release until the next forecast, and what that plan risks."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from jaxde._checks import number
from jaxde._progress import Show
from jaxde._text import counted
from jaxde.algorithms.base import Algorithm
from jaxde.datafiles.raw_series import as_time_series
from jaxde.reservoir.advising.following import Follower, look_ahead
from jaxde.reservoir.advising.outlook import Outlook, forecast_inflows, open_ends, with_inflows
from jaxde.reservoir.advising.plan_warnings import (
    warn_of_case,
    warn_of_held_limits,
    warn_of_members_cut,
)
from jaxde.reservoir.advising.planner import Planner
from jaxde.reservoir.advising.timetable import Stint, Timetable, when
from jaxde.reservoir.audit import Columns
from jaxde.reservoir.case import Case, CaseError
from jaxde.reservoir.case.releases import read_releases
from jaxde.reservoir.continuing import cut_period
from jaxde.reservoir.schedule import Schedule
from jaxde.reservoir.simulation import CaseLike, as_case, run_schedules, simulate
from jaxde.reservoir.water.aims import Objective
from jaxde.reservoir.water.objectives import score_by
from jaxde.reservoir.water.passage import Limits
from jaxde.solver.driver import Driver

Released = Mapping[str, Any] | str | os.PathLike[str]


@dataclass(frozen=True, eq=False, repr=False)
class Advice:
    """One schedule for all the members of a forecast, as `advise` returns it.

    It is for the time `at`, from the forecast that was `issued` then or before, and holds `until`
    the next is due. `plan` has a column of gated releases for each reservoir and decided withdrawal
    of the `case`, over the whole forecast, and `releases` is the part of it to follow now.
    `state` says where the present state came from: "initial", "releases" or "advice".

    `members` has the plan's `Schedule` on each member, and `schedule` that on their mean.
    `objective` is the plan's whole cost, which counts the `peak_so_far`. `source` is "exact", or
    else "search", with `nfev` evaluations. Unless that was asked for, `no_exact_because` says why.
    """

    case: Case
    at: Any
    issued: Any
    until: Any
    plan: pd.DataFrame
    state: str
    peak_so_far: float | None
    members: Mapping[str, Schedule]
    schedule: Schedule
    objective: float
    source: str
    no_exact_because: str
    nfev: int
    warnings: tuple[str, ...]

    @property
    def releases(self) -> pd.DataFrame:
        return self.plan[self.plan.index < self.until]

    @property
    def risks(self) -> pd.DataFrame:
        """For each limit that any member breaks: how many do, the worst excess, the first time."""
        columns = ["node", "limit", "excess", "unit", "time"]
        each = (breach for member in self.members.values() for breach in member.breaches)
        broken = pd.DataFrame(
            [[getattr(one, key) for key in columns] for one in each], None, columns
        )
        risks = broken.groupby(["node", "limit"]).agg(
            members=("excess", "size"),
            excess=("excess", "max"),
            unit=("unit", "first"),
            time=("time", "min"),
        )
        return risks.reset_index().sort_values("time", kind="stable", ignore_index=True)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the plan's schedule on the members' mean."""
        self.schedule.to_csv(path)

    def __repr__(self) -> str:
        broken = sum(not member.feasible for member in self.members.values())
        title = (
            f"<Advice for {self.case.name!r} from {when(self.at)} until {when(self.until)}: "
            f"{broken} of {counted(len(self.members), 'member')} would break a limit>"
        )
        warnings = (f"warning: {warning}" for warning in self.warnings)
        return "\n".join([title, self.releases.to_string(), *warnings])


def advise(
    case: CaseLike,
    *,
    at: Any = None,
    scenario: str | None = None,
    releases: Released | None = None,
    columns: Mapping[str, str | int] | None = None,
    unit: str | None = None,
    peak_so_far: float | None = None,
    objective: Objective | None = None,
    maximize: bool = False,
    constraints: Objective | None = None,
    algorithm: str | Algorithm | None = None,
    max_evals: int | None = None,
    seed: int = 0,
    device: Any = None,
    progress: bool = False,
) -> Advice:
    """Plan one schedule for all the members of the latest forecast, and return the `Advice`.

    `at` is the time of the decision. By default it is the start of the period, whose state the case
    gives, or the latest issue if the case has no start. At a later time, the state follows from the
    case's inflow and from the `releases` made until then, which with `columns` and `unit` are as
    for `simulate`, and so include any spillway's flow. Without those, the advice is taken to have
    been followed. `peak_so_far` is the flood's highest flow before the case's own state, up to
    which a release costs nothing under the objective `peak`.

    A convex plan is found exactly. Any other, or one for which an `algorithm` is named, is searched
    for in `max_evals` evaluations, which is 42,000 for each reservoir by default. `objective` and
    `constraints` are given each member's `Trajectory` over the forecast. They and the other
    arguments are as for `solve`.
    """
    case = as_case(case).scenario(scenario)
    planner = Planner(objective, maximize, constraints, algorithm, max_evals, seed, device)
    peak = 0.0 if peak_so_far is None else number("peak_so_far", peak_so_far, 0)
    if peak_so_far is not None and not planner.is_peak(case):
        raise ValueError('peak_so_far goes with the objective kind = "peak", which remembers it')
    stint = Timetable(case).stint_at(at)
    if isinstance(releases, str | os.PathLike):
        releases, _ = read_releases(releases, past_of(case, at), columns=columns, unit=unit)
    elif columns is not None or unit is not None:
        raise ValueError("columns and unit go with a file of releases")
    with Driver(device, progress) as driver:
        show = driver.start_progress(None, "plans")
        advice = driver.call(lambda: _advise(case, stint, releases, peak, planner, show))
    if at is None and (latest := Timetable(case).issues[-1].time) != advice.issued:
        stale = (
            f"this is for the period's start, and there are later forecasts, up to {when(latest)}. "
            "To use one, give its time as --at, or at= in Python"
        )
        return replace(advice, warnings=(stale, *advice.warnings))
    return advice


def _advise(
    case: Case, stint: Stint, releases: Released | None, peak: float, planner: Planner, show: Show
) -> Advice:
    timetable, done = Timetable(case), count(1)
    state, past, stints = _find_state(case, stint.first, releases), None, [stint]
    warnings: list[str] = []
    if state == "releases":
        past, warnings = _run_released(case, stint.first, releases)
    elif state == "advice":
        follower = Follower(case, planner, lambda: show(next(done), "following the advice"))
        stints[:0] = timetable.list_stints(stint.first)
        past = follower.run_until(follower.follow(stints[:-1], peak=peak).asked, stint.first)
    outlook = look_ahead(case, stint, past, peak=peak)
    decision = planner.plan(outlook)
    asked = np.zeros(outlook.inflows.shape[1:])
    asked[[case.rows[node.name] for node in case.decided]] = decision.releases
    mean, *members = _run_members(outlook, stint, asked, planner)
    names = pd.Index([node.name for node in case.decided], dtype=str)
    warnings += [*timetable.warn_of_gaps(stints), *warn_of_case(case, outlook.has_future)]
    warnings += [*warn_of_held_limits(outlook), *warn_of_members_cut(members, asked)]
    return Advice(
        case=case,
        at=outlook.case.times[0],
        issued=timetable.issues[stint.number].time,
        until=timetable.time_of(stint.stop),
        plan=pd.DataFrame(decision.releases.T, outlook.case.times.rename("time"), names),
        state=state,
        peak_so_far=(planner.is_peak(case) and float(outlook.peak_so_far)) or None,
        members=dict(zip(timetable.members, members, strict=True)),
        schedule=mean,
        objective=decision.objective,
        source=decision.source,
        no_exact_because=decision.no_exact_because,
        nfev=decision.nfev,
        warnings=(*warnings, *mean.warnings),
    )


def _find_state(case: Case, first: int, releases: Released | None) -> str:
    """Say where the state at the step `first` comes from."""
    if not first or case.is_start_open:
        if releases is not None:
            raise ValueError(
                "releases are those made between the period's start and at, and none lie between. "
                "Give a later at, in a case that has the inflow until then"
            )
        return "initial"
    for node in case.nodes:
        if not node.is_inflow_known:
            raise CaseError(
                f"{node.name} has no inflow, so the water is known only at the period's start, "
                f"{when(case.times[0])}. Add the inflow since, or move the start and the state"
            )
    return "advice" if releases is None else "releases"


def past_of(case: Case, at: Any) -> Case:
    """The steps of a case whose releases have been made by that time."""
    first = Timetable(case).stint_at(at).first
    _find_state(case, first, {})
    return cut_period(case, 0, first)


def _run_released(case: Case, steps: int, releases: Any) -> tuple[Columns, list[str]]:
    """Run the releases that were made, and warn of the limits that they broke."""
    if isinstance(releases, Mapping | pd.DataFrame):
        # What has no dates is cut by position, if it goes on past the present.
        releases = {
            name: own[:steps] if np.ndim(own) == 1 and as_time_series(own) is None else own
            for name, own in dict(releases).items()
        }
    before = replace(cut_period(case, 0, steps), measures=())
    run = simulate(open_ends(score_by(before, "peak")), releases)
    past = {key: run.table[key].to_numpy().reshape(steps, -1).T for key in ("release", "storage")}
    for row, step in np.argwhere(past["storage"] < 0)[:1]:
        raise CaseError(
            f"the releases take more than {case.nodes[row].name} held, by "
            f"{when(case.times[step])}. Check their unit, and the inflow"
        )
    broken = (breach for breach in run.breaches if breach.step < steps)
    return past, [f"under the releases that were made, {breach}" for breach in broken]


def _run_members(
    outlook: Outlook, stint: Stint, asked: np.ndarray, planner: Planner
) -> list[Schedule]:
    """Run a plan on the members' mean, and on each member in the order in which they were given."""
    members = forecast_inflows(outlook.whole, stint.number, stint.first)
    cases = [outlook.case, *(with_inflows(outlook.case, inflows) for inflows in members)]
    return run_schedules(cases, asked, Limits.CUT, **planner.request.functions)
