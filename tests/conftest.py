import gc
import os
import signal
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from jaxde.reservoir import load_case

MOST_MAPS = 30_000

# Tracing makes millions of objects, each operation with a copy of pytest's deep stack. These save
# a seventh of its time, and change nothing that is compiled.
gc.set_threshold(50_000, 20, 100)
os.environ.setdefault("JAX_INCLUDE_FULL_TRACEBACKS_IN_LOCATIONS", "false")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_runtest_logreport(report):
    """XLA aborts at Linux's limit of 65,530 memory maps, and a flood's programs take hundreds."""
    maps = Path("/proc/self/maps")
    may_have_compiled = report.when == "call" and report.duration > 0.5 and "jax" in sys.modules
    if may_have_compiled and maps.exists() and maps.read_bytes().count(b"\n") > MOST_MAPS:
        from jaxde.solver import compilation

        compilation._compilation.cache_clear()
        sys.modules["jax"].clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def compilations():
    """A context whose value, a list, afterwards has an entry for each compilation within it.

    A program that is found on disk counts too.
    """
    import jax.monitoring

    from jaxde.internals.configuration import LOWERED_EVENT

    compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiled.append(event) if event == LOWERED_EVENT else None
    )

    @contextmanager
    def watch():
        seen, before = [], len(compiled)
        yield seen
        seen += compiled[before:]

    return watch


@pytest.fixture
def ctrl_c():
    """A shell starts a background job deaf to it, and that would pass to every child."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session")
def shared_data():
    """Other people's data, which lies beside the checkout and is read in place."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        if os.environ.get("CI") == "true":
            pytest.fail(f"{folder} is missing")
        pytest.skip("../shared/data is not here")
    return folder


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes exactly as given, and returns the path."""

    def write(content, name="q.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(write):
    """The case of one river whose inflow is a file with that content."""

    def read(content, period=None, flow="m3/s", **keys):
        path = write(content) if isinstance(content, str | bytes) else content
        river = {"name": "river", "inflow": {"file": path, **keys}}
        units = {"flow": flow, "volume": "MCM"}
        return load_case({"units": units, "period": period, "control_point": [river]})

    return read
