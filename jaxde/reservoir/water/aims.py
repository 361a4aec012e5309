"""What the flows of a system are judged by: objectives, and limits beyond the water's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.problem.calling import UserFunction
from jaxde.reservoir.case import Case
from jaxde.reservoir.water.flows import Flows
from jaxde.reservoir.water.measures import Bound, bound_of
from jaxde.reservoir.water.objectives import Goal, Peak, goal_of, is_maximised, score_by
from jaxde.reservoir.water.trajectory import (
    Gauges,
    Holders,
    Trajectory,
    call_objective,
    gauges_of,
    holders_of,
    trajectory_of,
)

Objective = Callable[[Trajectory], Any]


class Goals(NamedTuple):
    """The numbers of some `Aims`. In `each`, None stands for a function of the user's."""

    each: tuple[Goal | None, ...]
    # For a front, what makes each objective a loss.
    signs: Any
    bounds: tuple[Bound, ...]
    gauges: Gauges | None


@dataclass(frozen=True)
class Aims:
    """One objective or the several of a front, of which any may be the user's `own` function."""

    maximize: bool
    own: tuple[Objective | None, ...]
    constraints: Objective | None = None
    holders: Holders = ()

    @property
    def calls_user(self) -> bool:
        return any(function is not None for function in (*self.own, self.constraints))

    def value(self, goals: Goals, flows: Flows, steps: int) -> Array:
        """The objective of flows whose period has so many `steps`, or a front's losses."""

        def value_of(goal: Goal | None, own: Any) -> Array:
            if goal is None:
                return self._bind("fun", own, goals, flows.until(steps)).call_for_number(
                    flows.storage
                )
            # The peak alone looks at the run-out.
            return goal.value(flows if isinstance(goal, Peak) else flows.until(steps))

        each = list(map(value_of, goals.each, self.own))
        return each[0] if goals.signs is None else goals.signs * jnp.stack(each)

    def call_constraints(self, goals: Goals, flows: Flows, steps: int) -> Array | None:
        if self.constraints is None:
            return None
        own = self._bind("constraints", self.constraints, goals, flows.until(steps))
        return own.call_for_vector(flows.storage)

    def excesses(self, goals: Goals, flows: Flows, steps: int, rounding: float = 0) -> Array | None:
        """What must be at most 0: for each bound of a measure, and then the user's constraints.

        A bound that is passed by no more than that share of `rounding` has no excess.
        """
        each = []
        for bound in goals.bounds:
            excess = bound.excess(flows.until(steps))[None]
            is_rounding = (excess > 0) & (excess <= rounding * bound.size)
            each.append(jnp.where(is_rounding, 0, excess) if rounding else excess)
        own = self.call_constraints(goals, flows, steps)
        each += [] if own is None else [own]
        return jnp.concatenate(each) if each else None

    def _bind(self, name: str, function: Objective, goals: Goals, flows: Flows) -> UserFunction:
        def of_flows(_: Array) -> Any:
            assert goals.gauges is not None
            return call_objective(
                function, trajectory_of(self.holders, goals.gauges.read_all(flows))
            )

        return UserFunction(name, of_flows)


def build_aims(
    case: Case,
    objective: Objective | None = None,
    maximize: bool = False,
    front: Sequence[str | Objective] = (),
    constraints: Objective | None = None,
) -> tuple[Aims, Goals]:
    """Build a case's aims. The names and functions in `front` stand for its own objective."""
    for name, function in (("objective", objective), ("constraints", constraints)):
        if function is not None and not callable(function):
            raise TypeError(f"{name} must be a function of a Trajectory, not {function!r}")
    if maximize and objective is None:
        raise ValueError("maximize goes with objective; a case's own objective has its own sense")
    each: tuple[Goal | None, ...]
    if front:
        own = tuple(None if isinstance(one, str) else one for one in front)
        each = tuple(
            goal_of(score_by(case, one)) if isinstance(one, str) else None for one in front
        )
        rises = [isinstance(one, str) and is_maximised(case, one) for one in front]
        signs = np.where(rises, -1.0, 1.0)
    else:
        own, each, signs = (objective,), (goal_of(case) if objective is None else None,), None
        maximize = is_maximised(case) if objective is None else maximize
    calls_user = Aims(maximize, own, constraints).calls_user
    bounds = tuple(bound_of(case, *one) for one in case.bounded)
    aims = Aims(maximize, own, constraints, holders_of(case) if calls_user else ())
    return aims, Goals(each, signs, bounds, gauges_of(case) if calls_user else None)
