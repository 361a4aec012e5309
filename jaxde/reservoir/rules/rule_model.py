"""The objective that the solver is given for a rule: parameters in, value and violation out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.algorithms.settings import check_bounds
from jaxde.problem.problem import Problem
from jaxde.problem.variables import Names, flatten_bounds
from jaxde.reservoir.case import Case, CaseError, Reservoir
from jaxde.reservoir.rules.applying import flatten_joint, policy_of
from jaxde.reservoir.rules.ending import list_endings
from jaxde.reservoir.rules.rule import BUILT_IN, OWN, Rule, is_users
from jaxde.reservoir.rules.sites import sites_of
from jaxde.reservoir.water.aims import Objective
from jaxde.reservoir.water.encodings import TOLERANCE, Encoding, Numbers
from jaxde.reservoir.water.flows import Flows
from jaxde.reservoir.water.model import Across, Operation, build_model
from jaxde.reservoir.water.passage import Limits
from jaxde.reservoir.water.policy import Formula, Policy
from jaxde.reservoir.water.system import System


class Space(NamedTuple):
    """A rule's parameters, in one row if it is joint and else in one for each reservoir.

    x holds those that are free to move.
    """

    rule: Rule
    reservoirs: list[str]
    names: Names
    lower: np.ndarray
    upper: np.ndarray

    @property
    def free(self) -> np.ndarray:
        return self.lower < self.upper

    def rule_at(self, x: np.ndarray) -> Rule:
        rows = self.lower.copy()
        rows[self.free] = np.clip(x, self.lower[self.free], self.upper[self.free])
        named = map(self.names.nested, rows)
        if self.rule.joint:
            return replace(self.rule, parameters=next(named))
        return replace(self.rule, parameters=dict(zip(self.reservoirs, named, strict=True)))


def space_of(
    cases: Sequence[Case], rule: Rule, own_objective: bool = False, front: Sequence[str] = ()
) -> Space:
    """The rule's parameters, bounded for the case's objective, the user's own or a `front`."""
    case = cases[0]
    if not (case.decided if rule.joint else case.reservoirs):
        raise CaseError(f"case {case.name!r} has no reservoir, so there is nothing to decide")
    if rule.kind == OWN and not rule.bounds:
        raise ValueError("the rule has no bounds, so there is nothing to fit. Give it some")
    sites = sites_of(cases, front or [OWN if own_objective else case.objective.kind])
    if rule.joint:
        each = [rule.bounds or BUILT_IN[rule.kind].bounds(cases, sites)]
    else:
        each = [rule.bounds or BUILT_IN[rule.kind].bounds(site) for site in sites.values()]
    names = flatten_bounds(each[0])[0]
    labels = names.labels()
    ends = np.array(
        [check_bounds(flatten_bounds(one)[1], lambda at: repr(labels[at])) for one in each]
    )
    if not (ends[:, 0] < ends[:, 1]).any():
        raise ValueError("every parameter of the rule has equal bounds, so there is nothing to fit")
    rule = replace(rule, units=case.units, step=case.step, calendar=case.calendar, fit=None)
    return Space(rule, [one.name for one in case.reservoirs], names, ends[:, 0], ends[:, 1])


@dataclass(frozen=True)
class RuleParameters(Encoding):
    """x is the free parameters of a rule."""

    formula: Formula
    # More rules at once make each step's work wider, until their flows need fresh pages each time.
    batch: ClassVar[int] = 2**19

    @property
    def calls_user(self) -> bool:
        return is_users(self.formula)

    def unpack(self, x: Array, numbers: Numbers) -> Policy:
        policy, places = numbers.rule
        parameters = jnp.where(places < 0, policy.parameters, x[jnp.maximum(places, 0)])
        return policy._replace(formula=self.formula, parameters=parameters)

    def tolerance(self, numbers: Numbers) -> Array:
        """The excess that is rounding. Each step is held to its limits anew, so none adds up."""
        system = numbers.system
        size = jnp.abs(system.inflow).max(axis=1).sum() - system.empty
        size += jnp.abs(system.max_storage[:, 0]).clip(max=numbers.scale[:, 0])
        rounding = 8 * jnp.finfo(size.dtype).eps.item() * size[:, None]
        return jnp.maximum(TOLERANCE * numbers.scale, rounding)

    def excesses(self, system: System, flows: Flows) -> list[Array]:
        # A rule always keeps to the outlet, but its lake may have too little for min_release.
        others = super().excesses(system._replace(works=None), flows)
        return [*others, system.min_release - flows.gated]


def pose_rule_problem(
    cases: Sequence[Case],
    space: Space,
    objective: Objective | None,
    maximize: bool,
    across: str | None = None,
    front: Sequence[str | Objective] = (),
    constraints: Objective | None = None,
) -> Problem:
    free = space.free
    alike: dict[tuple, list[Numbers]] = {}
    place = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)
    for case in cases:
        operation, numbers = build_model(case, objective, maximize, front, constraints)
        policy = policy_of(case, space.rule_at(space.lower[free]))
        if space.rule.joint:
            _, places = flatten_joint(case, space.rule, space.names.nested(place[0]))
        else:
            lakes = np.cumsum([isinstance(node, Reservoir) for node in case.nodes])
            places = place[np.maximum(lakes - 1, 0)]
        numbers = numbers._replace(rule=(policy._replace(formula=None), places.astype(np.int32)))
        bounded: Any = (*numbers.goals.bounds, *list_endings(case))
        numbers = numbers._replace(goals=numbers.goals._replace(bounds=bounded))
        leaves, layout = jax.tree.flatten(numbers)
        alike.setdefault((layout, *map(np.shape, leaves)), []).append(numbers)
    model = Operation(RuleParameters(Limits.HELD, policy.formula), operation.aims)
    bounds = np.column_stack([space.lower[free], space.upper[free]])
    if len(cases) == 1:
        return Problem(model, bounds, (numbers,), maximize=model.maximize)
    groups = [jax.tree.map(lambda *rows: np.stack(rows), *group) for group in alike.values()]
    return Problem(Across(model, across == "worst"), bounds, tuple(groups), maximize=model.maximize)
