"""The pages on case files and data files say what the reader does."""

import re
from pathlib import Path

import numpy as np
import pytest

from jaxde.datafiles import limits
from jaxde.reservoir.case import schema
from jaxde.reservoir.case.keys import list_models
from jaxde.reservoir.case.loading import load_case
from tests.datafiles.samples import case_of, inflow, issues

DOCS = Path(__file__).parents[3] / "docs/reference"
CASE_PAGE, DATA_PAGE, FORECAST_PAGE = (
    (DOCS / name).read_text(encoding="utf-8")
    for name in ("case-file.md", "data-files.md", "forecast-files.md")
)


def examples(page, write):
    for name, text in re.findall(r"Given `(.*?)`:\n\n```csv\n(.*?)```", page, re.DOTALL):
        write(text, name)
    blocks = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    return [load_case(write(block, "example.toml")) for block in blocks]


def test_the_example_cases(write):
    single, network = examples(CASE_PAGE, write)
    assert inflow(single) == inflow(network) == [900, 1500, 2400, 1800]
    assert [node.name for node in network.nodes] == ["upper", "farms", "weir", "town"]
    assert network.scenarios["full pool"].nodes[0].initial_storage == 945


def test_the_example_files(write):
    hourly, averaged = examples(DATA_PAGE, write)
    assert inflow(hourly) == [900, 1500.5, 1950.5, 2400.5]
    assert f"```text\n{hourly.readings[0]}\n```" in DATA_PAGE
    assert inflow(averaged) == [1200.25, 2175.5]
    top = np.array(averaged.nodes[0].spillway)[:, -1]
    assert top == pytest.approx([70_000 * 1233.48183754752e-6, 9000 * 0.028316846592])


def test_the_example_forecasts(write):
    from_file, inline = examples(FORECAST_PAGE, write)
    expected = {0: [[900, 1500], [900, 1100]], 1: [[1400, 2400], [1300, 1800]]}
    assert issues(from_file) == issues(inline) == expected
    assert f"```text\n{from_file.readings[0]}\n```" in FORECAST_PAGE


def test_every_key_is_described():
    kinds = [kind for kind in list_models() if kind.__module__.startswith("jaxde.reservoir.case.")]
    keys = {key for kind in kinds for key in kind.fields_by_key()}
    assert keys - set(re.findall(r"`\[*(\w+)\]*`", CASE_PAGE + DATA_PAGE + FORECAST_PAGE)) == set()


def test_every_limit_is_stated():
    stated = re.findall(r"\| ([\d,]+) \|\n", CASE_PAGE + DATA_PAGE)
    of_cases = {name: value for name, value in vars(schema).items() if name.startswith("MAX_")}
    actual = [f"{value:,}" for name, value in (vars(limits) | of_cases).items() if name.isupper()]
    assert sorted(stated) == sorted(actual)


@pytest.mark.parametrize("quantity", ["flow", "volume", "level"])
def test_every_spelling_of_a_unit_is_accepted(quantity):
    (row,) = re.findall(rf"\| `{quantity}` \| Required[^|]*\|(.*)", CASE_PAGE)
    names = re.findall("`(.*?)`", row)
    assert len(names) > 4
    for name in names:
        case = load_case(case_of(units={"flow": "m3/s", "volume": "m3", quantity: name}))
        assert getattr(case.units, quantity) == name
