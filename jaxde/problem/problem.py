"""An optimisation problem, checked. `scoring.py` scores its points."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import copy
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde._cache_key import CacheKey
from jaxde._checks import flag, number, one_of, whole_number
from jaxde.algorithms.settings import (
    MAX_EVALS,
    check_bounds,
    check_setting,
    check_x0,
    name_by_number,
)
from jaxde.internals.jaxprs import is_traced
from jaxde.problem.conditions import Condition, conditions_of, plain_function
from jaxde.problem.host import Host
from jaxde.problem.objective import Model, Plain
from jaxde.problem.variables import Names, flatten_bounds


class _Fixed(NamedTuple):
    """What a compilation depends on. `constants` has None where an argument is traced."""

    fun: CacheKey
    conditions: tuple[Condition, ...]
    tolerance: float
    names: Names | None
    layout: Any
    constants: tuple[CacheKey | None, ...]
    objectives: int
    gap: str
    noisy: bool


class Origin(NamedTuple):
    """The data that a problem was built from, which then stands for its function and arguments.

    `attrs` go into the results, if all the problems agree. `custom` says that a user's function
    is part of the problem too. `as_stored` takes the problem and the definition that a store holds
    of it or of its like, and poses it under the rules that the store was begun with.
    `checkpoints` are a suite's own shares of the budget, for a study that is given none.
    """

    facts: Mapping[str, Any]
    attrs: Mapping[str, str | int]
    custom: bool
    as_stored: Callable[["Problem", Mapping[str, Any]], "Problem"] | None = None
    checkpoints: tuple[float, ...] | None = None


def _is_numeric(leaf: Any) -> bool:
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.dtype.kind in "biufc"
    return isinstance(leaf, Array | float | int | complex) and not isinstance(leaf, bool)


def _split_args(args: tuple[Any, ...]) -> tuple[list[Any], Any, tuple[CacheKey | None, ...]]:
    """The numbers in `args`, its layout, and the constants."""
    leaves, layout = jax.tree.flatten(args)
    constants = tuple(None if _is_numeric(leaf) else CacheKey(leaf) for leaf in leaves)
    return [leaf for leaf in leaves if _is_numeric(leaf)], layout, constants


@jax.tree_util.register_pytree_node_class
class Problem:
    """Minimise `fun(x, *args)` over a box, where `x` is one point and the value one number.

    `bounds` has a (low, high) pair for each variable, or is SciPy's `Bounds`, or a dict of pairs,
    which makes `x` a dict too. Every value of `constraints(x, *args)` must be ≤ 0; it may also be
    SciPy's constraint objects. Every value of `equalities(x, *args)` must be within
    `equality_tolerance` of 0. `integrality` marks the variables that are whole numbers. `x0`, one
    point or several, joins the initial population, and a run stops once it reaches `target`.
    `optimum` is the known best value: gaps are measured against it, and the search never sees it.
    A `gap` that is "relative" is divided by the optimum's size, unless that is 0, and one that is
    "absolute" is not. With `maximize`, the largest value is sought. In a study, `max_evals` is
    this problem's budget in place of the study's.

    A `noisy` function is random, and its mean is minimised. It is called as `fun(x, key, *args)`
    with a new `jax.random` key each time, or as ever if it is a `host` function. Constraints get
    no key, and must not be random.

    A `reference` point marks a `fun` that returns a value for each of several objectives, all
    minimised. A study scores each run by the hypervolume of its front up to that point, and
    `optimum` is then the hypervolume of the true front.

    Numbers and arrays in `args` are traced, so new values need no new compilation.

    >>> from jaxde.functions import sphere
    >>> Problem(sphere, [(-5, 5)] * 3, optimum=0.0)
    <Problem: sphere, 3 variables>
    """

    _NUMBERS = (
        "_lower",
        "_upper",
        "_whole",
        "_args",
        "_sign",
        "x0",
        "target",
        "optimum",
        "reference",
    )
    # No compiled program reads these.
    _origin: Origin | None = None
    max_evals: int | None = None

    def __init__(
        self,
        fun: Callable[..., Any],
        bounds: Any,
        args: tuple[Any, ...] = (),
        *,
        constraints: Any = None,
        equalities: Callable[..., Any] | None = None,
        equality_tolerance: float = 1e-4,
        integrality: Any = None,
        x0: Any = None,
        target: float | None = None,
        optimum: float | None = None,
        maximize: bool = False,
        reference: Any = None,
        max_evals: int | None = None,
        gap: str = "relative",
        noisy: bool = False,
    ) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be a function of one point, not {fun!r}")
        conditions = conditions_of(constraints, equalities)
        if (conditions or isinstance(bounds, Mapping)) and isinstance(fun, Model):
            raise ValueError(
                "constraints and names cannot be added to a fun that has limits of its own"
            )
        if is_traced(equality_tolerance):
            raise TypeError("equality_tolerance is part of the compiled run, and cannot be traced")
        if (tolerance := number("equality_tolerance", equality_tolerance)) <= 0:
            raise ValueError(f"equality_tolerance must be above 0, not {equality_tolerance}")
        if not isinstance(args, tuple | list):
            raise TypeError("args must be a tuple; for one argument write args=(value,)")
        names, pairs = flatten_bounds(bounds) if isinstance(bounds, Mapping) else (None, bounds)
        name = (lambda at: repr(names.labels()[at])) if names else name_by_number
        if names:
            x0, integrality = names.unlabelled(x0), names.unlabelled(integrality)
        if names and isinstance(integrality, Mapping):
            integrality = names.flat("integrality", integrality, missing=False)
        lower, upper = self._lower, self._upper = check_bounds(pairs, name)
        self._whole = _check_integrality(integrality, lower, upper, name)
        self._sign = -1.0 if flag("maximize", maximize) else 1.0
        x0 = _flatten_x0(names, x0)
        self.x0 = None if x0 is None else check_x0(x0, lower, upper, name)
        self.target = None if target is None else check_setting("target", target, -np.inf)
        self.optimum = None if optimum is None else check_setting("optimum", optimum, -np.inf)
        self._args, layout, constants = _split_args(tuple(args))
        if max_evals is not None:
            self.max_evals = whole_number("max_evals", max_evals, 1, MAX_EVALS)
        if flag("noisy", noisy):
            _check_noisy(fun, args, target)
        kind = 1, one_of("gap", gap, ("relative", "absolute")), noisy
        self._fixed = _Fixed(CacheKey(fun), conditions, tolerance, names, layout, constants, *kind)
        self.reference = None if reference is None else _check_reference(reference)
        if self.reference is not None:
            self._fixed = with_objectives(self, len(self.reference))._fixed

    @property
    def fun(self) -> Callable[..., Any]:
        return self._fixed.fun.value

    @property
    def constraints(self) -> Any:
        own = tuple(one for one in self._fixed.conditions if one.name != "equalities")
        return plain_function(own) or own or None

    @property
    def equalities(self) -> Any:
        own = [one.function.value for one in self._fixed.conditions if one.name == "equalities"]
        return own[0] if len(own) == 1 else own or None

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

    @property
    def gap(self) -> str:
        return self._fixed.gap

    @property
    def noisy(self) -> bool:
        return self._fixed.noisy

    def __repr__(self) -> str:
        name = getattr(self.fun, "__name__", type(self.fun).__name__)
        return f"<Problem: {name}, {variable_count(self)} variables>"

    def tree_flatten(self) -> tuple[list[Any], _Fixed]:
        return [getattr(self, name) for name in self._NUMBERS], self._fixed

    @classmethod
    def tree_unflatten(cls, fixed: _Fixed, numbers: Any) -> Self:
        problem = object.__new__(cls)
        vars(problem).update(zip(cls._NUMBERS, numbers, strict=True), _fixed=fixed)
        return problem


_PARAMETERS = tuple(inspect.signature(Problem).parameters)


def _flatten_x0(names: Names | None, x0: Any) -> Any:
    if names and isinstance(x0, Mapping):
        return names.flat("x0", x0)
    if names and isinstance(x0, list | tuple) and all(isinstance(one, Mapping) for one in x0):
        return [names.flat("x0", one) for one in x0]
    return x0


def _check_noisy(fun: Callable[..., Any], args: Any, target: float | None) -> None:
    if isinstance(fun, Model):
        raise ValueError("noisy does not go with jaxde's own models, which are not random")
    if target is not None:
        raise ValueError(
            "target does not go with noisy, since one lucky draw would reach it. Set max_evals"
        )
    try:
        # Some built-in functions have no signature.
        with suppress(ValueError):
            if not isinstance(fun, Host):
                inspect.signature(fun, follow_wrapped=False).bind("x", "key", *args)
    except TypeError as error:
        raise TypeError(
            f"a noisy fun is called as fun(x, key, *args), but that fails: {error}. Draw its noise "
            "from the key with jax.random, or pass jaxde.host(fun) if it draws its own"
        ) from None


def _check_reference(reference: Any) -> Any:
    form = "reference must hold a finite number for each of two objectives or more"
    try:
        point = (jnp if is_traced(reference) else np).array(reference, float)
    except (TypeError, ValueError):
        raise TypeError(f"{form}, not {reference!r}") from None
    if point.ndim != 1 or len(point) < 2 or not (is_traced(point) or np.isfinite(point).all()):
        raise ValueError(f"{form}, not {reference!r}")
    return point


def _check_integrality(integrality: Any, lower: Any, upper: Any, name: Callable[[int], str]) -> Any:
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
                f"integrality marks {name(int(at))}, whose bounds ({lower[at]}, {upper[at]}) hold "
                "no whole number"
            )
    return whole if whole.any() else None


def build_problem(arguments: Mapping[str, Any]) -> Problem:
    """The problem in a call's `arguments`: those of them that `Problem` takes too."""
    return Problem(**{name: arguments[name] for name in _PARAMETERS if name in arguments})


