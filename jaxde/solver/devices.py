"""The devices that JAX has here."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax

from jaxde._checks import one_of
from jaxde.operators.device import tracing_for
from jaxde.solver.gpus import gpu_advice


def local_devices() -> list[Any]:
    """JAX's default device if the user chose one, and otherwise all of the best kind."""
    chosen = jax.config.values["jax_default_device"]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def cpus() -> list[Any]:
    """There are none if JAX_PLATFORMS leaves the CPU out."""
    if (local := local_devices())[0].platform == "cpu":
        return local
    return _of_kind("cpu")


def _of_kind(kind: str) -> list[Any]:
    try:
        return jax.local_devices(backend=kind)
    except RuntimeError:
        return []


def checked_device(device: Any) -> Any:
    """It starts no backend."""
    if isinstance(device, str):
        return one_of("device", device, ("cpu", "gpu"))
    if device is not None and not isinstance(device, jax.Device):
        raise TypeError(f"device must be 'cpu', 'gpu' or one of jax.devices(), not {device!r}")
    return device


def named(device: Any) -> list[Any]:
    """The devices that a checked `device` stands for."""
    if not isinstance(device, str):
        return [device]
    local = local_devices()
    if found := local if local[0].platform == device else _of_kind(device):
        return found
    advice = gpu_advice() if device == "gpu" else "Add cpu to JAX_PLATFORMS, or unset it"
    raise ValueError(f"device is {device!r}, but JAX has no {device.upper()} here. {advice}")


def name_of(alike: list[Any]) -> str:
    return f"{len(alike)} × " * (len(alike) > 1) + alike[0].device_kind


def side_by_side(device: Any) -> bool:
    """Whether runs go through `vmap`. A CPU is faster with one at a time, held in its cache."""
    return device.platform != "cpu"


@contextmanager
def on_cpu() -> Iterator[None]:
    """For work on one point at a time, which no GPU does sooner."""
    with jax.default_device((cpus() or local_devices())[0]), tracing_for(cpu=True):
        yield
