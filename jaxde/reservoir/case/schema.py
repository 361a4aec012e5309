"""The keys of a case file. What concerns several keys is checked where the case is built."""

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    model_validator,
)

from jaxde._checks import offer_names, suggestion
from jaxde.datafiles.errors import quote
from jaxde.datafiles.raw_series import LARGEST
from jaxde.reservoir.case import Scoring
from jaxde.reservoir.case import key_types as holds
from jaxde.reservoir.case.keys import Keys, check_keys
from jaxde.reservoir.case.source_keys import (
    Forecasted,
    LakeKeys,
    PeriodKeys,
    RatingKeys,
    Series,
    TailwaterKeys,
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
    f"{which}_level": f"{which}_storage"
    for which in ("initial", "min", "max", "target", "final", "min_final")
}
FINALS = ("final_storage", "final_level", "min_final_storage", "min_final_level")
MEASURED = (
    *("inflow", "flow", "release", "spill", "shortfall"),
    *("storage", "level", "energy", "power"),
)
# Hashimoto's statistics, which count the steps that fail.
OF_FAILURES = ("reliability", "resilience", "vulnerability")
_STATISTICS = ("sum", "mean", "min", "max", "last", "p5", "p50", "p95", *OF_FAILURES)
# Words in use that look more like a wrong choice than the right one.
_OTHER_WORDS = {"shortage": "shortfall", "deficit": "shortfall", "outflow": "release"}
_OTHER_WORDS |= {"median": "p50", "average": "mean", "total": "sum", "final": "last"}


def _refuse_word(word: str, known: tuple[str, ...]) -> ValueError:
    meant = _OTHER_WORDS.get(word)
    advice = offer_names(known, meant) if meant in known else suggestion(word, known)
    return ValueError(f"cannot be {quote(word)}. {advice}")


def _check_measured(name: str) -> str:
    if name not in MEASURED:
        raise _refuse_word(name, MEASURED)
    return name


