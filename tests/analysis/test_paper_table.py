"""The table that papers print, and the critical-difference diagram."""

import io
import pickle
import shutil
import subprocess

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from numpy import inf, nan
from numpy.testing import assert_allclose

from jaxde import analysis, compare
from jaxde.analysis.significance import critical_difference
from tests.analysis.builders import AWKWARD_NAMES, final_values, study
from tests.analysis.test_plots import assert_nothing_is_cut_off, texts
from tests.analysis.test_report import Page

pytestmark = pytest.mark.versions
# Its mean is 0 and its standard deviation 1.
SPREAD = (np.arange(9) - 4) / 7.5**0.5


def worked(maximize=False):
    means = np.array([[20, 10, 30], [5, 5, 300]])[..., None]
    values = 500 + (-1 if maximize else 1) * (means + SPREAD)
    runs = final_values(values, algorithms=["ours", "b", "c"], optimum=500.0, maximize=maximize)
    return compare(runs, control="ours").table


@pytest.mark.parametrize("maximize", [False, True])
def test_a_worked_example(maximize):
    assert worked(maximize).T.to_dict("list") == {
        "p0": ["2.00e+01 ± 1.00e+00", "1.00e+01 ± 1.00e+00* +", "3.00e+01 ± 1.00e+00 −"],
        "p1": ["5.00e+00 ± 1.00e+00*", "5.00e+00 ± 1.00e+00* =", "3.00e+02 ± 1.00e+00 −"],
        "Better (+)": ["control", "1", "0"],
        "Similar (=)": ["", "1", "0"],
        "Worse (−)": ["", "0", "2"],
        # Two losses in two have p = 0.5, which Holm's correction doubles.
        "Wilcoxon p": ["", "1", "1"],
        "Mean rank": ["1.75", "1.25", "3.00"],
    }


def test_every_format_has_the_bold_and_says_which_way_a_mark_points(tmp_path):
    table = pickle.loads(pickle.dumps(worked()))[["b", "ours"]].rename(columns={"b": "B"})
    for suffix in ("csv", "md", "tex"):
        analysis.write_table(table, tmp_path / f"t.{suffix}")
    markdown, latex = ((tmp_path / name).read_text("utf-8") for name in ("t.md", "t.tex"))
    assert (markdown, latex) == (table.to_markdown(), table.to_latex())
    assert "| p0 | **1.00e+01 ± 1.00e+00** + | 2.00e+01 ± 1.00e+00 |" in markdown
    assert r"p0 & \textbf{\boldmath 1.00e$+$01 $\pm$ 1.00e$+$00}\,$+$ & 2.00e" in latex
    assert "<td><strong>1.00e+01 ± 1.00e+00</strong> +</td>" in table._repr_html_()
    for text in (markdown, latex, table._repr_html_(), " ".join(repr(table).split())):
        assert "+ marks an algorithm that is better than ours" in text
    read = pd.read_csv(tmp_path / "t.csv", index_col=0, keep_default_na=False)
    assert read.to_dict() == table.to_dict()
    assert "| B | **1.00e+01 ± 1.00e+00** + |" in table.T.to_markdown()


def test_means_that_round_alike_are_bold_together():
    table = compare(final_values([[1.0001], [1.0004], [1.006]], optimum=0.0)).table
    assert "| **1.00e+00** | **1.00e+00** | 1.01e+00 |" in table.to_markdown()
    assert "| **1.00010e+00** | 1.00040e+00 |" in table.to_markdown(digits=6)


def test_rows_without_an_optimum_show_the_value_with_the_digits_that_it_needs():
    values = [[[3], [4]], [[1_375_830], [1_375_910]], [[7], [8]]]
    runs = final_values(values, optimum=[1, nan, nan], maximize=[False, True, False])
    assert compare(runs).table.iloc[:3].T.to_dict("list") == {
        "p0": ["2.00e+00*", "3.00e+00"],
        "p1 (maximised value)": ["1.3758e+06", "1.3759e+06*"],
        "p2 (value)": ["7.00e+00*", "8.00e+00"],
    }


def test_infeasible_and_missing_runs_are_never_the_best():
    values = [[[5, 6, 7], [1, 3, inf], [inf] * 3, [nan] * 3], [[inf] * 3] * 4]
    table = compare(final_values(values, optimum=0.0)).table
    cells = ["6.00e+00 ± 1.00e+00*", "2.00e+00 ± 1.41e+00 (2/3)", "infeasible", "–"]
    assert table.iloc[:2].to_numpy().tolist() == [cells, ["infeasible"] * 4]


def test_errors_within_the_tolerance_are_zero():
    runs = final_values([[1e-9, 3e-9], [1e-12, 0]], optimum=0.0)
    assert set(compare(runs, tolerance=1e-8).table.iloc[0]) == {"0.00e+00 ± 0.00e+00*"}


