import json
import math

import numpy as np
import pytest

from experiments import three_lakes
from jaxde.reservoir.case.document import bundled_cases, bundled_text
from jaxde.reservoir.case.loading import load_case
from jaxde.reservoir.case.mapping import as_mapping
from tests.datafiles.samples import inflow, refused

BENCHMARKS = ["four-reservoir", "four-reservoir-larson", "ten-reservoir-variant"]
FLOODS = ["indira-sagar", "narmada-cascade", "storm-forecasts"]


@pytest.mark.parametrize("name", [*BENCHMARKS, *FLOODS, "dry-valley", "three-lakes"])
def test_the_text_is_a_case_to_start_from(write, name):
    copy = load_case(write(bundled_text(name), "mine.toml"))
    assert as_mapping(copy) == as_mapping(load_case(name))
    assert copy.name == name and copy.note and bundled_cases()[name]


def test_an_unknown_name():
    with refused("Choose from: dry-valley, four-reservoir"):
        bundled_text("../case")


def test_indira_sagar():
    case = load_case("indira-sagar")
    assert inflow(case) == [round(50 + 114 / (1 + math.exp((12 - t) / 4.5)), 2) for t in range(25)]
    assert [str(case.times[at]) for at in (0, -1)] == ["2020-08-29 00:00:00", "2020-08-30 00:00:00"]
    assert case.step_volume == 1
    assert case.nodes[0].max_release[0] == pytest.approx(7.92 + 83_000 * 3600 / 1e6)
    targets = [2281.96, 4810.59, 6969.22, 9744.57, 10754.51]
    for one, target in zip([*case.scenarios.values(), case], [*targets, targets[-1]], strict=True):
        assert one.nodes[0].target_storage[-1] == target
        assert one.nodes[0].initial_storage == round(0.9 * target, 2)
        assert "synthetic" in one.note and "synthetic" in one.readings[0]


@pytest.mark.parametrize("name", BENCHMARKS)
def test_a_benchmark_has_the_numbers_of_its_source(shared_data, name):
    source = json.loads(
        (shared_data.parent / f"benchmarks/{name.replace('-', '_')}.json").read_text()
    )
    case = load_case(name)
    keys = {
        "inflow": "inflow",
        "benefit": "benefit",
        "initial_storage": "s0",
        "final_storage": "s_final",
    }
    keys |= {
        f"{end}_{what}": f"{what}_{end}"
        for end in ("min", "max")
        for what in ("storage", "release")
    }
    assert (case.objective.kind, case.step_volume) == ("benefit", 1)
    for at, (node, below) in enumerate(zip(case.nodes, source["downstream"], strict=True)):
        assert (node.reach and node.reach.downstream) == (below and case.nodes[below].name)
        for key, theirs in keys.items():
            np.testing.assert_array_equal(getattr(node, key), source[theirs][at])


def test_narmada_is_illustrative_and_a_steady_schedule_holds_its_flood():
    case = load_case("narmada-cascade")
    assert case.note.startswith("Illustrative") and len(case.times) == 72
    steady = {"indira-sagar": 12_000, "omkareshwar": None, "sardar-sarovar": 14_000}
    arriving = 0
    for node in case.reservoirs:
        entering = node.inflow + arriving
        release = np.full(72, steady[node.name]) if steady[node.name] else entering
        storage = node.initial_storage + np.cumsum(entering - release) * 3600 / 1e6
        assert ((node.min_storage <= storage) & (storage <= node.max_storage)).all()
        assert ((node.min_release <= release) & (release <= node.max_release)).all()
        arriving = np.r_[[node.initial_outflow] * node.reach.lag, release][:72]
    assert (case.nodes[-1].inflow + arriving <= case.nodes[-1].max_flow).all()


def test_three_lakes_is_what_its_script_writes_and_says_that_it_is_synthetic():
    assert bundled_text("three-lakes") == three_lakes.text()
    case = load_case("three-lakes")
    assert (case.calendar, len(case.times)) == ("month", 300)
    record, drier = case.scenarios.values()
    for one in (case, record, drier):
        assert "synthetic" in one.note and all("synthetic" in line for line in one.readings)
    ratio = drier.nodes[0].inflow.mean() / record.nodes[0].inflow.mean()
    assert ratio == pytest.approx(0.9, abs=1e-3)
