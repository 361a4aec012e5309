"""One of each algorithm, with a population above 100 and unlike any memory's size."""

import inspect
from functools import cache

from jaxde.algorithms.names import FAMILIES
from tests.algorithms.driving import drive

POPULATION = 103
SHRINKING = ("lshade", "jso", "lsrtde")
# For each family, settings that are traced numbers, at other values than their defaults.
OTHER_NUMBERS = {
    **{family: {"f": 1, "cr": 0.2} for family in ("de", "dea", "edea", "medea", "jde")},
    **{family: {"p": 0.3} for family in ("jade", "shade", "lshade", "jso")},
    "cmaes": {"sigma": 0.1},
    "relay": {"sigma": 0.1},
    "pso": {"inertia": 0.6, "cognitive": 1.7, "social": 1.7},
}


def has_setting(family, name):
    return name in inspect.signature(FAMILIES[family]).parameters


def variant(family, **settings):
    return FAMILIES[family](population=POPULATION, **settings)


@cache
def run_of(family):
    return drive(variant(family))
