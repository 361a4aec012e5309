"""The most energy from the 1,200 releases, beside each rule fitted for energy."""

import time
from dataclasses import replace

from experiments.zambezi.published import CASE
from jaxde import reservoir
from jaxde.reservoir.case.mapping import as_mapping


def for_energy():
    """The case with its districts served first, so that only the lakes' releases are decided."""
    keys = as_mapping(reservoir.load_case(CASE))
    keys["withdrawal"] = [one | {"decided": False} for one in keys["withdrawal"]]
    case = reservoir.load_case(keys)
    return replace(case, objective=replace(case.objective, kind="energy"))


def report() -> None:
    case = for_energy()
    print("| Decided by | TWh | Feasible | Seconds |\n|---|--:|---|--:|")
    for rule in (None, "zones", "rbf", "basin"):
        start = time.perf_counter()
        best = reservoir.solve(case, rule=rule)
        seconds = time.perf_counter() - start
        print(
            f"| {rule or 'a schedule'} | {best.objective / 1e6:.1f} | {best.feasible} "
            f"| {seconds:.0f} |",
            *best.warnings,
            sep="\n",
            flush=True,
        )
