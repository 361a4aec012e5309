"""What the solver asks of an objective, and the answers for a user's plain functions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.problem.calling import UserFunction
from jaxde.problem.conditions import Condition, LinearMap
from jaxde.problem.equalities import Equalities
from jaxde.problem.host import Host, call_on_rows, check_values
from jaxde.problem.variables import Names

# An equality is held this share inside its tolerance, so that other rounding leaves it met.
_MARGIN = 1e-6


class Evaluation(NamedTuple):
    """What a point is worth. The search minimises `fun + charge`.

    Only `fun` is ever reported. With several objectives `fun` is a vector, and `charge` is
    a number or has the same shape.
    """

    fun: Array
    violation: Array
    charge: Array


class Relaxation(NamedTuple):
    """Minimise `smooth(z)[0]` in a box with `smooth(z)[1] ≤ 0`. `z` begins with the point."""

    start: Array
    lower: Array
    upper: Array
    smooth: Callable[[Array], tuple[Array, Array]]


class Model:
    """An objective that finds its value and its violation in one pass, as a simulation does."""

    # Whether `fun` holds a penalty, which the search then follows in place of the violation.
    penalised = False
    # Whether a function of the user's is part of it.
    calls_user = False

    def prepare(self, args: tuple[Any, ...]) -> tuple[Any, ...]:
        """`args`, with whatever each evaluation would otherwise work out again."""
        return args

    def evaluate(self, x: Array, args: tuple[Any, ...]) -> Evaluation:
        raise NotImplementedError

    def values(self, x: Array, args: tuple[Any, ...]) -> Array:
        """The values of the objectives, however many there are."""
        return self.evaluate(x, args).fun

    def equalities(self, args: tuple[Any, ...]) -> Equalities | None:
        """The equalities that a trial can be moved onto, if there are any."""
        return None

    def relax(self, x: Array, lower: Array, upper: Array, args: tuple[Any, ...]) -> Relaxation:
        raise NotImplementedError

    def decode(self, x: Array, args: tuple[Any, ...]) -> Array:
        """The point to report for `x`, such as `x` after repair. It can be evaluated in turn."""
        return x

    def decoded_size(self, variables: int, args: tuple[Any, ...]) -> int:
        return variables

    def evaluate_rows(self, points: Array, live: Array, args: tuple[Any, ...]) -> Evaluation:
        return jax.vmap(lambda x: self.evaluate(x, args))(points)

    def __call__(self, x: Array, *args: Any) -> Array:
        return self.evaluate(jnp.asarray(x, float), args).fun


class Lenient(Model):
    """A model that counts a limit as kept when it is passed by no more than rounding."""

    def decoded_box(self, lower: Any, upper: Any, args: tuple[Any, ...]) -> tuple[Any, Any]:
        """The bounds of the points that `decode` gives."""
        return lower, upper


@dataclass(frozen=True)
class Plain(Model):
    """A user's `fun`, constraints and equalities, each a function of its own."""

    fun: Callable[..., Any]
    conditions: tuple[Condition, ...]
    tolerance: float
    names: Names | None
    objectives: int = 1
    noisy: bool = False
    # For a noisy `fun`, a key for each row. Without them, every call meets one fixed draw.
    keys: Array | None = None

    @property
    def hosted(self) -> list[Condition]:
        return [one for one in self.conditions if isinstance(one.function.value, Host)]

    @property
    def traced(self) -> list[Condition]:
        return [one for one in self.conditions if one not in self.hosted]

    @property
    def _band(self) -> float:
        return self.tolerance * (1 - _MARGIN)

    def _bind_fun(self, args: tuple[Any, ...]) -> UserFunction:
        if self.noisy and not isinstance(self.fun, Host):
            args = (jax.random.key(0, impl="threefry2x32"), *args)
        return UserFunction("fun", self.fun, args, self.names)

    def _bind(self, one: Condition, args: tuple[Any, ...]) -> UserFunction:
        """The function of a condition, ready to call on a flat point."""
        names = None if isinstance(one.function.value, LinearMap) else self.names
        return UserFunction(one.name, one.function.value, args * one.takes_args, names)

    def list_traced(self, args: tuple[Any, ...]) -> list[UserFunction]:
        """The user's functions that are compiled. A `host` function is called anew each time."""
        each = [self._bind_fun(args), *(self._bind(one, args) for one in self.conditions)]
        return [one for one in each if not isinstance(one.function, Host | LinearMap)]

    def values(self, x: Array, args: tuple[Any, ...]) -> Array:
        return self._bind_fun(args).call_for_vector(x)

    def _values(self, one: Condition, x: Array, args: tuple[Any, ...]) -> Array:
        return self._bind(one, args).call_for_vector(x)

    def _excesses(self, one: Condition, values: Any) -> list[Any]:
        """What must be ≤ 0. An equality gives the two edges of its tolerance."""
        limits, residuals = one.parts(values)
        return [limits, *([residuals - self._band, -residuals - self._band] * one.has_equalities)]

    def _limits(self, x: Array, args: tuple[Any, ...]) -> Array:
        each = (self._excesses(one, self._values(one, x, args)) for one in self.traced)
        return jnp.concatenate([part for parts in each for part in parts] or [x[:0]])

    def _violation_on_host(self, one: Condition, values: np.ndarray) -> float:
        return np.maximum(np.concatenate(self._excesses(one, values.astype(float))), 0).sum()

    def evaluate_rows(self, points: Array, live: Array, args: tuple[Any, ...]) -> Evaluation:
        nothing = violation = jnp.zeros(len(points), points.dtype)
        if isinstance(self.fun, Host):
            checked = partial(check_values, self.objectives)
            each = (self.objectives,) if self.objectives > 1 else ()
            fun = call_on_rows(self.fun, checked, self.names, points, live, args, each)
        elif self.objectives > 1:
            fun = jax.vmap(self._bind_fun(args).call_for_vector)(points)
        else:
            fun = jax.vmap(self._bind_fun(args).call_for_number)(points, self.keys)
        if self.traced:
            violation = jax.vmap(lambda x: jnp.maximum(self._limits(x, args), 0).sum())(points)
        for one in self.hosted:
            total, given = partial(self._violation_on_host, one), args * one.takes_args
            violation += call_on_rows(one.function.value, total, self.names, points, live, given)
        return Evaluation(fun, violation, nothing)

    def equalities(self, args: tuple[Any, ...]) -> Equalities | None:
        equalities = [one for one in self.traced if one.has_equalities]

        def residuals(z: Array) -> Array:
            return jnp.concatenate([one.parts(self._values(one, z, args))[1] for one in equalities])

        return Equalities(residuals, self._band) if equalities else None

    def relax(self, x: Array, lower: Array, upper: Array, args: tuple[Any, ...]) -> Relaxation:
        if isinstance(self.fun, Host) or self.hosted:
            raise ValueError("polish needs gradients, which a jaxde.host function does not have")
        value = self._bind_fun(args).call_for_number
        return Relaxation(x, lower, upper, lambda z: (value(z), self._limits(z, args)))
