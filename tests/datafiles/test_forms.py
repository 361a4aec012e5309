"""One hydrograph gives the same inflow however it is saved, and damage never goes unseen."""

import re
import tomllib
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, note, settings
from hypothesis import strategies as st

from jaxde.datafiles.cells.unit_names import unit_size
from jaxde.reservoir.case import CaseError
from jaxde.reservoir.case.document import bundled_cases, bundled_text
from jaxde.reservoir.case.loading import load_case
from jaxde.reservoir.case.mapping import as_mapping
from tests.datafiles.samples import FORMS, STAMPS, Saved, inflow, refused, saved_hydrographs

pytestmark = pytest.mark.versions

TIMES = [datetime(2020, 8, 29, 21) + timedelta(hours=hour) for hour in range(6)]
FLOWS = [950.5, 1234.0, 12345.67, 123456.0, -2.25, 0.0]


def assert_same(case, saved):
    assert inflow(case) == saved.values
    assert list(case.times.tz_localize(None)) == saved.times


@pytest.mark.parametrize(("key", "form"), [(key, form) for key in FORMS for form in FORMS[key]])
def test_each_form_gives_the_same_hydrograph(read, key, form):
    saved = Saved(TIMES, FLOWS, **{key: form})
    assert_same(read(saved.content()), saved)


@settings(max_examples=200)
@given(saved_hydrographs())
def test_any_mix_of_forms_gives_the_same_hydrograph(read, saved):
    column = "DÉBIT" if saved.header and saved.quoted and saved.stated != "code" else None
    assert_same(read(saved.content(), column=column, **saved.keys()), saved)


@pytest.mark.slow
@settings(max_examples=200)
@given(saved_hydrographs())
def test_a_stated_unit_counts_in_any_mix_of_forms(read, saved):
    assume(saved.stated != "nowhere")
    content = replace(saved, unit="cfs").content()
    with refused("q.csv", "says cfs", 'unit = "cfs"'):
        read(content, **saved.keys())
    assert_same(read(content, flow="cfs", **saved.keys()), saved)
    converted = inflow(read(content, unit="cfs", **saved.keys()))
    assert converted == pytest.approx([0.3048**3 * value for value in saved.values])


@settings(max_examples=200)
@given(
    saved_hydrographs(),
    st.integers(0, 29),
    st.sampled_from(["value", "stamp", "short", "repeat", "drop"]),
    st.sampled_from(["", "m", "---", "NA", "-9999", "Ice", "#N/A", "about 12", "1..2", "inf"]),
)
def test_a_damaged_row_is_refused_wherever_it_is(read, saved, at, fault, junk):
    def damage(rows):
        row, value = at % len(rows), len(STAMPS[saved.stamp](saved.times[0]))
        if fault == "value":
            rows[row][value] = junk
        elif fault == "stamp":
            rows[row][0] = rows[row][0][:2] + "x?" + rows[row][0][2:]
        elif fault == "short":
            del rows[row][value:]
        elif fault == "repeat":
            rows.insert(row, rows[row])
        else:
            inner = STAMPS[saved.stamp](saved.times[1 + at % (len(rows) - 2)])
            rows[:] = [cells for cells in rows if cells[:value] != inner]

    period = {"step": saved.times[1] - saved.times[0]}
    with refused("q.csv"):
        read(saved.content(damage), period, **saved.keys())


def digits_of(text):
    return "".join(str(int(character)) for character in text if character.isdecimal())


@st.composite
def corruptions(draw):
    junk = st.binary(max_size=4) | st.sampled_from(
        [bytes([byte]) for byte in b'",;\t\n#-.09[]{}=\\']
    )
    edits = draw(
        st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), junk), min_size=1, max_size=4)
    )

    def corrupt(data):
        for share, removed, added in edits:
            at = int(share * len(data))
            data = data[:at] + added + data[at + removed :]
        return data

    return corrupt


