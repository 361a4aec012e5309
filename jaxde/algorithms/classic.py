"""Classic DE (Storn and Price, 1997). The formulas of its strategies are in `mutation.py`."""

from functools import cache, partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxde._checks import one_of, whole_number
from jaxde.algorithms.base import Algorithm, check_algorithm
from jaxde.algorithms.fields import without_defaults
from jaxde.algorithms.settings import Range, RangeLike, check_hashable, check_range, check_setting
from jaxde.algorithms.state import State, apply_slack, draw_pbest, row_numbers_of, stream_of
from jaxde.operators.bits import draw_for_members
from jaxde.operators.bounds import confine
from jaxde.operators.crossover import binomial, count_further_genes, exponential, threshold_of
from jaxde.operators.dominance import score_by_front
from jaxde.operators.donors import draw_distinct
from jaxde.operators.mutation import (
    DONORS,
    ELITE_SHARE,
    NAMED_RULES,
    STRATEGIES,
    Donors,
    Rule,
    count_members_needed,
)
from jaxde.operators.sampling import between, integer
from jaxde.operators.selection import Score
from jaxde.operators.strategies import apply_strategy
from jaxde.xla.device import by_device
from jaxde.xla.fence import fence

CROSSOVERS = ("bin", "exp")
_ONE_EACH = "a strategy or rule must return one mutant for each row of donors.x"
_DONOR_DRAWS = tuple(f"r{number}" for number in range(1, DONORS + 1))

Draws = dict[str, Array]


class Choices(NamedTuple):
    """What chance decides for each trial. `reach` is what the crossover makes of CR."""

    donors: list[Array]
    f: Array
    k: Array
    start: Array
    reach: Array


class Classic(Algorithm):
    """Mutation by a strategy, then crossover. A subclass may change F and CR, or either step."""

    # A strategy with a compilation of its own, or else a position in `STRATEGIES`, which share one.
    custom: Rule | None
    built_in: np.int32
    crossover: str
    f: Range
    k: Range
    cr: Range

    _confines: ClassVar[bool] = True
    # The strategy that goes without saying in its name, if one does.
    _unsaid: ClassVar[str] = ""
    # The uniforms that each member draws after its donors. Their order is part of a seed.
    _draws: ClassVar[tuple[str, ...]] = ("f", "k", "cr", "start", "length")

    def propose(self, state: State) -> tuple[Array, Any]:
        genes, stream = state.x.shape[1], stream_of(state)
        (indices, f, k, start, reach), draws, memory = self._choose(state)
        scores = score_by_front(apply_slack(state, state.scores))
        pbest = partial(draw_pbest, state, self._elite_share())
        donors = Donors(state.x, scores, indices, f, k, pbest=pbest)
        mutants = self._mutate(state, donors, draws)
        mutants = confine(self.boundary, mutants, state.x, state.lower, state.upper, stream)
        cross = partial(binomial, stream) if self.crossover == "bin" else exponential
        trials = jnp.where(cross(reach, start, genes), mutants, state.x)
        return self._finish(state, trials, start, draws), memory

    def _mutate(self, state: State, donors: Donors, draws: Draws) -> Array:
        if self.custom is not None:
            return apply_rule(self.custom, donors)
        return apply_strategy(jnp.asarray(self.built_in), donors)

    def _elite_share(self) -> float:
        return ELITE_SHARE

    def _finish(self, state: State, trials: Array, start: Array, draws: Draws) -> Array:
        """The trials after any last change. `start` is the gene that each took for sure."""
        return trials

    def _choose(self, state: State, unused: tuple[str, ...] = ()) -> tuple[Choices, Draws, Any]:
        """Each trial's choices, the uniforms that a subclass adds, and the new memory."""
        (rows, genes), names = state.x.shape, (*_DONOR_DRAWS, *self._draws)
        skipped = [names.index(name) for name in unused]
        uniforms = draw_for_members(stream_of(state), rows, len(names), skipped)
        draws = dict(zip(names, uniforms, strict=True))
        f, cr, memory = self._draw_rates(state, draws)
        k = between(draws["k"], *jnp.asarray(self.k, state.x.dtype))
        indices = draw_distinct(uniforms[:DONORS], [rows] * DONORS, row_numbers_of(state))
        is_binomial = self.crossover == "bin"
        reach = threshold_of(cr) if is_binomial else count_further_genes(draws["length"], cr, genes)
        choices = Choices(*fence((indices, f, k)), integer(draws["start"], genes), reach)
        return choices, {name: draws[name] for name in self._draws[len(Classic._draws) :]}, memory

    def _draw_rates(self, state: State, draws: Draws) -> tuple[Array, Array, Any]:
        """Each trial's F and CR, and the new memory."""
        f, cr = jnp.asarray(self.f, state.x.dtype), jnp.asarray(self.cr, state.x.dtype)
        return between(draws["f"], *f), between(draws["cr"], *cr), state.memory

    def _strategy(self) -> Rule | None:
        """The strategy in use, unless that is being traced."""
        if self.custom is None and isinstance(self.built_in, np.integer):
            return list(STRATEGIES.values())[self.built_in]
        return self.custom

    def _users_rules(self) -> list[Rule]:
        return [self.custom] if self.custom else []

    def _minimum_population(self) -> int:
        """The least for what is built in. A user's rules are left to `_try_rules` and to a run."""
        rule: Any = self._strategy()
        return count_members_for(rule, 2) if rule in NAMED_RULES.values() else 2

    def _try_rules(self) -> Algorithm:
        """Check the settings and try a user's rules, so that a fault shows where it was made."""
        size = DONORS + 1 if self.population is None else self.population
        least = max(whole_number("population", size, 1), self._minimum_population())
        for rule in self._users_rules():
            least = count_members_for(rule, least)
        return check_algorithm(self, least)

    @property
    def family(self) -> str:
        return type(self).__name__.lower()

    def _labels(self) -> tuple[str, str]:
        return self.family, f"{name_rule(self._strategy())}/{self.crossover}"

    def _name(self) -> str:
        family, strategy = self._labels()
        return family if strategy == self._unsaid else f"{family}/{strategy}"

    def _arguments(self) -> dict[str, Any]:
        arguments = super()._arguments()
        del arguments["custom"], arguments["built_in"]
        return {"strategy": self._labels()[1].rpartition("/")[0], **arguments}


