"""From any schedule to a feasible one, then a best one, then the smoothest of its equals.

Each step is a sparse quadratic programme over the case's limits. The objective is known only by
JAX's derivatives, so a user's own is treated as the case's is.
"""

from functools import cached_property, partial
from itertools import chain
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.machine.stopping import check_stop
from jaxde.problem.problem import Problem
from jaxde.qp.expansion import Expander, make_convex
from jaxde.qp.kinks import with_curvature
from jaxde.qp.quadratic import Quadratic, Rows, solve_qp
from jaxde.qp.trust import MoveLimits, Radius
from jaxde.reservoir.case import Case
from jaxde.reservoir.solving.candidates import Candidate, compiled_score, score_releases
from jaxde.reservoir.solving.extremes import with_extremes
from jaxde.reservoir.solving.feasibility import break_least, find_nearest, level_floods
from jaxde.reservoir.solving.linear import Linear, RowsByKind, why_not_linear
from jaxde.reservoir.solving.lone_polish import polish_alone
from jaxde.reservoir.solving.penalties import Penalties
from jaxde.reservoir.solving.smoothness import roughness
from jaxde.reservoir.solving.stages import Stages
from jaxde.reservoir.solving.takes import Takes, list_automatic
from jaxde.reservoir.water.aims import Objective
from jaxde.reservoir.water.encodings import TOLERANCE, release_box, rounding_of
from jaxde.reservoir.water.flows import Flows, evaporation_of
from jaxde.reservoir.water.model import MEASURES_ROUNDING, build_model
from jaxde.reservoir.water.objectives import Energy, measure_named
from jaxde.reservoir.water.passage import Limits
from jaxde.reservoir.water.pool import flow_of, previous
from jaxde.solver.watching import Watch

# A basin with more flows than these is long.
_LONG_BASIN = 500
# On a long case, L-BFGS gains little for what it costs.
_MOST_LONG_EVALS = 2000
_HALVINGS = 12
# Curves that are not linear are drawn anew at most so often on the way to one answer.
_REDRAWINGS, _LONG_REDRAWINGS = 12, 3
_LONG_SHARES = (1, 0.95, 0.8)
# An even, steady way to break the limits is preferred up to this ratio of violations.
_AS_BAD = 1.001
_TIGHTENINGS = 8
# The scales of constraints are found by so many moves, of this share of each release's size.
_PROBES, _PROBED_SHARE = 4, 0.1


