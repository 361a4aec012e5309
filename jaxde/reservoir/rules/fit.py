"""What a rule was fitted to, and what that means for a later run. It needs no JAX."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from jaxde.datafiles.units import duration_text
from jaxde.reservoir.case import Case


@dataclass(frozen=True)
class Fit:
    """`value` is in-sample. `start` and `end` are the first and last steps, if they have dates."""

    case: str
    note: str
    scenarios: list[str]
    start: str | None
    end: str | None
    objective: str
    value: float | None
    feasible: bool
    # A digest of each flood or record, by which a later run knows that it is no test.
    inflows: list[str]
    across: str | None = None
    algorithm: str | None = None
    seed: int | None = None
    evaluations: int | None = None


def inflow_digest(case: Case) -> str:
    flows = np.array([node.inflow for node in case.nodes]) * case.units.flow_si
    return hashlib.sha256(flows.astype(np.float32).tobytes()).hexdigest()[:16]


def is_in_sample(case: Case, fit: Fit | None) -> bool:
    return fit is not None and inflow_digest(case) in fit.inflows


def doubts_about_rule(case: Case, step: timedelta | None, fit: Fit | None) -> Iterator[str]:
    if step and step != case.step:
        its, cases = (duration_text(one.total_seconds()) for one in (step, case.step))
        yield f"the rule was made for steps of {its}, and the case has {cases}"
    if fit and fit.start and fit.end and isinstance(case.times, pd.DatetimeIndex):
        start, end = (pd.Timestamp(one).tz_localize(None) for one in (fit.start, fit.end))
        clock = case.times.tz_localize(None)
        if (shared := ((clock >= start) & (clock <= end)).mean()) and not is_in_sample(case, fit):
            yield (
                f"{100 * shared:.3g}% of the steps have dates that the rule was fitted to. If the "
                "record is the same, they are no test of it"
            )
