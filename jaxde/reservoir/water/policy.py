"""One reservoir under an operating rule, which is asked in each step and knows only the present."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde._cache_key import CacheKey
from jaxde.operators.bounds import clip
from jaxde.problem.variables import Names
from jaxde.reservoir.case import CaseError
from jaxde.reservoir.water.interpolation import lookup
from jaxde.reservoir.water.lookups import Lookup
from jaxde.reservoir.water.pool import (
    Course,
    Passed,
    first_storage,
    limit_release,
    pass_lake,
    series_of,
    through_outlet,
    within_water,
)
from jaxde.reservoir.water.system import System
from jaxde.xla.fence import differentiable_cpu_fence

_LAST_DIGITS = 8


class Known(NamedTuple):
    """What a rule is told in each step that no release can change, in the rule's units."""

    demand: Any
    required: Any
    inflow_below: Any
    min_storage: Any
    max_storage: Any
    target_storage: Any
    day: Any
    # The local inflow of the step before, which only a joint rule is told.
    last_inflow: Any = None


class Dials(NamedTuple):
    """What turns the model's numbers into the rule's units."""

    initial_storage: Any
    step_volume: Any
    flow: Any
    day_volume: Any
    level: Lookup | None


class Now:
    """What is known at a reservoir in one step: single numbers, in the rule's units."""

    def __init__(self, known: Known, dials: Dials, storage: Any, inflow: Any, last: Any) -> None:
        self.storage = dials.initial_storage + storage * dials.step_volume
        # A lake that was held to a limit is on it, and not a last digit to either side.
        size = dials.initial_storage + self.storage + last * dials.step_volume
        rounding = _LAST_DIGITS * jnp.finfo(self.storage.dtype).eps * size
        for limit in (known.min_storage, known.max_storage):
            self.storage = jnp.where(jnp.abs(self.storage - limit) <= rounding, limit, self.storage)
        self.inflow, self.last_release = inflow * dials.flow, last * dials.flow
        self.demand, self.required, self.inflow_below = known[:3]
        self.min_storage, self.max_storage = known.min_storage, known.max_storage
        self.target_storage, self.day_volume = known.target_storage, dials.day_volume
        self._storage, self._levels, self._day = storage, dials.level, known.day

    @property
    def level(self) -> Array:
        if self._levels is None:
            raise CaseError("the rule reads the level, so each reservoir needs an elevation table")
        return (jax.vmap(lookup) if self._storage.ndim else lookup)(self._levels, self._storage)

    @property
    def day(self) -> Array:
        if self._day is None:
            raise CaseError(
                "the rule follows the seasons, and the case has no dates. Add start under [period]"
            )
        return self._day

    def __getattr__(self, name: str) -> Any:
        own = [key for key in vars(self) if not key.startswith("_")]
        raise AttributeError(f"now has no {name!r}. It has {', '.join(own)}, level and day")


class Roster(NamedTuple):
    """The names of a basin's nodes, and the rows of those of each kind."""

    names: tuple[str, ...]
    lakes: tuple[int, ...]
    withdrawals: tuple[int, ...]
    decided: tuple[int, ...]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Formula:
    """A rule's function and the names of its parameters, and for a joint one those of the nodes."""

    function: CacheKey
    names: Names
    roster: Roster | None = None


class Policy(NamedTuple):
    """A rule as arrays with a row for each node. A joint rule has only one row of `parameters`."""

    formula: Any
    parameters: Any
    known: Known
    dials: Dials

    def bind(self) -> Callable[[Known, Any, Any, Any], Array]:
        """Make the function that asks the rule, given a step's `Known`, storage and flows."""
        # Outside the steps' loop, in which each parameter is then one plain array.
        named = self.formula.names.nested(self.parameters)
        in_models_unit = 1 / self.dials.flow

        def ask(known: Known, *state: Any) -> Array:
            flow = call_rule(self.formula.function.value, named, Now(known, self.dials, *state))
            return as_release(flow, self.parameters.dtype) * in_models_unit

        return ask


def call_rule(function: Callable[..., Any], *given: Any) -> Any:
    try:
        return function(*given)
    except jax.errors.ConcretizationTypeError as error:
        raise TypeError(
            "a rule is a JAX function, so it cannot use if, min or max on its numbers. "
            "Write jnp.where, jnp.minimum and jnp.maximum"
        ) from error


def as_release(flow: Any, dtype: Any, whose: str = "") -> Array:
    if flow is None or isinstance(flow, Mapping) or np.shape(flow) != ():
        found = "None" if flow is None else f"an array of shape {np.shape(flow)}"
        found = "a dict, which needs joint=True" if isinstance(flow, Mapping) else found
        raise ValueError(f"a rule must return one release{whose}, not {found}")
    return jnp.asarray(flow, dtype)


def obey(now: System, storage: Array, before: Array, asked: Array) -> Passed:
    """One step of a lake that releases what a rule has `asked`, as far as gates and lake allow."""

    def release(inflow: Array) -> Array:
        gated = limit_release(now, storage, inflow, before, asked)
        gated = through_outlet(now, storage, clip(gated, now.min_release, now.max_release))
        gated = within_water(now, storage, inflow, gated)
        # The limits would otherwise turn a rule's NaN into a release.
        return differentiable_cpu_fence(jnp.where(jnp.isnan(asked), asked, gated))

    return pass_lake(now, storage, release, is_held=True)


def rule_course(period: System, policy: Policy) -> Course:
    ask = policy.bind()

    def advance(last: tuple[Array, Array], step: tuple[Known, dict[str, Any]]) -> tuple:
        (storage, before), now = last, period._replace(**step[1])
        passed = obey(now, storage, before, ask(step[0], storage, now.inflow, before))
        return (passed.storage, passed.gated), passed

    first = first_storage(period), period.start.release
    return Course(advance, first, (policy.known, series_of(period)))
