"""The host's side of any long call: its device, its progress, and what Ctrl-C leaves behind.

`minimize`, `pareto`, `run_study` and the reservoirs' searches all do their work inside a `Driver`.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from jaxde._checks import flag
from jaxde._progress import Show, progress_of
from jaxde.internals.configuration import read_configuration, use_configuration
from jaxde.machine import devices
from jaxde.machine.processes import WorkerDied, use_fresh_workers
from jaxde.machine.stopping import call_interruptibly
from jaxde.solver.device_choice import DeviceChoice

Value = TypeVar("Value")
Listener = Callable[[DeviceChoice, str], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def report_choices_to(listener: Listener) -> Iterator[None]:
    """Give `listener` each choice of device that is announced within, and its line."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C. `result` is the best so far, or None if nothing had been evaluated."""

    def __init__(self, so_far: Callable[[], Any] = lambda: None) -> None:
        super().__init__()
        self._so_far = so_far

    @cached_property
    def result(self) -> Any:
        return self._so_far()


class Driver:
    """A context that turns Ctrl-C into `Interrupted`, and shows progress if that is asked for.

    The work keeps two functions up to date. At Ctrl-C, `wind_up` is called and gives a note for the
    user, or "". `so_far` gives the best result, once someone asks the exception for it. A caller
    who makes something else of the result says how with `present`, and gets no note.

    The workers of `host` functions end with the context.

    A driver that is never entered says nothing, which suits a run that is a stage of other work.
    """

    def __init__(
        self, device: Any = None, progress: bool = False, present: Callable | None = None
    ) -> None:
        self.device, self.progress = devices.check_device(device), flag("progress", progress)
        self.so_far: Callable[[], Any] = lambda: None
        self.wind_up: Callable[[], str] = lambda: ""
        self._present = present
        self._listener: Listener | None = None
        self._held = ExitStack()

    def __enter__(self) -> Self:
        self._listener = _listener.get()
        self._held.enter_context(use_fresh_workers())
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        self._held.__exit__(kind, error, traceback)
        if isinstance(error, WorkerDied):
            error.so_far = self._present_so_far
        if isinstance(error, KeyboardInterrupt):
            stopped = Interrupted(self._present_so_far)
            if (note := self.wind_up()) and not self._present:
                stopped.add_note(note)
            raise stopped.with_traceback(traceback) from None

    def _present_so_far(self) -> Any:
        best = self.so_far()
        return self._present(best) if self._present and best is not None else best

    def announce(self, choice: DeviceChoice, dtype: np.dtype) -> None:
        """Say where the work runs. Beside a progress bar, only if there was a choice to make."""
        if self._listener:
            self._listener(choice, choice.describe(dtype))
        elif self.progress and choice.guess:
            print(choice.describe(dtype), file=sys.stderr, flush=True)

    def start_progress(self, total: int | None, unit: str, done: int = 0) -> Show:
        """Start showing progress. Gives a function to call with the count so far and a remark."""
        return self._held.enter_context(progress_of(total, unit, self.progress, done))

    def call(self, work: Callable[[], Value]) -> Value:
        """Do `work` in another thread with this one's JAX settings, so that Ctrl-C is heard."""
        configuration = read_configuration()

        def run() -> Value:
            with use_configuration(configuration), devices.use_cpu():
                return work()

        return call_interruptibly(run)
