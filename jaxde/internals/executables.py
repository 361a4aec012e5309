"""A compiled program as bytes, and the name under which it is the same program anywhere."""

import hashlib
import os
import re
from enum import Enum
from importlib import metadata
from typing import Any

import jax
from jax.experimental import serialize_executable

from jaxde.internals.jaxprs import digest_of

_CALLS_PYTHON = re.compile(r"custom_call @\w*callback")


def is_left_to_jaxde() -> bool:
    """Whether programs may be kept on disk, and JAX has no folder of its own for them."""
    values = jax.config.values
    return values["jax_enable_compilation_cache"] and not values["jax_compilation_cache_dir"]


def name_program(lowered: Any, device: Any, *more: Any) -> str | None:
    """A digest of all that XLA is given, and of `more`. None for a program that calls Python."""
    if _CALLS_PYTHON.search(text := lowered.as_text()):
        return None
    plain = bool | int | float | str | Enum
    facts = (
        [metadata.version(name) for name in ("jax", "jaxlib")],
        (device.id, device.device_kind, device.client.platform_version),
        [os.environ.get(name) for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")],
        sorted((name, one) for name, one in jax.config.values.items() if isinstance(one, plain)),
        jax.tree.leaves(lowered.args_info),
        # The text leaves out the arguments that it does not read, and does not say which.
        sorted(lowered._lowering.compile_args["kept_var_idx"]),
        # From jax 0.12 on, large constants are kept beside the text.
        digest_of(getattr(lowered._lowering, "const_args", ())),
        more,
    )
    return hashlib.sha256(f"{facts}{text}".encode()).hexdigest()


def to_bytes(compiled: Any) -> bytes:
    return serialize_executable.serialize(compiled)[0]


def from_bytes(content: bytes, lowered: Any, device: Any) -> Any:
    """What `lowered` compiles to. The bytes are machine code and a pickle, so they must be ours."""
    trees = lowered.in_tree, lowered.out_tree
    return serialize_executable.deserialize_and_load(content, *trees, device.client, [device])
