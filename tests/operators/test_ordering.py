"""The CPU's loops and the GPU's sort and scatter give the same answers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxde.operators import ordering
from jaxde.operators.selection import score


@pytest.mark.parametrize("sort", [ordering._by_counting, ordering._by_sorting])
@pytest.mark.parametrize("members", [4, 16, 70])
def test_order_is_by_violation_then_value_and_stable(sort, members):
    random, compiled = np.random.default_rng(0), jax.jit(sort)
    for violations in ([0], [0, np.inf], [0, 0, 1, 2, np.inf], [3], [np.inf]):
        fun = random.choice([-np.inf, -1, -0.0, 0, 2.5, np.inf, np.nan], members)
        scores = score(fun.astype("f4"), random.choice(violations, members).astype("f4"))
        np.testing.assert_array_equal(compiled(scores), np.lexsort(scores))


@pytest.mark.parametrize("write", [ordering._overwrite_in_turn, ordering._overwrite_at_once])
def test_the_later_of_two_newcomers_stays(write):
    random = np.random.default_rng(0)
    rows, newcomers = (random.random((count, 3), np.float32) for count in (12, 20))
    places, admitted = random.integers(12, size=20, dtype=np.int32), random.random(20) < 0.6
    found = jax.jit(write)(jnp.array(rows), newcomers, places, admitted)
    for at in np.flatnonzero(admitted):
        rows[places[at]] = newcomers[at]
    np.testing.assert_array_equal(found, rows)
