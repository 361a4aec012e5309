"""A table with a column for each month, as one column of values with a row for each."""

import re
from dataclasses import replace

import numpy as np

from jaxde.datafiles.cells.kinds import Kind, words
from jaxde.datafiles.cells.months import month_numbers
from jaxde.datafiles.tables.columns import columns_named_like
from jaxde.datafiles.tables.table import Table
from jaxde.datafiles.times.month_columns import (
    YEAR,
    list_rows,
    read_calendar_years,
    read_year_cells,
    sort_months,
)
from jaxde.datafiles.times.row_times import Times


def find_month_headings(table: Table, by_number: bool = False) -> dict[int, int]:
    """Find the month of each of twelve columns, if the headings name them all."""
    headings = [words(table.heading(at)).split() for at in table.everything]
    known = month_numbers({word for heading in headings for word in heading})
    months = {at: known[word] for at, one in enumerate(headings) for word in one if word in known}
    if by_number and not months:
        found = (re.fullmatch(r"(?:m|month ?)?(\d\d?)", " ".join(one)) for one in headings)
        months = {at: int(number[1]) for at, number in enumerate(found) if number}
    return months if sorted(months.values()) == [*range(1, 13)] else {}


def find_year_column(table: Table, months: dict[int, int], by_content: bool) -> int | None:
    before = range(min(months) if by_content else 0)
    alike = [at for at in before if read_year_cells(table.sample(at)[:1])[0].any()]
    return next(iter(columns_named_like(table, YEAR) + alike[-1:]), None)


def stack_months(table: Table, months: dict[int, int], kept: int | None = None) -> Table:
    """Put the months one below another in the first's column. Numbers such as totals are left out.

    Each row becomes twelve. `kept` is a column of numbers that is to stay.
    """
    layout, first, count = table.layout, min(months), 12 * len(table.lines)
    is_left_out = [
        at not in (first, kept) and (at in months or table.kind(at) is Kind.NUMBER)
        for at in table.everything
    ]
    columns = [
        "\n" * (count - 1) if is_out else "\n".join(c for c in table.cells(at) for _ in months)
        for at, is_out in enumerate(is_left_out)
    ]
    by_row = zip(*map(table.cells, months), strict=True)
    columns[first] = "\n".join(cell for row in by_row for cell in row)

    def blank(row: list, empty: object = "") -> list:
        return [empty if out else cell for cell, out in zip(row, is_left_out, strict=False)]

    names, below = blank(layout.names), [blank(row) for row in layout.below]
    layout = layout._replace(names=names, below=below, kinds=blank(layout.kinds, Kind.EMPTY))
    lines, slid = np.repeat(table.lines, 12), np.repeat(table.slid, 12)
    return replace(table, layout=layout, columns=columns, lines=lines, slid=slid, cache={})


def read_year_times(
    stacked: Table, year: int, months: dict[int, int], water_year: str | None
) -> Times:
    rows = list_rows(stacked, [year])
    numbers = np.array(list(months.values()))[rows % 12]
    years, remarks = read_calendar_years(stacked, year, rows, numbers, water_year)
    times = sort_months(rows, (years - 1970) * 12 + numbers - 1, years > 0, "month")
    return times._replace(remarks=remarks)
