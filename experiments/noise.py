"""python -m experiments.noise: how good and how honest an answer is, with `noisy=True` and without.

Each function has its minimum of 0 away from the middle of the box, and N(0, 1) is added to it.
"""

import argparse
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

import jaxde
from jaxde.functions import rastrigin, rosenbrock, sphere

_VARIABLES = 10
_BOX = [(-5, 5)] * _VARIABLES
_CENTRE = np.linspace(-2, 3, _VARIABLES)
MEANS: dict[str, Callable[[Any], Any]] = {
    "sphere": lambda x: sphere(x - _CENTRE),
    "two basins": lambda x: jnp.minimum(sphere(x - 3), sphere(x + 3)),
    "rosenbrock": rosenbrock,
    "rastrigin": lambda x: rastrigin(x - _CENTRE),
}


def with_keys(mean: Callable[[Any], Any]) -> jaxde.Problem:
    return jaxde.Problem(lambda x, key: mean(x) + jax.random.normal(key), _BOX, noisy=True)


def untold(mean: Callable[[Any], Any]) -> jaxde.Problem:
    """The same noise, of which the search is not told. Its key is a hash of the point."""

    def fun(x: jax.Array) -> jax.Array:
        words = jax.lax.bitcast_convert_type(x, jnp.uint32).sum(axis=0, dtype=jnp.uint32)
        return mean(x) + jax.random.normal(jax.random.wrap_key_data(words))

    return jaxde.Problem(fun, _BOX)


def summarise(runs: xr.Dataset) -> list[dict[str, Any]]:
    rows = []
    for name, mean in MEANS.items():
        for algorithm in runs.algorithm.values:
            own = runs.sel(problem=name, algorithm=algorithm)
            true = np.asarray(jax.vmap(mean)(own.x.values))
            off = own.fun.values - true
            row = {"median true": np.median(true), "bias": off.mean()}
            row["its error"] = off.std(ddof=1) / np.sqrt(len(off))
            if "standard_error" in own:
                row["within 1.96 errors"] = np.mean(abs(off) < 1.96 * own.standard_error.values)
            label = algorithm if "standard_error" in own else f"{algorithm}, not told"
            rows.append({"function": name, "algorithm": label, **row})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("algorithms", nargs="*", default=["jso", "de", "cmaes", "relay"])
    parser.add_argument("--seeds", type=int, default=100)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    rows = []
    for pose, algorithms in ((untold, ["jso"]), (with_keys, arguments.algorithms)):
        problems = {name: pose(mean) for name, mean in MEANS.items()}
        runs = jaxde.run_study(problems, algorithms, seeds=arguments.seeds, max_evals=100_000)
        rows += summarise(runs)
    table = pd.DataFrame(rows).sort_values("function", kind="stable")
    print(table.to_string(index=False, float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
