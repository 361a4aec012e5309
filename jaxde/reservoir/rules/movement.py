"""How much a rule moves lakes and gates, as the objective among rules that score alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.problem.objective import Evaluation, Lenient
from jaxde.problem.problem import Problem
from jaxde.reservoir.case import Case
from jaxde.reservoir.rules.sites import sites_of
from jaxde.reservoir.water.encodings import Numbers
from jaxde.reservoir.water.flows import Flows
from jaxde.reservoir.water.model import Across, Operation

# Shares of a parameter's range, and of the parameters.
_LITTLE, _FEW = (1e-3, 0.1), 0.05


class Movement(NamedTuple):
    """The sum over the nodes of what moves in a mean step, each as a share of its own size.

    A lake counts the change of its storage and of its gates' flow. A decided withdrawal counts the
    change in what it goes without and, if it has a demand, that shortfall itself.
    """

    per_storage: Any
    per_flow: Any
    per_shortfall: Any
    wanted: Any

    def value(self, flows: Flows) -> Array:
        def change(rows: Array) -> Array:
            return jnp.abs(jnp.diff(rows, axis=1)).sum(axis=1)

        short = self.wanted - flows.gated
        each = self.per_storage * change(flows.storage) + self.per_flow * change(short)
        return (each + self.per_shortfall * short.sum(axis=1)).sum() / short.shape[1]


def movement_of(cases: Sequence[Case]) -> Movement:
    case = cases[0]
    sizes = np.zeros((3, len(case.nodes)))
    wanted = np.zeros((len(case.nodes), len(case.times)))
    for name, site in sites_of(cases, ()).items():
        usable = (site.storage[1] - site.storage[0]) / case.step_volume
        sizes[:2, case.rows[name]] = usable, site.mean_inflow + usable / len(case.times)
    for one in case.withdrawals:
        if one.decided:
            has_demand = one.demand is not None
            sizes[1:, case.rows[one.name]] = one.most.mean() * np.array([1, has_demand])
            wanted[case.rows[one.name]] = one.most * has_demand
    return Movement._make([*1 / np.where(sizes > 0, sizes, np.inf), wanted])


@dataclass(frozen=True)
class _Steadying(Lenient):
    """The second value of a `model`, with a ceiling on its first. The ceiling leads the args."""

    model: Operation | Across

    @property
    def calls_user(self) -> bool:  # type: ignore[override]
        return self.model.calls_user

    def evaluate(self, x: Array, args: tuple[Any, ...]) -> Evaluation:
        return jax.tree.map(lambda rows: rows[0], self.evaluate_rows(x[None], jnp.int32(1), args))

    def evaluate_rows(self, points: Array, live: Array, args: tuple[Any, ...]) -> Evaluation:
        values, violation, _ = self.model.evaluate_rows(points, live, args[1:])
        worse = jnp.maximum(values[:, 0] - args[0], 0)
        return Evaluation(values[:, 1], violation + worse, jnp.zeros_like(violation))


def scatter(x: np.ndarray, bounds: np.ndarray, count: int, seed: int) -> np.ndarray:
    """`x` and points about it: half move every parameter a little, and half move a few a lot."""
    random, shape = np.random.default_rng(seed), (count // 2, len(x))
    little = np.geomspace(*_LITTLE, shape[0])[:, None] * random.standard_normal(shape)
    a_lot = random.uniform(-1, 1, shape) * (random.random(shape) < max(_FEW, 1 / len(x)))
    shares = np.vstack([0 * x, little[1:], a_lot])
    return np.clip(x + shares * np.ptp(bounds, axis=1), *bounds.T)


def pose_steadying(
    problem: Problem, cases: Sequence[Case], ceiling: float, starts: np.ndarray
) -> Problem:
    """Pose the least `Movement` of a rule's `problem`, with its loss at most the `ceiling`."""
    model, movement = problem.fun, movement_of(cases)
    assert isinstance(model, Operation | Across)
    operation = model.operation if isinstance(model, Across) else model
    aims = replace(operation.aims, maximize=False, own=(*operation.aims.own, None))

    def with_movement(numbers: Numbers) -> Numbers:
        # Across scenarios, every number has a row for each.
        rows, goals = np.shape(numbers.step_volume), numbers.goals
        moved = jax.tree.map(lambda one: np.broadcast_to(one, rows + one.shape), movement)
        signs = np.broadcast_to([-1.0 if problem.maximize else 1.0, 1.0], (*rows, 2))
        return numbers._replace(goals=goals._replace(each=(*goals.each, moved), signs=signs))

    operation = replace(operation, aims=aims)
    model = replace(model, operation=operation) if isinstance(model, Across) else operation
    args = np.float64(ceiling), *map(with_movement, problem.args)
    return Problem(_Steadying(model), problem.bounds, args, x0=starts)
