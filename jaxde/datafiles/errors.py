"""Saying what is wrong with a file, and where."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class DataError(ValueError):
    """A fault in what a user gave. The message says where it is, and what to do."""


@contextmanager
def within(place: str, kind: type[DataError] | None = None) -> Iterator[None]:
    """Puts `place` before the message of any DataError from the block, and makes it a `kind`."""
    try:
        yield
    except DataError as error:
        raise (kind or type(error))(f"{place}: {error}" if place else str(error)) from None


def shown(value: Any) -> str:
    """A value from outside, fit for a message: on one line, and short."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def check_limit(count: int, limit: int, what: str, fix: str) -> None:
    if count > limit:
        raise DataError(f"{count:,} {what} are more than the limit of {limit:,}. {fix}")
