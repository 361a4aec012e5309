"""An optimisation problem, and how its points are scored."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde._checks import flag
from jaxde.algorithms.settings import box, is_traced, setting, starting_point
from jaxde.solver.captured import Key
from jaxde.solver.objective import Evaluation, Model, Plain, Relaxation


class _Fixed(NamedTuple):
    """What a compilation depends on. `constants` has None where an argument is traced."""

    fun: Key
    constraints: Key
    layout: Any
    constants: tuple[Key | None, ...]


class Origin(NamedTuple):
    """The data that a problem was built from, which then stands for its function and arguments.

    `attrs` go into the results, if all the problems agree. `custom` says that a user's function
    is part of the problem too. `as_stored` takes the problem and the definition that a store holds
    of it or of its like, and poses it under the rules that the store was begun with.
    """

    facts: Mapping[str, Any]
    attrs: Mapping[str, str | int]
    custom: bool
    as_stored: Callable[["Problem", Mapping[str, Any]], "Problem"]


def _is_numeric(leaf: Any) -> bool:
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.dtype.kind in "biufc"
    return isinstance(leaf, Array | float | int | complex) and not isinstance(leaf, bool)


@jax.tree_util.register_pytree_node_class
class Problem:
    """Minimise `fun(x, *args)` over a box, where `x` is one point and the value one number.

    `bounds` has a (low, high) pair for each variable. Every value of `constraints(x, *args)` must
    be ≤ 0. `integrality` marks the variables that are whole numbers. `x0` joins the initial
    population, and a run stops once it reaches `target`. `optimum` is the known best value: gaps
    are measured against it, and the search never sees it.

    Numbers and arrays in `args` are traced, so new values need no new compilation.

    >>> from jaxde.functions import sphere
    >>> Problem(sphere, [(-5, 5)] * 3, optimum=0.0)
    <Problem: sphere, 3 variables>
    """

    _NUMBERS = ("_lower", "_upper", "_whole", "_args", "_sign", "x0", "target", "optimum")
    _origin: Origin | None = None

    def __init__(
        self,
        fun: Callable[..., Any],
        bounds: Any,
        args: tuple[Any, ...] = (),
        *,
        constraints: Callable[..., Any] | None = None,
        integrality: Any = None,
        x0: Any = None,
        target: float | None = None,
        optimum: float | None = None,
        maximize: bool = False,
    ) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be a function of one point, not {fun!r}")
        if constraints is not None and not callable(constraints):
            raise TypeError(
                "constraints must be one function whose values must all be ≤ 0, such as "
                f"lambda x: jnp.array([x[0] - 1, x[1] - x[0]]), not {constraints!r}"
            )
        if constraints is not None and isinstance(fun, Model):
            raise ValueError("constraints cannot be added to a fun that has limits of its own")
        if not isinstance(args, tuple | list):
            raise TypeError("args must be a tuple; for one argument write args=(value,)")
        self._lower, self._upper = box(bounds)
        self._whole = _whole_variables(integrality, self._lower, self._upper)
        self._sign = -1.0 if flag("maximize", maximize) else 1.0
        self.x0 = None if x0 is None else starting_point(x0, self._lower, self._upper)
        self.target = None if target is None else setting("target", target, -np.inf)
        self.optimum = None if optimum is None else setting("optimum", optimum, -np.inf)
        leaves, layout = jax.tree.flatten(tuple(args))
        self._args = [leaf for leaf in leaves if _is_numeric(leaf)]
        constants = tuple(None if _is_numeric(leaf) else Key(leaf) for leaf in leaves)
        self._fixed = _Fixed(Key(fun), Key(constraints), layout, constants)

    @property
    def fun(self) -> Callable[..., Any]:
        return self._fixed.fun.value

    @property
    def constraints(self) -> Callable[..., Any] | None:
        return self._fixed.constraints.value

    @property
    def args(self) -> tuple[Any, ...]:
        numbers = iter(self._args)
        leaves = [next(numbers) if key is None else key.value for key in self._fixed.constants]
        return jax.tree.unflatten(self._fixed.layout, leaves)

    @property
    def bounds(self) -> np.ndarray:
        return np.column_stack([self._lower, self._upper])

    @property
    def maximize(self) -> bool:
        return bool(self._sign < 0)

    def __repr__(self) -> str:
        name = getattr(self.fun, "__name__", type(self.fun).__name__)
        return f"<Problem: {name}, {np.shape(self._lower)[-1]} variables>"

    def tree_flatten(self) -> tuple[list[Any], _Fixed]:
        return [getattr(self, name) for name in self._NUMBERS], self._fixed

    @classmethod
    def tree_unflatten(cls, fixed: _Fixed, numbers: Any) -> Self:
        problem = object.__new__(cls)
        vars(problem).update(zip(cls._NUMBERS, numbers, strict=True), _fixed=fixed)
        return problem


def _whole_variables(integrality: Any, lower: Any, upper: Any) -> Any:
    if integrality is None or is_traced(integrality):
        return integrality
    marks = np.array(integrality, object)
    if marks.shape not in ((), lower.shape) or any(mark not in (0, 1) for mark in marks.flat):
        raise ValueError(
            f"integrality must be True or False for each of the {len(lower)} variables, "
            f"not {integrality!r}"
        )
    whole = np.broadcast_to(marks.astype(bool), lower.shape)
    if not is_traced((lower, upper)):
        for at in np.flatnonzero(whole & (np.ceil(lower) > np.floor(upper))):
            raise ValueError(
                f"integrality marks variable {at}, whose bounds ({lower[at]}, {upper[at]}) hold "
                "no whole number"
            )
    return whole if whole.any() else None


def model_of(problem: Problem) -> Model:
    fun = problem.fun
    return fun if isinstance(fun, Model) else Plain(fun, problem.constraints)


def reported_size(problem: Problem) -> int:
    """The length of a result's `x`, which an encoding makes longer than the box."""
    return model_of(problem).decoded_size(len(problem._lower), problem.args)


