"""Problems of CEC 2006 with equalities, under `minimize`'s defaults.

python -m experiments.equalities [--seeds N]

The formulas and best values are from Liang et al. (2006), "Problem definitions and evaluation
criteria for the CEC 2006 special session on constrained real-parameter optimization". Each best
value is that for a tolerance of 1e-4 on the equalities.
"""

import argparse

import jax.numpy as jnp
import numpy as np

import jaxde

SOLVED = 1e-4


def _g05_equalities(x):
    return [
        1000 * (jnp.sin(-x[2] - 0.25) + jnp.sin(-x[3] - 0.25)) + 894.8 - x[0],
        1000 * (jnp.sin(x[2] - 0.25) + jnp.sin(x[2] - x[3] - 0.25)) + 894.8 - x[1],
        1000 * (jnp.sin(x[3] - 0.25) + jnp.sin(x[3] - x[2] - 0.25)) + 1294.8,
    ]


_G14_ENERGIES = -np.array(
    [6.089, 17.164, 34.054, 5.914, 24.721, 14.986, 24.1, 10.708, 26.662, 22.179]
)

PROBLEMS = {
    "g03": jaxde.Problem(
        lambda x: -(10**5) * jnp.prod(x),
        [(0, 1)] * 10,
        equalities=lambda x: jnp.sum(x**2) - 1,
        optimum=-1.00050010001000,
    ),
    "g05": jaxde.Problem(
        lambda x: 3 * x[0] + 1e-6 * x[0] ** 3 + 2 * x[1] + 2e-6 / 3 * x[1] ** 3,
        [(0, 1200)] * 2 + [(-0.55, 0.55)] * 2,
        constraints=lambda x: [x[2] - x[3] - 0.55, x[3] - x[2] - 0.55],
        equalities=_g05_equalities,
        optimum=5126.4967140071,
    ),
    "g11": jaxde.Problem(
        lambda x: x[0] ** 2 + (x[1] - 1) ** 2,
        [(-1, 1)] * 2,
        equalities=lambda x: x[1] - x[0] ** 2,
        optimum=0.7499,
    ),
    "g13": jaxde.Problem(
        lambda x: jnp.exp(jnp.prod(x)),
        [(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3,
        equalities=lambda x: [
            jnp.sum(x**2) - 10,
            x[1] * x[2] - 5 * x[3] * x[4],
            x[0] ** 3 + x[1] ** 3 + 1,
        ],
        optimum=0.053941514041898,
    ),
    "g14": jaxde.Problem(
        lambda x: jnp.sum(x * (_G14_ENERGIES + jnp.log(x / jnp.sum(x)))),
        [(0, 10)] * 10,
        equalities=lambda x: [
            x[0] + 2 * x[1] + 2 * x[2] + x[5] + x[9] - 2,
            x[3] + 2 * x[4] + x[5] + x[6] - 1,
            x[2] + x[6] + x[7] + 2 * x[8] + x[9] - 1,
        ],
        optimum=-47.7648884594915,
    ),
    "g15": jaxde.Problem(
        lambda x: 1000 - x[0] ** 2 - 2 * x[1] ** 2 - x[2] ** 2 - x[0] * x[1] - x[0] * x[2],
        [(0, 10)] * 3,
        equalities=lambda x: [jnp.sum(x**2) - 25, 8 * x[0] + 14 * x[1] + 7 * x[2] - 56],
        optimum=961.715022289961,
    ),
}


def results_of(problem: jaxde.Problem, seeds: int) -> list[jaxde.Result]:
    conditions = {"constraints": problem.constraints, "equalities": problem.equalities}
    return [
        jaxde.minimize(problem.fun, problem.bounds, seed=seed, **conditions)
        for seed in range(seeds)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    seeds = parser.parse_args().seeds
    print("| Problem | Feasible | Within 1e-4 | Median error | Worst error |")
    for name, problem in PROBLEMS.items():
        results = results_of(problem, seeds)
        errors = np.array([r.fun - problem.optimum if r.success else np.inf for r in results])
        counts = np.isfinite(errors).sum(), (errors <= SOLVED).sum()
        cells = *counts, f"{np.median(errors):.0e}", f"{errors.max():.0e}"
        print(f"| {name} |", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
