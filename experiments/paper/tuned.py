"""DEA, EDEA and MEDEA on the flood, each tuned with the same effort.

python -m experiments.paper.tuned
"""

from itertools import product
from pathlib import Path

import pandas as pd

import jaxde
from experiments.paper.studies import BASE, CASE, CROSSOVERS, FAMILIES, FULL, STRATEGIES
from jaxde import reservoir
from jaxde.analysis import write_table

SPACE = {"f": (0.1, 1.0), "k": (0.0, 1.0), "cr": (0.0, 1.0), "strategy": list(STRATEGIES)}


def tune_families(
    runs: int = 2_000, tunings: int = 3, seeds: int = 200, max_evals: int = FULL.evaluations
) -> pd.DataFrame:
    """A row for each tuning: its settings, and their median gap on seeds that it never saw."""
    flood, rows = {BASE: reservoir.problems(CASE)[BASE]}, {}
    options = {"max_evals": max_evals, "progress": False}
    for crossover, family, seed in product(CROSSOVERS, FAMILIES, range(tunings)):
        start = getattr(jaxde, family)(crossover=crossover)
        tuning = jaxde.tune(start, SPACE, flood, runs=runs, seed=seed, **options)
        fresh = jaxde.run_study(flood, tuning.algorithm, seeds=seeds, **options)
        gap = jaxde.compare(fresh).summary["gap"].item()
        rows[crossover, family, seed] = tuning.settings | {"gap": gap, "improved": tuning.improved}
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.rename_axis(["crossover", "family", "seed"])


def main() -> None:
    table, out = tune_families(), Path("jaxde-out/paper")
    out.mkdir(parents=True, exist_ok=True)
    write_table(table, out / "tuned.csv")
    print(table.to_string())
    print("The flood's inflow is synthetic, and EDEA and MEDEA are reconstructed.")


if __name__ == "__main__":
    main()
