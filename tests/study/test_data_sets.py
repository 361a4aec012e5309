"""One function fitted to many data sets."""

import hashlib
import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxde
from jaxde.machine import devices
from jaxde.solver import checks, execution
from jaxde.solver.keeping.definition import definition_of
from jaxde.solver.keeping.plain_data import to_json_text
from jaxde.solver.signatures import pack_problems
from jaxde.study import probing
from jaxde.study.grid import check_grid
from jaxde.study.store.manifest import Store
from tests.study.fits import BOX, KEYS, T, data, decay, fit_all, fits
from tests.study.small import assert_same_runs

slow = pytest.mark.slow
RANDOM = np.random.default_rng(0)
# Too large for each problem to have its own in a tile.
DESIGN = RANDOM.normal(size=(3000, 3))


@pytest.fixture(scope="module")
def runs():
    return fit_all(fits(80))


@pytest.fixture
def tables(monkeypatch):
    """The shapes of the columns of each table that a tile has, its algorithms' aside."""
    shapes, inputs = [], execution.Inputs

    def noted(problems, *rest):
        shapes.append([column.shape for column in problems])
        return inputs(problems, *rest)

    monkeypatch.setattr(execution, "Inputs", noted)
    return shapes


def regression(x, design, y):
    return jnp.mean(jnp.logaddexp(0, -y * (design @ x)))


def turned(x, turn, centre):
    z = turn @ (x - centre)
    return jnp.sum(z**2 - jnp.cos(3 * z)) + jnp.tanh(z @ z)


def jittered(x, key, count):
    return jnp.sum((x - count * jax.random.uniform(key, (3,))) ** 2)


FUNCTIONS = {
    decay: lambda at: (T, data(40)[at]),
    regression: lambda at: (DESIGN, np.sign(DESIGN @ [at, 9.0, -5.0])),
    turned: lambda at: (DESIGN[at : at + 3], at / 40),
    jittered: lambda at: (jax.random.key(at), at),
}


@pytest.mark.versions
@pytest.mark.parametrize(
    ("fun", "keys"),
    [
        (decay, {}),
        pytest.param(regression, {"dtype": "float32"}, marks=slow),
        pytest.param(turned, {"polish": True, "max_evals": 300}, marks=slow),
        pytest.param(jittered, {}, marks=slow),
    ],
)
def test_each_fit_is_the_one_that_minimize_gives(fun, keys, tiles, compilations):
    given = [([(0, 5 + at / 3), *BOX[1:]], FUNCTIONS[fun](at)) for at in range(40)]
    alone = [jaxde.minimize(fun, *one, seed=1, **KEYS | keys) for one in given]
    problems = [jaxde.Problem(fun, *one) for one in given]
    for how in ({}, {"tile_size": 5, "executor": 3}, {"tile_size": 1, "executor": 1}):
        with compilations() as compiled:
            found = fit_all(problems, seeds=2, **keys | how).isel(algorithm=0, seed=1)
        assert not compiled
        for name in ("x", "fun", "history", "nfev"):
            expected = np.array([getattr(one, name) for one in alone], found[name].dtype)
            assert found[name].values.tobytes() == expected.tobytes()
    # A problem has two runs, so these tiles held three problems.
    assert max(tiles) == 6


def test_each_value_is_that_of_its_own_data(runs):
    x = runs.x.values[:, 0, 0].T[..., None]
    expected = np.sum((x[0] * np.exp(-x[1] * T) + np.sin(x[2]) - data(80)) ** 2, axis=1)
    np.testing.assert_allclose(runs.fun.values.ravel(), expected, rtol=1e-12)


def test_a_tile_holds_many_data_sets_but_no_more_than_its_table(tiles):
    fit_all(fits(5000), tile_size=256, max_evals=10)
    assert sorted(tiles) == [5000 % 256] + [256] * 19


def test_namesakes_in_a_list_are_numbered():
    def other(x, t, y):
        raise AssertionError

    first, second = fits(2)
    listed = [first, jaxde.Problem(other, BOX, (T, T)), second]
    assert list(names_of(listed)) == ["decay[0]", "other", "decay[1]"]
    assert list(names_of([first])) == ["decay"]
    with pytest.raises(ValueError, match=r"2 entries named 'decay\[0\]'. Give each once"):
        fit_all([first, second, first])


