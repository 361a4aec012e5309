"""Tells users which of their lines keep a CPU's generation loop from being one kernel."""

import linecache
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxde.algorithms.base import Algorithm, population_of
from jaxde.algorithms.names import as_algorithm
from jaxde.internals.kernel import list_obstacles
from jaxde.internals.precision import check_dtype, use_precision
from jaxde.internals.rewriting import rewrite
from jaxde.internals.source_lines import find_source
from jaxde.native.products import MOST_MULTIPLICATIONS
from jaxde.native.sorts import LONGEST
from jaxde.native.stand_ins import STAND_INS
from jaxde.problem.casting import cast_numbers
from jaxde.problem.problem import Problem, variable_count
from jaxde.search.loop import Search, run_generations
from jaxde.search.run_budget import plan_budget
from jaxde.search.stretches import start_run
from jaxde.solver.checks import check_objectives
from jaxde.solver.fingerprint import trace_afresh
from jaxde.xla.device import trace_for

_SORT = f"sorts over {LONGEST} values, or complex ones"
_CAUSES = {
    "dot_general": f"makes over {MOST_MULTIPLICATIONS:,} multiplications, or in half precision",
    "sort": _SORT,
    "top_k": _SORT,
}


def find_slow_lines(
    problem: Problem, algorithm: str | Algorithm = "jso", *, dtype: Any = "float64"
) -> list[str]:
    """The lines of a problem's or an algorithm's code that slow every generation on a CPU.

    A CPU runs the whole generation loop as one native function, unless a line needs a library or
    Python. Each entry gives such a line's file, number and text, and the cause. The list is empty
    if there is none. Nothing is compiled or evaluated.

    >>> import jax.numpy as jnp, jaxde
    >>> find_slow_lines(jaxde.Problem(lambda x: jnp.sort(x) @ x, [(-5, 5)] * 3))
    []
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a jaxde.Problem, not {problem!r}")
    algorithm, dtype, variables = (
        as_algorithm(algorithm),
        check_dtype(dtype),
        variable_count(problem),
    )
    check_objectives(problem, algorithm, polish=False)
    budget = plan_budget(problem, algorithm, 100 * population_of(algorithm, variables), False)
    search = Search(cast_numbers(problem, dtype), cast_numbers(algorithm, dtype), budget, False)
    with use_precision(dtype), trace_for(cpu=True):
        run = jax.eval_shape(partial(start_run), search, np.zeros(2, np.uint32))
        traced = rewrite(trace_afresh(run_generations, search, run, np.int32(0)), STAND_INS)
    found: dict[str, str] = {}
    for primitive, path in list_obstacles(traced):
        line, name = find_source(path)
        cause = _CAUSES.get(primitive, "runs in a library")
        if "callback" in primitive or "print" in primitive:
            name, cause = name if line else "jaxde.host", "calls Python"
        text = line and linecache.getline(*line).strip()
        place = f"{line.file}:{line.number}: {text}".strip() if line else "jaxde's own code"
        found.setdefault(place, f"{place}  # {name} {cause}")
    return list(found.values())
