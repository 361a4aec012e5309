import json
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr

import jaxde
from jaxde.algorithms.names import FAMILIES
from jaxde.machine import devices
from jaxde.solver import checks, compilation, execution, footprint
from jaxde.solver.keeping.definition import settings_of
from jaxde.study import workers
from tests.study.small import assert_same_runs, problem, shifted, study

pytestmark = pytest.mark.versions


@pytest.fixture(scope="module")
def runs():
    return study()


def test_each_run_is_the_one_that_minimize_gives(runs):
    alone = jaxde.minimize(
        shifted, [(-5, 5)] * 3, (4.0,), algorithm="dea/best/2", max_evals=500, seed=3
    )
    own = runs.sel(problem="far", algorithm="dea/best/2", seed=3)
    assert (own.fun, own.nfev, own.nit, own.message) == (alone.fun, 500, 19, alone.message)
    np.testing.assert_array_equal(own.x, alone.x)
    np.testing.assert_array_equal(own.history, alone.history)


@pytest.mark.parametrize(
    "how", [{"tile_size": 1}, {"tile_size": 3}, {"executor": 1}, {"executor": 5}]
)
def test_tiles_and_threads_change_nothing(runs, how, tiles):
    assert_same_runs(study(**how), runs)
    assert max(tiles) <= how.get("tile_size", 5)


def test_seeds_may_be_listed(runs):
    assert_same_runs(study(seeds=np.array([4, 1])), runs.sel(seed=[4, 1]))
    assert_same_runs(study(seeds=range(4, 0, -2)), runs.sel(seed=[4, 2]))


def test_family_and_strategy_select(runs):
    assert runs.set_xindex("family").sel(family="dea").sizes["algorithm"] == 2
    best = runs.set_xindex("strategy").sel(strategy="best/2/exp")
    assert best.algorithm.values.ravel().tolist() == ["dea/best/2"]


def test_the_recorded_settings_make_the_algorithm_again():
    for name, factory in FAMILIES.items():
        settings = json.loads(json.dumps(settings_of(factory())))
        assert settings.pop("family") == name
        # Functions are recorded by name.
        settings = {key: v for key, v in settings.items() if key not in ("rule", "switch")}
        assert factory(**settings) == factory()


def test_five_strategies_and_five_targets_compile_once():
    def unseen(x, centre):
        return shifted(x, centre)

    targets = {str(at): jaxde.Problem(unseen, [(-5, 5)] * 3, (float(at),)) for at in range(5)}
    before = compilation._compilation.cache_info().misses
    study(targets, jaxde.paper_variants()[:5])
    assert compilation._compilation.cache_info().misses == before + 1


def test_problems_of_different_sizes_are_padded():
    runs = study({"three": problem(), "one": jaxde.Problem(shifted, [(1, 1)], (0.0,))}, "dea")
    np.testing.assert_array_equal(runs.x.sel(problem="one")[0, 0], [1, np.nan, np.nan])
    assert runs.variables["variables"].values.tolist() == [3, 1]


def test_runs_nc_gives_back_the_same_dataset(runs, tmp_path):
    named = runs.assign_coords(problem=np.array(["नर्मदा/<b>", " =1+1 "], object))
    for kept in (named, named.isel(problem=0, seed=1)):
        jaxde.save_runs(kept, tmp_path / "runs.nc")
        xr.testing.assert_identical(jaxde.load_runs(tmp_path), kept)
    with xr.open_dataset(tmp_path / "runs.nc") as plain:
        assert plain.attrs["format_version"] == 2
        assert json.loads(plain.attrs["versions"])["jax"] == jax.__version__


def test_a_damaged_or_newer_runs_nc_is_refused(runs, tmp_path):
    file = tmp_path / "runs.nc"
    runs.drop_vars("message").assign_attrs(format_version=4).to_netcdf(file, engine="h5netcdf")
    with pytest.raises(ValueError, match="format 4, which needs a newer jaxde"):
        jaxde.load_runs(file)
    file.write_bytes(file.read_bytes()[:2000])
    with pytest.raises(ValueError, match="is damaged"):
        jaxde.load_runs(file)


