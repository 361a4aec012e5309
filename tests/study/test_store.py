import errno
import json
import os
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import wait
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde.study.store import tile_file
from jaxde.study.store.manifest import Store
from jaxde.study.workers import Threads
from tests.study.folders import count_files, flip, stored_runs
from tests.study.small import assert_same_runs, problem, shifted, study


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


@pytest.mark.versions
def test_a_second_call_does_only_what_is_missing(tmp_path, tiles):
    first = study(store=tmp_path)
    assert_same_runs(study(store=tmp_path), first)
    assert sum(tiles) == 20
    more = {"algorithms": ["dea/best/1", "dea/best/2", "dea/rand/1"], "seeds": 7}
    extended = study(store=tmp_path, **more)
    assert sum(tiles) == 2 * 3 * 7
    assert_same_runs(jaxde.load_runs(tmp_path), extended)
    assert_same_runs(study(store=tmp_path, seeds=[3, 0]), first.sel(seed=[3, 0]))
    assert sum(tiles) == 2 * 3 * 7
    assert_same_runs(extended, study(**more))


@pytest.mark.versions
def test_tiles_open_without_pickle_or_jaxde(tmp_path):
    runs = study(store=tmp_path)
    manifest = json.loads((tmp_path / "study.json").read_text())
    for path in (tmp_path / "tiles").iterdir():
        with np.load(path, allow_pickle=False) as tile:
            names = {
                axis: list(manifest[f"{axis}s"])[tile[axis][0]] for axis in ("problem", "algorithm")
            }
            np.testing.assert_array_equal(tile["x"], runs.x.sel(**names, seed=tile["seed"]))


def cubed(x, centre):
    return jnp.sum(jnp.abs(x - centre) ** 3)


def changed_in_a_corner(x, centre):
    return jnp.sum((x - centre) ** 2) + jnp.where(x.min() > 4.99, 1, 0)


@pytest.mark.versions
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"max_evals": 600}, "max_evals is 500 there and 600 here"),
        ({"dtype": "float32"}, "dtype is 'float64' there"),
        ({"problems": {"near": problem(1.0)}}, r"problem 'near': args is \[0.0\] there"),
        ({"problems": {"near": problem(bounds=(-5, 6))}}, "bounds"),
        ({"problems": {"near": problem(target=0.1)}}, "target is None there"),
        ({"problems": {"other": problem()}}, "none of these problems, only 'near', 'far'"),
        (
            {"problems": {"near": jaxde.Problem(cubed, [(-5, 5)] * 3, (0.0,), optimum=0.0)}},
            "other values",
        ),
        (
            {
                "problems": {
                    "near": jaxde.Problem(changed_in_a_corner, [(-5, 5)] * 3, (0.0,), optimum=0.0)
                }
            },
            "its code",
        ),
        (
            {"algorithms": {"dea/rand/1": jaxde.dea(cr=0.5)}},
            r"cr is \[0.395, 0.96\] there and 0.5 here",
        ),
    ],
)
def test_another_study_is_refused_with_what_differs(tmp_path, change, words):
    study(store=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=f"holds another study.*{words}"):
        study(store=tmp_path, **change)
    assert contents(tmp_path) == before


@pytest.mark.versions
def test_an_edited_rule_is_refused(tmp_path):
    def with_factor(factor):
        return {"mine": jaxde.dea(lambda d: d.r1 + factor * (d.r2 - d.r3))}

    first = study(algorithms=with_factor(0.5), store=tmp_path)
    assert_same_runs(study(algorithms=with_factor(0.5), store=tmp_path), first)
    with pytest.raises(ValueError, match="algorithm 'mine': its code"):
        study(algorithms=with_factor(0.6), store=tmp_path)


def test_a_host_function_resumes_until_its_values_change(tmp_path):
    def posed(power):
        return {"own": jaxde.Problem(jaxde.host(lambda x: np.sum(x**power)), [(0, 1)] * 3)}

    first = study(posed(2), seeds=1, store=tmp_path)
    assert_same_runs(study(posed(2), seeds=1, store=tmp_path), first)
    with pytest.raises(ValueError, match="other values"):
        study(posed(3), seeds=1, store=tmp_path)


@pytest.mark.usefixtures("no_pauses")
@pytest.mark.parametrize(
    ("manifest", "words"),
    [
        (None, "no study.json"),
        ("{", "is damaged"),
        ('{"format_version": 3}', "needs a newer jaxde"),
    ],
)
def test_results_of_unknown_origin_are_left_alone(tmp_path, manifest, words):
    study(store=tmp_path)
    (tmp_path / "study.json").unlink()
    if manifest:
        (tmp_path / "study.json").write_text(manifest)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=words):
        study(store=tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.versions
@pytest.mark.usefixtures("no_pauses")
@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[::-1]])
def test_a_damaged_tile_is_done_again(tmp_path, tiles, damage):
    first = study(store=tmp_path, tile_size=5)
    victim = next((tmp_path / "tiles").iterdir())
    victim.write_bytes(damage(victim.read_bytes()))
    with pytest.warns(UserWarning, match="is damaged, so its runs are done again"):
        assert_same_runs(study(store=tmp_path), first)
    assert sum(tiles) == 25


