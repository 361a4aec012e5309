"""A record as one value for each of the case's steps, and the line that says what was read."""

import numpy as np

from jaxde._text import counted
from jaxde.reservoir.case import CaseError
from jaxde.reservoir.reading import limits
from jaxde.reservoir.reading.record import NO_TIME, Record
from jaxde.reservoir.reading.schema import SeriesKeys
from jaxde.reservoir.reading.timeline import Timeline, check_zones
from jaxde.reservoir.reading.units import duration_text
from jaxde.reservoir.reading.window import cut, extent, on_grid


def fit(
    record: Record, keys: SeriesKeys, timeline: Timeline, *, is_storage: bool = False
) -> tuple[np.ndarray, str]:
    """The values, and what was done to get them."""
    step, start = timeline.step, timeline.start or 0
    stop = start + timeline.count * step
    if record.stamps is None:
        own = _checked_step(record, record.spacing or step, keys, step)
        stamps, rows = _by_row(record, keys, timeline, own)
    else:
        if timeline.start is None:
            raise CaseError(f"{record.origin} has dates and the case has none. Add [period] start")
        check_zones(record, timeline.offset)
        rows, _, found = cut(record, start, stop - (not keys.instantaneous), keys.fill_gaps)
        stamps, own = record.stamps, _checked_step(record, found or step, keys, step)
        if (stamps[rows[0]] - start) % own:
            raise CaseError(
                f"{record.place(rows[0])}: {record.time_text(stamps[rows[0]])} lies between the "
                f"case's steps, which start at {timeline.when(0)}. Change start under [period]"
            )
    grid = range(start, stop + keys.instantaneous, own)
    if len(grid) > limits.ROWS:
        raise CaseError(f"{extent(record)}, which is far less than the period. Change [period]")
    values, filled = on_grid(record, stamps, rows, grid, keys.fill_gaps)
    done = [counted(len(rows), "row")]
    if filled:
        done.append(f"{counted(filled, 'missing value')} filled by interpolation")
    if keys.instantaneous:
        done.append("instantaneous")
    if keys.instantaneous and is_storage:
        values = values[step // own :: step // own]
    else:
        if keys.instantaneous:
            values = (values[:-1] + values[1:]) / 2
        if own != step:
            values = values.reshape(timeline.count, -1).mean(axis=1)
            done.append(f"averaged from {duration_text(own)}")
            spare = int(((stamps != NO_TIME) & (stamps > grid[-1])).sum())
            if 0 < spare < step // own:
                done.append(f"{spare} more at the end left out as less than a step")
    return values, ", ".join([*done, *record.remarks])


def _checked_step(record: Record, own: int, keys: SeriesKeys, step: int) -> int:
    if own == step or (keys.average and step % own == 0):
        return own
    if step % own == 0:
        fix = "Add average = true to take the mean over each step"
    else:
        fix = f'Set step = "{duration_text(own)}" or a multiple of it under [period]'
    raise CaseError(
        f"{record.origin} has a step of {duration_text(own)}, "
        f"but the case has {duration_text(step)}. {fix}"
    )


def _by_row(
    record: Record, keys: SeriesKeys, timeline: Timeline, own: int
) -> tuple[np.ndarray, np.ndarray]:
    in_step = timeline.step // own
    needed, count = timeline.count * in_step + keys.instantaneous, len(record.values)
    if not needed <= count < needed + in_step:
        what = "the list" if keys.file is None else record.origin
        raise CaseError(
            f"{what} has {count:,} values and no dates, but the case's "
            f"{timeline.count:,} steps need {needed:,}. Give that many"
        )
    return (timeline.start or 0) + own * np.arange(count), np.arange(needed)


def reading_line(
    subject: str, origin: str, done: str, values: np.ndarray, unit: str, timeline: Timeline
) -> str:
    peak = f"{values.max():,.10g} {unit}".rstrip()
    return (
        f"{subject}: {origin}, {done}, step {duration_text(timeline.step)}, "
        f"{timeline.when(0)} to {timeline.when(timeline.count - 1)}, "
        f"peak {peak} at {timeline.when(int(values.argmax()))}"
    )
