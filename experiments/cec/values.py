"""The values of jaxde's CEC functions against those of the competitions' code, in minionpy.

python -m experiments.cec.values
"""

import jax
import numpy as np

from experiments.cec.running import SOLVED, reference
from jaxde import Problem
from jaxde.functions import cec
from jaxde.functions.cec_tables import COMPETITIONS
from jaxde.internals.precision import use_precision

AGREEMENT = 1e-9
_DISTANCES = 10.0 ** np.arange(-10, 2)


def optima_of(year: int, number: int, problem: Problem) -> np.ndarray:
    """Each component's optimum, the lowest first."""
    shifts, matrices = problem.args
    if (year, number) == (2017, 9):
        return shifts + np.linalg.solve(matrices[:, 0].T, np.ones(shifts.shape[1]))
    return shifts


def draw_points(optima: np.ndarray, count: int) -> dict[str, np.ndarray]:
    """`count` points at each distance from each optimum, and as many for each in the box."""
    random, variables = np.random.default_rng(0), optima.shape[1]
    distances = np.append(0, np.repeat(_DISTANCES, count))[:, None]
    near = optima[:, None] + distances * random.uniform(-1, 1, (len(distances), variables))
    box = random.uniform(-100, 100, (len(distances), variables))
    box[:count] = np.copysign(100, box[:count])
    return {"optimum": near[0], "components": near[1:].reshape(-1, variables), "box": box}


def measure_differences(year: int, number: int, variables: int, count: int) -> dict[str, float]:
    """The largest difference in each region: absolute, or as a share of an error above 1."""
    (problem,) = cec(year, variables, functions=[number]).values()
    regions = draw_points(optima_of(year, number, problem), count)
    points = np.concatenate(list(regions.values()))
    with use_precision("float64"):
        ours = np.asarray(jax.jit(jax.vmap(problem.fun, (0, None, None)))(points, *problem.args))
    official = reference(year, number, variables)
    theirs = np.array(official.values(points.tolist())) - official.optimum
    # A 0 stands for any error below the threshold.
    ours = np.where(ours == 0, np.clip(theirs, 0, SOLVED), ours)
    differences = np.abs(ours - theirs) / np.maximum(1, theirs)
    parts = np.split(differences, np.cumsum([len(one) for one in regions.values()]))
    return {name: part.max(initial=0) for name, part in zip(regions, parts, strict=False)}


def main() -> None:
    print(
        "| Suite | Variables | Functions | Near the optimum | Near the others | In the box | Over |"
    )
    for year, rules in COMPETITIONS.items():
        for variables in sorted({*rules.budgets, *rules.lacking}):
            numbers = [n for n in rules.functions if n not in rules.lacking.get(variables, ())]
            rows = np.array(
                [[*measure_differences(year, n, variables, 50).values()] for n in numbers]
            )
            over = [
                f"F{n}: {row.max():.0e}"
                for n, row in zip(numbers, rows, strict=True)
                if not row.max() <= AGREEMENT
            ]
            worst = (f"{one:.0e}" for one in rows.max(axis=0))
            print(
                "",
                year,
                variables,
                len(numbers),
                *worst,
                ", ".join(over),
                "",
                sep=" | ",
                flush=True,
            )


if __name__ == "__main__":
    main()
