"""Runs that beat an optimum."""

import json

import numpy as np
import pytest

import jaxde
from jaxde import analysis, compare
from jaxde.analysis.export import summary_data
from jaxde.reservoir import problems
from jaxde.solver.keeping.definition import definition_of
from jaxde.study.identity import common_attrs
from tests.analysis.builders import final_values, study
from tests.analysis.test_plots import texts
from tests.analysis.test_report import page_of
from tests.analysis.test_text import printed


def warned(runs, **keys):
    with pytest.warns(UserWarning) as caught:
        comparison = compare(runs, **keys)
    (warning,) = caught
    assert warning.filename == __file__
    assert comparison.finding.endswith(f"Warning: {warning.message}")
    return comparison, str(warning.message)


def test_noise_below_the_optimum_is_no_hit():
    random = np.random.default_rng(0)
    noisy = jaxde.host(lambda x: (x**2).sum(1) + random.normal(size=len(x)), vectorized=True)
    problem = jaxde.Problem(noisy, [(-1, 1)] * 2, optimum=0.0)
    runs = jaxde.run_study(problem, "de", seeds=3, max_evals=400, executor=1, progress=False)
    comparison, words = warned(runs, tolerance=1e-8)
    assert (
        f"3 feasible runs beat the stated optimum of problem, 0, by up to {-runs.fun.min():.3g}"
        in words
    )
    assert all(cause in words for cause in ("wrong", "noisy", "equality tolerance"))
    assert "jaxde" not in words
    rates = comparison.running_time.hit_rate.loc["problem", "de"]
    assert np.isnan(rates[1e-8]) and rates[100.0] == 1


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("dtype", "harmless", "beyond"), [("float64", 1e-9, 1e-7), ("float32", 1e-5, 1e-3)]
)
def test_rounding_is_judged_in_the_runs_own_precision(sign, dtype, harmless, beyond):
    def runs(gap, **more):
        fun = sign * np.array([[50 * (1 - gap), 60]], dtype)
        return final_values(fun, optimum=sign * 50.0, maximize=sign < 0, **more)

    assert "Warning" not in compare(runs(harmless)).finding
    assert "Warning" not in compare(runs(harmless).astype(float).assign_attrs(dtype=dtype)).finding
    assert "Warning" not in compare(runs(beyond, violation=[[1, 0]])).finding
    assert "1 feasible run beats the stated optimum" in warned(runs(beyond))[1]


def test_only_the_tolerances_that_the_excess_spoils_are_left_out():
    sound = study()
    runs = sound.copy(deep=True)
    runs.fun[0, 0, 0] = 10 * (1 - 0.002)
    comparison, _ = warned(runs)
    found, before = comparison.running_time, compare(sound).running_time
    at = found.index.to_frame()
    spoilt = (at.problem == "p0") & (at.tolerance < 0.002)
    assert found[spoilt].isna().all(axis=None) and found[~spoilt].equals(before[~spoilt])
    hits = sound.first_hit.sel(algorithm="a2").to_series()
    kept = hits[(hits.index.get_level_values(0) == "p1") | (hits.index.get_level_values(2) > 0.002)]
    assert comparison.ecdf["a2"].iloc[-1] == pytest.approx((kept >= 0).mean())


def test_a_run_far_below_the_optimum_is_not_within_tolerance_of_it():
    comparison, _ = warned(
        final_values([[-1, -1], [-1e-7, 0], [1e-7, 0]], optimum=0.0), tolerance=1e-6
    )
    assert comparison.pairwise.a12.tolist() == [1, 1, 0.5]


def test_the_warning_reaches_every_page(tmp_path):
    runs = study(5, 2, problem_names=["<b>", *"wxyz"]).assign_coords(optimum=("problem", [11] * 5))
    comparison, words = warned(runs)
    assert "optimum of <b>, 11" in words and "likewise on 2 more" in words
    assert words in " ".join(printed(comparison).split())
    assert words in summary_data(comparison)["finding"]
    assert comparison.finding in page_of(comparison, tmp_path).texts
    assert "beat the stated optimum" in " ".join(texts(analysis.plot_ranks(comparison)))
    analysis.write_table(comparison.running_time, tmp_path / "t.md")
    assert "beat the stated optimum" in (tmp_path / "t.md").read_text(encoding="utf-8")


def study_of(posed, values):
    """Made-up runs on the first problem, labelled as `run_study` would."""
    name, problem = next(iter(posed.items()))
    optimum = np.nan if problem.optimum is None else problem.optimum
    runs = final_values([values], problems=[name], optimum=optimum, maximize=problem.maximize)
    runs = runs.assign_coords(definition=("problem", [json.dumps(definition_of(problem))]))
    return runs.assign_attrs(common_attrs(posed.values()))


# The published optimum of this case is 308.2915, and it is maximised.
CASE, ABOVE = "four-reservoir", [309, 300, 309]


@pytest.mark.parametrize("alone", [True, False])
def test_beating_the_exact_optimum_is_a_fault_and_no_negative_gap(alone):
    runs = study_of(problems(CASE), ABOVE)
    comparison, words = warned(runs if alone else runs.drop_attrs(), tolerance=1e-8)
    assert "beat the exact optimum" in words and "a fault of jaxde's" in words
    assert "by up to 0.709" in words or "by up to 0.708" in words
    assert "noisy" not in words
    assert comparison.summary[["gap", "best_gap"]].isna().all(axis=None)
    assert "gap of" not in comparison.finding


def test_beating_perfect_foresight_is_a_fault():
    posed = problems(CASE, rule="zones")
    assert "Warning" not in compare(study_of(posed, [308.2915, 300])).finding
    _, words = warned(study_of(posed, ABOVE))
    assert "beat perfect foresight" in words and "a fault of jaxde's" in words


def test_an_optimum_that_a_user_gave_to_a_case_is_the_users():
    posed = problems(CASE)
    next(iter(posed.values())).optimum = 305.0
    comparison, words = warned(study_of(posed, [306, 306]))
    assert "the stated optimum" in words and "jaxde" not in words
    assert comparison.summary.gap.item() == pytest.approx(-1 / 305)
