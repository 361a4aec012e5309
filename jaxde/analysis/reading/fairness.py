"""What makes a join of several inputs ambiguous, which is refused, or unfair, which is said."""

import json
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from jaxde._text import counted
from jaxde.analysis.reading.joins import RUN
from jaxde.analysis.reading.run_arrays import RunArrays
from jaxde.analysis.reading.run_lists import OF_A_PROBLEM, Source
from jaxde.analysis.wording import name_list, number_text

# Parts of a problem's definition that have checks of their own.
_CHECKED_APART = ("optimum", "maximize", "max_evals", "gap", "checkpoints")
# A tool that finishes its last generation spends a little more than its budget.
_OVERRUN = 1.01


def check_problems(rows: pd.DataFrame, sources: list[Source]) -> None:
    """Refuse one name for two problems. `rows` are all the runs, each with its `source`."""
    stated = rows.drop_duplicates(["problem", *OF_A_PROBLEM, "definition"])
    for problem, own in stated[stated.duplicated("problem", keep=False)].groupby("problem"):
        for key in OF_A_PROBLEM:
            known = own[own[key].notna()]
            values = known[key].to_numpy()
            for at in np.flatnonzero(~np.isclose(values, values[:1], rtol=1e-9, atol=0)):
                first, other = (sources[index].name for index in known["source"].iloc[[0, at]])
                raise ValueError(
                    f"problem {problem!r} has {key!r} {number_text(values[0], 12)} in {first}, but "
                    f"{number_text(values[at], 12)} in {other}. If these are two problems, give "
                    "them different names"
                )
        for a, b in combinations(own[own["definition"] != ""].itertuples(), 2):
            if keys := _list_differences(a.definition, b.definition, _CHECKED_APART):
                raise ValueError(
                    f"{sources[a.source].name} and {sources[b.source].name} have different "
                    f"problems named {problem!r}: they differ in {name_list(keys)}. Rename one "
                    "with assign_coords, or if they are the same, use drop_vars('definition')"
                )


def check_algorithms(rows: pd.DataFrame, sources: list[Source]) -> None:
    """Refuse one name for two algorithms, or for one with two budgets on a problem."""
    stated = rows.drop_duplicates(["problem", "algorithm", "source"])
    shared = stated[stated.duplicated(["problem", "algorithm"], keep=False)]
    for (problem, algorithm), own in shared.groupby(["problem", "algorithm"]):
        for a, b in combinations(own.itertuples(), 2):
            first, other = sources[a.source], sources[b.source]
            if reason := _tell_apart(a, b, first.grid, other.grid):
                raise ValueError(
                    f"{first.name} and {other.name} both have {algorithm!r} on {problem!r}, but "
                    f"{reason}. Give them different names, or leave one out"
                )
    families = stated[stated["family"] != ""].groupby("algorithm")["family"].unique()
    for algorithm, found in families[families.map(len) > 1].items():
        raise ValueError(
            f"{algorithm!r} names algorithms of different families, {name_list(found)}. Give them "
            "different names"
        )


def _tell_apart(a: Any, b: Any, first: RunArrays | None, other: RunArrays | None) -> str:
    if (first is None) != (other is None):
        return "one is a study and the other a DataFrame, whose runs may be another program's"
    if abs(a.budget - b.budget) > 0:
        return f"with budgets of {a.budget:,.0f} and {b.budget:,.0f} evaluations"
    if first is None or other is None or not (a.settings and b.settings):
        return ""
    keys = _list_differences(a.settings, b.settings)
    keys += [key for key in ("polish", "dtype") if first.attrs.get(key) != other.attrs.get(key)]
    return f"they differ in {name_list(keys)}" if keys else ""


def _list_differences(first: str, other: str, ignored: tuple[str, ...] = ()) -> list[str]:
    """The keys in which two JSON objects differ."""
    try:
        a, b = dict(json.loads(first)), dict(json.loads(other))
    except (TypeError, ValueError):
        a, b = {"description": first}, {"description": other}
    return [key for key in a | b if key not in ignored and a.get(key) != b.get(key)]


def find_repeats(rows: pd.DataFrame, sources: list[Source]) -> np.ndarray:
    """A mask of the runs that an earlier input has too, as when two studies share a baseline."""
    repeats = rows.duplicated([*RUN])
    for clash in rows[repeats & ~rows.duplicated([*RUN, "fun", "violation"])].itertuples():
        same = (rows[[*RUN]] == [clash.problem, clash.algorithm, clash.seed]).all(axis=1)
        first = rows[same].iloc[0]
        raise ValueError(
            f"{sources[first['source']].name} and {sources[clash.source].name} both have seed "
            f"{clash.seed} of {clash.algorithm!r} on {clash.problem!r}, with different results: "
            f"{first['fun']} and {clash.fun}. Leave one out, or give it another seed or name"
        )
    return repeats.to_numpy()


def note_settings(rows: pd.DataFrame) -> Iterator[str]:
    """Settings may follow a problem's size, so they need only be the same on each problem."""
    kinds = rows[rows["settings"] != ""].groupby("algorithm", sort=False)["settings"].nunique()
    if varied := list(kinds.index[kinds > 1]):
        yield f"The settings of {name_list(varied)} differ from problem to problem."


def warn_of_lone_problems(grid: RunArrays) -> Iterator[str]:
    ran = grid.counts > 0
    lone = ran.sum(axis=1) == 1
    if len(grid.algorithms) == 1 or not lone.any():
        return
    parts = [
        f"only {name_list([name])} ran {name_list(np.array(grid.problems, object)[lone & own])}"
        for name, own in zip(grid.algorithms, ran.T, strict=True)
        if (lone & own).any()
    ]
    listed = "; ".join(parts[:3] + ["and so on"] * (len(parts) > 3))
    if lone.all():
        raise ValueError(
            f"no two algorithms ran the same problem: {listed}. A problem must have one name in "
            "all the runs"
        )
    yield f"Left out of all tests and mean ranks: {counted(lone.sum(), 'problem')}, as {listed}."


def warn_of_budgets(grid: RunArrays) -> Iterator[str]:
    """Where a budget is not stated, the evaluations that were spent show how large it was."""
    spent = np.fmax.reduce(np.where(grid.made, grid.nfev, np.nan), axis=-1)
    least = np.fmin.reduce(grid.budgets, axis=1, keepdims=True)
    had = np.where(np.isnan(grid.budgets) & (spent > _OVERRUN * least), spent, grid.budgets)
    unequal = np.flatnonzero((had > least).any(axis=1))
    if unequal.size:
        row = had[unequal[0]]
        most, fewest = (grid.algorithms[at] for at in (np.nanargmax(row), np.nanargmin(row)))
        where = name_list([grid.problems[at] for at in unequal])
        yield (
            f"The budgets are unequal on {where}, so the comparison is not fair there: "
            f"{name_list([most])} had {np.nanmax(row):,.0f} evaluations"
            f"{' on the first' * (unequal.size > 1)}, and {name_list([fewest])} "
            f"{np.nanmin(row):,.0f}."
        )
