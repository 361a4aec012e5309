"""JADE, SHADE, L-SHADE and jSO: how each adapts F, CR and p. Their `propose` is in `pbest.py`."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxde._checks import number, one_of, whole_number
from jaxde.algorithms.base import Algorithm, check_algorithm
from jaxde.algorithms.classic import check_strategy, count_members_for
from jaxde.algorithms.learning import Adaptation, Means, SuccessHistory
from jaxde.algorithms.members import Members, pbest
from jaxde.algorithms.pbest import STRATEGY, PBest
from jaxde.algorithms.resizing import FINAL_POPULATION, Resizing, SizeSchedule, check_resizing
from jaxde.algorithms.settings import check_setting
from jaxde.algorithms.state import State, spent_share_of
from jaxde.internals.jaxprs import is_traced
from jaxde.operators.adaptation import arithmetic_mean, lehmer_mean
from jaxde.operators.donors import count_elite
from jaxde.operators.mutation import Rule
from jaxde.operators.sampling import between


class JadeMeans(SuccessHistory):
    c: float

    def means(self, old_f: Array, old_cr: Array, f: Array, cr: Array, gain: Array) -> tuple:
        won = (gain > 0).astype(gain.dtype)
        f, cr = lehmer_mean(f, won), arithmetic_mean(cr, won)
        return (1 - self.c) * old_f + self.c * f, (1 - self.c) * old_cr + self.c * cr


class ShadeHistory(SuccessHistory):
    def means(self, old_f: Array, old_cr: Array, f: Array, cr: Array, gain: Array) -> tuple:
        return lehmer_mean(f, gain), arithmetic_mean(cr, gain)


class JsoHistory(SuccessHistory):
    def means(self, old_f: Array, old_cr: Array, f: Array, cr: Array, gain: Array) -> tuple:
        f, cr = super().means(old_f, old_cr, f, cr, gain)
        return (f + old_f) / 2, (cr + old_cr) / 2

    def draw(self, memory: Means, state: State, members: Members) -> tuple[Array, Array]:
        (f, cr), spent = super().draw(memory, state, members), spent_share_of(state)
        least_cr = jnp.where(spent < 0.25, 0.7, jnp.where(spent < 0.5, 0.6, 0.0))
        return jnp.where(spent < 0.6, jnp.minimum(f, 0.7), f), jnp.maximum(cr, least_cr)

    def _read(self, memory: Means, slot: Array) -> tuple[Array, Array]:
        (f, cr), last = super()._read(memory, slot), slot == self.slots - 1
        return jnp.where(last, 0.9, f), jnp.where(last, 0.9, cr)


class Jade(PBest):
    c: float

    def _own_adaptation(self) -> Adaptation:
        return JadeMeans(slots=1, c=self.c)

    def _arguments(self) -> dict[str, Any]:
        return {name: value for name, value in super()._arguments().items() if name != "memory"}


class Shade(PBest):
    def _own_adaptation(self) -> Adaptation:
        return ShadeHistory(slots=self.memory)

    def _draw_pbest(self, state: State, members: Members, uniform: Array) -> Array:
        return pbest(members, None, between(uniform, 2 / state.size.astype(uniform.dtype), self.p))


class LShade(PBest, Resizing):
    def _default_population(self, variables: int) -> int:
        return 18 * variables

    def _own_adaptation(self) -> Adaptation:
        return SuccessHistory(slots=self.memory)


class Jso(LShade):
    def _default_population(self, variables: int) -> int:
        # The formula gives 0 for one variable.
        variables = max(variables, 2)
        return round(25 * math.log(variables) * math.sqrt(variables))

    def _own_adaptation(self) -> Adaptation:
        return JsoHistory(slots=self.memory, f=0.3, cr=0.8)

    def _draw_pbest(self, state: State, members: Members, uniform: Array) -> Array:
        """Draw from an elite that halves. In the first half of the budget, none is its own."""
        spent = spent_share_of(state)
        count = count_elite(self.p * (1 - spent / 2), state.size)
        avoided = (spent < 0.5) & (members.index < count)
        drawn = members.integer(count - avoided.astype(jnp.int32))
        return drawn + (avoided & (drawn >= members.index)).astype(jnp.int32)

    def _pull(self, state: State, f: Array) -> Array:
        spent = spent_share_of(state)
        return f * jnp.where(spent < 0.2, 0.7, jnp.where(spent < 0.4, 0.8, 1.2))


def _build(kind: type[PBest], **given: Any) -> Algorithm:
    rule, crossover = check_strategy(given["strategy"], given["crossover"], "bin")
    least = count_members_for(rule, FINAL_POPULATION)
    given |= {
        "strategy": rule,
        "crossover": crossover,
        "memory": whole_number("memory", given["memory"], 1),
        "archive": number("archive", given["archive"], 0, 100),
        "p": check_setting("p", given["p"], 0, 1),
        "adaptation": _check_adaptation(kind.__name__.lower(), given),
    }
    if issubclass(kind, Resizing):
        given |= check_resizing(given["final_population"], given["schedule"], least)
    return check_algorithm(kind(least=least, **given))


def _check_adaptation(family: str, given: dict[str, Any]) -> Adaptation | None:
    factories: dict[str, Any] = {one.__name__: one for one in (jade, shade, lshade, jso)}
    if (adaptation := given["adaptation"]) is None:
        return None
    if isinstance(adaptation, str):
        if one_of("adaptation", adaptation, factories) == family:
            return None
        adaptation = factories[adaptation]()._own_adaptation()
    if not isinstance(adaptation, Adaptation):
        raise TypeError(
            "adaptation must be a name such as 'jade', or an instance of jaxde.parts.Adaptation "
            f"such as parts.Fixed(f=0.5, cr=0.9), not {adaptation!r}"
        )
    own = "c" if family == "jade" else "memory"
    if is_traced(given[own]) or given[own] != factories[family].__kwdefaults__[own]:
        raise ValueError(
            f"{own} is a setting of {family}'s own adaptation, which you have replaced"
        )
    return adaptation


def jade(
    strategy: str | Rule = STRATEGY,
    *,
    population: int = 100,
    p: float = 0.05,
    c: float = 0.1,
    archive: float = 1.0,
    crossover: str | None = None,
    adaptation: str | Adaptation | None = None,
    boundary: str = "midpoint",
    initial: str = "uniform",
) -> Algorithm:
    """JADE (Zhang and Sanderson, 2009): v = x + F(pbest - x) + F(r1 - r2).

    pbest is among the best share `p`, and r2 may come from an archive of `archive` × population
    replaced parents. The means of F and CR move towards their successful values at rate `c`.

    `strategy` and `crossover` are as for `de`. K is F, and the strategy's last donor is the one
    that may come from the archive. `adaptation` replaces the way in which F and CR are chosen: by
    that of "jade", "shade", "lshade" or "jso", or by a `parts.Adaptation` such as `parts.Fixed()`.
    """
    c = check_setting("c", c, 0, 1)
    return _build(Jade, memory=1, **locals())


def shade(
    strategy: str | Rule = STRATEGY,
    *,
    population: int = 100,
    memory: int = 100,
    p: float = 0.2,
    archive: float = 1.0,
    crossover: str | None = None,
    adaptation: str | Adaptation | None = None,
    boundary: str = "midpoint",
    initial: str = "uniform",
) -> Algorithm:
    """SHADE (Tanabe and Fukunaga, 2013): `jade` with `memory` pairs of means, by gain.

    Each trial draws its elite share between 2 / population and `p`.
    """
    return _build(Shade, **locals())


def lshade(
    strategy: str | Rule = STRATEGY,
    *,
    population: int | None = None,
    final_population: int | None = None,
    schedule: SizeSchedule | None = None,
    memory: int = 6,
    p: float = 0.11,
    archive: float = 2.6,
    crossover: str | None = None,
    adaptation: str | Adaptation | None = None,
    boundary: str = "midpoint",
    initial: str = "uniform",
) -> Algorithm:
    """L-SHADE (Tanabe and Fukunaga, 2014): `shade` whose population shrinks from 18·D to 4.

    It goes linearly from `population` to `final_population`, which by default is 4 or as many as
    the strategy needs, and may be the larger. `schedule(spent, first, final)` gives any other
    course, from the share of the budget that is spent and those two sizes.

    >>> lshade("rand/2/exp", population=60).population_sizes(10)
    (60, 6)
    """
    return _build(LShade, **locals())


def jso(
    strategy: str | Rule = STRATEGY,
    *,
    population: int | None = None,
    final_population: int | None = None,
    schedule: SizeSchedule | None = None,
    memory: int = 5,
    p: float = 0.25,
    archive: float = 1.0,
    crossover: str | None = None,
    adaptation: str | Adaptation | None = None,
    boundary: str = "midpoint",
    initial: str = "uniform",
) -> Algorithm:
    """jSO (Brest, Maučec and Bošković, 2017): `lshade` with F and CR restrained early on.

    The population shrinks from 25·ln(D)·√D to 4, and the elite share from `p` to half of it. The
    strategy's K is 0.7·F at first, then 0.8·F, and 1.2·F from 40% of the budget on.
    """
    return _build(Jso, **locals())
