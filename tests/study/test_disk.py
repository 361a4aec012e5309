"""A study on a disk that fails. The failures are injected into Python's own calls."""

import errno
import io
import itertools
import json
import os
import shutil
from pathlib import Path

import pytest

from jaxde.study.netcdf import load_runs
from jaxde.study.store import disk, locking, merging
from jaxde.study.store.manifest import Store
from jaxde.study.store.manifest_file import read_stored_problems
from tests.study.folders import before_each, count_files, made_up, runs_in, stored_runs, written
from tests.study.small import assert_same_runs, study

pytestmark = pytest.mark.usefixtures("no_pauses")
PASSING = [errno.EIO, errno.ESTALE, errno.ENOTCONN, errno.ETIMEDOUT, errno.ENOENT]
CALLS = {
    "list": (Path, "iterdir"),
    "open": (Path, "open"),
    "size": (os, "fstat"),
    "fsync": (os, "fsync"),
    "rename": (os, "replace"),
    "remove": (os, "unlink"),
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    return folder, study(store=folder, tile_size=5), study(seeds=6)


@pytest.fixture
def store(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "store")


def failing(code, turns):
    def fail(*_):
        if next(turns, False):
            raise OSError(code, os.strerror(code))

    return fail


def with_files(monkeypatch, suffix, **methods):
    """Files that end in `suffix` are opened with these methods in place of their own."""
    real, faulty = Path.open, type("Faulty", (io.FileIO,), methods)

    def opened(path, mode="r", *args, **keys):
        if path.suffix == suffix and "b" in mode:
            return faulty(path, mode)
        return real(path, mode, *args, **keys)

    monkeypatch.setattr(Path, "open", opened)


@pytest.mark.parametrize(
    ("call", "code"),
    [*zip(CALLS, itertools.cycle(PASSING[:4])), ("open", errno.ENOENT), ("list", errno.ESTALE)],
)
def test_a_passing_error_costs_nothing(finished, store, tiles, monkeypatch, call, code):
    turns = itertools.chain([True, True, False, True], itertools.cycle([False] * 6 + [True]))
    with monkeypatch.context() as patch:
        before_each(patch, *CALLS[call], failing(code, turns))
        runs = study(store=store, seeds=6)
    assert_same_runs(runs, finished[2])
    assert sum(tiles) == 4
    assert len(stored_runs(store / "tiles")) == 24


@pytest.mark.parametrize("call", CALLS)
def test_merges_outlast_passing_errors(tmp_path, monkeypatch, call):
    tiles = [made_up(number) for number in range(70)]
    with monkeypatch.context() as patch:
        before_each(patch, *CALLS[call], failing(errno.EIO, itertools.cycle([False] * 6 + [True])))
        assert not written(tmp_path, tiles)
    assert count_files(tmp_path) < 56
    assert stored_runs(tmp_path) == runs_in(tiles)


@pytest.mark.parametrize("method", ["write", "seek", "tell"])
def test_a_write_that_fails_at_any_point_is_done_again(tmp_path, monkeypatch, method):
    tiles = [made_up(number) for number in range(55)]
    for number, tile in enumerate(tiles):
        fail = failing(errno.EIO, iter([False] * number + [True]))

        def faulty(file, *args, fail=fail):
            fail()
            return getattr(io.FileIO, method)(file, *args)

        with monkeypatch.context() as patch:
            with_files(patch, ".npz", **{method: faulty})
            written(tmp_path, [tile])
    assert stored_runs(tmp_path) == runs_in(tiles)
    assert count_files(tmp_path) == 55


def test_a_rename_that_fails_after_it_is_done_leaves_one_tile(tmp_path, monkeypatch):
    real, fail = os.replace, failing(errno.ETIMEDOUT, iter([True]))
    monkeypatch.setattr(os, "replace", lambda *paths: fail(real(*paths)))
    written(tmp_path, [made_up(0)])
    assert stored_runs(tmp_path) == runs_in([made_up(0)])


def test_attempts_whose_drafts_cannot_be_removed_leave_none(tmp_path, monkeypatch):
    before_each(monkeypatch, os, "fsync", failing(errno.EIO, iter([True] * 5)))
    before_each(monkeypatch, os, "unlink", failing(errno.EIO, iter([True] * 5)))
    written(tmp_path, [made_up(0)])
    assert count_files(tmp_path) == 1


def raising(_):
    raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))


