"""The mutation formulas. A rule takes `Donors` and returns one mutant for each member.

Those of the paper's EDEA and MEDEA are in `algorithms/paper.py`.
"""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.internals.jaxprs import is_traced
from jaxde.operators.donors import hold_tournament, take
from jaxde.operators.selection import Score, best_index
from jaxde.xla.fence import fence

DONORS = 5
# The share of the population that `pbest` is among, unless one is given. It is JADE's.
ELITE_SHARE = 0.05
# The size of population that `count_members_needed` is trying. JAX's caches tell its values apart.
_supposed = jax.make_user_context(None)


class TooFewMembersError(ValueError):
    """A donor was read that the population cannot make distinct from those before it."""

    def __init__(self, needed: int) -> None:
        super().__init__(needed)
        self.needed = needed

    def __str__(self) -> str:
        return (
            f"the population must be at least {self.needed} for r{self.needed - 1} to differ from "
            "x and the donors before it"
        )


def _donor(number: int) -> property:
    return property(lambda self: self._member(number), doc=f"Random member number {number}.")


class Donors:
    """What a mutation rule may use. Every array has one row for each trial.

    `x` is the member itself, `best` the best of the population, and `pbest` a random one of its
    elite. `r1` to `r5` are random members, distinct from each other and from `x`. `f` and `k` are
    columns of the factors. Reading more donors than the population can keep distinct is an error.
    """

    def __init__(
        self,
        x: Array,
        scores: Score,
        indices: Sequence[Array],
        f: Array,
        k: Array,
        best: Array | None = None,
        fewest: int | None = None,
        pbest: Callable[[], Array] | None = None,
    ) -> None:
        self.x, self.f, self.k = x, f[:, None], k[:, None]
        self._population, self._scores, self._indices = x, scores, indices
        self._best, self._pbest = best, pbest
        self._fewest = len(x) if fewest is None else fewest
        self._winners: tuple[Array, Array, Array] | None = None

    r1, r2, r3, r4, r5 = (_donor(number) for number in range(1, DONORS + 1))

    @property
    def best(self) -> Array:
        """The best member of the population, in every row."""
        if self._best is not None:
            return self._best
        return jnp.broadcast_to(take(self._population, best_index(self._scores)), self.x.shape)

    @property
    def pbest(self) -> Array:
        """For each trial, a random one of the best share p of the members, which is two or more."""
        return self._pbest() if self._pbest else self.best

    @property
    def tournament(self) -> tuple[Array, Array, Array]:
        """The best, second best and worst of `r1` to `r5`."""
        check_room_for(DONORS, self._fewest)
        first, second, last = (
            take(self._population, at) for at in self._winners or self._contest()
        )
        return first, second, last

    def _contest(self) -> tuple[Array, Array, Array]:
        return fence(hold_tournament(self._indices, self._scores))

    def _member(self, number: int) -> Array:
        check_room_for(number, self._fewest)
        return take(self._population, self._indices[number - 1])


class BlockDonors(Donors):
    """Donors for the rows `x` of a `population`. `last` replaces the last of `indices`."""

    def __init__(self, population: Array, last: Array | None, *given: Any, pbest: Array) -> None:
        super().__init__(*given)
        self._pbest, self._fewest = lambda: take(population, pbest), len(population)
        self._population, self._last = population, last

    def _member(self, number: int) -> Array:
        if self._last is not None and number == len(self._indices):
            return self._last
        return super()._member(number)


class _NotingDonors(Donors):
    last, has_contest = 0, False

    def _contest(self) -> tuple[Array, Array, Array]:
        self.last, self.has_contest = DONORS, True
        return super()._contest()

    def _member(self, number: int) -> Array:
        self.last = max(self.last, number)
        return super()._member(number)


Rule = Callable[[Donors], Array]


def check_room_for(donors: int, fewest: int) -> None:
    if donors >= (_supposed.value or fewest):
        raise TooFewMembersError(donors + 1)


