"""Calls a user's function on a traced point, and says in their terms what went wrong."""

import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.internals.jax_errors import is_float_index, is_mixed_precision, is_untraceable
from jaxde.internals.precision import use_precision
from jaxde.problem.labelled import is_pandas, wrap_for_jax
from jaxde.problem.variables import Names, as_given

_FAULTS = (TypeError, ValueError, IndexError)
_ONE_PRECISION = (
    "Make its data with NumPy or pass it in args, so that jaxde can convert it, or call "
    "jax.config.update('jax_enable_x64', True) before making it, or give dtype='{}'"
)
_SEVERAL = "For several objectives, use jaxde.pareto, or in a study give the Problem a reference"

_warnings: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather what the user should be warned of about the functions that are called within."""
    found: list[str] = []
    token = _warnings.set(found)
    try:
        yield found
    finally:
        _warnings.reset(token)


class UserFunction(NamedTuple):
    """A function with its `args`, the `name` of its argument, and any `names` of its variables."""

    name: str
    function: Callable[..., Any]
    args: tuple[Any, ...] = ()
    names: Names | None = None

    def call_for_number(self, x: Array, key: Array | None = None) -> Array:
        """The value at `x`. A `key` takes the place of the one that a noisy function has first."""
        returned = (self if key is None else self._replace(args=(key, *self.args[1:]))).call(x)
        if isinstance(returned, tuple) and len(returned) == 2:
            raise ValueError(
                "fun must return one number for one point, but returned 2 things. If they are "
                "(loss, aux), pass lambda x: fun(x)[0], and call fun(result.x) for the rest. "
                f"{_SEVERAL}"
            )
        value = as_vector(self.name, returned, x)
        if value.size != 1:
            raise ValueError(
                f"fun must return one number for one point, but returned {value.size}. Reduce "
                f"them, as with jnp.sum; jaxde maps fun over the population itself. {_SEVERAL}"
            )
        return value[0]

    def call_for_vector(self, x: Array) -> Array:
        returned = self.call(x)
        # JAX would put a dict's values in the order of the alphabet.
        if self.name == "fun" and isinstance(returned, Mapping):
            raise TypeError(
                "fun must return its objectives in order, as a tuple or an array, and not as a dict"
            )
        return as_vector(self.name, returned, x)

    def call(self, x: Array, explains: bool = True) -> Any:
        """What the function returns for the flat point `x`."""
        try:
            # A pandas object is given as it is, unless the function then hands it to JAX.
            has_pandas = any(map(is_pandas, jax.tree.leaves(self.args)))
            with suppress(*_FAULTS, AttributeError) if has_pandas else nullcontext():
                return self.function(as_given(self.names, x), *self.args)
            return self.function(as_given(self.names, x), *jax.tree.map(wrap_for_jax, self.args))
        except _FAULTS as error:
            if explains and is_mixed_precision(error):
                return self._call_in_other_precision(x, error)
            if explains and (cause := _explain(self.name, error)):
                raise TypeError(cause) from error
            raise

    def _call_in_other_precision(self, x: Array, error: Exception) -> Any:
        """Call it in the user's own precision, as for a loop's carry that cannot be widened."""
        other = np.dtype(np.float32 if x.dtype == np.float64 else np.float64)
        with suppress(*_FAULTS), use_precision(other):
            x_other, args = jax.tree.map(lambda leaf: _cast(leaf, other), (x, self.args))
            returned = self._replace(args=args).call(x_other, explains=False)
            if (found := _warnings.get()) is not None:
                found.append(
                    f"{self.name} is computed in {other}, since it holds {other} arrays that do "
                    f"not go with the {x.dtype} of the search. {_ONE_PRECISION.format(other)}"
                )
            return returned
        raise TypeError(
            f"{self.name} mixes float32 and float64 where JAX needs one type. jaxde calls it in "
            f"{x.dtype}, while JAX arrays that were made outside it keep their own type. "
            f"{_ONE_PRECISION.format(other)}. JAX says: {error}"
        ) from error

    def check_as_in_pandas(self, x: np.ndarray) -> None:
        """Refuse a function that gives other values once its pandas objects have become arrays."""
        ours = jax.vmap(lambda z: as_vector(self.name, self.call(z), z))(x[None])[0]
        try:
            with np.errstate(all="ignore"):
                returned = self.function(as_given(self.names, x), *self.args)
                theirs = np.hstack([np.ravel(part) for part in jax.tree.leaves(returned)])
        except (*_FAULTS, AttributeError):
            # It is written for JAX, and so has no other meaning.
            return
        rounding = np.sqrt(np.finfo(x.dtype).eps) * np.abs(np.nan_to_num(theirs)).max(initial=0)
        if theirs.shape != ours.shape or not np.allclose(ours, theirs, 0, rounding, equal_nan=True):
            raise ValueError(
                f"{self.name} gives other values in JAX than in pandas. What is computed from x is "
                "a plain array: it goes by position, does not skip NaN, and has NumPy's sum and "
                "std. Align the data and drop its NaN first, and pass .to_numpy(), or pass "
                f"{_as_hosted(self.name)}"
            )


def check_count(returned: int, objectives: int) -> None:
    """Check that `fun` returned a value for each objective."""
    if returned != objectives == 1:
        raise ValueError(
            f"fun must return one number for one point, but returned {returned}. {_SEVERAL}"
        )
    if returned != objectives:
        raise ValueError(
            f"fun must return {objectives} values for one point, one for each objective, but "
            f"returned {returned}. A reference needs as many numbers as fun returns"
        )


def as_vector(name: str, returned: Any, x: Array) -> Array:
    """Whatever a function `returned` for `x`, as real numbers in one vector."""
    try:
        leaves = jax.tree.leaves(returned, is_leaf=lambda part: part is None)
        parts = [jnp.ravel(jnp.asarray(part)) for part in leaves]
    except (TypeError, ValueError):
        raise TypeError(f"{name} must return numbers, not {returned!r}") from None
    # Part by part, since joining them would turn a comparison into a number.
    for part in parts:
        if jnp.iscomplexobj(part) or (name != "fun" and part.dtype == bool):
            sign = "=" if name == "equalities" else "≤"
            hint = f": for a {sign} b, return a - b" if part.dtype == bool else ""
            raise TypeError(f"{name} must return real numbers, not {part.dtype}{hint}")
    return jnp.concatenate([part.astype(x.dtype) for part in parts] or [x[:0]])


def _cast(leaf: Any, dtype: np.dtype) -> Any:
    if not isinstance(leaf, Array) or not jnp.issubdtype(leaf.dtype, jnp.number):
        return leaf
    floating = jnp.issubdtype(leaf.dtype, jnp.floating)
    return leaf.astype(dtype if floating else jax.dtypes.canonicalize_dtype(leaf.dtype))


def _explain(name: str, error: Exception) -> str | None:
    if is_float_index(error):
        return (
            f"{name} uses a float as an index. x is always made of floats, also where integrality "
            "makes them whole: write table[x[0].astype(int)]"
        )
    frames = traceback.walk_tb(error.__traceback__)
    modules = {frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in frames}
    untraceable = is_untraceable(error)
    if "pandas.core" in str(error) or (untraceable and "pandas" in modules):
        return (
            f"{name} mixes x with a pandas object, which JAX does not know. Pass the object in "
            "args, or take its .to_numpy(). If pandas must work on x, pass "
            f"{_as_hosted(name)}"
        )
    if untraceable:
        return (
            f"JAX cannot trace {name}: it uses NumPy, math, assignment or Python's `if` on x or "
            "on a number in args. Write it with jax.numpy and jnp.where (and bind a size with "
            f"functools.partial), or pass {_as_hosted(name)}, which is slower"
        )
    return None


def _as_hosted(name: str) -> str:
    return f"jaxde.host({name if name.isidentifier() else 'its fun'})"
