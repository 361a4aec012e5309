"""Sparse linear and convex quadratic programmes at any scale, by Clarabel.

An interior-point method resolves about ten digits of the largest number that it is given. So each
programme is solved again around its own answer, magnified, until that answer is sharp.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from jaxde.machine.stopping import call_interruptibly, check_stop, must_stop

ACCURACY = 1e-12
# Clarabel's tolerances for "Solved" and for "AlmostSolved".
_SHARP, _ROUGH = 1e-10, 1e-6
_MAGNIFICATION = 1e3
_ROUNDS = 8
# A limit further off than so many sizes is drawn in, since it would only drown the near ones.
_FAR = 1e4
# Tried in turn: the objective's largest coefficient, and settings. Regularisation keeps Clarabel
# from breaking down, but blurs the variables that weigh little beside others.
_ATTEMPTS: tuple[tuple[float, dict[str, bool]], ...] = (
    (1.0, {"static_regularization_enable": False}),
    (1.0, {}),
    (1e3, {"equilibrate_enable": False}),
    (1e-3, {}),
)


class Rows(NamedTuple):
    """low ≤ matrix @ x ≤ high, where an infinite end is no limit."""

    matrix: Any
    low: Any
    high: Any


def join_rows(parts: Iterable[Rows], columns: int) -> Rows:
    """All the rows that limit anything. A narrow matrix stands for the first variables."""
    matrices, lows, highs = [], [], []
    for matrix, low, high in parts:
        rows = sparse.csr_array(matrix)
        low, high = (np.broadcast_to(end, rows.shape[0]) for end in (low, high))
        limits = np.isfinite(low) | np.isfinite(high)
        wide = sparse.csr_array((rows.data, rows.indices, rows.indptr), (len(low), columns))
        matrices.append(wide[limits])
        lows.append(low[limits])
        highs.append(high[limits])
    return Rows(sparse.vstack(matrices, "csr"), np.concatenate(lows), np.concatenate(highs))


class Quadratic(NamedTuple):
    """value + gradient·d + ½ d·hessian·d, with d = x - centre."""

    centre: np.ndarray
    value: float
    gradient: np.ndarray
    hessian: Any

    @staticmethod
    def sloping(gradient: np.ndarray) -> "Quadratic":
        return Quadratic(0 * gradient, 0.0, gradient, sparse.csr_array((len(gradient),) * 2))

    def around(self, x: np.ndarray) -> "Quadratic":
        step = x - self.centre
        bend = self.hessian @ step
        value = self.value + (self.gradient + bend / 2) @ step
        return Quadratic(x, float(value), self.gradient + bend, self.hessian)

    def times(self, factor: float) -> "Quadratic":
        return Quadratic(
            self.centre, factor * self.value, factor * self.gradient, factor * self.hessian
        )

    def change_over(self, steps: np.ndarray) -> float:
        """The most that the value changes if each variable moves by no more than its step."""
        return float((np.abs(self.gradient) + abs(self.hessian) @ steps / 2) @ steps)


class Squares(NamedTuple):
    """Pairs of variables, of which each in `above` is at least the square of its root."""

    roots: np.ndarray
    above: np.ndarray


NO_SQUARES = Squares(*np.zeros((2, 0), int))


class Extension(NamedTuple):
    """An objective with variables of its own after the others, with their rows and sizes."""

    objective: Quadratic
    rows: list[Rows]
    sizes: np.ndarray
    squares: Squares = NO_SQUARES


class Minimum(NamedTuple):
    """A programme's answer `x`, or None. `value` errs low, so that no point reaches below it."""

    x: np.ndarray | None
    value: float = np.nan
    infeasible: bool = False
    status: str = ""


