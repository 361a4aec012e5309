"""A `host` function in other processes. Local functions are sent whole, and need no import."""

import _thread
import importlib
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import jaxde
from jaxde.machine import parcels

pytestmark = pytest.mark.unoptimised
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def make_shell():
    def call(x, *args):
        return call.inner(x, *args)

    return call


# One function for many tests, so that each kind of `workers` compiles once.
SHELL = make_shell()
DATA = np.linspace(0, 1, 10_000)


def solve(inner, workers, **keys):
    SHELL.inner = inner
    fun, keys = jaxde.host(SHELL, workers=workers), {"algorithm": "de", "max_evals": 200} | keys
    return jaxde.minimize(fun, [(-1, 1)] * 2, (DATA, "dam"), **keys)


def make_misfit(centre):
    return lambda x, data, site: np.sum((x - centre) ** 2) + data[len(site)]


def assert_same(found, expected):
    np.testing.assert_equal((found, found.population), (expected, expected.population))


def list_workers():
    return [one for one in multiprocessing.active_children() if "Loky" in one.name]


def wait_until(condition):
    for _ in range(1200):
        if condition():
            return
        time.sleep(0.05)
    raise AssertionError("it never happened")


def pickling_map(function, items):
    """As a pool of processes, with answers in any order."""
    return [pickle.loads(pickle.dumps(function))(item) for item in reversed(items)]


@pytest.mark.versions
def test_workers_find_the_same_and_are_never_stale():
    centre = np.array([0.1, 0.2])
    misfit = make_misfit(centre)

    def move(so_far):
        centre[1] = so_far.nfev / 1000

    for first in (0.1, 0.7):
        centre[:] = first
        expected = solve(misfit, 1, callback=move)
        centre[:] = first
        assert_same(solve(misfit, 2, callback=move), expected)
        assert abs(expected.x[0] - first) < 0.1 and not list_workers()


@pytest.mark.slow
def test_a_map_finds_the_same_and_is_sent_a_pickle_only_if_it_asks():
    misfit, lock = make_misfit(0.1), threading.Lock()
    expected = solve(misfit, 1)
    assert_same(solve(misfit, pickling_map), expected)
    with ThreadPoolExecutor(2) as threads:
        assert_same(solve(lambda *given: lock and misfit(*given), threads.map), expected)
    with pytest.raises(TypeError, match=r"the function cannot be sent to them: .*lock"):
        solve(lambda *given: lock and misfit(*given), 2)


@pytest.mark.versions
def test_an_error_arrives_as_itself_from_a_worker_without_jax():
    class Diverged(Exception):
        def __init__(self, step, has_jax):
            super().__init__(f"at step {step}")
            self.has_jax, self.lock = has_jax, threading.Lock()

    def diverge(x, *_):
        raise Diverged(7, "jax" in sys.modules)

    with pytest.raises(Diverged, match="in diverge") as raised:
        solve(diverge, 2)
    assert (str(raised.value), raised.value.has_jax, list_workers()) == ("at step 7", False, [])


def test_an_error_keeps_what_its_own_pickle_holds():
    error = pickle.loads(parcels.pickle_error(FileNotFoundError(2, "No such file", "q.csv")))
    assert (type(error), error.errno, error.filename) == (FileNotFoundError, 2, "q.csv")


@pytest.mark.versions
def test_a_digest_follows_what_a_function_does_and_not_where_it_is_written():
    def digest(file, lines, factor):
        scope = {"__name__": "__main__"}
        source = f"class Model:\n    def __call__(self, x): return {factor} * x"
        exec(compile(source, file, "exec"), scope)
        exec(compile("\n" * lines + "f = lambda x: Model()(x)", file, "exec"), scope)
        return parcels.digest_code(scope["f"])

    assert digest("cell1", 0, 2) == digest("cell2", 5, 2) != digest("cell1", 0, 3)


@posix
@pytest.mark.versions
def test_a_worker_that_dies_is_explained_and_loses_nothing(tmp_path):
    misfit, path = make_misfit(0.1), tmp_path / "run.npz"
    expected = solve(misfit, 1)

    def crash(x, *args, fatal=expected.x):
        if (x == fatal).all():
            os.kill(os.getpid(), signal.SIGKILL)
        return misfit(x, *args)

    with pytest.raises(ChildProcessError, match=r"a worker process .* died") as raised:
        solve(crash, 2, checkpoint=path, callback=lambda _: None)
    best = raised.value.result
    assert any((x == expected.x).all() for x in raised.value.points) and not list_workers()
    assert best.fun == misfit(best.x, DATA, "dam") > expected.fun
    assert_same(solve(misfit, 1, checkpoint=path), expected)


@pytest.mark.parametrize("workers", [0, -2, 1.5, True, "all", None, ThreadPoolExecutor(1)])
def test_workers_is_a_count_or_a_map(workers):
    with pytest.raises((TypeError, ValueError), match="workers must be a number of processes"):
        jaxde.host(sum, workers=workers)


