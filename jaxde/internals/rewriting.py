"""Replaces operations of a traced program, in its loops and calls too, and keeps all the rest."""

import inspect
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import jax
from jax.extend.core import jaxpr_as_fun

# From the shapes of an operation's operands and its settings, a function of the operands that
# gives the same, or None to keep the operation. It names every setting that it knows.
StandIn = Callable[..., Callable[..., Any] | None]


def rewrite(traced: Any, stand_ins: Mapping[str, StandIn]) -> Any:
    """`traced` with stand-ins for the operations that they name, or itself if it has none."""
    # A program that is called in many places stays one, and so is lowered once. It is held, so
    # that its id is not given to another.
    known: dict[int, tuple[Any, Any]] = {}

    def of_program(program: Any) -> Any:
        if id(program) not in known:
            bare, changed = getattr(program, "jaxpr", program), program
            if not _are_same(equations := [of_equation(one) for one in bare.eqns], bare.eqns):
                changed = bare.replace(eqns=equations)
                changed = changed if bare is program else program.replace(jaxpr=changed)
            known[id(program)] = changed, program
        return known[id(program)][0]

    def of_setting(value: Any) -> Any:
        if type(value) is tuple:
            parts = tuple(map(of_setting, value))
            return value if _are_same(parts, value) else parts
        return of_program(value) if hasattr(value, "eqns") else value

    def of_equation(equation: Any) -> Any:
        name = equation.primitive.name
        if stand_in := _open_composite if name == "call_hi_primitive" else stand_ins.get(name):
            if (call := _call_instead(equation, stand_in)) is None:
                return equation
            # What the call holds may need stand-ins in turn.
            equation = call
        params = {name: of_setting(value) for name, value in equation.params.items()}
        is_same = _are_same(params.values(), equation.params.values())
        return equation if is_same else equation.replace(params=params)

    return of_program(traced)


def _are_same(these: Any, those: Any) -> bool:
    return all(this is that for this, that in zip(these, those, strict=True))


def _open_composite(*_: Any, _prim: Any) -> Callable[..., Any]:
    """From jax 0.12 on, a function such as `searchsorted` is one operation until it is lowered."""
    return lambda *arrays: jax.tree.leaves(_prim.expand(*_prim.in_tree.unflatten(arrays)))


def _call_instead(equation: Any, stand_in: StandIn) -> Any:
    """A call of the stand-in, with the equation's operands and results. None if it declines."""
    shapes = tuple(jax.ShapeDtypeStruct(one.aval.shape, one.aval.dtype) for one in equation.invars)
    settings = tuple(pair for pair in equation.params.items() if pair[0] != "out_sharding")
    context = jax.numpy.result_type(float), jax.threefry_partitionable.value
    if (call := _trace_stand_in(stand_in, shapes, settings, context)) is None:
        return None
    forms = [[(a.aval.shape, a.aval.dtype) for a in one.outvars] for one in (call, equation)]
    assert forms[0] == forms[1] and len(call.invars) == len(shapes), (equation, call)
    return call.replace(
        invars=equation.invars, outvars=equation.outvars, source_info=equation.source_info
    )


# A study's functions repeat the same few operations, which are then traced and lowered once.
@lru_cache(maxsize=256)
def _trace_stand_in(stand_in: StandIn, shapes: tuple, settings: tuple, _context: Any) -> Any:
    try:
        inspect.signature(stand_in).bind(*shapes, **dict(settings))
    except TypeError:
        # A later JAX has a new setting, which may change what the operation means.
        return None
    if (function := stand_in(*shapes, **dict(settings))) is None:
        return None
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        (call,) = jax.make_jaxpr(jax.jit(function))(*shapes).eqns
    return call


def as_function(traced: Any, layout: Any) -> Callable[..., Any]:
    """What runs a traced program on trees of arrays. Its results have that `layout`."""
    return lambda *args: jax.tree.unflatten(layout, jaxpr_as_fun(traced)(*jax.tree.leaves(args)))
