"""A results Dataset, or any selection from one, checked and read as `RunArrays`."""

from collections import Counter

import numpy as np
import xarray as xr

from jaxde.analysis.reading import joins
from jaxde.analysis.reading.beaten import find_beaten
from jaxde.analysis.reading.joins import RUN
from jaxde.analysis.reading.run_arrays import RunArrays
from jaxde.analysis.reading.spreading import (
    checkpoint_dim_of,
    read_numbers,
    read_words,
    spread_variable,
)

_INFEASIBLE_STATUSES = (3, 4)
_SUCCESSFUL_STATUSES = (0, 1, 5, 6, 7)


def read_arrays(runs: xr.Dataset) -> RunArrays:
    if "fun" not in runs:
        raise ValueError("runs has no variable 'fun', the objective that each run reached")
    for dim in RUN:
        _read_labels(runs, dim)
    joins.check_none_is_cut_short(runs)
    lone_nans, joined = joins.has_lone_nans(runs), joins.drop_empty_labels(runs)
    runs = joins.gather_facts(joined)
    problems, algorithms, seeds = (_read_labels(runs, dim) for dim in RUN)

    sign = _read_signs(runs, problems)
    loss, violation, success = _read_outcomes(runs, sign)
    made = ~np.isnan(loss)
    history, evals = _read_history(runs, made)
    budgets = _read_budgets(runs, loss, history, evals)
    noise = np.where(made, read_numbers(runs, "standard_error", RUN, np.nan), np.nan)
    # A study that knew no optimum timed nothing, even if another that it is joined to knew one.
    timed = made & ~np.isnan(read_numbers(joined, "optimum", RUN, np.nan))
    first_hit, tolerances = _read_hits(runs, timed)

    optimum = read_numbers(runs, "optimum", RUN[:1], np.nan)
    optimum[np.isinf(optimum)] = np.nan
    beaten, definitions = [], read_words(runs, "definition", "problem")
    for at, facts in enumerate(zip(problems, definitions, strict=True)):
        own_history = None if history is None else history[at]
        found = find_beaten(runs, *facts, sign[at], optimum[at], loss[at], noise[at], own_history)
        if found:
            beaten.append(found)
            optimum[at] = np.nan if found.is_fault else optimum[at]
    absolute = (read_numbers(runs, "absolute_gap", RUN[:1], 0) == 1) | (optimum == 0)
    usual_nfev = budgets[..., None] if "budget" in runs else runs.attrs.get("max_evals", np.nan)
    return RunArrays(
        dataset=runs,
        problems=problems,
        algorithms=algorithms,
        seeds=np.broadcast_to(np.array(seeds, object), loss.shape),
        loss=loss,
        violation=violation,
        success=success,
        nfev=read_numbers(runs, "nfev", RUN, usual_nfev),
        standard_error=noise,
        history=history,
        evals=evals,
        first_hit=first_hit,
        tolerances=tolerances,
        fronts=_read_fronts(runs),
        budgets=budgets,
        objectives=_count_objectives(runs),
        sign=sign,
        optimum=optimum,
        absolute=absolute,
        variables=np.nan_to_num(read_numbers(runs, "variables", RUN[:1], 1), nan=1),
        families=read_words(runs, "family", "algorithm"),
        settings=read_words(runs, "settings", "algorithm"),
        tabulated=np.zeros(len(algorithms), bool),
        digits=np.zeros(len(algorithms), int),
        attrs=dict(runs.attrs),
        beaten=beaten,
        lone_nans=lone_nans,
    )


def _read_signs(runs: xr.Dataset, problems: list[str]) -> np.ndarray:
    maximize = read_numbers(runs, "maximize", RUN[:1], False)
    # Imported values are minimised unless they say otherwise, but a study did say.
    has_status = ~np.isnan(read_numbers(runs, "status", RUN, np.nan)).all(axis=(1, 2))
    for at in np.flatnonzero(np.isnan(maximize) & has_status):
        raise ValueError(
            f"runs does not say whether problem {problems[at]!r} is maximised, as when a join "
            "keeps only the first study's coordinates. Join with xarray.merge, or set 'maximize'"
        )
    return np.where(np.nan_to_num(maximize), -1.0, 1.0)


