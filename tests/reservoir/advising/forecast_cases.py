"""Small synthetic cases with forecasts, in MCM an hour and MCM, and forecasts for random basins."""

import numpy as np

from tests.reservoir import balance
from tests.reservoir.random_basins import STEPS, ZONE, size_of, written


def basin_with_forecasts(basin, units, folder, members=3, spread=0.1, horizon=6, every=4):
    """A random basin's case. With no `horizon`, each forecast ends with the period."""
    case, random = written(basin, units, False, folder), np.random.default_rng(basin["seed"])
    case.pop("scenario", None)
    keys = list(map(str, range(STEPS)))
    if "start" in basin:
        keys = [time.isoformat() + ZONE * basin["zoned"] for time in balance.starts(basin, STEPS)]
    listed = {node["name"]: node for node in (*case["reservoir"], *case.get("control_point", ()))}
    for node in (node for node in basin["nodes"] if node["name"] in listed):
        truth, values = node.get("inflow", np.zeros(STEPS)) / size_of(basin, units, "flow"), {}
        for first in range(0, STEPS, every):
            steps = np.arange(first, first + horizon if horizon else STEPS).clip(max=STEPS - 1)
            errors = np.exp(spread * random.standard_normal((members, 1)))
            values[keys[first]] = (errors * truth[steps]).tolist()
        listed[node["name"]]["forecast"] = {"values": values}
    return case
