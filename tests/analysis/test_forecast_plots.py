"""The pictures of an advice and of a replay."""

import io

import numpy as np
import pytest

from jaxde.analysis import plot_advice, plot_replay
from jaxde.reservoir import advise, replay

pytestmark = pytest.mark.unoptimised
MEMBERS = [[0] * 4, [6] * 4, [15] * 4]
# The gates pass 4 at most, so the wet member overflows whatever is done.
CASE = {
    "units": {"flow": "MCM/h", "volume": "MCM"},
    "period": {"step": "1h"},
    "objective": {"kind": "peak"},
    "reservoir": [
        {
            "name": "$lake^$",
            "inflow": [15] * 4,
            "forecast": {"values": {"0": MEMBERS}},
            "initial_storage": 80,
            "max_storage": 100,
            "max_release": 4,
            "downstream": "town",
        }
    ],
    "control_point": [{"name": "town"}],
    "scenario": [{"name": "flood"}, {"name": "alarm", "$lake^$": {"inflow": [0] * 4}}],
}
HOURS = np.arange(5)


def words_of(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    return " ".join(" ".join(text.get_text() for text in figure.texts).split())


def test_the_fan_has_the_median_the_range_and_the_member_that_overflows():
    figure = plot_advice(advise(CASE))
    _, storage, town = figure.axes
    whole, _, breaking = storage.collections
    assert storage.lines[0].get_ydata() == pytest.approx(80 + 2 * HOURS)
    heights = whole.get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == pytest.approx((64, 124))
    (member,) = breaking.get_segments()
    assert member[:, 1] == pytest.approx(80 + 11 * HOURS)
    assert town.lines[0].get_ydata() == pytest.approx([4] * 5)
    assert "1 of 3 members breaks a limit" in (words := words_of(figure))
    assert "research model" in words


def test_a_replay_is_drawn_by_event_or_summed_up():
    found = replay(CASE)
    event = plot_replay(found, "alarm")
    ensemble, mean, none, perfect = (line.get_ydata()[-1] for line in event.axes[1].lines[:4])
    # The members' mean brings 28, of which 8 must leave.
    assert (ensemble, mean, none, perfect) == pytest.approx((64, 72, 80, 80), abs=1e-2)
    assert "No method breaks a limit" in words_of(event)
    assert "Broken with no forecast: max_storage" in words_of(plot_replay(found, "flood"))
    _, calm_peaks, overflows, _ = (summary := plot_replay(found)).axes
    assert calm_peaks.get_title("left") == "1 calm event" and "price of caution" in words_of(
        summary
    )
    assert [line.get_xdata()[0] for line in calm_peaks.lines] == pytest.approx(
        [4, 2, 0, 0], abs=1e-2
    )
    assert [line.get_xdata()[0] for line in overflows.lines] == pytest.approx([24, 32, 24, 24])
    with pytest.raises(ValueError, match="event"):
        plot_replay(found, "drought")


@pytest.mark.parametrize("plot", [plot_advice, plot_replay])
def test_anything_else_is_refused(plot):
    with pytest.raises(TypeError, match="not dict"):
        plot(CASE)