@settings(max_examples=200)
@given(saved_hydrographs(), corruptions())
def test_corrupt_bytes_give_a_refusal_or_leave_the_other_rows_right(read, saved, corrupt):
    period = {
        "start": saved.times[0],
        "end": saved.times[-1],
        "step": saved.times[1] - saved.times[0],
    }
    content = corrupt(saved.content())
    note(content)
    try:
        values = inflow(read(content, period, **saved.keys()))
    except CaseError as error:
        assert "q.csv" in str(error) and "\n" not in str(error)
        return
    if saved.encoding == "xlsx":
        assert values == saved.values
        return
    # No reader can tell a digit that was changed, so a row that was hit gives the digits it holds.
    before, after = (
        data.decode(saved.encoding, "replace").splitlines() for data in (saved.content(), content)
    )
    changed = [digits_of(line) for line in after if line not in before]
    for new, old, time in zip(values, saved.values, saved.times, strict=True):
        if new != old:
            digits = digits_of(f"{new:.12e}".partition("e")[0]).rstrip("0")[:11]
            assert any(digits in line for line in changed)
            assert saved.line(time, old) not in after


@settings(max_examples=150)
@given(st.sampled_from(list(bundled_cases())), corruptions())
def test_a_corrupt_case_file_is_refused_by_name_or_gives_the_numbers_it_holds(write, name, corrupt):
    content = corrupt(bundled_text(name).encode())
    path = write(content, "case.toml")
    try:
        case = load_case(path)
    except CaseError as error:
        assert str(error).startswith(f"{path}: ") and "\n" not in str(error)
        return
    nodes = {node.name: node for node in case.nodes}
    written = tomllib.loads(re.sub("\r+\n?", "\n", content.decode("utf-8-sig").rstrip("\0\x1a")))
    sections = ("reservoir", "control_point", "withdrawal")
    for keys in (keys for section in sections for keys in written.get(section, [])):
        node = nodes.pop(keys.pop("name"))
        assert (node.reach and node.reach.downstream) == keys.pop(
            "downstream", keys.pop("to", None)
        )
        assert getattr(node, "source", None) == keys.pop("from", None)
        assert (node.reach.share if node.reach else 1) == keys.pop("return_share", 1)
        plants = np.ravel(keys.pop("hydropower", []))
        for plant, own in zip(getattr(node, "hydropower", None) or (), plants, strict=True):
            for key, value in own.items():
                rows = [value["flow"], value["level"]] if isinstance(value, dict) else value
                np.testing.assert_array_equal(getattr(plant, key), rows)
        if issues := keys.pop("forecast", {}).get("values"):
            by_time = {pd.Timestamp(time): members for time, members in issues.items()}
            for issue in node.forecast.issues:
                np.testing.assert_array_equal(issue.flows, by_time[issue.time])
        for key in keys.keys() - {"lag"}:
            given = keys[key] if isinstance(keys[key], dict) else {"values": keys[key]}
            found = getattr(node, key.replace("initial_release", "initial_outflow"))
            if "yearly" in given:
                size = float(unit_size(given["unit"], "depth") * 86_400) if "unit" in given else 1
                ends = [end(given["yearly"].values()) * size for end in (min, max)]
                assert [found.min(), found.max()] == pytest.approx(ends, abs=0.05 * np.ptp(ends))
            elif "monthly" in given:
                values = np.take(given["monthly"], case.times.month - 1)
                if "unit" in given:
                    depth = float(unit_size(given["unit"].split("/")[0], "level"))
                    values = values * depth / case.times.days_in_month.to_numpy()
                np.testing.assert_allclose(found, values, rtol=1e-12)
            elif key == "elevation":
                np.testing.assert_array_equal(found, [given["storage"], given["level"]])
            else:
                np.testing.assert_array_equal(found, given["values"])
    assert not nodes
    assert as_mapping(load_case(as_mapping(case))) == as_mapping(case)
