"""python -m experiments.cmaes [--evals N] [--instances N] [--keep FOLDER]

jaxde's CMA-ES against pycma's on BBOB in 10 variables, with one run on each instance. Both are
active, keep to the box, begin with a step of a fifth of it, and double the population at each
restart. Runs are ranked as COCO ranks them: by their evaluations if they reach 1e-8, and behind
those by their error.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import stats

import jaxde
from jaxde.analysis.significance import holm

VARIABLES, TARGET, FUNCTIONS = 10, 1e-8, range(1, 25)


def run_pycma(function: int, instance: int, evals: int) -> tuple[float, int]:
    """The least error within the budget, and the evaluations up to the target or the end."""
    import cma
    import ioh

    problem, errors = ioh.get_problem(function, instance, VARIABLES), []
    seed = 1000 * function + instance
    generator = np.random.default_rng(seed)

    def error(x: np.ndarray) -> float:
        errors.append(problem(x) - problem.optimum.y)
        return errors[-1]

    options = {"bounds": [-5, 5], "maxfevals": evals, "ftarget": TARGET, "seed": seed}
    quiet = {"verbose": -9, "verb_log": 0, "verb_disp": 0}
    cma.fmin2(error, lambda: generator.uniform(-5, 5, VARIABLES), 2, options | quiet, restarts=9)
    best = np.minimum.accumulate(errors[:evals])
    return best[-1], min(np.sum(best > TARGET) + 1, evals)


def pycma_runs(function: int, instances: range, evals: int, folder: Path | None) -> np.ndarray:
    file = folder and folder / f"f{function}-{len(instances)}-{evals}.npy"
    if file and file.exists():
        return np.load(file)
    runs = np.array([run_pycma(function, instance, evals) for instance in instances])
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        np.save(file, runs)
    return runs


def jaxde_runs(instances: range, evals: int) -> np.ndarray:
    """As `run_pycma` gives, for each function and instance."""
    suite = jaxde.functions.bbob(VARIABLES, instances=instances)
    # A seed for each instance, so that a function's runs are independent.
    studies = [
        jaxde.run_study(
            {name: problem for name, problem in suite.items() if f"_i{instance:02}_" in name},
            "cmaes",
            seeds=[instance],
            max_evals=evals,
            device="cpu",
            executor=1,
            progress=False,
        ).squeeze()
        for instance in instances
    ]
    each = [(runs.fun, runs.first_hit.sel({"tolerance": TARGET})) for runs in studies]
    errors, hits = np.transpose(each, (1, 2, 0))
    return np.stack([errors, np.where(hits > 0, hits, evals)], axis=-1)


def as_costs(runs: np.ndarray) -> np.ndarray:
    """Numbers in the order of the runs' merit. Errors that agree to 6 digits tie."""
    errors, evals = runs.T
    return np.where(errors <= TARGET, -1 / evals, [float(f"{error:.6g}") for error in errors])


def describe(runs: np.ndarray) -> list[str]:
    """The runs that reached the target, and the median run's evaluations or else its error."""
    error, evals = runs[np.argsort(as_costs(runs))[len(runs) // 2]]
    median = f"{evals:,.0f} evaluations" if error <= TARGET else f"error {error:.2g}"
    return [str(np.sum(runs[:, 0] <= TARGET)), median]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.cmaes")
    parser.add_argument("--evals", type=int, default=3000 * VARIABLES)
    parser.add_argument("--instances", type=int, default=15, help="how many")
    parser.add_argument("--keep", type=Path, help="a folder for pycma's runs, which are slow")
    given = parser.parse_args()
    instances = range(1, given.instances + 1)
    ours = jaxde_runs(instances, given.evals)
    theirs = np.array([pycma_runs(one, instances, given.evals, given.keep) for one in FUNCTIONS])
    tests = [stats.mannwhitneyu(*map(as_costs, pair)) for pair in zip(ours, theirs, strict=True)]
    p = np.array([test.pvalue for test in tests])
    is_worse = np.array([test.statistic > len(instances) ** 2 / 2 for test in tests])
    print("| Function | jaxde: solved | Median run | pycma: solved | Median run | p | By Holm |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for at, adjusted in enumerate(holm(p)):
        cells = *describe(ours[at]), *describe(theirs[at]), f"{p[at]:.2g}", f"{adjusted:.2g}"
        print(f"| f{FUNCTIONS[at]}", *cells, sep=" | ", end=" |\n")
    for name, found in {"By Holm": holm(p) < 0.05, "Uncorrected": p < 0.05}.items():
        better, worse = (np.array(FUNCTIONS)[found & one].tolist() for one in (~is_worse, is_worse))
        print(f"{name}, jaxde is better on {better} and worse on {worse}.")
    errors = np.logspace(2, -8, 21)
    for name, runs in {"jaxde": ours, "pycma": theirs}.items():
        print(f"{name} reached {np.mean(runs[..., :1] <= errors):.1%} of 21 errors, 100 to 1e-8.")


if __name__ == "__main__":
    main()
