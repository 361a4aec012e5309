"""One computation in two forms: the one that suits a CPU, and the one for any other device."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from jax import lax

Value = TypeVar("Value")

_platform: ContextVar[str | None] = ContextVar("platform", default=None)


@contextmanager
def tracing_for(platform: str) -> Iterator[None]:
    """Saves tracing the form that will not be compiled."""
    token = _platform.set(platform)
    try:
        yield
    finally:
        _platform.reset(token)


def by_device(*arrays: Any, cpu: Callable[..., Value], other: Callable[..., Value]) -> Value:
    if (platform := _platform.get()) is None:
        return lax.platform_dependent(*arrays, cpu=cpu, default=other)
    return (cpu if platform == "cpu" else other)(*arrays)
