"""The settings that the built-in algorithms with a shrinking population share."""

import inspect
from collections.abc import Callable
from typing import Any

from jaxde._checks import whole_number
from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.fields import without_defaults
from jaxde.algorithms.guards import explain_too_few
from jaxde.algorithms.sizes import Sizes, round_size

# The size, from the share of the budget that is spent and the first and the final population.
SizeSchedule = Callable[[float, int, int], float]

FINAL_POPULATION = 4


class Resizing(Algorithm):
    final_population: int = FINAL_POPULATION
    schedule: SizeSchedule | None = None

    def _default_population(self, variables: int) -> int:
        raise NotImplementedError

    def population_sizes(self, variables: int) -> Sizes:
        ends = self.population or self._default_population(variables), self.final_population
        if (schedule := self.schedule) is None:
            return ends
        least = self._minimum_population()

        def size_at(spent: float) -> int:
            if (size := round_size(lambda share: schedule(share, *ends), spent)) < least:
                found = f"but schedule gives {size} at {spent:g} of the budget"
                raise explain_too_few(self._name(), least, found)
            return size

        return size_at

    def _arguments(self) -> dict[str, Any]:
        defaults = {"final_population": FINAL_POPULATION, "schedule": None}
        return without_defaults(super()._arguments(), defaults)


def check_resizing(final_population: Any, schedule: Any, least: int) -> dict[str, Any]:
    """The checked fields that `Resizing` adds, for an algorithm that needs `least` members."""
    if schedule is not None and not _takes_three(schedule):
        raise TypeError(f"schedule must be a function of (spent, first, final), not {schedule!r}")
    final = least if final_population is None else final_population
    return {
        "final_population": whole_number("final_population", final, least),
        "schedule": schedule,
    }


def _takes_three(function: Any) -> bool:
    try:
        inspect.signature(function).bind(0.0, 1, 1)
    except (TypeError, ValueError):
        return False
    return True