def model_of(problem: Problem) -> Model:
    fun, fixed = problem.fun, problem._fixed
    if isinstance(fun, Model):
        return fun
    return Plain(fun, fixed.conditions, fixed.tolerance, fixed.names, fixed.objectives, fixed.noisy)


def objectives_of(problem: Problem) -> int:
    return problem._fixed.objectives


def with_objectives(problem: Problem, count: int) -> Problem:
    """`problem`, known to have several objectives."""
    if problem.maximize:
        raise ValueError(
            "maximize does not go with several objectives, which are all minimised. Negate those "
            "that are to be large, in fun and in reference"
        )
    if problem.target is not None:
        raise ValueError("target does not go with several objectives: a front has no one value")
    if problem.noisy:
        raise ValueError("noisy needs one objective. Average each over a fixed sample instead")
    several = copy(problem)
    several._fixed = problem._fixed._replace(objectives=count)
    return several


def with_args(problem: Problem, args: tuple[Any, ...]) -> Problem:
    changed = copy(problem)
    changed._args, layout, constants = _split_args(args)
    changed._fixed = problem._fixed._replace(layout=layout, constants=constants)
    return changed


def numbers_of(problem: Problem) -> list[Any]:
    """The numbers and arrays in its `args`."""
    return problem._args


def with_numbers(problem: Problem, numbers: list[Any]) -> Problem:
    """`problem`, with other values for the numbers and arrays in its `args`."""
    changed = copy(problem)
    changed._args = numbers
    return changed


