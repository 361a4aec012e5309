"""The takes that no schedule decides: an undecided withdrawal's, and every one in the run-out.

Each is clip(spare, 0, wanted), which is not linear. It can be held to the piece that it is on, or
relaxed to rows that every real schedule meets.
"""

from itertools import chain

import numpy as np

from jaxde.qp.affine import Affine, narrow_box
from jaxde.qp.quadratic import Rows
from jaxde.reservoir.case import Case, Withdrawal
from jaxde.reservoir.solving.linear import Linear, RowsByKind

# Within this share of its source's flow, a take is on the edge between two pieces.
_EDGE = 1e-7
_ROUNDING = 1e-12


def list_automatic(case: Case) -> list[Withdrawal]:
    """List the withdrawals that have such takes, with the undecided ones first."""
    found = [one for one in case.withdrawals if not one.decided or any(case.run_outs)]
    return sorted(found, key=lambda one: one.decided)


class Takes:
    """Those of a case that has some, in the order in which they take in a step."""

    def __init__(self, linear: Linear, around: np.ndarray | None = None) -> None:
        case, steps, self._linear = linear.case, linear.system.steps, linear
        step, parts, numbers = np.arange(len(case.lengths)), [], []
        for at in range(len(case.nodes)):
            spare = linear.spare(at, around) if (taps := linear.taps_of(at)) else None
            for row in taps:
                one, places = case.nodes[row], linear.places.release[row]
                assert isinstance(one, Withdrawal) and spare is not None
                take, most = linear.series(places), one.most[np.minimum(step, steps - 1)]
                last = linear.series(np.full_like(places, places[steps - 1]))
                wanted = last if one.decided else Affine.constant(most)
                own = step[steps if one.decided else 0 :]
                parts.append([series[own] for series in (take, wanted, spare)])
                numbers.append([own, most[own], np.full(len(own), linear.flow_sizes[at])])
                spare -= take
        self._take, self._wanted, self._spare = map(Affine.stack, zip(*parts, strict=True))
        self._step, self._most, self._size = np.concatenate(numbers, axis=1)
        # In the period, less than nothing to spare would break a limit.
        self._floor = np.where(self._step < steps, 0.0, -np.inf)

    def greed(self) -> np.ndarray:
        """The gradient of a loss that falls with every take, and most with the earliest."""
        first = 2 - np.linspace(0, 1, len(self._step))
        return -(first * (2 - self._step / (self._step.max() + 1))) @ self._take.matrix

    def _pieces(self, around: np.ndarray, is_scarce: bool) -> tuple[np.ndarray, np.ndarray]:
        """Find which takes are all that is wanted, and which are nothing."""
        spare = self._spare.at(around) + (-_EDGE if is_scarce else _EDGE) * self._size
        is_full = (spare >= self._wanted.at(around)) | (self._most == 0)
        return is_full, ~is_full & (spare < 0) & (self._floor < 0)

    def held(self, around: np.ndarray, is_scarce: bool = False) -> RowsByKind:
        """Hold each to its piece. On an edge, that is the piece with less water if `is_scarce`."""
        take, wanted, spare = self._take, self._wanted, self._spare
        is_full, is_dry = self._pieces(around, is_scarce)
        left = (spare - take).within(
            np.where(is_dry | (self._most == 0), -np.inf, 0.0), np.where(is_full, np.inf, 0.0)
        )
        unmet = (wanted - take).within(0.0, np.where(is_full, 0.0, np.inf))
        return {"take": [unmet, take[is_dry].within(0.0, 0.0)], "spare": [left]}

    def relaxed(self, limits: RowsByKind) -> RowsByKind:
        """Bound each by chords over the range that the `limits` leave to its spare flow."""
        box = np.repeat([[-np.inf], [np.inf]], len(self._linear.sizes), axis=1)
        rows: list[Rows] = []
        # What one take is certain to be narrows the range of those after it.
        for _ in range(len(self._linear.case.withdrawals) + 1):
            box = narrow_box(chain(rows, *limits.values()), before := box)
            if rows and (box == before).all():
                break
            rows = self._state_chords(*self._spare.range_in(box))
        return {"take": rows[:1], "spare": rows[1:]}

    def _state_chords(self, low: np.ndarray, high: np.ndarray) -> list[Rows]:
        take, wanted, spare, most = self._take, self._wanted, self._spare, self._most
        low, is_fixed = np.maximum(low, self._floor), np.diff(wanted.matrix.indptr) == 0
        start, least, top = np.maximum(low, 0), np.clip(low, 0, most), np.clip(high, 0, most)
        is_full = least >= most - _ROUNDING * self._size
        # Below it lies the chord from the last point that gives the least to the end of the range.
        rises = is_fixed & ~is_full & (high > start) & (high < np.inf)
        slope = (top - least)[rises] / (high - start)[rises]
        over = take[rises] - (spare[rises] - start[rises]) * slope
        # Above it lies the line from the start of the range to the first point that gives the most.
        bends = (self._floor < 0) & ~is_full & (low > -np.inf) & (top > 0)
        foot = np.minimum(low, 0)[bends]
        under = take[bends] - (spare[bends] - foot) * (top[bends] / (top[bends] - foot))
        share = np.divide(least, most, out=np.zeros(len(most)), where=~is_full)
        return [
            (wanted - take).within(0.0, np.where(is_full, 0.0, np.inf)),
            (take - wanted * share)[share > 0].within(0.0, np.inf),
            take[top == 0].within(0.0, 0.0),
            over.within(least[rises], np.inf),
            under.within(-np.inf, 0.0),
        ]
