"""A real scheduler and real workers, as processes on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import pytest

import jaxde
from jaxde.study import cluster as dask_cluster
from jaxde.study import tiling
from jaxde.study.netcdf import load_runs, save_runs
from jaxde.study.store.manifest import Store
from jaxde.study.workers import connect
from tests.study.fits import fit_all, fits
from tests.study.loopback import default_client
from tests.study.small import assert_same_runs, problem, study

pytest.importorskip("distributed")
pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    """`connect` sets a variable, which must reach neither the workers nor later tests."""
    monkeypatch.setattr("jaxde.study.workers.forgo_preallocation", lambda: None)


@contextmanager
def started(folder, *options, **variables):
    """A client, the scheduler's and two workers' processes, and a way to add a worker."""

    def dask(role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *options]
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        environment = os.environ | {"TMPDIR": str(folder)} | variables
        root = Path(__file__).parents[2]
        processes.append(
            subprocess.Popen(
                [*command, *local], cwd=root, env=environment, stderr=subprocess.DEVNULL
            )
        )

    def add_worker():
        dask("worker", address, "--nthreads", "1", "--local-directory", str(folder), *options)

    processes, file = [], folder / "scheduler.json"
    try:
        dask("scheduler", "--port", "0", "--scheduler-file", str(file))
        while not (file.exists() and file.read_text().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        add_worker()
        add_worker()
        with connect(address, 30) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes, add_worker
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def cluster(tmp_path):
    with started(tmp_path, "--no-nanny") as (client, processes, _):
        yield client, processes


@pytest.fixture(scope="module")
def shared_address(tmp_path_factory):
    with ExitStack() as stack:
        with mock.patch("jaxde.study.workers.forgo_preallocation"):
            client, *_ = stack.enter_context(started(tmp_path_factory.mktemp("dask"), "--no-nanny"))
        yield client.scheduler.address


@pytest.fixture
def client(shared_address):
    """Tests that kill no process share a cluster, which takes seconds to start."""
    with connect(shared_address, 30) as client:
        yield client


@pytest.mark.versions
def test_results_are_written_and_read_beside_a_default_client(tmp_path):
    import dask

    with default_client(tmp_path) as client:
        scheduler = dask.config.get("scheduler")
        runs = study(executor=client, store=tmp_path / "store")
        assert_same_runs(load_runs(tmp_path / "store"), runs)
        save_runs(runs.chunk(seed=2), tmp_path / "chunked.nc")
        assert_same_runs(load_runs(tmp_path / "chunked.nc"), runs)
        assert dask.config.get("scheduler") == scheduler
    assert_same_runs(runs, study())


def test_workers_take_noise_traces_and_own_budgets(client):
    def noisy(x, key):
        return (x**2).sum() + jax.random.normal(key)

    problems = [jaxde.Problem(noisy, [(-1, 1)], noisy=True, max_evals=n) for n in (200, 300)]
    given = {"seeds": 3, "progress": False, "trace": {"first": lambda state: state.x[0]}}
    there = jaxde.run_study(problems, "de", executor=client, **given)
    assert there.equals(jaxde.run_study(problems, "de", **given))


def test_workers_take_many_data_sets_in_a_tile(client, tmp_path):
    assert_same_runs(fit_all(fits(80), executor=client, store=tmp_path), fit_all(fits(80)))


def preloading(folder, *lines):
    """Options for workers that run `lines` before each tile."""
    code = "\n    ".join(lines)
    (folder / "preload.py").write_text(
        "import glob, os, time\n"
        "from jaxde.solver import execution\n"
        # Bound at once, since Dask may load this twice.
        "def watched(program, tile, device, capacity, run_tile=execution.run_tile):\n"
        f"    {code}\n"
        "    return run_tile(program, tile, device, capacity)\n"
        "execution.run_tile = watched\n"
    )
    return "--preload", str(folder / "preload.py")


def test_a_killed_worker_changes_nothing(cluster, tmp_path, monkeypatch):
    client, (_, worker, _) = cluster
    write, written = Store.write, []

    def kill_part_way(*given):
        written.append(write(*given))
        if len(written) == 30:
            worker.kill()

    monkeypatch.setattr(Store, "write", kill_part_way)
    remote = study(seeds=100, tile_size=4, executor=client, store=tmp_path / "store")
    assert len(client.nthreads()) == 1
    assert_same_runs(remote, study(seeds=100))


@pytest.mark.versions
def test_what_a_notebook_defines_runs_on_the_workers(client):
    class Drift(jaxde.Algorithm):
        rate: float = 0.3

        def propose(self, state):
            return state.x + self.rate * (jnp.roll(state.x, 1, axis=0) - state.x)

    offset = 2.0
    own = {"own": jaxde.Problem(lambda x: jnp.sum((x - offset) ** 2), [(-5, 5)] * 3)}
    assert_same_runs(study(own, [Drift()], executor=client), study(own, [Drift()]))


def test_the_command_line_runs_a_flood_on_the_cluster(client, tmp_path):
    options = ["--algorithms", "medea", "--seeds", "3", "--out", tmp_path / "out"]
    command = [sys.executable, "-m", "jaxde", "study", "indira-sagar", *options]
    subprocess.run([*command, "--scheduler", client.scheduler.address], check=True)
    local = jaxde.run_study(jaxde.reservoir.problems("indira-sagar"), "medea", seeds=3)
    assert_same_runs(jaxde.load_runs(tmp_path / "out"), local)


def test_a_scheduler_that_dies_is_a_clear_error(cluster, tmp_path, monkeypatch):
    client, (scheduler, *_) = cluster
    monkeypatch.setattr(Store, "write", lambda *_: scheduler.kill())
    with pytest.raises(ConnectionError, match="scheduler went away"):
        study(seeds=100, tile_size=1, executor=client, store=tmp_path / "store")


@pytest.mark.versions
def test_a_scheduler_that_dies_as_a_result_is_fetched_is_a_clear_error(cluster, monkeypatch):
    client, (scheduler, *_) = cluster
    fetch = client._gather_remote

    def killed_first(*given):
        scheduler.kill()
        scheduler.wait()
        return fetch(*given)

    monkeypatch.setattr(client, "_gather_remote", killed_first)
    with pytest.raises(ConnectionError, match="scheduler went away"):
        study(executor=client)


def test_a_closed_client_is_a_clear_error(client):
    client.close()
    with pytest.raises(ConnectionError, match="the client was closed"):
        study(executor=client)


def test_a_workers_own_os_error_is_not_put_down_to_the_scheduler(tmp_path):
    failing = preloading(tmp_path, "raise ConnectionResetError('the model server hung up')")
    with (
        started(tmp_path, "--no-nanny", *failing) as (client, *_),
        pytest.raises(ConnectionResetError, match="the model server hung up"),
    ):
        study(executor=client)


def test_an_unreachable_scheduler_is_a_clear_error():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=f"no Dask scheduler answers at {address}"):
            connect(address, 1)


def test_ctrl_c_frees_the_workers(client, ctrl_c, monkeypatch):
    def interrupted(futures, **keys):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(tiling, "wait", interrupted)
    endless = jaxde.Problem(jaxde.functions.rastrigin, [(-5, 5)] * 200)
    with pytest.raises(KeyboardInterrupt):
        study(endless, "dea", max_evals=2 * 10**9, executor=client)
    assert_same_runs(study(executor=client), study())


def test_workers_that_keep_dying_are_a_clear_error_and_lose_nothing(tmp_path, tiles):
    fatal = preloading(tmp_path, "if 19 in tile.seeds: os._exit(1)")
    settings = {"problems": problem(), "algorithms": "dea", "seeds": 20, "tile_size": 1}
    patience = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"}
    with started(tmp_path, "--nanny", *fatal, **patience) as (client, *_):
        with pytest.raises(ChildProcessError, match=r"kept dying.*--memory-limit") as raised:
            study(executor=client, store=tmp_path / "store", **settings)
        assert raised.value.__suppress_context__
        options = ["--algorithms", "dea", "--seeds", "20", "--out", tmp_path / "out"]
        command = [sys.executable, "-m", "jaxde", "study", "indira-sagar", *options]
        command += ["--max-evals", "500", "--scheduler", client.scheduler.address]
        ended = subprocess.run(command, capture_output=True, text=True)
    assert (ended.returncode, "Traceback" in ended.stderr) == (2, False), ended.stderr
    assert ended.stderr.splitlines()[-1].startswith("error: Dask workers kept dying")
    stored = len(list(tmp_path.glob("store/tiles/*.npz")))
    resumed = study(store=tmp_path / "store", **settings)
    assert len(tiles) == 20 - stored <= 4
    assert_same_runs(resumed, study(**settings))


def test_a_cluster_that_has_lost_every_worker_says_so(cluster, tmp_path, monkeypatch):
    client, (_, *workers) = cluster
    monkeypatch.setattr(dask_cluster, "_SECONDS_WITHOUT_WORKERS", 0)
    monkeypatch.setattr(Store, "write", lambda *_: [worker.kill() for worker in workers])
    with pytest.raises(UserWarning, match="no workers left"):
        study(seeds=100, tile_size=1, executor=client, store=tmp_path / "store")


def test_a_run_that_a_worker_has_no_memory_for_is_refused(tmp_path):
    wide = jaxde.Problem(jaxde.functions.sphere, [(-1, 1)] * 1000)
    words = r"1.3 GB, and at tcp://.*, the Dask worker's memory limit .* is 1.0 GB"
    with (
        started(tmp_path, "--no-nanny", "--memory-limit", "1GB") as (client, *_),
        pytest.raises(ValueError, match=words),
    ):
        study(wide, jaxde.de(population=10_000), max_evals=10**5, executor=client)


def test_each_worker_keeps_a_device_of_its_own_and_a_newcomer_takes_the_free_one(
    tmp_path, monkeypatch
):
    noting = preloading(
        tmp_path,
        f"open(f'{tmp_path}/used {{os.getpid()}} {{device.id}}', 'w').close()",
        # Or the quicker worker might do the whole study.
        f"while len(glob.glob('{tmp_path}/used *')) < 2: time.sleep(0.01)",
    )
    devices = {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    write = Store.write

    def used(process):
        return [file.name.split()[2] for file in tmp_path.glob(f"used {process.pid} *")]

    def replace_a_worker(*given):
        write(*given)
        if len(processes) == 3 and all(map(used, processes[1:])):
            processes[2].kill()
            processes[2].wait()
            while len(client.nthreads()) != 1:
                time.sleep(0.01)
            add_worker()
            client.wait_for_workers(2, timeout=120)

    monkeypatch.setattr(Store, "write", replace_a_worker)
    with started(tmp_path, "--no-nanny", *noting, **devices) as (client, processes, add_worker):
        remote = study(seeds=30, tile_size=1, executor=client, store=tmp_path / "store")
    stayed, died, joined = map(used, processes[1:])
    assert (sorted(stayed + died), joined) == (["0", "1"], died)
    assert_same_runs(remote, study(seeds=30))


@pytest.mark.versions
def test_a_workers_gpu_is_settled_before_its_backend_starts(tmp_path):
    """The driver is a mock, and the backend that starts is the CPU's."""
    (tmp_path / "gpus.py").write_text(
        "import os\n"
        "from jax._src import xla_bridge\n"
        "from jaxde.machine import gpus\n"
        "gpus.list_visible_gpus = lambda: ['a', 'b']\n"
        "def noted(platform, begin=xla_bridge._init_backend):\n"
        "    seen = xla_bridge._options_from_jax_configs('cuda').get('visible_devices')\n"
        "    os.environ['NOTED'] = f'{seen} {os.getenv(\"XLA_PYTHON_CLIENT_PREALLOCATE\")}'\n"
        "    return begin(platform)\n"
        "xla_bridge._init_backend = noted\n"
    )
    keyed = jaxde.Problem(
        lambda x, key: jnp.sum(x**2) + jax.random.uniform(key), [(-1, 1)], (jax.random.key(0),)
    )
    options = "--no-nanny", "--preload", str(tmp_path / "gpus.py")
    with started(tmp_path, *options, JAX_PLATFORMS="cpu") as (client, *_):
        study(keyed, "dea", seeds=20, tile_size=1, executor=client)
        noted = client.run(lambda: os.environ["NOTED"])
    assert sorted(noted.values()) == ["[0] false", "[1] false"]


def test_the_workers_are_told_the_kind_of_device(client):
    assert_same_runs(study(executor=client, device="cpu"), study())
    with pytest.raises(TypeError, match="each worker has its own devices"):
        study(executor=client, device=jax.devices()[0])
    if jax.default_backend() == "cpu":
        with pytest.raises(ValueError, match="JAX has no GPU here"):
            study(executor=client, device="gpu")
