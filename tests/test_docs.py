"""The manual's examples run, its links lead somewhere, and its site builds."""

import doctest
import importlib
import json
import os
import pkgutil
import re
import subprocess
import sys
import tomllib
from inspect import ismodule
from operator import attrgetter
from pathlib import Path

import pandas as pd
import pytest

import jaxde

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).with_suffix("").as_posix().removeprefix("docs/")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_ci_calls_the_readmes_test_command():
    (command,) = [block.strip() for block in blocks(PAGES[0], "sh") if "pytest" in block]
    assert command in (ROOT / ".ci/run").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=name_of)
def test_python_examples(page, tmp_path):
    script = tmp_path / "example.py"
    script.write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    assert subprocess.run([sys.executable, script], cwd=tmp_path).returncode == 0


def followed(page, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "XDG_CACHE_HOME": str(folder)}
    script = "\n".join(blocks(page, "sh"))
    return subprocess.check_output(["sh", "-ec", script], cwd=folder, env=environment)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")
def test_the_tutorial(tmp_path):
    page = ROOT / "docs/tutorials/flood.md"
    (tmp_path / "inflow.csv").write_text(*blocks(page, "csv"))
    (tmp_path / "lake.toml").write_text(*blocks(page, "toml"))
    assert b"exit status 3" in followed(page, tmp_path)
    assert pd.read_csv(tmp_path / "best/schedule.csv").storage.iloc[-1] == pytest.approx(450)
    assert (tmp_path / "study/report.html").exists()


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")
def test_the_tutorial_on_rules(tmp_path):
    page = ROOT / "docs/tutorials/rule.md"
    (tmp_path / "early.toml").write_text(*blocks(page, "toml"))
    assert b"fitted to other inflows (early, 1990-10-01 to 2010-09-30)" in followed(page, tmp_path)
    assert pd.read_csv(tmp_path / "tried/schedule.csv").time.iloc[0] == "2010-10-01T00:00:00"
    assert (tmp_path / "rule-study/report.html").exists()


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")
def test_the_tutorial_on_basins(tmp_path):
    page = ROOT / "docs/tutorials/basin.md"
    printed, text = followed(page, tmp_path), (tmp_path / "basin.toml").read_text("utf-8")
    assert b"Every limit holds. Evaluations" in printed and b"fitted to other inflows" in printed
    *quoted, added = blocks(page, "toml")
    assert all(block in text for block in quoted)
    assert jaxde.reservoir.load_case(tomllib.loads(text + added)).measures[-1].at_least == 790
    front = pd.read_csv(tmp_path / "front/front.csv")
    assert len({0, front.farm_deficit.idxmin(), front.delta_deficit.idxmin()}) == 3
    assert (tmp_path / "tried/schedule.png").exists()


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell")
def test_the_tutorial_on_forecasts_prints_what_it_quotes(tmp_path):
    page = ROOT / "docs/tutorials/forecast.md"
    printed = followed(page, tmp_path).decode()
    assert [block in printed for block in blocks(page, "text")] == [True] * 3
    assert len(pd.read_csv(tmp_path / "events/replay.csv")) == 4 * 4


@pytest.mark.slow
def test_docstring_examples():
    names = [found.name for found in pkgutil.walk_packages(jaxde.__path__, "jaxde.")]
    results = [doctest.testmod(importlib.import_module(n)) for n in names if "__main__" not in n]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 0


@pytest.mark.slow
def test_the_site(tmp_path):
    pytest.importorskip("mkdocstrings")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True)
    site = "".join(page.read_text(encoding="utf-8") for page in tmp_path.rglob("*.html"))
    entries = set(re.findall(r'<h\d id="(jaxde\.[\w.]+)"', site))

    # A public module has its members' entries, and a name that two modules export has one.
    public = re.findall(r"^[\w.]+", (ROOT / "tests/public.txt").read_text(encoding="utf-8"), re.M)
    values = {name: attrgetter(name.removeprefix("jaxde."))(jaxde) for name in public}
    shown = [values[name] for name in entries & set(public)]
    assert not [name for name, one in values.items() if one not in shown and not ismodule(one)]
    assert not [name for name in entries if "._" in name]
    assert {name.rpartition(".")[0] for name in entries - set(public)} <= set(public)

    prose = re.sub(r"<pre.*?</pre>", "", site, flags=re.S)
    assert "&gt;&gt;&gt;" in site
    assert "&gt;&gt;&gt;" not in prose and "<blockquote" not in prose
    assert not re.findall(r'<(?:script|link|img)[^>]*(?:src|href)="(?:https?:)?//', site)


def test_the_notebook_has_the_study_of_the_tutorial_on_papers():
    cells = json.loads((ROOT / "docs/colab.ipynb").read_text(encoding="utf-8"))["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells)
    variant, study, table, _ = blocks(ROOT / "docs/tutorials/paper.md", "python")
    assert variant[variant.index("def ") :] in code
    assert study in code
    assert table[: table.index("print")] in code


@pytest.mark.slow
def test_the_notebook(tmp_path):
    pytest.importorskip("nbclient")
    script = (
        "import sys, nbclient, nbformat;"
        "book = nbclient.execute(nbformat.read(sys.argv[1], 4), timeout=900);"
        "print(str(book).count('image/png'), str(book).count('The results agree.\\\\n'))"
    )
    command = [sys.executable, "-c", script, ROOT / "docs/colab.ipynb"]
    assert subprocess.check_output(command, cwd=tmp_path).split() == [b"5", b"1"]