def test_names_stay_text(tmp_path):
    runs = study(names=AWKWARD_NAMES, problem_names=["<i>_x_", "=A1"])
    table = compare(runs, control="<b>x</b>").table
    page = Page(table._repr_html_())
    assert {*AWKWARD_NAMES[:-1], "<i>_x_"} <= set(page.texts)
    assert not {"b", "i"} & {tag for tag, _ in page.tags}
    assert r"| \<i\>\_x\_ |" in table.to_markdown() and "<b>" not in table.to_markdown()
    assert "\x1b" not in repr(table)
    analysis.write_table(table, tmp_path / "t.csv")
    read = pd.read_csv(tmp_path / "t.csv", index_col=0)
    assert "'=1+1" in read.columns and "'=A1" in read.index


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and Poppler"
)
@pytest.mark.parametrize(
    ("packages", "problems", "algorithms"), [("booktabs,graphicx", 30, 10), ("booktabs", 3, 2)]
)
def test_the_latex_compiles_to_one_page(packages, problems, algorithms, tmp_path):
    names = [r"\input{x}", "50%&#", "[a]*", "<b>|", "x--y", "(μ,λ)-ES", "a_b^~", "$", '"`', "}{"]
    runs = study(names=names[:algorithms], problem_names=[f"[f{at}]" for at in range(problems)])
    analysis.write_table(compare(runs, control="50%&#").table, tmp_path / "errors.tex")
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{{packages}}}\begin{{document}}"
        r"\begin{table}\centering\caption{Errors}\input{errors}\end{table}\end{document}"
    )

    def run(*command):
        return subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout

    log = run("pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper")
    assert b"(1 page" in log.replace(b"\n", b"")
    assert b"Overfull" not in log and b"too large" not in log
    shown = run("pdftotext", "paper.pdf", "-").decode()
    assert all(name in shown for name in [*names[: min(algorithms, 5)], f"[f{problems - 1}]"])


def test_a_long_table_is_written_in_parts_that_lose_no_row():
    latex = compare(study(100, 2, 3)).table.to_latex()
    assert latex.count(r"\begin{tabular}") == 2
    assert all(latex.count(f"\np{at} & ") == 1 for at in range(100))


def test_the_report_takes_a_control_and_keeps_the_tolerance(tmp_path):
    comparison = compare(study(2, 23), tolerance=1e-3)
    analysis.write_report(comparison, tmp_path / "report.html", control="a0")
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    expected = compare(study(2, 23), tolerance=1e-3, control="a0")
    assert expected.finding in page.texts and "control" in page.texts
    assert expected.table.loc["p1", "a10"] in page.texts
    assert "control" not in comparison.finding


@pytest.mark.parametrize(
    ("algorithms", "control", "q"),
    # Demšar (2006), Statistical comparisons of classifiers over multiple data sets, Table 5.
    [(2, False, 1.960), (4, False, 2.569), (10, False, 3.164), (4, True, 2.394), (10, True, 2.773)],
)
def test_the_critical_difference_is_demsars(algorithms, control, q):
    expected = q * (algorithms * (algorithms + 1) / (6 * 14)) ** 0.5
    assert critical_difference(algorithms, 14, 0.05, control) == pytest.approx(expected, rel=3e-4)


@pytest.mark.parametrize(
    ("control", "bars", "difference"),
    [(None, [[1, 2], [2, 3], [3, 4]], 1.2535), ("a1", [[1, 3.168]], 1.168)],
)
def test_bars_join_the_ranks_within_the_critical_difference(control, bars, difference):
    runs = final_values(np.tile(np.arange(4.0)[:, None], (14, 1, 2)))
    figure = analysis.plot_ranks(compare(runs, control=control))
    drawn = [line.get_xdata() for line in figure.axes[0].lines]
    assert_allclose(drawn, [*bars, [1, 1 + difference]], atol=1e-3)
    assert f"CD = {difference:.2f}" in texts(figure)
    assert_nothing_is_cut_off(figure)


def test_a_pdf_has_truetype_fonts_and_the_settings_stay():
    figure, alone, book = analysis.plot_ranks(study()), io.BytesIO(), io.BytesIO()
    figure.savefig(alone, format="pdf")
    assert b"/FontFile2" in alone.getvalue() and b"/Type3" not in alone.getvalue()
    assert matplotlib.rcParams["pdf.fonttype"] == 3
    # Text written for one kind of font would be garbled by the other, so a book keeps its own.
    with PdfPages(book) as pages:
        pages.savefig(figure)
    with PdfPages(plain := io.BytesIO()) as pages:
        matplotlib.figure.Figure.savefig(figure, pages, format="pdf", backend="pdf")
    assert len(book.getvalue()) == len(plain.getvalue())
