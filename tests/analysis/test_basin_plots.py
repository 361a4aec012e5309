"""The pictures and units of a basin's schedules and fronts."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from jaxde.analysis import plot_front, plot_schedule
from jaxde.analysis.quantities import most_even_point, unit_of
from jaxde.reservoir import Front, load_case, simulate
from tests.reservoir.builders import case_of, lake

BASIN = case_of(lake(inflow=[1, 1, 1], downstream="weir"), points=[{"name": "weir"}]) | {
    "units": {"flow": "m3/s", "volume": "MCM"},
    "period": {"start": "2000-01-01", "step": "month"},
    "withdrawal": [{"name": "$farm$", "from": "weir", "demand": 3}],
    "measure": [{"name": "wet", "of": "flow", "at": "weir", "target": 7, "statistic": "sum"}],
}


def test_months_are_drawn_at_their_own_length_with_takes_and_targets():
    figure = plot_schedule(simulate(BASIN, {"lake": [5, 2, 4]}))
    _, _, weir, farm = figure.axes
    assert farm.get_title("left") == "$farm$, from weir"
    demand, taken = (patch.get_data() for patch in farm.patches)
    assert list(np.diff(taken.edges)) == [31, 29, 31]
    assert (list(demand.values), list(taken.values)) == ([3, 3, 3], pytest.approx([3, 2, 3]))
    drawn = np.array([line.get_ydata()[:3] for line in weir.lines])
    assert drawn == pytest.approx(np.array([[5, 2, 4], [2, 0, 1], [7, 7, 7]]))


@pytest.mark.parametrize(
    ("keys", "unit"),
    [
        ({}, "MCM"),
        ({"statistic": "p5"}, "m3/s"),
        ({"exponent": 2}, "(m3/s)²"),
        ({"relative": True}, ""),
        ({"price": 2}, ""),
        ({"statistic": "reliability"}, ""),
    ],
)
def test_the_unit_of_a_measure(keys, unit):
    assert unit_of(load_case(BASIN | {"measure": [BASIN["measure"][0] | keys]}), "wet") == unit


def front_of(rows, maximize):
    values = pd.DataFrame(rows, columns=["wet", *"$bcde"][: len(rows[0])], dtype=float)
    facts = {"feasible": True, "in_sample": True, "nfev": 1, "no_exact_because": ""}
    absent = dict.fromkeys(["measures", "exact", "hypervolume_share", "_run_point"])
    return Front(case=load_case(BASIN), values=values, maximize=maximize, **facts, **absent)


@pytest.mark.parametrize(("objectives", "pairs"), [(3, 3), (4, 6), (6, 0)])
def test_every_axis_of_a_front_is_best_at_its_top(objectives, pairs):
    rows = np.array([[0, 10, 9, 5, 5, 5], [1, 16, 5, 5, 5, 5], [4, 20, 1, 5, 5, 5]])
    front = front_of(rows[:, :objectives], maximize=("$",))
    figure = plot_front(front, marked={"mine": front.values.loc[2]})
    assert len(figure.axes) == 2 + pairs
    heights = np.array(figure.axes[0].collections[-1].get_segments())[:, :3, 1]
    assert heights == pytest.approx(np.array([[1, 0, 0], [0.75, 0.6, 0.5], [0, 1, 1]]))
    assert "wet\nMCM, less is better" in [text.get_text() for text in figure.axes[0].texts]
    legend = [text.get_text() for text in figure.legends[0].get_texts()]
    assert legend == ["Point 1, the most even", "mine"]
    figure.savefig(io.BytesIO(), dpi=20)


def test_the_most_even_point_follows_each_sense():
    front = front_of([[0, 0, 0], [4, 4, 4], [9, 9, 9]], maximize=("$",))
    assert most_even_point(front) == 1
    assert most_even_point(replace(front, maximize=("wet", "$", "b"))) == 2


def test_a_front_of_one_point_and_one_of_two_objectives():
    plot_front(front_of([[1, 2, 3]], ())).savefig(io.BytesIO(), dpi=20)
    (axes,) = plot_front(front_of([[1, 2], [2, 3]], ("$",))).axes
    assert axes.get_xlabel() == "wet (MCM, less is better)"
    assert axes.get_ylabel() == "$ (more is better)"
