"""Keeps XLA from computing an array again for each use, such as a member's draws for each gene."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from jaxde.xla.device import by_device, traced_once

Arrays = TypeVar("Arrays")


def fence(arrays: Arrays) -> Arrays:
    """Return `arrays` unchanged, computed once and held in memory."""
    return by_device(arrays, cpu=_idle_loop, other=lax.optimization_barrier)


def cpu_fence(arrays: Arrays) -> Arrays:
    """A fence that only a CPU gains by. On a GPU it would cost a kernel."""
    return by_device(arrays, cpu=_idle_loop, other=lambda arrays: arrays)


def gpu_fence(arrays: Arrays) -> Arrays:
    """A fence that only a GPU needs."""
    return by_device(arrays, cpu=lambda arrays: arrays, other=lax.optimization_barrier)


# `cpu_fence` for an array that may be differentiated. A loop has no reverse derivative of its own.
differentiable_cpu_fence = jax.custom_jvp(lambda array: cpu_fence(array))
differentiable_cpu_fence.defjvps(lambda change, *_: change)


@traced_once
def _idle_loop(arrays: Arrays) -> Arrays:
    # The CPU compiler drops barriers before it fuses. It cannot fuse across a loop, and this one
    # never runs. A GPU would ask the host about the loop, so it keeps the barrier.
    never = lax.optimization_barrier(False)
    return lax.while_loop(
        lambda carry: carry[0],
        lambda carry: (~carry[0], jax.tree.map(jnp.zeros_like, carry[1])),
        (never, arrays),
    )[1]