def _read_outcomes(runs: xr.Dataset, sign: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Read each run's loss, violation and success. Imported runs may have no more than `fun`."""
    loss = sign[:, None, None] * read_numbers(runs, "fun", RUN)
    status = np.nan_to_num(read_numbers(runs, "status", RUN, 0))
    violation = read_numbers(runs, "violation", RUN, 0)
    made = read_numbers(runs.assign(made=joins.were_made(runs)), "made", RUN) == 1
    failed, unstated = np.isnan(loss) | (loss == np.inf), np.isnan(violation)
    if unknown := np.count_nonzero(unstated & ~failed & ~unstated.all(axis=-1, keepdims=True)):
        raise ValueError(
            f"{unknown:,} of the {made.sum():,} runs have a value but a violation of NaN, unlike "
            "others of their problem and algorithm. Make it 0 if they are feasible, or else inf"
        )
    violation = np.where(failed, np.inf, np.fmax(violation, 0))
    feasible = (violation == 0) & ~np.isin(status, _INFEASIBLE_STATUSES)
    success = read_numbers(runs, "success", RUN, np.nan)
    success = np.where(np.isnan(success), np.isin(status, _SUCCESSFUL_STATUSES), success == 1)
    loss = np.where(made, np.where(feasible, loss, np.inf), np.nan)
    return loss, violation, made & feasible & success


def _read_labels(runs: xr.Dataset, dim: str) -> list[str]:
    if dim not in runs.coords and dim not in runs.dims:
        return ["0" if dim == "seed" else dim]
    labels = [str(label) for label in np.atleast_1d(runs[dim].values)]
    if not labels:
        raise ValueError(f"runs is empty: it has no {dim}")
    label, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise ValueError(f"runs has {dim} {label!r} {count} times; each must appear once")
    return labels


def _read_history(runs: xr.Dataset, made: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """The history, and the counts of evaluations that it shares with any traces."""
    dim = checkpoint_dim_of(runs)
    has_history = "history" in runs and runs["history"].size > 0
    if "evals" not in runs.variables:
        if has_history:
            raise ValueError("runs has 'history' but not its coordinate 'evals'")
        return None, np.empty((len(made), 0))
    evals = read_numbers(runs, "evals", ("problem", dim))
    if not has_history:
        return None, evals
    history = read_numbers(runs, "history", (*RUN, dim))
    history[~made] = np.nan
    return history, evals


def _read_budgets(
    runs: xr.Dataset, loss: np.ndarray, history: np.ndarray | None, evals: np.ndarray
) -> np.ndarray:
    budget = runs.attrs.get("max_evals") or np.nan
    if history is not None and "budget" not in runs:
        # A join keeps the first study's attributes, and shows other budgets only in its gaps.
        last = history[np.arange(len(evals)), ..., np.nan_to_num(evals).argmax(axis=1)]
        budget = np.nan if ((loss < np.inf) & np.isnan(last)).any() else budget
    budgets = np.where(np.isnan(loss), np.nan, read_numbers(runs, "budget", RUN, budget))
    return np.asarray(np.fmax.reduce(budgets, axis=-1))


def _read_hits(runs: xr.Dataset, timed: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    if "first_hit" not in runs or not runs["first_hit"].size:
        return None, np.empty(0)
    if "tolerance" not in runs.coords:
        raise ValueError("runs has 'first_hit' but not its coordinate 'tolerance'")
    first_hit = read_numbers(runs, "first_hit", (*RUN, "tolerance"))
    first_hit[~timed] = np.nan
    return first_hit, np.atleast_1d(runs["tolerance"].values)


def _read_fronts(runs: xr.Dataset) -> np.ndarray | None:
    whole = "front" in runs and {"point", "objective"} <= set(runs["front"].dims)
    return spread_variable(runs, "front", (*RUN, "point", "objective")) if whole else None


def _count_objectives(runs: xr.Dataset) -> np.ndarray:
    if "reference" not in runs or "objective" not in runs["reference"].dims:
        return np.full(runs.sizes.get("problem", 1), runs.sizes.get("objective", 1))
    stated = np.isfinite(read_numbers(runs, "reference", ("problem", "objective")))
    return np.maximum(stated.sum(axis=-1), 1)
