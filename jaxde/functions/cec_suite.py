"""The suites of CEC 2017 and CEC 2022 as problems, each under its competition's rules."""

from collections.abc import Iterable

from jaxde._checks import whole_number
from jaxde.functions.cec_function import CecFunction
from jaxde.functions.cec_tables import COMPETITIONS
from jaxde.functions.suite import check_numbers
from jaxde.problem.problem import Origin, Problem, with_origin


def cec(
    year: int,
    variables: int,
    *,
    functions: Iterable[int] | None = None,
    max_evals: int | None = None,
) -> dict[str, Problem]:
    """Make a CEC suite's problems on [-100, 100], in a dict by names such as `cec2022_f01_d10`.

    `year` is 2017, which has 10, 30, 50 or 100 `variables`, or 2022, which has 10 or 20. The
    `functions` are numbered as in the competition's code, and come in that order. By default they
    are all but F2 of 2017, which the organisers withdrew.

    A value is the error f(x) - f*, and one under 1e-8 is 0, which is the `optimum` and the
    `target`. In a study each problem has the competition's budget and checkpoints, and absolute
    gaps. `max_evals` replaces that budget. This needs the extra `cec`.
    """
    if (year := whole_number("year", year, 0)) not in COMPETITIONS:
        raise ValueError(f"year must be {_list_numbers(COMPETITIONS, 'or')}, not {year}")
    rules, variables = COMPETITIONS[year], whole_number("variables", variables, 1)
    if functions is None:
        functions = [number for number in rules.functions if number not in rules.withdrawn]
    numbers = sorted(check_numbers("functions", functions, len(rules.functions)))
    _check_defined(year, variables, numbers)
    budget = rules.budgets.get(variables)
    if max_evals is not None:
        budget = whole_number("max_evals", max_evals, 1)
    each = (CecFunction(year, number) for number in numbers)
    return {f"{one.__name__}_d{variables:02}": _pose(one, variables, budget) for one in each}


def _list_numbers(numbers: Iterable[int], word: str) -> str:
    *first, last = map(str, numbers)
    return f"{', '.join(first)} {word} {last}" if first else last


def _check_defined(year: int, variables: int, numbers: list[int]) -> None:
    rules = COMPETITIONS[year]
    whole = f"CEC {year} is defined in {_list_numbers(rules.budgets, 'or')} variables"
    if variables not in {*rules.budgets, *rules.lacking}:
        raise ValueError(f"{whole}, not in {variables}")
    if lacking := [number for number in numbers if number in rules.lacking.get(variables, ())]:
        raise ValueError(
            f"{whole}. In {variables} it has no function {_list_numbers(lacking, 'or')}; choose "
            "others with functions="
        )


def _pose(function: CecFunction, variables: int, budget: int | None) -> Problem:
    problem = Problem(
        function,
        [(-100, 100)] * variables,
        function.read_args(variables),
        optimum=0.0,
        target=0.0,
        max_evals=budget,
        gap="absolute",
    )
    facts = {"suite": f"cec{function.year}", "function": function.number, "variables": variables}
    checkpoints = COMPETITIONS[function.year].checkpoints(variables)
    return with_origin(problem, Origin(facts, {}, custom=False, checkpoints=checkpoints))
