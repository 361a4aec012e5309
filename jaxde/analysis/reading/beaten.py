"""Feasible runs that beat what no run should: a stated optimum, an exact one, or foresight."""

import json
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from jaxde._text import printable
from jaxde.analysis.wording import LONGEST_NAME, number_text

_MOST_NAMED = 3
# A noisy value may lie so many standard errors beyond the optimum, even among a million runs.
_NOISE = 6

Bound = Literal["the stated optimum", "the exact optimum", "perfect foresight"]


class Beaten(NamedTuple):
    """A `bound` of a problem that so many `runs` beat, the best of them by `excess`."""

    problem: str
    bound: Bound
    value: float
    runs: int
    excess: float

    @property
    def is_fault(self) -> bool:
        """Whether jaxde worked out the bound itself."""
        return self.bound != "the stated optimum"


def is_single(runs: xr.Dataset) -> bool:
    return bool(runs.attrs.get("dtype") == "float32" or runs["fun"].dtype == np.float32)


def rounding_of(runs: xr.Dataset) -> float:
    """The relative gap that rounding can explain: half the digits of the runs' precision."""
    return float(np.finfo(np.float32 if is_single(runs) else np.float64).eps) ** 0.5


def find_beaten(
    runs: xr.Dataset,
    problem: str,
    definition: str,
    sign: float,
    optimum: float,
    loss: np.ndarray,
    standard_error: np.ndarray,
    history: np.ndarray | None,
) -> Beaten | None:
    """Find any bound that a problem's runs beat, given their outcomes."""
    stated_errors = standard_error[np.isfinite(standard_error)]
    # A run's own estimate of its error can be small by chance too.
    noise = np.fmax(standard_error, np.median(stated_errors)) if stated_errors.size else 0
    foresight = np.nan
    if "perfect_foresight" in runs.attrs:
        foresight = json.loads(runs.attrs["perfect_foresight"]).get(problem, np.nan)

    def beyond(bound: Bound, value: float, size: float) -> Beaten | None:
        with np.errstate(over="ignore"):
            excess = sign * value - loss
        count = int(np.count_nonzero(excess > rounding_of(runs) * size + _NOISE * noise))
        return Beaten(problem, bound, value, count, float(np.nanmax(excess))) if count else None

    stated = beyond("the stated optimum", optimum, abs(optimum) or 1)
    if not stated and np.isnan(foresight):
        return None
    # A case's limits hold to the rounding of its volumes, which may be far above a small optimum.
    met = np.abs(np.append(loss, [] if history is None else history))
    size = met.max(initial=0, where=np.isfinite(met))
    if stated and _is_exact(runs, problem, definition, optimum):
        return beyond("the exact optimum", optimum, max(size, abs(optimum)))
    return beyond("perfect foresight", foresight, max(size, abs(foresight))) or stated


def _is_exact(runs: xr.Dataset, problem: str, definition: str, optimum: float) -> bool:
    """Whether the problem is a case under its own objective, with the optimum that jaxde gave."""
    facts = json.loads(definition) if definition.startswith("{") else {}
    if "nodes" not in facts or facts.keys() & {"objective", "constraints", "rule"}:
        return False
    # A user can put another optimum in its place. Only a study of one case has the case to check.
    with suppress(KeyError):
        from jaxde.reservoir.solving.exact import optimum_of
        from jaxde.reservoir.solving.problems import case_of

        case = case_of(runs)
        exact = optimum_of((case.scenarios or {case.name: case})[problem]).value
        return exact is not None and bool(np.isclose(exact, optimum, rtol=1e-9, atol=0))
    return True


def describe_beaten(beaten: list[Beaten]) -> str:
    faults = [one for one in beaten if one.is_fault]
    stated = [one for one in beaten if not one.is_fault]
    sentences = []
    if faults:
        sentences.append(
            f"{_list_beaten(faults)}. No feasible run can, so this is a fault of jaxde's: please "
            "report it, and do not rely on those results. No gap is given there."
        )
    if stated:
        sentences.append(
            f"{_list_beaten(stated)}. The optimum may be wrong or rounded, or the objective "
            "noisy; an equality tolerance also lets runs beat the optimum of the exact equalities. "
            "Tolerances finer than that excess count no hits there."
        )
    return " ".join(sentences)


def _list_beaten(beaten: list[Beaten]) -> str:
    parts = [
        f"{one.runs:,} feasible {'run beats' if one.runs == 1 else 'runs beat'} {one.bound} of "
        f"{printable(one.problem, LONGEST_NAME)}, {number_text(one.value, 10)}, by "
        f"{'up to ' * (one.runs > 1)}{number_text(one.excess, 3)}"
        for one in beaten[:_MOST_NAMED]
    ]
    more = len(beaten) - _MOST_NAMED
    return "; ".join(parts + [f"and likewise on {more:,} more"] * (more > 0))
