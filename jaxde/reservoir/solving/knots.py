"""What DE searches: every release, or for each reservoir a few knots and its last storage."""

import numpy as np

from jaxde._checks import whole_number
from jaxde._text import counted
from jaxde.reservoir.case import Case
from jaxde.reservoir.water.encodings import Knots, Numbers, release_box
from jaxde.reservoir.water.pool import volume_of

# "auto" searches every release up to so many, and above that about this many knots in all.
_MOST_RELEASES = 128
_KNOTS = 20
_FEWEST_KNOTS, _MOST_KNOTS = 2, 10


def knots_for(case: Case, asked: int | str | None) -> int:
    """The knots for each reservoir, or 0 for every release."""
    decided, steps = len(case.decided), len(case.times)
    if isinstance(asked, str):
        if asked != "auto":
            raise ValueError(f'knots must be a count, "auto", or 0 for every step, not {asked!r}')
        many = decided * steps > _MOST_RELEASES
        knots = min(max(_FEWEST_KNOTS, _KNOTS // decided), _MOST_KNOTS) if many else 0
    else:
        knots = 0 if asked is None else whole_number("knots", asked, 0)
    # Knots that would save no variable are only another way to write every release.
    return knots if knots + 1 < steps else 0


def encoding_name(knots: int) -> str:
    if not knots:
        return "every release"
    return f"{counted(knots, 'knot')} and the last storage for each reservoir"


def encode(numbers: Numbers, knots: int) -> tuple[Numbers, np.ndarray]:
    """Add evenly spaced knots to the model's numbers, and give the bounds of the search."""
    if not knots:
        return numbers, np.column_stack(release_box(numbers))
    system, rows = numbers.system, numbers.node_of_row
    position = (np.arange(system.steps) + 0.5) / system.steps * (knots - 1)
    before = position.astype(np.int32)
    spaced = Knots(before, np.minimum(before + 1, knots - 1), position - before)
    # A lake can gain no more than all the water there is, nor lose more than its gates pass.
    last = rows, system.steps - 1
    low, high = system.min_storage[last], system.max_storage[last]
    lost = volume_of(system, system.max_release - np.minimum(system.inflow, 0))
    lost = lost[rows, : system.steps].sum(axis=1)
    loses_more = system.works is not None or system.evaporation is not None or system.taps
    reachable = (low if loses_more else -lost, numbers.scale[rows, 0] + np.minimum(low, 0))
    bounds = np.full((len(rows), knots + 1, 2), [-0.5, 0.5])
    bounds[:, -1] = np.sort(np.clip(reachable, low, high), axis=0).T
    # In place of a storage, a withdrawal has the share of its demand that it takes.
    bounds[np.isinf(high), -1] = 0, 1
    return numbers._replace(knots=spaced), bounds.reshape(-1, 2)
