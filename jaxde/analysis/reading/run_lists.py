"""A study or a long DataFrame as a list of its runs, the form in which they are joined."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxde._checks import abridge
from jaxde.analysis.reading.joins import RUN
from jaxde.analysis.reading.run_arrays import RunArrays
from jaxde.analysis.reading.spreading import read_numbers, read_words

# A published table's column `std`, under a name that no trace has.
STATED_STD = "stated std"
# What is known of a run, and of a problem, with the value that stands for "not said".
OF_A_RUN = {
    "fun": np.nan,
    "violation": 0.0,
    "status": 0.0,
    "success": np.nan,
    "nfev": np.nan,
    "budget": np.nan,
    "standard_error": np.nan,
    STATED_STD: np.nan,
}
OF_A_PROBLEM = ("optimum", "maximize", "variables", "absolute_gap", "noisy")
# Another tool's codes for how a run ended are not jaxde's.
_COLUMNS = ("fun", "violation", "nfev", "budget", "standard_error", "std", *OF_A_PROBLEM)


@dataclass(frozen=True, eq=False)
class Source:
    """One input of a comparison. `rows` has a row for each run that was made.

    For a study these are in the order of `grid.made`. A DataFrame has no `grid`.
    """

    name: str
    rows: pd.DataFrame
    grid: RunArrays | None
    lone_nans: bool


def list_study(name: str, grid: RunArrays) -> Source:
    runs = grid.dataset
    problem, algorithm, _ = np.nonzero(grid.made)
    columns: dict[str, Any] = {
        "problem": np.array(grid.problems, object)[problem],
        "algorithm": np.array(grid.algorithms, object)[algorithm],
        "seed": grid.seeds[grid.made],
    }
    for key, default in (OF_A_RUN | dict.fromkeys(OF_A_PROBLEM, np.nan)).items():
        columns[key] = read_numbers(runs, key, RUN, default)[grid.made]
    columns["status"] = np.nan_to_num(columns["status"])
    columns["nfev"] = grid.nfev[grid.made]
    columns["budget"] = grid.budgets[problem, algorithm]
    # An optimum of 0 has one kind of gap, and a study that timed nothing has not chosen.
    is_chosen = (np.nan_to_num(grid.optimum) != 0) & (
        "absolute_gap" in runs or grid.first_hit is not None
    )
    columns["absolute_gap"] = np.where(is_chosen, grid.absolute, np.nan)[problem]
    columns["definition"] = np.array(read_words(runs, "definition", "problem"), object)[problem]
    columns["family"] = np.array(grid.families, object)[algorithm]
    columns["settings"] = np.array(grid.settings, object)[algorithm]
    return Source(name, pd.DataFrame(columns), grid, grid.lone_nans)


def list_frame(name: str, frame: pd.DataFrame) -> Source:
    levels = [level for level in frame.index.names if level in RUN and level not in frame]
    frame = frame.reset_index(levels) if levels else frame
    _check_columns(name, frame)
    rows = pd.DataFrame({key: _read_labels(name, frame, key) for key in RUN})
    if (again := rows.duplicated()).any():
        problem, algorithm, seed = rows[again].iloc[0]
        if "seed" not in frame:
            raise ValueError(
                f"{name} has no column 'seed', but several rows for {algorithm!r} on {problem!r}. "
                "Add a column that tells their runs apart"
            )
        raise ValueError(
            f"{name} repeats seed {seed} of {algorithm!r} on {problem!r}"
            + f", and {again.sum() - 1:,} more" * int(again.sum() > 1)
            + ". Each run needs one row. If these are different problems, as of two dimensions, "
            "give them different names"
        )
    given = {key: _read_column(name, frame, key) for key in _COLUMNS if key in frame}
    given[STATED_STD] = given.pop("std", np.full(len(rows), np.nan))
    rows = rows.assign(**OF_A_RUN | dict.fromkeys(OF_A_PROBLEM, np.nan) | given)
    made = rows["fun"].notna() | (rows["nfev"] > 0) | rows["violation"].gt(0)
    if not made.any():
        raise ValueError(f"{name} holds no run: its column 'fun' has no number")
    rows = rows[made].assign(definition="", family="", settings="")
    return Source(name, rows, None, not made.all())


def _check_columns(name: str, frame: pd.DataFrame) -> None:
    if missing := [repr(key) for key in ("problem", "algorithm", "fun") if key not in frame]:
        raise ValueError(
            f"{name} has no column {' or '.join(missing)}. A DataFrame needs a row for each run, "
            "with 'problem', 'algorithm', 'seed' and 'fun'. Its columns are: "
            f"{abridge(list(map(str, frame.columns))) or 'none'}"
        )
    for key in (*RUN, *_COLUMNS):
        if key in frame and frame[key].ndim > 1:
            raise ValueError(f"{name} has several columns {key!r}; keep one")


def _read_labels(name: str, frame: pd.DataFrame, key: str) -> np.ndarray:
    if key not in frame:
        return np.full(len(frame), "0", object)
    codes, labels = pd.factorize(frame[key])
    # Joined to a table of runs, a published table's rows are left without a seed.
    if key != "seed" and (codes < 0).any():
        raise ValueError(f"{name} has no {key} in its row {frame.index[codes.argmin()]}")
    return np.array([*map(_label_text, labels), "0"], object)[codes]


def _label_text(label: Any) -> str:
    """Pandas turns whole numbers into floats on many occasions, and 3.0 is still 3."""
    is_whole = isinstance(label, float) and label.is_integer()
    return str(int(label) if is_whole else label)


def _read_column(name: str, frame: pd.DataFrame, key: str) -> np.ndarray:
    column = frame[key]
    try:
        return column.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        cells = column.astype(object)
        odd = cells[pd.to_numeric(cells, errors="coerce").isna() & cells.notna()]
        found = f"{odd.iloc[0]!r} in its row {odd.index[0]}" if len(odd) else column.dtype
        raise TypeError(f"the column {key!r} of {name} must hold numbers, not {found}") from None
