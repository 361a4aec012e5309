"""A budget and a kind of gap for each problem, and checkpoints of one's own choice."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxde
from jaxde.functions import sphere
from jaxde.problem.problem import Origin, with_origin

BOX = [(-5, 5)] * 2
DE = jaxde.de(population=10)


def raised(x, height):
    return sphere(x) + height


def problem(**given):
    return jaxde.Problem(raised, BOX, (500.0,), optimum=500.0, **given)


def study(problems, algorithms=DE, **given):
    return jaxde.run_study(problems, algorithms, **{"seeds": 2, "progress": False} | given)


def test_each_problem_runs_on_its_own_budget_as_it_would_alone(tmp_path):
    problems = {"short": problem(max_evals=30), "usual": problem(), "long": problem(max_evals=900)}
    runs = study(problems, max_evals=400, store=tmp_path)
    assert runs.budget.values.tolist() == runs.nfev.values[:, 0, 0].tolist() == [30, 400, 900]
    assert (runs.attrs["max_evals"], runs.attrs["format_version"]) == (900, 3)
    for name, budget in zip(problems, (30, 400, 900), strict=True):
        alone = jaxde.minimize(raised, BOX, (500.0,), algorithm=DE, max_evals=budget, seed=1)
        run, marks = runs.sel(problem=name, seed=1).squeeze(), len(alone.evals)
        np.testing.assert_array_equal(run.evals[:marks], alone.evals)
        np.testing.assert_array_equal(run.history[:marks], alone.history)
        assert (run.evals[marks - 1 :] == budget).all()
        assert (run.history[marks - 1 :] == alone.fun).all()
    assert jaxde.load_runs(tmp_path).identical(runs)
    assert study(problems, max_evals=400, store=tmp_path).identical(runs)
    with pytest.raises(ValueError, match="problem 'long': max_evals is 900 there and 800 here"):
        study(problems | {"long": problem(max_evals=800)}, max_evals=400, store=tmp_path)


def test_a_study_with_nothing_new_keeps_the_formats_that_earlier_releases_read(tmp_path):
    runs = study(problem(max_evals=200), store=tmp_path)
    assert runs.history.dims[-1] == "evals"
    assert (runs.attrs["max_evals"], runs.attrs["format_version"]) == (200, 2)
    assert json.loads((tmp_path / "study.json").read_text())["format_version"] == 1


def test_a_budget_that_no_problem_uses_is_pointed_out():
    with pytest.warns(UserWarning, match="max_evals=500 has no effect"):
        assert study(problem(max_evals=200), max_evals=500).nfev.max() == 200


def test_a_problem_whose_budget_is_too_small_is_named():
    with pytest.raises(ValueError, match="must cover the initial population") as raising:
        study({"fine": problem(), "tiny": problem(max_evals=5)})
    assert "'tiny'" in raising.value.__notes__[0]


def test_an_absolute_gap_is_hit_when_the_error_itself_is_that_small():
    both = {gap: problem(gap=gap) for gap in ("relative", "absolute")}
    runs = study(both, max_evals=500)
    assert runs.absolute_gap.values.tolist() == [False, True]
    for gap, unit in (("relative", 500), ("absolute", 1)):
        run = runs.sel(problem=gap, seed=0).squeeze()
        # The checkpoints are the ends of the generations.
        within = run.history.values[:, None] <= 500 + unit * run.tolerance.values
        expected = np.where(within.any(axis=0), run.evals.values[within.argmax(axis=0)], 0)
        np.testing.assert_array_equal(-(-run.first_hit.values // 10) * 10, expected)
    relative, absolute = runs.first_hit.values[:, 0, 0, -1]
    assert 0 < relative < absolute


def test_chosen_checkpoints_note_the_same_run(tmp_path):
    usual = study(problem(), max_evals=1000)
    chosen = study(problem(), max_evals=1000, checkpoints=[0.58, 0.02, 1e-9], store=tmp_path)
    assert chosen.evals.values.tolist() == [1, 20, 580]
    assert chosen.fun.equals(usual.fun)
    assert chosen.history[..., 1:].equals(usual.history.sel(evals=[20, 580]))
    assert chosen.history[..., 0].isnull().all()
    with pytest.raises(ValueError, match="checkpoints"):
        study(problem(), max_evals=1000, store=tmp_path)
    many = study(problem(), max_evals=1000, checkpoints=np.linspace(0.01, 1, 100))
    assert many.history.sel(evals=usual.evals).equals(usual.history)


def test_a_suite_brings_its_checkpoints_unless_others_are_given():
    suite = with_origin(problem(max_evals=400), Origin({}, {}, False, checkpoints=(0.1, 1.0)))
    assert study(suite).evals.values.tolist() == [40, 400]
    assert study(suite, checkpoints=[0.5]).evals.values.tolist() == [200]


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_front_is_scored_at_its_end_whatever_the_checkpoints():
    two = jaxde.Problem(lambda x: (sphere(x), sphere(x - 1)), BOX, reference=(9, 9))
    gde3 = jaxde.gde3(population=10)
    usual, early = (study(two, gde3, max_evals=500, checkpoints=at) for at in (None, [0.1]))
    assert early.fun.equals(usual.fun)
    assert early.history.equals(usual.history.sel(evals=[50]))


@pytest.mark.parametrize(
    ("checkpoints", "words"),
    [([100, 1000], "shares.*one is 100"), ([0], "above 0"), ([], "from 1 to"), (20, "such as")],
)
def test_bad_checkpoints_are_explained(checkpoints, words):
    with pytest.raises((TypeError, ValueError), match=words):
        study(problem(), checkpoints=checkpoints)


def test_a_bad_budget_or_gap_is_explained():
    with pytest.raises(ValueError, match="Did you mean 'absolute'"):
        problem(gap="absolut")
    with pytest.raises(ValueError, match="max_evals must be at least 1"):
        problem(max_evals=0)


def test_a_store_gives_every_algorithm_whichever_call_added_it(tmp_path):
    problems = {"a": problem(max_evals=200), "b": problem(max_evals=300)}
    first = {"first": jaxde.de("best/1", population=10), "second": jaxde.de(population=10, f=0.7)}
    given = {"store": tmp_path, "trace": "diversity"}
    study(problems, first, seeds=3, **given)
    last = study(problems, {"last": DE}, **given)
    files = sorted(tmp_path.rglob("*"))
    loaded = jaxde.load_runs(tmp_path)
    assert sorted(tmp_path.rglob("*")) == files
    assert jaxde.load_runs(tmp_path / "runs.nc").identical(last)
    whole = study(problems, {"last": DE} | first, seeds=3, trace="diversity")
    for part in ({"algorithm": list(first)}, {"seed": [0, 1]}):
        assert loaded.sel(part).identical(whole.sel(part))
    never = loaded.sel(algorithm="last", seed=2)
    assert never.fun.isnull().all()
    assert (never.status == jaxde.Status.INTERRUPTED).all()


def test_an_algorithm_that_ran_only_on_other_problems_is_named(tmp_path):
    given = {"store": tmp_path, "max_evals": 100}
    study({"a": problem()}, {"early": DE}, **given)
    study({"a": problem(), "b": problem()}, {"late": DE}, **given)
    last = study({"b": problem()}, {"late": DE}, **given)
    with pytest.warns(UserWarning, match="also holds runs of 'early'"):
        assert jaxde.load_runs(tmp_path).identical(last)


@pytest.mark.parametrize("store", ["format_1", "with_faults/hits"])
def test_the_algorithms_of_an_earlier_releases_store_are_found_in_its_tiles(store, tmp_path):
    shutil.copytree(Path(__file__).parent / store, tmp_path, dirs_exist_ok=True)
    whole = jaxde.load_runs(tmp_path / "runs.nc")
    assert whole.sizes["algorithm"] > 1
    jaxde.save_runs(whole.isel(algorithm=[0]), tmp_path / "runs.nc")
    assert jaxde.load_runs(tmp_path).identical(whole)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_another_algorithms_larger_front_is_loaded_whole(tmp_path):
    two = jaxde.Problem(lambda x: (sphere(x), sphere(x - 1)), BOX, reference=(9, 9))
    both = {"small": jaxde.gde3(population=10), "large": jaxde.gde3(population=20)}
    whole = study(two, both, max_evals=500, store=tmp_path)
    study(two, {"small": both["small"]}, max_evals=500, store=tmp_path)
    assert jaxde.load_runs(tmp_path).identical(whole)
