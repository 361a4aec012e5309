"""Turns an algorithm's annotated attributes into keyword settings, of which numbers are traced."""

import dataclasses
import inspect
from typing import Any, dataclass_transform

import jax
import numpy as np

from jaxde.algorithms.settings import Range


def split_settings(settings: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    # The fields are looked up each time: a class that is unpickled gets them after it is made.
    traced: dict[str, Any] = {}
    fixed: dict[str, Any] = {}
    for field in dataclasses.fields(settings):
        value = getattr(settings, field.name)
        is_number = field.type in (float, "float", Range, np.int32)
        (traced if is_number or isinstance(value, Component) else fixed)[field.name] = value
    return traced, fixed


def list_settings(settings: Any) -> dict[str, Any]:
    """The settings as a study records them."""

    def as_given(value: Any) -> Any:
        if isinstance(value, Component):
            return {"class": type(value).__name__, **list_settings(value)}
        return value.low if isinstance(value, Range) and value.low == value.high else value

    return {one.name: as_given(getattr(settings, one.name)) for one in dataclasses.fields(settings)}


def without_defaults(arguments: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """Leave out the settings that a store may be older than, while they change nothing."""
    return {k: value for k, value in arguments.items() if k not in defaults or value != defaults[k]}


def _flatten(settings: Any) -> tuple[list[Any], Any]:
    traced, fixed = split_settings(settings)
    return list(traced.values()), (tuple(traced), tuple(fixed.items()))


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Fields:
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


class Component(Fields):
    """A setting that has settings of its own, whose numbers are traced too."""
