"""From any schedule to a feasible one, then a best one, then the smoothest of its equals.

Each step is a sparse quadratic programme over the case's limits. The objective is known only by
JAX's derivatives, so a user's own is treated as the case's is.
"""

from functools import cached_property, partial
from itertools import chain
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.state import State
from jaxde.machine.devices import list_devices
from jaxde.machine.stopping import check_stop
from jaxde.problem.problem import Problem
from jaxde.qp.expansion import Expander, make_convex
from jaxde.qp.quadratic import Rows, solve_qp
from jaxde.reservoir.case import Case
from jaxde.reservoir.solving.feasibility import break_least, find_nearest, level_floods
from jaxde.reservoir.solving.linear import Linear, RowsByKind, why_not_linear
from jaxde.reservoir.solving.smoothness import roughness
from jaxde.reservoir.solving.stages import Stages
from jaxde.reservoir.water.aims import Objective
from jaxde.reservoir.water.encodings import Numbers, release_box
from jaxde.reservoir.water.flows import Flows, evaporation_of
from jaxde.reservoir.water.model import Operation, build_model
from jaxde.reservoir.water.objectives import Energy
from jaxde.reservoir.water.passage import Limits
from jaxde.reservoir.water.pool import previous
from jaxde.search.result import Result
from jaxde.solver.checks import Options
from jaxde.solver.driver import Driver
from jaxde.solver.minimize import run_once
from jaxde.solver.watching import UNWATCHED, Watch

_MOST_STEPS = 40
_HALVINGS = 12
# Curves that are not linear are drawn anew at most so often on the way to one answer.
_REDRAWINGS = 12
# Shares of the objective: a gain that is not worth a step, and a loss that counts as none.
_NO_GAIN = 1e-11
_NO_LOSS = 1e-10
_LEAST_RADIUS = 1e-6
# An even, steady way to break the limits is preferred up to this ratio of violations.
_AS_BAD = 1.001


class Candidate(NamedTuple):
    """A repaired schedule as `Linear`'s variables. Less violation is better, and then less loss."""

    violation: float
    loss: float
    variables: np.ndarray


def _score(operation: Operation, numbers: Numbers, x: Array) -> tuple[Array, Array, Flows]:
    fun, violation, _ = operation.evaluate(x, (numbers,))
    flows = operation.run(x, numbers)
    return violation, -fun if operation.maximize else fun, flows


_compiled_score = jax.jit(_score, static_argnums=0)