MISREADINGS = {
    "error": raising,
    "short": lambda found: found[:-1],
    "nothing": lambda found: b"",
    "zeros": lambda found: bytes(len(found)),
}


def misread(monkeypatch, suffix, how, turns):
    def read(file, count=-1):
        found = io.FileIO.read(file, count)
        return MISREADINGS[how](found) if next(turns, False) else found

    with_files(monkeypatch, suffix, read=read)


@pytest.mark.parametrize("suffix", [".npz", ".json"])
@pytest.mark.parametrize("how", MISREADINGS)
def test_a_passing_misreading_is_not_damage(finished, store, tiles, monkeypatch, how, suffix):
    misread(monkeypatch, suffix, how, iter([True, True, True, False, False, False, True]))
    assert_same_runs(study(store=store), finished[1])
    assert not tiles


@pytest.mark.parametrize("suffix", [".npz", ".json"])
@pytest.mark.parametrize(
    ("how", "cause"), [("error", os.strerror(errno.ESTALE)), ("short", "only a part of the file")]
)
def test_a_lasting_misreading_is_an_error(store, tiles, monkeypatch, how, cause, suffix):
    misread(monkeypatch, suffix, how, itertools.repeat(True))
    with pytest.raises(OSError, match=f"cannot read .*{cause}.*{suffix}.*again to resume"):
        study(store=store)
    assert not tiles
    assert len(list(store.glob("tiles/*.npz"))) == 4


@pytest.mark.parametrize("call", ["list", "open", "fsync", "rename"])
def test_a_lasting_error_names_its_cause(store, monkeypatch, call):
    with monkeypatch.context() as patch:
        before_each(patch, *CALLS[call], failing(errno.ENOTCONN, itertools.repeat(True)))
        with pytest.raises(OSError, match=f"cannot .*{os.strerror(errno.ENOTCONN)}") as caught:
            study(store=store, seeds=6)
    assert caught.value.errno == errno.ENOTCONN
    assert len(stored_runs(store / "tiles")) == 20


@pytest.mark.parametrize("code", PASSING)
def test_tiles_that_cannot_be_listed_are_not_done_again(store, tiles, monkeypatch, code):
    fail = failing(code, itertools.repeat(True))
    before_each(monkeypatch, Path, "iterdir", lambda path: path.name == "tiles" and fail())
    with pytest.raises(OSError, match=f"cannot read .*{os.strerror(code)}"):
        study(store=store)
    assert not tiles


def test_a_tile_that_is_listed_but_never_found_is_an_error(store, monkeypatch):
    fail, victim = failing(errno.ENOENT, itertools.repeat(True)), next(store.glob("tiles/*"))
    before_each(monkeypatch, Path, "open", lambda path, *_: path == victim and fail())
    with pytest.raises(OSError, match=f"listed, but cannot be found .{victim.name}"):
        study(store=store)


def test_a_lasting_error_in_a_merge_ends_the_study_with_its_cause(tmp_path, monkeypatch):
    before_each(monkeypatch, merging, "_each_run_once", failing(errno.EIO, itertools.repeat(True)))
    with pytest.raises(OSError, match=f"cannot write to .*{os.strerror(errno.EIO)}.*are kept"):
        study(store=tmp_path, seeds=70, tile_size=5)
    assert len(stored_runs(tmp_path / "tiles")) == 280


def test_the_stored_problems_outlast_a_passing_error(store, monkeypatch):
    before_each(monkeypatch, Path, "open", failing(errno.EIO, iter([True] * 3)))
    assert list(read_stored_problems(store)) == ["near", "far"]


