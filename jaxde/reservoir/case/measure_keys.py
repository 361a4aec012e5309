"""Measures from their keys, checked against the nodes that they are taken at."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxde._checks import abridge, suggestion
from jaxde.datafiles.cells.unit_names import Quantity
from jaxde.datafiles.errors import quote, within
from jaxde.datafiles.times.resampling import Timeline
from jaxde.reservoir.case import CaseError, Measure, Node, Reservoir
from jaxde.reservoir.case.reaches import RESERVED
from jaxde.reservoir.case.schema import KINDS, OF_FAILURES, MeasureKeys
from jaxde.reservoir.case.source_keys import SeriesKeys
from jaxde.reservoir.case.sources import Sources

# The field that a node must have for each series, and what a message calls such a node.
_NEEDS = {
    "spill": ("initial_storage", "a reservoir"),
    "storage": ("initial_storage", "a reservoir"),
    "level": ("elevation", "a reservoir with an elevation table"),
    "energy": ("hydropower", "a reservoir with hydropower"),
    "power": ("hydropower", "a reservoir with hydropower"),
    "shortfall": ("demand", "a node with a demand"),
    "flow": ("name", 'a control point or a withdrawal (a reservoir has "release")'),
}
# Every other series is a flow.
_QUANTITIES: dict[str, Quantity | None] = {
    "storage": "volume",
    "level": "level",
    "energy": None,
    "power": None,
}
_AS_GIVEN = {
    "name",
    "of",
    "statistic",
    "scale",
    "side",
    "relative",
    "exponent",
    "at_least",
    "at_most",
}


def check_measure_names(measures: Sequence[MeasureKeys], nodes: Sequence[str]) -> None:
    taken = dict.fromkeys((*KINDS, "spill", "target", "own"), "an objective of jaxde's has")
    taken |= dict.fromkeys(RESERVED, "a key of scenarios has") | dict.fromkeys(nodes, "a node has")
    for keys in measures:
        if keys.name in taken:
            raise CaseError(f"{keys.place}: {taken[keys.name]} that name. Rename the measure")
        taken[keys.name] = "another measure has"


def build_measures(
    measures: Sequence[MeasureKeys], nodes: Sequence[Node], sources: Sources, timeline: Timeline
) -> tuple[tuple[Measure, ...], tuple[str, ...]]:
    """Build the measures, and the lines on what was read for them."""
    by_name, built, lines = {node.name: node for node in nodes}, [], list[str]()
    for keys in measures:
        with within(keys.place):
            _check_settings(keys)
            at = _choose_nodes(keys, by_name)
            series, said = _read_series(keys, at, sources, timeline)
        lines += said
        is_better_high = keys.statistic in ("reliability", "resilience")
        built.append(
            Measure(
                **keys.model_dump(include=_AS_GIVEN, exclude_none=True),
                at=at,
                target=series.get("target"),
                price=series.get("price"),
                maximize=is_better_high if keys.maximize is None else keys.maximize,
            )
        )
    return tuple(built), tuple(lines)


def _check_settings(keys: MeasureKeys) -> None:
    if keys.target and keys.targets:
        raise CaseError("target is for the nodes' sum, and targets for each. Remove one of them")
    if not (keys.target or keys.targets):
        if keys.side:
            raise CaseError("side says which side of a target counts. Add target, or remove side")
        fix = 'Add target, or use of = "shortfall"'
        if keys.relative and keys.of != "shortfall":
            raise CaseError(f"relative gives a share of a target or of a demand. {fix}")
        if keys.statistic in OF_FAILURES and keys.of != "shortfall":
            raise CaseError(f"{keys.statistic} needs to know when a step fails. {fix}")
    if keys.scale == 0:
        raise CaseError("scale: 0 leaves nothing to measure. Give another number, or remove it")
    least, most = keys.at_least, keys.at_most
    if least is not None and most is not None and least > most:
        raise CaseError(
            f"at_least, {least:.10g}, is above at_most, {most:.10g}. "
            "Lower the one or raise the other"
        )
    if keys.statistic in ("reliability", "resilience"):
        for key, bound in (("at_least", least), ("at_most", most)):
            if bound is not None and not 0 <= bound <= 1:
                raise CaseError(
                    f"{key}: {keys.statistic} is from 0 to 1, as 0.95 is for 95%, not {bound:g}"
                )


def _has_series(node: Node, of: str) -> bool:
    if of == "flow":
        return not isinstance(node, Reservoir)
    return of not in _NEEDS or getattr(node, _NEEDS[of][0], None) is not None


def _choose_nodes(keys: MeasureKeys, nodes: Mapping[str, Node]) -> tuple[str, ...]:
    able = [name for name, node in nodes.items() if _has_series(node, keys.of)]
    if not able:
        raise CaseError(f'of: "{keys.of}" needs {_NEEDS[keys.of][1]}, and the case has none')
    for key, names in (("at", keys.at or []), ("targets", list(keys.targets or ()))):
        for name in names:
            if name not in nodes:
                raise CaseError(f"{key}: unknown node {quote(name)}. {suggestion(name, able)}")
            if name not in able:
                raise CaseError(
                    f"{key}: {quote(name)} has no {keys.of}, which needs {_NEEDS[keys.of][1]}. "
                    f"Choose from: {abridge(able)}"
                )
            if names.count(name) > 1:
                raise CaseError(f"{key}: {quote(name)} is there twice. Remove one")
    at = tuple(keys.at or keys.targets or able)
    for name in (*at, *keys.targets) if keys.targets else ():
        if name not in at or name not in (keys.targets or ()):
            has, lacks = ("at", "targets") if name in at else ("targets", "at")
            raise CaseError(f"{quote(name)} is in {has}, and not in {lacks}. Name it in both")
    return at


def _read_series(
    keys: MeasureKeys, at: Sequence[str], sources: Sources, timeline: Timeline
) -> tuple[dict[str, np.ndarray], list[str]]:
    quantity = _QUANTITIES.get(keys.of, "flow") if keys.scale is None else None
    series, lines = {}, []

    def read(name: str, key: str, given: SeriesKeys) -> np.ndarray:
        unit = quantity if key == "target" else None
        values, line = sources.read_as(name, key, given, unit, timeline)
        lines.extend([line] if line else [])
        return values

    for key in ("target", "price"):
        if given := getattr(keys, key):
            series[key] = read(keys.name, key, given)
    if keys.targets:
        rows = []
        for node in at:
            with within(f"targets.{node}"):
                rows.append(read(f"{keys.name} at {node}", "target", keys.targets[node]))
        series["target"] = np.stack(rows)
    return series, lines
