"""Compiles each program once, however many threads ask, and without holding up Ctrl-C."""

import threading
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from jaxde.internals import kernel
from jaxde.internals.configuration import use_configuration
from jaxde.internals.precision import use_precision
from jaxde.machine import devices
from jaxde.machine.stopping import check_stop, start_thread, wait_for
from jaxde.solver.keeping.kept_programs import compile_or_load
from jaxde.solver.program import Carried, Inputs, Program, TileTracer


@contextmanager
def use_settings_of(program: Program, device: Any) -> Iterator[None]:
    """Set what a thread must set before it traces, compiles or runs `program`."""
    configuration = use_configuration(program.configuration)
    with use_precision(program.dtype), configuration, jax.default_device(device):
        yield


class Compilation:
    """A program on a device.

    `paces` has the evaluations, of the search and of polish, that last filled a stretch, for each
    member of a joined problem.
    """

    def __init__(self, program: Program, device: Any, together: bool) -> None:
        self._program, self._device, self._together = program, device, together
        self._native = not together
        self._lock = threading.Lock()
        self._executable: Future[Any] | None = None
        self.shapes: Carried
        self.paces: dict[int, np.ndarray] = defaultdict(lambda: np.ones(2))

    def build(self, inputs: Inputs) -> Any:
        """The executable. The first caller traces it, and all wait for the compiler."""
        with self._lock:
            if self._executable is None:
                check_stop()
                tracer = TileTracer(self._program, self._together, self._native)
                with use_settings_of(self._program, self._device):
                    self.shapes, traced = tracer.trace(inputs)
                    lowered = traced.lower()
                whole = self._native and kernel.fits_one_kernel(traced.jaxpr)
                check_stop()
                # XLA cannot be stopped while it compiles, so its result is kept for the next call.
                self._executable = start_thread(lambda: self._compile(lowered, whole))
            executable, native = self._executable, self._native
        try:
            return wait_for(executable)
        except jax.errors.JaxRuntimeError:
            if not native:
                raise
        return self.build(inputs)

    def _compile(self, lowered: Any, in_one_kernel: bool) -> Any:
        try:
            with use_settings_of(self._program, self._device):
                options = None if self._together else kernel.find_cpu_options(in_one_kernel)
                return compile_or_load(lowered, options, self._device)
        except Exception:
            # XLA may have handed part of the loop to a library, which one kernel cannot call. Or
            # memory ran out, which need not happen again.
            with self._lock:
                self._executable, self._native = None, False
            raise


_cache_lock = threading.Lock()


# Room for BBOB's 24 functions with every algorithm, in two dimensions.
@lru_cache(maxsize=512)
def _compilation(sizes: tuple[int, ...], *key: Any) -> Compilation:
    return Compilation(*key)


def find_compilation(program: Program, device: Any, sizes: tuple[int, ...]) -> Compilation:
    """The one compilation for a tile of these `sizes`, built or not."""
    with _cache_lock:
        return _compilation(sizes, program, device, devices.runs_side_by_side(device))
