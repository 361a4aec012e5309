"""The releases and withdrawals of the source's check trace in jaxde's model, beside that trace."""

import numpy as np
import pandas as pd

from experiments.zambezi.published import CASE, DATA, LAKES
from jaxde import reservoir

_TWH_A_YEAR = 12e-6


def source_energy(lake, storage: np.ndarray, release: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The source's formula: the level at the start of the month, and 9810 N for a cubic metre."""
    level = np.interp(np.append(lake.initial_storage, storage[:-1]), *lake.elevation)
    watts = sum(
        np.minimum(plant.share * release, plant.turbine_capacity)
        * (level - plant.tailwater)
        * 9810
        * plant.efficiency
        for plant in lake.hydropower
    )
    return watts * 24 * days * 12e-12


def report() -> None:
    case = reservoir.load_case(CASE)
    trace = pd.read_csv(DATA / "check_trace_best_hydropower.csv")
    given = {lake: trace[f"r_{lake}"] for lake in LAKES}
    given |= {one.name: trace[f"d_{one.name[-1]}"] for one in case.withdrawals}
    run, times = reservoir.simulate(case, given), case.times
    means: list[str] = []
    is_leap = np.asarray(times.is_leap_year & (times.month == 2))
    print(
        "| Lake | Largest gap in storage, MCM | % of the lake | Last gap, MCM | Made by leap days "
        "| Energy, TWh a year | The trace's | By the source's formula |\n|---" + "|--:" * 7 + "|"
    )
    for lake in case.reservoirs:
        own = run.table[run.table.node == lake.name]
        storage, theirs = own.storage.to_numpy(), trace[f"e_{lake.name}"].mean()
        gap = storage - trace[f"s_{lake.name}"].to_numpy() / 1e6
        # February's water from itt reaches kgu in April.
        leap = is_leap | np.roll(is_leap, 2) * (lake.name == "kgu")
        days = times.days_in_month.to_numpy() - is_leap
        alike = source_energy(lake, storage, own.release.to_numpy(), days).mean()
        print(
            f"| {lake.name} | {np.abs(gap).max():.0f} "
            f"| {100 * np.abs(gap).max() / lake.max_storage.max():.2g} | {gap[-1]:+.0f} "
            f"| {np.diff(gap, prepend=0)[leap].sum():+.0f} "
            f"| {own.energy.mean() * _TWH_A_YEAR:.4f} | {theirs:.4f} | {alike:.4f} |"
        )
        means.append(f"{lake.name} {gap.mean():+.2g}")
    print("\nMean gaps, MCM:", ", ".join(means))
    print("Measures:", {name: f"{value:.6g}" for name, value in run.measures.items()})
    print(*run.breaches, sep="\n")
