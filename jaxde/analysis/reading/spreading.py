"""A variable of a Dataset as an array over given dimensions, whatever a selection dropped."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def spread_variable(runs: xr.Dataset, name: str, dims: tuple[str, ...]) -> np.ndarray:
    """Spread a variable over exactly `dims`, putting back those that a selection dropped."""
    variable = runs.variables[name]
    if extra := [dim for dim in variable.dims if dim not in dims]:
        raise ValueError(
            f"{name!r} in runs must be over {', '.join(dims)} only, but is also over "
            f"{extra[0]!r}. Rename that dimension or select one of its values"
        )
    return variable.set_dims({dim: runs.sizes.get(dim, 1) for dim in dims}).values


def read_numbers(
    runs: xr.Dataset, name: str, dims: tuple[str, ...], default: Any = None
) -> np.ndarray:
    if name not in runs:
        return np.full([runs.sizes.get(dim, 1) for dim in dims], default, dtype=float)
    values = spread_variable(runs, name, dims)
    try:
        return values.astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"{name!r} in runs must hold numbers, not {values.dtype}") from None


def checkpoint_dim_of(runs: xr.Dataset) -> str:
    return "evals" if "evals" in runs.dims else "checkpoint"


def read_words(runs: xr.Dataset, name: str, dim: str) -> list[str]:
    if name not in runs:
        return [""] * runs.sizes.get(dim, 1)
    return ["" if pd.isna(word) else str(word) for word in spread_variable(runs, name, (dim,))]
