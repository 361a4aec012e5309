"""The objective that the solver is given: a point in, value and violation out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxde.operators.bounds import clip
from jaxde.problem.objective import Evaluation, Lenient, Relaxation
from jaxde.reservoir.case import Case, Reservoir
from jaxde.reservoir.water.aims import Aims, Objective, build_aims
from jaxde.reservoir.water.encodings import (
    Encoding,
    Numbers,
    Releases,
    flows_of,
    release_box,
    rounding_of,
)
from jaxde.reservoir.water.flows import Flows, excesses
from jaxde.reservoir.water.lone import has_lone_steps, sum_steps
from jaxde.reservoir.water.network import with_foresight
from jaxde.reservoir.water.objectives import Benefit, Energy, Peak, Shortage, Weighted, mcm_per_step
from jaxde.reservoir.water.passage import Limits, Wanted
from jaxde.reservoir.water.policy import Policy
from jaxde.reservoir.water.system import System, system_of
from jaxde.xla.device import by_device

# Repair maps many points to one. A charge for the distance, as a share of the objective, gives
# that plateau a slope.
_CHARGE = 0.1
_FEWEST_ROWS = 16
# A measure adds the rounding of its own sums to that of the water.
MEASURES_ROUNDING = 10


class Sums(NamedTuple):
    """The objective, the excess over the limits, and the charge for what repair has moved."""

    value: Array
    excess: Array
    distance: Array


@dataclass(frozen=True)
class Operation(Lenient):
    """The model of one case: an `encoding` makes flows of a point, and the `aims` judge them.

    Releases are reported as repair left them, and a rule's parameters as they are.
    """

    encoding: Encoding
    aims: Aims

    @property
    def maximize(self) -> bool:
        return self.aims.maximize

    @property
    def penalised(self) -> bool:  # type: ignore[override]
        return self.encoding.limits is Limits.PENALISED

    @property
    def calls_user(self) -> bool:  # type: ignore[override]
        return self.aims.calls_user or self.encoding.calls_user

    @property
    def _is_schedule(self) -> bool:
        return isinstance(self.encoding, Releases)

    def with_limits(self, limits: Limits) -> "Operation":
        return replace(self, encoding=replace(self.encoding, limits=limits))

    def run(self, x: Array, numbers: Numbers) -> Flows:
        return flows_of(numbers.system, self.encoding.unpack(x, numbers), self.encoding.limits)

    def value(self, flows: Flows, numbers: Numbers) -> Array:
        return self.aims.value(numbers.goals, flows, numbers.system.steps)

    def prepare(self, args: tuple[Any, ...]) -> tuple[Any, ...]:
        if not self._is_schedule:
            return args
        return (args[0]._replace(system=with_foresight(args[0].system, self.encoding.limits)),)

    def evaluate(self, x: Array, args: tuple[Any, ...]) -> Evaluation:
        (numbers,), limits = args, self.encoding.limits
        system, goals, wanted = numbers.system, numbers.goals, self.encoding.unpack(x, numbers)
        # Only releases that were asked for outright can have been moved by repair.
        asked = wanted if isinstance(wanted, Array) and not self.penalised else None
        tolerance = self.encoding.tolerance(numbers)

        def sums(system: System, flows: Flows, scored: tuple[Any, Array | None]) -> Sums:
            own = numbers._replace(system=system, goals=goals._replace(each=scored[0]))
            return self._sums(own, flows, scored[1], tolerance)

        def at_once(flows: Flows) -> Sums:
            return sums(system, flows, (goals.each, asked))

        def as_it_goes() -> Sums:
            total = sum_steps(system, wanted, limits, sums, (goals.each, asked))
            steps = system.steps if isinstance(goals.each[0], Shortage) else 1
            return total._replace(value=total.value / steps)

        run, beyond = partial(flows_of, system, wanted, limits), None
        if self._is_sum_of_steps(numbers, wanted):
            value, excess, distance = by_device(cpu=as_it_goes, other=lambda: at_once(run()))
        else:
            value, excess, distance = at_once(flows := run())
            rounding = MEASURES_ROUNDING * rounding_of(numbers)
            beyond = self.aims.excesses(goals, flows, system.steps, rounding)
        violation = excess * numbers.step_volume
        violation = violation if beyond is None else violation + jnp.maximum(beyond, 0).sum()
        charge = jnp.zeros_like(value) if asked is None else jnp.abs(value) * distance
        return Evaluation(value, violation, charge)

    def _is_sum_of_steps(self, numbers: Numbers, wanted: Wanted) -> bool:
        (goal, *others), _, bounds, _ = numbers.goals
        if others or bounds or self.aims.calls_user or getattr(goal, "plants", None) is not None:
            return False
        if isinstance(wanted, Policy) and wanted.formula.roster:
            return False
        is_sum = isinstance(goal, Weighted | Benefit | Shortage)
        return is_sum and has_lone_steps(numbers.system, self.encoding.limits)

    def _sums(self, numbers: Numbers, flows: Flows, asked: Array | None, tolerance: Array) -> Sums:
        system, distance = numbers.system, jnp.zeros((), flows.gated.dtype)
        found = self.encoding.excesses(system, flows)
        broken = [jnp.where(one > tolerance, one, 0) for one in found]
        if self.penalised:
            storage = clip(flows.storage, system.min_storage, system.max_storage)
            penalty = numbers.penalty * jnp.sum(sum(excess**2 for excess in broken))
            value = self.value(flows._replace(storage=storage), numbers)
            value = value - penalty if self.maximize else value + penalty
        else:
            value = self.value(flows, numbers)
        if asked is not None:
            distance = jnp.sum(numbers.charge * (flows.until(system.steps).gated - asked) ** 2)
        return Sums(value, jnp.sum(sum(broken)), distance)

    def evaluate_rows(self, points: Array, live: Array, args: tuple[Any, ...]) -> Evaluation:
        at_once = max(_FEWEST_ROWS, self.encoding.batch // args[0].system.inflow.size)
        batches, together = -(-len(points) // at_once), jax.vmap(lambda x: self.evaluate(x, args))
        if batches == 1:
            return together(points)

        def in_batches(points: Array) -> Evaluation:
            padded = jnp.pad(points, ((0, -len(points) % batches), (0, 0)), "edge")
            scored = lax.map(together, padded.reshape(batches, -1, points.shape[1]))
            return jax.tree.map(lambda each: lax.collapse(each, 0, 2)[: len(points)], scored)

        return by_device(points, cpu=in_batches, other=together)

    def decode(self, x: Array, args: tuple[Any, ...]) -> Array:
        if not self._is_schedule:
            return x
        (numbers,) = args
        return self.run(x, numbers).until(numbers.system.steps).gated[numbers.node_of_row].ravel()

    def decoded_size(self, variables: int, args: tuple[Any, ...]) -> int:
        return len(args[0].node_of_row) * args[0].system.steps if self._is_schedule else variables

    def decoded_box(self, lower: Any, upper: Any, args: tuple[Any, ...]) -> tuple[Any, Any]:
        return (lower, upper) if args[0].knots is None else release_box(args[0])

    def relax(self, x: Array, lower: Array, upper: Array, args: tuple[Any, ...]) -> Relaxation:
        """Pose a schedule without repair, so that its limits are smooth constraints."""
        if not self._is_schedule:
            return _relax_violation(self, x, lower, upper, args)
        (numbers,) = args
        system, goal, x = numbers.system, numbers.goals.each[0], self.decode(x, args)
        lower, upper = self.decoded_box(lower, upper, args)
        run_unrepaired = partial(self.with_limits(Limits.IGNORED).run, numbers=numbers)

        def seen(flows: Flows) -> Flows:
            return flows if isinstance(goal, Peak) else flows.until(system.steps)

        def smooth(z: Array) -> tuple[Array, Array]:
            flows = run_unrepaired(z[: len(x)])
            limits = jnp.stack(list(excesses(system, flows).values())).ravel()
            if (beyond := self.aims.excesses(numbers.goals, flows, system.steps)) is not None:
                limits = jnp.append(limits, beyond)
            if not isinstance(goal, Peak | Energy):
                return self.value(flows, numbers), limits
            value, own = goal.smooth(seen(flows), z[len(x) :])
            return value, jnp.append(limits, own)

        if isinstance(goal, Peak | Energy):
            box = zip((x, lower, upper), goal.lift(seen(run_unrepaired(x))), strict=True)
            start, lower, upper = (jnp.concatenate(parts) for parts in box)
            return Relaxation(start, lower, upper, smooth)
        return Relaxation(x, lower, upper, smooth)


@dataclass(frozen=True)
class Across(Lenient):
    """One rule on several scenarios. Each of `args` stacks the numbers of some that are alike."""

    operation: Operation
    worst: bool

    @property
    def calls_user(self) -> bool:  # type: ignore[override]
        return self.operation.calls_user

    def evaluate(self, x: Array, args: tuple[Any, ...]) -> Evaluation:
        return jax.tree.map(lambda rows: rows[0], self.evaluate_rows(x[None], jnp.int32(1), args))

    def evaluate_rows(self, points: Array, live: Array, args: tuple[Any, ...]) -> Evaluation:
        score = partial(self.operation.evaluate_rows, points, live)
        each = [lax.map(score, (group,)) for group in args]
        fun, violation, charge = jax.tree.map(lambda *parts: jnp.concatenate(parts), *each)
        worst = fun.min(axis=0) if self.operation.maximize else fun.max(axis=0)
        return Evaluation(worst if self.worst else fun.mean(axis=0), violation.sum(0), charge[0])

    def relax(self, x: Array, lower: Array, upper: Array, args: tuple[Any, ...]) -> Relaxation:
        return _relax_violation(self, x, lower, upper, args)


def _relax_violation(model: Lenient, x: Array, lower: Array, upper: Array, args: Any) -> Relaxation:
    """Pose a model as it is, with its whole violation as one constraint."""

    def smooth(z: Array) -> tuple[Array, Array]:
        fun, violation, _ = model.evaluate(z, args)
        return fun, violation[None]

    return Relaxation(x, lower, upper, smooth)


def build_model(
    case: Case,
    objective: Objective | None = None,
    maximize: bool = False,
    front: Sequence[str | Objective] = (),
    constraints: Objective | None = None,
) -> tuple[Operation, Numbers]:
    """Build the model of a case's releases. The arguments are those of `build_aims`."""
    aims, goals = build_aims(case, objective, maximize, front, constraints)
    limits = Limits.PENALISED if case.objective.limits == "penalty" else Limits.REPAIRED
    system, steps = system_of(case), len(case.times)
    is_decided = np.isin(range(len(case.nodes)), [case.rows[one.name] for one in case.decided])
    spans = np.where(
        is_decided, (system.max_release - system.min_release)[:, :steps].max(axis=1), 0
    )
    variables = max(1, is_decided.sum()) * steps
    numbers = Numbers(
        system=system,
        goals=goals,
        row_of_node=np.maximum(np.cumsum(is_decided) - 1, 0).astype(np.int32),
        node_of_row=np.flatnonzero(is_decided).astype(np.int32),
        scale=_scales(case)[:, None],
        charge=(_CHARGE / variables / np.where(spans > 0, spans, np.inf) ** 2)[:, None],
        step_volume=np.float64(case.step_volume),
        penalty=np.float64(case.objective.penalty_weight * mcm_per_step(case) ** 2),
    )
    return Operation(Releases(limits), aims), numbers


def _scales(case: Case) -> np.ndarray:
    """The most water that can pass each node: all that flows in or is stored above it."""
    water = np.array([np.abs(node.inflow).sum() for node in case.nodes], float)
    usable = [
        abs(node.initial_storage - node.min_storage.min()) / case.step_volume
        if isinstance(node, Reservoir)
        else 0.0
        for node in case.nodes
    ]
    before = [abs(node.initial_outflow or 0) for node in case.nodes]
    # Water that is withdrawn and comes back is counted twice, but never more than this.
    most = 2 * (water.sum() + sum(usable) + sum(before))
    for source, target, _ in case.edges:
        water[target] = min(water[target] + (water[source] + usable[source] + before[source]), most)
    return water + usable
