import numpy as np
import pandas as pd
import pytest

from cases import storm_1997, storms
from experiments import forecasts, storm_forecasts
from jaxde import reservoir

TAF_IN_A_STEP_OF_ONE_CFS = 6 * 3600 / 43_560 / 1000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flood", "most_peak"), [(storm_1997.bullards_bar, 46_000), (storm_1997.folsom, 115_000)]
)
def test_the_ensemble_holds_each_flood_of_1997(shared_data, flood, most_peak):
    case = flood(shared_data / "forecasts")
    (lake,), replay = case["reservoir"], reservoir.replay(case)
    release = replay.schedule.table["release"].to_numpy()
    gained = np.cumsum(lake["inflow"].to_numpy() - release) * TAF_IN_A_STEP_OF_ONE_CFS
    storage = lake["initial_storage"] + gained
    assert replay.feasible and release.max() <= most_peak + 1e-6
    assert lake["min_storage"] <= storage.min() and storage.max() <= lake["max_storage"]
    assert np.abs(np.diff(release)).max() <= lake["max_rise"] + 1e-6
    assert storage[-1] == pytest.approx(lake["target_storage"], rel=0.01)


def test_bullards_bar_has_the_observed_volume_of_each_day(shared_data):
    (lake,) = storm_1997.bullards_bar(shared_data / "forecasts")["reservoir"]
    observed = pd.read_csv(shared_data / "forecasts/bullards-1997/observed_daily.csv")
    days = lake["inflow"].to_numpy().reshape(32, 4).mean(axis=1)
    np.testing.assert_allclose(days, observed["inflow (cfs)"][:32])


def test_the_bundled_storms_come_from_their_seeds_and_say_that_they_are_synthetic():
    assert reservoir.bundled_text("storm-forecasts") == storm_forecasts.text()
    for case in reservoir.load_case("storm-forecasts").scenarios.values():
        assert "synthetic" in case.note and len(case.readings) == 2
        assert all("synthetic" in reading for reading in case.readings)


def test_an_event_does_not_depend_on_the_size_of_its_forecasts():
    small, large = storms.event(0, members=3, horizon=2), storms.event(0)
    np.testing.assert_array_equal(small.inflow, large.inflow)
    assert small.forecast.shape == (1, 15, 3, 8) and large.forecast.shape == (1, 15, 41, 40)


@pytest.fixture(scope="module")
def volumes():
    """The MCM above the base flow in days 6 to 9: what came, and the members of days 0, 3 and 6."""
    events = [storms.event(seed, members=19) for seed in range(100)]
    came = [one.inflow[0, 24:40] for one in events]
    days = [
        [one.forecast[0, day, :, 24 - 4 * day :][:, :16] for one in events] for day in (0, 3, 6)
    ]
    return tuple((np.array(flows) - 60).sum(axis=-1) * 0.0216 for flows in (came, days))


def test_the_error_and_the_spread_grow_with_the_lead(volumes):
    came, members = volumes
    error, spread = (members.mean(axis=2) - came).std(axis=1), members.std(axis=2).mean(axis=1)
    assert (np.diff(error) < 0).all() and (np.diff(spread) < 0).all()
    # Members that were centred on what came would have a mean four times nearer than this.
    assert (error > spread).all() and (error < 2 * spread).all()


def test_there_are_false_alarms_and_storms_beyond_every_member(volumes):
    came, (_, members, _) = volumes
    alarms = members.max(axis=1) > 200
    assert np.sum(alarms & (came < 100)) >= 10 and np.sum(came > 200) >= 10
    # A perfect ensemble of 19 is passed one time in 20.
    assert np.sum(came > members.max(axis=1)) >= 5


def test_members_are_wet_together_in_neighbouring_catchments():
    north, south, town = storms.event(1, storms.VALLEY, members=200).forecast[:, 0].sum(axis=-1)
    assert 0.6 < np.corrcoef(north, south)[0, 1] < 0.95
    assert 0.6 < np.corrcoef(north, town)[0, 1] < 0.95


def test_differences_are_paired_by_event():
    ours = pd.DataFrame({"event": range(6), "calm": [True] * 3 + [False] * 3, "feasible": True})
    ours = ours.assign(method="ensemble", peak=np.arange(6) * 1000.0)
    theirs = ours.assign(method="mean", feasible=False, peak=ours["peak"] - [10, 20, 30] * 2)
    table = pd.concat([ours, theirs[::-1]])
    (row,) = forecasts.paired_rows(table.assign(off_target=table["peak"]))
    # Student's t is 4.303 for two degrees of freedom, and six like signs have a chance of 2 / 64.
    assert row["Peak in floods"] == row["Peak in calm events"] == "+20 (-5 to +45)"
    assert (row["Only it keeps the limits"], row["p of the sign test"]) == (6, "0.031")