def solve_qp(
    objective: Quadratic,
    rows: Iterable[Rows],
    start: np.ndarray,
    sizes: np.ndarray,
    squares: Squares = NO_SQUARES,
    accuracy: float = ACCURACY,
) -> Minimum:
    """Minimise within the `rows`, from a `start` that may break them and lies about `sizes` away.

    The size of a variable above a square must be the square of its root's.
    """
    limits = _Limits.of(join_rows(rows, len(sizes)), sizes)
    best, x, zoom = Minimum(None), start, 1.0
    for _ in range(_ROUNDS):
        near = limits.with_tangents(squares, x, sizes)
        found, error, hemmed_in = _solve_around(objective.around(x), near, sizes, zoom)
        if found.infeasible:
            return found
        x = x if found.x is None else found.x
        if hemmed_in:
            zoom *= _MAGNIFICATION**0.5
            continue
        if found.x is None:
            break
        rounding = objective.around(x).change_over(1e-14 * sizes)
        is_zero = abs(found.value) + error <= rounding
        best = found._replace(value=0.0) if is_zero else found
        sharp = is_zero or error <= accuracy * abs(found.value)
        excess = limits.with_tangents(squares, x, sizes).excess(x)
        if (sharp and excess <= accuracy) or zoom < ACCURACY:
            break
        zoom /= _MAGNIFICATION
    return Minimum(None, status=found.status) if best.x is None else best


class _Limits(NamedTuple):
    """matrix @ x ≤ right, of which the first are equations. Each row's largest term is about 1.

    Each of the last rows must leave room for the square of its row of `bends` times the step.
    """

    matrix: Any
    right: np.ndarray
    equations: int
    bends: Any = None

    @staticmethod
    def of(rows: Rows, sizes: np.ndarray) -> "_Limits":
        matrix, low, high = rows
        # As an equation where the ends meet, since an interior-point method needs an interior.
        fixed = low == high
        above, below = ~fixed & (high < np.inf), ~fixed & (low > -np.inf)
        matrix = sparse.vstack([matrix[fixed], matrix[above], -matrix[below]], "csr")
        terms = abs(matrix @ sparse.diags_array(sizes)).max(axis=1).toarray().ravel()
        scales = 1 / np.where(terms > 0, terms, 1.0)
        right = np.concatenate([high[fixed], high[above], -low[below]])
        return _Limits(sparse.diags_array(scales) @ matrix, scales * right, int(fixed.sum()))

    def with_tangents(self, squares: Squares, x: np.ndarray, sizes: np.ndarray) -> "_Limits":
        """Add the squares as they are seen from `x`: a tangent, and a bend away from it."""
        if not len(squares.roots):
            return self
        units = sparse.diags_array(1 / sizes, format="csr")
        bends, root = units[squares.roots], (x / sizes)[squares.roots]
        tangents = sparse.diags_array(2 * root) @ bends - units[squares.above]
        matrix = sparse.vstack([self.matrix, tangents], "csr")
        return _Limits(matrix, np.append(self.right, root**2), self.equations, bends)

    def only(self, kept: np.ndarray) -> "_Limits":
        bends = None if self.bends is None else self.bends[kept[-self.bends.shape[0] :]]
        return _Limits(self.matrix[kept], self.right[kept], self.equations, bends)

    def as_cones(self) -> tuple[Any, np.ndarray, list[Any]]:
        """Clarabel's form, in which b² ≤ r is |(r - 1, 2b)| ≤ r + 1."""
        inequalities = len(self.right) - self.equations
        cones = [clarabel.ZeroConeT(self.equations), clarabel.NonnegativeConeT(inequalities)]
        if self.bends is None or not (count := self.bends.shape[0]):
            return self.matrix, self.right, cones
        last, room = self.matrix[-count:], self.right[-count:]
        by_cone = np.arange(3 * count).reshape(3, count).T.ravel()
        matrix = sparse.vstack([last, last, 2 * self.bends], "csr")[by_cone]
        right = np.append(self.right, np.column_stack([room + 1, room - 1, 0 * room]))
        cones += [clarabel.SecondOrderConeT(3)] * count
        return sparse.vstack([self.matrix, matrix]), right, cones

    def excess(self, x: np.ndarray) -> float:
        excess = self.matrix @ x - self.right
        return max(excess.max(initial=0), -excess[: self.equations].min(initial=0))


