"""One best schedule: DE over a few knots, then gradient polish over every step."""

from dataclasses import fields
from typing import Any

import numpy as np

from jaxde._checks import MAX_SEED, whole_number
from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.names import as_algorithm
from jaxde.reservoir.case import Case, CaseError
from jaxde.reservoir.model import Objective
from jaxde.reservoir.posing import posed_as
from jaxde.reservoir.programme import Optimum, optimum_of
from jaxde.reservoir.schedule import Schedule, Solution
from jaxde.reservoir.simulation import CaseLike, as_case, schedule_of
from jaxde.solver.loop import search_budget
from jaxde.solver.minimize import checked_options, run_one
from jaxde.solver.problem import Problem
from jaxde.solver.program import Options

DEFAULT_ALGORITHM = "jade"
DEFAULT_EVALS = 200_000
# DE searches every step up to this many variables, and above it about this many knots in all.
_MOST_VARIABLES = 128
_KNOTS = 32
_FEWEST_KNOTS = 4
_POLISH_ONE_IN = 4


def solve(
    case: CaseLike,
    *,
    scenario: str | None = None,
    algorithm: str | Algorithm = DEFAULT_ALGORITHM,
    max_evals: int = DEFAULT_EVALS,
    seed: int = 0,
    polish: bool = True,
    objective: Objective | None = None,
    maximize: bool = False,
    dtype: Any = "float64",
) -> Solution:
    """The best schedule found, or the least bad one if none is feasible.

    `algorithm="exact"` gives the exact optimum itself. `objective` takes a `Trajectory` and
    returns one number, in place of the case's own. `dtype` is DE's: polish is in float64.

    >>> round(solve("four-reservoir", algorithm="exact").objective, 4)
    308.2915
    """
    case = as_case(case).scenario(scenario)
    exact = isinstance(algorithm, str) and algorithm.strip().lower() == "exact"
    method = as_algorithm(DEFAULT_ALGORITHM if exact else algorithm)
    options = checked_options(max_evals, polish, dtype)
    whole_number("seed", seed, 0, MAX_SEED)
    problem = posed_as(case, objective, maximize)
    optimum = Optimum(None, reason="the objective is your own") if objective else optimum_of(case)
    if exact and optimum.releases is not None:
        x, nfev = np.clip(optimum.releases, *problem.bounds.T), 0
    elif exact and not optimum.infeasible:
        raise CaseError(
            f"case {case.name!r} has no exact optimum: {optimum.reason}. Choose another algorithm"
        )
    else:
        coarse = posed_as(case, objective, maximize, _knots_for(case))
        x, nfev = _search(problem, coarse, method, options, seed)
    schedule = schedule_of(case, x, objective=objective)
    return Solution(
        **{field.name: getattr(schedule, field.name) for field in fields(Schedule)},
        nfev=nfev,
        exact_objective=optimum.value,
        no_exact_because=optimum.reason,
        maximize=problem.maximize,
    )


def _knots_for(case: Case) -> int | None:
    reservoirs, steps = len(case.reservoirs), len(case.times)
    knots = max(_FEWEST_KNOTS, _KNOTS // reservoirs)
    return knots if reservoirs * steps > _MOST_VARIABLES and knots < steps else None


def _search(
    problem: Problem, coarse: Problem, algorithm: Algorithm, options: Options, seed: int
) -> tuple[np.ndarray, int]:
    population = algorithm._population(len(coarse.bounds))
    budget = search_budget(population, options.max_evals, options.polish, _POLISH_ONE_IN)
    found = run_one(coarse, algorithm, options._replace(max_evals=budget, polish=False), seed)
    if not options.polish or found.nfev == options.max_evals:
        return found.x, found.nfev
    # Imported here, since loading optax takes as long as a small search.
    from jaxde.solver.polish import polish_alone

    x, spent = polish_alone(problem, found.x, options.max_evals - found.nfev)
    return x, found.nfev + spent
