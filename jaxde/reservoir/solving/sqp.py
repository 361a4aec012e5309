"""From any schedule to a feasible one, then a best one, then the smoothest of its equals.

Each step is a sparse quadratic programme over the case's limits. The objective is known only by
JAX's derivatives, so a user's own is treated as the case's is.
"""

from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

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
from jaxde.qp.quadratic import Quadratic, Rows, solve_qp
from jaxde.reservoir.case import Case
from jaxde.reservoir.solving.feasibility import break_least, find_nearest, level_floods
from jaxde.reservoir.solving.linear import Linear, RowsByKind, why_not_linear
from jaxde.reservoir.solving.penalties import Penalties
from jaxde.reservoir.solving.smoothness import roughness
from jaxde.reservoir.solving.stages import Stages
from jaxde.reservoir.solving.takes import Takes, list_automatic
from jaxde.reservoir.water.aims import Objective
from jaxde.reservoir.water.encodings import TOLERANCE, Numbers, release_box, rounding_of
from jaxde.reservoir.water.flows import Flows, evaporation_of
from jaxde.reservoir.water.model import MEASURES_ROUNDING, Operation, build_model
from jaxde.reservoir.water.objectives import Energy
from jaxde.reservoir.water.passage import Limits
from jaxde.reservoir.water.pool import flow_of, previous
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
_TIGHTENINGS = 8
# The scales of constraints are found by so many moves, of this share of each release's size.
_PROBES, _PROBED_SHARE = 4, 0.1


class Candidate(NamedTuple):
    """A repaired schedule as `Linear`'s variables. Less violation is better, and then less loss."""

    violation: float
    loss: float
    variables: np.ndarray
    # The part of the violation that is the water's, and the excess of each bound and constraint.
    water: float
    excesses: np.ndarray

    def rank(self, penalties: Penalties | None = None) -> tuple[float, float]:
        if penalties is None:
            return self.violation, self.loss
        return self.water, np.nan_to_num(self.loss + penalties.total(self.excesses), nan=np.inf)


