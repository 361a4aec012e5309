"""A table of keys, checked so that each fault gets a message which says what to write."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic.fields import FieldInfo

from jaxde.datafiles.errors import quote
from jaxde.reservoir.case import CaseError
from jaxde.reservoir.case.spelling import find_meant_key


class Keys(BaseModel):
    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True, defer_build=True)
    example: ClassVar[str]
    # Whether its keys are words that any user knows, and so never slips for those of another table.
    is_common: ClassVar[bool] = False

    @classmethod
    def fields_by_key(cls) -> dict[str, FieldInfo]:
        """The fields as a file names them, which may be with a word that Python keeps."""
        return {field.alias or name: field for name, field in cls.model_fields.items()}

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> dict[str, Any]:
        if not isinstance(given, Mapping):
            raise ValueError(f"must be a table such as {cls.example}, not {quote(given)}")
        fields = cls.fields_by_key()
        for key in given:
            if key not in fields:
                raise ValueError(f"unknown key {quote(key)}. {_suggest_key(str(key), cls)}")
        present = {key: value for key, value in given.items() if value is not None}
        for key, field in fields.items():
            if field.is_required() and key not in present:
                raise ValueError(f"{key} is missing. Add it, as in {cls.example}")
        return present


def list_models(parent: type[Keys] = Keys) -> Iterator[type[Keys]]:
    for model in parent.__subclasses__():
        yield model
        yield from list_models(model)


def _suggest_key(key: str, model: type[Keys]) -> str:
    common = [one for one in list_models() if one.is_common]
    every = [name for one in (*common, model) for name in one.fields_by_key()]
    choices = f"Choose from: {', '.join(model.fields_by_key())}"
    if meant := find_meant_key(key, model.fields_by_key(), every):
        return f"Did you mean {meant!r}? {choices}"
    sections = {one.section: one.fields_by_key() for one in common if hasattr(one, "section")}
    for keys in sections.values() if hasattr(model, "section") else ():
        if meant := find_meant_key(key, keys, every):
            holders = (f"a [[{section}]]" for section, own in sections.items() if meant in own)
            return f"Only {' or '.join(holders)} has {meant}. {choices}"
    return choices


Model = TypeVar("Model", bound=Keys)


def check_keys(model: type[Model], given: Any) -> Model:
    """Read `given` as a `model`, or raise a CaseError for its first fault."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
    # A list's first item goes unnumbered, since one table may stand for a list of one.
    parts = (part for part in fault["loc"] if part not in (0, "values"))
    key = "".join(f".{part}" if isinstance(part, str) else f" {part + 1}" for part in parts)[1:]
    reason = fault["msg"].removeprefix("Value error, ")
    raise CaseError(f"{key}: {reason}" if key else reason)
