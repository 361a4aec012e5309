"""DE, multi-start L-BFGS and dynamic programming on hydropower, which is not convex.

python -m experiments.energy
"""

import argparse
import time

import numpy as np
import pandas as pd

from jaxde import reservoir
from jaxde.reservoir.solving.lone_polish import polish_alone
from jaxde.reservoir.solving.problems import pose_problem

_MWH_PER_MCM_METRE = 9806.65 * 1e6 / 3.6e9


def synthetic_case(steps: int = 36) -> reservoir.Case:
    """A small pool whose level rises in terraces, with a flood that the turbines cannot pass."""
    days = np.arange(steps)
    inflow = 8 + 6 * np.sin(days / 2) + 45 * np.exp(-(((days - steps / 2) / 3) ** 2))
    lake = {
        "name": "lake",
        "inflow": inflow.round(1).tolist(),
        "initial_storage": 100,
        "final_storage": 100,
        "min_storage": 20,
        "max_storage": 200,
        "turbine_capacity": 22,
        "max_release": 80,
        "elevation": {"storage": [20, 50, 110, 130, 200], "level": [10, 22, 25, 36, 40]},
        "hydropower": {"tailwater": 0, "efficiency": 0.9},
    }
    units = {"flow": "MCM/d", "volume": "MCM", "level": "m"}
    keys = {"units": units, "period": {"step": "1d"}, "objective": {"kind": "energy"}}
    return reservoir.load_case({"name": "synthetic hydropower", "reservoir": [lake], **keys})


def dynamic_programming(case: reservoir.Case, spacing: float) -> float:
    """The most energy over storages on a grid. It shares no code with jaxde's model."""
    (lake,) = case.reservoirs
    grid = np.arange(lake.min_storage[0], lake.max_storage[0] + spacing / 2, spacing)
    level = np.interp(grid, *lake.elevation)
    head = (level[:, None] + level) / 2 - lake.hydropower[0].tailwater
    rate = lake.hydropower[0].efficiency * _MWH_PER_MCM_METRE * head
    best = np.where(np.isclose(grid, lake.initial_storage), 0, -np.inf)
    for inflow in lake.inflow:
        release = grid[:, None] + inflow - grid
        allowed = (release > -1e-9) & (release < lake.max_release[0] + 1e-9)
        energy = np.where(allowed, rate * np.minimum(release, lake.turbine_capacity[0]), -np.inf)
        best = (best[:, None] + energy).max(axis=0)
    return best[np.isclose(grid, lake.final_storage)].item()


def multi_start(case: reservoir.Case, evals: int, seed: int, each: int = 4000) -> float:
    """The best of as many polishes from random points as `evals` pays for."""
    problem, random, best = pose_problem(case, None, False), np.random.default_rng(seed), -np.inf
    while evals >= each:
        problem.x0 = random.uniform(*problem.bounds.T)
        found = polish_alone(problem, each)
        schedule, evals = reservoir.schedule_of(case, found.x), evals - found.nfev
        best = max(best, schedule.objective if schedule.feasible else -np.inf)
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds, case, evals = range(parser.parse_args().seeds), synthetic_case(), 200_000
    methods = {
        "Dynamic programming, 1,801 storages": lambda seed: dynamic_programming(case, 0.1),
        "JADE, then polish (solve)": lambda seed: reservoir.solve(case, seed=seed).objective,
        "JADE alone": lambda seed: reservoir.solve(case, seed=seed, polish=False).objective,
        "Multi-start L-BFGS": lambda seed: multi_start(case, evals, seed),
        "One start of L-BFGS": lambda seed: multi_start(case, 4000, seed),
    }
    rows = {}
    for name, method in methods.items():
        values = [method(0)]
        start = time.perf_counter()
        values += [method(seed) for seed in seeds[1 : 2 if "Dynamic" in name else None]]
        seconds = (time.perf_counter() - start) / max(1, len(values) - 1)
        rows[name] = [max(values), np.median(values), min(values), seconds]
    print(pd.DataFrame(rows, ["best MWh", "median", "worst", "warm seconds"]).T.round(2))


if __name__ == "__main__":
    main()
