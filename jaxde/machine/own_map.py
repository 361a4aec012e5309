"""Spreads the calls of a user's function over a `map` of theirs."""

import queue
import threading
from collections.abc import Callable, Generator
from functools import cache, partial
from typing import Any

from jaxde.machine.errands import Answer, Job, answer, answer_one
from jaxde.machine.processes import POLL_SECONDS, pack_call, raise_as_itself
from jaxde.machine.stopping import Stopped


class _MappedCall:
    """What the map is given. It is packed only if the map pickles it, and lambdas are too."""

    def __init__(self, function: Callable[..., Any], args: tuple[Any, ...]) -> None:
        self._answer = partial(answer, function, args)
        self._pack = cache(partial(pack_call, function, args))
        self.is_wanted = True

    def __call__(self, job: Job) -> Answer:
        if not self.is_wanted:
            raise Stopped
        return self._answer(job)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (answer_one, self._pack())


def answer_by_map(
    own_map: Callable[..., Any],
    function: Callable[..., Any],
    args: tuple[Any, ...],
    jobs: list[Job],
    is_stopped: Callable[[], bool],
) -> Generator[Answer, None, None]:
    """The answers to `jobs` as they come, until it `is_stopped`."""
    call, left = _MappedCall(function, args), {number for number, _ in jobs}
    arrived: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def gather() -> None:
        try:
            with raise_as_itself():
                for found in own_map(call, jobs):
                    if not call.is_wanted:
                        return
                    arrived.put(found)
            arrived.put(None)
        except BaseException as error:
            arrived.put(error)

    # A thread that can be left behind, since a pool whose processes heard Ctrl-C never returns.
    threading.Thread(target=gather, daemon=True).start()
    try:
        while not is_stopped():
            try:
                found = arrived.get(timeout=POLL_SECONDS)
            except queue.Empty:
                continue
            if isinstance(found, BaseException):
                raise found
            if found is None and not left:
                return
            if not isinstance(found, tuple | list) or len(found) != 3 or found[0] not in left:
                raise TypeError(
                    "workers(function, items) must give function(item) once for each item, as map "
                    "does. If it gives futures, give their results"
                )
            left.remove(found[0])
            yield found[0], found[1], found[2]
    finally:
        call.is_wanted = False
