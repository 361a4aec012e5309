"""What can be found wrong with a run before anything is compiled."""

import pickle
import random
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._checks import flag, whole_number
from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.names import name_of
from jaxde.algorithms.settings import MAX_EVALS
from jaxde.internals.jaxprs import digest_of
from jaxde.internals.precision import check_dtype, use_precision
from jaxde.machine.devices import use_cpu
from jaxde.problem.calling import collect_warnings
from jaxde.problem.labelled import is_pandas
from jaxde.problem.objective import Model, Plain
from jaxde.problem.problem import Problem, model_of, objectives_of, variable_count
from jaxde.problem.scoring import (
    evaluate_corner,
    make_probe_points,
    relax,
    round_whole,
    search_box,
)
from jaxde.solver.fingerprint import fingerprint_problem, trace_afresh
from jaxde.solver.signatures import Packed, Signature, group_by_signature, pack_in_turn
from jaxde.xla.device import trace_for

_FROZEN = (
    "the problem's functions draw random numbers outside JAX, or read something else that changes "
    "with every call. JAX runs their Python only once, so every point meets the same draw, and the "
    "result fits that one draw. For fresh noise give noisy=True, and draw from the key in "
    "fun(x, key) or pass jaxde.host(fun). For a fixed sample, draw it beforehand and average over "
    "it"
)
_MANY_PROGRAMS = 100
_COMPILES_OFTEN = (
    f"{_MANY_PROGRAMS} or more of the problems must each be compiled, which takes seconds for "
    "every one. Problems share a program if they have the same function object, and differ only "
    "in the numbers of their arrays. Pass data in args and not in a closure, take .to_numpy() of "
    "pandas objects, and pad data of many lengths to one, with weights of 0"
)


class Options(NamedTuple):
    max_evals: int
    polish: bool
    dtype: np.dtype


def check_options(max_evals: int, polish: bool, dtype: Any) -> Options:
    max_evals = whole_number("max_evals", max_evals, 1, MAX_EVALS)
    return Options(max_evals, flag("polish", polish), check_dtype(dtype))


def check_objectives(problem: Problem, algorithm: Algorithm, polish: bool) -> None:
    """Check that the algorithm and polish suit the number of objectives."""
    objectives, name = objectives_of(problem), name_of(algorithm)
    if objectives > 1 and not algorithm.multi_objective:
        raise ValueError(
            f"{name} is for one objective, but the problem has {objectives}. Use 'gde3', which "
            "takes a mutation rule as its strategy, as in 'gde3/best/1'"
        )
    if objectives == 1 and algorithm.multi_objective:
        raise ValueError(
            f"{name} is for several objectives. If fun returns several values, use jaxde.pareto, "
            "or give the Problem a reference. If it returns one, choose another algorithm"
        )
    if objectives > 1 and polish:
        raise ValueError(f"polish needs one objective, but the problem has {objectives}")
    if problem.noisy and polish:
        raise ValueError("polish does not go with noisy, since it would follow one draw's slope")


def check_problems(
    problems: Iterable[Problem], options: Options, stacklevel: int, names: Sequence[str] = ()
) -> list[Packed]:
    """The problems, traced and packed. `stacklevel` is for warnings, and counts from the caller.

    With the problems' `names`, an error says which one is at fault.
    """
    _, polish, dtype = options
    generators, tasks = _read_generators(), []
    # By the number of variables, since a suite has a few dozen functions in each.
    programs: Counter[int] = Counter()

    def fingerprint(problem: Problem) -> Hashable:
        programs[size := variable_count(problem)] += not isinstance(problem.fun, Model)
        if programs[size] == _MANY_PROGRAMS:
            # At once, since even tracing them all may take minutes.
            warnings.warn(_COMPILES_OFTEN, stacklevel=stacklevel + 3)
        return fingerprint_problem(problem, polish)

    try:
        for task in pack_in_turn(problems, dtype, fingerprint):
            tasks.append(task)
    except Exception as error:
        _name_culprit(error, names, len(tasks))
        raise
    found = [_FROZEN] * (generators != _read_generators())
    for signature, alike in group_by_signature(tasks).items():
        at = min(alike)
        try:
            found += (own := _try_out(signature, polish, dtype))
            if not own and any(map(is_pandas, jax.tree.leaves(signature.outline.args))):
                for at in alike:
                    _check_pandas(signature.fill(tasks[at].numbers), dtype)
        except Exception as error:
            _name_culprit(error, names, at)
            raise
    for warning in dict.fromkeys(found):
        warnings.warn(warning, stacklevel=stacklevel + 1)
    return tasks


def _name_culprit(error: Exception, names: Sequence[str], at: int) -> None:
    if len(names) > 1:
        error.add_note(f"This is in problem {names[at]!r}.")


def _check_pandas(problem: Problem, dtype: np.dtype) -> None:
    if isinstance(model := model_of(problem), Plain):
        with use_precision(dtype), use_cpu(), jax.debug_nans(False), jax.debug_infs(False):
            x = round_whole(problem, make_probe_points(problem, np.ones(1))[0])
            for function in model.list_traced(problem.args):
                if function.args:
                    function.check_as_in_pandas(np.array(x))


@lru_cache(maxsize=256)
def _try_out(signature: Signature, polish: bool, dtype: np.dtype) -> tuple[str, ...]:
    """Trace the problem as a run will, so that its faults show here. Gives the warnings."""
    outline = signature.outline

    with use_precision(dtype), trace_for(cpu=True), collect_warnings() as found:
        first = digest_of(trace_afresh(evaluate_corner, outline))
        is_users = not isinstance(outline.fun, Model) or outline.fun.calls_user
        if is_users and first != digest_of(trace_afresh(evaluate_corner, outline)):
            found.append(_FROZEN)
        if polish:
            trace_afresh(_check_gradient, outline)
    return tuple(dict.fromkeys(found))


def _read_generators() -> tuple[Any, ...]:
    """The states of NumPy's and Python's shared generators. A jitted function is traced once."""
    state: Any = np.random.get_state(legacy=False)  # noqa: NPY002
    return pickle.dumps(state), random.getstate()


def _check_gradient(problem: Problem) -> None:
    relaxation = relax(problem, search_box(problem)[0])
    try:
        jax.grad(lambda z: sum(map(jnp.sum, relaxation.smooth(z))))(relaxation.start)
    except (ValueError, NotImplementedError) as error:
        raise ValueError(f"polish needs the gradient of fun: {error}") from error
