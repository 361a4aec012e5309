"""Where tiles run: threads over this machine's devices, or the workers of a Dask cluster."""

import itertools
import math
import os
import pickle
import sys
import threading
import time
import uuid
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import psutil

from jaxde._checks import whole_number
from jaxde._version import __version__
from jaxde.solver import devices, execution
from jaxde.solver.execution import Tile
from jaxde.solver.program import Program
from jaxde.solver.result import Result
from jaxde.solver.stopping import stopped_by

Outcome = tuple[Result, float]
SCHEDULER_GONE = "the Dask scheduler went away during the study"


class Device(NamedTuple):
    name: str
    side_by_side: bool
    memory: int


class Workers(Protocol):
    device: Device

    def count(self) -> int:
        """How many tiles to keep in hand."""

    def submit(self, program: Program, tile: Tile, capacity: int) -> Future[Outcome]: ...

    def stop(self) -> None:
        """Tell the tiles in hand to end where they are."""

    def close(self) -> None:
        """Give up the tiles in hand, without waiting for them."""


def workers_for(executor: Any) -> Workers:
    # A user who holds a client has imported Dask already.
    dask = sys.modules.get("distributed")
    if dask and isinstance(executor, dask.Client):
        return Cluster(executor)
    if executor is not None and not isinstance(executor, int):
        raise TypeError(
            f"executor must be a dask.distributed.Client or a number of threads, not {executor!r}"
        )
    return Threads(None if executor is None else whole_number("executor", executor, 1, 4096))


def local_device() -> Device:
    local = devices.local_devices()
    first, several = local[0], f"{len(local)} × " * (len(local) > 1)
    memory = (first.memory_stats() or {}).get("bytes_limit") or psutil.virtual_memory().available
    return Device(f"{several}{first.device_kind}", devices.side_by_side(first), memory)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    """One XLA call uses several cores badly, so each core runs a tile of its own."""

    def __init__(self, threads: int | None) -> None:
        self.device = local_device()
        local = devices.local_devices()
        spare = 0 if self.device.side_by_side else cores()
        self._count = threads or max(len(local), spare)
        self._devices, self._own = itertools.cycle(local), threading.local()
        self._stop = threading.Event()
        self._pool = ThreadPoolExecutor(self._count, "jaxde", self._take_device)

    def _take_device(self) -> None:
        self._own.device = next(self._devices)

    def count(self) -> int:
        # One more waits its turn, so that no core idles while a result is stored.
        return self._count + 1

    def submit(self, program: Program, tile: Tile, capacity: int) -> Future[Outcome]:
        def run() -> Outcome:
            with stopped_by(self._stop):
                return execution.run_tile(program, tile, self._own.device, capacity)

        return self._pool.submit(run)

    def stop(self) -> None:
        self._stop.set()

    def close(self) -> None:
        self.stop()
        self._pool.shutdown(wait=False, cancel_futures=True)


class Cluster:
    """Dask itself runs a tile again if its worker dies."""

    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._pickled: dict[Program, bytes] = {}
        self._threads, self._counted_at = 0, -math.inf
        self._study = uuid.uuid4().hex
        version, device = self._executor.submit(_worker_facts).result()
        if version != __version__:
            raise ValueError(
                f"the cluster's workers have jaxde {version} and this machine has {__version__}. "
                "Install the same version everywhere"
            )
        self.device = device._replace(name=f"{device.name} (Dask)")

    def count(self) -> int:
        # Workers come and go, but asking costs a round trip.
        if time.monotonic() > self._counted_at + 1:
            try:
                self._threads = sum(self._client.nthreads().values())
            except OSError as error:
                raise ConnectionError(SCHEDULER_GONE) from error
            self._counted_at = time.monotonic()
        return 2 * max(1, self._threads)

    def submit(self, program: Program, tile: Tile, capacity: int) -> Future[Outcome]:
        import cloudpickle

        if self._client.status != "running":
            raise ConnectionError(SCHEDULER_GONE)
        if program not in self._pickled:
            self._pickled[program] = cloudpickle.dumps(program)
        pickled = self._pickled[program]
        return self._executor.submit(_on_worker, self._study, pickled, tile, capacity)

    def stop(self) -> None:
        def tell_workers() -> None:
            # A cluster that is gone has nothing left to stop.
            with suppress(Exception):
                self._client.run(_stop_on_worker, self._study)

        # In a thread, since a worker that hangs must not hold up Ctrl-C.
        threading.Thread(target=tell_workers, daemon=True).start()

    def close(self) -> None:
        if self._client.status == "running":
            self._executor.shutdown(wait=False)


def _worker_facts() -> tuple[str, Device]:
    return __version__, local_device()


_looking_up = threading.Lock()
_turns = itertools.count()
# The same bytes must give the same functions, or each tile would be compiled anew.
_unpickled = lru_cache(maxsize=128)(pickle.loads)


@lru_cache(maxsize=1024)
def _stop_of(study: str) -> threading.Event:
    return threading.Event()


def _stop_on_worker(study: str) -> None:
    with _looking_up:
        _stop_of(study).set()


def _on_worker(study: str, pickled: bytes, tile: Tile, capacity: int) -> Outcome:
    with _looking_up:
        program, stop = _unpickled(pickled), _stop_of(study)
    local = devices.local_devices()
    with stopped_by(stop):
        return execution.run_tile(program, tile, local[next(_turns) % len(local)], capacity)


def connect(address: str, seconds: float = 5) -> Any:
    """A client of the Dask scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            'a scheduler needs the extra "cluster": pip install ".[cluster]" in a clone of jaxde'
        ) from None
    try:
        return Client(address, timeout=seconds, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {address} ({error}). Check the address, such as "
            "tcp://HOST:8786, and that `dask scheduler` is running there"
        ) from error
