"""`solve`, from its arguments to the search for a schedule or for a rule."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from jaxde._checks import MAX_SEED, flag, whole_number
from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.names import as_algorithm
from jaxde.machine.devices import list_cpus
from jaxde.problem.problem import Problem
from jaxde.reservoir.rules.rule import Rule, as_rule
from jaxde.reservoir.rules.rule_model import pose_rule_problem, space_of
from jaxde.reservoir.schedule import Solution
from jaxde.reservoir.simulation import CaseLike, as_case
from jaxde.reservoir.solving.fitting import cases_across, default_evals, fit_rule
from jaxde.reservoir.solving.search import DEFAULT_EVALS, find_schedule, pose_search
from jaxde.reservoir.solving.stages import Request, Stages
from jaxde.reservoir.water.aims import Objective
from jaxde.search.run_budget import plan_budget
from jaxde.solver.checks import check_options
from jaxde.solver.device_choice import DeviceChoice, Job, choose_devices, job_of
from jaxde.solver.driver import Driver
from jaxde.solver.signatures import pack_problems


class _Unnamed(str):
    """The default algorithm, told apart from the same name given by a user."""


class _Unset(int):
    """The default budget, likewise."""


DEFAULT_ALGORITHM, _DEFAULT_BUDGET = _Unnamed("jade"), _Unset(DEFAULT_EVALS)


def solve(
    case: CaseLike,
    *,
    scenario: str | None = None,
    algorithm: str | Algorithm = DEFAULT_ALGORITHM,
    max_evals: int = _DEFAULT_BUDGET,
    seed: int = 0,
    polish: bool = True,
    objective: Objective | None = None,
    maximize: bool = False,
    dtype: Any = "float64",
    progress: bool = False,
    device: Any = None,
    rule: str | Rule | None = None,
    across: str | None = None,
    constraints: Objective | None = None,
) -> Solution:
    """Find the best schedule, or the least bad one if none is feasible, and return a `Solution`.

    `case` is a `Case` or whatever `load_case` takes, and `scenario` names one of its scenarios.
    `max_evals` is the budget of DE and `polish` together, and `seed` makes a search repeatable.
    `polish` refines DE's schedule by its gradients, and `progress` shows how far the work is.

    If no `algorithm` is named and the search falls short of an exact optimum, that is returned in
    its place. `algorithm="exact"` skips the search. `objective` takes a `Trajectory` and returns
    one number, in place of the case's own, which is minimised unless `maximize` is true.
    `constraints` takes one too, and returns values that must be at most 0. `dtype` and `device`
    are DE's: polish is in float64, on the CPU. After Ctrl-C, the `KeyboardInterrupt` has the best
    so far as its `result`.

    With `rule`, which is "zones", "rbf", "basin" or a `Rule`, DE fits an operating rule instead, by
    default in 25,000 evaluations, or 100,000 for "basin". `polish` then seeks the steadiest of the
    rules that score alike. `across`, "mean" or "worst", fits one rule to all the scenarios.

    >>> round(solve("four-reservoir", algorithm="exact").objective, 4)
    308.2915
    """
    case = as_case(case)
    exact = isinstance(algorithm, str) and algorithm.strip().lower() == "exact"
    method = as_algorithm(DEFAULT_ALGORITHM if exact else algorithm)
    is_open = isinstance(max_evals, _Unset)
    budget = default_evals(as_rule(rule)) if rule is not None and is_open else max_evals
    options = check_options(budget, polish, dtype)
    whole_number("seed", seed, 0, MAX_SEED)
    maximize = flag("maximize", maximize)
    request = Request(objective, maximize, method, options, seed, constraints, is_open)
    if exact and rule is not None:
        raise ValueError("a rule has no exact optimum. Name a DE variant, or leave out the rule")
    if across is not None and rule is None:
        raise ValueError("across goes with a rule, since a schedule serves only one flood")
    with Driver(device, progress) as driver:
        if rule is None:
            case, named = case.scenario(scenario), not isinstance(algorithm, _Unnamed)
            problem, budget = pose_search(case, request)
            work = partial(find_schedule, case, request, problem, budget, exact=exact, named=named)
        else:
            rule, cases = as_rule(rule), cases_across(case, scenario, across)
            space = space_of(cases, rule, objective is not None)
            problem = pose_rule_problem(cases, space, objective, maximize, across, (), constraints)
            budget = options.max_evals
            case = case if across else cases[0]
            work = partial(fit_rule, case, cases, space, across, request, problem)
        jobs = [] if exact else _list_jobs(problem, request, budget)
        choice = choose_devices(driver.device, jobs)
        choice = _with_cpus_part(choice, exact, options.polish and rule is None)
        driver.announce(choice, options.dtype)
        show = driver.start_progress(None, "evaluations")
        stages = Stages(problem.maximize, show, choice.devices[0])
        driver.so_far = stages.present_best
        return driver.call(partial(work, stages))


def _list_jobs(problem: Problem, request: Request, max_evals: int) -> Iterator[Job]:
    """List DE's part of the work. It is traced only if there is a device to choose."""
    algorithm, dtype = request.algorithm, request.options.dtype
    budget = plan_budget(problem, algorithm, max_evals, polish=False)
    for task in pack_problems([problem], dtype, polish=False):
        yield job_of(task, algorithm, budget, 1, dtype)


def _with_cpus_part(choice: DeviceChoice, exact: bool, polish: bool) -> DeviceChoice:
    if choice.devices[0].platform == "cpu" or not list_cpus():
        return choice
    if exact:
        return choose_devices(None, [])
    remark = ". Polish takes one point at a time, on the CPU"
    return choice._replace(why=choice.why + remark * polish)
