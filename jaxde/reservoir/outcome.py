"""A case run in float64 and audited. Every schedule, rule and front is reported from this."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.internals.precision import use_precision
from jaxde.machine.devices import use_cpu
from jaxde.reservoir.audit import Columns, audit
from jaxde.reservoir.breaches import Breach, list_breaches, list_missed_aims
from jaxde.reservoir.case import Case
from jaxde.reservoir.rules.rule import is_users
from jaxde.reservoir.water.aims import Objective
from jaxde.reservoir.water.encodings import TOLERANCE, Numbers, flows_of
from jaxde.reservoir.water.flows import Flows, evaporation_of, excesses
from jaxde.reservoir.water.measures import Measured, measured_of
from jaxde.reservoir.water.model import MEASURES_ROUNDING, Operation, build_model
from jaxde.reservoir.water.passage import Limits, Wanted
from jaxde.reservoir.water.policy import Policy
from jaxde.reservoir.water.system import flows_by_node
from jaxde.reservoir.water.trajectory import Gauges, Trajectory, gauges_of, trajectory_of

# Wider than the search's, so that a schedule which the search called feasible is so here too.
_TOLERANCE = 2 * TOLERANCE
_MOST_ROUNDING = 1e-4
_MEASURES_TOLERANCE = MEASURES_ROUNDING * _TOLERANCE


class Outcome(NamedTuple):
    """A run's objective (for a front, a loss for each), series, broken limits and measures."""

    value: np.ndarray
    columns: Columns
    breaches: tuple[Breach, ...]
    measures: dict[str, float]


def _run(
    operation: Operation,
    numbers: Numbers,
    gauges: Gauges,
    measures: list[Measured],
    wanted: Wanted,
    total: Array | None,
) -> tuple[Any, ...]:
    system = numbers.system
    flows = flows_of(system, wanted, operation.encoding.limits, total)
    found = excesses(system, flows) | {
        "min_release": system.min_release - flows.gated,
        "max_release": flows.gated - system.max_release,
    }
    readings = gauges.read_all(flows)
    if system.evaporation is not None:
        readings += (evaporation_of(system, flows.storage, flows.inflow),)
    figures = [measure.value(flows.until(system.steps)) for measure in measures]
    return (
        operation.value(flows, numbers),
        readings,
        found,
        figures,
        _judge(operation, numbers, flows),
    )


def _judge(operation: Operation, numbers: Numbers, flows: Flows) -> Array | None:
    """Find the excess over each bound of a measure and each of the user's constraints, or 0."""
    aims, goals, steps = operation.aims, numbers.goals, numbers.system.steps
    if (beyond := aims.excesses(goals, flows, steps, _MEASURES_TOLERANCE)) is None:
        return None
    if aims.constraints is not None:
        # A constraint's scale is not known, so its rounding is what it owes to that of the water.
        nudged = Flows._make(series * (1 + _TOLERANCE) for series in flows)
        moved: Any = aims.excesses(goals, nudged, steps, _MEASURES_TOLERANCE)
        is_own = np.arange(len(beyond)) >= len(goals.bounds)
        # One that jumps, as a count does, moves by far more than any rounding.
        rounding = jnp.minimum(jnp.abs(moved - beyond), _MOST_ROUNDING) + _TOLERANCE
        beyond = jnp.where(is_own & (beyond <= rounding), 0, beyond)
    return jnp.maximum(beyond, 0)


_compiled_run = jax.jit(_run, static_argnums=0)


class Simulator:
    """Runs one case under any number of schedules or rules."""

    def __init__(
        self,
        case: Case,
        objective: Objective | None,
        limits: Limits,
        front: Sequence[str | Objective] = (),
        constraints: Objective | None = None,
        like: "Simulator | None" = None,
    ) -> None:
        """If it is `like` another but for the case's numbers, the two share what is compiled."""
        operation, self._numbers = build_model(case, objective, False, front, constraints)
        self._case, self._operation = case, operation.with_limits(limits)
        self._meters = gauges_of(case), [measured_of(case, one) for one in case.measures]
        # A user's function is traced anew for each simulator, since what it reads may have changed.
        self._run_own: Any = like._run_own if like else jax.jit(partial(_run, self._operation))

    def run(self, wanted: Any, total: Any = None) -> Outcome:
        case, is_rule = self._case, isinstance(wanted, Policy)
        own = self._operation.calls_user or (is_rule and is_users(wanted.formula))
        run = self._run_own if own else partial(_compiled_run, self._operation)
        with use_precision(np.float64), use_cpu():
            ran = jax.device_get(run(self._numbers, *self._meters, wanted, total))
        value, readings, found, figures, beyond = ran
        columns = dict(zip((*Trajectory._fields, "evaporation"), readings, strict=False))
        if is_rule:
            _refuse_nan(case, columns["release"])
        slack = _TOLERANCE * self._numbers.scale
        broken = {name: np.where(excess > slack, excess, 0) for name, excess in found.items()}
        columns["storage"] = _within_limits_that_hold(case, columns["storage"], broken)
        breaches = list_breaches(case, broken)
        audit(case, columns, slack[:, 0], {breach.node for breach in breaches})
        measures = {one.name: float(v) + 0.0 for one, v in zip(case.measures, figures, strict=True)}
        return Outcome(value, columns, breaches + list_missed_aims(case, beyond), measures)

    def score(self, columns: Columns) -> float:
        """Call the user's objective on any series over the period."""
        aims: Any = self._operation.aims
        with use_precision(np.float64), use_cpu():
            readings = tuple(jnp.asarray(columns[field]) for field in Trajectory._fields)
            return np.asarray(aims.own[0](trajectory_of(aims.holders, readings))).item()


def _refuse_nan(case: Case, releases: np.ndarray) -> None:
    rows = [case.rows[node.name] for node in case.decided]
    for step, at in np.argwhere(np.isnan(releases[rows].T))[:1]:
        raise ValueError(
            f"the rule asks {case.decided[at].name} for NaN at time "
            f"{case.times_with_run_out[step]}. Check its formula"
        )


def _within_limits_that_hold(case: Case, storage: np.ndarray, broken: Columns) -> np.ndarray:
    """Clip storage to the limits that it meets, which rounding may leave it just outside."""
    period, late = np.split(storage, [steps := len(case.times)], axis=1)
    low, high = (flows_by_node(case, key, 0.0) for key in ("min_storage", "max_storage"))
    outside = (broken["min_storage"] > 0) | (broken["max_storage"] > 0)
    return np.hstack([np.where(outside[:, :steps], period, np.clip(period, low, high)), late])
