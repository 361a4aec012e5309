"""Plans on an ensemble: DE's gap to the exact plan, their times, and how those grow with members.

python -m benchmarks.forecasts [gaps] [times] [members] [--data FOLDER]

FOLDER holds the data that cases/storm_1997.py describes. Every time is taken after start-up.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import jax.monitoring
import numpy as np

from benchmarks.machine import description
from cases import storm_1997, storms
from jaxde import reservoir
from jaxde.internals.configuration import LOWERED_EVENT
from jaxde.reservoir.advising.following import Follower, look_ahead
from jaxde.reservoir.advising.planner import Planner
from jaxde.reservoir.advising.timetable import Timetable

SOLVERS = {"exact": "exact", "DE": "jso"}
MEMBERS = (10, 40, 160, 640)
GAP_TARGET = 0.01
_compiled: list[str] = []


def planner_of(algorithm: str) -> Planner:
    return Planner(None, False, None, algorithm, None, 0, None)


def list_gaps(case: reservoir.Case) -> Iterator[tuple[float, int]]:
    """At each issue, from the state that the exact plans left: DE's gap, and its compilations."""
    follower, search = Follower(case, planner_of("exact"), lambda: None), planner_of(SOLVERS["DE"])
    asked, decisions = follower.follow(Timetable(case).list_stints(len(case.times)))
    for stint, exact in decisions:
        outlook = look_ahead(case, stint, follower.run_until(asked, stint.first))
        before = len(_compiled)
        yield search.plan(outlook).objective / exact.objective - 1, len(_compiled) - before


def gaps(data: Path) -> None:
    cases = {
        "Bullards Bar": storm_1997.bullards_bar(data),
        "Folsom": storm_1997.folsom(data),
        **{f"Two dams, seed {seed}": storms.two_dams([seed]) for seed in range(5, 9)},
        "Two dams, seed 5, with 5 members": storms.two_dams([5], members=5),
    }
    print(f"| Case | Issues | Median gap | Largest | Over {GAP_TARGET:.0%} | Later compilations |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, case in cases.items():
        found, compilations = np.transpose(list(list_gaps(reservoir.load_case(case))))
        print(
            f"| {name} | {len(found)} | {np.median(found):.3%} | {found.max():.2%} "
            f"| {np.sum(found > GAP_TARGET)} | {compilations[1:].sum():.0f} |",
            flush=True,
        )


def time_call(work: Callable[[], object], repeats: int = 1) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds))


def times(data: Path) -> None:
    case = reservoir.load_case(storm_1997.bullards_bar(data))
    print("| Solver | `advise`, s | First `replay`, s | Again, s | Compilations then |")
    print("|---|--:|--:|--:|--:|")
    for name, algorithm in SOLVERS.items():
        advise = partial(reservoir.advise, case, algorithm=algorithm)
        replay = partial(reservoir.replay, case, algorithm=algorithm)
        advise()
        decision, first, before = time_call(advise, 3), time_call(replay), len(_compiled)
        again = time_call(replay)
        print(
            f"| {name} | {decision:.2f} | {first:.1f} | {again:.1f} | {len(_compiled) - before} |"
        )


def members(_: Path) -> None:
    print("| Members | " + " | ".join(f"{name}, s | × the first" for name in SOLVERS) + " |")
    print("|--:|" + "--:|--:|" * len(SOLVERS))
    first: dict[str, float] = {}
    for count in MEMBERS:
        case = reservoir.load_case(storms.one_lake([1], members=count, horizon=14))
        cells = []
        for name, algorithm in SOLVERS.items():
            advise = partial(reservoir.advise, case, algorithm=algorithm)
            advise(max_evals=1000)
            seconds = time_call(advise, 3 if count < MEMBERS[-1] else 1)
            cells.append(f"{seconds:.2f} | {seconds / first.setdefault(name, seconds):.1f}")
        print(f"| {count} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (gaps, times, members)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--data", type=Path, default=storm_1997.DATA)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no part is named {min(unknown)}. Choose from {', '.join(parts)}")
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: _compiled.append(event) if event == LOWERED_EVENT else None
    )
    print(description())
    for part in arguments.parts or parts:
        print()
        parts[part](arguments.data)


if __name__ == "__main__":
    main()
