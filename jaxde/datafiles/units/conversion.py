"""Values in the unit that is wanted. What a file says never converts them: it can only refuse."""

import re
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from jaxde.datafiles.cells.unit_names import (
    NEEDS_AREA,
    PER_YEAR,
    SECONDS,
    USUAL_NAMES,
    Quantity,
    Unit,
    calendar_of,
    calendar_per,
    duration_text,
    parse_unit,
    unit_size,
    usual_name,
)
from jaxde.datafiles.errors import DataError, quote
from jaxde.datafiles.raw_series import LARGEST, Statement

_KINDS = {"level": "a level or a depth", "other": "another quantity"}
# A volume in each row is a flow over the rows' own step, and so with a length and a depth.
_IN_A_STEP = {"flow": "volume", "depth": "level"}


def convert(
    values: np.ndarray,
    stated: Sequence[Statement],
    given: str | None,
    wanted: str,
    quantity: Quantity,
    setting: str = 'unit = "{}"',
    step: int | Fraction | None = None,
) -> tuple[np.ndarray, str]:
    """Convert values to `wanted`, and say their unit and its source. `setting` spells `given`.

    A month or dekad in either unit is taken to be of mean length.
    """
    amount, written = _IN_A_STEP.get(quantity, ""), parse_unit(given or "")
    if given and written and written.kind == amount == "volume" and step and calendar_of(step):
        raise DataError(
            f"{quote(given)} is a volume, and not a unit of flow. If it is what came in each "
            f"{calendar_of(step)}, write {setting.format(_per_step(given, step))}"
        )
    key, size = setting.split()[0], unit_size(given or wanted, quantity)
    fitting = [Unit(quantity, size, calendar_per(given or wanted))]
    if step and calendar_of(step) == fitting[0].per:
        fitting.append(Unit(amount, size * step))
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
    raise DataError(_explain_contradiction(others[0], wanted, quantity, setting, step))


def check_depth(given: str | None, stated: Sequence[Statement], step: int | Fraction) -> None:
    """Refuse a bare length such as mm, which stands for one a day, in rows of another step."""
    unit = parse_unit(given or "")
    if not given or unit is None or unit.kind != "level" or step == SECONDS["d"]:
        return
    if Unit("depth", unit.size / SECONDS["d"]) not in [one.unit for one in stated]:
        raise DataError(
            f'in rows of {duration_text(step)}, unit = "{given}" could be what was lost in each '
            f'row or a rate a day. Write unit = "{_per_step(given, step)}" for the first, or '
            f'unit = "{given}/d" for the second'
        )


def _per_step(name: str, step: int | Fraction) -> str:
    """The unit of a rate at which one `name` comes in each step."""
    return usual_name(f"{name}/{re.sub(r'^1 ?(?=[a-z])', '', duration_text(step))}")


def _explain_contradiction(
    statement: Statement, wanted: str, quantity: Quantity, setting: str, step: int | Fraction | None
) -> str:
    name, (kind, size, _), place, words, _ = statement
    says = f"{place} says {name}" + f" in {quote(words)}" * (words not in ("", name))
    if not size and parse_unit(name) is None:
        return (
            f"{says}, which looks like a unit but is not one that jaxde knows. Say what the values "
            f"are in with {setting.format('...')}, converting them first if need be. Units of "
            f"{quantity} include {', '.join(USUAL_NAMES[quantity])}"
        )
    if kind == quantity and not size:
        return f"{says}, a rate {PER_YEAR}"
    if kind == quantity:
        fault = f"but the case is in {wanted}. Add {setting.format(usual_name(name))} to convert it"
    elif kind == _IN_A_STEP.get(quantity) and step:
        fault = (
            f"which gives {_KINDS.get(kind, 'a volume')}, but {quantity}s are in {wanted}. If it "
            f"is what came in each row's {duration_text(step)}, add "
            f"{setting.format(_per_step(name, step))}"
        )
    else:
        is_runoff = quantity == "flow" and (kind == "depth" or name == "mm")
        fix = NEEDS_AREA if is_runoff else f"Give a column of {quantity}s"
        fault = f"and {_KINDS.get(kind, f'a {kind}')} is no {quantity}. {fix}"
    return f"{says}, {fault}, or add {setting.format(wanted)} if the file is wrong"
