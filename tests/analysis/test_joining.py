"""Lists of studies and DataFrames, a control, and published tables."""

import itertools
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from jaxde import analysis, compare
from tests.analysis.builders import RUN, final_values, long_frame, study
from tests.analysis.test_missing_runs import TABLES
from tests.analysis.test_plots import texts

pytestmark = pytest.mark.versions


def holm(p):
    rising = np.argsort(p)
    adjusted = np.maximum.accumulate(np.array(p)[rising] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)[np.argsort(rising)]


def described(runs, dim, key, **facts):
    return runs.assign_coords({key: (dim, [json.dumps(facts)] * runs.sizes[dim])})


def with_budget(runs, factor):
    runs = runs.assign_coords(evals=runs.evals * factor).assign(nfev=runs.nfev * factor)
    return runs.assign_attrs(max_evals=runs.max_evals * factor)


@pytest.mark.parametrize("dim", RUN)
def test_a_study_in_pieces_is_the_whole_study(dim):
    whole = study(3)
    # The pieces overlap, as two studies with one baseline do.
    pieces = compare([whole.isel({dim: slice(2)}), whole.isel({dim: slice(1, None)})])
    assert repr(pieces) == repr(compare(whole))
    for table in (*TABLES, "table"):
        assert_frame_equal(getattr(pieces, table), getattr(compare(whole), table))


def test_a_dataframe_of_a_study_gives_its_tables():
    whole = study()
    for table in ("summary", "pairwise", "across_problems", "ranks"):
        found = getattr(compare(whole.fun.to_dataframe()), table)
        assert_frame_equal(found, getattr(compare(whole), table))


@pytest.mark.parametrize(
    ("sizes", "method"), [((25, 51, 30), "asymptotic"), ((3, 5, 7), stats.PermutationMethod())]
)
def test_a_controls_tests_are_scipys_on_unequal_samples_with_ties(sizes, method):
    random = np.random.default_rng(0)
    ours, b, c = (random.integers(6, size=size) + at for at, size in enumerate(sizes))
    inputs = [final_values([ours], algorithms=["ours"]), long_frame({"p0": {"b": b, "c": c}})]
    pairwise = compare(inputs, control="ours").pairwise
    p = [stats.mannwhitneyu(other, ours, method=method).pvalue for other in (b, c)]
    assert pairwise[["a", "b"]].to_numpy().tolist() == [["b", "ours"], ["c", "ours"]]
    assert_allclose(pairwise[["p", "p_holm"]].T, [p, holm(p)])
    assert pairwise.a12[0] == pytest.approx(np.mean((b[:, None] < ours) + (b[:, None] == ours) / 2))


def test_a_control_narrows_the_pairs_across_problems_but_not_the_ranks():
    runs = study(9, 4)
    every, some = compare(runs), compare(runs, control="a3")
    p = every.across_problems.query("b == 'a3'").p.to_numpy()
    assert_allclose(some.across_problems[["p", "p_holm"]].T, [p, holm(p)])
    assert some.ranks.mean_rank.equals(every.ranks.mean_rank)
    assert some.ranks[["wins", "ties", "losses"]].sum(axis=1).tolist() == [27, 9, 9, 9]
    assert some.finding.startswith("a3, the control, ranks first of 4 over 9 problems")
    assert "it is worse than a1, a2 and a3" in compare(runs, control="a0").finding
    with pytest.raises(ValueError, match=r"unknown control 'A3'. Did you mean 'a3'"):
        compare(runs, control="A3")


def test_a_controls_finding_says_when_nothing_could_have_been_found():
    finding = compare(study(2, seeds=3), control="a0").finding
    assert "3 seeds cannot rule out chance" in finding and "2 problems are too few" in finding


def test_a_control_that_met_nobody_is_named():
    runs = final_values([[[1, 2], [3, 4], [nan] * 2], [[nan] * 2, [nan] * 2, [1, 2]]])
    assert "the control, a2, shares no problem" in compare(runs, control="a2").finding


def test_each_problem_keeps_its_dimension_budget_and_checkpoints(tmp_path):
    small = study(problem_names=["d10"]).assign_coords(variables=("problem", [10]))
    large = with_budget(study(problem_names=["d20"]), 5).isel(evals=slice(4, None, 5))
    comparison = compare([small, large])
    for axes, part in zip(analysis.plot_convergence(comparison).axes, (small, large), strict=True):
        median = part.history.isel(problem=0, algorithm=0).median("seed") / 10 - 1
        assert_allclose(axes.lines[0].get_xydata().T, [part.evals, median])
        alone = compare(part).running_time
        assert_allclose(comparison.running_time.loc[list(alone.index)], alone)
    analysis.write_iohanalyzer(comparison, tmp_path / "runs.csv")
    found = pd.read_csv(tmp_path / "runs.csv").groupby("dimension").evaluations
    assert found.agg(["max", "nunique"]).to_numpy().tolist() == [[10_000, 50], [50_000, 10]]


