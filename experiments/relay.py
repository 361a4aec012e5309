"""The relay beside other algorithms, on problems that its design never saw and on other kinds.

python -m experiments.relay bbob|bipop|cec|folsom|kinds [--algorithms ...] [--runs N] ...

The relay was designed on BBOB's instances 1 to 15, so those here begin at 101. `bipop` is pycma's,
on ioh's functions. The problems of `kinds` are synthetic, but for g07 and g13 of CEC 2006 and the
bundled flood. They were tried during the design.
"""

import argparse
from collections.abc import Iterator
from itertools import product

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxde
from cases import folsom
from experiments import equalities
from experiments.choosing import GROUPS
from jaxde import functions, reservoir

ERRORS = np.logspace(2, -8, 21)
FIRST_INSTANCE = 101


def run_bipop(function: int, instance: int, variables: int, max_evals: int) -> np.ndarray:
    """The evaluation at which pycma's BIPOP first reaches each of the errors, or -1."""
    import cma
    import ioh

    problem, values = ioh.get_problem(function, instance, variables), []
    optimum, rng = problem.optimum.y, np.random.default_rng([function, instance])

    def errors_of(points: list[np.ndarray]) -> list[float]:
        errors = [value - optimum for value in problem(np.array(points))]
        values.extend(errors)
        return errors

    options = {"bounds": [-5, 5], "maxfevals": max_evals, "ftarget": ERRORS[-1], "verbose": -9}
    options |= {"seed": 1000 * function + instance, "eval_final_mean": False}
    start = lambda: rng.uniform(-4, 4, variables)  # noqa: E731
    cma.fmin2(None, start, 2, options, parallel_objective=errors_of, restarts=9, bipop=True)
    reached = np.array(values[:max_evals])[:, None] <= ERRORS
    return np.where(reached.any(axis=0), reached.argmax(axis=0) + 1, -1)


def print_scores(name: str, variables: int, budget: int, scores: np.ndarray) -> None:
    """`scores` has a row for each function and a column for each instance."""
    groups = np.split(scores, list(GROUPS.values())[:-1])
    error = np.sqrt(scores.var(axis=1, ddof=1).sum() / scores.shape[1]) / len(scores)
    print(
        f"{name}, D = {variables}, {budget:,}·D: {scores.mean():.1f} ± {error:.1f}; groups",
        *(f"{group.mean():.0f}" for group in groups),
        "; functions",
        *(f"{row.mean():.0f}" for row in scores),
        flush=True,
    )


def report_bbob(given: argparse.Namespace) -> None:
    instances = range(FIRST_INSTANCE, FIRST_INSTANCE + given.runs)
    for variables, name, budget in product(given.variables, given.algorithms, given.budgets):
        suite = functions.bbob(variables, instances=instances)
        runs = jaxde.run_study(suite, name, seeds=1, max_evals=budget * variables, executor=1)
        scores = 100 * (runs.first_hit >= 0).mean("tolerance").values.reshape(24, -1)
        print_scores(name, variables, budget, scores)


def report_bipop(given: argparse.Namespace) -> None:
    """BIPOP does not plan by its budget, so the longest run gives the score at every budget."""
    for variables in given.variables:
        posed = product(range(1, 25), range(FIRST_INSTANCE, FIRST_INSTANCE + given.runs))
        hits = np.array(
            [run_bipop(*one, variables, max(given.budgets) * variables) for one in posed]
        )
        for budget in given.budgets:
            reached = (hits > 0) & (hits <= budget * variables)
            print_scores("pycma", variables, budget, 100 * reached.mean(axis=1).reshape(24, -1))


def report_cec(given: argparse.Namespace) -> None:
    for variables in given.variables:
        suite = functions.cec(2022, variables)
        runs = jaxde.run_study(suite, given.algorithms, seeds=given.runs, executor=1)
        # Or last bits would rank the runs that end in one local minimum.
        runs["fun"] = runs.fun.round(8)
        print(jaxde.compare(runs, control=given.algorithms[0]).table, flush=True)


def print_values(
    problems: Iterator[tuple[str, jaxde.Problem, int]], given: argparse.Namespace
) -> None:
    """The values less any known optimum. An infeasible run counts as infinite."""
    for title, problem, max_evals in problems:
        if given.only and not any(word in title for word in given.only):
            continue
        keys = {"seeds": given.runs, "max_evals": max_evals, "executor": 1}
        runs = jaxde.run_study({title: problem}, given.algorithms, **keys).isel(problem=0)
        values = (runs.fun - (problem.optimum or 0)).where(runs.violation == 0, np.inf)
        table: pd.DataFrame = values.to_pandas().agg(["min", "median", "max"], axis=1)
        print(
            f"{title}, {max_evals:,} evaluations\n{table.to_string(float_format='{:.5g}'.format)}",
            flush=True,
        )


