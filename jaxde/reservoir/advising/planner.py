"""One plan for all the members: exact where it can be, and else by a search."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxde._checks import MAX_SEED, flag, whole_number
from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.names import as_algorithm
from jaxde.internals.precision import use_precision
from jaxde.problem.problem import Problem
from jaxde.reservoir.advising.exact_plan import (
    EXACT_MARGIN,
    NoExactPlanError,
    check_convex,
    plan_exactly,
)
from jaxde.reservoir.advising.member_model import Ensemble, OverMembers, pose_members
from jaxde.reservoir.advising.outlook import Outlook
from jaxde.reservoir.advising.prices import Prices, price_bounds, price_plan, size_plan
from jaxde.reservoir.case import Case, CaseError
from jaxde.reservoir.solving.linear import Linear
from jaxde.reservoir.solving.stages import Request
from jaxde.reservoir.water.aims import Objective, build_aims
from jaxde.reservoir.water.objectives import is_maximised
from jaxde.reservoir.water.system import System, system_of
from jaxde.solver.checks import check_options
from jaxde.solver.driver import Driver
from jaxde.solver.minimize import run_once

KNOTS, _EVALS_FOR_EACH = 14, 3000
# The second half of a search has twice the knots, each within this share of its range of the first
# half's plan. Over the whole range, so many knots would need several times the budget.
_NEAR = 0.05
# With fewer evaluations for each variable, they all go to the first half.
_LEAST_TO_HALVE = 400
# A search ends on either side of a limit, so its tolls begin further inside.
_SEARCH_MARGIN = 1e-4
# The steady releases, as shares of their range, over which an objective's own range is taken.
_PROBES = np.linspace(0, 1, 5)
_LEAST_TIES = 1e-3


class Decision(NamedTuple):
    """The gated releases or takes of each decided node, and their cost in the objective's unit."""

    releases: np.ndarray
    objective: float
    no_exact_because: str = ""
    nfev: int = 0

    @property
    def source(self) -> str:
        return "search" if self.nfev else "exact"


def _probe(model: OverMembers, points: Any, ensemble: Ensemble) -> Any:
    return jax.vmap(lambda x: model.judge(model.unpack(x, ensemble), ensemble))(points)


_compiled_probe = jax.jit(_probe, static_argnums=0)
_compiled_unpack = jax.jit(OverMembers.unpack, static_argnums=0)


