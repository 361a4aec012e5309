"""Each check: an algorithm, a suite, and whose results it is tested against."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from experiments.cec.peers import PAIRS, minionpy_results
from experiments.cec.published import authors_results
from experiments.cec.running import final_errors, reference
from jaxde import run_study
from jaxde.algorithms.names import as_algorithm
from jaxde.analysis.significance import holm
from jaxde.functions import cec

LEVEL = 0.05


class Check(NamedTuple):
    algorithm: str
    year: int
    variables: int
    functions: tuple[int, ...]
    against_authors: bool = True

    @property
    def max_evals(self) -> int:
        return 10_000 * self.variables


_ALL = tuple(range(1, 31))
_WITHOUT_F2 = (1, *range(3, 31))
# Of each kind: unimodal, multimodal (three), hybrid and composed.
_FEW = (1, 5, 7, 10, 15, 29)

CHECKS = {
    "jso": Check("jso", 2017, 10, _ALL),
    "jso-30": Check("jso", 2017, 30, _ALL),
    "lsrtde": Check("lsrtde", 2017, 10, _WITHOUT_F2),
    "lsrtde-30": Check("lsrtde", 2017, 30, _WITHOUT_F2),
    "lshade": Check("lshade", 2014, 10, _ALL),
    "shade": Check("shade", 2013, 30, (2, 12, 14, 18)),
    "jade": Check("jade", 2013, 30, (2, 12, 14, 18)),
    **{name: Check(name, 2017, 10, _FEW, False) for name in PAIRS},
}


def run_ours(check: Check, runs: int, store: Path | None = None) -> Iterable[np.ndarray]:
    """Each function's final errors."""
    ours = as_algorithm(check.algorithm) if check.against_authors else PAIRS[check.algorithm].ours
    if check.year == 2017:
        suite = cec(check.year, check.variables, functions=check.functions)
        return run_study(suite, ours, seeds=runs, store=store).fun.values[:, 0]
    each = (reference(check.year, number, check.variables) for number in check.functions)
    return (final_errors(ours, function, runs, check.max_evals) for function in each)


def measured(
    check: Check, data: Path, runs: int, store: Path | None = None
) -> Iterator[dict[str, float]]:
    """A row for each function, as it is finished. The check lists them in rising order."""
    for number, errors in zip(check.functions, run_ours(check, runs, store), strict=True):
        if check.against_authors:
            theirs = authors_results(data, check.algorithm, check.variables)[number]
        else:
            function = reference(check.year, number, check.variables)
            theirs = minionpy_results(PAIRS[check.algorithm], function, runs, check.max_evals)
        yield {
            "function": number,
            "mean": errors.mean(),
            "std": errors.std(ddof=1),
            "their_mean": theirs.mean,
            "their_std": theirs.std,
            "p": theirs.p_value(errors),
        }


def corrected(rows: Iterable[dict[str, float]]) -> pd.DataFrame:
    """The rows as a table, with Holm's correction over its functions."""
    table = pd.DataFrame(rows).set_index("function")
    table["p_holm"] = holm(np.asarray(table["p"]))
    table["differs"] = table["p_holm"] < LEVEL
    return table
