"""minionpy's JADE, SHADE and L-SRTDE, and ours at the same settings."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

import jaxde
from experiments.cec.published import Sample
from experiments.cec.running import SOLVED, Function, as_errors
from jaxde import parts


class Pair(NamedTuple):
    ours: jaxde.Algorithm
    theirs: str
    options: dict[str, Any]


class JadeAlike(parts.SuccessHistory):
    """minionpy's JADE takes the arithmetic mean of F, where the paper takes Lehmer's."""

    slots = 1
    c: float = 0.1

    def means(self, old_f: Array, old_cr: Array, f: Array, cr: Array, gain: Array) -> tuple:
        f, cr = (parts.arithmetic_mean(one, (gain > 0).astype(gain.dtype)) for one in (f, cr))
        return (1 - self.c) * old_f + self.c * f, (1 - self.c) * old_cr + self.c * cr


_FIXED_SIZE = {"population_size": 100, "minimum_population_size": 100, "archive_size_ratio": 1.0}
_JADE, _SHADE = ("JADE", _FIXED_SIZE), ("LSHADE", {**_FIXED_SIZE, "memory_size": 100})
# minionpy has no midpoint rule, so both sides redraw.
_COMMON = {"population": 100, "archive": 1.0, "boundary": "redraw"}

PAIRS = {
    "jade-minionpy": Pair(jaxde.jade(boundary="redraw"), *_JADE),
    "jade-alike": Pair(jaxde.jade(adaptation=JadeAlike(), **_COMMON), *_JADE),
    "shade-minionpy": Pair(jaxde.shade(boundary="redraw"), *_SHADE),
    # minionpy's nearest to SHADE is L-SHADE at a fixed size, with its p and its mean of CR.
    "shade-alike": Pair(jaxde.lshade(final_population=100, memory=100, **_COMMON), *_SHADE),
    "lsrtde-minionpy": Pair(jaxde.lsrtde(), "LSRTDE", {"memory_size": 5}),
}


def minionpy_results(pair: Pair, function: Function, runs: int, max_evals: int) -> Sample:
    import minionpy

    options = {**pair.options, "bound_strategy": "random", "x_tol": -1.0, "f_tol": -1.0}
    # By name, since the class minionpy.JADE runs L-SHADE in version 1.9.1.
    values = [
        minionpy.Minimizer(
            function.values,
            function.bounds,
            algo=pair.theirs,
            maxevals=max_evals,
            callback=lambda result: result.fun - function.optimum < SOLVED,
            seed=seed,
            options=options,
        )
        .optimize()
        .fun
        for seed in range(runs)
    ]
    return Sample(as_errors(np.array(values), function.optimum))
