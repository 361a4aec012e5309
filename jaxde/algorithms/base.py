"""What every algorithm shares: its state, and `init`, `ask` and `tell`."""

import dataclasses
import inspect
from typing import Any, ClassVar, NamedTuple, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxde._checks import one_of, whole_number
from jaxde.algorithms.schedule import Stage, shrink_points, stages
from jaxde.algorithms.settings import (
    MAX_EVALS,
    Range,
    box,
    check_hashable,
    seed_key,
    starting_point,
)
from jaxde.operators import selection
from jaxde.operators.bits import MAX_GENERATIONS, Purpose, Stream, gene_uniforms, jax_key
from jaxde.operators.bounds import BOUNDARIES, clip, confine
from jaxde.operators.sampling import between, latin_hypercube
from jaxde.operators.selection import Score


class State(NamedTuple):
    """One run between two generations. Only the first `size` rows of `x` are members."""

    x: Array
    fun: Array
    violation: Array
    size: Array
    generation: Array
    nfev: Array
    max_evals: Array
    lower: Array
    upper: Array
    seed: Array
    shrink_at: Array
    memory: Any

    @property
    def key(self) -> Array:
        """A `jax.random` key that is new in each generation."""
        return jax_key(stream_of(self))


def stream_of(state: State) -> Stream:
    return Stream(state.seed, state.generation)


def scores_of(state: State) -> Score:
    return Score(state.fun, state.violation)


def members_of(state: State) -> Array:
    return jnp.arange(len(state.x), dtype=jnp.int32)


def _flatten(settings: Any) -> tuple[list[Any], Any]:
    # The fields are looked up each time: a class that is unpickled gets them after it is made.
    traced, fixed = {}, []
    for field in dataclasses.fields(settings):
        value = getattr(settings, field.name)
        if field.type in (float, "float", Range, np.int32):
            traced[field.name] = value
        else:
            fixed.append((field.name, value))
    return list(traced.values()), (tuple(traced), tuple(fixed))


@dataclass_transform(frozen_default=True, kw_only_default=True)
class _Settings:
    """Makes each subclass a frozen dataclass and a pytree whose leaves are its numbers."""

    def __init_subclass__(cls) -> None:
        def unflatten(layout: Any, numbers: Any) -> Any:
            settings, (traced, fixed) = object.__new__(cls), layout
            vars(settings).update(fixed, **dict(zip(traced, numbers, strict=True)))
            return settings

        # A dataclass would ignore a new default that comes without its annotation.
        inherited = getattr(cls, "__dataclass_fields__", {})
        redefined = {name: field.type for name, field in inherited.items() if name in vars(cls)}
        cls.__annotations__ = redefined | inspect.get_annotations(cls)
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)
        jax.tree_util.register_pytree_node(cls, _flatten, unflatten)