def find_last_donor(rule: Rule, x: Any) -> tuple[int, bool]:
    """The number of the last donor that `rule` reads, and whether it holds the tournament."""
    found = []

    def read(x: Array) -> None:
        column, indices = x[:, 0], [jnp.zeros(len(x), jnp.int32)] * DONORS
        scores = Score(column, column)
        rule(donors := _NotingDonors(x, scores, indices, column, column, fewest=DONORS + 1))
        found.append((donors.last, donors.has_contest))

    jax.eval_shape(read, x)
    return found[0]


def mixes_rows(rule: Rule, like: Array) -> bool:
    """Whether a mutant depends on the rows beside its own, by a trial on made-up members."""
    rows, random = DONORS + 2, np.random.default_rng(0)

    def first_mutant(count: int) -> Array:
        rest = [np.arange(step, count + step, dtype=np.int32) % rows for step in range(1, rows)]
        given = x[:count], Score(values, 0 * values), rest[:DONORS], *[values[:count]] * 2
        return rule(BlockDonors(x, None, *given, pbest=rest[-1]))[0]  # type: ignore[arg-type]

    with jax.ensure_compile_time_eval():
        x = jnp.asarray(random.uniform(0.1, 1, (rows, like.shape[1])), like.dtype)
        values = x[:, 0]
        both = first_mutant(rows), first_mutant(2)
    return not is_traced(both) and not np.allclose(*both, atol=1e-4, equal_nan=True)


def with_best(donors: Donors, best: Array) -> Donors:
    """`donors`, with a `best` of its own for each trial, which is its `pbest` too."""
    changed = copy(donors)
    changed._best, changed._pbest = best, None
    return changed


def with_tournament_held(donors: Donors) -> Donors:
    """`donors`, for several rules that should share one tournament."""
    changed = copy(donors)
    changed._winners = donors._contest()
    return changed


def count_members_needed(read: Callable[[], Any], least: int) -> int:
    """The smallest population, from `least` up, for all the donors that `read` takes."""
    try:
        with _supposed(least):
            read()
    except TooFewMembersError as error:
        return count_members_needed(read, error.needed)
    return least


def rand_1(d: Donors) -> Array:
    return d.r1 + d.f * (d.r2 - d.r3)


def rand_2(d: Donors) -> Array:
    return d.r1 + d.f * (d.r2 - d.r3) + d.f * (d.r4 - d.r5)


def best_1(d: Donors) -> Array:
    return d.best + d.f * (d.r1 - d.r2)


def best_2(d: Donors) -> Array:
    return d.best + d.f * (d.r1 - d.r2) + d.f * (d.r3 - d.r4)


def rand_to_best_1(d: Donors) -> Array:
    """DEA's strategy 5. With K = F it is SciPy's `currenttobest1`."""
    return d.x + d.k * (d.best - d.x) + d.f * (d.r1 - d.r2)


def scipy_rand_to_best_1(d: Donors) -> Array:
    """SciPy's `randtobest1`, which starts from a random member and not from `x`."""
    return d.r1 + d.f * (d.best - d.r1) + d.f * (d.r2 - d.r3)


def current_to_pbest_1(d: Donors) -> Array:
    """The mutation of JADE and its heirs. K is F, but in jSO weighted."""
    return current_to_pbest(d.x, d.pbest, d.r1, d.r2, d.f, d.k)


def current_to_rand_1(d: Donors) -> Array:
    return d.x + d.k * (d.r1 - d.x) + d.f * (d.r2 - d.r3)


def current_to_pbest(x: Array, pbest: Array, r1: Array, r2: Array, f: Array, k: Array) -> Array:
    """The formula by itself, since L-SRTDE takes its vectors from two populations."""
    return x + k * (pbest - x) + f * (r1 - r2)


# These share one compilation, by their positions here.
STRATEGIES: dict[str, Rule] = {
    "rand/1": rand_1,
    "rand/2": rand_2,
    "best/1": best_1,
    "best/2": best_2,
    "rand-to-best/1": rand_to_best_1,
    "scipy-rand-to-best/1": scipy_rand_to_best_1,
}
# Each of the others compiles by itself, so that those above do not pay for sorting the elite.
NAMED_RULES = STRATEGIES | {
    "current-to-pbest/1": current_to_pbest_1,
    "current-to-rand/1": current_to_rand_1,
}
