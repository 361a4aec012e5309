"""A results Dataset, or any selection from one, as checked arrays of one fixed shape."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxde.analysis.describe import quantile
from jaxde.analysis.reading import joins
from jaxde.analysis.reading.beaten import Beaten, find_beaten, rounding_of
from jaxde.analysis.reading.joins import RUN
from jaxde.analysis.reading.printed import match_printed

_INFEASIBLE_STATUSES = (3, 4)
_SUCCESSFUL_STATUSES = (0, 1, 5, 6, 7)


@dataclass(frozen=True, eq=False, repr=False)
class RunArrays:
    """Arrays over (problem, algorithm, seed), then evals, tolerance, or point and objective.

    `loss` is the objective times `sign`, so that lower is better. It is infinite for a run that
    is infeasible or failed, which therefore never improves a statistic. It is NaN for a run that
    was never made, which counts for nothing.

    `remarks` are for the finding, and `warnings` for everything that is shown.
    """

    dataset: xr.Dataset
    problems: list[str]
    algorithms: list[str]
    seeds: np.ndarray
    loss: np.ndarray
    violation: np.ndarray
    success: np.ndarray
    nfev: np.ndarray
    # NaN but on a noisy problem.
    standard_error: np.ndarray
    history: np.ndarray | None
    # Over (problem, checkpoint), where a row may repeat a count or be padded with NaN.
    evals: np.ndarray
    first_hit: np.ndarray | None
    tolerances: np.ndarray
    fronts: np.ndarray | None
    # Over (problem, algorithm), and NaN if unknown.
    budgets: np.ndarray
    # One for each problem.
    objectives: np.ndarray
    sign: np.ndarray
    # NaN also where jaxde's own is beaten, since a gap to it would then mean nothing.
    optimum: np.ndarray
    # Whether a gap is the plain distance from the optimum, and not a share of it.
    absolute: np.ndarray
    variables: np.ndarray
    # One for each algorithm.
    families: list[str]
    settings: list[str]
    # Whether it has one imported value for each problem, which may be a published mean.
    tabulated: np.ndarray
    # The significant digits that its imported values were rounded to, or 0.
    digits: np.ndarray
    attrs: dict[str, Any]
    beaten: list[Beaten]
    lone_nans: bool
    # Over (problem, algorithm, checkpoint), if several studies were given.
    own_checkpoints: np.ndarray | None = None
    remarks: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @cached_property
    def made(self) -> np.ndarray:
        return ~np.isnan(self.loss)

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of runs, over (problem, algorithm)."""
        return self.made.sum(axis=-1)

    @property
    def is_even(self) -> bool:
        return self.counts.min() == self.counts.max()

    @cached_property
    def noisy(self) -> np.ndarray:
        """Whether each problem is."""
        is_said = read_numbers(self.dataset, "noisy", RUN[:1], 0) == 1
        return np.asarray(is_said | (~np.isnan(self.standard_error)).any(axis=(1, 2)))

    @cached_property
    def noise(self) -> np.ndarray:
        """The median of the runs' standard errors on each problem, or NaN."""
        return quantile(np.sort(self.standard_error.reshape(len(self.problems), -1)), 0.5)

    @cached_property
    def gap_unit(self) -> np.ndarray:
        """What each problem's distance from the optimum is divided by."""
        return np.where(self.absolute, 1, np.abs(self.optimum))

    @cached_property
    def gap_scale(self) -> np.ndarray:
        """The size of each problem's optimum as a gap, or 1 if it is 0."""
        return np.where(self.optimum == 0, 1, np.abs(self.optimum)) / self.gap_unit

    @cached_property
    def rounding(self) -> np.ndarray:
        """The gap that rounding can explain, on each problem."""
        return rounding_of(self.dataset) * self.gap_scale

    @cached_property
    def traced(self) -> dict[str, int]:
        """The names of the traces, each with the count of numbers that it notes at a time."""
        usual = {*RUN, _checkpoint_dim(self.dataset)}
        return {
            str(name): trace.attrs.get("mean_of")
            or math.prod(size for dim, size in trace.sizes.items() if dim not in usual)
            for name, trace in self.dataset.data_vars.items()
            if trace.attrs.get("traced")
        }

    @property
    def infeasible(self) -> np.ndarray:
        return self.loss == np.inf

    @property
    def feasible(self) -> np.ndarray:
        return self.loss < np.inf

    def checkpoints(self, problem: int) -> tuple[np.ndarray, np.ndarray]:
        """A problem's counts of evaluations, rising and each once, and their places in `evals`."""
        evals, columns = np.unique(self.evals[problem], return_index=True)
        return evals[~np.isnan(evals)], columns[~np.isnan(evals)]

    def noted(self, problem: int) -> np.ndarray:
        """A mask over (algorithm, `checkpoints`), without those that only a joined study has."""
        columns = self.checkpoints(problem)[1]
        if self.own_checkpoints is None:
            return np.ones((len(self.algorithms), len(columns)), bool)
        return np.asarray(self.own_checkpoints[problem][:, columns])

    def best_so_far(self, problem: int) -> np.ndarray:
        """The losses over (algorithm, seed, `checkpoints`). A run with no history has NaN."""
        assert self.history is not None
        loss = self.sign[problem] * self.history[problem][..., self.checkpoints(problem)[1]]
        # Joining different budgets leaves gaps at the checkpoints of the others.
        if self.noisy[problem]:
            # The lowest of the values so far would be the luckiest.
            last = np.where(np.isnan(loss), 0, np.arange(loss.shape[-1]))
            loss = np.take_along_axis(loss, np.maximum.accumulate(last, axis=-1), axis=-1)
        else:
            loss = np.fmin.accumulate(loss, axis=-1)
        untraced = np.isnan(loss).all(axis=-1) & ~self.infeasible[problem]
        return np.where(untraced[..., None], np.nan, np.where(np.isnan(loss), np.inf, loss))

    def trace(self, name: str) -> np.ndarray | None:
        """A trace in the shape of `history`. Of an array it is the mean, NaN aside."""
        if name not in self.traced:
            return None
        dims = *RUN, _checkpoint_dim(self.dataset)
        own = [str(dim) for dim in self.dataset[name].dims if dim not in dims]
        values = read_numbers(self.dataset, name, (*dims, *own))
        values = values.reshape(*values.shape[: len(dims)], -1)
        with np.errstate(invalid="ignore"):
            mean = np.nansum(values, axis=-1) / np.count_nonzero(~np.isnan(values), axis=-1)
        return np.where(self.made[..., None], mean, np.nan)

    def gap(self, loss: np.ndarray, problem: int | slice = slice(None)) -> np.ndarray:
        """The gap (loss − least loss) / |optimum|, or if `absolute` the plain difference."""
        least, unit = (self.sign * self.optimum)[problem], self.gap_unit[problem]
        shape = np.shape(least) + (1,) * (loss.ndim - np.ndim(least))
        with np.errstate(over="ignore"):
            return (loss - np.reshape(least, shape)) / np.reshape(unit, shape)

    def loss_within(self, tolerance: float | None) -> np.ndarray:
        """The losses, with the optimum in the place of those that are within `tolerance` of it."""
        if tolerance is None:
            return self.loss
        gap, least = self.gap(self.loss), (self.sign * self.optimum)[:, None, None]
        below = np.maximum(tolerance, self.rounding)[:, None, None]
        return np.where((gap <= tolerance) & (-gap <= below), least, self.loss)

    def order(self, tolerance: float | None) -> np.ndarray:
        """Each run's place on its problem by the feasibility rules. Equal runs share a place."""
        loss = match_printed(self.loss_within(tolerance), np.where(self.tabulated, 0, self.digits))
        return np.where(self.made, places_by(loss, self.violation), np.nan)


