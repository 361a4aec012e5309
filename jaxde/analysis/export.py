"""Results as data for other programs."""

import csv
import math
import os
import re
import warnings
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from jaxde._files import replacing
from jaxde._text import spreadsheet_text
from jaxde.analysis.comparison import Comparison, as_comparison
from jaxde.analysis.reading.pooling import Runs
from jaxde.analysis.wording import name_list

_COCO_NAME = re.compile(r"bbob_f([0-9]{3})_i([0-9]{2,6})_d([0-9]{2,3})")


def summary_data(comparison: Comparison) -> dict[str, Any]:
    """A comparison for `json.dumps`. Tables are lists of rows, and NaN and infinity are None."""
    return {
        "runs": int(comparison._grid.counts.sum()),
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


def write_iohanalyzer(runs: Runs | Comparison, path: str | os.PathLike[str]) -> None:
    """Write the progress of each of the `runs` to `path`, as the long CSV that IOHanalyzer reads.

    The columns are evaluations, value, function, algorithm, dimension and run (the seed). Every run
    has a row at every checkpoint of `history`, with its best feasible value so far. Until it has
    one, the value is inf, or -inf if the problem is maximised. A run that has stopped keeps its
    final value, so a running time read from the file is rounded up to a checkpoint. A run that was
    never made, or has no history, has no rows.

    If every problem has a BBOB name, `function` is its number, so that IOHanalyzer pools its
    instances. `run` then counts from 1, and two more columns give the instance and the seed.
    """
    grid = as_comparison(runs)._grid
    if grid.history is None:
        raise ValueError("runs has no 'history', which IOHanalyzer needs")
    if len(set(grid.sign)) > 1:
        raise ValueError(
            "runs has both minimised and maximised problems, and IOHanalyzer takes one sense for "
            "a file. Export them apart, as in runs.sel(problem=runs.maximize)"
        )
    if grid.noisy.any():
        warnings.warn(
            "IOHanalyzer keeps the best value so far, which is a lucky draw on "
            f"{name_list(np.array(grid.problems, object)[grid.noisy])}. Its figures will look "
            "better under noise than the runs were",
            stacklevel=2,
        )
    bbob = _bbob_labels(grid.problems, grid.loss.shape[-1])
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        columns = ["evaluations", "value", "function", "algorithm", "dimension", "run"]
        writer.writerow(columns + ["instance", "seed"] * bool(bbob))
        for p, problem in enumerate(grid.problems):
            counts = grid.checkpoints(p)[0].astype(np.int64).tolist()
            if not counts:
                continue
            function, instance, first_run = bbob[p] if bbob else (spreadsheet_text(problem), 0, 0)
            # Any finite stand-in for "no feasible value" would reach some target.
            loss = np.where(grid.infeasible[p, ..., None], np.inf, grid.best_so_far(p))
            # IOHanalyzer stops reading a run at the first count that only other runs have. So no
            # row of a run is left out, and none is added where it stopped.
            for a, s in np.argwhere(~np.isnan(loss[..., 0])).tolist():
                labels = function, spreadsheet_text(grid.algorithms[a]), int(grid.variables[p])
                seed = spreadsheet_text(grid.seeds[p, a, s])
                run = (first_run + s, instance, seed) if bbob else (seed,)
                progress = zip(counts, (grid.sign[p] * loss[a, s]).tolist(), strict=True)
                writer.writerows((count, value, *labels, *run) for count, value in progress)


def _bbob_labels(problems: list[str], seeds: int) -> list[tuple[int, int, int]]:
    """Each problem's function, instance and first run's number. Empty if not all are BBOB's."""
    labels = []
    earlier: Counter[tuple[int, int]] = Counter()
    for problem in problems:
        if not (name := _COCO_NAME.fullmatch(problem)):
            return []
        function, instance, dimension = map(int, name.groups())
        labels.append((function, instance, earlier[function, dimension] + 1))
        earlier[function, dimension] += seeds
    return labels
