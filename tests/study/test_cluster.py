"""A real scheduler and real workers, as processes on loopback."""

import json
import socket
import subprocess
import sys
import time
from pathlib import Path

import jax.numpy as jnp
import pytest

import jaxde
from jaxde.study import tiling
from jaxde.study.store import Store
from jaxde.study.workers import connect
from tests.study.small import assert_same_runs, study

pytest.importorskip("distributed")
pytestmark = pytest.mark.slow


@pytest.fixture
def cluster(tmp_path):
    def dask(role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *options]
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        processes.append(
            subprocess.Popen(
                [*command, *local], cwd=Path(__file__).parents[2], stderr=subprocess.DEVNULL
            )
        )

    processes, file = [], tmp_path / "scheduler.json"
    try:
        dask("scheduler", "--port", "0", "--scheduler-file", str(file))
        while not (file.exists() and file.read_text().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            dask(
                "worker",
                address,
                "--nthreads",
                "1",
                "--no-nanny",
                "--local-directory",
                str(tmp_path),
            )
        with connect(address, 30) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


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


def test_what_a_notebook_defines_runs_on_the_workers(cluster):
    class Drift(jaxde.Algorithm):
        rate: float = 0.3

        def propose(self, state):
            return state.x + self.rate * (jnp.roll(state.x, 1, axis=0) - state.x)

    offset = 2.0
    own = {"own": jaxde.Problem(lambda x: jnp.sum((x - offset) ** 2), [(-5, 5)] * 3)}
    assert_same_runs(study(own, [Drift()], executor=cluster[0]), study(own, [Drift()]))


def test_the_command_line_runs_a_flood_on_the_cluster(cluster, tmp_path):
    options = ["--algorithms", "medea", "--seeds", "3", "--out", tmp_path / "out"]
    command = [sys.executable, "-m", "jaxde", "study", "indira-sagar", *options]
    subprocess.run([*command, "--scheduler", cluster[0].scheduler.address], check=True)
    local = jaxde.run_study(jaxde.reservoir.problems("indira-sagar"), "medea", seeds=3)
    assert_same_runs(jaxde.load_runs(tmp_path / "out"), local)


def test_a_scheduler_that_dies_is_a_clear_error(cluster, tmp_path, monkeypatch):
    client, (scheduler, *_) = cluster
    monkeypatch.setattr(Store, "write", lambda *_: scheduler.kill())
    with pytest.raises(ConnectionError, match="scheduler went away"):
        study(seeds=100, tile_size=1, executor=client, store=tmp_path / "store")


def test_an_unreachable_scheduler_is_a_clear_error():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=f"no Dask scheduler answers at {address}"):
            connect(address, 1)


def test_ctrl_c_frees_the_workers(cluster, ctrl_c, monkeypatch):
    client, *_ = cluster

    def interrupted(futures, **keys):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(tiling, "wait", interrupted)
    endless = jaxde.Problem(jaxde.functions.rastrigin, [(-5, 5)] * 200)
    with pytest.raises(KeyboardInterrupt):
        study(endless, "dea", max_evals=2 * 10**9, executor=client)
    assert_same_runs(study(executor=client), study())
