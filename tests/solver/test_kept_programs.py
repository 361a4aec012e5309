"""Compiled programs on disk: found again, never mistaken for another, and never in the way."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxde.solver.keeping import kept_programs

pytestmark = pytest.mark.versions

X = np.arange(4.0, dtype=np.float32)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(kept_programs.platformdirs, "user_cache_path", lambda name: tmp_path / name)
    return tmp_path / "jaxde" / "programs"


@pytest.fixture
def run(folder, monkeypatch):
    """Runs a function through the cache. Gives its result, and whether it had to be compiled."""
    calls, real = [], jax.stages.Lowered.compile
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda *a: calls.append(1) or real(*a))

    def run(function, *args, options=None):
        lowered, before = jax.jit(function).lower(*args), len(calls)
        result = kept_programs.compile_or_load(lowered, options, jax.devices("cpu")[0])(*args)
        return np.asarray(result).tolist(), len(calls) > before

    return run


def add(number):
    return lambda x: x + number


def test_a_program_is_compiled_once_and_no_setting_changes(run):
    settings = dict(jax.config.values)
    assert [run(add(1), X), run(add(1), X)] == [([1, 2, 3, 4], True), ([1, 2, 3, 4], False)]
    assert jax.config.values == settings


def test_programs_that_differ_in_anything_are_told_apart(run, monkeypatch):
    def pick(number):
        table = np.zeros(100_000, np.float32)
        table[54_321] = number
        return lambda at: jnp.asarray(table)[at]

    assert [run(pick(number), 54_321)[0] for number in (1, 2)] == [1, 2]
    assert run(lambda a, b: -a, X, 2 * X)[0] == [0, -1, -2, -3]
    assert run(lambda a, b: -b, X, 2 * X)[0] == [0, -2, -4, -6]
    run(add(1), X)
    assert run(add(1), X, options={"xla_cpu_enable_fast_math": True})[1]
    monkeypatch.setattr(kept_programs, "describe_processor", lambda: "another")
    assert run(add(1), X)[1]


@pytest.mark.parametrize(
    "damage",
    [
        lambda old: b"",
        lambda old: old[:-1],
        lambda old: old[:99] + bytes([old[99] ^ 1]) + old[100:],
    ],
)
def test_a_damaged_entry_is_replaced(run, folder, damage):
    run(add(1), X)
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [run(add(1), X), run(add(1), X)] == [([1, 2, 3, 4], True), ([1, 2, 3, 4], False)]


def test_an_entry_under_anothers_name_is_not_run(run, folder):
    run(add(1), X), run(add(2), X)
    first, second = folder.iterdir()
    first.write_bytes(second.read_bytes())
    assert [run(add(number), X)[0][0] for number in (1, 2)] == [1, 2]


def test_what_has_gone_unused_the_longest_makes_room(run, folder, monkeypatch):
    entries = []
    for age, number in enumerate((1, 2, 3)):
        run(add(number), X)
        entries += set(folder.iterdir()) - set(entries)
        os.utime(entries[-1], (age, age))
    most = int(3.5 * entries[0].stat().st_size)
    monkeypatch.setattr(kept_programs, "MOST_BYTES", most)
    monkeypatch.setattr(kept_programs, "_LARGEST_SHARE", 1)
    run(add(1), X), run(add(4), X)
    assert [entry.exists() for entry in entries] == [True, False, True]
    assert sum(entry.stat().st_size for entry in folder.iterdir()) <= most


def test_a_folder_that_cannot_be_made_costs_only_the_cache(run, folder):
    folder.parent.write_text("a file")
    assert run(add(1), X) == run(add(1), X) == ([1, 2, 3, 4], True)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such modes")
def test_a_folder_that_others_can_write_to_is_not_trusted(run, folder):
    run(add(1), X)
    folder.chmod(0o777)
    assert run(add(1), X)[1]


def test_it_can_be_turned_off(run, folder):
    jax.config.update("jax_enable_compilation_cache", False)
    try:
        assert run(add(1), X) == run(add(1), X) == ([1, 2, 3, 4], True)
    finally:
        jax.config.update("jax_enable_compilation_cache", True)
    assert not folder.exists()


def test_a_program_that_calls_python_is_not_kept(run, folder):
    def calling(function):
        return lambda x: jax.pure_callback(function, jax.ShapeDtypeStruct(x.shape, x.dtype), x)

    assert run(calling(np.negative), X)[0] == [0, -1, -2, -3]
    assert run(calling(np.square), X)[0] == [0, 1, 4, 9]
    assert not list(folder.iterdir())


_SCRIPT = """
import jax, jax.numpy as jnp, jaxde
compiled, real = [], jax.stages.Lowered.compile
def noted(self, *options):
    compiled.append("while" in self.as_text())
    return real(self, *options)
jax.stages.Lowered.compile = noted
fun = lambda x: jnp.linalg.solve(jnp.diag(x) + 3 * jnp.eye(2), x).sum() ** 2
print(jaxde.minimize(fun, [(-1, 1)] * 2, algorithm="de", max_evals=200).x.tolist(), any(compiled))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only there can the cache folder be chosen")
def test_a_second_process_compiles_nothing_says_nothing_and_finds_the_same(tmp_path):
    keys = {"env": os.environ | {"XDG_CACHE_HOME": str(tmp_path)}, "capture_output": True}
    first, second = (subprocess.run([sys.executable, "-c", _SCRIPT], **keys) for _ in range(2))
    assert first.stdout.endswith(b" True\n")
    assert (second.stdout, second.stderr) == (first.stdout.replace(b"True", b"False"), b"")
