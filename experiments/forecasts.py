"""Operating on an ensemble, beside its mean, no forecast and perfect foresight.

python -m experiments.forecasts [PART ...] [--data FOLDER] [--out FOLDER]

The parts are 1997, outlet, thinning, lake and dams. The first three need the data that
cases/storm_1997.py describes. **Those storms are scaled, and the plan's formulation was chosen on
them.** The last two are synthetic. --out keeps each part's table of events as a CSV file.
"""

import argparse
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from cases import storm_1997, storms
from jaxde import reservoir

LAKE_EVENTS, DAM_EVENTS = 100, 40
THINNED_TO, DRAWS = (5, 10, 20), 10
FLOODS = (storm_1997.bullards_bar, storm_1997.folsom)


def print_rows(rows: Iterable[dict]) -> None:
    rows = list(rows)
    for cells in (rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)):
        print("| " + " | ".join(map(str, cells)) + " |")
    print(flush=True)


def lake_table(case: dict, **keys) -> pd.DataFrame:
    """The replay's table of one lake, with its storages."""
    replay = reservoir.replay(case, **keys)
    (schedules,) = replay.schedules.values()
    storages = [schedules[method].table["storage"] for method in replay.table["method"]]
    return replay.table.assign(
        highest=[storage.max() for storage in storages],
        lowest=[storage.min() for storage in storages],
        last=[storage.iloc[-1] for storage in storages],
        target=case["reservoir"][0]["target_storage"],
    )


def print_lakes(table: pd.DataFrame) -> None:
    print_rows(
        {
            "Lake": row.event,
            "Method": row.method,
            "Limits kept": "yes" if row.feasible else "no",
            "Peak, cfs": f"{row.peak:,.0f}",
            "Lowest storage": f"{row.lowest:,.0f}",
            "Highest": f"{row.highest:,.0f}",
            "Last, against the target": f"{row.last / row.target - 1:+.2%}",
        }
        for row in table.itertuples()
    )


def both_floods(data: Path) -> pd.DataFrame:
    table = pd.concat(lake_table(flood(data)) for flood in FLOODS)
    print_lakes(table)
    return table


def with_outlet_table(data: Path) -> pd.DataFrame:
    case = storm_1997.folsom(data, outlet_table=True)
    table = pd.concat(lake_table(case, seed=seed).assign(seed=seed) for seed in range(3))
    print_lakes(table.assign(event=[f"Folsom, seed {seed}" for seed in table["seed"]]))
    return table


def thinned(case: dict, count: int, seed: int, folder: Path) -> dict:
    """The case with some of its members, drawn at random and the same in every issue."""
    (lake,) = case["reservoir"]
    members = pd.read_csv(lake["forecast"]["file"], index_col=["issued", "time"])
    members.sample(count, axis=1, random_state=seed).to_csv(folder / "thinned.csv")
    forecast = lake["forecast"] | {"file": str(folder / "thinned.csv")}
    return case | {"reservoir": [lake | {"forecast": forecast}]}


def with_fewer_members(data: Path) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        table = pd.concat(
            lake_table(thinned(flood(data), count, seed, Path(folder))).assign(members=count)
            for flood in FLOODS
            for count in THINNED_TO
            for seed in range(DRAWS)
        ).query("method == 'ensemble'")
    print_rows(
        {
            "Lake": lake,
            "Members": count,
            f"Draws of {DRAWS} that break a limit": (~rows["feasible"]).sum(),
            "Peak, cfs": "{:,.0f} to {:,.0f}".format(*rows["peak"].agg(["min", "max"])),
            "Highest storage": "{:,.0f} to {:,.0f}".format(*rows["highest"].agg(["min", "max"])),
        }
        for (lake, count), rows in table.groupby(["event", "members"])
    )
    return table


def mean_with_interval(differences: pd.Series) -> str:
    """The 95% interval is Student's, over events."""
    low, high = stats.ttest_1samp(differences, 0).confidence_interval()
    return f"{differences.mean():+,.0f} ({low:+,.0f} to {high:+,.0f})"


def paired_rows(table: pd.DataFrame) -> Iterable[dict]:
    """The ensemble less each other method, on the same events."""
    methods = {name: rows.set_index("event") for name, rows in table.groupby("method", sort=False)}
    ours = methods.pop("ensemble")
    calm = ours["calm"]
    for name, theirs in methods.items():
        won = int((ours["feasible"] & ~theirs["feasible"]).sum())
        lost = int((theirs["feasible"] & ~ours["feasible"]).sum())
        chance = stats.binomtest(won, won + lost).pvalue if won + lost else 1
        peak, off_target = (ours[key] - theirs[key] for key in ("peak", "off_target"))
        yield {
            "The ensemble against": name,
            "Only it keeps the limits": won,
            "Only the other does": lost,
            "p of the sign test": f"{chance:.2g}",
            "Peak in floods": mean_with_interval(peak[~calm]),
            "Peak in calm events": mean_with_interval(peak[calm]),
            "Last storage in calm events": mean_with_interval(off_target[calm]),
        }


def side_by_side(case: dict) -> pd.DataFrame:
    replay = reservoir.replay(case)
    table = replay.table
    in_floods = table[~table["calm"]].groupby("method")["peak"].mean()
    print_rows(
        {
            "Method": row.Index,
            "Floods held": f"{row.floods_held} of {row.floods}",
            "Events with a limit broken": f"{row.broken} of {row.events}",
            "Worst overflow": f"{row.worst_overflow:,.0f}",
            "Mean peak in floods": f"{in_floods.get(row.Index, np.nan):,.0f}",
            "In calm events": f"{row.calm_peak:,.0f}",
            "Last storage less target, in calm events": f"{row.calm_off_target:+,.0f}",
            "In all": f"{row.mean_off_target:+,.0f}",
        }
        for row in replay.summary.itertuples()
    )
    print_rows(paired_rows(table))
    return table


PARTS = {
    "1997": both_floods,
    "outlet": with_outlet_table,
    "thinning": with_fewer_members,
    "lake": lambda _: side_by_side(storms.one_lake(range(LAKE_EVENTS))),
    "dams": lambda _: side_by_side(storms.two_dams(range(DAM_EVENTS))),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--data", type=Path, default=storm_1997.DATA)
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is named {min(unknown)}. Choose from {', '.join(PARTS)}")
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
    for part in arguments.parts or PARTS:
        print(f"## {part}\n")
        table = PARTS[part](arguments.data)
        if arguments.out:
            table.to_csv(arguments.out / f"{part}.csv", index=False)


if __name__ == "__main__":
    main()
