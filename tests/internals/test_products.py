"""Float32 products keep float32's digits. A CPU has no TF32, so these read what XLA is given."""

import re
from contextlib import nullcontext

import jax
import numpy as np
import pytest

import jaxde
from jaxde.solver import compilation
from tests.study.loopback import default_client

pytestmark = pytest.mark.versions


@pytest.fixture
def products(monkeypatch):
    """The precision of each product in each program that is compiled."""
    found, compiled = [], compilation.Compilation._compile

    def noted(self, lowered, *more):
        for line in re.findall(r"stablehlo.dot_general.*", lowered.as_text()):
            found.append(asked[1] if (asked := re.search(r"precision = \[(\w+)", line)) else None)
        return compiled(self, lowered, *more)

    monkeypatch.setattr(compilation.Compilation, "_compile", noted)
    return found


def fit(size, **keys):
    def misfit(x, data):
        return ((data @ x - 1) ** 2).sum()

    problem = jaxde.Problem(misfit, [(-5, 5)] * 2, (np.ones((size, 2)),))
    jaxde.run_study(problem, "de", seeds=1, max_evals=40, dtype="float32", progress=False, **keys)


@pytest.mark.parametrize(("own", "expected"), [(None, "HIGHEST"), ("tensorfloat32", "HIGH")])
def test_worker_threads_multiply_in_full_unless_the_user_has_chosen(products, own, expected):
    with jax.default_matmul_precision(own) if own else nullcontext():
        # So large that a CPU leaves the product to XLA, as a GPU does with any.
        fit(60_000)
        assert jax.default_matmul_precision.value == own
    assert set(products) == {expected}
    assert jax.config.jax_default_matmul_precision is None


@pytest.mark.slow
@pytest.mark.parametrize(("own", "expected"), [(None, "highest"), ("bfloat16", "bfloat16")])
def test_dasks_workers_do_too(own, expected, tmp_path):
    pytest.importorskip("distributed")

    def tells(x):
        return 0 * x.sum() + (jax.default_matmul_precision.value == expected)

    with default_client(tmp_path) as client, jax.default_matmul_precision(own):
        keys = {"seeds": 1, "max_evals": 40, "dtype": "float32", "progress": False}
        runs = jaxde.run_study(jaxde.Problem(tells, [(0, 1)] * 2), "de", executor=client, **keys)
    assert runs.fun.item() == 1