class De(Classic):
    p: float = ELITE_SHARE

    def _elite_share(self) -> float:
        return self.p

    def _arguments(self) -> dict[str, Any]:
        return without_defaults(super()._arguments(), {"p": ELITE_SHARE})

    def _choose(self, state: State, unused: tuple[str, ...] = ()) -> tuple[Choices, Draws, Any]:
        """Draw the choices, but skip the four draws in ten that textbook settings never use."""
        choose_all = partial(super()._choose, state)
        if self.custom is not None:
            return choose_all()
        without_r5 = self.built_in != list(STRATEGIES).index("rand/2")
        fixed = jnp.asarray([low == high for low, high in (self.f, self.k, self.cr)]).all()
        choose_few = partial(choose_all, ("r5", "f", "k", "cr"))
        return by_device(
            cpu=partial(lax.cond, fixed & without_r5, choose_few, choose_all), other=choose_all
        )


def apply_rule(rule: Rule, donors: Donors) -> Array:
    """The mutants by a user's rule, checked."""
    x, mutants = donors.x, rule(donors)
    if jnp.shape(mutants) != x.shape:
        raise ValueError(f"{_ONE_EACH}: shape {x.shape}, not {jnp.shape(mutants)}")
    return mutants.astype(x.dtype)


def name_rule(rule: Rule | None) -> str:
    names = [name for name, known in NAMED_RULES.items() if known is rule]
    return names[0] if names else getattr(rule, "__name__", "custom")


def count_members_for(rule: Rule, least: int) -> int:
    """The smallest population for a rule, from `least` up."""
    if rule in NAMED_RULES.values():
        return max(_count_members_for_built_in(rule), least)
    return _count_members_by_tracing(rule, least)


