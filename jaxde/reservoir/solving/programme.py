"""A case as one convex programme, in which whatever is not convex is relaxed.

Every feasible schedule is a point of it. So if it has none, no schedule is feasible, and its
minimum is a bound. That is the optimum only if the real model reaches it.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from jaxde.qp.extensions import place_extensions
from jaxde.qp.quadratic import NO_SQUARES, Minimum, Quadratic, Rows, Squares, solve_qp
from jaxde.reservoir.case import Case
from jaxde.reservoir.simulation import schedule_of
from jaxde.reservoir.solving.convex import NotConvexError, state_bound, state_objective
from jaxde.reservoir.solving.linear import Linear
from jaxde.reservoir.solving.takes import Takes, list_automatic
from jaxde.reservoir.water.objectives import is_maximised, measure_named

# A limit's slack as a share of its variable, and what a schedule may miss of a bound that it meets.
_SLACK, _REACHED = 1e-9, 1e-8
# A square within rounding of 0 has a root of about this share of its size.
_ROOT_OF_ROUNDING = 1e-4


class Programme:
    """The limits of a case that has linear curves, and its objective as each of `scored` has it.

    The variables are the case's, then each objective's own, then those of the measures' bounds.
    """

    def __init__(self, case: Case, scored: Sequence[Case]) -> None:
        self._linear, self._scored = (linear := Linear(case)), scored
        limits, parts = linear.limits(), [state_objective(linear, one) for one in scored]
        self._relaxed = _list_relaxed(case, scored)
        self._takes = Takes(linear) if list_automatic(case) else None
        limits |= self._takes.relaxed(limits) if self._takes else {}
        for measure, key in case.bounded:
            try:
                parts.append(state_bound(linear, measure, key))
            except NotConvexError:
                self._relaxed.insert(0, f"the {key} of {measure.name} is not a convex limit")
        self._sizes = np.concatenate([linear.sizes, *(part.sizes for part in parts)])
        parts = place_extensions(parts, len(linear.sizes))
        objectives = [part.objective for part in parts]
        self._rows = [rows for part in parts for rows in part.rows]
        self._rows += chain(*limits.values())
        self._squares = Squares(*np.concatenate([NO_SQUARES, *(one.squares for one in parts)], 1))
        # Far from where an objective bends, its value would lose digits.
        self._centre = 0 * self._sizes
        for one in reversed(objectives):
            self._centre = np.where(one.hessian.diagonal() > 0, one.centre, self._centre)
        self._objectives = [one.around(self._centre) for one in objectives[: len(scored)]]

    @property
    def why_not_attained(self) -> str:
        return f"{self._relaxed[0]}, and that decides which schedule is best"

    def _weigh(self, weights: Any) -> Quadratic:
        total = Quadratic.sloping(0 * self._sizes)[1:]
        for weight, one in zip(weights, self._objectives, strict=True):
            total = tuple(old + weight * new for old, new in zip(total, one[1:], strict=True))
        return Quadratic(self._centre, *total)

    def minimise(self, weights: Any) -> Minimum:
        """Minimise a weighted sum of the objectives, each as a loss."""
        start = 0 * self._sizes
        return solve_qp(self._weigh(weights), self._rows, start, self._sizes, self._squares)

    def leeway(self, found: Any) -> float:
        """What the first objective can gain where limits are passed by no more than rounding."""
        measures = self._linear.case.measures
        has_root = any(one.exponent == 2 and 0 in (one.at_least, one.at_most) for one in measures)
        slack = _ROOT_OF_ROUNDING if has_root else _SLACK
        return self._objectives[0].around(found.x).change_over(slack * self._sizes)

    def simulate(self, releases: np.ndarray) -> tuple[np.ndarray, bool]:
        """Give the losses of these releases in the real model, and whether they are feasible."""
        runs = [schedule_of(case, releases) for case in self._scored]
        losses = [-run.objective if is_maximised(run.case) else run.objective for run in runs]
        return np.array(losses), runs[0].feasible

    def attain(self, weights: Any, found: Any) -> np.ndarray | None:
        """Find releases with which the real model reaches the minimum that was `found`."""
        if not self._relaxed:
            return self._linear.releases(found.x)
        objective = self._weigh(weights).around(found.x)
        scale = np.abs(weights) @ [abs(one.around(found.x).value) for one in self._objectives]
        allowed = found.value + _REACHED * scale + objective.change_over(_SLACK * self._sizes)

        def checked(x: np.ndarray | None) -> np.ndarray | None:
            if x is None:
                return None
            losses, is_feasible = self.simulate(releases := self._linear.releases(x))
            return releases if is_feasible and weights @ losses <= allowed else None

        if (releases := checked(found.x)) is not None or self._takes is None:
            return releases
        # Of all the minima, the one that leaves least untaken is the likeliest to be real.
        bent = sparse.csr_array(objective.hessian)[objective.hessian.diagonal() > 0]
        ceiling = objective.gradient @ found.x + (allowed - found.value) / 100
        rows = [
            *self._rows,
            Rows(bent, bent @ found.x, bent @ found.x),
            Rows(objective.gradient[None], -np.inf, ceiling),
        ]
        greed = np.pad(self._takes.greed(), (0, len(self._sizes) - len(self._linear.sizes)))
        return checked(
            solve_qp(Quadratic.sloping(greed), rows, found.x, self._sizes, self._squares).x
        )


def _list_relaxed(case: Case, scored: Sequence[Case]) -> list[str]:
    """Say what the programme states loosely, but for the bounds of measures."""
    found = [
        f"what {one.name} takes{' in the run-out' * one.decided} is not linear in the releases"
        for one in list_automatic(case)
    ]
    return found + list_capped_plants(case, scored)


def list_capped_plants(case: Case, scored: Sequence[Case]) -> list[str]:
    """Say of each lake whose spill counts if its plants' MW make that no convex quantity."""
    measures = [measure_named(one, one.objective.kind) for one in scored]
    measures += [measure for measure, _ in case.bounded]
    spilling = {name for one in measures if one and one.of == "spill" for name in one.at}
    is_weighted = any(one.objective.kind == "weighted" for one in scored)
    return [
        f"the flow that gives {lake.name} its capacity in MW changes with the head"
        for lake in case.reservoirs
        if is_weighted or lake.name in spilling
        if any(plant.capacity < np.inf for plant in lake.hydropower or ())
    ]