def search_box(problem: Problem) -> tuple[Array, Array]:
    """The box that an algorithm searches. Each whole number gets an equal share of it."""
    lower, upper = jnp.asarray(problem._lower, float), jnp.asarray(problem._upper, float)
    if problem._whole is None:
        return lower, upper
    return (
        jnp.where(problem._whole, jnp.ceil(lower) - 0.5, lower),
        jnp.where(problem._whole, jnp.floor(upper) + 0.5, upper),
    )


def rounded(problem: Problem, x: Array) -> Array:
    """The point of the problem's own box that a point of the search box stands for."""
    if problem._whole is None:
        return x
    lowest, highest = jnp.ceil(problem._lower), jnp.floor(problem._upper)
    whole = jnp.clip(jnp.round(x), lowest, highest)
    # Rounding can give -0, and XLA would drop the addition of 0 that usually mends it.
    return jnp.where(problem._whole, jnp.where(whole == 0, 0, whole), x)


def evaluate(problem: Problem, points: Array, live: Array) -> Evaluation:
    """Score rows of the search box, of which the first `live` count. Lower is always better."""
    points = jax.vmap(lambda x: rounded(problem, x))(points)
    scored = model_of(problem).evaluate_rows(points, live, problem.args)
    return scored._replace(fun=problem._sign * scored.fun)


def relax(problem: Problem, x: Array) -> Relaxation:
    """The smooth problem around `x` that polish works on. Whole variables stay as they are."""
    x, (lower, upper) = rounded(problem, x), search_box(problem)
    if problem._whole is not None:
        lower, upper = jnp.where(problem._whole, x, lower), jnp.where(problem._whole, x, upper)
    relaxation = model_of(problem).relax(x, lower, upper, problem.args)

    def minimised(z: Array) -> tuple[Array, Array]:
        value, constraints = relaxation.smooth(z)
        return problem._sign * value, constraints

    return relaxation._replace(smooth=minimised)
