"""Where runs execute."""

from typing import Any

import jax


def local_devices() -> list[Any]:
    """JAX's default device if the user chose one, and otherwise all of the best kind."""
    chosen = jax.config.values["jax_default_device"]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def side_by_side(device: Any) -> bool:
    """Whether runs go through `vmap`. A CPU is faster with one at a time, held in its cache."""
    return device.platform != "cpu"