def test_progress_goes_to_standard_error(capsys):
    study(progress=True)
    out, err = capsys.readouterr()
    assert (out, "20 of 20 runs" in err) == ("", True)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"seeds": 0}, "seeds must be at least 1"),
        ({"seeds": [1, 1]}, "seeds has 1 twice"),
        ({"seeds": [-1]}, "each of seeds"),
        ({"seeds": []}, "seeds is empty"),
        ({"seeds": "30"}, "seeds must be a count"),
        ({"algorithms": []}, "algorithms is empty"),
        ({"algorithms": ["jso", "jso"]}, "2 entries named 'jso'"),
        ({"algorithms": {1: "jso"}}, "names in algorithms must be text"),
        ({"problems": [shifted]}, "problems must be jaxde.Problem"),
        ({"max_evals": 10}, "max_evals must cover"),
        ({"executor": "tcp://host"}, "executor must be"),
        ({"tile_size": 0}, "tile_size"),
        ({"store": 3}, "store must be"),
    ],
)
def test_bad_arguments_are_named(keys, words):
    with pytest.raises((ValueError, TypeError), match=words):
        study(**keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"seeds": 10**12}, r"would take [\d,.]+ GB.*Reduce seeds to [\d,]+ or fewer"),
        (
            {"algorithms": jaxde.de(population=2 * 10**9), "max_evals": 2 * 10**9},
            r"would take about [\d,.]+ GB.*Reduce population",
        ),
    ],
)
def test_too_large_a_study_is_refused_before_any_allocation(keys, words, tmp_path):
    tracemalloc.start()
    with pytest.raises(ValueError, match=words):
        study(store=tmp_path / "store", **keys)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10e6
    assert not (tmp_path / "store").exists()


def out_of_memory_above(monkeypatch, most):
    run_tile = execution.run_tile

    def limited(compiled, tile, device, capacity):
        if (capacity if devices.runs_side_by_side(device) else len(tile.seeds)) > most:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return run_tile(compiled, tile, device, capacity)

    monkeypatch.setattr(execution, "run_tile", limited)


def test_running_out_of_memory_halves_the_tile(runs, monkeypatch, tiles):
    out_of_memory_above(monkeypatch, 1)
    assert_same_runs(study(tile_size=8), runs)
    assert tiles == [1] * 20
    out_of_memory_above(monkeypatch, 0)
    with pytest.raises(MemoryError, match="one run alone"):
        study()


def test_a_gpus_tiles_go_through_vmap_and_fit_its_memory(runs, monkeypatch, tiles):
    monkeypatch.setattr(devices, "runs_side_by_side", lambda device: True)
    each = footprint.estimate_run_bytes(
        problem(), jaxde.dea(), checks.Options(500, False, np.dtype(float))
    )
    monkeypatch.setattr(
        workers, "describe_hardware", lambda _: workers.Device("mock", True, 50 * each)
    )
    out_of_memory_above(monkeypatch, 8)
    together = study()
    # Half of the memory holds 16 runs, so the 20 go in two tiles, which are then halved.
    assert tiles == [5] * 4
    xr.testing.assert_allclose(together.drop_vars("message"), runs.drop_vars("message"), rtol=1e-8)


@pytest.mark.slow
def test_tiles_spread_over_several_devices(runs, tmp_path):
    script = f"""
import jaxde
from jaxde.solver import execution
from tests.study.small import study
used, run_tile = set(), execution.run_tile
execution.run_tile = lambda *given: (used.add(given[2].id), run_tile(*given))[1]
jaxde.save_runs(study(tile_size=1), {str(tmp_path / "runs.nc")!r})
print(sorted(used))
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    root = Path(__file__).parents[2]
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, cwd=root)
    assert printed.strip() == b"[0, 1, 2]"
    assert_same_runs(jaxde.load_runs(tmp_path), runs)
