"""A reservoir's power plants from their keys."""

import math

from jaxde.datafiles.errors import within
from jaxde.reservoir.case import CaseError, Curve, Hydropower, Tailwater
from jaxde.reservoir.case.curves import read_tailwater
from jaxde.reservoir.case.schema import HydropowerKeys, ReservoirKeys
from jaxde.reservoir.case.source_keys import TailwaterKeys
from jaxde.reservoir.case.sources import Sources

# Shares such as 0.1, 0.2 and 0.7 do not add up to 1 exactly.
_ROUNDING = 1e-12


def build_plants(
    keys: ReservoirKeys, elevation: Curve | None, sources: Sources
) -> tuple[tuple[Hydropower, ...] | None, list[str]]:
    """Build the plants, and the lines on what was read for them."""
    if keys.hydropower is None:
        return None, []
    if elevation is None:
        raise CaseError("hydropower needs the level for its head. Add an elevation table")
    if keys.turbine_capacity is None and not all(
        plant.turbine_capacity or plant.capacity for plant in keys.hydropower
    ):
        raise CaseError(
            "hydropower needs water through the turbines. Add turbine_capacity, or give each plant "
            "its own turbine_capacity or capacity"
        )
    plants: list[Hydropower] = []
    lines: list[str] = []
    for plant, share in zip(keys.hydropower, _share_out(keys.hydropower), strict=True):
        place = "hydropower" + f" {len(plants) + 1}" * (len(keys.hydropower) > 1)
        if not 0 < plant.efficiency <= 1:
            raise CaseError(
                f"{place}.efficiency: must be above 0 and at most 1, not {plant.efficiency:g}"
            )
        tailwater: float | Tailwater
        with within(f"{place}.tailwater"):
            if isinstance(plant.tailwater, TailwaterKeys):
                tailwater, said = read_tailwater(plant.tailwater, sources)
                lines += [f"{keys.name} {place} tailwater: {said}"] if plant.tailwater.file else []
            else:
                tailwater = plant.tailwater
            _check_head(tailwater, elevation)
        caps = plant.turbine_capacity or math.inf, plant.capacity or math.inf
        plants.append(Hydropower(tailwater, plant.efficiency, share, *caps))
    return tuple(plants), lines


def _share_out(plants: list[HydropowerKeys]) -> list[float]:
    given = [plant.share for plant in plants if plant.share is not None]
    left, others = 1 - math.fsum(given), len(plants) - len(given)
    if left < -_ROUNDING:
        raise CaseError(
            f"hydropower: the shares add up to {1 - left:.13g}, which is more water than there is. "
            "Make them add up to 1 at most"
        )
    if others and left <= _ROUNDING:
        raise CaseError(
            "hydropower: the shares add up to 1, which leaves nothing for a plant that has none. "
            "Lower one, or give each plant its share"
        )
    return [left / others if plant.share is None else plant.share for plant in plants]


def _check_head(tailwater: float | Tailwater, elevation: Curve) -> None:
    lowest = tailwater.level.min() if isinstance(tailwater, Tailwater) else tailwater
    if lowest >= elevation.values[-1]:
        raise CaseError(
            f"{lowest:g} leaves no head, since the highest level is {elevation.values[-1]:g}. "
            "Give it on the elevation table's datum"
        )
