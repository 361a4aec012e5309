"""Two baselines that are not DE: a particle swarm, and uniform random search."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxde._checks import one_of
from jaxde.algorithms.base import Algorithm, check_algorithm
from jaxde.algorithms.settings import check_setting
from jaxde.algorithms.start import draw_points
from jaxde.algorithms.state import State, apply_slack, row_numbers_of, stream_of
from jaxde.operators.bits import Purpose, draw_for_genes
from jaxde.operators.bounds import clip
from jaxde.operators.donors import take
from jaxde.operators.selection import Score, best_index
from jaxde.xla.fence import fence


class Swarm(NamedTuple):
    """Where the particles are, and how they move. `state.x` has the best point of each."""

    positions: Array
    velocities: Array


class Pso(Algorithm):
    topology: str
    inertia: float
    cognitive: float
    social: float

    def initial_memory(self, state: State) -> Swarm:
        return Swarm(state.x, jnp.zeros_like(state.x))

    def propose(self, state: State) -> tuple[Array, Swarm]:
        (positions, velocities), (rows, genes) = state.memory, state.x.shape
        pulls = draw_for_genes(stream_of(state), Purpose.PULLS, (rows, 2 * genes), state.x.dtype)
        leaders = take(state.x, fence(self._find_leaders(state)))
        velocities = (
            self.inertia * velocities
            + self.cognitive * pulls[:, :genes] * (state.x - positions)
            + self.social * pulls[:, genes:] * (leaders - positions)
        )
        moved = positions + velocities
        is_inside = (moved >= state.lower[None]) & (moved <= state.upper[None])
        return moved, Swarm(positions, jnp.where(is_inside, velocities, 0))

    def _find_leaders(self, state: State) -> Array:
        """For each particle the row of the best that it knows of, or one row for them all."""
        if self.topology == "global":
            return best_index(apply_slack(state, state.scores))[None]
        leaders = rows = row_numbers_of(state)
        for neighbours in (jnp.roll(rows, 1), jnp.roll(rows, -1)):
            is_better = state.beats(take(state.scores, neighbours), take(state.scores, leaders))
            leaders = jnp.where(is_better, neighbours, leaders)
        return leaders

    def select_survivors(self, state: State, trials: Array, scores: Score) -> State:
        swarm = state.memory._replace(positions=trials)
        return super().select_survivors(state._replace(memory=swarm), trials, scores)

    def _minimum_population(self) -> int:
        return 2

    def _labels(self) -> tuple[str, str]:
        return "pso", self.topology

    def _name(self) -> str:
        return "pso" if self.topology == "global" else f"pso/{self.topology}"

    def _arguments(self) -> dict[str, Any]:
        given = super()._arguments()
        return {"strategy": given.pop("topology"), **given}


class RandomSearch(Algorithm):
    _confines: ClassVar[bool] = True

    def propose(self, state: State) -> Array:
        return clip(draw_points(state, len(state.x)), state.lower[None], state.upper[None])

    def _minimum_population(self) -> int:
        return 1

    def _labels(self) -> tuple[str, str]:
        return "random_search", ""

    def _arguments(self) -> dict[str, Any]:
        return {"population": self.population, "initial": self.initial}


def pso(
    strategy: str = "global",
    *,
    population: int = 50,
    inertia: float = 0.7298,
    cognitive: float = 1.49618,
    social: float = 1.49618,
    boundary: str = "midpoint",
    initial: str = "uniform",
) -> Algorithm:
    """A particle swarm with the constriction coefficients of Clerc and Kennedy (2002).

    A particle keeps the share `inertia` of its velocity. It is pulled to its own best point by up
    to `cognitive` times the distance, and by up to `social` to the best of all (the `strategy`
    "global") or of itself and its two neighbours ("ring"). Particles begin at rest, and a gene that
    leaves the box stops. The members are the particles' best points.
    """
    return check_algorithm(
        Pso(
            topology=one_of("strategy", strategy, ("global", "ring")),
            population=population,
            inertia=check_setting("inertia", inertia, -1, 1),
            cognitive=check_setting("cognitive", cognitive, 0),
            social=check_setting("social", social, 0),
            boundary=boundary,
            initial=initial,
        )
    )


def random_search(*, population: int = 50, initial: str = "uniform") -> Algorithm:
    """Points drawn uniformly over the box, `population` at a time.

    Each member is the best point that has been drawn for its row.
    """
    return check_algorithm(RandomSearch(population=population, initial=initial))
