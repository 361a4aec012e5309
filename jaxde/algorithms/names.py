"""Algorithms by name, such as `jso` or `medea/best/2/bin`, and the names of algorithms."""

import inspect
from collections.abc import Callable
from typing import Any

from jaxde._checks import one_of
from jaxde.algorithms.base import Algorithm, check_algorithm
from jaxde.algorithms.baselines import pso, random_search
from jaxde.algorithms.classic import CROSSOVERS, de
from jaxde.algorithms.cma.cmaes import cmaes
from jaxde.algorithms.gde3 import gde3
from jaxde.algorithms.jde import jde
from jaxde.algorithms.lsrtde import lsrtde
from jaxde.algorithms.paper import dea, edea, medea
from jaxde.algorithms.relay.relay import relay
from jaxde.algorithms.shade import jade, jso, lshade, shade

FAMILIES: dict[str, Callable[..., Algorithm]] = {
    factory.__name__: factory
    for factory in (
        *(de, dea, edea, medea, jde, jade, shade, lshade, jso, lsrtde),
        *(cmaes, pso, random_search, relay),
    )
}
MULTI_OBJECTIVE_FAMILIES: dict[str, Callable[..., Algorithm]] = {"gde3": gde3}
PAPER_STRATEGIES = ("rand/1", "rand/2", "best/1", "best/2", "rand-to-best/1")


def paper_variants(crossover: str = "exp") -> list[str]:
    """The 15 names of `dea`, `edea` and `medea` with the paper's strategies and one `crossover`."""
    one_of("crossover", crossover, CROSSOVERS)
    return [
        f"{family}/{strategy}/{crossover}"
        for family in ("dea", "edea", "medea")
        for strategy in PAPER_STRATEGIES
    ]


def as_algorithm(algorithm: str | Algorithm) -> Algorithm:
    """The algorithm itself, checked, or the one that a name stands for."""
    if isinstance(algorithm, Algorithm):
        return check_algorithm(algorithm)
    if not isinstance(algorithm, str):
        hint = "; call the factory, as in jaxde.jso()" if callable(algorithm) else ""
        raise TypeError(f"algorithm must be a name or an Algorithm, not {algorithm!r}{hint}")
    family, _, strategy = algorithm.strip().lower().partition("/")
    known = FAMILIES | MULTI_OBJECTIVE_FAMILIES
    factory = known[one_of("algorithm", family.replace("l-s", "ls"), known)]
    if not strategy:
        return factory()
    if "strategy" not in inspect.signature(factory).parameters:
        raise ValueError(f"algorithm {family!r} has one strategy; write {family!r} alone")
    return factory(strategy)


def name_of(algorithm: Algorithm) -> str:
    return algorithm._name()


def labels_of(algorithm: Algorithm) -> tuple[str, str]:
    """The family and the strategy, by which a study can select this algorithm."""
    return algorithm._labels()


def arguments_of(algorithm: Algorithm) -> dict[str, Any]:
    """The family, and the settings as its factory takes them. A study records these."""
    return {"family": algorithm._labels()[0], **algorithm._arguments()}