def places_by(*keys: np.ndarray) -> np.ndarray:
    """Places on each problem, the first axis, by the first key and then by the next."""
    stacked = np.stack(keys[::-1]).reshape(len(keys), len(keys[0]), -1)
    ascending = np.lexsort(stacked)
    in_order = np.take_along_axis(stacked, ascending[None], axis=-1)
    steps = (in_order[..., 1:] != in_order[..., :-1]).any(axis=0)
    places = np.zeros(ascending.shape)
    np.put_along_axis(places, ascending[:, 1:], steps.cumsum(axis=-1), axis=-1)
    return places.reshape(keys[0].shape)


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


def _spread(runs: xr.Dataset, name: str, dims: tuple[str, ...]) -> np.ndarray:
    """Spread a variable over exactly `dims`, putting back those that a selection dropped."""
    variable = runs.variables[name]
    if extra := [dim for dim in variable.dims if dim not in dims]:
        raise ValueError(
            f"{name!r} in runs must be over {', '.join(dims)} only, but is also over "
            f"{extra[0]!r}. Rename that dimension or select one of its values"
        )
    return variable.set_dims({dim: runs.sizes.get(dim, 1) for dim in dims}).values


def read_numbers(
    runs: xr.Dataset, name: str, dims: tuple[str, ...], default: Any = None
) -> np.ndarray:
    if name not in runs:
        return np.full([runs.sizes.get(dim, 1) for dim in dims], default, dtype=float)
    values = _spread(runs, name, dims)
    try:
        return values.astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"{name!r} in runs must hold numbers, not {values.dtype}") from None


def _checkpoint_dim(runs: xr.Dataset) -> str:
    return "evals" if "evals" in runs.dims else "checkpoint"


def _read_history(runs: xr.Dataset, made: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """The history, and the counts of evaluations that it shares with any traces."""
    dim = _checkpoint_dim(runs)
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
    return _spread(runs, "front", (*RUN, "point", "objective")) if whole else None


def _count_objectives(runs: xr.Dataset) -> np.ndarray:
    if "reference" not in runs or "objective" not in runs["reference"].dims:
        return np.full(runs.sizes.get("problem", 1), runs.sizes.get("objective", 1))
    stated = np.isfinite(read_numbers(runs, "reference", ("problem", "objective")))
    return np.maximum(stated.sum(axis=-1), 1)


def read_words(runs: xr.Dataset, name: str, dim: str) -> list[str]:
    if name not in runs:
        return [""] * runs.sizes.get(dim, 1)
    return ["" if pd.isna(word) else str(word) for word in _spread(runs, name, (dim,))]