class Algorithm(_Settings):
    """A DE variant: its settings, and pure functions over a `State`.

    To add one, subclass this and write `propose`. Annotated class attributes become keyword
    settings. Those annotated `float` are traced, so new values need no new compilation.
    """

    population: int | None = None
    boundary: str = "clip"
    initial: str = "uniform"

    # The size that the population shrinks to as the budget is spent, if it does.
    _final_population: ClassVar[int | None] = None

    def init(self, bounds: Any, *, max_evals: int, seed: Any = 0, x0: Any = None) -> State:
        """The state before any evaluation. The first `ask` gives the initial population."""
        lower, upper = box(bounds)
        start = None if x0 is None else starting_point(x0, lower, upper)
        return self._start(lower, upper, max_evals, seed_key(seed), start)

    def ask(self, state: State) -> tuple[Array, State]:
        """The points to evaluate next, of which the first `state.size` count."""
        trials, state = self._propose(state)
        return jnp.where(state.generation == 0, state.x, trials), state

    def tell(
        self, state: State, trials: ArrayLike, fun: ArrayLike, violation: ArrayLike = 0.0
    ) -> State:
        """The next state, given each trial's value and its total constraint violation.

        A violation of 0 or less is feasible. NaN in either ranks a trial last.
        """
        trials, fun, violation = (jnp.asarray(a, state.x.dtype) for a in (trials, fun, violation))
        if trials.shape != state.x.shape or fun.shape != state.fun.shape:
            raise ValueError(
                f"trials and fun must have shapes {state.x.shape} and {state.fun.shape}, "
                f"not {trials.shape} and {fun.shape}"
            )
        if violation.shape not in ((), fun.shape):
            raise ValueError(
                f"violation must be one total for each trial, of shape {fun.shape}, "
                f"not {violation.shape}"
            )
        scores = selection.score(fun, jnp.maximum(violation, 0), members_of(state) < state.size)
        state = self._select(state, trials, scores)
        state = state._replace(generation=state.generation + 1, nfev=state.nfev + state.size)
        if self._final_population is None:
            return state
        size = self._final_population + jnp.sum(state.shrink_at > state.nfev, dtype=jnp.int32)
        return self._shrink(state, size)

    def propose(self, state: State) -> Array:
        """One trial for each row of `state.x`. The boundary rule and greedy selection follow."""
        raise NotImplementedError(f"{type(self).__name__} must define propose(state)")

    def _propose(self, state: State) -> tuple[Array, State]:
        trials = self.propose(state)
        if jnp.shape(trials) != state.x.shape:
            raise ValueError(
                f"{type(self).__name__}.propose must return shape {state.x.shape}, "
                f"not {jnp.shape(trials)}"
            )
        return self._confine(trials.astype(state.x.dtype), state.x, state), state

    def _confine(self, mutant: Array, parent: Array, state: State) -> Array:
        return confine(self.boundary, mutant, parent, state.lower, state.upper, stream_of(state))

    def _select(self, state: State, trials: Array, scores: Score) -> State:
        x, kept = selection.greedy(state.x, scores_of(state), trials, scores)
        return state._replace(x=x, fun=kept.fun, violation=kept.violation)

    def _memory(self, x: Array) -> Any:
        """What the algorithm remembers besides its population, at the start."""
        return ()

    def _shrink(self, state: State, size: Array) -> State:
        """Keep `size` members."""
        raise NotImplementedError

    def _compact(self, state: State, rows: int) -> State:
        """The same state in arrays of `rows` rows, which still hold every member."""
        return state

    def _default_population(self, variables: int) -> int:
        return 10 * variables

    def _minimum_population(self) -> int:
        return 4

    def _labels(self) -> tuple[str, str]:
        """The family and the strategy, by which a study can select this algorithm."""
        return type(self).__name__.lower(), ""

    def _name(self) -> str:
        return self._labels()[0]

    def _arguments(self) -> dict[str, Any]:
        """The settings as its factory takes them. A study records these."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {
            name: value.low if isinstance(value, Range) and value.low == value.high else value
            for name, value in values.items()
        }

    def _checked(self) -> Self:
        for name, value in _flatten(self)[1][1]:
            check_hashable(name, value)
        one_of("boundary", self.boundary, BOUNDARIES)
        one_of("initial", self.initial, ("uniform", "latin-hypercube"))
        if self.population is not None:
            minimum = self._minimum_population()
            if whole_number("population", self.population, 1) < minimum:
                raise ValueError(
                    f"population must be at least {minimum} for {self._name()}, "
                    f"not {self.population}"
                )
        return self

    def _population(self, variables: int) -> int:
        if self.population is not None:
            return int(self.population)
        return self._default_population(variables)

    def _stages(self, variables: int, max_evals: int) -> list[Stage]:
        """Check the budget, and divide it into whole generations."""
        max_evals = whole_number("max_evals", max_evals, 1, MAX_EVALS)
        population = self._population(variables)
        if max_evals < population:
            raise ValueError(
                f"max_evals must cover the initial population of {self._name()}, which is "
                f"{population}, but is {max_evals}. Raise max_evals or lower population"
            )
        plan = stages(population, self._final_population or population, max_evals)
        if plan[-1].until >= MAX_GENERATIONS:
            raise ValueError(f"max_evals allows more than {MAX_GENERATIONS - 1:,} generations")
        return plan

    def _start(self, lower: Any, upper: Any, max_evals: int, seed: Array, x0: Any) -> State:
        self._checked()
        lower, upper = jnp.asarray(lower, float), jnp.asarray(upper, float)
        rows = self._stages(len(lower), max_evals)[0].rows
        zero = jnp.zeros((), jnp.int32)
        stream, shape = Stream(seed, zero), (rows, len(lower))
        unit = gene_uniforms(stream, Purpose.INITIAL, shape, lower.dtype)
        if self.initial == "latin-hypercube":
            unit = latin_hypercube(unit, gene_uniforms(stream, Purpose.STRATA, shape, lower.dtype))
        x = clip(between(unit, lower[None], upper[None]), lower[None], upper[None])
        if x0 is not None:
            x = x.at[0].set(clip(jnp.asarray(x0, x.dtype), lower, upper))
        unknown = jnp.full(rows, jnp.inf, x.dtype)
        shrink_at = shrink_points(rows, self._final_population or rows, int(max_evals))
        return State(
            x=x,
            fun=unknown,
            violation=unknown,
            size=jnp.int32(rows),
            generation=zero,
            nfev=zero,
            max_evals=jnp.int32(max_evals),
            lower=lower,
            upper=upper,
            seed=seed,
            shrink_at=jnp.asarray(shrink_at, jnp.int32),
            memory=self._memory(x),
        )
