"""The result of a tile of one run, with its population, in the user's terms."""

import jax
import numpy as np

from jaxde.algorithms.state import State
from jaxde.problem.objective import Model
from jaxde.problem.problem import Problem, names_of, objectives_of, whole_variables
from jaxde.problem.variables import as_given
from jaxde.search.result import Population, Result, Status
from jaxde.solver.execution import Execution


def collect_result(execution: Execution, problem: Problem, unfinished: Status | None) -> Result:
    return present_result(collect_arrays(execution, problem, unfinished), problem)


def collect_arrays(execution: Execution, problem: Problem, unfinished: Status | None) -> Result:
    """The result so far in NumPy's types alone, with flat points."""
    tile = execution.collect(unfinished)
    result, trace, error = jax.tree.map(
        lambda rows: rows[0], (tile, tile.trace, tile.standard_error)
    )
    if trace is not None:
        unknown = np.full_like(result.history, np.nan)
        trace = {name: trace.get(name, unknown.copy()) for name in execution.list_traced()}
    result = result._replace(trace=trace, standard_error=error)
    if objectives_of(problem) > 1:
        points = ~np.isnan(result.fun[:, 0])
        result = result._replace(x=result.x[points], fun=result.fun[points])
    # A model's members are encoded, and their values hold a charge that is never reported.
    if not isinstance(problem.fun, Model):
        result.population = _collect_population(execution.carried.run.state, problem)
    return result


def present_result(result: Result, problem: Problem) -> Result:
    """What `collect_arrays` gave, with Python's numbers and any names of the variables."""
    names, members = names_of(problem), result.population
    return result._replace(
        x=as_given(names, result.x),
        nfev=int(result.nfev),
        nit=int(result.nit),
        status=Status(int(result.status)),
        population=members and members._replace(x=as_given(names, members.x)),
    )


def _collect_population(state: State, problem: Problem) -> Population:
    size, objectives = np.asarray(state.size).item(), objectives_of(problem)
    # On a GPU each array has one more axis, of length 1.
    fun = np.asarray(state.fun).reshape(-1, objectives)[:size]
    violation = np.asarray(state.violation).ravel()[:size]
    order = np.lexsort((*fun.T[::-1], violation))
    fun = np.where(fun == np.inf, np.nan, -fun if problem.maximize else fun)[order]
    x = round_members(problem, np.asarray(state.x), size)[order]
    return Population(x, fun if objectives > 1 else fun[:, 0], violation[order])


def round_members(problem: Problem, x: np.ndarray, size: int) -> np.ndarray:
    """The points that the first `size` rows of a state's `x` stand for."""
    members = x.reshape(-1, x.shape[-1])[:size]
    if (whole := whole_variables(problem)) is None:
        return members
    lower, upper = problem.bounds.T
    # Adding 0 turns -0 into 0.
    rounded = np.round(members).clip(np.ceil(lower), np.floor(upper)) + 0.0
    return np.where(whole, rounded.astype(x.dtype), members)
