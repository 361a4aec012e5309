from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import jaxde
from experiments.cec.__main__ import main
from experiments.cec.checks import CHECKS, Check, corrected, measured, run_ours
from experiments.cec.published import Sample, Summary, authors_results, rounding
from experiments.cec.running import SOLVED, Function, as_errors, final_errors, reference
from jaxde.functions.cec_basics import elliptic, happy_cat, rastrigin

# Another rounding sends every run down another path, so the seeds do not fix the sample. At the
# manual's 5%, a correct algorithm would fail on some processors.
LEVEL = 1e-3


@pytest.mark.parametrize(
    ("printed", "half_unit"), [("3.3e+02", 5), ("1.0e-02", 5e-4), ("9.00e+03", 5), ("0.0e+00", 0)]
)
def test_rounding_is_half_the_last_printed_digit(printed, half_unit):
    assert rounding(printed) == pytest.approx(half_unit)


def test_a_summary_is_tested_against_the_nearest_mean_that_rounds_to_it():
    noise = stats.zscore(np.arange(51.0), ddof=1)
    assert Summary("3.3e+02", "0.0e+00").p_value(np.full(51, 329.457)) == 1
    assert Summary("3.3e+02", "0.0e+00").p_value(np.full(51, 336.0)) == 0
    expected = stats.ttest_ind(116 + 3 * noise, 115 + 2 * noise, equal_var=False).pvalue
    assert Summary("1.1e+02", "2.0e+00").p_value(116 + 3 * noise) == pytest.approx(expected)


def test_a_sample_is_compared_at_six_digits():
    assert Sample(np.full(51, 0.994959)).p_value(np.full(51, 0.99495906)) == 1
    assert Sample(np.full(51, 0.994959)).p_value(np.full(51, 0.99496)) < 1e-9


def test_holm_decides_what_differs():
    table = corrected({"function": n, "p": p} for n, p in enumerate([0.04, 0.01, 0.03]))
    assert table.p_holm.tolist() == pytest.approx([0.06, 0.03, 0.06])
    assert table.differs.tolist() == [False, True, False]


@pytest.mark.parametrize("name", [name for name, one in CHECKS.items() if one.against_authors])
def test_the_published_tables_cover_their_suites(name, shared_data):
    check = CHECKS[name]
    count, withdrawn = 28 if check.year == 2013 else 30, 2 if check.algorithm == "lsrtde" else None
    results = authors_results(shared_data, check.algorithm, check.variables)
    assert list(results) == [number for number in range(1, count + 1) if number != withdrawn]


@pytest.mark.parametrize(
    "argv",
    [["cma"], ["--runs", "1"], ["--functions", "31"], ["--data", "."], ["--functions=2", "lsrtde"]],
)
def test_a_bad_option_is_refused_before_any_run(argv, capsys, shared_data):
    with pytest.raises(SystemExit, match="2"):
        main(argv)
    assert argv[0].partition("=")[0] in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.slow
def test_the_batch_is_what_the_solver_runs():
    def values(points):
        return 100 + np.abs(np.array(points) - 1).max(axis=1)

    bounds = [(-5.0, 5.0)] * 3
    errors = final_errors(jaxde.jso(), Function(values, bounds, 100.0), 3, 500)
    problem = jaxde.Problem(lambda x: 100 + abs(x - 1).max(), bounds)
    runs = jaxde.run_study(problem, "jso", seeds=3, max_evals=500, progress=False)
    np.testing.assert_allclose(errors, runs.fun.squeeze() - 100, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "functions", "runs"),
    [
        ("jso", (1, 5, 7), 51),
        ("lshade", (1,), 2),
        ("lsrtde", (5,), 25),
        ("lsrtde-minionpy", (5,), 10),
    ],
)
def test_a_part_of_the_suite_agrees_with_the_reference(name, functions, runs, shared_data):
    pytest.importorskip("minionpy")
    table = corrected(measured(CHECKS[name]._replace(functions=functions), shared_data, runs))
    assert table.index.tolist() == list(functions)
    assert table.p_holm.min() > LEVEL


@pytest.mark.slow
def test_lshade_agrees_with_its_authors_on_a_part_of_cec_2014(shared_data):
    """These are basic functions of the later suites too, and a study of them is far quicker."""
    folder = (
        Path(pytest.importorskip("minionpy").__file__).parent / "cec_input_data/input_data_2014"
    )

    def pose(number, basic):
        def value(x, shift, rotation):
            return basic((rotation @ (x - shift))[:, None])[0] + 100 * number

        shift = np.loadtxt(folder / f"shift_data_{number}.txt")[:10]
        data = shift, np.loadtxt(folder / f"M_{number}_D10.txt")
        return jaxde.Problem(value, [(-100, 100)] * 10, data, target=100 * number + SOLVED / 2)

    basics = {1: elliptic, 9: rastrigin, 13: happy_cat}
    suite = {f"F{number}": pose(number, basic) for number, basic in basics.items()}
    runs = jaxde.run_study(suite, "lshade", seeds=51, max_evals=100_000, progress=False)
    theirs, rows = authors_results(shared_data, "lshade", 10), []
    for number, points in zip(basics, runs.x.values[:, 0], strict=True):
        # The competition's own code has the last word on each run's error.
        official = reference(2014, number)
        errors = as_errors(official.values(points.tolist()), official.optimum)
        rows.append({"function": number, "p": theirs[number].p_value(errors)})
    assert corrected(rows).p_holm.min() > LEVEL


@pytest.mark.slow
def test_classic_de_is_told_apart_from_jso(shared_data):
    pytest.importorskip("minionpy")
    (errors,) = run_ours(Check("de", 2017, 10, (5,)), 10)
    assert authors_results(shared_data, "jso", 10)[5].p_value(errors) < LEVEL
