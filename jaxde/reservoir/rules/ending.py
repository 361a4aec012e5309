"""A fit's hold on `min_final_storage`, which a rule must reach by its own releases."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxde.reservoir.case import Case
from jaxde.reservoir.water.flows import Flows
from jaxde.reservoir.water.lookups import relative

# Of the usable volume.
_MARGIN = 1e-4


class Ending(NamedTuple):
    """A bound just above that limit, since a lake whose gates were held back ends right on it."""

    row: Any
    least: Any
    step_volume: Any
    # The size of which a share would be forgiven as rounding.
    size: Any

    def excess(self, flows: Flows) -> Array:
        return (self.least - flows.storage[self.row, -1]) * self.step_volume


def list_endings(case: Case) -> tuple[Ending, ...]:
    endings = []
    for lake in case.reservoirs:
        low, high = lake.min_storage[-1], lake.max_storage[-1]
        if lake.min_final_storage is None or lake.min_final_storage <= low:
            continue
        if (least := lake.min_final_storage + _MARGIN * (high - low)) < high:
            numbers = relative(case, lake, least), case.step_volume, 0
            endings.append(Ending(np.int32(case.rows[lake.name]), *map(np.float64, numbers)))
    return tuple(endings)