def is_long(case: Case, objective: Objective | None, constraints: Objective | None) -> bool:
    """Whether a case has so many steps with bends that each variable needs its own limit."""
    kind, steps = "" if objective else case.objective.kind, len(case.times)
    of = getattr(measure_named(case, kind), "of", kind)
    is_bent = of in ("energy", "power") or why_not_linear(case) or list_automatic(case)
    areas = any(lake.area for lake in case.reservoirs)
    # A case that jaxde 0.2 could solve keeps the result that a seed gave there.
    is_basin = case.calendar or case.withdrawals or case.measures or areas or constraints
    return bool(is_basin and is_bent) and len(case.nodes) * steps > _LONG_BASIN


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
        own = jax.jit(partial(score_releases, self._operation))
        self._scorer = own if operation.calls_user else partial(compiled_score, self._operation)
        self._linear, self._stages = Linear(case), stages or Stages(operation.maximize)
        self._last_evaluation = self._stages.nfev + budget
        self._fixed_limits = None if why_not_linear(case) else self._linear.limits()
        self._has_takes = bool(list_automatic(case))
        self._is_linear = self._fixed_limits is not None and not self._has_takes
        self._is_long = is_long(case, objective, constraints)
        self._trust = MoveLimits if self._is_long else Radius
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

    def _inside(self, point: Candidate) -> np.ndarray:
        """Where to take tangents. A full lake is often on a table's row, and can only fall."""
        return self._linear.off_limits(point.variables) if self._is_long else point.variables

    def _limits(self, point: Candidate, is_scarce: bool = False) -> RowsByKind:
        """The limits near a point, with each take that is not decided held to its piece."""
        around = self._linear.with_routed(self._inside(point))
        limits = self._fixed_limits or self._linear.limits(around)
        if not self._has_takes:
            return limits
        return limits | Takes(self._linear, around).held(around, is_scarce)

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
        around, sizes = self._linear.with_routed(point.variables), self._linear.sizes
        takes = Takes(self._linear, around)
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
        system, aims = self._numbers.system, self._operation.aims
        goals = with_extremes(self._numbers.goals, aims.maximize)
        gated, release, storage = (padded[at] for at in places[:3])
        inflow = release + flow_of(system, storage - previous(storage, 0.0))
        for tap in system.taps:
            inflow += jnp.pad(release, ((0, 1), (0, 0)))[tap.row]
        if system.evaporation is not None:
            inflow += evaporation_of(system, storage, inflow)
        # As `minimum`, which is a kink that the expansion can open.
        turbine = jnp.minimum(gated, system.turbine_capacity)
        flows = Flows(inflow, gated, release, storage, turbine)
        value = aims.value(goals, flows, system.steps)
        loss = -value if self._operation.maximize else value
        if penalties is None:
            return loss
        excesses: Any = aims.excesses(goals, flows, system.steps)
        return loss + penalties.total(with_curvature(excesses))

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
            self._penalties = Penalties.from_changes(*changes, self._trust.margin)
        return self._penalties

    def improve(self, point: Candidate) -> Candidate:
        """Improve a point. L-BFGS takes over where sequential QP stalls, as at a table's rows."""
        if isinstance(self._numbers.goals.each[0], Energy) and not (
            point.violation or self._is_long
        ):
            # Its long first steps can leave a local optimum, where sequential QP would stay.
            point = self._improve_by_lbfgs(point, self.left // 2)
        # With linear limits, a schedule that still breaks them is as good as any can be.
        done = self._is_linear
        if not point.water:
            point, done = self._improve_within_bounds(point)
        # Some evaluations are kept for smoothing.
        budget = min(self.left - _REDRAWINGS, _MOST_LONG_EVALS if self._is_long else self.left)
        return point if done else self._improve_by_lbfgs(point, budget)

    def _improve_within_bounds(self, point: Candidate) -> tuple[Candidate, bool]:
        """Run sequential QP under ever steeper penalties, until the constraints hold."""
        trust = self._trust()
        if (penalties := self._first_penalties(point)) is None:
            return (
                (point, True)
                if len(point.excesses)
                else self._improve_by_programmes(point, trust, None)
            )
        best, before = point, np.inf
        for _ in range(_TIGHTENINGS):
            point, done = self._improve_by_programmes(point, trust, penalties)
            best = min(best, point, key=Candidate.rank)
            if not point.violation and penalties.are_settled(point.excesses, point.loss):
                return best, done
            penalties, trust = penalties.tightened(point.excesses), trust.renewed()
            # A constraint with no slope gives no way back, and must not be left in the first place.
            point, before = best if point.violation == before else point, point.violation
        return best, self._is_long and not best.violation

    def _improve_by_lbfgs(self, point: Candidate, budget: int) -> Candidate:
        if budget <= 0:
            return point
        bounds, model = np.column_stack(release_box(self._numbers)), self._operation
        start = np.clip(self.releases(point), *bounds.T)
        problem = Problem(model, bounds, (self._numbers,), x0=start, maximize=model.maximize)
        self._stages.begin("refining")
        return self.score(polish_alone(problem, budget, Watch(listener=self._stages.hear)).x)

    def _improve_by_programmes(
        self, point: Candidate, trust: Radius, penalties: Penalties | None
    ) -> tuple[Candidate, bool]:
        """Improve a point by sequential QP, and say whether no step promises any more."""
        linear = self._linear
        places, period = linear.places, slice(linear.system.steps)
        moved = places.gated[linear.decided, period]
        if self._is_long:
            moved = np.append(moved, places.storage[linear.reservoirs, period])
        moving, spans = linear.pick(moved), linear.sizes[moved.ravel()]
        # A take on an edge is tried on each side of it in turn.
        sides = untried = 1 + self._has_takes
        best = point
        for turn in range(trust.most_steps):
            if not self.left or (near := self._expander(self._inside(point), penalties)) is None:
                return best, False
            model = near.objective._replace(hessian=make_convex(near.objective.hessian))
            now, reach = moving @ point.variables, trust.reach * spans
            trusted = Rows(moving, now - reach, now + reach)
            rows = chain(*self._limits(point, turn % 2 == 1).values(), [near.results, trusted])
            if (
                aim := solve_qp(model, rows, model.centre, near.sizes, accuracy=trust.accuracy).x
            ) is None:
                trust.shrink()
            else:
                promised = model.value - model.around(aim).value
                rounding = model.change_over(1e-14 * near.sizes)
                # What little is left of a penalty still stands between a point and its limits.
                least = 0 if point.violation and not turn else trust.least_gain * abs(model.value)
                if promised <= least + rounding:
                    if not (untried := untried - 1):
                        return best, True
                    continue
                step, untried = aim[: len(point.variables)] - point.variables, sides
                reached, share = self._step_along(point, step, penalties, trust.patience * promised)
                gain = point.rank(penalties)[1] - reached.rank(penalties)[1]
                trust.learn(moving @ step / spans, share, gain / promised)
                point, best = reached, min(reached, best, key=lambda one: one.rank(penalties))
            if trust.is_spent:
                break
        return best, self._is_long

    def _step_along(
        self, point: Candidate, step: np.ndarray, penalties: Penalties | None, setback: float
    ) -> tuple[Candidate, float]:
        """Take the best of ever shorter steps, and give its share of the whole.

        If a `setback` is allowed, take instead the first that loses no more than that.
        """
        best, share, (water, loss) = point, 0.5**_HALVINGS, point.rank(penalties)
        for halvings in range(_HALVINGS // 3 if setback else _HALVINGS):
            if not self.left:
                break
            trial = self._follow(point.variables + step * 0.5**halvings, penalties)
            if setback and trial.rank(penalties) < (water, loss + setback * 0.5**halvings):
                return trial, 0.5**halvings
            if trial.rank(penalties) < best.rank(penalties):
                best, share = trial, 0.5**halvings
            elif best is not point:
                break
        return best, share

    def _follow(self, aim: np.ndarray, penalties: Penalties | None) -> Candidate:
        """Score the releases of `aim`, and on a long case steer the lakes onto its storages.

        A tangent's small errors add up over the steps, and can empty a small lake downstream.
        """
        self._stages.nfev += 1
        best = trial = self._score_variables(aim)
        for _ in range(min(self.left, len(self._linear.reservoirs)) if self._is_long else 0):
            if (steered := self._linear.steer(trial.variables, aim)) is None:
                break
            self._stages.nfev += 1
            trial = self._score_variables(steered)
            best = min(best, trial, key=lambda one: one.rank(penalties))
        return best

    def smooth(self, point: Candidate) -> Candidate:
        """Find the smoothest schedule that is as good as `point`, if that is feasible."""
        if point.violation or (len(point.excesses) and self._first_penalties(point) is None):
            return point
        trial, drawn, is_held = point, point, np.zeros(len(point.excesses), bool)
        for _ in range(_LONG_REDRAWINGS if self._is_long else _REDRAWINGS):
            if (found := self._find_smoothest(point.loss, trial, drawn, is_held)) is None:
                break
            aim, allowed = found
            # The smoothest may lie just past a bend that the tangents do not show.
            for share in _LONG_SHARES if self._is_long else [1]:
                if not self.left:
                    return point
                drawn = trial = self._follow(aim + (1 - share) * (point.variables - aim), None)
                if not trial.violation and trial.loss <= allowed:
                    return trial
            is_broken = trial.excesses > 0
            if self._is_long:
                # Only the curves are drawn anew, since a trial may be far from as good.
                trial, drawn = point, drawn._replace(variables=aim)
            elif trial.violation > trial.water:
                if is_held[is_broken].all():
                    break
                trial = drawn = point
            is_held |= is_broken
        return point

    def _find_smoothest(
        self, loss: float, start: Candidate, drawn: Candidate, is_held: np.ndarray
    ) -> tuple[np.ndarray, float] | None:
        """Smooth at that loss, by the objective near `start` and the limits near `drawn`.

        Give the variables, and the most loss that is as good.
        """
        # A penalty is curved, so the rows below keep its constraint where it is.
        penalties = self._penalties and self._penalties.holding(start.excesses, is_held)
        if not self.left or (near := self._expander(start.variables, penalties)) is None:
            return None
        centre, value, gradient, hessian = near.objective
        value -= penalties.total(start.excesses) if penalties else 0
        no_loss, accuracy = self._trust.no_loss * abs(loss), self._trust.accuracy
        # Along these rows the objective has no curvature, so its slope is all there is to it.
        curved = hessian[np.diff(hessian.indptr) > 0]
        rows = [
            near.results,
            Rows(curved, curved @ centre, curved @ centre),
            Rows(gradient[None], -np.inf, gradient @ centre + loss - value + no_loss / 1000),
        ]
        rough = roughness(self._linear, len(centre))
        found = solve_qp(
            rough.objective,
            chain(*self._limits(drawn).values(), rows, rough.rows),
            np.append(centre, 0 * rough.sizes),
            np.append(near.sizes, rough.sizes),
            accuracy=accuracy,
        ).x
        allowed = no_loss + near.objective.change_over(accuracy / 10 * near.sizes)
        return None if found is None else (found[: len(start.variables)], loss + allowed)