def test_imported_runs_take_a_studys_sense_and_optimum_and_keep_their_own_seeds():
    ours = final_values([[7, 8, 9]], optimum=10.0, maximize=True)
    theirs = long_frame({"p0": {"b": [1, 2, 6]}}).assign(seed=[10**12, 5, 77], violation=[0, 0, 1])
    row = compare([theirs, ours]).summary.loc["p0", "b"]
    assert row[["best", "best_gap", "runs", "feasible_mean"]].tolist() == [2, 0.8, 3, 1.5]


def test_studies_of_fronts_join():
    runs = final_values([[1, 2, 3], [4, 5, 6]], maximize=True)
    runs["front"] = runs.fun.expand_dims(point=2, objective=2, axis=[3, 4])
    parts = [runs.isel(algorithm=[0], point=[0]), runs.isel(algorithm=[1])]
    lines = analysis.plot_front(parts).axes[0].lines
    assert [line.get_xdata().tolist() for line in lines] == [[2], [5, 5]]


FRAME = long_frame({"p0": {"a": [11, 12], "b": [13, 14]}, "p1": {"a": [11, 12], "b": [13, 14]}})
ONE, OTHER = study(names=["a"]), study(names=["b"])


@pytest.mark.parametrize(
    ("runs", "message"),
    [
        (FRAME.rename(columns={"fun": "error"}), "no column 'fun'.*columns are: .*error"),
        ([ONE, FRAME.drop(columns="problem")], r"runs\[1\] has no column 'problem'"),
        (FRAME.drop(columns="seed"), "no column 'seed', but several rows for 'a' on 'p0'"),
        (FRAME.iloc[[*range(8), 7]], "repeats seed 1 of 'b' on 'p1'"),
        (FRAME.assign(algorithm=FRAME.algorithm.where(FRAME.index != 3)), "no algorithm in.* 3"),
        (FRAME.assign(fun=[1, 2, "n/a", 4] * 2), "'fun' of runs must hold numbers, not 'n/a'"),
        (FRAME.iloc[:0], "holds no run"),
        (FRAME.iloc[2:6], "no two algorithms ran the same problem: only b ran p0; only a ran p1"),
        ([FRAME, FRAME.assign(fun=0.5)], "seed 0 of 'a' on 'p0', with different results"),
        ([ONE, FRAME.assign(seed=FRAME.seed + 99)], "both have 'a' on 'p0', but one is a study"),
        ([ONE, with_budget(ONE, 2)], "budgets of 10,000 and 20,000"),
        ([ONE, OTHER.assign_coords(variables=("problem", [25, 9]))], "'p1' has 'variables' 25"),
        ([OTHER, FRAME[:2].assign(maximize=True)], r"'maximize' 0 in runs\[0\], but 1 in runs\[1"),
        ([ONE, OTHER.assign_coords(absolute_gap=("problem", [True] * 2))], "'absolute_gap'"),
        (
            [described(ONE, "problem", "definition", bounds=size) for size in (1, 2)],
            "different problems named 'p0': they differ in bounds",
        ),
        (
            [described(ONE, "algorithm", "settings", f=f, cr=1) for f in (1, 2)],
            "both have 'a' on 'p0', but they differ in f\\.",
        ),
        (
            [
                ONE,
                study(names=["a"], problem_names=["q"]).assign_coords(family=("algorithm", ["g"])),
            ],
            "'a' names algorithms of different families, f0 and g",
        ),
        ([ONE, OTHER.drop_vars("fun")], r"in runs\[1\]: runs has no variable 'fun'"),
        ([ONE, "runs.nc"], r"runs\[1\] must be .* not str"),
        ([], "empty list"),
    ],
)
def test_what_is_missing_or_ambiguous_is_named(runs, message):
    with pytest.raises((TypeError, ValueError), match=message):
        compare(runs)


def test_a_problem_that_one_algorithm_ran_is_named_and_changes_no_test():
    lone = long_frame({"P1": {"b": [1, 2]}})
    with pytest.warns(UserWarning, match="only b ran P1"):
        comparison = compare([FRAME, lone])
    assert "only b ran P1" in comparison.finding
    assert_allclose(comparison.ranks, compare(FRAME).ranks)
    assert comparison.friedman == compare(FRAME).friedman


