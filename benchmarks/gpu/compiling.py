"""Takes the program that a call would run on a GPU, compiles it for one, and counts."""

import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import jax

from benchmarks.gpu.counting import Generation, Module
from benchmarks.gpu.targets import Target, placed
from jaxde.internals.precision import use_precision
from jaxde.machine import devices
from jaxde.reservoir.solving import search
from jaxde.reservoir.solving.exact import Optimum
from jaxde.solver.compilation import Compilation
from jaxde.solver.program import TileTracer
from jaxde.study import hardware

# The share of a GPU's memory that JAX takes.
_USABLE = 0.75
_LAUNCH_SECONDS = 5e-6


class Counts(NamedTuple):
    """`evaluations` are those of one generation of all the runs."""

    generation: Generation
    runs: int
    evaluations: int
    memory_bytes: int
    compile_seconds: float

    @property
    def bytes_an_evaluation(self) -> float:
        return self.generation.bytes / self.evaluations

    def estimated_seconds(self, target: Target) -> float:
        """Of a generation. A kernel is charged its launch or its bytes, and no arithmetic."""
        return sum(
            kernel.repeats * max(_LAUNCH_SECONDS, kernel.bytes / target.bytes_a_second)
            for kernel in self.generation.kernels
        )


class _Caught(Exception):
    pass


def of_call(call: Callable[[], object], target: Target) -> Counts:
    """The first program that `call` compiles. It is stopped there, so nothing is run."""

    def catch(compilation, inputs):
        raise _Caught(compilation._program, inputs)

    with (
        mock.patch.object(devices, "runs_side_by_side", lambda device: True),
        mock.patch.object(Compilation, "build", catch),
        mock.patch.object(hardware, "read_available_memory", lambda: _USABLE * target.memory_bytes),
        mock.patch.object(search, "optimum_of", lambda case: Optimum(None, reason="not asked")),
    ):
        try:
            call()
        except _Caught as caught:
            program, inputs = caught.args
    start = time.perf_counter()
    with use_precision(program.dtype):
        shapes, traced = TileTracer(program, True, False).trace(placed(inputs, target))
        lowered = traced.lower()
        return _counted(lowered, *shapes.run.state.violation.shape, "generations", start)


def of_function(make, runs: int, population: int, target: Target) -> Counts:
    """`make()` gives a function of a key, which goes under `jit(vmap)` in float64."""
    with use_precision("float64"):
        one_run, start = make(), time.perf_counter()
        seeds = placed(jax.ShapeDtypeStruct((runs,), "int32"), target)
        lowered = jax.jit(jax.vmap(lambda seed: one_run(jax.random.key(seed)))).lower(seeds)
        return _counted(lowered, runs, population, "", start)


def _counted(lowered, runs: int, population: int, scope: str, start: float) -> Counts:
    # From XLA's own files, since jax 0.7 tells nothing of a program for an absent device.
    with tempfile.TemporaryDirectory() as folder:
        lowered.compile({"xla_dump_to": folder, "xla_dump_hlo_as_text": True})
        seconds = time.perf_counter() - start
        (text,), (buffers,) = (
            [file.read_text() for file in Path(folder).glob(f"*after_optimizations{ending}.txt")]
            for ending in ("", "-buffer-assignment")
        )
    memory = sum(map(int, re.findall(r"^allocation \d+: size (\d+)", buffers, re.MULTILINE)))
    return Counts(Module(text).generation(scope), runs, runs * population, memory, seconds)
