import argparse
import os
from importlib.util import find_spec

from benchmarks.machine import description
from benchmarks.peers.timing import timed
from benchmarks.peers.work import Work

_JAX_PEERS = ("evosax", "mutax", "evosax, sharded", "mutax, sharded")
# For each race: the work, and each contender's number of runs, jaxde's first.
RACES = {
    "sphere-bin": (Work(), {"jaxde": 3000, "SciPy": 8} | dict.fromkeys(_JAX_PEERS, 32)),
    "ackley": (Work("ackley", "rand/1/exp"), {"jaxde": 2000, "pygmo": 200}),
    "flood": (Work("flood", "rand/1/exp"), {"jaxde": 2000, "SciPy": 12}),
    "jso": (Work("flood", "jso", evals=100_000), {"jaxde": 100, "minionpy": 100}),
    "sphere-exp": (Work(strategy="rand/1/exp"), {"jaxde": 4000, "C": 4000}),
    "one-call": (Work(), {"jaxde minimize": 200, "SciPy, one call": 4}),
}


def scaling() -> dict:
    """The rate against runs, variables and population, beside the fastest peers."""
    races = {}
    for runs in (1, 10, 100, 1000, 10_000):
        races[f"runs: {runs}"] = Work(strategy="rand/1/exp"), dict.fromkeys(("jaxde", "C"), runs)
    for variables, population in ((10, 25), (100, 25), (1000, 25), (25, 100), (25, 1000)):
        work = Work("ackley", "rand/1/exp", variables, population)
        races[f"{variables} variables, population {population}"] = (
            work,
            {
                "jaxde": 30_000 // variables,
                "pygmo": 4000 // variables,
            },
        )
    return races


def installed(name: str) -> bool:
    return name == "C" or find_spec(name.replace(",", " ").split()[0].lower()) is not None


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers")
    parser.add_argument("races", nargs="*", help=f"of {', '.join(RACES)}; all by default")
    parser.add_argument("--scaling", action="store_true", help=scaling.__doc__)
    options = parser.parse_args()
    races = scaling() if options.scaling else {name: RACES[name] for name in options.races or RACES}
    # Each process has one core.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print(description())
    print(
        "| Race | Contender | Runs | Start-up, s | Million evals/s | Median result | jaxde's lead |"
    )
    print("|---|---|--:|--:|--:|--:|--:|")
    for race, (work, contenders) in races.items():
        ours = None
        present = {name: runs for name, runs in contenders.items() if installed(name)}
        for name, (runs, start_up, rate, median) in zip(present, timed(work, present), strict=True):
            lead, ours = f"{ours / rate:.3g}×" if ours else "", ours or rate
            cells = (
                race,
                name,
                runs,
                f"{start_up:.1f}",
                f"{rate / 1e6:.3g}",
                f"{median:.3g}",
                lead,
            )
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
