"""The part of a lake that no rule can draw on."""

from jaxde.reservoir.case import Reservoir


def dead_storage(lake: Reservoir) -> float:
    """The storage below which the gates pass nothing, by the table of the outlet's capacity."""
    if (table := lake.outlet_capacity) is None or not table.values.any():
        return 0.0
    return float(table.storage[table.values == 0].max(initial=0))
