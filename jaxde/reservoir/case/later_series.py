"""A case's limits and demands after its period, for as long as its forecasts go on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxde.datafiles.cells.unit_names import Quantity
from jaxde.datafiles.errors import DataError, within
from jaxde.datafiles.times.resampling import Timeline
from jaxde.reservoir.case import Later, Measure, Node
from jaxde.reservoir.case.measure_keys import build_measures
from jaxde.reservoir.case.nodes import build_nodes
from jaxde.reservoir.case.schema import FINALS, MeasureKeys, NodeKeys
from jaxde.reservoir.case.source_keys import SeriesKeys
from jaxde.reservoir.case.sources import Sources


class _GoingOn(Sources):
    """Reads each series over more steps than the `period`. One that lacks them keeps its last."""

    def __init__(self, sources: Sources, period: Timeline) -> None:
        super().__init__(sources.folder, sources.units)
        self._tables, self._records = sources._tables, sources._records
        self._within, self._period = sources, period
        self.ended: list[str] = []

    def read_as(
        self, name: str, key: str, keys: SeriesKeys, quantity: Quantity | None, timeline: Timeline
    ) -> tuple[np.ndarray, None]:
        known = self._within.read_as(name, key, keys, quantity, self._period)[0]
        if key != "inflow":
            try:
                return super().read_as(name, key, keys, quantity, timeline)[0], None
            except DataError:
                self.ended += [f"the {key} of {name}"] * bool((known != known[0]).any())
        return np.pad(known, (0, timeline.count - len(known)), "edge"), None


def build_later(
    ordered: Sequence[NodeKeys],
    measured: Sequence[MeasureKeys],
    nodes: Sequence[Node],
    sources: Sources,
    period: Timeline,
) -> Later | None:
    """Build the `nodes` and the measures again, up to the end of the forecasts if that is later."""
    forecasts = {node.name: (node.forecast, "") for node in nodes if node.forecast}
    issues = (issue for forecast, _ in forecasts.values() for issue in forecast.issues)
    count = max((issue.step + issue.flows.shape[1] for issue in issues), default=0)
    if count <= period.count:
        return None
    going_on, timeline = _GoingOn(sources, period), replace(period, count=count)
    endless = [
        keys.model_copy(update={key: None for key in FINALS if hasattr(keys, key)})
        for keys in ordered
    ]
    with within("after the period, where the forecasts go on"):
        longer = build_nodes(endless, going_on, forecasts, timeline)[0]
        measures = build_measures(measured, longer, going_on, timeline)[0]
    parts: list[Node | Measure] = [*longer, *measures]
    return Later({part.name: part for part in parts}, tuple(going_on.ended))
