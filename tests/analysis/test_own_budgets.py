"""Studies with a budget for each problem, absolute gaps, noise or traces."""

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from jaxde import analysis, compare
from jaxde.search.result import Result
from tests.analysis.builders import RUN, final_values, study
from tests.analysis.test_plots import assert_nothing_is_cut_off, texts
from tests.analysis.test_report import page_of
from tests.analysis.test_text import printed

pytestmark = pytest.mark.versions


def words_in(figure):
    return " ".join(" ".join(texts(figure)).split())


def two_budgets():
    """Errors of 20 and 30 from an optimum of 500. The second problem has only two checkpoints."""
    runs = final_values([[[520] * 2, [530] * 2]] * 2, optimum=500.0).assign_coords(
        evals=(("problem", "checkpoint"), [[10, 50, 100], [1, 2, 2]]),
        budget=("problem", [100, 2]),
        absolute_gap=("problem", [True, False]),
        tolerance=[25.0],
    )
    steps = np.array([[80, 40, 0], [80, 0, 0]])[:, None, None]
    runs["history"] = (*RUN, "checkpoint"), runs.fun.values[..., None] + steps
    runs["first_hit"] = (*RUN, "tolerance"), np.tile([[1], [-1]], (2, 2, 1, 1))
    return runs.assign_attrs(max_evals=100)


def test_gaps_and_running_times_follow_each_problem():
    comparison = compare(two_budgets(), tolerance=0.1)
    assert comparison.summary.gap.tolist() == [20, 30, 0.04, 0.06]
    assert comparison.pairwise.a12.tolist() == [1, 0.5]
    # One run hit at once, and the other spent its problem's budget.
    assert comparison.running_time.ert.tolist() == [101, 101, 3, 3]


def test_plots_follow_each_problem():
    first, second = analysis.plot_convergence(two_budgets()).axes
    assert first.lines[0].get_xydata().tolist() == [[10, 100], [50, 60], [100, 20]]
    assert second.lines[0].get_xydata().tolist() == [[1, 0.2], [2, 0.04]]
    assert [axes.get_ylabel()[:8] for axes in (first, second)] == ["Gap to t", "Relative"]
    ecdf = words_in(analysis.plot_ecdf(two_budgets()))
    assert "Budgets are 2 to 100 evaluations" in ecdf and "Some gaps are absolute" in ecdf
    (alone,) = analysis.plot_convergence(two_budgets().sel(problem="p1")).axes
    assert_allclose(alone.lines[0].get_xydata(), second.lines[0].get_xydata())


def test_text_and_files_follow_each_problem(tmp_path):
    runs = two_budgets()
    for text in (printed(runs, tables=True), " ".join(page_of(runs, tmp_path).texts)):
        assert "optimum 500, absolute gaps, 100 evaluations" in text
        assert "optimum 500, 2 evaluations" in text
        assert {"20", "4%"} <= set(text.split())
    analysis.write_iohanalyzer(runs, tmp_path / "runs.csv")
    rows = pd.read_csv(tmp_path / "runs.csv").query("algorithm == 'a0' and run == 0")
    assert rows.evaluations.tolist() == [10, 50, 100, 1, 2]


def test_early_checkpoints_and_errors_of_zero_have_room_on_logarithmic_axes():
    runs = final_values([[0.0]], optimum=0.0).assign_coords(evals=[10, 100, 1000, 10_000])
    runs["history"] = (*RUN, "evals"), [[[[1e9, 1, 1e-8, 0]]]]
    (axes,) = analysis.plot_convergence(runs).axes
    assert axes.get_xscale() == axes.get_yscale() == "log"
    assert axes.get_yticklabels()[0].get_text() == "0"
    assert axes.lines[0].get_ydata()[-1] == axes.get_yticks()[0] < 1e-9


def noisy(last):
    runs = final_values([[last] * 3], optimum=0.0, standard_error=[[0.1] * 3])
    runs["history"] = (*RUN, "evals"), np.tile([50, 1, 2, last], (1, 1, 3, 1))
    runs["first_hit"] = (*RUN, "tolerance"), np.full((1, 1, 3, 1), -1)
    return runs.assign_coords(evals=[1, 2, 3, 4], tolerance=[1.0], noisy=("problem", [True]))


def test_noise_is_neither_a_miss_nor_progress_nor_a_beaten_optimum(tmp_path):
    comparison = compare(noisy(-0.2))
    assert comparison.running_time.empty and comparison.summary.standard_error.item() == 0.1
    assert "noisy, with a median standard error of 0.1" in comparison.finding
    (axes,) = analysis.plot_convergence(comparison).axes
    assert_allclose(axes.lines[0].get_ydata(), [50, 1, 2, 0.1])
    assert axes.get_yticklabels()[0].get_text() == "≤0.1"
    assert "std error" in printed(noisy(-0.2))
    assert "Standard error" in page_of(comparison, tmp_path).texts
    with pytest.warns(UserWarning, match="lucky draw on p0"):
        analysis.write_iohanalyzer(comparison, tmp_path / "runs.csv")
    with pytest.warns(UserWarning, match="beat the stated optimum"):
        compare(noisy(-0.7))


def traced():
    runs = study(1, 2, 3).isel(evals=slice(3))
    rate = np.array([[[1, 2, 3], [2, 4, nan], [6, nan, nan]], np.full((3, 3), nan)])[None]
    runs["$f_"] = runs.history.dims, rate, {"traced": 1}
    runs["std"] = (*runs.history.dims, "std_0"), rate[..., None] * [1, 3], {"traced": 1}
    return runs


@pytest.mark.parametrize("joined", [False, True])
def test_a_trace_is_the_median_until_most_runs_have_ended(joined):
    other = study(1, names=["b"])
    figure = analysis.plot_trace([traced(), other] if joined else traced())
    rate, spread = figure.axes
    assert_allclose(rate.lines[0].get_xydata().T, [[200, 400, 600], [2, 3, nan]])
    assert_allclose(spread.lines[0].get_ydata(), [4, 6, nan])
    assert [rate.get_ylabel(), spread.get_ylabel()] == ["$f_", "std (mean of 2)"]
    assert np.isnan(rate.lines[1].get_ydata()).all()
    assert "stops once most have ended. An algorithm has no line where" in words_in(figure)
    assert_nothing_is_cut_off(figure)


def test_one_runs_trace_has_a_line_for_each_number():
    result = Result(*[None] * 9)._replace(evals=np.array([5, 10]))
    result.trace = {"f": np.array([0.5, 0.7]), "x": np.array([[1, 2], [3, 4]])}
    (axes,) = analysis.plot_trace(result, "x").axes
    assert [line.get_xydata().tolist() for line in axes.lines] == [
        [[5, 1], [10, 3]],
        [[5, 2], [10, 4]],
    ]


def test_the_report_shows_the_traces(tmp_path):
    assert "traces" in page_of(traced(), tmp_path).values("id")


def test_a_missing_trace_is_named():
    with pytest.raises(ValueError, match=r"unknown trace 'sd'. Did you mean 'std'"):
        analysis.plot_trace(traced(), ["sd"])
    with pytest.raises(ValueError, match="has no trace"):
        analysis.plot_trace(study())
