"""What a benchmark ran on, and what a process cost."""

import os
import platform
import subprocess
import sys
import time
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def description() -> str:
    # Asked in another process, so that this one never holds a GPU.
    ask = "import jax; print(jax.devices()[0].device_kind)"
    device = subprocess.check_output([sys.executable, "-c", ask], text=True).strip()
    versions = f"Python {platform.python_version()}, jax {metadata.version('jax')}"
    return f"{device}, {os.cpu_count()} cores of {platform.machine()}, {versions}, float64"


def with_cache_in(folder: str) -> dict[str, str]:
    """What to add to the environment of a process that is to keep its compiled programs there."""
    enabled = {"JAX_ENABLE_COMPILATION_CACHE": "true", "JAX_COMPILATION_CACHE_DIR": ""}
    return enabled | {"XDG_CACHE_HOME": folder}


def extract_package(revision: str, folder: str) -> None:
    """Put the jaxde of that commit into `folder`, where a process that starts there finds it."""
    tar = subprocess.check_output(["git", "archive", revision, "jaxde"], cwd=ROOT)
    subprocess.run(["tar", "-xC", folder], input=tar, check=True)


def whole_process(command: list, **keys) -> tuple[float, float, str]:
    """The seconds, peak memory in GB and output of a command."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **keys) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return time.perf_counter() - start, kilobytes * 1024 / 1e9, printed
