"""What the solver asks of an objective, and the answers for a user's plain functions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxde.solver.host import Host

_UNTRACEABLE = (
    jax.errors.TracerArrayConversionError,
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)


class Evaluation(NamedTuple):
    """The search minimises `fun + charge`. Only `fun` is ever reported."""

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

    def evaluate(self, x: Array, args: tuple[Any, ...]) -> Evaluation:
        raise NotImplementedError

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


class Plain(Model):
    def __init__(self, fun: Callable[..., Any], constraints: Callable[..., Any] | None) -> None:
        self.fun, self.constraints = fun, constraints

    def value(self, x: Array, args: tuple[Any, ...]) -> Array:
        value = _traced("fun", self.fun, x, args)
        if value.size != 1:
            raise ValueError(
                f"fun must return one number for one point, but returned {value.size}. Reduce "
                "them, as with jnp.sum; jaxde maps fun over the population itself"
            )
        return value[0]

    def limits(self, x: Array, args: tuple[Any, ...]) -> Array:
        if self.constraints is None:
            return jnp.zeros(0, x.dtype)
        return _traced("constraints", self.constraints, x, args)

    def evaluate_rows(self, points: Array, live: Array, args: tuple[Any, ...]) -> Evaluation:
        nothing = jnp.zeros(len(points), points.dtype)
        if isinstance(self.fun, Host):
            fun = self.fun._values(points, live, args)
        else:
            fun = jax.vmap(lambda x: self.value(x, args))(points)
        if self.constraints is None:
            violation = nothing
        elif isinstance(self.constraints, Host):
            violation = self.constraints._violations(points, live, args)
        else:
            violation = jax.vmap(lambda x: jnp.maximum(self.limits(x, args), 0).sum())(points)
        return Evaluation(fun, violation, nothing)

    def relax(self, x: Array, lower: Array, upper: Array, args: tuple[Any, ...]) -> Relaxation:
        if isinstance(self.fun, Host) or isinstance(self.constraints, Host):
            raise ValueError("polish needs gradients, which a jaxde.host function does not have")
        return Relaxation(x, lower, upper, lambda z: (self.value(z, args), self.limits(z, args)))


def _traced(name: str, function: Callable[..., Any], x: Array, args: tuple[Any, ...]) -> Array:
    """The function's values as one vector."""
    try:
        returned = function(x, *args)
    except (TypeError, ValueError, IndexError) as error:
        # NumPy hides a failed conversion behind an error of its own, and JAX has no class for
        # a traced shape or for assignment in place.
        causes = (error, error.__cause__)
        words = ("JAX arrays are immutable", "concrete values", "static start/stop", "Tracer")
        if not any(isinstance(cause, _UNTRACEABLE) for cause in causes) and not any(
            word in str(error) for word in words
        ):
            raise
        raise TypeError(
            f"JAX cannot trace {name}: it uses NumPy, math, assignment or Python's `if` on x or "
            "on a number in args. Write it with jax.numpy and jnp.where (and bind a size with "
            f"functools.partial), or pass jaxde.host({name}), which is slower"
        ) from error
    try:
        leaves = jax.tree.leaves(returned, is_leaf=lambda part: part is None)
        parts = [jnp.ravel(jnp.asarray(part)) for part in leaves]
    except (TypeError, ValueError):
        raise TypeError(f"{name} must return numbers, not {returned!r}") from None
    # Part by part, since joining them would turn a comparison into a number.
    for part in parts:
        if jnp.iscomplexobj(part) or (name == "constraints" and part.dtype == bool):
            hint = ": for a ≤ b, return a - b" if part.dtype == bool else ""
            raise TypeError(f"{name} must return real numbers, not {part.dtype}{hint}")
    return jnp.concatenate([part.astype(x.dtype) for part in parts] or [x[:0]])
