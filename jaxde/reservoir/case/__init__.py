"""A checked case, as plain NumPy in the case's own units.

A series has one value for each step. A flow is the mean over its step, and a storage limit holds
at the step's end. A limit that the case does not set is infinite.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxde._checks import suggestion
from jaxde._text import counted
from jaxde.datafiles.cells.unit_names import duration_text
from jaxde.datafiles.errors import DataError
from jaxde.datafiles.times.calendar_steps import list_starts

_DAY = timedelta(days=1)


class CaseError(DataError):
    """A fault in a case or in a file that it names. The message says where, and what to do."""


@dataclass(frozen=True)
class Units:
    """The case's units by name, and the size of each in m³/s, m³ and m."""

    flow: str
    volume: str
    level: str
    flow_si: float
    volume_si: float
    level_si: float
    # "month" or "dekad" if the flow is a volume in each. `flow_si` is then for one of mean length.
    flow_per: str | None = None

    @property
    def depth(self) -> str:
        return f"{self.level}/d"


class Curve(NamedTuple):
    """A quantity against storage: linear between rows, and level beyond the first and last.

    There are at least two rows. `storage` rises strictly, and `values` never falls.
    """

    storage: np.ndarray
    values: np.ndarray


class Tailwater(NamedTuple):
    """The level below a dam against its whole release, linear and then level as a `Curve` is."""

    flow: np.ndarray
    level: np.ndarray


@dataclass(frozen=True)
class Muskingum:
    """Muskingum routing, with `k` in steps, and its flows in and out before the first step.

    Unless given, both are the flow that left the node.
    """

    k: float
    x: float
    initial_outflow: float | None = None
    initial_inflow: float | None = None


@dataclass(frozen=True)
class Reach:
    """The river to the next node: a delay of `lag` steps, then Muskingum routing if set.

    It carries that `share` of what leaves the node. `in_transit` holds the flows that come out of
    the delay in the first `lag` steps, which are else that share of the node's initial outflow.
    """

    downstream: str
    lag: int = 0
    muskingum: Muskingum | None = None
    in_transit: tuple[float, ...] | None = None
    share: float = 1.0

    @property
    def travel_steps(self) -> int:
        """The lag, and 3k for Muskingum routing, by when all but about 5% has arrived."""
        return self.lag + (math.ceil(3 * self.muskingum.k - 1e-9) if self.muskingum else 0)


class Edge(NamedTuple):
    """A way for water, between rows of `Case.nodes`. One with no reach is a withdrawal's intake."""

    source: int
    target: int
    reach: Reach | None


@dataclass(frozen=True, eq=False)
class Hydropower:
    """A power plant, whose head is the mean level over a step, less `tailwater`.

    It is offered its `share` of the flow that the reservoir's turbines may take, and uses no more
    than its own `turbine_capacity`, nor more than gives its `capacity` in MW.
    """

    tailwater: float | Tailwater
    efficiency: float
    share: float = 1.0
    turbine_capacity: float = math.inf
    capacity: float = math.inf


class Issue(NamedTuple):
    """One forecast. `flows` has a row for each member, of means over the steps from `step` on.

    `step` is the case's first that starts no sooner than the `time` at which it was issued. The
    flows may go on past the period's end.
    """

    time: Any
    step: int
    flows: np.ndarray


@dataclass(frozen=True, eq=False)
class Forecast:
    """The forecasts of a node's local inflow, oldest first.

    All the nodes of a case have the same members in the same order, and the same issues, each of
    one length.
    """

    members: tuple[str, ...]
    issues: tuple[Issue, ...]
    # The steps that mostly lie between two issues, if the source has two.
    every: int | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Node:
    name: str
    inflow: np.ndarray
    reach: Reach | None
    # What left the node before the first step. A lag, Muskingum routing and ramping need it.
    initial_outflow: float | None
    # The keys, but for the inflow, that the case left to their defaults.
    unset: frozenset[str] = frozenset()
    # The flow wanted: of a reservoir's whole release, at a control point, or by a withdrawal.
    demand: np.ndarray | None = None
    # The local inflow of the step before the first, which a joint rule is told.
    initial_inflow: float | None = None
    forecast: Forecast | None = None
    # False where there is only a forecast. The inflow is then 0, and nothing may be run on it.
    is_inflow_known: bool = True

    def key_of(self, name: str) -> str:
        """The key that the case gave a field with, since a level may stand for a storage."""
        level = name.replace("_storage", "_level")
        return name if getattr(self, level, None) is None else level


