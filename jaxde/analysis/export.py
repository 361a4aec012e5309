"""Results as data for other programs."""

import math
import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxde._files import replacing
from jaxde._text import spreadsheet_text
from jaxde.analysis.comparison import Comparison, as_comparison
from jaxde.analysis.grid import Grid


def summary_data(comparison: Comparison) -> dict[str, Any]:
    """`runs` (the count), `note`, `encoding`, `finding`, `summary` and `ranks`, for `json.dumps`.

    The tables are lists of rows. JSON has no NaN or infinity, so those are None.
    """
    return {
        "runs": comparison._grid.loss.size,
        "note": comparison.note or None,
        "encoding": comparison._grid.attrs.get("encoding"),
        "finding": comparison.finding,
        "summary": _records(comparison.summary),
        "ranks": _records(comparison.ranks),
    }


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in row.items()
        }
        for row in table.reset_index().to_dict("records")
    ]


def write_iohanalyzer(runs: xr.Dataset | Comparison, path: str | os.PathLike[str]) -> None:
    """Write each run's progress as the long-form CSV that IOHanalyzer reads.

    The columns are evaluations, value, function, algorithm, dimension and run (the seed). A run
    has a row for each recorded improvement of its best feasible value, and one for its end.
    """
    grid = as_comparison(runs)._grid
    if grid.history is None:
        raise ValueError("runs has no 'history', which IOHanalyzer needs")
    if len(set(grid.sign)) > 1:
        raise ValueError(
            "runs has both minimised and maximised problems, and IOHanalyzer takes one sense for "
            "a file. Export them apart, as in runs.sel(problem=runs.maximize)"
        )
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        for problem in range(len(grid.problems)):
            _progress(grid, grid.history[problem], problem).to_csv(
                file, header=problem == 0, index=False, lineterminator="\r\n"
            )


def _progress(grid: Grid, history: np.ndarray, problem: int) -> pd.DataFrame:
    # A run that stopped at its target ends there, not at the next checkpoint.
    evals = np.fmin(grid.evals, grid.nfev[problem][..., None])
    changed = np.ones(history.shape, dtype=bool)
    changed[..., 1:] = history[..., 1:] != history[..., :-1]
    last = np.arange(len(grid.evals)) == (evals == evals[..., -1:]).argmax(axis=-1)[..., None]
    kept = np.isfinite(history) & (changed | last)
    algorithm, seed, _ = np.nonzero(kept)
    names = np.array([spreadsheet_text(name) for name in grid.algorithms], dtype=object)
    return pd.DataFrame(
        {
            "evaluations": evals[kept].astype(np.int64),
            "value": history[kept],
            "function": spreadsheet_text(grid.problems[problem]),
            "algorithm": names[algorithm],
            "dimension": 1 if grid.variables is None else int(grid.variables[problem]),
            "run": np.array([spreadsheet_text(name) for name in grid.seeds], dtype=object)[seed],
        }
    )