@pytest.mark.usefixtures("no_pauses")
def test_a_wrong_byte_in_a_merged_tile_costs_one_run(tmp_path, tiles):
    first = study(store=tmp_path, seeds=40, tile_size=2)
    victim = max((tmp_path / "tiles").iterdir(), key=lambda path: path.stat().st_size)
    with np.load(victim) as tile:
        runs, x = len(tile["x"]), tile["x"][7].tobytes()
    flip(victim, victim.read_bytes().index(x))
    with pytest.warns(UserWarning, match=f"is damaged, so its runs .*: 1 of {runs}$") as caught:
        assert_same_runs(study(store=tmp_path, seeds=40), first)
    assert [warning.filename for warning in caught] == [study.__code__.co_filename]
    assert_same_runs(study(store=tmp_path, seeds=40), first)
    assert sum(tiles) == 161


@pytest.mark.slow
def test_a_long_study_keeps_what_a_later_one_does_not_ask_for(tmp_path, tiles):
    wide = jaxde.Problem(shifted, [(-5, 5)] * 4, (0.0,))
    both, keys = {"wide": wide, "near": problem()}, {"store": tmp_path, "tile_size": 2}
    first = study(both, seeds=24, **keys)
    study({"near": problem()}, ["dea/best/2"], seeds=range(100, 400), **keys)
    assert count_files(tmp_path) <= 100
    assert_same_runs(study(both, seeds=24, **keys), first)
    assert sum(tiles) == 2 * 2 * 24 + 300


def failing_after(monkeypatch, owner, name, calls, error):
    real, count = getattr(owner, name), iter(range(calls))

    def failing(*args, **keys):
        real(*args, **keys)
        if next(count, None) is None:
            raise error

    monkeypatch.setattr(owner, name, failing)


def test_a_full_disk_is_said_and_loses_nothing(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        failing_after(
            patch, tile_file, "write", 2, OSError(errno.ENOSPC, "No space left on device")
        )
        with pytest.raises(
            OSError, match=r"No space left on device.*run the study again to resume"
        ):
            study(store=tmp_path, tile_size=5)
    kept = contents(tmp_path / "tiles")
    assert len(kept) == len(list((tmp_path / "tiles").iterdir())) == 2
    assert_same_runs(study(store=tmp_path), study())
    assert kept.items() <= contents(tmp_path).items()


@pytest.mark.parametrize("failure", [ConnectionError, KeyboardInterrupt])
def test_a_failure_to_hand_out_a_tile_loses_none_that_is_finished(tmp_path, monkeypatch, failure):
    submit, begun = Threads.submit, []

    def only_two(*given):
        if len(begun) == 2:
            wait(begun)
            raise failure
        begun.append(submit(*given))
        return begun[-1]

    monkeypatch.setattr(Threads, "count", lambda _: 2)
    monkeypatch.setattr(Threads, "submit", only_two)
    with pytest.raises(failure):
        study(tile_size=1, store=tmp_path)
    assert len(list(tmp_path.glob("tiles/*.npz"))) == 2


def test_an_interrupt_says_how_to_resume(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        failing_after(patch, Store, "write", 2, KeyboardInterrupt())
        with pytest.raises(KeyboardInterrupt, match=r"of 20 runs are kept in .* again to resume"):
            study(store=tmp_path, tile_size=5)
    assert_same_runs(study(store=tmp_path), study())


LONG = {"seeds": 5000, "tile_size": 2}


def started(folder, **keys):
    call = f"from tests.study.small import study; study(store={str(folder)!r}, **{LONG | keys})"
    return subprocess.Popen([sys.executable, "-c", call], cwd=Path(__file__).parents[2])


@pytest.mark.versions
@pytest.mark.slow
def test_two_processes_share_a_store(tmp_path, tiles):
    names = ["dea/rand/1", "dea/best/1", "dea/best/2"]
    both = [started(tmp_path, seeds=100, algorithms=own) for own in (names[:2], names[:0:-1])]
    while any(process.poll() is None for process in both):
        assert count_files(tmp_path) <= 100
        time.sleep(0.01)
    assert [process.wait() for process in both] == [0, 0]
    together = study(algorithms=names, seeds=100, store=tmp_path)
    assert not tiles
    assert_same_runs(together, study(algorithms=names, seeds=100))


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_killed_twenty_times_a_study_ends_bit_for_bit_the_same(tmp_path, tiles):
    chance, kept = random.Random(0), set()

    def names():
        return {path.name for path in tmp_path.glob("tiles/[!.]*.npz")}

    for kill in range(20):
        process, before = started(tmp_path), names()
        # The kills take turns: at the start, among the writes, and early and late in a merge.
        while process.poll() is None:
            assert count_files(tmp_path) <= 100
            now = names()
            merging = len(now) >= 56 and now != before
            if (now or kill == 0, len(now - before) > 9, merging, before - now)[kill % 4]:
                break
            time.sleep(0.001)
        time.sleep(chance.uniform(0, (3, 0.1, 0.05, 0)[kill % 4]))
        process.kill()
        assert process.wait() == -signal.SIGKILL
        assert kept <= (kept := set(stored_runs(tmp_path / "tiles")))
    assert len(kept) > 2 * 100
    resumed = study(store=tmp_path, seeds=LONG["seeds"])
    assert sum(tiles) == 4 * LONG["seeds"] - len(kept)
    assert len(stored_runs(tmp_path / "tiles")) == 4 * LONG["seeds"]
    assert_same_runs(resumed, study(seeds=LONG["seeds"]))
