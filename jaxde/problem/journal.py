"""What `host` functions returned since a run last paused, so that a checkpoint need not pay twice.

XLA calls back without saying for which run. So a journal takes every call of its own functions with
its own arguments, and knows a generation by its points.
"""

import hashlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxde._cache_key import CacheKey
from jaxde.internals.jaxprs import is_key

# For each row of a generation that has been evaluated, the function's values.
Entries = dict[int, list[float]]

_open: list["Journal"] = []


class Page(NamedTuple):
    """One generation of the journal's function number `caller`."""

    caller: int
    points: np.ndarray
    entries: Entries
    count_work: Callable[[float], None]

    def note(self, row: int, values: np.ndarray, seconds: float) -> None:
        self.entries[row] = values.astype(float, copy=False).tolist()
        self.count_work(seconds)


class Journal:
    """The calls of some `callers`, each a function, any names of its variables, and its arguments.

    `earlier` are the entries of an ended process. `count_work` hears the seconds of each new one.
    """

    def __init__(
        self,
        callers: Sequence[tuple[Any, ...]],
        earlier: dict[str, Entries],
        count_work: Callable[[float], None],
    ) -> None:
        self._callers = [_identify(*caller) for caller in callers]
        self._earlier, self._count_work = earlier, count_work
        self.pages: dict[str, Page] = {}

    def list_entries(self) -> dict[str, Entries]:
        pages = self.pages.copy()
        return self._earlier | {key: page.entries.copy() for key, page in pages.items()}

    def _turn_page(self, caller: Hashable, points: np.ndarray) -> Iterator[Page]:
        if caller in self._callers:
            at = self._callers.index(caller)
            key = f"{at} {hashlib.sha256(points.tobytes()).hexdigest()}"
            # Earlier entries serve once, so that a noisy function is still called for each trial.
            page = Page(at, points.copy(), self._earlier.get(key, {}), self._count_work)
            self.pages[key] = page
            self._earlier.pop(key, None)
            yield page


@contextmanager
def keep_journal(journal: Journal) -> Iterator[None]:
    _open.append(journal)
    try:
        yield
    finally:
        _open.remove(journal)


def open_pages(points: np.ndarray, *caller: Any) -> list[Page]:
    """A page for these `points` in each journal that follows the `caller`."""
    return [page for one in list(_open) for page in one._turn_page(_identify(*caller), points)]


def _identify(function: Any, names: Any, args: tuple[Any, ...]) -> Hashable:
    def describe(leaf: Any) -> Hashable:
        leaf = jax.random.key_data(leaf) if is_key(leaf) else leaf
        is_numeric = isinstance(leaf, np.ndarray | np.generic | jax.Array | int | float | complex)
        return np.asarray(leaf).tobytes() if is_numeric else CacheKey(leaf)

    return function, names, tuple(map(describe, jax.tree.leaves(args)))
