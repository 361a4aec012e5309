"""Objectives with variables of their own, joined into one or averaged over shifted copies."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from jaxde.qp.quadratic import NO_SQUARES, Extension, Quadratic, Rows, Squares, join_rows


def place_extensions(parts: Sequence[Extension], shared: int) -> list[Extension]:
    """State each over the `shared` variables and then the own ones of them all, in turn."""
    total, first, placed = shared + sum(len(part.sizes) for part in parts), shared, []
    every = sparse.eye_array(total, format="csr")
    for (centre, value, gradient, hessian), rows, sizes, squares in parts:
        places = np.append(np.arange(shared), first + np.arange(len(sizes)))
        pick, first = every[places], first + len(sizes)
        each = (join_rows([one], len(places)) for one in rows)
        placed.append(
            Extension(
                Quadratic(centre @ pick, value, gradient @ pick, pick.T @ hessian @ pick),
                [Rows(matrix @ pick, low, high) for matrix, low, high in each],
                sizes,
                Squares(*(places[at] for at in squares)),
            )
        )
    return placed


def join_extensions(parts: Sequence[Extension], shared: int) -> Extension:
    """Sum the objectives, with all their rows and variables."""
    placed = place_extensions(parts, shared)
    zero = 0 * placed[0].objective.centre
    terms = zip(*(one.objective.around(zero)[1:] for one in placed), strict=True)
    return Extension(
        Quadratic(zero, *(sum(each[1:], each[0]) for each in terms)),
        [rows for one in placed for rows in one.rows],
        np.concatenate([one.sizes for one in placed]),
        Squares(*np.concatenate([NO_SQUARES, *(one.squares for one in placed)], axis=1)),
    )


def average_over(part: Extension, offsets: np.ndarray) -> Extension:
    """The mean of an objective over the points x + offset, each with own variables.

    The offsets' mean must be 0. Only own variables may be squared, and none may share a term of the
    Hessian with x.
    """
    (centre, value, gradient, hessian), (copies, shared) = part.objective, offsets.shape
    hessian, own = sparse.csr_array(hessian), len(part.sizes)
    bend = hessian[:shared, :shared]
    value += np.sum(offsets.T * (bend @ offsets.T)) / 2 / copies
    same = part._replace(objective=part.objective._replace(value=value))
    if not part.rows:
        return same
    matrix, low, high = join_rows(part.rows, shared + own)
    if not (shifts := offsets @ matrix[:, :shared].T).any():
        return same
    each, tiled = sparse.eye_array(copies), np.tile(np.arange(len(low)), copies)
    rows = sparse.hstack([matrix[tiled][:, :shared], sparse.kron(each, matrix[:, shared:])], "csr")
    objective = Quadratic(
        np.append(centre[:shared], np.tile(centre[shared:], copies)),
        value,
        np.append(gradient[:shared], np.tile(gradient[shared:] / copies, copies)),
        sparse.block_diag([bend, sparse.kron(each, hessian[shared:, shared:] / copies)], "csr"),
    )
    moved = own * np.arange(copies)[:, None]
    return Extension(
        objective,
        [Rows(rows, (low - shifts).ravel(), (high - shifts).ravel())],
        np.tile(part.sizes, copies),
        Squares(*((places + moved).ravel() for places in part.squares)),
    )
