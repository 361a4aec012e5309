"""What `solve` was asked, and how far it has come through its stages."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxde._progress import Show
from jaxde.algorithms.base import Algorithm
from jaxde.internals.configuration import debugs_nans, read_configuration
from jaxde.problem.problem import Problem
from jaxde.reservoir.water.aims import Objective
from jaxde.search.result import Result
from jaxde.solver.checks import Options
from jaxde.solver.driver import Driver
from jaxde.solver.minimize import run_once
from jaxde.solver.watching import Watch


class Request(NamedTuple):
    """The arguments of `solve` that a schedule and a rule have in common, checked."""

    objective: Objective | None
    maximize: bool
    algorithm: Algorithm
    options: Options
    seed: int
    constraints: Objective | None = None
    # Whether the user left the budget to jaxde.
    is_budget_open: bool = False

    @property
    def functions(self) -> dict[str, Any]:
        """The user's functions, as keyword arguments."""
        return {"objective": self.objective, "constraints": self.constraints}

    @property
    def why_not_exact(self) -> str:
        """Which of the user's functions rules out an exact optimum, if any does."""
        if self.objective is not None:
            return "the objective is your own"
        return "" if self.constraints is None else "the constraints are your own"


class Stages:
    """Counts the evaluations of every stage, shows them, and keeps the best point so far.

    The work sets `present`, which makes its answer of a point, in case it is interrupted.
    """

    def __init__(
        self, maximize: bool, show: Show = lambda count, remark: None, device: Any = None
    ) -> None:
        self._sign, self._show, self._device = -1 if maximize else 1, show, device
        self._score, self._stage = (np.inf, np.inf), ""
        self._best: np.ndarray | None = None
        self._debug_nans = debugs_nans(read_configuration())
        self.nfev = self._before_stage = 0
        self.present: Callable[[np.ndarray], Any] = lambda x: x

    def begin(self, stage: str) -> None:
        self._stage, self._before_stage = stage, self.nfev
        self._tell()

    def search(
        self, stage: str, problem: Problem, request: Request, max_evals: int, is_aside: bool = False
    ) -> Result:
        """Run DE as the next stage. One that `is_aside` has other values, so is only counted."""
        self.begin(stage)
        watch = Watch(listener=self._count if is_aside else self.hear)
        how = request.algorithm, Options(max_evals, False, request.options.dtype), request.seed
        with jax.debug_nans(self._debug_nans):
            return run_once(problem, *how, Driver(self._device), watch)

    def note(self, x: np.ndarray, violation: float, loss: float) -> None:
        if (violation, loss) < self._score:
            self._score, self._best = (violation, loss), x
        self._tell()

    def hear(self, so_far: Result) -> None:
        """Follow the run that makes up this stage."""
        self.nfev = self._before_stage + so_far.nfev
        self.note(so_far.x.astype(float), so_far.violation, self._sign * so_far.fun)

    def _count(self, so_far: Result) -> None:
        self.nfev = self._before_stage + so_far.nfev
        self._tell()

    def present_best(self) -> Any:
        """The answer so far, or None before the first point."""
        return None if self._best is None else self.present(self._best)

    def _tell(self) -> None:
        violation, loss = self._score
        best = "not yet feasible" if violation else f"best {self._sign * loss:.8g}"
        self._show(self.nfev, self._stage if self._best is None else f"{self._stage}, {best}")
