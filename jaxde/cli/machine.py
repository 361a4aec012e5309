"""The machine that a command runs on: its compilation cache, and its device."""

from contextlib import AbstractContextManager

import jax
import platformdirs

from jaxde.cli.cache import cache_in
from jaxde.cli.output import tell
from jaxde.solver.choice import Choice, heard_by
from jaxde.solver.gpus import gpu_advice, has_nvidia_gpu


def use_compilation_cache() -> None:
    """In the user's cache folder, unless JAX has been given another."""
    if not jax.config.values["jax_compilation_cache_dir"]:
        cache_in(platformdirs.user_cache_path("jaxde") / "compiled")


def telling_device() -> AbstractContextManager[None]:
    return heard_by(_tell_device)


def _tell_device(choice: Choice, line: str) -> None:
    is_cpu = choice.devices[0].platform == "cpu"
    tell(f"{line}; --device gpu overrules that" if is_cpu and choice.guess else line)
    if is_cpu and not choice.why and has_nvidia_gpu():
        tell(f"warning: this machine has an NVIDIA GPU, but JAX cannot use it. {gpu_advice()}")