class Refiner:
    """Improves schedules, in float64. It counts in `stages` those scored for their objective."""

    def __init__(
        self,
        case: Case,
        objective: Objective | None,
        maximize: bool,
        budget: int,
        stages: Stages | None = None,
        constraints: Objective | None = None,
    ) -> None:
        operation, self._numbers = build_model(case, objective, maximize, (), constraints)
        self._operation = operation.with_limits(Limits.REPAIRED)
        # A user's function is traced anew each time, since what it reads may have changed.
        own = jax.jit(partial(_score, self._operation))
        self._scorer = own if operation.calls_user else partial(_compiled_score, self._operation)
        self._linear, self._stages = Linear(case), stages or Stages(operation.maximize)
        self._last_evaluation = self._stages.nfev + budget
        self._is_linear = not why_not_linear(case)
        self._fixed_limits = self._linear.limits() if self._is_linear else None

    @property
    def left(self) -> int:
        return self._last_evaluation - self._stages.nfev

    def score(self, x: np.ndarray) -> Candidate:
        check_stop()
        violation, loss, flows = jax.device_get(self._scorer(self._numbers, x))
        places, variables = self._linear.places, np.zeros(len(self._linear.sizes) + 1)
        for name in ("gated", "release", "storage"):
            variables[getattr(places, name)] = getattr(flows, name)
        loss = np.inf if np.isnan(loss) else loss
        point = Candidate(float(violation), float(loss), variables[:-1])
        self._stages.note(self.releases(point), point.violation, point.loss)
        return point

    def releases(self, point: Candidate) -> np.ndarray:
        return self._linear.releases(point.variables)

    def _score_variables(self, variables: np.ndarray) -> Candidate:
        return self.score(self._linear.releases(variables))

    def _limits(self, point: Candidate) -> RowsByKind:
        return self._fixed_limits or self._linear.limits(point.variables)

    def make_feasible(self, point: Candidate) -> Candidate:
        """Find the nearest feasible schedule, or else one that breaks the limits least."""
        best, linear = point, self._linear
        for _ in range(1 if self._is_linear else _REDRAWINGS):
            if not best.violation:
                break
            limits = self._limits(point)
            found = [find_nearest(linear, limits, point.variables)]
            if found[0] is None:
                # Repair puts some flow limits before the storage limits, and others after them.
                found = [break_least(linear, limits, price) for price in (1, linear.system.steps)]
            if not (points := [self._score_variables(one) for one in found if one is not None]):
                break
            point = min(points, key=lambda one: one[:2])
            best = point if point.violation <= best.violation * _AS_BAD else best
        return best

    def level(self, point: Candidate) -> np.ndarray | None:
        """Find releases that flood a river more evenly than `point`. Repair would undo them."""
        if not (point.violation and self._is_linear):
            return None
        found = level_floods(self._linear, self._limits(point), point.variables)
        return None if found is None else self._linear.releases(found)

    def _loss(self, variables: Array) -> Array:
        places, padded = self._linear.places, jnp.append(variables, 0)
        gated, release, storage = (padded[at] for at in places[:3])
        inflow = release + storage - previous(storage, 0.0)
        if self._numbers.system.evaporation is not None:
            inflow += evaporation_of(self._numbers.system, storage, inflow)
        # As `minimum`, which is a kink that the expansion can open.
        turbine = jnp.minimum(gated, self._numbers.system.turbine_capacity)
        flows = Flows(inflow, gated, release, storage, turbine)
        value = self._operation.value(flows, self._numbers)
        return -value if self._operation.maximize else value

    @cached_property
    def _expander(self) -> Expander:
        return Expander(self._loss, self._linear.sizes)

    def improve(self, point: Candidate) -> Candidate:
        """Improve a point. L-BFGS takes over where sequential QP stalls, as at a table's rows."""
        if isinstance(self._numbers.goals.each[0], Energy) and not point.violation:
            # Its long first steps can leave a local optimum, where sequential QP would stay.
            point = self._improve_by_lbfgs(point, self.left // 2)
        # With linear limits, a schedule that is still infeasible is as good as any can be.
        done = self._is_linear
        if not point.violation:
            point, done = self._improve_by_programmes(point)
        # Some evaluations are kept for smoothing.
        return point if done else self._improve_by_lbfgs(point, self.left - _REDRAWINGS)

    def _improve_by_lbfgs(self, point: Candidate, budget: int) -> Candidate:
        if budget <= 0:
            return point
        bounds, model = np.column_stack(release_box(self._numbers)), self._operation
        start = np.clip(self.releases(point), *bounds.T)
        problem = Problem(model, bounds, (self._numbers,), x0=start, maximize=model.maximize)
        self._stages.begin("refining")
        return self.score(polish_alone(problem, budget, Watch(listener=self._stages.hear)).x)

    def _improve_by_programmes(self, point: Candidate) -> tuple[Candidate, bool]:
        """Improve a point by sequential QP, and say whether no step promises any more."""
        linear, radius = self._linear, np.inf
        gated = linear.pick(linear.places.gated[linear.reservoirs, : linear.system.steps])
        spans = gated @ linear.sizes
        for _ in range(_MOST_STEPS):
            if not self.left or (near := self._expander(point.variables)) is None:
                break
            model = near.objective._replace(hessian=make_convex(near.objective.hessian))
            now = gated @ point.variables
            trusted = Rows(gated, now - radius * spans, now + radius * spans)
            rows = chain(*self._limits(point).values(), [near.results, trusted])
            if (aim := solve_qp(model, rows, model.centre, near.sizes).x) is None:
                radius = min(radius, 4) / 16
            else:
                promised = model.value - model.around(aim).value
                if promised <= _NO_GAIN * abs(model.value) + model.change_over(1e-14 * near.sizes):
                    return point, True
                step = aim[: len(point.variables)] - point.variables
                reached, share = self._step_along(point, step)
                length = np.abs(gated @ step / spans).max()
                as_promised = share == 1 and point.loss - reached.loss > promised / 2
                radius = max(radius, 2 * length) if as_promised else share * length / 2
                point = reached
            if radius < _LEAST_RADIUS:
                break
        return point, False

    def _step_along(self, point: Candidate, step: np.ndarray) -> tuple[Candidate, float]:
        """Take the best of ever shorter steps, and give its share of the whole."""
        best, share = point, 0.5**_HALVINGS
        for halvings in range(min(_HALVINGS, self.left)):
            self._stages.nfev += 1
            trial = self._score_variables(point.variables + step * 0.5**halvings)
            if trial[:2] < best[:2]:
                best, share = trial, 0.5**halvings
            elif best is not point:
                break
        return best, share

    def smooth(self, point: Candidate) -> Candidate:
        """Find the smoothest schedule that is as good as `point`, if that is feasible."""
        if point.violation:
            return point
        trial = point
        for _ in range(_REDRAWINGS):
            if not self.left or (near := self._expander(trial.variables)) is None:
                break
            centre, value, gradient, hessian = near.objective
            allowed = _NO_LOSS * abs(point.loss) + near.objective.change_over(1e-13 * near.sizes)
            # Along these rows the objective has no curvature, so its slope is all there is to it.
            curved = hessian[np.diff(hessian.indptr) > 0]
            ceiling = gradient @ centre + point.loss - value + _NO_LOSS / 1000 * abs(point.loss)
            rows = [
                near.results,
                Rows(curved, curved @ centre, curved @ centre),
                Rows(gradient[None], -np.inf, ceiling),
            ]
            rough = roughness(self._linear, len(centre))
            found = solve_qp(
                rough.objective,
                chain(*self._limits(trial).values(), rows, rough.rows),
                np.append(centre, 0 * rough.sizes),
                np.append(near.sizes, rough.sizes),
            ).x
            if found is None:
                break
            self._stages.nfev += 1
            trial = self._score_variables(found)
            if not trial.violation and trial.loss <= point.loss + allowed:
                return trial
        return point


class _Given(Algorithm):
    """No search: a population of the starting point alone."""

    population: int | None = 1

    def _minimum_population(self) -> int:
        return 1

    def propose(self, state: State) -> Array:
        return state.x


def polish_alone(problem: Problem, budget: int, watch: Watch = UNWATCHED) -> Result:
    """Polish the problem's `x0` in float64, with the whole budget."""
    options = Options(budget, True, np.dtype(np.float64))
    driver = Driver(list_devices()[0])
    return run_once(problem, _Given(), options, 0, driver, watch, polish_one_in=1)
