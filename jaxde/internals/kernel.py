"""Compiles a loop to one native CPU function.

XLA's CPU runtime dispatches each operation of a loop by itself, which for a population of 25 costs
more than the arithmetic. A call marked as small is compiled whole.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from jaxde.internals.jaxprs import list_equations, list_primitives

# What such a call can hold. The rest needs XLA's runtime, or a stand-in from `jaxde/native`.
# On jax 0.7, a constant array brings a `device_put` that compiles to nothing.
_PRIMITIVES = frozenset(
    """
    abs acos acosh add add_any and argmax argmin asin asinh atan atan2 atanh bessel_i0e bessel_i1e
    bitcast_convert_type broadcast_in_dim cbrt ceil clamp closed_call clz complex concatenate cond
    conj convert_element_type copy cos cosh cumlogsumexp cummax cummin cumprod cumsum
    custom_jvp_call custom_vjp_call device_put digamma div dynamic_slice dynamic_update_slice empty
    eq eq_to erf erf_inv erfc exp exp2 expm1 floor gather ge gt igamma igammac imag integer_pow iota
    is_finite jit le le_to lgamma log log1p logistic lt lt_to max min mul name ne neg nextafter not
    optimization_barrier or pad platform_index polynomial population_count pow random_bits
    random_clone random_fold_in random_gamma random_poisson random_seed random_split random_unwrap
    random_wrap real reduce reduce_and reduce_max reduce_min reduce_or reduce_precision reduce_prod
    reduce_sum reduce_window_max reduce_window_min reduce_window_sum reduce_xor
    regularized_incomplete_beta rem remat2 reshape rev round rsqrt scan select_n shift_left
    shift_right_arithmetic shift_right_logical sign sin sinh slice split sqrt square squeeze stack
    stop_gradient sub tan tanh tile transpose unstack while xla_metadata_value xor
    """.split()  # noqa: SIM905
)


_OPTIONS: dict[str, Any] = {
    # XLA would hand sums to a library, which one kernel cannot call.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # Splitting the code over threads costs more than it saves.
    "xla_cpu_parallel_codegen_split_count": 1,
}


# The older emitters compile sooner, and are slower only at what runs outside a kernel.
_FOR_ONE_KERNEL: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}


def fits_one_kernel(jaxpr: Any) -> bool:
    return set(list_primitives(jaxpr)) <= _PRIMITIVES


def list_obstacles(jaxpr: Any) -> Iterator[tuple[str, tuple[Any, ...]]]:
    """Each operation that a kernel cannot hold: its name, and its path of calls and loops."""
    named = ((path[-1].primitive.name, path) for path in list_equations(jaxpr))
    return ((name, path) for name, path in named if name not in _PRIMITIVES)


@cache
def find_cpu_options(in_one_kernel: bool = False) -> dict[str, Any]:
    """The compiler options that jaxde wants and this version of XLA knows."""
    wanted = _OPTIONS | (_FOR_ONE_KERNEL if in_one_kernel else {})

    def known(options: dict[str, Any]) -> bool:
        try:
            jax.jit(lambda: None).lower().compile(options)
        except jax.errors.JaxRuntimeError:
            return False
        return True

    if known(wanted):
        return wanted
    return {name: value for name, value in wanted.items() if known({name: value})}


def call_in_one_kernel(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, compiled whole. It must fit, and not close over tracers."""
    leaves, layout = jax.tree.flatten(args)

    # XLA aborts on a parameter that it finds unused, so an element of each one comes back.
    @jax.jit
    def kernel(filled: dict[int, Array]) -> tuple[Any, list[Array]]:
        inputs = [
            filled[at] if leaf.size else jnp.zeros_like(leaf) for at, leaf in enumerate(leaves)
        ]
        witnesses = [lax.slice(leaf.reshape(-1), (0,), (1,)) for leaf in filled.values()]
        return function(*jax.tree.unflatten(layout, inputs)), witnesses

    outputs = kernel({at: leaf for at, leaf in enumerate(leaves) if leaf.size})
    outputs = set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")
    return lax.optimization_barrier(outputs)[0]