def test_wrapping_again_keeps_the_workers():
    assert jaxde.host(jaxde.host(sum, workers=3)) == jaxde.host(sum, workers=3) != jaxde.host(sum)


@pytest.mark.slow
def test_a_map_that_gives_futures_is_refused():
    with ThreadPoolExecutor(1) as pool, pytest.raises(TypeError, match="give their results"):
        solve(make_misfit(0), lambda function, items: [pool.submit(function, i) for i in items])


@pytest.mark.slow
def test_data_that_was_changed_in_a_module_reaches_the_workers(tmp_path, monkeypatch):
    (tmp_path / "lake_settings.py").write_text("CENTRE = 0.1\n")
    source = "import lake_settings, threading\nLOCK = threading.Lock()\n"
    source += "def misfit(x, *_): return abs(x - lake_settings.CENTRE).sum()\n"
    (tmp_path / "lake_model.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    model = importlib.import_module("lake_model")
    before = parcels.digest_code(model.misfit)
    model.lake_settings.CENTRE = 0.6
    assert_same(found := solve(model.misfit, 2), solve(model.misfit, 1))
    assert abs(found.x - 0.6).max() < 0.1 and parcels.digest_code(model.misfit) != before


@pytest.mark.slow
@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_ends_workers_that_would_never_answer(tmp_path):
    def hang(x, *_, sign=tmp_path / "begun"):
        sign.touch()
        time.sleep(3600)

    def interrupt():
        wait_until((tmp_path / "begun").exists)
        _thread.interrupt_main()

    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        solve(hang, 2)
    wait_until(lambda: not list_workers())


@pytest.mark.slow
@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_leaves_a_map_that_never_returns():
    end = threading.Event()
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(make_misfit(0), lambda *_: _thread.interrupt_main() or end.wait())
        assert solve(make_misfit(0), 1).success
    finally:
        end.set()


@pytest.mark.slow
def test_a_front_of_blocks_with_names_and_a_constraint_is_the_same():
    def goals(p, shift):
        return np.column_stack([p["a"] ** 2, (p["a"] - shift) ** 2 + p["b"].sum(axis=1)])

    def search(workers):
        fun = jaxde.host(goals, vectorized=True, workers=workers)
        limit = jaxde.host(lambda p, shift: p["a"] - 0.75 * shift, workers=workers)
        keys = {"algorithm": jaxde.gde3(population=11), "max_evals": 110, "constraints": limit}
        return jaxde.pareto(fun, {"a": (-5, 5), "b": (0, [1, 1])}, (2.0,), **keys)

    assert_same(search(2), search(1))


@pytest.mark.slow
def test_a_store_is_extended_with_other_workers(tmp_path):
    def study(workers, seeds, **keys):
        fun = jaxde.host(SHELL, workers=workers)
        problems = {
            n: jaxde.Problem(fun, [(-1, 1)] * 2, (DATA * len(n), "dam")) for n in ("a", "bb")
        }
        return jaxde.run_study(problems, "de", seeds=seeds, max_evals=100, progress=False, **keys)

    SHELL.inner = make_misfit(0.1)
    study(1, 2, store=tmp_path)
    np.testing.assert_array_equal(study(2, 5, store=tmp_path).history, study(1, 5).history)
    assert not list_workers()


SCRIPT = """
import ctypes, os, pathlib, subprocess, sys
import numpy as np
import jaxde

def misfit(x):
    if os.environ.get("HANG") and abs(x - 0.1).max() < 0.05:
        child = subprocess.Popen(["sleep", "3600"])
        pathlib.Path(f"{os.getpid()}-{child.pid}.pids").touch()
        ctypes.PyDLL(None).sleep(3600)  # It holds the interpreter's lock, as Fortran does.
    return np.sum((x - 0.1) ** 2) + 0.0

fun = jaxde.host(misfit, workers=2)
result = jaxde.minimize(fun, [(-1, 1)] * 2, algorithm="de", max_evals=200, checkpoint="run.npz")
np.save("x.npy", result.x)
"""


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@posix
@pytest.mark.slow
def test_a_script_that_is_killed_leaves_no_process_and_goes_on(tmp_path):
    (tmp_path / "fit.py").write_text(SCRIPT)
    command = [sys.executable, "fit.py"]
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ | {"HANG": "1"}) as script:
        try:
            wait_until(lambda: list(tmp_path.glob("*.pids")))
            family = psutil.Process(script.pid).children(recursive=True)
        finally:
            script.kill()
    wait_until(lambda: all(is_gone(one.pid) for one in family))
    subprocess.run(command, cwd=tmp_path, check=True)
    expected = solve(lambda x, *_: np.sum((x - 0.1) ** 2), 1)
    assert len(family) >= 3 and np.load(tmp_path / "x.npy").tolist() == expected.x.tolist()
