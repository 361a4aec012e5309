"""The lakes' tables as the model looks them up, with a row of each for every node."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxde.reservoir.case import Case, Curve, Node, Reservoir

_FURTHER = 1e9


class Lookup(NamedTuple):
    """A function that is linear between rows."""

    x: Any
    y: Any


ZERO = Lookup(np.array([0.0, 1.0]), np.zeros(2))


class Surface(NamedTuple):
    """Level against storage with its inverse, which goes on beyond the table; or else the area."""

    level: Lookup | None
    storage: Lookup | None
    area: Lookup | None
    has_area: Any


class Works(NamedTuple):
    """Spillway flow and outlet capacity against storage, and the inverses that a step needs.

    Where steps differ in length, each inverse has a table for each of the `lengths`.
    """

    spillway: Lookup | None
    outlet: Lookup
    # Storage against storage + spillway / 2, the storage indication.
    indicated: Lookup | None
    # The least and the most storage for a value of storage - spillway / 2,
    least: Lookup
    most: Lookup
    # and the most for that value less the outlet's capacity.
    most_when_open: Lookup
    lengths: Any = None


def relative(case: Case, reservoir: Reservoir, storage: Any) -> Any:
    """A storage in the model's units."""
    return None if storage is None else (storage - reservoir.initial_storage) / case.step_volume


def stack_tables(tables: Sequence[Lookup]) -> Lookup:
    """Stack the tables into one array each for x and y. Short ones repeat their last row."""
    rows = max(len(table.x) for table in tables)
    padded = [[np.pad(one, (0, rows - len(one)), "edge") for one in table] for table in tables]
    return Lookup(*map(np.array, zip(*padded, strict=True)))


def surfaces_of(case: Case, deepest: float) -> Surface:
    lakes = [node for node in case.reservoirs if node.evaporation is not None]
    by_area = {lake.name: lake.area for lake in lakes if lake.area}

    def slopes(node: Node) -> tuple[Lookup, Lookup]:
        if not isinstance(node, Reservoir) or node.evaporation is None or node.area:
            # Each table is the other's inverse, so a depth of 0 holds no water.
            return (Lookup(np.array([0.0, 1.0]), np.array([0.0, 1.0])),) * 2
        assert node.elevation is not None
        storage = relative(case, node, node.elevation.storage)
        level = node.elevation.values - np.interp(node.initial_storage, *node.elevation)
        areas, beyond = np.diff(storage) / np.diff(level), 2 * deepest
        inverse = Lookup(
            np.r_[level[0] - beyond, level, level[-1] + beyond],
            np.r_[storage[0] - beyond * areas[0], storage, storage[-1] + beyond * areas[-1]],
        )
        return Lookup(storage, level), inverse

    def area(node: Any) -> Lookup:
        if (table := by_area.get(node.name)) is None:
            return ZERO
        return Lookup(relative(case, node, table.storage), table.values / case.step_volume)

    areas = stack_tables(list(map(area, case.nodes))) if by_area else None
    if len(by_area) == len(lakes):
        return Surface(None, None, areas, None)
    level, storage = map(stack_tables, zip(*map(slopes, case.nodes), strict=True))
    has_area = np.array([node.name in by_area for node in case.nodes]) if by_area else None
    return Surface(level, storage, areas, has_area)


def works_of(case: Case) -> Works:
    # Beyond their ends the curves are level, so two far rows make every inverse hold there too.
    far = 4 * sum(
        np.abs(node.inflow).sum() + np.sum(getattr(node, "max_release", getattr(node, "most", 0)))
        for node in case.nodes
    )
    far *= 1 + max(case.run_outs)
    lengths, nodes = np.unique(case.lengths), len(case.nodes)
    each = [_list_works(case, node, far + 1, length) for node in case.nodes for length in lengths]
    tables = [stack_tables(one) for one in zip(*each, strict=True)]
    if is_even := (lengths == 1).all():
        spillway, outlet, *inverses = tables
    else:
        spillway, outlet = (Lookup(*(a[:: len(lengths)] for a in one)) for one in tables[:2])
        inverses = [
            Lookup(*(a.reshape(nodes, len(lengths), -1) for a in one)) for one in tables[2:]
        ]
    works = Works._make(
        [spillway, outlet, *inverses, None if is_even else np.tile(lengths, (nodes, 1))]
    )
    spills = any(reservoir.spillway for reservoir in case.reservoirs)
    return works if spills else works._replace(spillway=None, indicated=None)


def _list_works(case: Case, node: Node, far: float, length: float) -> list[Lookup]:
    """List one node's tables of `Works`, for steps of that `length`."""
    if not isinstance(node, Reservoir):
        return [ZERO] * (len(Works._fields) - 1)
    limits = np.array([node.min_storage.min(), node.max_storage.max() + case.step_volume])
    spillway = node.spillway or Curve(limits, np.zeros(2))
    outlet = node.outlet_capacity or Curve(limits, np.full(2, node.max_release.max()))
    knots = np.unique([*spillway.storage, *outlet.storage, *limits, node.initial_storage])
    spill, capacity = (np.pad(np.interp(knots, *c), 1, "edge") for c in (spillway, outlet))
    storage = relative(case, node, knots)
    far += (spill[-1] + capacity[-1]) * case.lengths.max()
    storage = np.array([storage[0] - far, *storage, storage[-1] + far])
    # Releases far beyond the gates can be simulated, and must not take a lake off its table.
    widest = storage + _FURTHER * far * np.r_[-1, 0 * knots, 1]
    carried = storage - length * spill / 2
    first = _most(-carried[::-1], -storage[::-1])
    return [
        Lookup(storage, spill),
        # On a spillway's own rows, one search of the storage serves both tables.
        Lookup(storage, capacity)
        if node.spillway
        else Lookup(relative(case, node, outlet.storage), outlet.values),
        Lookup(widest + length * spill / 2, widest),
        Lookup(-first.x[::-1], -first.y[::-1]),
        _most(carried, storage),
        _most(carried - length * capacity, storage),
    ]


def _most(values: np.ndarray, storage: np.ndarray) -> Lookup:
    """The most storage with no more than a given value. Where values fall, it errs high."""
    least_later = np.append(np.minimum.accumulate(values[::-1])[::-1][1:], np.inf)
    kept = values < least_later
    return Lookup(values[kept], storage[kept])
