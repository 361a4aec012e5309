"""A results Dataset, or any selection from one, as checked arrays of one fixed shape."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

RUN = ("problem", "algorithm", "seed")
_INFEASIBLE_STATUSES = (3, 4)
_SUCCESSFUL_STATUSES = (0, 1, 5, 6, 7)
_INTERRUPTED = 10


@dataclass(frozen=True, eq=False, repr=False)
class RunArrays:
    """Arrays over (problem, algorithm, seed), then evals, tolerance, or point and objective.

    `loss` is the objective times `sign`, so that lower is better. It is infinite for a run that
    is infeasible or failed, which therefore never improves a statistic.
    """

    problems: list[str]
    algorithms: list[str]
    seeds: list[str]
    loss: np.ndarray
    violation: np.ndarray
    success: np.ndarray
    nfev: np.ndarray
    history: np.ndarray | None
    evals: np.ndarray
    first_hit: np.ndarray | None
    tolerances: np.ndarray
    fronts: np.ndarray | None
    # One for each problem.
    objectives: np.ndarray
    sign: np.ndarray
    optimum: np.ndarray
    variables: np.ndarray | None
    # One for each algorithm.
    families: list[str]
    settings: list[str]
    attrs: Mapping[str, Any]

    @property
    def feasible(self) -> np.ndarray:
        return self.loss < np.inf

    def gap(self, loss: np.ndarray, problem: int | slice = slice(None)) -> np.ndarray:
        """(loss − least loss) / |optimum|, or the plain difference where the optimum is 0."""
        least = (self.sign * self.optimum)[problem]
        least = np.reshape(least, np.shape(least) + (1,) * (loss.ndim - np.ndim(least)))
        with np.errstate(over="ignore"):
            return (loss - least) / np.where(least == 0, 1, np.abs(least))

    def order(self, tolerance: float | None) -> np.ndarray:
        """Each run's place on its problem by the feasibility rules. Equal runs share a place."""
        loss = self.loss
        if tolerance is not None:
            loss = np.where(self.gap(loss) <= tolerance, -np.inf, loss)
        keys = np.stack([self.violation, loss]).reshape(2, len(self.problems), -1)
        ascending = np.lexsort(keys)
        in_order = np.take_along_axis(keys, ascending[None], axis=-1)
        steps = (in_order[..., 1:] != in_order[..., :-1]).any(axis=0)
        places = np.zeros(ascending.shape)
        np.put_along_axis(places, ascending[:, 1:], steps.cumsum(axis=-1), axis=-1)
        return places.reshape(loss.shape)


def arrays_of(runs: xr.Dataset) -> RunArrays:
    if not isinstance(runs, xr.Dataset):
        raise TypeError(
            f"runs must be the xarray.Dataset that run_study returns, not {type(runs).__name__}"
        )
    if "fun" not in runs:
        raise ValueError("runs has no variable 'fun', the objective that each run reached")
    problems, algorithms, seeds = (_labels(runs, dim) for dim in RUN)

    maximize = _values(runs, "maximize", RUN[:1], False)
    sign = np.where(maximize, -1.0, 1.0)
    optimum = _values(runs, "optimum", RUN[:1], np.nan)
    loss = sign[:, None, None] * _values(runs, "fun", RUN)
    violation = _values(runs, "violation", RUN, 0)
    status = _values(runs, "status", RUN, 0)
    if cut := np.count_nonzero(status == _INTERRUPTED):
        raise ValueError(
            f"{cut:,} of the {loss.size:,} runs were interrupted, and cannot be compared with "
            "whole ones. Finish the study, or select runs that are finished"
        )
    if absent := np.count_nonzero(np.isnan(status) | np.isnan(violation)):
        raise ValueError(
            f"runs lacks {absent:,} of its {loss.size:,} runs (their status or violation is NaN), "
            "as when studies with different seeds are joined. Select the seeds they share"
        )
    failed = np.isnan(loss) | (loss == np.inf)
    feasible = ~failed & (violation <= 0) & ~np.isin(status, _INFEASIBLE_STATUSES)
    success = _values(runs, "success", RUN, np.isin(status, _SUCCESSFUL_STATUSES))

    history, evals = _trace(runs, "history", "evals")
    first_hit, tolerances = _trace(runs, "first_hit", "tolerance")
    return RunArrays(
        problems=problems,
        algorithms=algorithms,
        seeds=seeds,
        loss=np.where(feasible, loss, np.inf),
        violation=np.where(failed, np.inf, np.maximum(violation, 0)),
        success=feasible & (success == 1),
        nfev=_values(runs, "nfev", RUN, runs.attrs.get("max_evals", np.nan)),
        history=history,
        evals=evals,
        first_hit=first_hit,
        tolerances=tolerances,
        fronts=_fronts(runs),
        objectives=_objectives(runs),
        sign=sign,
        optimum=np.where(np.isfinite(optimum), optimum, np.nan),
        variables=_values(runs, "variables", RUN[:1]) if "variables" in runs else None,
        families=_words(runs, "family"),
        settings=_words(runs, "settings"),
        attrs=dict(runs.attrs),
    )


def _labels(runs: xr.Dataset, dim: str) -> list[str]:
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
    """A variable over exactly `dims`, with those that a selection dropped put back."""
    variable = runs.variables[name]
    if extra := [dim for dim in variable.dims if dim not in dims]:
        raise ValueError(
            f"{name!r} in runs must be over {', '.join(dims)} only, but is also over "
            f"{extra[0]!r}. Rename that dimension or select one of its values"
        )
    return variable.set_dims({dim: runs.sizes.get(dim, 1) for dim in dims}).values


def _values(runs: xr.Dataset, name: str, dims: tuple[str, ...], default: Any = None) -> np.ndarray:
    if name not in runs:
        return np.full([runs.sizes.get(dim, 1) for dim in dims], default, dtype=float)
    values = _spread(runs, name, dims)
    try:
        return values.astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"{name!r} in runs must hold numbers, not {values.dtype}") from None


def _trace(runs: xr.Dataset, name: str, dim: str) -> tuple[np.ndarray | None, np.ndarray]:
    if name not in runs or not runs[name].size:
        return None, np.empty(0)
    if dim not in runs.coords:
        raise ValueError(f"runs has {name!r} but not its coordinate {dim!r}")
    return _values(runs, name, (*RUN, dim)), np.atleast_1d(runs[dim].values)


def _fronts(runs: xr.Dataset) -> np.ndarray | None:
    whole = "front" in runs and {"point", "objective"} <= set(runs["front"].dims)
    return _spread(runs, "front", (*RUN, "point", "objective")) if whole else None


def _objectives(runs: xr.Dataset) -> np.ndarray:
    if "reference" not in runs or "objective" not in runs["reference"].dims:
        return np.full(runs.sizes.get("problem", 1), runs.sizes.get("objective", 1))
    return np.isfinite(_values(runs, "reference", ("problem", "objective"))).sum(axis=-1)


def _words(runs: xr.Dataset, name: str) -> list[str]:
    if name not in runs:
        return [""] * runs.sizes.get("algorithm", 1)
    return [str(word) for word in _spread(runs, name, ("algorithm",))]