@dataclass(frozen=True, kw_only=True, eq=False)
class ControlPoint(Node):
    """A place on the river. Its limits and demand are for the flow that withdrawals leave there."""

    max_flow: np.ndarray
    min_flow: np.ndarray | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Withdrawal(Node):
    """Water taken from the node `source`. Its own `inflow` is 0, and its reach is the return."""

    source: str
    capacity: np.ndarray
    decided: bool = False

    @property
    def most(self) -> np.ndarray:
        """The most that it takes in each step."""
        return self.capacity if self.demand is None else np.minimum(self.demand, self.capacity)


@dataclass(frozen=True, kw_only=True, eq=False)
class Reservoir(Node):
    """A lake. Release limits bind what its gates and turbines pass, and not its `spillway`."""

    initial_storage: float
    min_storage: np.ndarray
    max_storage: np.ndarray
    target_storage: np.ndarray | None = None
    final_storage: float | None = None
    min_final_storage: float | None = None
    turbine_capacity: np.ndarray
    min_release: np.ndarray
    max_release: np.ndarray
    # The largest change of release from one step to the next.
    max_rise: np.ndarray
    max_fall: np.ndarray
    benefit: np.ndarray | None = None
    elevation: Curve | None = None
    outlet_capacity: Curve | None = None
    spillway: Curve | None = None
    # The surface, in units of volume for each unit of level, where the case gave it.
    area: Curve | None = None
    hydropower: tuple[Hydropower, ...] | None
    # By how much the level falls in a day.
    evaporation: np.ndarray | None = None
    # The levels that the storages above were worked out from, where the case gave any.
    initial_level: float | None = None
    min_level: np.ndarray | None = None
    max_level: np.ndarray | None = None
    target_level: np.ndarray | None = None
    final_level: float | None = None
    min_final_level: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Measure:
    """A number made from the series `of` at some nodes, in the order of the fields below.

    The series is multiplied by `scale`. A `target` replaces it by how far it lies on that `side`
    ("below", "above" or "both"), as a share of the target if `relative`. That is raised to the
    `exponent`, summed over the nodes and multiplied by `price`, and `statistic` makes one number of
    the steps. A target has a row for each node, or else is one series, for the nodes' sum.
    """

    name: str
    of: str
    at: tuple[str, ...]
    scale: float = 1.0
    target: np.ndarray | None = None
    side: str = "below"
    relative: bool = False
    exponent: float = 1.0
    price: np.ndarray | None = None
    statistic: str
    maximize: bool = False
    at_least: float | None = None
    at_most: float | None = None

    @property
    def is_of_flow(self) -> bool:
        return self.of in ("inflow", "flow", "release", "spill", "shortfall")

    @property
    def is_volume(self) -> bool:
        """Whether it is the sum of a flow, which counts each step's volume."""
        is_linear = self.exponent == 1 and not self.relative
        return self.is_of_flow and self.statistic == "sum" and is_linear


class Later(NamedTuple):
    """Each node and measure by name, from the period's start to the end of the forecasts.

    `ended` names the series that vary and are not known so far. They keep their last value.
    """

    parts: Mapping[str, Node | Measure]
    ended: tuple[str, ...]


