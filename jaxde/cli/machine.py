"""The machine that a command runs on: its compilation cache, and its device."""

import jax
import platformdirs

from jaxde.cli.cache import cache_in
from jaxde.cli.output import tell
from jaxde.solver.gpus import gpu_advice, has_nvidia_gpu
from jaxde.solver.precision import float_type
from jaxde.solver.resources import cores
from jaxde.study.workers import local_device


def use_compilation_cache() -> None:
    """In the user's cache folder, unless JAX has been given another."""
    if not jax.config.values["jax_compilation_cache_dir"]:
        cache_in(platformdirs.user_cache_path("jaxde") / "compiled")


def tell_device(dtype: str) -> None:
    device = local_device()
    where = device.name if device.side_by_side else f"{device.name}, {cores()} cores"
    tell(f"Device: {where}, {float_type(dtype).name}")
    if not device.side_by_side and has_nvidia_gpu():
        tell(f"warning: this machine has an NVIDIA GPU, but JAX cannot use it. {gpu_advice()}")
