"""What a rule was fitted to, and whether a later run is on the same inflows. It needs no JAX."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from jaxde.reservoir.case import Case, Node, Withdrawal
from jaxde.reservoir.case.reaches import sort_names

_ANY_ORDER = "any order "


@dataclass(frozen=True)
class Fit:
    """What a rule was fitted to, from step `start` to `end` if dated. `value` is in-sample."""

    case: str
    note: str
    scenarios: list[str]
    start: str | None
    end: str | None
    objective: str
    value: float | None
    feasible: bool
    # Digests of each flood or record, by which a later run knows that it is no test.
    inflows: list[str]
    across: str | None = None
    algorithm: str | None = None
    seed: int | None = None
    evaluations: int | None = None


def digest_inflows(case: Case) -> list[str]:
    """Digest the inflows in the case's order, which is all that jaxde 0.2 knows, and in any."""
    lakes = sorted(reservoir.name for reservoir in case.reservoirs)
    rows = _inflows(case)
    in_order = _digest(rows.values())
    in_any = _digest([*[rows.pop(name) for name in lakes], *sorted(rows.values())])
    return [in_order, _ANY_ORDER + in_any]


def is_in_sample(case: Case, fit: Fit | None, reservoirs: Iterable[str]) -> bool:
    """Whether the fit saw these inflows. `reservoirs` are in the order of the fitted case."""
    if fit is None:
        return False
    in_order, in_any = digest_inflows(case)
    if any(digest.startswith(_ANY_ORDER) for digest in fit.inflows):
        return in_any in fit.inflows
    # The order that the nodes take in a case whose file lists the reservoirs so.
    below = {node.name: node.reach.downstream if node.reach else None for node in _rivers(case)}
    order = sort_names({name: below[name] for name in (*reservoirs, *below) if name in below})
    as_fitted = _digest(map(_inflows(case).__getitem__, order))
    return in_order in fit.inflows or as_fitted in fit.inflows


def _rivers(case: Case) -> list[Node]:
    """The nodes with inflows. A new withdrawal does not make a record a new test."""
    return [node for node in case.nodes if not isinstance(node, Withdrawal)]


def _inflows(case: Case) -> dict[str, bytes]:
    size: Any = case.units.flow_si
    if case.units.flow_per:
        size *= case.step / timedelta(days=1) / case.days[: len(case.times)]
    return {node.name: (node.inflow * size).astype(np.float32).tobytes() for node in _rivers(case)}


def _digest(inflows: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(inflows)).hexdigest()[:16]