def _solve_around(
    objective: Quadratic, limits: _Limits, sizes: np.ndarray, zoom: float
) -> tuple[Minimum, float, bool]:
    """The answer, the error of its value, and whether a limit that was drawn in was in its way."""
    x, units = objective.centre, sparse.diags_array(sizes)
    matrix, room = limits.matrix @ units, limits.right - limits.matrix @ x
    rounding = 8 * np.finfo(float).eps * (abs(limits.matrix) @ np.abs(x))
    room = np.where(np.abs(room) <= rounding, 0, room) / zoom
    far = (room > _FAR) & (np.arange(len(room)) >= limits.equations)
    gradient, hessian = (
        objective.gradient * sizes * zoom,
        units @ objective.hessian @ units * zoom**2,
    )
    bends = None if limits.bends is None else limits.bends @ units * zoom**0.5
    magnified = _Limits(matrix, np.where(far, _FAR, room), limits.equations, bends)
    found, unit = _call_clarabel(hessian, gradient, magnified)
    status = str(found.status)
    if status.endswith("Solved"):
        gap, tolerance = abs(found.obj_val - found.obj_val_dual), _SHARP / 100
        error = unit * max(gap, tolerance if status == "Solved" else _ROUGH)
        value = objective.value + unit * min(found.obj_val, found.obj_val_dual)
        answer = Minimum(x + zoom * sizes * np.array(found.x), value, status=status)
        return answer, error, bool((np.array(found.s)[: len(far)][far] < _FAR / 100).any())
    # A proof of infeasibility must hold without the limits drawn in, and beyond rounding.
    near = magnified.only(~far)
    proof, _ = _call_clarabel(0 * hessian, 0 * gradient, near)
    weights, doubt = np.array(proof.z), (rounding[~far] + ACCURACY / 10) / zoom
    right = near.as_cones()[1]
    doubt = np.pad(doubt, (0, len(right) - len(doubt)), "maximum")
    proven = "PrimalInfeasible" in str(proof.status) and weights @ right < -abs(weights) @ doubt
    return Minimum(None, infeasible=bool(proven), status=status), np.inf, bool(far.any())


def _call_clarabel(hessian: Any, gradient: np.ndarray, limits: _Limits) -> tuple[Any, float]:
    """The first sharp answer or else the first rough one, and the unit of its objective."""
    largest = max(np.abs(gradient).max(), np.abs(hessian.data).max(initial=0)) or 1.0
    matrix, right, cones = limits.as_cones()
    hessian, matrix = sparse.csc_matrix(sparse.triu(hessian)), sparse.csc_matrix(matrix)
    tried = []
    for steepest, options in _ATTEMPTS:
        settings, unit = clarabel.DefaultSettings(), largest / steepest
        settings.verbose, settings.max_threads = False, 1
        for name in ("tol_gap_abs", "tol_gap_rel", "tol_feas"):
            setattr(settings, name, _SHARP)
            setattr(settings, f"reduced_{name}", _ROUGH)
        for name, value in options.items():
            setattr(settings, name, value)
        programme = hessian / unit, gradient / unit, matrix, right, cones, settings
        # In the main thread Ctrl-C would be raised in the callback, and Clarabel would ignore it.
        found = call_interruptibly(partial(_until_stopped, *programme))
        if str(found.status) in ("Solved", "PrimalInfeasible"):
            return found, unit
        tried.append((found, unit))
    return min(tried, key=lambda one: not str(one[0].status).startswith("Almost"))


def _until_stopped(*programme: Any) -> Any:
    solver = clarabel.DefaultSolver(*programme)
    solver.set_termination_callback(lambda _: must_stop())
    found = solver.solve()
    check_stop()
    return found
