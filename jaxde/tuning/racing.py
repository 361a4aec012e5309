"""Iterated racing, after irace (López-Ibáñez and others, 2016).

All the living entrants of a race meet the same problems and seeds. After each round, Friedman's
test drops those that trail beyond chance. Unlike irace, at most half go on in any case, and each
race has fresh seeds, so that no survivor lives on its old luck.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import stats

from jaxde.analysis.significance import friedman
from jaxde.tuning.entrants import Entrant, Entrants

_ALPHA = 0.05
_FEWEST_ENTRANTS = 4
# Beyond so many, runs are better spent on more seeds.
_ENTRANTS_FOR_AN_AXIS = 25
# The heats that a race can afford for each entrant: one for all, and more for those that go on.
_HEATS_EACH = 2.25
_FINAL_SHARE = 0.15
# Compilations: so many, or one for so many runs, of which half go to the first race.
_LAYOUTS, _RUNS_FOR_A_LAYOUT = 12, 400

# Runs the entrants in so many heats. Gives their places, over (problem and seed, entrant).
RunHeats = Callable[[Sequence[Entrant], int], np.ndarray]


def count_fewest_runs(heat: int) -> int:
    return math.ceil(_FEWEST_ENTRANTS * _HEATS_EACH) * heat


class Races:
    """A heat is at most `heat` runs of one entrant. `standing` is kept up to date, best first."""

    def __init__(self, entrants: Entrants, axes: int, runs: int, heat: int) -> None:
        self._entrants, self._left = entrants, runs // heat
        self._survivors = 2 + int(math.log2(axes))
        self._most = _ENTRANTS_FOR_AN_AXIS * (axes + 1)
        # A race too small to tell its survivors from the rest is not worth holding.
        affordable = int(self._left * (1 - _FINAL_SHARE) / (_HEATS_EACH * 3 * self._survivors))
        self._count = max(1, min(2 + round(math.log2(axes)), affordable))
        layouts = max(_LAYOUTS, runs // _RUNS_FOR_A_LAYOUT)
        self._later_layouts = layouts // 2 // max(self._count - 1, 1)
        self._final = int(_FINAL_SHARE * self._left) if self._count > 1 else 0
        self.standing = entrants.draw_first(self._size_field(0), layouts // 2)
        if entrants.are_all_drawn:
            # The whole space is in the first race.
            self._count, self._final = 1, 0
        self._last_field = len(self.standing)

    def _share_of(self, race: int) -> int:
        return (self._left - self._final) // (self._count - race)

    def _size_field(self, race: int) -> int:
        return min(int(self._share_of(race) / _HEATS_EACH), self._most)

    def hold(self, run: RunHeats) -> None:
        for race in range(self._count):
            field = self.standing
            if race:
                leaders = self.standing[: max(2 * self._survivors, self._last_field // 5)]
                survivors = max(self._survivors, len(leaders) // 2)
                sizes = survivors, self._size_field(race), race, self._later_layouts
                field = self._entrants.draw_around(leaders, *sizes)
            keep = self._survivors if self._final else 1
            self._race(field, race, self._share_of(race), keep, run)
        if self._final:
            field = self._entrants.add_centre(self.standing[: self._survivors])
            self._race(field, self._count, self._left, 1, run)

    def _race(self, field: list[Entrant], race: int, heats: int, keep: int, run: RunHeats) -> None:
        living, dropped = field, list[Entrant]()
        places = np.empty((0, len(living)))
        while len(living) > keep and heats >= len(living):
            halvings = math.ceil(math.log2(len(living) / keep))
            each = max(1, heats // (halvings * len(living)))
            for entrant in living:
                entrant.first_race = entrant.first_race or race + 1
            places = np.vstack([places, run(living, each)])
            heats, self._left = heats - each * len(living), self._left - each * len(living)
            ranks = stats.rankdata(places, axis=1)
            order = np.argsort(sums := ranks.sum(axis=0), kind="stable")
            half = math.ceil(len(living) / 2)
            # A tie is cut only for want of runs.
            most = max(half, min(int(np.sum(sums <= sums[order[half - 1]])), heats // 2))
            # The last two have a round of their own, so that no few problems decide alone.
            going_on = max(keep, min(max(count_contenders(ranks), 2), most))
            ranked = [living[at] for at in order]
            living, dropped = ranked[:going_on], ranked[going_on:] + dropped
            places = places[:, order[:going_on]]
            # Until a later race has ended, the last one's winner is the better guess.
            self.standing = self.standing if race else living + dropped
        self.standing = list(dict.fromkeys(living + dropped + self.standing))
        self._last_field = len(field)


def count_contenders(ranks: np.ndarray) -> int:
    """How many are not behind the best beyond chance, by Friedman's test and then Conover's."""
    blocks, entrants = ranks.shape
    if not friedman(ranks).p <= _ALPHA:
        return entrants
    sums, freedom = ranks.sum(axis=0), (blocks - 1) * (entrants - 1)
    variance = 2 * max(blocks * np.sum(ranks**2) - np.sum(sums**2), 0) / freedom
    margin = stats.t.ppf(1 - _ALPHA / 2, freedom) * math.sqrt(variance)
    return int(np.count_nonzero(sums - sums.min() <= margin))
