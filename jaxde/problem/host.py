"""Objectives that JAX cannot trace, called back from the compiled loop."""

import threading
from collections.abc import Callable, Generator, Hashable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import dataclass
from types import MethodType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxde._checks import flag, whole_number
from jaxde.internals.jaxprs import is_key
from jaxde.machine.errands import Answer, answer
from jaxde.machine.own_map import answer_by_map
from jaxde.machine.processes import answer_in_workers, can_start_workers
from jaxde.machine.resources import count_cores
from jaxde.machine.stopping import check_stop, get_stop_event, must_stop
from jaxde.problem.calling import check_count
from jaxde.problem.journal import open_pages
from jaxde.problem.variables import Names, as_given

# Simulators are rarely safe to enter from two threads.
_one_call = threading.RLock()
# XLA turns an exception into text, so the exception itself waits here.
_raised: dict[str, BaseException] = {}
# XLA calls back on threads of its own, which cannot tell for whom. These are all the callers.
_stops: list[threading.Event] = []
_caller_left = threading.Condition()


@dataclass(frozen=True, eq=False)
class Host:
    function: Callable[..., Any]
    vectorized: bool = False
    workers: int | Callable[..., Any] = 1

    def __call__(self, x: Any, *args: Any) -> Any:
        return self.function(x, *args)

    def _identity(self) -> Hashable:
        workers = _identity_of(self.workers) if callable(self.workers) else self.workers
        return _identity_of(self.function), self.vectorized, workers

    def __hash__(self) -> int:
        return hash(self._identity())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Host) and other._identity() == self._identity()


def _identity_of(function: Callable[..., Any]) -> tuple[int, ...]:
    # Each mention of a bound method makes a new object.
    if isinstance(function, MethodType):
        return id(function.__func__), id(function.__self__)
    return (id(function),)


def call_on_rows(
    host: Host,
    reduce: Callable[[np.ndarray], Any],
    names: Names | None,
    points: Array,
    live: Array,
    args: tuple[Any, ...],
    each: tuple[int, ...] = (),
) -> Array:
    """For each of the first `live` points, what `reduce` makes of the function's values.

    `each` is the shape of that.
    """
    leaves, layout = jax.tree.flatten(args)
    keys = {at: jax.random.key_impl(leaf) for at, leaf in enumerate(leaves) if is_key(leaf)}
    leaves = [jax.random.key_data(leaf) if is_key(leaf) else leaf for leaf in leaves]
    traced = {at: leaf for at, leaf in enumerate(leaves) if isinstance(leaf, Array)}
    constants = [None if at in traced else leaf for at, leaf in enumerate(leaves)]
    forms = {at: (leaf.dtype, leaf.shape) for at, leaf in traced.items()}
    dtype, shape = points.dtype, points.shape

    def on_host(rows: Any, count: Any, numbers: dict[int, Any]) -> np.ndarray:
        given: list[Any] = list(constants)
        for at, raw in numbers.items():
            value = _from_bytes(raw, *forms[at])
            given[at] = value if value.ndim else value.item()
        for at, kind in keys.items():
            given[at] = jax.random.wrap_key_data(given[at], impl=kind)
        arguments = jax.tree.unflatten(layout, given)
        values = np.full((shape[0], *each), np.nan, dtype)
        with _take_turn(host):
            try:
                members = _from_bytes(rows, dtype, shape)[: int(count)]
                _fill(values, reduce, host, names, members, arguments)
            except BaseException as error:
                _raised[ticket := f"jaxde.host error {id(error)}."] = error
                raise RuntimeError(f"{ticket} {error!r}") from error
        return values.view(np.uint8).reshape(*values.shape, dtype.itemsize)

    # As bytes, since the thread that calls back does not share the float64 switch.
    result = jax.ShapeDtypeStruct((len(points), *each, dtype.itemsize), jnp.uint8)
    inputs = (_to_bytes(points), live, jax.tree.map(_to_bytes, traced))
    raw = jax.pure_callback(on_host, result, *inputs, vmap_method="sequential")
    return lax.bitcast_convert_type(raw, dtype)


def _fill(
    values: np.ndarray,
    reduce: Callable[[np.ndarray], Any],
    host: Host,
    names: Names | None,
    points: np.ndarray,
    args: tuple[Any, ...],
) -> None:
    """Write each point's reduced values, from a journal or the function, until nobody waits."""
    if _is_abandoned():
        return
    pages = open_pages(points, host, names, args)
    known = {row: returned for page in pages for row, returned in page.entries.items()}
    for row, earlier in known.items():
        values[row] = reduce(np.array(earlier))
    rows = [row for row in range(len(points)) if row not in known]
    with closing(_call_on_each(host, names, points, rows, args, _is_abandoned)) as answers:
        for row, returned, seconds in answers:
            # Ctrl-C reaches a simulator's own processes too, and may have spoilt this value.
            if _is_abandoned():
                return
            values[row] = reduce(flat := returned.ravel())
            for page in pages:
                page.note(row, flat, seconds)


def _is_abandoned() -> bool:
    return bool(callers := list(_stops)) and all(map(threading.Event.is_set, callers))


def _count_processes(host: Host) -> int:
    """The workers that jaxde starts for it, which may be none."""
    count = 0 if callable(host.workers) else host.workers
    return count if count > 1 and can_start_workers() else 0


