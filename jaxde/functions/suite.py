"""The BBOB suite as problems: bbobax's functions on COCO's instances."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from importlib import metadata
from types import ModuleType
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxde._checks import whole_number
from jaxde.functions.instances import MAX_INSTANCE, Instance, draw_instance
from jaxde.problem.problem import Origin, Problem, with_origin

_TARGET = 1e-8
# The suite ends there, and beyond it ioh's f13 is another function.
_MAX_VARIABLES = 40
_SINCE_2023 = (*range(1, 6), *range(101, 111))
_GALLAGHER = (21, 22)
_OTHER_PEAKS = (
    "BBOB's f21 and f22 have COCO's minimum but other local minima here, so results on them "
    "compare with published ones only on average over instances."
)


def bbob(
    variables: int,
    *,
    functions: Iterable[int] = range(1, 25),
    instances: Iterable[int] | Literal["2023"] = range(1, 16),
) -> dict[str, Problem]:
    """Make BBOB's noiseless problems on [-5, 5], in a dict by names such as `bbob_f001_i01_d10`.

    There is one for each of the `functions` (1 to 24) and `instances`, in 2 to 40 `variables`. A
    value is f(x) - f_opt, so `optimum` is 0, and `target` is COCO's 1e-8. Names and instances are
    COCO's, except that f21 and f22 have other local minima. Those of one function share a
    compilation. `instances="2023"` gives those that COCO's workshops have used since that year:
    1 to 5 and 101 to 110. This needs the extra `bbob`.
    """
    variables = whole_number("variables", variables, 2, _MAX_VARIABLES)
    functions = check_numbers("functions", functions, 24)
    if isinstance(instances, str):
        if instances != "2023":
            raise TypeError(
                'instances must be a sequence of numbers, such as [3] or range(1, 6), or "2023" '
                f"for COCO's current ones, not {instances!r}"
            )
        instances = _SINCE_2023
    instances = check_numbers("instances", instances, MAX_INSTANCE)
    _import_bbobax()
    return {
        f"bbob_f{function:03}_i{instance:02}_d{variables:02}": _make_problem(
            function, instance, variables
        )
        for function in functions
        for instance in instances
    }


def check_numbers(name: str, given: Any, largest: int) -> list[int]:
    if isinstance(given, str | bytes) or not isinstance(given, Iterable) or _is_scalar(given):
        raise TypeError(
            f"{name} must be a sequence of numbers, such as [3] or range(1, 6), not {given!r}"
        )
    plain = (one.item() if _is_scalar(one) else one for one in given)
    numbers = [whole_number(f"each of {name}", one, 1, largest) for one in plain]
    if not numbers:
        raise ValueError(f"{name} is empty")
    number, count = Counter(numbers).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{name} has {number} more than once")
    return numbers


def _is_scalar(value: Any) -> bool:
    return getattr(value, "shape", None) == ()


def _import_bbobax() -> ModuleType:
    try:
        import bbobax
    except ImportError as error:
        raise ImportError(
            f"BBOB needs the package bbobax, which could not be imported ({error}). The extra "
            "jaxde[bbob] installs it, except on Python 3.13. There, run "
            "pip install 'bbobax~=0.2.3', and on Colab add --no-deps to keep Colab's JAX"
        ) from error
    return bbobax


def _make_problem(function: int, instance: int, variables: int) -> Problem:
    args = (draw_instance(function, instance, variables),)
    problem = Problem(_Function(function), [(-5, 5)] * variables, args, optimum=0.0, target=_TARGET)
    facts = {"suite": "bbob", "function": function, "instance": instance, "variables": variables}
    attrs: dict[str, str | int] = {}
    if function in _GALLAGHER:
        facts["peaks"], attrs["note"] = f"bbobax {metadata.version('bbobax')}", _OTHER_PEAKS
    # Without an origin, a store would compile each instance to learn what it is.
    return with_origin(problem, Origin(facts, attrs, custom=False))


@dataclass(frozen=True)
class _Function:
    """A BBOB function. It equals any other of its number, so that they share a compilation."""

    number: int

    @property
    def __name__(self) -> str:
        return f"bbob_f{self.number:03}"

    def __call__(self, x: ArrayLike, instance: Instance) -> Array:
        bbobax, x = _import_bbobax(), jnp.asarray(x, float)
        function = list(bbobax.BBOB_PROBLEMS.values())[self.number - 1](num_dims=len(x))
        x_opt, r, q = (jnp.asarray(part, x.dtype) for part in instance[:3])
        # Only f21 and f22 use it, to draw their peaks.
        key = jax.random.key(instance.seed, impl="threefry2x32")
        params = bbobax.BBOBParams(key=key, x_opt=x_opt, f_opt=0.0, r=r, q=q, noise_model=None)
        return function.evaluate(key, x, params).fitness
