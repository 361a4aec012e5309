"""Draws the settings that enter a race: over the whole space, and then around the survivors."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

import numpy as np
from scipy.stats import qmc

from jaxde.algorithms.base import Algorithm
from jaxde.solver.signatures import layout_of
from jaxde.tuning.family import Family
from jaxde.tuning.space import ListAxis, SettingSpace

# Draws for each place in a race, before the space is taken to have no more to offer.
_TRIES = 20
_FEWEST_TRIES = 200
# A longer list of numbers is sampled, as a range is.
_SHORT_LIST = 12
# Another choice from a list is as well worth a compilation as a gap of this width in a range.
_GAP_OF_A_CHOICE = 0.25
# New settings scatter as the leaders do, times this, and by at least a spread that shrinks.
_SCATTER = 0.8
_FIRST_SPREAD, _SHRINKING = 0.1, 0.6


@dataclass(eq=False)
class Entrant:
    """One choice of settings. `runs` has each run's problem and sort key."""

    point: np.ndarray
    settings: dict[str, Any]
    algorithm: Algorithm
    layout: Hashable
    first_race: int = 0
    runs: list[tuple[str, float, float]] = field(default_factory=list)


class Entrants:
    """Every choice that was drawn. `vet` raises an error for an algorithm that cannot be run.

    Each new layout costs a compilation, so a race may bring in only so many. Beyond those, a
    draw takes the settings that decide its layout from an entrant that has one already.
    """

    def __init__(
        self,
        family: Family,
        space: SettingSpace,
        vet: Callable[[Algorithm], None],
        random: np.random.Generator,
    ) -> None:
        self._family, self._space, self._vet, self._random = family, space, vet, random
        self._made: dict[bytes, Entrant | None] = {}
        self._vetted: set[Entrant] = set()
        self._layouts: set[Hashable] = set()
        self._listed: set[tuple[int, float]] = set()
        self.refusals: list[tuple[dict[str, Any], Exception]] = []

    @property
    def are_all_drawn(self) -> bool:
        """Whether the space is finite, and each of its points was entered or refused."""
        size = math.prod(round(1 / a.step) if a.step else math.inf for a in self._space.axes)
        return len(self._vetted) + len(self.refusals) >= size

    def draw_first(self, count: int, new_layouts: int) -> list[Entrant]:
        """Spread evenly. One has the defaults, as far as the space holds them."""
        halton = qmc.Halton(len(self._space.axes), seed=self._random)
        points = halton.random(max(_TRIES * count, _FEWEST_TRIES))
        usual = self._space.point_of(self._family.defaults)
        first = np.where(np.isnan(usual), 0.5, usual)
        return self._fill([], count, new_layouts, ((one, None) for one in chain([first], points)))

    def draw_around(
        self, leaders: Sequence[Entrant], survivors: int, count: int, race: int, new_layouts: int
    ) -> list[Entrant]:
        """The first `survivors` of the `leaders`, their centre, and new settings near them."""
        elite = list(leaders[:survivors])
        chosen = [*self._explore_layouts(elite[0])[:new_layouts], self._find_centre(elite)]
        draws = chain(chosen, self._scatter(leaders, elite, race))
        return self._fill(elite, count, new_layouts, islice(draws, _TRIES * count))

    def add_centre(self, elite: list[Entrant]) -> list[Entrant]:
        return self._fill(elite, len(elite) + 1, 0, iter([self._find_centre(elite)]))

    def _explore_layouts(self, best: Entrant) -> list[tuple[np.ndarray, Entrant]]:
        """The best with one change that takes a new layout. These are too few to leave to chance.

        A number goes halfway to a neighbour that chose as the best did, in the widest gaps first.
        """
        tried, moves = self._select_alike(list(self._vetted), best), []
        for at, axis in enumerate(self._space.axes):
            places, own = tried[:, at], best.point[at]
            if axis.is_ordered:
                ends = places[places < own].max(initial=0), places[places > own].min(initial=1)
                moves += [(abs(own - end), at, (own + end) / 2) for end in ends]
            else:
                others = self._random.permutation(round(1 / axis.step))
                moves += [(_GAP_OF_A_CHOICE, at, (one + 0.5) * axis.step) for one in others]
        found = []
        for _, at, place in sorted(moves, key=lambda move: -move[0]):
            point = np.where(np.arange(len(best.point)) == at, place, best.point)
            if (made := self._make(point, quietly=True)) and made.layout not in self._layouts:
                found.append((point, best))
        return found

    def _select_alike(self, entrants: list[Entrant], best: Entrant) -> np.ndarray:
        """The points of those whose choices without an order are the best's."""
        points = np.array([one.point for one in entrants])
        unordered = [not axis.is_ordered for axis in self._space.axes]
        return points[(points[:, unordered] == best.point[unordered]).all(axis=1)]

    def _find_centre(self, elite: list[Entrant]) -> tuple[np.ndarray, Entrant]:
        """The mean of those that chose as the best did. Their luck cancels in it."""
        return self._select_alike(elite, elite[0]).mean(axis=0), elite[0]

    def _scatter(
        self, leaders: Sequence[Entrant], elite: list[Entrant], race: int
    ) -> Iterator[tuple[np.ndarray, Entrant]]:
        axes, random = self._space.axes, self._random
        points = np.array([one.point for one in leaders])
        # The last of the leaders are there partly by luck, and so count least.
        shares = _weigh_by_rank(len(points))
        offsets = (points - shares @ points) * np.sqrt(shares)[:, None]
        least = np.maximum(_FIRST_SPREAD * _SHRINKING ** (race - 1), [0.4 * a.step for a in axes])
        unordered = np.array([not axis.is_ordered for axis in axes])
        while True:
            parent = elite[random.choice(len(elite), p=_weigh_by_rank(len(elite)))]
            # Along the leaders' own scatter, since good settings often lie on a ridge.
            point = parent.point + _SCATTER * random.normal(size=len(points)) @ offsets
            point += least * random.normal(size=len(axes))
            chance, fresh = random.random((2, len(axes)))
            borrowed = points[random.integers(len(points))]
            other = np.where(chance < 0.3 / race, fresh, borrowed)
            choices = np.where(chance < 0.3 / race + 0.2, other, parent.point)
            # Reflected, so that draws do not pile up on an end.
            yield np.where(unordered, choices, 1 - np.abs(1 - np.abs(point) % 2)), parent

    def _fill(
        self,
        field: list[Entrant],
        count: int,
        new_layouts: int,
        draws: Iterator[tuple[np.ndarray, Entrant | None]],
    ) -> list[Entrant]:
        chosen, pioneers = dict.fromkeys(field), list[Entrant]()
        for point, parent in draws:
            if len(chosen) >= count:
                break
            entrant = self._make(point)
            is_dear = entrant and entrant.layout not in self._layouts
            if entrant and is_dear and len(pioneers) >= new_layouts and not self._is_novel(entrant):
                donors = [*pioneers, *filter(None, [parent])]
                entrant = self._adopt_layout(entrant, donors[self._random.integers(len(donors))])
            if entrant and self._admit(entrant):
                pioneers += [entrant] * (entrant.layout not in self._layouts)
                self._layouts.add(entrant.layout)
                self._listed |= self._list_choices(entrant)
                chosen[entrant] = None
        return list(chosen)

    def _list_choices(self, entrant: Entrant) -> set[tuple[int, float]]:
        each = enumerate(self._space.axes)
        return {(at, entrant.point[at]) for at, axis in each if isinstance(axis, ListAxis)}

    def _is_novel(self, entrant: Entrant) -> bool:
        """Whether it is the first with some listed value, which is tried whatever it costs."""
        axes = (self._space.axes[at] for at, _ in self._list_choices(entrant) - self._listed)
        return any(not axis.is_ordered or axis.step >= 1 / _SHORT_LIST for axis in axes)

    def _adopt_layout(self, entrant: Entrant, donor: Entrant) -> Entrant | None:
        """Take over the donor's settings one by one, but only those that change the layout."""
        columns = list(self._space.columns.values())
        for at in self._random.permutation(len(columns)):
            point = entrant.point.copy()
            point[columns[at]] = donor.point[columns[at]]
            changed = self._make(point, quietly=True)
            if changed and changed.layout != entrant.layout:
                entrant = changed
            if entrant.layout == donor.layout:
                return entrant
        return None

    def _make(self, point: np.ndarray, quietly: bool = False) -> Entrant | None:
        point = self._space.settle(point)
        if (key := point.tobytes()) not in self._made:
            settings = self._space.settings_at(point)
            try:
                algorithm = self._family.build(settings)
                self._made[key] = Entrant(point, settings, algorithm, layout_of(algorithm))
            # A user's factory may refuse in any way.
            except Exception as error:
                if quietly:
                    return None
                self._refuse(point, settings, error)
        return self._made[key]

    def _admit(self, entrant: Entrant) -> bool:
        if entrant not in self._vetted:
            try:
                self._vet(entrant.algorithm)
            except Exception as error:
                self._refuse(entrant.point, entrant.settings, error)
                return False
            self._vetted.add(entrant)
        return True

    def _refuse(self, point: np.ndarray, settings: dict[str, Any], error: Exception) -> None:
        self._made[point.tobytes()] = None
        self.refusals.append((settings, error))


def _weigh_by_rank(count: int) -> np.ndarray:
    return np.arange(count, 0, -1) / (count * (count + 1) / 2)