def _count_members_by_tracing(rule: Rule, least: int) -> int:
    rows, needed = DONORS + 2, []

    def trace() -> Array:
        x, column = jnp.zeros((rows, 1), jnp.float32), jnp.zeros(rows, jnp.float32)
        indices = [jnp.zeros(rows, jnp.int32)] * DONORS
        donors, mutants = Donors(x, Score(column, column), indices, column, column), []
        needed.append(count_members_needed(lambda: mutants.append(rule(donors)), least))
        return mutants[0]

    try:
        shape: tuple[int, ...] = getattr(jax.eval_shape(trace), "shape", ())
    except (TypeError, ValueError, IndexError):
        # It may be written for one size of problem. A real fault shows again when a run starts.
        return least
    if len(shape) != 2 or shape[0] != rows:
        raise ValueError(_ONE_EACH)
    return needed[0]


# Never for a user's rule, which may read data that change.
_count_members_for_built_in = cache(partial(_count_members_by_tracing, least=2))


def check_strategy(strategy: str | Rule, crossover: str | None, default: str) -> tuple[Rule, str]:
    """The rule, and the crossover, which may end the strategy's name or else is the `default`."""
    if isinstance(strategy, str):
        name, _, ending = strategy.rpartition("/")
        if ending in CROSSOVERS or name in NAMED_RULES:
            if crossover not in (None, ending):
                raise ValueError(f"crossover {crossover!r} contradicts strategy {strategy!r}")
            strategy, crossover = name, ending
        strategy = NAMED_RULES[one_of("strategy", strategy, NAMED_RULES)]
    elif not callable(strategy):
        raise TypeError(f"strategy must be a name such as 'rand/1/bin' or a rule, not {strategy!r}")
    check_hashable("strategy", strategy)
    return strategy, one_of("crossover", default if crossover is None else crossover, CROSSOVERS)


def check_classic_settings(
    strategy: str | Rule, crossover: str | None, default_crossover: str, f: Any, k: Any, cr: Any
) -> dict[str, Any]:
    """The checked fields that `Classic` adds to an algorithm."""
    rule, crossover = check_strategy(strategy, crossover, default_crossover)
    shared = list(STRATEGIES.values())
    return {
        "custom": None if rule in shared else rule,
        "built_in": np.int32(shared.index(rule) if rule in shared else 0),
        "crossover": crossover,
        "f": check_range("f", f, 0, 2),
        "k": check_range("k", k, 0, 2),
        "cr": check_range("cr", cr, 0, 1),
    }


def de(
    strategy: str | Rule = "rand/1",
    *,
    population: int | None = None,
    f: RangeLike = 0.5,
    k: RangeLike | None = None,
    cr: RangeLike = 0.9,
    p: float = ELITE_SHARE,
    crossover: str | None = None,
    boundary: str = "clip",
    initial: str = "uniform",
) -> Algorithm:
    """Textbook DE: `rand/1/bin`, F = 0.5, CR = 0.9 and ten members for each variable.

    `strategy` is a function of `Donors`, or a name with or without its crossover: "rand/1",
    "rand/2", "best/1", "best/2", "rand-to-best/1", "scipy-rand-to-best/1", "current-to-pbest/1" or
    "current-to-rand/1". `crossover` is "bin" or "exp". A pair for `f`, `k` or `cr` is a range,
    drawn for each trial. `k`, the pull towards the best, pbest or r1, takes `f`'s setting unless
    given. pbest is among the best share `p`.

    Every algorithm has the other three settings. `population` counts the members. `boundary` brings
    a gene back into the box: "clip", "midpoint", "reflect" or "redraw". `initial` draws the first
    members, "uniform" or "latin-hypercube".

    >>> de("best/2/exp", population=25, f=(0.4, 0.9)).population
    25
    """
    fields = check_classic_settings(strategy, crossover, "bin", f, f if k is None else k, cr)
    fields["p"] = check_setting("p", p, 0, 1)
    return De(population=population, boundary=boundary, initial=initial, **fields)._try_rules()
