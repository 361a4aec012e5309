"""Which algorithm should `solve` use by default? python -m experiments.solve_defaults

The median gap over seeds, before and after polish. Hydropower's is to dynamic programming.
"""

import numpy as np
import pandas as pd

from experiments import energy
from jaxde import reservoir

_ALGORITHMS = ("dea/rand/1/bin", "jde", "jade", "jso")
# Only on hydropower does the outcome turn on the seed.
_SEEDS, _HYDROPOWER_SEEDS = 5, 30
# What `solve` gives DE when it also polishes: over every release, and over knots.
_BEFORE_POLISH, _ON_KNOTS = 150_000, 50_000


def main() -> None:
    hydropower = energy.synthetic_case()
    cases = {name: name for name in ("indira-sagar", "four-reservoir", "narmada-cascade")}
    reference = energy.dynamic_programming(hydropower, 0.1)

    def gap(solution: reservoir.Solution) -> float:
        if not solution.feasible:
            return np.inf
        return 1 - solution.objective / reference if solution.gap is None else solution.gap

    gaps = {}
    for name, case in (cases | {"hydropower": hydropower}).items():
        evals = _ON_KNOTS if name == "narmada-cascade" else _BEFORE_POLISH
        seeds = _HYDROPOWER_SEEDS if name == "hydropower" else _SEEDS
        for stage, keys in {"DE": {"polish": False, "max_evals": evals}, "polished": {}}.items():
            each = {
                algorithm: np.array(
                    [
                        gap(reservoir.solve(case, algorithm=algorithm, seed=seed, **keys))
                        for seed in range(seeds)
                    ]
                )
                for algorithm in _ALGORITHMS
            }
            gaps[name, stage] = {algorithm: np.median(one) for algorithm, one in each.items()}
            if name == "hydropower":
                for algorithm, one in each.items():
                    reached = f"{(one < 1e-6).sum()} of {seeds} within 1e-6"
                    print(f"{name}, {stage}, {algorithm}: {reached}, worst {one.max():.0e}")
    print(pd.DataFrame(gaps).T.to_string(float_format="{:.0e}".format))


if __name__ == "__main__":
    main()
