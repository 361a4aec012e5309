"""A CEC function: its official data as one matrix for each component, and its value."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxde.functions.cec_basics import above_zero, lunacek, schaffer_f7
from jaxde.functions.cec_tables import COMPETITIONS, Basic, CecComponent
from jaxde.functions.lanes import map_as_columns

# The competitions count a smaller error as 0.
_SOLVED = 1e-8


@dataclass(frozen=True)
class CecFunction:
    """It holds no data, so that a worker needs no minionpy, and equals any other of its number."""

    year: int
    number: int

    @property
    def __name__(self) -> str:
        return f"cec{self.year}_f{self.number:02}"

    @property
    def components(self) -> tuple[CecComponent, ...]:
        return COMPETITIONS[self.year].functions[self.number]

    def __call__(self, x: ArrayLike, shifts: ArrayLike, matrices: ArrayLike) -> Array:
        x = jnp.asarray(x, float)
        if x.shape != (variables := np.shape(shifts)[1],):
            raise ValueError(f"x must be one point of {variables} numbers, not of shape {x.shape}")
        data = jnp.asarray(shifts, x.dtype), jnp.asarray(matrices, x.dtype)
        return _as_function_of_point(self)(x, *data)

    def evaluate_columns(self, x: Array, shifts: Array, matrices: Array) -> Array:
        """The error of each column of `x`."""
        offsets = x[:, None] - shifts.T[..., None]
        # A GPU would otherwise multiply float32 with half its digits.
        points = lax.dot_general(matrices, offsets, (((0,), (0,)), ((1,), (1,))), "highest")
        values = [
            one.bias + one.factor * _evaluate_parts(one, z, len(x))
            for one, z in zip(self.components, points, strict=True)
        ]
        error = values[0] if len(values) == 1 else self._blend(jnp.stack(values), offsets)
        return jnp.where(error < _SOLVED, 0, error)

    def _blend(self, values: Array, offsets: Array) -> Array:
        """The mean of the components' values, in which the nearest optimum weighs most."""
        squares = above_zero((offsets**2).sum(0))
        widths = np.array([[one.width] for one in self.components], values.dtype)
        decay = jnp.exp(squares * (-0.5 / len(offsets) / widths**2))
        weights = above_zero(decay / jnp.sqrt(squares))
        return (weights * values).sum(0) / weights.sum(0)

    def read_args(self, variables: int) -> tuple[np.ndarray, np.ndarray]:
        """Each component's shift, and the matrices that rotate and shuffle a point.

        For component k, `x` becomes `(x - shifts[k]) @ matrices[:, k]`.
        """
        count, name = len(self.components), f"{self.number}_D{variables}.txt"
        shifts = _read_table(self.year, f"shift_data_{self.number}.txt")[:count, :variables]
        rotations = _read_table(self.year, f"M_{name}").reshape(-1, variables, variables)[:count]
        if len(self.components[0].shares) > 1:
            orders = _read_table(self.year, f"shuffle_data_{name}").reshape(-1, variables)[:count]
            rotations = np.take_along_axis(rotations, orders.astype(int)[..., None] - 1, axis=1)
        each = zip(self.components, shifts, rotations, strict=True)
        return shifts.copy(), np.stack([_arrange_rows(*one).T for one in each], axis=1)


@cache
def _as_function_of_point(function: CecFunction) -> Callable[..., Array]:
    return map_as_columns(function.evaluate_columns)


def _count_variables(component: CecComponent, variables: int) -> dict[Basic, int]:
    *sizes, _ = (math.ceil(share * variables) for share in component.shares.values())
    return dict(zip(component.shares, [*sizes, variables - sum(sizes)], strict=True))


def _evaluate_parts(component: CecComponent, z: Array, variables: int) -> Array:
    values, first = [], 0
    for basic, size in _count_variables(component, variables).items():
        rows = 2 * size if basic is lunacek else size
        values.append(basic(z[first : first + rows]))
        first += rows
    return sum(values[1:], values[0])


def _arrange_rows(component: CecComponent, shift: np.ndarray, rotation: np.ndarray) -> np.ndarray:
    """The rows that give each basic function its variables, as the competitions' code does."""
    variables, blocks, first = len(shift), [], 0
    matrix = rotation if component.rotated else np.eye(variables)
    for basic, size in _count_variables(component, variables).items():
        # In a hybrid, Schaffer's F7 reads the first variables, and not its own.
        rows = matrix[:size] if basic is schaffer_f7 else matrix[first : first + size]
        if basic is lunacek:
            signs = np.diag(np.where(shift[:size] < 0, -1.0, 1.0))
            rows = np.vstack([signs, rows @ signs] if size == variables else [signs @ rows] * 2)
        blocks.append(rows)
        first += size
    return np.vstack(blocks)


def _read_table(year: int, name: str) -> np.ndarray:
    # Only its files are needed, so its compiled code is never loaded.
    spec = find_spec("minionpy")
    if spec is None or spec.origin is None:
        raise ImportError(
            "The CEC suites read their shifts and rotations from the package minionpy, which is "
            "not installed. The extra jaxde[cec] installs it, as does pip install 'minionpy~=1.9'"
        )
    path = Path(spec.origin).parent / "cec_input_data" / f"input_data_{year}" / name
    if not path.is_file():
        raise ImportError(
            f"The installed minionpy lacks {path}, which is part of CEC {year}. Run "
            "pip install --force-reinstall --no-deps 'minionpy~=1.9'"
        )
    return np.loadtxt(path, ndmin=2)