def _score(operation: Operation, numbers: Numbers, x: Array) -> tuple[Any, ...]:
    """Give the water's violation, the loss, the flows, and the other excesses."""
    aims, goals = operation.aims, numbers.goals
    unbound = replace(operation, aims=replace(aims, constraints=None))
    fun, water, _ = unbound.evaluate(x, (numbers._replace(goals=goals._replace(bounds=())),))
    flows = operation.run(x, numbers)
    excesses = aims.excesses(goals, flows, numbers.system.steps)
    return water, -fun if operation.maximize else fun, flows, excesses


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
        self._fixed_limits = None if why_not_linear(case) else self._linear.limits()
        self._has_takes = bool(list_automatic(case))
        self._is_linear = self._fixed_limits is not None and not self._has_takes
        self._penalties: Penalties | None = None

    @property
    def left(self) -> int:
        return self._last_evaluation - self._stages.nfev

    def score(self, x: np.ndarray) -> Candidate:
        check_stop()
        water, loss, flows, excesses = jax.device_get(self._scorer(self._numbers, x))
        places, variables = self._linear.places, np.zeros(len(self._linear.sizes) + 1)
        for name in ("gated", "release", "storage"):
            variables[getattr(places, name)] = getattr(flows, name)
        loss = np.inf if np.isnan(loss) else loss
        excesses = np.zeros(0) if excesses is None else excesses
        violation = water + self._sum_excesses(excesses)
        point = Candidate(float(violation), float(loss), variables[:-1], float(water), excesses)
        self._stages.note(self.releases(point), point.violation, point.loss)
        return point

    def _sum_excesses(self, excesses: np.ndarray) -> float:
        rounding = np.full(len(excesses), TOLERANCE)
        for at, bound in enumerate(self._numbers.goals.bounds):
            rounding[at] = MEASURES_ROUNDING * rounding_of(self._numbers) * bound.size
        return np.nan_to_num(excesses[~(excesses <= rounding)], nan=np.inf).sum()

    def releases(self, point: Candidate) -> np.ndarray:
        return self._linear.releases(point.variables)

    def _score_variables(self, variables: np.ndarray) -> Candidate:
        return self.score(self._linear.releases(variables))

    def _limits(self, point: Candidate, is_scarce: bool = False) -> RowsByKind:
        """The limits near a point, with each take that is not decided held to its piece."""
        limits = self._fixed_limits or self._linear.limits(point.variables)
        if not self._has_takes:
            return limits
        return limits | Takes(self._linear, point.variables).held(point.variables, is_scarce)

    def make_feasible(self, point: Candidate) -> Candidate:
        """Find the nearest schedule that keeps the water's limits, or else breaks them least."""
        best, linear = point, self._linear
        for turn in range(1 if self._is_linear else _REDRAWINGS):
            if not best.water:
                break
            limits = self._limits(point, is_scarce=turn % 2 == 1)
            found = [find_nearest(linear, limits, point.variables)]
            if found[0] is None:
                # Repair puts some flow limits before the storage limits, and others after them.
                found = [break_least(linear, limits, price) for price in (1, linear.system.steps)]
                found += [self._take_most(point, limits)] if self._has_takes and turn < 2 else []
            if not (points := [self._score_variables(one) for one in found if one is not None]):
                break
            point = min(points, key=lambda one: (one.water, one.loss))
            best = point if point.water <= best.water * _AS_BAD else best
        return best

    def _take_most(self, point: Candidate, limits: RowsByKind) -> np.ndarray | None:
        """Keep the limits with the takes free to leave their pieces, and as large as can be."""
        takes, sizes = Takes(self._linear, point.variables), self._linear.sizes
        limits = {kind: rows for kind, rows in limits.items() if kind not in ("take", "spare")}
        rows = chain(*limits.values(), *takes.relaxed(limits).values())
        return solve_qp(Quadratic.sloping(takes.greed()), rows, point.variables, sizes).x

    def level(self, point: Candidate) -> np.ndarray | None:
        """Find releases that flood a river more evenly than `point`. Repair would undo them."""
        if not (point.water and self._fixed_limits):
            return None
        found = level_floods(self._linear, self._limits(point), point.variables)
        return None if found is None else self._linear.releases(found)

    def _loss(self, variables: Array, penalties: Penalties | None) -> Array:
        places, padded = self._linear.places, jnp.append(variables, 0)
        system, goals = self._numbers.system, self._numbers.goals
        gated, release, storage = (padded[at] for at in places[:3])
        inflow = release + flow_of(system, storage - previous(storage, 0.0))
        for tap in system.taps:
            inflow += jnp.pad(release, ((0, 1), (0, 0)))[tap.row]
        if system.evaporation is not None:
            inflow += evaporation_of(system, storage, inflow)
        # As `minimum`, which is a kink that the expansion can open.
        turbine = jnp.minimum(gated, system.turbine_capacity)
        flows = Flows(inflow, gated, release, storage, turbine)
        value = self._operation.value(flows, self._numbers)
        loss = -value if self._operation.maximize else value
        if penalties is None:
            return loss
        return loss + penalties.total(self._operation.aims.excesses(goals, flows, system.steps))

    @cached_property
    def _expander(self) -> Expander:
        return Expander(self._loss, self._linear.sizes, self._penalties)

    def _first_penalties(self, point: Candidate) -> Penalties | None:
        if self._penalties is None and len(point.excesses) and self.left > _PROBES:
            sizes, random = self._linear.sizes, np.random.default_rng(0)
            moves = (
                _PROBED_SHARE * sizes * random.normal([[-1], [1]] * (_PROBES // 2), 1 + 0 * sizes)
            )
            self._stages.nfev += _PROBES
            near = [self._score_variables(point.variables + move) for move in moves]
            losses, excesses = zip(*((one.loss, one.excesses) for one in near), strict=True)
            changes = np.subtract(losses, point.loss), np.subtract(excesses, point.excesses)
            self._penalties = Penalties.from_changes(*changes)
        return self._penalties

    def improve(self, point: Candidate) -> Candidate:
        """Improve a point. L-BFGS takes over where sequential QP stalls, as at a table's rows."""
        if isinstance(self._numbers.goals.each[0], Energy) and not point.violation:
            # Its long first steps can leave a local optimum, where sequential QP would stay.
            point = self._improve_by_lbfgs(point, self.left // 2)
        # With linear limits, a schedule that still breaks them is as good as any can be.
        done = self._is_linear
        if not point.water:
            point, done = self._improve_within_bounds(point)
        # Some evaluations are kept for smoothing.
        return point if done else self._improve_by_lbfgs(point, self.left - _REDRAWINGS)

    def _improve_within_bounds(self, point: Candidate) -> tuple[Candidate, bool]:
        """Run sequential QP under ever steeper penalties, until the constraints hold."""
        if (penalties := self._first_penalties(point)) is None:
            return (
                (point, True) if len(point.excesses) else self._improve_by_programmes(point, None)
            )
        best, before = point, np.inf
        for _ in range(_TIGHTENINGS):
            point, done = self._improve_by_programmes(point, penalties)
            best = min(best, point, key=Candidate.rank)
            if not point.violation and penalties.are_settled(point.excesses, point.loss):
                return best, done
            penalties = penalties.tightened(point.excesses)
            # A constraint with no slope gives no way back, and must not be left in the first place.
            point, before = best if point.violation == before else point, point.violation
        return best, False

    def _improve_by_lbfgs(self, point: Candidate, budget: int) -> Candidate:
        if budget <= 0:
            return point
        bounds, model = np.column_stack(release_box(self._numbers)), self._operation
        start = np.clip(self.releases(point), *bounds.T)
        problem = Problem(model, bounds, (self._numbers,), x0=start, maximize=model.maximize)
        self._stages.begin("refining")
        return self.score(polish_alone(problem, budget, Watch(listener=self._stages.hear)).x)

    def _improve_by_programmes(
        self, point: Candidate, penalties: Penalties | None
    ) -> tuple[Candidate, bool]:
        """Improve a point by sequential QP, and say whether no step promises any more."""
        linear, radius = self._linear, np.inf
        gated = linear.pick(linear.places.gated[linear.decided, : linear.system.steps])
        spans = gated @ linear.sizes
        # A take on an edge is tried on each side of it in turn.
        sides = untried = 1 + self._has_takes
        for turn in range(_MOST_STEPS):
            if not self.left or (near := self._expander(point.variables, penalties)) is None:
                break
            model = near.objective._replace(hessian=make_convex(near.objective.hessian))
            now = gated @ point.variables
            trusted = Rows(gated, now - radius * spans, now + radius * spans)
            rows = chain(*self._limits(point, turn % 2 == 1).values(), [near.results, trusted])
            if (aim := solve_qp(model, rows, model.centre, near.sizes).x) is None:
                radius = min(radius, 4) / 16
            else:
                promised = model.value - model.around(aim).value
                if promised <= _NO_GAIN * abs(model.value) + model.change_over(1e-14 * near.sizes):
                    if not (untried := untried - 1):
                        return point, True
                    continue
                untried = sides
                step = aim[: len(point.variables)] - point.variables
                reached, share = self._step_along(point, step, penalties)
                length = np.abs(gated @ step / spans).max()
                gain = point.rank(penalties)[1] - reached.rank(penalties)[1]
                as_promised = share == 1 and gain > promised / 2
                radius = max(radius, 2 * length) if as_promised else share * length / 2
                point = reached
            if radius < _LEAST_RADIUS:
                break
        return point, False

    def _step_along(
        self, point: Candidate, step: np.ndarray, penalties: Penalties | None
    ) -> tuple[Candidate, float]:
        """Take the best of ever shorter steps, and give its share of the whole."""
        best, share = point, 0.5**_HALVINGS
        for halvings in range(min(_HALVINGS, self.left)):
            self._stages.nfev += 1
            trial = self._score_variables(point.variables + step * 0.5**halvings)
            if trial.rank(penalties) < best.rank(penalties):
                best, share = trial, 0.5**halvings
            elif best is not point:
                break
        return best, share

    def smooth(self, point: Candidate) -> Candidate:
        """Find the smoothest schedule that is as good as `point`, if that is feasible."""
        if point.violation or (len(point.excesses) and self._first_penalties(point) is None):
            return point
        trial, is_held = point, np.zeros(len(point.excesses), bool)
        for _ in range(_REDRAWINGS):
            # A penalty is curved, so the rows below keep its constraint where it is.
            penalties = self._penalties and self._penalties.holding(trial.excesses, is_held)
            if not self.left or (near := self._expander(trial.variables, penalties)) is None:
                break
            centre, value, gradient, hessian = near.objective
            allowed = _NO_LOSS * abs(point.loss) + near.objective.change_over(1e-13 * near.sizes)
            # Along these rows the objective has no curvature, so its slope is all there is to it.
            curved = hessian[np.diff(hessian.indptr) > 0]
            value -= penalties.total(trial.excesses) if penalties else 0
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
            if trial.violation > trial.water:
                # Start again, and hold the constraints that were broken, unless they were held.
                if is_held[trial.excesses > 0].all():
                    break
                is_held, trial = is_held | (trial.excesses > 0), point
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
