"""One computation in two forms: the one that suits a CPU, and the one for any other device."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import jax
from jax import lax

Value = TypeVar("Value")

# JAX's caches tell its values apart, so a jitted function never keeps the other device's form.
_for_cpu = jax.make_user_context(None)


def trace_for(*, cpu: bool) -> AbstractContextManager[Any]:
    """Say which device a trace is for, which saves tracing the other's form."""
    return _for_cpu(cpu)


def traced_once(function: Callable[..., Value]) -> Callable[..., Value]:
    """Keep the trace of a pure function of arrays. A user's algorithm is traced for every run."""
    return jax.jit(function, inline=True)


def by_device(*arrays: Any, cpu: Callable[..., Value], other: Callable[..., Value]) -> Value:
    if _for_cpu.value is None:
        return lax.platform_dependent(*arrays, cpu=cpu, default=other)
    return (cpu if _for_cpu.value else other)(*arrays)