def names_of(problems):
    return check_grid(problems, "de", 1, checks.check_options(500, False, "float64"), dict).problems


@pytest.mark.parametrize(
    ("args", "words"), [((T, T[1:]), "incompatible shapes"), ((T, 2**70), "fit in 64 bits")]
)
def test_an_error_names_the_data_set(args, words):
    with pytest.raises((TypeError, ValueError), match=rf"(?s){words}.*in problem 'decay\[7\]'"):
        fit_all([*fits(7), jaxde.Problem(decay, BOX, args), *fits(2)])


def test_data_that_compiles_for_each_problem_is_warned_of(monkeypatch):
    monkeypatch.setattr(checks, "_MANY_PROGRAMS", 3)
    series = [jaxde.Problem(decay, BOX, (T, pd.Series(y))) for y in data(4)]
    with pytest.warns(UserWarning, match=r"must each be compiled.*to_numpy") as warned:
        checks.check_problems(series, checks.check_options(100, False, "float64"), 1)
    assert [one.filename for one in warned] == [__file__]


@slow
def test_each_length_of_data_compiles_once(runs, compilations):
    short = [jaxde.Problem(decay, BOX, (T[:7], y)) for y in data(80, 7)]
    mixed = [one for pair in zip(fits(80), short, strict=True) for one in pair]
    with compilations() as compiled:
        found = fit_all(mixed)
    assert len(compiled) == 1
    np.testing.assert_array_equal(found.x[::2], runs.x)
    np.testing.assert_array_equal(found.x[1::2], fit_all(short).x)


def test_an_array_that_all_share_is_cast_once():
    # Each view is a new object, as a DataFrame's columns are.
    problems = [jaxde.Problem(regression, BOX, (DESIGN[:], float(at))) for at in range(5)]
    tasks = pack_problems(problems, np.dtype("float32"), polish=False)
    assert len({id(task.signature.fill(task.numbers).args[0]) for task in tasks}) == 1


def test_an_array_that_all_share_is_hashed_once(monkeypatch):
    sizes, sha256, known = [], hashlib.sha256, {}
    monkeypatch.setattr(hashlib, "sha256", lambda text: (sizes.append(len(text)), sha256(text))[1])
    for at in range(5):
        definition = definition_of(jaxde.Problem(regression, BOX, (DESIGN, at)), known)
    assert sizes == [DESIGN.nbytes]
    assert definition["args"] == [f"3000 × 3 values, sha256 {sha256(DESIGN).hexdigest()[:16]}", 4]


def test_a_definition_is_written_as_json_writes_it():
    args = T, {"é\n": [np.eye(2, dtype=bool), None], "": ()}, -0.0, 3, np.float32(0.1), np.nan
    definition = definition_of(jaxde.Problem(decay, {"a": (0, np.ones(2))}, args, x0=0.5))
    assert to_json_text(definition) == json.dumps(definition, ensure_ascii=False)


@slow
def test_a_gpus_tile_has_only_its_own_data_and_one_copy_of_what_is_shared(monkeypatch, tables):
    problems = [jaxde.Problem(regression, BOX, (DESIGN[:99], y)) for y in np.sin(data(60, 99))]
    in_turn = fit_all(problems, seeds=4)
    tables.clear()
    monkeypatch.setattr(devices, "runs_side_by_side", lambda device: True)
    together = fit_all(problems, seeds=4, tile_size=22)
    assert tables == [[(8, 3), (8, 3), (1, 99, 3), (8, 99), (8,)]] * 11
    xr.testing.assert_allclose(together.drop_vars("message"), in_turn.drop_vars("message"))


