"""Which algorithm and budget should `minimize` use by default? Run: python -m experiments.choosing

A run's score is the share of the 21 errors 1e2, 10^1.5, ..., 1e-8 that it gets below on BBOB.
"""

import argparse
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from jax import Array, lax

import jaxde

ALGORITHMS = ("de", "jde", "jade", "shade", "lshade", "jso", "lsrtde")
DEFAULT = "jso"
GROUPS = {"f1-5": 5, "f6-9": 9, "f10-14": 14, "f15-19": 19, "f20-24": 24}


@cache
def _any_function(variables: int) -> Callable[[Array, Array, Any], Array]:
    """All 24 as one, since with so few runs, compiling each would take longer than running it."""
    branches = [one.fun for one in jaxde.functions.bbob(variables, instances=[1]).values()]
    return lambda x, function, instance: lax.switch(function - 1, branches, x, instance)


def problems(variables: int, instances: int) -> dict[str, jaxde.Problem]:
    made = {}
    for function in range(1, 25):
        suite = jaxde.functions.bbob(
            variables, functions=[function], instances=range(1, instances + 1)
        )
        for name, one in suite.items():
            fun, args = _any_function(variables), (function, *one.args)
            made[name] = jaxde.Problem(fun, one.bounds, args, optimum=0.0, target=one.target)
    return made


def measure(
    algorithms: Sequence[str],
    sizes: Iterable[int],
    budgets: Sequence[int],
    instances: int,
    seeds: int,
) -> pd.DataFrame:
    """A row for each run. A budget is in evaluations for each variable."""
    tables = []
    for variables, budget in product(sizes, budgets):
        posed = problems(variables, instances)
        runs = jaxde.run_study(posed, algorithms, seeds=seeds, max_evals=budget * variables)
        score = 100 * (runs.first_hit >= 0).mean("tolerance").to_series()
        table = pd.DataFrame({"score": score, "solved": 100 * runs.success.to_series()})
        table = table.reset_index().assign(variables=variables, budget=budget)
        tables.append(table.assign(function=[posed[name].args[0] for name in table.problem]))
    return pd.concat(tables, ignore_index=True)


def summary(runs: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Tables in per cent, with a column for each algorithm."""
    runs = runs.assign(group=pd.cut(runs.function, [0, *GROUPS.values()], labels=list(GROUPS)))

    def mean(value: str, *by: str) -> pd.DataFrame:
        table = runs.pivot_table(value, ["budget", *by], "algorithm", observed=True)
        return table[runs.algorithm.unique()]

    tables = {
        "Score by size": mean("score", "variables"),
        "Score by group": mean("score", "group"),
        "Score": mean("score"),
        "Runs within 1e-8": mean("solved"),
    }
    if DEFAULT in set(runs.algorithm):
        # A function's instances and sizes are alike, so only the functions count as independent.
        scores = mean("score", "function")
        leads = scores.rsub(scores[DEFAULT], axis=0).groupby("budget")
        tables |= {f"Lead of {DEFAULT}": leads.mean(), "Its standard error": leads.sem()}
    return tables


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithms", nargs="+", default=ALGORITHMS)
    parser.add_argument("--variables", nargs="+", type=int, default=(3, 10, 20))
    parser.add_argument("--budgets", nargs="+", type=int, default=(1_000, 10_000))
    parser.add_argument("--instances", type=int, default=5, help="how many")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--out", type=Path, help="a CSV file for every run")
    given = parser.parse_args()
    runs = measure(given.algorithms, given.variables, given.budgets, given.instances, given.seeds)
    for title, table in summary(runs).items():
        print(f"\n{title}\n{table.round(1).to_string()}")
    if given.out:
        runs.to_csv(given.out, index=False)


if __name__ == "__main__":
    main()
