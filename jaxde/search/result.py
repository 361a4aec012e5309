"""What a run gives back."""

from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np

CHECKPOINTS = 50
# The gaps at which `first_hit` is noted.
TOLERANCES = np.array([10.0 ** (half / 2) for half in range(4, -17, -1)])


class Status(IntEnum):
    """How a run ended. `Result.message` puts it into words, and `Result.success` judges it.

    `BUDGET_SPENT`, `TARGET_REACHED` and `CONVERGED` are successes, and so are `POLISH_NO_GRADIENT`
    and `POLISH_NO_BUDGET`, where only polish gave up. `TARGET_MISSED`, `INFEASIBLE` and
    `NO_FINITE_VALUE` are failures. `TIME_UP`, `STOPPED` and `INTERRUPTED` were cut short, and a
    callback sees `RUNNING`.
    """

    BUDGET_SPENT = 0
    TARGET_REACHED = 1
    TARGET_MISSED = 2
    INFEASIBLE = 3
    NO_FINITE_VALUE = 4
    CONVERGED = 5
    POLISH_NO_GRADIENT = 6
    POLISH_NO_BUDGET = 7
    TIME_UP = 8
    STOPPED = 9
    INTERRUPTED = 10
    RUNNING = 11


MESSAGES = np.array(
    [
        "The budget was spent.",
        "The target was reached.",
        "The run ended before the target was reached.",
        "No feasible point was found; x is the one that violates the constraints least.",
        "No finite value was found: every point gave NaN or infinity.",
        "The population agreed to within tol.",
        "The search ended, but polish gave up: a gradient was NaN or infinite. A jnp.where that "
        "hides a NaN, or a root or a norm at 0, is the usual cause.",
        "The search ended, but polish gave up: too few evaluations were left for it.",
        "The time was up.",
        "The callback stopped the run.",
        "The run was interrupted.",
        "The run is still going.",
    ],
    object,
)


def is_success(status: Any) -> Any:
    """Whether a run came to its own end, with a feasible point and any target reached."""
    otherwise = (status >= Status.CONVERGED.value) & (status <= Status.POLISH_NO_BUDGET.value)
    return (status <= Status.TARGET_REACHED.value) | otherwise


class Population(NamedTuple):
    """A run's members, with a row for each."""

    x: Any
    fun: np.ndarray
    violation: np.ndarray


_BESIDE = ("population", "trace", "standard_error")


class _ResultTuple(NamedTuple):
    x: Any
    fun: Any
    violation: Any
    nfev: Any
    nit: Any
    status: Any
    evals: Any
    history: Any
    first_hit: Any


class Result(_ResultTuple):
    """The best point `x` of a run, with its value `fun` and its total constraint `violation`.

    `nfev` counts evaluations, `nit` the generations after the initial population, and `status` is a
    `Status`. `history` is the best feasible value within each of `evals` evaluations, and NaN until
    there is one. `first_hit` is the number of evaluations at which the gap to a known optimum first
    came within 1e2, 10^1.5, ..., 1e-8, or -1. From `evolve` the fields are JAX arrays.

    `population` has the last members as its `x`, `fun` and `violation`, with a row for each and the
    best first. `trace` has what was traced, by name and with a row for each of `evals`. For a noisy
    function, `fun` is a mean of fresh evaluations at `x`, which has this `standard_error`. These
    three are no fields of the tuple, and are None where they do not apply or come from `evolve`.
    """

    # Beside the tuple, since programs unpack its nine fields and JAX maps over them.
    population: Population | None = None
    trace: dict[str, np.ndarray] | None = None
    standard_error: Any = None

    def _replace(self, **changes: Any) -> Self:  # type: ignore[override]
        beside = {name: changes.pop(name, getattr(self, name)) for name in _BESIDE}
        changed = super()._replace(**changes)
        vars(changed).update(beside)
        return changed

    __replace__ = _replace  # type: ignore[assignment]

    @property
    def success(self) -> Any:
        """Whether the run ended feasible, on any target and not cut short. It proves no optimum."""
        return is_success(self.status)

    @property
    def message(self) -> Any:
        """The `status` as a sentence."""
        return MESSAGES[np.asarray(self.status)]

    def __repr__(self) -> str:
        error = ["standard_error"] * (self.standard_error is not None)
        shown = ("fun", *error, "violation", "nfev", "nit", "status", "x")
        return f"Result({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"