def sign_of(problem: Problem) -> Any:
    """What turns its values into ones to minimise, and back: 1 or -1."""
    return problem._sign


def gap_unit_of(problem: Problem) -> Any:
    """What a gap to the problem's optimum is counted in."""
    if problem.gap == "absolute":
        return 1
    numbers = jnp if is_traced(optimum := problem.optimum) else np
    return numbers.where(optimum == 0, 1, numbers.abs(optimum))


def variable_count(problem: Problem) -> int:
    return np.shape(problem._lower)[-1]


def names_of(problem: Problem) -> Names | None:
    return problem._fixed.names


def whole_variables(problem: Problem) -> Any:
    """A flag for each variable, or None if none is a whole number."""
    return problem._whole


def equality_tolerance_of(problem: Problem) -> float | None:
    """The tolerance, or None for a problem without equalities."""
    fixed = problem._fixed
    return fixed.tolerance if any(one.has_equalities for one in fixed.conditions) else None


def search_kind(problem: Problem) -> tuple[int, int, bool]:
    """All that an algorithm can tell of a problem: variables, objectives, and any equalities."""
    return variable_count(problem), objectives_of(problem), bool(equality_tolerance_of(problem))


def is_hosted(problem: Problem) -> bool:
    functions = (problem.fun, *(one.function.value for one in problem._fixed.conditions))
    return any(isinstance(function, Host) for function in functions)


def origin_of(problem: Problem) -> Origin | None:
    return problem._origin


def with_origin(problem: Problem, origin: Origin) -> Problem:
    changed = copy(problem)
    changed._origin = origin
    return changed


def reported_size(problem: Problem) -> int:
    """The length of a result's `x`, which an encoding makes longer than the box."""
    return model_of(problem).decoded_size(variable_count(problem), problem.args)
