import csv
import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from numpy import inf, nan
from rich.console import Console

from jaxde import analysis, compare
from jaxde._text import spreadsheet_text
from jaxde.analysis.export import summary_data
from jaxde.analysis.terminal import terminal_summary
from tests.analysis.builders import AWKWARD_NAMES, RUN, final_values, study


def printed(runs, width=200):
    console = Console(file=io.StringIO(), width=width, color_system=None)
    console.print(terminal_summary(analysis.compare(runs)))
    return console.file.getvalue()


def test_terminal_has_the_figures_best_first_then_the_note_and_the_finding():
    runs = final_values([[14, 16, 18], [11, 12, 13]], optimum=10.0).assign_attrs(note="Made up.")
    text = printed(runs)
    rows = [line.split() for line in text.splitlines() if line.startswith(("a0", "a1"))]
    assert rows == [["a1", "11", "13", "12", "1", "20%"], ["a0", "14", "18", "16", "2", "60%"]]
    assert " ".join(text.split()).endswith(f"Note: Made up. {compare(runs).finding}")


def test_terminal_marks_what_leaves_infeasible_runs_out():
    text = printed(final_values([[1, 3, 2, -9]], violation=[[0, 0, 0, 1]]))
    assert "a0 1 infeasible 2* 1* 75% * Of the feasible runs only" in " ".join(text.split())


@pytest.mark.parametrize("width", [80, 200])
def test_terminal_fits_without_cutting_names_or_numbers(width):
    fun = -1.23456e-100 * np.array([[1, 2, nan], [1, 2, 3]])
    text = printed(final_values(fun, algorithms=["q" * 300, "b"], optimum=-1e-120), width)
    assert max(map(len, text.splitlines())) <= min(width, 100)
    assert "…" not in text
    assert "-3.70368e-100" in text
    assert text.count("q") >= 300


def test_terminal_keeps_names_as_text():
    text = printed(study(names=AWKWARD_NAMES, problem_names=["[/bold]"], note="[/i]"))
    assert all(name in text for name in [*AWKWARD_NAMES[:-1], "[/bold]", "[/i]"])
    assert "\x1b" not in text


def test_summary_data_is_strict_json():
    data = summary_data(analysis.compare(final_values([[1, nan], [-inf, 2]])))
    assert json.loads(json.dumps(data, allow_nan=False)) == data
    assert data["runs"] == 4
    first = data["summary"][0]
    assert [first[key] for key in ("algorithm", "best", "worst", "gap")] == ["a0", 1, None, None]


@pytest.mark.parametrize("start", "=+-@\t\r")
def test_formulas_become_text(start):
    assert spreadsheet_text(f"{start}1") == f"'{start}1"
    assert spreadsheet_text(f"a{start}1") == f"a{start}1"


def written(table, path):
    analysis.write_table(table, path)
    return path.read_text(encoding="utf-8")


def test_csv_keeps_full_precision_and_no_formula(tmp_path):
    table = pd.DataFrame({"@x": [-1 / 3, nan]}, pd.Index(["=1+1", "a\r=2,水"], name="name"))
    analysis.write_table(table, tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.reader(file))
    assert rows == [["name", "'@x"], ["'=1+1", repr(-1 / 3)], ["a\r=2,水", ""]]


def test_markdown_shows_each_name_as_it_is(tmp_path):
    names = [*AWKWARD_NAMES[:-1], "*a* `b` &amp; [c](d) ~~e~~"]
    text = written(compare(study(1, names=names, note="<i>")).ranks, tmp_path / "t.md")
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(text)
    pieces = [piece for token in tokens for piece in token.children or []]
    assert {piece.type for piece in pieces} == {"text"}
    assert {*names, "Note: <i>"} <= {piece.content for piece in pieces}


def test_latex_of_a_worked_example(tmp_path):
    table = pd.DataFrame({"a_b": ["[x]<$_%>\\", "&"], "p": [-1.5e-9, inf], "n": [nan, 2]})
    assert written(table, tmp_path / "t.tex").splitlines() == [
        r"\begin{tabular}{lrr}",
        r"\toprule",
        r"a\_b & p & n \\",
        r"\midrule",
        r"{[}x{]}\textless{}\$\_\%\textgreater{}\textbackslash{} & $-1.5 \times 10^{-9}$ & -- \\",
        r"\& & $\infty$ & $2$ \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]


def test_bad_tables_are_named(tmp_path):
    with pytest.raises(ValueError, match=r"unknown table format '\.xls'"):
        analysis.write_table(pd.DataFrame(), tmp_path / "t.xls")
    with pytest.raises(TypeError, match="must be a DataFrame"):
        analysis.write_table(compare(study()), tmp_path / "t.csv")


def test_iohanalyzer_rows_are_the_improvements_and_the_end(tmp_path):
    runs = final_values([[3, 1, nan]], algorithms=["=a"], nfev=[[40, 25, 40]])
    runs["history"] = ((*RUN, "evals"), [[[[nan, 3, 3, 3], [5, 5, 1, 1], [nan] * 4]]])
    runs = runs.assign_coords(evals=[10, 20, 30, 40], variables=("problem", [7]))
    analysis.write_iohanalyzer(runs, tmp_path / "runs.csv")
    assert (tmp_path / "runs.csv").read_text().splitlines() == [
        "evaluations,value,function,algorithm,dimension,run",
        "20,3.0,p0,'=a,7,0",
        "40,3.0,p0,'=a,7,0",
        "10,5.0,p0,'=a,7,1",
        "25,1.0,p0,'=a,7,1",
    ]


def test_iohanalyzer_refuses_what_it_cannot_hold(tmp_path):
    mixed = study().assign_coords(maximize=("problem", [True, False]))
    with pytest.raises(ValueError, match="both minimised and maximised"):
        analysis.write_iohanalyzer(mixed, tmp_path / "runs.csv")
    with pytest.raises(ValueError, match="no 'history'"):
        analysis.write_iohanalyzer(mixed[["fun"]], tmp_path / "runs.csv")


def test_analysis_loads_neither_jax_nor_pyplot():
    code = (
        "import sys; from jaxde.analysis import compare, export, terminal;"
        "assert 'matplotlib' not in sys.modules; from jaxde.analysis import *;"
        "assert not {'jax', 'matplotlib.pyplot'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