@pytest.mark.versions
def test_a_store_probes_all_at_once_and_takes_more_data_sets(runs, tmp_path, tiles, compilations):
    fit_all(fits(50), store=tmp_path)
    with compilations() as compiled:
        assert_same_runs(fit_all(fits(80), store=tmp_path), runs)
    assert (len(compiled), sum(tiles)) == (1, 80)
    assert_same_runs(jaxde.load_runs(tmp_path), runs)

    x = np.outer([1, 2, 3], [1, 2, 3]) * (5**0.5 - 1) / 2 % 1 * [5, 3, 2] - [0, 0, 1]
    curves = x[:, :1] * np.exp(-x[:, 1:2] * T) + np.sin(x[:, 2:])
    stored = json.loads((tmp_path / "study.json").read_text())["problems"].values()
    probes = np.array([one["probes"] for one in stored], float)[:, ::2]
    np.testing.assert_allclose(probes, ((curves - data(80)[:, None]) ** 2).sum(-1), rtol=1e-12)

    changed, before = fits(80), (tmp_path / "study.json").read_bytes()
    changed[61].args[1][5] = np.nextafter(changed[61].args[1][5], 0)
    with pytest.raises(ValueError, match=r"study: problem 'decay\[61\]': args differs\. Nothing"):
        fit_all(changed, store=tmp_path)
    assert (tmp_path / "study.json").read_bytes() == before


@jax.tree_util.register_dataclass
@dataclass
class Sample:
    values: np.ndarray


def test_a_store_notices_data_that_neither_a_definition_nor_a_probe_shows(tmp_path, monkeypatch):
    def first(x, sample):
        return x[0] + jnp.where(x[1] > 2.999, sample.values[0], 0)

    def open_store(*values):
        fit_all([jaxde.Problem(first, BOX, (Sample(np.array([v])),)) for v in values], **keys)

    keys = {"store": tmp_path}
    monkeypatch.setattr(Store, "read_into", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        open_store(1.0, 2.0)
    with pytest.raises(ValueError, match=r"study: problem 'first\[1\]': its code, or a value"):
        open_store(1.0, 2.5)


def test_a_host_function_is_probed_four_times_for_each_data_set():
    calls = []

    def simulate(x, level):
        calls.append(float(level))
        return float(level) + len(calls) * (level == 2)

    problems = [jaxde.Problem(jaxde.host(simulate), BOX, (level,)) for level in (1.0, 2.0, 3.0)]
    tasks = pack_problems(problems, float64 := np.dtype(float), polish=False)
    _, probes = probing.probe_problems(tasks[0].signature, [one.numbers for one in tasks], float64)
    assert calls == [1.0] * 4 + [2.0] * 4 + [3.0] * 4
    assert probes == [["1.0", "0.0"] * 3, None, ["3.0", "0.0"] * 3]


def test_ctrl_c_keeps_the_finished_fits_and_the_rest_are_resumed(
    runs, tmp_path, monkeypatch, tiles
):
    write, written = Store.write, []

    def interrupted(store, places, columns):
        write(store, places, columns)
        written.append(len(places.seed))
        if len(written) == 4:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as stopped:
        patch.setattr(Store, "write", interrupted)
        fit_all(fits(80), store=tmp_path, tile_size=3)
    so_far = stopped.value.result
    ended = so_far.success.values.ravel()
    assert 0 < ended.sum() < 80
    assert_same_runs(so_far.isel(problem=ended), runs.isel(problem=ended))
    written_later = []
    monkeypatch.setattr(Store, "write", lambda _, places, __: written_later.extend(places.seed))
    assert_same_runs(fit_all(fits(80), store=tmp_path), runs)
    assert len(written_later) == 80 - sum(written)


@pytest.mark.versions
def test_a_store_of_data_sets_from_release_0_2_extends(runs, tmp_path, tiles):
    folder = shutil.copytree(Path(__file__).parent / "data_sets_0_2", tmp_path / "store")
    found = fit_all(fits(80), store=folder)
    assert sum(tiles) == 77
    np.testing.assert_allclose(found.x, runs.x, rtol=1e-9)
    with pytest.raises(ValueError, match=r"'decay\[0\]': its function gives other values"):
        fit_all({"decay[0]": fits(1, lambda *given: 1.001 * decay(*given))[0]}, store=folder)
