"""Lowering for CUDA needs no GPU. It shows that a run stays on the device, and nothing of speed."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import export

import jaxde
from cases.networks import branching
from jaxde.algorithms.names import FAMILIES
from jaxde.internals.precision import use_precision
from jaxde.problem.casting import cast_numbers


def lowered_for_cuda(problem, algorithm, dtype, polish=False):
    problem = cast_numbers(problem, np.dtype(dtype))

    def run(seed):
        return jaxde.evolve(problem, algorithm, max_evals=5000, seed=seed, polish=polish)[:3]

    with use_precision(dtype):
        exported = export.export(jax.jit(jax.vmap(run)), platforms=["cuda"])(jnp.arange(8))
    text = exported.mlir_module()
    assert exported.platforms == ("cuda",)
    assert not re.search(r"custom_call|infeed|outfeed|stablehlo\.(send|recv)", text)
    assert ("f64" in text) == (dtype == "float64")


@pytest.mark.parametrize(
    "algorithm",
    [
        pytest.param(one, marks=[pytest.mark.versions] * (one in ("medea", "jso")))
        for one in FAMILIES
    ],
)
def test_each_algorithm_lowers_on_the_flood(algorithm):
    lowered_for_cuda(jaxde.reservoir.problems("indira-sagar")["TS-5"], algorithm, "float32")


@pytest.mark.slow
@pytest.mark.parametrize("objectives", [2, 3])
def test_gde3_lowers_with_its_archive(objectives):
    problem = jaxde.Problem(jnp.abs, [(-1, 1)] * objectives, reference=[1] * objectives)
    lowered_for_cuda(problem, jaxde.gde3(epsilon=0.1), "float32")


@pytest.mark.slow
def test_a_network_lowers_with_polish():
    (problem,) = jaxde.reservoir.problems(branching(3, 8, "peak")).values()
    lowered_for_cuda(problem, "medea", "float64", polish=True)
