"""What is tuned: anything that makes an algorithm from keyword settings."""

import dataclasses
import inspect
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from jaxde._checks import suggestion
from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.classic import CROSSOVERS
from jaxde.algorithms.names import (
    FAMILIES,
    MULTI_OBJECTIVE_FAMILIES,
    arguments_of,
    as_algorithm,
    labels_of,
)

_FACTORIES = FAMILIES | MULTI_OBJECTIVE_FAMILIES


class Family:
    """A name, a factory, a class, a `partial` of either, or an algorithm to vary."""

    def __init__(self, given: Any) -> None:
        self._factory = inner = _factory_of(given)
        self.fixed: set[str] = set()
        while isinstance(inner, partial):
            self.fixed |= inner.keywords.keys()
            inner = inner.func
        self.name = getattr(inner, "__name__", "the family").replace("<lambda>", "the family")
        parameters = inspect.signature(self._factory).parameters.values()
        self._takes_any = any(one.kind == one.VAR_KEYWORD for one in parameters)
        self._parameters = {
            one.name: one
            for one in parameters
            if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)
        }
        self.defaults = {
            name: one.default
            for name, one in self._parameters.items()
            if one.default is not one.empty
        }
        self.required = [name for name in self._parameters if name not in self.defaults]
        # None often stands for a value that the algorithm then holds, as for `crossover`.
        with suppress(Exception):
            held = arguments_of(self.build({}))
            self.defaults |= {k: held.get(k) for k, value in self.defaults.items() if value is None}

    def build(self, settings: dict[str, Any]) -> Algorithm:
        made = self._factory(**settings)
        if not isinstance(made, Algorithm):
            raise TypeError(f"family must make an Algorithm, but {self.name} returned {made!r}")
        return as_algorithm(made)

    def check_names(self, names: list[Any]) -> None:
        for name in names:
            if not isinstance(name, str):
                raise TypeError(f"the keys of space must be names of settings, not {name!r}")
            if name not in self._parameters and not self._takes_any:
                advice = suggestion(name, self._parameters) if self._parameters else "It has none"
                raise ValueError(f"{self.name} has no setting {name!r}. {advice}")
        for name in self.required:
            if name not in names:
                raise ValueError(
                    f"{self.name} has no default for {name!r}. Put it into space, or fix it with "
                    "functools.partial"
                )

    def kind_of(self, name: str) -> type | None:
        """`float` or `int`, if the setting's annotation or default says which it takes."""
        if (parameter := self._parameters.get(name)) is None:
            return None
        annotation = parameter.annotation
        if annotation is float or isinstance(parameter.default, float):
            return float
        words = re.findall(r"\w+", str(annotation))
        return float if "float" in words else int if {"int", "int32"} & set(words) else None


def _factory_of(given: Any) -> Callable[..., Any]:
    if isinstance(given, str):
        return _factory_of_name(given)
    if isinstance(given, Algorithm):
        return _factory_of_instance(given)
    if not callable(given):
        raise TypeError(
            "family must be a name such as 'medea', a function that makes an algorithm, a "
            f"subclass of Algorithm or an algorithm, not {given!r}"
        )
    return given


def _factory_of_name(name: str) -> Callable[..., Any]:
    factory = _FACTORIES[labels_of(as_algorithm(name))[0]]
    strategy = name.strip().lower().partition("/")[2]
    # Apart, so that the space may vary either.
    stem, _, ending = strategy.rpartition("/")
    if ending in CROSSOVERS:
        return partial(factory, strategy=stem, crossover=ending)
    return partial(factory, strategy=strategy) if strategy else factory


def _factory_of_instance(algorithm: Algorithm) -> Callable[..., Any]:
    kind = type(algorithm)
    if not kind.__module__.startswith("jaxde."):
        fields = (one.name for one in dataclasses.fields(algorithm) if one.init)
        return partial(kind, **{name: getattr(algorithm, name) for name in fields})
    # A built-in one's fields are not its settings, and only its factory checks them.
    arguments = arguments_of(algorithm)
    name = arguments.pop("family")
    with suppress(KeyError, TypeError, ValueError):
        if (factory := partial(_FACTORIES[name], **arguments))() == algorithm:
            return factory
    raise ValueError(
        f"the settings of this {name} cannot all be read back from it. Give "
        f"functools.partial(jaxde.{name}, ...) with the same arguments in its place"
    )
