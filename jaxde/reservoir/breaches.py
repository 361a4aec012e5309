"""Broken limits, each under the name of the key that the case gave it with."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxde._text import counted
from jaxde.reservoir.case import Case, Node, Reservoir, Withdrawal


class Breach(NamedTuple):
    """One limit broken at one node: where it first fails, in how many steps, and by how much.

    That of a measure or of the user's constraints is for the whole period, and has no unit.
    """

    node: str
    limit: str
    step: int
    time: Any
    steps: int
    excess: float
    unit: str
    # The excess as a volume: the most for a storage, and the total for a flow.
    volume: float
    volume_unit: str

    def __str__(self) -> str:
        if self.limit in ("at_least", "at_most"):
            return f"{self.node} breaks {self.limit} by {self.excess:,.6g}"
        is_flow = self.unit != self.volume_unit
        what = f"breaks {self.limit}"
        if self.limit in ("elevation", "spillway"):
            how = "has no gates, yet departs from" if is_flow else "rises above the top of"
            what = f"{how} its {self.limit} table"
        when = f"step {self.step}" + ("" if self.time == self.step else f" ({self.time})")
        total = f" ({self.volume:,.6g} {self.volume_unit} in all)" * is_flow
        return (
            f"{self.node} {what} first at {when}, in {counted(self.steps, 'step')}, "
            f"by up to {self.excess:,.6g} {self.unit}{total}"
        )


def list_breaches(case: Case, excesses: dict[str, np.ndarray]) -> tuple[Breach, ...]:
    """List the breaches by time. `excesses` has a row for each node, 0 where a limit holds."""
    found, times = [], case.times_with_run_out
    for row, node in enumerate(case.nodes):
        blamed: dict[tuple[str, bool], np.ndarray] = {}
        for limit, excess in excesses.items():
            for key, part in _blame(node, limit, excess[row], len(case.times) - 1):
                place = key, limit.endswith("storage")
                blamed[place] = np.maximum(blamed.get(place, 0), part)
        for (key, stored), excess in blamed.items():
            if len(steps := np.flatnonzero(excess)):
                summed = excess.max() if stored else (excess * case.lengths).sum()
                volume = summed * case.step_volume
                breach = Breach(
                    node=node.name,
                    limit=key,
                    step=int(steps[0]),
                    time=times[steps[0]],
                    steps=len(steps),
                    excess=float(volume if stored else excess.max()),
                    unit=case.units.volume if stored else case.units.flow,
                    volume=float(volume),
                    volume_unit=case.units.volume,
                )
                found.append(breach)
    return tuple(sorted(found, key=lambda breach: breach.step))


def list_missed_aims(case: Case, excesses: np.ndarray | None) -> tuple[Breach, ...]:
    """List the broken bounds of measures, and then the user's constraints that are not met."""
    if excesses is None:
        return ()
    limits = [(measure.name, key) for measure, key in case.bounded]
    count, steps = len(excesses) - len(limits), len(case.times)
    limits += [("constraints" + f"[{at}]" * (count > 1), "at_most") for at in range(count)]
    return tuple(
        Breach(name, key, steps - 1, case.times[-1], steps, excess, "", excess, "")
        for (name, key), excess in zip(limits, excesses.tolist(), strict=True)
        if not excess <= 0
    )


def _blame(
    node: Node, limit: str, excess: np.ndarray, last: int
) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(node, Withdrawal) and limit == "max_release":
        by_capacity = np.zeros(len(excess), bool)
        by_capacity[: last + 1] = node.capacity <= node.most
        yield "capacity", np.where(by_capacity, excess, 0)
        yield "demand", np.where(by_capacity, 0, excess)
        return
    if not isinstance(node, Reservoir):
        yield limit, excess
        return
    final = "final_storage" if limit.endswith("storage") and node.final_storage is not None else ""
    if limit == "min_storage" and (node.min_final_storage or 0) > node.min_storage[-1]:
        final = final or "min_final_storage"
    at_end = bool(final) & (np.arange(len(excess)) == last)
    yield _key_of(node, limit), np.where(at_end, 0, excess)
    if final:
        yield node.key_of(final), np.where(at_end, excess, 0)


def _key_of(reservoir: Reservoir, limit: str) -> str:
    """The limit's own key, or else that of the table which its default was taken from."""
    if limit not in reservoir.unset:
        return reservoir.key_of(limit)
    if limit == "max_storage":
        tables = {key: getattr(reservoir, key) for key in ("elevation", "spillway")}
        return min((table.storage[-1], key) for key, table in tables.items() if table)[1]
    if limit == "max_release" and reservoir.outlet_capacity:
        return "outlet_capacity"
    ungated = "max_release" in reservoir.unset and not reservoir.outlet_capacity
    return "spillway" if limit.endswith("release") and ungated else limit
