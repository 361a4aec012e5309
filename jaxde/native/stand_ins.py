"""Calls a function as one kernel, with stand-ins for what XLA would hand to a library."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax

from jaxde.internals import kernel
from jaxde.internals.rewriting import StandIn, as_function, rewrite
from jaxde.native.draws import stand_in_for_bits
from jaxde.native.products import stand_in_for_product
from jaxde.native.scatters import COMBINATIONS, stand_in_for_scatter
from jaxde.native.sorts import stand_in_for_sort, stand_in_for_top_k

STAND_INS: dict[str, StandIn] = {
    "random_bits": stand_in_for_bits,
    "dot_general": stand_in_for_product,
    "sort": stand_in_for_sort,
    "top_k": stand_in_for_top_k,
    **{name: partial(stand_in_for_scatter, name) for name in COMBINATIONS},
}


def call_natively(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, compiled whole if all of it can be. It must not close over tracers."""
    # A new function, or JAX would answer from its cache for a user's that has changed since.
    jitted = jax.jit(partial(function))
    traced = jitted.trace(*args)
    rewritten = rewrite(traced.jaxpr, STAND_INS)
    # Outside a kernel, the library's operations are the quicker.
    if not kernel.fits_one_kernel(rewritten):
        return jitted(*args)
    if rewritten is not traced.jaxpr:
        jitted = jax.jit(as_function(rewritten, jax.tree.structure(traced.out_info)))
    return kernel.call_in_one_kernel(jitted, *args)


def can_run_natively(traced: Any) -> bool:
    return kernel.fits_one_kernel(rewrite(traced, STAND_INS))