@dataclass(frozen=True)
class Scoring:
    """A case's objective. The weights are the paper's W1, W2 at the first and last step, and W3.

    `kind` is weighted, peak, benefit, energy, shortage or the name of a measure, and `limits` is
    repair or penalty.
    """

    kind: str = "weighted"
    limits: str = "repair"
    spill_weight: float = 100.0
    first_storage_weight: float = 1e-6
    last_storage_weight: float = 1e4
    penalty_weight: float = 1000.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Case:
    """A reservoir system and its inflows, as `load_case` returns it.

    `name` is its title, and `note` what must be said wherever results are shown, such as that the
    inflow is synthetic. `step` is the length of a step, which for months and dekads is their mean,
    and `times` the start of each: dates and times if the case has them, else 0, 1, 2, ...
    `readings` has a line on each series and table read: its rows, unit, step, times, peak and gaps
    filled. `scenarios` maps each scenario's name to a whole case of that name.
    """

    name: str
    note: str
    units: Units
    step: timedelta
    times: pd.Index
    # "month" or "dekad", if the steps follow the calendar.
    calendar: str | None = None
    # Every node comes before those that its water goes to.
    nodes: tuple[Node, ...]
    objective: Scoring
    measures: tuple[Measure, ...] = ()
    # The steps of the run-out, or None for each node's own travel time.
    run_out: int | None = None
    # Whether only the forecasts set the period's start, and its end.
    is_start_open: bool = False
    is_end_open: bool = False
    later: Later | None = None
    scenarios: Mapping[str, "Case"] = field(default_factory=dict)
    readings: tuple[str, ...] = ()
    # The data files that it or any of its scenarios was read from.
    files: tuple[Path, ...] = ()

    @property
    def reservoirs(self) -> tuple[Reservoir, ...]:
        return tuple(node for node in self.nodes if isinstance(node, Reservoir))

    @property
    def withdrawals(self) -> tuple[Withdrawal, ...]:
        return tuple(node for node in self.nodes if isinstance(node, Withdrawal))

    @property
    def decided(self) -> tuple[Reservoir | Withdrawal, ...]:
        """The nodes whose releases a schedule gives: the reservoirs and decided withdrawals."""
        kinds = (node for node in self.nodes if isinstance(node, Reservoir | Withdrawal))
        return tuple(node for node in kinds if isinstance(node, Reservoir) or node.decided)

    @property
    def bounded(self) -> list[tuple[Measure, str]]:
        """Each measure with the key of each of its bounds."""
        each = ((measure, key) for measure in self.measures for key in ("at_least", "at_most"))
        return [(measure, key) for measure, key in each if getattr(measure, key) is not None]

    @cached_property
    def rows(self) -> Mapping[str, int]:
        return {node.name: row for row, node in enumerate(self.nodes)}

    @cached_property
    def edges(self) -> tuple[Edge, ...]:
        """The network, by the rows of the sources. So an edge follows all that lead to it."""
        rows = self.rows
        intakes = (Edge(rows[one.source], rows[one.name], None) for one in self.withdrawals)
        reaches = (
            Edge(row, rows[node.reach.downstream], node.reach)
            for row, node in enumerate(self.nodes)
            if node.reach
        )
        return tuple(sorted((*intakes, *reaches), key=lambda edge: edge.source))

    @property
    def step_text(self) -> str:
        """The step as a case file gives it."""
        return self.calendar or duration_text(self.step // timedelta(seconds=1))

    @cached_property
    def days(self) -> np.ndarray:
        """The days in each step of the period and the run-out."""
        steps = len(self.times) + max(self.run_outs)
        if self.calendar is None:
            return np.broadcast_to(self.step / _DAY, steps)
        starts = list_starts(self.times[0], steps + 1, self.calendar)
        return np.asarray((starts[1:] - starts[:-1]) / _DAY, float)

    @cached_property
    def lengths(self) -> np.ndarray:
        """What a unit of flow carries in each step, the run-out's too, in `step_volume`s."""
        if self.calendar is None or self.units.flow_per:
            return np.broadcast_to(1.0, len(self.days))
        return self.days / (self.step / _DAY)

    @property
    def step_volume(self) -> float:
        """The volume that one unit of flow carries in one step of mean length."""
        volume = self.units.flow_si * self.step.total_seconds() / self.units.volume_si
        # As with TAF/d and TAF in daily steps, where the way through m³ would leave a last digit.
        return 1.0 if math.isclose(volume, 1, rel_tol=1e-15) else volume

    @property
    def has_travel_time(self) -> bool:
        return any(node.reach and node.reach.travel_steps for node in self.nodes)

    @property
    def run_outs(self) -> tuple[int, ...]:
        """The steps after the period in which released water is still arriving at each node."""
        travel = [0] * len(self.nodes)
        for source, target, reach in self.edges:
            above = 0 if isinstance(self.nodes[source], Reservoir) else travel[source]
            travel[target] = max(travel[target], above + (reach.travel_steps if reach else 0))
        return tuple(own if self.run_out is None else own and self.run_out for own in travel)

    @property
    def times_with_run_out(self) -> pd.Index:
        return self.list_times(len(self.times) + max(self.run_outs))

    def list_times(self, steps: int) -> pd.Index:
        """List the starts of so many steps, which may go on past the period."""
        if not isinstance(self.times, pd.DatetimeIndex):
            return pd.RangeIndex(self.times[0], self.times[0] + steps)
        if self.calendar:
            return list_starts(self.times[0], steps, self.calendar)
        return pd.date_range(self.times[0], periods=steps, freq=self.step, unit="us")

    def scenario(self, name: str | None) -> "Case":
        """The scenario of that name, or for None the case as it stands."""
        # A case without scenarios is its own one problem in a study, under its own name.
        if name is None or (name == self.name and not self.scenarios):
            return self
        if name not in self.scenarios:
            known = suggestion(name, self.scenarios) if self.scenarios else "It has none"
            raise CaseError(f"case {self.name!r} has no scenario {name!r}. {known}")
        return self.scenarios[name]

    def __repr__(self) -> str:
        parts = {"node": self.nodes, "step": self.times, "scenario": self.scenarios}
        counts = ", ".join(counted(len(part), noun) for noun, part in parts.items())
        return f"<Case {self.name!r}: {counts}>"