class Planner:
    """Makes plans as `advise` and `replay` were asked to."""

    def __init__(
        self,
        objective: Objective | None,
        maximize: bool,
        constraints: Objective | None,
        algorithm: str | Algorithm | None,
        max_evals: int | None,
        seed: int,
        device: Any,
    ) -> None:
        self._is_exact = isinstance(algorithm, str) and algorithm.strip().lower() == "exact"
        self._is_named, self._device = algorithm is not None and not self._is_exact, device
        self.request = Request(
            objective,
            flag("maximize", maximize),
            as_algorithm(algorithm if algorithm is not None and self._is_named else "jso"),
            check_options(1 if max_evals is None else max_evals, False, "float64"),
            whole_number("seed", seed, 0, MAX_SEED),
            constraints,
            is_budget_open=max_evals is None,
        )
        if maximize and objective is None:
            raise ValueError("maximize goes with objective; a case's own has its own sense")
        # A user's function is traced anew for each planner, since what it reads may have changed.
        own = jax.jit(partial(_probe), static_argnums=0)
        self._probe = own if self.request.why_not_exact else _compiled_probe

    def is_peak(self, case: Case) -> bool:
        return self.request.objective is None and case.objective.kind == "peak"

    def plan(self, outlook: Outlook, knots: int = KNOTS) -> Decision:
        """Make a plan. A search has so many `knots` for each node."""
        reason = self.request.why_not_exact
        with use_precision(np.float64):
            try:
                if not (reason or self._is_named):
                    return self._solve(outlook)
            except NoExactPlanError as error:
                reason = str(error)
            if self._is_exact:
                raise CaseError(
                    f"case {outlook.case.name!r} has no exact plan: {reason}. Name no algorithm"
                )
            return self._search(outlook, knots, reason)

    def _solve(self, outlook: Outlook) -> Decision:
        check_convex(outlook.case)
        linear = Linear(outlook.case)
        prices = self._price(outlook, linear.system, EXACT_MARGIN)
        releases, cost = plan_exactly(outlook, linear, prices)
        return Decision(releases, self._in_own_unit(outlook, cost, prices))

    def _search(self, outlook: Outlook, knots: int, reason: str) -> Decision:
        prices = self._price(outlook, system_of(outlook.case), _SEARCH_MARGIN)
        budget = self.request.options.max_evals
        variables = min(knots, outlook.steps) * len(outlook.case.decided)
        if self.request.is_budget_open:
            budget = _EVALS_FOR_EACH * variables
        later = budget // 2 if budget >= _LEAST_TO_HALVE * variables else 0
        rough = best = self._search_knots(outlook, prices, knots, budget - later)
        if not np.isfinite(rough.objective):
            raise ValueError(
                "no plan that was tried has a finite objective and constraints in every member. "
                "Check them for a lake that is above its limits, or below empty"
            )
        if later:
            fine = self._search_knots(outlook, prices, 2 * knots - 1, later, rough.releases)
            best = fine if fine.objective < rough.objective else rough
            best = best._replace(nfev=rough.nfev + fine.nfev)
        cost = self._in_own_unit(outlook, best.objective, prices)
        return best._replace(objective=cost, no_exact_because=reason)

    def _search_knots(
        self, outlook: Outlook, prices: Prices, knots: int, evals: int, near: Any = None
    ) -> Decision:
        """Search all plans with so many knots, or only those `near` some releases."""
        request, (model, ensemble, bounds) = self.request, self._pose(outlook, prices, knots)
        if near is not None:
            middle, reach = ensemble.point_near(near, len(bounds)), _NEAR * np.ptp(bounds, axis=1)
            bounds = np.clip([middle - reach, middle + reach], *bounds.T).T
        problem, options = Problem(model, bounds, (ensemble,)), request.options
        options = options._replace(max_evals=evals)
        found = run_once(problem, request.algorithm, options, request.seed, Driver(self._device))
        # With no aims, so that this compiles once for any function of the user's.
        bare = OverMembers(None, model.limits), found.x, ensemble._replace(goals=None)  # type: ignore[arg-type]
        releases = np.asarray(_compiled_unpack(*bare))[:, : outlook.steps]
        return Decision(releases, found.fun, nfev=found.nfev)

    def _pose(
        self, outlook: Outlook, prices: Prices, knots: int
    ) -> tuple[OverMembers, Ensemble, np.ndarray]:
        request = self.request
        aims = build_aims(outlook.case, maximize=request.maximize, **request.functions)
        return pose_members(outlook, *aims, prices, knots)

    def _price(self, outlook: Outlook, system: System, margin: float) -> Prices:
        """Price a plan. What has a unit of its own is measured by its range over steady plans."""
        prices = price_plan(outlook, system, is_peak := self.is_peak(outlook.case), margin)
        if is_peak and self.request.constraints is None:
            return prices
        unit = None if is_peak else np.float64(1)
        model, ensemble, bounds = self._pose(outlook, prices._replace(objective=unit), 1)
        points = bounds[:, 0] + np.outer(_PROBES, np.ptp(bounds, axis=1))
        losses, _, beyond = jax.device_get(self._probe(model, points, ensemble))
        own = [_range_of(one) for one in beyond.T[len(prices.bounds) :]]
        prices = prices._replace(
            bounds=np.append(prices.bounds, price_bounds(outlook) / np.array(own))
        )
        if is_peak:
            return prices
        # Ties must stay small beside a best value that is far below the worst.
        size, least = _range_of(losses), np.abs(losses[np.isfinite(losses)]).min(initial=np.inf)
        share, ties = np.clip(least / size, _LEAST_TIES, 1), prices.ties
        weights = {key: share * getattr(ties, key) for key in ("storage", "change", "take")}
        return prices._replace(objective=size_plan(outlook) / size, ties=ties._replace(**weights))

    def _in_own_unit(self, outlook: Outlook, cost: float, prices: Prices) -> float:
        if prices.objective is None:
            return float(cost)
        is_own = self.request.objective is not None
        maximize = self.request.maximize if is_own else is_maximised(outlook.case)
        return float(cost / prices.objective) * (-1 if maximize else 1)


def _range_of(values: np.ndarray) -> np.float64:
    finite = values[np.isfinite(values)]
    return np.float64((np.ptp(finite) or np.abs(finite).max() if finite.size else 0) or 1)