def test_the_age_of_a_draft_outlasts_a_passing_error(tmp_path, monkeypatch):
    old, new = (tmp_path / f".{number:032x}.part.nc" for number in range(2))
    old.touch()
    new.touch()
    os.utime(old, (0, 0))
    with monkeypatch.context() as patch:
        before_each(patch, Path, "stat", failing(errno.ESTALE, iter([True] * 3)))
        disk.remove_abandoned_drafts(tmp_path, kept=3)
    assert list(tmp_path.iterdir()) == [new]


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "store").touch()
    with pytest.raises(OSError, match=r"cannot write to .*Choose another folder"):
        study(store=tmp_path / "store")


@pytest.mark.parametrize("code", [errno.EINVAL, errno.EOPNOTSUPP, errno.ENOSYS, 524])
def test_a_disk_that_cannot_flush_is_used_without(finished, tmp_path, monkeypatch, code):
    before_each(monkeypatch, os, "fsync", failing(code, itertools.repeat(True)))
    assert_same_runs(study(store=tmp_path), finished[1])


def without_locks(monkeypatch, code):
    fcntl = pytest.importorskip("fcntl")
    before_each(monkeypatch, fcntl, "flock", failing(code, itertools.repeat(True)))


@pytest.mark.versions
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS, 524])
@pytest.mark.parametrize("left", [None, "", "1\nanother-machine\n"])
def test_a_disk_with_no_locks_is_used(finished, tmp_path, monkeypatch, code, left):
    without_locks(monkeypatch, code)
    monkeypatch.setattr(locking, "_STALE_SECONDS", 0.05)
    if left is not None:
        (tmp_path / ".lock.soft").write_text(left)
    assert_same_runs(study(store=tmp_path), finished[1])
    assert not (tmp_path / ".lock.soft").exists()


@pytest.mark.versions
@pytest.mark.parametrize("soft", [False, True])
def test_a_lock_that_is_held_keeps_others_out(tmp_path, monkeypatch, soft):
    if soft:
        without_locks(monkeypatch, errno.ENOLCK)
    monkeypatch.setattr(locking, "_LOCK_SECONDS", 0.05)
    monkeypatch.setattr(locking, "_STALE_SECONDS", 0.1)
    with (
        locking.lock_folder(tmp_path),
        pytest.raises(OSError, match="another process holds its lock"),
    ):
        study(store=tmp_path)
    assert not (tmp_path / "study.json").exists()


def test_a_resume_needs_no_lock(finished, store):
    with locking.lock_folder(store):
        assert_same_runs(study(store=store), finished[1])


def test_an_entry_that_another_process_wrote_over_gets_a_new_position(store, tiles, monkeypatch):
    def write_over(*_):
        manifest = json.loads((store / "study.json").read_text())
        manifest["algorithms"]["theirs"] = manifest["algorithms"].pop("dea/best/1")
        (store / "study.json").write_text(json.dumps(manifest))

    with monkeypatch.context() as patch:
        before_each(patch, Store, "read_into", write_over)
        study(algorithms=["dea/best/1"], store=store)
    study(algorithms=["dea/best/1"], store=store)
    assert sum(tiles) == 10
    assert list(json.loads((store / "study.json").read_text())["algorithms"])[2:] == [
        "theirs",
        "dea/best/1",
    ]


@pytest.mark.versions
@pytest.mark.parametrize("how", ["error", "short"])
def test_runs_nc_outlasts_a_passing_error_and_names_a_lasting_one(finished, monkeypatch, how):
    misread(monkeypatch, ".nc", how, iter([True, True]))
    assert_same_runs(load_runs(finished[0]), finished[1])
    misread(monkeypatch, ".nc", how, itertools.repeat(True))
    with pytest.raises(OSError, match=f"{os.strerror(errno.ESTALE)}|only a part of the file"):
        load_runs(finished[0])
