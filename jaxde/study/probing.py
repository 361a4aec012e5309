"""What problems compute, for a store: their values at a few fixed points, and their traced code."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxde.internals.configuration import read_configuration, use_configuration
from jaxde.internals.jaxprs import digest_of
from jaxde.internals.precision import use_precision
from jaxde.machine.devices import use_cpu
from jaxde.problem.problem import Problem
from jaxde.problem.scoring import evaluate, make_probe_points
from jaxde.solver.fingerprint import trace_afresh
from jaxde.solver.signatures import Signature
from jaxde.solver.stacking import cpu_depths, group_rows, stack_table

_PROBES = 3


def probe_problems(
    signature: Signature, rows: Sequence[list[Any]], dtype: np.dtype
) -> tuple[str, list[list[str] | None]]:
    """A digest of the code, and the values for each row of numbers. A noisy problem has none."""
    depths = cpu_depths(signature)
    with use_precision(dtype), use_configuration(read_configuration()), use_cpu():
        traced = trace_afresh(_probe, signature.outline)
        (shape,) = (one.shape for one in traced.out_avals)
        values = np.empty((len(rows), *shape))
        probe_table = jax.jit(partial(_probe_table, signature))
        for group in group_rows(rows, depths, len(rows)):
            table = stack_table([rows[at] for at in group], depths, None)
            found = probe_table(table, len(group), np.zeros((max(depths), *shape), dtype))
            values[group] = np.asarray(found)[: len(group)]
    steady = np.isclose(values[:, 0], values[:, -1], 1e-6, 0, equal_nan=True).all(axis=1)
    each = zip(values[:, :-1].reshape(len(rows), -1).tolist(), np.ravel(steady), strict=True)
    return digest_of(traced), [list(map(repr, row)) if kept else None for row, kept in each]


def _probe(problem: Problem) -> Array:
    """Values and violations at a few fixed points. The last repeats the first, to show noise."""
    points = make_probe_points(problem, np.arange(_PROBES + 1) % _PROBES + 1)
    return jnp.column_stack(evaluate(problem, points, jnp.int32(len(points)))[:2])


def _probe_table(signature: Signature, table: list[Array], count: Array, blank: Array) -> Array:
    """Probe the first `count` rows in turn, so that no problem's values depend on its company."""

    def probe_row(row: Array, values: Array) -> Array:
        numbers = [lax.dynamic_index_in_dim(column, row, keepdims=False) for column in table]
        return values.at[row].set(_probe(signature.fill(numbers)))

    return lax.fori_loop(0, count, probe_row, blank)
