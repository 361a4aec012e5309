"""Series that are linear in a programme's variables, and the ranges that its rows leave them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from jaxde.qp.quadratic import Quadratic, Rows, join_rows

_SWEEPS = 60
# A range is widened by this share of the terms that it was summed from.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Affine:
    """matrix @ x + known. A narrow matrix stands for the first variables."""

    matrix: Any
    known: np.ndarray

    @staticmethod
    def constant(known: np.ndarray) -> "Affine":
        return Affine(sparse.csr_array((len(known), 0)), known)

    @staticmethod
    def stack(parts: Sequence["Affine"]) -> "Affine":
        columns = max(part.matrix.shape[1] for part in parts)
        matrix = sparse.vstack([part.widened(columns) for part in parts], "csr")
        return Affine(matrix, np.concatenate([part.known for part in parts]))

    def widened(self, columns: int) -> Any:
        rows = self.matrix
        return sparse.csr_array((rows.data, rows.indices, rows.indptr), (len(self.known), columns))

    def __add__(self, other: Any) -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.matrix, self.known + other)
        columns = max(self.matrix.shape[1], other.matrix.shape[1])
        return Affine(self.widened(columns) + other.widened(columns), self.known + other.known)

    def __sub__(self, other: Any) -> "Affine":
        return self + other * -1.0

    def __mul__(self, factor: Any) -> "Affine":
        rows, each = self.matrix, np.broadcast_to(factor, self.known.shape)
        data = rows.data * each.repeat(np.diff(rows.indptr))
        matrix = sparse.csr_array((data, rows.indices, rows.indptr), rows.shape)
        return Affine(matrix, self.known * each)

    def __truediv__(self, divisor: Any) -> "Affine":
        return self * (1 / divisor)

    def __getitem__(self, rows: Any) -> "Affine":
        return Affine(self.matrix[rows], self.known[rows])

    def total(self) -> "Affine":
        return Affine(sparse.csr_array(self.matrix.sum(axis=0)[None]), self.known.sum()[None])

    def sum_squares(self, weights: np.ndarray) -> Quadratic:
        weighted = self * weights
        gradient, hessian = self.known @ weighted.matrix, self.matrix.T @ weighted.matrix
        return Quadratic(0 * gradient, self.known @ weighted.known, 2 * gradient, 2 * hessian)

    def delayed(self, first: Any) -> "Affine":
        """The series after the numbers `first`, cut to its own length."""
        return Affine.stack([Affine.constant(np.asarray(first, float)), self])[: len(self.known)]

    def at(self, x: np.ndarray) -> np.ndarray:
        return self.widened(len(x)) @ x + self.known

    def size(self, sizes: np.ndarray) -> np.ndarray:
        return abs(self.widened(len(sizes))) @ sizes + np.abs(self.known)

    def within(self, low: Any, high: Any) -> Rows:
        return Rows(self.matrix, low - self.known, high - self.known)

    def range_in(self, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most of each value, given those of the variables."""
        matrix = self.widened(box.shape[1]).copy()
        matrix.eliminate_zeros()
        up, down = matrix.maximum(0), matrix.minimum(0)
        return tuple(up @ a + down @ b + self.known for a, b in (box, box[::-1]))  # type: ignore[return-value]


def narrow_box(rows: Iterable[Rows], box: np.ndarray) -> np.ndarray:
    """Narrow the least and the most of each variable by what each row leaves it, given the others.

    No point that meets the rows is lost. If there is none, the box stays as it last made sense.
    """
    matrix, low, high = join_rows(rows, box.shape[1])
    terms = sparse.coo_array(sparse.vstack([matrix[high < np.inf], -matrix[low > -np.inf]]))
    terms.eliminate_zeros()
    right, row, column = np.append(high[high < np.inf], -low[low > -np.inf]), terms.row, terms.col
    rises = terms.data > 0

    def row_sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(row, values, len(right))[row]

    rounding = _ROUNDING * (row_sums(np.ones(len(row))) > 1)
    for _ in range(_SWEEPS):
        least = terms.data * np.where(rises, *box[:, column])
        is_open = np.isinf(least)
        least[is_open] = 0
        room = right[row] - (row_sums(least) - least) + rounding * row_sums(np.abs(least))
        ends = np.where(row_sums(is_open) > is_open, np.inf, room) / terms.data
        narrowed = box.copy()
        np.maximum.at(narrowed[0], column[~rises], ends[~rises])
        np.minimum.at(narrowed[1], column[rises], ends[rises])
        if (narrowed == box).all() or (narrowed[0] > narrowed[1]).any():
            break
        box = narrowed
    return box
