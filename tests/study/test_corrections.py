"""Stores that 2e2b5f9 wrote with a fault open whole, and are never mixed with corrected runs."""

import json
import shutil

import numpy as np
import pytest

import jaxde
from jaxde.solver.keeping.definition import definition_of
from jaxde.study.identity import corrections_of
from tests.study.small import assert_same_runs
from tests.study.with_faults.studies import HERE, study

pytestmark = pytest.mark.unoptimised
FAULTS = {
    "evaporation": "on 'two lakes', a lake with no evaporation lost water",
    "own": "on 'two lakes', a lake with no evaporation lost water",
    "hedging": "on 'two lakes', rounding decided the ration",
    "own_rule": "on 'two lakes', a rule of your own could find a full or empty lake",
    "whole": "on 'sphere', the search did not move whole numbers",
}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("[!.]*.*")}


@pytest.mark.filterwarnings("ignore:the stored runs were not scored as the problem scores today")
@pytest.mark.parametrize(("name", "fault"), FAULTS.items())
def test_a_store_with_a_fault_opens_whole_and_takes_no_new_runs(name, fault, tmp_path, tiles):
    folder, stored = shutil.copytree(HERE / name, tmp_path / "store"), jaxde.load_runs(HERE / name)
    before = contents(folder)
    for more in ({"seeds": 3}, {"algorithms": ["de", "jade"]}):
        with pytest.raises(ValueError, match=f"cannot take new runs.*{fault}.*another folder"):
            study(name, folder, **more)
    assert contents(folder) == before
    for runs in (stored, study(name, folder), jaxde.load_runs(folder)):
        assert_same_runs(runs.reset_coords(drop=True), stored.reset_coords(drop=True))
        assert runs.attrs["note"].count(fault) == 1
    assert not tiles


@pytest.mark.slow
@pytest.mark.parametrize("name", FAULTS)
def test_the_way_on_is_a_store_that_extends(name, tmp_path):
    study(name, tmp_path, seeds=1)
    runs = study(name, tmp_path, seeds=2)
    assert "fault" not in runs.attrs.get("note", "") + jaxde.load_runs(tmp_path).attrs.get(
        "note", ""
    )
    assert not (runs.fun < runs.optimum).any()


@pytest.mark.slow
def test_an_old_store_goes_on_dating_first_hits_by_generations(tmp_path):
    folder = shutil.copytree(HERE / "hits", tmp_path / "store")
    assert "note" not in study("hits", folder).attrs
    extended, fresh = (study("hits", store, seeds=3) for store in (folder, tmp_path / "new"))
    # As 2e2b5f9 gives them for the third seed, of DE and of L-SHADE.
    released = [
        [20, 20, 20, 20, 20, 120, 120, 180, 180, 180, 180, 260, 260, 360, 360, 500, 560, 600],
        [36, 36, 36, 36, 36, 70, 70, 240, 263, 285, 411, 438, 474, 474, 553, -1, -1, -1],
    ]
    for runs in (extended, study("hits", folder, seeds=3)):
        np.testing.assert_array_equal(runs.first_hit[0, :, 2, :18], released)
    assert "dated a first hit to the end of its generation" in extended.attrs["note"]
    assert (fresh.first_hit[..., 0] == 1).all() and "note" not in fresh.attrs


def test_runs_with_a_later_releases_correction_are_not_added_to(tmp_path):
    folder = shutil.copytree(HERE / "hits", tmp_path / "store")
    manifest = json.loads((folder / "study.json").read_text())
    manifest["problems"]["sphere"]["corrections"] = ["first hits", "something later"]
    (folder / "study.json").write_text(json.dumps(manifest))
    with pytest.raises(ValueError, match="a newer jaxde made its runs"):
        study("hits", folder)


def test_whole_numbers_under_a_host_equality_were_not_corrected():
    def corrections(equality):
        keys = {"equalities": equality, "integrality": True}
        problem = jaxde.Problem(jaxde.functions.sphere, [(0, 9)] * 3, **keys)
        return corrections_of(problem, definition_of(problem)) or None

    assert corrections(lambda x: x.sum() - 7) == ["whole equalities"]
    assert corrections(jaxde.host(lambda x: x.sum() - 7)) is None


def test_a_store_with_a_fault_still_notices_another_function(tmp_path):
    keys = {"equalities": lambda x: x.sum() - 7, "integrality": True}
    other = {"sphere": jaxde.Problem(jaxde.functions.rosenbrock, [(0, 9)] * 3, **keys)}
    folder = shutil.copytree(HERE / "whole", tmp_path / "whole")
    with pytest.raises(ValueError, match=r"another study.*other values"):
        jaxde.run_study(other, "de", seeds=2, max_evals=600, store=folder)
    # Here the correction changes the values too.
    with pytest.warns(UserWarning, match="or a change to your function too") as warned:
        study("own", shutil.copytree(HERE / "own", tmp_path / "own"))
    assert warned[0].filename.endswith("studies.py")