def _check_share(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError(f"must be from 0 to 1, as 0.4 is for 40%, not {value:g}")
    return value


def _check_flows(values: Any) -> np.ndarray:
    flows = np.asarray(values)
    for place in np.flatnonzero(~(np.abs(flows) < LARGEST))[:1]:
        raise ValueError(f"value {place + 1} must be a finite number below {LARGEST:g}")
    return flows


def _check_statistic(name: str) -> str:
    if re.fullmatch(r"p[0-9]+(\.[0-9]+)?", name):
        if float(name[1:]) > 100:
            raise ValueError(f"a percentile is from p0 to p100, not {quote(name)}")
    elif name not in _STATISTICS:
        raise ValueError(f"{_refuse_word(name, _STATISTICS)}, or another percentile")
    return name


def _check_tailwater(given: Any) -> TailwaterKeys | float:
    if isinstance(given, Mapping):
        return check_keys(TailwaterKeys, given)
    if isinstance(given, list | tuple):
        raise ValueError(f"must be one level, or a table such as {TailwaterKeys.example}")
    return TypeAdapter(holds.Number).validate_python(given)


def _as_several(given: Any) -> Any:
    """Take one value as a list of one."""
    several = given if isinstance(given, list | tuple) else [given]
    if not several:
        raise ValueError("is empty. Give at least one, or remove the key")
    return several


def _check_by_name(given: Any) -> Any:
    if not isinstance(given, Mapping) or not given or not all(isinstance(k, str) for k in given):
        raise ValueError("must pair nodes with series, such as { upper = 800, lower = [40, 45] }")
    return dict(given)


Share = Annotated[holds.Number, AfterValidator(_check_share)]
Flows = Annotated[holds.Values, AfterValidator(_check_flows)]


class MuskingumKeys(Keys):
    example = '{ k = "2.3h", x = 0.15 }'
    k: holds.Duration
    x: holds.Number
    initial_outflow: holds.Number | None = None
    initial_inflow: holds.Number | None = None


class HydropowerKeys(Keys):
    example = "{ tailwater = 95, efficiency = 0.9 }"
    tailwater: Annotated[TailwaterKeys | float, PlainValidator(_check_tailwater)]
    efficiency: holds.Number = 0.9
    share: Share | None = None
    turbine_capacity: holds.Positive | None = None
    capacity: holds.Positive | None = None


class SectionKeys(Keys):
    """One of the tables that a case has a list of, each under its own name."""

    section: ClassVar[str]
    name: holds.Name

    @property
    def place(self) -> str:
        return f"{self.section} {quote(self.name)}"


class RiverKeys(SectionKeys):
    inflow: Series | None = None
    forecast: Forecasted | None = None
    demand: Series | None = None
    downstream: holds.Name | None = None
    lag: holds.Duration = Fraction(0)
    muskingum: MuskingumKeys | None = None
    in_transit: Flows | None = None
    initial_inflow: holds.Number | None = None


class ControlPointKeys(RiverKeys):
    section = "control_point"
    is_common = True
    example = '{ name = "town", max_flow = 3000 }'
    max_flow: Series | None = None
    min_flow: Series | None = None
    initial_flow: holds.Number | None = None


class ReservoirKeys(RiverKeys):
    section = "reservoir"
    is_common = True
    example = '{ name = "upper", initial_storage = 800, ... }'
    initial_storage: holds.Amount | None = None
    min_storage: Series | None = None
    max_storage: Series | None = None
    target_storage: Series | None = None
    final_storage: holds.Amount | None = None
    min_final_storage: holds.Amount | None = None
    initial_level: holds.Number | None = None
    min_level: Series | None = None
    max_level: Series | None = None
    target_level: Series | None = None
    final_level: holds.Number | None = None
    min_final_level: holds.Number | None = None
    evaporation: Series | None = None
    turbine_capacity: Series | None = None
    min_release: Series | None = None
    max_release: Series | None = None
    max_rise: Series | None = None
    max_fall: Series | None = None
    initial_release: holds.Amount | None = None
    benefit: Series | None = None
    elevation: LakeKeys | None = None
    outlet_capacity: RatingKeys | None = None
    spillway: RatingKeys | None = None
    hydropower: Annotated[list[HydropowerKeys], BeforeValidator(_as_several)] | None = None

    @model_validator(mode="after")
    def _level_or_storage(self) -> Self:
        for level, storage in LEVELS.items():
            if getattr(self, level) is not None and getattr(self, storage) is not None:
                raise ValueError(f"{level} stands in place of {storage}. Remove one of them")
        return self


class WithdrawalKeys(SectionKeys):
    section = "withdrawal"
    is_common = True
    example = '{ name = "city", from = "upper", demand = 12 }'
    source: holds.Name = Field(alias="from")
    demand: Series | None = None
    capacity: Series | None = None
    decided: holds.Flag = False
    to: holds.Name | None = None
    return_share: Share | None = None
    lag: holds.Duration = Fraction(0)
    in_transit: Flows | None = None
    initial_flow: holds.Amount | None = None


NodeKeys = ReservoirKeys | ControlPointKeys | WithdrawalKeys


class MeasureKeys(SectionKeys):
    section = "measure"
    example = '{ name = "supply", of = "shortfall", statistic = "reliability" }'
    of: Annotated[holds.Text, AfterValidator(_check_measured)]
    at: Annotated[list[holds.Name], BeforeValidator(_as_several)] | None = None
    statistic: Annotated[holds.Text, AfterValidator(_check_statistic)]
    scale: holds.Number | None = None
    target: Series | None = None
    targets: Annotated[dict[str, Series], BeforeValidator(_check_by_name)] | None = None
    side: Annotated[str, holds.choice("below", "above", "both")] | None = None
    relative: holds.Flag = False
    exponent: holds.Positive = 1.0
    price: Series | None = None
    maximize: holds.Flag | None = None
    at_least: holds.Number | None = None
    at_most: holds.Number | None = None


class WeightKeys(Keys):
    example = "{ spill_weight = 100 }"
    spill_weight: holds.Amount = Scoring.spill_weight
    first_storage_weight: holds.Amount = Scoring.first_storage_weight
    last_storage_weight: holds.Amount = Scoring.last_storage_weight
    penalty_weight: holds.Amount = Scoring.penalty_weight


class ObjectiveKeys(WeightKeys):
    example = '{ kind = "peak" }'
    limits: Annotated[str, holds.choice("repair", "penalty")] = Scoring.limits
    kind: holds.Text = Scoring.kind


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
    withdrawal: Any = ()
    measure: Any = ()
    objective: Any = None
    scenario: Any = ()
