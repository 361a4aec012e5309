"""What a point of the search stands for: releases, knots or, in `rules/`, a rule's parameters."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.reservoir.water.aims import Goals
from jaxde.reservoir.water.flows import Flows, excesses
from jaxde.reservoir.water.network import run_by_node
from jaxde.reservoir.water.passage import Limits, Wanted
from jaxde.reservoir.water.plan import Plan
from jaxde.reservoir.water.policy import Policy
from jaxde.reservoir.water.stepping import run_by_step
from jaxde.reservoir.water.system import System

# Of the water that a node handles. Below this, an excess is rounding.
TOLERANCE = 1e-11


class Knots(NamedTuple):
    """The knots on either side of each step, and how far it lies towards the second."""

    before: Any
    after: Any
    share: Any


class Numbers(NamedTuple):
    system: System
    goals: Goals
    # For each node the row of its releases in x, and for each such row its node.
    row_of_node: Any
    node_of_row: Any
    # For each node: the size of its numbers, and the charge for each squared unit repaired.
    scale: Any
    charge: Any
    step_volume: Any
    penalty: Any
    knots: Knots | None = None
    # A `Policy`, and for each of its parameters the place in x, or -1 for one that is held.
    rule: Any = None


def flows_of(system: System, wanted: Wanted, limits: Limits, total: Array | None = None) -> Flows:
    """The flows through period and run-out. Only a joint rule needs all nodes to go in step."""
    if isinstance(wanted, Policy) and wanted.formula.roster:
        return run_by_step(system, wanted)
    return run_by_node(system, wanted, limits, total)


def rounding_of(numbers: Numbers) -> float:
    """The share of a sum over the steps that may be rounding."""
    eps = jnp.finfo(numbers.scale.dtype).eps.item()
    return max(TOLERANCE, 4 * np.sqrt(numbers.system.steps).item() * eps)


@dataclass(frozen=True)
class Encoding:
    limits: Limits
    # Series values evaluated at once, so that a population's flows stay in a CPU's cache.
    batch: ClassVar[int] = 2**17

    @property
    def calls_user(self) -> bool:
        return False

    def unpack(self, x: Array, numbers: Numbers) -> Wanted:
        """Unpack x into what is wanted of each node."""
        raise NotImplementedError

    def tolerance(self, numbers: Numbers) -> Array:
        """The largest excess at each node that is only rounding."""
        return rounding_of(numbers) * numbers.scale

    def excesses(self, system: System, flows: Flows) -> list[Array]:
        return list(excesses(system, flows).values())


@dataclass(frozen=True)
class Releases(Encoding):
    """x is the gated releases of each reservoir, and the takes of each decided withdrawal, in turn.

    They are in the case's flow unit, upstream first. With `knots` x may instead hold a `Plan` for
    each: its shape at the knots, then its last storage. That is always the shorter of the two.
    """

    def unpack(self, x: Array, numbers: Numbers) -> Wanted:
        rows = x.reshape(len(numbers.node_of_row), -1)
        if len(rows) < len(numbers.row_of_node):
            rows = rows[numbers.row_of_node]
        if numbers.knots is None or rows.shape[1] == numbers.system.steps:
            return rows
        before, after, share = numbers.knots
        return Plan((1 - share) * rows[:, before] + share * rows[:, after], rows[:, -1])


def release_box(numbers: Numbers) -> tuple[Any, Any]:
    held = numbers.node_of_row, slice(numbers.system.steps)
    return numbers.system.min_release[held].ravel(), numbers.system.max_release[held].ravel()