def pose_folsom() -> Iterator[tuple[str, jaxde.Problem, int]]:
    case = reservoir.load_case(folsom.case_of(folsom.record(folsom.FITTED)))
    for rule in ("zones", "rbf"):
        (problem,) = reservoir.problems(case, rule=rule).values()
        yield rule, problem, 25_000


def _g07(x):
    centres, weights = np.array([10, 5, 3, 1, 0, 11, 10, 7]), np.array([1, 4, 1, 2, 5, 7, 2, 1])
    pair = x[0] ** 2 + x[1] ** 2 + x[0] * x[1] - 14 * x[0] - 16 * x[1]
    return pair + jnp.sum(weights * (x[2:] - centres) ** 2) + 45


def _g07_constraints(x):
    return [
        4 * x[0] + 5 * x[1] - 3 * x[6] + 9 * x[7] - 105,
        10 * x[0] - 8 * x[1] - 17 * x[6] + 2 * x[7],
        -8 * x[0] + 2 * x[1] + 5 * x[8] - 2 * x[9] - 12,
        3 * (x[0] - 2) ** 2 + 4 * (x[1] - 3) ** 2 + 2 * x[2] ** 2 - 7 * x[3] - 120,
        5 * x[0] ** 2 + 8 * x[1] + (x[2] - 6) ** 2 - 2 * x[3] - 40,
        x[0] ** 2 + 2 * (x[1] - 2) ** 2 - 2 * x[0] * x[1] + 14 * x[4] - 6 * x[5],
        0.5 * (x[0] - 8) ** 2 + 2 * (x[1] - 4) ** 2 + 3 * x[4] ** 2 - x[5] - 30,
        -3 * x[0] + 6 * x[1] + 12 * (x[8] - 8) ** 2 - 7 * x[9],
    ]


def pose_kinds() -> Iterator[tuple[str, jaxde.Problem, int]]:
    g07 = jaxde.Problem(
        _g07, [(-10, 10)] * 10, constraints=_g07_constraints, optimum=24.30620906818
    )
    yield from (("g07", g07, budget) for budget in (10_000, 100_000))
    yield from (("g13", equalities.PROBLEMS["g13"], budget) for budget in (5_000, 50_000))

    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(20, 20)))[0] * np.logspace(0, 1.5, 20)
    centre = rng.integers(-15, 16, 20)
    mixed = jaxde.Problem(
        lambda x: jnp.sum(((x - centre) @ axes) ** 2),
        [(-20, 20)] * 20,
        integrality=[True, False] * 10,
        optimum=0.0,
    )
    yield from (("half whole", mixed, budget) for budget in (20_000, 200_000))

    shift = rng.uniform(-2, 2, 300)

    def large(x, is_rugged):
        return jnp.where(is_rugged, functions.rastrigin(x - shift), functions.rosenbrock(x - shift))

    for name, is_rugged in (("Rosenbrock", False), ("Rastrigin", True)):
        problem = jaxde.Problem(large, [(-5, 5)] * 300, (np.array(is_rugged),), optimum=0.0)
        yield f"{name} in 300 variables", problem, 300_000

    flood = reservoir.problems("indira-sagar")["TS-5"]
    yield from (("flood", flood, budget) for budget in (25_000, 250_000))


def main() -> None:
    parts = {
        "bbob": report_bbob,
        "bipop": report_bipop,
        "cec": report_cec,
        "folsom": lambda given: print_values(pose_folsom(), given),
        "kinds": lambda given: print_values(pose_kinds(), given),
    }
    parser = argparse.ArgumentParser(prog="python -m experiments.relay")
    parser.add_argument("part", choices=parts)
    parser.add_argument("--algorithms", nargs="+", default=["relay", "jso", "cmaes"])
    parser.add_argument("--runs", type=int, default=5, help="instances of BBOB, or else seeds")
    parser.add_argument("--variables", nargs="+", type=int, default=(10, 20))
    parser.add_argument("--budgets", nargs="+", type=int, default=(100, 1_000, 10_000))
    parser.add_argument("--only", nargs="+", help="words in the names of the problems to run")
    given = parser.parse_args()
    parts[given.part](given)


if __name__ == "__main__":
    main()
