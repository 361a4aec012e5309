"""Spreads the calls of a user's function over worker processes.

The workers are new interpreters, since a process that runs JAX must not be forked. They last for
one call of `minimize` or its like, so the next call meets nothing that they remember.
"""

import math
import multiprocessing
import os
import pickle
import re
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import jax

from jaxde.machine import errands
from jaxde.machine.errands import Answer, Job, RaisedInWorker, answer_all
from jaxde.machine.parcels import Packer, Parcel
from jaxde.machine.stopping import start_thread

POLL_SECONDS = 0.05
# A smaller parcel goes with every task, and a larger one only to a worker that lacks it.
_LARGE_BYTES = 2**14
# Outside any call, as under `evolve`, nothing says when the run is over.
_IDLE_SECONDS = 2
_WORKER_SETTINGS = {
    # Or loky would take a simulator's own memory for a leak, and restart the worker.
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",
    # Or the first worker whose function uses JAX would take most of a GPU.
    "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
}


class WorkerDied(ChildProcessError):
    """A worker ended while `points` were in hand. `result` is the best so far, or None."""

    points: list[Any]
    so_far: Callable[[], Any] | None = None

    @cached_property
    def result(self) -> Any:
        return self.so_far and self.so_far()


class _Pool:
    def __init__(self, count: int) -> None:
        # Imported here, since most runs have no workers.
        from loky import ProcessPoolExecutor

        self.users, self.has_strays, self._guard = 0, False, None
        self.timer: threading.Timer | None = None
        if os.name == "posix":
            # Its input ends when this process does, even by kill -9. It then kills its group: the
            # workers, whose own threads a simulator can hold up, and all that they started.
            command = ["/bin/sh", "-c", "read line; kill -s KILL 0"]
            self._guard = subprocess.Popen(command, stdin=subprocess.PIPE, process_group=0)
        # A new thread has the process's own setting, as those on which XLA calls back do.
        has_x64 = start_thread(lambda: jax.config.read("jax_enable_x64")).result()
        self.executor = ProcessPoolExecutor(
            count,
            initializer=errands.begin_work,
            initargs=(os.getpid(), self._guard and self._guard.pid, sys.path),
            env=_WORKER_SETTINGS | {"JAX_ENABLE_X64": str(has_x64)},
        )

    def close(self) -> None:
        self.executor.shutdown(kill_workers=self.has_strays)
        if self._guard:
            self._guard.communicate()


_lock = threading.RLock()
# By their number of workers. A pool that is no longer here is closed by its last user.
_pools: dict[int, _Pool] = {}
_packer = Packer()
_open_calls = 0


@contextmanager
def use_fresh_workers() -> Iterator[None]:
    """Wrap a call, so that any workers begin and end with it."""
    renew_workers(1)
    try:
        yield
    finally:
        renew_workers(-1)


def renew_workers(more_calls: int = 0) -> None:
    """End the workers, each once nobody uses it. Whoever needs some then starts new ones."""
    global _open_calls, _packer
    with _lock:
        _open_calls, _packer = _open_calls + more_calls, Packer()
        idle = [pool for pool in _pools.values() if not pool.users]
        _pools.clear()
    for pool in idle:
        pool.close()


def pack_afresh() -> None:
    """Have the functions sent again, since the user's code may have changed their data."""
    global _packer
    _packer = Packer(_packer.era)


def pack_call(function: Callable[..., Any], args: tuple[Any, ...]) -> list[Parcel]:
    return (_packer if _open_calls else Packer(_packer.era)).pack(function, args)


@contextmanager
def _use_pool(count: int) -> Iterator[_Pool]:
    with _lock:
        pool = _pools[count] = _pools.get(count) or _Pool(count)
        pool.users += 1
        if pool.timer:
            pool.timer.cancel()
    try:
        yield pool
    finally:
        with _lock:
            pool.users -= 1
            if pool.has_strays and _pools.get(count) is pool:
                del _pools[count]
            is_last = not pool.users and _pools.get(count) is not pool
            if not pool.users and not is_last and not _open_calls:
                pool.timer = threading.Timer(_IDLE_SECONDS, renew_workers)
                pool.timer.daemon = True
                pool.timer.start()
        if is_last:
            pool.close()


def can_start_workers() -> bool:
    """Whether to. A worker, of jaxde's or of a Dask cluster's, does its own evaluations."""
    return not errands.is_worker and not multiprocessing.current_process().daemon


def answer_in_workers(
    count: int,
    function: Callable[..., Any],
    args: tuple[Any, ...],
    jobs: list[Job],
    is_stopped: Callable[[], bool],
) -> Generator[Answer, None, None]:
    """The answers to `jobs` as they come, from `count` processes, until it `is_stopped`."""
    whole = pack_call(function, args)
    light = [Parcel(one.key, None) if len(one[1] or b"") > _LARGE_BYTES else one for one in whole]
    running: dict[Future[Any], list[Job]] = {}
    waiting, slowest = deque(jobs), 0.0
    with _use_pool(count) as pool, raise_as_itself():
        try:
            while (waiting or running) and not is_stopped():
                while waiting and len(running) < count:
                    fitting = errands.TASK_SECONDS / slowest if slowest else 1
                    size = math.ceil(min(fitting, len(waiting) / count))
                    task = [waiting.popleft() for _ in range(size)]
                    running[pool.executor.submit(answer_all, light, task)] = task
                done = wait(running, POLL_SECONDS, FIRST_COMPLETED).done
                # What has been paid for comes before any error.
                for future in sorted(done, key=lambda one: one.exception() is not None):
                    answers, task = future.result(), running.pop(future)
                    if answers is None:
                        running[pool.executor.submit(answer_all, whole, task)] = task
                    else:
                        waiting.extend(task[len(answers) :])
                        slowest = max(slowest, *(seconds for _, _, seconds in answers))
                        yield from answers
        except BrokenExecutor as error:
            pool.has_strays = True
            raise _explain_death(error, running) from None
        finally:
            pool.has_strays |= bool(running)


def _explain_death(error: Exception, running: dict[Future[Any], list[Job]]) -> WorkerDied:
    codes = re.search(r"exit codes of the workers are \{(.+)\}", str(error))
    died = WorkerDied(
        f"a worker process of jaxde.host died{f' with {codes[1]}' if codes else ''}. Either the "
        "function crashed or exited, or the system killed it, as it does when memory runs out: "
        "then use fewer workers. This exception's points are those that were in hand, and its "
        "result is the best so far. A run with a checkpoint or a store goes on when started again"
    )
    died.points = [x for task in running.values() for _, x in task]
    return died


@contextmanager
def raise_as_itself() -> Iterator[None]:
    try:
        yield
    except RaisedInWorker as carrier:
        raise pickle.loads(carrier.args[0]) from None
