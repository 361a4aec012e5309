"""A lone reservoir, scored as its water passes, so that no series is stored and read again."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxde.operators.bounds import at_most
from jaxde.reservoir.water.flows import Flows
from jaxde.reservoir.water.passage import Limits, Wanted, course_of, foresee
from jaxde.reservoir.water.pool import whole_release
from jaxde.reservoir.water.system import System
from jaxde.xla.fence import Arrays

_SERIES = ("inflow", "min_storage", "max_storage", "min_release", "turbine_capacity")


def has_lone_steps(system: System, limits: Limits) -> bool:
    """Whether there is one reservoir, and each limit can be checked from one step's flows."""
    is_lone = len(system.inflow) == 1 and system.is_reservoir is None and system.run_out is None
    # An outlet's capacity depends on the step before, but a rule never passes it.
    has_no_memory = limits is Limits.HELD or (limits is Limits.REPAIRED and system.works is None)
    return is_lone and has_no_memory and system.ramp is None


def sum_steps(
    system: System,
    wanted: Wanted,
    limits: Limits,
    score: Callable[[System, Flows, Any], Arrays],
    series: Any,
) -> Arrays:
    """Sum `score` over the steps. It is given the system and `series` cut to one step."""
    own = {key: getattr(system, key) for key in _SERIES}
    pool, wanted, scored = jax.tree.map(lambda rows: rows[0], (system, wanted, (own, series)))
    advance, first, steps = course_of(foresee(pool, limits), wanted)

    def one_step(last: Any, now: Any, scored: Any) -> tuple[Any, Arrays]:
        state, ended = advance(last, now)
        gated, release, storage = ended.gated, whole_release(pool, last[0], ended), ended.storage
        (own, series), passed = jax.tree.map(
            lambda value: value[None, None], (scored, (gated, release, storage))
        )
        turbine = at_most(passed[0], own["turbine_capacity"])
        flows = Flows._make([own["inflow"], *passed, turbine])
        return state, score(system._replace(**own), flows, series)

    def add(carry: tuple[Any, Arrays], step: Any) -> tuple:
        state, part = one_step(carry[0], *step)
        return (state, jax.tree.map(jnp.add, carry[1], part)), None

    _, like = jax.eval_shape(one_step, first, *jax.tree.map(lambda one: one[0], (steps, scored)))
    return lax.scan(add, (first, jax.tree.map(jnp.zeros_like, like)), (steps, scored))[0][1]
