"""What a worker does: it calls the user's function, and ends with the process that started it.

Workers import this file, so it must not import JAX.
"""

import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import psutil

from jaxde.machine.parcels import Parcel, pickle_error, restore_module

# A point, or a block of them, with its number.
Job = tuple[int, Any]
# That number, the function's values, and the seconds that they took.
Answer = tuple[int, np.ndarray, float]

# Cheap points travel together, so that the journey is a small part of the time.
TASK_SECONDS = 0.02
# Room for an objective and its constraints, each with its arguments.
_MOST_OPENED = 8
_WATCH_SECONDS = 0.2

is_worker = False
_opened: dict[str, Any] = {}
_restored: dict[str, str] = {}
_opening = threading.Lock()


class RaisedInWorker(Exception):
    """Carries the pickle of an exception, which a pool might fail to carry itself."""


def answer(function: Callable[..., Any], args: Sequence[Any], job: Job) -> Answer:
    start = time.perf_counter()
    returned = function(job[1], *args)
    # A copy, since the function may fill the same array each time.
    values = np.array(returned)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"a jaxde.host function must return real numbers, not {returned!r}")
    return job[0], values, time.perf_counter() - start


def answer_all(parcels: list[Parcel], jobs: list[Job]) -> list[Answer] | None:
    """Answers for as many `jobs` as fill a task's time, or None if an empty parcel is needed."""
    try:
        with _opening:
            call = _open(parcels)
        if call is None:
            return None
        answers, end = [], time.perf_counter() + 2 * TASK_SECONDS
        for job in jobs:
            answers.append(answer(call[0], call[1], job))
            if time.perf_counter() > end:
                break
        return answers
    except BaseException as error:
        frames = "".join(traceback.format_exception(error)).rstrip()
        error.add_note(f"It was raised in a worker process:\n{frames}")
        raise RaisedInWorker(pickle_error(error)) from None
    finally:
        # A worker may be killed, with what it printed still in its buffer.
        with suppress(AttributeError, OSError, ValueError):
            sys.stdout.flush()


def answer_one(parcels: list[Parcel], job: Job) -> Answer:
    return (answer_all(parcels, [job]) or [])[0]


def _open(parcels: list[Parcel]) -> list[Any] | None:
    known = {*_opened, *_restored.values()}
    if any(content is None and key not in known for key, content in parcels):
        return None
    for key, content in parcels[:2]:
        # Last in the dict is last used.
        _opened[key] = _opened.pop(key) if key in _opened else pickle.loads(content or b"")
    for key in list(_opened)[:-_MOST_OPENED]:
        del _opened[key]
    for key, content in parcels[2:]:
        if key not in known:
            _restored[restore_module(content or b"")] = key
    return [_opened[key] for key, _ in parcels[:2]]


def begin_work(parent: int, group: int | None, path: list[str]) -> None:
    """Set up a new worker. The process `group`, if there is one, is killed when the work ends."""
    global is_worker
    is_worker, sys.path[:] = True, path
    # Ctrl-C is the parent's to handle. A simulator that heard it might return a wrong value.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if group:
        os.setpgid(0, group)
        # Outside the terminal's group, a program that read from it would be suspended.
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_end_with, args=(psutil.Process(parent),), daemon=True).start()


def _end_with(parent: psutil.Process) -> None:
    with suppress(psutil.Error):
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    os._exit(1)
