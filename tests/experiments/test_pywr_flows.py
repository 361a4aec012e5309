"""Pywr's example models, as cases, give what Pywr gave.

The expected means are Pywr 1.31.1's, as `python -m experiments.pywr_flows` prints them.
"""

import pytest

from cases.pywr_examples import drought, reservoir_evaporation, thames, two_reservoir
from experiments.pywr_flows import run_jaxde

pytestmark = pytest.mark.unoptimised


def assert_means(example, **expected):
    found = run_jaxde(example)
    assert {name: found[name].mean() for name in expected} == pytest.approx(expected, rel=1e-10)


def test_a_pump_above_a_least_flow_and_a_city_that_saves():
    assert_means(
        thames(drought(), growth=1.25),
        abs1=1.27740808643,
        demand1=1.27740808643,
        mrf1=1.43180327365,
        reservoir1=88.9137748438,
    )


def test_a_transfer_between_two_lakes():
    assert_means(
        two_reservoir(drought(), curve=0.6),
        compensation1=1.58313828176,
        compensation2=1.88698443561,
        demand1=1.39138113472,
        demand2=0.556918868059,
        reservoir1=101.840879329,
        reservoir2=97.2769448889,
        transfer=0.265308056407,
    )


def test_a_lake_that_evaporates_by_its_area():
    assert_means(
        reservoir_evaporation(),
        demand1=2.44234647602,
        evaporation=0.297379551374,
        reservoir1=116.212094522,
    )