@pytest.mark.parametrize(
    "other",
    [
        with_budget(OTHER, 2),
        FRAME.query("algorithm == 'b'").assign(budget=20_000),
        FRAME.query("algorithm == 'b'").assign(nfev=20_000),
    ],
)
def test_unequal_budgets_are_said_wherever_the_results_go(other):
    words = "unequal on p0 and p1, so .* b had 20,000 evaluations on the first, and a 10,000"
    with pytest.warns(UserWarning, match=words):
        comparison = compare([ONE, other])
    figure = " ".join(texts(analysis.plot_convergence(comparison)))
    for shown in (comparison.finding, comparison.table.to_latex(), figure):
        assert "The budgets are unequal" in shown


def test_settings_may_follow_the_problem():
    parts = [described(study(problem_names=[p]), "algorithm", "settings", size=p) for p in "pq"]
    assert "settings of a0, a1 and a2 differ from problem to problem" in compare(parts).finding


def test_one_value_for_each_problem_gets_scipys_tests_across_them():
    values = np.random.default_rng(3).lognormal(size=(14, 6)) * np.linspace(1, 4, 6)
    table = pd.DataFrame(values, columns=[*"abcdef"]).rename_axis("problem").reset_index()
    table = table.melt("problem", var_name="algorithm", value_name="fun")
    comparison = compare(table)
    p = [stats.wilcoxon(a, b).pvalue for a, b in itertools.combinations(values.T, 2)]
    assert_allclose(comparison.across_problems[["p", "p_holm"]].T, [p, holm(p)])
    assert comparison.across_problems.wins[0] == np.sum(values[:, 0] < values[:, 1])
    assert_allclose(comparison.friedman, stats.friedmanchisquare(*values.T))
    assert comparison.pairwise.p.isna().all()
    assert "tests on single problems (Mann-Whitney) are left out" in comparison.finding
    assert "Friedman's test leaves out 0 and 1" in compare(table.iloc[2:]).finding


def test_a_published_mean_meets_our_mean_and_not_our_runs():
    # Nine in ten of our runs beat their mean of 5, but our mean is 10.9.
    ours = final_values([[[1] * 9 + [100]]] * 7, algorithms=["ours"])
    theirs = pd.DataFrame({"problem": ours.problem, "algorithm": "theirs", "fun": 5.0, "std": 2.0})
    comparison = compare([ours, theirs], control="ours")
    assert comparison.ranks.mean_rank.to_dict() == {"theirs": 1, "ours": 2}
    assert comparison.across_problems.p.item() == pytest.approx(2 / 2**7)
    cells = comparison.table.theirs
    assert [cells["p0"], cells["Better (+)"]] == ["5.00e+00 ± 2.00e+00*", "(7)"]


@pytest.mark.parametrize(("digits", "runs"), [(6, 20), (3, 1)])
def test_a_value_ties_with_the_printed_one_that_it_rounds_to(digits, runs):
    plateaus = np.pi * np.arange(1, 8) ** 3
    printed = [float(f"{value:.{digits}g}") for value in plateaus]
    theirs = long_frame({f"p{at}": {"b": [value] * runs} for at, value in enumerate(printed)})
    # On the last problem we are ahead by more than rounding.
    plateaus[-1] -= 2 * 10.0 ** (4 - digits)
    comparison = compare([final_values(np.tile(plateaus[:, None, None], 20)), theirs])
    assert comparison.pairwise.a12.tolist() == [0.5] * 6 + [1]
    assert f"values of b have only {digits} digits" in comparison.finding


def test_a_row_of_nan_is_a_run_never_made():
    comparison = compare(FRAME.assign(fun=[nan, *FRAME.fun[1:]]))
    assert comparison.summary.runs.tolist() == [1, 2, 2, 2]
    assert "NaN is taken as a run never made" in comparison.finding


def test_the_authors_runs_of_jso_and_lsrtde_get_scipys_tests(shared_data):
    samples = {}
    for name, runs in {"jso": 51, "lsrtde": 25}.items():
        table = pd.read_csv(shared_data / f"published/{name}_cec2017_final_errors_{runs}runs.csv")
        for function, row in table.query("D == 30").set_index("func").filter(like="run").iterrows():
            samples.setdefault(function, {})[name] = row.to_numpy()
    with pytest.warns(UserWarning, match="only jso ran 2"):
        pairwise = compare(long_frame(samples), control="jso").pairwise.dropna()
    assert len(pairwise) == 29
    for row in pairwise.query("a12 != 0.5").itertuples():
        peer = stats.mannwhitneyu(*samples[int(row.problem)].values(), method="asymptotic")
        assert row.p == pytest.approx(peer.pvalue)


@pytest.mark.slow
def test_analysis_does_not_load_jax():
    code = "import sys; from jaxde.analysis import *; assert 'jax' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
