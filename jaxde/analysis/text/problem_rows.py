"""The summary as text, problem by problem, for the terminal and the report alike."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxde.analysis.comparison import Comparison
from jaxde.analysis.wording import (
    budget_text,
    gap_text,
    number_text,
    objective_text,
    percent,
    problem_facts,
)

FEASIBLE_ONLY = "* Of the feasible runs only. Medians, gaps, ranks and tests count every run."


class ProblemRows(NamedTuple):
    """One problem's table. `rows` maps each algorithm's position to its cells, best first."""

    name: str
    facts: str
    rows: dict[int, dict[str, str]]


def format_problems(comparison: Comparison) -> Iterator[ProblemRows]:
    grid = comparison._grid
    columns = {
        name: values.to_numpy().reshape(grid.loss.shape[:2])
        for name, values in comparison.summary.items()
    }
    budgets_differ = len(np.unique(grid.budgets[~np.isnan(grid.budgets)])) > 1
    for problem, name in enumerate(grid.problems):
        optimum, sign = grid.optimum[problem], grid.sign[problem]
        rows = {}
        for algorithm in np.argsort(columns["rank"][problem], kind="stable").tolist():
            row = {column: values[problem, algorithm] for column, values in columns.items()}
            rows[algorithm] = _format_cells(row, grid.absolute[problem], sign)
        facts = [problem_facts(optimum, sign, grid.objectives[problem])]
        facts += ["absolute gaps"] * bool(grid.absolute[problem] and abs(optimum) > 0)
        facts += ["noisy"] * bool(grid.noisy[problem])
        if budgets_differ:
            facts.append(budget_text(grid.budgets[problem, grid.counts[problem] > 0]))
        yield ProblemRows(name, ", ".join(filter(None, facts)), rows)


def _format_cells(row: dict[str, float], absolute: bool, sign: float) -> dict[str, str]:
    def of_feasible(value: float, digits: int) -> str:
        is_partial = row["feasible_rate"] < 1 and not math.isnan(value)
        return number_text(value, digits) + "*" * int(is_partial)

    objectives = ("best", "worst", "median", "median_low", "median_high")
    return {
        **{name: objective_text(row[name], sign) for name in objectives},
        "mean": of_feasible(row["feasible_mean"], 6),
        "std": of_feasible(row["feasible_std"], 3),
        "gap": gap_text(row["gap"], absolute),
        "noise": number_text(row.get("standard_error", math.nan), 2),
        "runs": f"{row['runs']:,}",
        "rank": number_text(row["rank"]),
        "feasible": percent(row["feasible_rate"]),
        "success": percent(row["success_rate"]),
    }
