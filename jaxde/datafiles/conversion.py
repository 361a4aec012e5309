"""Values in the unit that is wanted. What a file says never converts them: it can only refuse."""

from collections.abc import Sequence

import numpy as np

from jaxde.datafiles.errors import DataError, shown
from jaxde.datafiles.raw_series import LARGEST, Statement
from jaxde.datafiles.units import Quantity, Unit, unit_size, usual_name

_KINDS = {"level": "a level or a depth", "other": "another quantity"}
# A volume in each row is a flow over the rows' own step, and so with a length and a depth.
_IN_A_STEP = {"flow": "volume", "depth": "level"}


def converted(
    values: np.ndarray,
    stated: Sequence[Statement],
    given: str | None,
    wanted: str,
    quantity: Quantity,
    setting: str = 'unit = "{}"',
    step: int | None = None,
) -> tuple[np.ndarray, str]:
    """The values, and their unit with where it came from. `setting` is how to say `given`."""
    key, size = setting.split()[0], unit_size(given or wanted, quantity)
    amount = _IN_A_STEP.get(quantity, "")
    fitting = [Unit(quantity, size), Unit(amount, size * (step or 0))]
    others = [one for one in stated if one.unit not in fitting]
    in_rows = [one for one in stated if one.in_rows]
    for one in (one for one in in_rows if one.unit != in_rows[0].unit):
        raise DataError(
            f"{one.place} holds both {in_rows[0].name} and {one.name}. Pick the rows of one with "
            f'where, as in where = {{ {one.place.removeprefix("column ")} = "{one.name}" }}'
        )
    if given is not None:
        values = values * float(size / unit_size(wanted, quantity))
        if (np.abs(values) >= LARGEST).any():
            raise DataError(f"in {wanted}, a value is above {LARGEST:g}. Check {key}")
        though = "".join(f", though {one.place} says {one.name}" for one in others[:1])
        return values, f"in {given} (from {key}{though})"
    if not stated:
        return values, f"in {wanted} (from the case; the file states no unit)"
    if not others:
        return values, f"in {stated[0].name} (from {stated[0].place})"
    name, (kind, _), place, words, _ = others[0]
    says = f"{place} says {name}" + f" in {shown(words)}" * (words not in ("", name))
    if kind == quantity:
        fault = f"but the case is in {wanted}. Add {setting.format(usual_name(name))} to convert it"
    elif kind == amount:
        hourly, daily = (setting.format(f"{name}/{time}") for time in "hd")
        fault = (
            f"which gives {_KINDS.get(kind, 'a volume')}, but {quantity}s are in {wanted}. If it "
            f"is what came in each step, say over what time, as in {hourly} or {daily}"
        )
    else:
        fault = (
            f"and {_KINDS.get(kind, f'a {kind}')} is no {quantity}. Give a column of {quantity}s"
        )
    raise DataError(f"{says}, {fault}, or add {setting.format(wanted)} if the file is wrong")
