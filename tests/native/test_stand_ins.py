"""Inside one kernel, each stand-in gives what XLA's own operation gives outside it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax, random

from jaxde.internals import kernel
from jaxde.internals.jaxprs import list_primitives
from jaxde.internals.precision import use_precision
from jaxde.internals.rewriting import rewrite
from jaxde.native import products, sorts
from jaxde.native.stand_ins import STAND_INS, call_natively, can_run_natively
from jaxde.xla.device import trace_for

pytestmark = pytest.mark.versions

DRAW = np.random.default_rng(0)
# Whole numbers, so that every order of summing gives the same bits.
X = DRAW.integers(-9, 10, (3, 7)).astype(float)
CUBE = DRAW.integers(-9, 10, (7, 4, 37)).astype(float)


def assert_same_in_a_kernel(function, *args, dtype="float64"):
    with use_precision(dtype), trace_for(cpu=True):
        assert can_run_natively(jax.make_jaxpr(function)(*args))
        lowered = jax.jit(lambda *given: call_natively(function, *given)).lower(*args)
        ours = lowered.compile(kernel.find_cpu_options(True))(*args)
        theirs = jax.jit(function)(*args)
    pairs = zip(jax.tree.leaves_with_path(ours), jax.tree.leaves(theirs), strict=True)
    for (name, own), other in pairs:
        np.testing.assert_array_equal(own, other, err_msg=str(name), strict=True)


def test_products_of_every_layout():
    def of_one(x, cube):
        return {
            "matrix": cube[:, 0].T @ x,
            "inner": x @ x,
            "own matrix": jnp.outer(x, x)[:2] @ x,
            "long": jnp.einsum("ijk,i,mjk->m", cube, x, cube),
            "batched": jnp.einsum("ijk,ik->kj", cube, cube[:, 1] * x[0]),
            "whole": cube[:, :, 0].T.astype("int32") @ x.astype("int32"),
            "flags": (cube[:, :, 0].T > 0) @ (x > 7),
            "complex": (x + 1j) @ (cube[:, :, 0] * (1 - 2j)),
            "wider": jnp.dot(*[x.astype("int8") * 9] * 2, preferred_element_type="int32"),
            "empty": cube[:0, 0].T @ x[:0],
        }

    assert_same_in_a_kernel(jax.vmap(of_one, (0, None)), X, CUBE)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_indexed_updates_with_repeats_and_beyond_the_ends(dtype):
    def of_one(x, cube):
        at, grid = x.astype(int), jnp.outer(x, x)
        return {
            "fixed": x.at[3].set(1).at[::3].multiply(2).at[1:3].subtract(x[:2]),
            "dropped": x.at[at].add(jnp.arange(7.0), mode="drop"),
            "clipped": x.at[at].max(x[::-1], mode="clip"),
            "rows": grid.at[at[:3]].min(grid[:3] - 1),
            "columns": grid.at[1:5, at[0] % 7].set(-1),
            "cells": grid.at[at[:4].reshape(2, 2), at[3:5]].add(1),
            "shared": cube[:, :, :2].at[at[:2], 1:].add(x[0]),
            "window": lax.dynamic_update_slice(grid, grid[:2, :3] + 1, (at[0], at[1])),
            "flags": (x > 0).at[at].max(x < 0),
            "counts": jnp.bincount(jnp.abs(at), length=5),
            "none": x.at[at[:0]].set(1),
        }

    assert_same_in_a_kernel(jax.vmap(of_one, (0, None)), X, CUBE, dtype=dtype)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_sorts_with_ties_zeros_and_nan(dtype):
    odd = np.array([0.0, -0.0, np.nan, -np.inf, 1e-30, -np.nan, 0.0, np.inf, -1, -1, -0.0, 3, 2])

    def sort(x, cube, odd):
        return {
            "odd": (jnp.argsort(odd), jnp.argsort(odd, descending=True), 1 / jnp.sort(odd)),
            "axes": [jnp.argsort(cube, axis) for axis in range(3)],
            "two keys": jnp.lexsort((x[0] // 4, x[1] > 0, x[2].astype("uint8") // 128)),
            "median": jnp.median(x, axis=1),
            "top": (lax.top_k(cube, 5), lax.top_k(jnp.abs(odd), 9), lax.top_k(x.astype(int), 7)),
            "one": jnp.sort(x[:, :1]),
        }

    assert_same_in_a_kernel(sort, X, CUBE, odd, dtype=dtype)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_random_numbers_are_jaxs_own(dtype):
    def draw(seed):
        key = random.key(seed)
        keys = random.split(random.fold_in(key, 3), 6).reshape(2, 3)
        return {
            "uniform": random.uniform(key, (5, 3)),
            "each key": jax.vmap(jax.vmap(lambda one: random.bits(one, (3,), "uint32")))(keys),
            "one each": jax.vmap(lambda one: random.bits(one, (), "uint8"))(random.split(key, 9)),
            "old key": random.randint(random.PRNGKey(seed), (11,), 0, 1000),
            "order": random.permutation(key, 20),
        }

    assert_same_in_a_kernel(draw, np.int32(5), dtype=dtype)


def test_the_older_layout_of_random_bits_is_kept_too():
    with jax.threefry_partitionable(False):
        assert_same_in_a_kernel(lambda seed: random.bits(random.key(seed), (20,)), np.int32(5))


def test_stand_ins_reach_into_loops_branches_and_derivatives():
    def nested(x):
        def step(last, row):
            return lax.cond(row[0] > 0, jnp.sort, lambda v: v.at[0].set(v @ v), last + row), None

        slope = jax.grad(lambda v: jax.checkpoint(lambda w: w[jnp.array([1, 1, 4])] @ w[:3])(v))
        table = jnp.interp(x[0], np.arange(-8.0, 9, 4), np.arange(5.0) ** 2)
        running = jnp.cumprod(x[0]), lax.cummax(x[1]), lax.cummin(x[2])
        return lax.scan(step, x[0], x)[0], slope(x[1]), table, running, jnp.unique(x, size=4)

    assert_same_in_a_kernel(nested, X)


def test_large_work_stays_with_the_library():
    def fits(function, *shape):
        with trace_for(cpu=True):
            return can_run_natively(jax.make_jaxpr(function)(jax.ShapeDtypeStruct(shape, "f4")))

    most = products.MOST_MULTIPLICATIONS
    assert [fits(lambda a: a @ a.T, 4, most // 16 + more) for more in (0, 1)] == [True, False]
    assert [fits(jnp.sort, sorts.LONGEST + more) for more in (0, 1)] == [True, False]


def test_an_operation_with_a_setting_that_its_stand_in_does_not_know_is_kept():
    traced = jax.make_jaxpr(lax.sort)(X)
    assert rewrite(traced, {"sort": lambda x, *, dimension: jnp.negative}) is traced
    assert "sort" not in set(list_primitives(rewrite(traced, STAND_INS)))
