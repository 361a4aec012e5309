"""The keys of a case file. What concerns several keys is checked where the case is built."""

from fractions import Fraction
from typing import Annotated, Any, ClassVar, Self

from pydantic import model_validator

from jaxde.datafiles.errors import quote
from jaxde.reservoir.case import Scoring
from jaxde.reservoir.case import key_types as holds
from jaxde.reservoir.case.keys import Keys
from jaxde.reservoir.case.source_keys import (
    ElevationKeys,
    PeriodKeys,
    RatingKeys,
    Series,
    UnitsKeys,
)

FORMAT = 1
MAX_CASE_FILE_BYTES = 20_000_000
MAX_STEPS = 10_000_000
MAX_NODES = 1_000
MAX_SCENARIOS = 1_000
# Steps times nodes, summed over the case and its scenarios.
MAX_NODE_STEPS = 100_000_000
KINDS = ("weighted", "peak", "benefit", "energy", "shortage")
# Each key of a level, and that of the storage which it stands for.
LEVELS = {
    f"{which}_level": f"{which}_storage" for which in ("initial", "min", "max", "target", "final")
}


class MuskingumKeys(Keys):
    example = '{ k = "2.3h", x = 0.15 }'
    k: holds.Duration
    x: holds.Number
    initial_outflow: holds.Number | None = None


class HydropowerKeys(Keys):
    example = "{ tailwater = 95, efficiency = 0.9 }"
    tailwater: holds.Number
    efficiency: holds.Number = 0.9


class NodeKeys(Keys):
    section: ClassVar[str]
    name: holds.Name
    inflow: Series | None = None
    demand: Series | None = None
    downstream: holds.Name | None = None
    lag: holds.Duration = Fraction(0)
    muskingum: MuskingumKeys | None = None

    @property
    def place(self) -> str:
        return f"{self.section} {quote(self.name)}"


class ControlPointKeys(NodeKeys):
    section = "control_point"
    is_common = True
    example = '{ name = "town", max_flow = 3000 }'
    max_flow: Series | None = None
    min_flow: Series | None = None
    initial_flow: holds.Number | None = None


class ReservoirKeys(NodeKeys):
    section = "reservoir"
    is_common = True
    example = '{ name = "upper", initial_storage = 800, ... }'
    initial_storage: holds.Amount | None = None
    min_storage: Series | None = None
    max_storage: Series | None = None
    target_storage: Series | None = None
    final_storage: holds.Amount | None = None
    initial_level: holds.Number | None = None
    min_level: Series | None = None
    max_level: Series | None = None
    target_level: Series | None = None
    final_level: holds.Number | None = None
    evaporation: Series | None = None
    turbine_capacity: Series | None = None
    min_release: Series | None = None
    max_release: Series | None = None
    max_rise: Series | None = None
    max_fall: Series | None = None
    initial_release: holds.Amount | None = None
    benefit: Series | None = None
    elevation: ElevationKeys | None = None
    outlet_capacity: RatingKeys | None = None
    spillway: RatingKeys | None = None
    hydropower: HydropowerKeys | None = None

    @model_validator(mode="after")
    def _level_or_storage(self) -> Self:
        for level, storage in LEVELS.items():
            if getattr(self, level) is not None and getattr(self, storage) is not None:
                raise ValueError(f"{level} stands in place of {storage}. Remove one of them")
        return self


class WeightKeys(Keys):
    example = "{ spill_weight = 100 }"
    spill_weight: holds.Amount = Scoring.spill_weight
    first_storage_weight: holds.Amount = Scoring.first_storage_weight
    last_storage_weight: holds.Amount = Scoring.last_storage_weight
    penalty_weight: holds.Amount = Scoring.penalty_weight


class ObjectiveKeys(WeightKeys):
    example = '{ kind = "peak" }'
    limits: Annotated[str, holds.choice("repair", "penalty")] = Scoring.limits
    kind: Annotated[str, holds.choice(*KINDS)] = Scoring.kind


class CaseKeys(Keys):
    example = '[units] with flow = "m3/s" and volume = "MCM"'
    format: Any = FORMAT
    name: holds.Name | None = None
    note: holds.Text = ""
    units: UnitsKeys
    period: PeriodKeys | None = None
    # Each of these is checked by itself, so that a message can give its name.
    reservoir: Any = ()
    control_point: Any = ()
    objective: Any = None
    scenario: Any = ()