def _take_turn(host: Host) -> AbstractContextManager[Any]:
    # The threads of a study share the workers, and so fill each other's gaps.
    return nullcontext() if _count_processes(host) else _one_call


def _call_on_each(
    host: Host,
    names: Names | None,
    points: np.ndarray,
    rows: list[int],
    args: tuple[Any, ...],
    is_stopped: Callable[[], bool],
) -> Generator[Answer, None, None]:
    """The function's values at those `rows` of the points, in any order."""
    if not rows:
        return
    processes, blocks = _count_processes(host), rows
    if host.vectorized:
        count = count_cores() if callable(host.workers) else processes or 1
        blocks = np.array_split(rows, min(count, len(rows)))  # type: ignore[assignment]
    jobs = [(at, as_given(names, points[block])) for at, block in enumerate(blocks)]
    if callable(host.workers):
        answers = answer_by_map(host.workers, host.function, args, jobs, is_stopped)
    elif processes:
        answers = answer_in_workers(processes, host.function, args, jobs, is_stopped)
    else:
        answers = (answer(host.function, args, job) for job in jobs)
    with closing(answers):
        for at, returned, seconds in answers:
            if host.vectorized:
                yield from _split_block(blocks[at], returned, seconds)
            else:
                yield rows[at], returned, seconds


def _split_block(rows: Any, returned: np.ndarray, seconds: float) -> Iterator[Answer]:
    if returned.shape[:1] != rows.shape:
        raise ValueError(
            f"a vectorized function gets a row for each point, here {len(rows)} of them, and "
            f"must return a value or a row for each, but returned shape {returned.shape}"
        )
    # The last row has all the time, so that no checkpoint is written in the middle of a block.
    return zip(rows.tolist(), returned, [0.0] * (len(rows) - 1) + [seconds], strict=True)


def as_inside(args: tuple[Any, ...]) -> tuple[Any, ...]:
    """A problem's arguments, as the compiled loop gives them to a `host` function."""
    return jax.tree.map(
        lambda leaf: leaf.item() if isinstance(leaf, np.ndarray) and not leaf.ndim else leaf, args
    )


def call_at(host: Host, names: Names | None, x: np.ndarray, args: tuple[Any, ...]) -> np.ndarray:
    """One call from outside the compiled loop."""
    with _take_turn(host):
        found = list(_call_on_each(host, names, np.array([x]), [0], as_inside(args), must_stop))
    check_stop()
    return found[0][1]


def _to_bytes(array: Array) -> Array:
    if jnp.iscomplexobj(array):
        array = jnp.stack([array.real, array.imag], axis=-1)
    if array.dtype == bool:
        return array.astype(jnp.uint8)
    return lax.bitcast_convert_type(array, jnp.uint8)


def _from_bytes(raw: Any, dtype: Any, shape: tuple[int, ...]) -> np.ndarray:
    return np.array(raw).ravel().view(dtype).reshape(shape)


def check_values(objectives: int, values: np.ndarray) -> Any:
    check_count(values.size, objectives)
    return values.item() if objectives == 1 else values


@contextmanager
def allow_callbacks() -> Iterator[None]:
    """Wrap a compiled call, so a stop cuts its host functions short and their errors get out."""
    stop = get_stop_event()
    with _caller_left:
        if stop is not None:
            # A stopped call would take up its generation again if a new one came beside it.
            _caller_left.wait_for(lambda: not any(other.is_set() for other in _stops))
            _stops.append(stop)
    try:
        yield
    except Exception as report:
        for ticket in list(_raised):
            if ticket in str(report):
                raise _raised.pop(ticket) from None
        raise
    finally:
        with _caller_left:
            if stop is not None:
                _stops.remove(stop)
                _caller_left.notify_all()
    check_stop()


def host(
    fun: Callable[..., Any], *, vectorized: bool = False, workers: int | Callable[..., Any] = 1
) -> Callable[..., Any]:
    """Wrap an objective or a constraint function that JAX cannot trace.

    It is called with one point at a time, as a NumPy array, or if `vectorized` with a row for each
    point of a generation. It has no gradient, so it cannot be polished.

    `workers` is the number of processes that share a generation's points, or -1 for one on each
    core. It may also be a `map`, such as a pool's. The result does not depend on it. Unless that
    map has threads, the function is never called from two threads at once.

    >>> import jaxde, math
    >>> result = jaxde.minimize(host(lambda x: math.cosh(x[0])), [(-1, 1)], max_evals=500)
    >>> print(round(result.fun, 6))
    1.0
    """
    if not callable(fun):
        raise TypeError(f"fun must be a function of one point, not {fun!r}")
    vectorized, workers = flag("vectorized", vectorized), _check_workers(workers)
    if isinstance(fun, Host):
        workers = fun.workers if workers == 1 else workers
        return Host(fun.function, vectorized or fun.vectorized, workers)
    return Host(fun, vectorized, workers)


def _check_workers(workers: Any) -> int | Callable[..., Any]:
    if callable(workers):
        return 1 if workers is map else workers
    try:
        return count_cores() if workers == -1 else whole_number("workers", workers, 1, 4096)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "workers must be a number of processes from 1 to 4,096, or -1 for all cores, or a "
            f"function like map, such as pool.map, not {workers!r}"
        ) from None
